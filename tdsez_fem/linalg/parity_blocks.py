"""Matrices that keep even and odd functions apart, and so take half the work to apply."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class ParityBlocks:
    """A matrix of two blocks: [[a, 0], [0, b]], or if crossed, [[0, a], [b, 0]]."""

    a: Array
    b: Array
    crossed: bool = False

    @staticmethod
    def cut(matrix: Array, row: int, column: int, *, crossed: bool = False) -> "ParityBlocks":
        """Cut a matrix in four before a row and a column, and keep two of the quarters."""
        first, second = _columns(column, crossed)
        return ParityBlocks(matrix[:row, first].copy(), matrix[row:, second].copy(), crossed)

    @property
    def shape(self) -> tuple[int, int]:
        return self.a.shape[0] + self.b.shape[0], self.a.shape[1] + self.b.shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.a.dtype

    def __mul__(self, factor: float) -> "ParityBlocks":
        return ParityBlocks(factor * self.a, factor * self.b, self.crossed)


type AxisMatrix = Array | ParityBlocks


def blocks(matrix: AxisMatrix) -> list[tuple[slice, slice, Array]]:
    """The rows, the columns and the entries of each block that is not zero."""
    if not isinstance(matrix, ParityBlocks):
        return [(slice(None), slice(None), matrix)]
    row, column = len(matrix.a), (matrix.b if matrix.crossed else matrix.a).shape[1]
    first, second = _columns(column, matrix.crossed)
    return [(slice(row), first, matrix.a), (slice(row, None), second, matrix.b)]


def _columns(column: int, crossed: bool) -> tuple[slice, slice]:
    """Those of the upper block, and those of the lower."""
    left, right = slice(column), slice(column, None)
    return (right, left) if crossed else (left, right)


def dense(matrix: AxisMatrix) -> Array:
    result = np.zeros(matrix.shape, matrix.dtype)
    for rows, columns, entries in blocks(matrix):
        result[rows, columns] = entries
    return result


def add(first: AxisMatrix, second: AxisMatrix) -> AxisMatrix:
    if (
        isinstance(first, ParityBlocks)
        and isinstance(second, ParityBlocks)
        and first.crossed == second.crossed
    ):
        return ParityBlocks(first.a + second.a, first.b + second.b, first.crossed)
    return dense(first) + dense(second)


def single(matrix: AxisMatrix) -> AxisMatrix:
    """In single precision, without the entries that would make products underflow and crawl."""
    if isinstance(matrix, ParityBlocks):
        return ParityBlocks(dense(single(matrix.a)), dense(single(matrix.b)), matrix.crossed)
    result = matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32, order="C")
    parts = result.view(np.float32)
    parts[np.abs(parts) < 1e-16 * np.abs(parts).max(initial=0)] = 0
    return result


def is_even(values: Array, axis: int = 0) -> bool:
    """Whether reversing an index changes the values by no more than rounding."""
    mirrored = np.flip(values, axis)
    return np.array_equal(values, mirrored) or bool(
        np.all(np.abs(values - mirrored) <= 1e-14 * np.abs(values))
    )
