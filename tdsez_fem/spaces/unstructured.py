"""Lagrange elements on any mesh, numbered by the mesh alone and not by how the ranks split it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..meshes.elements import HEXAHEDRON, cubic_hexahedron_nodes
from ..meshes.unstructured import UnstructuredMesh
from ..model.boundary import Boundary
from .interface import Space

_INSIDE = 1e-8  # of the reference cell: a place no farther outside a cell is in it
_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class UnstructuredSpace(Space):
    """Coefficients are the values at the nodes of the elements."""

    mesh: UnstructuredMesh
    degree: int
    boundary: Boundary
    reference_nodes: Array
    """The nodes of the element, on the unit simplex or cube."""
    cell_nodes: Array
    """For each cell, the numbers of the coefficients at those nodes."""

    basis, azimuthal = "lagrange", 0

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (int(self.cell_nodes.max()) + 1,)

    def matches(self, other: object) -> bool:
        return self is other or (
            isinstance(other, UnstructuredSpace)
            and self.boundary.has_walls_of(other.boundary)
            and np.array_equal(self.mesh.nodes, other.mesh.nodes)
            and np.array_equal(self.cell_nodes, other.cell_nodes)
            and np.allclose(self.reference_nodes, other.reference_nodes, rtol=0, atol=1e-14)
        )

    def check_unknowns(self) -> None:
        """Only assembly finds the nodes on the walls."""

    def to_stored(self, block: Array) -> Array:
        return block

    def from_stored(self, block: Array) -> Array:
        return block

    def evaluate(self, block: Array, first: int, coordinates: Sequence[Array]) -> Array:
        arrays = np.broadcast_arrays(*coordinates)
        cells, local = self._locator.locate(np.column_stack([a.ravel() for a in arrays]))
        result, inside = np.zeros(len(cells), complex), cells >= 0
        if len(block) and inside.any():
            weights = self.cardinal_functions(local[inside])
            index = self.cell_nodes[cells[inside]] - first
            held = np.clip(index, 0, len(block) - 1)
            result[inside] = np.sum(weights * (held == index) * block[held], axis=1)
        return result.reshape(arrays[0].shape)

    def cardinal_functions(self, local: Array) -> Array:
        """The weight of each of a cell's coefficients, with a row for each reference point."""
        return self.tabulate(local, derivatives=0)[0]

    def tabulate(self, local: Array, *, derivatives: int) -> Array:
        """The basis on the reference cell, indexed [value or derivative, point, node]."""
        element = lagrange_element(self.mesh, self.degree)
        at_nodes = element.tabulate(0, self.reference_nodes)[0, :, :, 0]
        return element.tabulate(derivatives, local)[..., 0] @ np.linalg.inv(at_nodes)

    @cached_property
    def _locator(self) -> "CellLocator":
        return CellLocator(self.mesh)


class CellLocator:
    """Finds the cells that hold some points, by a tree of boxes and then by Newton's method."""

    def __init__(self, mesh: UnstructuredMesh) -> None:
        self.mesh = mesh
        self._centre = lagrange_element(mesh, 1).points.mean(axis=0)  # of the reference cell

    def locate(self, places: Array) -> tuple[Array, Array]:
        """The cell of each row of coordinates, −1 outside, and its place on the reference cell."""
        from ..runtime.backend import dolfinx

        domain, tree = self._search
        padded = np.pad(places, [(0, 0), (0, 3 - self.mesh.dimension)])
        hits = dolfinx.geometry.compute_collisions_points(tree, padded)
        point = np.repeat(np.arange(len(places)), np.diff(hits.offsets))
        candidate = domain.topology.original_cell_index[hits.array]
        cells, local = np.full(len(places), -1), np.zeros_like(places)
        # Most places lie in their likeliest cell, and only the rest need try every candidate.
        likeliest = _least_of_each(point, self._outside(self._guess(places[point], candidate)))
        for tried in likeliest, np.arange(len(point)):
            tried = tried[cells[point[tried]] < 0]
            reference, outside = self._pull_back(places[point[tried]], candidate[tried])
            best = _least_of_each(point[tried], outside)
            best = best[outside[best] < _INSIDE]
            found = point[tried[best]]
            cells[found], local[found] = candidate[tried[best]], reference[best]
        return cells, local

    def _guess(self, places: Array, cells: Array) -> Array:
        """Their reference coordinates, if each cell's map were everywhere as at its centre."""
        element, connectivity = geometry(self.mesh)
        centre = self._centre
        table = element.basix_element.tabulate(1, centre[None])[:, 0, :, 0]
        mapped = table @ self.mesh.nodes[connectivity]
        inverses = np.linalg.inv(mapped[:, 1:])
        return centre + np.einsum("pi,pij->pj", places - mapped[cells, 0], inverses[cells])

    def _outside(self, local: Array) -> Array:
        """How far some reference coordinates lie beyond the cell; negative within it."""
        beyond = (local.sum(axis=1) if self.mesh.shape.is_simplex else local.max(axis=1)) - 1
        return np.maximum(beyond, -local.min(axis=1))

    def _pull_back(self, places: Array, cells: Array) -> tuple[Array, Array]:
        """Newton's method on the cells' maps, and how far outside its cell each place is."""
        element, connectivity = geometry(self.mesh)
        nodes = self.mesh.nodes[connectivity[cells]]
        local = np.tile(self._centre, (len(cells), 1))
        step, busy = np.zeros_like(local), np.arange(len(cells))
        for _ in range(_NEWTON_STEPS):
            if len(busy) == 0:
                break
            table = element.basix_element.tabulate(1, local[busy])[..., 0]
            mapped = (table.swapaxes(0, 1) @ nodes[busy]).mT
            miss = places[busy] - mapped[..., 0]
            step[busy] = np.linalg.solve(mapped[..., 1:], miss[..., None])[..., 0]
            moved = np.clip(local[busy] + step[busy], -0.25, 1.25) - local[busy]
            local[busy] += moved
            busy = busy[np.abs(moved).max(axis=1) > 1e-11]
        return local, np.maximum(self._outside(local), np.abs(step).max(axis=1) - 1e-9)

    @cached_property
    def _search(self) -> tuple[Any, Any]:
        from ..runtime.backend import MPI, dolfinx

        domain = distribute(self.mesh, MPI.COMM_SELF)
        # Curved cells bulge a little beyond the box round their nodes.
        padding = 0.05 * np.median(np.ptp(self.mesh.nodes[self.mesh.cells], axis=1))
        return domain, dolfinx.geometry.bb_tree(domain, self.mesh.dimension, padding=padding)


def _least_of_each(groups: Array, values: Array) -> Array:
    """The index of the least value in each run of equal, rising group numbers."""
    return np.lexsort((values, groups))[np.flatnonzero(np.diff(groups, prepend=-1))]


def number_nodes(mesh: UnstructuredMesh, degree: int, boundary: Boundary) -> UnstructuredSpace:
    """Number the elements' nodes in the order in which the mesh's cells first reach them."""
    keys = node_keys(mesh, degree, geometry(mesh)[1])
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order_reached = np.argsort(np.argsort(first))  # of each distinct key
    cell_nodes = order_reached[inverse].reshape(keys.shape)
    return UnstructuredSpace(
        mesh, degree, boundary, lagrange_element(mesh, degree).points, cell_nodes
    )


def node_keys(mesh: UnstructuredMesh, degree: int, cells: Array) -> Array:
    """A key for each node of each cell, on which the cells that share the node agree.

    A node is a mean of its cell's vertices with whole-number weights. The same mean of random
    64-bit labels identifies it, whichever way round a cell lists the vertices.
    """
    lattice = lagrange_element(mesh, degree, "equispaced").points
    weights = lagrange_element(mesh, 1).tabulate(0, lattice)[0, :, :, 0] * degree**mesh.dimension
    labels = np.random.default_rng(0).integers(2**64, size=len(mesh.nodes), dtype=np.uint64)
    return labels[cells[:, : mesh.shape.vertices]] @ weights.round().astype(np.uint64).T


def lagrange_element(mesh: UnstructuredMesh, degree: int, variant: str = "gll_warped") -> Any:
    from ..runtime.backend import basix

    cell, nodes = basix.CellType[mesh.shape.name], basix.LagrangeVariant[variant]
    return basix.create_element(basix.ElementFamily.P, cell, degree, nodes)


def geometry(mesh: UnstructuredMesh) -> tuple[Any, Array]:
    """The element that maps the cells, and their nodes in its order instead of Gmsh's."""
    from ..runtime.backend import dolfinx

    domain = dolfinx.io.gmsh.ufl_mesh(mesh.element_type, mesh.dimension, np.float64)
    element = domain.ufl_coordinate_element()
    if mesh.element_type == HEXAHEDRON.element_types[2]:  # DOLFINx has no table for the cubic one
        offsets = element.basix_element.points[:, None] - cubic_hexahedron_nodes()
        order = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    else:
        cell = dolfinx.mesh.to_type(mesh.shape.name)
        order = dolfinx.io.gmsh.cell_perm_array(cell, mesh.cells.shape[1])
    return element, np.ascontiguousarray(mesh.cells[:, order], dtype=np.int64)


def distribute(mesh: UnstructuredMesh, comm: Any) -> Any:
    """The DOLFINx mesh, partitioned over a communicator's ranks."""
    from ..runtime.backend import dolfinx

    element, cells = geometry(mesh)
    given = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(
        comm, cells[given], element, np.array(mesh.nodes[given], order="C")
    )
