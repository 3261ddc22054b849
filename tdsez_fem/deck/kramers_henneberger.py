"""The Kramers-Henneberger potential: the mean of V(r + α(t)) over a free particle's orbit α."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from ..arrays import Array
from ..model.expressions.expression import Expression
from ..runtime.progress import Progress
from .fields import Field
from .settings import Deck

_RULE = 8  # Gauss points in each panel of the window
_MOST_SAMPLES = 2048
_SETTLED = 1e-12  # the change, in hartree or as a share, at which the samples stop doubling
_VALUES_AT_ONCE = 30_000  # points times samples: more leave the cache, and fewer waste calls
# Far from the orbit a point may settle on so many halvings of the samples. A feature that the full
# number resolves is still felt by the coarsest rule but one.
_HALVINGS = 5
_POINTS_BETWEEN_REPORTS = 20_000


class Rule(NamedTuple):
    """A quadrature over the orbit. `alpha` has a row (x, y, z) for each time."""

    times: Array
    weights: Array
    alpha: Array

    def mean(self, V: Expression, points: Array) -> Array:
        """That of V(r + α), for points indexed [coordinate, point]."""
        axes = ["xyz".index(name.replace("rho", "x")) for name in V.variables]
        shifts = self.alpha[:, axes].T[:, None, :]  # [coordinate, 1, time]
        result = np.empty(points.shape[1])
        count = max(1, _VALUES_AT_ONCE // len(self.times))
        for part in (slice(n, n + count) for n in range(0, len(result), count)):
            result[part] = np.sum(V(*(points[:, part, None] + shifts)) * self.weights, axis=-1)
        return result


@dataclass(eq=False)
class Dressed:
    """A potential that can be called like any other."""

    bare: Expression
    window: tuple[float, float]
    rules: Sequence[Rule]
    """Each has twice the samples of the one before. A point takes them until its mean settles."""
    reach: Array
    """The greatest |α| along x, y and z."""
    _report: Callable[[int], None] | None = None

    def __call__(self, *coordinates: Array) -> Array:
        arrays = np.broadcast_arrays(*coordinates)
        points = np.reshape(arrays, (len(arrays), -1))
        means = []
        for part in np.array_split(points, 1 + points.shape[1] // _POINTS_BETWEEN_REPORTS, axis=1):
            means.append(self._settled_mean(part))
            if self._report:
                self._report(part.shape[1])
        return np.concatenate(means).reshape(arrays[0].shape)

    @contextmanager
    def showing_progress(self, points: float) -> Iterator[None]:
        """While this rank samples the potential at about so many points."""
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

    def _settled_mean(self, points: Array) -> Array:
        means = self.rules[0].mean(self.bare, points)
        changing = np.arange(len(means))
        for rule in self.rules[1:]:
            before = means[changing]
            means[changing] = rule.mean(self.bare, points[:, changing])
            changing = changing[~(_change(before, means[changing]) <= _SETTLED)]
        return means


def dress(deck: Deck, V: Expression, mass: float, field: Field, bounds: Array) -> Dressed:
    window = deck["KHWindow"] or _one_period(deck, field)
    orbit = _orbit(field, window, deck["Charge"] / mass)
    reach = np.abs(orbit(np.linspace(window[0], window[1], 200_001))).max(axis=0)

    def with_samples(count: int) -> Rule:
        nodes, weights = np.polynomial.legendre.leggauss(_RULE)
        panels = math.ceil(count / _RULE)
        shares = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel() / panels
        times = window[0] + (window[1] - window[0]) * shares
        return Rule(times, np.tile(weights, panels) / (2 * panels), orbit(times))

    if deck["KHSamples"]:
        return Dressed(V, window, [with_samples(deck["KHSamples"])], reach)
    # Probes at all scales about the origin, where a potential's sharp features usually are.
    random = np.random.default_rng(0).random((len(bounds) + 1, 4000))
    probes = (bounds[:, :1] + np.diff(bounds) * random[1:]) * 100.0 ** -random[0]
    probes = np.clip(probes, bounds[:, :1], bounds[:, 1:])
    rules = [with_samples(16)]
    values = rules[0].mean(V, probes)
    while len(rules[-1].times) < _MOST_SAMPLES:
        rules.append(with_samples(2 * len(rules[-1].times)))
        before, values = values, rules[-1].mean(V, probes)
        if not (change := _change(before, values).max()) > _SETTLED:
            break
    else:
        deck.notice(
            "Mode",
            f"the mean potential still changes by {change:.0e} at {_MOST_SAMPLES} samples of the "
            "orbit, as a singular or a stepped one does; KHSamples sets their number",
        )
    # At a step, two rules may agree by chance, since both have missed a piece of the orbit.
    return Dressed(V, window, rules[-1:] if V.may_jump else rules[-1 - _HALVINGS :], reach)


def _change(before: Array, after: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.abs(after - before) / np.maximum(1, np.abs(after))


def _one_period(deck: Deck, field: Field) -> tuple[float, float]:
    """The period that is centred on the field's peak."""
    times, components = field.sampled()
    if not components.any() or not (frequency := field.frequency()):
        raise deck.error(
            "Mode", "kh needs a field that oscillates before FinalTime, or else a KHWindow"
        )
    i = np.sum(components**2, axis=0).argmax()
    peak = minimize_scalar(
        lambda t: -sum(field(axis, t) ** 2 for axis in field.texts),
        bounds=times.take([i - 1, i + 1], mode="clip"),
        options={"xatol": 1e-12},
    ).x
    return peak - math.pi / frequency, peak + math.pi / frequency


def _orbit(field: Field, window: Sequence[float], charge_over_mass: float) -> Callable[..., Array]:
    """The solution of m α'' = q E whose mean velocity and mean position vanish."""
    times, length = np.linspace(window[0], window[1], 20_001), window[1] - window[0]
    force = charge_over_mass * np.column_stack([field(axis, times) for axis in "xyz"])
    path = CubicSpline(times, force).antiderivative(2)
    drift, mean = (path(window[1]) - path(window[0])) / length, path.integrate(*window) / length
    return lambda t: path(t) - np.outer(t - np.mean(window), drift) - mean
