"""Compiles forms: once for all ranks, into a cache that works on a read-only system too."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime import parallel
from ...runtime.backend import MPI, dolfinx, ufl
from ...runtime.scratch import private_folder

SEED = "TDSEZ_FEM_FORMS"
"""The environment variable that names a read-only folder of compiled forms, as an image has."""

_in_cache: set[tuple[str, type]] = set()  # the forms that this process has seen to


def is_real(form: Any) -> bool:
    """Whether a form holds no complex number, and takes no function's imaginary part."""
    if any(np.iscomplexobj(constant.value) for constant in form.constants()):
        return False
    nodes = (ufl.corealg.traversal.unique_pre_traversal(i.integrand()) for i in form.integrals())
    kinds = ufl.classes.ComplexValue, ufl.classes.Imag
    return not any(isinstance(node, kinds) for integrand in nodes for node in integrand)


def compile_form(form: Any, dtype: type) -> Any:
    """All ranks must call this, even for a form on a mesh that each has to itself."""
    if others := [constant for constant in form.constants() if constant.dtype != dtype]:
        domain = form.ufl_domain()
        same = {c: dolfinx.fem.Constant(domain, c.value.astype(dtype)) for c in others}
        form = ufl.replace(form, same)
    options = {"cache_dir": cache_folder(), "timeout": 300}  # how long to wait for another job
    parallel.on_root(lambda: _fill_cache(form, dtype, options))
    return dolfinx.fem.form(form, dtype, jit_options=options)


def _fill_cache(form: Any, dtype: type, options: dict[str, Any]) -> None:
    if (form.signature(), dtype) in _in_cache:
        return
    nonlinear = ufl.algorithms.check_arities.ArityMismatch
    unordered = ufl.algorithms.comparison_checker.ComplexComparisonError
    with (cache_folder() / "lock").open("a+") as lock:
        with suppress(OSError):  # another job is compiling, or the file system has no locks
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _drop_claims(cache_folder())
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_SH)
        try:
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": dtype}, options)
        except (nonlinear, unordered) as error:  # both derive from BaseException
            raise ValueError(str(error)) from error
    _in_cache.add((form.signature(), dtype))


def _drop_claims(folder: Path) -> None:
    """FFCx takes NAME.c as a claim, and NAME.c.cached as the sign of a whole module.

    An interrupted job leaves the first alone, and every later one would wait for it.
    """
    names = set(os.listdir(folder))
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (folder / name).unlink()


@cache
def cache_folder() -> Path:
    """The folder of compiled forms: in DOLFINx's cache, or else among the temporary files."""
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            _seed(folder)
            return folder
    raise OSError("there is no folder for compiled forms; name a writable one in XDG_CACHE_HOME")


def _candidates() -> Iterator[Path]:
    yield Path(dolfinx.jit.get_options()["cache_dir"], "tdsez-fem")
    if private := private_folder():
        yield private / "fenics"


def _seed(folder: Path) -> None:
    seed = os.environ.get(SEED)
    if not seed or Path(seed) == folder:
        return
    claims_last = sorted(Path(seed).glob("lib*"), key=lambda path: path.suffix == ".c")
    for path in claims_last:
        target = folder / path.name
        if not target.exists():
            temporary = folder / f".{os.getpid()}.{path.name}"
            shutil.copyfile(path, temporary)
            temporary.replace(target)
