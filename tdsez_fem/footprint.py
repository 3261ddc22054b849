"""How large a calculation will be, and how much memory there is for it. Nothing is assembled."""

import math
import os
import socket
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from . import parallel
from .arrays import Array
from .meshes.product import ProductMesh
from .model.coefficient import Coefficient, Points
from .model.system import System
from .spaces.halves import is_even
from .spaces.product import ProductSpace
from .spaces.wavefunction import space_of

_LIBRARIES = 250e6  # bytes in each process


def unknowns(system: System) -> int:
    """On an unstructured mesh, an estimate."""
    if isinstance(mesh := system.mesh, ProductMesh):
        space = space_of(system)
        assert isinstance(space, ProductSpace)
        return math.prod(max(axis.free.stop - axis.free.start, 0) for axis in space.axes)
    simplices = mesh.shape.vertices == mesh.dimension + 1
    vertices = len(np.unique(mesh.cells[:, : mesh.shape.vertices]))
    per_cell = system.order**mesh.dimension / math.factorial(mesh.dimension * simplices)
    return round(len(mesh.cells) * per_cell + vertices)


def peak_memory(
    system: System, *, states: int, rows: int, mixed: Collection[str], forces: bool
) -> float:
    """Bytes over all ranks, to about a factor of two, to find some states and record a run.

    `mixed` names the axes along which the run may have both parities, and `forces` says
    whether it records Ehrenfest's acceleration.
    """
    mesh, size, p = system.mesh, unknowns(system), system.order
    splines, d = system.basis == "bspline", mesh.dimension
    neighbours = (2 * p + 1 if splines else p + 2) ** d
    results, work = 96.0 * size * states + 100.0 * states**2, 560.0 * size
    each_rank = _LIBRARIES + 8.0 * rows * (100 + 8 * states)
    if not isinstance(mesh, ProductMesh) or system.engine == "assembled" or d == 1:
        factors = (0, 30 * size * math.log2(size + 1), 12 * size ** (4 / 3))[d - 1] * p
        shared = results + work + 20.0 * size * neighbours * (9 + 2 * d) + 16 * factors
        if d == 1:  # every rank holds it all
            return parallel.size() * (each_rank + shared + 40.0 * size * p * (p + 2))
        return parallel.size() * each_rank + shared
    points = [(len(axis) - 1) * system.gauss_points for axis in mesh.axes]
    each_rank += sum(
        48.0 * n * (n * (p if not splines else 1) / system.gauss_points) for n in points
    )
    mirrors = _mirrors(system, mesh)
    pure = len(mirrors - set(mixed))
    dense = (1 + forces * (d - pure)) * (not _is_sum(system.V, mesh))
    dense += (2 + 3 * d) * (not _is_sum(system.m, mesh))
    work += 8.0 * size * neighbours * dense * splines
    samples = (32.0 + 16 * forces) * math.prod(points) / 2 ** len(mirrors)
    return parallel.size() * each_rank + results + samples + work / 2**pure


def available_memory() -> float:
    """Bytes on all the job's nodes, within any limit of a container or a batch system."""
    return sum(dict(parallel.collect((socket.gethostname(), _on_this_node()))).values())


def _on_this_node() -> float:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    path = Path("/sys/fs/cgroup", controller, folder.relative_to("/"), name)
                    limits.append(int(path.read_text()))
    return min(limits)


def _mirrors(system: System, mesh: ProductMesh) -> set[str]:
    """The axes about whose middle the mesh and the coefficients look even."""
    values = [_sample(f, mesh, [-0.37, -0.09, 0.09, 0.37]) for f in (system.V, system.m)]
    return {
        mesh.coordinates[d]
        for d in mesh.moving
        if is_even(np.diff(mesh.axes[d])) and all(is_even(f, d) for f in values)
    }


def _is_sum(f: Coefficient, mesh: ProductMesh) -> bool:
    """Whether a coefficient looks like a sum over the axes, which takes no room."""
    values = _sample(f, mesh, [-0.37, -0.09, 0.02, 0.27])
    crossed = (np.diff(np.diff(values, axis=a), axis=a - 1) for a in range(mesh.dimension))
    return all(np.abs(m).max() <= 1e-13 * np.abs(values).max() for m in crossed)


def _sample(f: Coefficient, mesh: ProductMesh, shares: list[float]) -> Array:
    """On a small grid, at some shares of each axis's length from its middle."""
    lines = ((lo + hi) / 2 + (hi - lo) * np.array(shares) for lo, hi in mesh.bounds)
    return np.broadcast_to(f.unchecked(Points(np.ix_(*lines))), (len(shares),) * mesh.dimension)
