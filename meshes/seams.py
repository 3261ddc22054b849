"""Finds where cells touch or overlap without sharing a side.

A side that only one cell has is a wall. If there are cells beyond it too, that wall cuts through
the mesh: at a T-junction, at a hanging node, or between nodes that were never merged. So points
just beyond each wall are looked for in the other cells. All is done on straight simplices.
"""

from itertools import chain

import numpy as np
import scipy

from tdsez_fem.arrays import Array

from .cutting import split_cells, split_facets
from .extraction import Extracted, describe_place
from .unstructured import components

# Shares of a side's length. A gap below the first is rounding. The second bounds the crescent
# between a chord and the finer chords of the same curve, with at least six chords to a circle.
_TOUCHING, _CRESCENT = 1e-4, 0.14
_NEAR_VERTEX = 0.05  # of the way to a side's centre: a curved seam overlaps there, if not midway
_OPPOSED = -0.8  # the cosine between the normals of two walls that face each other
_BATCH = 20_000  # cells at a time

_FUSE = "Fuse the parts by BooleanFragments or Coherence, so that neighbours share whole sides"


class _Sides:
    """The sides of a mesh's simplices. Side i of a simplex lies opposite its vertex i."""

    def __init__(self, found: Extracted) -> None:
        mesh = found.mesh
        self.nodes, count = mesh.nodes, mesh.dimension + 1
        parents, corners = split_cells(mesh.shape, mesh.cells, mesh.nodes)
        self.simplices = np.take_along_axis(mesh.cells[parents], corners, axis=1)
        self.entities = found.entities[parents]
        others = [[j for j in range(count) if j != i] for i in range(count)]
        self.vertices = np.sort(self.simplices[:, others], axis=2).reshape(-1, count - 1)
        self.owners = np.repeat(np.arange(len(parents)), count)
        order = np.lexsort(self.vertices.T)
        repeats = (np.diff(self.vertices[order], axis=0) == 0).all(axis=1)
        self.pairs = np.column_stack([order[:-1][repeats], order[1:][repeats]])
        """The two numbers of each side that two simplices share."""
        self.walls = np.setdiff1d(order, self.pairs)

    def corners(self, sides: Array) -> Array:
        return self.nodes[self.vertices[sides]]

    def apexes(self, sides: Array) -> Array:
        """The vertex of each one's simplex that is not on it."""
        return self.nodes[self.simplices.ravel()[sides]]

    def normals(self, sides: Array) -> Array:
        """Unit vectors that point out of the sides' simplices."""
        corners = self.corners(sides)
        edges = corners[:, 1:] - corners[:, :1]
        if self.nodes.shape[1] == 3:
            normals = np.cross(edges[:, 0], edges[:, 1])
        else:
            normals = edges[:, 0, ::-1] * [1, -1] if edges.shape[1] else np.ones((len(sides), 1))
        inward = np.sum(normals * (self.apexes(sides) - corners[:, 0]), axis=1) > 0
        normals[inward] *= -1
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def lengths(self, sides: Array) -> Array:
        """The longest edge of each. In 1D, where a side is a point, the length of its cell."""
        corners = self.corners(sides)
        if self.nodes.shape[1] == 1:
            return np.abs(corners[:, 0] - self.apexes(sides)).ravel()
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)


def doubts_about(found: Extracted) -> list[str]:
    """What is wrong with how the cells join, as a sentence without its subject, if anything is."""
    sides, size = _Sides(found), np.ptp(found.mesh.bounds, axis=1).max()

    def place(point: Array) -> str:
        return describe_place(point, found.plane, size)

    piece_of = components(sides.owners[sides.pairs], len(sides.simplices))
    pieces = f"{piece_of.max() + 1} separate pieces"
    seam = _seam(sides, found, piece_of)
    if len(seam):
        centres = sides.corners(seam).mean(axis=1)
        middle = centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
        corners = sides.corners(seam).reshape(-1, found.mesh.dimension)
        lowest, highest = place(corners.min(axis=0)), place(corners.max(axis=0))
        where = f"at {place(middle)}"
        if lowest != highest:
            where += f" and elsewhere between {lowest} and {highest}"
        if piece_of.any():
            where += f", and so form {pieces}"
        return [
            f"has cells that do not conform, {where}. "
            "They touch or overlap without sharing their sides, as at a T-junction, a hanging "
            f"node or duplicate nodes, and that seam acts as a wall. {_FUSE}. If you mean a slit, "
            "give its two faces a physical group of their own"
        ]
    if piece_of.any():
        smallest = sides.simplices[piece_of == np.bincount(piece_of).argmin()]
        return [
            f"has cells that form {pieces}, each with a wall of its own; the smallest has a cell "
            f"at {place(sides.nodes[smallest[0]].mean(axis=0))}. If they should be one, fuse them "
            "by BooleanFragments or Coherence"
        ]
    return []


def _seam(sides: _Sides, found: Extracted, piece_of: Array) -> Array:
    """The sides at which the cells do not conform."""
    walls, beyond = _walls_with_cells_beyond(sides)
    own = sides.owners[walls]
    # A slit of no width is meant if it was drawn within one surface or volume, or has a name.
    drawn = found.outlined[sides.vertices[walls]].all(axis=1)
    meant = drawn & (sides.entities[own] == sides.entities[beyond])
    rows = list(map(tuple, sides.vertices[walls].tolist()))
    touching = set(rows)
    for facets in found.mesh.boundaries.values() if rows else ():
        if (group := set(map(tuple, np.sort(split_facets(facets), axis=1).tolist()))) <= touching:
            meant |= [row in group for row in rows]
    meant &= piece_of[own] == piece_of[beyond]
    return np.union1d(walls[~meant], _tangled(sides, found))


def _tangled(sides: _Sides, found: Extracted) -> Array:
    """The sides that have more than two cells, or both their cells on the same hand."""
    first, second = sides.pairs.T
    crowded = np.isin(first, second)
    if found.mesh.cells.shape[1] == found.mesh.dimension + 1:  # a straight copy might mislead
        crowded |= np.sum(sides.normals(first) * sides.normals(second), axis=1) > 0
    return first[crowded]


def _walls_with_cells_beyond(sides: _Sides) -> tuple[Array, Array]:
    """Such walls, some of them more than once, and a simplex beyond each."""
    walls = sides.walls
    corners, normals = sides.corners(walls), sides.normals(walls)  # (wall, vertex, coordinate)
    centres, outward = corners.mean(axis=1), sides.lengths(walls)[:, None] * normals
    midway = centres + _TOUCHING * outward
    near_vertices = corners + _NEAR_VERTEX * (midway[:, None] - corners)
    closed = _faced_at_every_vertex(sides.vertices[walls], normals)
    probes = [midway, *near_vertices.swapaxes(0, 1), (centres + _CRESCENT * outward)[closed]]
    sources = np.concatenate([np.tile(walls, 1 + corners.shape[1]), walls[closed]])
    hits, simplices = _locate(np.concatenate(probes), sides.nodes, sides.simplices)
    foreign = simplices != sides.owners[sources[hits]]
    return sources[hits[foreign]], simplices[foreign]


def _faced_at_every_vertex(vertices: Array, normals: Array) -> Array:
    """Which walls meet a wall that faces them at each of their vertices.

    So does the coarse side of a curved seam, where a hanging node leaves a gap.
    """
    ends, walls = vertices.ravel(), np.repeat(np.arange(len(vertices)), vertices.shape[1])
    incidence = scipy.sparse.csr_array((np.ones(len(ends)), (np.arange(len(ends)), ends)))
    here, there = (incidence @ incidence.T).nonzero()  # the pairs of ends at one vertex
    opposed = np.sum(normals[walls[here]] * normals[walls[there]], axis=1) < _OPPOSED
    return np.isin(np.arange(len(ends)), here[opposed]).reshape(vertices.shape).all(axis=1)


def _locate(points: Array, nodes: Array, simplices: Array) -> tuple[Array, Array]:
    """The numbers of the point and of the simplex, wherever one lies in the other."""
    tree, found = scipy.spatial.KDTree(points), []
    for start in range(0, len(simplices), _BATCH):
        corners = nodes[simplices[start : start + _BATCH]]
        edges, centres = corners[:, 1:] - corners[:, :1], corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        nearby = tree.query_ball_point(centres, radii, return_sorted=False)
        cell = np.repeat(np.arange(len(corners)), list(map(len, nearby)))
        point = np.fromiter(chain.from_iterable(nearby), int)
        solid = np.linalg.det(edges) != 0
        inverses = np.full_like(edges, np.nan)
        inverses[solid] = np.linalg.inv(edges[solid])
        local = np.einsum("pi,pij->pj", points[point] - corners[cell, 0], inverses[cell])
        inside = (local.min(axis=1) > -1e-9) & (local.sum(axis=1) < 1 + 1e-9)
        found.append([point[inside], start + cell[inside]])
    point, cell = np.concatenate(found, axis=1)
    return point, cell
