"""Coordinate systems, faces, walls and prolongations, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem import splines
from tdsez_fem.meshes import box, cylinder, uniform
from tdsez_fem.model.coefficient import Points
from tdsez_fem.spaces.product import ProductSpace

AXIS = uniform(-2, 2, 4)
RHO = uniform(0, 3, 3)


def axis_of(mesh, **options):
    return ProductSpace.of(tz.System(mesh, degree=3, **options)).axes[0]


@pytest.mark.parametrize(
    ("mesh", "walls", "outer"),
    [
        (box(AXIS), "neumann", ["x-", "x+"]),
        (box(AXIS, AXIS), {"x-": "neumann"}, ["x+", "y-", "y+"]),
        (cylinder(RHO, AXIS), {"z+": "neumann"}, ["rho+", "z-"]),
        (cylinder(RHO + 1, AXIS), {"rho+": "neumann"}, ["rho+", "z-", "z+"]),
    ],
)
def test_symmetry_planes_and_inner_walls_do_not_stand_for_infinity(mesh, walls, outer):
    assert [face.name for face in tz.System(mesh, walls=walls).boundary.outer_faces] == outer


def test_a_face_knows_its_place():
    axis, mantle = cylinder(RHO, AXIS).ends(0)
    assert (axis.opposite, axis.has_area, mantle.has_area) == (mantle, False, True)
    assert_allclose(mantle.outward, [1, 0])
    assert_allclose(mantle.distance([np.array([1.0]), np.array([0.0])]), 2)


def test_a_radial_rule_integrates_over_the_disc():
    x, weights = axis_of(cylinder(RHO, AXIS)).gauss_rule(2)
    assert weights @ x**2 == pytest.approx(np.pi * 3**4 / 2)


@pytest.mark.parametrize("walls", ["dirichlet", "neumann"])
def test_the_prolongations_of_the_two_parities_split_the_basis(basis, walls):
    axis = axis_of(box(AXIS), basis=basis, walls=walls)
    whole, even, odd = (axis.prolongation(parity).toarray() for parity in (0, 1, -1))
    assert whole.shape == (len(splines.nodes(AXIS, 3)), axis.unknown_count)
    assert whole[[0, -1]].any() == (walls == "neumann")
    assert_allclose(even[::-1], even, atol=1e-14)
    assert_allclose(odd[::-1], -odd, atol=1e-14)
    assert np.linalg.matrix_rank(np.hstack([even, odd])) == axis.unknown_count


def test_an_axis_is_mirrored_if_its_cells_kinks_and_walls_are():
    kinked = box(AXIS, interfaces={"x": [1]})
    assert axis_of(kinked).mirrored
    assert not axis_of(kinked, basis="bspline").mirrored
    assert not axis_of(box(AXIS), walls={"x-": "neumann"}).mirrored
    assert not axis_of(box([0, 1, 3])).mirrored
    assert not axis_of(cylinder(RHO + 1, AXIS)).mirrored


@pytest.mark.parametrize("listed", [False, True], ids=["product", "unstructured"])
def test_both_kinds_of_mesh_answer_alike(listed):
    mesh = box([0, 1, 4], [0, 2])
    mesh = mesh.as_unstructured() if listed else mesh
    assert (mesh.cell_count, mesh.widest_cell(0), mesh.widest_cell(0, 0.2, 0.5)) == (2, 3, 1)
    assert_allclose(mesh.nearest_vertices(np.array([[1.2, 1.7]])), [[1, 2]])
    points = Points(*mesh.scattered(20))
    assert_allclose(mesh.widths_at(0, points[0], points.cells), np.where(points[0] < 1, 1, 3))
    faces = tz.System(mesh).boundary.outer_faces
    place = [np.array([2.0]), np.array([0.5])]
    assert_allclose(min(face.distance(place) for face in faces), 0.5)
