"""The Kramers-Henneberger potential: the mean of V(r + α(t)) over a free particle's orbit α.

In the frame that quivers with a free particle, m α″ = q E(t), the field is gone and the potential
moves instead. At a high frequency the particle feels only its mean over a window of length T:

    V_KH(r) = (1/T) ∫ V(r + α(t)) dt

The integral is taken by a composite Gauss-Legendre rule, which is doubled until the mean settles.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import Array
from ...meshes.quadrature import gauss_rule

_PANEL_POINTS = 8  # Gauss points in each panel of the window
_FEWEST_SAMPLES, MOST_SAMPLES = 16, 2048
SETTLED = 1e-12
"""The change, in hartree or as a share, at which the samples stop doubling."""
# Far from the orbit a point may settle on so many halvings of the samples. A feature that the full
# number resolves is still felt by the coarsest rule but one.
_HALVINGS = 5
_PROBES = 4000  # places at which the rules are tried
_VALUES_AT_ONCE = 30_000  # points times samples: more leave the cache, and fewer waste calls
_SPLINE_TIMES = 20_001  # over one cycle, these leave a cubic spline no error but rounding
_SEARCH_TIMES = 200_001  # and these find a cosine's peak to ten digits


class Potential(NamedTuple):
    """The bare potential V."""

    function: Callable[..., Array]
    """It takes an array for each of its coordinates."""
    axes: Sequence[int]
    """For each coordinate, the component of α that shifts it: 0, 1 or 2."""


class Rule(NamedTuple):
    """A quadrature over the orbit, whose weights sum to 1."""

    times: Array
    weights: Array
    alpha: Array
    """Indexed [time, axis], with all three axes."""

    def mean(self, V: Potential, points: Array) -> Array:
        """Σ_t w_t V(r + α_t), for points r that are indexed [coordinate, point]."""
        shifts = self.alpha[:, list(V.axes)].T[:, None, :]  # [coordinate, 1, time]
        means = np.empty(points.shape[1])
        count = max(1, _VALUES_AT_ONCE // len(self.times))
        for start in range(0, len(means), count):
            batch = slice(start, start + count)
            shifted = points[:, batch, None] + shifts  # [coordinate, point, time]
            means[batch] = np.sum(V.function(*shifted) * self.weights, axis=-1)
        return means


class Orbit:
    """The solution α of α″ = a(t) whose mean velocity and mean position vanish over a window.

    Args:
        acceleration: From times to a = q E/m, indexed [time, axis], with all three axes.
        window: Its start and its end.
    """

    def __init__(self, acceleration: Callable[[Array], Array], window: tuple[float, float]) -> None:
        self.window = start, end = window
        times = np.linspace(start, end, _SPLINE_TIMES)
        self._path = CubicSpline(times, acceleration(times)).antiderivative(2)  # it starts at rest
        self._mean_velocity = (self._path(end) - self._path(start)) / (end - start)
        self._mean_position = self._path.integrate(start, end) / (end - start)

    def __call__(self, times: Array) -> Array:
        """α, indexed [time, axis]."""
        drift = np.outer(times - np.mean(self.window), self._mean_velocity)
        return self._path(times) - drift - self._mean_position

    def reach(self) -> Array:
        """The greatest |α| along x, y and z."""
        return np.abs(self(np.linspace(*self.window, _SEARCH_TIMES))).max(axis=0)

    def rule(self, samples: int) -> Rule:
        """The composite Gauss-Legendre rule of equal panels that has at least so many samples."""
        start, end = self.window
        panels = math.ceil(samples / _PANEL_POINTS)
        shares, weights = gauss_rule(np.linspace(0, 1, panels + 1), _PANEL_POINTS)
        times = start + (end - start) * shares
        return Rule(times, weights, self(times))


@dataclass(eq=False)
class CycleAverage:
    """V_KH, which is called like any other potential."""

    bare: Potential
    rules: Sequence[Rule]
    """Each has twice the samples of the one before. A point takes them until its mean settles."""

    def __call__(self, *coordinates: Array) -> Array:
        arrays = np.broadcast_arrays(*coordinates)
        points = np.reshape(arrays, (len(arrays), -1))
        return self.at(points).reshape(arrays[0].shape)

    def at(self, points: Array) -> Array:
        """The values at points that are indexed [coordinate, point]."""
        means = self.rules[0].mean(self.bare, points)
        changing = np.arange(len(means))
        for rule in self.rules[1:]:
            before = means[changing]
            means[changing] = rule.mean(self.bare, points[:, changing])
            settled = _change(before, means[changing]) <= SETTLED  # never where it is NaN
            changing = changing[~settled]
        return means


def choose_rules(
    V: Potential, orbit: Orbit, bounds: Array, *, may_jump: bool
) -> tuple[list[Rule], float]:
    """The rules for a `CycleAverage`, and the greatest change that the last doubling has made.

    That exceeds `SETTLED` if `MOST_SAMPLES` are too few, as for a singular or a stepped potential.

    Args:
        bounds: Of the region that matters: a row (least, greatest) for each coordinate.
        may_jump: Whether V may have a step.
    """
    probes = _probes(bounds)
    rules = [orbit.rule(_FEWEST_SAMPLES)]
    means, change = rules[0].mean(V, probes), math.inf
    while change > SETTLED and len(rules[-1].times) < MOST_SAMPLES:
        rules.append(orbit.rule(2 * len(rules[-1].times)))
        before, means = means, rules[-1].mean(V, probes)
        change = _change(before, means).max()
    # At a step, two rules may agree by chance, since both have missed a piece of the orbit.
    kept = 1 if may_jump else 1 + _HALVINGS
    return rules[-kept:], change


def _probes(bounds: Array) -> Array:
    """Random points, indexed [coordinate, point], and the same ones each time.

    They are drawn towards the origin by factors of up to 100, where sharp features usually are.
    """
    least, greatest = bounds[:, :1], bounds[:, 1:]
    random = np.random.default_rng(0).random((1 + len(bounds), _PROBES))
    shrinking, shares = 100.0 ** -random[0], random[1:]
    return np.clip((least + (greatest - least) * shares) * shrinking, least, greatest)


def _change(before: Array, after: Array) -> Array:
    """The difference: absolute for values below 1, and relative for greater ones."""
    with np.errstate(invalid="ignore"):
        return np.abs(after - before) / np.maximum(1, np.abs(after))
