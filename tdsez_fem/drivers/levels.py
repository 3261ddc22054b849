"""Finds and examines the states of a system, on another engine if its own cannot do it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..checks import memory
from ..checks.eigenstates import Examination
from ..checks.levels import POOR
from ..engines import choice
from ..engines.building import operators
from ..errors import ConvergenceError, warn
from ..model.system import System
from ..operators.interface import Operators
from ..results.states import States
from ..runtime.progress import note
from ..solvers import eigen
from ..solvers.conventions import level_widths, runs


class Solution(NamedTuple):
    states: States
    problems: list[str]
    """The reasons to doubt them."""

    def warned(self) -> States:
        for problem in self.problems:
            warn(problem)
        return self.states


def solve(
    system: System,
    count: int,
    near: float | None = None,
    *,
    whole: bool = False,
    memory_limit: float | None = None,
) -> Solution:
    """As `eigenstates`, for a caller that may try several times before it tells the user."""
    slack = POOR if whole and system.mesh.dimension > 1 else 0.0  # on a line no level is degenerate
    ops, pairs = _eigenpairs(system, count, near, whole, slack, memory_limit)
    functions = [ops.basis.wavefunction(row) for row in pairs.vectors]
    examination = Examination(ops, pairs, functions, lowest=near is None)
    kept = _whole_levels(pairs, count, near, examination) if slack else np.arange(len(functions))
    if len(kept) < len(functions):
        pairs, functions = pairs.pick(kept), [functions[n] for n in kept]
        examination = Examination(ops, pairs, functions, lowest=near is None)

    numbers = np.arange(len(functions)) if near is None else None
    states = States(
        system, pairs.energies, tuple(functions), pairs.residuals, ops.engine, near, numbers=numbers
    )
    # Whoever asks for every state of a basis wants the matrix's own spectrum.
    return Solution(states, examination.problems() if count < ops.basis.size else [])


def _eigenpairs(
    system: System,
    count: int,
    near: float | None,
    whole: bool,
    slack: float,
    memory_limit: float | None,
) -> tuple[Operators, eigen.Eigenpairs]:
    ops = operators(system)
    if near is not None and _may_assemble(ops, count, memory_limit):
        ops = operators(replace(system, engine="assembled"))
    try:
        return ops, eigen.solve(ops, count, near, whole=whole, slack=slack)
    except ConvergenceError as error:
        if not _may_assemble(ops, count, memory_limit):
            raise
        note(f"{error}; trying the assembled engine")
    ops = operators(replace(system, engine="assembled"))
    return ops, eigen.solve(ops, count, near, whole=whole, slack=slack)


def _whole_levels(
    pairs: eigen.Eigenpairs, count: int, near: float | None, examination: Examination
) -> Array:
    """The numbers of the `count` wanted states, and of those that share a level with one."""
    energies = pairs.energies
    widths = examination.level_widths() + level_widths(energies, pairs.kinetic)
    distances = energies if near is None else np.abs(energies - near)
    wanted = np.argsort(distances, kind="stable")[:count]
    levels = runs(energies, np.maximum(widths[:-1], widths[1:]))
    return np.concatenate([level for level in levels if np.isin(level, wanted).any()])


def _may_assemble(ops: Operators, count: int, memory_limit: float | None) -> bool:
    """Whether the user allows a factorised matrix, it would help, and it is small enough."""
    work = memory.Work(engine="assembled", sought=count)
    return (
        ops.costly_inverse
        and choice.may_factorise_instead(ops.system, ops.basis.size)
        and memory.fits(ops.system, work, memory_limit)
    )
