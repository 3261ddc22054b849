"""Arrays that the ranks share in slabs: each holds a run of the first index.

This is the slab decomposition of parallel FFTs. A matrix is applied to any other index where the
array lies. For the first index, an all-to-all exchange (a transpose) lets the ranks share the
second one instead, and another takes the result back.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..runtime import parallel, threads
from .parity_blocks import blocks

# The length of a last index from which a real product repays the copies that it needs.
_WORTH_SPLITTING = 64
_ENTRIES_AT_ONCE = 64_000  # so that those copies stay in the cache
_FEWEST_LINES = 128  # in one product, since each reads the whole matrix


def edges(length: int) -> Array:
    """Where each rank's share of an index starts, and where the last one ends."""
    return length * np.arange(parallel.size() + 1) // parallel.size()


def share(length: int) -> slice:
    """This rank's share of an index. It is empty on some ranks if there are too many."""
    bounds, rank = edges(length), parallel.rank()
    return slice(int(bounds[rank]), int(bounds[rank + 1]))


def whole(block: Array) -> Array:
    """The entire array, on every rank."""
    return block if parallel.size() == 1 else np.concatenate(parallel.collect(block))


def to_columns(block: Array, length: int) -> Array:
    """Share the second index instead of the first, whose full length is `length`.

    From the shape (my rows, all columns, ...) to (all rows, my columns, ...).
    """
    if parallel.size() == 1:
        return block
    # Each rank is sent its columns of my rows. They are strided, and so must be packed.
    parts = np.split(block, edges(block.shape[1])[1:-1], axis=1)
    sent = np.empty(block.size, block.dtype)
    for part, packed in zip(parts, _views(sent, [part.shape for part in parts]), strict=True):
        packed[...] = part
    # What arrives is whole rows of the result, in their order.
    row_shape = parts[parallel.rank()].shape[1:]
    result = np.empty((length, *row_shape), block.dtype)
    sent_counts = [part.size for part in parts]
    received_counts = math.prod(row_shape) * _share_lengths(length)
    parallel.world().Alltoallv([sent, sent_counts], [result, received_counts])
    return result


def to_rows(block: Array, length: int) -> Array:
    """Undo `to_columns`. `length` is the full length of the second index.

    From the shape (all rows, my columns, ...) to (my rows, all columns, ...).
    """
    if parallel.size() == 1:
        return block
    rows = _share_lengths(len(block))
    sent_counts = math.prod(block.shape[1:]) * rows
    # From each rank come its columns of my rows.
    my_rows = rows[parallel.rank()]
    shapes = [(my_rows, columns, *block.shape[2:]) for columns in _share_lengths(length)]
    received_counts = [math.prod(shape) for shape in shapes]
    received = np.empty(sum(received_counts), block.dtype)
    sent = np.ascontiguousarray(block)
    parallel.world().Alltoallv([sent, sent_counts], [received, received_counts])
    return np.concatenate(_views(received, shapes), axis=1)


def with_halo(block: Array, length: int, depth: int) -> Array:
    """The slab with `depth` more planes on each side: other ranks', or zeros past the ends.

    Slabs may be thinner than the halo, which then comes from more ranks than the two neighbours.
    `length` is the full length of the first index.
    """
    result = np.zeros((len(block) + 2 * depth, *block.shape[1:]), block.dtype)
    if parallel.size() == 1:
        result[depth:-depth] = block
        return result
    mine, bounds = share(length), edges(length)
    starts, stops = bounds[:-1], bounds[1:]  # of each rank's slab
    plane = math.prod(block.shape[1:])

    def overlaps(starts: Array, stops: Array, first: int, last: int) -> tuple[Array, Array]:
        """MPI's counts and displacements for some runs, in an array of the planes first:last."""
        starts, stops = np.clip(starts, first, last), np.clip(stops, first, last)
        return plane * (stops - starts), plane * (starts - first)

    # Each rank is sent what its widened slab covers of mine, and sends what mine covers of its own.
    sent = overlaps(starts - depth, stops + depth, mine.start, mine.stop)
    received = overlaps(starts, stops, mine.start - depth, mine.stop + depth)
    parallel.world().Alltoallv([np.ascontiguousarray(block), sent], [result, received])
    return result


def along(matrix: Any, block: Array, axis: int) -> Array:
    """Apply a dense or sparse matrix to one index of a shared array. All ranks must call this."""
    if axis > 0 or parallel.size() == 1:
        return along_local(matrix, block, axis)
    columns = math.prod(block.shape[1:])  # all the other indices as one, which shares out evenly
    my_columns = to_columns(block.reshape(len(block), columns), matrix.shape[1])
    my_rows = to_rows(along_local(matrix, my_columns, 0), columns)
    return my_rows.reshape(len(my_rows), *block.shape[1:])


def along_each(matrices: Any, block: Array) -> Array:
    """Apply the Kronecker product A_0 ⊗ A_1 ⊗ ... of a matrix for each index, one at a time."""
    for axis, matrix in enumerate(matrices):
        block = along(matrix, block, axis)
    return block


def along_local(matrix: Any, block: Array, axis: int) -> Array:
    """The mode product result[..., i, ...] = Σ_j matrix[i, j] block[..., j, ...].

    This rank must hold the index in full. The matrix is dense, sparse, or `ParityBlocks`.
    """
    before, after = block.shape[:axis], block.shape[axis + 1 :]
    shape = (*before, matrix.shape[0], *after)
    dtype = np.result_type(matrix.dtype, block.dtype)
    if block.size == 0:
        return np.zeros(shape, dtype)
    if sparse.issparse(matrix):
        product = matrix @ np.moveaxis(block, axis, 0).reshape(block.shape[axis], -1)
        return np.ascontiguousarray(np.moveaxis(product.reshape(-1, *before, *after), 0, axis))
    result = np.empty(shape, dtype)
    if after:
        _along_earlier_index(matrix, block, axis, result)
    else:
        _along_last_index(matrix, block, result)
    return result


def add_to(total: Array, block: Array, factor: Array | None = None) -> Array:
    """total += block, or total += factor * block entry by entry. It returns the total."""

    def task(part: slice) -> None:
        total[part] += block[part] if factor is None else factor[part] * block[part]

    threads.in_parts(task, len(total), total.size)
    return total


def _along_earlier_index(matrix: Any, block: Array, axis: int, result: Array) -> None:
    """With both arrays seen as [before, index, after]: result[n] = matrix @ block[n]."""
    before = math.prod(block.shape[:axis])
    source = np.ascontiguousarray(block).reshape(before, block.shape[axis], -1)
    target = result.reshape(before, result.shape[axis], -1)
    if _is_real_on_complex(matrix, block):  # seen as reals, the last index is twice as long
        source, target = source.view(source.real.dtype), target.view(target.real.dtype)

    def multiply(outer: slice, inner: slice) -> None:
        for rows, columns, entries in blocks(matrix):
            np.matmul(entries, source[outer, columns, inner], out=target[outer, rows, inner])

    everything = slice(None)
    if axis > 0:
        threads.in_parts(lambda part: multiply(part, everything), before, block.size)
    else:  # there is one product, whose columns the threads share
        threads.in_parts(lambda part: multiply(everything, part), source.shape[2], block.size)


def _along_last_index(matrix: Any, block: Array, result: Array) -> None:
    """With both arrays seen as [line, index]: result = block @ matrixᵀ."""
    lines, images = block.reshape(-1, block.shape[-1]), result.reshape(-1, result.shape[-1])
    by_parts = _is_real_on_complex(matrix, block) and block.shape[-1] >= _WORTH_SPLITTING
    multiply = _multiply_parts_of_lines if by_parts else _multiply_lines
    threads.in_parts(
        lambda part: multiply(matrix, lines[part], images[part]), len(lines), block.size
    )


def _is_real_on_complex(matrix: Any, block: Array) -> bool:
    """Whether the product can be done in real arithmetic, which is half the work."""
    return matrix.dtype.kind == "f" and block.dtype.kind == "c"


def _multiply_lines(matrix: Any, lines: Array, images: Array) -> None:
    for rows, columns, entries in blocks(matrix):
        np.matmul(lines[:, columns], entries.T, out=images[:, rows])


def _multiply_parts_of_lines(matrix: Any, lines: Array, images: Array) -> None:
    """`_multiply_lines` for a real matrix, on copies of the lines' real and imaginary parts."""
    count = max(_FEWEST_LINES, _ENTRIES_AT_ONCE // lines.shape[1])
    for start in range(0, len(lines), count):
        batch, target = lines[start : start + count], images[start : start + count]
        parts = np.empty((2 * len(batch), images.shape[1]), images.real.dtype)
        _multiply_lines(matrix, np.concatenate([batch.real, batch.imag]), parts)
        target.real = parts[: len(batch)]
        target.imag = parts[len(batch) :]


def _share_lengths(length: int) -> Array:
    """How much of an index each rank holds."""
    return np.diff(edges(length))


def _views(flat: Array, shapes: list[tuple[int, ...]]) -> list[Array]:
    """A buffer, seen as arrays of these shapes that follow each other."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = np.split(flat, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
