"""H(t) = H₀ + Σ f_k(t) H_k: all that the steppers and their solvers know of the physics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..linalg import rows
from .basis import Basis, Matrix
from .state_cache import StateCache


class StepMatrix(NamedTuple):
    """M + z (H₀ + Σ f_k H_k − iW − ε M). Every step is made of products and solves with such."""

    z: complex
    f: Array
    energy_shift: float
    """ε."""


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """The matrices of i M ċ = (H₀ + Σ f_k(t) H_k − iW) c. The real f_k are passed in as `f`."""

    basis: Basis
    static: Matrix
    """H₀."""
    couplings: Sequence[Matrix]
    """The H_k, each Hermitian."""
    is_kinetic: Array
    """For each k, whether it belongs to the electron's own energy, as A·v and ½ A² μ do."""
    absorber: Matrix | None = None
    """−iW."""

    @property
    def matrices(self) -> list[Matrix]:
        """All that a step multiplies by."""
        absorber = [self.absorber] if self.absorber else []
        return [self.basis.overlap, self.static, *self.couplings, *absorber]

    def field_free(self, f: Array) -> Array:
        """The f_k for which H is just the kinetic and potential energy, in the mean over a step.

        `f` is indexed [exponential, k], and the result has one row.
        """
        return f.sum(axis=0, keepdims=True) * (self.is_kinetic / len(f))

    def apply(self, states: StateCache, f: Array) -> Array:
        """(H₀ + Σ f_k H_k) c, with `f` indexed [state, k]."""
        static = states.apply(self.static)
        return self.apply_couplings(states, f, static) if f.any() else static

    def apply_couplings(self, states: StateCache, f: Array, *more: Array) -> Array:
        """Σ f_k H_k c, for an `f` that is not all zero; plus any more vectors."""
        products = ((f_k, states.apply(H_k)) for f_k, H_k in self._active(f))
        if self.diagonals is not None:  # their sum is one diagonal for each state
            total, others = (f @ self.diagonals) * states.vectors, []
        elif len(states) == 1:  # in pieces, with no copy of a long vector
            return rows.combine(
                [*((f_k.item(), c) for f_k, c in products), *((1, c) for c in more)]
            )
        else:
            total, *others = (f_k[:, None] * c for f_k, c in products)
        for vectors in *others, *more:
            total += vectors
        return total

    def expectation(self, states: StateCache, f: Array) -> Array:
        """⟨c|H₀ + Σ f_k H_k|c⟩, with `f` indexed [state, k]."""
        driven = (f_k * states.expectation(H_k).real for f_k, H_k in self._active(f))
        return sum(driven, states.expectation(self.static).real)

    def summands(self, matrix: StepMatrix) -> Iterator[tuple[complex, Matrix]]:
        """A step's matrix as Σ a A."""
        z, f, energy_shift = matrix
        yield 1 - z * energy_shift, self.basis.overlap
        yield z, self.static
        for k in np.flatnonzero(f).tolist():
            yield z * f[k], self.couplings[k]
        if self.absorber:
            yield z, self.absorber

    @cached_property
    def diagonals(self) -> Array | None:
        """Those of the H_k as [k, entry], if all are diagonal."""
        diagonals = [d for H_k in self.couplings if (d := H_k.real_diagonal) is not None]
        if len(diagonals) < len(self.couplings):
            return None
        return np.reshape(diagonals, (len(diagonals), self.basis.layout.local_size))

    def _active(self, f: Array) -> Iterator[tuple[Array, Matrix]]:
        """The f_k of all the states, with H_k, for each k at which they are not all zero."""
        for k in np.flatnonzero(f.any(axis=0)).tolist():
            yield f[:, k], self.couplings[k]
