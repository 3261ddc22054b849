"""`propagate` says when the cells, the step or the absorber cannot hold what a field does."""

import re
from functools import cache

import numpy as np
import pytest
from known import basis_for, oscillator
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, lens, strong_field
from tdsez_fem.solvers.methods import METHODS
from tdsez_fem.units import nm

XUV = tz.Pulse(frequency=3, peak_field=0.01, cycles=8)
INFRARED = tz.Pulse(frequency=0.057, peak_field=0.0534, cycles=6)
POPULATIONS = tz.Record(every=100, observables=["populations"])


def warns(words):
    return pytest.warns(tz.AccuracyWarning, match=words)


@cache
def atom(half_width, energy):
    axis = strong_field(-half_width, half_width, energy=energy, degree=8, finest=1)
    return tz.eigenstates(tz.System(box(axis), potential="-1/sqrt(x^2 + 2)"), 1)


def depletion(states, laser, **options):
    options |= {"project": states, "record": POPULATIONS}
    return 1 - tz.propagate(states.system, states[0], laser=laser, **options).populations[-1, 0]


def typed(pulse):
    return {"x": lambda t: pulse.field(t)[..., 0]}


def figure(caught, before):
    return float(re.search(before + r"([.\d]*\d(e-\d+)?)", str(caught[0].message))[1])


@pytest.mark.parametrize("laser", [XUV, {"x": "0.01*sin(pi*t/16.755)^2*cos(3*(t - 8.3776))"}])
def test_the_cells_are_judged_by_the_photoelectron(laser):
    options = {"dt": 0.2, "until": XUV.end, "method": "magnus4"}
    with warns("a photon of (3|3.0.|2.9.) hartree frees an electron") as caught:
        wrong = depletion(atom(70, 0.3), laser, **options)
    advised = depletion(atom(70, figure(caught, "energy=")), laser, **options)
    right = depletion(atom(70, 10), laser, **options)
    assert abs(advised / right - 1) < 0.01 and abs(wrong / right - 1) > 0.1


@pytest.mark.parametrize("given", [lambda pulse: pulse, typed])
def test_a_faint_blue_pulse_on_a_red_one(given):
    red = tz.Pulse(frequency=0.1, peak_field=0.01, cycles=3)
    both = red + (0.1 * XUV).delayed(80)
    options = {"dt": 0.25, "until": red.end, "method": "magnus4"}
    with warns("a photon of (3|3.0.|2.9.) hartree"):
        depletion(atom(90, 0.3), given(both), absorber=tz.Absorber(width=30), **options)
    assert depletion(atom(90, 0.3), given(red), absorber=tz.Absorber(width=30), **options) < 1e-4


@pytest.mark.parametrize(("method", "dt"), [("cn", 0.2), ("pade22", 0.3)])
def test_the_step_is_judged_by_the_photon(method, dt):
    states = atom(70, 5)
    with warns("misjudges the absorption of a photon") as caught:
        wrong = depletion(states, XUV, dt=dt, method=method)
    advised = depletion(states, XUV, dt=figure(caught, "Use dt = "), method=method)
    right = depletion(states, XUV, dt=0.1, method="magnus4")
    assert abs(advised / right - 1) < 0.015 and abs(wrong / right - 1) > 0.05


def test_the_errors_of_response_are_the_known_series():
    assert METHODS["cn"].response_error(0.05) == pytest.approx(0.05**2 / 4, rel=0.01)
    assert METHODS["pade22"].response_error(0.05) == pytest.approx(0.05**2 / 24, rel=0.01)
    assert METHODS["magnus4"].response_error(0.2) < 0.2**4 / 1000


@pytest.mark.parametrize("laser", [INFRARED, typed(INFRARED)])
def test_crank_nicolson_in_a_long_pulse(laser):
    states, options = atom(100, 2.2), {"until": INFRARED.end, "absorber": tz.Absorber(width=40)}
    with warns("false phase") as caught:
        wrong = depletion(states, laser, dt=0.2, **options)
    right = depletion(states, laser, dt=0.5, method="magnus4", **options)
    advised = depletion(states, laser, dt=figure(caught, "Use dt = "), **options)
    magnus = depletion(states, laser, dt=figure(caught, "with dt = "), method="magnus4", **options)
    assert_allclose([advised, magnus], right, rtol=0.01)
    assert abs(wrong / right - 1) > 0.03


def test_a_long_swing_gets_out_of_phase():
    def error(dt):
        run = tz.propagate(oscillator(), tz.Gaussian(centre=2, width=0.5**0.5), dt=dt, until=100)
        return np.abs(run.position[:, 0] - 2 * np.cos(run.time)).max()

    with warns("its parts get out of phase") as caught:
        assert error(0.1) > 0.5
    assert error(figure(caught, "Use dt = ")) < 0.15


def test_a_resonance_is_detuned_and_no_other_drive():
    def run(frequency):
        laser = {"x": f"1e-3*sin({frequency}*t)"}
        return tz.propagate(oscillator(), "exp(-x^2/2)", laser=laser, dt=0.2, until=400)

    with warns("the transition that it drives drifts 1.3 radians"):
        run(1)
    assert np.abs(run(1.4).position).max() == pytest.approx(1e-3 / 0.4, rel=0.05)


KICKS = [
    "t < 0.004 ? 150 : 0",
    "t > 1.013 && t < 1.017 ? 150 : 0",
    "abs(t - 1.01731) < 2e-6 ? 1.5e5 : 0",
    "0.6/(0.002*sqrt(pi))*exp(-((t - 1.013)/0.002)^2)",
    lambda t: np.where(np.abs(t - 1.013) < 0.002, 150, 0),
]


@pytest.mark.filterwarnings("ignore::tdsez_fem.AccuracyWarning")
@pytest.mark.parametrize("kick", KICKS)
@pytest.mark.parametrize("method", METHODS)
def test_a_kick_within_a_step_is_named(kick, method):
    with warns("too long to follow the laser's field"):
        tz.propagate(
            oscillator(basis=basis_for(method)),
            "exp(-x^2/2)",
            laser={"x": kick},
            dt=0.05,
            until=2,
            method=method,
        )


@pytest.mark.parametrize("kick", KICKS)
def test_bloch_steps_over_no_kick(kick):
    states = tz.eigenstates(oscillator(), 8)
    run = tz.bloch(states, states[0], laser={"x": kick}, dt=0.05, until=2)
    assert run.populations[-1, 0] == pytest.approx(np.exp(-(0.6**2) / 2), abs=1e-5)


def test_a_pulse_within_a_step():
    blip = tz.Pulse(frequency=1, peak_field=20, duration=0.02, delay=1.01)
    states = tz.eigenstates(oscillator(), 6)
    with warns("too long to follow the laser's field"):
        tz.propagate(states.system, states[0], laser=blip, dt=0.05, until=2)
    few = tz.bloch(states, states[0], laser=blip, dt=0.05, until=2)
    assert few.populations[-1, 0] == pytest.approx(np.exp(-(0.2**2) / 2), abs=1e-5)


def test_a_field_that_is_switched_on_is_no_kick():
    laser = {"x": "t > 1.013 ? 0.1 : 0"}
    run = tz.propagate(oscillator(), "exp(-x^2/2)", laser=laser, dt=0.02, until=5)
    assert run.position[-1, 0] == pytest.approx(0.1 * (np.cos(5 - 1.013) - 1), abs=1e-3)


def test_a_thin_absorber_in_a_laser():
    pulse = tz.Pulse(frequency=0.114, peak_field=0.06, cycles=4)
    options = {"dt": 0.5, "method": "magnus4"}
    with warns("absorber is too thin") as caught:
        depletion(atom(60, 4), pulse, absorber=tz.Absorber(width=2), **options)
    wide = tz.Absorber(width=figure(caught, "needs "))
    right = depletion(atom(120, 2), pulse, absorber=tz.Absorber(width=50), **options)
    assert depletion(atom(60, 4), pulse, absorber=wide, **options) == pytest.approx(right, rel=0.02)


def test_a_pulse_that_is_already_over():
    pump, probe = (tz.Pulse(frequency=1, peak_field=0.1, cycles=n) for n in (2, 1))
    pumped = tz.propagate(oscillator(), "exp(-x^2/2)", laser=pump, dt=0.05).final
    with warns(r"pulse ended at t = 6.28.*pulse.delayed"):
        tz.propagate(oscillator(), pumped, laser=probe, dt=0.05, until=14)
    continued = tz.propagate(oscillator(), pumped, laser=pump, dt=0.05, until=14)
    assert_allclose(continued.energy, continued.energy[0], atol=1e-10)


def test_a_dots_own_ground_state_stands_still_in_silence():
    materials = {"dot": "GaAs", "barrier": "Al0.3Ga0.7As"}
    dot = tz.heterostructure(lens(11 * nm, 5 * nm, margin=13 * nm), materials)
    record = tz.Record(observables=["autocorrelation"])
    run = tz.propagate(dot, tz.eigenstates(dot, 1)[0], dt=50, until=50, record=record)
    assert abs(run.autocorrelation[-1]) == pytest.approx(1, abs=1e-10)


def test_rabi_flopping_is_not_judged_as_ionisation():
    barrier = ("Al0.3Ga0.7As", 30 * nm)
    states = tz.eigenstates(tz.layers([barrier, ("GaAs", 11 * nm), barrier]), 2)
    pulse = tz.Pulse(frequency=np.diff(states.energies)[0], peak_field=2e-6, cycles=20)
    by_default = depletion(states, pulse, dt=15)
    assert by_default == pytest.approx(depletion(states, pulse, dt=50, method="magnus4"), rel=5e-3)


def test_the_advised_step_holds_for_freed_electrons():
    states, layer = atom(120, 4), tz.Absorber(width=40)
    pulse = tz.Pulse(frequency=0.114, peak_field=0.055, cycles=9)
    with warns("false phase") as caught:
        depletion(states, pulse, dt=0.3, absorber=layer)
    options = {"method": "magnus4", "absorber": layer}
    advised = depletion(states, pulse, dt=figure(caught, "with dt = "), **options)
    assert advised == pytest.approx(depletion(states, pulse, dt=0.3, **options), rel=1e-3)


@pytest.mark.parametrize(
    "field",
    [
        lambda t: 30 * np.exp(-(((t - 1.013) / 0.004) ** 2)),
        lambda t: 30 * np.exp(-(((t - 1.013) / 0.004) ** 2)) + 0.1 * np.sin(t),
        lambda t: np.where(np.abs(t - 1.02) < 0.015, 10.0, 0.0),
        lambda t: 10 * np.sin(40 * t),
    ],
)
def test_the_step_advised_for_a_quick_field_follows_it(field):
    """A driven oscillator's ⟨x⟩ obeys Newton's equation."""
    system = oscillator()
    ground, options = tz.eigenstates(system, 1)[0], {"laser": {"x": field}, "until": 1.5}
    with warns("too long to follow the laser's field") as caught:
        tz.propagate(system, ground, dt=0.05, **options)
    run = tz.propagate(system, ground, dt=figure(caught, "Use dt = "), **options)
    t = np.linspace(0, 1.5, 1_000_001)
    push = np.trapezoid(field(t) * np.sin(1.5 - t), t)
    assert run.position[-1, 0] == pytest.approx(-push, rel=0.01)


def test_a_run_in_parts_gathers_its_dephasing_as_one(tmp_path):
    def go(until, **options):
        return tz.propagate(oscillator(), "exp(-(x - 2)^2/2)", dt=0.1, until=until, **options)

    go(30, out=tmp_path)  # which alone is too short to warn
    with pytest.warns(tz.AccuracyWarning, match="out of phase") as whole:
        go(60)
    with pytest.warns(tz.AccuracyWarning, match="out of phase") as resumed:
        go(60, out=tmp_path, resume=True)
    assert str(resumed[0].message) == str(whole[0].message)
