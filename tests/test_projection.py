"""Overlaps of wavefunctions, and `project=` with wavefunctions in place of `States`."""

import numpy as np
import pytest
from known import ROOT, oscillator
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, cylinder, uniform

DRIVE = {"laser": {"x": "0.1*sin(t)"}, "dt": 0.05}


@pytest.fixture(scope="module")
def states():
    return tz.eigenstates(oscillator(), 3)


def test_norm_and_overlap(states):
    psi = 3 * states[0] + 4j * states[1]
    assert psi.norm == pytest.approx(25, abs=1e-11)
    assert states[1].overlap(psi) == pytest.approx(4j, abs=1e-11)
    assert psi.overlap(states[1]) == pytest.approx(-4j, abs=1e-11)
    assert psi.normalised()(0.3) == pytest.approx(psi(0.3) / 5)
    with pytest.raises(ValueError, match="norm 0 cannot be normalised"):
        (0 * psi).normalised()
    with pytest.raises(TypeError, match="one wavefunction"):
        psi.overlap(states)


@pytest.mark.parametrize("dimension", [1, 2])
def test_franck_condon_factor_between_two_meshes(dimension, basis):
    here = tz.eigenstates(oscillator(dimension), 1)[0]
    mesh = box(*[uniform(-6, 7, 29)] * dimension)
    V = " + ".join(f"({x} - 1)^2/2" for x in "xy"[:dimension])
    there = tz.eigenstates(tz.System(mesh, potential=V, basis=basis, degree=5), 1)[0]
    assert here.overlap(there) == pytest.approx(np.exp(-dimension / 4), abs=1e-7)


def test_overlaps_on_a_cylinder():
    mesh = cylinder(uniform(0, 6, 6), uniform(-6, 6, 8))
    s, p = (
        tz.eigenstates(tz.System(mesh, potential="(rho^2 + z^2)/2", azimuthal=m), 1)[0]
        for m in (0, 1)
    )
    assert (s.norm, p.norm, s.overlap(p)) == pytest.approx((1, 1, 0), abs=1e-11)
    with pytest.raises(ValueError, match=r"\(rho, z\) has no overlap with one of \(x\)"):
        s.overlap(tz.eigenstates(oscillator(), 1)[0])


def test_overlaps_on_curved_cells():
    mesh = tz.meshes.read(ROOT / "meshes/disc.geo", unit=0.15)
    here, there = (
        tz.eigenstates(tz.System(mesh, potential=f"((x - {a})^2 + y^2)/2", degree=degree), 1)[0]
        for a, degree in ((0, 3), (0.5, 4))
    )
    assert here.norm == pytest.approx(1, abs=1e-8)
    assert here.overlap(there) == pytest.approx(np.exp(-(0.5**2) / 4), abs=1e-4)


def test_a_list_of_eigenstates_is_their_subset(engine, tmp_path):
    states = tz.eigenstates(oscillator(engine=engine), 3)
    whole = tz.propagate(states.system, states[0], until=1, project=states, **DRIVE)
    for given, picked in (states[1], [1]), ([states[2], states[:1]], [2, 0]):
        run = tz.propagate(states.system, states[0], until=1, project=given, out=tmp_path, **DRIVE)
        assert run.series.keys() == whole.series.keys()
        assert_allclose(run.amplitudes, whole.amplitudes[:, picked], atol=1e-12)
        for kept in run.states, tz.load(tmp_path).states:
            assert_allclose(kept.energies, np.add(picked, 0.5), atol=1e-9)
            assert kept.numbers.tolist() == picked


def test_superpositions_beat_and_resume(states, tmp_path):
    right, left = ((states[0] + sign * states[1]).normalised() for sign in (1, -1))

    def run(until, target, **options):
        steps = {"dt": 0.05, "until": until, "method": "magnus4", "out": tmp_path}
        return tz.propagate(states.system, right, project=target, **steps, **options)

    run(1, left)
    run(1, right)  # which has the same energy, and must yet replace it in the directory
    resumed = run(3, right, resume=True)
    assert_allclose(resumed.populations[:, 0], np.cos(resumed.time / 2) ** 2, atol=1e-6)
    with pytest.raises(ValueError, match="the states to project on"):
        run(4, left, resume=True)
    # They are no levels, so nothing may take them for such.
    assert resumed.states is None
    assert tz.load(tmp_path).states is None
    assert not hasattr(resumed, "interband_current")
    with pytest.raises(ValueError, match="needs orthonormal eigenstates"):
        run(1, right, record=tz.Record(observables=["interband_current"]))


def test_a_target_from_another_mesh(states):
    there = tz.eigenstates(tz.System(box(uniform(-7, 8, 14)), potential="(x - 1)^2/2"), 1)[0]
    run = tz.propagate(states.system, states[0], dt=0.1, until=0.2, project=there)
    assert_allclose(run.populations, np.exp(-0.5), atol=1e-8)


def test_bad_targets(states):
    def run(target):
        return tz.propagate(states.system, states[0], dt=0.1, until=0.1, project=target)

    with pytest.raises(TypeError, match=r"write states\[\[0, 2\]\]"):
        run([0, 1])
    with pytest.raises(ValueError, match="project is empty"):
        run([])
    with pytest.warns(tz.AccuracyWarning, match="wavefunction 0 of project has norm 2"):
        run(states[0] + states[1])


@pytest.mark.ranks
def test_on_two_ranks(python):
    script = """
        axis = uniform(-6, 6, 8)
        for axes, engine in ([axis], "auto"), ([axis] * 2, "tensor"), ([axis] * 2, "assembled"):
            V = "x^2/2" + " + y^2" * (len(axes) - 1)
            system = tz.System(box(*axes), potential=V, engine=engine)
            a, b = tz.eigenstates(system, 2)
            mixed = (a + 1j * b).normalised()
            assert abs(b.overlap(mixed) - 1j / 2**0.5) < 1e-10
            options = dict(dt=0.1, method="magnus4", project=[mixed, b], out=engine, resume=True)
            tz.propagate(system, mixed, until=0.3, **options)
            run = tz.propagate(system, mixed, until=0.6, **options)
            assert np.allclose(run.populations.T, [np.cos(run.time / 2)**2, [0.5] * 7], atol=1e-4)
            assert abs(mixed.overlap(run.final) - run.amplitudes[-1, 0]) < 1e-10
    """
    python(script, ranks=2)
