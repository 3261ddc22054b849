"""Compiles forms: once for all ranks, into a cache that works on a read-only system too."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .. import parallel
from ..backend import dolfinx, ufl
from ..scratch import private_folder

SEED = "TDSEZ_FEM_FORMS"
"""The environment variable that names a read-only folder of compiled forms, as an image has."""


def is_real(form: Any) -> bool:
    """Whether a form holds no complex number, and takes no function's imaginary part."""
    if any(np.iscomplexobj(constant.value) for constant in form.constants()):
        return False
    nodes = (ufl.corealg.traversal.unique_pre_traversal(i.integrand()) for i in form.integrals())
    kinds = ufl.classes.ComplexValue, ufl.classes.Imag
    return not any(isinstance(node, kinds) for integrand in nodes for node in integrand)


def compile_form(form: Any, dtype: type) -> Any:
    """All ranks must call this, even for a form on a mesh that each has to itself."""
    options = {"cache_dir": cache_folder(), "timeout": 300}  # how long to wait for another job
    if parallel.size() > 1 and form.ufl_domain().ufl_cargo().comm.size == 1:
        parallel.on_root(lambda: dolfinx.fem.form(form, dtype, jit_options=options) and None)
    return dolfinx.fem.form(form, dtype, jit_options=options)


@cache
def cache_folder() -> Path:
    """DOLFINx's own folder if it can be written; else one of this user's among temporary files."""
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            _seed(folder)
            return folder
    raise OSError("there is no folder for compiled forms; name a writable one in XDG_CACHE_HOME")


def _candidates() -> Iterator[Path]:
    yield Path(dolfinx.jit.get_options()["cache_dir"])
    if private := private_folder():
        yield private / "fenics"


def _seed(folder: Path) -> None:
    if not (seed := os.environ.get(SEED)) or Path(seed) == folder:
        return
    # FFCx takes NAME.c as a claim and NAME.c.cached as the sign of a whole module, so .c goes last.
    for path in sorted(Path(seed).glob("lib*"), key=lambda path: path.suffix == ".c"):
        if not (target := folder / path.name).exists():
            temporary = folder / f".{os.getpid()}.{path.name}"
            shutil.copyfile(path, temporary)
            temporary.replace(target)
