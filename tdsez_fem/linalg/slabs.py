"""Arrays that the ranks share in slabs: each holds a run of the first index."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..runtime import parallel, threads
from .parity_blocks import blocks

_WORTH_SPLITTING = 64  # the length of a last index from which that pays for two more copies


def edges(length: int) -> Array:
    """Where each rank's share of an index starts, and where the last one ends."""
    return length * np.arange(parallel.size() + 1) // parallel.size()


def share(length: int) -> slice:
    """This rank's share of an index. It is empty on some ranks if there are too many."""
    return slice(*edges(length)[parallel.rank() : parallel.rank() + 2].tolist())


def whole(block: Array) -> Array:
    """The entire array, on every rank."""
    return block if parallel.size() == 1 else np.concatenate(parallel.collect(block))


def to_columns(block: Array, length: int) -> Array:
    """Share the second index instead of the first, whose full length is `length`."""
    if parallel.size() == 1:
        return block
    parts = np.split(block, edges(block.shape[1])[1:-1], axis=1)
    result = np.empty((length, *parts[parallel.rank()].shape[1:]), block.dtype)
    send = np.empty(block.size, block.dtype)
    for part, packed in zip(parts, _split(send, [part.shape for part in parts]), strict=True):
        packed[...] = part
    row = math.prod(result.shape[1:])
    parallel.world().Alltoallv(
        [send, [p.size for p in parts]], [result, row * np.diff(edges(length))]
    )
    return result


def to_rows(block: Array, length: int) -> Array:
    """Undo `to_columns`. `length` is the full length of the second index."""
    if parallel.size() == 1:
        return block
    rows = np.diff(edges(len(block)))
    shapes = [(rows[parallel.rank()], n, *block.shape[2:]) for n in np.diff(edges(length))]
    sizes = [math.prod(shape) for shape in shapes]
    received = np.empty(sum(sizes), block.dtype)
    send = [np.ascontiguousarray(block), math.prod(block.shape[1:]) * rows]
    parallel.world().Alltoallv(send, [received, sizes])
    return np.concatenate(_split(received, shapes), axis=1)


def with_halo(block: Array, length: int, depth: int) -> Array:
    """The slab with `depth` more planes on each side: the neighbours', or zeros past the ends."""
    result = np.zeros((len(block) + 2 * depth, *block.shape[1:]), block.dtype)
    if parallel.size() == 1:
        result[depth:-depth] = block
        return result
    mine, bounds, plane = share(length), edges(length), math.prod(block.shape[1:])
    first_sent, last_sent = np.clip(
        [bounds[:-1] - depth, bounds[1:] + depth], mine.start, mine.stop
    )
    got = np.clip(bounds, mine.start - depth, mine.stop + depth) - (mine.start - depth)
    parallel.world().Alltoallv(
        [
            np.ascontiguousarray(block),
            (plane * (last_sent - first_sent), plane * (first_sent - mine.start)),
        ],
        [result, (plane * np.diff(got), plane * got[:-1])],
    )
    return result


def along(matrix: Any, block: Array, axis: int) -> Array:
    """Apply a dense or sparse matrix to one index of a shared array."""
    if axis > 0 or parallel.size() == 1:
        return along_local(matrix, block, axis)
    rest = math.prod(block.shape[1:])
    columns = to_columns(block.reshape(len(block), rest), matrix.shape[1])
    result = to_rows(along_local(matrix, columns, 0), rest)
    return result.reshape(len(result), *block.shape[1:])


def along_each(matrices: Any, block: Array) -> Array:
    """Apply the Kronecker product of a matrix for each index."""
    for axis, matrix in enumerate(matrices):
        block = along(matrix, block, axis)
    return block


def along_local(matrix: Any, block: Array, axis: int) -> Array:
    """Apply a matrix to an index that this rank holds in full."""
    before, length, after = block.shape[:axis], block.shape[axis], block.shape[axis + 1 :]
    shape, dtype = (*before, matrix.shape[0], *after), np.result_type(matrix.dtype, block.dtype)
    if block.size == 0:
        return np.zeros(shape, dtype)
    if sparse.issparse(matrix):
        product = matrix @ np.moveaxis(block, axis, 0).reshape(length, -1)
        return np.ascontiguousarray(np.moveaxis(product.reshape(-1, *before, *after), 0, axis))
    result = np.empty(shape, dtype)
    mixed = matrix.dtype.kind == "f" and block.dtype.kind == "c"  # a real product is half the work
    if not after:
        lines, images = block.reshape(-1, length), result.reshape(-1, shape[-1])
        on_lines = _split_lines if mixed and length >= _WORTH_SPLITTING else _lines
        threads.in_parts(lambda p: on_lines(matrix, lines[p], images[p]), len(lines), block.size)
        return result
    source = np.ascontiguousarray(block).reshape(math.prod(before), length, -1)
    target = result.reshape(len(source), shape[axis], -1)
    if mixed:
        source, target = source.view(source.real.dtype), target.view(target.real.dtype)

    def task(part: slice) -> None:
        outer, inner = (part, slice(None)) if before else (slice(None), part)
        for rows, columns, entries in blocks(matrix):
            np.matmul(entries, source[outer, columns, inner], out=target[outer, rows, inner])

    threads.in_parts(task, source.shape[0 if before else 2], block.size)
    return result


def add_to(total: Array, block: Array, factor: Array | None = None) -> Array:
    """Add a block to a total in place, times an array of factors if given."""

    def task(part: slice) -> None:
        total[part] += block[part] if factor is None else factor[part] * block[part]

    threads.in_parts(task, len(total), total.size)
    return total


def _lines(matrix: Any, lines: Array, images: Array) -> None:
    for rows, columns, entries in blocks(matrix):
        np.matmul(lines[:, columns], entries.T, out=images[:, rows])


def _split_lines(matrix: Any, lines: Array, images: Array) -> None:
    count = max(128, 64_000 // lines.shape[1])  # at a time, so that the copies stay in cache
    for start in range(0, len(lines), count):
        batch, target = lines[start : start + count], images[start : start + count]
        parts = np.empty((2 * len(batch), images.shape[1]), images.real.dtype)
        _lines(matrix, np.concatenate([batch.real, batch.imag]), parts)
        target.real, target.imag = parts[: len(batch)], parts[len(batch) :]


def _split(flat: Array, shapes: list[tuple[int, ...]]) -> list[Array]:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [
        part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)
    ]
