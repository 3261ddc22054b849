"""Spectra, wavelets, recombination and yields, against closed forms and independent sums."""

from contextlib import nullcontext
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from known import oscillator
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import eigh, toeplitz
from scipy.optimize import brentq

import tdsez_fem as tz
from tdsez_fem import analysis
from tdsez_fem.meshes import box, strong_field, uniform


@pytest.fixture(scope="module")
def swing():
    """⟨x⟩ = 3 + cos t, for 20 periods."""
    system = tz.System(box(uniform(-5, 11, 16)), potential="(x - 3)^2/2")
    options = {"dt": 0.1, "until": 40 * np.pi, "method": "pade22"}
    return tz.propagate(system, tz.Gaussian(centre=4, width=0.5**0.5), **options)


@pytest.mark.parametrize(
    ("window", "mean", "mean_square"), [("hann", 0.5, 0.375), ("blackman", 0.42, 0.3046)]
)
def test_a_pure_tone(swing, window, mean, mean_square):
    spectrum, T = analysis.spectrum(swing, window=window, fundamental=1), 125.6
    for form in "acceleration", "velocity", "position":
        height = np.interp(1, spectrum.frequencies, getattr(spectrum, form))
        assert height == pytest.approx((mean * T / 2) ** 2, rel=1e-3)
        band = spectrum.bands(1, form=form)  # by Parseval's theorem
        assert band == pytest.approx(np.pi / 4 * T * mean_square, rel=0.01)


def test_the_default_window_is_kaisers(swing):
    spectrum, t = analysis.spectrum(swing), swing.time[:-1]
    omega = spectrum.frequencies[500:800:50]
    integrand = np.exp(1j * np.outer(omega, t)) * np.cos(t) * np.kaiser(len(t), 8)
    assert_allclose(spectrum.acceleration[500:800:50], abs(np.trapezoid(integrand, t)) ** 2, 1e-2)
    with pytest.raises(ValueError, match="pass fundamental="):
        spectrum.bands(1)


def test_wavelet_of_a_pure_tone(swing):
    W, omega = 6, np.array([0.8, 1, 1.3])
    result = analysis.wavelet(swing, width=W, orders=omega, fundamental=1)
    middle = len(result.time) // 2
    known = np.sqrt(np.pi * W / 2 / omega) * np.exp(-((W * (1 - 1 / omega)) ** 2) / 2)
    assert_allclose(
        result.amplitudes[:, middle, 0], -known * np.exp(-1j * result.time[middle]), 1e-3
    )


def test_wavelet_times_a_burst(swing):
    t = swing.time
    burst = (np.exp(-((t - 30) ** 2) / 8) * np.cos(7 * t))[:, None]
    run = replace(swing, series={**swing.series, "acceleration": burst})
    result = analysis.wavelet(run, orders=np.linspace(4, 10, 61), fundamental=1)
    row, column = np.unravel_index(result.power.argmax(), result.power.shape)
    assert (result.orders[row], result.time[column]) == pytest.approx((7, 30), abs=0.2)


def test_recombination_minima_are_the_dipoles_zeros():
    def V(x):
        return -1 / np.sqrt((x - 1) ** 2 + 1.472) - 1 / np.sqrt((x + 1) ** 2 + 1.472)

    # Bound states on a sinc grid, and free ones by shooting from the centre.
    x, n = 0.2 * np.arange(-300, 301), np.arange(1, 601)
    levels, bound = eigh(toeplitz([np.pi**2 / 6, *(-1.0) ** n / n**2]) / 0.04 + np.diag(V(x)))

    def dipole(photon, n):
        def equation(s, y):
            return y[1], 2 * (V(s) - levels[n] - photon) * y[0]

        free = solve_ivp(
            equation, (0, 60), [n % 2, 1 - n % 2], "DOP853", x[300:], rtol=1e-11, atol=1e-12
        )
        return free.y[0] @ (x * bound[:, n])[300:]

    system = tz.System(box(uniform(-100, 100, 500)), potential=V, basis="bspline")
    states = tz.eigenstates(system, 190)
    for n, guess in enumerate([1.5, 3.07, 3.08, 3.43]):
        zero = brentq(dipole, guess - 0.1, guess + 0.1, (n,), xtol=1e-7)
        assert_allclose(analysis.recombination(states, n).minima, [zero], rtol=0, atol=2e-4)


def test_recombination_strength_of_a_reflectionless_well():
    states = tz.eigenstates(tz.System(box(uniform(-150, 150, 300)), potential="-1/cosh(x)^2"), 150)
    result = analysis.recombination(states)
    k = np.sqrt(2 * (result.photon_energies - 0.5))
    known = np.pi / 2 / np.cosh(np.pi * k / 2) ** 2 / (k * (1 + k**2))
    # The spacing that is taken forwards lowers the density by a half step in k.
    assert_allclose(result.strength[5:] * (1 + np.pi / 300 / k[5:]), known[5:], rtol=2e-3)
    assert len(result.minima) == 0


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (tz.System(box(uniform(-20, 30, 30)), potential="-1/cosh(x)^2"), "symmetric"),
        (oscillator(), "ask eigenstates for more"),
        (oscillator(2), "needs a 1D box"),
    ],
)
def test_recombination_refuses(system, words):
    with pytest.raises(ValueError, match=words):
        analysis.recombination(tz.eigenstates(system, 12))


@pytest.fixture(scope="module")
def photoionised(tmp_path_factory):
    """A well with one bound state, in a weak field of photons that free it at k = 1."""
    system = tz.System(box(uniform(-60, 60, 80)), potential="-1/cosh(x)^2")
    states, out = tz.eigenstates(system, 2), tmp_path_factory.mktemp("run")
    options = {"method": "magnus4", "absorber": tz.Absorber(width=25), "project": states}
    pulse = tz.Pulse(frequency=1, peak_field=0.003, cycles=30)
    tz.propagate(system, states[0], laser=pulse, dt=0.3, until=260, out=out, **options)
    return tz.load(out)


def test_yield_follows_the_golden_rule(photoionised):
    result = analysis.ionisation(photoionised)
    rate = np.pi / 2 * 0.003**2 * np.pi / 4 / np.cosh(np.pi / 2) ** 2
    assert result.probability[-1] == pytest.approx(rate * 3 / 8 * 60 * np.pi, rel=0.01)
    assert result.absorbed[-1] == pytest.approx(result.probability[-1], rel=1e-3)
    assert result.bound_states == 1
    assert not result.uncertainty.any()


def test_too_few_states_to_tell():
    axis = strong_field(-60, 60, energy=1, degree=8, finest=1)
    atom = tz.System(box(axis), potential="-1/sqrt(x^2 + 2)")
    states = tz.eigenstates(atom, 20)
    resonant = tz.Pulse(frequency=0.267, peak_field=0.001, cycles=6)
    runs = [
        tz.propagate(atom, states[0], laser=resonant, dt=0.2, project=picked)
        for picked in (states, states[:1], states[[0, 19]])
    ]
    assert analysis.ionisation(runs[0]).probability[-1] < 0.01 * runs[0].populations[-1, 1]
    for run in runs[1:]:
        with pytest.warns(tz.AccuracyWarning, match="too few to tell"):
            analysis.ionisation(run)


def test_a_loaded_run_knows_its_cutoff_and_plots(photoionised):
    spectrum = analysis.spectrum(photoionised)
    assert spectrum.cutoff == pytest.approx(0.5 + 3.17 * 0.003**2 / 4)
    assert analysis.spectrum(photoionised, binding_energy=2).cutoff == pytest.approx(2, abs=1e-4)
    lines = {line.get_label(): line for line in tz.plot.spectrum(spectrum).axes[0].lines}
    assert list(lines) == ["acceleration", "velocity", "position", "cut-off"]
    assert lines["cut-off"].get_xdata()[0] == spectrum.cutoff
    assert (
        tz.plot.wavelet(analysis.wavelet(photoionised), units="fs").axes[0].get_xlabel() == "t (fs)"
    )
    assert len(tz.plot.ionisation(analysis.ionisation(photoionised)).axes[0].lines) == 2
    assert tz.plot.pulse(photoionised.pulse).axes[0].get_ylabel() == "field (a.u.)"
    plt.close("all")


def test_the_cutoff_does_not_depend_on_the_box():
    pulse = tz.Pulse(frequency=0.2, peak_field=0.04, cycles=2)
    for half_width in 20, 40:
        atom = tz.System(box(uniform(-half_width, half_width, 40)), potential="-1/sqrt(x^2 + 2)")
        run = tz.propagate(atom, tz.eigenstates(atom, 1)[0], laser=pulse, dt=0.1, until=1)
        assert analysis.spectrum(run).cutoff == pytest.approx(0.5 + 3.17 * 0.01)


def test_the_fundamental_of_a_typed_field():
    run = tz.propagate(oscillator(), "exp(-x^2/2)", laser={"x": "0.01*sin(3*t)"}, dt=0.1, until=60)
    assert analysis.spectrum(run, binding_energy=1).fundamental == pytest.approx(3, rel=1e-3)


def test_sparse_rows_warn_without_a_laser_too(swing):
    series = {name: values[:-1:50] for name, values in swing.series.items()}
    with pytest.warns(tz.AccuracyWarning, match="fold back"):
        analysis.spectrum(replace(swing, series=series))


def test_a_continued_run_keeps_its_yield_and_cutoff(photoionised):
    states = photoionised.states
    options = {"laser": photoionised.pulse, "dt": 0.3, "method": "magnus4", "project": states}
    options["absorber"] = tz.Absorber(width=25)
    first = tz.propagate(states.system, states[0], until=120, **options)
    rest = tz.propagate(states.system, first.final, until=260, **options)
    ours, whole = analysis.ionisation(rest), analysis.ionisation(photoionised)
    assert ours.probability[-1] == pytest.approx(whole.probability[-1], rel=1e-6)
    assert ours.absorbed[-1] == pytest.approx(whole.absorbed[-1], rel=1e-6)
    assert analysis.spectrum(rest).cutoff == pytest.approx(analysis.spectrum(photoionised).cutoff)


def rest(system):
    states = tz.eigenstates(system, 3)
    return tz.propagate(system, states[0], dt=0.1, until=0.1, project=states)


def test_a_real_wall_is_not_the_continuum():
    radial = tz.System(box(uniform(0, 100, 60)), potential="-1/x")
    result = analysis.ionisation(rest(radial))
    assert (result.bound_states, result.probability[-1]) == (3, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize(("radius", "across"), [(2, "0"), (6, "rho^2/2")], ids=["hard", "soft"])
def test_a_wire_must_be_told_its_threshold(radius, across):
    mesh = tz.meshes.cylinder(uniform(0, radius, 4), uniform(-20, 20, 16))
    run = rest(tz.System(mesh, potential=f"{across} - 3/cosh(z)^2"))
    with pytest.raises(ValueError, match="pass threshold="):
        analysis.ionisation(run)
    assert analysis.ionisation(run, threshold=0.7).bound_states == 2


def test_unresolved_states_make_no_minima():
    system = tz.System(box(uniform(-60, 60, 40)), potential="-1/cosh(x)^2")
    with pytest.warns(tz.AccuracyWarning, match="mesh is too coarse"):
        states = tz.eigenstates(system, 200)
    with pytest.warns(tz.AccuracyWarning, match="cells are too wide"):
        result = analysis.recombination(states)
    assert len(result.minima) == 0


def test_the_ends_of_a_wavelet_map_are_marked(swing):
    result = analysis.wavelet(swing, orders=[5, 10], fundamental=1)
    inside = np.minimum(result.time, result.time[-1] - result.time) > result.margins[:, None]
    assert result.power[inside].max() < 1e-6 * result.power[~inside].max()
    with pytest.raises(TypeError, match=r"analysis\.wavelet"):
        tz.plot.wavelet(swing)


def test_sparse_rows_warn(photoionised):
    series = {name: values[:-1:30] for name, values in photoionised.series.items()}
    with pytest.warns(tz.AccuracyWarning, match="fold back"):
        analysis.spectrum(replace(photoionised, series=series))


def test_amplitudes_keep_the_phase_of_the_runs_own_time(swing):
    spectrum = analysis.spectrum(swing, window="boxcar", during=(10, 50))
    omega = spectrum.frequencies[spectrum.frequencies < 3]

    def integral(k):  # of exp(ikt) from 10 to 50
        return 40 * np.exp(30j * k) * np.sinc(20 * k / np.pi)

    known = -(integral(omega + 1) + integral(omega - 1)) / 2
    assert_allclose(spectrum.amplitudes[: len(omega), 0], known, rtol=0, atol=0.01)
    assert_allclose(abs(spectrum.amplitudes[:, 0]) ** 2, spectrum.acceleration, atol=1e-12)


def test_amplitudes_from_the_velocity(swing):
    series = {name: swing.series[name] for name in ("time", "field", "velocity")}
    ours, full = analysis.spectrum(replace(swing, series=series)), analysis.spectrum(swing)
    peak = full.acceleration.argmax()
    assert ours.amplitudes[peak, 0] == pytest.approx(full.amplitudes[peak, 0], rel=2e-3)


def test_bad_times_of_a_spectrum(swing):
    for during, words in [(5, "pair of times"), ((200, 300), "0 row"), ((9, 3), "0 row")]:
        with pytest.raises(ValueError, match=words):
            analysis.spectrum(swing, during=during)
    assert analysis.wavelet(swing, fundamental=1, during=(30, None)).time[0] == pytest.approx(30)


@pytest.mark.parametrize("typed", [False, True])
def test_running_on_after_the_pulse(typed):
    pulse = tz.Pulse(frequency=3, peak_field=0.1, duration=10)
    laser = {"x": lambda t: pulse.field(t)[..., 0]} if typed else pulse
    short, long = (
        tz.propagate(oscillator(), "exp(-x^2/2)", laser=laser, dt=0.1, until=t) for t in (10, 30)
    )
    with pytest.warns(tz.AccuracyWarning, match="weakens what is emitted in the pulse.*during="):
        analysis.spectrum(long)
    known = analysis.spectrum(short).acceleration
    assert_allclose(analysis.spectrum(long, during=pulse).acceleration, known, atol=1e-14)
    assert analysis.spectrum(long, window="boxcar").bands(1, width=0.2) > known.max()


def test_pulses_at_both_ends_warn_and_a_kick_does_not():
    def run(laser):
        return tz.propagate(oscillator(), "exp(-x^2/2)", laser=laser, dt=0.1, until=40)

    pump = tz.Pulse(frequency=3, peak_field=0.1, duration=8)
    with pytest.warns(tz.AccuracyWarning, match="lies near an end"):
        analysis.spectrum(run(pump + pump.delayed(32)))
    line = analysis.spectrum(run(tz.Pulse(frequency=1, peak_field=0.1, cycles=0.3)))
    assert line.frequencies[line.acceleration.argmax()] == pytest.approx(1, abs=0.01)


@pytest.fixture(scope="module")
def true_yield():
    """By a split operator in ±500 bohr, with no absorber, outside all the states below zero."""
    pulse = tz.Pulse(frequency=0.057, peak_field=0.03, cycles=4)
    x, k = (np.arange(1536) - 768) * 0.65, 2 * np.pi * np.fft.fftfreq(1536, 0.65)
    V = -1 / np.sqrt(x**2 + 2)
    _, bound = eigh(toeplitz(np.fft.ifft(k**2 / 2).real) + np.diag(V), subset_by_value=(-1, 0))
    psi, dt = bound[:, 0], pulse.end / 8000
    free = np.exp(-0.5j * dt * k**2)
    for E in pulse.field(dt * (np.arange(8000) + 0.5))[:, 0]:
        half = np.exp(-0.5j * dt * (V + E * x))
        psi = half * np.fft.ifft(free * np.fft.fft(half * psi))
    return pulse, 1 - np.sum(abs(bound.T @ psi) ** 2)


@pytest.mark.parametrize(("wall", "width"), [(70, 25), (100, 40), (350, 50)])
def test_a_yields_uncertainty_covers_the_rydberg_states(true_yield, wall, width):
    pulse, known = true_yield
    axis = strong_field(-wall, wall, energy=1, degree=8, finest=1)
    atom = tz.System(box(axis), potential="-1/sqrt(x^2 + 2)")
    states, absorber = tz.eigenstates(atom, 40), tz.Absorber(width=width)
    run = tz.propagate(
        atom, states[0], laser=pulse, dt=0.5, method="magnus4", absorber=absorber, project=states
    )
    with (
        pytest.warns(tz.AccuracyWarning, match="box is too small") if wall < 200 else nullcontext()
    ):
        result = analysis.ionisation(run)
    error = result.probability[-1] - known
    assert 0.8 * error < result.uncertainty[-1] < 4 * error
    assert (error > 0.05 * known) == (wall < 200)
