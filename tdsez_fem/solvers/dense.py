"""All the eigenpairs of a small problem H c = ε M c, however widely its levels range."""

from contextlib import suppress

import numpy as np
from scipy import linalg

from ..arrays import Array

_WIDE = 1e8  # a ratio of levels at which rounding leaves the lower one half its digits
_SPAN = 1e4  # the ratio of levels that one pass of `_by_inversion` takes: it loses four digits


def eigenpairs(H: Array, M: Array, below: float, scale: float) -> tuple[Array, Array]:
    """The n levels in ascending order, and the M-orthonormal vectors as the columns of an array.

    LAPACK errs in every level by the rounding of the highest, which a repulsive core or a tall
    wall can put thirty decades above the lowest. Such a problem is solved again, by inversion.

    Args:
        H, M: Hermitian and of shape (n, n). M is positive definite.
        below: An energy under all the levels.
        scale: The rough spacing of the lowest levels.
    """
    energies, vectors = linalg.eigh(H, M)
    if energies[-1] > _WIDE * max(scale, abs(below)):
        with suppress(linalg.LinAlgError):  # a user's own term has put a level below `below`
            heights, vectors = _by_inversion(H - below * M, M)
            energies = below + heights
    return energies, vectors


def _by_inversion(A: Array, M: Array) -> tuple[Array, Array]:
    """Solve A x = λ M x for a positive definite A, by shift-and-invert with deflation.

    In the inverted problem M x = θ A x, with θ = 1/λ, the lowest levels have the greatest θ, and so
    are the accurate ones. Each pass locks those within `_SPAN` of the greatest. The next one is a
    Rayleigh-Ritz step in the span of the other vectors, where the greatest θ is that much smaller.
    """
    _, active = linalg.eigh(M, A)  # (n, unlocked), orthonormal under A
    locked = np.empty((len(A), 0), active.dtype)  # (n, locked), orthonormal under M
    levels = np.empty(0)
    while active.shape[1] > 0:
        # Gram-Schmidt removes what rounding has left of the locked vectors.
        active = active - locked @ (locked.conj().T @ (M @ active))
        # In this basis A is the identity, so the projected problem is an ordinary one.
        theta, rotation = linalg.eigh(active.conj().T @ M @ active)
        active = active @ rotation
        theta, active = theta[::-1], active[:, ::-1]  # the lowest level first
        count = np.count_nonzero(theta >= theta[0] / _SPAN)
        levels = np.append(levels, 1 / theta[:count])
        normalised = active[:, :count] / np.sqrt(theta[:count])  # since x†M x = θ
        locked = np.hstack([locked, normalised])
        active = active[:, count:]
    return levels, locked
