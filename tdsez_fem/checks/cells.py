"""Whether the cells hold a set of eigenstates, judged by the states' own residuals."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..meshes.product import ProductMesh
from ..model import roughness
from ..model.system import System
from ..spaces.wavefunction import Wavefunction
from .levels import POOR, Levels, named
from .sampling import CellErrors

_AIM = 0.05 * POOR  # of the advice


def with_cusps(
    system: System, parts: Sequence[CellErrors], states: Sequence[Wavefunction]
) -> Sequence[CellErrors]:
    """The errors, with those of each Coulomb centre of a 2D box.

    There the quadrature of −Z/r and the cusp cost a level about Z |ψ|² h/p², which is of so low an
    order that the residual hardly shows it.
    """
    mesh = system.mesh
    if not isinstance(mesh, ProductMesh) or mesh.dimension != 2 or mesh.cylindrical:
        return parts
    for centre in roughness.survey(system).singularities:
        if centre.power != 1:
            continue
        densities = np.array([psi.density(*centre.place) for psi in states])
        for part, axis, x in zip(parts, mesh.axes, centre.place, strict=True):
            beside = np.flatnonzero((axis[:-1] <= x) & (x <= axis[1:]))
            # Each of the two cells on each of the two axes takes a quarter.
            quarters = abs(centre.strength) * part.widths[beside] / system.order**2 / 4
            part.errors[:, beside] += np.outer(densities, quarters)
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
        enough /= 2 if system.basis == "lagrange" else 2 * system.order
    if part.axis is None:
        where, cure = system.V.place(centre.round(2) + 0.0), "as by cell= or Gmsh's mesh size"
    else:
        name = system.mesh.coordinates[part.axis]
        where = f"{name} from {centre[0] - width / 2:.4g} to {centre[0] + width / 2:.4g}"
        cure = "or raise the degree"
        places = [point.place[part.axis] for point in roughness.survey(system).singularities]
        if system.mesh.dimension > 1 and any(abs(x - centre[0]) <= 1.5 * width for x in places):
            enough = min(enough, width * (_AIM / shares[n]) ** (0.5 if _is_3d(system) else 1))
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


def _is_3d(system: System) -> bool:
    return system.mesh.dimension == 3 or system.mesh.cylindrical
