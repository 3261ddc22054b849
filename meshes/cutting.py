"""Cuts quadrilaterals, hexahedra, prisms and pyramids into simplices that conform.

A four-sided face is cut along the diagonal from its lowest-numbered vertex, so the two cells that
share it agree. A cell is then the cone from its own lowest vertex over the faces that lack that
vertex. This is the "pulling" triangulation, which adds no vertices.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tdsez_fem.arrays import Array

from .elements import ELEMENTS, QUADRILATERAL, SIMPLICES, Shape


class Simplices(NamedTuple):
    nodes: Array
    cells: Array
    parents: Array
    """The cell that each was cut from, counting through the types in turn."""
    renumbered: Array
    """The new number of each old vertex."""


def split_facets(facets: Array) -> Array:
    """Rows of four vertices become two triangles each. Other facets are simplices already."""
    if facets.shape[1] < 4:
        return facets
    return np.take_along_axis(facets[:, None], _halves(facets.argmin(axis=1)), 2).reshape(-1, 3)


def split_cells(shape: Shape, cells: Array, nodes: Array) -> tuple[Array, Array]:
    """For each simplex, its cell and a row that says which of that cell's vertices it has."""
    vertices, everyone = cells[:, : shape.vertices], np.arange(len(cells))
    if shape in SIMPLICES.values():
        return everyone, np.tile(np.arange(shape.vertices), (len(cells), 1))
    if shape is QUADRILATERAL:  # no neighbour sees this diagonal, so it can be the better one
        return np.repeat(everyone, 2), _halves(_widest_corner(nodes[vertices])).reshape(-1, 3)
    apex = vertices.argmin(axis=1)
    parents, corners = [], []
    for face in map(np.array, shape.facets):
        away = np.flatnonzero(~np.isin(apex, face))
        if len(face) == 4:
            bases = face[_halves(vertices[away][:, face].argmin(axis=1))].reshape(-1, 3)
            away = np.repeat(away, 2)
        else:
            bases = np.tile(face, (len(away), 1))
        parents.append(away)
        corners.append(np.column_stack([apex[away], bases]))
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(parents)[order], np.concatenate(corners)[order]


def _halves(first: Array) -> Array:
    """The corners of the two triangles that meet at a quadrilateral's given corner: (n, 2, 3)."""
    return (first[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4


def _widest_corner(corners: Array) -> Array:
    """That of each quadrilateral, given as (cell, corner, coordinate). It may exceed 180°."""
    z = corners[..., 0] + 1j * corners[..., 1]
    arriving, leaving = z - np.roll(z, 1, axis=1), np.roll(z, -1, axis=1) - z
    turns = np.angle(leaving * arriving.conj())
    turns *= np.sign(turns.sum(axis=1, keepdims=True))  # it may run clockwise
    return turns.round(6).argmin(axis=1)  # rounding errors must not decide among right angles


def into_simplices(gmsh: Any, cells: Mapping[int, Array], nodes: Array, order: int) -> Simplices:
    """Cut cells, given by element type, into simplices whose sides are of some order.

    A simplex's nodes are placed by its cell's own map, so that it follows a curved cell. It turns
    the same way as that cell, unless the cell is too twisted for simplices of this order.
    """
    dimension = nodes.shape[1]
    weights = _node_weights(gmsh, dimension, order)  # (node, vertex), whole numbers
    parents, vertices, positions, counted = [], [], [], 0
    for element_type, rows in cells.items():
        shape = ELEMENTS[element_type].shape
        parent, corners = split_cells(shape, rows, nodes)
        reference = np.array(shape.corners, dtype=float)
        mirrored = np.linalg.det(reference[corners[:, 1:]] - reference[corners[:, :1]]) < 0
        corners[mirrored, :2] = corners[mirrored, 1::-1]
        places = np.empty((len(parent), len(weights), dimension))
        patterns, pattern_of = np.unique(corners, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            alike = pattern_of.ravel() == number
            basis = _basis(gmsh, element_type, weights @ reference[pattern] / order)
            places[alike] = basis @ nodes[rows[parent[alike]]]
        parents.append(counted + parent)
        vertices.append(np.take_along_axis(rows[parent], corners, axis=1))
        positions.append(places)
        counted += len(rows)

    # A node is a weighted mean of vertices. The same mean of random labels identifies it in every
    # simplex that has it.
    old = np.concatenate(vertices)
    labels = np.random.default_rng(0).integers(2**64, size=len(nodes), dtype=np.uint64)
    keys = labels[old] @ weights.T.astype(np.uint64)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    simplices = np.argsort(np.argsort(first))[inverse].reshape(keys.shape)
    new_nodes = np.concatenate(positions).reshape(-1, dimension)[np.sort(first)]
    renumbered = np.full(len(nodes), -1)
    renumbered[old] = simplices[:, : dimension + 1]
    return Simplices(new_nodes, simplices, np.concatenate(parents), renumbered)


def _node_weights(gmsh: Any, dimension: int, order: int) -> Array:
    """The barycentric coordinates of a simplex's nodes in Gmsh's order, times the order."""
    straight, element_type = (SIMPLICES[dimension].element_types[i] for i in (0, order - 1))
    local = gmsh.model.mesh.getElementProperties(element_type)[4].reshape(-1, dimension)
    return (order * _basis(gmsh, straight, local)).round().astype(int)


def _basis(gmsh: Any, element_type: int, local: Array) -> Array:
    """The weight of each of an element's nodes, with a row for each reference point."""
    padded = np.pad(local, [(0, 0), (0, 3 - local.shape[1])])
    values = gmsh.model.mesh.getBasisFunctions(element_type, padded.ravel(), "Lagrange")[1]
    return values.reshape(len(local), -1)
