"""Before a run: can the box, the cells and the step hold the motion that is to come?"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..meshes.product import ProductMesh
from ..meshes.resolution import greatest_phase
from ..meshes.unstructured import Mesh
from ..model.absorber import Absorber, absorbing_faces_of
from ..model.fields.quiver import NOTHING_ESCAPES, RETURNING, keldysh_exponent
from ..model.fields.timeline import Schedule
from ..operators.interface import Mat, Operators
from ..operators.state_cache import StateCache
from ..solvers.methods import Method
from . import time_step
from .colours import Colours, colours
from .monitor import Pending
from .threshold import threshold, vacuum_level

_SLOWEST = 0.7  # of an absorber's k_min: it reflects a twentieth of such a wave


class InitialSummary(NamedTuple):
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
        ops: Operators,
        state: StateCache,
        absorbing_faces: Sequence[str] | None,
        confining_faces: Sequence[str],
    ) -> "InitialSummary":
        norm = state.mean(ops.overlap).real.item()
        energy, mass = (
            state.mean(ops.hamiltonian).real.item() / norm,
            norm / state.expectation(ops.inverse_mass).item(),
        )
        at_wall = threshold(ops.system, energy, absorbing_faces, confining_faces)
        return InitialSummary(
            norm, energy, mass, at_wall, vacuum_level(ops.system, energy, at_wall)
        )


class Plan(NamedTuple):
    """A run that is about to start."""

    operators: Operators
    state: StateCache
    initial_summary: InitialSummary
    schedule: Schedule
    method: Method
    absorber: Absorber | None

    @property
    def duration(self) -> float:
        return float(self.schedule.times[-1] - self.schedule.times[0])


def check_clear_of(absorber: Mat, plan: Plan) -> None:
    """Warn if the absorber would eat the state where it stands, which would pass for ionisation."""
    rate = -2 * plan.state.mean(absorber).imag.item() / plan.initial_summary.norm
    if (loss := -math.expm1(-rate * plan.duration)) > 1e-3:
        warn(
            f"the initial state reaches into the absorber, which would take {loss:.1%} of it in "
            "this run even at rest. Enlarge the mesh, or narrow the absorber"
        )


def forecast(plan: Plan) -> Pending:
    """Warn if the box, the cells or the step cannot hold the motion that is to come."""
    schedule, mass = plan.schedule, plan.initial_summary.mass
    if not len(schedule.driven_axes) and (problem := _reflected_at_rest(plan)):
        warn(problem)
    if not schedule.laser.describe():
        return Pending()

    wave = colours(schedule, plan.operators.system.mesh)
    binding = _binding_if_freed(plan.initial_summary, wave) if wave else None
    absorbed = excited = None
    if wave and binding is not None:
        for problem in (*_too_small(plan, wave), *islice(_too_coarse(plan, wave, binding), 1)):
            warn(problem)
        absorbed = _reflected_in_laser(plan, wave, binding)
    transition = _lowest_transition(plan) if binding else math.inf
    electron = time_step.Electron(mass, binding, transition)
    if too_long := time_step.problem(schedule, plan.method, wave, electron):
        warn(too_long)
    elif wave and (binding is None or wave.frequency < binding):
        dt = schedule.times[1] - schedule.times[0]
        excited = time_step.problem_at_resonance(dt, plan.method, wave)
    gain = _resonant_gain(wave) / mass if wave else math.inf
    return Pending(absorbed, excited, plan.initial_summary.energy + gain, step_named=bool(too_long))


def _resonant_gain(wave: Colours) -> float:
    """More energy than a unit mass takes from a field that is far from all its lines.

    At a line of strength f it takes f U_p (ωT)²/2, and otherwise some tens of U_p at most.
    """
    return float(wave.energies.sum()) * max(30, 0.002 * (wave.frequency * wave.duration) ** 2)


def _binding_if_freed(initial_summary: InitialSummary, wave: Colours) -> float | None:
    """The binding energy; or None if there is no continuum, or the field cannot reach it."""
    if initial_summary.vacuum_level is None:
        return None
    binding = max(initial_summary.vacuum_level - initial_summary.energy, 0.0)
    if binding <= wave.highest:
        return binding
    exponent = keldysh_exponent(binding, initial_summary.mass, wave.frequency, wave.peak_field)
    return binding if exponent <= NOTHING_ESCAPES else None


def _lowest_transition(plan: Plan) -> float:
    """ω = 4⟨T⟩/d, as in an oscillator of d dimensions; infinite if V has a tail like Coulomb's."""
    ops, initial_summary = plan.operators, plan.initial_summary
    assert initial_summary.threshold is not None and initial_summary.vacuum_level is not None
    if initial_summary.vacuum_level - initial_summary.threshold > 1e-4 * (
        initial_summary.vacuum_level - initial_summary.energy
    ):
        return math.inf
    dimension = len(ops.system.mesh.directions)
    return 4 * plan.state.expectation(ops.kinetic).item() / initial_summary.norm / dimension


def _centre(plan: Plan, d: int) -> float:
    """The initial state's mean place on an axis."""
    dipole_axes = list(plan.operators.system.mesh.dipole_axes)
    if d not in dipole_axes:
        return 0.0
    return (
        plan.state.mean(plan.operators.dipoles[dipole_axes.index(d)]).real.item()
        / plan.initial_summary.norm
    )


def _too_small(plan: Plan, wave: Colours) -> Iterator[str]:
    system, absorber = plan.operators.system, plan.absorber
    depth, absorbing_faces = (
        (absorber.width, absorbing_faces_of(absorber, system)) if absorber else (0.0, ())
    )
    for d, radius in zip(system.mesh.dipole_axes, wave.radii, strict=True):
        if not (reach := 2 * radius / plan.initial_summary.mass):
            continue
        name = system.mesh.coordinates[d]
        room = min(
            abs(wall - _centre(plan, d))
            - depth * (absorbing_faces is None or name + side in absorbing_faces)
            for wall, side in zip(system.mesh.bounds[d], "-+", strict=True)
        )
        if room < reach:
            yield (
                f"the box is too small for this pulse: a freed electron swings {reach:.3g} bohr "
                f"along {name}, twice the quiver radius, but has {max(room, 0):.3g} before the "
                + ("absorber" if depth else "wall")
            )


def _too_coarse(plan: Plan, wave: Colours, binding: float) -> Iterator[str]:
    system, mass = plan.operators.system, plan.initial_summary.mass
    mesh, phase = system.mesh, greatest_phase(system.order, system.basis)
    for d, energy in zip(mesh.dipole_axes, wave.energies, strict=True):
        k = math.sqrt(2 * RETURNING * energy)
        if k * (widest := _widest(mesh, d, 0, math.inf)) > phase:
            yield (
                "the cells are too wide for this pulse: an electron that returns with 3.17 U_p "
                f"needs at most {phase / k:.3g} bohr along {mesh.coordinates[d]}, but the widest "
                f"has {widest:.3g}. meshes.strong_field builds an axis to suit"
            )
    energy = wave.highest - binding
    k = math.sqrt(2 * mass * max(energy, 0))
    for d in range(mesh.dimension if k else 0):
        widest = _widest(mesh, d, _centre(plan, d), k / mass * plan.duration)
        # Ten times the error of speed that `greatest_phase` allows.
        if k * widest > phase * 10 ** (0.5 / system.order):
            yield (
                f"the cells are too wide for this field: a photon of {wave.highest:.3g} hartree "
                f"frees an electron that needs at most {phase / k:.3g} bohr along "
                f"{mesh.coordinates[d]}, but it meets {widest:.3g}. meshes.strong_field builds an "
                f"axis to suit, with energy={1.5 * energy:.2g}"
            )


def _widest(mesh: Mesh, d: int, centre: float, reach: float) -> float:
    """The greatest extent along an axis of the cells that are within reach on that axis."""
    if isinstance(mesh, ProductMesh):
        lows, highs = mesh.axes[d][:-1], mesh.axes[d][1:]
    else:
        lows, highs = (f(mesh.nodes[mesh.cells, d], axis=1) for f in (np.min, np.max))
    return float(np.max((highs - lows) * ((lows <= centre + reach) & (centre - reach <= highs))))


def _reflected_at_rest(plan: Plan) -> str | None:
    """Of a free state, with no field to speed it up."""
    initial_summary, mesh = plan.initial_summary, plan.operators.system.mesh
    if initial_summary.threshold is None or initial_summary.energy <= initial_summary.threshold:
        return None
    k = math.sqrt(2 * initial_summary.mass * (initial_summary.energy - initial_summary.threshold))
    arrives = k / initial_summary.mass * plan.duration > np.ptp(mesh.bounds, axis=1).min() / 2
    return _too_thin(plan.absorber, k, "this state's wavenumber") if arrives else None


def _reflected_in_laser(plan: Plan, wave: Colours, binding: float) -> str | None:
    """A freed electron drifts with about A₀, or keeps up to a photon's energy, or had more."""
    initial_summary = plan.initial_summary
    own = initial_summary.energy - (initial_summary.vacuum_level or 0)
    energy = max(wave.frequency, wave.highest - binding, own)
    k = max(2 * math.sqrt(wave.energies.max()), math.sqrt(2 * initial_summary.mass * energy))
    return _too_thin(plan.absorber, k, "the wavenumber of the electrons that this field frees")


def _too_thin(absorber: Absorber | None, k: float, what: str) -> str | None:
    if absorber is None or k >= _SLOWEST * absorber.k_min:
        return None
    return (
        f"the absorber is too thin for {what}, {k:.3g}, and will reflect much of it. It is "
        f"{absorber.width:g} bohr wide, and needs {absorber.width * absorber.k_min / k:.3g} or more"
    )
