"""What a user's Python functions give at the moment, so that a later change is noticed.

A function may read a variable that a sweep then changes. Matrices that were built before and after
would belong to different systems.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..meshes.interface import Mesh
from .coefficient import Coefficient, Points

_POINTS = 2000


def of_coefficient(f: Coefficient, mesh: Mesh) -> Array | None:
    """Its values within cells all over the mesh. None for a text, and for a function that fails."""
    if any(map(callable, f.given.values() if isinstance(f.given, Mapping) else [f.given])):
        with suppress(ValueError):
            return f.unchecked(Points(*mesh.scattered(_POINTS)))
    return None


def of_terms(terms: Sequence[Callable[[Any, Any, Any], Any]], dimension: int) -> str | None:
    """Their forms on an abstract mesh, with the values of their constants. None if one fails."""
    from ..runtime.backend import basix, ufl

    cell = ("interval", "triangle", "tetrahedron")[dimension - 1]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))
    space = ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", cell, 2))
    with suppress(Exception):  # the engine says why
        forms = [
            t(ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(domain)) for t in terms
        ]
        return repr([(f.signature(), [c.value.tolist() for c in f.constants()]) for f in forms])
    return None


def differ(first: Array | str | None, now: Array | str | None) -> bool:
    """Beyond rounding. A function that failed at first cannot be judged."""
    if first is None or now is None or isinstance(first, str) or isinstance(now, str):
        return first is not None and (now is None or first != now)
    typical = np.median(np.abs(np.nan_to_num(first)))
    return not np.allclose(first, now, rtol=1e-13, atol=1e-13 * typical, equal_nan=True)
