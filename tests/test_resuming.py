"""Runs that are stopped, killed or short of disk, and then resumed."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import ENVIRONMENT, MPIRUN

import tdsez_fem as tz
from tdsez_fem.meshes import box, uniform
from tdsez_fem.storage.directory import Directory

WELL = tz.System(box(uniform(-9, 9, 12)), potential="x^2/2")
RECORD = tz.Record(every=2, snapshots=3, checkpoint_seconds=1e-9)
DECK = """
Dimension = 2
Domain = -9, 9
Nelements = 30
SplineDegree = 4
Potential = (x^2 + y^2)/2 + 0.1*exp(-(x - y)^2)
NBoundStates = 3
EnableCAP = 1
CAPWidth = 3
Polarization = xy
LaserX = 0.2*sin(t)
LaserY = 0.1*cos(t)
FinalTime = 4.005
OutputStrideWFS = 30
"""


@pytest.fixture(scope="module")
def states():
    return tz.eigenstates(WELL, 2)


@pytest.fixture
def go(states, tmp_path):
    def go(system=WELL, initial=states[0], **changes):
        options = {"laser": {"x": "0.3*sin(t)"}, "dt": 0.1, "until": 0.75, "project": states}
        options |= {"record": RECORD, "out": tmp_path / "job", "resume": True}
        return tz.propagate(system, initial, **options | changes)

    return go


def assert_same(run, whole):
    assert run.complete
    assert np.array_equal(run.time, whole.time)
    for name, values in whole.series.items():
        assert np.allclose(run.series[name], values, rtol=0, atol=1e-10), name
    for a, b in zip([*run.snapshots, run.final], [*whole.snapshots, whole.final], strict=True):
        assert a.time == b.time
        assert np.allclose(a.block, b.block, rtol=0, atol=1e-10)


@pytest.mark.parametrize("first_end", [0.05, 0.4, 0.5, 0.65])
def test_a_finished_run_is_extended_as_if_it_had_never_ended(go, tmp_path, first_end):
    go(until=first_end)
    assert_same(go(), go(out=None, resume=False))
    assert_same(tz.load(tmp_path / "job"), go(out=None, resume=False))
    assert sorted(path.name for path in (tmp_path / "job").iterdir()) == ["static", "td"]


def test_a_finished_run_is_returned_as_it_is(go, tmp_path):
    first = go()
    written = (tmp_path / "job/td/ts_job.h5").stat().st_mtime_ns
    assert_same(go(), first)
    assert (tmp_path / "job/td/ts_job.h5").stat().st_mtime_ns == written


@pytest.mark.parametrize("part", [slice(None), slice(1, 3), None])
def test_a_script_that_stores_its_states_first_keeps_its_finished_run(go, tmp_path, capsys, part):
    for until in 0.4, 0.4, 0.75:
        states = tz.eigenstates(WELL, 3, out=tmp_path / "job")
        options = {"initial": states[0], "project": part and states[part], "until": until}
        run = go(**options)
    notes = capsys.readouterr().err
    assert "already complete" in notes
    assert "resuming from t = 0.4" in notes
    assert not list(tmp_path.glob("job/previous-*/td"))
    assert_same(run, go(**options, out=None, resume=False))

    # The same wavefunctions with other energies are other states.
    tz.eigenstates(replace(WELL, potential="x^2/2 + 1"), 3, out=tmp_path / "job")
    assert tz.load(tmp_path / "job").energies == pytest.approx([1.5, 2.5, 3.5])


def test_a_file_system_without_fsync_stores_runs(go, tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", refuse)
    code = errno.EINVAL
    first = go(until=0.4)
    code = errno.EIO
    with pytest.raises(OSError, match=r"cannot write.*intact"):
        go()
    assert_same(tz.load(tmp_path / "job"), first)


def test_a_state_that_is_not_finite_replaces_no_checkpoint(go, tmp_path, monkeypatch):
    from tdsez_fem.storage.journal import DiskJournal

    def spoiled(journal, checkpoint):
        factor = np.nan if checkpoint.step > 1 else 1
        add(journal, checkpoint._replace(psi=factor * checkpoint.psi))

    add = DiskJournal.add_checkpoint
    with monkeypatch.context() as patch:
        patch.setattr(DiskJournal, "add_checkpoint", spoiled)
        with pytest.raises(tz.ConvergenceError, match="no longer finite"):
            go()
    assert_same(go(), go(out=None, resume=False))


def test_the_disk_is_whole_between_any_two_changes_to_it(go, tmp_path, monkeypatch):
    """A copy before each rename and each removal is what a kill at that moment would leave."""
    whole, job, copies = go(out=None, resume=False), tmp_path / "job", []

    def copying(original):
        def changed(*arguments, **options):
            if list(job.glob("td/pieces*/header.h5")) or list(job.glob("td/ts_*")):
                copies.append(shutil.copytree(job, tmp_path / f"copy{len(copies)}"))
            return original(*arguments, **options)

        return changed

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying(os.replace))
        patch.setattr(os, "unlink", copying(os.unlink))
        go(until=0.35)
        go()
    assert len(copies) > 40
    for copy in copies[::2]:
        so_far = tz.load(copy)
        assert np.all(np.diff(so_far.time) > 0)
        assert_same(go(out=copy), whole)


def test_changed_physics_is_refused_by_name_and_costs_nothing(go, states, tmp_path):
    def bump(height):
        return replace(WELL, potential=lambda x: x**2 / 2 + height * np.exp(-99 * (x - 5) ** 2))

    def wave(late):
        return {"x": lambda t: 0.3 * np.sin(t) + late * (t > 0.7)}

    same = {"system": bump(1e-3), "laser": wave(0)}
    first = go(**same)
    for changes, words in (
        ({"system": bump(2e-3)}, "the values of the potential"),
        ({"laser": wave(1e-6)}, "the values of the laser"),
        ({"system": replace(bump(1e-3), mass=2)}, "the mass, from 1 to 2"),
        ({"system": replace(bump(1e-3), degree=9)}, "the mesh, the basis or the walls"),
        ({"dt": 0.05}, "the time step, from 0.1 to 0.05"),
        ({"method": "pade22"}, "the method"),
        ({"absorber": tz.Absorber(width=2)}, "the absorber"),
        ({"initial": states[1]}, "the initial state"),
        ({"project": states[:1]}, "the states to project on"),
        ({"record": replace(RECORD, every=1)}, "the record's every"),
        ({"until": 0.5}, "the end, from 0.75 back to 0.5"),
    ):
        with pytest.raises(ValueError, match=f"cannot resume.*{words}"):
            go(**same | changes)
    assert_same(tz.load(tmp_path / "job"), first)
    assert go(**same, until=0.9, record=replace(RECORD, checkpoint_seconds=9)).time[-1] == 0.9


def at_batch(monkeypatch, step, action):
    from tdsez_fem.solvers.steppers import Stepper

    original, count = Stepper.advance, iter(range(1, 10**6))

    def stepping(*arguments):
        if next(count) == step:
            action()
        return original(*arguments)

    monkeypatch.setattr(Stepper, "advance", stepping)


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_stops_the_run_at_a_checkpoint(go, tmp_path, monkeypatch, number, raised):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    rare, handler = replace(RECORD, checkpoint_seconds=1e6), signal.getsignal(number)
    at_batch(monkeypatch, 2, lambda: signal.raise_signal(number))
    with pytest.raises(raised):
        go(record=rare)
    assert signal.getsignal(number) == handler
    assert tz.load(tmp_path / "job").final.time == pytest.approx(0.3)
    tz.eigenstates(WELL, 2, out=tmp_path / "job")  # as the same script would, run again
    assert not (tmp_path / "job/previous-1").exists()
    assert_same(go(record=rare), go(out=None, resume=False))


def test_a_full_disk_is_one_clear_error_and_the_run_resumes(go, tmp_path, python):
    script = """
        import resource, signal, sys
        well = tz.System(box(uniform(-9, 9, 12)), potential="x^2/2")
        states = tz.eigenstates(well, 2)
        record = tz.Record(every=2, snapshots=3, checkpoint_seconds=1e-9)
        options = dict(laser={"x": "0.3*sin(t)"}, dt=0.1, until=6, project=states, record=record)
        tz.propagate(well, states[0], **options | {"until": 1}, out="job")
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
        tz.propagate(well, states[0], **options, out="job", resume=True)
    """
    done = python(script, fails=True)
    assert done.returncode == 1
    assert f"{os.strerror(errno.EFBIG)}. What was stored before is intact" in done.stderr
    assert not list(tmp_path.rglob("*.part"))
    assert tz.load(tmp_path / "job").time[-1] == 6
    assert_same(go(until=6), go(until=6, out=None, resume=False))


def test_two_jobs_cannot_write_the_same_results(go, tmp_path):
    import fcntl

    (tmp_path / "job").mkdir()
    with (tmp_path / "job/.tdsez-fem.lock").open("a") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="another job is writing"):
            go()
        with pytest.raises(OSError, match="another job is writing"):
            go(out=Directory(tmp_path / "job", "deck"))
    with (tmp_path / "job/.deck.lock").open("a") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        (tmp_path / "job/td/pieces_0123456789ab_deck").mkdir(parents=True)
        for job in go, lambda: tz.eigenstates(WELL, 1, out=tmp_path / "job"):
            with pytest.raises(OSError, match="another job is writing"):
                job()
        assert go(out=Directory(tmp_path / "job", "other")).complete
        assert not (tmp_path / "job/previous-1").exists()
    assert go(resume=False).complete  # a lock that nobody holds keeps nobody out


def test_stored_snapshots_take_no_memory(tmp_path):
    system = tz.System(box(uniform(-9, 9, 1000)), potential="x^2/2")
    peaks = []
    for until in (0.02, 0.02, 0.6):
        tracemalloc.start()
        record = tz.Record(snapshots=1, observables=["norm"])
        tz.propagate(system, tz.Gaussian(), dt=0.01, until=until, record=record, out=tmp_path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 10 * 16 * 8000  # ten snapshots, of the sixty


@pytest.mark.ranks
def test_real_kills_on_changing_numbers_of_ranks(tmp_path):
    (tmp_path / "my.inp").write_text(DECK)
    command = [Path(sys.executable).with_name("tdsez-fem"), "run", "my.inp", "--resume"]

    def start(ranks, *more):
        return subprocess.Popen(
            [MPIRUN, "-n", str(ranks)] * (ranks > 1) + [*command, *more],
            cwd=tmp_path,
            env=ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def wait_for(job, pattern):
        while not list(tmp_path.glob(f"td/pieces_*/{pattern}")):
            assert job.poll() is None, job.stderr.read()
            time.sleep(0.002)

    whole, job = start(1, "--out", "whole"), start(1, "--set", "CheckpointInterval=0.01")
    try:
        wait_for(job, "snapshot_00000002.h5")
        job.kill()
        job.wait()
        killed = tz.load(tmp_path)
        assert not killed.complete
        assert 0.3 <= killed.final.time < 4
        assert whole.wait() == 0

        job = start(2)
        wait_for(job, f"snapshot_{len(killed.snapshots) + 1:08d}.h5")
        job.send_signal(signal.SIGUSR1)
        while "wrote a checkpoint" not in job.stderr.readline():
            assert job.poll() is None
        job.terminate()
        assert "--resume goes on" in job.communicate()[1]
        assert killed.final.time < tz.load(tmp_path).final.time < 4

        job = start(1)
        assert "resuming from" in job.communicate()[1]
    finally:
        for process in (whole, job):
            with suppress(ProcessLookupError):
                process.terminate()
    assert_same(tz.load(tmp_path), tz.load(tmp_path / "whole"))
