"""Time steps with complex symmetric bands, as where H₀ and every H_k are real.

Each factor of a step is applied as

    (M + zK)⁻¹ (M − zK) c = c − 2 (K + M/z)⁻¹ K c,    K = H₀ + Σ f_k H_k − iW − ε M,

by an L D Lᵀ factorisation. The imaginary part of K + M/z is negative definite, so no pivot can
vanish, and none is sought. `kernels` describes the layout of a band.
"""

from collections.abc import Sized

import numpy as np

from ...arrays import Array
from ...runtime.jit import compiled
from .kernels import ALL_ABSORBED, flush, scale

# The places of the matrices in `bands`, which is indexed [row, matrix, diagonal].
_M, _H0, _DRIVE, _W = range(4)


@compiled
def advance(
    bands: Array,
    couplings: Array,
    first: Array,
    lengths: Array,
    f: Array,
    poles: Array,
    reach: Sized,
) -> Array:
    """The vector after each step, as `solvers.steppers.Stepper` defines one.

    Args:
        bands: M, H₀, Σ H_k and W. The third is overwritten if there are several H_k.
        couplings: The H_k, indexed [k, row, diagonal].
        f: Indexed [step, exponential, k].
    """
    p, result = len(reach), np.empty((len(lengths), len(first)), np.complex128)
    c, b = np.zeros(len(bands), np.complex128), np.zeros(len(bands), np.complex128)
    factors = np.zeros((len(bands), p + 1), np.complex128)
    c[p:-p] = first
    for n in range(len(lengths)):
        norm, energy = _norm_and_energy(bands, c, reach)
        if norm >= ALL_ABSORBED:
            energy_shift = energy / norm
            for exponential in range(f.shape[1]):
                strength = _set_drive(bands, couplings, f[n, exponential])
                for pole in poles:
                    inverse_z = f.shape[1] * pole / (1j * lengths[n])
                    _factorise(bands, strength, energy_shift, inverse_z, c, b, factors, reach)
                    _correct(factors, b, c, reach)
            c *= np.exp(-1j * energy_shift * lengths[n])
        result[n] = c[p:-p]
    return result


@compiled
def _set_drive(bands: Array, couplings: Array, f: Array) -> float:
    """Make Σ f_k H_k a number times the drive's band, and return the number."""
    if len(f) == 0:
        return 0.0
    if len(f) == 1:
        return f[0]
    for i in range(len(bands)):
        for d in range(bands.shape[2]):
            total = 0.0
            for k in range(len(f)):
                total += f[k] * couplings[k, i, d]
            bands[i, _DRIVE, d] = total
    return 1.0


@compiled
def _norm_and_energy(bands: Array, c: Array, reach: Sized) -> tuple[float, float]:
    """⟨c|M|c⟩ and ⟨c|H₀|c⟩. An entry below the diagonal stands for its mirror image too."""
    p, norm, energy = len(reach), 0.0, 0.0
    for i in range(p, len(c) - p):
        for d in range(p + 1):
            pair = (c[i].real * c[i - d].real + c[i].imag * c[i - d].imag) * (2 if d else 1)
            norm += bands[i, _M, d] * pair
            energy += bands[i, _H0, d] * pair
    return norm, energy


@compiled
def _factorise(
    bands: Array,
    strength: float,
    energy_shift: float,
    inverse_z: complex,
    c: Array,
    b: Array,
    factors: Array,
    reach: Sized,
) -> None:
    """In one pass over the rows: set b = K c, and factorise A = K + M/z = L D Lᵀ.

    With u_ij = L_ij D_j, row i is u_ij = A_ij − Σ_{m<j} u_im L_jm and D_i = A_ii − Σ_j u_ij L_ij.
    `factors` gets 1/D on the diagonal, and L below it.
    """
    p = len(reach)
    u = np.empty(p + 1, np.complex128)  # u[d] is A(i, i − d), and then becomes u(i, i − d)
    for i in range(p, len(c) - p):
        here, total = c[i], 0j
        for d in range(p + 1):
            M = bands[i, _M, d]
            H = bands[i, _H0, d] + strength * bands[i, _DRIVE, d]
            K = complex(H - energy_shift * M, -bands[i, _W, d])
            u[d] = K + scale(M, inverse_z)
            total += K * c[i - d]
            if d:
                b[i - d] += K * here
        b[i], pivot = total, u[0]
        for d in range(p, 0, -1):
            entry = u[d]
            for e in range(p, d, -1):
                entry -= u[e] * factors[i - d, e - d]
            u[d] = entry
            factors[i, d] = lower = entry * factors[i - d, 0]
            pivot -= entry * lower
        factors[i, 0] = scale(1 / (pivot.real**2 + pivot.imag**2), pivot.conjugate())


@compiled
def _correct(factors: Array, b: Array, c: Array, reach: Sized) -> None:
    """c −= 2 (L D Lᵀ)⁻¹ b, by forward and back substitution in b."""
    p = len(reach)
    for i in range(p, len(c) - p):
        total = b[i]
        for d in range(p, 0, -1):
            total -= factors[i, d] * b[i - d]
        b[i] = flush(total)
    for i in range(len(c) - p - 1, p - 1, -1):
        total = factors[i, 0] * b[i]
        for d in range(p, 0, -1):
            total -= factors[i + d, d] * b[i + d]
        b[i] = total = flush(total)
        c[i] = flush(c[i] - total - total)
