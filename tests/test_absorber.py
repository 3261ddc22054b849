"""The absorber. Its reflection against the stationary equation is in demos/absorber.py."""

import numpy as np
import pytest
from known import disc, oscillator
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson

import tdsez_fem as tz
from tdsez_fem.meshes import box, uniform
from tdsez_fem.model.absorber import absorbing_potential
from tdsez_fem.model.coefficient import Points
from tdsez_fem.units import nm


def test_width_and_wavenumber_fix_each_other():
    assert tz.Absorber(k_min=0.5).width == pytest.approx(13.1103)
    assert tz.Absorber(width=13.1103).k_min == pytest.approx(0.5)


def test_profile_is_manolopouloss_over_the_mass():
    c, r = 2.62206, 2.62206 * 0.75
    known = 2 * (
        (1 - 16 / c**3) * r - (1 - 17 / c**3) * r**3 / c**2 + 16 * c * r / (c**2 - r**2) ** 2
    )
    absorber = tz.Absorber(k_min=2)
    W = absorbing_potential(absorber, oscillator(2, mass=4))
    near = 8 - absorber.width / 4
    values = W(Points([np.array([0, near, -near]), np.array([0, 0, near])]))
    assert_allclose(values, np.array([0, 1, 2]) * known / 4)


def test_a_symmetry_plane_is_not_lined():
    system = tz.System(box(uniform(0, 20, 10)), walls={"x": ("neumann", "dirichlet")})
    values = absorbing_potential(tz.Absorber(width=5), system)(Points([np.array([1, 19])]))
    assert values[0] == 0 < values[1]


def check_flux(run, tolerance):
    absorbed = cumulative_simpson(run.absorption_rate, x=run.time, initial=0)
    assert_allclose(1 - run.norm, absorbed, rtol=0, atol=tolerance)


@pytest.mark.parametrize("dimension", [1, 2])
def test_norm_lost_is_the_flux_absorbed(dimension, engine, basis):
    axis, degree = (uniform(-10, 10, 12), 6) if basis == "lagrange" else (uniform(-10, 10, 48), 4)
    system = tz.System(
        box(*[axis] * dimension), mass=0.5, engine=engine, basis=basis, degree=degree
    )
    run = tz.propagate(
        system,
        tz.Gaussian(momentum=2),
        dt=0.04,
        until=3,
        method="pade22",
        absorber=tz.Absorber(width=5),
        record=tz.Record(observables=["norm", "absorption_rate"]),
    )
    check_flux(run, 2e-5)
    assert run.norm[-1] < 0.15


def test_absorber_follows_a_round_wall():
    packet = tz.Gaussian(width=3 * nm, momentum=(0.02, 0))
    system = tz.System(disc().mesh, mass=0.067, degree=4)
    absorber = tz.Absorber(width=15 * nm)
    run = tz.propagate(system, packet, dt=40, until=3000, method="pade22", absorber=absorber)
    check_flux(run, 2e-5)
    assert run.absorption_rate[0] < 1e-12
    assert run.norm[-1] < 0.5


def test_absorber_adds_few_iterations(caplog):
    caplog.set_level("DEBUG", "tdsez_fem")
    system = tz.System(box(*[uniform(-12, 12, 16)] * 2), potential="-1/sqrt(x^2 + y^2 + 1)")
    counts = []
    for absorber in None, tz.Absorber(width=6):
        tz.propagate(system, tz.Gaussian(momentum=1), dt=0.05, until=0.5, absorber=absorber)
        counts.append(caplog.records[-1].args[1])
    assert 0 < counts[1] <= 1.2 * counts[0]
