"""A user's Gmsh files: formats, kinds of cell, seams, scripts, and Gmsh's own process."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from itertools import chain, permutations

import gmsh
import numpy as np
import pytest
from conftest import ENVIRONMENT
from known import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import j0, y0

import tdsez_fem as tz
from tdsez_fem import meshes
from tdsez_fem.meshes import child, extraction, msh, seams
from tdsez_fem.meshes.elements import cubic_hexahedron_nodes
from tdsez_fem.spaces.unstructured import geometry

OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.geo", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return meshes.read(tmp_path / name, **options)

    return read


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.AbortOnError", 0)
        yield
    finally:
        gmsh.finalize()


def saved_by_gmsh(folder, script, version=4.1, binary=0, then=lambda: None):
    (folder / "own.geo").write_text(script + "\n")
    with session():
        gmsh.open(str(folder / "own.geo"))
        gmsh.model.mesh.generate(3)
        then()
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(folder / "own.msh"))
    return (folder / "own.msh").read_bytes()


def examine(content):
    """A .msh file's mesh and its faults, as `read` finds them but with no process to start."""
    with session():
        contents = msh.parse(content)
        found = extraction.extract(gmsh, contents)
    return found.mesh, " ".join(extraction.doubts_about(contents) + seams.doubts_about(found))


def by_hand(nodes, cells, groups=None, names=""):
    """Format 2.2 with one elementary tag. Each cell is its type and its nodes, counted from 0."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", names, "$Nodes", len(nodes)]
    lines += [" ".join(map(str, [i + 1, *x, 0, 0][:4])) for i, x in enumerate(nodes)]
    lines += ["$EndNodes", "$Elements", len(cells)]
    for i, (kind, *members) in enumerate(cells):
        tags = [i + 1, kind, 2, groups[i] if groups else 0, 1]
        lines.append(" ".join(map(str, tags + [n + 1 for n in members])))
    return "\n".join(map(str, [*lines, "$EndElements\n"])).encode()


def volumes(mesh):
    """Of each simplex, by a rule that is exact for cubic sides."""
    from tdsez_fem.backend import basix

    element, cells = geometry(mesh)
    points, weights = basix.make_quadrature(basix.CellType[mesh.shape.name], 8)
    slopes = element.basix_element.tabulate(1, points)[1:, :, :, 0]
    return np.abs(np.linalg.det(np.einsum("ipn,cnj->cpij", slopes, mesh.nodes[cells]))) @ weights


def ground(mesh, **options):
    return tz.eigenstates(tz.System(mesh, **options), 1).energies[0]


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


def annulus_level():
    """Between hard walls at the radii 1 and 2."""
    return brentq(lambda k: j0(k) * y0(2 * k) - j0(2 * k) * y0(k), 2, 4) ** 2 / 2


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


def polygons(*loops):
    """A surface for each loop of points, with lines of its own."""
    numbers = {point: i + 1 for i, point in enumerate(dict.fromkeys(chain(*loops)))}
    script = "".join(f"Point({i}) = {{{x}, {y}, 0, 0.3}};" for (x, y), i in numbers.items())
    for loop in loops:
        script += "c = newc;"
        for i, (a, b) in enumerate(zip(loop, loop[1:] + loop[:1], strict=True)):
            script += f"Line(c + {i}) = {{{numbers[a]}, {numbers[b]}}};"
        script += f"l = newll; Curve Loop(l) = {{c:c + {i}}}; Plane Surface(news) = {{l}};"
    return "Geometry.AutoCoherence = 0;" + script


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


# Scripts

RING = OCC + (
    "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; BooleanFragments{ Surface{:}; Delete; }{}\n"
    'Physical Surface("ring") = {3}; Mesh.MeshSizeMax = 0.3; Mesh.ElementOrder = 3;\n'
)


def test_a_script_gives_its_own_msh_whatever_came_before(read, tmp_path):
    with pytest.raises(ValueError, match=r"a\.geo', line 3: Unknown variable 'typo'"):
        read(OCC + "Mesh.MeshSizeFactor = 9;\nDisk(1) = {0, 0, 0, typo};")
    script = RING + "Mesh.ScalingFactor = 2;"
    mesh, (own, _) = read(script), examine(saved_by_gmsh(tmp_path, script, binary=1))
    assert_array_equal(mesh.nodes[mesh.cells], own.nodes[own.cells])
    assert ground(mesh) == pytest.approx(annulus_level() / 4, rel=1e-4)


def test_a_batch_script_in_latin_1(read, tmp_path):
    script = SQUARE + 'Physical Surface("côté Exit;") = {1}; // it\'s the Exit;\r'
    script += 'Mesh 2; Save StrCat(StrPrefix(General.FileName), ".msh"); Exit;\nDelete All;'
    mesh = read(script.encode("latin-1"))
    assert volumes(mesh)[mesh.regions["côté Exit;"]].sum() == pytest.approx(1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.geo", "a.msh"]


def test_gmsh_may_end_or_crash(read, tmp_path):
    (tmp_path / "end.geo").write_text("Exit;\n")
    with pytest.raises(ValueError, match="Exit in an included file"):
        read(SQUARE + 'Include "end.geo";')
    with pytest.raises(ValueError, match=r"Gmsh crashed \(Abort"):
        read(SQUARE + 'SystemCall "kill -ABRT $PPID";')


def test_a_surface_that_gmsh_leaves_empty(read):
    crossed = [(0, 0), (1, 1), (1, 0), (0, 1)]
    with pytest.warns(tz.AccuracyWarning, match="a hole in place of surface"):
        read(polygons(crossed, [(2, 0), (3, 0), (3, 1)]) + "Mesh.MaxRetries = 0;")
    with pytest.raises(ValueError, match="cross or coincide, at curves 1 and 3"):
        read(polygons(crossed))  # Gmsh would try again without end


def test_groups_of_sides_alone(read, tmp_path):
    assert read(SQUARE + 'Physical Curve("wall") = {1:4};').dimension == 2
    with pytest.warns(tz.AccuracyWarning, match="groups of 1D cells alone"):
        assert read(script := SQUARE + 'Physical Curve("left") = {4};').dimension == 2
    assert "a 2D model, but holds only 1D" in examine(saved_by_gmsh(tmp_path, script))[1]


# Size


@pytest.mark.parametrize(
    "make",
    [
        lambda read: read(SQUARE + 'Mesh.MeshSizeMax = 1e-5; Mesh 2; Save "a.msh"; Exit;'),
        lambda read: read(SQUARE + "MeshSize{:} = 1e-10;"),
        lambda _: meshes.sphere(200, margin=400, cell=0.2),
        lambda _: meshes.disc(200, margin=200, cell=2e-9),
        lambda _: meshes.ring(100, 200, margin=200, cell=1e-6),
        lambda _: meshes.lens(200, 50, margin=200, cell=2e-9),
        lambda _: meshes.symexp(0, 1, 10**11, 2),
        lambda _: meshes.hydrogenic(1, 1e-3, 5, 10**11),
        lambda _: meshes.strong_field(-500, 500, energy=1e17, degree=4),
        lambda _: meshes.strong_field(-500, 500, energy=1, degree=4, finest=1e-9, growth=1 + 1e-10),
    ],
    ids=[
        "script",
        "metres",
        "sphere",
        "disc",
        "ring",
        "lens",
        "symexp",
        "hydrogenic",
        "energy",
        "growth",
    ],
)
def test_a_huge_mesh_is_refused(make, read):
    with pytest.raises(MemoryError, match=r"about [\d.]+e\+\d\d cells.*memory_limit="):
        make(read)


def test_no_limit_lets_cells_through_that_gmsh_cannot_count():
    with pytest.raises(ValueError, match=r"no cells below.*lack its unit"):
        meshes.disc(200, margin=200, cell=2e-9, memory_limit=np.inf)


def fail(error, *_):
    raise error


@pytest.mark.parametrize(("error", "kind"), [(Exception, ValueError), (MemoryError, MemoryError)])
def test_an_error_without_words_is_given_some(error, kind):
    with pytest.raises(kind, match="out of memory"):
        child.run(partial(fail, error))


def test_the_limit_can_be_set(read):
    with pytest.raises(MemoryError, match=r"limit is 0\.0001 GB"):
        meshes.uniform(0, 1, 200, memory_limit=1e-4)
    assert len(meshes.uniform(0, 1, 200, memory_limit=1e-3)) == 201
    with pytest.raises(MemoryError, match=r"limit is 0\.001 GB"):
        read(SQUARE + "Mesh.MeshSizeMax = 0.05;", memory_limit=1e-3)


# The process


def test_signals_keep_their_dispositions(python):
    python(
        f"""
        import signal
        import tdsez_fem.backend

        for number in signal.SIGHUP, signal.SIGPIPE:
            signal.signal(number, signal.SIG_IGN)
        received = []
        signal.signal(signal.SIGTERM, lambda *_: received.append(True))
        read({str(ROOT / "meshes/disc.geo")!r}), disc(1, margin=1), write(box([0, 1]), "a.msh")
        tz.eigenstates(tz.System(box(uniform(0, 1, 4))), 1)
        for number in signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM:
            signal.raise_signal(number)
        assert received
        """
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_gmsh_ends_with_its_parent(number, tmp_path):
    # The pipe reads as ended once the command that the script started has ended too.
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "a.geo").write_text(SQUARE + 'SystemCall "sleep 600 > pipe"; Exit;')
    program = "import signal, tdsez_fem as tz\n"
    program += "signal.signal(2, signal.default_int_handler); tz.meshes.read('a.geo')"
    options = {"cwd": tmp_path, "env": ENVIRONMENT, "stderr": subprocess.DEVNULL}
    with (
        subprocess.Popen([sys.executable, "-c", program], **options) as parent,
        (tmp_path / "pipe").open() as pipe,
    ):
        parent.send_signal(number)
        assert pipe.read() == ""
    assert parent.returncode == -number
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.geo", "pipe"]


def test_the_folders_of_the_checkout_are_the_package():
    program = (
        "from meshes.product import box; import forms, meshes, tdsez_fem as tz\n"
        "assert (forms, meshes, box) == (tz.forms, tz.meshes, tz.meshes.box)\n"
        "tz.System(meshes.disc(1, margin=1))"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=ENVIRONMENT, check=True)
