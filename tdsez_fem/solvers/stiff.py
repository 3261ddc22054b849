"""Time steps for a stiff state: one with a faint tail at energies far beyond 1/dt.

Such a tail lies in a tall wall, on a singularity, or in the smallest cells of a graded mesh. A
share of 1e-6 at 1e10 hartree adds 1e4 to the mean energy. Steps about that mean would leave all
the rest standing still, and the rounding of H c would swamp it.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..linalg import rows
from ..operators.interface import Mat, Operators, StepSolver
from ..operators.state_cache import StateCache

# Of dt times the standard deviation of the energy. Below it, a tail that a step cannot follow
# moves the mean energy by a small part of 1/dt.
_STIFF = 0.5
_SETTLED = 0.1  # of dt times the change that one more filtering makes to the energy
_MOST_FILTERINGS = 40


class StiffSteps:
    """The usual factors (M + zK)⁻¹(M − zK), with K = H + E·D − iW − ε M, but two things differ.

    The energy ε is that of the state's bulk, and each factor is applied as 2 (M + zK)⁻¹M − 1,
    which never multiplies by K.
    """

    def __init__(
        self, operators: Operators, absorber: Mat | None, poles: Sequence[complex], rtol: float
    ) -> None:
        self._operators, self._absorber, self._poles, self._rtol = operators, absorber, poles, rtol

    def applies(self, state: StateCache, h: float) -> bool:
        """Whether the state is stiff for a step of length h."""
        return self._spread(state) * h > _STIFF

    def step(self, state: StateCache, h: float, fields: Array) -> StateCache:
        """One step, with a field for each of the method's exponentials."""
        energy = self._bulk_energy(state, h)
        for field in fields:
            for pole, solver in zip(self._poles, self._solvers, strict=True):
                z = 1j * h / (len(fields) * pole)
                resolved = self._resolvent(solver, z, field, energy, state)
                state = StateCache(self._operators, 2 * resolved.vectors - state.vectors)
        return StateCache(self._operators, np.exp(-1j * energy * h) * state.vectors)

    def _bulk_energy(self, state: StateCache, h: float) -> float:
        """The mean energy once the tail has been filtered off. It shifts with the zero of V.

        A filtering by [1 + iτ (H − ε)]⁻¹ weights an energy E by 1/(1 + τ² (E − ε)²). The bulk lies
        within about the standard deviation σ of the mean ε, and the tail far beyond, so τ = 1/σ
        keeps the one and damps the other.
        """
        no_field = np.zeros(len(self._operators.system.mesh.dipole_axes))
        energy = self._energy(state)
        for _ in range(_MOST_FILTERINGS):
            if not self.applies(state, h):
                break
            state = self._resolvent(self._filter, 1j / self._spread(state), no_field, energy, state)
            before, energy = energy, self._energy(state)
            if abs(energy - before) * h < _SETTLED:
                break
        return energy

    def _spread(self, state: StateCache) -> float:
        """σ = ‖(H − ⟨H⟩) ψ‖/‖ψ‖. The diagonal of M stands in for M in that norm."""
        operators = self._operators
        norm = state.mean(operators.overlap).real.item()
        if not norm > 0:
            return 0.0
        energy, image = self._energy(state), state.apply(operators.hamiltonian)
        if operators.orthonormal:
            variance = operators.total(rows.inner(image, image)).real.item() / norm - energy**2
        else:
            residual = image - energy * state.apply(operators.overlap)
            variance = operators.total(np.sum(np.abs(residual) ** 2 / self._diagonal)).item() / norm
        return math.sqrt(max(variance, 0))

    def _resolvent(
        self, solver: StepSolver, z: complex, field: Array, energy: float, state: StateCache
    ) -> StateCache:
        """(M + zK)⁻¹ M c."""
        right = state.apply(self._operators.overlap)
        return StateCache(
            self._operators, rows.combine(solver(z, field, energy, right, self._rtol))
        )

    def _energy(self, state: StateCache) -> float:
        operators = self._operators
        return (state.mean(operators.hamiltonian).real / state.mean(operators.overlap).real).item()

    @cached_property
    def _diagonal(self) -> Array:
        return self._operators.overlap.getDiagonal().array_r.real.copy()

    @cached_property
    def _solvers(self) -> list[StepSolver]:
        return self._exact_solvers(self._absorber, len(self._poles))

    @cached_property
    def _filter(self) -> StepSolver:
        return self._exact_solvers(None, 1)[0]

    def _exact_solvers(self, absorber: Mat | None, count: int) -> list[StepSolver]:
        solvers = self._operators.step_solvers(absorber, count)
        for solver in solvers:
            solver.mixed_precision = False
        return solvers
