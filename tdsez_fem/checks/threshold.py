"""The energy at which the continuum begins, as far as a finite mesh can tell."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..meshes.product import ProductMesh
from ..model.boundary import outer_faces, outer_wall
from ..model.coefficient import Points
from ..model.system import System
from ..runtime import parallel


def threshold(
    system: System,
    energy: float,
    absorbing_faces: Sequence[str] | None = (),
    confining_faces: Collection[str] = (),
) -> float | None:
    """The potential on the lowest wall through which a state of some energy could leave.

    None if there is no such wall, or if the way out is a channel, as along a wire or a wetting
    layer, whose own zero-point energy would have to be added. None also if H has terms of the
    user's own, which may shift it.

    Args:
        lined: The faces behind an absorber, or None for all.
        leaned: The bare faces that the state leans on, which are thus real.
    """
    if system.terms:
        return None
    if isinstance(mesh := system.mesh, ProductMesh):
        outer = outer_faces(system) or ()
        if mesh.dimension > 1 and set(confining_faces) & {*outer, "rho-"}:
            return None
        walls = [
            _beside(mesh, face) for face in absorbing_faces or outer if face not in confining_faces
        ]
    elif confining_faces:
        return None
    else:
        corners = mesh.cell_vertices
        facets = outer_wall(mesh, tuple(system.neumann_faces or ()))
        cells, corner = np.nonzero(np.isin(corners, facets))
        walls = [Points(list(mesh.nodes[corners[cells, corner]].T), cells)]
    with parallel.agreed():
        potentials = [system.V.unchecked(points) for points in walls]
    if not potentials:
        return None
    lowest = min(potentials, key=np.min)
    return float(lowest.min()) if np.ptp(lowest) <= abs(lowest.min() - energy) / 2 else None


def vacuum_level(system: System, energy: float, at_wall: float | None) -> float | None:
    """The limit of a potential that still creeps up at the wall, as Coulomb's does."""
    mesh = system.mesh
    if at_wall is None or isinstance(system.potential, Mapping):
        return at_wall
    far = mesh.bounds.mean(axis=1, keepdims=True) + 1e12 * np.kron(np.eye(mesh.dimension), [1, -1])
    try:
        limits = np.ravel(system.V.unchecked(Points(list(far))))
    except ValueError:  # a function that is defined on the mesh alone
        return at_wall
    if np.all(limits - at_wall > 1e9 * abs(at_wall - energy)):  # a trap, which nothing leaves
        return None
    limits = limits[np.abs(limits - at_wall) < abs(at_wall - energy) / 2]
    return float(limits[np.abs(limits - at_wall).argmin()]) if len(limits) else at_wall


def _beside(mesh: ProductMesh, face: str) -> Points:
    d, side = divmod(mesh.faces.index(face), 2)
    lines = [(axis[1:] + axis[:-1]) / 2 for axis in mesh.axes]
    wall, inner = mesh.axes[d][[-1, -2] if side else [0, 1]]
    lines[d] = np.array([wall + 1e-6 * (inner - wall)])
    return Points(np.ix_(*lines))
