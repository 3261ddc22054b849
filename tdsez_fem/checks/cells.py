"""Whether the cells hold a set of eigenstates, judged by the states' own residuals."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..meshes.product import ProductMesh
from ..model.system import System
from ..spaces.wavefunction import Wavefunction
from . import discontinuities
from .levels import POOR, Levels, named
from .sampling import CellErrors

_AIM = 0.05 * POOR  # of the advice
_IN_TRIANGLE = 0.3  # in place of 1/p² at a cusp: hydrogen's errors hardly fall from degree 2 to 6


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
            cells, factor = _beside(system, part, centre.place)
            errors = factor * abs(centre.strength) * part.widths[cells]
            part.errors[:, cells] += np.outer(densities, errors)
    return parts


def too_coarse(levels: Levels, parts: Sequence[CellErrors]) -> str | None:
    """What to tell the user, if the cells spoil a level."""
    system, errors = levels.system, total(parts)
    shares = errors / levels.scales
    if not len(poor := np.flatnonzero(shares > POOR)):
        return None
    n = poor[shares[poor].argmax()]
    part = max(parts, key=lambda part: part.errors[n].max())
    cell = part.errors[n].argmax()
    width, centre = part.widths[cell], part.centres[cell]

    # Errors fall as h^2p, once the cells are within reach of the wavelength.
    enough = width * min(0.5, (_AIM / shares[n]) ** (1 / (2 * system.order)))
    if shares[n] > 0.1:
        # A few cells of splines hold little more than one polynomial does.
        few = system.order * min(1, 4 / len(part.widths))
        enough /= 2 if system.basis == "lagrange" else 2 * max(1, few)
    at_a_cusp = width * (_AIM / shares[n]) ** (0.5 if _is_3d(system) else 1)
    if part.axis is None:
        where, cure = system.V.place(centre.round(2) + 0.0), "as by cell= or Gmsh's mesh size"
        places = [point.place for point in discontinuities.survey(system).singularities]
        if any(np.linalg.norm(x - centre) <= 1.5 * width for x in places):
            enough = min(enough, at_a_cusp)
            cure = "by a Gmsh mesh with a point there, whose size grades the cells towards it"
    else:
        name = system.mesh.coordinates[part.axis]
        where = f"{name} from {centre[0] - width / 2:.4g} to {centre[0] + width / 2:.4g}"
        cure = "or raise the degree"
        places = [point.place[part.axis] for point in discontinuities.survey(system).singularities]
        if system.mesh.dimension > 1 and any(abs(x - centre[0]) <= 1.5 * width for x in places):
            enough = min(enough, at_a_cusp)
            cure = "by grading each axis with meshes.strong_field(..., finest=)"
        elif len(part.widths) <= 2:
            cure = "by meshes.uniform(lo, hi, n): an axis is the list of all its breakpoints"
    size = "all" if shares[n] > 0.5 else f"about {shares[n]:.0%}"
    return (
        f"the mesh is too coarse for {named(poor)}: the error of level {n} may be {size} of its "
        f"kinetic energy. The worst cell has {where} (bohr). Make the cells there at most "
        f"{enough:.2g} bohr wide, {cure}"
    )


def total(parts: Sequence[CellErrors]) -> Array:
    """The estimated error of each level."""
    return np.sum([part.errors.sum(axis=1) for part in parts], axis=0)


def _beside(system: System, part: CellErrors, place: Array) -> tuple[Array, float]:
    """The cells that bear a cusp's error, and the factor of Z |ψ|² h in each."""
    if part.axis is None:
        return np.linalg.norm(part.centres - place, axis=1).argmin(keepdims=True), _IN_TRIANGLE
    assert isinstance(system.mesh, ProductMesh)
    axis, x = system.mesh.axes[part.axis], place[part.axis]
    # Each of the two cells on each of the two axes takes a quarter.
    return np.flatnonzero((axis[:-1] <= x) & (x <= axis[1:])), 1 / (4 * system.order**2)


def _is_3d(system: System) -> bool:
    return len(system.mesh.directions) == 3
