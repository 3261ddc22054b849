"""The baseline in 1D: Strang's splitting on a Fourier grid, written as an expert would in NumPy.

The half steps of the potential are merged, the field's phase costs no exponential of a whole array,
the force is Ehrenfest's, and the ground state is that of the split step itself.
"""

import numpy as np
from scipy import fft

import tdsez_fem as tz


def accelerations(V, force, pulse, *, half_width, layer, points, dt):
    """The times, and ⟨a⟩ at each. The number of points must have the factor 16."""
    x, dx = np.linspace(-half_width, half_width, points, endpoint=False, retstep=True)
    times, dt = np.linspace(0, pulse.end, round(pulse.end / dt) + 1, retstep=True)
    drift = np.exp(-0.5j * dt * (2 * np.pi * fft.fftfreq(points, dx)) ** 2)
    W = tz.Absorber(width=layer).profile(half_width - np.abs(x))
    kick, pull = np.exp(-1j * dt * (V(x) - 1j * W)), force(x) * dx
    psi = ground_of_the_step(x, V(x), drift, dt) / np.sqrt(dx) * np.exp(-0.5j * dt * V(x))

    fields = pulse.field(times)[:, 0]
    coarse = np.exp(-1j * dt * np.outer(fields, x[::16]))[:, :, None]
    fine = np.exp(-1j * dt * np.outer(fields, dx * np.arange(16)))
    weights = np.repeat([pull, np.full(points, dx)], 2, axis=1)
    means = np.zeros((len(times), 2))
    means[0] = weights @ psi.view(float) ** 2
    for n in range(1, len(times)):
        psi = fft.fft(psi, overwrite_x=True)
        psi *= drift
        psi = fft.ifft(psi, overwrite_x=True)
        psi *= kick
        psi *= (coarse[n] * fine[n]).ravel()
        means[n] = weights @ psi.view(float) ** 2
    return times, means[:, 0] - fields * means[:, 1]


def ground_of_the_step(x, V, drift, dt):
    """By a short free run with a window, which filters the rest out of the grid's own."""
    near = np.flatnonzero(np.abs(x) < 15)
    kinetic = fft.ifft(0.5 * (2 * np.pi * fft.fftfreq(len(x), x[1] - x[0])) ** 2).real
    energies, vectors = np.linalg.eigh(kinetic[near[:, None] - near] + np.diag(V[near]))
    psi, total = np.zeros((2, len(x)), complex)
    psi[near], half = vectors[:, 0], np.exp(-0.5j * dt * (V - energies[0]))
    for weight in np.kaiser(round(50 / dt), 8):
        total += weight * psi
        psi = half * fft.ifft(drift * fft.fft(half * psi))
    return total / np.linalg.norm(total)
