"""The states that a run projects on, in the basis that it is propagated in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..operators.interface import Operators
from ..spaces.wavefunction import Wavefunction
from .transfer import rows_of

_ROUNDING = 1e-12  # of a state's norm


class Targets:
    """Given the system's operators, and the same within the symmetry sector that the run keeps.

    Attributes:
        vectors: Each state's part within the sector, as a row.
    """

    def __init__(self, states: Sequence[Wavefunction], whole: Operators, sector: Operators) -> None:
        self._states, self._whole, self._sector = states, whole, sector
        self.vectors = rows_of(whole.basis, states, sector.basis)

    @cached_property
    def velocities(self) -> Array:
        """⟨m|v|n⟩, indexed [axis, m, n].

        The parts will do if each is all of its state, or nothing of it and so never populated.
        """
        operators, vectors = self._sector, self.vectors
        if operators.basis.size < self._whole.basis.size:
            shares = operators.basis.inner(vectors, operators.overlap.apply(vectors)).real
            if np.any(np.minimum(shares, 1 - shares) > _ROUNDING):
                operators, vectors = self._whole, rows_of(self._whole.basis, self._states)
        basis = operators.basis
        return np.array([basis.matrix_elements(vectors, v, vectors) for v in operators.velocities])
