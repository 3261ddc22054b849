"""Loops over symmetric band matrices, which LAPACK would pivot and treat as general.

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


@compiled
def multiply(diagonals: Array, sign: float, vectors: Array) -> Array:
    """A c for each row c. Here A is real, with A(i + d, i) = sign A(i, i + d) = diagonals[d, i].

    Each entry is held twice, for the real and the imaginary part, which vectorises the loops.
    """
    result = np.empty_like(vectors)
    size = vectors.shape[1]
    for row in range(len(vectors)):
        for start in range(0, size, 1024):
            stop = min(start + 1024, size)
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
                total -= _scale(factors[i, d], y[i - d])
            y[i] = _flush(total)
        for i in range(len(y) - p - 1, p - 1, -1):
            total = _scale(factors[i, 0], y[i])
            for d in range(p, 0, -1):
                total -= _scale(factors[i + d, d], y[i + d])
            y[i] = result[row, i - p] = _flush(total)
    return result


@compiled
def march(
    bands: Array, first: Array, steps: Array, fields: Array, poles: Array, reach: Sized
) -> Array:
    """The state after each step, as `solvers.steppers.Stepper` defines one.

    `bands[:, k]` is M, H, D and W for k = 0 to 3, and `fields` has a column for each exponential.
    """
    p, result = len(reach), np.empty((len(steps), len(first)), np.complex128)
    c, b = np.zeros(len(bands), np.complex128), np.zeros(len(bands), np.complex128)
    factors = np.zeros((len(bands), p + 1), np.complex128)
    c[p:-p] = first
    for n in range(len(steps)):
        norm, energy = _forms(bands, c, reach)
        if norm >= 1e-200:  # or else all has been absorbed
            energy_shift = energy / norm
            for field in fields[n]:
                for pole in poles:
                    shift = fields.shape[1] * pole / (1j * steps[n])
                    _factorise(bands, field, energy_shift, shift, c, b, factors, reach)
                    _correct(factors, b, c, reach)
            c *= np.exp(-1j * energy_shift * steps[n])
        result[n] = c[p:-p]
    return result


@compiled
def _forms(bands: Array, c: Array, reach: Sized) -> tuple[float, float]:
    """⟨c|M|c⟩ and ⟨c|H|c⟩."""
    p, norm, energy = len(reach), 0.0, 0.0
    for i in range(p, len(c) - p):
        for d in range(p + 1):
            pair = (c[i].real * c[i - d].real + c[i].imag * c[i - d].imag) * (2 if d else 1)
            norm += bands[i, 0, d] * pair
            energy += bands[i, 1, d] * pair
    return norm, energy


@compiled
def _factorise(
    bands: Array,
    field: float,
    energy_shift: float,
    shift: complex,
    c: Array,
    b: Array,
    factors: Array,
    reach: Sized,
) -> None:
    """With K = H + field D − zero M − iW: set b = K c, and factorise K + shift M = L D Lᵀ.

    Its imaginary part is negative definite, so no pivot can vanish.
    """
    p = len(reach)
    u = np.empty(p + 1, np.complex128)
    for i in range(p, len(c) - p):
        here, total = c[i], 0j
        for d in range(p + 1):
            M = bands[i, 0, d]
            K = complex(bands[i, 1, d] + field * bands[i, 2, d] - energy_shift * M, -bands[i, 3, d])
            u[d] = K + _scale(M, shift)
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
        factors[i, 0] = _scale(1 / (pivot.real**2 + pivot.imag**2), pivot.conjugate())


@compiled
def _correct(factors: Array, b: Array, c: Array, reach: Sized) -> None:
    """c −= 2 (L D Lᵀ)⁻¹ b."""
    p = len(reach)
    for i in range(p, len(c) - p):
        total = b[i]
        for d in range(p, 0, -1):
            total -= factors[i, d] * b[i - d]
        b[i] = _flush(total)
    for i in range(len(c) - p - 1, p - 1, -1):
        total = factors[i, 0] * b[i]
        for d in range(p, 0, -1):
            total -= factors[i + d, d] * b[i + d]
        b[i] = total = _flush(total)
        c[i] = _flush(c[i] - total - total)


@compiled
def _scale(a: float, z: complex) -> complex:
    return complex(a * z.real, a * z.imag)


@compiled
def _flush(z: complex) -> complex:
    return 0j if abs(z.real) + abs(z.imag) < _NOTHING else z
