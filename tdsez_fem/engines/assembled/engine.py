"""The assembled engine: DOLFINx turns each form into a sparse PETSc matrix, on any mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ... import forms
from ...arrays import Array
from ...model.coefficient import PointFunction
from ...model.system import System, WeakForm
from ...operators.interface import Mat, Term, Vec
from ...runtime import parallel
from ...runtime.backend import MPI
from ...spaces.wavefunction import Space
from ..assembly import user_forms
from ..assembly.assembler import Assembler
from ..assembly.unknowns import Unknowns
from ..ceiling import tallest_wall
from ..sparse import SAME, StoredOperators, summed


class AssembledOperators(StoredOperators):
    def __init__(self, system: System, space: Space, comm: Any = MPI.COMM_WORLD) -> None:
        super().__init__(system, space, comm)
        self.assembler = Assembler(
            system.mesh, system.order, system.gauss_points, comm, revolved=system.mesh.cylindrical
        )
        self._V, self._mu = self._sample(system.V), self._sample(system.inverse_mass)
        self.unknowns = Unknowns(space, self.assembler)
        self._index = self.unknowns.index
        self._directions = np.eye(self.dimension)[list(system.mesh.dipole_axes)]
        least = [np.min(values, initial=np.inf) for values in (self._V, self._mu)]
        least_V, least_mu = np.min(parallel.collect(least), axis=0)
        greatest_mu = max(parallel.collect(np.max(self._mu, initial=0.0)))
        self._set_scales(least_V, least_mu)
        self._V = np.minimum(self._V, least_V + tallest_wall(system, greatest_mu))
        if self.total(np.array(len(self.unknowns.index))) == 0:
            raise ValueError("the mesh has no unknowns between its walls; use a higher degree")
        if system.terms:
            own = summed(map(self._own_matrix, system.terms))
            user_forms.check_hermitian(own)
            self.real = user_forms.is_real(own)
            self.lower_bound -= user_forms.greatest_energy(own, self.overlap)
            self.potential.axpy(1, own, SAME)

    @cached_property
    def overlap(self) -> Mat:
        return self._matrix(forms.overlap)

    @cached_property
    def kinetic(self) -> Mat:
        result = self._matrix(forms.kinetic, self._mu)
        if self.system.azimuthal:
            turning = self._matrix(forms.centrifugal, self._mu, np.array(self.system.azimuthal))
            result.axpy(1, turning, SAME)
        return result

    @cached_property
    def potential(self) -> Mat:
        return self._matrix(forms.potential, self._V)

    @cached_property
    def inverse_mass(self) -> Mat:
        return self._matrix(forms.inverse_mass, self._mu)

    @cached_property
    def dipoles(self) -> list[Mat]:
        return [self._matrix(forms.dipole, None, e) for e in self._directions]

    @cached_property
    def velocities(self) -> list[Mat]:
        result = [self._matrix(forms.velocity, self._mu, e) for e in self._directions]
        for commutator in map(user_forms.commutator, self.system.terms):
            for velocity, e in zip(result, self._directions, strict=True):
                velocity.axpy(1j, self._matrix(commutator, None, e), SAME)
        return result

    @cached_property
    def angular_momentum(self) -> Mat:
        if self.system.mesh.cylindrical:
            return self.system.azimuthal * self.overlap
        return self._matrix(forms.angular_momentum)

    def absorber(self, W: PointFunction) -> Mat:
        return self._matrix(forms.absorber, self._sample(W))

    def source(self, f: PointFunction) -> tuple[Vec, float]:
        values = self._sample(f)
        b = self.unknowns.restrict(self.assembler.source(values), self.vector())
        return b, self.assembler.integral(np.abs(values) ** 2).real

    def action(self, term: WeakForm) -> Callable[[Vec], Vec]:
        """From c to A c for a user's term, with no matrix stored."""
        with user_forms.blaming(term):
            act = self.assembler.action(user_forms.checked(term))
        return lambda c: self.unknowns.restrict(act(self.unknowns.extend(c)), self.vector())

    def _own_matrix(self, term: WeakForm) -> Mat:
        with user_forms.blaming(term):
            return self._matrix(user_forms.checked(term))

    def _sample(self, f: PointFunction) -> Array:
        with parallel.agreed():
            return np.broadcast_to(f(self.assembler.points), self.assembler.points.shape)

    def _matrix(self, form: Callable[..., Any], f: Array | None = None, *vectors: Array) -> Mat:
        return self.unknowns.matrix(self.assembler.matrix(form, f, *vectors))

    def _term(self, term: Term) -> Mat:
        if term.on_phi is None and term.on_psi is None:
            return self._matrix(forms.potential, self._sample(term.f))
        picks = [0 if axis is None else axis + 1 for axis in (term.on_psi, term.on_phi)]
        return self._matrix(
            forms.coupling, self._sample(term.f), *np.eye(self.dimension + 1)[picks]
        )
