"""The velocity gauge gives what the length gauge does, in every series and every wavefunction."""

import shutil

import h5py
import numpy as np
import pytest
import ufl
from known import ROOT, disc, orbit, oscillator
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, cylinder, uniform
from tdsez_fem.spaces.lattice import lattice

GAUGES = "length", "velocity"
FIELD = "0.3*sin(2*t)^2"  # the runs end while it is on, and A is not zero


def both(system, count=2, **options):
    states = tz.eigenstates(system, count)
    return [tz.propagate(system, states[0], project=states, gauge=g, **options) for g in GAUGES]


def assert_alike(ours, theirs, atol):
    assert ours.series.keys() == theirs.series.keys()
    for name, values in theirs.series.items():
        assert_allclose(ours.series[name], values, rtol=0, atol=atol, err_msg=name)
    points = [np.linspace(0.1, 1.9, 7)] * ours.system.mesh.dimension
    for a, b in zip([*ours.snapshots, ours.final], [*theirs.snapshots, theirs.final], strict=True):
        assert_allclose(a(*points), b(*points), rtol=0, atol=atol)


def stepped(**options):
    mesh = box(uniform(-8, 8, 16), interfaces={"x": [1]})
    return tz.System(mesh, potential="x^2/2", mass="x < 1 ? 1 : 1.6", **options)


@pytest.mark.parametrize(("method", "dt"), [("cn", 2e-4), ("pade22", 5e-5), ("magnus4", 5e-4)])
def test_across_a_mass_step(method, dt):
    options = {"dt": dt, "until": 1, "method": method, "record": tz.Record(every=50, snapshots=900)}
    length, velocity = both(stepped(), laser={"x": "0.2*sin(t)^4"}, **options)
    assert velocity.final.vector_potential[0] < -0.02
    assert_alike(velocity, length, 1e-7)


@pytest.mark.parametrize("method", ["cn", "pade22", "magnus4"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_engines_take_the_same_steps(dimension, method):
    mass, axes = "1 + exp(-x^2)/2", "xy"[:dimension]
    options = {"dt": 0.05, "until": 0.5, "method": method, "absorber": tz.Absorber(width=1.5)}
    options |= {"laser": dict.fromkeys(axes, FIELD), "perturbations": [("x^2", "0.1*t")]}
    systems = [
        oscillator(dimension, half_width=7, cells=10, degree=5, mass=mass, engine=engine)
        for engine in ("tensor", "assembled")
    ]
    states = tz.eigenstates(systems[0], 2)
    runs = [
        tz.propagate(s, states[0], project=states, gauge="velocity", **options) for s in systems
    ]
    assert_alike(*runs, 1e-9)


SMOOTH = {"dt": 0.02, "until": 0.6, "method": "magnus4", "record": tz.Record(ehrenfest=True)}


@pytest.mark.parametrize("laser", [{"x": FIELD}, {"x": FIELD, "y": "-0.4*t"}])
def test_in_a_plane_with_a_varying_mass(laser):
    mass = "1 + 0.3*exp(-x^2/4 - y^2/4)"
    system = oscillator(2, half_width=6, cells=12, degree=8, plus="0.1*y^2", mass=mass)
    length, velocity = both(system, 3, laser=laser, **SMOOTH)
    assert_alike(velocity, length, 1e-7)
    assert (np.abs(length.angular_momentum).max() > 1e-5) == ("y" in laser)


def test_on_a_cylinder(engine):
    mesh = cylinder(uniform(0, 6, 5), uniform(-6, 6, 10))
    mass, potential = "1 + 0.3*exp(-z^2/4 - rho^2/4)", "(rho^2 + z^2)/2"
    system = tz.System(mesh, potential=potential, mass=mass, azimuthal=1, degree=8, engine=engine)
    length, velocity = both(system, laser={"z": FIELD}, **SMOOTH)
    assert_alike(velocity, length, 1e-7)


@pytest.mark.filterwarnings("ignore::tdsez_fem.errors.AccuracyWarning")  # the cells are coarse
def test_splines_in_3d_take_the_same_steps_on_both_engines():
    options = {"laser": {"x": FIELD, "z": "0.3"}, "dt": 0.1, "until": 0.3, "gauge": "velocity"}
    shape = {"half_width": 4, "cells": 5, "degree": 2, "basis": "bspline", "mass": "2 + sin(x*y)"}
    packet = tz.Gaussian(centre=(0.3, 0, 0), width=1)
    runs = [
        tz.propagate(oscillator(3, engine=engine, **shape), packet, **options)
        for engine in ("tensor", "assembled")
    ]
    assert_alike(*runs, 1e-9)


def test_on_a_curved_mesh():
    length, velocity = both(disc(), laser={"x": "2e-6*sin(t/300)^2"}, dt=20, until=600)
    assert np.abs(length.position).max() > 0.1
    for name in "position", "velocity", "acceleration", "amplitudes", "energy":
        scale = np.abs(length.series[name]).max()
        assert_allclose(velocity.series[name], length.series[name], 0, 3e-3 * scale, err_msg=name)
    grid = lattice(velocity.final.space, 1)
    assert_allclose(grid.values(velocity.final), grid.values(length.final), rtol=0, atol=1e-7)
    assert (velocity.final - length.final).norm < 1e-9
    assert velocity.final.overlap(length.final) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("method", "order"), [("cn", 2), ("pade22", 2), ("magnus4", 4)])
def test_each_stepper_keeps_its_order(method, order):
    """The phase holds ∫A²/2, and so shows whether A² is mixed as a coefficient of its own."""
    options = {"laser": {"x": "0.5*cos(2*t)"}, "until": 2}
    exact, _ = both(oscillator(), dt=0.002, method="magnus4", **options)
    runs = [both(oscillator(), dt=dt, method=method, **options)[1] for dt in (0.05, 0.025)]
    coarse, fine = (abs(run.amplitudes[-1, 0] - exact.amplitudes[-1, 0]) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def pushed_packet(until, initial=None, **options):
    """It reaches a wavenumber of 20, on cells that hold about 5."""
    system = tz.System(box(uniform(-20, 12, 16)))
    initial = initial or tz.Gaussian(centre=0, width=1)
    options = {"gauge": "velocity", "method": "magnus4", "dt": 0.002} | options
    return tz.propagate(system, initial, laser={"x": 40}, until=until, **options)


def test_the_cells_need_not_hold_the_phase():
    run, free = pushed_packet(0.5), tz.Gaussian(centre=0, width=1)
    free = tz.propagate(run.system, free, dt=0.002, until=0.5, method="magnus4").final
    x, t = np.linspace(-8, -2, 41), 0.5
    volkov = free(x + 20 * t**2) * np.exp(-40j * t * x - 1j * 40**2 * t**3 / 6)
    assert_allclose(run.final(x), volkov, rtol=0, atol=1e-5)
    assert_allclose(run.velocity[:, 0], -40 * run.time, atol=1e-9)
    assert_allclose(run.acceleration, -40, atol=1e-6)
    assert run.final.norm == pytest.approx(1, abs=1e-12)
    with pytest.warns(tz.AccuracyWarning) as caught:
        pushed_packet(0.502, run.final, gauge="length")
    assert "too coarse to change this wavefunction's gauge" in str(caught[0].message)


def test_a_run_is_continued_in_its_own_gauge():
    whole, second = pushed_packet(0.5), pushed_packet(0.5, pushed_packet(0.3).final)
    assert (whole.final - second.final).norm < 1e-20
    assert_allclose(second.energy, whole.energy[150:], rtol=1e-11, atol=1e-9)
    assert second.autocorrelation[0] == pytest.approx(1)


@pytest.mark.parametrize(("first", "then"), [GAUGES, GAUGES[::-1]])
@pytest.mark.parametrize("cells", [16, 20])
def test_a_run_is_continued_in_the_other_gauge_or_on_another_mesh(first, then, cells):
    options = {"laser": {"x": FIELD}, "dt": 0.01, "method": "magnus4"}
    half = tz.propagate(oscillator(), "exp(-x^2/2)", until=1, gauge=first, **options).final
    run = tz.propagate(oscillator(cells=cells), half, until=2, gauge=then, **options)
    place, speed = orbit(lambda t: np.array([0.3 * np.sin(2 * t) ** 2]), np.array([0.0, 2.0]))
    assert_allclose([run.position[-1], run.velocity[-1]], [place[-1], speed[-1]], atol=1e-8)


def test_wavefunctions_of_both_gauges_work_together(basis):
    system, record = oscillator(basis=basis, cells=48), tz.Record(snapshots=25)
    options = {"dt": 0.02, "until": 1, "method": "magnus4", "record": record}
    length, velocity = both(system, laser={"x": FIELD}, **options)
    a, b = length.final, velocity.final
    assert a.overlap(b) == pytest.approx(1, abs=1e-8) == b.overlap(a)
    assert (a - b).norm + (b - a).norm < 1e-15
    assert (2j * b)(0.7) == pytest.approx(2j * a(0.7), abs=1e-7)

    def momentum(psi, phi, dx):
        return -1j * ufl.inner(psi.dx(0), phi) * dx

    assert_allclose(velocity.measure(momentum), length.velocity[::25, 0], atol=1e-8)
    targeted = tz.propagate(system, a, project=b, dt=0.02, until=1.02)
    assert targeted.amplitudes[0, 0] == pytest.approx(1, abs=1e-8)


def sample_run(out, until, gauge="velocity"):
    system = tz.System(box(uniform(-6, 6, 8)), potential="x^2/2", mass="1 + exp(-x^2)/4", degree=6)
    states, record = tz.eigenstates(system, 2), tz.Record(every=2, snapshots=4)
    options = {"laser": {"x": FIELD}, "perturbations": [("x^2", "0.1*t")], "record": record}
    options |= {"project": states, "out": out, "resume": out is not None}
    return tz.propagate(system, states[0], gauge=gauge, dt=0.1, until=until, **options)


def test_it_is_stored_and_resumes(tmp_path):
    assert_alike(sample_run(tmp_path, 0.55), sample_run(None, 0.55), 1e-13)
    with pytest.raises(ValueError, match='the gauge, from "velocity" to "length"'):
        sample_run(tmp_path, 1, "length")
    sample_run(tmp_path, 1)
    assert_alike(tz.load(tmp_path), sample_run(None, 1), 1e-11)


def test_only_a_file_that_an_older_reader_would_misread_has_version_2(tmp_path):
    for gauge, version in zip(GAUGES, (1, 2), strict=True):
        sample_run(tmp_path / gauge, 0.5, gauge)
        with h5py.File(tmp_path / gauge / f"td/wfs_{gauge}.h5") as file:
            assert file.attrs["format_version"] == version


@pytest.mark.parametrize("name", ["finished", "stopped"])
def test_the_samples_of_format_2_open_and_resume(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests/format_2" / name, tmp_path / name)
    stored = tz.load(folder)
    assert stored.complete == (name == "finished")
    assert stored.final(0.4) == pytest.approx(sample_run(None, stored.final.time).final(0.4), 1e-9)
    assert_alike(sample_run(folder, 1.5), sample_run(None, 1.5), 1e-9)


@pytest.mark.parametrize("method", ["pade22", "magnus4"])
def test_an_acceleration_that_lags_at_a_mass_step_is_said_to(method):
    options = {"laser": {"x": "0.1*sin(t)^3"}, "dt": 0.04, "until": 2, "method": method}
    with pytest.warns(tz.AccuracyWarning, match="the acceleration is off by"):
        length, velocity = both(stepped(), **options)
    assert np.abs(velocity.acceleration - length.acceleration).max() > 1e-3
    assert_allclose(velocity.velocity, length.velocity, atol=2e-5)
    both(stepped(), record=tz.Record(observables=["velocity"]), **options)


def test_what_it_cannot_do_is_refused():
    def term(psi, phi, dx):
        return ufl.inner(psi.dx(0), phi.dx(0)) * dx

    with pytest.raises(ValueError, match=r"gauge='velocity' cannot .* terms"):
        tz.propagate(oscillator(terms=[term]), "exp(-x^2)", gauge="velocity", dt=0.1, until=1)
    with pytest.raises(ValueError, match="did you mean 'velocity'"):
        tz.propagate(oscillator(), "exp(-x^2)", gauge="Velocity", dt=0.1, until=1)
