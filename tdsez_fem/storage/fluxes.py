"""What a detector has recorded, as the group `flux` of a run's time series."""

import json
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..arrays import Array
from ..detection.arnoldi import ArnoldiEndTerm
from ..detection.end_term import EndTerm
from ..detection.exterior import Exterior, Face
from ..detection.faces import Faces
from ..detection.flux import Flux
from ..detection.lines import Line, LineEndTerm
from ..detection.sphere import Sphere
from ..detection.surface import Surface
from ..detection.volkov import FreeMotion
from . import hdf5

_NUMBERS = "k_max", "absorbed", "initially_outside"
_MATRICES = "H", "barrier", "W", "M"


def write(file: h5py.File, flux: Flux) -> None:
    group = file.create_group("flux")
    group.attrs.update({name: getattr(flux, name) for name in _NUMBERS})
    group.attrs["surface"] = json.dumps(_describe(flux.surface))
    group.attrs["exteriors"] = json.dumps([exterior._asdict() for exterior in flux.exteriors])
    group.attrs["doubts"] = json.dumps(flux.doubts)
    group["samples"] = hdf5.pairs(flux.samples)
    group.update(flux.motion._asdict())
    group.update(push=flux.push, final_phases=flux.final_phases)
    if isinstance(flux.end, ArnoldiEndTerm):
        _write_arnoldi(group.create_group("arnoldi"), flux.end)
    elif isinstance(flux.end, LineEndTerm):
        _write_line(group.create_group("line"), flux.end)


def read(file: h5py.File) -> Flux | None:
    if "flux" not in file:
        return None
    end: EndTerm | None = None
    group = file["flux"]
    if "arnoldi" in group:
        end = _read_arnoldi(group["arnoldi"])
    elif "line" in group:
        end = _read_line(group["line"])
    return Flux(
        surface=_restore(json.loads(group.attrs["surface"])),
        exteriors=tuple(Exterior(**each) for each in json.loads(group.attrs["exteriors"])),
        samples=_complex(group["samples"]),
        motion=FreeMotion(*(group[name][()] for name in FreeMotion._fields)),
        push=group["push"][()],
        final_phases=group["final_phases"][()],
        end=end,
        doubts=tuple(json.loads(group.attrs["doubts"])),
        **{name: float(group.attrs[name]) for name in _NUMBERS},
    )


def _write_arnoldi(group: h5py.Group, end: ArnoldiEndTerm) -> None:
    group.attrs.update(size=end.size, orthonormal=end.orthonormal, converged=end.converged)
    group.attrs["pole"] = end.pole.real, end.pole.imag
    group.update(hessenberg=hdf5.pairs(end.hessenberg), samples=hdf5.pairs(end.samples))


def _read_arnoldi(group: h5py.Group) -> ArnoldiEndTerm:
    return ArnoldiEndTerm(
        pole=complex(*group.attrs["pole"]),
        hessenberg=_complex(group["hessenberg"]),
        size=float(group.attrs["size"]),
        orthonormal=int(group.attrs["orthonormal"]),
        samples=_complex(group["samples"]),
        converged=bool(group.attrs["converged"]),
    )


def _write_line(group: h5py.Group, end: LineEndTerm) -> None:
    group.update(psi=hdf5.pairs(end.line.psi), l=end.line.l, m=end.line.m, probes=end.probes)
    if end.places is not None:
        group["places"] = end.places
    for name in _MATRICES:
        A = getattr(end.line, name)
        group.create_group(name).update(data=A.data, indices=A.indices, indptr=A.indptr)


def _read_line(group: h5py.Group) -> LineEndTerm:
    psi = _complex(group["psi"])

    def matrix(name: str) -> sparse.csr_array:
        parts = (group[name][part][()] for part in ("data", "indices", "indptr"))
        return sparse.csr_array(tuple(parts), shape=(psi.shape[1],) * 2)

    H, barrier, W, M = map(matrix, _MATRICES)
    line = Line(H, barrier, W, M, psi, group["l"][()], group["m"][()])
    return LineEndTerm(
        line, group["probes"][()], group["places"][()] if "places" in group else None
    )


def _describe(surface: Surface) -> dict[str, object]:
    if isinstance(surface, Sphere):
        return {"radius": surface.radius, "l_max": surface.l_max, "orders": surface.orders}
    assert isinstance(surface, Faces)
    names = "radius", "faces", "axes", "nodes", "azimuthal"
    return {name: getattr(surface, name) for name in names}


def _restore(data: dict[str, Any]) -> Surface:
    if "l_max" in data:
        return Sphere(data["radius"], data["l_max"], data["orders"] and tuple(data["orders"]))
    faces = tuple(Face(*face) for face in data.pop("faces"))
    return Faces(faces=faces, **data)


def _complex(dataset: h5py.Dataset) -> Array:
    return np.asarray(dataset[()].view(complex)[..., 0])
