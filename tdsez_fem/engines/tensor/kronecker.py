"""An operator in the basis of the axes' modes, and its face as a PETSc matrix."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...linalg import slabs
from ...linalg.parity_blocks import AxisMatrix, add, single
from ...operators.interface import MULTIPLE, Mat, Vec
from ...runtime import parallel
from ...runtime.backend import MPI, PETSc
from .axis import Modes
from .gauss import AtGaussPoints, SampledTerm


class TensorSum:
    """A sum of terms: Kronecker products wherever a coefficient allows. It returns a new array."""

    def __init__(self, modes: Sequence[Modes], terms: Sequence[SampledTerm]) -> None:
        self._modes, self._constant = modes, 0.0
        self._products: list[dict[int, AxisMatrix]] = []
        self._dense_terms = [t for t in terms if t.f.dense is not None and not _vanishes(modes, t)]
        self._has_dense = bool(self._dense_terms)
        for term in (term for term in terms if term.f.dense is None):
            for factors in _factors(modes, term):
                if factors:
                    self._include(factors)
                else:
                    self._constant += term.weight * term.f.constant
        self.multiple = None if self._has_dense or self._products else self._constant
        """The number that the sum is, if it is one."""

    def __call__(self, block: Array) -> Array:
        parts = self._parts(block)
        result = next(parts)
        for part in parts:
            slabs.add_to(result, part)
        return result

    def _include(self, factors: dict[int, AxisMatrix]) -> None:
        """Add a Kronecker product. All that acts on one axis alone shares a matrix."""
        axis, *others = factors
        for product in self._products:
            if not others and product.keys() == {axis}:
                product[axis] = add(product[axis], factors[axis])
                return
        self._products.append(factors)

    def _parts(self, block: Array) -> Iterator[Array]:
        if self._has_dense:
            yield self._dense(block)
        for factors in self._single_products if block.dtype == np.complex64 else self._products:
            part = block
            for axis, matrix in factors.items():
                part = slabs.along(matrix, part, axis)
            yield part
        if self._constant or self.multiple == 0:
            yield float(self._constant) * block

    @cached_property
    def _dense(self) -> Callable[[Array], Array]:
        if self._modes[0].line.axis.nodal:
            return AtGaussPoints(self._modes, self._dense_terms)
        from .stencil import Stencil  # it loads Numba

        terms, self._dense_terms = self._dense_terms, []  # the samples can outweigh the stencil
        return Stencil(self._modes, terms)

    @cached_property
    def _single_products(self) -> list[dict[int, AxisMatrix]]:
        return [{d: single(matrix) for d, matrix in part.items()} for part in self._products]


def _vanishes(modes: Sequence[Modes], term: SampledTerm) -> bool:
    """Whether a term changes a parity that the modes all have."""
    return any(m.parity and d in term.f.even and term.crosses(d) for d, m in enumerate(modes))


def _factors(modes: Sequence[Modes], term: SampledTerm) -> Iterator[dict[int, AxisMatrix]]:
    """The Kronecker product for each summand of the coefficient, without its identity factors."""
    differentiated = [d for d in (term.on_phi, term.on_psi) if d is not None]
    summands: list[dict[int, Any]] = [{d: f} for d, f in enumerate(term.f.lines) if f.any()]
    if term.f.constant and not differentiated:
        yield {}
    elif term.f.constant:
        summands.append({differentiated[0]: term.f.constant})
    for summand in summands:
        factors = {
            d: m.factor(
                term.weight * summand[d] if d in summand else 1.0,
                term.on_phi == d,
                term.on_psi == d,
            )
            for d, m in enumerate(modes)
            if d in summand or d in differentiated
        }
        if len(found := {d: A for d, A in factors.items() if A is not None}) == len(factors):
            yield found


class Shell:
    """The context of a PETSc matrix or preconditioner: a function of this rank's slab."""

    def __init__(
        self, function: Callable[[Array], Array], shape: tuple[int, ...], scale: complex = 1
    ) -> None:
        self.function, self._shape, self._scale = function, shape, scale

    def image(self, vector: Array) -> Array:
        result = self.function(block := vector.reshape(self._shape))
        if self._scale != 1:
            result = np.multiply(result, self._scale, out=None if result is block else result)
        return result.ravel()

    def matrix(self, multiple: complex | None = None) -> Mat:
        local = math.prod(self._shape)
        sizes = local, sum(parallel.collect(local))
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=MPI.COMM_WORLD).setUp()
        matrix.setAttr(MULTIPLE, multiple)
        return matrix

    def __call__(self, x: Vec, y: Vec) -> None:
        y.array_w[:] = self.image(x.array_r)

    def mult(self, _: Any, x: Vec, y: Vec) -> None:
        self(x, y)

    apply = mult
