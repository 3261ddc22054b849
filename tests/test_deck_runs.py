"""Decks run by the command, and read back by zkit."""

import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import zkit
from scipy.interpolate import NdBSpline
from scipy.special import j0

import tdsez_fem as tz
from tdsez_fem import cli
from tdsez_fem.units import meV, nm

DECKS = Path(__file__).parents[1] / "demos" / "decks"
WELL = "Domain = -9, 9\nNelements = 40\nSplineDegree = 6\nPotential = x^2/2\n"
DRIVE = "Polarization = x\nLaserX = 0.2*cos(0.6*t)\nPropagator = magnus4\nTimeStep = 0.05\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a deck's text in an empty working directory, and open the results with zkit."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["tdsez-fem"])

    def run(content, *more, name="my.inp"):
        Path(name).write_text(content)
        assert cli.main(["-inp", name, *more]) == 0, capsys.readouterr().err
        return zkit.Run(".", name)

    return run


def tables(name="my"):
    with h5py.File(f"td/{name}_observables.h5") as file:
        return {key: file[key][()] for key in file}


def energies(path="static/my_eigen.h5"):
    with h5py.File(path) as file:
        return file["spectrum"][:, 0]


@pytest.mark.parametrize(
    ("lines", "position_sign", "dipole_sign"),
    [("", 1, -1), ("Charge = 1\nExternalPotential = -x^2/2", -1, -1), ("Hbar = 1", 1, 1)],
    ids=["electron", "positive", "legacy"],
)
def test_the_charge_signs_the_exported_tables_alone(run, lines, position_sign, dipole_sign):
    opened = run(WELL + DRIVE + "FinalTime = 3\n" + lines)
    t, E, D, A = tables()["dipoles"].T
    x = 0.2 * (np.cos(t) - np.cos(0.6 * t)) / 0.64
    assert np.allclose(opened.time, np.arange(61) * 0.05)
    assert np.allclose(E, 0.2 * np.cos(0.6 * t), atol=1e-15)
    assert np.allclose(D, dipole_sign * x, atol=1e-7)
    assert np.allclose(A, dipole_sign * (-x - E), atol=1e-7)
    assert np.allclose(tz.load(".").position[:, 0], position_sign * x, atol=1e-7)


@pytest.mark.parametrize(
    ("target", "expected"),
    [(-50, [0.5, 1.5, 2.5]), (1.2, [1.5, 0.5, 2.5]), (4, [3.5, 4.5, 2.5]), (6.4, [6.5, 5.5, 7.5])],
)
def test_states_are_ordered_by_their_distance_from_the_target(run, target, expected):
    lines = f"NBoundStates = 3\nTargetEnergy = {target}\nPolarization = none\nFinalTime = 0.02"
    run(WELL + lines, "--set", "Nelements=120")
    assert np.allclose(energies(), expected, atol=1e-7)
    assert np.allclose(tables()["populations"][-1, 1:], [1, 0, 0])
    assert tables()["energies"][0, 4] == pytest.approx(expected[0])


def test_a_level_is_kept_whole_and_resolved_by_angular_momentum(run):
    lines = (
        "Dimension = 2\nNBoundStates = 2\nLzDiag = 1\nInitialState = state:1\nFinalTime = 0.02\n"
    )
    run(WELL.replace("x^2", "(x^2 + y^2)") + lines + "Polarization = none")
    assert np.allclose(energies(), [1, 2, 2], atol=1e-6)
    assert np.allclose(tables()["currents"][:, 1], -1, atol=1e-6)


def test_the_walls_are_neumann_unless_the_deck_says_otherwise(run):
    box = "Potential = 0\nDomain = 0, pi\nNBoundStates = 2\nEnablePropagation = 0\n"
    for lines, expected in (
        ("", [0, 0.5]),
        ("Boundary = wall", [0.5, 2]),
        ("BoundaryType[x+] = dirichlet", [1 / 8, 9 / 8]),
    ):
        run(box + lines)
        assert np.allclose(energies(), expected, atol=1e-8)


@pytest.mark.parametrize(
    "lines",
    [
        "Domain = -2, 50\nNelements = 100\nMass = 1/(1 + x/2)\nPotential = x^2/(4*(x + 2))\n"
        "InitialState = analytic:quesne01",
        "Domain = -1, 1\nMass = x < 0 ? 1 : 4\nPotential = 0\nKnotSequence = interface\n"
        "Nelements = 20\nBoundary = wall\nInitialState = analytic:massstep01",
    ],
    ids=["quesne", "mass step"],
)
def test_an_analytic_state_is_half_each_of_the_lowest_two(run, lines):
    run(lines + "\nSplineDegree = 7\nNBoundStates = 2\nPolarization = none\nFinalTime = 0.01")
    assert np.allclose(tables()["populations"][0, 1:], 0.5, atol=1e-8)


def test_exported_wavefunctions_have_x_fastest_and_take_no_room(run):
    opened = run(
        "Dimension = 3\nDomain = [-6, 6], [-7, 7], [-5, 5]\nNelements = 14\nSplineDegree = 4\n"
        "NQuadratures = 5\nKnotSequence = uniform, hydrogenic\nInnerElements = 7\n"
        "InnerSpacing = 0.8\nOuterElements = 2\nHydrogenicHMax = -1\n"
        "Potential = (x^2 + 2*y^2 + 3*z^2)/2\nSaveBoundStates = 1\nInitialState = wavepacket\n"
        "WavepacketCenter = 1, -0.5, 0\nWavepacketWidth = 0.9\nPolarization = none\n"
        "FinalTime = 0.21\nOutputStrideWFS = 2"
    )
    ours, point = tz.load("."), [0.9, -0.4, 0.3]
    assert opened.spectrum.values == pytest.approx([(1 + 2**0.5 + 3**0.5) / 2], abs=0.02)
    with h5py.File("td/my_wfs.h5") as file, h5py.File("static/my_eigen.h5") as eigen:
        knots = tuple(np.append(file[f"knots_{a}"], file[f"knots_{a}"][-1]) for a in "zyx")
        assert file["wavefunction"].shape == (11, 18, 22, 18, 2)
        for stored, psi in (
            (file["wavefunction"][10], ours.snapshots[10]),
            (eigen["psi_0"], ours.states[0]),
        ):
            value = NdBSpline(knots, stored[()], 4)(point[::-1])
            assert complex(*value) == pytest.approx(psi(*point), abs=1e-13)
        assert np.array_equal(eigen["coeff_0"], eigen["psi_0"][()].reshape(-1, 2))
    theirs = zkit.reconstruct_wfs("td/my_wfs.h5", 10, axes=[[x] for x in point])["psi"]
    assert theirs.item() == pytest.approx(ours.snapshots[10](*point), abs=1e-13)
    assert Path("td/my_wfs.h5").stat().st_size < 0.1 * Path("td/wfs_my.h5").stat().st_size


def test_a_table_that_is_off_keeps_its_times(run):
    run(WELL + DRIVE + "FinalTime = 0.2\nPhysicsOutput = position, ac\nHDF5Compress = 1")
    found = tables()
    widths = {"dipoles": 4, "energies": 7, "currents": 11, "populations": 2, "autocorrelation": 3}
    assert {name: table.shape for name, table in found.items()} == {
        n: (5, w) for n, w in widths.items()
    }
    assert all(np.allclose(table[:, 0], 0.05 * np.arange(5)) for table in found.values())
    assert found["dipoles"][-1, 2] != 0 == found["dipoles"][-1, 3]
    assert not found["energies"][:, 1:].any()
    with h5py.File("td/my_wfs.h5") as file:
        assert list(file) == ["knots_x"]


def test_the_dressed_levels_of_an_oscillator_rise_by_its_quiver(run):
    opened = run(
        WELL + "Mode = kh\nMass = 4\nPolarization = x\nLaser = 2*sin(0.7*t + 1)",
        "--set",
        "Nelements=120",
    )
    alpha = 2 / (4 * 0.7**2)
    assert energies()[0] == pytest.approx(0.25 + alpha**2 / 4, abs=1e-9)
    assert opened.kh.omega == pytest.approx(0.7)
    assert np.abs(opened.kh.alpha).max() == pytest.approx(alpha, rel=1e-3)


def test_a_dressed_cosine_is_scaled_by_a_bessel_function(run):
    start = "Domain = -pi, pi\nEnablePropagation = 0\nPolarization = x\nLaser = 3*cos(t)\n"
    run(start + f"Potential = {j0(3)}*cos(x)", name="bare.inp")
    run(start + "Potential = cos(x)\nMode = kh\nOmegax = 1")
    assert energies() == pytest.approx(energies("static/bare_eigen.h5"), abs=1e-11)


def test_the_legacy_absorber_spares_all_but_the_last_tenth(run):
    packet = "Potential = 0\nDomain = -50, 50\nNelements = 150\nNBoundStates = 0\nEnableCAP = 1\n"
    packet += "CAPKmin = 0.3\nInitialState = wavepacket\nWavepacketCenter = 36\nFinalTime = 0.1\n"
    with pytest.warns(tz.AccuracyWarning, match="reaches into the absorber"):
        same = tz.propagate(
            tz.System(tz.meshes.box(tz.meshes.uniform(-50, 50, 50))),
            tz.Gaussian(centre=36),
            dt=0.01,
            until=0.1,
            absorber=tz.Absorber(k_min=0.3),
        )
    with warnings.catch_warnings(action="ignore"):
        run(packet + "Polarization = none")
    assert tables()["energies"][-1, 6] == pytest.approx(same.norm[-1], abs=1e-6)
    assert same.norm[-1] < 0.99
    run(packet + "Polarization = none\nDialect = legacy")
    assert tables()["energies"][-1, 6] == pytest.approx(1, abs=1e-10)


def test_a_gmsh_file_takes_values_by_region(run, tmp_path):
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        points = [gmsh.model.geo.addPoint(x, 0, 0, 1.0) for x in (-40, -5, 5, 40)]
        lines = [gmsh.model.geo.addLine(*points[i : i + 2]) for i in range(3)]
        gmsh.model.geo.synchronize()
        gmsh.model.addPhysicalGroup(1, lines[1:2], name="well")
        gmsh.model.addPhysicalGroup(1, lines[::2], name="barrier")
        gmsh.model.mesh.generate(1)
        gmsh.write("well.msh")
    finally:
        gmsh.finalize()
    Path("well.msh.opt").write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
    run(
        "Mesh = well.msh\nMeshUnit = nm\nPotential = 230*meV\nPotential[well] = 0\n"
        "Mass[well] = 0.067\nMass[barrier] = 0.092\nEnablePropagation = 0"
    )
    assert energies()[0] / meV == pytest.approx(29.8605, abs=1e-4)
    assert tz.load(".").system.mesh.bounds[0, 1] == pytest.approx(40 * nm)
    assert not Path("ran").exists()


def test_a_cylinder_takes_an_azimuthal_number(run):
    lines = "Geometry = cylinder\nAzimuthal = 2\nEngine = assembled\nEnablePropagation = 0"
    run(WELL.replace("x^2", "(rho^2 + z^2)").replace("40", "30") + lines)
    assert energies() == pytest.approx([3.5], abs=1e-5)
    assert tz.load(".").engine == "assembled"


def test_the_dipole_files(run, monkeypatch):
    from tdsez_fem.runtime.backend import PETSc

    lines = "Dimension = 2\nLMaxY = 8\nNBoundStates = 3\nSaveBoundStates = 1\nSaveDipoleAxes = y\n"
    run(WELL.replace("x^2", "(9*x^2 + y^2)") + lines + "EnablePropagation = 0")
    exact = np.sqrt([0, 0.5, 0])
    D = PETSc.Mat().load(PETSc.Viewer().createBinary("static/my_Dy.bin", "r"))
    with h5py.File("static/my_eigen.h5") as file:
        first, second = (PETSc.Vec().createWithArray(file[f"coeff_{n}"][:, 0]) for n in (0, 1))
    element = (D @ first).dot(second).real
    assert abs(element) == pytest.approx(exact[1], abs=1e-5)

    monkeypatch.setattr("sys.argv", ["", "my.inp"])
    assert cli.dipoles() == 0
    assert np.load("static/my_tdm_Dy.npy")[0, 1] == pytest.approx(element)
    monkeypatch.setattr("sys.argv", ["", "my.inp", "-i", "0", "-Ethr", "-1e9", "-axis", "y"])
    assert cli.dipole_spectrum() == cli.recombination() == 0
    for path, column in (("static/my_dij_Dy_i0.csv", "Re_d"), ("static/my_drec_Dy.csv", "Re_dj")):
        found = np.genfromtxt(path, delimiter=",", names=True)[column]
        assert np.allclose(np.abs(found), exact, atol=1e-5)


def test_decks_share_a_directory_and_a_new_run_moves_its_own_results_aside(run, capsys):
    run(WELL + DRIVE + "FinalTime = 0.1", name="my_other.inp")
    run(WELL + DRIVE + "FinalTime = 0.2")
    run(WELL + DRIVE + "FinalTime = 0.3")
    assert "earlier results moved to" in capsys.readouterr().err
    assert [tz.load(".", name=name).time[-1] for name in ("my", "my_other")] == [0.3, 0.1]
    assert tz.load("previous-1").time[-1] == 0.2
    with h5py.File("previous-1/td/my_wfs.h5") as file:
        assert np.array_equal(
            file["wavefunction"][0, :, 0], tz.load("previous-1").snapshots[0].block.real
        )
    with pytest.raises(ValueError, match="name one of my, my_other"):
        tz.load(".")


def test_a_deck_resumes_to_a_later_end_but_not_with_other_physics(run, capsys):
    content = WELL + DRIVE + "NBoundStates = 2\nOutputStrideWFS = 4\nFinalTime = 1\n"
    run(content, name="whole.inp")
    run(content, "--set", "FinalTime=0.52")
    for change in ("Mass=2", "NBoundStates=3", "Charge=-2", "InitialState=state:1", "TimeStep=0.1"):
        assert cli.main(["run", "my.inp", "--resume", "--set", change]) == 3
        assert "cannot resume" in capsys.readouterr().err
    run(content, "--resume", "--set", "NBoundStatesSave=1")
    for name, table in tables("whole").items():
        assert np.allclose(tables()[name], table, rtol=0, atol=1e-10)
    with h5py.File("static/my_eigen.h5") as file:
        assert "psi_1" in file


def test_an_extension_that_fails_leaves_no_stale_export(run, monkeypatch):
    run(WELL + DRIVE + "OutputStrideWFS = 4\nFinalTime = 0.5\n")
    assert Path("td/my_wfs.h5").exists()
    monkeypatch.setattr("tdsez_fem.drivers.time_loop.TimeLoop.run", lambda *_: open("td", "w"))  # noqa: SIM115
    assert cli.main(["run", "my.inp", "--resume", "--set", "FinalTime=1"]) == 1
    assert not list(Path("td").glob("my_*"))
    assert tz.load(".").final.time == 0.5


@pytest.mark.parametrize("target", [0.4, 2.4])
def test_a_ground_that_is_not_the_lowest_state_is_told(run, capsys, target):
    run(WELL + DRIVE + f"FinalTime = 0.1\nTargetEigenvalue = {target}")
    assert ("The lowest is at 0.5" in capsys.readouterr().err) == (target > 1)


def test_results_elsewhere_carry_their_deck(run):
    run(WELL + "EnablePropagation = 0")
    assert cli.main(["run", "my.inp", "--out", "heavy", "--set", "Mass=4"]) == 0
    assert zkit.Run("heavy", "my.inp").spectrum.values[0] == pytest.approx(0.25, abs=1e-5)
    assert "Mass = 4" in Path("heavy/my.inp").read_text()


def test_a_gpu_is_asked_for_in_vain_and_says_so(run, capsys, petsc_options):
    petsc_options("-mat_type aijcusparse -vec_type cuda")
    run(WELL + "EnablePropagation = 0\nEnableGPU = 1\nEngine = assembled")
    assert "has no CUDA; using the CPU" in capsys.readouterr().err
    assert energies() == pytest.approx([0.5])


def test_the_eigensolver_takes_matrices_of_another_type(petsc_options):
    from tdsez_fem.engines import gpu
    from tdsez_fem.engines.building import operators

    petsc_options("-eigen_mat_type aijperm")
    well = tz.System(tz.meshes.box(tz.meshes.uniform(-8, 8, 16)), potential="x^2/2")
    assert gpu.for_eigensolver(operators(well).hamiltonian.petsc).getType() == "seqaijperm"
    assert tz.eigenstates(well, 2).energies == pytest.approx([0.5, 1.5])


def test_the_shipped_decks(run, capsys):
    for path in sorted(DECKS.glob("*.inp")):
        assert cli.main(["check", str(path)]) == 0
    assert "unknowns   66\n" in capsys.readouterr().out
    assert not list(Path().iterdir())
    run((DECKS / "double_well.inp").read_text())
    assert np.allclose(energies() / meV, [39.635642, 42.472919, 151.249175, 166.096599], atol=2e-6)
    shutil.rmtree("static")
    run((DECKS / "oscillator.inp").read_text(), "--set", "FinalTime=21")
    assert cli.main(["plot", "--units", "fs"]) == 0
    drawn = {path.stem.removeprefix("my_") for path in Path("figures").iterdir()}
    assert drawn == {"potential", "states", "series", "snapshots", "final", "spectrum"}
