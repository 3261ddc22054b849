"""How well a function is held by its values at Lobatto's nodes.

A rule at the nodes sees only those values, and so cannot tell what lies between them.
"""

import math
from functools import singledispatch

import numpy as np

from .. import splines
from ..arrays import Array
from ..linalg import slabs
from ..model.coefficient import PointFunction, Points
from . import harmonics
from .interface import Space
from .product import Axis, ProductSpace
from .radial import RadialSpace

_POINTS_AT_ONCE = 200_000


@singledispatch
def misfit(space: Space, coefficients: Array, f: PointFunction) -> float:
    """About ∫ |f − ψ|², given all the coefficients of the ψ that interpolates f.

    Their difference is taken halfway between the nodes, where its square is twice its mean.
    """
    raise NotImplementedError(type(space))


@misfit.register
def _by_axis(space: ProductSpace, coefficients: Array, f: PointFunction) -> float:
    """Each axis adds its own error, so each is taken in turn between its nodes."""
    total = 0.0
    for d in range(len(space.axes)):
        rules = [_gaps(axis) if e == d else _nodes(axis) for e, axis in enumerate(space.axes)]
        (x, x_weights), *others = rules
        size = math.prod(len(points) for points, _ in rules)
        for some in np.array_split(np.arange(len(x)), min(1 + size // _POINTS_AT_ONCE, len(x))):
            grid = np.ix_(x[some], *(points for points, _ in others))
            weights = math.prod(np.ix_(x_weights[some], *(weights for _, weights in others)))
            difference = f(Points(grid)) - space.evaluate(coefficients, 0, grid)
            total += np.sum(weights * np.abs(difference) ** 2) / 2
    return total


@misfit.register
def _by_wave(space: RadialSpace, coefficients: Array, f: PointFunction) -> float:
    r, widths = _gaps(space.axis)
    u, _ = harmonics.expand(f, r, space.waves)
    difference = u - slabs.along_local(space.axis.design(r), coefficients, 0)
    return float(widths @ np.sum(np.abs(difference) ** 2, axis=1)) / 2


def _gaps(axis: Axis) -> tuple[Array, Array]:
    """The middle of each gap between two nodes, with its volume."""
    nodes = splines.nodes(axis.breakpoints, axis.degree)
    middles = (nodes[1:] + nodes[:-1]) / 2
    return middles, np.diff(nodes) * axis.coordinate.volume_weight(middles)


def _nodes(axis: Axis) -> tuple[Array, Array]:
    return axis.quadrature(axis.degree + 1)
