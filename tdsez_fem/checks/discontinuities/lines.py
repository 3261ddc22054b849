"""A coefficient, sampled finely along lines through a product mesh."""

import numpy as np

from ...arrays import Array
from ...meshes.product import ProductMesh
from ...meshes.quadrature import gauss_rule
from ...model.coefficient import Coefficient, Points

_INSET = 1e-6  # of a cell: what lies nearer than this to its edge is on the edge
_SAMPLES_PER_LINE = {1: 20_000, 2: 1000, 3: 200}
_LINES_PER_AXIS = {1: 1, 2: 41, 3: 13}


class Lines:
    """Lines along one axis, spread over the cells of the others.

    Attributes:
        x: The samples' places on the axis, [cell, sample]. They include each cell's two ends.
        weights: Those that integrate over a cell of unit width.
        values: Indexed [line, cell, sample].
    """

    def __init__(self, coefficient: Coefficient, mesh: ProductMesh, axis: int, order: int) -> None:
        """The samples are panels of Gauss points, `order` in each."""
        self.coefficient, self.axis = coefficient, axis
        self._across = [_spread(x, mesh.dimension) for d, x in enumerate(mesh.axes) if d != axis]
        panels = max(_SAMPLES_PER_LINE[mesh.dimension] // (order * len(mesh.axes[axis])), 1)
        shares, weights = gauss_rule(np.linspace(0, 1, panels + 1), order)
        self.x = within(mesh.axes[axis], np.concatenate([[_INSET], shares, [1 - _INSET]]))
        self.weights = np.pad(weights, 1)
        self.values = self.at(self.x)

    def at(self, x: Array) -> Array:
        """The coefficient at some places on each line, indexed [line, *x.shape]."""
        *across, along = np.ix_(*self._across, x.ravel())
        points = Points([*across[: self.axis], along, *across[self.axis :]])
        values = np.broadcast_to(self.coefficient.unchecked(points), points.shape)
        return values.reshape(-1, *x.shape)

    def points(self, x: Array) -> Array:
        """The same points in the same order, as [coordinate, point]."""
        *across, along = (c.ravel() for c in np.meshgrid(*self._across, x, indexing="ij"))
        return np.array([*across[: self.axis], along, *across[self.axis :]])


def within(breakpoints: Array, shares: Array) -> Array:
    """The points at some shares of each cell, [cell, share]."""
    return breakpoints[:-1, None] + np.diff(breakpoints)[:, None] * shares


def _spread(breakpoints: Array, dimension: int) -> Array:
    inside = within(breakpoints, np.array([0.19, 0.47, 0.83])).ravel()
    picks = np.linspace(0, len(inside) - 1, _LINES_PER_AXIS[dimension]).round()
    return inside[np.unique(picks).astype(int)]
