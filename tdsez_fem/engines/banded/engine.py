"""The tensor engine in 1D, where the one factor is the whole matrix and a step is one banded solve.

That is quicker than any exchange between ranks, so every rank does all of it.
"""

from collections.abc import Sequence, Sized
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...arrays import Array
from ...linalg import slabs
from ...model.system import System
from ...operators.interface import Mat, Steps, Vec
from ...runtime.backend import MPI
from ...spaces.product import ProductSpace
from ..assembled.engine import AssembledOperators

# Compiling a kernel for one degree takes seconds, once, and makes it about twice as quick.
_WORTH_UNROLLING = 5e5  # unknowns times solves


class BandedOperators(AssembledOperators):
    engine = "tensor"

    def __init__(self, system: System, space: ProductSpace) -> None:
        super().__init__(system, space, MPI.COMM_SELF)
        (self._axis,) = space.axes
        self._reach: Sized = np.empty(space.degree)

    def from_stored(self, block: Array) -> Vec:
        return self.vector((self._axis.from_stored @ slabs.whole(block))[self._axis.free])

    def to_stored(self, vector: Vec) -> Array:
        return self.all_stored(vector)[slabs.share(self._axis.size)]

    def all_stored(self, vector: Vec) -> Array:
        walls = self._axis.free.start, self._axis.size - self._axis.free.stop
        return self._axis.to_stored @ np.pad(vector.array_r, walls)

    def apply(self, matrix: Mat, vectors: Array) -> Array:
        if len(vectors) == 1 and self.size < 5000:
            return super().apply(matrix, vectors)
        from . import kernels

        if (parts := matrix.getAttr("diagonals")) is None:
            matrix.setAttr("diagonals", parts := self._real_parts(matrix))
        flat = np.ascontiguousarray(vectors, complex).view(float)
        result = None
        for factor, sign, diagonals in parts:
            image = kernels.multiply(diagonals, sign, flat).view(complex)
            image = image if factor == 1 else np.multiply(image, factor, out=image)
            result = image if result is None else result + image
        return np.zeros(vectors.shape, complex) if result is None else result

    def solve_overlap(self, vectors: Array) -> Array:
        if len(vectors) == 1 and self.size < 5000:
            return super().solve_overlap(vectors)
        from . import kernels

        return kernels.solve_factored(self._overlap_factors, vectors, self._reach)

    def direct_steps(self, absorber: Mat | None, poles: Sequence[complex], solves: int) -> Steps:
        from . import kernels

        bands = np.zeros((self.size + 2 * self.space.degree, 4, self.space.degree + 1))
        for k, matrix in enumerate((self.overlap, self.hamiltonian, self.dipoles[0])):
            bands[:, k] = self._padded(self._diagonals(matrix).real)
        if absorber:
            bands[:, 3] = self._padded(-self._diagonals(absorber).imag)
        if self.size * solves > _WORTH_UNROLLING:
            self._reach = (0,) * self.space.degree
        roots = np.array(poles, complex)
        return lambda c, steps, fields: kernels.march(
            bands, c, steps, np.ascontiguousarray(fields[..., 0]), roots, self._reach
        )

    @cached_property
    def _overlap_factors(self) -> Array:
        root = linalg.cholesky_banded(self._diagonals(self.overlap).real, lower=True)
        return self._padded(np.vstack([root[0] ** -2, root[1:] / root[0]]))

    def _diagonals(self, matrix: Mat, side: int = -1) -> Array:
        """The main diagonal and those to one side, each filled up with zeros at its end."""
        A = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(self.size, self.size))
        result = np.zeros((self.space.degree + 1, self.size), complex)
        for d, row in enumerate(result[: self.size]):
            row[: self.size - d] = A.diagonal(side * d)
        return result

    def _padded(self, diagonals: Array) -> Array:
        p = self.space.degree
        result = np.zeros((self.size + 2 * p, p + 1))
        for d, diagonal in enumerate(diagonals):
            result[p + d : p + d + self.size, d] = diagonal
        return result

    def _real_parts(self, matrix: Mat) -> list[tuple[complex, float, Array]]:
        """The matrix as a sum of real symmetric and antisymmetric ones, each with its factor."""
        lower, upper = self._diagonals(matrix), self._diagonals(matrix, 1)
        scale, parts = np.abs(lower) + np.abs(upper), []
        for sign in (1.0, -1.0):
            half = (lower + sign * upper) / 2
            for factor, values in ((1 + 0j, half.real), (1j, half.imag)):
                if np.any(np.abs(values) > 1e-13 * scale.max(axis=0)):
                    parts.append((factor, sign, np.repeat(values, 2, axis=1)))
        return parts
