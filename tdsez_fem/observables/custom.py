"""Measures a UFL term of the user's own. It needs only the basis, and so serves stored results."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..engines.assembled import FiniteElementBasis
from ..model import change_detection
from ..model.system import System, WeakForm
from ..operators.basis import Basis
from ..runtime import comparison, native, parallel
from ..spaces.wavefunction import Wavefunction, space_of
from .transfer import vector_of


def matrix_elements(system: System, form: WeakForm, states: Sequence[Wavefunction]) -> Array:
    """⟨m|A|n⟩."""
    basis, apply = _action(system, form)
    vectors = np.array([vector_of(basis, psi) for psi in states])
    return np.column_stack([basis.inner(vectors, apply(c)) for c in vectors])


def means(system: System, form: WeakForm, states: Sequence[Wavefunction]) -> Array:
    """⟨ψ|A|ψ⟩, with one state in memory at a time."""
    basis, apply = _action(system, form)
    vectors = (vector_of(basis, psi) for psi in states)
    return np.array([basis.inner(c, apply(c)).item() for c in vectors])


def _action(system: System, form: WeakForm) -> tuple[Basis, Callable[[Array], Array]]:
    native.settle()
    if parallel.size() > 1:
        signature = change_detection.of_terms([form], system.mesh.dimension)
        comparison.require_same(mesh=system.mesh, degree=system.order, term=signature)
    basis = FiniteElementBasis(space_of(system), system.gauss_points, parallel.world())
    return basis, basis.action(form)
