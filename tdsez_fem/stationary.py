"""The stationary Schrödinger equation."""

import os
from dataclasses import replace

import numpy as np

from . import parallel
from .errors import ConvergenceError, finite_number, whole_number
from .model.system import System
from .operators import operators
from .operators.interface import Operators
from .progress import note
from .solvers import eigen
from .spaces.wavefunction import Wavefunction, alike
from .states import States
from .storage import eigendata
from .storage.directory import Directory

# By dimension: how many matrix entries MUMPS factorises sooner than MINRES gets by without them.
_FACTORISABLE = {2: 1e8, 3: 5e6}


def eigenstates(
    system: System,
    count: int,
    *,
    near: float | None = None,
    whole_levels: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> States:
    """The lowest `count` states of a system, or those nearest an energy, in ascending order.

    The states are orthonormal, real if H is, and the same on any engine and number of ranks.

    Args:
        near: An energy, in hartree.
        whole_levels: Return more than `count` states rather than cut a degenerate level.
        out: A directory to store them in.
    """
    count = whole_number("count", count)
    near = None if near is None else finite_number("near", near)
    if out is None:
        return _solve(system, count, near, whole_levels)
    with Directory.claim(out) as directory:
        states = _solve(system, count, near, whole_levels)
        # A script that is run again to resume comes here first, and must find its run in place.
        waiting = eigendata.find(directory) if parallel.on_root(directory.pieces) else None
        if not (waiting and alike(states, waiting["wavefunctions"])):
            directory.set_aside(keep_states=False)
            eigendata.write(directory.path("static/EigenData"), states)
    return states


def _solve(system: System, count: int, near: float | None, whole: bool) -> States:
    ops = operators(system)
    if near is not None and _may_assemble(ops):
        ops = operators(replace(system, engine="assembled"))
    try:
        pairs = eigen.solve(ops, count, near, whole=whole)
    except ConvergenceError as error:
        if not _may_assemble(ops):
            raise
        note(f"{error}; trying the assembled engine")
        ops = operators(replace(system, engine="assembled"))
        pairs = eigen.solve(ops, count, near, whole=whole)

    functions = tuple(
        Wavefunction(ops.space, ops.to_stored(ops.vector(row))) for row in pairs.vectors
    )
    numbers = np.arange(len(functions)) if near is None else None
    return States(
        system, pairs.energies, functions, pairs.residuals, ops.engine, near, numbers=numbers
    )


def _may_assemble(ops: Operators) -> bool:
    """Whether the user allows a factorised matrix, it would help, and it is small enough."""
    degree, dimension = ops.space.degree, ops.dimension
    entries = ops.size * (degree + 2) ** dimension
    if ops.space.basis == "bspline":  # in 2D they are extracted from a Lagrange matrix
        entries = entries * degree**2 if dimension == 2 else ops.size * (2 * degree + 1) ** 3
    return (
        ops.system.engine == "auto"
        and ops.costly_inverse
        and entries <= _FACTORISABLE[ops.dimension]
    )
