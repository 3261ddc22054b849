"""Python functions as potentials: each is called in the way that it was written for."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate
from scipy.spatial import KDTree

import tdsez_fem as tz
from tdsez_fem.engines.assembly.assembler import Assembler
from tdsez_fem.meshes import box, cylinder, disc, uniform
from tdsez_fem.model.coefficient import Points
from tdsez_fem.runtime.backend import MPI
from tdsez_fem.spaces.integrals import gauss_points

AXIS = uniform(-6, 6, 8)
LINE, PLANE = box(AXIS), box(AXIS, AXIS)
X, Y = np.array([0.3, -2.0, 4.1, 0.1]), np.array([1.0, 0.5, -3.0, 0.2])
BOWL = np.add.outer(AXIS**2, AXIS**2) / 2


def sampled(f):
    return tz.System(PLANE, potential=f).V(Points([X, Y]))


@pytest.mark.parametrize(
    "f",
    [
        lambda x, y: np.linalg.norm([x, y]) ** 2 / 2,
        lambda *r: np.sum(np.square(r)) / 2,
        lambda x, y: (np.dot(x, x) + np.dot(y, y)) / 2,
        lambda x, y: math.hypot(x, y) ** 2 / 2,
        lambda x, y, k=1: k * (x**2 + y**2) / 2,
        lambda x, y=0: (x**2 + y**2) / 2,
        lambda x1, x2=0: (x1**2 + x2**2) / 2,
        interpolate.RegularGridInterpolator((AXIS, AXIS), BOWL, method="cubic_legacy"),
        interpolate.RectBivariateSpline(AXIS, AXIS, BOWL),
    ],
)
def test_ways_to_write_a_bowl(f):
    assert_allclose(sampled(f), (X**2 + Y**2) / 2, atol=1e-12)


def test_a_function_of_one_point_gives_the_oscillators_level():
    system = tz.System(PLANE, potential=lambda x, y: np.linalg.norm([x, y]) ** 2 / 2)
    assert tz.eigenstates(system, 1).energies[0] == pytest.approx(1, abs=1e-6)


def test_only_a_true_constant_is_spread_over_the_points():
    assert_allclose(sampled(lambda x, y: 3), 3)
    assert_allclose(sampled(lambda x, y: 0 if np.linalg.norm([x, y]) < 1 else 9), [9, 9, 9, 0])


def test_a_field_and_an_initial_state_written_for_one_point():
    system = tz.System(box(uniform(-8, 8, 12)), potential="x^2/2")
    run = tz.propagate(
        system,
        lambda x: np.exp(-np.sum((x - 1) ** 2) / 2),
        laser={"x": lambda t: np.sum([0.1 * t, 0.2 * t])},
        dt=0.1,
        until=0.3,
    )
    assert_allclose(run.field[:, 0], 0.3 * run.time)
    assert run.position[0, 0] == pytest.approx(1)


def test_a_norm_within_a_formula_for_arrays():
    with pytest.warns(tz.AccuracyWarning, match="depends on the other points"):
        tz.System(PLANE, potential=lambda x, y: 0.1 * x - 1 / np.linalg.norm([x, y]))


@pytest.mark.parametrize(
    ("mesh", "f", "words"),
    [
        (PLANE, lambda r, k=1: k * r**2, "y is passed as its parameter 'k'"),
        (PLANE, lambda x, x0=0: (x - x0) ** 2, "y is passed as its parameter 'x0'"),
        (PLANE, lambda r, theta: r**2, "y is passed as its parameter 'theta'"),
        (PLANE, lambda y, x: y**2, "x is passed as its parameter 'y'"),
        (PLANE, np.cos, "y is passed as its parameter 'out'"),
        (box(AXIS, AXIS, AXIS), lambda x, y, Z=1: Z * x * y, "z is passed as its parameter 'Z'"),
        (cylinder(AXIS[4:], AXIS), lambda z, rho: z**2, "rho is passed as its parameter 'z'"),
    ],
)
def test_a_coordinate_in_the_wrong_parameter(mesh, f, words):
    with pytest.warns(tz.AccuracyWarning, match=words):
        tz.System(mesh, potential=f)


def test_an_interpolator_of_one_variable():
    table = interpolate.CubicSpline(AXIS, AXIS**2 / 2)
    assert tz.eigenstates(tz.System(LINE, potential=table), 1).energies == pytest.approx(0.5)
    with pytest.raises(ValueError, match=r"CubicSpline of 1 variable.*\(x, y\)"):
        tz.System(PLANE, potential=table)


@pytest.mark.parametrize("make", [lambda: PLANE, lambda: disc(1, margin=1)], ids=["box", "disc"])
def test_ranks_compare_a_function_at_the_points_of_the_solve(make):
    def compared(most):
        batches = (np.broadcast_arrays(*p.coordinates) for p in gauss_points(mesh, 4, most))
        return np.hstack([np.reshape(batch, (2, -1)) for batch in batches]).T

    mesh = make()
    used = np.transpose(Assembler(mesh, 2, 4, MPI.COMM_SELF).points.coordinates)
    whole, part = compared(len(used)), compared(500)
    assert len(whole) == len(used)
    assert KDTree(whole).query(used)[0].max() < 1e-12
    assert 400 < len(part) < 600
    assert KDTree(used).query(part)[0].max() < 1e-12
