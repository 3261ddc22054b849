"""Passes a request for a GPU to the assembled engine's eigensolver, where PETSc has CUDA."""

from typing import Any

from ..runtime.backend import PETSc
from ..runtime.progress import note
from .choice import GPU_OPTION as OPTION

_DEVICES = ("cuda", "cusparse", "hip", "kokkos", "viennacl")
_TYPE_OPTIONS = (
    "mat_type",
    "vec_type",
    "dm_mat_type",
    "dm_vec_type",
    "iga_mat_type",
    "iga_vec_type",
)


def request(kind: str = "aijcusparse") -> None:
    if PETSc.Sys.hasExternalPackage("cuda"):
        PETSc.Options().setValue(OPTION, kind)
    else:
        note("a GPU was asked for, but this PETSc has no CUDA; using the CPU")


def claim_options() -> None:
    """Take GPU types out of PETSc's options, where they would reach every matrix and vector."""
    options = PETSc.Options()
    given = options.getAll()
    asked = {n: given[n] for n in _TYPE_OPTIONS if any(d in (given.get(n) or "") for d in _DEVICES)}
    for name in asked:
        options.delValue(name)
    if asked:
        request(asked.get("mat_type", "aijcusparse"))


def for_eigensolver(matrix: Any) -> Any:
    kind = PETSc.Options().getString(OPTION, "")
    return matrix.convert(kind, PETSc.Mat()) if kind else matrix
