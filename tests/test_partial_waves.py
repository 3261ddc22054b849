"""Radial meshes: levels, runs and files, against closed forms and other meshes."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from known import BARRIER, GAAS, orbit, slope
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.optimize import brentq
from scipy.special import sph_harm_y, spherical_jn, spherical_kn

import tdsez_fem as tz
from tdsez_fem.meshes import box, cylinder, radial, strong_field, uniform
from tdsez_fem.solvers.methods import METHODS
from tdsez_fem.units import meV, nm


def hydrogen(radius=40, energy=0.5, l_max=2, m_max=None, **options):
    r = strong_field(0, radius, energy=energy, degree=10, finest=1.5, growth=2)
    mesh = radial(r, l_max=l_max, m_max=m_max)
    return tz.System(mesh, **{"potential": "-1/r", "degree": 10} | options)


def trap(l_max=6, m_max=None, **options):
    mesh = radial(uniform(0, 7, 5), l_max=l_max, m_max=m_max)
    return tz.System(mesh, **{"potential": "r^2/2"} | options)


def ground(system):
    return tz.eigenstates(system, 1)[0]


def test_hydrogen_up_to_n_6():
    states = tz.eigenstates(hydrogen(200, 0.05, l_max=5), 91)
    n, l, m = states.quantum_numbers.T
    assert_allclose(states.energies, -0.5 / n**2, rtol=0, atol=1e-10)
    wanted = [(n, l, m) for n in range(1, 7) for l in range(n) for m in range(-l, l + 1)]
    assert sorted(zip(n, l, m, strict=True)) == wanted


def test_a_state_is_chosen_by_l_and_m_and_has_condon_and_shortleys_phase():
    states = tz.eigenstates(hydrogen(70), 2, l=1, m=1)
    assert states.quantum_numbers.tolist() == [[2, 1, 1], [3, 1, 1]]
    x, y, z = np.random.default_rng(0).normal(size=(3, 9)) * 2
    r = np.sqrt(x**2 + y**2 + z**2)
    exact = r * np.exp(-r / 2) / 24**0.5 * sph_harm_y(1, 1, np.arccos(z / r), np.arctan2(y, x))
    assert_allclose(states[0](x, y, z), exact, atol=1e-8)
    assert ground(hydrogen())(0, 0, 0) == pytest.approx(np.pi**-0.5, abs=1e-6)


def test_dipoles_and_diagnostics():
    states = tz.eigenstates(hydrogen(60), 5)
    two_p = states.quantum_numbers[:, 1] == 1
    strengths = np.sum(np.abs(states.dipoles[:, 0, two_p]) ** 2, axis=1)
    assert_allclose(strengths, 2**15 / 3**10, rtol=1e-8)
    assert states.diagnostics.length_velocity < 1e-8
    assert_allclose(states.angular_momenta, states.quantum_numbers[:, 2])


def test_levels_near_an_energy_and_whole():
    system = trap(4)
    assert_allclose(tz.eigenstates(system, 2, near=3.4, whole_levels=True).energies, [3.5] * 6)
    for count in range(4, 11):
        energies = tz.eigenstates(system, count).energies
        assert_allclose(energies, np.repeat([1.5, 2.5, 3.5], [1, 3, 6])[:count])
    assert_allclose(tz.eigenstates(system, 2, l=[0, 3], m=0, near=6).energies, [5.5, 6.5], 1e-6)


def sphere_level(l, radius=8 * nm):
    def mismatch(energy):
        k = np.sqrt(2 * GAAS.mass * energy)
        kappa = np.sqrt(2 * BARRIER.mass * (BARRIER.band_edge - energy))
        inside = k / GAAS.mass * spherical_jn(l, k * radius, True) * spherical_kn(l, kappa * radius)
        outside = spherical_kn(l, kappa * radius, True) * spherical_jn(l, k * radius)
        return inside - kappa / BARRIER.mass * outside

    return brentq(mismatch, 1 * meV, 200 * meV, xtol=1e-18)


def dot(**options):
    mesh = radial(uniform(0, 48 * nm, 12), l_max=3, interfaces=[8 * nm])
    V, m = f"r < 8*nm ? 0 : {BARRIER.band_edge!r}", "r < 8*nm ? 0.067 : 0.092"
    return tz.System(mesh, potential=V, mass=m, **options)


@pytest.mark.parametrize("basis", ["lobatto", "lagrange", "bspline"])
def test_a_sphere_with_a_mass_step(basis):
    known = np.repeat([sphere_level(l) for l in range(3)], [1, 3, 5]) / meV
    levels = tz.eigenstates(dot(basis=basis, degree=12), 9).energies / meV
    assert_allclose(levels, known, rtol=0, atol=1e-6)


def test_a_hollow_ball_and_a_neumann_wall():
    shell = tz.System(radial(uniform(1, 3, 3), l_max=0))
    assert_allclose(tz.eigenstates(shell, 2).energies, np.pi**2 / 8 * np.array([1, 4]))
    ball = tz.System(radial(uniform(0, 1, 3), l_max=1), walls="neumann")
    k = brentq(lambda k: spherical_jn(1, k, True), 1, 3)
    assert_allclose(tz.eigenstates(ball, 2).energies, [0, k**2 / 2], atol=1e-9)


@pytest.mark.parametrize("basis", ["lobatto", "lagrange"])
def test_the_estimate_of_a_levels_error(basis):
    mesh = radial([0, 2, 6, 14, 40], l_max=1)
    states = tz.eigenstates(tz.System(mesh, potential="-1/r", degree=5, basis=basis), 2)
    ratio = np.abs(tz.estimate_errors(states).errors / (states.energies - [-1 / 2, -1 / 8]))
    assert np.all((ratio > 0.5) & (ratio < 2))


def three_cycles(polarisation):
    return tz.Pulse(
        frequency=0.3, peak_field=0.1, cycles=3, phase=np.pi / 2, polarisation=polarisation
    )


def test_hydrogen_in_three_cycles():
    system = hydrogen(150, 1.5, l_max=22, m_max=0)
    states, pulse = tz.eigenstates(system, 3), three_cycles("z")
    record = tz.Record(every=10**6, observables=["populations", "position"])
    options = {"laser": pulse, "method": "split", "project": states, "record": record}
    run = tz.propagate(system, states[0], dt=pulse.end / 12_000, **options)
    (two_p,) = run.populations[-1, states.quantum_numbers[:, 1] == 1]
    found = run.populations[-1, 0], two_p, run.position[-1, 2]
    assert_allclose(found, [0.7202168, 0.0422797, -0.399507], rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:l_max")  # a truncation at any l is still round
def test_every_direction_gives_the_same_populations_by_l():
    system = hydrogen(45, l_max=4)
    states, shares = tz.eigenstates(system, 14), []
    for direction in "z", "x", (1, 1, 1):
        pulse = tz.Pulse(frequency=0.4, peak_field=0.05, cycles=1, polarisation=direction)
        run = tz.propagate(system, states[0], laser=pulse, dt=0.1, method="split", project=states)
        shares.append(np.bincount(states.quantum_numbers[:, 1], run.populations[-1]))
    assert shares[0][2] > 1e-5
    assert_allclose(shares[1:], [shares[0]] * 2, rtol=1e-9)


def field(t):
    return np.array([0.1 * np.cos(0.7 * t), 0.08 * np.sin(1.3 * t), 0.05 + 0 * t])


def laser(axes):
    return {a: lambda t, a=a: field(t)["xyz".index(a)] for a in axes}


@pytest.mark.parametrize("gauge", ["length", "velocity"])
@pytest.mark.parametrize(
    ("axes", "method", "basis"),
    [
        *(("xy", method, "lobatto") for method in METHODS),
        ("xyz", "split", "lobatto"),
        ("yz", "pade22", "bspline"),
        ("z", "cn", "lagrange"),
    ],
)
def test_an_oscillator_follows_the_classical_orbit(axes, method, basis, gauge):
    mesh = radial(uniform(0, 7, 14 if basis == "bspline" else 5), l_max=4)
    system, on = trap(basis=basis), np.isin(list("xyz"), list(axes))
    system = replace(system, mesh=mesh)
    options = {"laser": laser(axes), "method": method, "gauge": gauge, "until": 1}
    run = tz.propagate(system, ground(system), dt=0.04, record=tz.Record(ehrenfest=True), **options)
    r, v = orbit(lambda t: on * field(t), run.time)
    force = -r - on * field(run.time).T
    for name, known in {
        "position": r,
        "velocity": v,
        "acceleration": force,
        "ehrenfest_acceleration": force,
        "angular_momentum": np.cross(r, v)[:, 2],
        "kinetic_energy": 0.75 + np.sum(v**2, axis=1) / 2,
        "potential_energy": 0.75 + np.sum(r**2, axis=1) / 2,
        "norm": 1,
    }.items():
        assert_allclose(run.series[name], known, rtol=0, atol=5e-5, err_msg=name)
    centre = np.abs(run.final(*r[-1])) ** 2
    assert centre == pytest.approx(np.pi**-1.5, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_order(method):
    system, errors = trap(8, 0, degree=10), []
    for dt in 0.2, 0.1:
        options = {"laser": {"z": "0.1*cos(0.6*t)"}, "until": 4, "method": method}
        run = tz.propagate(system, ground(system), dt=dt, **options)
        exact = 0.1 * (np.cos(run.time) - np.cos(0.6 * run.time)) / 0.64
        errors.append(abs(run.position[:, 2] - exact).max())
    assert abs(np.log2(errors[0] / errors[1]) - (4 if method == "magnus4" else 2)) < 0.15


def test_with_a_varying_mass_the_run_is_the_cylinders():
    given = {"potential": "r^2/2 + exp(-r^2)", "mass": "1 + 0.5*exp(-r^2/2)"}
    tube = tz.System(cylinder(uniform(0, 6, 4), uniform(-6, 6, 8)), degree=8, azimuthal=1, **given)
    ball = trap(7, degree=10, **given)
    options = {"laser": {"z": "0.2*sin(t)"}, "dt": 0.1, "until": 1, "method": "magnus4"}
    options |= {"perturbations": [("exp(-r^2)", "t")], "record": tz.Record(ehrenfest=True)}
    theirs = tz.propagate(tube, ground(tube), **options)
    ours = tz.propagate(ball, tz.eigenstates(ball, 1, m=1)[0], **options)
    for name, values in theirs.series.items():
        assert_allclose(ours.series[name], values, rtol=0, atol=1e-5, err_msg=name)


def test_the_current_and_the_acceleration_are_derivatives_across_a_mass_step():
    system = dot()
    pulse = {"z": "2e-6*sin(0.002*t)^2", "x": "1e-6*sin(0.003*t)^2"}
    run = tz.propagate(system, ground(system), laser=pulse, dt=4, until=400, method="split")
    for series, derivative in (run.position, run.velocity), (run.velocity, run.acceleration):
        assert_allclose(slope(series, run.time), derivative[2:-2], 0, 1e-3 * abs(derivative).max())


def test_a_central_perturbation_is_three_modulated_oscillators():
    system = tz.System(radial(uniform(0, 10, 10), l_max=0), potential="r^2/2")
    states, shaking = tz.eigenstates(system, 1), [("r^2", "0.05*sin(2*t)")]
    options = {"perturbations": shaking, "until": 20, "method": "split", "project": states}
    run = tz.propagate(system, states[0], dt=0.01, **options)
    assert run.populations[-1, 0] == pytest.approx(0.8845111995**3, abs=2e-5)


def test_the_zero_of_energy_only_turns_the_phase():
    options = {"laser": laser("xz"), "dt": 0.1, "until": 2, "method": "split"}
    plain, raised = (
        tz.propagate(trap(potential=V), ground(trap()), **options) for V in ("r^2/2", "r^2/2 + 10")
    )
    assert_allclose(raised.position, plain.position, atol=1e-12)
    turned = plain.autocorrelation * np.exp(-10j * plain.time)
    assert_allclose(raised.autocorrelation, turned, atol=1e-11)


@pytest.mark.parametrize(
    "initial",
    [
        tz.Gaussian(centre=(0.3, 0, 0), momentum=(0, 0.4, 0), width=0.5**0.5),
        lambda x, y, z: np.exp(-((x - 0.3) ** 2 + y**2 + z**2) / 2 + 0.4j * y),
    ],
    ids=["Gaussian", "function"],
)
def test_a_packet_orbits(initial):
    run = tz.propagate(trap(), initial, dt=0.1, until=1, method="split")
    known = [0.3 * np.cos(run.time), 0.4 * np.sin(run.time), 0 * run.time]
    assert_allclose(run.position.T, known, atol=1e-5)
    assert_allclose(run.angular_momentum, 0.12, atol=1e-5)


def test_a_state_moves_between_radial_meshes_and_to_a_box():
    start = tz.eigenstates(trap(2), 1, l=1, m=-1)[0]
    finer = tz.System(radial(uniform(0, 8, 7), l_max=3, m_max=1), potential="r^2/2")
    run = tz.propagate(finer, start, dt=0.1, until=1, method="split")
    assert start.overlap(run.final) == pytest.approx(np.exp(-2.5j), abs=1e-6)
    cube = tz.System(box(*[uniform(-6, 6, 4)] * 3), potential="r^2/2", degree=8)
    run = tz.propagate(cube, lambda x, y, z: start(x, y, z), dt=0.1, until=0.1)
    assert run.angular_momentum[0] == pytest.approx(-1, abs=1e-4)


def test_the_absorber_takes_the_static_rate_of_ionisation():
    system = hydrogen(40, 3, l_max=16, m_max=0)
    options = {"dt": 0.1, "until": 110, "method": "split", "absorber": tz.Absorber(width=18)}
    ramp = {"z": "0.1*sin(pi/2*min(t/40, 1))^2"}
    run = tz.propagate(system, ground(system), laser=ramp, record=tz.Record(every=100), **options)
    assert run.absorption_rate[-1] / run.norm[-1] == pytest.approx(0.014538, rel=0.01)


@pytest.mark.parametrize(("method", "gauge"), [("split", "length"), ("pade22", "velocity")])
def test_a_run_is_stored_resumed_and_continued(method, gauge, tmp_path):
    system = trap(4)
    states = tz.eigenstates(system, 4)
    options = {"laser": laser("xz"), "dt": 0.1, "method": method, "gauge": gauge, "project": states}
    options["record"] = tz.Record(snapshots=5)
    whole = tz.propagate(system, states[0], until=1, **options)
    half = tz.propagate(system, states[0], until=0.5, out=tmp_path, **options)
    continued = tz.propagate(system, half.final, until=1, **options)
    assert_allclose(continued.position, whole.position[5:], atol=1e-7)
    tz.propagate(system, states[0], until=1, out=tmp_path, resume=True, **options)
    loaded = tz.load(tmp_path)
    for name, values in whole.series.items():
        assert_allclose(loaded.series[name], values, rtol=0, atol=1e-10, err_msg=name)
    assert loaded.snapshots[-1](0.3, -1, 0.2) == pytest.approx(whole.final(0.3, -1, 0.2), abs=1e-10)
    assert_allclose(loaded.states.quantum_numbers, states.quantum_numbers)
    with pytest.raises(ValueError, match="mesh"):
        tz.propagate(trap(5), states[0], until=2, out=tmp_path, resume=True, **options)


def test_the_file_holds_r_times_the_radial_function(tmp_path):
    tz.eigenstates(hydrogen(), 1, l=1, m=0, out=tmp_path / "job")
    with h5py.File(tmp_path / "job/static/EigenData_job.h5") as file:
        (wave,) = np.flatnonzero((file["basis/l"][()] == 1) & (file["basis/m"][()] == 0))
        u = BSpline(file["knots_r"][()], file["psi_0"][:, wave, 0], 10)
        assert file.attrs["geometry"] == "spherical"
    assert u(2) == pytest.approx(4 / np.e / 24**0.5, abs=1e-6)


def test_every_picture_and_paraview(tmp_path):
    system = trap(3)
    states = tz.eigenstates(system, 4)
    record = tz.Record(snapshots=2)
    run = tz.propagate(system, states[2], laser={"z": "0.01"}, dt=0.1, until=0.2, record=record)
    curves = tz.plot.potential(system).axes[0].lines[0].get_xydata()
    assert_allclose(curves[:, 1], curves[:, 0] ** 2 / 2, atol=1e-9)
    for figure in tz.plot.states(states), tz.plot.wavefunction(run.final), tz.plot.snapshots(run):
        assert any(ax.has_data() for ax in figure.axes)
    tz.plot.movie(run, tmp_path / "a.gif")
    for name, result in ("system.vtu", system), ("states.vtu", states), ("run.pvd", run):
        tz.to_paraview(result, tmp_path / name)
        assert (tmp_path / name).stat().st_size


@pytest.mark.parametrize(
    ("system", "axis", "message"),
    [(trap(1), "z", "l_max"), (trap(6, 1), "x", "m_max")],
)
def test_too_few_waves_are_flagged(system, axis, message):
    with pytest.warns(tz.AccuracyWarning, match=message):
        tz.propagate(system, ground(system), laser={axis: "0.3*sin(t)"}, dt=0.1, until=5)


def test_too_few_waves_for_the_lowest_levels_or_for_a_packet_are_flagged():
    with pytest.warns(tz.AccuracyWarning, match="l_max"):
        tz.eigenstates(trap(1), 6)
    with pytest.warns(tz.AccuracyWarning, match="cannot be represented.*l_max"):
        tz.propagate(trap(2), tz.Gaussian(centre=(0, 0, 2), width=0.7), dt=0.1, until=0.1)


def test_a_jump_inside_a_cell_is_flagged():
    with pytest.warns(tz.AccuracyWarning, match="jump"):
        tz.eigenstates(replace(dot(), mesh=radial(uniform(0, 48 * nm, 11), l_max=0)), 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: radial([-1, 0, 1], l_max=1), "r"),
        (lambda: radial([0, 1], l_max=-1), "l_max"),
        (lambda: trap(potential="z^2"), "z"),
        (lambda: trap(azimuthal=1), "cylinder"),
        (lambda: trap(engine="assembled"), "radial"),
        (lambda: tz.eigenstates(trap(2), 1, l=3), "l_max"),
        (lambda: tz.eigenstates(trap(2), 1, l=1, m=2), "m"),
        (lambda: tz.eigenstates(tz.System(box([0, 1])), 1, l=0), "radial"),
        (
            lambda: tz.propagate(trap(), "exp(-r^2)", perturbations=[("z", "t")], dt=1, until=1),
            "z",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=rf"\b{message}\b"):
        call()


@pytest.mark.ranks
def test_two_ranks_give_the_same_and_share_its_files(python, tmp_path):
    script = """
        import sys
        system = tz.System(radial(uniform(0, 7, 5), l_max=4), potential="r^2/2")
        states = tz.eigenstates(system, 4)
        run = tz.propagate(
            system, states[0], laser={"x": "0.1", "z": "0.1*t"}, dt=0.1, until=float(sys.argv[1]),
            method="split", project=states, record=tz.Record(snapshots=2), out="job", resume=True,
        )
        tz.plot.wavefunction(run.final, save="psi.png")
        tz.to_paraview(run.final, "psi.vtu")
        assert abs(run.final.norm - 1) < 1e-10
    """
    python(script, "0.5", ranks=2)
    python(script, "1", ranks=3)
    shared, system = tz.load(tmp_path / "job"), trap(4)
    options = {"laser": {"x": "0.1", "z": "0.1*t"}, "dt": 0.1, "until": 1, "method": "split"}
    alone = tz.propagate(system, ground(system), project=tz.eigenstates(system, 4), **options)
    for name, values in alone.series.items():
        assert_allclose(shared.series[name], values, rtol=0, atol=1e-10, err_msg=name)
    assert alone.final.overlap(shared.final) == pytest.approx(1, abs=1e-10)
