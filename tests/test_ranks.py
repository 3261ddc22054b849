"""Real runs under mpirun."""

import numpy as np
import pytest
from conftest import PREAMBLE
from known import ROOT
from numpy.testing import assert_allclose

import tdsez_fem as tz

pytestmark = pytest.mark.ranks

# Every path through the engines. Each rank checks that it holds the same results as rank 0.
EVERYTHING = f"""
    import sys
    from tdsez_fem.runtime.backend import MPI
    from tdsez_fem.engines.building import operators
    comm, axis, short = MPI.COMM_WORLD, uniform(-5, 5, 10), uniform(-5, 5, 4)
    systems = {{}}
    for engine in "assembled", "tensor":
        for basis in "lagrange", "bspline":
            for dimension, axes in (1, [axis]), (2, [axis, axis + 0.1]), (3, [short] * 3):
                r2 = " + ".join(x + "^2" for x in "xyz"[:dimension])
                systems[f"{{engine}}-{{basis}}-{{dimension}}"] = tz.System(
                    box(*axes), potential=f"sqrt(1 + {{r2}})", mass=f"1 + 1/(2 + {{r2}})",
                    degree=2, basis=basis, engine=engine)
        systems[f"{{engine}}-cylinder"] = tz.System(
            cylinder(axis[5:], axis), potential="sqrt(1 + rho^2 + z^2)", degree=2, engine=engine)
    systems["disc"] = tz.System(
        read({str(ROOT / "meshes/disc.geo")!r}, unit=0.15),
        potential=dict(dot="x^2/9", barrier=2))

    for name, system in systems.items():
        ops, out = operators(system), f"{{comm.size}}/{{name}}"
        if comm.size > 1 and not (name.startswith("tensor") and name.endswith("1")):
            assert 0.25 < ops.basis.layout.local_size / ops.basis.size < 0.75, name
        states = tz.eigenstates(system, 3, out=out)
        run = tz.propagate(
            system, lambda *r: np.exp(0.3j * r[-1] - sum(x**2 for x in r)),
            dt=0.1, until=0.5, out=out,
            laser=dict.fromkeys(set(system.mesh.coordinates) - {{"rho"}}, "0.1*cos(t)"),
            project=states,
            absorber=tz.Absorber(width=2), record=tz.Record(snapshots=2))
        point = [0.3] * system.mesh.dimension
        # The velocity gauge and a perturbation, resumed from what one rank has begun.
        last = system.mesh.coordinates[-1]
        drive = dict(
            laser={{last: "0.3*cos(t)"}}, perturbations=[(f"exp(-({{last}} - 1)^2)", "t")],
            gauge="velocity", method=["cn", "pade22", "magnus4"][len(name) % 3], dt=0.1,
            project=states, out="gauge/" + name, resume=True)
        driven = tz.propagate(system, states[0], until=0.1 + 0.1 * comm.size, **drive)
        if comm.size == 1:
            tz.propagate(system, states[0], until=0.3, **drive | dict(out="whole/" + name))
        else:
            whole = tz.load("whole/" + name)
            for series, values in whole.series.items():
                assert np.allclose(driven.series[series], values, 0, 1e-7), (name, series)
            assert abs(driven.final(*point) - whole.final(*point)) < 1e-8, name
            ground, amplitude = states[0].at(driven.final.time), driven.amplitudes[-1, 0]
            assert abs(ground.overlap(driven.final) - amplitude) < 1e-4, name
            assert abs((driven.final + ground).norm - 2 - 2 * amplitude.real) < 1e-2, name
        for mine in states.dipoles, run.final(*point), *run.series.values():
            assert np.array_equal(comm.bcast(mine), mine), name
        assert abs(tz.load("1/" + name).final(*point) - run.final(*point)) < 1e-9, name
        assert states.diagnostics.hermiticity < 1e-12
    tz.plot.snapshots(run, save=f"{{comm.size}}/snapshots.png")
    tz.to_paraview(run, f"{{comm.size}}/run")
"""


def test_results_do_not_depend_on_the_ranks(python, tmp_path):
    for ranks in 1, 2:
        python(EVERYTHING, ranks=ranks, PYTHONWARNINGS="ignore::UserWarning")
    folders = [path.parent for path in (tmp_path / "1").glob("*/td")]
    assert len(folders) == 15
    for folder in folders:
        one, two = tz.load(folder), tz.load(tmp_path / "2" / folder.name)
        for name, values in one.series.items():
            assert_allclose(two.series[name], values, 0, 1e-7, err_msg=f"{folder.name} {name}")
        for a, b in zip([*one.states, *one.snapshots], [*two.states, *two.snapshots], strict=True):
            assert_allclose(b.block, a.block, rtol=0, atol=1e-7, err_msg=folder.name)
    assert (tmp_path / "2/snapshots.png").stat().st_size > 10_000


def test_signs_on_two_ranks(python):
    done = python(
        """
        for engine in "assembled", "tensor":
            for cells in 200, 201:
                system = tz.System(box(uniform(0, 1, cells)), degree=2, engine=engine)
                tz.echo(tz.eigenstates(system, 2).dipoles[0, 0, 1].real)
        """,
        ranks=2,
    )
    assert_allclose(np.array(done.stdout.split(), float), [16 / (9 * np.pi**2)] * 4, atol=1e-8)


@pytest.mark.parametrize(
    ("engine", "bad", "words"),
    [
        ("assembled", 'potential="x > 3.9 && y > 3.9 ? 0/0 : 0"', "potential is nan at x = 3.9"),
        ("tensor", 'mass="x > 3.9 && y > 3.9 ? -1 : 1"', "mass is -1 at x = 3.9"),
    ],
)
def test_an_error_in_one_corner_stops_every_rank(python, engine, bad, words):
    script = f"""
        axis = uniform(-4, 4, 8)
        tz.eigenstates(tz.System(box(axis, axis), {bad}, engine={engine!r}), 1)
        print("went on")
    """
    done = python(script, ranks=2, fails=True)
    assert done.stderr.count(words) == 1
    assert "went on" not in done.stdout


def test_a_rank_that_fails_alone_ends_the_job(python):
    script = """
        from tdsez_fem.runtime import parallel
        assert parallel.rank() == 0, "only here"
        tz.eigenstates(tz.System(box(uniform(0, 1, 9)), engine="assembled"), 1)
    """
    assert "only here" in python(script, ranks=2, fails=True).stderr


def test_a_warning_is_shown_once(python):
    script = 'tz.eigenstates(tz.System(box(uniform(-4, 4, 8)), potential="x > 0.3"), 1)'
    assert python(script, ranks=2).stderr.count("jumps inside a cell") == 1


def test_more_ranks_than_cells(python):
    script = """
        axis = uniform(0, np.pi, 3)
        for engine in "assembled", "tensor":
            for count, basis in (1, "lagrange"), (1, "bspline"), (2, "lagrange"):
                axes = [axis, [0, np.pi]][:count]
                system = tz.System(box(*axes), degree=8, basis=basis, engine=engine)
                states = tz.eigenstates(system, 1, out="out")
                run = tz.propagate(system, states[0], dt=0.1, until=0.1)
                tz.echo(states.energies[0] / len(axes), run.energy[-1] / len(axes))
    """
    assert_allclose(np.array(python(script, ranks=4).stdout.split(), float), [0.5] * 12, atol=1e-9)


def test_eight_ranks_agree_with_one(python):
    script = """
        from tdsez_fem import forms
        axis = uniform(-5, 5, 4)
        for axes, options in (
            (3, {}), (3, {"basis": "bspline"}), (2, {"terms": [forms.angular_momentum]})
        ):
            V = "sqrt(1 + x^2 + y^2)" + " + z^2/(2 + x^2)" * (axes == 3)
            system = tz.System(box(*[axis] * axes), potential=V, degree=2, **options)
            states = tz.eigenstates(system, 1)
            run = tz.propagate(system, states[0], laser={"y": "0.2"}, dt=0.1, until=0.1)
            tz.echo(*states.energies, *run.velocity[-1], run.final(*[0.3] * axes).real)
        tz.echo(states.measure(forms.angular_momentum).real.item())
    """
    one, eight = (np.array(python(script, ranks=n).stdout.split(), float) for n in (1, 8))
    assert_allclose(eight, one, rtol=0, atol=1e-9)


def test_ranks_take_one_thread_each_and_compile_a_form_once(python, tmp_path):
    (compiler := tmp_path / "cc").write_text('#!/bin/sh\necho "$@" >> "$0.log"\nexec cc "$@"\n')
    compiler.chmod(0o755)
    script = """
        from threadpoolctl import threadpool_info
        for engine in "tensor", "assembled":
            tz.eigenstates(tz.System(box([0, 1, 2], [0, 1, 2]), degree=2, engine=engine), 1)
        assert {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"} == {1}
    """
    unset = "import os\ndel os.environ['OMP_NUM_THREADS']\n"
    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "CC": str(compiler)}
    python(script, ranks=2, preamble=unset + PREAMBLE, **variables)
    compiled = (tmp_path / "cc.log").read_text().count(" -c ")
    assert compiled == len(list(tmp_path.glob("cache/fenics/*/*.so"))) > 0


def test_a_kill_while_compiling_holds_up_no_later_run(python, tmp_path):
    (compiler := tmp_path / "cc").write_text("#!/bin/sh\nkill -9 $PPID\n")
    compiler.chmod(0o755)
    script = "tz.echo(*tz.eigenstates(tz.System(box(uniform(0, np.pi, 4)), degree=6), 1).energies)"
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    python(script, fails=True, CC=str(compiler), **cache)
    assert any(tmp_path.glob("cache/fenics/*/*.c"))
    assert float(python(script, ranks=2, **cache).stdout) == pytest.approx(0.5, abs=1e-9)


def test_a_term_that_does_not_compile_fails_on_all_ranks(python):
    script = """
        from ufl import inner
        bad = lambda psi, phi, dx: inner(psi * psi, phi) * dx
        try:
            tz.eigenstates(tz.System(box([0, 1, 2], [0, 1, 2]), degree=2, terms=[bad]), 1)
        except ValueError as error:
            print(error)
    """
    assert python(script, ranks=2).stdout.count("'<lambda>' failed") == 2
