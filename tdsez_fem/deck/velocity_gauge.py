"""`Gauge = velocity`, whose tables TDSE-Z takes from the velocity gauge's ψ as it stands.

Our series keep their length-gauge meaning, so they are turned into those here. TDSE-Z also leaves
A²/2m out of H, which gives its ψ the phase exp(i ∫ A²/2m dt) over ours.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..detection.volkov import free_motion
from ..model.coefficient import Points
from ..model.fields.laser import Laser
from ..model.system import System
from ..observables.formulas import bound_current, intraband_current, phase_steps
from ..results.run import Run
from .fields import Field
from .settings import Deck

# For each series of the tables, those that its canonical form takes besides.
_NEEDS = {
    "acceleration": ("norm",),
    "velocity": ("norm", "position"),
    "energy": ("velocity",),
    "amplitudes": ("gauge_amplitudes",),
    "phase": ("gauge_amplitudes",),
    "autocorrelation": ("gauge_autocorrelation",),
}


class Gauge(NamedTuple):
    """At each step of a run."""

    A: Array
    """With the charge's sign, and a column for each direction of space."""
    turns: Array
    """exp(i ∫ A²/2m dt)."""
    mass: float


def review_keys(deck: Deck, system: System, field: Field | None, *, propagating: bool) -> None:
    if deck["Gauge"] != "velocity":
        return
    mass = system.m.expression
    refusals = {
        "Mode = kh has no gauge": deck["Mode"] == "kh",
        "it does not go with TSurff, in TDSE-Z's decks": deck["TSurff"],
        "it needs AccelerationMethod = discrete, or auto": deck["AccelerationMethod"] == "operator",
        "it needs a constant Mass": not mass or bool(mass.names & {*mass.variables, "r"}),
        "it needs a field, on the axes that Polarization names": propagating
        and not (field and field.texts),
    }
    for reason, holds in refusals.items():
        if holds:
            raise deck.error("Gauge", reason)


def further_series(names: Collection[str]) -> set[str]:
    """What a run must record as well, for the tables of these series."""
    return {needed for name in names for needed in _NEEDS.get(name, ())}


def gauge_of(system: System, laser: Mapping[str, str], times: Array) -> Gauge:
    mesh = system.mesh
    motion = free_motion(Laser(laser, mesh), times)
    mass = float(np.mean(system.m(Points(*mesh.scattered(1)))))
    return Gauge(
        mesh.in_space(motion.A.T[list(mesh.dipole_axes)]).T, np.exp(1j * motion.C / mass), mass
    )


def canonical(run: Run, gauge: Gauge, steps: Array, names: Collection[str]) -> dict[str, Array]:
    """Some of a run's series as TDSE-Z has them, given the step of each row."""
    s, A, turns, mass = dict(run.series), gauge.A[steps], gauge.turns[steps], gauge.mass
    if "velocity" in s:
        s["velocity"] = v = run.velocity - A * run.norm[:, None] / mass
    if "velocity" in names and A.shape[1] > 1:
        (x, y), (A_x, A_y) = run.position.T[:2], A.T[:2]
        s["angular_momentum"] = run.angular_momentum - (x * A_y - y * A_x)
    if "acceleration" in names:  # its field's force is not multiplied by the norm
        s["acceleration"] = run.acceleration + run.field * (run.norm[:, None] - 1) / mass
    if "energy" in names:
        coupling, square = np.sum(A * v, axis=1), np.sum(A**2, axis=1) * run.norm / (2 * mass)
        s["kinetic_energy"] = run.kinetic_energy - coupling - square
        s["interaction_energy"] = run.interaction_energy + coupling  # it keeps the E·r as well
        s["energy"] = run.energy - square
    if "autocorrelation" in names:
        s["autocorrelation"] = turns * run.gauge_autocorrelation
    if "gauge_amplitudes" in s:
        c = turns[:, None] * run.gauge_amplitudes
        s["populations"], s["phase"] = np.abs(c) ** 2, phase_steps(c, None)
    if "phase" in names:
        assert run.states
        bound = bound_current(c, run.states.velocities)
        s["intraband_current"] = intraband_current(s["populations"], run.states.velocities)
        s["interband_current"], s["continuum_current"] = bound - s["intraband_current"], v - bound
    return {name: s[name] for name in names}
