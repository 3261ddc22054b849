"""Pictures of a pulse, and of the results of `analysis`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..analysis import Ionisation, Recombination, Spectrum, WaveletMap
from ..analysis.signals import FORMS
from ..errors import one_of, positive_number
from ..model.fields.pulse import Pulse, polarised_axes, samples
from . import canvas
from .canvas import Target
from .labels import Scales, Unit, UnitNames

_DASHES = {"acceleration": "-", "velocity": ":", "position": "--"}


def pulse(
    pulse: Pulse, *, units: UnitNames = (), ax: Axes | None = None, save: Target | None = None
) -> Figure:
    """The field against time."""
    scales, t = Scales(units), samples(pulse)
    (ax,) = canvas.panels(1, ax)
    field = pulse.field(t) / scales.field.size
    for name in polarised_axes(pulse):
        ax.plot(t / scales.time.size, field[:, "xyz".index(name)], label=name)
    ax.set(xlabel=scales.time.label("t"), ylabel=scales.field.label("field"))
    ax.legend(fontsize="small")
    return canvas.finish(ax, save)


def spectrum(
    spectrum: Spectrum,
    *forms: str,
    up_to: float | None = None,
    ax: Axes | None = None,
    save: Target | None = None,
) -> Figure:
    """The named forms, or all, against the harmonic order: `up_to` one, or well past the cut-off.

    Without a laser the axis, and `up_to`, are the frequency.
    """
    _expect(spectrum, Spectrum, "spectrum")
    recorded = [form for form in FORMS if getattr(spectrum, form) is not None]
    wanted = [one_of("a form of this spectrum", form, recorded) for form in forms or recorded]
    omega = spectrum.fundamental or 1.0
    x = spectrum.frequencies / omega
    if up_to is None:
        up_to = min(max(1.6 * spectrum.cutoff / omega, 10) if spectrum.cutoff else 50, x[-1])
    shown = (x > 0) & (x <= positive_number("up_to", up_to))
    (ax,) = canvas.panels(1, ax)
    for form in wanted:
        power = getattr(spectrum, form)[shown]
        ax.semilogy(x[shown], power, _DASHES[form], linewidth=1, label=form)
    first = getattr(spectrum, wanted[0])[shown]
    if first.any():
        ax.set_ylim(np.percentile(first[first > 0], 2) / 10, 10 * first.max())
    if spectrum.cutoff and spectrum.cutoff / omega < up_to:
        ax.axvline(spectrum.cutoff / omega, color="grey", linestyle="--", label="cut-off")
    label = "harmonic order" if spectrum.fundamental else "frequency (hartree)"
    ax.set(xlabel=label, ylabel="S(ω) (a.u.)", xlim=(0, up_to))
    ax.legend(fontsize="small", loc="upper right")
    return canvas.finish(ax, save)


def wavelet(
    wavelet: WaveletMap,
    *,
    decades: float = 10,
    units: UnitNames = (),
    ax: Axes | None = None,
    save: Target | None = None,
) -> Figure:
    """The power against time and harmonic order. Hatching covers what the run's ends spoil."""
    _expect(wavelet, WaveletMap, "wavelet")
    if len(wavelet.frequencies) < 2:
        raise ValueError("a map needs two or more orders; plot `power[0]` against `time` instead")
    time, power = Scales(units).time, wavelet.power
    (ax,) = canvas.panels(1, ax)
    peak = power.max() or 1.0
    norm = LogNorm(peak * 10.0 ** -positive_number("decades", decades), peak, clip=True)
    image = ax.pcolormesh(
        wavelet.time / time.size, wavelet.orders, power, norm=norm, cmap="magma", rasterized=True
    )
    canvas.colour_bar(image, [ax], "wavelet power (a.u.)")
    first, last = wavelet.time[[0, -1]]
    margins = np.minimum(wavelet.margins, (last - first) / 2)
    hatching: dict[str, Any] = {"facecolor": "none", "edgecolor": "grey", "hatch": "//", "lw": 0.5}
    for end, inner in (first, first + margins), (last, last - margins):
        ax.fill_betweenx(wavelet.orders, end / time.size, inner / time.size, **hatching)
    if wavelet.cutoff and wavelet.fundamental and wavelet.cutoff < wavelet.frequencies[-1]:
        ax.axhline(wavelet.cutoff / wavelet.fundamental, color="cyan", linestyle="--", linewidth=1)
    ax.set(xlabel=time.label("t"), ylabel="harmonic order")
    return canvas.finish(ax, save)


def recombination(
    results: Recombination | list[Recombination] | tuple[Recombination, ...],
    *,
    fundamental: float | None = None,
    units: UnitNames = (),
    ax: Axes | None = None,
    save: Target | None = None,
) -> Figure:
    """The strengths with their minima, against the photon energy or its harmonic order."""
    unit = Scales(units).energy
    if fundamental is not None:
        unit = Unit("harmonic orders", positive_number("fundamental", fundamental))
    (ax,) = canvas.panels(1, ax)
    for result in results if isinstance(results, list | tuple) else [results]:
        _expect(result, Recombination, "recombination")
        x, y = result.photon_energies / unit.size, result.strength
        (curve,) = ax.semilogy(x, y, label=f"state {result.state}")
        for place in result.minima / unit.size:
            depth = y[np.abs(x - place).argmin()]
            ax.plot(place, depth, "o", color=curve.get_color(), fillstyle="none")
    ax.set(xlabel=unit.label("photon energy"), ylabel="ρ(E) |d|² (bohr²/hartree)")
    ax.legend(fontsize="small")
    return canvas.finish(ax, save)


def ionisation(
    result: Ionisation, *, units: UnitNames = (), ax: Axes | None = None, save: Target | None = None
) -> Figure:
    """The yield and the norm absorbed, against time."""
    _expect(result, Ionisation, "ionisation")
    time = Scales(units).time
    (ax,) = canvas.panels(1, ax)
    t, upper = result.time / time.size, result.probability
    ax.plot(t, upper, label=f"outside {result.bound_states} bound state(s)")
    ax.plot(t, result.absorbed, label="absorbed")
    if result.uncertainty.any():
        ax.fill_between(t, upper - result.uncertainty, upper, alpha=0.15, label="perhaps bound")
    if upper.max() > 100 * upper[-1] > 1e-10:  # the field's polarisation dwarfs the yield
        ax.set(yscale="log", ylim=(upper[-1] / 100, 2 * upper.max()))
    ax.set(xlabel=time.label("t"), ylabel="probability")
    ax.legend(fontsize="small")
    return canvas.finish(ax, save)


def _expect(result: object, kind: type, name: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(f"plot.{name} draws the result of analysis.{name}(...): call that first")
