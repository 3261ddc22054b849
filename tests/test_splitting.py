"""Lobatto's basis on boxes and cylinders, and the split method on it."""

from dataclasses import replace

import numpy as np
import pytest
from known import disc, double_well, orbit, oscillator, sine_squared
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, cylinder, strong_field, uniform
from tdsez_fem.units import meV, nm


def trap(dimension, **options):
    return oscillator(
        dimension, **{"half_width": 6, "cells": 6, "degree": 8} | options, basis="lobatto"
    )


def tube(**options):
    mesh = cylinder(uniform(0, 6, 4), uniform(-6, 6, 6))
    return tz.System(mesh, **{"potential": "r^2/2", "degree": 8, "basis": "lobatto"} | options)


def ground(system):
    return tz.eigenstates(system, 1)[0]


def test_levels(engine):
    levels = tz.eigenstates(trap(2, engine=engine), 6).energies
    assert_allclose(levels, [1, 2, 2, 3, 3, 3], rtol=1e-6)
    for l in 0, 1:
        levels = tz.eigenstates(tube(azimuthal=l, engine=engine), 2).energies
        assert_allclose(levels, [1.5 + l, 2.5 + l], rtol=1e-6)


def test_a_node_on_a_jump_takes_each_cells_own_side(engine):
    mesh = box(uniform(-35 * nm, 35 * nm, 14))
    V, m = "abs(x) < 5*nm ? 0 : 230*meV", "abs(x) < 5*nm ? 0.067 : 0.092"
    well = tz.System(mesh, potential=V, mass=m, basis="lobatto", engine=engine)
    assert tz.eigenstates(well, 1).energies[0] / meV == pytest.approx(29.8605, abs=1e-4)


def test_the_error_of_a_level_falls_with_twice_the_degree():
    systems = (oscillator(cells=cells, degree=3, basis="lobatto") for cells in (20, 40))
    coarse, fine = (abs(tz.eigenstates(system, 1).energies[0] - 0.5) for system in systems)
    assert np.log2(coarse / fine) == pytest.approx(6, abs=0.3)


def field(t):
    return np.array([0.1 * np.cos(0.7 * t), 0.08 * np.sin(1.3 * t), 0.05 + 0 * t])


@pytest.mark.parametrize("gauge", ["length", "velocity"])
@pytest.mark.parametrize(
    ("system", "axes"),
    [(trap(1), "x"), (trap(2), "xy"), (trap(2), "y"), (trap(3), "xz"), (tube(), "z")],
    ids=["line", "plane", "mirror", "space", "cylinder"],
)
def test_an_oscillator_follows_the_classical_orbit(system, axes, gauge):
    laser = {a: lambda t, a=a: field(t)["xyz".index(a)] for a in axes}
    options = {"laser": laser, "method": "split", "gauge": gauge, "until": 0.6}
    record = tz.Record(every=5, ehrenfest=True)
    run = tz.propagate(system, ground(system), dt=0.01, record=record, **options)
    on, dimension = np.isin(list("xyz"), list(axes)), run.position.shape[1]
    r, v = orbit(lambda t: on * field(t), run.time)
    force = (-r - on * field(run.time).T)[:, :dimension]
    for name, known in {
        "position": r[:, :dimension],
        "velocity": v[:, :dimension],
        "acceleration": force,
        "ehrenfest_acceleration": force,
        "angular_momentum": np.cross(r, v)[:, 2],
        "kinetic_energy": dimension / 4 + np.sum(v**2, axis=1) / 2,
        "potential_energy": dimension / 4 + np.sum(r**2, axis=1) / 2,
    }.items():
        assert_allclose(run.series[name], known, rtol=0, atol=3e-5, err_msg=name)
    assert_allclose(run.norm, 1, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("system", "axis"),
    [
        (trap(1, plus="exp(-x^2)"), "x"),
        (trap(2, plus="exp(-(x - y)^2)"), "x"),
        (tube(potential="r^2/2 + exp(-r^2)", azimuthal=1), "z"),
    ],
    ids=["line", "plane", "cylinder"],
)
def test_it_tends_to_an_implicit_run_at_second_order(system, axis):
    states = tz.eigenstates(system, 2)
    options = {"laser": {axis: "0.3*sin(t)"}, "until": 1, "project": states}
    options |= {"perturbations": [("exp(-r^2)", "t")], "absorber": tz.Absorber(width=2)}
    implicit = tz.propagate(system, states[0], dt=0.05, method="magnus4", **options)
    coarse, fine = (
        tz.propagate(
            system, states[0], dt=0.05 / n, method="split", record=tz.Record(every=n), **options
        )
        for n in (2, 4)
    )
    for name, values in implicit.series.items():
        assert_allclose(fine.series[name], values, rtol=0, atol=3e-4, err_msg=name)
    errors = [abs(run.position - implicit.position).max() for run in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_an_atom_in_a_strong_pulse():
    axis = strong_field(-70, 70, energy=2, degree=8, finest=1.5)
    atom = tz.System(box(axis), potential="-1/sqrt(x^2 + 2)", basis="lobatto")
    states, (E, T) = tz.eigenstates(atom, 1), sine_squared(0.1, 0.148, 4)
    options = {"laser": {"x": E}, "until": T, "absorber": tz.Absorber(width=30), "project": states}
    run = tz.propagate(atom, states[0], dt=0.05, method="split", **options)
    assert run.populations[-1, 0] == pytest.approx(0.0773499, abs=1e-5)


@pytest.mark.filterwarnings("ignore:density has reached the wall")  # these walls are real
def test_in_1d_the_mass_may_jump():
    system = double_well(basis="lobatto")
    states, (E, T) = tz.eigenstates(system, 4), sine_squared(1e-5, 0.00456, 4)
    options = {"laser": {"x": E}, "until": T, "method": "split", "project": states}
    run = tz.propagate(system, states[0], dt=T / 2000, **options)
    assert_allclose(run.populations[-1], [0.79048704, 2.36563e-5, 2.13518e-5, 0.18156394], 0, 1e-5)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_zero_of_energy_only_turns_the_phase(dimension):
    options = {"laser": {"x": "0.2*sin(t)"}, "dt": 0.1, "until": 2, "method": "split"}
    start = ground(trap(dimension))
    plain, raised = (tz.propagate(trap(dimension, plus=V), start, **options) for V in ("0", "10"))
    assert_allclose(raised.position, plain.position, atol=1e-12)
    turned = plain.autocorrelation * np.exp(-10j * plain.time)
    assert_allclose(raised.autocorrelation, turned, atol=1e-11)


def test_a_perturbation_that_breaks_a_mirror_is_kept():
    options = {"perturbations": [("x*y", "0.2")], "dt": 0.02, "until": 1, "method": "split"}
    run = tz.propagate(trap(2), ground(trap(2)), **options)
    squares = [np.cos(w) ** 2 + np.sin(w) ** 2 / w**2 for w in np.sqrt([1.2, 0.8])]
    assert run.interaction_energy[-1] == pytest.approx(0.2 * (squares[0] - squares[1]) / 4, 1e-3)


def test_a_free_packet_moves_or_is_flagged():
    def free(cells, half_width=30):
        system = tz.System(box(uniform(-half_width, half_width, cells)), basis="lobatto")
        return tz.propagate(system, tz.Gaussian(momentum=5), dt=0.01, until=2, method="split")

    assert free(60).position[-1, 0] == pytest.approx(10, abs=1e-3)
    with pytest.warns(tz.AccuracyWarning, match="coarse|cannot represent"):
        free(15)
    with pytest.warns(tz.AccuracyWarning, match="reached the wall"):
        free(20, 10)


@pytest.mark.parametrize(("system", "axis"), [(trap(1), "x"), (trap(2), "y"), (tube(), "z")])
def test_a_run_is_stored_and_resumed(system, axis, tmp_path):
    states = tz.eigenstates(system, 2)
    options = {"laser": {axis: "0.2*sin(t)"}, "dt": 0.1, "method": "split", "project": states}
    whole = tz.propagate(system, states[0], until=1, **options)
    for end in 0.55, 1:
        tz.propagate(system, states[0], until=end, out=tmp_path, resume=True, **options)
    loaded = tz.load(tmp_path)
    for name, values in whole.series.items():
        assert_allclose(loaded.series[name], values, rtol=0, atol=1e-10, err_msg=name)
    assert loaded.system.basis == "lobatto"
    assert loaded.final.overlap(whole.final) == pytest.approx(loaded.final.norm, abs=1e-10)
    assert loaded.final.norm == pytest.approx(1, abs=1e-10)


def test_a_step_that_is_too_long_is_flagged():
    stiff = trap(2, plus="5*exp(-4*r^2)", cells=10)
    with pytest.warns(tz.AccuracyWarning, match="too long for method='split'"):
        tz.propagate(stiff, ground(stiff), dt=0.4, until=0.8, method="split")


def test_a_bare_nucleus_is_refused_or_flagged():
    r = strong_field(0, 15, energy=0.5, degree=6)
    with pytest.raises(ValueError, match="lobatto"):
        ground(tz.System(box(*[np.union1d(-r, r)] * 2), potential="-1/r", basis="lobatto"))
    atom = tz.System(cylinder(r, np.union1d(-r, r)), potential="-1/r", basis="lobatto")
    states = tz.eigenstates(atom, 1)
    assert states.energies[0] == pytest.approx(-0.5, abs=1e-4)
    with pytest.warns(tz.AccuracyWarning, match="singularity.*pade22"):
        tz.propagate(atom, states[0], dt=0.01, until=0.01, method="split")


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (oscillator(), "basis='lobatto'"),
        (trap(2, mass="1 + 0.1*cos(y)"), "constant mass.*pade22"),
        (trap(1, engine="assembled"), "engine"),
    ],
)
def test_what_cannot_be_split_is_refused(system, message):
    with pytest.raises(ValueError, match=message):
        tz.propagate(system, "exp(-r^2)", dt=0.1, until=1, method="split")


def test_the_basis_needs_a_product_mesh_and_has_its_own_rule():
    with pytest.raises(ValueError, match="lobatto"):
        disc(basis="lobatto")
    with pytest.raises(ValueError, match="quadrature"):
        replace(trap(1), quadrature=12)


@pytest.mark.ranks
def test_ranks_and_threads_give_the_same(python, tmp_path):
    script = """
        import sys
        axis = uniform(-6, 6, 6)
        system = tz.System(
            box(axis, axis, axis), potential="r^2/2 + 0.1*x*y + 0.1*y*z", degree=8, basis="lobatto"
        )
        run = tz.propagate(
            system, "exp(-r^2/2)", laser={"x": "0.2"}, dt=0.1, until=0.3, method="split",
            out=sys.argv[1],
        )
    """
    python(script, "threads", OMP_NUM_THREADS="2")
    python(script, "ranks", ranks=2)
    threads, ranks = tz.load(tmp_path / "threads"), tz.load(tmp_path / "ranks")
    assert threads.position[-1, 0] == pytest.approx(0.2 * (np.cos(0.3) - 1), abs=1e-4)
    for name, values in threads.series.items():
        assert_allclose(ranks.series[name], values, rtol=0, atol=1e-12, err_msg=name)
    assert ranks.final(0.3, 1, -1) == pytest.approx(threads.final(0.3, 1, -1), abs=1e-12)
