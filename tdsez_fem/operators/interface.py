"""What the solvers and the observables may ask of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..linalg import rows, slabs
from ..linalg.krylov import as_vec
from ..model.coefficient import PointFunction
from ..model.system import System
from ..runtime import parallel
from ..spaces.wavefunction import Space

type Mat = Any
type Vec = Any

type Steps = Callable[[Array, Array, Array], Array]
"""From a vector, the steps' lengths and their exponentials' fields, to the vector after each."""

MULTIPLE = "multiple"
"""The attribute of a matrix that is known to be a number times the overlap."""
_ENTRIES_AT_ONCE = 500_000


class Term(NamedTuple):
    """∫ f (∂φ)* (∂ψ), with each derivative along the given axis, or absent."""

    f: PointFunction
    on_phi: int | None = None
    on_psi: int | None = None


class StepSolver(Protocol):
    mixed_precision: bool
    """Whether it may fall short of the tolerance. Set it to False to make it exact."""
    iterations: int
    """So far."""

    def __call__(
        self, z: complex, field: Array, energy_shift: float, b: Array, rtol: float
    ) -> rows.Sum:
        """Solve [M + z (H + field·D − zero M − iW)] x = b, for x."""


class Operators(ABC):
    """PETSc matrices, stored or not, that act on the engine's own vectors. Each is built when
    first used. Every rank must make the same calls."""

    engine: str
    orthonormal = False
    """Whether the overlap is the identity."""
    real = True
    """Whether H is real, as it is unless a user's term makes it otherwise."""
    costly_inverse = False
    """Whether each solve with H − σM takes many iterations."""
    parities: Mapping[int, int] = MappingProxyType({})
    """Of a sector: 1 for each axis along which its states are even, and −1 where they are odd."""
    lower_bound: float
    """A lower bound of the spectrum."""
    level_spacing: float
    """The kinetic energy of the longest wave that fits: the scale of the finest level spacing."""

    def __init__(self, system: System, space: Space, comm: Any) -> None:
        self.system, self.space, self.comm = system, space, comm
        self.dimension = system.mesh.dimension

    @cached_property
    @abstractmethod
    def overlap(self) -> Mat: ...

    @cached_property
    @abstractmethod
    def kinetic(self) -> Mat: ...

    @cached_property
    @abstractmethod
    def potential(self) -> Mat: ...

    @cached_property
    @abstractmethod
    def hamiltonian(self) -> Mat:
        """Kinetic plus potential, with the system's own terms: no field and no absorber."""

    @cached_property
    @abstractmethod
    def inverse_mass(self) -> Mat: ...

    @cached_property
    @abstractmethod
    def dipoles(self) -> list[Mat]:
        """One for each of the mesh's `dipole_axes` coordinates; likewise the velocities."""

    @cached_property
    @abstractmethod
    def velocities(self) -> list[Mat]: ...

    @cached_property
    @abstractmethod
    def angular_momentum(self) -> Mat:
        """L_z; not in 1D."""

    @abstractmethod
    def absorber(self, W: PointFunction) -> Mat:
        """−iW."""

    @abstractmethod
    def combine(self, terms: Sequence[Term]) -> Mat:
        """The sum of some terms."""

    @abstractmethod
    def source(self, f: PointFunction) -> tuple[Vec, float]:
        """The integrals of f against the basis, and the integral of |f|²."""

    @abstractmethod
    def solve_overlap(self, vectors: Array) -> Array:
        """M⁻¹ b for each row b."""

    @abstractmethod
    def from_stored(self, block: Array) -> Vec:
        """The vector for a wavefunction's coefficients."""

    @abstractmethod
    def to_stored(self, vector: Vec) -> Array: ...

    def all_stored(self, vector: Vec) -> Array:
        """The same coefficients, whole on every rank."""
        return slabs.whole(self.to_stored(vector))

    @abstractmethod
    def step_solvers(self, absorber: Mat | None, count: int) -> list[StepSolver]:
        """One for each pole of a method. Each may reuse work from one time step to the next."""

    def direct_steps(
        self, absorber: Mat | None, poles: Sequence[complex], solves: int
    ) -> Steps | None:
        """Many steps in one call, where a single one is too little work to be worth a call."""
        return None

    def sectors(self) -> list[Callable[[], "Operators"]]:
        """Makers of these operators within each symmetry of H, from the fewest odd axes up."""
        return [lambda: self]

    def sector_of(
        self, vector: Array, driven_axes: Collection[int], W: PointFunction | None
    ) -> "Operators":
        """These operators within the symmetry that a state keeps while some axes are pushed."""
        return self

    def restrict(self, vector: Array) -> Array:
        """A sector's part of a vector of the whole; `prolong` is the way back."""
        return vector

    def prolong(self, vector: Array) -> Array:
        return vector

    @abstractmethod
    def invert_shifted(self, st: Any, shift: float) -> None:
        """Tell SLEPc's spectral transformation how to solve with H − shift M."""

    def preconditioner(self, energy: float) -> Callable[[Vec, Vec], None]:
        """A cheap, positive stand-in for (H − energy)⁻¹, where `costly_inverse` is set."""
        raise NotImplementedError

    @cached_property
    @abstractmethod
    def norms(self) -> tuple[float, float]:
        """The sizes of H and of M, against which a residual is judged."""

    @cached_property
    def size(self) -> int:
        return self.overlap.getSize()[0]

    def vector(self, values: Array | None = None) -> Vec:
        """A new vector, zero or with these as this rank's entries."""
        result = self.overlap.createVecRight()
        if values is not None:
            result.array_w[:] = values.ravel()
        return result

    def project(self, f: PointFunction) -> tuple[Vec, float, float]:
        """The vector closest to a function, with the norms of the vector and of the function."""
        b, norm = self.source(f)
        vector = self.vector(self.solve_overlap(b.array_r[None]))
        return vector, b.dot(vector).real, norm

    def apply(self, matrix: Mat, vectors: Array) -> Array:
        """A c for each row c."""
        images = np.empty(vectors.shape, complex)
        for row, image in zip(vectors, images, strict=True):
            with as_vec(row, matrix) as x, as_vec(image, matrix) as y:
                matrix.mult(x, y)
        return images

    def matrix_elements(self, left: Array, matrix: Mat, right: Array) -> Array:
        """⟨m|A|n⟩ for vectors whose local entries are the rows of two arrays."""
        result = np.empty((len(left), len(right)), complex)
        count = max(1, _ENTRIES_AT_ONCE // self.size)
        for first in range(0, len(right), count):
            images = self.apply(matrix, right[first : first + count].astype(complex, copy=False))
            result[:, first : first + count] = rows.overlaps(left, images)
        return self.total(result)

    def real_if_real(self, values: Array) -> Array:
        """Numbers that are real wherever the eigenstates are, without their rounding's rest."""
        return values.real if self.real else values

    def total(self, local: Array) -> Array:
        """The sum over the ranks that share the vectors."""
        return parallel.total(local) if self.comm.size > 1 else local

    def _set_scales(self, least_potential: float, least_inverse_mass: float) -> None:
        longest = np.ptp(self.system.mesh.bounds, axis=1).max()
        self.lower_bound, self.level_spacing = (
            least_potential,
            least_inverse_mass * (np.pi / longest) ** 2 / 2,
        )


def multiple_of_overlap(matrix: Mat) -> complex | None:
    return matrix.getAttr(MULTIPLE)
