"""The engine of `method="split"` in a box or a cylinder: Lobatto's basis, by its nodal values."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg import slabs
from ...linalg.parity_blocks import is_even
from ...model.coefficient import PointFunction, Points
from ...model.system import System
from ...operators import catalogue
from ...operators.interface import NEGLIGIBLE, Operators
from ...operators.terms import Coordinate, Operator, Term
from ...runtime import parallel
from ...spaces.product import ProductSpace
from ..ceiling import tallest_wall
from ..tensor.axis import lines_of
from .base import Isometries, NodalBasis, NodalOperators, ScaledLine
from .matrices import Product, compact, products_of

_POINTS_AT_ONCE = 200_000  # which bounds the temporary arrays of a user's function


class BoxBasis(NodalBasis):
    """The array has an index for each axis. It does not depend on V or m."""

    orthonormal = True
    space: ProductSpace

    def __init__(
        self, space: ProductSpace, lines: Sequence[ScaledLine], isometries: Isometries
    ) -> None:
        super().__init__(space, [line.size for line in lines], isometries)
        self._lines = lines

    @staticmethod
    def of(space: ProductSpace, gauss_points: int, _comm: Any) -> "BoxBasis":
        return BoxBasis(space, list(map(cache(ScaledLine), lines_of(space, gauss_points))), {})

    @property
    def lines(self) -> Sequence[ScaledLine]:
        return self._lines

    def operators(self, system: System) -> Operators:
        V, mu = self.sample(self.space.off_the_walls(system.V)), self.sample(system.inverse_mass)
        if len(self.lines) > 1 and np.ptp(mu) > 1e-14 * mu.max():
            raise ValueError(
                "method='split' needs a constant mass in 2D and 3D, since one that varies across "
                "an axis ties that axis to the others; use method='pade22' or 'cn'"
            )
        sampled: dict[PointFunction, Array] = {
            system.V: np.minimum(V, V.min() + tallest_wall(system, mu.max())),
            system.inverse_mass: mu,
        }
        return BoxOperators(system, self, sampled)

    def sample(self, f: PointFunction) -> Array:
        """f at the points, with the length 1 along each axis on which it does not depend."""
        x, *others = (line.points for line in self.lines)
        planes = max(_POINTS_AT_ONCE // int(np.prod(list(map(len, others)))), 2)
        pieces = []
        with parallel.agreed():
            for some in np.array_split(x, -(-len(x) // planes)):
                values = np.asarray(f(Points(np.ix_(some, *others))))
                values = values.reshape((1,) * (len(self.lines) - values.ndim) + values.shape)
                pieces.append(np.broadcast_to(values, (len(some), *values.shape[1:])))
        return compact(np.concatenate(pieces))

    def source(self, f: PointFunction) -> tuple[Array, float]:
        values = np.broadcast_to(self.sample(f), [len(line.points) for line in self.lines])
        squares = np.abs(values) ** 2
        for d, line in enumerate(self.lines):
            values = slabs.along_local(line.integrator, values, d)
            squares = np.tensordot(line.weights, squares, 1)
        return self.restrict(values.astype(complex)), float(squares)

    def plane_wave_overlap(self, vectors: Array, wavevectors: Array) -> Array:
        block = vectors.reshape(len(vectors), *self.shape)
        for d in np.flatnonzero(wavevectors.any(axis=0)).tolist():
            line = self.lines[d]
            wave = np.exp(1j * np.outer(wavevectors[:, d], line.points)) @ line.averaging.T
            if d in self.isometries:
                wave = wave @ abs(self.isometries[d]) ** 2
            block = block * np.expand_dims(
                wave, tuple(e + 1 for e in range(len(self.shape)) if e != d)
            )
        return block.reshape(vectors.shape)


class BoxOperators(NodalOperators):
    """Given V and 1/m at the points."""

    basis: BoxBasis

    def __init__(
        self, system: System, basis: BoxBasis, sampled: dict[PointFunction, Array]
    ) -> None:
        super().__init__(
            system, basis, (sampled[system.V].min(), sampled[system.inverse_mass].min())
        )
        self._sampled = sampled

    def products(self, operator: Operator) -> Sequence[Product]:
        sample = cache(self._sample)
        return [
            product for term in operator.terms for product in self._of_term(term, sample(term.f))
        ]

    def _of_term(self, term: Term, f: Array) -> Iterator[Product]:
        """f goes into the diagonal, or into the factor of the one axis on which it depends."""
        lines, differentiated = self.basis.lines, {term.on_phi, term.on_psi} - {None}
        varying = {d for d, n in enumerate(f.shape) if n > 1}
        if varying & differentiated and len(varying) > 1:
            raise ValueError(
                "method='split' cannot measure a derivative whose coefficient varies both along it "
                "and across it; use method='pade22'"
            )
        factors = {}
        for d, line in enumerate(lines):
            if d in differentiated:
                own, f = (f.ravel(), np.ones([1] * f.ndim)) if d in varying else (1.0, f)
                factors[d] = line.factor(own, term.on_phi == d, term.on_psi == d)
            elif d in varying:
                f = slabs.along_local(line.averaging, f, d)
        yield from products_of(complex(term.weight), f, factors)

    def _sample(self, f: PointFunction) -> Array:
        if isinstance(f, Coordinate):
            return np.ix_(*(line.points for line in self.basis.lines))[f.axis]
        return self._sampled[f] if f in self._sampled else self.basis.sample(f)

    def sector_of(self, vector: Array, others: Sequence[Operator]) -> Operators:
        """As on the tensor engine, each mirror halves the unknowns."""
        whole, lines = self.basis, self.basis.lines

        @cache
        def even_axes(f: PointFunction) -> list[int]:
            values = self._sample(f)
            return [d for d, line in enumerate(lines) if line.axis.mirrored and is_even(values, d)]

        acting = [catalogue.hamiltonian(self.system), *others]
        block, size = vector.reshape(whole.shape), np.linalg.norm(vector)
        parities = {}
        for d in range(len(lines) if len(lines) > 1 else 0):
            if lines[d].size > 1 and all(A.keeps_mirror(d, even_axes) for A in acting):
                for parity in 1, -1:
                    if np.linalg.norm(block - parity * np.flip(block, d)) <= 2 * NEGLIGIBLE * size:
                        parities[d] = parity
        if not parities:
            return self
        isometries = {d: _normalised(lines[d].axis.folding(sign)) for d, sign in parities.items()}
        basis = BoxBasis(whole.space, lines, isometries)
        basis.parities = parities
        return BoxOperators(self.system, basis, self._sampled)


def _normalised(columns: sparse.csr_array) -> sparse.csc_array:
    return sparse.csc_array(columns / np.sqrt(columns.power(2).sum(axis=0)))
