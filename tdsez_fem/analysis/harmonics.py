"""The light that a run emits: its spectrum, and when each harmonic appears."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from ..arrays import Array
from ..errors import one_of, positive_number, whole_number
from ..results.run import Run
from .signals import FORMS, During, emission
from .windows import check_window, window_weights


@dataclass(frozen=True, eq=False, repr=False)
class _OverFrequencies:
    frequencies: Array
    """Angular, in hartree."""
    fundamental: float | None
    """The laser's frequency; None if the run had none."""
    cutoff: float | None
    """By the three-step model, in hartree; None where no electron is freed and comes back."""

    @property
    def orders(self) -> Array:
        """The frequencies over the fundamental."""
        if self.fundamental is None:
            raise ValueError(
                "this run has no laser frequency to count orders by; pass fundamental="
            )
        return self.frequencies / self.fundamental

    def __repr__(self) -> str:
        text = f"{type(self).__name__} up to {self.frequencies.max():.4g} hartree"
        if self.fundamental and self.cutoff:
            text += f", with the cut-off at order {self.cutoff / self.fundamental:.1f}"
        return text


class _Integrand(NamedTuple):
    terms: Array
    """The series times the window and the step, indexed [time, axis]."""
    form: str
    start: float
    padded_length: int


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(_OverFrequencies):
    """S(ω) = |∫ a(t) w(t) exp(iωt) dt|², and ω² and ω⁴ times the same of ⟨v⟩ and ⟨r⟩.

    A form is None if the run did not record it.
    """

    acceleration: Array | None = None
    velocity: Array | None = None
    position: Array | None = None
    _integrand: _Integrand | None = field(default=None, kw_only=True)

    @cached_property
    def amplitudes(self) -> Array:
        """∫ a(t) w(t) exp(iωt) dt, complex, with the run's own t, indexed [frequency, axis].

        Without a recorded acceleration it is −iω times that of ⟨v⟩, or else −ω² times that of ⟨r⟩.
        """
        if self._integrand is None:
            raise ValueError("only a result of analysis.spectrum has amplitudes")
        terms, form, start, padded_length = self._integrand
        omega = self.frequencies[:, None]
        transform = fft.rfft(terms, padded_length, axis=0).conj() * np.exp(1j * omega * start)
        return (-1j * omega) ** FORMS[form] * transform

    def bands(self, orders: ArrayLike, *, form: str = "acceleration", width: float = 2.0) -> Array:
        """The mean of S over `width` orders about each given one. Compare spectra by these."""
        power = getattr(
            self, one_of("form", form, [f for f in FORMS if getattr(self, f) is not None])
        )
        half, centres, q = (
            positive_number("width", width) / 2,
            np.asarray(orders, float),
            self.orders,
        )
        if np.any(centres - half < 0) or np.any(centres + half > q[-1]):
            raise ValueError(f"the bands must lie between orders 0 and {q[-1]:.4g}")

        def mean(centre: float) -> float:
            inside = q[np.abs(q - centre) < half]
            x = np.concatenate([[centre - half], inside, [centre + half]])
            return float(np.trapezoid(np.interp(x, q, power), x)) / width

        return np.reshape([mean(centre) for centre in centres.ravel()], centres.shape)[()]


@dataclass(frozen=True, eq=False, repr=False)
class WaveletMap(_OverFrequencies):
    """∫ a(s) √ω g(ω (s − t)) ds, with Morlet's g(u) = W^(−1/2) exp(iu − u²/(2W²))."""

    time: Array
    amplitudes: Array
    """Indexed [frequency, time, axis]."""
    margins: Array
    """For each frequency, 4W/ω. Within that time of the run's start or end, the map shows the
    break in the series as a false burst."""

    @property
    def power(self) -> Array:
        """The sum of |amplitude|² over the axes, indexed [frequency, time]."""
        return np.sum(np.abs(self.amplitudes) ** 2, axis=-1)


def spectrum(
    run: Run,
    *,
    window: Any = ("kaiser", 8.0),
    padding: int = 32,
    axis: str | None = None,
    fundamental: float | None = None,
    binding_energy: float | None = None,
    during: During | None = None,
) -> Spectrum:
    """The harmonic spectrum of a run, from its acceleration, velocity and position.

    Args:
        during: The times to take, as (start, end) or as a `Pulse`; by default the whole run.
        window: Over those times: any that `scipy.signal.get_window` takes, such as "hann".
        padding: By how many times zeros lengthen the series, and so refine the frequencies.
        axis: One component. By default their spectra are summed.
        fundamental: The frequency of order 1; by default the laser's.
        binding_energy: I_p, for the cut-off; by default that of the initial state.
    """
    time, forms, E, fundamental, cutoff = emission(run, axis, fundamental, binding_energy, during)
    weights = window_weights(window, len(time))
    if during is None:
        check_window(window, time, E, run.pulse)
    weights[[0, -1]] /= 2  # the trapezoid rule
    step = time[1] - time[0]
    size = fft.next_fast_len(whole_number("padding", padding) * len(time), real=True)
    omega, powers = 2 * np.pi * fft.rfftfreq(size, step), {}
    for name, values in forms.items():
        transforms = (fft.rfft(step * weights * column, size) for column in values.T)
        powers[name] = omega ** (2 * FORMS[name]) * sum(np.abs(t) ** 2 for t in transforms)
    form = next(iter(forms))
    integrand = _Integrand(step * weights[:, None] * forms[form], form, time[0], size)
    return Spectrum(omega, fundamental, cutoff, **powers, _integrand=integrand)


def wavelet(
    run: Run,
    *,
    width: float = 11.0,
    orders: ArrayLike | None = None,
    axis: str | None = None,
    fundamental: float | None = None,
    binding_energy: float | None = None,
    during: During | None = None,
) -> WaveletMap:
    """The Morlet transform of a run's acceleration. The other arguments are those of `spectrum`.

    Args:
        width: W. At frequency ω the map resolves times of W/ω, and frequencies of ω/W.
        orders: The rising harmonic orders to map; by default from 1 to 1.6 times the cut-off.
    """
    time, forms, _, fundamental, cutoff = emission(run, axis, fundamental, binding_energy, during)
    width, step = positive_number("width", width), time[1] - time[0]
    if "acceleration" not in forms:
        raise ValueError("a wavelet map needs the acceleration, which this run did not record")
    if fundamental is None:
        raise ValueError("this run has no laser frequency to count orders by; pass fundamental=")
    highest = np.pi / step / fundamental
    if orders is None:
        top = max(1.6 * cutoff / fundamental, 10) if cutoff else 50
        orders = np.linspace(1, min(top, highest), 240)
    orders = np.array(orders, float, ndmin=1)
    rising = orders.ndim == 1 and len(orders) > 0 and np.all(np.diff(orders, prepend=0) > 0)
    if not rising or orders[-1] > highest:
        raise ValueError(f"orders must rise from above 0 to at most {highest:.4g}")

    omegas, lags = fundamental * orders, step * np.arange(len(time) - 1, -len(time), -1)
    stride = max(1, int(width / omegas[-1] / step / 4))  # the map varies no faster
    rows = []
    for omega in omegas:
        u = omega * lags[:, None]
        g = step * np.sqrt(omega / width) * np.exp(1j * u - u**2 / (2 * width**2))
        rows.append(signal.fftconvolve(g, forms["acceleration"], "valid", axes=0)[::stride].copy())
    return WaveletMap(
        omegas, fundamental, cutoff, time[::stride], np.array(rows), 4 * width / omegas
    )
