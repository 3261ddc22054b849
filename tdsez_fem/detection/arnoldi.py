"""The end term in 2D and 3D.

All energies share the Krylov space of B = (K − σM)⁻¹ M, since (E M − K)⁻¹ M = ((E − σ) B − 1)⁻¹ B.
Arnoldi's process gives B as a small Hessenberg matrix in that space. Of its vectors only their
samples on the surface are kept.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..linalg import rows
from .end_term import EndTerm

if TYPE_CHECKING:
    from ..operators.basis import Basis

_TOLERANCE = 1e-5  # of the residual, beside the part of ψ that is free
_LEAST_RESIDUAL = 1e-9  # beside all of ψ, where next to nothing is free
_FIRST_LOOK = 30  # vectors, from which the free part is estimated for that purpose
_MOST_VECTORS = 1500
_NEAREST = 6
# The process starts afresh from its last vector when those that it holds have grown to so many
# bytes, over all ranks. That slows it, so it holds at least _FIRST_LOOK.
_BYTES_HELD = 1e9
_MOST_HELD = 600


@dataclass(frozen=True, eq=False)
class ArnoldiEndTerm(EndTerm):
    pole: complex
    """σ."""
    hessenberg: Array
    size: float
    """The length of ψ, which is so many times the first vector."""
    orthonormal: int
    """How many of the first vectors are."""
    samples: Array
    """Of each vector."""
    converged: bool

    def samples_at(self, energies: Array) -> Array:
        weights, samples = self.factors_at(energies)
        return np.tensordot(weights.T, samples, 1)

    def factors_at(self, energies: Array) -> tuple[Array, Array]:
        T, Q = self._schur  # the Hessenberg matrix is Q T Q†, with T upper triangular
        z, right = energies - self.pole, T @ Q[0].conj()
        y = np.zeros((len(T), len(energies)), complex)
        for n in reversed(range(len(T))):
            y[n] = (right[n] - z * (T[n, n + 1 :] @ y[n + 1 :])) / (z * T[n, n] - 1)
        return 1j * self.size * (Q @ y), self.samples

    def norm_above(self, threshold: float, scale: float) -> float:
        first = self.hessenberg[: self.orthonormal, : self.orthonormal]
        return self.size**2 * _share_above(first, self.pole, threshold)

    def through(self, faces: slice) -> Self:
        return replace(self, samples=self.samples[:, faces])

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        return linalg.schur(self.hessenberg, "complex")


def pole_for(energies: Array) -> complex:
    """Above the lowest energy by half their range, where the fewest solves are needed."""
    return complex(energies.min(), np.ptp(energies) / 2)


def vectors_held(unknowns: int) -> int:
    return int(np.clip(_BYTES_HELD / (16 * unknowns), _FIRST_LOOK, _MOST_HELD))


def end_term(
    basis: "Basis",
    vector: Array,
    solve: Callable[[Array, float], Array],
    sample: Callable[[Array], Array],
    energies: Array,
    gone: float,
) -> ArnoldiEndTerm:
    """Run Arnoldi's process until the solves at some trial energies have converged.

    Args:
        solve: From b and a relative tolerance to (K − σM)⁻¹ b, at the `pole_for` the energies.
        sample: From a row to its sample.
        gone: The norm that has been absorbed already. The tolerance is relative to all that leaves.
    """
    pole, held = pole_for(energies), vectors_held(basis.size)
    V = np.empty((held + 1, len(vector)), complex)
    H = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS), complex)
    size, M_v = _normalise(basis, vector[None], V[0])
    # Vector n is P_n(B) times the first, and the residual at an energy is 1/|P_n(1/(E − σ))|.
    P, points = np.ones((_MOST_VECTORS + 1, len(energies)), complex), 1 / (energies - pole)
    samples, first, residual, tolerance = [], 0, 1.0, _LEAST_RESIDUAL

    for n in range(_MOST_VECTORS):
        if n - first == held:
            V[0], first = V[held], n
        known, h = V[: n - first + 1], H[first : n + 1, n]
        samples.append(sample(known[-1:]))
        # The later a solve comes, the less of its error reaches the result.
        w = solve(M_v, float(np.clip(0.1 * tolerance / residual, 1e-11, 1e-4)))
        H[n + 1, n], M_v = _gram_schmidt(basis, w, known, h, V[len(known)])
        if H[n + 1, n].real <= 1e-13 * np.linalg.norm(h):  # the space holds all of ψ's future
            residual = 0.0
            break
        P[n + 1] = (points * P[n] - h @ P[first : n + 1]) / H[n + 1, n]
        P[: n + 2, np.abs(P[n + 1]) > 1e100] *= 1e-50  # long converged, and about to overflow
        residual = 1 / np.abs(P[n + 1]).min()
        if n + 1 == _FIRST_LOOK:
            free = gone / size**2 + _share_above(H[: n + 1, : n + 1], pole, pole.real)
            tolerance = max(_TOLERANCE * math.sqrt(min(free, 1e6)), _LEAST_RESIDUAL)
        if residual <= tolerance:
            break

    hessenberg, converged = H[: n + 1, : n + 1].copy(), bool(residual <= 100 * tolerance)
    return ArnoldiEndTerm(
        pole, hessenberg, size, min(held, n + 1), np.concatenate(samples), converged
    )


def _gram_schmidt(
    basis: "Basis", w: Array, known: Array, h: Array, new: Array
) -> tuple[float, Array]:
    """Add w's overlaps with the known vectors to h, and `_normalise` what is left of it.

    Most of w lies along the last few. With those taken out first, one pass over all of them seldom
    cancels enough to need another.
    """
    for some in slice(-_NEAREST, None), slice(None), slice(None):
        overlaps = basis.total(rows.inner(known[some], basis.overlap.apply(w)))
        w = w - overlaps @ known[some]
        h[some] += overlaps
        if some.start is None:
            length, M_new = _normalise(basis, w, new)
            if length > np.linalg.norm(overlaps):
                break
    return length, M_new


def _normalise(basis: "Basis", w: Array, result: Array) -> tuple[float, Array]:
    """Write a row over its length into the result. Returns that length, and M times the result."""
    M_w = basis.overlap.apply(w)
    length = math.sqrt(max(basis.inner(w, M_w).real.item(), 1e-300))
    np.multiply(w[0], 1 / length, out=result)
    return length, M_w * (1 / length)


def _share_above(hessenberg: Array, pole: complex, threshold: float) -> float:
    """Of the first vector's norm: what lies outside the Ritz vectors below an energy."""

    def is_bound(ritz: complex) -> bool:  # whose energy is σ + 1/ritz
        return ritz.real < (threshold - pole.real) * abs(ritz) ** 2

    T, Q = linalg.schur(hessenberg, "complex")
    bound = np.array([is_bound(ritz) for ritz in T.diagonal()])
    Q = linalg.lapack.ztrsen(bound, T, Q, job="N")[1]  # with those first
    return float(np.sum(np.abs(Q[0, bound.sum() :]) ** 2))
