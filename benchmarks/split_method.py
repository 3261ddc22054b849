"""The split method in a box, beside an FFT split operator that records the same series.

python benchmarks/split_method.py [CASE]        (five minutes, 2 GB)

Each side has the cheapest settings that a search found for the stated accuracy. A run is timed from
the `System` to the last step, and the two sides take turns.
"""

import warnings
from functools import partial

import fourier_grid
import numpy as np
import one_dimension
from clock import peak_megabytes, report, run_cases, steps, timed

import tdsez_fem as tz
from tdsez_fem.meshes import box, strong_field, uniform


def ours(V, laser, end, *, dimension, half_width, layer, dt, degree, **grading):
    axis = strong_field(-half_width, half_width, degree=degree, **grading)
    system = tz.System(box(*[axis] * dimension), potential=V, degree=degree, basis="lobatto")
    ground = tz.eigenstates(system, 1)
    options = {"absorber": tz.Absorber(width=layer), "project": ground, "until": end}
    dt = end / round(end / dt)
    return tz.propagate(system, ground[0], laser=laser, dt=dt, method="split", **options).series


def race(name, split, fourier, error_of, tolerance, repeats):
    split()  # which loads the compiled code
    results = [[timed(task) for task in (split, fourier)] for _ in range(repeats)]
    best = [min(times) for times in np.array([[r[0] for r in pair] for pair in results]).T]
    errors = [error_of(series) for _, series in results[-1]]
    report(name, best[0], f"error {errors[0]:.1e}, {best[1] / best[0]:.2f} times as fast")
    report("  by FFT", best[1], f"error {errors[1]:.1e}")
    assert max(errors) < tolerance


def survival_error(known):
    return lambda series: abs(series["populations"][-1, 0] - known)


def line():
    warnings.filterwarnings("ignore", "dt = .* changes the yield")  # only the spectrum counts here
    pulse, V = one_dimension.PULSE, one_dimension.potential
    grid = {"dimension": 1, "half_width": 80, "layer": 35}
    race(
        "1D H2+ harmonics",
        partial(ours, V, pulse, pulse.end, **grid, dt=0.53, degree=8, energy=1.6, finest=3),
        partial(fourier_grid.run, V, pulse.field, pulse.end, **grid, points=240, dt=0.4),
        lambda series: one_dimension.spectrum_error(series["time"], series["acceleration"][:, 0]),
        tolerance=0.05,
        repeats=9,
    )


def soft_atom(x, y):
    return -1 / np.sqrt(x**2 + y**2 + 0.64)


def plane():
    omega, end = 0.114, 6 * np.pi / 0.114

    def field(t):
        """−dA/dt, for A = (0.06/ω) sin²(πt/T) (cos ωt, sin ωt)."""
        envelope, slope = np.sin(np.pi * t / end) ** 2, np.pi / end * np.sin(2 * np.pi * t / end)
        E = -0.06 / omega * (slope + 1j * omega * envelope) * np.exp(1j * omega * t)
        return np.stack([E.real, E.imag], axis=-1)

    laser = {"x": lambda t: field(t)[..., 0], "y": lambda t: field(t)[..., 1]}
    grid = {"dimension": 2, "half_width": 60, "layer": 20}
    cells = {"degree": 8, "energy": 0.2, "finest": 2, "growth": 3}
    race(
        "2D atom in a circular pulse",
        partial(ours, soft_atom, laser, end, **grid, dt=0.053, **cells),
        partial(fourier_grid.run, soft_atom, field, end, **grid, points=240, dt=0.082),
        survival_error(0.69386),
        tolerance=1e-4,
        repeats=3,
    )


def molecule(x, y, z):
    """Two unequal soft cores, on no axis."""
    first = (x - 0.6) ** 2 + (y - 0.5) ** 2 + (z + 0.3) ** 2
    second = (x + 0.9) ** 2 + (y + 0.6) ** 2 + (z - 0.7) ** 2
    return -1.2 / np.sqrt(first + 0.8) - 0.6 / np.sqrt(second + 0.8)


SLANTED = tz.Pulse(
    frequency=0.3, peak_field=0.1, cycles=2, polarisation=(1, 2, 2), shapes="vector_potential"
)


def space():
    """The known value is the Fourier grid's, with 96³ points and dt extrapolated to 0."""
    pulse, grid = SLANTED, {"dimension": 3, "half_width": 24, "layer": 12}
    cells = {"degree": 6, "energy": 0.15, "finest": 2, "growth": 2}
    race(
        "3D molecule with no mirror",
        partial(ours, molecule, pulse, pulse.end, **grid, dt=0.115, **cells),
        partial(fourier_grid.run, molecule, pulse.field, pulse.end, **grid, points=72, dt=0.092),
        survival_error(0.152359),
        tolerance=1e-4,
        repeats=2,
    )


def _sized(cells):
    def step(cells, count):
        axis = uniform(-1.5 * cells, 1.5 * cells, cells)
        system = tz.System(box(axis, axis, axis), potential=molecule, degree=8, basis="lobatto")
        options = {"laser": SLANTED, "absorber": tz.Absorber(width=cells / 2), "method": "split"}
        return steps(system, tz.Gaussian(width=1), dt=0.05, until=0.05 * count, **options)

    warnings.simplefilter("ignore", tz.AccuracyWarning)  # the smallest box is too small
    step(2, 5)
    libraries, size = peak_megabytes(), (8 * cells - 1) ** 3
    seconds = step(cells, 43).seconds
    memory = (peak_megabytes() - libraries) / size * 1e6
    each = f"{seconds / size * 1e9:.0f} ns and {memory:.0f} bytes an unknown"
    report(f"{size:,} unknowns: a step", seconds, each)


def small():
    _sized(10)


def threefold():
    _sized(15)


def tenfold():
    _sized(22)


def small_implicit_step():
    warnings.simplefilter("ignore", tz.AccuracyWarning)  # the box is small
    axis = uniform(-12, 12, 8)
    system = tz.System(box(axis, axis), potential=soft_atom)
    ground = tz.eigenstates(system, 1)
    assert ground[0].space.shape == (49, 49)  # with the walls
    circular = {"x": "0.05*cos(0.114*t)", "y": "0.05*sin(0.114*t)"}
    for name, laser, dt in (
        ("2,209 unknowns in 2D: a Crank-Nicolson step of 0.01", {"x": "0.05*sin(0.114*t)"}, 0.01),
        ("  one of 0.05, in a circular field at its peak", circular, 0.05),
    ):
        task = partial(steps, system, ground[0], laser=laser, dt=dt, until=300 * dt, project=ground)
        best = min((task() for _ in range(5)), key=lambda result: result.seconds)
        report(name, best.seconds, f"{best.iterations:.1f} iterations")


def two_levels():
    states = tz.eigenstates(tz.System(box(uniform(-8, 8, 8)), potential="x^2/2"), 2)
    task = partial(tz.bloch, states, [1, 0], laser={"x": "0.001*cos(t)"}, dt=0.02, until=2000)
    task(until=1)
    seconds, run = timed(task)
    rabi = np.sin(0.001 * 0.5**0.5 * run.time / 2) ** 2
    error = np.abs(run.populations[:, 1] - rabi).max()
    assert error < 1e-3
    report("Bloch equations: 100,000 steps", seconds, f"{error:.0e} from Rabi's formula")


if __name__ == "__main__":
    run_cases(line, plane, space, small, threefold, tenfold, small_implicit_step, two_levels)
