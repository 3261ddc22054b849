"""The flux that would follow a run's end, with no field on.

With K = H₀ − iW, the time integral from there on is one solve for each energy:

    ∫ exp(iEt) ψ(t) dt = i (E M − K)⁻¹ M ψ.

On one axis that is a band solve, which waits until the energy is asked for (`lines`). Otherwise the
run ends with solves that serve all the energies (`arnoldi`).
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from ..arrays import Array


class EndTerm(ABC):
    @abstractmethod
    def samples_at(self, energies: Array) -> Array:
        """The samples of the time integral on the surface, with a row for each energy."""

    def factors_at(self, energies: Array) -> tuple[Array, Array]:
        """The same as weights [term, energy], and the samples of those terms."""
        samples = self.samples_at(energies)
        count = samples[0].size
        return samples.reshape(-1, count).T, np.eye(count).reshape(count, *samples.shape[1:])

    @abstractmethod
    def norm_above(self, threshold: float, scale: float) -> float:
        """That of the part of ψ that is not bound, given the scale of its kinetic energies."""

    @abstractmethod
    def through(self, faces: slice) -> Self:
        """That through some of the faces."""
