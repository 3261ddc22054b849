"""Each observable against a closed form, and the identities that tie them together."""

from dataclasses import replace

import numpy as np
import pytest
from known import disc, oscillator, slope
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson
from scipy.stats import poisson

import tdsez_fem as tz
from tdsez_fem.meshes import box, uniform
from tdsez_fem.observables.table import OBSERVABLES, Observable
from tdsez_fem.operators.terms import Operator, Term, one


def test_driven_oscillator(engine):
    system = oscillator(engine=engine)
    states = tz.eigenstates(system, 2)
    run = tz.propagate(
        system,
        states[0],
        laser={"x": "0.2*sin(t)"},
        dt=0.025,
        until=6,
        method="magnus4",
        project=states,
        record=tz.Record(every=4, ehrenfest=True),
    )
    t, E = run.time, 0.2 * np.sin(run.time)
    x, v = 0.1 * (t * np.cos(t) - np.sin(t)), -0.1 * t * np.sin(t)
    quanta = (x**2 + v**2) / 2
    bound = v * np.exp(-quanta)  # the current between the two lowest states of a coherent one
    known = {
        "field": E,
        "position": x,
        "velocity": v,
        "acceleration": -x - E,
        "ehrenfest_acceleration": -x - E,
        "kinetic_energy": 0.25 + v**2 / 2,
        "potential_energy": 0.25 + x**2 / 2,
        "interaction_energy": E * x,
        "energy": 0.5 + quanta + E * x,
        "inverse_mass": 1,
        "norm": 1,
        "absorption_rate": 0,
        "angular_momentum": 0,
        "populations": poisson.pmf([0, 1], quanta[:, None]),
        "intraband_current": 0,
        "interband_current": bound,
        "continuum_current": v - bound,
    }
    for name, values in known.items():
        assert_allclose(run.series[name].squeeze(), values, rtol=0, atol=1e-7, err_msg=name)
    assert_allclose(run.amplitudes[:, 1] / run.amplitudes[:, 0], (x + 1j * v) / 2**0.5, atol=1e-7)


def test_complex_superposition():
    states = tz.eigenstates(oscillator(), 2)
    initial = 0.6 * states[0] + 0.8j * states[1]
    run = tz.propagate(states.system, initial, dt=0.02, until=2, method="pade22", project=states)
    turns = np.exp(-1j * np.outer(run.time, [0.5, 1.5]))
    assert_allclose(run.amplitudes, turns * [0.6, 0.8j], atol=1e-9)
    assert_allclose(run.autocorrelation, turns @ [0.36, 0.64], atol=1e-9)
    assert_allclose(run.phase, [0, *[-np.angle(turns[1] @ [0.36, 0.64])] * 100], atol=1e-10)


def test_a_moving_state_carries_an_intraband_current():
    ground, first = states = tz.eigenstates(oscillator(), 2)
    moving = tz.States(
        states.system, np.ones(1), (0.6 * ground + 0.8j * first,), np.zeros(1), states.engine
    )
    run = tz.propagate(states.system, moving[0], dt=0.1, until=0.1, project=moving)
    assert run.intraband_current[0, 0] == pytest.approx(0.48 * 2**0.5)
    assert_allclose([run.interband_current[0], run.continuum_current[0]], 0, atol=1e-12)


def check_identities(run, rate_of_field, tolerance):
    """J = d⟨r⟩/dt, a = dJ/dt, and the energy changes by the field's work."""
    work = cumulative_simpson(np.sum(rate_of_field * run.position, axis=1), x=run.time, initial=0)
    for ours, other in [
        (run.velocity[2:-2], slope(run.position, run.time)),
        (run.acceleration[2:-2], slope(run.velocity, run.time)),
        (run.energy - run.energy[0], work),
    ]:
        assert_allclose(ours, other, rtol=0, atol=tolerance * abs(other).max())


@pytest.mark.parametrize("jump", [False, True], ids=["smooth", "step"])
@pytest.mark.parametrize(
    ("dimension", "engine", "basis"),
    [
        (1, "assembled", "lagrange"),
        (1, "tensor", "bspline"),
        (2, "assembled", "lagrange"),
        (2, "tensor", "bspline"),
        (3, "tensor", "lagrange"),
    ],
)
def test_identities_with_a_variable_mass(dimension, engine, basis, jump):
    names = "xyz"[:dimension]
    axis = uniform(-5, 5, {"lagrange": 10 if dimension < 3 else 5, "bspline": 20}[basis])
    squares = " + ".join(f"{x}^2" for x in names)
    system = tz.System(
        box(*[axis] * dimension, interfaces={"x": [0.5]} if jump else None),
        potential=f"({squares})/2" + " + (x > 0.5)" * jump,
        mass="x > 0.5 ? 2 : 1" if jump else f"1 + 0.5*exp(-({squares} - x)/4)",
        degree=8 if dimension == 1 else 6,
        basis=basis,
        engine=engine,
    )
    run = tz.propagate(
        system,
        tz.eigenstates(system, 1)[0],
        laser=dict.fromkeys(names, "0.3*sin(t)^4"),
        dt=0.01 if dimension == 1 else 0.05,
        until=3 if dimension < 3 else 1,
        method="magnus4",
        record=tz.Record(ehrenfest=not jump),
    )
    t = run.time[:, None]
    check_identities(run, 1.2 * np.sin(t) ** 3 * np.cos(t), 1e-4)
    if not jump:
        assert_allclose(run.ehrenfest_acceleration, run.acceleration, rtol=0, atol=1e-5)


def test_identities_on_a_curved_mesh():
    system, omega = disc(), 1.3e-3
    ground = tz.eigenstates(system, 1)[0]
    laser = {"y": f"1e-6*sin({omega}*t)^4"}
    run = tz.propagate(system, ground, laser=laser, dt=25, until=2000, method="magnus4")
    phase = omega * run.time[:, None]
    check_identities(run, [0, 4e-6 * omega] * np.sin(phase) ** 3 * np.cos(phase), 1e-4)


@pytest.mark.parametrize("potential", ["x^2 + (x > 0)", "abs(x)", "sqrt(x^2)", np.cosh])
def test_ehrenfest_is_refused_where_it_could_miss_a_force(potential):
    system = tz.System(box(uniform(-8, 8, 16)), potential=potential)
    with pytest.raises(ValueError, match="needs the potential as a smooth expression"):
        tz.propagate(system, tz.Gaussian(), dt=0.01, until=1, record=tz.Record(ehrenfest=True))


def test_strides_and_selection():
    options = {"laser": {"x": "0.1"}, "dt": 0.1, "until": 1}
    record = tz.Record(every=4, observables=["position"], snapshots=3)
    run = tz.propagate(oscillator(), "exp(-x^2/2)", record=record, **options)
    full = tz.propagate(oscillator(), "exp(-x^2/2)", **options)
    assert list(run.series) == ["time", "field", "position"]
    assert_allclose(run.position, full.position[[0, 4, 8, 10]], atol=1e-14)
    assert_allclose([psi.time for psi in run.snapshots], [0, 0.3, 0.6, 0.9, 1])
    assert run.snapshots[-1](0.5) == pytest.approx(full.final(0.5), abs=1e-14)
    with pytest.raises(AttributeError, match="did not record 'energy'"):
        _ = run.energy
    with pytest.raises(AttributeError, match="project=states"):
        _ = full.populations


def test_one_entry_of_the_table_makes_an_observable(monkeypatch, tmp_path):
    """It is recorded, right in either gauge, stored, resumed with its memory, and plotted."""
    p_squared = Operator((Term(one, 0, 0),))

    def heating(m):
        before = m.previous("momentum_squared")
        now = m["momentum_squared"]
        return np.diff(now, prepend=now[0] if before is None else before)

    square = Observable("ħ²/bohr²", lambda m: m.mean(p_squared), ("squares", 0), on_request=True)
    gain = replace(square, formula=heating, table=("squares", 1), remembers="momentum_squared")
    monkeypatch.setitem(OBSERVABLES, "momentum_squared", square)
    monkeypatch.setitem(OBSERVABLES, "heating", gain)
    options = {"laser": {"x": 0.5}, "gauge": "velocity", "dt": 0.02, "method": "magnus4"}
    options["record"] = tz.Record(observables=["momentum_squared", "heating"], every=3)
    for until in 0.4, 1:
        tz.propagate(oscillator(), "exp(-x^2/2)", until=until, out=tmp_path, resume=True, **options)
    run = tz.load(tmp_path)
    exact = 0.5 + (0.5 * np.sin(run.time)) ** 2
    assert_allclose(run.momentum_squared, exact, atol=1e-8)
    assert_allclose(run.heating, np.diff(exact, prepend=0.5), atol=1e-8)
    assert "ħ²/bohr²" in tz.plot.series(run, "heating").axes[0].get_ylabel()
