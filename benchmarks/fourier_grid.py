"""The baseline in one to three dimensions: Strang's splitting on a Fourier grid, in NumPy.

It records the series that `propagate` does by default, as cheaply as an expert would. The field's
phase costs no exponential of a whole array. All the means of position come from one matrix product
with the density, and those of momentum and L_z from one transform along each axis. The force is
Ehrenfest's. Small grids are measured many steps at a time.
"""

import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, lobpcg
from split_operator import ground_of_the_step

import tdsez_fem as tz

_CORE = 14  # bohr: the ground state is found within this, and is zero outside


def run(V, field, end, *, dimension, half_width, layer, points, dt):
    """The series by name. `field` gives E as [time, axis]."""
    x, dx = np.linspace(-half_width, half_width, points, endpoint=False, retstep=True)
    k = 2 * np.pi * fft.fftfreq(points, dx)
    r, shape = np.ix_(*[x] * dimension), (points,) * dimension
    times, dt = np.linspace(0, end, round(end / dt) + 1, retstep=True)
    potential = V(*r)
    W = sum(tz.Absorber(width=layer).profile(half_width - np.abs(c)) for c in r)
    drift = np.exp(-0.5j * dt * sum(np.ix_(*[k**2] * dimension)))
    kick = np.exp(-0.5j * dt * (potential - 1j * W))
    ground = (
        ground_of_the_step(x, potential, drift, dt) if dimension == 1 else _ground(x, potential)
    )

    forces = [_force(V, r, d) for d in range(dimension)]
    local = np.array([np.broadcast_to(f, shape).ravel() for f in (1, potential, W, *forces, *r)]).T
    E, rows = field(times)[:, :dimension], []
    batch = np.empty((max(60_000 // ground.size, 1), *shape), complex)
    psi, filled = ground.astype(complex), 0
    for n in range(len(times)):
        # The half steps on both sides of a time have one phase.
        phase = kick
        for c, component in zip(r, E[n], strict=True):
            phase = phase * np.exp(-0.5j * dt * component * c) if component else phase
        if n:
            psi = fft.fftn(psi, overwrite_x=True)
            psi *= drift
            psi = fft.ifftn(psi, overwrite_x=True)
        np.multiply(psi, phase if n else 1, out=batch[filled])
        np.multiply(batch[filled], phase, out=psi)
        filled += 1
        if filled == len(batch) or n == len(times) - 1:
            rows.append(_measure(batch[:filled], ground, local, x, k))
            filled = 0

    means, momenta, overlaps = map(np.concatenate, zip(*rows, strict=True))
    norm, potential_energy, absorbed = means.T[:3]
    force, position = np.split(means[:, 3:], 2, axis=1)
    return {
        "time": times,
        "norm": norm,
        "absorption_rate": 2 * absorbed,
        "position": position,
        "velocity": momenta[:, 2:],
        "acceleration": force - E * norm[:, None],
        "angular_momentum": momenta[:, 1],
        "kinetic_energy": momenta[:, 0],
        "energy": momenta[:, 0] + potential_energy + np.sum(E * position, axis=1),
        "autocorrelation": overlaps,
        "populations": np.abs(overlaps[:, None]) ** 2,
    }


def _measure(states, ground, local, x, k):
    """The local functions' means; T, L_z and the momenta; and the ground state's amplitude."""
    count, dimension = len(states), ground.ndim
    momenta = np.zeros((count, 2 + dimension))
    for d in range(dimension):
        density = _squared(fft.fft(states, axis=d + 1, norm="ortho"))
        others = [e + 1 for e in range(dimension) if e != d]
        if d < 2 <= dimension:  # L_z = x k_y − y k_x
            density = density.sum(axis=3) if dimension == 3 else density
            density = density if d else density.swapaxes(1, 2)  # [state, the other axis, k]
            by_k, moment = np.moveaxis(np.array([x**0, x]) @ density, 1, 0)
            momenta[:, 1] += (1 if d else -1) * moment @ k
        else:
            by_k = density.sum(axis=tuple(others))
        momenta[:, 0] += by_k @ k**2 / 2
        momenta[:, 2 + d] = by_k @ k
    flat = states.reshape(count, -1)
    return _squared(flat) @ local, momenta, np.vecdot(ground.ravel(), flat)


def _squared(z):
    result = z.real**2
    result += z.imag**2
    return result


def _force(V, r, axis, step=1e-5):
    lower, upper = ([c + s * (d == axis) for d, c in enumerate(r)] for s in (-step, step))
    return (V(*lower) - V(*upper)) / (2 * step)


def _ground(x, potential):
    """By LOBPCG on the middle of the grid, preconditioned by the kinetic energy."""
    near = np.flatnonzero(np.abs(x) < _CORE)
    core = np.ix_(*[near] * potential.ndim)
    V, k = potential[core], 2 * np.pi * fft.fftfreq(len(near), x[1] - x[0])
    T = sum(np.ix_(*[k**2 / 2] * V.ndim))[..., : len(near) // 2 + 1]

    def operator(of_k, of_x):
        def apply(c):
            c = c.reshape(V.shape)
            return (fft.irfftn(of_k * fft.rfftn(c), V.shape) + of_x * c).ravel()

        return LinearOperator((V.size, V.size), apply, dtype=float)

    guess = np.exp(-np.sqrt(sum(np.ix_(*[x[near] ** 2] * V.ndim)) + 1)).reshape(-1, 1)
    H, inverse = operator(T, V), operator(1 / (T + 0.5), 0)
    _, vectors = lobpcg(H, guess, M=inverse, largest=False, tol=1e-6, maxiter=100)
    result = np.zeros(potential.shape, complex)
    result[core] = vectors.reshape(V.shape) / math.sqrt(np.sum(vectors**2))
    return result
