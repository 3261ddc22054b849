"""How a free electron moves in a run's field, which gives the Volkov phase

Φ = (k² t/2 + k·B + C)/m + V t,    B = ∫ A dt,    C = ∫ A²/2 dt.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.fields.laser import Laser


class FreeMotion(NamedTuple):
    """With a row for each of some times. The integrals are zero at the run's start."""

    elapsed: Array
    A: Array
    B: Array
    C: Array

    def at(self, rows: Array | slice) -> "FreeMotion":
        return FreeMotion(*(values[rows] for values in self))

    def phases(self, momenta: Array, mass: float) -> Array:
        """The part of Φ that depends on the momentum, as [time, momentum]."""
        kinetic = np.outer(self.elapsed, np.sum(momenta**2, axis=1) / 2)
        return np.asarray((kinetic + self.B @ momenta.T) / mass)

    def less(self, A: Array) -> "FreeMotion":
        """The same in the gauge whose vector potential is less by a constant."""
        C = self.C - self.B @ A + self.elapsed * (A @ A) / 2
        return FreeMotion(self.elapsed, self.A - A, self.B - np.outer(self.elapsed, A), C)


def free_motion(laser: Laser, times: Array) -> FreeMotion:
    """At each of a run's steps, by Simpson's rule, and with an A that starts at zero."""
    halves = np.interp(np.arange(2 * len(times) - 1) / 2, np.arange(len(times)), times)
    A = laser.on_all_axes(laser.vector_potential(halves))

    def integral(f: Array) -> Array:
        means = (f[:-1:2] + 4 * f[1::2] + f[2::2]) / 6
        return np.cumsum(np.vstack([0 * f[0], np.diff(times)[:, None] * means]), axis=0)

    C = integral(np.sum(A**2, axis=1, keepdims=True) / 2)[:, 0]
    return FreeMotion(times - times[0], A[::2], integral(A), C)
