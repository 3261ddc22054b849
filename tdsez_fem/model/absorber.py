"""Manolopoulos's absorbing layer, J. Chem. Phys. 117, 9552 (2002)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from ..arrays import Array
from ..errors import either, one_of
from ..meshes.product import ProductMesh
from .boundary import distances, outer_faces
from .coefficient import PointFunction, Points
from .system import System

_C = 2.62206
_A, _B = 1 - 16 / _C**3, (1 - 17 / _C**3) / _C**2
_WIDTH_TIMES_K = _C / 0.4


@dataclass(frozen=True, init=False)
class Absorber:
    """A layer inside the walls that swallows outgoing waves. Give its `width` or its `k_min`.

    Args:
        width: The layer's depth in bohr.
        k_min: The lowest wavenumber that it absorbs well; width · k_min = 6.55515.
        faces: The walls to line, such as ``["x+"]``. By default all but the symmetry planes, a
            symmetry plane being a Neumann wall opposite a Dirichlet one.
    """

    width: float
    faces: tuple[str, ...] | None

    def __init__(
        self,
        *,
        width: float | None = None,
        k_min: float | None = None,
        faces: Sequence[str] | None = None,
    ) -> None:
        given = either("an Absorber", width=width, k_min=k_min)
        if faces is not None:
            faces = (faces,) if isinstance(faces, str) else tuple(dict.fromkeys(faces))
            if not faces:
                raise ValueError("faces must name at least one wall")
        object.__setattr__(self, "width", given if k_min is None else _WIDTH_TIMES_K / given)
        object.__setattr__(self, "faces", faces)

    @property
    def k_min(self) -> float:
        return _WIDTH_TIMES_K / self.width

    def profile(self, distance: Array) -> Array:
        """W for unit mass, at a distance from the wall."""
        r = _C * np.clip(1 - np.asarray(distance) / self.width, 0, 1 - 1e-10)
        return self.k_min**2 / 2 * (_A * r - _B * r**3 + 4 / (_C - r) ** 2 - 4 / (_C + r) ** 2)


def absorbing_faces_of(absorber: Absorber, system: System) -> tuple[str, ...] | None:
    """The faces that the absorber lines. None is an unstructured mesh's whole outer wall."""
    mesh = system.mesh
    if absorber.faces is None:
        return outer_faces(system)
    walls = [f for f in mesh.faces if not isinstance(mesh, ProductMesh) or f != mesh.axis_face]
    return tuple(one_of("a face of the absorber", face, walls) for face in absorber.faces)


@singledispatch
def absorbing_potential(absorber: Absorber, system: System) -> PointFunction:
    """W(r): the sum of the layers' profiles, over the mass."""
    faces = absorbing_faces_of(absorber, system)
    for name, length in zip(
        system.mesh.coordinates, np.ptp(system.mesh.bounds, axis=1), strict=True
    ):
        if isinstance(system.mesh, ProductMesh):
            count = sum(face[:-1] == name for face in faces or ())
        else:
            count = 0 if faces else 2
        if count * absorber.width > 0.9 * length:
            raise ValueError(
                f"an absorber {absorber.width:g} bohr wide (k_min = {absorber.k_min:g}) fills the "
                f"{name} axis of length {length:g}; enlarge the box or raise k_min"
            )
    walls = distances(system, faces)

    def W(points: Points) -> Array:
        return sum(absorber.profile(distance(points)) for distance in walls) / system.m(points)

    return W
