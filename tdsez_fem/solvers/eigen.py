"""Finds the wanted eigenpairs, makes sure that none is missing, and checks each one."""

from contextlib import closing
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import parallel
from ..arrays import Array
from ..backend import PETSc
from ..errors import ConvergenceError
from ..operators.interface import Operators
from ..progress import Progress
from . import conventions
from .searches import TOLERANCE, Davidson, Search, ShiftInvert


class Eigenpairs(NamedTuple):
    energies: Array
    vectors: Array
    """Real and orthonormal, with this rank's entries of each as a row."""
    residuals: Array
    """Backward errors."""


def solve(operators: Operators, count: int, near: float | None, *, whole: bool) -> Eigenpairs:
    """The `count` lowest eigenpairs, or those nearest an energy, in ascending order.

    With `whole`, the rest of the last level too.
    """
    if count > operators.size:
        raise ValueError(
            f"count = {count} exceeds the {operators.size} unknowns of this system; "
            "use more cells or a higher degree"
        )
    if operators.size < 3 * count + 40:  # no room for a Krylov space, and no need
        first, last = operators.overlap.getOwnershipRange()
        energies, vectors = _ritz(operators, np.eye(last - first, operators.size, first).T)
    else:
        with Progress("eigenstates") as progress:
            iterative = near is None and operators.costly_inverse
            search = (
                Davidson(operators, progress)
                if iterative
                else ShiftInvert(operators, progress, near)
            )
            with closing(search):
                energies, vectors = _complete(search, count, near)

    # A level is taken whole, so that its basis does not depend on where `count` cuts it.
    levels = conventions.levels(operators, energies, vectors)
    levels.sort(key=lambda level: _distance(energies[level], near).mean())
    chosen = np.concatenate(levels)[:count]
    for level in levels:
        if level[0] in chosen:
            vectors[level] = conventions.fix_basis(operators, vectors[level])
            chosen = np.union1d(chosen, level) if whole else chosen
    chosen.sort()
    energies, vectors = energies[chosen], vectors[chosen]
    conventions.fix_signs(operators, vectors)
    return Eigenpairs(energies, vectors, backward_errors(operators, energies, vectors))


def backward_errors(operators: Operators, energies: Array, vectors: Array) -> Array:
    """‖Hc − εMc‖/((‖H‖ + |ε| ‖M‖) ‖c‖) for each pair."""
    errors, (norm_H, norm_M) = np.empty(len(energies)), operators.norms
    for n, (energy, row) in enumerate(zip(energies, vectors, strict=True)):
        c = operators.vector(row)
        residual = operators.hamiltonian @ c
        residual.axpy(-energy, operators.overlap @ c)
        errors[n] = residual.norm() / ((norm_H + abs(energy) * norm_M) * c.norm())
    return errors


def _complete(search: Search, count: int, near: float | None) -> tuple[Array, Array]:
    """Search until there are `count` pairs, and the next is known to be further off than all."""
    operators = search.operators
    tolerance = max(TOLERANCE, 100 * PETSc.Options().getReal("eps_tol", 0))
    known = np.empty((0, operators.overlap.getLocalSize()[0]))
    new = search.find(count, known)
    while True:
        before = len(known)
        known = np.concatenate([known, _real_span(operators, new)])
        del new
        energies, known = _ritz(operators, known)
        errors = backward_errors(operators, energies, known)
        energies, known = energies[errors <= tolerance], known[errors <= tolerance]
        if len(known) <= before:
            raise ConvergenceError(
                f"the eigensolver stalled at a backward error of {errors.max():.1e}, "
                f"short of {tolerance:.0e}"
            )
        if len(known) < count:
            new = search.find(count - len(known), known)
            continue
        widths = conventions.level_widths(operators, energies, known)
        edge = np.sort(_distance(energies, near) + widths)[count - 1]
        new = search.missed(known, edge) if len(known) < operators.size else known[:0]
        if len(new) == 0:
            return energies, known


def _distance(energies: Array, near: float | None) -> Array:
    return energies if near is None else np.abs(energies - near)


def _real_span(operators: Operators, vectors: Array) -> Array:
    """Real vectors for orthonormal complex ones. H is real, so both parts are eigenvectors."""
    parts = np.concatenate([vectors.real, vectors.imag])
    weights, mixtures = linalg.eigh(operators.brackets(parts, operators.overlap, parts).real)
    return mixtures[:, weights > 0.25].T @ parts


def _ritz(operators: Operators, vectors: Array) -> tuple[Array, Array]:
    """The best orthonormal eigenpairs within the span of some real vectors."""
    M, H = (
        operators.brackets(vectors, A, vectors).real
        for A in (operators.overlap, operators.hamiltonian)
    )
    energies, mixtures = parallel.on_root(lambda: linalg.eigh((H + H.T) / 2, (M + M.T) / 2))
    return energies, mixtures.T @ vectors
