"""Whether the cells hold a set of eigenstates, judged by the states' own residuals."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..meshes.resolution import narrowed
from ..model.system import System
from ..spaces.wavefunction import Wavefunction
from . import discontinuities
from .levels import POOR, Levels, named
from .sampling import CellErrors

_AIM = 0.05 * POOR  # of the advice
_NEAR = 1.5  # widths from a cell's centre: a singularity within these is what spoils the cell
_UNRESOLVED = 0.1  # of the kinetic energy: so great an error does not yet fall at its full order


def with_cusps(
    system: System, parts: Sequence[CellErrors], states: Sequence[Wavefunction]
) -> Sequence[CellErrors]:
    """The errors, with those of each Coulomb centre in two dimensions.

    There the quadrature of −Z/r and the cusp cost a level about Z |ψ|² h/p², which is of so low an
    order that the residual hardly shows it.
    """
    if _is_3d(system) or system.mesh.dimension != 2:
        return parts
    for centre in discontinuities.survey(system).singularities:
        if centre.power != 1:
            continue
        densities = np.array([psi.density(*centre.place) for psi in states])
        for part in parts:
            cells, factor = part.at_cusp(centre.place)
            errors = factor * abs(centre.strength) * part.widths[cells]
            part.errors[:, cells] += np.outer(densities, errors)
    return parts


def too_coarse(levels: Levels, parts: Sequence[CellErrors]) -> str | None:
    """What to tell the user, if the cells spoil a level."""
    system, errors = levels.system, total(parts)
    shares = errors / levels.scales
    poor = np.flatnonzero(shares > POOR)
    if len(poor) == 0:
        return None
    n = poor[shares[poor].argmax()]
    part = max(parts, key=lambda part: part.errors[n].max())
    cell = int(part.errors[n].argmax())
    width, wanted = part.widths[cell], _AIM / shares[n]

    # Errors fall as h^2p, once the cells are within reach of the wavelength.
    enough, cure = min(width / 2, narrowed(width, wanted, 2 * system.order)), part.refining_advice
    if shares[n] > _UNRESOLVED:
        # A few cells of splines hold little more than one polynomial does.
        few = system.order * min(1, 4 / len(part.widths))
        enough /= 2 * max(1, few) if system.basis == "bspline" else 2

    singularities = discontinuities.survey(system).singularities
    if system.mesh.dimension > 1 and any(
        part.distance(cell, point.place) <= _NEAR * width for point in singularities
    ):
        # At a cusp they fall as h² in 3D and as h in 2D, whatever the degree.
        enough = min(enough, narrowed(width, wanted, 2 if _is_3d(system) else 1))
        cure = part.grading_advice
    where = part.describe(cell)
    size = "all" if shares[n] > 0.5 else f"about {shares[n]:.0%}"
    return (
        f"the mesh is too coarse for {named(poor)}: the error of level {n} may be {size} of its "
        f"kinetic energy. The worst cell has {where} (bohr). Make the cells there at most "
        f"{enough:.2g} bohr wide, {cure}"
    )


def total(parts: Sequence[CellErrors]) -> Array:
    """The estimated error of each level."""
    return np.sum([part.errors.sum(axis=1) for part in parts], axis=0)


def _is_3d(system: System) -> bool:
    return len(system.mesh.directions) == 3
