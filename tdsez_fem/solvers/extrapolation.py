"""Guesses a step's result from the steps before it, which saves the solver an iteration or two."""

import math

from ..operators.state_cache import StateCache

type Guess = list[tuple[complex, StateCache]]
"""A sum of states. An operator times it is the same sum of products that they already have."""

_STATES = 3


class Extrapolator:
    """A polynomial through the last few states, with the phases of their steps taken out."""

    def __init__(self) -> None:
        self._past: Guess = []

    def guess(self, state: StateCache, turn: complex) -> Guess:
        """The state after a step from `state` that puts back the phase `turn`."""
        self._past = [(phase * turn, c) for phase, c in [(1, state), *self._past[: _STATES - 1]]]
        order = len(self._past)
        return [
            ((-1) ** age * math.comb(order, age + 1) * phase, c)
            for age, (phase, c) in enumerate(self._past)
        ]
