"""Dots and rings in a barrier, with curved cells that follow the interface and grow away from it.

Lengths are in bohr. Each mesh has the region "barrier" and the boundary "wall", and takes:

    margin: The barrier's thickness, from the dot to the wall.
    cell: The size of the cells in and at the dot.
    growth: By how much a cell is larger for each unit of its distance from the dot.
    order: The degree of the cells' sides: 1 is straight, 3 cubic.
    memory_limit: In GB; by default the machine's. A mesh is refused if it would be too large for a
        calculation within that.
"""

import math

from tdsez_fem.errors import positive_number
from tdsez_fem.units import nm

from .drawings import Ball, Disc, Lens, Ring, mesh_drawing
from .unstructured import UnstructuredMesh

# The cell that resolves a state's tail in a usual barrier, which decays over 1.5 nm. A ring
# needs it, since its tails hold more of the state than a disc's, unless it is very wide.
_TAIL = 2.5 * nm


def disc(
    radius: float,
    *,
    margin: float,
    cell: float | None = None,
    growth: float = 0.4,
    order: int = 3,
    memory_limit: float | None = None,
) -> UnstructuredMesh:
    """A round "dot" in 2D, which is also the cross-section of a wire."""
    wall = 1 + _ratio("margin", margin, positive_number("radius", radius))
    size = 0.2 if cell is None else _ratio("cell", cell, radius)
    return mesh_drawing(Disc(wall), radius, size, growth, order, memory_limit)


def ring(
    inner: float,
    outer: float,
    *,
    margin: float,
    cell: float | None = None,
    growth: float = 0.4,
    order: int = 3,
    memory_limit: float | None = None,
) -> UnstructuredMesh:
    """A "ring" in 2D between two radii, with barrier inside it and around it."""
    hole = _ratio("inner", inner, positive_number("outer", outer))
    if hole >= 1:
        raise ValueError(f"a ring needs inner < outer, but they are {inner:g} and {outer:g}")
    wall = 1 + _ratio("margin", margin, outer)
    coarsest = min((1 - hole) / 2, 0.2)
    usual = min(max(_TAIL / outer, coarsest / 3), coarsest)
    size = usual if cell is None else _ratio("cell", cell, outer)
    return mesh_drawing(Ring(wall, hole), outer, size, growth, order, memory_limit)


def sphere(
    radius: float,
    *,
    margin: float,
    cell: float | None = None,
    growth: float = 0.4,
    order: int = 3,
    memory_limit: float | None = None,
) -> UnstructuredMesh:
    """A spherical "dot"."""
    wall = 1 + _ratio("margin", margin, positive_number("radius", radius))
    usual = min(0.4, math.sqrt(wall - 1))  # a cell must bulge by less than a thin shell is thick
    size = usual if cell is None else _ratio("cell", cell, radius)
    return mesh_drawing(Ball(wall), radius, size, growth, order, memory_limit)


def lens(
    radius: float,
    height: float,
    *,
    margin: float,
    wetting_layer: float = 0.0,
    cell: float | None = None,
    growth: float = 0.6,
    order: int = 2,
    memory_limit: float | None = None,
) -> UnstructuredMesh:
    """A "dot" that is the cap of a sphere, with its base of the given radius on the plane z = 0.

    Args:
        wetting_layer: The thickness of the region "wetting_layer", which lies below that plane
            and reaches to the wall.
    """
    top = _ratio("height", height, positive_number("radius", radius))
    if top > 1:
        raise ValueError("a lens cannot be higher than its radius, which makes a hemisphere")
    room = _ratio("margin", margin, radius)
    film = _ratio("wetting_layer", wetting_layer, radius) if wetting_layer else 0.0
    size = min(0.3, top) if cell is None else _ratio("cell", cell, radius)
    return mesh_drawing(Lens(top, room, film), radius, size, growth, order, memory_limit)


def _ratio(name: str, length: float, unit: float) -> float:
    return positive_number(name, length) / unit
