"""Time steppers. All are products of factors (M + zH)⁻¹(M − zH), and so share one solver."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.coefficient import Field
from ..operators.images import Images
from ..operators.interface import Mat, Operators, StepSolver, Vec
from .trend import Trend

TOLERANCE = 1e-12
"""Of each solve, relative to the wavefunction."""


class Method(NamedTuple):
    """A step of length h is a run of exponentials exp(−i H̄ h/n), for n rows of `mixes`."""

    nodes: Sequence[float]
    """Where the field is sampled, as shares of the step."""
    mixes: Sequence[Sequence[float]]
    """For each exponential, the weights of those samples in its H̄."""
    poles: Sequence[complex]
    """The r of the approximation exp(x) ≈ Π (1 + x/r)/(1 − x/r)."""

    def frequency_error(self, phase: float) -> float:
        """The share that a step loses of a phase which it should turn through."""
        x = 1j * phase / len(self.mixes)
        turned = sum(np.angle(1 + x / r) - np.angle(1 - x / r) for r in self.poles)
        return abs(turned / x.imag - 1)


_ROOT3 = math.sqrt(3)
_PADE22 = (3 + 1j * _ROOT3, 3 - 1j * _ROOT3)
_EARLY, _LATE = 0.5 + _ROOT3 / 3, 0.5 - _ROOT3 / 3

METHODS = {
    "cn": Method((0, 1), [(0.5, 0.5)], (2,)),
    "pade22": Method((0.5,), [(1,)], _PADE22),
    "magnus4": Method(
        (0.5 - _ROOT3 / 6, 0.5 + _ROOT3 / 6), [(_EARLY, _LATE), (_LATE, _EARLY)], _PADE22
    ),
}


class Stepper:
    """Advances i M ċ = (H + E(t)·D − iW) c."""

    def __init__(self, operators: Operators, method: Method, W: Field | None) -> None:
        self._operators, self.method = operators, method
        self.absorber: Mat | None = operators.absorber(W) if W else None
        self._solvers = [operators.step_solver(W) for _ in method.poles]
        one_solve = len(method.mixes) * len(method.poles) == 1
        self._trend = Trend(operators) if one_solve and operators.costly_inverse else None

    def step(self, state: Images, h: float, fields: Array) -> Images:
        """The state a time h later, given the field at the method's nodes."""
        operators, mixes = self._operators, self.method.mixes
        norm = state.mean(operators.overlap).real
        if norm < 1e-200:  # all absorbed
            return state
        # The error grows with the distance of the energies from zero. So the zero is put at the
        # state's own mean energy, and the phase that this takes out is put back exactly.
        zero = state.mean(operators.hamiltonian).real / norm
        turn = np.exp(-1j * zero * h)
        guess = self._trend.next_change(state, turn) if self._trend else None
        for field in np.dot(mixes, fields):
            for pole, solve in zip(self.method.poles, self._solvers, strict=True):
                z = 1j * h / (len(mixes) * pole)
                state = self._factor(solve, z, field, zero, state, guess)
        state.vector.scale(turn)
        return state

    def _factor(
        self,
        solve: StepSolver,
        z: complex,
        field: Array,
        zero: float,
        state: Images,
        guess: Images | None,
    ) -> Images:
        """Solving for the change, (M + zH) δ = −2zHc, leaves the solver less to do."""
        overlap, c = self._operators.overlap, state.vector.copy()
        b = self._apply(state, field, zero)
        b.scale(-2 * z)
        if guess:
            rest = self._apply(guess, field, zero)
            rest.aypx(-z, b)
            rest.axpy(-1, guess.of(overlap))
            guess.forget()
            if rest.norm() < b.norm():
                c.axpy(1, guess.vector)
                b = rest
            del rest
        allowed, size = TOLERANCE * state.of(overlap).norm(), b.norm()
        if size:
            c.axpy(1, solve(z, field, zero, b, min(allowed / size, 0.1)))
        return Images(c)

    def _apply(self, state: Images, field: Array, zero: float) -> Vec:
        result = state.driven(self._operators, field)
        result.axpy(-zero, state.of(self._operators.overlap))
        if self.absorber:
            result.axpy(1, state.of(self.absorber))
        return result
