"""B-spline matrices by extraction from DOLFINx, against those integrated directly with SciPy."""

import numpy as np
import pytest
from known import gauss_grid
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

import tdsez_fem as tz
from tdsez_fem import meshes, splines
from tdsez_fem.engines.building import operators

GRADINGS = {
    "uniform": meshes.uniform(-4, 4, 10),
    "symexp": meshes.symexp(-4, 4, 10, 3),
    "symtan": meshes.symtan(-4, 4, 10, 3),
    "symtann": meshes.symtann(-4, 4, 10, 2),
    "symtanu": meshes.symtanu(-4, 4, 10, 2),
    "hydrogenic": meshes.hydrogenic(4, 0.1, 2, 3),
}


@pytest.mark.parametrize("grading", GRADINGS)
@pytest.mark.parametrize("degree", range(2, 8))
def test_extracted_matrices_equal_scipys(degree, grading):
    mesh = meshes.box(GRADINGS[grading], interfaces={"x": [1.3]})
    system = tz.System(
        mesh,
        potential="x^2 - x",
        mass="x < 1.3 ? 1/(5 + x) : 2",
        degree=degree,
        basis="bspline",
        walls="neumann",
        engine="assembled",
    )
    ops = operators(system)

    knots = np.sort([*mesh.axes[0], *[-4, 4] * degree, *[1.3] * (degree - 1)])
    assert_array_equal(splines.knots(mesh.axes[0], degree, multiplicity={1.3: degree}), knots)
    (x,), w = gauss_grid(mesh)
    functions = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    N, dN, mu = functions(x), functions(x, 1), np.where(x < 1.3, 5 + x, 0.5)
    for ours, direct in [
        (ops.overlap, N.T * w @ N),
        (ops.kinetic, dN.T * (w * mu / 2) @ dN),
        (ops.potential, N.T * (w * (x**2 - x)) @ N),
        (ops.dipoles[0], N.T * (w * x) @ N),
        (ops.velocities[0], -0.5j * (N.T * (w * mu) @ dN - dN.T * (w * mu) @ N)),
    ]:
        assert_allclose(ours.petsc[:, :], direct, rtol=0, atol=1e-12 * abs(direct).max())


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_any_multiplicity(count):
    axis = GRADINGS["symexp"]
    knots = splines.knots(axis, 4, multiplicity={axis[3]: count})
    P = splines.extraction(knots, 4)
    assert P.shape == (41, 13 + count)
    assert_allclose(P.sum(axis=1), 1, atol=1e-14)
    # The splines' Greville points are the coefficients of the function x.
    greville = np.convolve(knots[1:-1], np.full(4, 0.25), "valid")
    assert_allclose(P @ greville, splines.nodes(axis, 4), atol=1e-13)


@pytest.mark.parametrize(
    ("multiplicity", "words"), [({0.1: 2}, "no interior breakpoint"), ({0: 4}, "tear")]
)
def test_bad_multiplicity(multiplicity, words):
    with pytest.raises(ValueError, match=words):
        splines.knots(GRADINGS["uniform"], 3, multiplicity=multiplicity)
