"""What an electron meets beyond a surface: a flat potential and one mass, if all is well."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.coefficient import Coefficient, Points
from ..model.system import System

_FAR = 1e12  # bohr: where a potential has reached its limit
_ALONG_FACE = 21  # places on each of a face's axes, from which rays go out to the wall
_ALONG_RAY = 9
_COULOMBIC = 0.1  # r V may change by so much from the surface to the wall, in a Coulomb tail
_ROUNDING = 1e-13


class Face(NamedTuple):
    """The part of a surface on which one coordinate is `sign` times the radius."""

    axis: int
    sign: int


class Exterior(NamedTuple):
    """The space beyond a face."""

    mass: float
    potential: float
    """Its limit far away, from which an electron's energy is measured."""
    charge: float
    """The Z of a tail −Z/r. It is 0 if there is none."""
    unevenness: float
    """The farthest that the potential strays from its limit."""
    unevenness_beside_tail: float
    """The same, once the tail is taken out."""
    mass_unevenness: float
    """Likewise for the mass, and relative to it."""


def exteriors_of(system: System, radius: float, faces: Sequence[Face]) -> tuple[Exterior, ...]:
    """One for each face. The two sides of a line may differ. In a plane or in space none can."""
    if system.mesh.dimension == 1:
        return tuple(_beyond(system, radius, [face]) for face in faces)
    return (_beyond(system, radius, faces),) * len(faces)


def on_rays(f: Coefficient, system: System, radius: float, faces: Sequence[Face]) -> Array:
    """A coefficient at points that run from all over some faces straight out to the walls."""
    return _at(f, _rays(system, radius, faces))


def on_axis(f: Coefficient, system: System, face: Face, distances: Array) -> Array:
    """A coefficient on the line from the origin through the middle of a face."""
    places = np.zeros((system.mesh.dimension, len(distances)))
    places[face.axis] = face.sign * distances
    return _at(f, places)


def wall_behind(system: System, face: Face) -> float:
    """Its distance from the origin."""
    return float(face.sign * system.mesh.bounds[face.axis, int(face.sign > 0)])


def _beyond(system: System, radius: float, faces: Sequence[Face]) -> Exterior:
    places, face = _rays(system, radius, faces), faces[-1]
    ends = np.array([radius, wall_behind(system, face)]) * [1 + 1e-9, 1 - 1e-9]
    at_ends = on_axis(system.V, system, face, ends)
    limit = _limit(system, face, ends, at_ends)

    near, far = (limit - at_ends) * ends
    is_noise = abs(at_ends[1] - limit) <= _ROUNDING * max(abs(limit), 1)
    charge = far if abs(near - far) < _COULOMBIC * abs(far) and not is_noise else 0.0
    excess = _at(system.V, places) - limit
    mass = on_axis(system.m, system, face, ends)[0]
    return Exterior(
        mass=float(mass),
        potential=limit,
        charge=float(charge),
        unevenness=float(np.abs(excess).max()),
        unevenness_beside_tail=float(
            np.abs(excess + charge / np.linalg.norm(places, axis=0)).max()
        ),
        mass_unevenness=float(np.abs(_at(system.m, places) / mass - 1).max()),
    )


def _limit(system: System, face: Face, ends: Array, at_ends: Array) -> float:
    """V far away, if it creeps there from the wall no more slowly than 1/r. Else V at the wall."""
    try:
        (far,) = on_axis(system.V, system, face, np.array([_FAR]))
    except ValueError:  # a function that is defined on the mesh alone
        return float(at_ends[1])
    as_coulomb = np.ptp(at_ends) * ends[0] / np.ptp(ends)
    return float(far if abs(far - at_ends[1]) <= 2 * as_coulomb else at_ends[1])


def _rays(system: System, radius: float, faces: Sequence[Face]) -> Array:
    """Indexed [coordinate, point]. They keep just off the surface and the wall."""
    across = [np.linspace(max(lo, -radius), radius, _ALONG_FACE) for lo, _ in system.mesh.bounds]
    parts = []
    for face in faces:
        first, last = radius * (1 + 1e-9), wall_behind(system, face) * (1 - 1e-9)
        lines = list(across)
        lines[face.axis] = face.sign * np.linspace(first, last, _ALONG_RAY)
        parts.append(np.reshape(np.meshgrid(*lines), (len(lines), -1)))
    return np.hstack(parts)


def _at(f: Coefficient, places: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_to(f.unchecked(Points(list(places))), places.shape[1:])
