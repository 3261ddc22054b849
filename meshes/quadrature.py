"""Gauss-Legendre and Gauss-Lobatto quadrature on the cells of an axis."""

from functools import cache

import numpy as np

from tdsez_fem.arrays import Array

from .coordinates import Coordinate

_INSET = 2e-13  # of the greatest coordinate: a thousand roundings


@cache
def reference_rule(count: int) -> tuple[Array, Array]:
    """The points and weights on [−1, 1]. They are exact up to the degree 2 count − 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    points.flags.writeable = weights.flags.writeable = False  # all callers share them
    return points, weights


@cache
def reference_lobatto_rule(count: int) -> tuple[Array, Array]:
    """Gauss-Lobatto's points and weights on [−1, 1]. They are exact up to the degree 2 count − 3.

    With p = count − 1, the points are the ends and the zeros of P′_p, which is a multiple of the
    Jacobi polynomial of degree p − 1 with α = β = 1. The weights are 2/(p (p + 1) P_p²).
    """
    from scipy.special import eval_legendre, roots_jacobi  # Gmsh's process is spared the import

    p = count - 1
    points = np.concatenate([[-1], roots_jacobi(p - 1, 1, 1)[0] if p > 1 else [], [1]])
    weights = 2 / (p * (p + 1) * eval_legendre(p, points) ** 2)
    points.flags.writeable = weights.flags.writeable = False
    return points, weights


def cell_rules(breakpoints: Array, count: int, *, lobatto: bool = False) -> tuple[Array, Array]:
    """The points and weights in each cell, indexed [cell, point].

    Points are placed from the cells' centres, so that those of an axis that is symmetric about 0
    are symmetric to the last bit.
    """
    offsets, weights = (reference_lobatto_rule if lobatto else reference_rule)(count)
    lefts, rights = breakpoints[:-1, None], breakpoints[1:, None]
    half_widths = (rights - lefts) / 2
    return (lefts + rights) / 2 + half_widths * offsets, half_widths * weights


def gauss_rule(breakpoints: Array, count: int, *, lobatto: bool = False) -> tuple[Array, Array]:
    """`cell_rules` as flat arrays, from left to right."""
    points, weights = cell_rules(breakpoints, count, lobatto=lobatto)
    return points.ravel(), weights.ravel()


def inset(breakpoints: Array) -> float:
    """How far inside its cell a coefficient is taken for a point on the cell's edge."""
    return min(_INSET * np.abs(breakpoints).max(), 1e-3 * np.diff(breakpoints).min())


def just_inside(by_cell: Array, breakpoints: Array, coordinate: Coordinate, count: int) -> Array:
    """Where to sample a coefficient for Lobatto's `count` points, given as [cell, point].

    Those on a cell's edge move into it, so that each side of a jump has its own value. Those on a
    cylinder's axis or at a centre have no weight, and move halfway to the next, away from any pole.
    """
    lows, highs = by_cell.min(axis=1, keepdims=True), by_cell.max(axis=1, keepdims=True)
    inside = np.clip(by_cell, lows + inset(breakpoints), highs - inset(breakpoints))
    if coordinate.has_area(breakpoints[0]):
        return inside
    nodes, _ = gauss_rule(breakpoints[:2], count, lobatto=True)
    return np.maximum(inside, nodes[:2].mean())
