"""Numba, for the few loops that BLAS cannot do. It takes half a second to start: import it late."""

from collections.abc import Callable
from typing import Any

import numba

from .scratch import private_folder


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, into a cache on disk if there is a place for one."""
    options = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba has found none
        if folder := private_folder():
            numba.config.CACHE_DIR = str(folder / "numba")
        return numba.njit(cache=bool(folder), **options)(function)
