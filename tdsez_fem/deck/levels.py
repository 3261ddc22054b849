"""A deck's eigenstates: those nearest its target, in order of their distance from it."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..checks import discontinuities
from ..drivers.eigenstates import eigenstates
from ..engines.building import operators
from ..errors import AccuracyWarning
from ..results.states import States
from ..runtime.progress import note
from ..solvers.conventions import runs
from . import partial_waves
from .job import Job
from .kramers_henneberger import Dressed


class _Trial(NamedTuple):
    """A solve that may yet be discarded, with the warnings that it held back."""

    states: States
    warnings: list[warnings.WarningMessage]


def find(job: Job) -> States:
    """No degenerate level is cut, and its members get their mean energy."""
    count, target = job.deck["NBoundStates"], job.deck["TargetEigenvalue"]
    _build_operators(job)
    trial, lowest = _nearest(job)
    for held in trial.warnings:
        warnings.warn_explicit(held.message, held.category, held.filename, held.lineno)
    states = trial.states
    if job.deck["EnableLzDiag"] and len(job.system.mesh.directions) == 2:
        states = states.by_angular_momentum()

    energies = states.energies.copy()
    levels = _levels(job, energies)
    for level in levels:
        energies[level] = energies[level].mean()
    scale = np.abs(energies - target).max() or 1.0
    first, called_ground = energies[levels[0][0]], job.deck["InitialState"].lower() == "ground"
    if job.propagation and called_ground and first - lowest > 1e-6 * scale:
        note(
            f"InitialState: ground is the state nearest TargetEigenvalue, at {first:.6g} hartree. "
            f"The lowest is at {lowest:.6g}; to start there, set TargetEigenvalue below it"
        )
    kept = levels[: _enough(levels, count)]
    if (labels := states.quantum_numbers) is not None:  # by l and then m, whatever the rounding
        kept = [level[np.lexsort((labels[level, 2], labels[level, 1]))] for level in kept]
    return replace(states, energies=energies, near=target)[np.concatenate(kept)]


def _build_operators(job: Job) -> None:
    """Ahead of the trials, so that what is said of the mesh is not lost with one of them."""
    system = job.system
    if not isinstance(system.potential, Dressed):
        operators(system)
        discontinuities.check(system)
        return
    points = system.mesh.cell_count * system.gauss_points**system.mesh.dimension
    # Once to look for symmetries, and once to keep the values.
    with system.potential.showing_progress(2 * points / job.ranks):
        operators(system)
    discontinuities.check(system)


def _nearest(job: Job) -> tuple[_Trial, float]:
    """A solve that holds the wanted states, and the lowest energy of all."""
    count, target = job.deck["NBoundStates"], job.deck["TargetEigenvalue"]
    # The lowest states are much the quicker to find, and usually they are the nearest too.
    trial, near = _solve(job, count), None
    lowest = trial.states.energies[0]
    if target > np.mean(trial.states.energies[[0, -1]]):
        following = trial.states.energies[-1]
        with suppress(ValueError):  # there are no more
            following = _solve(job, len(trial.states) + 1).states.energies[-1]
        if target > (lowest + following) / 2:
            trial, near = _solve(job, count, target), target
    if job.flags.degeneracy:  # the last level may then reach beyond these states
        trial = _with_last_level_whole(job, trial, near)
    return trial, lowest


def _with_last_level_whole(job: Job, trial: _Trial, near: float | None) -> _Trial:
    while len(trial.states) < partial_waves.state_count(job.deck, job.system):
        more = _solve(job, len(trial.states) + 1, near)
        levels = _levels(job, more.states.energies)
        if sum(map(len, levels[: _enough(levels, job.deck["NBoundStates"])])) <= len(trial.states):
            break
        trial = more
    return trial


def _solve(job: Job, count: int, near: float | None = None) -> _Trial:
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always", AccuracyWarning)
        states = eigenstates(
            job.system,
            count,
            near=near,
            l=job.deck["StatesL"],
            m=job.deck["StatesM"],
            whole_levels=True,
            memory_limit=job.deck["MemoryLimit"],
        )
    return _Trial(states, held)


def _levels(job: Job, energies: Array) -> list[Array]:
    """The places of each level's states, with the level that is nearest the target first."""
    ascending = np.argsort(energies, kind="stable")
    sizes = np.abs(energies[ascending][1:])
    if job.flags.degeneracy is None:
        gaps = np.maximum(1e-9 * np.ptp(energies), 1e-13 * sizes)
    else:
        gaps = job.flags.degeneracy * np.maximum(1, sizes)
    levels = [np.sort(ascending[level]) for level in runs(energies[ascending], gaps)]
    distances = np.abs([energies[level].mean() - job.deck["TargetEigenvalue"] for level in levels])
    # Rounded, so that of two levels equally far the lower comes first, whatever their last digits.
    order = np.argsort(np.round(distances / (distances.max() or 1.0), 9), kind="stable")
    return [levels[n] for n in order]


def _enough(levels: list[Array], count: int) -> int:
    """How many of some levels hold `count` states."""
    return 1 + int(np.searchsorted(np.cumsum(list(map(len, levels))), count))
