"""Brings wavefunctions and functions into an engine's vectors, and says what is lost on the way."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..linalg import slabs
from ..model.coefficient import Coefficient, Formula
from ..model.packet import Gaussian
from ..operators.interface import Operators, Vec
from ..runtime import comparison, parallel
from ..spaces.wavefunction import Wavefunction

_LOSS = 1e-6  # of the norm


def initial_vector(operators: Operators, initial: Wavefunction | Formula) -> Vec:
    """A wavefunction as it is; anything else normalised."""
    if isinstance(initial, Wavefunction):
        vector = vector_of(operators, initial)
        norm = (operators.overlap @ vector).dot(vector).real
        if not 0 < norm < np.inf:
            raise ValueError(f"the initial wavefunction has norm {norm:g}")
        if norm > 1 + 1e-4:
            warn(
                f"the initial wavefunction has norm {norm:.6g}, and no observable is divided by "
                f"the norm. Divide it by {np.sqrt(norm):.6g}"
            )
        return vector
    if isinstance(initial, Sequence) and not isinstance(initial, str):
        raise TypeError("initial must be one wavefunction, such as states[0]")
    f = Coefficient("initial", initial, operators.system.mesh.coordinates, dtype=complex)
    if isinstance(initial, Gaussian):  # it broadcasts, which spares copies of the grid
        packet = initial.revolved if operators.system.mesh.cylindrical else initial
        vector, kept, norm = operators.project(lambda points: packet(*points.coordinates))
    else:
        vector, kept, norm = operators.project(f)
    if not kept > 0:
        raise ValueError("initial vanishes all over the mesh")
    _warn_of_loss(1 - kept / norm)
    if isinstance(initial, Gaussian) and abs(norm - 1) > _LOSS:
        warn(
            f"the packet's norm on the mesh is {norm:.6g}: "
            "it overlaps a wall, or the mesh is too coarse"
        )
    vector.scale(kept**-0.5)
    return vector


def vector_of(operators: Operators, psi: Wavefunction) -> Vec:
    """A wavefunction's vector, projected if it comes from another mesh, basis or walls."""
    comparison.require_same(wavefunction=psi)
    if operators.space.matches(psi.space):
        return operators.from_stored(psi.block)
    given, wanted = (
        f"({', '.join(space.mesh.coordinates)})"
        + f" with azimuthal number {space.azimuthal}" * space.mesh.cylindrical
        for space in (psi.space, operators.space)
    )
    if given != wanted:
        raise ValueError(f"a wavefunction of {given} does not fit a system of {wanted}")
    theirs, ours = psi.space.mesh.bounds, operators.system.mesh.bounds
    coefficients = slabs.whole(psi.block)
    vector, kept, norm = operators.project(
        lambda p: psi.space.evaluate(coefficients, 0, p.coordinates)
    )
    _warn_of_loss(1 - kept / norm if norm else 1.0)
    margin = 1e-9 * np.ptp(ours, axis=1)
    if np.any((theirs[:, 0] < ours[:, 0] - margin) | (theirs[:, 1] > ours[:, 1] + margin)):
        warn(
            "the wavefunction's mesh reaches beyond the system's; "
            f"the part inside has norm {kept:.6g}"
        )
    return vector


def rows_of(
    operators: Operators, states: Sequence[Wavefunction], sector: Operators | None = None
) -> Array:
    """This rank's entries of each state's vector, or of its part in a sector; real if all are."""
    sector = sector or operators
    rows = np.empty((len(states), sector.overlap.getLocalSize()[0]))
    for n, psi in enumerate(states):
        values = sector.restrict(vector_of(operators, psi).array_r.copy())
        if rows.dtype == float and any(parallel.collect(values.imag.any())):
            rows = rows.astype(complex)
        rows[n] = values if rows.dtype == complex else values.real
    return rows


def _warn_of_loss(share: float) -> None:
    if share > _LOSS:
        warn(
            f"the mesh is too coarse for the given state, or the state does not vanish at a wall: "
            f"{share:.1e} of its norm cannot be represented. Use more cells or a higher degree"
        )
