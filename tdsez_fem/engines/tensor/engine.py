"""The tensor engine in 2D and 3D.

The part of H that is a sum over the axes is diagonalised axis by axis. In that basis the overlap is
the identity and H = Λ + rest, with Λ diagonal. Anything in Λ alone inverts at no cost, and serves
as the preconditioner.

On a symmetric axis the modes are even or odd, and H does not mix them. Keeping one parity halves
the unknowns and the Gauss points, and loses nothing for a state that has it.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg import slabs
from ...linalg.parity_blocks import AxisMatrix
from ...model.coefficient import PointFunction
from ...model.system import System
from ...operators.interface import Mat, Operators, StepSolver, Term, Vec
from ...runtime import parallel
from ...runtime.backend import MPI
from ...spaces.product import ProductSpace
from .gauss import SampledTerm
from .kronecker import Shell, TensorSum
from .separation import Separation, outer_sum, separate
from .stepping import TensorStepSolver

_NEGLIGIBLE = 1e-12  # of a state: the steps' own tolerance


class TensorOperators(Operators):
    engine = "tensor"
    orthonormal = True

    def __init__(
        self, system: System, space: ProductSpace, parts: Separation | None = None
    ) -> None:
        super().__init__(system, space, MPI.COMM_WORLD)
        self._parts = parts = parts or separate(system, space)
        self._grid, self._modes = parts.grid, parts.modes
        self._set_scales(parts.least_potential, parts.inverse_masses[0])
        self._energies = [modes.energies for modes in self._modes]
        self._lowest, self._highest = (sum(map(f, self._energies)) for f in (np.min, np.max))
        self._diagonal = outer_sum(self._energies)
        self.costly_inverse = bool(parts.rest)
        self.parities = {d: m.parity for d, m in enumerate(self._modes) if m.parity}

    @cached_property
    def overlap(self) -> Mat:
        return Shell(lambda block: block, self._diagonal.shape).matrix(multiple=1)

    @cached_property
    def kinetic(self) -> Mat:
        terms = [SampledTerm(self._parts.mu, d, d, 0.5) for d in range(self.dimension)]
        if self.system.azimuthal:
            terms.append(SampledTerm(self._grid.sample(self.system.centrifugal)))
        return self._sum(terms)

    @cached_property
    def potential(self) -> Mat:
        return self._sum([SampledTerm(self._parts.V)])

    @cached_property
    def hamiltonian(self) -> Mat:
        rest, diagonal = self._rest, self._diagonal
        return Shell(lambda c: slabs.add_to(rest(c), c, diagonal), diagonal.shape).matrix()

    @cached_property
    def inverse_mass(self) -> Mat:
        return self._sum([SampledTerm(self._parts.mu)])

    @cached_property
    def dipoles(self) -> list[Mat]:
        return [
            self._sum([SampledTerm(self._grid.coordinate(d))]) for d in self.system.mesh.dipole_axes
        ]

    @cached_property
    def velocities(self) -> list[Mat]:
        mu = self._parts.mu
        return [
            self._sum([SampledTerm(mu, None, d), SampledTerm(mu, d, None, -1)], -0.5j)
            for d in self.system.mesh.dipole_axes
        ]

    @cached_property
    def angular_momentum(self) -> Mat:
        if self.system.mesh.cylindrical:
            turns = self.system.azimuthal
            return Shell(lambda block: block, self._diagonal.shape, turns).matrix(multiple=turns)
        x, y = map(self._grid.coordinate, (0, 1))
        on_psi = [SampledTerm(x, None, 1), SampledTerm(y, None, 0, -1)]
        if self.system.neumann_faces == frozenset():  # by parts, the form's two halves are equal
            return self._sum(on_psi, -1j)
        on_phi = [SampledTerm(x, 1, None, -1), SampledTerm(y, 0, None)]
        return self._sum(on_psi + on_phi, -0.5j)

    def absorber(self, W: PointFunction) -> Mat:
        matrix = self._sum([SampledTerm(samples := self._grid.sample(W))], -1j)
        matrix.setAttr("samples", samples)
        return matrix

    def combine(self, terms: Sequence[Term]) -> Mat:
        return self._sum([SampledTerm(self._grid.sample(t.f), t.on_phi, t.on_psi) for t in terms])

    def source(self, f: PointFunction) -> tuple[Vec, float]:
        back = [np.ascontiguousarray(m.tables[0].T * m.line.weights) for m in self._modes]
        integrals, norm = self._grid.integrate(f, back)
        return self.vector(integrals), norm

    def apply(self, matrix: Mat, vectors: Array) -> Array:
        if matrix is self.overlap:
            return vectors
        images = [matrix.getPythonContext().image(row) for row in vectors]
        return images[0][None] if len(images) == 1 else np.array(images)

    def solve_overlap(self, vectors: Array) -> Array:
        return vectors

    def from_stored(self, block: Array) -> Vec:
        return self.vector(slabs.along_each(self._conversions[0], block))

    def to_stored(self, vector: Vec) -> Array:
        return slabs.along_each(self._conversions[1], vector.array_r.reshape(self._diagonal.shape))

    def sectors(self) -> list[Callable[[], Operators]]:
        axes = [d for d, modes in enumerate(self._modes) if modes.evens]
        choices = sorted(product((1, -1), repeat=len(axes)), key=lambda signs: -sum(signs))
        return [partial(self._sector, dict(zip(axes, signs, strict=True))) for signs in choices]

    def sector_of(
        self, vector: Array, driven_axes: Collection[int], W: PointFunction | None
    ) -> Operators:
        axes = {d for d, modes in enumerate(self._modes) if modes.evens} - set(driven_axes)
        if W and axes:
            axes &= self._grid.sample(W).even
        density, parities = np.abs(vector.reshape(self._diagonal.shape)) ** 2, {}
        for d in axes:
            weights = density.sum(axis=tuple(set(range(self.dimension)) - {d}))
            weights = slabs.whole(weights) if d == 0 else parallel.total(weights)
            even, odd = map(np.sum, np.split(weights, [self._modes[d].evens]))
            if min(even, odd) <= _NEGLIGIBLE**2 * (even + odd):
                parities[d] = 1 if even > odd else -1
        return self._sector(parities)

    def restrict(self, vector: Array) -> Array:
        shape = [len(m.vectors) for m in self._modes]
        return self._select([m.selection for m in self._modes], vector.reshape(-1, *shape[1:]))

    def prolong(self, vector: Array) -> Array:
        block = vector.reshape(self._diagonal.shape)
        return self._select([m.selection.T for m in self._modes], block)

    def step_solvers(self, absorber: Mat | None, count: int) -> list[StepSolver]:
        damping = absorber and (absorber.getAttr("samples"), absorber.getPythonContext().function)
        positions: list[tuple[int, AxisMatrix | None]] = [
            (d, self._modes[d].factor(self._modes[d].line.points))
            for d in self.system.mesh.dipole_axes
        ]
        return [TensorStepSolver(self._modes, self._rest, positions, damping)] * count

    def invert_shifted(self, st: Any, shift: float) -> None:
        st.setMatMode(st.MatMode.SHELL)
        ksp, gaps = st.getKSP(), self._diagonal - shift
        if not self.costly_inverse:
            ksp.setType("preonly")
        else:  # MINRES takes an indefinite matrix, but a definite preconditioner
            ksp.setType("minres")
            ksp.setTolerances(rtol=1e-13, max_it=20_000)
            gaps = np.abs(gaps) + 0.1 * abs(shift - self._lowest) + self.level_spacing
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(Shell(lambda block: block / gaps, gaps.shape))

    def preconditioner(self, energy: float) -> Callable[[Vec, Vec], None]:
        spacing = max(
            np.ptp(np.sort(e)[: 2 if m.parity else 3])
            for m, e in zip(self._modes, self._energies, strict=True)
        )
        pole = self._lowest - abs(energy - self._lowest) - spacing - self.level_spacing
        reciprocal = 1 / (self._diagonal - pole)
        return Shell(lambda block: reciprocal * block, reciprocal.shape)

    @cached_property
    def norms(self) -> tuple[float, float]:
        return max(abs(self._lowest), abs(self._highest)) + self._parts.leftover, 1.0

    @cached_property
    def _rest(self) -> TensorSum:
        return TensorSum(self._modes, self._parts.rest)

    @cached_property
    def _conversions(self) -> tuple[list[Array], list[Array]]:
        return [m.from_stored() for m in self._modes], [m.to_stored() for m in self._modes]

    def _sector(self, parities: Mapping[int, int]) -> Operators:
        if not parities:
            return self
        assert isinstance(self.space, ProductSpace)
        modes = [
            m.of_parity(parities[d]) if d in parities else m for d, m in enumerate(self._modes)
        ]
        return TensorOperators(self.system, self.space, self._parts._replace(modes=modes))

    def _select(self, selections: Sequence[sparse.csr_array], block: Array) -> Array:
        for axis, matrix in enumerate(selections):
            if matrix.shape[0] != matrix.shape[1]:
                block = slabs.along(matrix, block, axis)
        return block.ravel()

    def _sum(self, terms: Sequence[SampledTerm], scale: complex = 1) -> Mat:
        total = TensorSum(self._modes, terms)
        multiple = None if total.multiple is None else scale * total.multiple
        return Shell(total, self._diagonal.shape, scale).matrix(multiple=multiple)
