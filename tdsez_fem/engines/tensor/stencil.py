"""Applies coefficients that are no sum over the axes, in the B-spline basis.

Splines have about one unknown for each cell and axis, against six or more Gauss points. So a
coefficient is integrated once, into the (2p + 1)^d couplings of each spline to its neighbours.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg import slabs
from ...runtime import threads
from ...runtime.jit import compiled
from .axis import Modes
from .gauss import SampledTerm, reader


class Stencil:
    """A sum of terms. Modes of one parity couple the splines of the left half alone."""

    def __init__(self, modes: Sequence[Modes], terms: Sequence[SampledTerm]) -> None:
        self._reach = modes[0].line.axis.degree
        self._vectors = [m.vectors[: len(m.energies)] for m in modes]
        self._transposes = [np.ascontiguousarray(vectors.T) for vectors in self._vectors]
        self._couplings = None
        for term in terms:
            pairs = [_pairs_of_modes(m, term, d) for d, m in enumerate(modes)]
            assert term.f.dense is not None
            pairs[0] = term.weight * pairs[0]
            self._couplings = integrate(pairs, self._reach, term.f.dense, self._couplings)

    def __call__(self, block: Array) -> Array:
        couplings, reach = self._couplings, self._reach
        splines = slabs.along_each(self._vectors, block.astype(complex, copy=False))
        padded = slabs.with_halo(splines, len(self._vectors[0]), reach)
        padded = np.pad(padded, [(0, 0)] + [(reach, reach)] * (block.ndim - 1))
        padded = padded.reshape(len(padded), -1, padded.shape[-1])
        real, imag = padded.real.copy(), padded.imag.copy()
        result = np.empty(block.shape, complex)
        assert couplings is not None
        lines = result.reshape(*couplings.shape[:2], block.shape[-1])

        def task(part: slice) -> None:
            _apply(couplings[part], real[part.start :], imag[part.start :], lines[part])

        threads.in_parts(task, len(lines), couplings.size)
        return slabs.along_each(self._transposes, result).astype(block.dtype, copy=False)


def pairs(phi: Any, psi: Any, weights: Array, reach: int) -> Any:
    """From values at the Gauss points to integrals against each spline times each neighbour."""
    phi = phi.tocoo()
    partner = psi[phi.row].tocoo()
    point, spline = phi.row[partner.row], phi.col[partner.row]
    offset = partner.col - spline
    near = np.abs(offset) <= reach
    entries = weights[point] * phi.data[partner.row] * partner.data
    place = (spline * (2 * reach + 1) + offset + reach)[near], point[near]
    shape = phi.shape[1] * (2 * reach + 1), len(weights)
    return sparse.csr_array((entries[near], place), shape=shape)


def integrate(pairs: Sequence[Any], reach: int, f: Array, total: Array | None = None) -> Array:
    """This rank's slab of the couplings of a coefficient f[y, x, z], added to a total if given.

    They are indexed [x, y, x offset, y offset, z offset, z]; in 2D, the second axis is z.
    """
    width = 2 * reach + 1
    nx, ny, *nz = (matrix.shape[0] // width for matrix in pairs)
    planes = np.empty((len(f), nx, width * (nz[0] * width if nz else 1)))
    for plane, values in zip(planes, f, strict=True):
        plane.flat = pairs[0] @ ((pairs[2] @ values.T).T if nz else values)
    planes = slabs.to_columns(planes, pairs[1].shape[1])
    shape = (ny, width, width, width, nz[0]) if nz else (1, width, 1, width, ny)
    if total is None:
        total = np.zeros((planes.shape[1], *shape))
    for i, couplings in enumerate(total):
        lines = pairs[1] @ planes[:, i]
        if nz:
            couplings += lines.reshape(ny, width, width, nz[0], width).transpose(0, 2, 1, 4, 3)
        else:
            couplings[0, :, 0] += lines.reshape(ny, width, width).T
    return total


def _pairs_of_modes(modes: Modes, term: SampledTerm, axis: int) -> Any:
    line = modes.line
    tables, weights = line.tables, line.weights
    if modes.parity:
        half, folding = len(weights) // 2, line.folding(modes.parity)
        tables, weights = [table[:half] @ folding for table in tables], 2 * weights[:half]
    phi, psi = tables[term.on_phi == axis], tables[term.on_psi == axis]
    return pairs(phi, psi, weights, line.axis.degree) @ reader(term, axis, modes)


@compiled
def _apply(couplings: Array, real: Array, imag: Array, result: Array) -> None:
    nx, ny, wx, wy, wz, nz = couplings.shape
    re, im = np.empty(nz), np.empty(nz)
    for i in range(nx):
        for j in range(ny):
            re[:] = im[:] = 0
            for a in range(wx):
                for b in range(wy):
                    for c in range(wz):
                        for k in range(np.uint64(nz)):
                            coupling, there = couplings[i, j, a, b, c, k], np.uint64(c) + k
                            re[k] += coupling * real[i + a, j + b, there]
                            im[k] += coupling * imag[i + a, j + b, there]
            for k in range(nz):
                result[i, j, k] = complex(re[k], im[k])
