"""The three-step model in any field: how fast does a freed electron come back to its parent?

An electron of unit mass that leaves the origin at t₀ has the velocity v(t) = p + A(t). It is back
at t₁ if its drift p is minus the mean of A from t₀ to t₁. It leaves the tunnel with no velocity
along the field, so a return is a pair of times for which v(t₀)·E(t₀) = 0. In a linear field that
is an electron born at rest. In any other it needs some velocity across the field, which the spread
of its wave packet supplies only if it is small.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter1d

from ...arrays import Array

# At an ellipticity of 0.5, beyond which harmonics vanish, the fastest return starts sideways with
# these shares of its final speed and of E(t₀)/ω. They are the limits in every other field too.
_SIDEWAYS_OF_FINAL = 0.5
_SIDEWAYS_OF_QUIVER = 0.66
# Below this share of the peak field, so few electrons are freed that only a near hit counts.
_WEAK = 0.7
_NEAR_HIT = 0.1  # of E(t₀)/ω
# Below this share none counts, unless the field is linear. In the wings of a circular pulse some
# electrons are born with so little drift that their circle does cross the origin once.
_FAINT = 0.3
_LINEAR = 0.1  # the most field across a line, over that along it

_STEP = 0.04  # of the amplitude of A, from one trial time to the next: 100 or more in a cycle
_LONGEST_FLIGHT = 600  # such steps: four cycles or more, by when the packet has spread too far
_BLOCK = 200  # births that are followed at once
_MOST_BLOCKS = 60  # of a long pulse, only those where A swings most widely are followed


def return_energy(times: Array, field: Array, potential: Array) -> float | None:
    """The most kinetic energy of a return, for unit mass; None if no electron comes back.

    E and A are indexed [time, axis], and the times follow them closely.
    """
    used = field.any(axis=0)
    if not used.any():
        return None
    E, A = field[:, used], potential[:, used]
    A = A - np.trapezoid(A, times, axis=0) / np.ptp(times)
    peak = np.linalg.norm(E, axis=1).max()
    omega = np.abs(E).max() / (np.ptp(A, axis=0).max() / 2)
    along_line, *across = np.linalg.svd(E, compute_uv=False)
    faintest = 0.0 if sum(across) < _LINEAR * along_line else _FAINT * peak
    excursion = cumulative_trapezoid(A, times, axis=0, initial=0)  # ∫ A
    t = _trial_times(times, E, A)
    E_t, A_t, excursion_t = (_interpolated(t, times, f) for f in (E, A, excursion))

    def swing(first: int) -> float:
        return np.linalg.norm(np.ptp(A_t[first : first + _BLOCK + _LONGEST_FLIGHT], axis=0)).item()

    best = 0.0
    for first in sorted(range(0, len(t) - 2, _BLOCK), key=swing, reverse=True)[:_MOST_BLOCKS]:
        born = np.arange(first, min(first + _BLOCK, len(t) - 2))[:, None]
        back = np.minimum(born + np.arange(2, _LONGEST_FLIGHT), len(t) - 1)  # [birth, flight]
        drift = -(excursion_t[back] - excursion_t[born]) / (t[back] - t[born])[..., None]
        along = np.sum((drift + A_t[born]) * E_t[born], axis=-1)

        # Each change of sign is a return, which lies between two trial times.
        i, j = np.nonzero(along[:, :-1] * along[:, 1:] < 0)
        share = along[i, j] / (along[i, j] - along[i, j + 1])
        arrival = (1 - share) * t[back[i, j]] + share * t[back[i, j + 1]]
        p = (1 - share[:, None]) * drift[i, j] + share[:, None] * drift[i, j + 1]
        sideways = np.linalg.norm(p + A_t[first + i], axis=1)
        final = np.linalg.norm(p + _interpolated(arrival, times, A), axis=1)
        at_birth = np.linalg.norm(E_t[first + i], axis=1)
        allowed = (
            np.where(at_birth < _WEAK * peak, _NEAR_HIT, _SIDEWAYS_OF_QUIVER) * at_birth / omega
        )
        likely = sideways <= np.minimum(allowed, _SIDEWAYS_OF_FINAL * final)
        likely &= at_birth >= faintest
        best = max(best, final[likely].max(initial=0) ** 2 / 2)
    return float(best) or None


def _trial_times(times: Array, E: Array, A: Array) -> Array:
    """Close where the field is strong, and far apart in its wings and between pulses."""
    strength = maximum_filter1d(np.linalg.norm(E, axis=1), 9)  # bridges the zeros of a cycle
    impulse = cumulative_trapezoid(strength, times, initial=0)
    step = _STEP * np.ptp(A, axis=0).max() / 2
    return np.unique(np.interp(np.append(np.arange(0, impulse[-1], step), np.inf), impulse, times))


def _interpolated(t: Array, times: Array, vectors: Array) -> Array:
    return np.stack([np.interp(t, times, component) for component in vectors.T], axis=-1)
