"""`Mode = kh`: from a deck's keys to the Kramers-Henneberger potential of its field."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ..arrays import Array
from ..model.expressions.expression import Expression
from ..model.fields.kramers_henneberger import (
    MOST_SAMPLES,
    SETTLED,
    CycleAverage,
    Orbit,
    Potential,
    choose_rules,
)
from ..runtime.progress import Progress
from .fields import Field
from .settings import Deck

_COMPONENTS = {"x": 0, "rho": 0, "y": 1, "z": 2}  # of the orbit, for each coordinate
_POINTS_BETWEEN_REPORTS = 20_000


@dataclass(eq=False)
class Dressed(CycleAverage):
    """The cycle average, with what a deck reports of it. Files store it by this class's name."""

    window: tuple[float, float]
    reach: Array
    """The greatest |α| along x, y and z."""
    _report: Callable[[int], None] | None = None

    def at(self, points: Array) -> Array:
        means = []
        for part in np.array_split(points, 1 + points.shape[1] // _POINTS_BETWEEN_REPORTS, axis=1):
            means.append(super().at(part))
            if self._report:
                self._report(part.shape[1])
        return np.concatenate(means)

    @contextmanager
    def showing_progress(self, points: float) -> Iterator[None]:
        """Show a bar while this rank samples the potential at about so many points."""
        done = 0

        def report(count: int) -> None:
            nonlocal done
            done += count
            progress.update(min(done / points, 0.99))

        with Progress("averaging the potential over the orbit") as progress:
            self._report = report
            try:
                yield
            finally:
                self._report = None


def dress(deck: Deck, V: Expression, mass: float, field: Field, bounds: Array) -> Dressed:
    """Average V over KHWindow or else one period, on KHSamples or else as many as it needs."""

    def acceleration(times: Array) -> Array:
        return deck["Charge"] / mass * np.column_stack([field(axis, times) for axis in "xyz"])

    bare = Potential(V, [_COMPONENTS[name] for name in V.variables])
    orbit = Orbit(acceleration, deck["KHWindow"] or _one_period(deck, field))
    if deck["KHSamples"]:
        rules = [orbit.rule(deck["KHSamples"])]
    else:
        rules, change = choose_rules(bare, orbit, bounds, may_jump=V.may_jump)
        if change > SETTLED:
            deck.notice(
                "Mode",
                f"the mean potential still changes by {change:.0e} at {MOST_SAMPLES} samples of "
                "the orbit, as a singular or a stepped one does; KHSamples sets their number",
            )
    return Dressed(bare, rules, orbit.window, orbit.reach())


def _one_period(deck: Deck, field: Field) -> tuple[float, float]:
    """The period that is centred on the field's peak."""
    times, components = field.sampled()
    frequency = field.frequency() if components.any() else None
    if not frequency:
        raise deck.error(
            "Mode", "kh needs a field that oscillates before FinalTime, or else a KHWindow"
        )
    strongest = np.sum(components**2, axis=0).argmax()
    peak = minimize_scalar(
        lambda t: -sum(field(axis, t) ** 2 for axis in field.texts),
        bounds=times.take([strongest - 1, strongest + 1], mode="clip"),
        options={"xatol": 1e-12},
    ).x
    return peak - math.pi / frequency, peak + math.pi / frequency
