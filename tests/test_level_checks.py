"""`eigenstates` says when the cells, the walls or a spike spoil a level, and only then."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh_tridiagonal

import tdsez_fem as tz
from tdsez_fem.checks.product_samples import ProductSamples
from tdsez_fem.checks.unstructured_samples import UnstructuredSamples
from tdsez_fem.meshes import box, cylinder, disc, strong_field, uniform
from tdsez_fem.units import kV_per_cm, meV, nm

BARRIER = "Al0.3Ga0.7As"
DOT = {"dot": "GaAs", "barrier": BARRIER}


def system(potential, *axes, **options):
    return tz.System(box(*(uniform(*axis) for axis in axes)), potential=potential, **options)


def well(barriers, **options):
    return tz.layers(
        [(BARRIER, barriers * nm), ("GaAs", 7 * nm), (BARRIER, barriers * nm)], **options
    )


def complaint(problem, words, count=1):
    with pytest.warns(tz.AccuracyWarning, match=words) as caught:
        tz.eigenstates(problem, count)
    return str(caught[0].message)


def figure(message, before):
    return float(re.search(before + r" ([-+.\de]+)", message)[1])


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (system("x^2/2", (-9, 9, 60), degree=1), 0.5),
        (system("x^2/2", (-9, 9, 8), degree=4), 0.5),
        (system("x^2/2", (-9, 9, 24), degree=3, basis="bspline"), 0.5),
        (system("-1/x", (0, 30, 4), degree=5), -0.5),
        (system("x^2/2 + 2*y^2", (-7, 7, 8), (-4, 4, 10), degree=3), 1.5),
        (system("(x^2 + y^2 + z^2)/2", *[(-5, 5, 6)] * 3, degree=3), 1.5),
        (
            tz.System(
                cylinder(uniform(0, 6, 5), uniform(-6, 6, 8)),
                potential="(rho^2 + z^2)/2",
                degree=3,
                azimuthal=1,
            ),
            2.5,
        ),
    ],
)
def test_the_residual_gives_the_error(problem, exact):
    states = tz.eigenstates(problem, 1)
    samples = ProductSamples(problem, states[0].space, [states[0].block])
    estimate = sum(part.errors.sum() for part in samples.cell_errors(states.energies))
    assert 0.5 < estimate / (states.energies[0] - exact) < 2


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
@pytest.mark.parametrize("degree", [1, 2])
def test_the_jumps_of_the_flux_give_the_error(degree):
    problem = tz.System(disc(2, margin=4, cell=0.7), potential="(x^2 + y^2)/2", degree=degree)
    states = tz.eigenstates(problem, 1)
    samples = UnstructuredSamples(problem, states[0].space, [states[0].block])
    estimate = samples.cell_errors(states.energies)[0].errors.sum()
    assert 1 / 3 < estimate / (states.energies[0] - 1) < 3


@pytest.mark.parametrize("cells", [1, 2, 3])
def test_the_width_that_is_advised_will_do(cells, basis):
    message = complaint(system("x^2", (-12, 12, cells), basis=basis), "mesh is too coarse")
    cells = int(np.ceil(24 / figure(message, "at most")))
    states = tz.eigenstates(system("x^2", (-12, 12, cells), basis=basis), 1)
    assert states.energies[0] == pytest.approx(0.5**0.5, rel=0.01)


def test_only_the_unresolved_states_are_named():
    # At degree 2 a wave's energy is too high by (kh)⁴/720, which is 1.5% at the twelfth state.
    complaint(system(0, (0, 1, 20), degree=2), "too coarse for states 1[12] to 14:", 15)


def test_a_coulomb_cusp_in_2d(engine):
    V = "-1/sqrt(x^2 + y^2)"
    message = complaint(system(V, (-8, 8, 8), (-8, 8, 8), engine=engine), "too coarse.*grading")
    axis = strong_field(-8, 8, energy=2, degree=6, finest=figure(message, "at most"))
    ground = tz.eigenstates(tz.System(box(axis, axis), potential=V, engine=engine), 1)
    assert ground.energies[0] == pytest.approx(-2, rel=2e-3)


@pytest.mark.parametrize("walls", ["dirichlet", "neumann"])
def test_the_room_that_is_advised_will_do(walls):
    message = complaint(system("x^2/2", (-1.9, 1.9, 6), walls=walls), "wall x. is in the way")
    L = 1.9 + figure(message, "out by")
    states = tz.eigenstates(system("x^2/2", (-L, L, 8), walls=walls), 1)
    assert states.energies[0] == pytest.approx(0.5, abs=2e-4)


@pytest.mark.parametrize(
    ("problem", "count", "words"),
    [
        (system(lambda x: x**2 / 2, (-1, 1, 4)), 1, "in the way of state 0"),
        (system("x^2/2", (-5, 5, 18)), 20, "in the way of states 10 to 19"),
        (system("-1/x", (0, 20, 10)), 4, r"x\+ is in the way of state 2"),
        (system("(x^2 + y^2)/2", (-6, 6, 6), (-1.8, 1.8, 3)), 1, "wall y. is in the way"),
        (well(2), 1, "in the way"),
        (well(45, bias=90 * kV_per_cm), 1, "bias holds state 0 against the wall x-"),
        (well(45, bias=-40 * kV_per_cm), 2, r"bias holds state 1 against the wall x\+"),
        (system("-1/sqrt(x^2 + 2) + 0.03*x", (-60, 60, 60)), 1, "bias holds state 0"),
    ],
)
def test_a_wall_that_matters(problem, count, words):
    complaint(problem, words, count)


def test_the_wall_of_a_curved_mesh():
    complaint(tz.heterostructure(disc(5 * nm, margin=2 * nm), DOT), "outer wall is in the way")
    tilted = tz.heterostructure(disc(10 * nm, margin=40 * nm), DOT, potential="90*kV_per_cm*y")
    complaint(tilted, "bias holds state 0 against the outer wall")


@pytest.mark.parametrize(
    ("problem", "count"),
    [
        (system(0, (-1, 1, 4)), 3),
        (system("50*x", (-1, 1, 8)), 3),
        (system("x", (0, 12, 12)), 3),
        (system("3*exp(-9*x^2)", (-2, 2, 16)), 4),
        (system("10*cos(2*x)", (0, np.pi, 8)), 4),
        (system("x^2/2", (-6, 6, 6), (-2, 2, 3)), 4),
        (system("x^2/2", (0, 6, 8), walls={"x": ("neumann", "dirichlet")}), 3),
        (system("-10/cosh(x)^2", (-20, 20, 40)), 6),
        (system("-1/sqrt(x^2 + 2)", (-60, 60, 60)), 40),
        (system("1/x^2 - 1/x", (0, 60, 15)), 1),
        (system("abs(x)", (-10, 10, 21)), 2),
        (system("abs(x) < 3 ? 0 : 1e30", (-5, 5, 10)), 3),
        (
            tz.layers([("GaAs", 8 * nm), (BARRIER, 2 * nm), ("GaAs", 8 * nm)], bias=50 * kV_per_cm),
            2,
        ),
        (well(45, bias=10 * kV_per_cm), 1),
    ],
)
def test_real_walls_and_bases_of_states_are_no_fault(problem, count):
    assert len(tz.eigenstates(problem, count)) == count


def test_near_finds_the_level_under_a_bias():
    (flat,), biased = tz.eigenstates(well(45), 1).energies, well(45, bias=90 * kV_per_cm)
    assert 0 < flat - tz.eigenstates(biased, 1, near=flat).energies[0] < 5 * meV


def spike(x):
    return -30 * np.exp(-(((x - 0.3) / 0.02) ** 2))


def test_a_narrow_well_is_found_and_its_error_estimated():
    x, h = np.linspace(-12, 12, 24_001, retstep=True)
    diagonals = 1 / h**2 + spike(x), np.full(len(x) - 1, -0.5 / h**2)
    (exact,) = eigh_tridiagonal(*diagonals, eigvals_only=True, select="i", select_range=(0, 0))
    with pytest.warns(tz.AccuracyWarning) as caught:
        states = tz.eigenstates(system(spike, (-12, 12, 24)), 1)
        estimate = tz.estimate_errors(states).errors[0]
    assert figure(str(caught[0].message), "step at x =") == pytest.approx(0.3, abs=0.003)
    assert estimate == pytest.approx(abs(states.energies[0] - exact), rel=0.01)

    axis = strong_field(-12, 12, energy=1, degree=8, nuclei=[0.3], finest=0.02)
    graded = tz.eigenstates(tz.System(box(axis), potential=spike), 1)
    assert graded.energies[0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.filterwarnings("ignore::tdsez_fem.AccuracyWarning")
@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (system("x^2/2 + 9*exp(-(x - 0.3)^2/0.02^2)", (-8, 8, 16)), "too narrow"),
        (system("tanh((x - 2.3)/0.005) - tanh((x + 2.3)/0.005)", (-9, 9, 18)), "too narrow"),
        (system("-200*exp(-((x - 0.3)^2 + y^2)/0.08^2)", *[(-4, 4, 4)] * 2), "x = 0.3, y = 0 "),
        (system("-1/abs(x - 3.3)", (-25, 25, 50)), "x = 3.3 .*no lowest state"),
        (system("-1/abs(x)", (-25, 25, 50)), "no lowest state"),
        (system("-1/x", (0, 20, 20), walls={"x": ("neumann", "dirichlet")}), "no lowest state"),
        (system("-1/x^2", (0, 20, 20)), "no lowest state"),
    ],
)
def test_spikes_and_singularities(problem, words):
    complaint(problem, words)


@pytest.mark.filterwarnings("ignore:the potential is singular")
@pytest.mark.parametrize("finest", [0.2, 1e-4, 1e-8])
def test_radial_2d_hydrogen_converges_slowly_and_its_estimate_says_so(finest):
    axis = strong_field(0, 30, energy=1, degree=8, finest=finest)
    problem = tz.System(box(axis), potential="-1/x - 1/(8*x^2)")
    with pytest.warns(tz.AccuracyWarning, match=r"starts as \|x\|\^0.5"):
        states = tz.eigenstates(problem, 1)
    error = states.energies[0] + 2
    assert 0 < error < 0.8
    if finest > 1e-6:  # beyond that, no finer mesh fits into the floating-point numbers
        assert error / 3 < tz.estimate_errors(states).errors[0] < error


def test_the_ground_state_of_many_equal_wells():
    period = [(BARRIER, 25 * nm), ("GaAs", 7 * nm)]
    many = tz.eigenstates(tz.layers([(period, 40), period[0]]), 1)
    assert_allclose(many.energies / meV, tz.eigenstates(well(25), 1).energies / meV, atol=1e-5)


def test_levels_within_the_meshs_error_are_one():
    dot = tz.heterostructure(disc(9 * nm, margin=22 * nm), DOT)
    assert [len(tz.eigenstates(dot, n, whole_levels=True)) for n in (1, 2, 4)] == [1, 3, 5]
    uneven = system("(x^2 + y^2)/2", (-6, 6, 6), (-6, 6, 7))
    assert len(tz.eigenstates(uneven, 4, whole_levels=True)) == 6
    split = system("(x^2 + 1.0002*y^2)/2", (-6, 6, 12), (-6, 6, 12))
    assert len(tz.eigenstates(split, 2, whole_levels=True)) == 2


@pytest.mark.ranks
def test_every_rank_finds_what_one_does(python):
    script = """
        import warnings
        wide, short = uniform(-7, 7, 3), uniform(-1.7, 1.7, 3)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for mesh in box(wide), box(wide, short), box(short, wide, wide), disc(1, margin=0.7):
                V = " + ".join(f"{x}^2/2" for x in mesh.coordinates)
                tz.eigenstates(tz.System(mesh, potential=V, degree=5), 1)
        tz.echo(*(str(warning.message).split(" (bohr)")[0][:75] for warning in caught), sep="\\n")
    """
    alone, shared = (re.sub(r"([xyz])[-+]", r"\1", python(script, ranks=n).stdout) for n in (1, 2))
    assert alone == shared
    assert "too coarse" in alone and "outer wall is in the way" in alone


def test_a_bias_draws_the_state_out_of_a_wide_well():
    def stack(barriers):
        layers = [(BARRIER, barriers * nm), ("GaAs", 60 * nm), (BARRIER, barriers * nm)]
        return tz.layers(layers, bias=110 * kV_per_cm)

    bottom = figure(complaint(stack(30), "the bias holds state 0"), "lies above")
    assert 0 < tz.eigenstates(stack(8), 1).energies[0] - bottom < 100 * meV


def test_many_vibrational_levels_are_no_rydberg_basis():
    def molecule(end):
        return system("0.17*(1 - exp(1.4 - x))^2", (0.3, end, 40), mass=900)

    complaint(molecule(3), "the wall x\\+ is in the way", 11)
    quanta = np.sqrt(2 * 0.17 / 900) * (np.arange(11) + 0.5)
    assert_allclose(tz.eigenstates(molecule(8), 11).energies, quanta - quanta**2 / 0.68, atol=1e-6)


def test_a_coulomb_centre_on_triangles(tmp_path):
    coarse = tz.System(disc(3, margin=9), potential="-1/r")
    size = figure(complaint(coarse, "with a point there"), "at most")
    (tmp_path / "graded.geo").write_text(f"""
        SetFactory("OpenCASCADE");
        Disk(1) = {{0, 0, 0, 9}};
        MeshSize{{1}} = 1;
        Point(2) = {{0, 0, 0, {size}}};
        Point{{2}} In Surface{{1}};
    """)
    graded = tz.System(tz.meshes.read(tmp_path / "graded.geo"), potential="-1/r")
    assert tz.eigenstates(graded, 1).energies[0] == pytest.approx(-2, abs=5e-3)


def test_a_repulsive_core_is_no_error():
    """In two dimensions, the radial equation gains −1/8r²."""
    radial = system("x^2/2 + x^-6 - 1/(8*x^2)", (0, 6, 60))
    plane = system("r^2/2 + r^-6", (-6, 6, 12), (-6, 6, 12))
    assert_allclose(*(tz.eigenstates(s, 1).energies for s in (plane, radial)), atol=2e-4)
