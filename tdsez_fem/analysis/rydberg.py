"""How much of a yield may lie in bound states that the box is too small to hold.

Under a Coulomb tail the levels crowd up to the vacuum level, and their orbits outgrow any box. The
highest are pushed above the threshold, and those below them reach into the absorber. Both then pass
for ionisation.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..meshes.coordinates import Side
from ..results.run import Run

_MARGIN = 1.3  # the walls push some Rydberg states above the vacuum level, where they go unseen
_INITIAL = 0.1  # a state that starts with this population was not filled by the field
_OFF = 1e-6  # of the peak: so weak a field no longer moves any population


class Room(NamedTuple):
    to_wall: float
    """From the middle of the system to the nearest wall through which it can be left."""
    to_absorber: float


def room(run: Run) -> Room:
    mesh, absorber = run.system.mesh.frame, run.inputs["absorber"] or {"width": 0.0, "faces": None}
    boundary, extents = run.system.boundary, mesh.extents
    named = absorber["faces"]
    faces = boundary.faces_named("a face of the absorber", named) if named else boundary.outer_faces
    open_ends = [
        [any(face.closes(axis, side) for face in faces) for side in Side]
        for axis in range(mesh.dimension)
    ]
    counts = np.sum(open_ends, axis=1)  # with one open end, the system lies at the other
    open_axes = counts > 0
    to_wall = min(extents[open_axes] / counts[open_axes]) if counts.any() else extents.min() / 2
    return Room(float(to_wall), max(float(to_wall) - absorber["width"], 0.1 * float(to_wall)))


def miscounted(run: Run, energies: Array, bound: Array, continuum: float) -> Array:
    """At each time, the population below the true `continuum` that is not counted as `bound`."""
    strength = _strength(run)
    last = len(run.time) - 1
    off = min(int(np.flatnonzero(strength > _OFF * strength.max()).max(initial=-1)) + 1, last)

    # Once the field is off, the truth stands still, and the count falls by what is absorbed.
    rows = np.minimum(np.arange(last + 1), off)
    vacuum = run.inputs["outset"]["vacuum_level"]
    ceiling = continuum if vacuum is None else min(continuum, vacuum)  # above it, decay is real
    counted = run.populations[:, bound & (energies < ceiling)].sum(axis=1)
    lost_at_rest = np.maximum(counted[rows] - counted, 0)

    in_box = run.populations[:, ~bound & (energies < continuum)].sum(axis=1)
    lost_in_field = np.zeros(last + 1)
    if strength.any() and (shell := _last_shell(run)):
        # A field fills Rydberg states about evenly in energy, so this dP/dE holds for them all.
        inside = (shell.bottom <= energies) & (energies < shell.top)
        inside &= run.populations[0] < _INITIAL
        density = run.populations[:, inside].sum(axis=1) / (shell.top - shell.bottom)
        in_box += density * max(ceiling - energies.max(), 0)

        # The states above it lose nothing until their wave packet has had time to get there.
        peak = np.average(run.time, weights=(strength / strength.max()) ** 4)
        arrived = np.clip((run.time - peak) / shell.journey, 0, 1) ** 3
        at_risk = density * max(ceiling - shell.top, 0)
        lost_in_field = np.clip(arrived * at_risk, 0, np.maximum(1 - run.norm, 0))
    return (_MARGIN * in_box + lost_in_field)[rows] + lost_at_rest


def _strength(run: Run) -> Array:
    """How hard the run is driven at each time, in any unit."""
    field = np.linalg.norm(run.field, axis=1)
    if not run.inputs.get("perturbations"):
        return field
    # A perturbation's signal is not recorded, but its energy vanishes with it.
    energy = np.abs(run.series.get("interaction_energy", np.ones_like(field)))
    return field / (field.max() or 1.0) + np.sqrt(energy / (energy.max() or 1.0))


class _Shell(NamedTuple):
    """The energies of the highest shell whose orbits stay clear of the absorber."""

    bottom: float
    top: float
    journey: float
    """The time in which an electron at the vacuum level reaches the absorber."""


def _last_shell(run: Run) -> _Shell | None:
    """None if the potential's tail is too short to have Rydberg states."""
    at_wall, vacuum, mass = map(run.inputs["outset"].get, ("threshold", "vacuum_level", "mass"))
    if at_wall is None or vacuum is None or vacuum <= at_wall:
        return None
    # With V = vacuum − Z/r, the shell n is bound by m Z²/(2n²), and turns back at 2n²/(m Z).
    to_wall, to_absorber = room(run)
    Z = (vacuum - at_wall) * to_wall
    if (n := math.sqrt(mass * Z * to_absorber / 2)) < 2:
        return None
    bottom, top = (vacuum - mass * Z**2 / (2 * k**2) for k in (n - 1, n))
    return _Shell(bottom, top, 2 / 3 * math.sqrt(mass * to_absorber**3 / (2 * Z)))
