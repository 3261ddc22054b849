"""The peak memory of a calculation, counted from the arrays that it holds.

The factors that are no sizes of a number were fitted to measured peaks on both engines.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...engines.choice import functions_by_axis
from ...meshes.product import ProductMesh
from ...model.system import System
from ...observables.record import VECTORS, Record, selection
from ...observables.table import Needs
from .symmetry import symmetry

# All in bytes.
_LIBRARIES = 250e6  # in each process
_COMPLEX = 16
_WORK_VECTORS = 560  # for each unknown: a Krylov space, or a step's vectors and their images
_KRYLOV_RESERVE = 560  # for each unknown: the part of GMRES's basis that a step seldom touches
_STATE = 90  # for each unknown of a state that shift-and-invert seeks, with its Krylov vectors
_MATRIX_ENTRY = 25  # with its index, and its share of the assembly


@dataclass(frozen=True, kw_only=True)
class Work:
    """A search for states, a run, or the one and then the other."""

    engine: str
    sought: int = 0
    """How many states are to be found."""
    near: bool = False
    """Whether they lie about an energy, and are not the lowest."""
    steps: int = 0
    record: Record = field(default_factory=Record)
    projected: int = 0
    """How many states the run projects on."""
    mixed: frozenset[int] = frozenset(range(3))
    """The axes along which the run has both parities."""
    stored: bool = False
    """Whether the run goes to a directory, which then holds its snapshots."""
    exported: bool = False
    """Whether its tables are also written in TDSE-Z's layout."""

    @property
    def rows(self) -> int:
        return self.steps and -(-self.steps // self.record.every) + 1

    @property
    def snapshots(self) -> int:
        stride = self.record.snapshots
        return -(-self.steps // stride) + 1 if stride and self.steps else 0

    @property
    def series(self) -> list[str]:
        return selection(self.record, Needs.EIGENSTATES if self.projected else Needs.NOTHING)


class Memory(NamedTuple):
    """Bytes over all ranks."""

    used: float
    reserved: float = 0.0
    """Addresses beyond that, which only a limit on virtual memory counts."""


def unknowns(system: System) -> int:
    """On an unstructured mesh, an estimate."""
    if isinstance(mesh := system.mesh, ProductMesh):
        free = system.neumann_faces
        fixed = [free is not None and face not in free for face in mesh.faces]
        sizes = enumerate(functions_by_axis(system))
        return math.prod(max(size - sum(fixed[2 * d : 2 * d + 2]), 0) for d, size in sizes)
    simplices = mesh.shape.vertices == mesh.dimension + 1
    vertices = np.count_nonzero(np.bincount(mesh.cell_vertices.ravel()))
    per_cell = system.order**mesh.dimension / math.factorial(mesh.dimension * simplices)
    return round(len(mesh.cells) * per_cell + vertices)


def peak_memory(system: System, work: Work, ranks: int) -> Memory:
    size = unknowns(system)
    if work.engine == "tensor" and system.mesh.dimension > 1:
        search, run = _matrix_free(system, work, size, ranks)
    else:
        search, run = _assembled(system, work, size)
        if work.engine == "tensor":  # in 1D every rank does all of it
            search, run = search * ranks, Memory(run.used * ranks)
    if not work.steps:
        return Memory(ranks * _LIBRARIES + search)

    wavefunctions = work.projected + work.snapshots * (not work.stored)
    running = run.used + _COMPLEX * size * wavefunctions + _time_series(system, work, ranks)
    peak = max(running, search if work.sought else 0)
    return Memory(ranks * _LIBRARIES + peak, max(running + run.reserved - peak, 0))


def _time_series(system: System, work: Work, ranks: int) -> float:
    """Each rank has the field at every step, and every row."""
    axes = len(system.mesh.directions)
    widths = dict.fromkeys(VECTORS, axes)
    widths |= {"autocorrelation": 2, "populations": work.projected}
    widths |= {"amplitudes": 2 * work.projected}
    rows = 8.0 * work.rows * sum(widths.get(name, 1) for name in work.series)
    schedule = 8.0 * work.steps * (1 + 3 * axes)
    sampling = 8.0 * work.steps * (10 + 5 * axes)  # while the field is checked, before any row
    copies = 0.5 * work.stored + 0.5 * work.exported  # rank 0 writes a table at a time
    return ranks * max(sampling, schedule + rows) + copies * rows


def _states(count: int, size: int, each: float) -> float:
    """With `each` bytes for an unknown of a state, and the dense matrices between the states."""
    if count > size:  # the eigensolver says that there are not so many
        return 0.0
    if size < 3 * count + 40:  # all are found at once
        return 100.0 * size**2
    return each * size * count + 50.0 * count**2


def _matrix_free(system: System, work: Work, size: int, ranks: int) -> tuple[float, Memory]:
    """The search and the run on the tensor engine. Each parity that is kept halves the work."""
    mesh, d, splines = system.mesh, system.mesh.dimension, system.basis == "bspline"
    assert isinstance(mesh, ProductMesh)
    mirrors, potential_is_sum, mass_is_sum = symmetry(system)
    separable = potential_is_sum and mass_is_sum
    points = [(len(axis) - 1) * system.gauss_points for axis in mesh.axes]
    grid = 8.0 * math.prod(points)  # a real number at each Gauss point
    modes = ranks * sum(
        32.0 * n * max(q, n) for n, q in zip(functions_by_axis(system), points, strict=True)
    )
    # V and what the axes leave of it; 1/m and what each axis leaves of that.
    samples = grid / 2 ** len(mirrors) * (2 * (not potential_is_sum) + (1 + d) * (not mass_is_sum))
    # An operator that is no sum: a stencil between splines, or its coefficient in two precisions.
    operator = 8.0 * size * (2 * system.order + 1) ** d if splines else 1.5 * grid
    sector = _WORK_VECTORS * size + operator * (not separable)
    fixed = modes + samples + _COMPLEX * size

    if separable or work.near:
        search = sector + _states(work.sought, size, _STATE)
    else:  # Davidson takes one combination of parities at a time
        share = 0.5 ** len(mirrors)
        search = share * sector + _states(work.sought, size, 40 + 35 * share)

    series, pure = work.series, len(mirrors - work.mixed)
    measuring, force = 0, 0.0
    if not mass_is_sum:
        measuring += (d - pure) * _needs_velocities(series) + ("inverse_mass" in series)
        measuring += "kinetic_energy" in series or "potential_energy" in series
    if "ehrenfest_acceleration" in series and not separable:
        measuring += len(mesh.dipole_axes) - pure
        force = 2 * grid / 2 ** max(len(mirrors), 1) * splines  # sampled, then integrated
    run = (sector + measuring * operator + _COMPLEX * size * work.projected) / 2**pure
    return fixed + search, Memory(fixed + force + run, _KRYLOV_RESERVE * size / 2**pure)


def _assembled(system: System, work: Work, size: int) -> tuple[float, Memory]:
    """The search and the run with stored matrices, which the tensor engine has too in 1D."""
    d, entries, vectors = system.mesh.dimension, _entries(system, size), _WORK_VECTORS * size
    states = _states(work.sought, size, _STATE)
    projected = _COMPLEX * size * work.projected
    if d == 1:  # with the copies that are taken apart into diagonals
        matrices = 13 * _MATRIX_ENTRY * entries + 2 * vectors
        return matrices + states, Memory(matrices + projected)

    # Nested dissection fills in N log N entries in 2D, and N^(4/3) in 3D. Between splines a cut
    # is as thick as their degree.
    factors = 128 * size * math.log2(size + 1) if d == 2 else 570 * size ** (4 / 3)
    if system.basis == "bspline":
        factors *= max(system.order**2 / (2 if d == 2 else 4), 1)
    search = 4 * _MATRIX_ENTRY * entries + factors + vectors + states

    series = work.series
    count = 4 + d + d * _needs_velocities(series) + d * ("ehrenfest_acceleration" in series)
    count += ("inverse_mass" in series) + ("angular_momentum" in series)
    exact_solves = (1 + ("acceleration" in series)) * (d == 2 or size <= 20_000)
    run = count * _MATRIX_ENTRY * entries + exact_solves * factors + vectors + projected
    return search, Memory(run)


def _entries(system: System, size: int) -> float:
    """Of a matrix as it is assembled. Below 3D, splines are extracted from Lagrange elements."""
    mesh, d, p = system.mesh, system.mesh.dimension, system.order
    if system.basis == "bspline" and d == 3:
        return 0.85 * size * (2 * p + 1) ** d
    if isinstance(mesh, ProductMesh):
        cells, simplices = math.prod(len(axis) - 1 for axis in mesh.axes), False
    else:
        cells, simplices = len(mesh.cells), mesh.shape.vertices == d + 1
    nodes = math.comb(p + d, d) if simplices else (p + 1) ** d
    shared = (1, 0.9, 0.75)[d - 1]  # neighbouring cells have some entries in common
    return shared * cells * nodes**2


def _needs_velocities(series: list[str]) -> bool:
    return any(name in ("velocity", "acceleration") or name.endswith("current") for name in series)
