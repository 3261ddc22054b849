"""Products and band solves along one index of an array, shared among this rank's threads."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg.simd import LANES
from ...runtime import threads
from . import kernels


class CompressedRows:
    """A square sparse matrix in the types that the kernels are compiled for."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.starts, self.columns = matrix.indptr.astype(np.uintp), matrix.indices.astype(np.intp)
        self.values = np.ascontiguousarray(matrix.data)

    def multiply(self, block: Array, axis: int, scales: Array, result: Array, add: bool) -> None:
        """Along an index. `scales` has a complex number for each line, and repeats if it is short."""
        arguments = self.starts, self.columns, self.values, scales, block.reshape(-1)
        after, flat = math.prod(block.shape[axis + 1 :]), result.reshape(-1)
        over_tiles(block, axis, lambda some: kernels.multiply(*arguments, after, flat, add, some))


class Envelope:
    """The least pattern without gaps in its rows that holds some symmetric ones, and their LU."""

    def __init__(self, size: int, matrices: Iterable[sparse.csr_array]) -> None:
        first = np.arange(size)
        for matrix in map(sparse.coo_array, matrices):
            np.minimum.at(
                first, np.maximum(matrix.row, matrix.col), np.minimum(matrix.row, matrix.col)
            )
        self._first = np.minimum.accumulate(first[::-1])[::-1].copy()
        ends = np.searchsorted(self._first, np.arange(size), side="right")
        self._starts = np.append(0, np.cumsum(ends - self._first))
        self.count = int(self._starts[-1])
        self.diagonal = self._starts[:-1] + np.arange(size) - self._first
        """The places of the diagonal's entries."""

    def entries(self, matrix: sparse.csr_array) -> Array:
        """Those of a matrix within the pattern, with its zeros."""
        given, result = matrix.tocoo(), np.zeros(self.count, matrix.dtype)
        result[self._starts[given.row] + given.col - self._first[given.row]] = given.data
        return result

    def factorise(self, entries: Array) -> Array:
        """For matrices indexed [matrix, entry, line], where one line may stand for all."""
        factors = np.array(entries, complex, order="C")
        for matrix in factors:
            kernels.factorise(self._starts, self._first, matrix)
        matrices, count, lines = factors.shape
        if lines == 1:
            return factors.reshape(1, matrices, count)
        padded = np.pad(factors, [(0, 0), (0, 0), (0, -lines % LANES)], mode="edge")
        return np.ascontiguousarray(
            padded.reshape(matrices, count, -1, LANES).transpose(2, 0, 1, 3)
        )

    def solve(self, factors: Array, block: Array, axis: int, *, cayley: bool = False) -> None:
        """In place along an index: c ← A⁻¹c, or c ← 2A⁻¹c − c, for each matrix A in turn."""
        arguments = self._starts, self._first, factors, block.reshape(-1)
        after = math.prod(block.shape[axis + 1 :])
        over_tiles(block, axis, lambda some: kernels.solve(*arguments, after, cayley, some))

    def negative_pivots(self, entries: Array) -> int:
        """For one Hermitian matrix: by Sylvester's law, the number of its negative eigenvalues."""
        factors = self.factorise(entries.reshape(1, -1, 1))
        return int(np.sum(factors[0, 0, self.diagonal].real < 0))


def over_tiles(block: Array, axis: int, kernel: Callable[[tuple[int, int]], None]) -> None:
    """Run a kernel on ranges that cover the tiles of the lines along an index."""
    tiles = -(-(block.size // block.shape[axis]) // LANES)
    threads.in_parts(lambda part: kernel((part.start, part.stop)), tiles, block.size)
