"""Decks with t-SURFF, the velocity gauge and FieldTerm, read back by zkit."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from test_deck_runs import run, tables  # noqa: F401

import tdsez_fem as tz
from tdsez_fem import cli

pytestmark = pytest.mark.usefixtures("run")

PACKET = """Domain = -40, 40
Nelements = 160
SplineDegree = 7
Potential = 0
NBoundStates = 0
InitialState = wavepacket
WavepacketMomentum = 2, 1, 0.5
EnableCAP = 1
CAPKmin = 0.25
Propagator = magnus4
TimeStep = 0.05
FinalTime = 6
Polarization = x
LaserX = t < 5 ? 0.2*sin(pi*t/5)^2 : 0
PhysicsOutput = position
TSurff = 1
SurffRadius = 10
SurffKmin = -1
SurffKmax = 5
SurffNk = 61
"""


def changed(**keys):
    return [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]


def surff():
    with h5py.File("td/my_surff.h5") as file:
        return {key: file[key][()] for key in file}, dict(file.attrs)


def amplitudes(momenta, centre=(2, 1, 0.5)):
    """Those of the packet at t = 0, which Volkov waves keep."""
    squares = np.sum((momenta - centre[: momenta.shape[1]]) ** 2, axis=1)
    return (2 / np.pi) ** (momenta.shape[1] / 4) * np.exp(-squares)


@pytest.mark.parametrize("term", ["SurffInterior", "SurffEndTerm"])
@pytest.mark.parametrize(("charge", "mass", "potential"), [(-1, 1, 0), (1, 0.8, 0.3)])
def test_a_free_packet_keeps_its_canonical_momenta(run, term, charge, mass, potential):  # noqa: F811
    opened = run(PACKET, *changed(Charge=charge, Mass=mass, Potential=potential, **{term: 1}))
    data, attributes = surff()
    exact = amplitudes(data["momenta"])
    assert np.allclose(data["amplitude"].view(complex)[:, 0], exact, atol=1e-4)
    assert np.abs(data["amplitude_flux"].view(complex)[:, 0] - exact).max() > 0.1
    assert np.allclose(opened.surff.pes, exact**2, atol=1e-4)
    assert np.allclose(opened.surff.energy, data["k_x"] ** 2 / (2 * mass))
    assert all(a.shape == (1,) and a.dtype == np.float64 for a in attributes.values())
    expected = {"A_final": 0.5 * charge, "exterior_potential": -charge * potential, "radius": 10}
    expected |= {
        "n_samples": 121,
        "n_surface_points": 2,
        "interior": float(term == "SurffInterior"),
    }
    assert {name: attributes[name][0] for name in expected} == pytest.approx(expected)


def test_a_grid_in_space_and_a_list_agree_and_zkit_draws_them(run):  # noqa: F811
    options = changed(Dimension=3, Domain="-9, 9", Nelements=26, SplineDegree=4, EnableCAP=0)
    options += changed(SurffRadius=5.7, SurffInterior=1, FinalTime=0.5, TimeStep=0.05)
    options += changed(WavepacketMomentum="0.5, 0, 1", Propagator="pade22")
    grid = changed(SurffKmin="0, 0, -1", SurffKmax="2, 0, 2", SurffNk="9, 1, 13")
    run(PACKET, *options, *grid)
    data, attributes = surff()
    assert data["pes_grid"].shape == (9, 1, 13) and attributes["A_final"].shape == (3,)
    assert np.array_equal(data["momenta"][14], [0.25, 0, -0.75])
    exact = amplitudes(data["momenta"], np.array([0.5, 0, 1]))
    assert np.allclose(data["pes"], exact**2, atol=1e-3 * exact.max() ** 2)
    zkit = [Path(sys.executable).with_name("zkit"), "pes", "td/my_surff.h5", "--outdir", "seen"]
    subprocess.run(zkit, check=True, capture_output=True)
    assert list(Path("seen").glob("*.png"))

    rows = ["kx ky kz", "# two of the grid", "0.25 0 -0.75 first", "", "2d0\t0.\t2  # last"]
    Path("k.txt").write_text("\r\n".join(rows), encoding="utf-16")
    run(PACKET, *options, *changed(SurffMomenta="k.txt"))
    listed, _ = surff()
    assert set(listed) == {"momenta", "amplitude", "amplitude_flux", "pes"}
    assert np.allclose(listed["amplitude"], data["amplitude"][[14, -1]], rtol=0, atol=1e-12)


def test_a_restart_restores_the_sums_and_a_stopped_run_writes_none(run):  # noqa: F811
    deck = PACKET + "SurffEndTerm = 1\n"
    run(deck)
    whole = surff()[0]["amplitude"]
    run(deck, *changed(CheckpointWallTime=1e-9))
    assert not Path("td/my_surff.h5").exists()
    with pytest.raises(ValueError, match="unfinished"):
        tz.analysis.photoelectrons(tz.load("."))
    run(deck, *changed(Restart=1, FinalTime=6.5))
    assert np.allclose(surff()[0]["amplitude"], whole, rtol=0, atol=1e-5)
    assert cli.main(["plot"]) == 0 and Path("figures/my_momenta.png").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"EnablePropagation": 0, "NBoundStates": 1}, "TSurff: it needs a propagation"),
        ({"SurffRadius": 40}, "must lie within the box"),
        ({"SurffRadius": 20}, "before the absorber, which begins at 13.7"),
        ({"SurffNk": 0}, "SurffNk of at least 1"),
        ({"SurffKmax": -1}, "SurffKmax must exceed SurffKmin"),
        ({"OutputStrideSurff": 0}, "at least 1"),
        ({"SurffQuadrature": 65}, "from 0 to 64"),
        ({"SurffEndTermDk": -1}, "0 or more"),
        ({"SurffEndTerm": 1, "EnableCAP": 0}, "needs EnableCAP"),
        ({"SurffEndTerm": 1, "SurffInterior": 1}, "keep one"),
        ({"SurffEndTerm": 1, "FinalTime": 4}, "must be over by FinalTime"),
        ({"SurffEndTerm": 1, "FieldTerm": "exp(-x^2) ; sin(t)"}, "FieldTerm of --set must be over"),
        ({"Potential": "-1/sqrt(x^2 + 1)"}, "exceeds SurffPotentialTolerance"),
        ({"Mass": "x > 0 ? 1 : 2"}, "exceeds SurffMassTolerance"),
        ({"FieldTerm": "x ; sin(t)"}, "flat beyond SurffRadius"),
        ({"SurffMomenta": "absent.txt"}, "cannot read 'absent.txt'"),
        ({"SurffMomenta": "my.inp"}, "lists no momentum"),
        ({"Gauge": "velocity"}, "does not go with TSurff"),
        ({"TSurff": 0, "Gauge": "velocity", "Mass": "2 + cos(x)"}, "needs a constant Mass"),
        ({"TSurff": 0, "Gauge": "velocity", "Polarization": "none"}, "needs a field"),
        ({"TSurff": 0, "Gauge": "velocity", "AccelerationMethod": "operator"}, "= discrete"),
        ({"TSurff": 0, "FieldTerm": "x ; t ; 1"}, "one semicolon"),
        ({"TSurff": 0, "FieldTerm": "y ; t"}, "unknown name 'y'"),
        ({"TSurff": 0, "FieldTerm": "x ; 1/t"}, "is inf at t = 0"),
    ],
)
def test_what_tdsez_refuses_is_refused(keys, words, capsys):
    Path("my.inp").write_text(PACKET)
    assert cli.main(["check", "my.inp", *changed(**keys)]) == 3
    assert words in capsys.readouterr().err


OSCILLATOR = """Domain = -14, 14
Nelements = 70
SplineDegree = 7
Potential = x^2/8
NBoundStates = 3
Propagator = magnus4
TimeStep = 0.05
FinalTime = 5
"""


@pytest.mark.parametrize("charge", [-1, 1])
def test_the_velocity_gauge_has_the_tables_of_its_own_wavefunction(run, charge):  # noqa: F811
    """H = p²/2m + k x²/2 + s A p/m moves the ground state along a classical orbit."""
    s, mass, k = -charge, 2.0, 0.25
    omega = np.sqrt(k / mass)
    lines = f"Gauge = velocity\nPolarization = x\nLaserX = 0.2*cos(t)\nMass = {mass}\n"
    lines += "OutputStrideObs = 4\nOutputStrideWFS = 50\nNBoundStatesSave = 1"
    run(OSCILLATOR + lines, *changed(Charge=charge, Potential=f"{s}*x^2/8"))
    found = tables()
    t = found["dipoles"][:, 0]

    def motion(t, y):
        (x, p, _), A = y, -0.2 * s * np.sin(t)
        return (p + A) / mass, -k * x, p**2 / (2 * mass) - k * x**2 / 2

    x, p, action = solve_ivp(motion, (0, 5), [0, 0, 0], t_eval=t, rtol=1e-11, atol=1e-13).y
    A, E = -0.2 * s * np.sin(t), 0.2 * np.cos(t)
    quanta = (p**2 / mass + k * x**2) / (2 * omega)
    overlap = np.exp(-quanta / 2 + 1j * (action - x * p / 2 - omega * t / 2))
    expected = {
        "dipoles": [E, charge * x, charge * (-k * x - s * E) / mass],
        "energies": [
            omega / 4 + p**2 / (2 * mass),
            omega / 4 + k * x**2 / 2,
            A * p / mass + s * E * x,
        ],
        "populations": [np.exp(-quanta), quanta * np.exp(-quanta)],
        "autocorrelation": [overlap.real, overlap.imag],
    }
    for name, columns in expected.items():
        assert np.allclose(found[name][:, 1 : len(columns) + 1].T, columns, atol=1e-6), name
    assert np.allclose(found["energies"][:, 4], found["energies"][:, 1:4].sum(axis=1))
    J, _, intra, _, inter, _, rest, _ = found["currents"][:, 3:].T
    assert np.allclose(J, charge * p / mass, atol=1e-6) and np.allclose(intra + inter + rest, J)
    assert np.allclose(inter, J * np.exp(-quanta) * (1 + quanta), atol=1e-6)
    assert np.allclose(tz.load(".").velocity[:, 0], (p + A) / mass, atol=1e-6)

    with h5py.File("td/my_wfs.h5") as file:
        last = file["wavefunction"][2].view(complex)[:, 0]
    space = tz.load(".").final.space
    at_centre = space.evaluate(last, 0, [x[-1:]])[0]
    exact = (mass * omega / np.pi) ** 0.25 * np.exp(1j * (action[-1] - omega * 5 / 2))
    assert at_centre == pytest.approx(exact, abs=1e-5)


def test_a_field_term_modulates_an_oscillator(run):  # noqa: F811
    lines = (
        "Variables = a = 0.02\nFieldTerm = x^2 ; a*sin(1.3*t)\nStructuredField = a*x^2;sin(1.3*t)"
    )
    run(OSCILLATOR + lines, "--out", "copy")
    run(Path("copy/my.inp").read_text())  # as it was understood
    t, kinetic, potential, interaction = tables()["energies"].T[:4]

    def moments(t, y):
        (X, C, P), stiffness = y, 0.25 + 0.08 * np.sin(1.3 * t)
        return C, 2 * P - 2 * stiffness * X, -stiffness * C

    X, _, P = solve_ivp(moments, (0, 5), [1, 0, 0.25], t_eval=t, rtol=1e-11, atol=1e-13).y
    assert np.allclose([kinetic, potential], [P / 2, X / 8], atol=1e-6)
    assert np.allclose(interaction, 0.04 * np.sin(1.3 * t) * X, atol=1e-6)
    assert not tables()["dipoles"][:, 1].any()


def test_a_field_term_along_x_is_a_laser(run):  # noqa: F811
    positive = changed(Charge=1, Potential="-x^2/8")
    run(
        OSCILLATOR + "Polarization = x\nLaserX = 0.1*sin(t)\nAccelerationMethod = discrete",
        *positive,
    )
    as_laser = tables()
    run(OSCILLATOR + "Polarization = x\nFieldTerm = x ; 0.1*sin(t)", *positive)
    as_laser["dipoles"][:, 1] = 0
    for name, table in tables().items():
        assert np.allclose(table, as_laser[name], rtol=0, atol=1e-9), name
