"""One axis of a product mesh: its 1D matrices from DOLFINx, and its modes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ... import forms
from ...arrays import Array
from ...linalg.parity_blocks import AxisMatrix, ParityBlocks, is_even
from ...meshes.product import box
from ...runtime import parallel
from ...runtime.backend import MPI
from ...spaces.product import Axis, ProductSpace
from ..assembly.assembler import Assembler


class Line:
    """The forms and the quadrature on one axis, in its unknowns.

    Attributes:
        points, weights: The Gauss rule, from left to right; on a radial axis, of 2πρ dρ.
        tables: The unknowns' values, then their slopes, with a row for each Gauss point.
        mirrored: Whether the basis is symmetric about the middle, where no Gauss point lies.
    """

    def __init__(self, axis: Axis, gauss_points: int, *, radial: bool = False) -> None:
        self.axis = axis
        self._assembler = Assembler(
            box(axis.breakpoints), axis.degree, gauss_points, MPI.COMM_SELF, revolved=radial
        )
        space = self._assembler.space
        self._point_rank = np.argsort(np.argsort(self._assembler.points[0]))
        node_rank = np.argsort(np.argsort(space.tabulate_dof_coordinates()[:, 0]))
        extraction = axis.extraction[:, axis.free]
        self._extraction = extraction[node_rank]

        offsets, unit_weights = np.polynomial.legendre.leggauss(gauss_points)
        lefts, rights = axis.breakpoints[:-1], axis.breakpoints[1:]
        widths = rights - lefts
        # From the cells' centres, so that a symmetric axis has points symmetric to the last bit.
        self.points = (((lefts + rights) / 2)[:, None] + np.outer(widths / 2, offsets)).ravel()
        self.weights = np.outer(widths / 2, unit_weights).ravel()
        if radial:
            self.weights *= 2 * np.pi * self.points
        self.mirrored = (
            not radial
            and is_even(np.diff(axis.knots))
            and axis.dirichlet[0] == axis.dirichlet[1]
            and len(self.points) % 2 == 0
            and extraction.shape[1] > 1
        )

        element = space.element.basix_element
        unit_tables = element.tabulate(1, (offsets[:, None] + 1) / 2)
        unit_tables = unit_tables[..., np.argsort(element.points[:, 0]), 0]
        cell, point, node = np.indices((len(widths), gauss_points, axis.degree + 1)).reshape(3, -1)
        place = cell * gauss_points + point, cell * axis.degree + node
        self.tables = [
            sparse.csr_array((table[point, node] / widths[cell] ** derivative, place)) @ extraction
            for derivative, table in enumerate(unit_tables)
        ]

    def overlap(self) -> Any:
        return self._matrix(forms.overlap)

    def folding(self, parity: int) -> Any:
        """The even or the odd sums of an unknown and its mirror image, a column for each."""
        size = self._extraction.shape[1]
        unit = sparse.eye_array(size, format="csr")
        return (unit + parity * unit[::-1]).sign()[:, : (size + (parity > 0)) // 2]

    def factor(self, f: Array | float, on_phi: bool = False, on_psi: bool = False) -> Any:
        """∫ f φ ψ for f at the Gauss points, with φ or ψ differentiated as asked."""
        values = np.broadcast_to(f, self.points.shape)[self._point_rank]
        if on_phi and on_psi:
            return self._matrix(forms.kinetic, 2 * values)
        if on_phi or on_psi:
            return self._matrix(forms.coupling, values, *np.eye(2)[[int(on_psi), int(on_phi)]])
        return self._matrix(forms.potential, values)

    def _matrix(self, *form_and_arguments: Any) -> Any:
        return self._extraction.T @ self._assembler.matrix(*form_and_arguments) @ self._extraction


def lines_of(space: ProductSpace, gauss_points: int) -> list[Line]:
    """One for each axis. Axes that are alike share it."""
    lines: dict[Any, Line] = {}
    keys = [
        (axis.knots.tobytes(), axis.dirichlet, name == "rho")
        for name, axis in zip(space.mesh.coordinates, space.axes, strict=True)
    ]
    for key, axis in zip(keys, space.axes, strict=True):
        lines[key] = lines.get(key) or Line(axis, gauss_points, radial=key[2])
    return [lines[key] for key in keys]


@dataclass(frozen=True)
class Modes:
    """The solutions of K s = λ M s on an axis. In their basis M is 1 and K is diagonal."""

    line: Line
    energies: Array
    vectors: Array
    """The modes' unknowns, a column for each."""
    tables: list[Array]
    """The modes' values, then their slopes, with a row for each Gauss point."""
    evens: int
    """If there are even and odd modes, the number of even ones, which come first. Otherwise 0."""
    parity: int = 0
    """1 or −1 if these are the even or the odd modes alone."""

    @staticmethod
    def solve(line: Line, inverse_mass: Array, potential: Array, *, symmetric: bool) -> "Modes":
        zero = potential.min() - inverse_mass.mean() / np.ptp(line.axis.knots) ** 2
        K = line.factor(inverse_mass / 2, True, True) + line.factor(potential - zero)
        M = line.overlap()
        subspaces, evens = [sparse.eye_array(M.shape[0])], 0
        if symmetric and line.mirrored:
            subspaces, evens = [line.folding(1), line.folding(-1)], (M.shape[0] + 1) // 2
        # Once for all ranks, so that the signs agree.
        pairs = parallel.on_root(lambda: [_decompose(K, M, basis) for basis in subspaces])
        energies, vectors = map(np.hstack, zip(*pairs, strict=True))
        tables = [table @ vectors for table in line.tables]
        return Modes(line, energies + zero, vectors, tables, evens)

    def of_parity(self, parity: int) -> "Modes":
        kept = slice(self.evens) if parity > 0 else slice(self.evens, None)
        return replace(
            self,
            energies=self.energies[kept],
            vectors=self.vectors[:, kept].copy(),
            tables=[table[:, kept].copy() for table in self.tables],
            evens=0,
            parity=parity,
        )

    @property
    def selection(self) -> Any:
        """The matrix that picks these modes from all of the axis."""
        size, count = self.vectors.shape
        return sparse.eye_array(count, size, k=(size - count) * (self.parity < 0), format="csr")

    def factor(
        self, f: Array | float, on_phi: bool = False, on_psi: bool = False
    ) -> AxisMatrix | None:
        """`Line.factor`, between modes. None if it vanishes by their parity."""
        values, crossed = np.broadcast_to(f, self.line.points.shape), None
        side = np.sign(np.linspace(-1, 1, len(values)))
        for odd, evened in ((1, side * values), (0, values)):
            if (self.evens or self.parity) and is_even(evened):
                crossed = (odd + on_phi + on_psi) % 2 == 1
        if self.parity and crossed:
            return None
        matrix = self.vectors.T @ (self.line.factor(f, on_phi, on_psi) @ self.vectors)
        if self.evens and crossed is not None:
            return ParityBlocks.cut(matrix, self.evens, self.evens, crossed=crossed)
        return matrix

    def from_stored(self) -> Array:
        axis = self.line.axis
        return self.vectors.T @ (self.line.overlap() @ axis.from_stored[axis.free])

    def to_stored(self) -> Array:
        axis = self.line.axis
        return axis.to_stored[:, axis.free] @ self.vectors


def _decompose(K: Any, M: Any, basis: Any) -> tuple[Array, Array]:
    """The ascending λ and the vectors of K s = λ M s, within the span of some columns.

    On a graded axis λ spans ten decades, and a symmetric eigensolver would lose as many digits of
    the lowest. The singular values of K^½ M^−½ are √λ, and lose half as many.
    """
    columns = sparse.csr_array(basis)
    root_K, root_M = (linalg.cholesky((columns.T @ A @ columns).toarray()) for A in (K, M))
    left, roots, _ = linalg.svd(linalg.solve_triangular(root_M, root_K.T, trans="T"))
    return roots[::-1] ** 2, columns @ linalg.solve_triangular(root_M, left[:, ::-1])
