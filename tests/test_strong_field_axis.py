"""The axis that is graded for a strong field, and the warnings that it answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, strong_field, uniform
from tdsez_fem.units import W_per_cm2, nm

INFRARED = tz.Pulse(wavelength=800 * nm, intensity=1e14 * W_per_cm2, cycles=6)


def start(axis, dt=0.1):
    system = tz.System(box(axis), potential="-1/sqrt(x^2 + 2)")
    ground, absorber = tz.eigenstates(system, 1)[0], tz.Absorber(width=20)
    return tz.propagate(system, ground, laser=INFRARED, dt=dt, until=dt, absorber=absorber)


@pytest.mark.parametrize(
    ("axis", "dt", "words"),
    [
        (uniform(-45, 45, 30), 0.1, "swings 32.9 bohr along x.* has 25 before the absorber"),
        (tz.meshes.symexp(-80, 80, 20, 3), 0.1, "cells are too wide"),
        (uniform(-60, 60, 40), 0.5, "dt = 0.5 is too long for this pulse"),
    ],
)
def test_a_run_that_cannot_hold_the_motion_warns_at_once(axis, dt, words):
    with pytest.warns(tz.AccuracyWarning, match=words):
        start(axis, dt)


def test_a_strong_field_axis_holds_it():
    axis = strong_field(-60, 60, energy=10 * INFRARED.ponderomotive_energy(), degree=8, finest=1)
    assert start(axis).energy[0] == pytest.approx(-0.5, abs=1e-8)


@pytest.mark.parametrize(
    ("lo", "hi", "nuclei"),
    [(-50, 50, [-1, 1]), (0, 30, [0]), (-20, 90, [3, 3.02, 40]), (-5, 5, []), (0, 0.01, [0])],
)
def test_strong_field_axis(lo, hi, nuclei):
    axis = strong_field(lo, hi, energy=2, degree=6, nuclei=nuclei, finest=0.01, growth=3)
    widths = np.diff(axis)
    assert {lo, hi, *nuclei} <= set(axis)
    assert 0 < widths.min() <= widths.max() <= 5.26 / 2  # at k = 2
    assert np.abs(np.diff(np.log(widths))).max(initial=0) < np.log(6)
    beside = np.isin(axis[1:], nuclei) | np.isin(axis[:-1], nuclei)
    assert np.all(widths[beside] <= 0.01 + 1e-12)


def test_strong_field_forgives_rounding_and_grows_from_the_finest():
    axis = strong_field(-1, 0.3, energy=1, degree=4, nuclei=[0.1 + 0.2, 0.3], growth=1.2)
    assert_allclose(np.diff(axis)[-5:], 0.05)


def test_strong_field_cells_carry_the_fastest_electron(basis):
    axis = strong_field(-60, 100, energy=2, degree=5, nuclei=[], basis=basis)
    system, packet = tz.System(box(axis), degree=5, basis=basis), tz.Gaussian(momentum=1.6, width=6)
    run = tz.propagate(system, packet, dt=0.5, until=10, method="pade22")
    assert run.position[-1, 0] == pytest.approx(16, rel=1e-3)
