"""A newcomer's slips that would otherwise give a number and no word."""

import numpy as np
import pytest

import tdsez_fem as tz
from tdsez_fem.meshes import box, uniform
from tdsez_fem.units import V_per_m, fs, nm, tesla


def test_units_left_out():
    with pytest.raises(ValueError, match="write 50 \\* kV_per_cm"):
        tz.layers([("GaAs", 10 * nm)], bias=50)
    with pytest.warns(tz.AccuracyWarning, match="band_edge is in hartree"):
        tz.Material(mass=0.09, band_edge=230)


def test_a_tesla_is_a_volt_second_per_square_metre():
    assert tesla == pytest.approx(V_per_m * (1e15 * fs) / (1e9 * nm), rel=1e-9)


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_jones_vector_is_refused(kind):
    with pytest.raises(ValueError, match="perpendicular pair"):
        tz.Pulse(frequency=1, peak_field=1, cycles=2, polarisation=kind([1, 1j]))


@pytest.mark.parametrize("text", ["exp(1j*x)", "exp(i*x)"])
def test_expressions_are_real(text):
    with pytest.raises(ValueError, match="expressions are real"):
        tz.System(box(uniform(0, 1, 2)), potential=text)


def test_an_absorber_that_is_too_thin():
    def left_over(width):
        system, packet = tz.System(box(uniform(-60, 60, 120))), tz.Gaussian(momentum=1, width=4)
        absorber = tz.Absorber(width=width)
        return tz.propagate(system, packet, dt=0.2, until=90, absorber=absorber).norm[-1]

    assert left_over(15) < 1e-3
    with pytest.warns(tz.AccuracyWarning, match="too thin for this state's wavenumber, 1.01"):
        assert left_over(3) > 0.1


def test_rounding_does_not_fill_a_panel():
    system = tz.System(box(uniform(-9, 9, 12)), potential="x^2/2")
    run = tz.propagate(system, tz.Gaussian(centre=1), dt=0.1, until=20)
    assert tz.plot.series(run, "norm").axes[0].get_ylim() == pytest.approx((0.99, 1.01))
