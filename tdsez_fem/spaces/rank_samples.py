"""A system, a field or an initial state as plain values, by which the ranks compare theirs.

A Python function counts by what it returns, since its name says nothing of what it has captured.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Array
from ..model import change_detection
from ..model.coefficient import Coefficient, Formula, Points
from ..model.fields import timeline
from ..model.packet import initial_function
from ..model.system import System
from ..runtime import comparison, parallel
from . import integrals

# Every rank takes a function at all of these points, whereas a solve shares them out.
_MOST = 2_000_000

_digests: WeakKeyDictionary[System, str] = WeakKeyDictionary()


def system_differences(system: System) -> dict[str, int]:
    """`comparison.differences` of the parts of a system. Each system is sampled only once."""
    if parallel.size() == 1:
        return {}
    known = parallel.collect(_digests.get(system), "comparing systems")
    if known[0] and len(set(known)) == 1:
        return {}
    with parallel.agreed():
        parts = {field.name: getattr(system, field.name) for field in fields(system)}
        parts |= {f.name: of_coefficient(f, system) for f in (system.V, system.m)}
        parts |= {"degree": system.order, "quadrature": system.gauss_points}
        parts["terms"] = system.terms and change_detection.of_terms(
            system.terms, system.mesh.dimension
        )
    found = comparison.differences(parts)
    _digests.pop(system, None)
    if not found:
        _digests[system] = comparison.digest(parts)
    return found


def of_coefficient(f: Coefficient, system: System) -> Any:
    """A number or a text as it is; a function's values at the Gauss points, which are all that
    the matrices hold of it. None if it fails, as the engine will say."""
    if not any(map(callable, f.given.values() if isinstance(f.given, Mapping) else [f.given])):
        return f.given
    batches = integrals.gauss_points(system.mesh, system.gauss_points, _MOST)
    with suppress(ValueError):
        return np.concatenate([f.unchecked(points).ravel() for points in batches])
    return None


def of_initial(initial: Formula, system: System) -> Any:
    """Likewise for a Python function that a run starts from."""
    mesh = system.mesh
    f = initial_function(initial, mesh)
    if isinstance(f, Coefficient):
        return of_coefficient(f, system)
    with suppress(ValueError):  # it is a function of more coordinates than the mesh has cells in
        return f(Points(*mesh.frame.scattered(_MOST // 10)))
    return None


def times_of_run(start: float, dt: float, end: float, nodes: Sequence[float]) -> Array:
    """The start and the method's nodes of each step, or of an even choice of steps; and the end."""
    shares, count = np.union1d(0.0, nodes), timeline.step_count(start, dt, end)
    steps = np.linspace(0, count - 1, min(count, _MOST // len(shares))).round()
    begins, ends = start + dt * steps, np.append(start + dt * (steps[:-1] + 1), end)
    return np.append(np.outer(begins, 1 - shares) + np.outer(ends, shares), end)
