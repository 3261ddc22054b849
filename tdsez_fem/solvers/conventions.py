"""Picks one basis for a degenerate level and one sign for a state, whatever the solver returned."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..linalg import rows
from ..model.coefficient import PointFunction, Points
from ..operators.interface import Operators
from ..operators.terms import Operator
from ..runtime import parallel

_DEGENERATE = 1e-9  # of twice the kinetic energy
# Weights and slopes in no simple ratio, so that no symmetry of a system can make two states tie.
_EVEN_WEIGHT = (1.0, 0.618, 0.382)
_SLOPES = (0.37, 0.53, 0.71)
# An overlap below this could be the solver's error, and must not decide anything.
_NEGLIGIBLE = 1e-6


def kinetic_energies(operators: Operators, vectors: Array) -> Array:
    means = [
        operators.basis.matrix_elements(row[None], operators.kinetic, row[None]) for row in vectors
    ]
    return np.abs(np.ravel(means))


def level_widths(energies: Array, kinetic: Array) -> Array:
    """How near another energy must be to count as the same.

    It is relative to twice the kinetic energy, which unlike ε does not depend on the zero of V.
    """
    return _DEGENERATE * 2 * kinetic + 1e-14 * np.abs(energies)


def runs(values: Array, gap: Array | float) -> list[Array]:
    """The positions in ascending values, split wherever they step by more than the gap."""
    return np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > gap) + 1)


def fix_basis(operators: Operators, vectors: Array) -> Array:
    """The basis that diagonalises an even weight. In a symmetric system it has parities."""
    if len(vectors) == 1:
        return vectors
    half_widths = np.ptp(operators.system.mesh.bounds, axis=1) / 2

    def weight(*X: Array) -> Array:
        return np.asarray(
            sum(w * (L * x) ** 2 for w, L, x in zip(_EVEN_WEIGHT, half_widths, X, strict=False))
        )

    matrix = operators.basis.matrix_elements(
        vectors, operators.matrix(Operator.local(_scaled(operators, weight))), vectors
    )
    values, mixtures = parallel.on_root(lambda: linalg.eigh(operators.to_state_dtype(matrix)))
    vectors = mixtures.T @ vectors
    for tied in runs(values, _NEGLIGIBLE * values.max()):
        if len(tied) > 1:
            vectors[tied] = _by_parity(operators, vectors[tied])
    return vectors


def fix_signs(operators: Operators, vectors: Array) -> None:
    """Make ∫ψ Π(1 + 0.3 X) positive, or where that vanishes, ∫ψ exp(0.37 X + 0.53 Y + 0.71 Z)."""
    first = _overlaps(operators, vectors, lambda *X: math.prod(1 + 0.3 * x for x in X))
    if np.any(np.abs(first) < _NEGLIGIBLE):
        second = _overlaps(operators, vectors, lambda *X: np.exp(sum(map(np.multiply, _SLOPES, X))))
        first = np.where(np.abs(first) < np.minimum(_NEGLIGIBLE, np.abs(second)), second, first)
    vectors *= np.where(first == 0, 1, np.sign(first))[:, None]


def _by_parity(operators: Operators, vectors: Array) -> Array:
    """Separate states that no local weight can, such as those of two distant wells.

    The states become the eigenvectors of −Σ_n 0.45ⁿ P_n, where P_n projects on the n-th monomial
    X^a Y^b Z^c, for powers up to 2. Each P_n commutes with the reflections, so their sum does too,
    and its falling weights leave no two eigenvalues equal.
    """
    matrix = np.zeros((len(vectors), len(vectors)), vectors.dtype)
    for rank, powers in enumerate(product(range(3), repeat=operators.system.mesh.dimension)):
        overlaps = _overlaps(
            operators, vectors, lambda *X, p=powers: math.prod(map(np.power, X, p))
        )
        if np.linalg.norm(overlaps) > _NEGLIGIBLE:
            matrix -= 0.45**rank * np.outer(overlaps, overlaps.conj()) / np.vdot(overlaps, overlaps)
    return parallel.on_root(lambda: linalg.eigh(matrix))[1].T @ vectors


def _overlaps(operators: Operators, vectors: Array, f: Callable[..., Array | int]) -> Array:
    b, norm = operators.basis.source(_scaled(operators, f))
    overlaps = operators.basis.total(rows.overlaps(vectors, b[None]))[:, 0]
    return operators.to_state_dtype(overlaps) / np.sqrt(norm)


def _scaled(operators: Operators, f: Callable[..., Array | int]) -> PointFunction:
    """A function of the coordinates X, Y and Z, which run from −1 to 1 across the mesh."""
    bounds = operators.system.mesh.bounds

    def field(points: Points) -> Array:
        return np.asarray(
            f(*((2 * points[d] - lo - hi) / (hi - lo) for d, (lo, hi) in enumerate(bounds)))
        )

    return field
