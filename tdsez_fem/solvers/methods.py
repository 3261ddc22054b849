"""The schemes of the time steps, and their errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Method(NamedTuple):
    """A step of length h is a run of exponentials exp(−i H̄ h/n), for n rows of `mixes`."""

    nodes: Sequence[float]
    """Where the field is sampled, as shares of the step."""
    mixes: Sequence[Sequence[float]]
    """For each exponential, the weights of those samples in its H̄."""
    poles: Sequence[complex]
    """The r of the approximation exp(x) ≈ Π (1 + x/r)/(1 − x/r)."""

    @property
    def order(self) -> int:
        """That of the approximation of exp(x), and so of the step in a constant field."""
        return 2 * len(self.poles)

    def frequency_error(self, phase: Array | float) -> Array:
        """The share that a step loses of a phase which it should turn through."""
        x = 1j * np.asarray(phase) / len(self.mixes)
        turned = sum(np.angle(1 + x / r) - np.angle(1 - x / r) for r in self.poles)
        return np.abs(turned / x.imag - 1)

    def response_error(self, phase: float) -> float:
        """The share by which a step misjudges what a weak field excites, at resonance.

        Two levels are a phase apart, in one step, and the field exp(−i phase t) couples them.
        """
        weak, step = 1e-6, np.eye(2)
        for mix in self.mixes:
            coupling = weak * np.dot(mix, np.exp(-1j * phase * np.array(self.nodes)))
            x = -1j * np.array([[0, 0], [coupling, phase]]) / len(self.mixes)
            for r in self.poles:
                step = np.linalg.solve(np.eye(2) - x / r, (np.eye(2) + x / r) @ step)
        return abs(abs(step[1, 0]) / weak - 1)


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
