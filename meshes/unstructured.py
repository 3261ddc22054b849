"""Any Gmsh mesh of one kind of cell, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use, which spares Gmsh's process the time

from tdsez_fem.arrays import Array

from .elements import SHAPES, Shape
from .frame import Frame
from .product import ProductMesh


@dataclass(frozen=True, eq=False, repr=False)
class UnstructuredMesh(Frame):
    """Nodes and cells, with Gmsh's physical groups. Made by `read`."""

    nodes: Array
    """A row of coordinates for each node."""
    cells: Array
    """A row of node numbers for each cell, from 0 and in Gmsh's order."""
    element_type: int
    """Gmsh's number for the kind of cell."""
    regions: Mapping[str, Array]
    """The numbers of the cells in each physical group of cells."""
    boundaries: Mapping[str, Array]
    """A row of vertex numbers for each facet in each physical group of facets."""

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def bounds(self) -> Array:
        """A row of (lowest, highest) for each axis."""
        return np.column_stack([self.nodes.min(axis=0), self.nodes.max(axis=0)])

    @property
    def faces(self) -> tuple[str, ...]:
        """The names of the boundaries."""
        return tuple(self.boundaries)

    @property
    def shape(self) -> Shape:
        return next(shape for shape in SHAPES if self.element_type in shape.element_types)

    @property
    def cell_vertices(self) -> Array:
        """`cells` without the nodes that only curve their sides: (cells, vertices)."""
        return self.cells[:, : self.shape.vertices]

    def cell_widths(self) -> Array:
        """The greatest extent of each cell's vertices along an axis."""
        return np.ptp(self.nodes[self.cell_vertices], axis=1).max(axis=1)

    def outer_facets(self, *, without: tuple[str, ...] = ()) -> Array:
        """The sorted vertices of each facet that only one cell has, less the named boundaries'."""
        sides = np.array(self.shape.facets)
        facets = self.cells[:, sides].reshape(-1, sides.shape[1])
        # A facet that is listed a second time no longer counts as outer.
        facets = np.concatenate([facets, *(np.tile(self.boundaries[n], (2, 1)) for n in without)])
        facets, counts = np.unique(np.sort(facets, axis=1), axis=0, return_counts=True)
        return facets[counts == 1]

    def __repr__(self) -> str:
        regions = f" in {', '.join(self.regions)}" if self.regions else ""
        return f"{len(self.cells)} {self.shape.name} cells{regions}"


def components(elements: Array, nodes: int) -> Array:
    """A label for each node, shared by those that a chain of the elements joins."""
    links = np.repeat(elements[:, 0], elements.shape[1]), elements.ravel()
    graph = scipy.sparse.coo_array((np.ones(elements.size), links), shape=(nodes, nodes))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


type Mesh = ProductMesh | UnstructuredMesh
