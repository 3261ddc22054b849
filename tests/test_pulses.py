"""Pulses against formulas written out, and the slips in describing one."""

import numpy as np
import pytest
from known import orbit, oscillator, slope
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.model.fields.laser import Laser
from tdsez_fem.model.fields.pulse import describe
from tdsez_fem.model.fields.waveforms import ENVELOPES
from tdsez_fem.units import THz, V_per_m, W_per_cm2, eV, fs, meV, nm

W, T = 0.5, 16 * np.pi
PLAIN = {"frequency": W, "peak_field": 0.1, "cycles": 4}
TIMES = np.linspace(-5, 60, 1301)
DURING = (TIMES >= 0) & (TIMES <= T)


def test_laboratory_units():
    pulse = tz.Pulse(wavelength=800 * nm, intensity=1e14 * W_per_cm2, duration=16 * fs)
    assert pulse.frequency / eV == pytest.approx(1.549802)
    assert pulse.peak_field / V_per_m == pytest.approx(2.744924e10)
    assert pulse.end == pytest.approx(661.46, abs=0.01)
    assert pulse.ponderomotive_energy() / eV == pytest.approx(9.3373e-14 * 1e14 * 0.8**2, rel=1e-4)
    assert pulse.quiver_radius() == pytest.approx(16.456, abs=1e-3)
    assert pulse.keldysh(0.5) == pytest.approx(np.sqrt(0.5 / (2 * pulse.ponderomotive_energy())))
    assert pulse.cutoff(0.5, mass=0.1) == pytest.approx(0.5 + 31.7 * pulse.ponderomotive_energy())
    assert "800 nm" in pulse.report(0.5)
    assert "order 21.0" in pulse.report(0.5)
    assert THz / meV == pytest.approx(4.135668)


@pytest.mark.parametrize(
    ("options", "envelope"),
    [
        ({}, np.sin(np.pi * TIMES / T) ** 2),
        (
            {"envelope": "trapezoid"},
            np.interp(TIMES, T * np.array([0, 0.25, 0.75, 1]), [0, 1, 1, 0]),
        ),
        ({"envelope": "trapezoid", "ramp": 2}, 1 - abs(2 * TIMES / T - 1)),
    ],
)
def test_envelopes(options, envelope):
    field = tz.Pulse(**PLAIN, phase=-np.pi / 2, polarisation="y", **options).field(TIMES)
    assert_allclose(
        field, np.outer(0.1 * DURING * envelope * np.sin(W * TIMES), [0, 1, 0]), 0, 1e-14
    )


def test_a_gaussians_duration_is_the_intensitys_half_width():
    pulse = tz.Pulse(**PLAIN, envelope="gaussian", polarisation="xy", ellipticity=1)
    intensity = np.sum(pulse.field(pulse.end / 2 + np.array([-T / 2, 0, T / 2])) ** 2, axis=1)
    assert_allclose(intensity, [0.005, 0.01, 0.005])
    assert np.linalg.norm(pulse.field(0)) < 1e-8


def test_an_ellipse_shares_the_intensity():
    options = {"frequency": W, "intensity": 1e14 * W_per_cm2, "cycles": 9, "envelope": "trapezoid"}
    linear = tz.Pulse(**options)
    ellipse = tz.Pulse(**options, polarisation=[(1, 1, 0), (0, 0, 2)], ellipticity=0.5)
    E0, quarter = linear.peak_field / np.sqrt(1.25), np.pi / 2 / W
    field = ellipse.field(ellipse.end / 2 + np.array([0, quarter]))
    assert_allclose(field, E0 * np.array([[0.5**0.5, 0.5**0.5, 0], [0, 0, 0.5]]), atol=1e-15)
    assert ellipse.ponderomotive_energy() == pytest.approx(linear.ponderomotive_energy())


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_an_envelope_on_the_vector_potential(envelope):
    options = PLAIN | {
        "cycles": 2.3,
        "envelope": envelope,
        "polarisation": "xz",
        "ellipticity": 0.4,
    }
    shaped = tz.Pulse(**options, phase=1, shapes="vector_potential")
    t = np.linspace(-1, shaped.end + 1, 57)
    known = tz.Pulse(**options, phase=1 + np.pi / 2).field(t) / W
    assert_allclose(shaped.vector_potential(t), known, rtol=0, atol=2e-8)


def test_any_laser_gives_its_vector_potential():
    mesh, pulse = oscillator().mesh, tz.Pulse(**PLAIN)
    A = Laser({"x": "cos(t + 5)"}, mesh).vector_potential(TIMES)
    assert_allclose(A[:, 0], -np.sin(TIMES + 5), atol=1e-13)
    A = Laser(pulse, mesh).vector_potential(TIMES)
    assert_allclose(-slope(A, TIMES), pulse.field(TIMES)[2:-2, :1], atol=1e-7)


def test_pulses_add_with_delays_and_the_run_ends_with_them(tmp_path):
    pump = tz.Pulse(frequency=0.8, peak_field=0.1, cycles=1)
    probe = tz.Pulse(frequency=1.6, peak_field=0.05, cycles=1, polarisation="y", delay=2)
    both = sum([pump, probe.delayed(3)])
    assert_allclose(both.field(TIMES), pump.field(TIMES) + probe.field(TIMES - 3), atol=1e-15)

    system = oscillator(2)
    states = tz.eigenstates(system, 10)
    run = tz.propagate(system, states[0], laser=both, dt=0.1, method="magnus4", out=tmp_path)
    assert run.time[-1] == pytest.approx(5 + 2 * np.pi / 1.6)
    assert_allclose(run.position, orbit(lambda t: both.field(t)[:2], run.time)[0], atol=1e-5)
    assert_allclose(tz.bloch(states, states[0], laser=both, dt=0.1).position, run.position, 0, 1e-4)
    assert_allclose(tz.load(tmp_path).pulse.field(TIMES), both.field(TIMES), rtol=0, atol=0)


def test_a_sum_reports_its_own_motion():
    red, blue = tz.Pulse(**PLAIN), tz.Pulse(frequency=2 * W, peak_field=0.11, cycles=8)
    across = tz.Pulse(**PLAIN, polarisation="y", delay=100)
    for pulse, energy, radius in [
        (red + red, 0.04, 0.8),
        (red + across, 0.01, 0.4),
        (red + red.delayed(77.7), 0.01, 0.4),
        (red + blue, 0.01 + 0.11**2 / 4, 0.51),
        (red + blue.delayed(100), 0.01, 0.4),
    ]:
        assert pulse.frequency == W
        assert pulse.ponderomotive_energy() == pytest.approx(energy)
        assert pulse.quiver_radius() == pytest.approx(radius)


def test_a_circle_has_no_cutoff():
    pulse = tz.Pulse(**PLAIN, polarisation="xy", ellipticity=1)
    assert pulse.cutoff(0.5) is None
    assert "no electron comes back" in pulse.report(0.5)


def test_a_number_scales_the_field():
    t = np.linspace(0, T, 200)
    ellipse = tz.Pulse(**PLAIN, polarisation="xy", ellipticity=0.3, chirp=0.002)
    pulse = ellipse + tz.Pulse.from_arrays(t, tz.Pulse(**PLAIN).field(t))
    for scaled, factor in [
        (3 * pulse, 3),
        (pulse * 0.5, 0.5),
        (np.float64(-2) * pulse, -2),
        (pulse / 4, 0.25),
        (-pulse, -1),
        (pulse - 3 * pulse, -2),
    ]:
        assert_allclose(scaled.field(TIMES), factor * pulse.field(TIMES), rtol=0, atol=1e-15)
        assert scaled.peak_field == pytest.approx(abs(factor) * pulse.peak_field)
    assert "no electron comes back" in (0 * pulse).report(0.5)
    with pytest.raises(ValueError, match="real number"):
        1j * pulse
    with pytest.raises(TypeError):
        pulse * pulse


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_a_pulse_by_its_centre_and_half_width(envelope):
    circle = {"polarisation": "xy", "ellipticity": 1, "envelope": envelope}
    pulse = tz.Pulse(frequency=W, peak_field=0.1, fwhm=40, centre=200, **circle)
    assert_allclose(pulse.field(200), [0.1, 0, 0], atol=1e-14)
    assert_allclose(np.sum(pulse.field([180, 220]) ** 2, axis=1), 0.005)


def test_a_chirp():
    s, envelope = TIMES - T / 2, 0.1 * DURING * np.sin(np.pi * TIMES / T) ** 2
    theta = W * s + 0.004 * s**2 + 1
    assert_allclose(
        tz.Pulse(**PLAIN, chirp=0.008, phase=1).field(TIMES)[:, 0],
        envelope * np.cos(theta),
        0,
        1e-14,
    )
    shaped = tz.Pulse(**PLAIN, chirp=0.008, phase=1, shapes="vector_potential")
    assert_allclose(shaped.vector_potential(TIMES)[:, 0], -envelope * np.sin(theta) / W, 0, 1e-10)


def test_a_scaled_and_chirped_pulse_is_stored_and_resumed(tmp_path):
    def pulse(chirp):
        return -0.5 * tz.Pulse(frequency=1.5, peak_field=0.1, fwhm=3, centre=5, chirp=chirp)

    def run(chirp, **options):
        options |= {"dt": 0.1, "method": "magnus4", "out": tmp_path}
        return tz.propagate(oscillator(), "exp(-x^2/2)", laser=pulse(chirp), **options)

    run(0.1, until=4)
    with pytest.raises(ValueError, match="Changed: the laser"):
        run(0.2, resume=True)
    whole = run(0.1, resume=True)
    assert_allclose(
        whole.position, orbit(lambda t: pulse(0.1).field(t)[:1], whole.time)[0], 0, 1e-5
    )
    assert_allclose(tz.load(tmp_path).pulse.field(TIMES), pulse(0.1).field(TIMES), rtol=0, atol=0)
    # A reader that knows no chirp must not find a kind that it knows.
    assert whole.inputs["laser"]["pulse"][0]["kind"] == "chirped"


def test_a_plain_pulse_is_described_as_ever():
    assert describe(tz.Pulse(**PLAIN, delay=2)) == [
        {
            "kind": "carrier", "frequency": W, "major": (0.1, 0, 0), "minor": (0, 0, 0), "phase": 0,
            "envelope": "sine_squared", "shapes": "field", "start": 2, "length": T, "ramp": 0,
        }
    ]  # fmt: skip


LABORATORY = {"wavelength": 800 * nm, "intensity": 1e14 * W_per_cm2, "duration": 10 * fs}
BY_FREQUENCY = {"wavelength": None, "frequency": THz, "duration": 2000 * fs}
BY_FIELD = {"intensity": None}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wavelength": 800}, "in bohr, which is 42.33 nm"),
        ({"wavelength": 10.6}, "in bohr"),
        ({"wavelength": 800 / nm}, r"divided by its unit.* 800 \* nm"),
        ({"wavelength": None, "frequency": 1.55}, r"frequency=1.55 \* eV meant"),
        ({"duration": 10}, "0.242 fs and only 0.091 of a cycle"),
        ({"duration": None, "fwhm": 30}, "fwhm=30 is in atomic units"),
        ({"duration": None, "cycles": 10 * fs}, "counts cycles"),
        ({"intensity": 2}, "Multiply by W_per_cm2"),
        ({"intensity": 1e14 / 3.51e16}, "not the 3.51e16"),
        (BY_FIELD | {"peak_field": 1e14 * W_per_cm2}, "is an intensity"),
        (BY_FIELD | BY_FREQUENCY | {"peak_field": 5}, "near the speed of light"),
        (BY_FREQUENCY | {"frequency": 2}, r"frequency=2 \* THz meant"),
        ({"centre": 50e-15}, r"write 50 \* fs"),
        ({"phase": 90}, "in radians"),
        ({"chirp": 0.01}, "through zero"),
    ],
)
def test_a_slip_of_units_warns(options, words):
    with pytest.warns(tz.AccuracyWarning, match=words):
        tz.Pulse(**LABORATORY | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wavelength": 800e-9}, "gamma ray"),
        ({"duration": 10e-15}, "cycles. They are in atomic units"),
        (BY_FREQUENCY | {"frequency": 375e12}, "not in hertz"),
        (BY_FREQUENCY | {"frequency": 375}, "4.93e.06 cycles"),
        ({"chirp": 100 * fs**2}, "not a group-delay dispersion"),
        ({"delay": 1, "centre": 2}, "either delay or centre"),
    ],
)
def test_a_pulse_that_cannot_be_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        tz.Pulse(**LABORATORY | options)


@pytest.mark.parametrize(
    ("options", "photon"),
    [
        (LABORATORY | {"wavelength": 0.1 * nm, "intensity": 1e20 * W_per_cm2}, 12398.4 * eV),
        (LABORATORY | {"wavelength": 13.5 * nm, "duration": 20}, 91.84 * eV),
        (LABORATORY | {"wavelength": 7559}, 3.0996 * eV),
        (LABORATORY | BY_FREQUENCY | {"intensity": 1e3 * W_per_cm2}, 4.1357 * meV),
        ({"frequency": 0.3 * THz, "peak_field": 1e8 * V_per_m, "cycles": 0.5}, 1.2407 * meV),
        ({"frequency": 1, "peak_field": 1, "duration": 0.1}, 1),
        ({"frequency": 0.001, "peak_field": 2, "cycles": 1}, 0.001),
        ({"frequency": 5000, "peak_field": 500, "cycles": 10}, 5000),
    ],
)
def test_an_unusual_pulse_is_no_slip(options, photon):
    assert tz.Pulse(**options).frequency == pytest.approx(photon, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wavelength": 800 * nm}, "either wavelength or frequency"),
        ({"peak_field": None, "intensity": 1e14}, "W_per_cm2"),
        ({"cycles": None}, "either cycles or duration"),
        ({"envelope": "gauss"}, "did you mean 'gaussian'"),
        ({"envelope": "trapezoid", "ramp": 3}, "do not fit"),
        ({"ellipticity": 1}, "needs two axes"),
        ({"polarisation": "xy"}, "needs an ellipticity"),
        ({"polarisation": "xx", "ellipticity": 1}, "perpendicular"),
        ({"polarisation": (0, 0, 0)}, "polarisation must be"),
        ({"polarisation": "z"}, "must be one of 'x'"),
    ],
)
def test_bad_pulses(options, words):
    with pytest.raises(ValueError, match=words):
        tz.propagate(oscillator(), "exp(-x^2)", laser=tz.Pulse(**PLAIN | options), dt=0.1)


def test_a_run_may_miss_a_gaussians_far_wing():
    pulse = tz.Pulse(frequency=2, peak_field=0.1, fwhm=4, centre=12, envelope="gaussian")
    run = tz.propagate(oscillator(), "exp(-x^2/2)", laser=pulse, dt=0.1, method="magnus4")
    assert (pulse.start, run.time[-1]) == pytest.approx((-2, 26))


def test_a_pulse_that_starts_too_early():
    with pytest.warns(tz.AccuracyWarning, match="starts at t = -3"):
        tz.propagate(
            oscillator(), "exp(-x^2/2)", laser=tz.Pulse(**PLAIN, delay=-3), dt=0.1, until=1
        )
