"""The Kramers-Henneberger potential: the mean of V(r + α(t)) over a free particle's orbit α."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from ..arrays import Array
from ..model.expression import Expression
from .fields import Field
from .settings import Deck

_RULE = 8  # Gauss points in each panel of the window
_MOST_SAMPLES = 2048


@dataclass(frozen=True, eq=False)
class Dressed:
    """A potential that can be called like any other. `alpha` has a row (x, y, z) for each time."""

    bare: Expression
    window: tuple[float, float]
    times: Array
    weights: Array
    alpha: Array
    reach: Array
    """The greatest |α| along x, y and z."""

    def __call__(self, *coordinates: Array) -> Array:
        axes = ["xyz".index(name.replace("rho", "x")) for name in self.bare.variables]
        mean = np.zeros(np.broadcast_shapes(*map(np.shape, coordinates)))
        for weight, shift in zip(self.weights, self.alpha[:, axes], strict=True):
            mean += weight * self.bare(*map(np.add, coordinates, shift))
        return mean


def dress(deck: Deck, V: Expression, mass: float, field: Field, bounds: Array) -> Dressed:
    window = deck["KHWindow"] or _one_period(deck, field)
    orbit = _orbit(field, window, deck["Charge"] / mass)
    reach = np.abs(orbit(np.linspace(window[0], window[1], 200_001))).max(axis=0)

    def with_samples(count: int) -> Dressed:
        nodes, weights = np.polynomial.legendre.leggauss(_RULE)
        panels = math.ceil(count / _RULE)
        shares = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel() / panels
        times = window[0] + (window[1] - window[0]) * shares
        weights = np.tile(weights, panels) / (2 * panels)
        return Dressed(V, window, times, weights, orbit(times), reach)

    if deck["KHSamples"]:
        return with_samples(deck["KHSamples"])
    # Probes at all scales about the origin, where a potential's sharp features usually are.
    random = np.random.default_rng(0).random((len(bounds) + 1, 4000))
    probes = (bounds[:, :1] + np.diff(bounds) * random[1:]) * 100.0 ** -random[0]
    probes = np.clip(probes, bounds[:, :1], bounds[:, 1:])
    values = (dressed := with_samples(16))(*probes)
    while len(dressed.times) < _MOST_SAMPLES:
        previous, values = values, (dressed := with_samples(2 * len(dressed.times)))(*probes)
        if (
            not (change := np.max(np.abs(values - previous) / np.maximum(1, np.abs(values))))
            > 1e-12
        ):
            return dressed
    deck.notice(
        "Mode",
        f"the mean potential still changes by {change:.0e} at {_MOST_SAMPLES} samples of the "
        "orbit, as a singular or a stepped one does; KHSamples sets their number",
    )
    return dressed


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
