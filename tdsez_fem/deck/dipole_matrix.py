"""The dipole operator between B-splines, in PETSc's binary format, with x varying fastest."""

from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..spaces.product import Axis, ProductSpace
from ..storage import hdf5

_MATRIX = 1211216  # PETSc's mark of a matrix


def write(path: Path, space: ProductSpace, direction: str) -> None:
    """Write it a few rows at a time: in 3D it is far larger than anything else of a run."""
    slowest, *others = (
        _moment(axis, int(name == direction))
        for name, axis in reversed(list(zip(space.mesh.coordinates, space.axes, strict=True)))
    )
    rest = sparse.csr_array(reduce(sparse.kron, others, sparse.eye_array(1)))
    size, entries = slowest.shape[0] * rest.shape[0], slowest.nnz * rest.nnz
    if entries >= 2**31:
        raise ValueError(f"the dipole matrix has {entries:,} entries, too many for its format")
    count = max(1, 2_000_000 * slowest.shape[0] // entries)
    with hdf5.whole(path) as temporary, temporary.open("wb") as stream:
        lengths = np.kron(np.diff(slowest.indptr), np.diff(rest.indptr))
        stream.write(np.append([_MATRIX, size, size, entries], lengths).astype(">i4").data)
        start, done = stream.tell(), 0
        for first in range(0, slowest.shape[0], count):
            part = sparse.kron(slowest[first : first + count].tocoo(), rest, format="csr")
            stream.seek(start + 4 * done)
            stream.write(part.indices.astype(">i4").data)
            stream.seek(start + 4 * entries + 16 * done)
            stream.write(part.data.astype(">c16").data)
            done += part.nnz
    with hdf5.whole(path.with_name(f"{path.name}.info")) as temporary:  # as PETSc's viewer leaves
        temporary.write_text("-matload_block_size 1\n")


def _moment(axis: Axis, power: int) -> Any:
    """∫ x^power B_a B_b: exact, or on Lobatto's basis by the rule of the states' dipoles."""
    x, weights = axis.quadrature(axis.degree + 1)
    values = axis.design(x)
    return sparse.csr_array(values.T @ (values * (weights * x**power)[:, None]))
