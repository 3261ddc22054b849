"""The breakpoints of one axis.

All but `hydrogenic` send n + 1 equally spaced t in [−1, 1] to x = centre + half-width · f(t), for
an odd, increasing f with f(1) = 1. A greater strength g grades more steeply; g = 0 is uniform.

An axis is refused if no calculation on it would fit in `memory_limit` GB, by default the machine's.
"""

from collections.abc import Callable

import numpy as np

from tdsez_fem.arrays import Array
from tdsez_fem.errors import finite_number, positive_number, whole_number

from .size import check_axis


def uniform(lo: float, hi: float, n: int, *, memory_limit: float | None = None) -> Array:
    """n equal cells."""
    return _graded(lo, hi, n, 0.0, lambda t, g: t, memory_limit)


def symexp(
    lo: float, hi: float, n: int, strength: float, *, memory_limit: float | None = None
) -> Array:
    """Cells that grow geometrically from the centre: f = (exp(g t) − 1)/(exp g − 1) for t ≥ 0."""
    return _graded(lo, hi, n, strength, lambda t, g: np.expm1(g * t) / np.expm1(g), memory_limit)


def symtan(
    lo: float, hi: float, n: int, strength: float, *, memory_limit: float | None = None
) -> Array:
    """A fine, even centre and wide outer cells: f = tan(G t)/tan G, G = (π/2) g/(g + 1)."""

    def f(t: Array, g: float) -> Array:
        angle = np.pi / 2 * g / (g + 1)
        return np.tan(angle * t) / np.tan(angle)

    return _graded(lo, hi, n, strength, f, memory_limit)


def symtann(
    lo: float, hi: float, n: int, strength: float, *, memory_limit: float | None = None
) -> Array:
    """Fine at the walls, coarse at the centre: f = tanh(g t)/tanh g."""
    return _graded(lo, hi, n, strength, lambda t, g: np.tanh(g * t) / np.tanh(g), memory_limit)


def symtanu(
    lo: float, hi: float, n: int, strength: float, *, memory_limit: float | None = None
) -> Array:
    """The inverse of `symtann`, fine at the centre: f = atanh(t tanh g)/g."""
    return _graded(lo, hi, n, strength, lambda t, g: np.arctanh(t * np.tanh(g)) / g, memory_limit)


def hydrogenic(
    half_width: float, r1: float, n_lin: int, n_exp: int, *, memory_limit: float | None = None
) -> Array:
    """For a nucleus at 0: on each side, n_lin cells of width r1, then n_exp growing ones."""
    half_width, r1 = positive_number("half_width", half_width), positive_number("r1", r1)
    n_lin, n_exp = whole_number("n_lin", n_lin), whole_number("n_exp", n_exp)
    check_axis(2 * (n_lin + n_exp), memory_limit, "Use a smaller n_lin or n_exp.")
    linear = r1 * np.arange(n_lin + 1)
    if linear[-1] >= half_width:
        raise ValueError(
            f"n_lin * r1 = {linear[-1]:g} leaves no room within half_width = {half_width:g}"
        )
    growing = np.geomspace(linear[-1], half_width, n_exp + 1)
    half = np.concatenate([linear, growing[1:]])
    return np.concatenate([-half[:0:-1], half])


def _graded(
    lo: float,
    hi: float,
    n: int,
    strength: float,
    f: Callable[[Array, float], Array],
    memory_limit: float | None,
) -> Array:
    lo, hi, n = finite_number("lo", lo), finite_number("hi", hi), whole_number("n", n)
    if lo >= hi:
        raise ValueError(f"an axis needs lo < hi, but lo = {lo:g} and hi = {hi:g}")
    if finite_number("strength", strength) < 0:
        raise ValueError(f"strength must not be negative, but is {strength:g}")
    check_axis(n, memory_limit, "n counts the cells of this one axis.")
    t = (2 * np.arange(1, n) - n) / n
    with np.errstate(all="ignore"):
        mapped = np.sign(t) * f(np.abs(t), strength) if strength else t
    points = np.concatenate([[lo], (lo + hi) / 2 + (hi - lo) / 2 * mapped, [hi]])
    if not np.all(np.diff(points) > 0):
        raise ValueError(f"strength = {strength:g} makes cells of no width; use a smaller one")
    return points
