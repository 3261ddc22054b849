"""A real function of time that drives a run: a laser's field, or a perturbation's strength."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ..coefficient import Coefficient, Points
from . import waveforms
from .switches import switches

if TYPE_CHECKING:
    from .pulse import Pulse

_SAMPLES = 30_000  # of a signal, at one time


class Signal:
    """It has `count` components, and those that are not given are zero.

    Attributes:
        name: What a message calls its values.
        source: What a message calls the whole of which it is a part.
    """

    pulse: "Pulse | None" = None
    """The pulse that it comes from, which knows more of it than samples show."""

    def __init__(
        self, name: str, source: str, count: int, components: Mapping[int, Coefficient]
    ) -> None:
        self.name, self.source = name, source
        self._count, self._components = count, components

    @property
    def is_given(self) -> bool:
        """False for the laser of a run that has none."""
        return bool(self.pulse or self._components)

    def __call__(self, times: Array) -> Array:
        """Its values, with one more index for the components."""
        result = np.zeros((*np.shape(times), self._count))
        for n, component in self._components.items():
            result[..., n] = component(Points([times]))
        return result

    def corners(self, start: float, end: float) -> Array:
        """The times within a span between which it is smooth, as far as they are known."""
        expressions = filter(None, (part.expression for part in self._components.values()))
        found = [switches(expression, start, end) for expression in expressions]
        times = self.pulse._joints if self.pulse else np.concatenate([[], *found])
        return np.unique(times[(start < times) & (times < end)])

    def impulses(self, times: Array) -> Array:
        """∫ dt over each step, as [step, component]. It follows what is shorter than a step."""
        corners = self.corners(times[0], times[-1])
        # A pulse knows its corners. A function may hide some, so each step is cut into parts.
        parts = 1 if self.pulse else min(max(_SAMPLES // (6 * len(times)), 1), 16)
        result = []
        for first in range(0, len(times) - 1, _SAMPLES):
            some = times[first : first + _SAMPLES + 1]
            even = np.interp(np.arange(0, len(some) - 1, 1 / parts), np.arange(len(some)), some)
            joints = np.append(even, corners[(some[0] < corners) & (corners < some[-1])])
            result.append(np.diff(waveforms.integral(self, joints, some), axis=0))
        return np.concatenate(result)
