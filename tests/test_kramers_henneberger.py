"""The cycle average of a potential along a quiver orbit, against closed forms."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import j0

from tdsez_fem.model.fields.kramers_henneberger import (
    MOST_SAMPLES,
    SETTLED,
    CycleAverage,
    Orbit,
    Potential,
    choose_rules,
)

OMEGA, RADIUS = 0.8, 1.5
WINDOW = 0.3, 0.3 + 2 * np.pi / OMEGA
LINE = np.array([[-5.0, 5.0]])


def circle(t):
    return RADIUS * np.column_stack([np.cos(OMEGA * t), 0 * t, np.sin(OMEGA * t)])


ORBIT = Orbit(lambda t: -(OMEGA**2) * circle(t), WINDOW)


def test_the_orbit_neither_drifts_nor_lies_off_centre():
    times = np.linspace(*WINDOW, 50)
    assert_allclose(ORBIT(times), circle(times), atol=1e-11)
    assert_allclose(ORBIT.reach(), [RADIUS, 0, RADIUS], atol=1e-9)


def test_a_plane_wave_is_scaled_by_a_bessel_function():
    """On a circle of radius α, the mean of cos(k·r) is J₀(|k| α) cos(k·r)."""
    V = Potential(lambda x, z: np.cos(3 * x + 4 * z), axes=[0, 2])
    rules, change = choose_rules(V, ORBIT, np.vstack([LINE, LINE]), may_jump=False)
    assert change <= SETTLED
    x, z = np.linspace(-5, 5, 21)[:, None], np.linspace(-2, 2, 5)
    assert_allclose(CycleAverage(V, rules)(x, z), j0(5 * RADIUS) * V.function(x, z), atol=1e-11)


def test_a_step_becomes_an_arcsine_and_never_settles():
    V = Potential(lambda x: 1.0 * (x > 0), axes=[0])
    rules, change = choose_rules(V, ORBIT, LINE, may_jump=True)
    assert change > SETTLED
    assert [len(rule.times) for rule in rules] == [MOST_SAMPLES]
    x = np.linspace(-1.4, 1.4, 15)
    assert_allclose(CycleAverage(V, rules)(x), 0.5 + np.arcsin(x / RADIUS) / np.pi, atol=2e-3)
