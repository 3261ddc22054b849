"""How far points are from the walls."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..meshes.product import ProductMesh
from ..meshes.unstructured import UnstructuredMesh, components
from .coefficient import PointFunction, Points
from .system import System

AT_THE_WALL = 1e-6
"""The share of the norm within the rims that counts as having reached the wall."""

_RIM = 0.05  # of the mesh's extent
_CANDIDATES = 16


def outer_faces(system: System) -> tuple[str, ...] | None:
    """The faces that stand for infinity: no symmetry plane, and no cylinder's axis or inner wall.

    None is an unstructured mesh's whole outer wall.
    """
    mesh, neumann = system.mesh, system.neumann_faces or frozenset()
    if not isinstance(mesh, ProductMesh):
        return None
    return tuple(
        face
        for i, face in enumerate(mesh.faces)
        if face != "rho-"
        and (face == "rho+" or face not in neumann or mesh.faces[i ^ 1] in neumann)
    )


def distances(system: System, faces: Sequence[str] | None = None) -> list[PointFunction]:
    """The distance to each given face of a box, or to the nearest of them on any other mesh.

    Without `faces`: every face of a box, or else the outer boundary less its symmetry planes.
    """
    mesh = system.mesh
    if isinstance(mesh, ProductMesh):
        sides = [divmod(mesh.faces.index(face), 2) for face in faces or mesh.faces]
        return [partial(_to_plane, axis, mesh.bounds[axis, side]) for axis, side in sides]
    if faces:
        facets = np.concatenate([mesh.boundaries[face] for face in faces])
    else:
        facets = outer_wall(mesh, tuple(system.neumann_faces or ()))
    return [partial(_to_facets, mesh.nodes[facets])]


def rims(system: System, faces: Sequence[str] | None) -> list[PointFunction]:
    """For each of `distances`, a weight that falls from 1 on the wall to 0 a little way in."""
    mesh, extents = system.mesh, np.ptp(system.mesh.bounds, axis=1)
    if not isinstance(mesh, ProductMesh):
        return [partial(_ramp, distances(system, faces)[0], _RIM * extents.min())]
    return [
        partial(_ramp, distances(system, [face])[0], _RIM * extents[mesh.faces.index(face) // 2])
        for face in faces or ()
    ]


def _ramp(distance: PointFunction, depth: float, points: Points) -> Array:
    return np.maximum(1 - distance(points) / depth, 0)


def _to_plane(axis: int, place: float, points: Points) -> Array:
    return np.abs(points[axis] - place)


def outer_wall(mesh: UnstructuredMesh, neumann: tuple[str, ...]) -> Array:
    """The boundary that surrounds the mesh: no holes, and no Neumann part unless it is all one."""
    facets = mesh.outer_facets()
    if mesh.dimension > 1:
        piece = components(facets, len(mesh.nodes))
        leftmost = facets.ravel()[mesh.nodes[facets.ravel(), 0].argmin()]
        facets = facets[piece[facets[:, 0]] == piece[leftmost]]
    hard = set(map(tuple, mesh.outer_facets(without=neumann)))
    keep = np.array([tuple(facet) in hard for facet in facets])
    return facets[keep] if keep.any() else facets


def _to_facets(corners: Array, points: Points) -> Array:
    """The distance to the nearest of some flat facets, given as (facet, vertex, coordinate)."""
    if corners.shape[1] == 4:  # its four triangles cover a quadrilateral in any vertex order
        corners = np.concatenate([np.delete(corners, i, axis=1) for i in range(4)])
    places = np.column_stack([c.ravel() for c in np.broadcast_arrays(*points.coordinates)])
    tries = range(1, min(_CANDIDATES, len(corners)) + 1)
    nearest = KDTree(corners.mean(axis=1)).query(places, k=list(tries))[1]
    gaps = [_to_simplex(corners[column], places) for column in nearest.T]
    return np.min(gaps, axis=0).reshape(points.shape)


def _to_simplex(corners: Array, places: Array) -> Array:
    """The distance from each place to its own point, segment or triangle."""
    offset = places - corners[:, 0]
    if corners.shape[1] == 1:
        return np.linalg.norm(offset, axis=1)
    edges = corners[:, 1:] - corners[:, :1]
    weights = np.linalg.solve(edges @ edges.mT, edges @ offset[..., None])
    height = np.linalg.norm(offset - (weights * edges).sum(axis=1), axis=1)
    over = (weights >= 0).all(axis=(1, 2)) & (weights.sum(axis=(1, 2)) <= 1)
    rims = [_to_simplex(np.delete(corners, i, axis=1), places) for i in range(corners.shape[1])]
    return np.where(over, height, np.min(rims, axis=0))
