"""Runs against closed forms and independent values. Any accuracy warning fails a test."""

from dataclasses import replace

import numpy as np
import pytest
from known import IMPLICIT_METHODS, basis_for, double_well, orbit, oscillator, sine_squared
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.engines.tensor import small_planes
from tdsez_fem.meshes import box, uniform
from tdsez_fem.solvers.methods import METHODS
from tdsez_fem.units import nm

SPARSE = tz.Record(every=1000, observables=["populations", "position", "acceleration"])


def ends(system, count, pulse, steps, **options):
    """A run through a pulse for each number of steps."""
    states, (field, T) = tz.eigenstates(system, count), sine_squared(*pulse)
    options |= {"laser": {"x": field}, "until": T, "project": states, "record": SPARSE}
    return [tz.propagate(system, states[0], dt=T / n, **options) for n in steps]


def soft_atom(half_width, **options):
    outer = uniform(8, half_width, half_width // 3)
    axis = np.concatenate([-outer[::-1], uniform(-8, 8, 10)[1:-1], outer])
    return tz.System(box(axis), potential="-1/sqrt(x^2 + 2)", **options)


def test_atom_in_a_strong_pulse(engine):
    system, absorber = soft_atom(70, engine=engine), tz.Absorber(width=30)
    runs = ends(system, 1, (0.1, 0.148, 4), [6500, 26000], absorber=absorber)
    coarse, fine = (run.populations[-1, 0] - 0.0773499 for run in runs)
    assert abs(fine) < 1e-5
    assert abs(np.log2(coarse / fine) / 2 - 2) < 0.1


def test_atom_in_a_strong_pulse_by_magnus():
    (run,) = ends(soft_atom(400), 1, (0.1, 0.148, 4), [2000], method="magnus4")
    assert run.populations[-1, 0] == pytest.approx(0.0773499, abs=2e-7)
    assert_allclose(run.position[1:, 0], [4.439528, 7.805985], atol=2e-5)
    assert run.acceleration[-1, 0] == pytest.approx(0.00494315, abs=2e-7)


@pytest.mark.filterwarnings("ignore:density has reached the wall")  # these walls are real
def test_driven_double_well(engine):
    runs = ends(double_well(engine=engine), 4, (1e-5, 0.00456, 4), [2000, 4000])
    known = [0.79048704, 2.36563e-5, 2.13518e-5, 0.18156394]
    coarse, fine = (abs(run.populations[-1] - known).max() for run in runs)
    assert fine < 1e-5
    assert abs(np.log2(coarse / fine) - 2) < 0.1
    assert runs[-1].position[-1, 0] / nm == pytest.approx(1.519879, abs=1e-3)


def test_2d_oscillator_follows_the_classical_orbit(engine):
    system = oscillator(2, half_width=6, cells=8, engine=engine)
    ground, errors = tz.eigenstates(system, 1)[0], []
    laser = {"x": "0.2*cos(0.7*t)", "y": lambda t: 0.15 * np.sin(1.3 * t)}
    for dt in 0.04, 0.02:
        run = tz.propagate(system, ground, laser=laser, dt=dt, until=4)
        r, v = orbit(lambda t: np.array([0.2 * np.cos(0.7 * t), 0.15 * np.sin(1.3 * t)]), run.time)
        errors.append(abs(run.position - r).max())
    assert errors[1] < 1e-4
    assert abs(np.log2(errors[0] / errors[1]) - 2) < 0.1
    assert_allclose(run.velocity, v, atol=1e-4)
    assert_allclose(run.angular_momentum, r[:, 0] * v[:, 1] - r[:, 1] * v[:, 0], atol=1e-4)
    assert_allclose(run.norm, 1, rtol=0, atol=1e-10)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("omega", [0, 0.6], ids=["static", "driven"])
@pytest.mark.parametrize("method", METHODS)
def test_order(method, omega, dimension):
    order = {"cn": 2, "pade22": 2 if omega else 4, "magnus4": 4, "split": 2}[method]
    system, errors = oscillator(dimension, cells=10, degree=8, basis=basis_for(method)), []
    ground = tz.eigenstates(system, 1)[0]
    for dt in 0.2, 0.1:
        laser = {"x": f"0.3*cos({omega}*t)"}
        run = tz.propagate(system, ground, laser=laser, dt=dt, until=6, method=method)
        exact = 0.3 * (np.cos(run.time) - np.cos(omega * run.time)) / (1 - omega**2)
        errors.append(abs(run.position[:, 0] - exact).max())
    assert abs(np.log2(errors[0] / errors[1]) - order) < 0.15
    assert errors[1] < 0.1**order


@pytest.mark.parametrize("method", IMPLICIT_METHODS)
def test_engines_agree_on_a_whole_run(method, basis):
    system = oscillator(2, half_width=6, degree=4, plus="exp(-x^2*y^2)", basis=basis, cells=12)
    system = replace(system, mass="1 + 0.3*exp(-x^2 - y^2)")
    states = tz.eigenstates(system, 3)
    assembled, tensor = (
        tz.propagate(
            replace(system, engine=engine),
            states[0],
            laser={"x": "0.3*sin(t)", "y": "0.1"},
            dt=0.05,
            until=0.52,
            method=method,
            absorber=tz.Absorber(width=2.5),
            project=states,
        )
        for engine in ("assembled", "tensor")
    )
    for name, values in assembled.series.items():
        assert_allclose(tensor.series[name], values, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("mass", ["1", "1 + 0.3*exp(-x^2 - y^2)"])
@pytest.mark.parametrize("method", ["cn", "magnus4"])
def test_a_plane_runs_alike_when_it_counts_as_large(method, mass, basis, monkeypatch):
    def run():
        system = oscillator(2, half_width=6, plus="exp(-x^2*y^2)", basis=basis, cells=12, mass=mass)
        options = {"laser": {"x": "0.3*sin(t)"}, "absorber": tz.Absorber(width=2.5), "until": 0.5}
        return tz.propagate(system, tz.eigenstates(system, 1)[0], dt=0.05, method=method, **options)

    small = run()
    monkeypatch.setattr(small_planes, "_MOST_POINTS", 0)
    for name, values in run().series.items():
        assert_allclose(small.series[name], values, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
def test_the_zero_of_energy_only_turns_the_phase(method):
    options = {"laser": {"x": "0.2*sin(t)"}, "dt": 0.1, "until": 5, "method": method}
    ground = tz.eigenstates(oscillator(), 1)[0]
    systems = (oscillator(plus=V, basis=basis_for(method)) for V in ("0", "10"))
    plain, raised = (tz.propagate(system, ground, **options) for system in systems)
    assert_allclose(raised.position, plain.position, atol=1e-12)
    turned = plain.autocorrelation * np.exp(-10j * plain.time)
    assert_allclose(raised.autocorrelation, turned, atol=1e-11)


def test_a_continued_run_does_not_replay_the_pulse(engine):
    system, options = oscillator(engine=engine), {"laser": {"x": "0.2*sin(t)"}, "dt": 0.05}
    ground = tz.eigenstates(system, 1)[0]
    whole = tz.propagate(system, ground, until=4, **options)
    half = tz.propagate(system, ground, until=2, **options)
    rest = tz.propagate(system, half.final, until=4, **options)
    x = np.linspace(-5, 5, 21)
    assert_allclose(rest.time, whole.time[40:])
    assert_allclose(rest.final(x), whole.final(x), atol=1e-12)


def test_free_packet(basis):
    system = tz.System(box(uniform(-15, 25, 160)), basis=basis, mass=2)
    packet = tz.Gaussian(centre=-1, momentum=5, width=0.8)
    run = tz.propagate(system, packet, dt=0.01, until=2, method="pade22")
    assert_allclose(run.position[:, 0], -1 + 2.5 * run.time, atol=1e-6)
    assert_allclose(run.energy, (25 + 1 / (4 * 0.8**2)) / 4, atol=1e-6)


@pytest.mark.parametrize(
    "initial",
    [
        "7*exp(-(x - 1)^2/2)",
        lambda x: 3j * np.exp(-((x - 1) ** 2) / 2),
        tz.Gaussian(centre=1, width=0.5**0.5),
    ],
    ids=["text", "function", "packet"],
)
def test_any_function_starts_normalised(initial):
    run = tz.propagate(oscillator(), initial, dt=0.05, until=2, method="pade22")
    assert_allclose(run.norm, 1, atol=1e-12)
    assert_allclose(run.position[:, 0], np.cos(run.time), atol=1e-6)


def test_a_state_moves_to_another_mesh_and_basis():
    states = tz.eigenstates(oscillator(2), 2)
    other = oscillator(2, half_width=9, cells=30, basis="bspline")
    run = tz.propagate(other, states[1], dt=0.1, until=0.3, project=states)
    assert_allclose(run.populations, [[0, 1]] * 4, atol=1e-6)


def test_the_last_step_is_shortened():
    run = tz.propagate(oscillator(), "exp(-x^2/2)", dt=0.3, until=1)
    assert_allclose(run.time, [0, 0.3, 0.6, 0.9, 1])
    assert_allclose(run.autocorrelation, np.exp(-0.5j * run.time), atol=1e-11)
    assert run.final.time == 1
