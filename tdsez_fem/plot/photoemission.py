"""Pictures of a photoelectron spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..analysis import Photoelectrons
from ..analysis.photoemission.result import on_circles, samples
from ..arrays import Array
from ..errors import one_of, positive_number
from . import canvas
from .canvas import Target
from .labels import Scales, Unit, UnitNames

_ANGLES = np.radians(np.arange(0, 360, 0.75))
_RINGS = 500
_MOST_POINTS = 4000


def photoelectrons(
    result: Photoelectrons,
    *,
    per: str | None = None,
    up_to: float | None = None,
    decades: float = 8,
    units: UnitNames = (),
    ax: Axes | None = None,
    save: Target | None = None,
) -> Figure:
    """dP/dE against the energy. Grey covers the energies that are not `trusted`.

    Args:
        per: "U_p" or "photon", to count the energy in those. `up_to` is then counted so too.
        up_to: The greatest energy. By default where the spectrum has fallen by the `decades`.
    """
    _expect(result)
    unit = _energy_unit(result, per, units)
    energies = samples(result)
    values, floor = result.spectrum(energies), 10.0 ** -positive_number("decades", decades)
    floor *= np.max(values[energies >= min(result.trusted[0], energies[-1])]) or 1.0
    if up_to is None:
        last = energies[np.flatnonzero(np.append(True, values[1:] >= floor))[-1]]
        up_to = min(1.05 * last, result.energy_max) / unit.size
    else:
        up_to = positive_number("up_to", up_to) / (1 if per else unit.size)
    shown = np.flatnonzero(energies <= 1.01 * up_to * unit.size)
    shown = shown[:: 1 + len(shown) // _MOST_POINTS]

    (ax,) = canvas.panels(1, ax)
    ax.plot(energies[shown] / unit.size, values[shown] * unit.size, linewidth=1)
    for lo, hi in (0, result.trusted[0] / unit.size), (result.trusted[1] / unit.size, up_to):
        if hi - lo > 1e-3 * up_to:
            ax.axvspan(lo, hi, color="0.9", zorder=0)
    least = max(floor, values[shown].min(initial=np.inf) / 2)
    ax.set(
        xlim=(0, up_to), xlabel=unit.label("energy"), ylabel=f"dP/dE (per {unit.name.rstrip('s')})"
    )
    ax.set(yscale="log", ylim=(least * unit.size, 3 * (values.max() or 1.0) * unit.size))
    return canvas.finish(ax, save)


def momenta(
    result: Photoelectrons,
    *,
    plane: str | None = None,
    up_to: float | None = None,
    decades: float | None = 6,
    ax: Axes | None = None,
    save: Target | None = None,
) -> Figure:
    """The density of the final momenta: a curve in 1D, and else a map of a plane through k = 0.

    Args:
        plane: Its two axes, such as "zx". By default those along which the field is strongest.
        up_to: The greatest momentum. By default where the density has fallen by the `decades`.
        decades: The range of the logarithmic scale, or None for a linear one.
    """
    _expect(result)
    on_a_line = len(result.axes) == 1
    directions = np.array([[-1.0], [1.0]]) if on_a_line else _circle(result, plane or result.plane)
    share = 10.0 ** -positive_number("decades", decades) if decades is not None else 5e-3
    if up_to is None:
        k = result.k_max * np.linspace(0.005, 1, 300)
        peaks = on_circles(result, k, directions).max(axis=1)
        up_to = 1.05 * k[np.flatnonzero(peaks >= share * peaks.max())[-1]]
    up_to = min(positive_number("up_to", up_to), result.k_max)
    count = _MOST_POINTS if on_a_line else _RINGS
    k = up_to * (np.arange(count) + 0.5) / count
    density = on_circles(result, k, directions)  # [size, direction]
    peak = density.max() or 1.0

    (ax,) = canvas.panels(1, ax)
    if on_a_line:
        ax.plot(np.append(-k[::-1], k), np.append(density[::-1, 0], density[:, 1]), linewidth=1)
        ax.set(xlabel="k (a.u.)", ylabel="dP/dk (a.u.)", xlim=(-up_to, up_to))
        if decades is not None:
            ax.set(yscale="log", ylim=(share * peak, 3 * peak))
        return canvas.finish(ax, save)
    norm = Normalize(0, peak) if decades is None else LogNorm(share * peak, peak, clip=True)
    rims, spokes = np.linspace(0, up_to, count + 1), np.append(_ANGLES, 2 * np.pi) - _ANGLES[1] / 2
    x, y = np.outer(rims, np.cos(spokes)), np.outer(rims, np.sin(spokes))
    image = ax.pcolormesh(x, y, density, norm=norm, cmap="magma", rasterized=True)
    canvas.colour_bar(image, [ax], "density of momenta (a.u.)")
    first, second = list(plane or result.plane)
    ax.set(xlabel=f"$k_{first}$ (a.u.)", ylabel=f"$k_{second}$ (a.u.)", aspect="equal")
    ax.set(xlim=(-up_to, up_to), ylim=(-up_to, up_to), facecolor=image.cmap(0.0))
    return canvas.finish(ax, save)


def _circle(result: Photoelectrons, plane: str) -> Array:
    """Unit vectors all round a plane."""
    planes = [a + b for a in result.axes for b in result.axes if a != b]
    first, second = map(result.axes.index, one_of("plane", plane, planes))
    directions = np.zeros((len(_ANGLES), len(result.axes)))
    directions[:, first], directions[:, second] = np.cos(_ANGLES), np.sin(_ANGLES)
    return directions


def _energy_unit(result: Photoelectrons, per: str | None, units: UnitNames) -> Unit:
    if per is None:
        return Scales(units).energy
    is_photon = one_of("per", per, ("U_p", "photon")) == "photon"
    if not (size := result.photon_energy if is_photon else result.ponderomotive_energy):
        raise ValueError(f"per={per!r} needs a run whose laser oscillates")
    return Unit("photons" if is_photon else "$U_p$", size)


def _expect(result: object) -> None:
    if not isinstance(result, Photoelectrons):
        raise TypeError(
            "this plot draws the result of analysis.photoelectrons(...): call that first"
        )
