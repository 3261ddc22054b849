"""A wavefunction, independent of the engine that computed it."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import parallel
from ..arrays import Array
from ..errors import finite_number
from ..meshes.product import ProductMesh
from ..model.system import System
from . import integrals, slabs
from .product import ProductSpace
from .unstructured import UnstructuredSpace, number_nodes

type Space = ProductSpace | UnstructuredSpace


def space_of(system: System) -> Space:
    if isinstance(system.mesh, ProductMesh):
        return ProductSpace(
            system.mesh, system.order, system.basis, system.neumann_faces, system.azimuthal
        )
    return number_nodes(system.mesh, system.order, system.neumann_faces)


@dataclass(frozen=True, eq=False, repr=False)
class Wavefunction:
    """ψ at one time. Call it at points, scale it, or add it to another on the same mesh.

    Under MPI each rank holds a share of it, so every rank must make the same calls.
    """

    space: Space
    block: Array
    """This rank's slab of the coefficients."""
    time: float = 0.0
    number: int | None = None
    """Of an eigenstate as `States` hand it out: its place in the spectrum, if that is known."""

    __array_ufunc__ = None  # NumPy's scalars must leave `c * psi` to us

    def __call__(self, *coordinates: ArrayLike) -> Array:
        """ψ at points, given as a broadcasting array for each axis. It is 0 beyond the walls."""
        names = self.space.mesh.coordinates
        if len(coordinates) != len(names):
            raise TypeError(f"call this wavefunction as psi({', '.join(names)})")
        arrays = [np.asarray(c, dtype=float) for c in coordinates]
        if not all(np.isfinite(a).all() for a in arrays):
            raise ValueError("a wavefunction needs finite coordinates")
        first = slabs.share(self.space.shape[0]).start
        return parallel.total(self.space.evaluate(self.block, first, arrays))[()]

    def density(self, *coordinates: ArrayLike) -> Array:
        """|ψ|² at points."""
        return np.abs(self(*coordinates)) ** 2

    @property
    def norm(self) -> float:
        """⟨ψ|ψ⟩ = ∫|ψ|², as a run records it. It is not the square root of that."""
        return self.overlap(self).real

    def overlap(self, other: "Wavefunction") -> complex:
        """⟨ψ|other⟩ = ∫ ψ* other. Product meshes may differ, and so may degrees and walls."""
        if not isinstance(other, Wavefunction):
            raise TypeError(
                f"an overlap is taken with one wavefunction, such as states[0], not with "
                f"{type(other).__name__}"
            )
        return integrals.overlap(self.space, self.block, other.space, other.block)

    def normalised(self) -> "Wavefunction":
        """The same, scaled to a norm of 1."""
        if not 0 < (norm := self.norm) < np.inf:
            raise ValueError(f"a wavefunction of norm {norm:g} cannot be normalised")
        return self / norm**0.5

    def __add__(self, other: "Wavefunction") -> "Wavefunction":
        if not isinstance(other, Wavefunction):
            return NotImplemented
        if not self.space.matches(other.space):
            raise ValueError(
                "only wavefunctions of the same mesh, basis, walls and azimuthal number add"
            )
        if not np.isclose(self.time, other.time, rtol=1e-12, atol=0):
            raise ValueError(
                f"cannot add wavefunctions at t = {self.time:g} and t = {other.time:g}; "
                "give them one time by psi.at(t)"
            )
        return replace(self, block=self.block + other.block, number=None)

    def __radd__(self, other: int) -> "Wavefunction":
        return self if other == 0 else NotImplemented  # sum() starts from 0

    def __sub__(self, other: "Wavefunction") -> "Wavefunction":
        return self + -other

    def __neg__(self) -> "Wavefunction":
        return self * -1

    def __mul__(self, factor: complex) -> "Wavefunction":
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        return replace(self, block=self.block * complex(factor), number=None)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "Wavefunction":
        return self * (1 / divisor)

    def at(self, time: float) -> "Wavefunction":
        """The same values labelled with another time, from which a run would then start."""
        return replace(self, time=finite_number("time", time))

    def __repr__(self) -> str:
        return (
            f"Wavefunction at t = {self.time:g} a.u., {self.space.basis} of degree "
            f"{self.space.degree} on {self.space.mesh!r}"
        )


def alike(these: Sequence[Wavefunction], those: Sequence[Wavefunction]) -> bool:
    """Whether two lists differ by no more than two solves of one eigenproblem may."""

    def size(psi: Wavefunction) -> float:
        return float(parallel.total(np.asarray(np.vdot(psi.block, psi.block).real)))

    return len(these) == len(those) and all(
        a.space.matches(b.space) and size(a - b.at(a.time)) <= 1e-12 * size(a)
        for a, b in zip(these, those, strict=True)
    )
