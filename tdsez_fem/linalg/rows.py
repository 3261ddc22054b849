"""Sums and inner products of vectors that are the rows of arrays, in pieces that stay in cache."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Array
from ..runtime import threads

type Sum = Sequence[tuple[complex, Array]]
"""Coefficients with their arrays, all of one shape."""

_PIECE = 65_536


def combine(terms: Iterable[tuple[complex, Array]]) -> Array:
    """Σ a x, as a new complex array. An array that comes twice is read once."""
    merged: dict[int, tuple[complex, Array]] = {}
    for a, x in terms:
        merged[id(x)] = complex(a) + merged.get(id(x), (0, x))[0], x
    (first, start), *others = merged.values()
    result = np.empty(start.shape, complex)
    flat, start = result.reshape(-1), start.reshape(-1)
    others = [(a, x.reshape(-1)) for a, x in others if a]

    def task(part: slice) -> None:
        for begin in range(part.start, part.stop, _PIECE):
            piece = slice(begin, min(begin + _PIECE, part.stop))
            total = np.multiply(start[piece], first, out=flat[piece], dtype=complex)
            for a, x in others:
                total += x[piece] if a == 1 else np.multiply(x[piece], a, dtype=complex)

    threads.in_parts(task, flat.size, flat.size)
    return result


def inner(left: Array, right: Array) -> Array:
    """This rank's part of ⟨left|right⟩, row by row."""
    if (length := right.shape[-1]) < _PIECE:
        return np.vecdot(left, right)
    pairs = list(zip(*np.broadcast_arrays(*np.atleast_2d(left, right)), strict=True))
    # Unlike `vecdot`, `vdot` lets other threads run.
    parts = threads.in_parts(lambda p: [np.vdot(a[p], b[p]) for a, b in pairs], length, length)
    return np.sum(parts, axis=0)


def overlaps(left: Array, right: Array) -> Array:
    """This rank's part of ⟨m|n⟩ for every row m of one array and n of another, complex one."""

    def task(part: slice) -> Array:
        columns = np.ascontiguousarray(right[:, part].T)
        if np.iscomplexobj(left):
            return np.conj(left[:, part] @ columns.conj())
        return (left[:, part] @ columns.view(float)).view(complex)

    return sum(threads.in_parts(task, right.shape[1], left.size), np.zeros(()))
