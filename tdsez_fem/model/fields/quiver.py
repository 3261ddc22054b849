"""How a free electron quivers in a sum of waves.

Waves of one frequency add with their phases. Those of different frequencies add their energies,
for as long as they overlap.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .waveforms import Carrier, Trace

RETURNING = 3.17
"""The most kinetic energy with which an electron comes back to its parent, over U_p."""
NOTHING_ESCAPES = 60.0
"""The `keldysh_exponent` beyond which no run could show any ionisation."""


def keldysh_exponent(binding: float, mass: float, frequency: float, peak_field: float) -> float:
    """Keldysh's rate of ionisation is exp(−2 I_p f(γ)/ω), by tunnelling or by many photons."""
    gamma = frequency * math.sqrt(2 * mass * binding) / peak_field
    f = (1 + 0.5 / gamma**2) * math.asinh(gamma) - math.hypot(1, gamma) / (2 * gamma)
    return 2 * binding * f / frequency


class Quiver(NamedTuple):
    """The greatest values over time, for unit mass."""

    energy: float
    radius: float
    energies: Array
    """The ponderomotive energy along each of x, y and z."""
    radii: Array
    """The excursion along each of x, y and z."""
    frequency: float
    """This, the peak field and the ellipticity describe the colour that gives the most energy."""
    peak_field: float
    ellipticity: float
    highest_frequency: float
    time: float
    """When that colour is strongest."""


def quiver(parts: Sequence[Carrier | Trace], times: Array) -> Quiver:
    colours: dict[float, Array] = {}
    for part in parts:
        near = 1e-2 if isinstance(part, Trace) else 1e-9  # a measured frequency is less sharp
        omega = next((w for w in colours if abs(w / part.frequency - 1) < near), part.frequency)
        colours[omega] = colours.get(omega, 0) + part.phasor(times)
    w = np.array(list(colours))[:, None]  # [colour, 1]
    Z = np.array(list(colours.values()))  # the complex amplitudes, [colour, time, axis]
    # The half axes a and b of the ellipse Re(Z exp(−iωt)) have a² + b² = Z*·Z and a² − b² = |Z·Z|.
    squares, linear = np.sum(np.abs(Z) ** 2, axis=2), np.abs(np.sum(Z**2, axis=2))
    major, minor = np.sqrt((squares + linear) / 2), np.sqrt(np.maximum(squares - linear, 0) / 2)
    main = np.unravel_index(np.argmax(squares / w**2), squares.shape)
    return Quiver(
        energy=float(np.sum(squares / (4 * w**2), axis=0).max()),
        radius=float(np.sum(major / w**2, axis=0).max()),
        energies=np.sum(np.abs(Z / (2 * w[..., None])) ** 2, axis=0).max(axis=0),
        radii=np.sum(np.abs(Z) / w[..., None] ** 2, axis=0).max(axis=0),
        frequency=float(w[main[0], 0]),
        peak_field=float(major[main]),
        ellipticity=float(minor[main] / (major[main] or 1)),
        highest_frequency=max(float(part.highest_frequency) for part in parts),
        time=float(times[main[1]]),
    )
