"""The command as a process."""

import os
import sys
from pathlib import Path

import pytest
from conftest import ENVIRONMENT, MPIRUN

import tdsez_fem as tz
from tdsez_fem import cli

COMMAND = Path(sys.executable).with_name("tdsez-fem")


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_no_library(python, flag):
    done = python(COMMAND, flag, PYTHONPROFILEIMPORTTIME="1")
    assert ("doctor" if flag == "--help" else tz.__version__) in done.stdout
    assert "argparse" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "dolfinx", "mpi4py"))


def test_a_mistyped_option_is_not_left_to_petsc(capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["run", "my.inp", "-resume"])
    assert "did you mean --resume?" in capsys.readouterr().err


def test_the_doctor_names_a_missing_compiler_and_a_broken_stack(python, tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/petsc4py.py").write_text("raise ImportError('no libpetsc')")
    broken = {"CC": "no-such-cc", "PYTHONPATH": str(tmp_path / "broken")}
    report = python(COMMAND, "doctor", fails=True, **broken).stdout
    assert "FAULT compiler   there is no no-such-cc" in report
    assert "FAULT solvers    ImportError: " in report
    assert report.endswith("2 fault(s).\n")


@pytest.mark.ranks
def test_a_mistake_on_two_ranks_is_one_message(python, tmp_path):
    (tmp_path / "my.inp").write_text(
        "Dimension = 2\nNelements = 40\nEnablePropagation = 0\nPotential = sqrt(19.9 - x - y)"
    )
    done = python(COMMAND, "-inp", "my.inp", ranks=2, fails=True)
    assert done.returncode == 3
    assert done.stderr.count("tdsez-fem: error: potential is nan at x = 9.9") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.ranks
def test_a_quick_part_of_zkits_validation(tmp_path, monkeypatch):
    from zkit.validation import Validator

    monkeypatch.setattr(os, "environ", dict(ENVIRONMENT))
    validator = Validator(str(COMMAND), nproc=2, workdir=tmp_path, mpiexec=MPIRUN)
    validator.driven_oscillator_2d(-1.0)
    assert len(validator.report.checks) > 15
    assert [check for check in validator.report.checks if not check.ok] == []


def test_a_terminal_that_knows_only_ascii(python, tmp_path):
    old = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    deck = "# Schrödinger\nPotential = x^2/2\nPolarization = x\nLaser = 0.1\nFinalTime = 0.1"
    (tmp_path / "my.inp").write_text(deck, encoding="utf-8")
    assert "?/hartree" in python(COMMAND, "run", "my.inp", **old).stdout
    assert "?/hartree" in python("tz.echo(tz.load('.'))", **old).stdout
