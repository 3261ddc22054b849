"""Knot vectors, and the extraction matrix that ties B-splines to Lagrange elements.

On the same breakpoints, the splines of degree p are among the continuous piecewise polynomials of
degree p. Each is thus a sum of Lagrange functions, weighted by its own values at their nodes. With
those values as the columns of P, a matrix A of the Lagrange basis becomes exactly PᵀAP.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline

from .arrays import Array
from .errors import whole_number
from .meshes.product import box
from .meshes.quadrature import reference_lobatto_rule

__all__ = ["extraction", "knots", "nodes"]

_SAME_PLACE = 1e-12  # as a share of the axis: a breakpoint may have been computed in another way


def knots(
    breakpoints: ArrayLike, degree: int, *, multiplicity: Mapping[float, int] | None = None
) -> Array:
    """The clamped knot vector on an axis: each end degree + 1 times, each other breakpoint once.

    Args:
        multiplicity: How often to repeat given interior breakpoints. At a knot of multiplicity k
            a spline has degree − k continuous derivatives, so k = degree lets it kink.
    """
    (points,) = box(breakpoints).axes  # checks them as any axis is checked
    degree = whole_number("degree", degree)
    counts = np.ones(len(points), dtype=int)
    counts[[0, -1]] = degree + 1
    for place, count in (multiplicity or {}).items():
        nearest = np.abs(points - place).argmin()
        interior = 0 < nearest < len(points) - 1
        if not interior or abs(points[nearest] - place) > _SAME_PLACE * np.ptp(points):
            raise ValueError(f"multiplicity is given at {place:g}, which is no interior breakpoint")
        if whole_number("a multiplicity", count) > degree:
            raise ValueError(f"multiplicity {count} exceeds the degree, and would tear the splines")
        counts[nearest] = count
    return np.repeat(points, counts)


def nodes(breakpoints: ArrayLike, degree: int) -> Array:
    """The Lagrange nodes of an axis from left to right: each cell's Gauss-Lobatto points."""
    points = np.asarray(breakpoints, dtype=float)
    lefts, widths = points[:-1, None], np.diff(points)[:, None]
    # Indexed [cell, node]. A cell's right end is left out, since it is the next one's first node.
    by_cell = lefts + widths * _lobatto(degree)[:-1]
    return np.append(by_cell, points[-1])


def extraction(knots: ArrayLike, degree: int) -> sparse.csr_array:
    """P, whose entry (i, j) is the value of B-spline j at Lagrange node i.

    Its shape is (cells × degree + 1, len(knots) − degree − 1).
    """
    vector = np.asarray(knots, dtype=float)
    matrix = BSpline.design_matrix(nodes(np.unique(vector), degree), vector, degree)
    matrix.eliminate_zeros()
    return matrix


def interpolation(cells: int, degree: int) -> sparse.csr_array:
    """The inverse of P where every knot lets the splines kink: from values to coefficients.

    Those splines are the Bernstein polynomials of each cell, whatever its width. So the inverse
    repeats one cell's block along its diagonal, and neighbouring blocks share a corner.
    """
    block = np.linalg.inv(extraction(knots([0, 1], degree), degree).toarray())
    # At a cell's end the coefficient is the value itself, which the inversion has rounded.
    ends = [0, degree]
    block[ends] = np.eye(degree + 1)[ends]
    # A block's last row is the next one's first. So it is left out, and added once at the very end.
    row, column = np.nonzero(block[:-1])
    corners, last = degree * np.arange(cells)[:, None], degree * cells
    rows = np.append(corners + row, last)
    columns = np.append(corners + column, last)
    entries = np.append(np.tile(block[row, column], cells), 1.0)
    return sparse.csr_array((entries, (rows, columns)))


def _lobatto(degree: int) -> Array:
    """The degree + 1 Gauss-Lobatto points of [0, 1]."""
    return (reference_lobatto_rule(degree + 1)[0] + 1) / 2
