"""Coulomb's waves, by Steed's method: A. R. Barnett, Comput. Phys. Commun. 27, 147 (1982).

They solve u″ + (1 − 2η/ρ − l(l + 1)/ρ²) u = 0. For an electron of momentum k at a distance r from
a charge Z, ρ = k r and η = −Z m/k. With η = 0 they are the free waves. SciPy has none of them.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

_MOST_TERMS = 200_000  # of the continued fraction, which takes about 100/ρ


class CoulombWaves(NamedTuple):
    """The regular wave F and the outgoing one H = G + iF. Each array is indexed [ρ, l]."""

    regular: Array
    regular_slope: Array
    """dF/dρ."""
    inverse_outgoing: Array
    """1/H, since H itself overflows under the centrifugal barrier."""
    outgoing_log_slope: Array
    """H′/H."""
    phases: Array
    """(−i)^l exp(iσ_l − iσ_0), with Coulomb's phase shifts σ. Each wave enters b(k) with it."""


def coulomb_waves(l_max: int, eta: Array, rho: Array) -> CoulombWaves:
    """For l = 0 to `l_max`, at each pair of η and ρ."""
    turning = np.sqrt(np.maximum(rho**2 - 2 * eta * rho, 0)).max()  # the l that just reaches ρ
    top = int(max(l_max, turning) + 8 * turning ** (1 / 3)) + 20
    l = np.arange(1, top + 1)[:, None]
    # Every solution obeys u′_l = R_l u_(l−1) − S_l u_l and u′_(l−1) = S_l u_(l−1) − R_l u_l.
    R, S = np.hypot(1, eta / l), l / rho + eta / l  # [l − 1, ρ]

    # F′/F is stable downwards, from so high an l that F is positive and its start is forgotten.
    f, sign = np.empty((top + 1, len(rho))), np.ones(len(rho))
    f[top] = S[-1]
    for n in reversed(range(top)):
        f[n] = S[n] - R[n] ** 2 / (S[n] + f[n + 1])
        sign *= np.sign(S[n] + f[n + 1])

    # H′/H is stable upwards. The Wronskian F′H − FH′ = 1, with F = Im H, fixes the first H.
    y, inverse = np.empty((2, l_max + 1, len(rho)), complex)
    y[0] = _outgoing_log_slope(eta, rho)
    inverse[0] = sign * np.sqrt(np.maximum(y[0].imag, 0)) * np.exp(1j * np.angle(f[0] - y[0]))
    for n in range(l_max):
        ratio = (S[n] - y[n]) / R[n]
        y[n + 1], inverse[n + 1] = R[n] / ratio - S[n], inverse[n] / ratio
    f = f[: l_max + 1]
    F = (inverse / (f - y)).real

    turns = np.vstack([np.ones(len(rho)), -1j * (1 + 1j * eta / l[:l_max]) / R[:l_max]])
    return CoulombWaves(F.T, (f * F).T, inverse.T, y.T, np.cumprod(turns, axis=0).T)


def _outgoing_log_slope(eta: Array, rho: Array) -> Array:
    """H′/H at l = 0. Its continued fraction is summed forwards, by Lentz's method."""
    fraction = C = 2 * (rho - eta + 1j)
    D = np.zeros(len(rho), complex)
    for n in range(1, _MOST_TERMS if eta.any() else 0):
        a, b = (1j * eta + n) * (1j * eta + n + 1), 2 * (rho - eta + 1j * (n + 1))
        C, D = b + a / C, 1 / (b + a * D)
        fraction = fraction * C * D
        if n % 16 == 0 and np.abs(C * D - 1).max() < 1e-14:
            break
    return np.asarray(1j * (1 - eta / rho) - eta * (1j * eta + 1) / (rho * fraction))
