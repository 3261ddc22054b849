"""Decks with Lobatto's basis, the split method and the radial geometry."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import sparse

import tdsez_fem as tz
from tdsez_fem import cli
from tdsez_fem.deck import job, settings
from tdsez_fem.deck.text import DeckError

HYDROGEN = (
    "Geometry = radial\nHighestL = 2\nDomain = 0, 60\nNelements = 30\nSplineDegree = 8\n"
    "Potential = -1/r\nTargetEigenvalue = -1\nEnablePropagation = 0\nVerbose = 0\n"
)
DRIVE = "Laser = 0.1\nTimeStep = 0.01\nFinalTime = 0.5\nVerbose = 0\nSplineDegree = 8\n"
TRAP = DRIVE + (
    "Geometry = radial\nHighestL = 4\nDomain = 0, 7\nNelements = 6\nPotential = r^2/2\n"
    "Polarization = xz\n"
)
SPLIT = "Basis = lobatto\nPropagator = split\n"
LINE = DRIVE + SPLIT + "Domain = -7, 7\nNelements = 10\nPotential = r^2/2\nPolarization = x\n"


@pytest.fixture(autouse=True)
def empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["tdsez-fem"])


def command(content, *overrides, resume=False):
    Path("my.inp").write_text(content)
    words = [word for override in overrides for word in ("--set", override)]
    return cli.main(["run", "my.inp", *words, *["--resume"] * resume])


def translated(content, *overrides):
    return job.translate(settings.parse(content, Path("my.inp"), overrides))


def exported(name, path="td/my_observables.h5"):
    with h5py.File(path) as file:
        return file[name][()]


def static(name):
    return exported(name, "static/my_eigen.h5")


@pytest.mark.parametrize("basis", ["bspline", "lagrange", "lobatto"])
def test_hydrogen_has_its_levels_in_order_of_l_and_m(basis):
    assert command(HYDROGEN, f"Basis={basis}", "NBoundStates=5", "KnotSequence=symexp") == 0
    assert static("spectrum")[:, 0] == pytest.approx([-1 / 2] + [-1 / 8] * 4, abs=1e-8)
    labels = [[1, 0, 0], [2, 0, 0], [2, 1, -1], [2, 1, 0], [2, 1, 1]]
    assert static("quantum_numbers").tolist() == labels
    assert abs(static("tdm_z")[3, 0]) == pytest.approx(128 * 2**0.5 / 243, abs=1e-6)


def test_states_are_chosen_by_l_and_m():
    assert command(HYDROGEN, "StatesL=1, 2", "StatesM=-1", "NBoundStates=3") == 0
    assert static("quantum_numbers").tolist() == [[2, 1, -1], [3, 1, -1], [3, 2, -1]]


def test_a_hollow_ball_has_the_levels_of_its_width():
    changes = "Domain=1, 3", "Potential=0", "BoundaryType=wall", "Nelements=4"
    assert command(HYDROGEN, *changes) == 0
    assert static("spectrum")[0, 0] == pytest.approx(np.pi**2 / 8)


def test_interface_knots_cut_the_radius():
    system = translated(HYDROGEN, "Potential=r < 2.3 ? -1 : 0", "KnotSequence=interface").system
    assert list(system.mesh.interfaces[0]) == [2.3]


@pytest.mark.parametrize(
    ("deck", "driven"),
    [
        (TRAP, [1, 0, 1]),
        (TRAP + SPLIT, [1, 0, 1]),
        (LINE, [1]),
        (LINE.replace("= x", "= z") + "Geometry = cylinder\n", [0, 0, 1]),
    ],
    ids=["radial", "radial split", "line", "cylinder"],
)
def test_a_driven_oscillator_moves_classically(deck, driven):
    assert command(deck) == 0
    table = exported("dipoles")
    t, (_, dipole, acceleration) = table[:, :1], np.split(table[:, 1:], 3, axis=1)
    np.testing.assert_allclose(dipole, 0.1 * (1 - np.cos(t)) * driven, atol=1e-5)
    np.testing.assert_allclose(acceleration, 0.1 * np.cos(t) * driven, atol=1e-5)


def test_a_radial_run_resumes_with_its_own_states_alone(capsys):
    deck = TRAP + SPLIT + "StatesL = 1\nStatesM = 1\nEnableLzDiag = 1\n"
    assert command(deck) == 0
    whole = exported("currents")
    assert whole[0, 1] == pytest.approx(1)  # L_z
    assert command(deck, "FinalTime=0.2") == command(deck, resume=True) == 0
    np.testing.assert_allclose(exported("currents"), whole, atol=1e-9)
    assert tz.load(".").states.quantum_numbers.tolist() == [[2, 1, 1]]
    for change in ("StatesM=0", "HighestL=5"):
        assert command(deck, change, resume=True) == 3
        assert change.partition("=")[0] in capsys.readouterr().err


def test_lobattos_exported_states_and_dipole_matrix_agree():
    changes = "EnablePropagation=0", "NBoundStates=2", "NBoundStatesSave=1", "SaveDipoleAxes=x"
    assert command(LINE, *changes, "SplineDegree=4") == 0
    content = Path("static/my_Dx.bin").read_bytes()
    _, size, _, count = np.frombuffer(content, ">i4", 4)
    lengths, columns = np.split(np.frombuffer(content, ">i4", size + count, 16).astype(int), [size])
    entries = np.frombuffer(content[-16 * count :], ">c16").real.astype(float)
    D = sparse.csr_array((entries, columns, np.cumsum([0, *lengths])))
    first, second = (static(f"coeff_{n}")[:, 0] for n in (0, 1))
    assert first @ D @ second == pytest.approx(static("tdm_x")[1, 0], abs=1e-12)
    assert abs(first @ D @ second) == pytest.approx(0.5**0.5, abs=1e-3)


def test_the_deck_as_it_was_understood_reads_the_same():
    first = translated(TRAP + SPLIT, "StatesL=0, 2", "LMaxX=8", "HighestM=3")
    second = translated(first.deck.canonical_text())
    assert repr(second.system) == repr(first.system)
    assert second.work == first.work
    assert second.work.split
    assert second.deck["StatesL"] == (0, 2)


@pytest.mark.parametrize(
    ("deck", "line"),
    [
        *((TRAP, line) for line in (
            "HighestM = 5", "HighestM = 0", "StatesL = 5", "StatesM = -5", "Azimuthal = 1",
            "Dimension = 2", "Mode = kh", "Engine = assembled", "EnableGPU = 1", "LMaxZ = 9",
            "OffsetX = 1", "LMinX = -3", "KnotSequence = symexp, uniform", "NBoundStatesSave = 1",
            "SaveDipoleAxes = z", "TransverseElementFactor = 3", "Propagator = split", "LMax = 4",
            "l_max = 4", "Mass = 1 + z^2", "InitialState = analytic:quesne01",
        )),
        (TRAP + "StatesL = 1\n", "StatesM = 2"),
        (TRAP + "StatesL = 0\n", "NBoundStates = 20"),
        (TRAP + "NBoundStates = 0\nInitialState = wavepacket\n", "StatesL = 0"),
        (TRAP + "LMinX = 1\n", "KnotSequence = symexp"),
        (TRAP.replace("HighestL = 4\n", ""), "HighestL = 0"),
        (TRAP.replace("Domain = 0, 7\n", ""), "Domain = [0, 7], [0, 8]"),
        (TRAP.replace("Geometry = radial\nHighestL = 4\n", ""), "Geometry = radial"),
        *((LINE, line) for line in (
            "HighestL = 2", "StatesM = 0", "NQuadratures = 12", "QuadratureRule = legendre",
            "Engine = assembled", "EnableGPU = 1",
        )),
        (LINE + "Dimension = 2\n", "Mass = 1 + r^2"),
        (LINE + "Dialect = legacy\nLaserX = 0.1\nCAPWidth = 2\n", "EnableCAP = 1"),
        (LINE.replace("Potential = r^2/2", "Dimension = 2"), "Potential = -1/r"),
        (LINE.replace("Potential = r^2/2", "").replace("= 10", "= 9"), "Potential = -1/r"),
    ],
    ids=lambda text: "" if "\n" in text else text,
)  # fmt: skip
def test_what_does_not_go_together_is_refused_at_its_line(deck, line):
    number, key = deck.count("\n") + 1, line.split()[0]
    with pytest.raises(DeckError, match=rf"my.inp, line {number}: {key}\b") as refusal:
        translated(deck + line)
    assert "='" not in refusal.value.message  # as in an argument of the library


def test_a_radial_job_that_is_too_large_is_told_its_keys():
    with pytest.raises(DeckError, match=r"HighestM = 0.*HighestL"):
        translated(TRAP, "HighestL=900", "Polarization=z", "MemoryLimit=0.5")
