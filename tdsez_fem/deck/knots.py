"""The breakpoints of an axis, by TDSE-Z's rules."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from .. import meshes
from ..arrays import Array
from ..meshes.resolution import quarter_wavelength
from ..model.expressions.expression import Expression
from .fields import Field, binding_energy
from .settings import Deck

MOST_ELEMENTS = 10_000_000
"""On one axis."""


def breakpoints(
    deck: Deck, axis: str, coefficients: Sequence[Expression], field: Field | None
) -> tuple[Array, list[float]]:
    """An axis and its interfaces. `rho` or `r` is the right half of an x axis centred on 0."""
    letter = "x" if axis in ("rho", "r") else axis
    d = "xyz".index(letter)
    lo, hi = deck["LMin" + letter.upper()], deck["LMax" + letter.upper()]
    hollow = axis == "r" and lo > 0
    radial = axis != letter and not hollow
    if radial and lo not in (0, -hi):
        if axis == "r":
            raise deck.error("LMinX", "r must run from 0 or an inner radius to R, or from -R to R")
        raise deck.error("LMinX", "a cylinder's x range must be 0 to R, or -R to R")
    if (0 if radial else lo) >= hi:
        raise deck.error("LMax" + letter.upper(), f"it must lie above the axis's start, {lo:g}")
    if hi - lo == math.inf:
        raise deck.error("LMax" + letter.upper(), "the axis's length overflows")
    kind, n = deck["KnotSequence"][d], _countable(deck, "Nelements", deck["Nelements"])
    if kind == "adaptive" or (kind == "interface" and deck.legacy):
        deck.notice("KnotSequence", f"{kind} knots on {axis} are uniform, as they were in TDSE-Z")
        kind = "uniform"
    with deck.blame("KnotSequence"):
        if hollow and kind not in ("uniform", "interface"):
            raise ValueError(f"a hollow ball takes uniform or interface, not {kind}")
        if kind == "interface":
            lo = 0 if radial else lo
            cuts = _interfaces(coefficients, axis, lo, hi)
            return _segmented([lo, *cuts, hi], n), cuts
        if radial:
            lo, n = -hi, 2 * n
        if kind == "hydrogenic":
            if lo != -hi:
                deck.notice("KnotSequence", f"hydrogenic makes {axis} run from {-hi:g} to {hi:g}")
            points = _hydrogenic(deck, d, hi, field)
        else:
            points = _graded(kind, lo, hi, n, deck["KnotAlpha"])
    return points[len(points) // 2 :] if radial else points, []


def _countable(deck: Deck, key: str, count: float) -> int:
    if count > MOST_ELEMENTS:
        raise deck.error(key, f"{count:.3g} elements on one axis cannot fit in memory")
    return int(count)


def _graded(kind: str, lo: float, hi: float, n: int, strength: float) -> Array:
    strength = strength if strength > 0 else 0.5 if kind == "symlogtan" else 0.9
    if kind == "uniform":
        return meshes.uniform(lo, hi, n)
    if kind == "symexp":
        if not lo < 0 < hi:
            raise ValueError("symexp is fine at 0, which must lie inside the axis")
        unit = meshes.symexp(-1, 1, n, strength)
        return unit * np.where(unit < 0, -lo, hi)
    if kind == "symlogtan":
        if lo != -hi:
            raise ValueError("symlogtan needs an axis that is centred on 0; symtan does not")
        share = 1.57 / (math.pi / 2) * strength / (strength + 1)  # it has 1.57 for π/2
        return meshes.symtan(lo, hi, n, share / (1 - share))
    return getattr(meshes, kind)(lo, hi, n, strength)


def _hydrogenic(deck: Deck, d: int, end: float, field: Field | None) -> Array:
    n, r1, outer, widest = (deck["Hydrogenic" + key][d] for key in ("NLin", "R1", "NExp", "HMax"))
    n = _countable(deck, "HydrogenicNLin", n if n > 0 else deck["Nelements"] - 1)
    outer = _countable(deck, "HydrogenicNExp", outer if outer > 0 else 10)
    r1 = r1 if r1 > 0 else 0.1
    if n * r1 >= end or n < 1:
        raise ValueError(
            f"HydrogenicNLin = {n} elements of HydrogenicR1 = {r1:g} must end inside the axis, "
            f"which reaches {end:g}"
        )
    half = meshes.hydrogenic(end, r1, n, outer)[n + outer :].round(12)
    if widest == 0 and field:
        widest = _widest_for(deck, field, "xyz"[d])
    wide = np.flatnonzero(np.diff(half) > widest * (1 + 1e-9))
    if widest > 0 and len(wide):
        count = _countable(deck, "HydrogenicHMax", np.ceil((end - half[wide[0]]) / widest - 1e-9))
        half = np.append(half[: wide[0]], meshes.uniform(half[wide[0]], end, count))
    return np.append(-half[:0:-1], half)


def _widest_for(deck: Deck, field: Field, axis: str) -> float:
    """A quarter of the wavelength of a returning electron; 0 for no limit."""
    if (factor := deck["TransverseElementFactor"]) < 1:
        raise deck.error("TransverseElementFactor", "it must be at least 1")
    if (returning := field.returning_energy()) is None:
        return 0.0
    k = math.sqrt(2 * (returning + binding_energy(deck)))
    is_driven = axis in field.texts or deck["Geometry"] == "radial"
    return quarter_wavelength(k) * (1 if is_driven else factor)


def _interfaces(coefficients: Sequence[Expression], axis: str, lo: float, hi: float) -> list[float]:
    """Where the two sides of a comparison in this coordinate cross."""
    x, found = np.linspace(lo, hi, 100_001), []
    for expression in coefficients:
        for difference in expression.comparisons(axis):
            found += _roots(difference, x)
    cuts = sorted(
        {float(f"{root:.14g}") if abs(root) > 1e-13 * (hi - lo) else 0.0 for root in found}
    )
    cuts = [b for a, b in pairwise([lo, *cuts]) if b - a > 1e-11 * (hi - lo)]
    return [cut for cut in cuts if hi - cut > 1e-11 * (hi - lo)]


def _roots(f: Callable[[Array], Array], x: Array) -> list[float]:
    values = f(x)
    x, signs = x[values != 0], np.sign(values[values != 0])
    changes = np.flatnonzero(signs[1:] == -signs[:-1])
    return [brentq(f, x[i], x[i + 1], xtol=1e-16 * np.ptp(x), disp=False) for i in changes]


def _segmented(ends: Sequence[float], n: int) -> Array:
    """About n elements, equal within each segment."""
    fair = n * np.diff(ends) / (ends[-1] - ends[0])
    counts = np.maximum(1, np.floor(fair)).astype(int)
    counts[np.argsort(np.floor(fair) - fair, kind="stable")[: max(n - counts.sum(), 0)]] += 1
    while counts.sum() > n and counts.max() > 1:
        counts[counts.argmax()] -= 1
    parts = [meshes.uniform(a, b, k)[1:] for (a, b), k in zip(pairwise(ends), counts, strict=True)]
    return np.concatenate([ends[:1], *parts])
