"""The cut-off in any field, against trajectories in closed form."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from known import oscillator

import tdsez_fem as tz
from tdsez_fem.meshes import box, uniform

W, E0 = 0.057, 0.05
U = E0**2 / (4 * W**2)
CIRCLE = {"polarisation": "xy", "ellipticity": 1}


def colour(order, cycles=10, **options):
    """Flat but for two cycles of the fundamental at each end."""
    flat = {"envelope": "trapezoid", "ramp": 2 * order}
    return tz.Pulse(frequency=order * W, peak_field=E0, cycles=cycles * order, **flat | options)


def fastest_return(ratio, phase):
    """In the endless field cos t + ratio · cos(2t + phase), over the first colour's U_p."""

    def A(t):
        return -np.sin(t) - ratio * np.sin(2 * t + phase) / 2

    def excursion(t):
        return np.cos(t) + ratio * np.cos(2 * t + phase) / 4

    born, flight = np.linspace(0, 2 * np.pi, 1000)[:, None], np.linspace(0.1, 13, 2000)
    x = excursion(born + flight) - excursion(born) - A(born) * flight
    speeds = (A(born + flight) - A(born))[:, 1:][x[:, 1:] * x[:, :-1] < 0]
    return 2 * np.max(speeds**2)


@pytest.mark.parametrize(
    ("ratio", "phase"), [(0.5, 0), (0.5, np.pi / 2), (0.1, 1), (2, 2), (1e-4, 0)]
)
def test_two_colours(ratio, phase):
    slanted = {"polarisation": (1, 0, 2)}
    pulse = colour(1, **slanted) + ratio * colour(2, phase=phase, **slanted)
    known = U * fastest_return(ratio, phase)
    assert pulse.cutoff(0.5) - 0.5 == pytest.approx(known, rel=0.01)
    assert pulse.cutoff(0.5, mass=0.1) - 0.5 == pytest.approx(10 * known, rel=0.01)


def test_a_long_or_late_pulse_has_the_same_cutoff():
    known = 0.5 + U * fastest_return(0.5, 0)
    long = colour(1, 2000) + colour(2, 2000) / 2
    late = colour(1) / 2 + (colour(1) + colour(2) / 2).delayed(1e6)
    assert [long.cutoff(0.5), late.cutoff(0.5)] == pytest.approx([known, known], rel=0.01)


def test_one_colour_keeps_the_textbooks_value():
    short = tz.Pulse(frequency=W, peak_field=E0, cycles=2)
    for pulse in short, short / 2 + short / 2, short + short.delayed(500) / 2:
        assert pulse.cutoff(0.5) == pytest.approx(0.5 + 3.17 * U)


def test_a_bicircular_field():
    red = colour(1, **CIRCLE)
    counter = red + colour(2, polarisation="xy", ellipticity=-1)
    # The strong-field approximation's rule for equal intensities is 3.17 U_p/√2.
    known = 3.17 * counter.ponderomotive_energy() / np.sqrt(2)
    assert counter.cutoff(0.5) - 0.5 == pytest.approx(known, rel=0.1)
    assert (red + colour(2, **CIRCLE) / 2).cutoff(0.5) is None


@pytest.mark.parametrize("cycles", [3, 4, 8])
def test_nothing_returns_in_a_chirped_circle(cycles):
    assert (
        tz.Pulse(frequency=W, peak_field=E0, cycles=cycles, chirp=2e-5, **CIRCLE).cutoff(1) is None
    )


@pytest.mark.parametrize(
    "pulse",
    [
        colour(1),
        colour(1) + colour(2) / 2,
        colour(1, **CIRCLE),
        colour(1, **CIRCLE) + colour(2, polarisation="xy", ellipticity=-1),
    ],
    ids=["one colour", "two colours", "circular", "bicircular"],
)
def test_a_typed_field_has_the_cutoff_of_the_pulse(pulse):
    # The analysis knows a typed field only by its rows, so one step may stand for the run.
    run = tz.propagate(oscillator(2), "exp(-(x^2 + y^2)/2)", laser={"x": "0"}, dt=0.1, until=0.1)
    t = np.arange(0, pulse.end, 0.5)
    field = pulse.field(t)[:, :2]
    run = replace(run, series={"time": t, "field": field, "acceleration": -field})
    spectrum = tz.analysis.spectrum(run, binding_energy=0.5, fundamental=2)
    assert (spectrum.cutoff or 0) == pytest.approx(pulse.cutoff(0.5) or 0, rel=0.01)
    labels = [line.get_label() for line in tz.plot.spectrum(spectrum).axes[0].lines]
    assert ("cut-off" in labels) == (spectrum.cutoff is not None)
    plt.close("all")


@pytest.mark.parametrize(
    ("mass", "depth", "omega", "field"), [(1741, 0.225, 0.018, 0.02), (1, 200, 23, 1)]
)
def test_a_vibration_has_no_cutoff(mass, depth, omega, field):
    morse = f"{depth}*(1 - exp(-1.17*x))^2"
    bond = tz.System(box(uniform(-1, 8, 50)), potential=morse, mass=mass)
    pulse = tz.Pulse(frequency=omega, peak_field=field, cycles=3)
    ground = tz.eigenstates(bond, 1)[0]
    run = tz.propagate(bond, ground, laser=pulse, dt=pulse.end / 200, method="magnus4")
    assert tz.analysis.spectrum(run).cutoff is None
    assert tz.analysis.spectrum(run, binding_energy=depth).cutoff == pytest.approx(depth, rel=0.01)
