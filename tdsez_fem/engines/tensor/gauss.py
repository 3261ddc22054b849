"""Applies coefficients that are no sum over the axes: to the Gauss points, multiply, and back."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg import slabs
from ...linalg.parity_blocks import AxisMatrix, ParityBlocks, blocks, single
from ...runtime import parallel, threads
from .axis import Modes
from .samples import Samples

_BATCH = 80_000  # Gauss points at a time: more leave the cache, and with fewer, threads queue

type Kind = tuple[bool, bool]
"""On one axis: whether φ is differentiated, and whether only one of φ and ψ is."""


class SampledTerm(NamedTuple):
    f: Samples
    on_phi: int | None = None
    on_psi: int | None = None
    weight: float = 1.0

    def crosses(self, axis: int) -> bool:
        """Whether its derivatives turn even functions of a coordinate into odd ones."""
        return (self.on_phi == axis) != (self.on_psi == axis)


class _Tables(NamedTuple):
    forward: list[list[AxisMatrix]]
    """For each axis: to the values at its Gauss points, and to the slopes."""
    back: list[dict[Kind, AxisMatrix]]
    values: list[Array]
    """Each term's coefficient."""


class AtGaussPoints:
    """A sum of terms by sum factorisation: one real matrix product for each axis, each way.

    Terms share those products as far as their derivatives agree. The precision is the block's.
    """

    def __init__(self, modes: Sequence[Modes], terms: Sequence[SampledTerm]) -> None:
        self._terms, self._length = terms, len(modes[0].energies)
        even = frozenset.intersection(*(term.f.even for term in terms))
        halved = [bool(m.evens) and d in even for d, m in enumerate(modes)]
        forward, back = zip(*map(_transforms, modes, halved), strict=True)
        values = [_at_used_points(term, modes, halved) for term in terms]
        self._double = _Tables(list(forward), list(back), values)
        self._single = cache(self._in_single)

    def __call__(self, block: Array) -> Array:
        tables = self._single() if block.dtype == np.complex64 else self._double
        planes = self._to_planes(block, tables)
        kinds = {_kind(term, 1) for term in self._terms}
        like = next(iter(planes.values()))
        results = {kind: np.empty_like(like) for kind in kinds}

        def task(part: slice) -> None:
            for batch in self._batches(part, tables):
                at_points = self._to_points(planes, batch, tables)
                for kind, total in self._from_points(at_points, batch, tables).items():
                    results[kind][batch] = total

        threads.in_parts(task, len(like), like.size)
        return self._from_planes(results, block, tables)

    def _batches(self, part: slice, tables: _Tables) -> list[slice]:
        f = tables.values[0]
        count = max(1, _BATCH * len(f) // max(f.size, 1))
        return [slice(j, min(j + count, part.stop)) for j in range(part.start, part.stop, count)]

    def _to_planes(self, block: Array, tables: _Tables) -> dict[bool, Array]:
        """Values or slopes along y at this rank's y points, as [y, x, real or imaginary, z]."""
        real = not block.flat[:1].imag.any() and not block.imag.any()
        parts = 1 if all(parallel.collect(real)) else 2  # an eigenproblem is half the work
        nx, ny, *nz = block.shape
        split = np.empty((ny, nx, parts, *(nz or [1])), block.real.dtype)
        source = block.reshape(nx, ny, *split.shape[3:]).swapaxes(0, 1)

        def fill(part: slice) -> None:
            for i, values in enumerate((source[part].real, source[part].imag)[:parts]):
                split[part, :, i] = values

        threads.in_parts(fill, ny, block.size)
        return {
            slope: slabs.to_rows(
                slabs.along_local(tables.forward[1][slope], split, 0), self._length
            )
            for slope in {term.on_psi == 1 for term in self._terms}
        }

    def _to_points(
        self, planes: dict[bool, Array], batch: slice, tables: _Tables
    ) -> dict[int | None, Array]:
        """ψ and those of its derivatives that the terms need, on a few planes."""
        along_z: dict[tuple[bool, bool], Array] = {}
        result = {}
        for axis in {term.on_psi for term in self._terms}:
            if (key := (axis == 1, axis == 2)) not in along_z:
                along_z[key] = planes[axis == 1][batch]
                if len(tables.forward) == 3:
                    along_z[key] = _on_z(tables.forward[2][axis == 2], along_z[key])
            result[axis] = _on_x(tables.forward[0][axis == 0], along_z[key])
        return result

    def _from_points(
        self, at_points: dict[int | None, Array], batch: slice, tables: _Tables
    ) -> dict[Kind, Array]:
        sums: dict[tuple[Kind, Kind], Array] = {}
        for term, f in zip(self._terms, tables.values, strict=True):
            psi = at_points[term.on_psi]
            product = np.multiply(
                psi, f[batch], out=psi if len(at_points) == len(self._terms) else None
            )
            _accumulate(
                sums,
                (_kind(term, 1), _kind(term, 2)),
                _on_x(tables.back[0][_kind(term, 0)], product),
            )
        result: dict[Kind, Array] = {}
        for (on_y, on_z), total in sums.items():
            _accumulate(
                result, on_y, _on_z(tables.back[2][on_z], total) if len(tables.back) == 3 else total
            )
        return result

    def _from_planes(self, planes: dict[Kind, Array], like: Array, tables: _Tables) -> Array:
        sums: dict[None, Array] = {}
        for kind, values in planes.items():
            matrix = tables.back[1][kind]
            _accumulate(
                sums, None, slabs.along_local(matrix, slabs.to_columns(values, matrix.shape[1]), 0)
            )
        split, result = sums[None].swapaxes(0, 1), np.empty_like(like)
        target = result.reshape(*split.shape[:2], split.shape[3])

        def fill(part: slice) -> None:
            target[part].real = split[part, :, 0]
            target[part].imag = split[part, :, 1] if split.shape[2] == 2 else 0

        threads.in_parts(fill, len(target), result.size)
        return result

    def _in_single(self) -> _Tables:
        forward, back, values = self._double
        return _Tables(
            [list(map(single, pair)) for pair in forward],
            [{kind: single(matrix) for kind, matrix in axis.items()} for axis in back],
            [f.astype(np.float32) for f in values],
        )


def reader(term: SampledTerm, axis: int, modes: Modes, halved: bool = False) -> sparse.csr_array:
    """From a coefficient's dense samples to the points at which an axis's modes are integrated.

    An even integrand is twice its integral over the left half. So modes of one parity meet only the
    part of f that makes it even. Where f is even, each parity has the left half to itself.
    """
    full = term.f.unfolding(axis, len(modes.line.points))
    left = np.arange(full.shape[0] // 2)
    if modes.parity:
        return (full[left] + (-1) ** term.crosses(axis) * full[-1 - left]) / 2
    return full[np.append(left, left)] if halved else full


def _at_used_points(term: SampledTerm, modes: Sequence[Modes], halved: Sequence[bool]) -> Array:
    f = term.f.dense
    assert f is not None
    for d, m in enumerate(modes):
        matrix = reader(term, d, m, halved[d])
        if matrix.shape[0] != matrix.shape[1] or (matrix.diagonal() != 1).any():
            f = slabs.along(matrix, f, (1, 0, 2)[d])
    f = f if term.weight == 1 else term.weight * f
    return f.reshape(*f.shape[:2], 1, *(f.shape[2:] or [1]))


def _transforms(modes: Modes, halved: bool) -> tuple[list[AxisMatrix], dict[Kind, AxisMatrix]]:
    half, evens = len(modes.line.points) // 2, modes.evens
    used = slice(half if halved or modes.parity else None)
    weights = modes.line.weights[used] * (2 if used.stop else 1)
    forward: list[AxisMatrix] = []
    back: dict[Kind, AxisMatrix] = {}
    for slope, table in enumerate(t[used] for t in modes.tables):
        integrator = np.ascontiguousarray(table.T * weights)
        forward.append(
            ParityBlocks(table[:, :evens].copy(), table[:, evens:].copy()) if halved else table
        )
        for crossed in (False, True):
            parts = integrator[:evens], integrator[evens:]
            back[bool(slope), crossed] = ParityBlocks(*parts, crossed) if halved else integrator
    return forward, back


def _kind(term: SampledTerm, axis: int) -> Kind:
    return term.on_phi == axis, term.crosses(axis)


def _accumulate[K](sums: dict[K, Array], key: K, values: Array) -> None:
    if key in sums:
        sums[key] += values
    else:
        sums[key] = values


def _on_z(matrix: AxisMatrix, planes: Array) -> Array:
    lines = planes.reshape(-1, planes.shape[-1])
    result = np.empty((len(lines), matrix.shape[0]), planes.dtype)
    for rows, columns, entries in blocks(matrix):
        np.matmul(lines[:, columns], entries.T, out=result[:, rows])
    return result.reshape(*planes.shape[:-1], -1)


def _on_x(matrix: AxisMatrix, planes: Array) -> Array:
    if planes.shape[3] == 1:  # in 2D a plane is a line, and x is best taken as the last index
        return _on_z(matrix, planes[..., 0].swapaxes(1, 2)).swapaxes(1, 2)[..., None]
    source = planes.reshape(*planes.shape[:2], -1)
    result = np.empty((len(planes), matrix.shape[0], source.shape[2]), planes.dtype)
    for rows, columns, entries in blocks(matrix):
        np.matmul(entries, source[:, columns], out=result[:, rows])
    return result.reshape(len(planes), -1, *planes.shape[2:])
