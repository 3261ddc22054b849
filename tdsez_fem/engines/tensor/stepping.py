"""The tensor engine's solver for a time step.

It solves (Λ + s + rest + E·D − iW) x = b, with Λ + s − iW as the preconditioner: the absorber is
stiff at the wall, so it joins the axis problems. Corrections are found in single precision, at
twice the speed, and the stepper refines them against residuals in double.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...linalg import krylov, rows, slabs
from ...linalg.parity_blocks import AxisMatrix, ParityBlocks, dense, single
from ...runtime import parallel, threads
from ...runtime.backend import MPI, PETSc
from .axis import Modes
from .kronecker import Shell, TensorSum
from .samples import Samples
from .separation import outer_sum

_DIGITS = 5.7  # that single precision gains in one go
_SUBSPACE = 40
_ADVICE = "; try a shorter dt, or engine='assembled'"


class TensorStepSolver:
    def __init__(
        self,
        modes: Sequence[Modes],
        rest: TensorSum,
        positions: Sequence[tuple[int, AxisMatrix | None]],
        absorber: tuple[Samples, TensorSum] | None,
    ) -> None:
        self._rest, self._positions, self._absorber = rest, positions, absorber
        self._diagonal = self._energies = outer_sum([m.energies for m in modes])
        self._into: Sequence[AxisMatrix] = ()
        self._out_of: Sequence[AxisMatrix] = ()
        if absorber:
            layers = [m.factor(line) for m, line in zip(modes, absorber[0].lines, strict=True)]
            damped = parallel.on_root(lambda: list(map(_damped_modes, modes, layers)))
            values, self._out_of, self._into = zip(*damped, strict=True)
            self._energies = outer_sum(values)
        self._in_single = [list(map(single, part)) for part in (self._into, self._out_of)]
        self._single_energies = self._energies.astype(np.complex64)
        self._basis = np.empty((2, _SUBSPACE + 1, self._diagonal.size), np.complex64)
        self._ksp: Any = None
        self.iterations = 0
        self.mixed_precision = not any(name.startswith("ksp_") for name in PETSc.Options().getAll())

    def __call__(
        self, z: complex, field: Array, energy_shift: float, b: Array, rtol: float
    ) -> rows.Sum:
        shift = 1 / z - energy_shift
        pairs = zip(field, self._positions, strict=True)
        couplings = [(axis, x * E) for E, (axis, x) in pairs if E and x is not None]
        if not self.mixed_precision:
            return [(1 / z, self._by_petsc(shift, couplings, b, rtol))]
        digits = -math.log10(0.8 * rtol)
        size, x = self._gmres_single(
            shift, couplings, b, 10 ** -(digits / math.ceil(digits / _DIGITS))
        )
        return [(size / z, x.reshape(b.shape))]

    def _gmres_single(
        self, shift: complex, couplings: list[tuple[int, AxisMatrix]], b: Array, rtol: float
    ) -> tuple[float, Array]:
        """GMRES on 1 + K P⁻¹, where P is the preconditioner and K all that it leaves out."""
        into, out_of = self._in_single
        shape, reciprocal = self._diagonal.shape, np.empty_like(self._single_energies)
        couplings = [(axis, single(x)) for axis, x in couplings]
        inputs, outputs = self._basis
        size = math.sqrt(_total(rows.inner(b, b)).real.item())

        def prepare(part: slice) -> None:
            energies = self._single_energies[part] + np.complex64(shift)
            squares = energies.real**2 + energies.imag**2  # NumPy's complex division is slow
            np.multiply(energies.conj(), np.reciprocal(squares, out=squares), out=reciprocal[part])
            np.multiply(
                b.reshape(shape)[part],
                1 / size,
                out=inputs[0].reshape(shape)[part],
                casting="same_kind",
            )

        threads.in_parts(prepare, shape[0], b.size)
        hessenberg = np.zeros((_SUBSPACE + 1, _SUBSPACE), complex)
        normal = np.ones(_SUBSPACE + 1, complex)  # to its columns; the residual is 1/|normal|
        for k in range(_SUBSPACE):
            v, x = inputs[k].reshape(shape), outputs[k].reshape(shape)
            _product(reciprocal, slabs.along_each(into, v), x)
            if out_of:
                x[...] = slabs.along_each(out_of, x)
            w = self._left_out(x, couplings)
            if self._absorber and self._absorber[0].dense is not None:  # P has it only roughly
                w += (self._diagonal + shift) * x - 1j * self._absorber[1](x) - v
            hessenberg[: k + 2, k] = _orthogonalise(w.reshape(-1), inputs[: k + 2])
            hessenberg[k, k] += 1
            self.iterations += 1
            if not abs(hessenberg[k + 1, k]) > 1e-20:
                break
            normal[k + 1] = -(normal[: k + 1] @ hessenberg[: k + 1, k]) / hessenberg[k + 1, k]
            if np.linalg.norm(normal[: k + 2]) * rtol >= 1:
                break
        if not np.isfinite(hessenberg).all():
            raise ConvergenceError(f"the linear solver met a number that is not finite{_ADVICE}")
        weights = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0])[0]
        result, weights = np.empty(b.size, np.complex64), weights.astype(np.complex64)
        threads.in_parts(
            lambda part: np.matmul(weights, outputs[: k + 1, part], out=result[part]),
            b.size,
            b.size,
        )
        return size, result

    def _by_petsc(
        self, shift: complex, couplings: list[tuple[int, AxisMatrix]], b: Array, rtol: float
    ) -> Array:
        """In double precision, and with the user's options."""
        diagonal, reciprocal = self._diagonal + shift, 1 / (self._energies + shift)

        def apply(block: Array) -> Array:
            result = self._left_out(block, couplings) + diagonal * block
            return result - 1j * self._absorber[1](block) if self._absorber else result

        if self._ksp is None:
            self._ksp = _shell_ksp(diagonal.shape)
        self._ksp.getOperators()[0].getPythonContext().function = apply
        self._ksp.pc.getPythonContext().function = lambda r: slabs.along_each(
            self._out_of, reciprocal * slabs.along_each(self._into, r)
        )
        x = krylov.solve(self._ksp, b, rtol=rtol, advice=_ADVICE)
        self.iterations += self._ksp.getIterationNumber()
        return x

    def _left_out(self, block: Array, couplings: list[tuple[int, AxisMatrix]]) -> Array:
        result = self._rest(block)
        for axis, coupling in couplings:
            slabs.add_to(result, slabs.along(coupling, block, axis))
        return result


def _total(local: Array | float) -> Array:
    return parallel.total(np.asarray(local, complex))


def _product(a: Array, b: Array, out: Array) -> None:
    threads.in_parts(lambda part: np.multiply(a[part], b[part], out=out[part]), len(a), a.size)


def _orthogonalise(w: Array, basis: Array) -> Array:
    """Fill the last row with what is new in w, normalised. Returns w's coefficients in all rows."""
    known, new = basis[:-1], basis[-1]
    h = _total(rows.inner(known, w))
    weights = h.astype(np.complex64)

    def subtract(part: slice) -> float:
        np.subtract(w[part], weights @ known[:, part], out=new[part])
        return np.vdot(new[part], new[part]).real

    size = math.sqrt(_total(np.sum(threads.in_parts(subtract, len(w), len(w)))).real)
    flat = new.view(np.float32)
    flat *= np.float32(1 / max(size, 1e-20))
    return np.append(h, size)


def _shell_ksp(shape: tuple[int, ...]) -> Any:
    matrix = Shell(lambda block: block, shape).matrix()
    ksp = PETSc.KSP().create(MPI.COMM_WORLD)
    ksp.setOperators(matrix)
    ksp.setType("fgmres")
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.setTolerances(max_it=2000)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(Shell(lambda block: block, shape))
    krylov.apply_options(ksp, "")
    return ksp


def _damped_modes(modes: Modes, W: AxisMatrix | None) -> tuple[Array, AxisMatrix, AxisMatrix]:
    """The eigenvalues of an axis's Λ − iW, its eigenvectors, and their inverse."""

    def decompose(energies: Array, W: Array | float) -> tuple[Array, Array, Array]:
        values, columns = np.linalg.eig(np.diag(energies) - 1j * W)
        return values, columns, np.linalg.inv(columns)

    if isinstance(W, ParityBlocks) and not W.crossed:
        even, odd = map(decompose, np.split(modes.energies, [len(W.a)]), (W.a, W.b))
        return (
            np.concatenate([even[0], odd[0]]),
            ParityBlocks(even[1], odd[1]),
            ParityBlocks(even[2], odd[2]),
        )
    return decompose(modes.energies, 0.0 if W is None else dense(W))
