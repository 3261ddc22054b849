"""Finds the jumps of a coefficient that the mesh does not follow."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...meshes.product import ProductMesh
from ...meshes.quadrature import inset
from ...meshes.unstructured import UnstructuredMesh
from ...model.coefficient import Coefficient, Points
from .lines import Lines

_HALVINGS = 36
_FEW = 12  # halvings, for a segment of which more would leave only rounding
_LEAST_JUMP = 1e-3  # of the smooth change along the same segment


def along(lines: Lines) -> Array:
    """The places of the jumps within the cells of some lines, a row for each."""
    x, values = lines.x, lines.values
    ends = [lines.points(x[:, part]) for part in (slice(None, -1), slice(1, None))]
    at_ends = values[..., :-1].ravel(), values[..., 1:].ravel()
    return _bisect(lines.coefficient, ends, at_ends, None)


def beside_edges(lines: Lines, mesh: ProductMesh) -> Array:
    """Those so near a breakpoint that only Lobatto's rule, which samples there, can tell."""
    edges, margin = mesh.axes[lines.axis][1:-1], inset(mesh.axes[lines.axis])
    near = np.append(edges - margin, edges + margin)
    far = np.append(lines.x[:-1, -1], lines.x[1:, 0])
    at_ends = lines.at(near).ravel(), lines.at(far).ravel()
    return _bisect(lines.coefficient, [lines.points(near), lines.points(far)], at_ends, None, _FEW)


def at_smooth_knots(lines: Lines, mesh: ProductMesh) -> Array:
    """Those on the breakpoints across which a B-spline cannot kink."""
    smooth = ~np.isin(mesh.axes[lines.axis][1:-1], mesh.interfaces[lines.axis])
    ends = lines.points(lines.x[:-1, -1][smooth]), lines.points(lines.x[1:, 0][smooth])
    at_ends = lines.values[:, :-1, -1][:, smooth].ravel(), lines.values[:, 1:, 0][:, smooth].ravel()
    return _bisect(lines.coefficient, ends, at_ends, None)


def within_cells(coefficient: Coefficient, mesh: UnstructuredMesh) -> Array:
    """Those on chords that keep well inside each cell, whose sides may be curved."""
    corners = mesh.nodes[mesh.cell_vertices]
    corners = 0.6 * corners + 0.4 * corners.mean(axis=1, keepdims=True)
    first, last = np.transpose(list(combinations(range(mesh.shape.vertices), 2)))
    ends = [corners[:, i].reshape(-1, mesh.dimension).T for i in (first, last)]
    cells = np.repeat(np.arange(len(corners)), len(first))
    return _bisect(coefficient, ends, [_sample(coefficient, x, cells) for x in ends], cells)


def _bisect(
    coefficient: Coefficient,
    ends: Sequence[Array],
    values: Sequence[Array],
    cells: Array | None,
    halvings: int = _HALVINGS,
) -> Array:
    """Halve each segment towards its greater change, for as long as the halves differ.

    That difference falls fourfold each time if the function is smooth, and not at all at a jump.
    The ends are indexed [coordinate, segment]. `cells` are theirs on an unstructured mesh.
    """
    (a, b), (fa, fb) = ends, values
    if a.size == 0:
        return a.T
    with np.errstate(invalid="ignore"):
        typical = np.abs(np.nan_to_num(fa, posinf=0, neginf=0)).mean()
        noise = 1e-7 * (np.abs(fa) + np.abs(fb) + typical)
        least = np.maximum(_LEAST_JUMP * np.abs(fb - fa), noise)
        alive = np.abs(fb - fa) > least
        for _ in range(halvings):
            a, b, fa, fb, least = a[:, alive], b[:, alive], fa[alive], fb[alive], least[alive]
            if not alive.any():
                return a.T
            cells = None if cells is None else cells[alive]
            middle = (a + b) / 2
            fm = _sample(coefficient, middle, cells)
            alive = np.abs(fa - 2 * fm + fb) > least
            left = np.abs(fm - fa) > np.abs(fb - fm)
            a, fa = np.where(left, a, middle), np.where(left, fa, fm)
            b, fb = np.where(left, middle, b), np.where(left, fm, fb)
    return np.unique(a[:, alive].T.round(8) + 0.0, axis=0)


def _sample(coefficient: Coefficient, x: Array, cells: Array | None) -> Array:
    return np.broadcast_to(coefficient.unchecked(Points(list(x), cells)), x.shape[1:])
