"""Time steppers. All are products of factors (M + zH)⁻¹(M − zH), and so share one solver."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..linalg import rows
from ..model.coefficient import PointFunction
from ..operators.interface import Mat, Operators, StepSolver
from ..operators.state_cache import StateCache
from .extrapolation import Extrapolator, Guess
from .methods import Method
from .stiff import StiffSteps

TOLERANCE = 1e-12
"""Of each solve, relative to the wavefunction."""
_ENTRIES_AT_ONCE = 60_000
_GREATEST_GROWTH = 1e-4  # of the norm, which no exact step can raise at all
_ALL_ABSORBED = 1e-200


class Stepper:
    """Advances i M ċ = (H + E(t)·D − iW) c.

    Attributes:
        batch: The most steps that are worth taking in one call.
    """

    def __init__(
        self, operators: Operators, method: Method, W: PointFunction | None, steps: int
    ) -> None:
        self._operators, self.method = operators, method
        self.absorber: Mat | None = operators.absorber(W) if W else None
        solves = len(method.mixes) * len(method.poles)
        self._direct = operators.direct_steps(self.absorber, method.poles, solves * steps)
        self.batch = max(2, min(_ENTRIES_AT_ONCE // operators.size, 500)) if self._direct else 1
        self._solvers = (
            [] if self._direct else operators.step_solvers(self.absorber, len(method.poles))
        )
        self._extrapolator = Extrapolator() if solves == 1 else None
        self._stiff = StiffSteps(operators, self.absorber, method.poles, TOLERANCE)
        self._first_norm: float | None = None

    @property
    def iterations(self) -> int:
        """Of the linear solvers, so far."""
        return sum(solver.iterations for solver in set(self._solvers))

    def advance(self, state: StateCache, steps: Array, fields: Array) -> StateCache:
        """The states after up to `batch` steps, given the field at each one's nodes."""
        if self._first_norm is None:
            self._first_norm = self._norm(state)
        mixed = np.matmul(self.method.mixes, fields)
        if len(steps) > 1:
            states = self._many_steps(state, steps, mixed)
        else:
            states = self._step(state, steps.item(), mixed[0])
        norms = states.mean(self._operators.overlap).real / self._first_norm
        if not np.all(norms <= 1 + _GREATEST_GROWTH):  # NaN fails it too
            raise ConvergenceError(
                f"the time steps have broken down: the norm has become {norms.max():.6g} times "
                "what it was. Tighten any -ksp_rtol, and lower a potential or a field that is many "
                "decades above the energies that matter"
            )
        return states

    def _many_steps(self, state: StateCache, steps: Array, fields: Array) -> StateCache:
        """In one compiled loop, unless the state is stiff at either end of it."""
        assert self._direct
        if not self._stiff.applies(state, steps[0]):
            states = StateCache(self._operators, self._direct(state.vectors[0], steps, fields))
            if not self._stiff.applies(states.pick([-1]), steps[-1]):
                return states
        vectors = []
        for h, field in zip(steps, fields, strict=True):
            state = self._step(state, h, field)
            vectors.append(state.vectors[0])
        return StateCache(self._operators, np.array(vectors))

    def _step(self, state: StateCache, h: float, fields: Array) -> StateCache:
        if self._norm(state) < _ALL_ABSORBED:
            return state
        if self._stiff.applies(state, h):
            self._extrapolator = self._extrapolator and Extrapolator()
            return self._stiff.step(state, h, fields)
        if self._direct:
            vectors = self._direct(state.vectors[0], np.array([h]), fields[None])
            return StateCache(self._operators, vectors)
        return self._iterative_step(state, h, fields)

    def _norm(self, state: StateCache) -> float:
        return state.mean(self._operators.overlap).real.item()

    def _iterative_step(self, state: StateCache, h: float, fields: Array) -> StateCache:
        operators = self._operators
        # The error grows with the distance of the energies from zero. So the zero is put at the
        # state's own mean energy, and the phase that this takes out is put back exactly.
        energy_shift = state.mean(operators.hamiltonian).real.item() / self._norm(state)
        phase = np.exp(-1j * energy_shift * h)
        state.forget(
            but=[operators.overlap, operators.hamiltonian, *operators.dipoles, self.absorber]
        )
        allowed = TOLERANCE * self._size(state.apply(operators.overlap))
        for field in fields:
            for pole, solver in zip(self.method.poles, self._solvers, strict=True):
                z = 1j * h / (len(fields) * pole)
                target = list(self._terms([(phase, state)], -z, field, energy_shift))
                guess = (
                    self._extrapolator.guess(state, phase)
                    if self._extrapolator
                    else [(phase, state)]
                )
                state, phase = (
                    self._solve(solver, (z, field, energy_shift), target, guess, allowed),
                    1,
                )
        return state

    def _solve(
        self,
        solver: StepSolver,
        matrix: tuple[complex, Array, float],
        target: rows.Sum,
        guess: Guess,
        allowed: float,
    ) -> StateCache:
        """Correct a guess until (M + zH) c is the target.

        Checking a rough solver costs nothing: it takes the products that the next step needs too.
        """
        before, state = math.inf, None
        while True:
            negated = [(-a, c) for a, c in guess]
            residual = rows.combine([*target, *self._terms(negated, *matrix)])
            if (size := self._size(residual)) <= allowed and state:
                return state
            if not size < 0.3 * before:
                solver.mixed_precision = False
            correction = solver(*matrix, residual, min(allowed / size, 0.1)) if size else []
            terms = [*((a, c.vectors) for a, c in guess), *correction]
            state = StateCache(self._operators, rows.combine(terms))
            if not solver.mixed_precision:
                return state
            before, guess = size, [(1, state)]

    def _terms(
        self, states: Guess, z: complex, field: Array, energy_shift: float
    ) -> Iterator[tuple[complex, Array]]:
        """[M + z (H + field·D − zero M − iW)] times a sum of states."""
        operators = self._operators
        for a, state in states:
            yield a * (1 - z * energy_shift), state.apply(operators.overlap)
            yield a * z, state.apply(operators.hamiltonian)
            for axis in np.flatnonzero(field):
                yield a * z * field[axis], state.apply(operators.dipoles[axis])
            if self.absorber:
                yield a * z, state.apply(self.absorber)

    def _size(self, vectors: Array) -> float:
        return math.sqrt(self._operators.total(rows.inner(vectors, vectors)).real.item())
