"""What makes the tensor engine quick changes no result: parities, single precision and threads."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.engines.building import operators
from tdsez_fem.meshes import box, symexp

AXIS = symexp(-7, 7, 8, 1.5)
pytestmark = pytest.mark.filterwarnings("ignore::tdsez_fem.errors.AccuracyWarning")


def atom(**options):
    formulas = {"potential": "-2/sqrt(x^2 + 2*y^2 + 1)", "mass": "1 + exp(-x^2 - y^2)/2"}
    return tz.System(box(AXIS, AXIS), degree=4, **formulas | options)


@pytest.mark.parametrize(
    ("initial", "laser", "faces", "share"),
    [
        ("exp(-x^2 - y^2)", {}, None, 1 / 4),
        ("x*exp(-x^2 - y^2)", {"y": "0.2*cos(t)"}, None, 1 / 2),
        ("x*y*exp(-x^2 - y^2)", {"x": "t > 0.3 ? 0.2 : 0"}, None, 1 / 2),
        ("(1 + 1e-7*x)*exp(-x^2 - y^2)", {"y": "0.2"}, None, 1),
        ("exp(-x^2 - y^2)", {"y": "0.2"}, ["x+"], 1),
    ],
)
def test_a_run_within_a_symmetry_equals_the_whole(initial, laser, faces, share, basis, monkeypatch):
    system, sizes = atom(basis=basis), []
    engine, states = type(operators(system).basis), tz.eigenstates(system, 4)
    restrict = engine.restrict
    monkeypatch.setattr(
        engine, "restrict", lambda ops, c: sizes.append(ops.size) or restrict(ops, c)
    )
    options = {"laser": laser or None, "dt": 0.05, "until": 0.6, "project": states}
    options["absorber"] = tz.Absorber(width=4, faces=faces)
    ours = tz.propagate(system, initial, **options)
    assert sizes[0] / operators(system).basis.size == pytest.approx(share, rel=0.1)
    whole = tz.propagate(replace(system, engine="assembled"), initial, **options)
    for name, values in whole.series.items():
        assert_allclose(ours.series[name], values, rtol=0, atol=1e-9, err_msg=name)
    assert_allclose(ours.final.block, whole.final.block, rtol=0, atol=1e-10)


def test_levels_of_all_parities_are_those_of_the_whole():
    system = replace(atom(), degree=6)
    assembled = tz.eigenstates(replace(system, engine="assembled"), 9)
    assert_allclose(tz.eigenstates(system, 9).energies, assembled.energies, rtol=0, atol=1e-11)


def test_a_step_meets_its_tolerance_in_double_precision():
    ops = operators(system := atom())
    first = tz.propagate(system, "exp(-(x - 1)^2 - y^2)", dt=0.1, until=0.5).final
    last = tz.propagate(system, first, laser={"x": "0.3"}, dt=0.1, until=0.6).final
    before, after = (
        ops.basis.layout.vector(ops.basis.from_stored(psi.block)) for psi in (first, last)
    )
    H, D = ops.hamiltonian.petsc, ops.dipoles[0].petsc
    zero = (H @ before).dot(before).real / before.dot(before).real
    after.scale(np.exp(0.1j * zero))
    total = before + after
    image = H @ total + 0.3 * (D @ total) - zero * total
    assert (after - before + 0.05j * image).norm() < 2e-12


@pytest.mark.ranks
def test_threads_change_nothing(python, tmp_path):
    script = """
        import sys
        axis = hydrogenic(12, 0.3, 1, 4)
        atom = tz.System(box(axis, axis, axis), potential="-1/sqrt(x^2 + y^2 + z^2)", degree=5)
        laser, layer = dict.fromkeys("xyz", "0.05"), tz.Absorber(width=3)
        ground = tz.eigenstates(atom, 1)[0]
        tz.propagate(atom, ground, laser=laser, dt=0.02, until=0.1, absorber=layer, out=sys.argv[1])
    """
    for count in "13":
        python(script, count, OMP_NUM_THREADS=count)
    one, three = (tz.load(tmp_path / count) for count in "13")
    assert one.final.block.size > 120_000
    for name, values in one.series.items():
        assert_allclose(three.series[name], values, rtol=0, atol=1e-9, err_msg=name)
