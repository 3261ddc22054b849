"""Graded axes, and the meshes that Gmsh makes of them, of dots and rings, or of a file."""

import sys
from importlib import import_module

from .files import read, write
from .gradings import hydrogenic, symexp, symtan, symtann, symtanu, uniform
from .product import ProductMesh, box, cylinder
from .radial import RadialMesh, radial
from .resolution import strong_field
from .shapes import disc, lens, ring, sphere
from .unstructured import UnstructuredMesh

__all__ = [
    "ProductMesh",
    "RadialMesh",
    "UnstructuredMesh",
    "box",
    "cylinder",
    "disc",
    "hydrogenic",
    "lens",
    "radial",
    "read",
    "ring",
    "sphere",
    "strong_field",
    "symexp",
    "symtan",
    "symtann",
    "symtanu",
    "uniform",
    "write",
]

# In the checkout, `import meshes` finds this folder too. It must give the package's own modules,
# and not second copies of them, whose meshes `System` would not know.
if __name__ == "meshes":
    import_module("tdsez_fem.meshes")
    for _name in [name for name in sys.modules if f"{name}.".startswith("tdsez_fem.meshes.")]:
        sys.modules[_name.removeprefix("tdsez_fem.")] = sys.modules[_name]
