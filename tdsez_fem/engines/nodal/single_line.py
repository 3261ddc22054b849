"""Many split steps in one compiled loop, for a state that is a single line.

Such a step is too little work for the calls of `splitting`, and has no other lines to fill a tile.
The factors are those of `kernels.factorise`.
"""

import math

import numpy as np

from ...arrays import Array
from ...runtime.jit import compiled
from .kernels import NOTHING


@compiled
def split_steps(
    envelope: tuple[Array, Array, Array],
    lower: Array,
    upper: Array,
    diagonals: Array,
    impulses: Array,
    phase: complex,
    first_vector: Array,
) -> Array:
    """The vector after each step: a kick, a Cayley factor for each pole, a phase, and a kick.

    Args:
        lower, upper: Indexed [pole, entry].
        diagonals: Those of the H_k, as [k, node].
        impulses: ∫ f_k dt, as [step, half, k].
    """
    c, x = first_vector.copy(), np.empty_like(first_vector)
    result = np.empty((len(impulses), len(c)), np.complex128)
    for step in range(len(impulses)):
        _kick(diagonals, impulses[step, 0], c)
        for pole in range(len(lower)):
            _solve(*envelope, lower[pole], upper[pole], c, x)
            for i in range(len(c)):
                c[i] = x[i] + x[i] - c[i]
        c *= phase
        _kick(diagonals, impulses[step, 1], c)
        result[step] = c
    return result


@compiled
def _kick(diagonals: Array, impulses: Array, c: Array) -> None:
    for i in range(len(c)):
        angle = 0.0
        for k in range(len(impulses)):
            angle += impulses[k] * diagonals[k, i]
        c[i] *= complex(math.cos(angle), -math.sin(angle))


@compiled
def _solve(
    offsets: Array, first: Array, last: Array, L: Array, U: Array, b: Array, x: Array
) -> None:
    """L D U x = b. The indices are unsigned, so that none is tested for its sign."""
    for i in range(len(b)):
        total = b[i] + NOTHING
        for j in range(first[i], i):
            total -= L[np.uintp(offsets[i] + j)] * x[np.uintp(j)]
        x[i] = total
    for i in range(len(b) - 1, -1, -1):
        total = L[np.uintp(offsets[i] + i)] * x[i]
        for j in range(last[i], i, -1):
            total -= U[np.uintp(offsets[np.uintp(j)] + i)] * x[np.uintp(j)]
        x[i] = total
