"""Groups of ranks that solve different problems at once, and go on together afterwards."""

import numpy as np
import pytest
from conftest import PREAMBLE
from numpy.testing import assert_allclose

import tdsez_fem as tz

pytestmark = pytest.mark.ranks

# The dimension, and the options of the system. Every group solves each of them.
CASES = [(1, {}), (2, {"engine": "tensor"}), (2, {"engine": "assembled"})]

HELPERS = f"""{PREAMBLE}
import os, sys, time
from tdsez_fem.runtime import comparison, parallel
job = parallel.world()

def oscillator(omega, dimension=1, **options):
    mesh = box(*[uniform(-7, 7, 10)] * dimension)
    return tz.System(mesh, potential=f"{{omega**2}}*r^2/2", **{{"degree": 7}} | options)

def solve(omega, out, cases={CASES!r}):
    # A constant field E moves the ground state to E (cos ωt − 1)/ω².
    for number, (dimension, options) in enumerate(cases):
        system = oscillator(omega, dimension, **options)
        states = tz.eigenstates(system, 1, out=f"{{out}}/{{number}}")
        assert abs(states.energies[0] - dimension * omega / 2) < 1e-5
        peak = (omega / np.pi) ** (dimension / 4)
        assert abs(states[0](*[0] * dimension) - peak) < 1e-3
        steps = dict(dt=0.05, until=0.5, method="pade22", out=f"{{out}}/{{number}}")
        run = tz.propagate(system, states[0], laser={{"x": 0.3}}, **steps)
        assert abs(run.position[-1, 0] - 0.3 * (np.cos(omega / 2) - 1) / omega**2) < 1e-5

def wait_for(name):
    deadline = time.monotonic() + 200
    while not os.path.exists(name):
        assert time.monotonic() < deadline, f"the groups wait for each other, before {{name}}"
        time.sleep(0.05)

def error_of(call, kind):
    try:
        call()
    except kind as error:
        return error
    raise AssertionError(f"no {{kind}}")
"""


def assert_stored(folder, omega):
    for number, _ in enumerate(CASES):
        position = tz.load(folder / str(number)).position[-1, 0]
        assert_allclose(position, 0.3 * (np.cos(omega / 2) - 1) / omega**2, atol=1e-5)


def test_two_pairs_solve_and_fail_apart_and_then_work_together(python, tmp_path):
    script = """
        from tdsez_fem.errors import warn
        from tdsez_fem.runtime import backend
        colour = job.rank // 2
        pair = job.Split(colour, -job.rank)  # so the job's rank 0 leads no group

        def fails(x):
            raise ZeroDivisionError("in the potential")

        with parallel.using(pair):
            assert (parallel.rank(), parallel.size()) == (1 - job.rank % 2, 2)
            assert parallel.collect(job.rank) == [2 * colour + 1, 2 * colour]
            assert parallel.total(np.array(job.rank)) == 1 + 4 * colour
            assert parallel.on_root(lambda: job.rank) == 2 * colour + 1
            mark = comparison.new_mark()
            warn(f"doubt of pair {colour}")
            tz.echo(f"voice of pair {colour}")
            if colour == 0:
                broken = tz.System(box(uniform(0, 1, 4)), potential=lambda x: fails(x))
                error_of(lambda: tz.eigenstates(broken, 1), (ValueError, ZeroDivisionError))
                refusal = error_of(lambda: tz.eigenstates(oscillator(1), 1 + job.rank), ValueError)
                assert parallel.is_on_all_ranks(refusal)
                solve(1, "pair0")
                open(f"done{job.rank}", "w").close()
            else:
                wait_for("done0")  # the other pair does all its work meanwhile
                with parallel.alone():
                    solve(1 + job.rank / 10, f"nested{job.rank}", [(1, {})])
                assert parallel.world() is pair
                solve(1.5, "pair1")
        assert parallel.world() is job
        assert colour or not parallel.is_on_all_ranks(refusal)
        marks = parallel.collect(mark)
        assert marks[0] == marks[1] != marks[2] == marks[3]

        # One rank fails in the script's own code. Its partner is told, and the other pair is not.
        def with_a_lone_failure():
            with parallel.using(pair):
                if job.rank == 0:
                    raise KeyError("mine")
                solve(1.25, f"again{colour}")

        if job.rank == 0:
            error_of(with_a_lone_failure, KeyError)
        elif job.rank == 1:
            assert "left its group by KeyError" in str(error_of(with_a_lone_failure, RuntimeError))
        else:
            with_a_lone_failure()

        # A group outlasts its communicator.
        pair.Free()
        with parallel.using(job.Split(colour, -job.rank)):
            solve(1.1 + colour / 10, f"last{colour}")
        assert len(set(parallel.collect(comparison.new_mark()))) == 1
        solve(1.2, "joint")
    """
    done = python(script, ranks=4, preamble=HELPERS)
    for colour in 0, 1:
        assert done.stdout.count(f"voice of pair {colour}") == 1
        assert done.stderr.count(f"AccuracyWarning: doubt of pair {colour}") == 1
    for folder, omega in {"pair0": 1, "pair1": 1.5, "again1": 1.25, "joint": 1.2}.items():
        assert_stored(tmp_path / folder, omega)


def test_two_ranks_solve_alone_and_then_together(python, tmp_path):
    """PETSc starts within the groups, and a rank that is alone still leaves the others' cores."""
    script = """
        from mpi4py import MPI
        from tdsez_fem.runtime import threads
        for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
            os.environ.pop(name, None)
        with parallel.using(MPI.COMM_SELF):
            assert threads.count() == 1
            for _ in range(1 + job.rank):
                solve(1 + job.rank / 2, f"own{job.rank}")
        solve(1.5, "joint")  # the last system of rank 1, and not of rank 0
        shared = tz.eigenstates(oscillator(1), 1)[0]
        with parallel.using(MPI.COMM_SELF):
            assert "shared by other ranks" in str(error_of(lambda: shared(0), ValueError))
        with parallel.using(job.Dup()):
            solve(1.2, "copy")
        error_of(parallel.using(MPI.COMM_NULL).__enter__, ValueError)
    """
    python(script, ranks=2, preamble=HELPERS)
    for folder, omega in {"own0": 1, "own1": 1.5, "joint": 1.5, "copy": 1.2}.items():
        assert_stored(tmp_path / folder, omega)


def test_an_error_that_no_group_catches_ends_the_job(python):
    script = """
        with parallel.using(job.Split(job.rank // 2)):
            with parallel.agreed():
                assert job.rank != 1, "of the first pair"
        job.Barrier()
    """
    done = python(script, ranks=3, preamble=HELPERS, fails=True)
    assert "failed alone, by AssertionError" in done.stderr
    assert "of the first pair" in done.stderr
