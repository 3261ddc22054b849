"""The assembled engine for B-splines in 3D.

There the Lagrange matrix A of PᵀAP has degree³ times as many rows as the result, and would not fit
in memory. So the splines are extracted axis by axis, and the same integrals summed from those.
"""

import math
from functools import cached_property
from operator import itemgetter

import numpy as np

from ...arrays import Array
from ...linalg import slabs
from ...model.coefficient import PointFunction
from ...model.system import System
from ...operators.interface import Mat, Term, Vec
from ...runtime.backend import MPI, PETSc
from ...spaces.product import ProductSpace
from ..sparse import StoredOperators
from ..tensor import stencil
from ..tensor.axis import lines_of
from ..tensor.samples import Grid


class SplineOperators(StoredOperators):
    def __init__(self, system: System, space: ProductSpace) -> None:
        super().__init__(system, space, MPI.COMM_WORLD)
        self._lines = lines_of(space, system.gauss_points)
        self._grid = grid = Grid(self._lines)
        V, mu = (grid.dense(f) for f in (system.V, system.inverse_mass))
        self._set_scales(grid.extremes(V)[0], grid.extremes(mu)[0])
        free = np.arange(math.prod(space.shape)).reshape(space.shape)
        free = free[tuple(axis.free for axis in space.axes)]
        self._shape, self._index = free.shape, free[slabs.share(len(free))].ravel()

    @cached_property
    def overlap(self) -> Mat:
        return self._term(Term(lambda _: np.ones(1)))

    @cached_property
    def kinetic(self) -> Mat:
        return 0.5 * self.combine([Term(self.system.inverse_mass, d, d) for d in range(3)])

    @cached_property
    def potential(self) -> Mat:
        return self._term(Term(self.system.V))

    @cached_property
    def inverse_mass(self) -> Mat:
        return self._term(Term(self.system.inverse_mass))

    @cached_property
    def dipoles(self) -> list[Mat]:
        return [self._term(Term(itemgetter(d))) for d in range(3)]

    @cached_property
    def velocities(self) -> list[Mat]:
        mu = self.system.inverse_mass
        pairs = ([Term(mu, None, d), Term(lambda r: -mu(r), d, None)] for d in range(3))
        return [-0.5j * self.combine(pair) for pair in pairs]

    @cached_property
    def angular_momentum(self) -> Mat:
        on_psi = [Term(lambda r: r[0], None, 1), Term(lambda r: -r[1], None, 0)]
        on_phi = [Term(lambda r: -r[0], 1, None), Term(lambda r: r[1], 0, None)]
        return -0.5j * self.combine(on_psi + on_phi)

    def absorber(self, W: PointFunction) -> Mat:
        return -1j * self._term(Term(W))

    def source(self, f: PointFunction) -> tuple[Vec, float]:
        back = [line.tables[0].T * line.weights for line in self._lines]
        integrals, norm = self._grid.integrate(f, back)
        return self.vector(integrals), norm

    def solve_overlap(self, vectors: Array) -> Array:
        blocks = (b.reshape(-1, *self._shape[1:]) for b in vectors)
        return np.array([slabs.along_each(self._inverses, block).ravel() for block in blocks])

    @cached_property
    def _inverses(self) -> list[Array]:
        return [np.linalg.inv(line.overlap().toarray()) for line in self._lines]

    def _term(self, term: Term) -> Mat:
        reach, values = self.space.degree, self._grid.dense(term.f).dense
        assert values is not None
        pairs = [
            stencil.pairs(x.tables[term.on_phi == d], x.tables[term.on_psi == d], x.weights, reach)
            for d, x in enumerate(self._lines)
        ]
        inside, starts, columns = self._pattern
        entries = np.moveaxis(stencil.integrate(pairs, reach, values), 5, 2)[inside]
        sizes = len(self._index), math.prod(self._shape)
        csr = starts, columns, entries.astype(complex)
        return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self.comm)

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        """Which of (x, y, z, offsets) is a neighbour within the walls, and the rows that result."""
        offsets = np.arange(-self.space.degree, self.space.degree + 1)
        rows = [np.arange(n) for n in self._shape]
        rows[0] = rows[0][slabs.share(len(rows[0]))]
        grid = np.ix_(*rows, offsets, offsets, offsets)
        inside, column = np.array(True), np.array(0, PETSc.IntType)
        for d, n in enumerate(self._shape):
            partner = (grid[d] + grid[d + 3]).astype(PETSc.IntType)
            inside, column = inside & ((partner >= 0) & (partner < n)), n * column + partner
        starts = np.append(0, np.cumsum(inside.sum(axis=(3, 4, 5))))
        return inside, starts.astype(PETSc.IntType), column[inside]
