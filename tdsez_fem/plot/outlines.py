"""Where the regions of a Gmsh mesh meet each other, or end, within a picture's line or plane."""

from functools import lru_cache, singledispatch
from itertools import product

import numpy as np
from scipy.spatial import Delaunay

from ..arrays import Array
from ..meshes.interface import Mesh
from ..meshes.unstructured import UnstructuredMesh
from ..spaces.unstructured import geometry
from .cuts import Cut

_PARTS = 6  # straight pieces for each curved edge
_OFF_THE_NODES = 1e-7  # of the mesh's size: a cut through nodes would be decided by rounding


def outline(cut: Cut) -> Array:
    """Indexed [piece, end, axis of the picture]: segments in a plane, or points on a line."""
    mesh = cut.mesh
    pieces = _borders(mesh)
    for name, place in cut.fixed.items():
        axis = mesh.coordinates.index(name)
        lo, hi = mesh.bounds[axis]
        inwards = np.copysign(_OFF_THE_NODES * (hi - lo), (lo + hi) / 2 - place)
        pieces = _section(pieces, axis, place + inwards)
    return pieces[..., [mesh.coordinates.index(name) for name in cut.shown]]


@singledispatch
def _borders(mesh: Mesh) -> Array:
    """The regions' surfaces as small simplices, indexed [piece, corner, axis].

    A mesh that fills its bounds, and has no regions, has none to show.
    """
    return np.empty((0, mesh.dimension, mesh.dimension))


@_borders.register(UnstructuredMesh)
@lru_cache(maxsize=1)
def _borders_of_regions(mesh: UnstructuredMesh) -> Array:
    from ..runtime.backend import basix

    element, connectivity = geometry(mesh)
    cell = basix.CellType[mesh.shape.name]
    sides, vertices = np.array(basix.topology(cell)[mesh.dimension - 1]), basix.geometry(cell)
    steps, simplices = _subdivision(sides.shape[1])
    bordering = _bordering(mesh, connectivity[:, sides])
    pieces = []
    for side, cells in zip(sides, bordering.T, strict=True):
        origin, *others = vertices[side[: mesh.dimension]]
        local = origin + steps @ (np.reshape(others, (-1, mesh.dimension)) - origin)
        shape_functions = element.basix_element.tabulate(0, local)[0, :, :, 0]
        places = shape_functions @ mesh.nodes[connectivity[cells]]  # [cell, point, axis]
        pieces.append(places[:, simplices].reshape(-1, mesh.dimension, mesh.dimension))
    return np.concatenate(pieces)


def _bordering(mesh: UnstructuredMesh, facets: Array) -> Array:
    """For facets indexed [cell, side, vertex]: which have other regions beyond them, or nothing."""
    member = np.zeros((len(mesh.cells), len(mesh.regions) + 1), bool)
    for column, cells in enumerate(mesh.regions.values()):
        member[cells, column] = True
    kinds = np.unique(member, axis=0, return_inverse=True)[1].ravel()
    listed = np.sort(facets, axis=2).reshape(-1, facets.shape[2])
    keys = np.column_stack([listed, np.repeat(kinds, facets.shape[1])])
    _, which, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return (counts[which] == 1).reshape(facets.shape[:2])


def _subdivision(vertices: int) -> tuple[Array, Array]:
    """Points on a unit facet with so many vertices, and the simplices between them."""
    if vertices == 1:
        return np.zeros((1, 0)), np.zeros((1, 1), int)
    if vertices == 2:
        return np.linspace(0, 1, _PARTS + 1)[:, None], np.arange(_PARTS)[:, None] + [0, 1]
    steps = np.array(list(product(range(_PARTS + 1), repeat=2)))
    if vertices == 3:
        steps = steps[steps.sum(axis=1) <= _PARTS]
    return steps / _PARTS, Delaunay(steps).simplices


def _section(simplices: Array, axis: int, place: float) -> Array:
    """Where a coordinate has a value: a triangle leaves a segment, and a segment a point."""
    above, corners = simplices[..., axis] > place, simplices.shape[1]
    crossed = above.any(axis=1) & ~above.all(axis=1)
    simplices, above = simplices[crossed], above[crossed]
    starts, ends = np.triu_indices(corners, 1)  # the edges
    cut_edges = above[:, starts] != above[:, ends]
    a, b = simplices[:, starts][cut_edges], simplices[:, ends][cut_edges]
    share = (place - a[:, axis]) / (b[:, axis] - a[:, axis])
    return (a + share[:, None] * (b - a)).reshape(-1, corners - 1, simplices.shape[2])
