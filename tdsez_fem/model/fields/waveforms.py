"""The parts that a pulse is a sum of: a carrier under an envelope, or a measured trace."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline

from ...arrays import Array
from ...meshes.quadrature import cell_rules

# A Gaussian is cut off this many half-maximum widths from its centre, at 4e-8 of its peak.
GAUSSIAN_REACH = 3.5


@dataclass(frozen=True, kw_only=True)
class Carrier:
    """f(t) [major · cos θ + minor · sin θ], with θ = ω (t − centre) + phase.

    If the envelope shapes the vector potential, the field also has a term in f′, and no area.
    """

    frequency: float
    major: tuple[float, ...]
    minor: tuple[float, ...]
    phase: float
    envelope: str
    shapes: str
    start: float
    length: float
    ramp: float
    """The time in which a trapezoid rises."""

    @property
    def end(self) -> float:
        return self.start + self.length

    @property
    def highest_frequency(self) -> float:
        return self.frequency

    @property
    def joints(self) -> Array:
        """Times between which the field is smooth, and changes little."""
        fastest = np.abs(self._angle(np.array([-0.5, 0.5]) * self.length)[1]).max()
        count = 16 + math.ceil(fastest * self.length)
        corners = [self.start + self.ramp, self.end - self.ramp]
        return np.append(np.linspace(self.start, self.end, count), corners)

    def field(self, t: Array) -> Array:
        s = t - self.start - self.length / 2
        f, slope = ENVELOPES[self.envelope](self, s)
        theta, rate = self._angle(s)
        if self.shapes == "vector_potential":
            f = f * (rate / self.frequency) - 1j * slope / self.frequency
        wave = f * np.exp(1j * theta)
        wave = np.where((self.start <= t) & (t <= self.end), wave, 0)[..., None]
        return wave.real * self.major + wave.imag * self.minor

    def phasor(self, t: Array) -> Array:
        """The complex field under the bare envelope."""
        s = t - self.start - self.length / 2
        f = np.where(np.abs(s) <= self.length / 2, ENVELOPES[self.envelope](self, s)[0], 0)
        wave = f * np.exp(1j * self._angle(s)[0])
        return np.outer(wave, np.array(self.major) - 1j * np.array(self.minor))

    def scaled(self, factor: float) -> Self:
        return replace(self, major=_times(factor, self.major), minor=_times(factor, self.minor))

    def _angle(self, s: Array) -> tuple[Array, Array | float]:
        """θ and θ′ at a time from the centre."""
        return self.frequency * s + self.phase, self.frequency


@dataclass(frozen=True, kw_only=True)
class Chirped(Carrier):
    """A carrier whose frequency is ω + chirp · (t − centre).

    It is stored as a kind of its own, which a reader that knows no chirp cannot take for a carrier.
    """

    chirp: float

    @property
    def highest_frequency(self) -> float:
        """While the intensity is above half of its peak."""
        return self.frequency + abs(self.chirp) * half_maximum_width(self) / 2

    def _angle(self, s: Array) -> tuple[Array, Array]:
        theta = (self.frequency + self.chirp * s / 2) * s + self.phase
        return theta, self.frequency + self.chirp * s


def _times(factor: float, values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(factor * value for value in values)


def _sine_squared(carrier: Carrier, s: Array) -> tuple[Array, Array]:
    k = np.pi / carrier.length
    return np.cos(k * s) ** 2, -k * np.sin(2 * k * s)


def _gaussian(carrier: Carrier, s: Array) -> tuple[Array, Array]:
    rate = 2 * np.log(2) * (2 * GAUSSIAN_REACH / carrier.length) ** 2
    f = np.exp(-rate * s**2)
    return f, -2 * rate * s * f


def _trapezoid(carrier: Carrier, s: Array) -> tuple[Array, Array]:
    f = np.minimum((carrier.length / 2 - np.abs(s)) / carrier.ramp, 1)
    return f, np.where(f < 1, -np.sign(s) / carrier.ramp, 0)


# Each gives f and f′ at a time from the centre.
ENVELOPES: dict[str, Callable[[Carrier, Array], tuple[Array, Array]]] = {
    "sine_squared": _sine_squared,
    "gaussian": _gaussian,
    "trapezoid": _trapezoid,
}

# The intensity f² is above half of its peak for this share of the length, less √2 ramps.
HALF_MAXIMUM_SHARES = {
    "sine_squared": 2 / math.pi * math.acos(2**-0.25),
    "gaussian": 1 / (2 * GAUSSIAN_REACH),
    "trapezoid": 1.0,
}


def half_maximum_width(carrier: Carrier) -> float:
    return HALF_MAXIMUM_SHARES[carrier.envelope] * carrier.length - math.sqrt(2) * carrier.ramp


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A cubic spline through samples of the field along one direction, and zero beyond them."""

    times: tuple[float, ...]
    """From the start."""
    values: tuple[float, ...]
    direction: tuple[float, ...]
    start: float

    @property
    def end(self) -> float:
        return self.start + self.times[-1]

    @property
    def joints(self) -> Array:
        return self.start + np.array(self.times)

    def field(self, t: Array) -> Array:
        values = np.where((self.start <= t) & (t <= self.end), self._spline(t - self.start), 0)
        return values[..., None] * self.direction

    def phasor(self, t: Array) -> Array:
        """The complex field whose real part this is, less its mean."""
        from scipy.signal import hilbert  # slow to import

        times, values = self._even
        wave = hilbert(values, 2 * len(values))[: len(values)]
        return np.outer(np.interp(t - self.start, times, wave, 0, 0), self.direction)

    def scaled(self, factor: float) -> Self:
        return replace(self, values=_times(factor, self.values))

    @property
    def highest_frequency(self) -> float:
        return self.frequency

    @cached_property
    def frequency(self) -> float:
        times, values = self._even
        return dominant_frequency(times, values[:, None]) or np.pi / times[-1]

    @cached_property
    def _even(self) -> tuple[Array, Array]:
        """Without overshoot across a gap, and without an offset, which would pass for ω = 0."""
        times = np.linspace(0, self.times[-1], 4 * len(self.times))
        values = Akima1DInterpolator(self.times, self.values, method="makima")(times)
        return times, values - values.mean()

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.times, self.values)


def integral(f: Callable[[Array], Array], joints: Array, t: Array) -> Array:
    """∫ f from the first joint to each t, for a vector f that is smooth between the joints."""
    edges, places = np.unique(np.append(joints, t), return_inverse=True)
    times, weights = cell_rules(edges, 6)
    pieces = np.einsum("pn,pna->pa", weights, f(times))
    totals = np.cumsum(np.pad(pieces, [(1, 0), (0, 0)]), axis=0)[places]
    return (totals[len(joints) :] - totals[np.argmin(joints)]).reshape(*np.shape(t), -1)


def dominant_frequency(times: Array, field: Array) -> float:
    """Where the spectrum of an evenly sampled field, indexed [time, axis], peaks."""
    size = 32 * len(times)
    power = np.sum(np.abs(np.fft.rfft(field, size, axis=0)) ** 2, axis=1)
    peak = int(power.argmax())
    shift = 0.0
    if 0 < peak < len(power) - 1:  # to the top of a parabola
        a, b, c = power[peak - 1 : peak + 2]
        shift = (a - c) / (2 * (a - 2 * b + c))
    return 2 * np.pi * (peak + shift) / (size * (times[1] - times[0]))
