"""What a set of states offers: matrices, diagnostics, L_z and the Bloch equations."""

import numpy as np
import pytest
from known import double_well, orbit, oscillator, slope
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, uniform


def test_oscillator_matrices(engine, basis):
    states = tz.eigenstates(oscillator(cells=40, engine=engine, basis=basis), 4)
    lowering = np.diag(np.sqrt([1, 2, 3]), 1)
    assert_allclose(states.dipoles[0], (lowering + lowering.T) / np.sqrt(2), atol=1e-9)
    assert_allclose(states.velocities[0], 1j * (lowering.T - lowering) / np.sqrt(2), atol=1e-8)
    assert_allclose(states.diagnostics.sum_rule, 1, atol=1e-9)
    assert "All are good" in repr(states.diagnostics)


def test_length_and_velocity_agree_across_mass_steps():
    report = tz.eigenstates(double_well(), 6).diagnostics
    assert report.length_velocity < 1e-9
    assert report.hermiticity < 1e-13
    assert 0.9 < report.sum_rule[0] < 1


def test_sum_rule_is_whole_in_a_complete_set():
    system = tz.System(box(uniform(-5, 5, 10)), potential="x^2", mass="2 + tanh(x)")
    assert tz.eigenstates(system, 79).diagnostics.sum_rule[0] == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("system", "count", "words"),
    [
        (oscillator(cells=6, degree=2), 4, "Length and velocity forms agree poorly"),
        (oscillator(), 1, "sum rule is poorly filled"),
        (oscillator(2, plus="0.3*x^2"), 6, "L_z is poorly conserved"),
    ],
)
@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
def test_poor_diagnostics_are_put_in_words(system, count, words):
    assert words in repr(tz.eigenstates(system, count).diagnostics)


def test_levels_resolve_by_angular_momentum(engine):
    states = tz.eigenstates(oscillator(2, engine=engine), 6)
    assert states.diagnostics.commutator < 1e-7
    resolved = states.by_angular_momentum()
    assert_allclose(resolved.angular_momenta, [0, -1, 1, -2, 0, 2], atol=1e-8)
    assert_allclose(resolved.energies, [1, 2, 2, 3, 3, 3], atol=1e-7)
    for psi, m in zip(resolved, resolved.angular_momenta, strict=True):
        turned = psi(0.7 * np.cos(1), 0.7 * np.sin(1))
        assert turned == pytest.approx(np.exp(1j * m) * psi(0.7, 0), abs=1e-5)
    with pytest.warns(tz.AccuracyWarning, match="no definite L_z"):
        states[:2].by_angular_momentum()


def test_wavefunctions_evaluate_and_combine():
    ground, first = tz.eigenstates(oscillator(), 2)
    x = np.linspace(-9, 9, 37)
    gaussian = np.pi**-0.25 * np.exp(-(x**2) / 2)
    mixed = (np.float64(3) * ground - 4j * first) / 5
    assert_allclose(mixed(x), (0.6 - 0.8j * np.sqrt(2) * x) * gaussian, atol=1e-8)
    with pytest.raises(ValueError, match="same mesh"):
        ground + tz.eigenstates(oscillator(cells=17), 1)[0]
    with pytest.raises(ValueError, match="one time"):
        ground + first.at(1)


def test_stored_states_need_no_python_function(tmp_path):
    system = tz.System(box(uniform(-8, 8, 16)), potential=lambda x: x**2 / 2)
    tz.eigenstates(system, 2, out=tmp_path)
    stored = tz.load(tmp_path)
    assert stored.dipoles[0, 0, 1] == pytest.approx(0.5**0.5)
    assert stored.velocities[0, 1, 0] == pytest.approx(1j * 0.5**0.5)
    assert stored.oscillator_strengths[0, 0, 1] == pytest.approx(1)
    assert tz.bloch(stored, stored[1], dt=1, until=1).populations[-1] == pytest.approx([0, 1])
    with pytest.raises(ValueError, match="needs the potential"):
        _ = stored.diagnostics


def test_a_changed_mass_is_not_hidden_by_a_changed_potential():
    k = [1]
    system = tz.System(
        box(uniform(-8, 8, 16)), potential=lambda x: k[0] * x**2, mass=lambda x: k[0]
    )
    states = tz.eigenstates(system, 2)
    k[0] = 2
    assert states.dipoles[0, 0, 1] == pytest.approx(8**-0.25)
    with pytest.raises(ValueError, match="gives other values"):
        _ = states.velocities


def test_bloch_equations():
    states = tz.eigenstates(oscillator(cells=24), 12)
    run = tz.bloch(states, states[0], laser={"x": "0.2*cos(0.6*t)"}, dt=0.01, until=8)
    position, _ = orbit(lambda t: np.array([0.2 * np.cos(0.6 * t)]), run.time)
    assert_allclose(run.position, position, atol=1e-8)

    rho, d, E = run.coherences, states.dipoles[0], run.field[:, :, None]
    gaps = states.energies - states.energies[:, None]
    rate = -1j * (gaps * rho + E * (rho @ d.T - d.T @ rho))
    assert_allclose(slope(rho, run.time), rate[2:-2], atol=1e-7)


def test_bloch_on_a_subset():
    states = tz.eigenstates(oscillator(), 4)
    run = tz.bloch(states[[1, 3]], [0.6, 0.8j], dt=0.5, until=2)
    assert_allclose(run.coherences[:, 0, 1], 0.48j * np.exp(-2j * run.time), atol=1e-9)
    with pytest.warns(tz.AccuracyWarning, match="outside these states"):
        tz.bloch(states[1:], 0.6 * states[0] + 0.8 * states[1], dt=1, until=1)
