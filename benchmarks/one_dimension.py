"""Whole runs and single steps in 1D, and the figure of error against time.

python benchmarks/one_dimension.py [CASE]        (a minute)
"""

import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import split_operator
from clock import least, report, run_cases, steps
from scipy import fft, linalg

import tdsez_fem as tz
from tdsez_fem.meshes import box, strong_field, uniform

PULSE = tz.Pulse(
    frequency=0.057, peak_field=0.05338, cycles=6, envelope="trapezoid", phase=-np.pi / 2
)
ORDERS = np.arange(1, 44, 6)
LOG_S = [-2.345, -2.894, -6.743, -7.724, -8.326, -9.255, -8.489, -11.364]
# For each method, the cheapest settings that a search found for an error of 0.05, then finer ones.
OURS = [
    {"half_width": 80, "layer": 35, "energy": 0.6, "degree": 4, "dt": 0.5},
    {"half_width": 100, "layer": 40, "energy": 1.0, "degree": 5, "dt": 0.4},
    {"half_width": 160, "layer": 65, "energy": 1.5, "degree": 6, "dt": 0.3},
]
SPLIT = [
    {"half_width": 80, "layer": 35, "points": 240, "dt": 0.35},
    {"half_width": 100, "layer": 40, "points": 384, "dt": 0.2},
    {"half_width": 160, "layer": 65, "points": 640, "dt": 0.1},
]


def oscillator_error(dt=0.08, method="magnus4", degree=7, cells=44):
    """From the `System` on, with every observable recorded."""
    mesh = box(uniform(-9, 9, cells))
    system = tz.System(mesh, potential="x^2/2", degree=degree, basis="bspline")
    ground = tz.eigenstates(system, 1)[0]
    run = tz.propagate(system, ground, laser={"x": "cos(0.6*t)"}, dt=dt, until=50, method=method)
    return np.abs(run.position[:, 0] - (np.cos(run.time) - np.cos(0.6 * run.time)) / 0.64).max()


def potential(x):
    return -sum(((x - centre) ** 2 + 1.472) ** -0.5 for centre in (-1, 1))


def force(x):
    return -sum((x - centre) * ((x - centre) ** 2 + 1.472) ** -1.5 for centre in (-1, 1))


def accelerations(*, half_width, layer, energy, degree, dt):
    basis = {"degree": degree, "basis": "bspline"}
    axis = strong_field(-half_width, half_width, energy=energy, finest=0.6, growth=1.4, **basis)
    system = tz.System(box(axis), potential=potential, **basis)
    run = tz.propagate(
        system,
        tz.eigenstates(system, 1)[0],
        laser=PULSE,
        dt=PULSE.end / round(PULSE.end / dt),
        method="magnus4",
        absorber=tz.Absorber(width=layer),
        record=tz.Record(observables=["acceleration"]),
    )
    return run.time, run.acceleration[:, 0]


def spectrum_error(times, a):
    dt, size = times[1], 32 * len(times)
    S = np.abs(fft.rfft(dt * np.kaiser(len(a), 8) * a, size)) ** 2
    orders = 2 * np.pi * fft.rfftfreq(size, dt) / PULSE.frequency
    return np.abs(np.log10([S[abs(orders - q) < 1].mean() for q in ORDERS]) - LOG_S).max()


def harmonic_runs():
    """For us and for the split operator, a task for each setting."""
    warnings.simplefilter("ignore", tz.AccuracyWarning)  # the coarsest are meant to be marginal
    split = partial(split_operator.accelerations, potential, force, PULSE)
    return [partial(accelerations, **o) for o in OURS], [partial(split, **o) for o in SPLIT]


def oscillator():
    error = oscillator_error()
    assert error < 4e-5
    seconds = least(oscillator_error, 5)
    report("1D oscillator up to t = 50", seconds, f"error {error:.1e}")


def harmonics():
    names = "1D H2+ harmonics", "  by a split operator"
    for name, (task, *_) in zip(names, harmonic_runs(), strict=True):
        error = spectrum_error(*task())
        assert error < 0.05
        report(name, least(task, 5), f"error {error:.3f}")


def long_axis():
    system = tz.System(
        box(uniform(-3000, 3000, 30_000)),
        potential=potential,
        degree=7,
        basis="bspline",
        walls="neumann",
    )
    ground = tz.eigenstates(system, 1)
    assert ground[0].space.shape == (30_007,)
    options = {"laser": {"x": "0.053*cos(0.057*t)"}, "dt": 0.05, "project": ground}
    steps(system, ground[0], until=2, **options)
    result = steps(system, ground[0], until=25, **options)
    report("30,007 splines of degree 7: a step", result.seconds, "with every observable")
    result = steps(system, ground[0], until=25, record=tz.Record(every=500), **options)
    report("  with none", result.seconds)

    bands = np.asfortranarray(np.exp(1j * np.arange(22 * 30_007)).reshape(22, -1))
    bands[14] += 20
    b = np.ones(30_007, complex)
    report("  LAPACK's zgbsv alone", least(lambda: linalg.lapack.zgbsv(7, 7, bands, b), 20))


def figure():
    def curve(ax, tasks, judge, *style, **named):
        errors = [judge(task()) for task in tasks]
        ax.loglog([least(task, 3) for task in tasks], errors, *style, **named)

    ours, split = harmonic_runs()
    drawing, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for method, lengths in ("magnus4", [0.25, 0.125, 0.06, 0.03]), ("cn", [0.01, 3e-3, 1e-3, 3e-4]):
        tasks = [partial(oscillator_error, dt, method, 9, 44) for dt in lengths]
        curve(left, tasks, float, "o-", label=f"tdsez-fem, {method}")
    left.plot(0.83, 4.3e-5, "C0s", fillstyle="none", label="TDSE-Z, Magnus (quoted)")
    left.plot(10.8, 1.7e-4, "C1s", fillstyle="none", label="TDSE-Z, CN (quoted)")
    left.set(title="Driven oscillator", ylabel="error in ⟨x⟩ (bohr)")
    curve(right, ours, lambda result: spectrum_error(*result), "o-", label="tdsez-fem")
    curve(right, split, lambda result: spectrum_error(*result), "C2^-", label="split operator")
    right.set(title="Harmonics of H₂⁺ in 1D", ylabel="error in log₁₀ S")
    for ax in left, right:
        ax.set_xlabel("seconds")
        ax.legend(fontsize="small")
    right.xaxis.set_major_formatter("{x:g}")
    right.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    tz.plot.save(drawing, "results/error_against_time.png")
    tz.echo("Figure: results/error_against_time.png")


if __name__ == "__main__":
    run_cases(oscillator, harmonics, long_axis, figure)
