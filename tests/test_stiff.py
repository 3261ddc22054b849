"""A faint tail in a tall wall or on a singularity does not disturb the rest of a state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, uniform
from tdsez_fem.solvers import dense

PACKET = tz.Gaussian(centre=0, momentum=3, width=2)


def walled(height, plus=0, *across, **options):
    mesh = box(uniform(-12, 14, 26), *across)
    return tz.System(mesh, potential=f"{plus} + (x > -10 && x < 12 ? 0 : {height})", **options)


@pytest.mark.parametrize("height", [1e6, 1e12, 1e30])
@pytest.mark.parametrize("method", ["cn", "magnus4"])
def test_a_packet_moves_between_tall_walls(height, method, engine):
    run = tz.propagate(walled(height, engine=engine), PACKET, dt=0.01, until=0.5, method=method)
    assert run.position[-1, 0] == pytest.approx(1.5, abs=1e-3)
    assert_allclose(run.norm, 1, atol=1e-9)


def test_in_two_dimensions(engine):
    system = walled(1e11, 0, uniform(-1, 1, 1), degree=8, walls={"y": "neumann"}, engine=engine)
    run = tz.propagate(system, lambda x, y: np.exp(-(x**2) / 16 + 3j * x), dt=0.02, until=0.3)
    assert run.position[-1, 0] == pytest.approx(0.9, abs=1e-3)


def test_the_zero_of_energy_does_not_matter():
    low, high = (tz.propagate(walled(1e10, V), PACKET, dt=0.01, until=0.3) for V in (0, 500))
    assert_allclose(high.position, low.position, atol=1e-7)


def test_a_lennard_jones_axis_may_start_at_zero(engine):
    def run(start):
        mesh = box(uniform(start, 4, round(10 * (4 - start))))
        system = tz.System(mesh, potential="4*(x^-12 - x^-6)", mass=300, engine=engine)
        return tz.propagate(system, tz.Gaussian(centre=1.3, width=0.07), dt=0.02, until=3)

    whole = run(0)
    assert_allclose(whole.position, run(0.5).position, atol=1e-5)
    assert_allclose(whole.norm, 1, atol=1e-9)


@pytest.mark.filterwarnings("ignore::tdsez_fem.AccuracyWarning")
def test_a_run_that_breaks_down_is_never_complete(petsc_options, tmp_path):
    petsc_options("-ksp_type richardson -pc_type jacobi -ksp_norm_type none -ksp_max_it 3")
    with pytest.raises(tz.ConvergenceError, match="broken down"):
        tz.propagate(walled(1), PACKET, dt=0.01, until=1, out=tmp_path)
    assert not tz.load(tmp_path).complete


def test_currents_are_between_whole_states():
    """The initial state is even in y, but the states that it is projected on have no parity."""
    axis, results = uniform(-6, 6, 8), []
    for engine in "assembled", "tensor":
        system = tz.System(box(axis, axis), potential="(x^2 + y^2)/2", engine=engine)
        states = tz.eigenstates(system, 3).by_angular_momentum()
        states = states[[0, 1]]
        run = tz.propagate(system, states[0], laser={"x": 0.1}, dt=0.05, until=1, project=states)
        c = run.amplitudes[-1]
        direct = np.einsum("m,amn,n->a", c.conj(), states.velocities, c).real
        assert_allclose(run.intraband_current[-1] + run.interband_current[-1], direct, atol=1e-10)
        results.append(run.interband_current)
    assert_allclose(*results, atol=1e-9)


@pytest.mark.parametrize(("cells", "options"), [(7, {}), (40, {"basis": "bspline", "degree": 4})])
def test_a_core_does_not_round_the_levels_away(cells, options, engine):
    """V spans thirty decades. The second mesh is small enough for a dense solve."""

    def levels(start, cells, **options):
        mesh = box(uniform(start, 7, cells))
        return tz.eigenstates(tz.System(mesh, potential="x^2/2 + x^-12", **options), 2).energies

    assert_allclose(levels(0, cells, engine=engine, **options), levels(0.4, 40), rtol=5e-3)


def test_a_dense_solve_keeps_every_level_of_a_graded_problem():
    """With M = L Lᵀ and H = L diag(ε) Lᵀ, the levels are ε."""
    levels = np.geomspace(1, 1e28, 15)
    L = np.eye(15) + np.diag(np.full(14, 0.4), -1)
    H, M = L * levels @ L.T, L @ L.T
    energies, vectors = dense.eigenpairs(H[::-1, ::-1], M[::-1, ::-1], 0.0, 1.0)
    assert_allclose(energies, levels, rtol=1e-9)
    assert_allclose(vectors.T @ M[::-1, ::-1] @ vectors, np.eye(15), atol=1e-9)
