"""What a field adds to I_p at the cut-off, for unit mass; None where no electron comes back.

One colour with one shape of ellipse adds the textbook's 3.17 U_p, whatever its envelope. Any other
field adds what its classical trajectories bring back.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import Array
from .quiver import RETURNING, Quiver
from .trajectories import return_energy
from .waveforms import Carrier, Trace, dominant_frequency, integral

_WIDEST_ELLIPSE = 0.5  # beyond it no electron comes back
_STRONG = 0.5  # of the peak: below it a field's colour and shape matter little to the cut-off
_STEADY = 0.01  # by this much the frequency or the ellipticity of one colour may waver
_MOST_JOINTS = 30_000  # of a longer pulse, those about its peak are enough
_FINER = 8  # times between two joints or two rows, for fifty or more in a cycle


def pulse_return_energy(
    parts: Sequence[Carrier | Trace], joints: Array, quiver: Quiver
) -> float | None:
    if not quiver.energy:
        return None
    first = max(int(np.searchsorted(joints, quiver.time)) - _MOST_JOINTS // 2, 0)
    joints = joints[first : first + _MOST_JOINTS]

    def field(t: Array) -> Array:
        return np.sum([part.field(t) for part in parts], axis=0)

    ellipticity = None
    if all(isinstance(part, Trace) for part in parts):
        even = np.linspace(joints[0], joints[-1], 4 * len(joints))
        ellipticity = _ellipticity_of_one_colour(even, field(even))
    elif _share_a_frequency(parts):
        ellipticity = _steady_ellipticity(np.sum([part.phasor(joints) for part in parts], axis=0))
    if ellipticity is not None:
        return RETURNING * quiver.energy if quiver.ellipticity <= _WIDEST_ELLIPSE else None
    times = _refined(joints)
    return return_energy(times, field(times), -integral(field, times[:1], times))


def sampled_return_energy(times: Array, field: Array) -> float | None:
    """The greatest return energy in a field that is sampled evenly, and indexed [time, axis]."""
    if not field.any():
        return None
    ellipticity = _ellipticity_of_one_colour(times, field)
    if ellipticity is not None and (omega := dominant_frequency(times, field)):
        peak = np.linalg.norm(field, axis=1).max()
        ponderomotive = peak**2 * (1 + ellipticity**2) / (4 * omega**2)
        return RETURNING * ponderomotive if ellipticity <= _WIDEST_ELLIPSE + _STEADY else None
    spline = CubicSpline(times, field)
    fine = _refined(times) if len(times) < _MOST_JOINTS else times
    return return_energy(fine, spline(fine), -spline.antiderivative()(fine))


def _share_a_frequency(parts: Sequence[Carrier | Trace]) -> bool:
    """Whether all are carriers without a chirp, and all that have a field are of one colour."""
    carriers = [part for part in parts if type(part) is Carrier]
    frequencies = [carrier.frequency for carrier in carriers if any(carrier.major)]
    return len(carriers) == len(parts) and np.allclose(frequencies, frequencies[:1], 1e-9, 0)


def _refined(times: Array) -> Array:
    places = np.arange(_FINER * (len(times) - 1) + 1) / _FINER
    return np.unique(np.interp(places, np.arange(len(times)), times))


def _steady_ellipticity(phasor: Array) -> float | None:
    """The ellipticity of a complex field, indexed [time, axis]; None if it changes."""
    Z = phasor[_is_strong(phasor)]
    squares, linear = np.sum(np.abs(Z) ** 2, axis=1), np.abs(np.sum(Z**2, axis=1))
    ellipticities = np.sqrt(np.maximum(squares - linear, 0) / (squares + linear))
    return float(ellipticities[squares.argmax()]) if ellipticities.std() < _STEADY else None


def _ellipticity_of_one_colour(times: Array, field: Array) -> float | None:
    """None unless an evenly sampled field is an envelope times one carrier on a fixed ellipse."""
    from scipy.signal import hilbert  # slow to import

    phasor = hilbert(field, 2 * len(field), axis=0)[: len(field)]
    turns = np.angle(np.sum(phasor[1:] * phasor[:-1].conj(), axis=1))
    frequencies = (turns / np.diff(times))[_is_strong(phasor[1:])]
    # On a fixed ellipse, the complex field is always a multiple of one vector.
    main, *others = np.linalg.svd(phasor[_is_strong(phasor)], compute_uv=False)
    steady = frequencies.std() < _STEADY * frequencies.mean() and sum(others) < _STEADY * main
    return _steady_ellipticity(phasor) if steady else None


def _is_strong(phasor: Array) -> Array:
    sizes = np.linalg.norm(phasor, axis=1)
    return sizes >= _STRONG * sizes.max()
