"""Terms s(t) w(r) beside the laser."""

from dataclasses import replace

import numpy as np
import pytest
from known import basis_for, disc, oscillator, slope
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import tdsez_fem as tz
from tdsez_fem.meshes import box, cylinder, uniform
from tdsez_fem.solvers.methods import METHODS
from tdsez_fem.units import meV

MODULATION = [("x^2", "0.05*sin(2*t)")]


def survival(until):
    """P₀ of x²/2 + 0.05 sin(2t) x², from the classical motion that starts as exp(it)."""

    def newton(t, y):
        return [y[1], -(1 + 0.1 * np.sin(2 * t)) * y[0]]

    u, rate = solve_ivp(newton, (0, until), [1 + 0j, 1j], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return 2 / abs(u - 1j * rate)


def ground_run(system, count=1, **options):
    states = tz.eigenstates(system, count)
    return tz.propagate(system, states[0], project=states, **options)


def assert_same_series(ours, theirs, atol, but=()):
    for name in theirs.series.keys() - but:
        assert_allclose(ours.series[name], theirs.series[name], rtol=0, atol=atol, err_msg=name)


def test_the_modulated_oscillator(engine):
    system = oscillator(engine=engine)
    run = ground_run(system, perturbations=MODULATION, dt=0.04, until=20, method="magnus4")
    assert survival(20) == pytest.approx(0.8845111995, abs=1e-10)
    assert run.populations[-1, 0] == pytest.approx(survival(20), abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_each_stepper_keeps_its_order(method):
    order = {"cn": 2, "pade22": 2, "magnus4": 4, "split": 2}[method]
    options = {"perturbations": MODULATION, "until": 4, "method": method}
    runs = [
        ground_run(oscillator(basis=basis_for(method)), dt=dt, **options) for dt in (0.05, 0.025)
    ]
    coarse, fine = (abs(run.populations[-1, 0] - survival(4)) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_the_modulated_oscillator_within_its_mirrors():
    system = oscillator(2, half_width=7, cells=10, degree=8)
    run = ground_run(system, perturbations=MODULATION, dt=0.04, until=3, method="magnus4")
    assert run.populations[-1, 0] == pytest.approx(survival(3), abs=1e-8)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_linear_profile_is_a_laser(dimension, engine, basis):
    """The ground state is even in x, and the profile must break that mirror."""
    shape = {"half_width": 6, "cells": 8 if basis == "lagrange" else 20, "degree": 5}
    system = oscillator(dimension, mass="1 + exp(-x^2)/2", engine=engine, basis=basis, **shape)
    options = {"dt": 0.05, "until": 0.5, "record": tz.Record(ehrenfest=True)}
    laser = ground_run(system, 3, laser={"x": "0.2*cos(t)"}, **options)
    halves = [("x/2", "0.2*cos(t)"), ("x", lambda t: 0.1 * np.cos(t))]
    perturbed = ground_run(system, 3, perturbations=halves, **options)
    assert_same_series(perturbed, laser, 1e-10, but={"field"})
    assert not perturbed.field.any()
    assert perturbed.position[-1, 0] < -0.01


@pytest.mark.parametrize(
    "profile", ["x*y", "x^2 + 1e-6*y", lambda x, y: np.exp(-((x - 1) ** 2) - y**2 - x * y)]
)
def test_no_broken_mirror_is_kept(profile):
    system = oscillator(2, half_width=6, cells=8, degree=5, mass="1 + exp(-x^2 - y^2)/2")
    options = {"perturbations": [(profile, "0.3*sin(t)")], "dt": 0.05, "until": 0.5}
    ours, whole = (
        tz.propagate(replace(system, engine=engine), "exp(-x^2/2 - y^2/2)", **options)
        for engine in ("tensor", "assembled")
    )
    assert_same_series(ours, whole, 1e-9)
    assert_allclose(ours.final.block, whole.final.block, rtol=0, atol=1e-10)


def test_it_enters_the_energy_and_the_acceleration():
    system = oscillator(mass="1 + exp(-x^2)/2", cells=24)
    perturbations = [("exp(-(x - 1)^2)", "0.3*sin(2*t)")]
    options = {"dt": 0.005, "until": 1, "method": "magnus4", "record": tz.Record(ehrenfest=True)}
    run = ground_run(system, laser={"x": "0.1"}, perturbations=perturbations, **options)
    assert_allclose(run.acceleration[2:-2], slope(run.velocity, run.time), atol=1e-7)
    assert_allclose(run.ehrenfest_acceleration, run.acceleration, atol=1e-7)
    # d⟨H⟩/dt = ṡ ⟨w⟩, and the interaction energy is s ⟨w⟩ + E ⟨x⟩.
    t, s_times_w = run.time[2:-2], (run.interaction_energy - 0.1 * run.position[:, 0])[2:-2]
    assert_allclose(slope(run.energy, run.time), 2 * s_times_w / np.tan(2 * t), atol=1e-7)


def test_a_profile_by_region_and_one_on_a_cylinder():
    """One that is constant in time shifts the energy by its mean."""
    states = tz.eigenstates(disc(), 1)
    gate = [({"dot": 1, "barrier": 0}, 2 * meV)]
    run = tz.propagate(states.system, states[0], perturbations=gate, dt=20, until=20)
    assert run.interaction_energy[0] == pytest.approx(2 * meV * states.region_shares["dot"][0])

    mesh = cylinder(uniform(0, 6, 6), uniform(-6, 6, 12))
    trap = tz.System(mesh, potential="(rho^2 + z^2)/2", azimuthal=1)
    run = ground_run(trap, perturbations=[("rho^2", 0.01)], dt=0.1, until=0.1)
    assert run.interaction_energy[0] == pytest.approx(0.02, rel=1e-7)


def test_it_is_stored_and_resumes(tmp_path):
    def go(strength=0.05, width=1.0, **options):
        pairs = [(lambda x: np.exp(-width * (x - 1) ** 2), lambda t: strength * np.sin(2 * t))]
        return ground_run(oscillator(), 2, **{"perturbations": pairs, "dt": 0.05} | options)

    job = {"out": tmp_path, "resume": True}
    go(until=0.5, **job)
    for change, words in [
        ({"strength": -0.05}, r"values of the signal of perturbations\[0\]"),
        ({"width": 1.1}, r"values of the profile of perturbations\[0\]"),
        ({"perturbations": None}, "the perturbations, from"),
    ]:
        with pytest.raises(ValueError, match=f"cannot resume.*{words}"):
            go(until=1, **job, **change)
    go(until=1, **job)
    assert_same_series(tz.load(tmp_path), go(until=1), 1e-11)


@pytest.mark.parametrize(
    ("given", "kind", "words"),
    [
        (("x^2", "sin(t)"), TypeError, "Even a single pair stands in a list"),
        ({"x^2": "sin(t)"}, TypeError, "list of pairs"),
        ([("x^2", "sin(t)", 1)], TypeError, r"perturbations\[0\] must be a pair"),
        ([("sin(t)", "x^2")], ValueError, r"profile of perturbations\[0\]"),
        ([("x", "t"), ("x", "x*t")], ValueError, r"signal of perturbations\[1\]"),
        ([("x", lambda t: 1j * t)], ValueError, "must be real"),
        ([("x", "1/t")], ValueError, "must be finite"),
    ],
)
def test_bad_input_is_named(given, kind, words):
    with pytest.raises(kind, match=words):
        tz.propagate(oscillator(), "exp(-x^2/2)", perturbations=given, dt=0.1, until=1)


@pytest.mark.parametrize(
    ("pair", "words"),
    [
        (("x > 0.3 ? 1 : 0", "0.01"), r"profile of perturbations\[0\] jumps inside a cell"),
        (("x", "0.01*sin(40*t)"), r"too long to follow the signal of perturbations\[0\]"),
        (("x", "abs(t - 0.55) < 0.001 ? 9 : 0"), "gives an impulse of"),
        (("x + 100", "0.1"), "adds 10 hartree where the initial state is"),
    ],
)
def test_what_the_cells_or_the_step_cannot_hold_is_said(pair, words):
    with pytest.warns(tz.AccuracyWarning, match=words):
        tz.propagate(oscillator(), "exp(-x^2/2)", perturbations=[pair], dt=0.1, until=1)


def test_a_complex_profile_is_named():
    with pytest.raises(ValueError, match=r"profile of perturbations\[0\] returns complex"):
        ground_run(oscillator(), perturbations=[(lambda x: 1j * x, "t")], dt=0.1, until=0.1)


@pytest.mark.filterwarnings("ignore:the box is too small to tell")
def test_the_yield_is_as_sure_as_that_of_the_same_laser():
    axis = tz.meshes.uniform(-80, 80, 40)
    states = tz.eigenstates(tz.System(tz.meshes.box(axis), potential="-1/sqrt(x^2 + 2)"), 16)
    E = "0.06*sin(0.2*t)*sin(pi*t/94)^2"
    options = {"dt": 0.2, "until": 94, "method": "pade22", "absorber": tz.Absorber(width=30)}
    laser, perturbed = (
        tz.analysis.ionisation(
            tz.propagate(states.system, states[0], project=states, **drive, **options)
        )
        for drive in ({"laser": {"x": E}}, {"perturbations": [("x", E)]})
    )
    assert perturbed.uncertainty[-1] == pytest.approx(laser.uncertainty[-1], rel=0.1)
    assert laser.uncertainty[-1] < 0.5 * laser.probability[-1]


def test_a_laser_far_from_the_origin_is_such_an_offset_too():
    def swing(centre):
        system = tz.System(
            box(uniform(centre - 8, centre + 8, 16)), potential=f"(x - {centre})^2/2"
        )
        return ground_run(system, laser={"x": "0.05"}, dt=0.05, until=1).position[-1, 0] - centre

    assert swing(0) == pytest.approx(0.05 * (np.cos(1) - 1), rel=1e-3)
    with pytest.warns(tz.AccuracyWarning, match="slows the motion by .*move the origin"):
        assert swing(200) > 0.95 * swing(0)
