"""A deck's strides, its checkpoints and TDSE-Z's command-line options."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import zkit

import tdsez_fem as tz
from tdsez_fem import cli
from tdsez_fem.deck import levels
from tdsez_fem.errors import warn
from tdsez_fem.storage.journal import DiskJournal

WELL = "Domain = -9, 9\nNelements = 40\nSplineDegree = 6\nPotential = x^2/2\nVerbose = 0\n"
DRIVEN = WELL + (
    "Polarization = x\nLaserX = 0.2*cos(0.6*t)\nPropagator = magnus4\nTimeStep = 0.05\n"
    "FinalTime = 1.15\nNBoundStates = 3\nOutputStrideWFS = 4\n"
)
PLANE = WELL.replace("x^2", "(x^2 + 1.0002*y^2)") + "Dimension = 2\nEnablePropagation = 0\n"


@pytest.fixture(autouse=True)
def empty_directory(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr("sys.argv", ["tdsez-fem"])


def command(content, *more, name="my"):
    Path(f"{name}.inp").write_text(content)
    return cli.main(["-inp", f"{name}.inp", *more])


def datasets(path):
    with h5py.File(path) as file:
        return {key: file[key][()] for key in file if isinstance(file[key], h5py.Dataset)}


def assert_same_results(name, other):
    for kind in ("observables", "wfs"):
        ours, theirs = (datasets(f"td/{n}_{kind}.h5") for n in (name, other))
        assert {k: v.shape for k, v in ours.items()} == {k: v.shape for k, v in theirs.items()}
        assert all(np.allclose(ours[key], theirs[key], rtol=0, atol=1e-10) for key in ours)


@pytest.mark.parametrize("stride", [0, 5, 23, 10**30])
def test_a_stride_keeps_every_nth_row_and_no_last_one(stride):
    assert command(DRIVEN, name="all") == command(DRIVEN + f"OutputStrideObs = {stride}") == 0
    every = min(max(stride, 1), 100)
    full, thin = (datasets(f"td/{name}_observables.h5") for name in ("all", "my"))
    c = tz.load(".", name="all").amplitudes[::every]
    expected = {name: table[::every] for name, table in full.items()}
    expected["currents"][1:, 2] = -np.angle(np.vecdot(c[:-1], c[1:]))
    for name, table in expected.items():
        np.testing.assert_allclose(thin[name], table, rtol=0, atol=1e-12)
    assert len(datasets("td/my_wfs.h5")["wavefunction"]) == 6


def test_checkpoints_fall_on_the_stride_but_not_on_the_ends(monkeypatch):
    steps, add = [], DiskJournal.add_checkpoint
    monkeypatch.setattr(
        DiskJournal, "add_checkpoint", lambda j, c: steps.append(c.step) or add(j, c)
    )
    assert command(DRIVEN + "CheckpointStride = 5", "--set", "FinalTime=1") == 0
    assert steps == [5, 10, 15, 20]  # the last is our own, for a longer run
    with h5py.File("td/my_checkpoint.h5") as file:
        assert file["checkpoint"].attrs["step"] == 15


def test_jobs_that_run_out_of_time_add_up_to_the_whole(capsys):
    content = DRIVEN + "OutputStrideObs = 2\n"
    assert command(content, name="whole") == 0
    short = content + "CheckpointWallTime = 1e-9\nCheckpointFile = safe/here.h5\n"
    for job in range(3):
        assert command(short + f"Restart = {job > 0}") == 0
        assert "stopped at CheckpointWallTime" in capsys.readouterr().err
    assert zkit.Run(".", "my.inp").time.tolist() == [0, 0.1]
    assert not tz.load(".", name="my").complete
    assert Path("safe/here.h5").exists()
    assert np.array_equal(*(datasets(f"td/{name}_wfs.h5")["knots_x"] for name in ("my", "whole")))

    for change, words in {
        "TimeStep=0.01": "TimeStep, from 0.05 to 0.01",
        "Nelements=41": "Nelements",
        "Propagator=cn": "Propagator, from",
        "OutputStrideObs=5": "OutputStrideObs, from 2 to 5",
        "OutputStrideWFS=7": "OutputStrideWFS, from",
        "PhysicsOutput=energy": "PhysicsOutput",
        "CheckpointFile=other.h5": "CheckpointFile",
    }.items():
        assert command(short + "Restart = 1", "--set", change) == 3
        assert words in (message := capsys.readouterr().err)
        assert "record" not in message
    assert command(short + "Restart = 1", "--set", "CheckpointWallTime=0") == 0
    assert_same_results("my", "whole")


def test_restart_needs_a_checkpoint(capsys):
    assert command(DRIVEN + "Restart = 1") == 3
    assert "Restart: there is no checkpoint of my" in capsys.readouterr().err
    assert not Path("static").exists()


def test_a_checkpoint_file_stays_among_the_results_and_replaces_no_other(capsys):
    content = DRIVEN + "CheckpointStride = 10\nCheckpointFile = "
    assert command(content + "my.inp") == 3
    assert command(content + "static/my_eigen.h5") == 3
    assert capsys.readouterr().err.count("is no checkpoint of ours") == 2
    assert "spectrum" in datasets("static/my_eigen.h5")
    assert command(content + "../outside.h5") == 0
    assert "writes only within" in capsys.readouterr().err
    assert Path("td/my_checkpoint.h5").exists()
    assert not Path("../outside.h5").exists()
    assert command(content, "--set", "CheckpointFile=../outside.h5") == 0
    assert Path("../outside.h5").exists()
    assert not Path("td/my_checkpoint.h5").exists()  # it went with the earlier results


@pytest.mark.ranks
def test_two_ranks_stop_together_and_one_goes_on(python, tmp_path):
    content = DRIVEN.replace("x^2", "r^2") + "Dimension = 2\nCheckpointStride = 7\n"
    assert command(content, "--set", "Nelements=24", name="whole") == 0
    stop = ["--out", "work", "--set", "Nelements=24", "--set", "CheckpointWallTime=1e-9"]
    Path("my.inp").write_text(content)
    script = "import sys\nfrom tdsez_fem import cli\nsys.exit(cli.main())"
    done = python(script, "run", "work/my.inp", *stop, ranks=2, preamble="")
    assert done.stderr.count("stopped at CheckpointWallTime") == 1
    assert command(content + "Restart = 1", "--set", "Nelements=24") == 0
    assert_same_results("my", "whole")


def test_a_smooth_mask_takes_the_mean_force_unless_its_run_began_otherwise(capsys):
    masked = DRIVEN.replace("x^2/2", "r < 6 ? x^2/2 : 6*r - 18")
    assert command(masked, name="new") == 0
    assert capsys.readouterr().err == ""
    run = tz.load(".", name="new")
    x = 0.2 * (np.cos(run.time) - np.cos(0.6 * run.time)) / 0.64
    assert np.allclose(run.ehrenfest_acceleration[:, 0], -x - run.field[:, 0], atol=1e-6)
    assert command(masked + "AccelerationMethod = discrete", "--set", "FinalTime=0.5") == 0
    assert command(masked, "--resume") == 0
    discrete = datasets("td/my_observables.h5")["dipoles"][:, 3]
    assert np.allclose(discrete, -run.acceleration[:, 0], rtol=0, atol=1e-10)


def test_a_dry_run_solves_nothing_however_large(capsys):
    huge = ["--set", "Dimension=3", "--set", "Nelements=1500"]
    assert command(DRIVEN, *huge) == 3
    assert command(DRIVEN, *huge, "-tdsez_estimate_memory", "64") == 0
    assert "GB on 64 rank(s)" in capsys.readouterr().out
    assert [path.name for path in Path().iterdir()] == ["my.inp"]
    assert command(DRIVEN, "-tdsez_estimate_memory", "none") == 3
    assert command(DRIVEN, "-tdsez_estimate_memroy", "4") == 3
    assert "did you mean '-tdsez_estimate_memory'" in capsys.readouterr().err


def test_flags_override_the_deck_and_tuning_passes_in_silence(capsys):
    tuning = ["-tdsez_pc_lag", "3", "-pade_ksp_rtol", "1e-9", "-surff_end_block"]
    content = PLANE + "NBoundStates = 3\nSaveDipoleAxes = x\nEnableGPU = 1"
    assert command(content, "-save_dipole", "y", "-enable_gpu", "0", *tuning) == 0
    assert capsys.readouterr().err == ""
    written = {path.name for path in Path("static").glob("my_*")}
    assert written == {"my_eigen.h5", "my_Dy.bin", "my_Dy.bin.info", "my_tdm.txt"}
    table = np.genfromtxt("static/my_tdm.txt", names=True)
    assert np.abs(table["Re_dx"]).max() == pytest.approx(0.5**0.5, abs=1e-5)
    assert command(PLANE + "SaveDipoleMatrix = 1") == 0
    assert [path.name for path in Path("static").glob("*.bin")] == ["my_Dx.bin"]


def test_a_wider_tolerance_joins_a_split_level():
    omega = 1.0002**0.5
    assert command(PLANE + "NBoundStates = 2") == 0
    ground = (1 + omega) / 2
    found = datasets("static/my_eigen.h5")["spectrum"][:, 0]
    assert found == pytest.approx([ground, ground + 1], abs=1e-7)
    assert command(PLANE + "NBoundStates = 2", "-tdsez_degeneracy_tol", "1e-3") == 0
    found = datasets("static/my_eigen.h5")["spectrum"][:, 0]
    assert found == pytest.approx([ground, 2 * ground, 2 * ground], abs=1e-7)


def test_a_run_with_no_snapshots_leaves_the_files_of_tdsez():
    assert command(DRIVEN + "OutputStrideTS = 1", "--set", "OutputStrideWFS=0") == 0
    assert {k: len(v) for k, v in datasets("td/my_wfs.h5").items()} == {"knots_x": 52}
    with h5py.File("td/my_ts.h5") as file:
        assert file["timestepper"].attrs["steps"] == 23


@pytest.mark.filterwarnings("always::tdsez_fem.errors.AccuracyWarning")
@pytest.mark.parametrize(("target", "kept"), [(1.7, "3 near None"), (6.4, "3 near 6.4")])
def test_a_warning_shows_once_and_only_for_the_states_that_are_kept(
    monkeypatch, capsys, target, kept
):
    def doubtful(system, count, *, near, **options):
        warn(f"doubt of {count} near {near}")
        return tz.eigenstates(system, count, near=near, **options)

    monkeypatch.setattr(levels, "eigenstates", doubtful)
    stepped = PLANE.replace("/2", "/2 + (x + y > 16.1)") + "NBoundStates = 3\n"
    assert command(stepped, "--set", f"TargetEigenvalue={target}") == 0
    said = capsys.readouterr().err
    assert said.count("the potential jumps") == said.count("doubt of") == 1
    assert f"doubt of {kept}" in said
