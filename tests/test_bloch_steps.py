"""The integrator of the Bloch equations, against closed forms on two levels."""

import math

import numpy as np
import pytest
from known import oscillator
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.errors import ConvergenceError
from tdsez_fem.solvers.few_levels import integrate


@pytest.fixture(scope="module")
def states():
    return tz.eigenstates(oscillator(), 2)


def in_constant_field(states, field, initial, times):
    energies, vectors = np.linalg.eigh(np.diag(states.energies) + field * states.dipoles[0])
    return (np.exp(-1j * np.outer(times, energies)) * (vectors.conj().T @ initial)) @ vectors.T


@pytest.mark.parametrize("dt", [0.01, 0.7, 100])
def test_constant_field_whatever_the_rows(states, dt):
    run = tz.bloch(states, [1, 0], laser={"x": 0.3}, dt=dt, until=200)
    assert_allclose(run.amplitudes, in_constant_field(states, 0.3, [1, 0], run.time), 0, 1e-10)


@pytest.mark.parametrize("when", [1.0137, 2.0, 1000.3])
@pytest.mark.parametrize("kind", ["expression", "arrays", "scalars"])
def test_jump(states, kind, when):
    field = {
        "expression": f"t > {when} ? 0.4 : 0",
        "arrays": lambda t: np.where(t > when, 0.4, 0),
        "scalars": lambda t: 0.4 if t > when else 0,
    }[kind]
    run = tz.bloch(states, [1, 0], laser={"x": field}, dt=0.5, until=when + 5)
    before = in_constant_field(states, 0, [1, 0], [when])[0]
    assert_allclose(run.amplitudes[-1:], in_constant_field(states, 0.4, before, [5]), 0, 1e-10)


@pytest.mark.parametrize("offset", [0, 1000])
def test_rabi_flopping_in_a_circular_field(offset):
    """With d = (σx, σy) the rotating wave is exact."""
    dipoles = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
    times = np.linspace(0, 300, 7)

    def field(t):
        return 0.05 * np.stack([np.cos(t), -np.sin(t)], axis=-1)

    c = integrate(offset + np.arange(2.0), dipoles, field, np.array([1, 0]), times, np.empty(0))
    assert_allclose(np.abs(c[:, 1]) ** 2, np.sin(0.05 * times) ** 2, 0, 1e-10)


def test_an_early_pulse_in_one_long_row(states):
    laser = {"x": lambda t: 0.1 * math.exp(-(((t - 20) / 3) ** 2)) * math.sin(t - 20)}
    short = tz.bloch(states, [1, 0], laser=laser, dt=0.1, until=40)
    long = tz.bloch(states, [1, 0], laser=laser, dt=1e5, until=1e5)
    assert_allclose(long.populations[-1], short.populations[-1], 0, 1e-10)


@pytest.mark.parametrize(
    "field",
    [
        "1/abs(t - 1.0137)",
        lambda t: 1 / (t - 1.0137) ** 2,
        lambda t: np.random.default_rng(0).normal(size=np.shape(t)),
        1e200,
    ],
    ids=["pole", "double pole", "noise", "overflow"],
)
@pytest.mark.filterwarnings("ignore::tdsez_fem.AccuracyWarning")
def test_a_field_that_cannot_be_followed(states, field):
    with pytest.raises(ConvergenceError, match="Bloch equations failed at t ="):
        tz.bloch(states, [1, 0], laser={"x": field}, dt=0.5, until=2)
