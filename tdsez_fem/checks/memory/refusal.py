"""Refuses what cannot fit in memory, on all ranks alike, and names a change that would fit."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import positive_number
from ...meshes.radial import RadialMesh
from ...model.coefficient import Coefficient, Formula
from ...model.fields.laser import Laser
from ...model.system import System
from ...runtime import parallel
from ...spaces.wavefunction import Wavefunction
from .estimate import Memory, Work, peak_memory, unknowns
from .limits import Limit, limits
from .symmetry import lopsided_axes, mixed_axes


class Wording(NamedTuple):
    """The names of the remedies. These are Python's; a deck has its own."""

    limit: str = "memory_limit"
    states: str = "count={}"
    every: str = "Record(every={})"
    steps: str = "a longer dt or an earlier until"
    no_forces: str = "Record(ehrenfest=False)"
    tensor: str = "engine='tensor'"
    detector: str = "a detector of less radius or k_max"
    mesh: str = "fewer cells or a lower degree"


def fits(system: System, work: Work, memory_limit: float | None) -> bool:
    """The same on all ranks, which must all call this. `memory_limit` is in GB."""
    return _exceeded(_need(system, work), _limits(memory_limit, Wording())) is None


def check(
    system: System, work: Work, memory_limit: float | None, words: Wording | None = None
) -> None:
    """Raise a `MemoryError` on all ranks unless the work fits."""
    words = words or Wording()
    allowed, need = _limits(memory_limit, words), _need(system, work)
    if (limit := _exceeded(need, allowed)) is None:
        return

    remedies = list(_remedies(system, work, allowed, words))
    advice = (
        f"It would fit with {', or with '.join(remedies)}. Otherwise use" if remedies else "Use"
    )
    needed = _counted(need, limit)
    raise MemoryError(
        f"{_describe(system, work)} need about {_gigabytes(needed)} GB of memory on the "
        f"{work.engine} engine, and {limit.source} {_gigabytes(limit.size)} GB. "
        f"{advice} {words.mesh}, or more memory. To try all the same, set {words.limit} to more "
        "GB than are needed"
    )


def check_run(
    system: System,
    work: Work,
    memory_limit: float | None,
    initial: Wavefunction | Formula,
    laser: Laser,
    profiles: Sequence[Coefficient],
    span: tuple[float, float],
) -> None:
    """`check`, with the parities that a run keeps. They are looked for only if they matter."""
    if not fits(system, work, memory_limit):
        fields = laser(np.linspace(*span, 1000))
        driven_axes = [system.mesh.dipole_axes[n] for n in np.flatnonzero(fields.any(axis=0))]
        driven_axes += lopsided_axes(system, profiles)
        check(system, replace(work, mixed=mixed_axes(system, initial, driven_axes)), memory_limit)


def check_arrays(size: float, subject: str, cure: str, memory_limit: float | None) -> None:
    """`check` for work that is no solve, in which this rank will hold `size` bytes."""
    allowed = _limits(memory_limit, Wording())
    sizes, subjects = zip(*parallel.collect((size, subject)), strict=True)
    if limit := _exceeded(Memory(sum(sizes), 0), allowed):
        raise parallel.on_all_ranks(
            MemoryError(
                f"{subjects[sizes.index(max(sizes))]} need about {_gigabytes(sum(sizes))} GB of "
                f"memory, and {limit.source} {_gigabytes(limit.size)} GB. Use {cure}, or more "
                "memory. To try all the same, set memory_limit to more GB than are needed"
            )
        )


def _need(system: System, work: Work) -> Memory:
    """The greatest of the ranks' estimates, so that they agree even if their inputs differ."""
    with parallel.agreed():
        need = peak_memory(system, work, parallel.size())
    return max(parallel.collect(need))


def _limits(memory_limit: float | None, words: Wording) -> list[Limit]:
    found = limits()
    with parallel.agreed():
        if memory_limit not in (None, math.inf):
            positive_number(words.limit, memory_limit)
    if given := [limit for limit in parallel.collect(memory_limit) if limit is not None]:
        return [Limit(1e9 * min(given), f"{words.limit} allows")]
    return found


def _counted(need: Memory, limit: Limit) -> float:
    """The bytes that count against a limit."""
    return need.used + need.reserved if limit.virtual else need.used


def _exceeded(need: Memory, allowed: list[Limit]) -> Limit | None:
    """The least of the limits that are too low."""
    low = (limit for limit in allowed if _counted(need, limit) > limit.size)
    return min(low, default=None)


def _remedies(system: System, work: Work, allowed: list[Limit], words: Wording) -> Iterator[str]:
    """The changes that would each be enough, but for those of the mesh."""

    def would_fit(changed: Work) -> bool:
        return _exceeded(peak_memory(system, changed, parallel.size()), allowed) is None

    def recording(**changes: object) -> Work:
        return replace(work, record=replace(work.record, **changes))  # type: ignore[arg-type]

    def seeking(count: int) -> Work:
        return replace(work, sought=count, projected=min(work.projected, count))

    if work.record.ehrenfest and would_fit(recording(ehrenfest=False)):
        yield words.no_forces
    could_change = work.engine != "tensor" and "tensor" in system.possible_engines
    if could_change and would_fit(replace(work, engine="tensor")):
        yield words.tensor
    if work.sought > 1 and would_fit(seeking(1)):
        most = bisect_left(range(1, work.sought), True, key=lambda n: not would_fit(seeking(n)))
        yield words.states.format(most)
    if work.projected > 1 and not work.sought and would_fit(replace(work, projected=1)):
        yield "fewer states to project on"
    if work.detector and would_fit(replace(work, detector=0.0)):
        yield words.detector
    if work.snapshots and not work.stored and would_fit(replace(work, stored=True)):
        yield "out=, which keeps the snapshots on disk"
    if isinstance(system.mesh, RadialMesh) and system.mesh.m_max > 0:
        narrower = replace(system, mesh=replace(system.mesh, m_max=0))
        if _exceeded(peak_memory(narrower, work, parallel.size()), allowed) is None:
            yield "meshes.radial(..., m_max=0), for a field along z"
    strides = (work.record.every * 10**n for n in range(1, 5))
    for stride in strides:
        if work.steps and would_fit(recording(every=stride)):
            yield words.every.format(stride)
            break
    if work.steps and would_fit(replace(work, steps=1)):
        yield words.steps


def _describe(system: System, work: Work) -> str:
    counts = {"state(s)": work.sought or work.projected, "steps": work.steps}
    counts["snapshots"] = work.snapshots_in_memory
    parts = [f"{count:,} {name}" for name, count in counts.items() if count]
    return f"{unknowns(system):,} unknowns with {' and '.join(parts)}"


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f}" if size >= 1e11 else f"{size / 1e9:.3g}"
