"""A system, a field or an initial state as plain values, by which the ranks compare theirs.

A Python function counts by what it returns, since its name says nothing of what it has captured.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .. import comparison, parallel
from ..meshes.product import ProductMesh
from ..meshes.unstructured import Mesh
from . import readings
from .coefficient import Coefficient, Points
from .laser import Laser
from .system import System

# The bounds of the number of points at which a function is compared.
_FEWEST, _MOST = 2000, 2_000_000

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
        parts["terms"] = system.terms and readings.of_terms(system.terms, system.mesh.dimension)
    found = comparison.differences(parts)
    _digests.pop(system, None)
    if not found:
        _digests[system] = comparison.digest(parts)
    return found


def of_coefficient(f: Coefficient, system: System) -> Any:
    """A number or a text as it is; a function's values at about as many points as a rank has
    unknowns, so that a small defect is seen too. None if it fails, as the engine will say."""
    if not any(map(callable, f.given.values() if isinstance(f.given, Mapping) else [f.given])):
        return f.given
    with suppress(ValueError):
        return f.unchecked(_scattered(system.mesh, system.order))
    return None


def of_laser(given: Any, mesh: Mesh, start: float, dt: float, until: float | None) -> Any:
    """The field about twice in each step of a run, and when the run ends."""
    laser = Laser(given, mesh)
    if (end := laser.pulse.end if until is None and laser.pulse else until) is None:
        return None
    count = int(np.clip(2 * (end - start) / dt, 0, _MOST)) + 2
    return [end, laser.pulse is None, laser.field(np.linspace(start, end, count))]


def _scattered(mesh: Mesh, degree: int) -> Points:
    """Random points, equally likely in each cell, and the same on all ranks."""
    if isinstance(mesh, ProductMesh):
        cells = math.prod(len(x) - 1 for x in mesh.axes)
    else:
        cells = len(mesh.cells)
    count = int(np.clip(cells * degree**mesh.dimension / parallel.size(), _FEWEST, _MOST))
    random = np.random.default_rng(1)
    if isinstance(mesh, ProductMesh):
        places = [random.uniform(0, len(x) - 1, count) for x in mesh.axes]
        return Points(
            [np.interp(s, np.arange(len(x)), x) for s, x in zip(places, mesh.axes, strict=True)]
        )
    chosen = np.arange(count) * len(mesh.cells) // count
    corners = mesh.nodes[mesh.cells[chosen, : mesh.shape.vertices]]  # [point, vertex, axis]
    weights = random.dirichlet(np.ones(mesh.shape.vertices), count)
    return Points(list(np.einsum("pv,pva->ap", weights, corners)), chosen)
