"""Time steps with bands that are not symmetric, as where A·v makes H(t) complex.

The method is that of `symmetric_steps`, with L D U in place of L D Lᵀ, at twice the work. A matrix
is a pair of bands: `lower[p + i, d]` is A(i, i − d), and `upper[p + i, d]` is A(i − d, i).
"""

from collections.abc import Sized

import numpy as np

from ...arrays import Array
from ...runtime.jit import compiled
from .kernels import ALL_ABSORBED, flush, scale

# The places of the matrices in `lower` and `upper`, which are indexed [row, matrix, diagonal].
_M, _H0, _ABSORBER, _FIRST_COUPLING = range(4)


@compiled
def advance(
    lower: Array,
    upper: Array,
    is_kinetic: Array,
    first: Array,
    lengths: Array,
    f: Array,
    poles: Array,
    reach: Sized,
) -> Array:
    """The vector after each step, as `solvers.steppers.Stepper` defines one.

    Args:
        lower, upper: M, H₀, −iW and the H_k.
        f: Indexed [step, exponential, k].
    """
    p, result = len(reach), np.empty((len(lengths), len(first)), np.complex128)
    c, b = np.zeros(len(lower), np.complex128), np.zeros(len(lower), np.complex128)
    K = np.zeros((2, len(lower), p + 1), np.complex128)  # its lower band, then its upper
    factors, weights = np.zeros_like(K), np.ones(lower.shape[1])
    c[p:-p] = first
    for n in range(len(lengths)):
        norm = _expectation(lower, _M, c, reach)
        if norm >= ALL_ABSORBED:
            energy = _expectation(lower, _H0, c, reach)
            for k in range(len(is_kinetic)):
                if is_kinetic[k]:
                    energy += f[n, :, k].mean() * _expectation(lower, _FIRST_COUPLING + k, c, reach)
            energy_shift = energy / norm
            for exponential in range(f.shape[1]):
                weights[_M] = -energy_shift
                for k in range(len(is_kinetic)):
                    weights[_FIRST_COUPLING + k] = f[n, exponential, k]
                _combine(lower, weights, K[0], reach)
                _combine(upper, weights, K[1], reach)
                for pole in poles:
                    inverse_z = f.shape[1] * pole / (1j * lengths[n])
                    _factorise(K, lower, inverse_z, c, b, factors, reach)
                    _correct(factors, b, c, reach)
            c *= np.exp(-1j * energy_shift * lengths[n])
        result[n] = c[p:-p]
    return result


@compiled
def _expectation(lower: Array, matrix: int, c: Array, reach: Sized) -> float:
    """⟨c|A|c⟩ for a Hermitian A. An entry below the diagonal stands for its conjugate too."""
    p, total = len(reach), 0.0
    for i in range(p, len(c) - p):
        row = scale(0.5, lower[i, matrix, 0] * c[i])
        for d in range(1, p + 1):
            row += lower[i, matrix, d] * c[i - d]
        total += c[i].real * row.real + c[i].imag * row.imag
    return 2 * total


@compiled
def _combine(bands: Array, weights: Array, result: Array, reach: Sized) -> None:
    """Σ weight × matrix."""
    for i in range(len(bands)):
        for d in range(len(reach) + 1):
            result[i, d] = scale(weights[0], bands[i, 0, d])
        for matrix in range(1, len(weights)):
            for d in range(len(reach) + 1):
                result[i, d] += scale(weights[matrix], bands[i, matrix, d])


@compiled
def _factorise(
    K: Array, lower: Array, inverse_z: complex, c: Array, b: Array, factors: Array, reach: Sized
) -> None:
    """In one pass over the rows: set b = K c, and factorise A = K + M/z = L D U.

    With l_ij = L_ij D_j and u_ji = D_j U_ji, row and column i are
    l_ij = A_ij − Σ_{m<j} l_im U_mj,  u_ji = A_ji − Σ_{m<j} L_jm u_mi,  D_i = A_ii − Σ_j l_ij U_ji.
    `factors[0]` gets 1/D on the diagonal and L below it, and `factors[1]` gets U.
    """
    p = len(reach)
    L, U = factors[0], factors[1]
    row, column = np.empty(p + 1, np.complex128), np.empty(p + 1, np.complex128)
    for i in range(p, len(c) - p):
        here, total = c[i], 0j
        for d in range(p + 1):
            shift = scale(lower[i, _M, d].real, inverse_z)
            row[d], column[d] = K[0, i, d] + shift, K[1, i, d] + shift
            total += K[0, i, d] * c[i - d]
            if d:
                b[i - d] += K[1, i, d] * here
        b[i], pivot = total, row[0]
        for d in range(p, 0, -1):
            left, above = row[d], column[d]
            for e in range(p, d, -1):
                left -= row[e] * U[i - d, e - d]
                above -= column[e] * L[i - d, e - d]
            row[d], column[d] = left, above
            L[i, d], U[i, d] = left * L[i - d, 0], above * L[i - d, 0]
            pivot -= left * U[i, d]
        L[i, 0] = scale(1 / (pivot.real**2 + pivot.imag**2), pivot.conjugate())


@compiled
def _correct(factors: Array, b: Array, c: Array, reach: Sized) -> None:
    """c −= 2 (L D U)⁻¹ b, by forward and back substitution in b."""
    p = len(reach)
    L, U = factors[0], factors[1]
    for i in range(p, len(c) - p):
        total = b[i]
        for d in range(p, 0, -1):
            total -= L[i, d] * b[i - d]
        b[i] = flush(total)
    for i in range(len(c) - p - 1, p - 1, -1):
        total = L[i, 0] * b[i]
        for d in range(p, 0, -1):
            total -= U[i + d, d] * b[i + d]
        b[i] = total = flush(total)
        c[i] = flush(c[i] - total - total)
