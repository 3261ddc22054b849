"""Reads Gmsh's .msh and .geo files, and writes .msh."""

import codecs
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from tdsez_fem import parallel
from tdsez_fem.arrays import Array
from tdsez_fem.errors import positive_number, warn

from .generators import FINE, WHOLE, build, extract, session
from .product import ProductMesh, box, cylinder
from .unstructured import Mesh, UnstructuredMesh

# A section of our own in the file, for what Gmsh has no word for. Other programs skip it.
_SECTION, _FORMAT_VERSION = "TdsezFem", 1


def write(mesh: ProductMesh, path: str | os.PathLike[str]) -> None:
    """Save a product mesh as a Gmsh .msh file, in bohr, with its walls and interfaces named."""
    target = Path(path)
    if not isinstance(mesh, ProductMesh):
        raise TypeError(
            "write saves the meshes that box and cylinder make; any other already has its file"
        )
    if target.suffix != ".msh":
        raise ValueError(f"the name of a mesh file must end in .msh, unlike {str(target)!r}")

    def save() -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        cuts = dict(zip(mesh.coordinates, (c.tolist() for c in mesh.interfaces), strict=True))
        with session(FINE) as gmsh, tempfile.TemporaryDirectory(dir=target.parent) as folder:
            build(gmsh.model, mesh)
            notes = {"format_version": _FORMAT_VERSION, "interfaces": cuts}
            gmsh.model.setAttribute(_SECTION, [json.dumps(notes)])
            gmsh.write(str(Path(folder, target.name)))
            Path(folder, target.name).replace(target)

    parallel.on_root(save)


def read(path: str | os.PathLike[str], unit: float = 1.0) -> Mesh:
    """Read a .msh file, or mesh a .geo script, and multiply its lengths by `unit`.

    A full grid of straight cells with no names of its own comes back as a product mesh, on which
    the tensor engine can work. A .geo file is a program that Gmsh runs: read only those you trust.
    """
    source, unit = Path(path), positive_number("unit", unit)

    def parse() -> tuple[Mesh, bool]:
        if not source.is_file():
            raise FileNotFoundError(f"there is no mesh file {str(source)!r}")
        try:
            with session({}) as gmsh:
                _merge(gmsh, source)
                mesh = extract(gmsh.model, unit)
                interfaces, periodic = _interfaces(gmsh.model, unit), _periodic(gmsh.model, mesh)
        except ImportError:
            raise
        except Exception as error:  # Gmsh raises nothing more specific
            raise ValueError(f"cannot read the mesh {str(source)!r}: {error}") from None
        return _as_product(mesh, interfaces) or mesh, periodic

    mesh, periodic = parallel.on_root(parse)
    if periodic:
        warn(f"{str(source)!r} has periodic boundaries, which are treated as walls")
    if isinstance(mesh, UnstructuredMesh) and (count := mesh.pieces()) > 1:
        warn(
            f"the cells of {str(source)!r} form {count} separate pieces, each with a wall of its "
            "own. If they should be one, fuse them by BooleanFragments or Coherence"
        )
    return mesh


def _periodic(model: Any, mesh: UnstructuredMesh) -> bool:
    sides = [tag for _, tag in model.getEntities(mesh.dimension - 1)]
    return list(model.mesh.getPeriodic(mesh.dimension - 1, sides)) != sides


def _merge(gmsh: Any, source: Path) -> None:
    suffix, content = source.suffix.lower(), source.read_bytes()
    if suffix not in (".msh", ".geo"):
        raise ValueError("its name must end in .msh or .geo")
    plain = content.removeprefix(codecs.BOM_UTF8)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        plain = content.decode("utf-16").encode()
    if suffix == ".msh":
        plain = plain.lstrip()
        if not plain.startswith((b"$MeshFormat", b"$Comments")):  # Gmsh would run it as a script
            raise ValueError("it does not begin with $MeshFormat")
    elif not plain.endswith(b"\n"):  # or Gmsh would drop statements from the last line
        plain += b"\n"
    # Gmsh also runs the script NAME.opt if there is one, so such a mesh is read from a copy.
    if plain == content and not (suffix == ".msh" and Path(f"{source}.opt").exists()):
        gmsh.merge(str(source))
    else:
        includes = suffix == ".geo" and os.access(source.parent, os.W_OK)
        beside = source.parent if includes else None
        with tempfile.NamedTemporaryFile(dir=beside, prefix=".", suffix=source.name) as copy:
            copy.write(plain)
            copy.flush()
            gmsh.merge(copy.name)
    if suffix == ".geo" and not len(gmsh.model.mesh.getElementTypes(gmsh.model.getDimension())):
        gmsh.model.mesh.generate(gmsh.model.getDimension())


def _interfaces(model: Any, unit: float) -> dict[str, list[float]]:
    if _SECTION not in model.getAttributeNames():
        return {}
    notes = json.loads("".join(model.getAttribute(_SECTION)))
    if notes["format_version"] > _FORMAT_VERSION:
        raise ValueError("a later tdsez-fem wrote it; upgrade to read it")
    return {name: [unit * x for x in places] for name, places in notes["interfaces"].items()}


def _as_product(mesh: UnstructuredMesh, interfaces: dict[str, list[float]]) -> ProductMesh | None:
    if mesh.element_type not in (1, 3, 5) or set(mesh.regions) - {WHOLE}:
        return None
    axes = [_distinct(column) for column in mesh.nodes.T]
    counts = np.array([len(axis) for axis in axes], dtype=float)
    if len(mesh.nodes) != counts.prod() or len(mesh.cells) != (counts - 1).prod():
        return None
    product = (cylinder if "rho" in interfaces else box)(*axes, interfaces=interfaces)
    return product if set(mesh.boundaries) <= set(product.faces) else None


def _distinct(values: Array) -> Array:
    values = np.unique(values)
    return values[np.diff(values, prepend=-np.inf) > 1e-13 * np.abs(values).max()]
