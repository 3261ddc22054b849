import codecs

import gmsh
import numpy as np
import pytest
from known import ROOT
from numpy.testing import assert_allclose, assert_array_equal

from tdsez_fem import meshes
from tdsez_fem.meshes.generators import generate

T, G = np.linspace(-1, 1, 11), 2.5
SHAPES = {
    "symexp": np.sign(T) * (np.exp(G * abs(T)) - 1) / (np.exp(G) - 1),
    "symtan": np.tan(np.pi / 2 * G / (G + 1) * T) / np.tan(np.pi / 2 * G / (G + 1)),
    "symtann": np.tanh(G * T) / np.tanh(G),
    "symtanu": np.arctanh(T * np.tanh(G)) / G,
}
AXES = [
    meshes.uniform(-3, 7, 5),
    *(getattr(meshes, name)(-3, 7, 10, G) for name in SHAPES),
    meshes.hydrogenic(25, 1e-4, 2, 6),
]


@pytest.mark.parametrize("name", SHAPES)
def test_grading_follows_its_formula(name):
    assert_allclose(getattr(meshes, name)(-3, 7, 10, G), 2 + 5 * SHAPES[name], atol=1e-13)
    assert_allclose(getattr(meshes, name)(-3, 7, 10, 0), 2 + 5 * T, atol=1e-14)


def test_hydrogenic_is_linear_then_geometric():
    half = np.array([0.5, 1, 2, 4, 8])
    assert_allclose(meshes.hydrogenic(8, 0.5, 2, 3), [*-half[::-1], 0, *half], atol=1e-14)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("first", range(6))
def test_the_cells_reproduce_the_breakpoints(first, dimension):
    axes = [AXES[(first + d) % 6] for d in range(dimension)]
    made = generate(meshes.box(*axes))
    assert made.shape.name == ["interval", "quadrilateral", "hexahedron"][dimension - 1]
    assert len(made.cells) == np.prod([len(axis) - 1 for axis in axes])
    for column, axis in zip(made.nodes.T, axes, strict=True):
        assert_allclose(np.sort(column), np.repeat(axis, len(column) // len(axis)), 0, 1e-12)


def test_interfaces_and_nuclei_cut_the_cells():
    axis = meshes.uniform(-2, 2, 4)
    mesh = meshes.box(axis, axis, interfaces={"x": [0.25, 1 + 1e-6]}, nuclei=[(-0.5, 1.5)])
    assert_array_equal(mesh.axes[0], [-2, -1, -0.5, 0, 0.25, 1 + 1e-6, 2])  # and no sliver
    assert_array_equal(mesh.axes[1], [-2, -1, 0, 1, 1.5, 2])
    assert_array_equal(axis, [-2, -1, 0, 1, 2])


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_written_mesh_reads_back(tmp_path, dimension):
    mesh = meshes.box(*AXES[-dimension:], interfaces={"x": [0.3]})
    meshes.write(mesh, tmp_path / "a.msh")
    back = meshes.read(tmp_path / "a.msh", unit=2)
    for ours, theirs in zip(mesh.axes, back.axes, strict=True):
        assert_allclose(theirs, 2 * ours, rtol=0, atol=2e-12)
    assert_allclose(back.interfaces[0], [0.6])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
    ],
    ids=["bom", "utf-16", "crlf"],
)
def test_files_from_windows(tmp_path, resave):
    meshes.write(meshes.box(AXES[0], AXES[1]), tmp_path / "a.msh")
    (tmp_path / "b.msh").write_bytes(resave((tmp_path / "a.msh").read_text()))
    assert_allclose(meshes.read(tmp_path / "b.msh").axes[1], AXES[1], atol=1e-12)
    (tmp_path / "b.geo").write_bytes(resave((ROOT / "meshes/disc.geo").read_text()))
    assert set(meshes.read(tmp_path / "b.geo").regions) == {"dot", "barrier"}


def test_a_users_gmsh_session_is_neither_used_nor_changed():
    cells = meshes.read(ROOT / "meshes/disc.geo").cells
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 3)
        assert_array_equal(meshes.read(ROOT / "meshes/disc.geo").cells, cells)
        assert gmsh.model.getCurrent() == "mine"
        assert gmsh.option.getNumber("Mesh.ElementOrder") == 1
    finally:
        gmsh.finalize()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: meshes.uniform(1, 0, 4), "lo < hi"),
        (lambda: meshes.uniform(0, 1, 2.5), "n must be a whole number"),
        (lambda: meshes.symexp(0, 1, 4, -1), "must not be negative"),
        (lambda: meshes.symtann(0, 1, 40, 100), "cells of no width"),
        (lambda: meshes.hydrogenic(1, 0.5, 2, 3), "leaves no room"),
        (lambda: meshes.box([0, 2, 1]), "2 is followed by 1"),
        (lambda: meshes.box([0, np.nan]), "finite"),
        (lambda: meshes.box([0, 1], interfaces={"y": [0.5]}), "must be one of 'x'"),
        (lambda: meshes.box([0, 1], interfaces={"x": [2]}), "outside"),
        (lambda: meshes.box([0, 1], [0, 1], nuclei=[0.5]), "needs 2 coordinates"),
    ],
)
def test_bad_axes(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_bad_files(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"none\.msh"):
        meshes.read(tmp_path / "none.msh")
    (tmp_path / "a.msh").write_text("Point(1) = {0, 0, 0};")
    with pytest.raises(ValueError, match="MeshFormat"):
        meshes.read(tmp_path / "a.msh")
