"""`Samples` on an unstructured mesh, taken on the facets of its cells.

An exact state's flux σ = (∂ψ/∂n)/2m is the same on both sides of a facet. A computed state's
jumps, and its level is too high by about Σ ∫ |[σ]|²/(s₁ + s₂) over the facets. The stiffness of a
side is s = √((c/h)² + κ²)/2m, for a cell of height h in which ψ has a decay constant κ.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..linalg import slabs
from ..model.boundary import fixed_facets, outer_surface
from ..model.coefficient import Points
from ..model.system import System
from ..model.walls import DIRICHLET, NEUMANN
from ..runtime.backend import basix
from ..spaces.unstructured import UnstructuredSpace, geometry
from .sampling import CellErrors, WallSample

_STIFFNESS = 8.0  # the c above, fitted to true errors at degrees 1 to 5, in 2D and 3D
_TOWARDS_VERTEX = 0.6  # a facet has a point this far from its centre towards each vertex
_INSET = 1e-3  # of the way to a cell's centre: where its coefficients are sampled
_IN_TRIANGLE = 0.3  # in place of 1/p² at a cusp: hydrogen's errors hardly fall from degree 2 to 6


class _Sides(NamedTuple):
    """The points on all the sides of all the cells, indexed [cell, point, ...]."""

    places: Array
    normals: Array
    """The outward unit normal, as the weights of the reference derivatives in ∂/∂n."""
    areas: Array
    heights: Array
    """Of the cell, above that side."""
    keys: Array
    """The facet's sorted vertices, then the point's own: the same from both its cells."""


class _ElementErrors(CellErrors):
    """Each cell is one of the mesh's, with a row of coordinates for its centre."""

    grading_advice = "by a Gmsh mesh with a point there, whose size grades the cells towards it"

    @property
    def refining_advice(self) -> str:
        return "as by cell= or Gmsh's mesh size"

    def describe(self, cell: int) -> str:
        return self.system.V.place(self.centres[cell].round(2) + 0.0)  # the sum turns −0 into 0

    def distance(self, cell: int, place: Array) -> float:
        return float(np.linalg.norm(place - self.centres[cell]))

    def at_cusp(self, place: Array) -> tuple[Array, float]:
        return np.linalg.norm(self.centres - place, axis=1).argmin(keepdims=True), _IN_TRIANGLE


class UnstructuredSamples:
    """`blocks` are this rank's share of each state's coefficients."""

    shape_error = 1e-4  # the cells' sides follow a curve only so well

    def __init__(self, system: System, space: UnstructuredSpace, blocks: Sequence[Array]) -> None:
        self._system, self._space, self._mesh, self._blocks = system, space, space.mesh, blocks
        self._kind = basix.CellType[self._mesh.shape.name]
        self._map, self._connectivity = geometry(self._mesh)
        corners = basix.geometry(self._kind)
        self._facets = np.array(basix.topology(self._kind)[-2])  # [facet, vertex]
        middles = corners[self._facets].mean(axis=1, keepdims=True)
        local = middles + _TOWARDS_VERTEX * (corners[self._facets] - middles)
        self._local = local.reshape(-1, self._mesh.dimension)

        centres, jacobians = self._mapped(corners.mean(axis=0, keepdims=True))
        self._centres, self._volumes = centres[:, 0], np.abs(np.linalg.det(jacobians[:, 0]))
        self._sides = self._find_sides()
        inside = self._sides.places + _INSET * (centres - self._sides.places)
        cells = np.repeat(np.arange(len(inside)), len(self._local))
        self._points = Points(list(inside.reshape(-1, self._mesh.dimension).T), cells)

        # Sorted by their keys, the two copies of an inner point lie next to each other.
        order = np.argsort(_hashed(self._sides.keys).ravel())
        twin = np.diff(_hashed(self._sides.keys).ravel()[order]) == 0
        self._pairs = np.array([order[:-1][twin], order[1:][twin]])

    def cell_errors(self, energies: Array) -> list[CellErrors]:
        system, pairs, points = self._system, self._pairs, self._points
        mu = np.broadcast_to(0.5 / system.m.unchecked(points), points.shape)[pairs]
        owners = np.asarray(points.cells)[pairs]
        V = np.broadcast_to(system.V.unchecked(self.interior()[0]), len(self._centres))[owners]
        wavenumbers = _STIFFNESS / self._sides.heights.ravel()[pairs]
        areas = self._sides.areas.ravel()[pairs[0]]

        errors = []
        for energy, block in zip(energies, self._blocks, strict=True):
            jumps = np.sum(mu * self._on_sides(block, slope=True)[pairs], axis=0)
            stiffness = mu * np.sqrt(wavenumbers**2 + np.fmax(V - energy, 0) / mu)
            halves = 0.5 * areas * np.abs(jumps) ** 2 / stiffness.sum(axis=0)
            errors.append(np.bincount(owners.ravel(), np.tile(halves, 2), len(self._centres)))
        return [_ElementErrors(system, np.array(errors), self._mesh.cell_widths(), self._centres)]

    def walls(self) -> Iterator[WallSample]:
        boundary = self._system.boundary
        surface = outer_surface(self._mesh, boundary)
        wall = DIRICHLET if len(fixed_facets(self._mesh, boundary)) else NEUMANN
        facets = _hashed(self._sides.keys[..., :-1])
        chosen = np.flatnonzero(np.isin(facets, _hashed(surface.facets)))
        values = [self._on_sides(block, slope=wall.fixes_value)[chosen] for block in self._blocks]
        places = [x[chosen] for x in self._points.coordinates]
        points = Points(places, np.asarray(self._points.cells)[chosen])
        squares = self._sides.areas.ravel()[chosen] * np.abs(values) ** 2
        yield WallSample(surface, wall, points, squares)

    def interior(self) -> tuple[Points, Array]:
        return Points(list(self._centres.T), np.arange(len(self._centres))), self._volumes

    def _on_sides(self, block: Array, *, slope: bool) -> Array:
        """∂ψ/∂n, or ψ, at all the points, as a flat array."""
        basis = self._space.tabulate(self._local, derivatives=1)
        coefficients = slabs.whole(block)[self._space.cell_nodes]
        if not slope:
            return (coefficients @ basis[0].T).ravel()
        return np.einsum("icp,cpi->cp", coefficients @ basis[1:].mT, self._sides.normals).ravel()

    def _find_sides(self) -> _Sides:
        dimension, count = self._mesh.dimension, self._facets.shape[1]
        corners = basix.geometry(self._kind)[self._facets]
        edges = corners[:, 1:dimension] - corners[:, :1]
        areas = np.sqrt(np.linalg.det(edges @ edges.mT)) / (2 if count == 3 else 1)
        normals = basix.cell.facet_outward_normals(self._kind)

        # Nanson's formula: n dS = det J J⁻ᵀ N dS₀.
        places, jacobians = self._mapped(self._local)
        inverses = np.linalg.inv(jacobians)  # [cell, point, coordinate, reference coordinate]
        vectors = np.einsum("cpij,pj->cpi", inverses, np.repeat(normals, count, axis=0))
        stretch = np.linalg.norm(vectors, axis=2)
        vertices = self._connectivity[:, self._facets]  # [cell, facet, vertex]
        facets = np.repeat(np.sort(vertices, axis=2), count, axis=1)
        return _Sides(
            places=places,
            normals=np.einsum("cpi,cpij->cpj", vectors / stretch[..., None], inverses),
            areas=np.repeat(areas / count, count) * np.abs(np.linalg.det(jacobians)) * stretch,
            heights=1 / stretch,
            keys=np.dstack([facets, vertices.reshape(len(vertices), -1)]),
        )

    def _mapped(self, local: Array) -> tuple[Array, Array]:
        """Some reference points in every cell, and Jᵀ there, indexed [cell, point, ...]."""
        table = self._map.basix_element.tabulate(1, local)[..., 0]  # [derivative, point, node]
        mapped = np.tensordot(self._mesh.nodes[self._connectivity], table, (1, 2))
        mapped = mapped.transpose(0, 3, 2, 1)
        return mapped[:, :, 0], mapped[:, :, 1:]


def _hashed(rows: Array) -> Array:
    """One 64-bit number for each row of vertex numbers."""
    factors = np.random.default_rng(0).integers(2**64, size=rows.shape[-1], dtype=np.uint64)
    return rows.astype(np.uint64) @ factors
