"""What the tests of Gmsh files share: ways to write one, and to measure its mesh."""

from contextlib import contextmanager
from itertools import chain

import gmsh
import numpy as np
from scipy.optimize import brentq
from scipy.special import j0, y0

import tdsez_fem as tz
from tdsez_fem.meshes import extraction, msh, seams
from tdsez_fem.spaces.unstructured import geometry

OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"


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


def volumes(mesh):
    """Of each simplex, by a rule that is exact for cubic sides."""
    from tdsez_fem.runtime.backend import basix

    element, cells = geometry(mesh)
    points, weights = basix.make_quadrature(basix.CellType[mesh.shape.name], 8)
    slopes = element.basix_element.tabulate(1, points)[1:, :, :, 0]
    return np.abs(np.linalg.det(np.einsum("ipn,cnj->cpij", slopes, mesh.nodes[cells]))) @ weights


def ground(mesh, **options):
    return tz.eigenstates(tz.System(mesh, **options), 1).energies[0]


def annulus_level():
    """Between hard walls at the radii 1 and 2."""
    return brentq(lambda k: j0(k) * y0(2 * k) - j0(2 * k) * y0(k), 2, 4) ** 2 / 2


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
