"""All the eigenpairs of a small problem H c = ε M c, however widely its levels range."""

from contextlib import suppress

import numpy as np
from scipy import linalg

from ..arrays import Array

_WIDE = 1e8  # a ratio of levels at which rounding leaves the lower one half its digits
_SPAN = 1e4  # the ratio of levels that one pass of `_by_inversion` takes


def eigenpairs(H: Array, M: Array, below: float, scale: float) -> tuple[Array, Array]:
    """The levels in ascending order, and the M-orthonormal vectors as columns.

    LAPACK errs in every level by the rounding of the highest, which a repulsive core or a tall
    wall can put thirty decades above the lowest.

    Args:
        below: An energy under all the levels.
        scale: That of the spacing of the lowest.
    """
    energies, vectors = linalg.eigh(H, M)
    if energies[-1] > _WIDE * max(scale, abs(below)):
        with suppress(linalg.LinAlgError):  # a user's own term has put a level below `below`
            heights, vectors = _by_inversion(H - below * M, M)
            energies = below + heights
    return energies, vectors


def _by_inversion(A: Array, M: Array) -> tuple[Array, Array]:
    """For a positive definite A. In M x = θ A x the lowest levels, 1/θ, are the most accurate.

    So each pass takes those, and the next one solves again in what is left.
    """
    _, rest = linalg.eigh(M, A)  # columns, orthonormal under A
    levels, found = np.empty(0), rest[:, :0]
    while rest.shape[1]:
        rest = rest - found @ (found.conj().T @ (M @ rest))
        theta, turn = linalg.eigh(rest.conj().T @ M @ rest)
        theta, rest = theta[::-1], (rest @ turn)[:, ::-1]
        count = np.count_nonzero(theta >= theta[0] / _SPAN)
        levels = np.append(levels, 1 / theta[:count])
        found = np.hstack([found, rest[:, :count] / np.sqrt(theta[:count])])
        rest = rest[:, count:]
    return levels, found
