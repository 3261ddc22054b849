"""What every file says of its origin: geometry, mesh, basis, inputs and versions."""

import json
import platform
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np

from ..meshes.product import ProductMesh, box, cylinder
from ..meshes.unstructured import Mesh, UnstructuredMesh
from ..model.coefficient import describe, restore
from ..model.system import System
from ..runtime import parallel
from ..spaces.product import ProductSpace
from ..spaces.unstructured import UnstructuredSpace
from ..spaces.wavefunction import Space, space_of
from ..version import __version__

_LIBRARIES = (
    "dolfinx", "basix", "ufl", "ffcx", "petsc4py", "slepc4py", "mpi4py",
    "gmsh", "numpy", "scipy", "h5py",
)  # fmt: skip


def write(file: h5py.File, system: System, space: Space, inputs: Mapping[str, Any]) -> None:
    file.attrs.update(
        created=datetime.now(UTC).isoformat(timespec="seconds"), ranks=parallel.size()
    )
    file.attrs["geometry"] = "cylindrical" if system.mesh.cylindrical else "cartesian"
    file.attrs["coordinates"] = list(system.mesh.coordinates)
    file["inputs"] = json.dumps({"system": describe_system(system), **inputs}, indent=1)
    versions = file.create_group("versions").attrs
    versions.update(tdsez_fem=__version__, python=platform.python_version())
    versions.update(
        {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    )

    mesh, basis = file.create_group("mesh"), file.create_group("basis")
    mesh.attrs["units"] = "bohr"
    basis.attrs.update(
        family=space.basis, degree=space.degree, dimension=len(space.mesh.directions)
    )
    if isinstance(space, ProductSpace):
        mesh.attrs["kind"], basis.attrs["coefficients"] = "product", "bspline"
        for name, axis, interfaces in zip(
            space.mesh.coordinates, space.axes, space.mesh.interfaces, strict=True
        ):
            mesh[f"breakpoints_{name}"], mesh[f"interfaces_{name}"] = axis.breakpoints, interfaces
            file[f"knots_{name}"] = axis.knots
            file[f"knots_{name}"].attrs.update(degree=space.degree, units="bohr")
    else:
        mesh.attrs["kind"], basis.attrs["coefficients"] = "unstructured", "nodal"
        mesh.attrs["gmsh_element_type"] = space.mesh.element_type
        mesh["nodes"], mesh["cells"] = space.mesh.nodes, space.mesh.cells
        for kind in ("regions", "boundaries"):
            group = mesh.create_group(kind)
            for i, (name, members) in enumerate(getattr(space.mesh, kind).items()):
                group.create_dataset(str(i), data=members).attrs["name"] = name  # it may hold a "/"
        basis["reference_nodes"], basis["cell_nodes"] = space.reference_nodes, space.cell_nodes


def read(file: h5py.File) -> tuple[System, Space, dict[str, Any]]:
    """The system, the space of the file's wavefunctions, and the other inputs."""
    if file.attrs["geometry"] not in ("cartesian", "cylindrical"):
        raise ValueError(f"upgrade tdsez-fem to read the {file.attrs['geometry']} geometry")
    inputs = json.loads(file["inputs"][()])
    given = inputs.pop("system")
    given |= {name: restore(given[name]) for name in ("potential", "mass")}
    given["terms"] = list(map(restore, given.get("terms", ())))
    system = System(_read_mesh(file), **given)
    if isinstance(system.mesh, ProductMesh):
        return system, space_of(system), inputs
    nodes = file["basis/reference_nodes"][()], file["basis/cell_nodes"][()]
    return (
        system,
        UnstructuredSpace(system.mesh, system.order, system.neumann_faces, *nodes),
        inputs,
    )


def describe_system(system: System) -> dict[str, Any]:
    """The keyword arguments of the system, with the defaults filled in."""
    walls = system.walls
    return {
        "potential": describe(system.potential),
        "mass": describe(system.mass),
        "degree": system.order,
        "basis": system.basis,
        "walls": walls
        if isinstance(walls, str)
        else {k: np.array(v).tolist() for k, v in walls.items()},
        "azimuthal": int(system.azimuthal),
        "quadrature": system.gauss_points,
        "engine": system.engine,
    } | ({"terms": list(map(describe, system.terms))} if system.terms else {})


def _read_mesh(file: h5py.File) -> Mesh:
    mesh, names = file["mesh"], list(file.attrs["coordinates"])
    if mesh.attrs["kind"] == "product":
        axes = [mesh[f"breakpoints_{name}"][()] for name in names]
        make = cylinder if file.attrs["geometry"] == "cylindrical" else box
        return make(*axes, interfaces={name: mesh[f"interfaces_{name}"][()] for name in names})
    regions, boundaries = (
        {group[str(i)].attrs["name"]: group[str(i)][()] for i in range(len(group))}
        for group in (mesh["regions"], mesh["boundaries"])
    )
    kind = int(mesh.attrs["gmsh_element_type"])
    return UnstructuredMesh(mesh["nodes"][()], mesh["cells"][()], kind, regions, boundaries)
