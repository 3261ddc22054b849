"""Tensor-product splines. Lagrange elements are the case in which every knot allows a kink."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from .. import splines
from ..arrays import Array
from ..linalg import slabs
from ..meshes.product import ProductMesh

_POINTS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Axis:
    """The basis along one axis.

    Wavefunctions are *stored* as B-spline coefficients, walls included. The engines work with the
    *unknowns*: those off the Dirichlet walls, and for Lagrange elements the values at the nodes,
    which are far better conditioned.
    """

    knots: Array
    degree: int
    nodal: bool
    dirichlet: tuple[bool, bool]

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @cached_property
    def breakpoints(self) -> Array:
        return np.unique(self.knots)

    @property
    def free(self) -> slice:
        return slice(int(self.dirichlet[0]), self.size - int(self.dirichlet[1]))

    @cached_property
    def extraction(self) -> sparse.csr_array:
        """From the working basis, walls included, to values at the nodes."""
        if self.nodal:
            return sparse.eye_array(self.size, format="csr")
        return splines.extraction(self.knots, self.degree)

    @cached_property
    def to_stored(self) -> sparse.csr_array:
        """From the working basis, walls included, to the stored one."""
        if self.nodal:
            return splines.interpolation(len(self.breakpoints) - 1, self.degree)
        return sparse.eye_array(self.size, format="csr")

    @cached_property
    def from_stored(self) -> sparse.csr_array:
        return splines.extraction(self.knots, self.degree) if self.nodal else self.to_stored

    def design(self, x: Array) -> sparse.csr_array:
        """The stored basis at some points, a row for each; zero beyond the walls."""
        lo, hi = self.knots[[0, -1]]
        matrix = BSpline.design_matrix(np.clip(x, lo, hi), self.knots, self.degree)
        matrix.data *= np.repeat(
            np.abs(np.clip(x, lo, hi) - x) <= 1e-12 * (hi - lo), self.degree + 1
        )
        return matrix


@dataclass(frozen=True, eq=False)
class ProductSpace:
    """Coefficients form an array with an index for each axis, x first."""

    mesh: ProductMesh
    degree: int
    basis: str
    neumann_faces: frozenset[str] | None
    azimuthal: int = 0

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        nodal, axes = self.basis == "lagrange", []
        for d, (points, interfaces) in enumerate(
            zip(self.mesh.axes, self.mesh.interfaces, strict=True)
        ):
            kinks = points[1:-1] if nodal else interfaces
            counts = np.where(np.isin(points, kinks), self.degree, 1)
            counts[[0, -1]] = self.degree + 1
            low, high = (
                self.neumann_faces is not None and face not in self.neumann_faces
                for face in self.mesh.faces[2 * d : 2 * d + 2]
            )
            axes.append(Axis(np.repeat(points, counts), self.degree, nodal, (low, high)))
        return tuple(axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    def matches(self, other: object) -> bool:
        """Whether coefficients mean the same in both."""
        return self is other or (
            isinstance(other, ProductSpace)
            and (self.degree, self.shape) == (other.degree, other.shape)
            and (self.mesh.coordinates, self.azimuthal) == (other.mesh.coordinates, other.azimuthal)
            and all(
                np.array_equal(a.knots, b.knots) and a.dirichlet == b.dirichlet
                for a, b in zip(self.axes, other.axes, strict=True)
            )
        )

    def evaluate(self, block: Array, first: int, coordinates: Sequence[Array]) -> Array:
        """The part of a function that comes from a slab of coefficients starting at `first`."""
        shape = np.broadcast_shapes(*(c.shape for c in coordinates))
        if len(block) == 0 or 0 in shape:
            return np.zeros(shape, complex)
        if len(shape) == len(self.axes) and all(
            c.ndim == len(shape) and c.size == c.shape[d] for d, c in enumerate(coordinates)
        ):
            return self._on_grid(block, first, coordinates)
        flat = np.reshape(np.broadcast_arrays(*coordinates), (len(self.axes), -1))
        chunks = np.array_split(flat, 1 + flat.shape[1] // _POINTS_AT_ONCE, axis=1)
        return np.concatenate([self._scattered(block, first, c) for c in chunks]).reshape(shape)

    def _on_grid(self, block: Array, first: int, coordinates: Sequence[Array]) -> Array:
        designs = [axis.design(x.ravel()) for axis, x in zip(self.axes, coordinates, strict=True)]
        designs[0] = designs[0][:, first : first + len(block)]
        for d in np.argsort([design.shape[0] for design in designs]):  # a slice shrinks it first
            block = slabs.along_local(designs[d], block, int(d))
        return block

    def _scattered(self, block: Array, first: int, points: Array) -> Array:
        indices, weights = [], []
        for d, (axis, x) in enumerate(zip(self.axes, points, strict=True)):
            design = axis.design(x)
            index = design.indices.reshape(len(x), -1) - (first if d == 0 else 0)
            held = np.clip(index, 0, block.shape[d] - 1)
            weights.append(design.data.reshape(len(x), -1) * (held == index))
            indices.append(np.expand_dims(held, tuple(e + 1 for e in range(block.ndim) if e != d)))
        values = block[tuple(indices)]
        for weight in reversed(weights):
            values = np.einsum("p...i,pi->p...", values, weight)
        return values
