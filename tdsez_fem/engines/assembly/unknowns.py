"""Which combinations of DOLFINx's Lagrange functions are the unknowns.

Those on a Dirichlet wall are removed. Pinning them instead would add a false level at 1.
"""

from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ... import splines
from ...arrays import Array
from ...linalg.layout import Mat, Vec
from ...runtime.backend import PETSc, dolfinx
from ...spaces.product import ProductSpace
from ...spaces.unstructured import UnstructuredSpace, geometry, node_keys
from ...spaces.wavefunction import Space
from .assembler import Assembler


class Unknowns:
    """Takes DOLFINx's matrices and vectors to the unknowns, by a selection or by PᵀAP.

    Attributes:
        index: The place of each of this rank's unknowns among the space's coefficients.
    """

    def __init__(self, space: Space, assembler: Assembler) -> None:
        self._assembler, comm = assembler, assembler.domain.comm
        self._template: Mat | None = None
        self._extraction: Mat | None = None
        if isinstance(space, UnstructuredSpace):
            index, free = _unstructured_nodes(space, assembler)
        else:
            lattice = _lattice(space, assembler)
            if space.basis == "bspline":
                self._extraction, self.index = _extraction(space, lattice, comm)
                return
            index = np.ravel_multi_index(lattice, space.shape)
            inside = [
                (i >= a.free.start) & (i < a.free.stop)
                for a, i in zip(space.axes, lattice, strict=True)
            ]
            free = np.all(inside, axis=0)
        self._kept = np.flatnonzero(free)
        if comm.size == 1 and space.mesh.dimension == 1:  # from left to right, for narrow bands
            self._kept = self._kept[np.argsort(index[self._kept])]
        self.index = index[self._kept]

    def matrix(self, lagrange: Any) -> Mat:
        """The PETSc matrix for one of the assembler's. All share the memory of their pattern."""
        comm = self._assembler.domain.comm
        if self._template is None:
            self._entries, *self._pattern = self._choose_entries(lagrange)
        csr = *self._pattern, lagrange.data[self._entries].astype(complex)
        if self._template is None:
            sizes = (len(self._pattern[0]) - 1, PETSc.DECIDE)
            result = self._template = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)
        else:
            result = self._template.duplicate(PETSc.Mat.DuplicateOption.SHARE_NONZERO_PATTERN)
            result.setValuesCSR(*csr)
            result.assemble()
        return result.ptap(self._extraction) if self._extraction else result

    def _choose_entries(self, lagrange: Any) -> tuple[Array, Array, Array]:
        """The entries between the kept functions, with their rows' starts and their new columns."""
        comm, (owned, known) = self._assembler.domain.comm, lagrange.shape
        kept = np.arange(owned) if self._extraction else self._kept
        numbers = dolfinx.la.vector(self._assembler.columns, dtype=np.float64)
        numbers.array[:] = -1
        numbers.array[kept] = (comm.exscan(len(kept)) or 0) + np.arange(len(kept))
        numbers.scatter_forward()
        places = np.arange(lagrange.nnz, dtype=PETSc.IntType), lagrange.indices, lagrange.indptr
        rows = sparse.csr_array(places, shape=(owned, known))[kept]
        columns = numbers.array.astype(PETSc.IntType)[rows.indices]
        starts = np.append(0, np.cumsum(free := columns >= 0))[rows.indptr]
        shape = len(kept), max(comm.allreduce(len(kept)), 1)
        rows = sparse.csr_array((rows.data[free], columns[free], starts), shape=shape)
        rows.sort_indices()
        return rows.data, rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType)

    def extend(self, vector: Vec) -> Array:
        """This rank's Lagrange coefficients, for a vector of the unknowns."""
        if self._extraction:
            return (self._extraction @ vector).array_r.copy()
        result = np.zeros(self._assembler.space.dofmap.index_map.size_local, complex)
        result[self._kept] = vector.array_r
        return result

    def restrict(self, lagrange: Vec, result: Vec) -> Vec:
        if self._extraction:
            self._extraction.multTranspose(lagrange, result)
        else:
            result.array_w[:] = lagrange.array_r[self._kept]
        return result


def _lattice(space: ProductSpace, assembler: Assembler) -> list[Array]:
    """For each axis, which of its nodes each of this rank's Lagrange functions sits on."""
    owned = assembler.space.dofmap.index_map.size_local
    places, result = assembler.space.tabulate_dof_coordinates()[:owned], []
    for d, axis in enumerate(space.axes):
        nodes = splines.nodes(axis.breakpoints, axis.degree)
        result.append(np.searchsorted((nodes[1:] + nodes[:-1]) / 2, places[:, d]))
    return result


def _extraction(space: ProductSpace, lattice: list[Array], comm: Any) -> tuple[Mat, Array]:
    """This rank's rows of the Kronecker product of the axes' extraction matrices."""

    def row_by_row(a: Any, b: Any) -> Any:
        a, b = a.tocoo(), b.tocsr()
        pairs = b[a.row].tocoo()
        place = (a.row[pairs.row], a.col[pairs.row].astype(np.int64) * b.shape[1] + pairs.col)
        shape = (a.shape[0], a.shape[1] * b.shape[1])
        return sparse.csr_array((a.data[pairs.row] * pairs.data, place), shape=shape)

    factors = [
        axis.extraction[:, axis.free][i] for axis, i in zip(space.axes, lattice, strict=True)
    ]
    rows = reduce(row_by_row, factors)
    free = np.arange(np.prod(space.shape)).reshape(space.shape)[tuple(a.free for a in space.axes)]
    mine = np.array_split(free.ravel(), comm.size)[comm.rank]
    pattern = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType)
    sizes = (rows.shape[0], PETSc.DECIDE), (len(mine), free.size)
    return PETSc.Mat().createAIJ(sizes, csr=(*pattern, rows.data.astype(complex)), comm=comm), mine


def _unstructured_nodes(space: UnstructuredSpace, assembler: Assembler) -> tuple[Array, Array]:
    """The number of each of this rank's Lagrange functions, and whether it is off the walls."""
    mesh, domain, dofmap = space.mesh, assembler.domain, assembler.space.dofmap
    original = np.asarray(domain.geometry.input_global_indices)
    known, first = np.unique(node_keys(mesh, space.degree, geometry(mesh)[1]), return_index=True)
    keys = node_keys(mesh, space.degree, original[domain.geometry.dofmaps[0]])
    index = np.zeros(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dtype=int)
    index[dofmap.list] = space.cell_nodes.ravel()[first[np.searchsorted(known, keys)]]

    free = np.ones(len(index), dtype=bool)
    if space.neumann_faces is not None:
        walls = set(map(tuple, mesh.outer_facets(without=tuple(space.neumann_faces))))
        side = mesh.dimension - 1
        domain.topology.create_connectivity(side, mesh.dimension)
        outer = dolfinx.mesh.exterior_facet_indices(domain.topology)
        if mesh.cells.shape[1] > mesh.shape.vertices:
            domain.topology.create_entity_permutations()
        nodes = dolfinx.mesh.entities_to_geometry(domain, side, outer)
        vertices = np.sort(original[nodes[:, : len(mesh.shape.facets[0])]], axis=1)
        hard = outer[np.array([tuple(row) in walls for row in vertices], dtype=bool)]
        free[dolfinx.fem.locate_dofs_topological(assembler.space, side, hard)] = False
    return index[: dofmap.index_map.size_local], free[: dofmap.index_map.size_local]
