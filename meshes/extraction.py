"""From what a file holds to a mesh of one kind of cell. This runs in Gmsh's process."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tdsez_fem.arrays import Array

from .cutting import Simplices, into_simplices, split_facets
from .elements import ELEMENTS, SHAPES, SIMPLICES
from .msh import Block, Contents
from .unstructured import UnstructuredMesh

# Shares of a mesh's size. Within the first a coordinate is constant. Within the second a tilted
# mesh is flat, which allows for files that keep six digits.
_CONSTANT, _FLAT = 1e-10, 1e-5
_NORMAL = 1e-3  # an axis whose projection on a plane is shorter than this is normal to it


class Plane(NamedTuple):
    """Where a mesh lies in space: its point p is at origin + p @ axes."""

    origin: Array
    axes: Array


class Extracted(NamedTuple):
    """A mesh in the file's units, with what the file says beyond that."""

    mesh: UnstructuredMesh
    plane: Plane
    entities: Array
    """For each cell, the surface or volume of the model that it is part of."""
    outlined: Array
    """For each node, whether it lies on a curve or surface that was drawn as a side."""


def extract(gmsh: Any, contents: Contents) -> Extracted:
    """The cells of the highest dimension, with the nodes that they use."""
    if (dimension := contents.dimension) == 0:
        raise ValueError("it holds no cells")
    blocks, sides = contents.blocks_of(dimension), contents.blocks_of(dimension - 1)
    used, rows = used_nodes(contents)
    if (plane := plane_of(contents.positions[rows], dimension)) is None:
        flat = "on a straight line" if dimension == 1 else "in a plane"
        raise ValueError(
            f"its cells are {dimension}D but do not lie {flat}. If they bound the region that you "
            "mean, give its interior a physical group too, and mesh that"
        )
    nodes = contents.positions[rows] @ plane.axes.T
    cells, members = _distinct_cells(blocks, used)
    entities = np.empty(sum(map(len, cells.values())), dtype=int)
    for block, numbers in zip(blocks, members, strict=True):
        entities[numbers] = block.entity
    outlined = contents.node_dimensions[rows] < dimension
    for block in sides:
        outlined |= np.isin(used, block.nodes)

    element_type, cut = _of_one_kind(gmsh, cells, nodes, plane)
    regions = {
        name: np.flatnonzero(np.isin(cut.parents, np.concatenate([members[i] for i in chosen])))
        for name, chosen in _groups(blocks, contents.names(dimension)).items()
    }
    width = len(ELEMENTS[element_type].shape.facets[0])
    boundaries = {
        name: _facets([sides[i] for i in chosen], used, cut.renumbered, width)
        for name, chosen in _groups(sides, contents.names(dimension - 1)).items()
    }
    mesh = UnstructuredMesh(cut.nodes, cut.cells, element_type, regions, boundaries)
    outlined = np.isin(np.arange(len(cut.nodes)), cut.renumbered[outlined])
    return Extracted(mesh, plane, entities[cut.parents], outlined)


def doubts_about(contents: Contents) -> list[str]:
    """Why the mesh may not be the one that was meant, each as a sentence without its subject."""
    doubts = []
    if contents.model_dimension > contents.dimension:
        doubts.append(
            f"describes a {contents.model_dimension}D model, but holds only {contents.dimension}D "
            "cells, which are taken as the whole mesh. If you mean the interior, give that a "
            f"physical group too, and mesh it by gmsh -{contents.model_dimension}"
        )
    if contents.dimension - 1 in contents.periodic_dimensions:
        doubts.append("has periodic boundaries, which are treated as walls")
    return doubts


def used_nodes(contents: Contents) -> tuple[Array, Array]:
    """The rising tags of the nodes that the cells use, and their rows among the file's nodes."""
    blocks = contents.blocks_of(contents.dimension)
    used = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    tags, first, counts = np.unique(contents.node_tags, return_index=True, return_counts=True)
    missing = np.setdiff1d(used, tags, assume_unique=True)
    if len(missing):
        raise ValueError(f"a cell has the node {missing[0]}, which is not among its nodes")
    rows = first[np.searchsorted(tags, used)]
    if not np.isfinite(contents.positions).all():
        raise ValueError("the coordinates of some of its nodes are not finite")
    if np.any(counts > 1):
        again = first[np.searchsorted(tags, contents.node_tags)]
        if len(
            moved := contents.node_tags[(contents.positions != contents.positions[again]).any(1)]
        ):
            raise ValueError(f"it has two different nodes of the number {moved[0]}")
    return used, rows


def plane_of(points: Array, dimension: int) -> Plane | None:
    """The line, plane or space that holds the points, or None if none of that dimension does.

    Its axes are the projections of x, y and z on it, made orthonormal in that order. So the x-z
    plane has the coordinates (x, z).
    """
    extents, centre = np.ptp(points, axis=0), points.mean(axis=0)
    varying = extents > _CONSTANT * max(extents.max(), np.abs(points).max())
    if dimension == 3 or varying.sum() == dimension:
        axes = np.eye(3)[varying | (dimension == 3)]
    else:
        directions = np.linalg.eigh((points - centre).T @ (points - centre))[1].T[::-1]
        within, across = directions[:dimension], directions[dimension:]
        if np.abs((points - centre) @ across.T).max() > _FLAT * extents.max():
            return None
        axes = np.zeros((0, 3))
        for projection in within.T @ within:
            rest = projection - projection @ axes.T @ axes
            if np.linalg.norm(rest) > _NORMAL:
                axes = np.vstack([axes, rest / np.linalg.norm(rest)])
    return Plane(centre - centre @ axes.T @ axes, axes)


def describe_place(point: Array, plane: Plane, size: float) -> str:
    """A point of the mesh in the file's own coordinates, to a millionth of the mesh's size."""
    place = plane.origin + point @ plane.axes
    place[np.abs(place) < 1e-6 * size] = 0
    usual = np.array_equal(plane.axes, np.eye(3)[: len(point)])
    return "(" + ", ".join(f"{x:.6g}" for x in place[: len(point) if usual else 3]) + ")"


def _distinct_cells(blocks: list[Block], used: Array) -> tuple[dict[int, Array], list[Array]]:
    """The cells by element type, and each block's cells by their numbers through all the types.

    Format 2 lists a cell once for each group that it is in.
    """
    cells: dict[int, Array] = {}
    members: dict[int, Array] = {}
    for element_type in sorted({block.element_type for block in blocks}):
        alike = [i for i, block in enumerate(blocks) if block.element_type == element_type]
        listed = np.searchsorted(used, np.concatenate([blocks[i].nodes for i in alike]))
        vertices = np.sort(listed[:, : ELEMENTS[element_type].shape.vertices], axis=1)
        _, first, inverse = np.unique(vertices, axis=0, return_index=True, return_inverse=True)
        numbers = sum(map(len, cells.values())) + np.argsort(np.argsort(first))[inverse.ravel()]
        ends = np.cumsum([len(blocks[i].nodes) for i in alike])
        members.update(zip(alike, np.split(numbers, ends[:-1]), strict=True))
        cells[element_type] = listed[np.sort(first)]
    return cells, [members[i] for i in range(len(blocks))]


def _of_one_kind(
    gmsh: Any, cells: dict[int, Array], nodes: Array, plane: Plane
) -> tuple[int, Simplices]:
    """The cells as they are if the solver takes them so, and otherwise cut into simplices."""
    (element_type, rows), *others = cells.items()
    if not others and any(element_type in shape.element_types for shape in SHAPES):
        result = Simplices(nodes, rows, np.arange(len(rows)), np.arange(len(nodes)))
        bad = _folded(gmsh, element_type, result)
        if len(bad) == 0:
            return element_type, result
    else:
        # Simplices of a higher order follow a twisted cell more closely.
        for order in range(max(ELEMENTS[kind].order for kind in cells), 4):
            element_type = SIMPLICES[nodes.shape[1]].element_types[order - 1]
            result = into_simplices(gmsh, cells, nodes, order)
            bad = _folded(gmsh, element_type, result)
            if len(bad) == 0:
                return element_type, result
    place = describe_place(result.nodes[result.cells[bad[0]]].mean(axis=0), plane, np.ptp(nodes))
    raise ValueError(
        f"some of its cells are flat or fold over, as near {place}; use smaller ones where the "
        "surface curves, or set Mesh.HighOrderOptimize = 1"
    )


def _folded(gmsh: Any, element_type: int, cut: Simplices) -> Array:
    """The cells whose Jacobian does not keep one sign, within them and within their parents."""
    dimension, count = cut.nodes.shape[1], len(cut.cells)
    if dimension == 1:
        ends = cut.nodes[cut.cells[:, :2], 0]
        least = most = ends[:, 1] - ends[:, 0]
    else:
        gmsh.model.add("cells")
        entity, tags = gmsh.model.addDiscreteEntity(dimension), 1 + np.arange(count)
        places = np.pad(cut.nodes, [(0, 0), (0, 3 - dimension)])
        gmsh.model.mesh.addNodes(dimension, entity, 1 + np.arange(len(places)), places.ravel())
        gmsh.model.mesh.addElementsByType(entity, element_type, tags, 1 + cut.cells.ravel())
        least, most = jacobian_bounds(gmsh, tags)
        gmsh.model.remove()
        if dimension == 2:  # Gmsh measures a surface's cells by their own normals
            edges = cut.nodes[cut.cells[:, 1:3]] - cut.nodes[cut.cells[:, :1]]
            turn = np.sign(np.linalg.det(edges))
            least, most = turn * least, turn * most
    sign = np.sign(np.bincount(cut.parents, least + most))[cut.parents]  # either will do
    return np.flatnonzero(~((sign * least > 0) & (sign * most > 0)))


def jacobian_bounds(gmsh: Any, tags: Array) -> tuple[Array, Array]:
    """The least and the greatest Jacobian in each of some elements of the current model."""
    least, most = (gmsh.model.mesh.getElementQualities(tags, f"{x}DetJac") for x in ("min", "max"))
    return least, most


def _groups(blocks: list[Block], names: dict[int, str]) -> dict[str, list[int]]:
    """The blocks in each physical group, by its name or else by its tag."""
    result: dict[str, list[int]] = {}
    for tag, number in sorted({(tag, i) for i, block in enumerate(blocks) for tag in block.groups}):
        result.setdefault(names.get(tag) or str(tag), []).append(number)
    return result


def _facets(blocks: Iterable[Block], used: Array, renumbered: Array, width: int) -> Array:
    """The vertices of those of some facets that lie on the mesh, split as its cells were."""
    rows = [np.zeros((0, width), dtype=int)]
    for block in blocks:
        tags = block.nodes[:, : block.element.shape.vertices]
        facets = np.searchsorted(used, tags[np.isin(tags, used).all(axis=1)])
        facets = renumbered[split_facets(facets) if width == 3 else facets]
        if facets.shape[1] == width:
            rows.append(facets[(facets >= 0).all(axis=1)])
    return np.concatenate(rows)
