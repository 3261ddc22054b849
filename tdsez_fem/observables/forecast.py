"""Before a run: can the box, the cells and the step hold the motion that is to come?"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..meshes.frame import AXIS_NAMES
from ..meshes.product import ProductMesh
from ..meshes.resolution import greatest_phase
from ..model.absorber import Absorber
from ..model.pulse import Pulse, motion
from ..model.quiver import RETURNING
from ..model.system import System
from ..model.threshold import threshold, vacuum_level
from ..operators.images import Images
from ..operators.interface import Mat, Operators
from ..solvers.steppers import Method

_NOTHING_ESCAPES = 60.0
_FREQUENCY_ERROR = 0.01
_SLOWEST = 0.7  # of an absorber's k_min: it reflects a twentieth of such a wave


class Outset(NamedTuple):
    """The initial state's norm, its field-free energy and its mass, and where the continuum is."""

    norm: float
    energy: float
    mass: float
    threshold: float | None
    """Above it a state reaches the wall."""
    vacuum_level: float | None
    """From it a binding energy is measured."""

    @staticmethod
    def of(
        ops: Operators, state: Images, lined: Sequence[str] | None, leaned: Sequence[str]
    ) -> "Outset":
        norm = state.mean(ops.overlap).real.item()
        energy, mass = (
            state.mean(ops.hamiltonian).real.item() / norm,
            norm / state.glance(ops.inverse_mass).item(),
        )
        at_wall = threshold(ops.system, energy, lined, leaned)
        return Outset(norm, energy, mass, at_wall, vacuum_level(ops.system, energy, at_wall))


def check_clear_of(absorber: Mat, state: Images, outset: Outset, duration: float) -> None:
    """Warn if the absorber would eat the state where it stands, which would pass for ionisation."""
    rate = -2 * state.mean(absorber).imag.item() / outset.norm
    if (loss := -math.expm1(-rate * duration)) > 1e-3:
        warn(
            f"the initial state reaches into the absorber, which would take {loss:.1%} of it in "
            "this run even at rest. Enlarge the mesh, or narrow the absorber"
        )


def check_absorbed(absorber: Absorber, system: System, outset: Outset, duration: float) -> None:
    """Warn if a free state, with no field to speed it up, would bounce off the absorber."""
    if outset.threshold is None or outset.energy <= outset.threshold:
        return
    k = math.sqrt(2 * outset.mass * (outset.energy - outset.threshold))
    arrives = k / outset.mass * duration > np.ptp(system.mesh.bounds, axis=1).min() / 2
    if arrives and k < _SLOWEST * absorber.k_min:
        warn(
            f"the absorber is too thin for this state's wavenumber, {k:.3g}, and will reflect much "
            f"of it. It is {absorber.width:g} bohr wide, and needs "
            f"{absorber.width * absorber.k_min / k:.3g} or more"
        )


def forecast(
    ops: Operators,
    state: Images,
    outset: Outset,
    pulse: Pulse,
    method: Method,
    dt: float,
    lined: Sequence[str] | None,
    depth: float,
) -> None:
    """Warn if the box, the cells or the step cannot hold the motion of an electron in a pulse.

    `lined` are the faces behind an absorber of that depth.
    """
    system, mass, quiver = ops.system, outset.mass, motion(pulse)
    if outset.vacuum_level is None or quiver.energy == 0:
        return
    binding = max(outset.vacuum_level - outset.energy, 0.0)
    if binding > quiver.highest_frequency and _keldysh(pulse, binding, mass) > _NOTHING_ESCAPES:
        return

    for d, dipole in zip(system.mesh.moving, ops.dipoles, strict=True):
        axis = AXIS_NAMES.index(system.mesh.coordinates[d])
        if reach := 2 * quiver.radii[axis] / mass:
            centre = state.mean(dipole).real.item() / outset.norm
            for problem in _too_small(system, d, centre, reach, lined, depth):
                warn(problem)
            for problem in _too_coarse(system, d, math.sqrt(2 * RETURNING * quiver.energies[axis])):
                warn(problem)
    cutoff = binding + RETURNING * quiver.energy / mass
    if (error := method.frequency_error(cutoff * dt)) > _FREQUENCY_ERROR:
        warn(
            f"dt = {dt:g} is too long for this pulse: it shifts the cut-off frequency, "
            f"{cutoff:.3g} hartree, by {error:.0%}. Use a shorter dt, or method='magnus4'"
        )


def _keldysh(pulse: Pulse, binding: float, mass: float) -> float:
    """The exponent of Keldysh's rate of ionisation."""
    gamma = pulse.keldysh(binding, mass=mass)
    shape = (1 + 0.5 / gamma**2) * math.asinh(gamma) - math.hypot(1, gamma) / (2 * gamma)
    return 2 * binding / pulse.frequency * shape


def _too_small(
    system: System, d: int, centre: float, reach: float, lined: Sequence[str] | None, depth: float
) -> Iterator[str]:
    mesh, name = system.mesh, system.mesh.coordinates[d]
    room = min(
        abs(wall - centre) - depth * (lined is None or name + side in lined)
        for wall, side in zip(mesh.bounds[d], "-+", strict=True)
    )
    if room < reach:
        yield (
            f"the box is too small for this pulse: a freed electron swings {reach:.3g} bohr along "
            f"{name}, twice the quiver radius, but has {max(room, 0):.3g} before the "
            + ("absorber" if depth else "wall")
        )


def _too_coarse(system: System, d: int, wavenumber: float) -> Iterator[str]:
    mesh = system.mesh
    if isinstance(mesh, ProductMesh):
        widest = np.diff(mesh.axes[d]).max()
    else:
        widest = np.ptp(mesh.nodes[mesh.cells, d], axis=1).max()
    if widest > (limit := greatest_phase(system.order, system.basis) / wavenumber):
        yield (
            f"the cells are too wide for this pulse: an electron that returns with 3.17 U_p needs "
            f"at most {limit:.3g} bohr along {mesh.coordinates[d]}, but the widest has "
            f"{widest:.3g}. meshes.strong_field builds an axis to suit"
        )
