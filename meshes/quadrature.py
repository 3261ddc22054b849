"""Gauss-Legendre quadrature on the cells of an axis."""

from functools import cache

import numpy as np

from tdsez_fem.arrays import Array


@cache
def reference_rule(count: int) -> tuple[Array, Array]:
    """The points and weights on [−1, 1]. They are exact up to the degree 2 count − 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    points.flags.writeable = weights.flags.writeable = False  # all callers share them
    return points, weights


def cell_rules(breakpoints: Array, count: int) -> tuple[Array, Array]:
    """The points and weights in each cell, indexed [cell, point].

    Points are placed from the cells' centres, so that those of an axis that is symmetric about 0
    are symmetric to the last bit.
    """
    offsets, weights = reference_rule(count)
    lefts, rights = breakpoints[:-1, None], breakpoints[1:, None]
    half_widths = (rights - lefts) / 2
    return (lefts + rights) / 2 + half_widths * offsets, half_widths * weights


def gauss_rule(breakpoints: Array, count: int) -> tuple[Array, Array]:
    """`cell_rules` as flat arrays, from left to right."""
    points, weights = cell_rules(breakpoints, count)
    return points.ravel(), weights.ravel()
