"""Gmsh at work in a process of its own: scripts, meshes too large to make, and signals."""

import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from conftest import ENVIRONMENT
from gmsh_files import (
    OCC,
    SQUARE,
    annulus_level,
    examine,
    ground,
    polygons,
    saved_by_gmsh,
    volumes,
)
from known import ROOT
from numpy.testing import assert_array_equal

import tdsez_fem as tz
from tdsez_fem import meshes
from tdsez_fem.meshes import child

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
        import tdsez_fem.runtime.backend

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
