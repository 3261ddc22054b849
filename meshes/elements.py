"""Gmsh's kinds of element: their shapes, their numbers in a file, and the order of their nodes."""

from typing import NamedTuple

import numpy as np

from tdsez_fem.arrays import Array


class Shape(NamedTuple):
    """A kind of cell."""

    name: str
    element_types: tuple[int, ...]
    """Gmsh's numbers for it, from straight to cubic."""
    corners: tuple[tuple[int, ...], ...]
    """The vertices of Gmsh's reference cell."""
    facets: tuple[tuple[int, ...], ...]
    """The vertices of each side, in turn round it."""

    @property
    def vertices(self) -> int:
        return len(self.corners)

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def is_simplex(self) -> bool:
        return self.vertices == self.dimension + 1


_TRIANGLE, _SQUARE = ((0, 0), (1, 0), (0, 1)), ((-1, -1), (1, -1), (1, 1), (-1, 1))

POINT = Shape("point", (15,), ((),), ())
INTERVAL = Shape("interval", (1, 8, 26), ((-1,), (1,)), ((0,), (1,)))
TRIANGLE = Shape("triangle", (2, 9, 21), _TRIANGLE, ((0, 1), (1, 2), (2, 0)))
QUADRILATERAL = Shape("quadrilateral", (3, 10, 36), _SQUARE, ((0, 1), (1, 2), (2, 3), (3, 0)))
TETRAHEDRON = Shape(
    "tetrahedron",
    (4, 11, 29),
    ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
    ((0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)),
)
HEXAHEDRON = Shape(
    "hexahedron",
    (5, 12, 92),
    tuple((x, y, z) for z in (-1, 1) for x, y in _SQUARE),
    ((0, 3, 2, 1), (0, 1, 5, 4), (0, 4, 7, 3), (1, 2, 6, 5), (2, 3, 7, 6), (4, 5, 6, 7)),
)
PRISM = Shape(
    "prism",
    (6, 13, 90),
    tuple((x, y, z) for z in (-1, 1) for x, y in _TRIANGLE),
    ((0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
)
PYRAMID = Shape(
    "pyramid",
    (7, 14, 118),
    (*((x, y, 0) for x, y in _SQUARE), (0, 0, 1)),
    ((0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
)

SHAPES = (INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)
"""Those that the solver takes as they are. The others are cut into simplices."""
SIMPLICES = {1: INTERVAL, 2: TRIANGLE, 3: TETRAHEDRON}
BRICKS = {1: INTERVAL, 2: QUADRILATERAL, 3: HEXAHEDRON}


class Element(NamedTuple):
    shape: Shape
    order: int
    nodes: int


def _complete(shape: Shape, *nodes: int) -> dict[int, Element]:
    numbered = enumerate(zip(shape.element_types, nodes, strict=True), start=1)
    return {number: Element(shape, order, count) for order, (number, count) in numbered}


ELEMENTS = {
    **_complete(POINT, 1),
    **_complete(INTERVAL, 2, 3, 4),
    **_complete(TRIANGLE, 3, 6, 10),
    **_complete(QUADRILATERAL, 4, 9, 16),
    **_complete(TETRAHEDRON, 4, 10, 20),
    **_complete(HEXAHEDRON, 8, 27, 64),
    **_complete(PRISM, 6, 18, 40),
    **_complete(PYRAMID, 5, 14, 30),
    # The "incomplete" ones have nodes on their edges alone.
    16: Element(QUADRILATERAL, 2, 8),
    17: Element(HEXAHEDRON, 2, 20),
    18: Element(PRISM, 2, 15),
    19: Element(PYRAMID, 2, 13),
    20: Element(TRIANGLE, 3, 9),
    39: Element(QUADRILATERAL, 3, 12),
    99: Element(HEXAHEDRON, 3, 32),
    111: Element(PRISM, 3, 24),
    137: Element(TETRAHEDRON, 3, 16),
}
"""By Gmsh's number for the type."""

_HEXAHEDRON_EDGES = (
    (0, 1), (0, 3), (0, 4), (1, 2), (1, 5), (2, 3), (2, 6), (3, 7), (4, 5), (4, 7), (5, 6), (6, 7),
)  # fmt: skip


def cubic_hexahedron_nodes() -> Array:
    """The 64 nodes on the unit cube in Gmsh's order: of its vertices, edges, faces and inside."""
    corners = (np.array(HEXAHEDRON.corners) + 1) / 2
    nodes = [corners]
    for part in (*_HEXAHEDRON_EDGES, *HEXAHEDRON.facets, range(8)):
        around = corners[list(part)]
        centre = around.mean(axis=0)
        nodes.append(centre + (around - centre) / 3)  # the part itself, shrunk to a third
    return np.concatenate(nodes)
