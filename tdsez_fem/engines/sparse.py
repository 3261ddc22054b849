"""What is done with operators that are sparse PETSc matrices, however they were made."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..linalg import krylov, rows, slabs
from ..operators.interface import Mat, Operators, StepSolver, Term, Vec
from ..runtime.backend import PETSc
from ..spaces.product import ProductSpace

SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
SHARED = PETSc.Mat.DuplicateOption.SHARE_NONZERO_PATTERN
# In 3D, the number of unknowns beyond which LU factors cost more than they save in a step.
_LARGEST_FACTORISED = 20_000


class StoredOperators(Operators):
    """All the matrices have one pattern of entries."""

    engine = "assembled"
    _index: Array
    """The place of each of this rank's unknowns among the space's coefficients."""

    @abstractmethod
    def _term(self, term: Term) -> Mat: ...

    @cached_property
    def hamiltonian(self) -> Mat:
        result = self.kinetic.duplicate(SHARED)
        result.axpy(1, self.kinetic, SAME)
        result.axpy(1, self.potential, SAME)
        return result

    def combine(self, terms: Sequence[Term]) -> Mat:
        return summed(map(self._term, terms))

    def vector(self, values: Array | None = None) -> Vec:
        result = PETSc.Vec().createMPI((len(self._index), PETSc.DECIDE), comm=self.comm)
        result.array_w[:] = 0 if values is None else values.ravel()
        return result

    def solve_overlap(self, vectors: Array) -> Array:
        return np.array([krylov.solve(self._overlap_solver, b) for b in vectors])

    def from_stored(self, block: Array) -> Vec:
        if isinstance(self.space, ProductSpace):
            block = slabs.along_each([axis.from_stored for axis in self.space.axes], block)
        scatter, ordered = self._ordering
        ordered.array_w[:] = block.ravel()
        vector = self.vector()
        scatter.scatter(ordered, vector)
        return vector

    def to_stored(self, vector: Vec) -> Array:
        scatter, ordered = self._ordering
        ordered.zeroEntries()
        scatter.scatter(vector, ordered, mode=PETSc.ScatterMode.REVERSE)
        block = ordered.array_r.reshape(-1, *self.space.shape[1:]).copy()
        if isinstance(self.space, ProductSpace):
            return slabs.along_each([axis.to_stored for axis in self.space.axes], block)
        return block

    def step_solvers(self, absorber: Mat | None, count: int) -> list[StepSolver]:
        return [_StepSolver(self, absorber) for _ in range(count)]

    def invert_shifted(self, st: Any, shift: float) -> None:
        st.setMatStructure(SAME)
        ksp = st.getKSP()
        ksp.setType("preonly")
        ksp.setTolerances(rtol=1e-14)
        krylov.use_factorisation(ksp, mumps=True)
        krylov.apply_options(ksp, "", "st_")

    @cached_property
    def norms(self) -> tuple[float, float]:
        kind = PETSc.NormType.INFINITY
        return self.hamiltonian.norm(kind), self.overlap.norm(kind)

    @cached_property
    def _overlap_solver(self) -> Any:
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(self.overlap)
        if self.dimension < 3 or self.size <= _LARGEST_FACTORISED:
            ksp.setType("preonly")
            krylov.use_factorisation(ksp, mumps=self.dimension == 3)
        else:  # scaled by its diagonal, the Lagrange overlap is well conditioned on any mesh
            ksp.setType("cg")
            ksp.pc.setType("jacobi")
            ksp.setTolerances(rtol=1e-14)
        krylov.apply_options(ksp, "overlap_")
        return ksp

    @cached_property
    def _ordering(self) -> tuple[Any, Vec]:
        """A scatter to the unknowns from a vector that is laid out like a wavefunction."""
        mine, (length, *rest) = slabs.share(self.space.shape[0]), self.space.shape
        sizes = math.prod(rest) * (mine.stop - mine.start), math.prod(rest) * length
        ordered = PETSc.Vec().createMPI(sizes, comm=self.comm)
        index = PETSc.IS().createGeneral(self._index.astype(PETSc.IntType), comm=self.comm)
        return PETSc.Scatter().create(ordered, index, self.vector(), None), ordered


def summed(matrices: Iterable[Mat]) -> Mat:
    """The sum of matrices of one pattern, in the first."""
    result = next(others := iter(matrices))
    for other in others:
        result.axpy(1, other, SAME)
    return result


class _StepSolver:
    """GMRES on the step's matrix. The preconditioner is kept until the field has outrun it."""

    def __init__(self, operators: StoredOperators, absorber: Mat | None) -> None:
        self._operators, self._absorber = operators, absorber
        self._matrix = operators.overlap.duplicate(SHARED)
        self.mixed_precision, self.iterations = False, 0
        self._fresh_iterations: int | None = None
        self._fresh_for = 0j, 0.0  # the z and the zero of energy of the preconditioner
        self.ksp = PETSc.KSP().create(operators.comm)
        self.ksp.setType("gmres")
        self.ksp.setTolerances(max_it=2000)
        if operators.dimension < 3 or operators.size <= _LARGEST_FACTORISED:
            krylov.use_factorisation(self.ksp, mumps=operators.dimension == 3)
        else:
            self.ksp.pc.setType("asm")  # with ILU(0) on each rank
        self.ksp.setOperators(self._matrix)
        krylov.apply_options(self.ksp, "")

    def __call__(
        self, z: complex, field: Array, energy_shift: float, b: Array, rtol: float
    ) -> rows.Sum:
        operators, A = self._operators, self._matrix
        A.zeroEntries()
        A.axpy(1 - z * energy_shift, operators.overlap, SAME)
        A.axpy(z, operators.hamiltonian, SAME)
        for axis in np.flatnonzero(field):
            A.axpy(z * field[axis], operators.dipoles[axis], SAME)
        if self._absorber:
            A.axpy(z, self._absorber, SAME)

        fresh = self._fresh_iterations
        reuse = fresh is not None and self.ksp.getIterationNumber() <= 1.5 * fresh + 4
        reuse = reuse and self.ksp.getType() != "preonly" and self._is_close(z, energy_shift)
        self.ksp.pc.setReusePreconditioner(reuse)
        x = krylov.solve(self.ksp, b, rtol=rtol, advice="; try a shorter dt, or -pc_type lu")
        if not reuse:
            self._fresh_iterations = self.ksp.getIterationNumber()
            self._fresh_for = z, energy_shift
        self.iterations += self.ksp.getIterationNumber()
        return [(1, x)]

    def _is_close(self, z: complex, energy_shift: float) -> bool:
        """Whether the step and the zero of energy are still about those of the preconditioner."""
        old_z, old_zero = self._fresh_for
        return abs(z - old_z) < 0.1 * abs(z) and abs(z * (energy_shift - old_zero)) < 0.1
