"""The rules for how wide a cell may be, and an axis that is built on them."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tdsez_fem.arrays import Array
from tdsez_fem.errors import finite_number, one_of, positive_number, whole_number

from .gradings import uniform
from .size import check_axis

_SPEED_ERROR = 1e-3  # a wave is resolved if its speed is this right

# A cell of degree 8 that spans this phase k h gives energies to about 1e-12 of the band offset.
LAYER_DEGREE, _LAYER_PHASE = 8, 2.5
_FEWEST_IN_A_STACK = 24  # cells, for a potential so flat that it sets no wavelength
_SPLINE_CELLS = 4  # for each Lagrange cell of that degree: a cell adds one unknown, not eight


def greatest_phase(p: int, basis: str) -> float:
    """The k h at which the basis's dispersion relation gets the group velocity wrong."""
    if basis == "bspline":  # the error is about 4p (kh/(2π − kh))^2p, from the nearest alias
        ratio = (_SPEED_ERROR / (4 * p)) ** (1 / (2 * p))
        return 2 * math.pi * ratio / (1 + ratio)
    # The error is about (p!/(2p)!)² (kh)^2p.
    return (_SPEED_ERROR * (math.factorial(2 * p) / math.factorial(p)) ** 2) ** (1 / (2 * p))


def quarter_wavelength(wavenumber: float) -> float:
    """TDSE-Z's rule for the widest cell, whatever the degree. Decks keep to it."""
    return math.pi / (2 * wavenumber)


def cells_in_layer(
    thickness: float, stack: float, wavenumber: float, mass_contrast: float, basis: str
) -> int:
    """How many equal cells of `LAYER_DEGREE` give the levels of a layer to rounding.

    Args:
        stack: The thickness of all the layers.
        mass_contrast: The change of the mass across the layer, over its least value.
    """
    cells = thickness * max(wavenumber / _LAYER_PHASE, _FEWEST_IN_A_STACK / stack)
    cells += 2 * mass_contrast  # 1/m must be followed as well
    if basis == "bspline":
        cells *= _SPLINE_CELLS
    return max(math.ceil(cells - 1e-9), 1)


def narrowed(width: float, error_ratio: float, order: float) -> float:
    """The width that multiplies a cell's error by a ratio, if the error goes as width^order."""
    return width * error_ratio ** (1 / order)


def strong_field(
    lo: float,
    hi: float,
    *,
    energy: float,
    degree: int,
    nuclei: Sequence[float] = (0.0,),
    finest: float = 0.05,
    growth: float = 3.0,
    mass: float = 1.0,
    basis: str = "lagrange",
    memory_limit: float | None = None,
) -> Array:
    """Cells that shrink towards each nucleus, and are nowhere too wide for the fastest electron.

    Args:
        energy: That electron's kinetic energy. Rescattering reaches 10 U_p.
        degree: That of the `System`; likewise `mass` and `basis`.
        nuclei: Their places on this axis. Each becomes a breakpoint.
        finest: The width of the cells beside a nucleus.
        growth: The ratio of one breakpoint's distance from the nucleus to the last one's.
        memory_limit: In GB; by default the machine's. A longer axis than that allows is refused.
    """
    lo, hi = uniform(lo, hi, 1)
    k = math.sqrt(2 * positive_number("mass", mass) * positive_number("energy", energy))
    basis = one_of("basis", basis, ("lagrange", "lobatto", "bspline"))
    widest = greatest_phase(whole_number("degree", degree), basis) / k
    finest = min(positive_number("finest", finest), widest)
    if finite_number("growth", growth) <= 1:
        raise ValueError(f"growth must exceed 1, but is {growth:g}")
    centres = _distinct(nuclei, lo, hi)
    # Beside a nucleus the cells first keep their width, and then grow until they are the widest.
    graded = min((hi - lo) / finest, 1 / (growth - 1) + math.log(widest / finest, growth))
    cure = "Are lo and hi in bohr and the energy in hartree, and is growth well above 1?"
    check_axis((hi - lo) / widest + 2 * len(centres) * graded, memory_limit, cure)

    parts = [np.array([lo])]
    for a, b in pairwise(sorted({lo, hi, *centres})):
        room = (b - a) / max((a in centres) + (b in centres), 1)
        near, width = [0.0], finest
        while width < widest and near[-1] + 1.5 * width <= room:
            near.append(near[-1] + width)
            width = max((growth - 1) * near[-1], finest)
        left = a + np.array(near if a in centres else [0.0])
        right = b - np.array(near[::-1] if b in centres else [0.0])
        count = math.ceil((right[0] - left[-1]) / (min(width, widest) if centres else widest))
        between = uniform(left[-1], right[0], count, memory_limit=memory_limit)
        parts += [left[1:], between[1:-1], right]
    return np.concatenate(parts)


def _distinct(nuclei: Sequence[float], lo: float, hi: float) -> set[float]:
    """The places, with those that differ from another or from an end by rounding alone made one."""
    if np.ndim(nuclei) > 1:
        raise ValueError("nuclei are places on this one axis: give one number for each")
    result: set[float] = set()
    for given in np.ravel(nuclei).tolist():
        place, rounding = finite_number("a nucleus", given), 1e-12 * max(abs(lo), abs(hi))
        place = next((x for x in (lo, hi, *result) if abs(x - place) <= rounding), place)
        if not lo <= place <= hi:
            raise ValueError(f"the nucleus at {place:g} lies outside [{lo:g}, {hi:g}]")
        result.add(place)
    return result
