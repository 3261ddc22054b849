"""A user's Gmsh files: formats, kinds of cell, and seams."""

import re
from itertools import permutations

import gmsh
import numpy as np
import pytest
from gmsh_files import (
    OCC,
    SQUARE,
    annulus_level,
    examine,
    ground,
    polygons,
    saved_by_gmsh,
    session,
    volumes,
)
from numpy.testing import assert_allclose, assert_array_equal

import tdsez_fem as tz
from tdsez_fem.meshes import msh
from tdsez_fem.meshes.elements import cubic_hexahedron_nodes


def by_hand(nodes, cells, groups=None, names=""):
    """Format 2.2 with one elementary tag. Each cell is its type and its nodes, counted from 0."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", names, "$Nodes", len(nodes)]
    lines += [" ".join(map(str, [i + 1, *x, 0, 0][:4])) for i, x in enumerate(nodes)]
    lines += ["$EndNodes", "$Elements", len(cells)]
    for i, (kind, *members) in enumerate(cells):
        tags = [i + 1, kind, 2, groups[i] if groups else 0, 1]
        lines.append(" ".join(map(str, tags + [n + 1 for n in members])))
    return "\n".join(map(str, [*lines, "$EndElements\n"])).encode()


# Formats

HALVES = SQUARE + (
    "Rectangle(2) = {1, 0, 0, 2, 1}; Coherence; Mesh.MeshSizeMax = 0.5;\n"
    'Physical Surface("a", 1) = {1}; Physical Surface("b c", 2) = {2};\n'
    'Physical Surface(3) = {1, 2}; Physical Curve("start", 4) = {4};'
)
FORMATS = [(1, 0), (2, 0), (2.2, 0), (2.2, 1), (4, 0), (4.1, 0), (4.1, 1)]


@pytest.mark.parametrize(("version", "binary"), [*FORMATS, (3, 0)])
@pytest.mark.parametrize("partitions", [0, 3])
def test_every_format_gives_the_same_regions(version, binary, partitions, tmp_path, read):
    def split():
        if partitions:
            gmsh.model.mesh.partition(partitions)

    content = saved_by_gmsh(tmp_path, HALVES, version, binary, split)
    mesh, faults = (read(content, "a.msh"), "") if version == 3 else examine(content)
    a, b, start = ("1", "2", "4") if version == 1 else ("a", "b c", "start")
    areas = {name: volumes(mesh)[cells].sum() for name, cells in mesh.regions.items()}
    assert areas == pytest.approx({a: 1, b: 2, "3": 3})
    assert volumes(mesh).sum() == pytest.approx(3)
    assert np.abs(np.diff(mesh.nodes[mesh.boundaries[start]], axis=1)).sum() == pytest.approx(1)
    assert not faults


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_a_file_that_is_cut_anywhere_is_refused(version, binary, tmp_path):
    content = saved_by_gmsh(tmp_path, HALVES, version, binary).rstrip()
    for length in [*range(20, len(content), 37), len(content) - 1]:
        with pytest.raises(ValueError, match="cut short"):
            msh.parse(content[:length])


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4, 0), (4.1, 0)])
@pytest.mark.parametrize("section", ["Nodes", "Elements"])
@pytest.mark.parametrize("change", [-1, 1])
def test_a_wrong_count_is_refused(version, binary, section, change, tmp_path):
    content = saved_by_gmsh(tmp_path, HALVES, version, binary)
    pattern = rb"(\$%s\n)(\d+)" % section.encode()
    wrong = re.sub(pattern, lambda m: m[1] + b"%d" % (int(m[2]) + change), content)
    with pytest.raises(ValueError, match=rf"\${section} section holds .* count"):
        msh.parse(wrong)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_mixed_line_ends(version, tmp_path):
    content = saved_by_gmsh(tmp_path, HALVES, version)
    ends = [b"\n", b"\r\n", b"\r", b" \n\n"]
    mixed = b"".join(line + ends[i % 4] for i, line in enumerate(content.splitlines()))
    (plain, _), (mesh, _) = examine(content), examine(mixed)
    assert_array_equal(mesh.nodes[mesh.cells], plain.nodes[plain.cells])
    assert list(mesh.regions) == ["a", "b c", "3"]


CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]
TWO_TRIANGLES = [(2, 0, 1, 2), (2, 0, 2, 3)]


def test_groups_that_share_an_elementary_tag_and_have_a_partition_tag(read):
    names = '$PhysicalNames\n2\n2 5 "low"\n2 6 "high"\n$EndPhysicalNames'
    content = by_hand(CORNERS, TWO_TRIANGLES, [5, 6], names)
    content = content.replace(b"2.2 0", b"2.0 0").replace(b"2 2 5 1", b"2 3 5 1 1")
    regions = read(content, "a.msh").regions
    assert {name: cells.tolist() for name, cells in regions.items()} == {"low": [0], "high": [1]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (by_hand(CORNERS[:3], TWO_TRIANGLES), "node 4, which is not among"),
        (by_hand([*CORNERS[:3], (0, "nan")], TWO_TRIANGLES), "not finite"),
        (by_hand([*CORNERS[:3], (0, "1,5")], TWO_TRIANGLES), "'1,5', which is no number"),
        (by_hand([*CORNERS[:3], (2, 2)], TWO_TRIANGLES), r"flat or fold over, as near \(1, 1\)"),
        (by_hand(CORNERS, [(23, *range(15))]), "type 23"),
        (by_hand([*CORNERS[:3], (0, 1, 1)], TWO_TRIANGLES), "do not lie in a plane"),
    ],
    ids=["missing node", "nan", "comma", "flat", "quartic", "bent"],
)
def test_what_cannot_be_a_mesh(content, words):
    with pytest.raises(ValueError, match=words):
        examine(content)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 1)])
def test_periodic_sides_are_noticed(version, binary, tmp_path):
    script = SQUARE + "Periodic Curve{2} = {4} Translate{1, 0, 0};"
    assert "periodic" in examine(saved_by_gmsh(tmp_path, script, version, binary))[1]


# Kinds of cell

COLUMN = OCC + (
    "Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.35; %s\n"
    "Extrude{0, 0, 1}{ Surface{1}; Layers{2}; Recombine; }\n"
    'Physical Volume("all") = {1}; Physical Surface("side") = {2};\n'
)


@pytest.mark.parametrize(
    ("order", "incomplete", "tolerance"),
    [(1, 0, 3e-2), (2, 0, 1e-4), (2, 1, 1e-4), (3, 0, 2e-5), (3, 1, 2e-5)],
)
@pytest.mark.parametrize("base", ["", "Recombine Surface{1}; Mesh.RecombinationAlgorithm = 0;"])
def test_curved_prisms_and_hexahedra_fill_a_cylinder(order, incomplete, tolerance, base, tmp_path):
    options = f"Mesh.ElementOrder = {order}; Mesh.SecondOrderIncomplete = {incomplete};"
    mesh, faults = examine(saved_by_gmsh(tmp_path, COLUMN % (base + options)))
    assert (mesh.shape.name, faults) == ("tetrahedron", "")
    assert volumes(mesh)[mesh.regions["all"]].sum() == pytest.approx(np.pi, rel=tolerance)
    walls = mesh.outer_facets(without=("side",))
    assert set(np.ptp(mesh.nodes[walls, 2], axis=1).round(12)) == {0}  # the lids alone remain
    assert set(mesh.nodes[walls, 2].round(12).ravel()) == {0, 1}


def test_the_level_of_a_column_of_cubic_prisms(read):
    mesh = read(COLUMN % "Mesh.ElementOrder = 3;")
    assert ground(mesh, degree=4) == pytest.approx((2.404825557695773**2 + np.pi**2) / 2, rel=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_hexahedra_pyramids_and_tetrahedra(order, tmp_path):
    script = OCC + (
        "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 2, 1, 1}; Coherence;\n"
        "Transfinite Curve{:} = 3; Transfinite Surface{1:6}; Recombine Surface{1:6};\n"
        "Transfinite Volume{1}; Physical Volume(1) = {1}; Physical Volume(2) = {2};\n"
    )
    content = saved_by_gmsh(tmp_path, script + f"Mesh.ElementOrder = {order};")
    assert "pyramid" in {block.element.shape.name for block in msh.parse(content).blocks}
    mesh, faults = examine(content)
    assert [volumes(mesh)[cells].sum() for cells in mesh.regions.values()] == pytest.approx([1, 2])
    a, b, c = mesh.nodes[mesh.outer_facets()].swapaxes(0, 1)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(14)
    assert not faults


def test_prisms_conform_however_their_vertices_are_numbered():
    places = np.array([(*corner, z) for z in (0, 1) for corner in CORNERS], dtype=float)
    prisms = np.array([(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)])
    for numbers in list(permutations(range(8)))[::997]:
        cells = [(6, *row) for row in np.array(numbers)[prisms]]
        mesh, faults = examine(by_hand(places[np.argsort(numbers)], cells))
        assert (len(mesh.cells), len(mesh.outer_facets()), faults) == (6, 12, "")
        assert_allclose(volumes(mesh), 1 / 6)


def test_a_dart_beside_a_triangle_is_cut_from_its_notch():
    nodes = [(0, 0), (2, 1), (0, 2), (1, 1)]
    mesh, faults = examine(by_hand(nodes, [(3, 0, 1, 2, 3), (2, 0, 3, 2)]))
    assert (sorted(volumes(mesh)), faults) == (pytest.approx([0.5, 0.5, 1]), "")


def test_cubic_hexahedra(read):
    with session():
        own = gmsh.model.mesh.getElementProperties(92)[4].reshape(-1, 3)
    assert_allclose(2 * cubic_hexahedron_nodes() - 1, own, atol=1e-14)
    quarter = OCC + (
        "Rectangle(1) = {1, 0, 0, 1, 1}; Transfinite Curve{:} = 4; Transfinite Surface{1};\n"
        "Recombine Surface{1}; Mesh.ElementOrder = 3;\n"
        "Extrude{{0, 1, 0}, {0, 0, 0}, Pi/2}{ Surface{1}; Layers{4}; Recombine; }\n"
        'Physical Volume(1) = {1}; Physical Surface("cuts") = {1, 6};'
    )
    mesh = read(quarter)
    assert mesh.shape.name == "hexahedron"
    level = ground(mesh, walls={"cuts": "neumann"})
    assert level == pytest.approx(annulus_level() + np.pi**2 / 2, rel=3e-4)


@pytest.mark.parametrize(
    ("turn", "bounds"),
    [
        ("Rotate{{1, 0, 0}, {0, 0, 0}, Pi/2}", [[1, 4], [2, 3]]),  # (x, z)
        ("Rotate{{1, 1, 1}, {0, 0, 0}, 2*Pi/3}", [[1, 4], [2, 3]]),  # (y, z)
        ("Rotate{{0, 1, 0}, {0, 0, 0}, -Pi/2}", [[2, 3], [1, 4]]),  # (y, z), the other way round
        ("Rotate{{1, 0, 0}, {0, 0, 0}, 0.7}", [[1, 4], [2, 3]]),
        ("Rotate{{1, 2, 3}, {0, 5, 0}, 1}", None),
    ],
)
def test_a_flat_mesh_is_turned_into_its_plane(turn, bounds, tmp_path):
    script = OCC + "Rectangle(1) = {1, 2, 7, 3, 1};" + turn + "{ Surface{1}; }"
    mesh, faults = examine(saved_by_gmsh(tmp_path, script))
    assert (volumes(mesh).sum(), faults) == (pytest.approx(3), "")
    sides = np.diff(mesh.nodes[mesh.outer_facets()], axis=1)
    assert np.linalg.norm(sides, axis=2).sum() == pytest.approx(8)
    if bounds:
        assert_allclose(mesh.bounds, bounds, atol=1e-12)


def test_a_line_along_z():
    mesh, _ = examine(by_hand([(1, 1, z) for z in (2, 3, 5)], [(1, 0, 1), (1, 1, 2)]))
    assert_array_equal(mesh.nodes.ravel(), [2, 3, 5])


# Seams


LOWER, UPPER = [(0, 0), (2, 0), (2, 1), (0, 1)], [(0, 1), (0.7, 1), (2, 1), (2, 2), (0, 2)]
BOXES = OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.2, 0.2, 1, 0.5, 0.5};"
# A block of 2 × 2 squares, in which the right ones are halved and the lower left one is not.
GRID = [(x, y) for y in (0, 1, 2) for x in (0, 1, 2)]
HANGING = [(3, 0, 1, 4, 3), (3, 3, 4, 7, 6), (3, 4, 5, 8, 7), (3, 1, 2, 10, 9), (3, 9, 10, 5, 4)]
DUPLICATE = [(3, 0, 1, 4, 3), (3, 3, 4, 7, 6), (3, 4, 5, 8, 7), (3, 9, 2, 5, 4)]


@pytest.mark.parametrize(
    ("source", "place"),
    [
        (polygons(LOWER, UPPER), r"between \(0, 1\) and \(2, 1\)"),
        (BOXES, r"at \(1, 0\.\d+, 0\.\d+\)"),
        (by_hand([*GRID, (1, 0.5), (2, 0.5)], HANGING), r"between \(1, 0\) and \(1, 1\)"),
        (by_hand([*GRID, (1.05, 0.5), (2, 0.5)], HANGING), r"at \(1, 0.5\)"),
        (by_hand([*GRID, (1, 0)], DUPLICATE), r"at \(1, 0.5\)"),
        (by_hand([*GRID, (1 + 1e-7, 0)], DUPLICATE), r"at \(1, 0.5\)"),
        (by_hand([(0,), (1,), (1,), (2,)], [(1, 0, 1), (1, 2, 3)]), r"at \(1\)"),
        (by_hand([*CORNERS[:3], (0.8, 0.3)], TWO_TRIANGLES), "at "),
    ],
    ids=["T", "boxes", "hanging", "curved", "duplicate", "rounded", "1D", "folded back"],
)
def test_a_seam_is_named_with_its_place(source, place, tmp_path):
    content = source if isinstance(source, bytes) else saved_by_gmsh(tmp_path, source)
    assert re.search(f"do not conform.*{place}", examine(content)[1])


def test_a_hanging_node_within_tetrahedra(tmp_path):
    script = OCC + "Box(1) = {0, 0, 0, 1, 1, 1};"
    mesh, faults = examine(saved_by_gmsh(tmp_path, script))
    assert not faults
    cells = [(4, *row) for row in mesh.cells]
    _, a, b, c, d = cells.pop(np.abs(mesh.nodes[mesh.cells] - 0.5).max(axis=(1, 2)).argmin())
    middle, new = mesh.nodes[[a, b]].mean(axis=0), len(mesh.nodes)
    faults = examine(by_hand([*mesh.nodes, middle], [*cells, (4, a, new, c, d), (4, new, b, c, d)]))
    place = re.search(r"do not conform, at \((.*?)\)", faults[1])[1]
    assert_allclose(np.array(place.split(","), float), middle, atol=0.15)


def test_read_warns_of_a_seam(read):
    with pytest.warns(tz.AccuracyWarning, match=r"a\.geo' has cells that do not conform"):
        read(polygons(LOWER, UPPER))


CUT = "BooleanDifference{ %s{1}; Delete; }{ %s{2}; Delete; }"


@pytest.mark.parametrize(
    "script",
    [
        SQUARE + "Rectangle(2) = {0.2, 0.5, 0, 0.6, 1e-6};" + CUT % ("Surface", "Surface"),
        SQUARE + "Disk(2) = {0.5, 0.5, 0, 0.3, 0.005};" + CUT % ("Surface", "Surface"),
        SQUARE + "Disk(2) = {0.5, 0.5, 0, 0.01};" + CUT % ("Surface", "Surface"),
        OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.5, -1, 0.5, 1, 3, 1e-3};"
        + CUT % ("Volume", "Volume"),
    ],
    ids=["thin slit", "thin ellipse", "small hole", "slot"],
)  # fmt: skip
def test_slits_and_holes_are_no_seams(script, tmp_path):
    assert examine(saved_by_gmsh(tmp_path, script))[1] == ""


@pytest.mark.parametrize(("version", "named"), [(2.2, True), (4.1, True), (4.1, False)])
def test_a_crack_is_no_seam(version, named, tmp_path):
    script = SQUARE + (
        "Point(9) = {0.2, 0.5, 0}; Point(10) = {0.8, 0.5, 0}; Line(9) = {9, 10};\n"
        "Curve{9} In Surface{1}; Physical Surface(1) = {1}; Physical Curve(2) = {9};"
    )

    def crack():
        gmsh.plugin.setNumber("Crack", "PhysicalGroup", 2)
        gmsh.plugin.run("Crack")
        if not named:
            gmsh.model.removePhysicalGroups([(1, 2)])

    mesh, faults = examine(saved_by_gmsh(tmp_path, script, version, then=crack))
    sides = np.diff(mesh.nodes[mesh.outer_facets()], axis=1)
    assert (np.linalg.norm(sides, axis=2).sum(), faults) == (pytest.approx(5.2), "")
