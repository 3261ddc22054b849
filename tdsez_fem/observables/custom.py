"""Measures a UFL term of the user's own. It needs only the basis, and so serves stored results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..engines.assembled.engine import AssembledOperators
from ..model import change_detection
from ..model.system import System, WeakForm
from ..runtime import comparison, native, parallel
from ..spaces.wavefunction import Wavefunction, space_of
from .transfer import vector_of


def between(system: System, term: WeakForm, states: Sequence[Wavefunction]) -> Array:
    """⟨m|A|n⟩."""
    act, vectors = (
        (ops := _basis(system, term)).action(term),
        [vector_of(ops, psi) for psi in states],
    )
    return np.transpose([[image.dot(c) for c in vectors] for image in map(act, vectors)])


def means(system: System, term: WeakForm, states: Sequence[Wavefunction]) -> Array:
    """⟨ψ|A|ψ⟩, with one state in memory at a time."""
    act = (ops := _basis(system, term)).action(term)
    return np.array([act(c := vector_of(ops, psi)).dot(c) for psi in states])


def _basis(system: System, term: WeakForm) -> AssembledOperators:
    native.settle()
    if parallel.size() > 1:
        form = change_detection.of_terms([term], system.mesh.dimension)
        comparison.require_same(mesh=system.mesh, degree=system.order, term=form)
    bare = replace(system, potential=0, mass=1, terms=(), engine="assembled")
    return AssembledOperators(bare, space_of(bare))
