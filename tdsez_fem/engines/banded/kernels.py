"""Products and solves with symmetric band matrices, which LAPACK would pivot and treat as general.

A matrix of half-width p is an array whose entry [p + i, d] is A(i, i − d), with p rows of zeros at
each end, so that no loop has a special first or last row. `reach` is any sequence of length p: as
a tuple, it makes Numba compile for that p and unroll.
"""

from collections.abc import Sized

import numpy as np

from ...arrays import Array
from ...runtime.jit import compiled

# Far from a bound state the solution decays for ever, into numbers on which processors crawl.
_NOTHING = 1e-140
ALL_ABSORBED = 1e-200
"""The norm below which a state is no longer stepped."""
_PIECE = 1024  # numbers of a product at a time, so that they stay in cache for all the diagonals


@compiled
def multiply(diagonals: Array, sign: float, vectors: Array) -> Array:
    """A c for each row c. Here A is real, with A(i + d, i) = sign A(i, i + d) = diagonals[d, i].

    Each entry is held twice, for the real and the imaginary part, which vectorises the loops.
    """
    result = np.empty_like(vectors)
    size = vectors.shape[1]
    for row in range(len(vectors)):
        for start in range(0, size, _PIECE):
            stop = min(start + _PIECE, size)
            _add(result[row, start:stop], 0.0, diagonals[0, start:], vectors[row, start:], 1.0)
            for d in range(1, len(diagonals)):
                first, last = max(start, 2 * d), max(min(stop, size - 2 * d), start)
                below, x = diagonals[d, first - 2 * d :], vectors[row, first - 2 * d :]
                _add(result[row, first:stop], 1.0, below, x, 1.0)
                x = vectors[row, start + 2 * d :]
                _add(result[row, start:last], 1.0, diagonals[d, start:], x, sign)
    return result


@compiled
def _add(y: Array, keep: float, a: Array, x: Array, sign: float) -> None:
    """y = keep y + sign a x, entry by entry, where `keep` is 0 or 1."""
    for i in range(len(y)):
        y[i] = (y[i] if keep else 0.0) + sign * a[i] * x[i]


@compiled
def solve_factored(factors: Array, vectors: Array, reach: Sized) -> Array:
    """A⁻¹ b for each row b, given L below the diagonal and 1/D on it, for a real A = L D Lᵀ."""
    p, result = len(reach), np.empty_like(vectors)
    y = np.zeros(len(factors), np.complex128)
    for row in range(len(vectors)):
        for i in range(p, len(y) - p):
            total = vectors[row, i - p]
            for d in range(p, 0, -1):
                total -= scale(factors[i, d], y[i - d])
            y[i] = flush(total)
        for i in range(len(y) - p - 1, p - 1, -1):
            total = scale(factors[i, 0], y[i])
            for d in range(p, 0, -1):
                total -= scale(factors[i + d, d], y[i + d])
            y[i] = result[row, i - p] = flush(total)
    return result


@compiled
def scale(a: float, z: complex) -> complex:
    """a z, in two multiplications where a complex product takes four."""
    return complex(a * z.real, a * z.imag)


@compiled
def flush(z: complex) -> complex:
    """Zero in place of a number that is about to underflow."""
    return 0j if abs(z.real) + abs(z.imag) < _NOTHING else z
