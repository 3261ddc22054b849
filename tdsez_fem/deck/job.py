"""A deck as the library's objects, checked before any work is done."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..checks.memory import Work, peak_memory
from ..meshes.product import ProductMesh
from ..model.absorber import Absorber, absorbing_potential
from ..model.coefficient import Formula, PointFunction, Points
from ..model.fields import timeline
from ..model.system import System
from ..observables.record import Record
from ..runtime import comparison, parallel
from . import (
    checkpointing,
    field_terms,
    geometry,
    initial,
    keys,
    lobatto,
    partial_waves,
    settings,
    sizing,
    surff,
    text,
    values,
    velocity_gauge,
)
from .field_terms import FieldTerm
from .fields import Field, binding_energy
from .flags import Flags
from .settings import Deck
from .surff import Surff

_ENERGIES = ("kinetic_energy", "potential_energy", "interaction_energy", "energy")
# For each word of PhysicsOutput, the series that it needs always, and those that need states.
_SERIES = {
    "position": (("position",), ()),
    "acceleration": (("acceleration",), ()),
    "energy": ((*_ENERGIES, "inverse_mass", "norm", "absorption_rate"), ()),
    "autocorrelation": (("autocorrelation",), ()),
    "population": ((), ("populations", "amplitudes")),
    "current": (
        ("velocity", "angular_momentum"),
        ("phase", "intraband_current", "interband_current", "continuum_current"),
    ),
    "wfs": ((), ()),
}


@dataclass(frozen=True)
class Propagation:
    """The arguments of `propagate`. `initial` may be the weights of the eigenstates."""

    initial: Formula | dict[int, complex]
    laser: dict[str, str]
    absorber: Absorber | None
    record: Record
    dt: float
    until: float
    outputs: frozenset[str]
    """The words of PhysicsOutput that are on."""
    series: frozenset[str]
    """Those that the tables show."""
    terms: Sequence[FieldTerm]
    surff: Surff | None

    @property
    def steps(self) -> int:
        return timeline.step_count(0.0, self.dt, self.until)

    @cached_property
    def times(self) -> Array:
        return timeline.even_steps(0.0, self.dt, self.until)


@dataclass(frozen=True)
class Job:
    deck: Deck
    system: System
    field: Field | None
    propagation: Propagation | None
    dipole_axes: str
    """Those whose operator is to be written."""
    work: Work
    """What the memory depends on, with the engine."""
    flags: Flags

    @property
    def ranks(self) -> int:
        """Those that the job is meant for, which in a dry run are not those that read it."""
        return self.flags.dry_run_ranks or parallel.size()

    @property
    def memory(self) -> float:
        """The estimated peak on all those ranks together, in bytes."""
        return peak_memory(self.system, self.work, self.ranks).used


@dataclass(frozen=True, init=False)
class LegacyAbsorber(Absorber):
    """It counts its depth from ±`end` on every axis, spares the inner 90%, and ignores the mass."""

    end: float

    def __init__(self, like: Absorber, end: float) -> None:
        super().__init__(width=like.width)
        object.__setattr__(self, "end", end)


@absorbing_potential.register
def _(absorber: LegacyAbsorber, _: System) -> PointFunction:
    def W(points: Points) -> Array:
        reach = reduce(np.maximum, map(np.abs, points.coordinates))
        return np.where(reach > 0.9 * absorber.end, absorber.profile(absorber.end - reach), 0.0)

    return W


def read(path: Path, overrides: Sequence[str] = (), flags: Flags | None = None) -> Job:
    flags = flags or Flags()
    content = parallel.once_for(path.absolute(), lambda: text.read(path))
    changes = [*overrides, *flags.overrides]
    comparison.require_same(deck=(content, changes), option=(flags.dry_run_ranks, flags.degeneracy))
    return translate(settings.parse(content, path, changes), flags)


def translate(deck: Deck, flags: Flags | None = None) -> Job:
    try:
        with np.errstate(over="raise"):
            return _translate(deck, flags or Flags())
    except ArithmeticError:
        raise text.DeckError(
            f"{deck.path}: its numbers overflow when they are combined; are the lengths, the times "
            "and the field in atomic units?"
        ) from None


def _translate(deck: Deck, flags: Flags) -> Job:
    if deck["Multipole"] != 1:
        raise deck.error("Multipole", "as in TDSE-Z, there is only the dipole approximation, 1")
    _review_old_keys(deck)
    propagating = deck["EnablePropagation"] and deck["Mode"] == "td"
    if not propagating and not deck["NBoundStates"]:
        raise deck.error("NBoundStates", "with no states and no propagation there is nothing to do")
    checkpointing.review_keys(deck, propagating=propagating)
    field_terms.review_keys(deck, propagating=propagating)
    if not propagating:
        initial.check_unused(deck)
        if deck["TSurff"]:
            raise deck.error("TSurff", "it needs a propagation")

    lobatto.review_keys(deck)
    mesh = geometry.mesh_from_file(deck)
    coordinates = geometry.coordinate_system(deck, mesh)
    partial_waves.review_keys(deck)
    field = None
    if propagating or deck["Mode"] == "kh":
        if deck["FinalTime"] <= 0:
            raise deck.error("FinalTime", "it must be positive")
        field = Field(deck, geometry.field_axes(coordinates))
    sign = 1.0 if deck.legacy else -deck["Charge"]
    if sign != 1:
        effect = "turns wells into hills" if sign else "switches them off"
        effect = f"scales the potential too, by {sign:g}" if sign > 0 else effect
        deck.notice("Charge", f"-Charge multiplies the potential and the field, so this {effect}")
    system = geometry.system(deck, mesh, sign, field)
    _probe(deck, system)
    velocity_gauge.review_keys(deck, system, field, propagating=propagating)
    propagation = _propagation(deck, system, sign, field) if propagating and field else None
    work = sizing.work_of(deck, system, flags, split=propagating and deck["Propagator"] == "split")
    if propagation and field:
        partial_waves.check_field(deck, field.driven_axes())
        work = sizing.with_run(
            work, system, propagation.initial, field, propagation.steps, propagation.record
        )
        work = sizing.with_extras(work, deck, system, propagation.surff, flags)
    if not flags.dry_run_ranks:  # which is how to learn what a larger machine would need
        sizing.check(deck, system, work)
        lobatto.check_nodes(deck, system)
    if propagation and field:
        for axis in field.texts if not flags.dry_run_ranks else ():
            field(axis, propagation.times)  # checks that it is finite
        for term in propagation.terms if not flags.dry_run_ranks else ():
            field_terms.check_signal(term, propagation.times)
        _review_stride(deck, system, field, propagation)
    return Job(deck, system, field, propagation, _dipole_axes(deck, system), work, flags)


def _review_old_keys(deck: Deck) -> None:
    def number(key: str) -> float:
        with deck.blame(key):
            return values.number(deck[key], values.Scope(deck.variables, 1))

    for key in (key for key in keys.TELLTALES + keys.REMOVED if key in deck.given):
        if key in ("Hbar", "Planck") and number(key) != 1:
            raise deck.error(key, "it must be 1, as all is in atomic units")
        if key == "EnvelopeType" and deck[key].lower() not in ("", "custom"):
            raise deck.error(key, "no envelope is applied; write it into the field's expression")
        if key in ("LMin", "LMax") and number(key) != deck[key + "X"] - deck["OffsetX"]:
            raise deck.error(key, f"it disagrees with {key}X, which sets the box; use Domain")
        if key in ("Envelope", "Gamma", "CapStrength") or key.startswith("Adaptive"):
            deck.notice(key, "it has no effect")


def _propagation(deck: Deck, system: System, sign: float, field: Field) -> Propagation:
    if deck["TimeStep"] <= 0:
        raise deck.error("TimeStep", "it must be positive")
    with deck.blame("TimeStep", "FinalTime"):
        timeline.step_count(0.0, deck["TimeStep"], deck["FinalTime"])  # checks the number
    lobatto.check_split(deck, system)
    start = initial.formula(deck, len(system.mesh.directions)) or initial.weights(deck)

    words = set(deck["PhysicsOutput"])
    if len(words) > 1 and words & {"all", "none"}:
        raise deck.error("PhysicsOutput", "all and none must stand alone")
    words |= {"position", "acceleration"} if "dipole" in words else set()
    outputs = frozenset(_SERIES if "all" in words else words & _SERIES.keys())
    kinds = 2 if deck["NBoundStates"] else 1
    series = frozenset(n for word in outputs for part in _SERIES[word][:kinds] for n in part)
    further = velocity_gauge.further_series(series) if deck["Gauge"] == "velocity" else set()
    record = Record(
        every=max(deck["OutputStrideObs"], 1),
        observables=sorted(series | further),
        ehrenfest="acceleration" in outputs and _by_mean_force(deck, system),
        snapshots=deck["OutputStrideWFS"] or None if "wfs" in outputs else None,
        checkpoint_seconds=deck["CheckpointInterval"],
    )
    laser = {axis: geometry.scaled(text, sign) for axis, text in field.texts.items()}
    absorber = _absorber(deck, system)
    terms = field_terms.read(deck, system, sign)
    return Propagation(
        initial=start,
        laser=laser,
        absorber=absorber,
        record=record,
        dt=deck["TimeStep"],
        until=deck["FinalTime"],
        outputs=outputs,
        series=series,
        terms=terms,
        surff=surff.read(deck, system, absorber, field, terms) if deck["TSurff"] else None,
    )


def _review_stride(deck: Deck, system: System, field: Field, propagation: Propagation) -> None:
    """Warn if the rows lie too far apart for the frequencies in them, by TDSE-Z's rule."""
    stride, tables = propagation.record.every, propagation.outputs - {"wfs"}
    if stride == 1 or not tables:
        return
    highest, name = binding_energy(deck), "the binding energy"
    if deck["TargetEigenvalue"] >= 0:  # hydrogen's is no measure for a semiconductor's well
        highest = min(highest, _depth(system))
    if tables != {"autocorrelation"} and (returning := field.returning_energy()):
        highest, name = highest + returning, "the harmonic cut-off"
    if (held := np.pi / (stride * propagation.dt)) >= 2 * highest:
        return
    if held < highest:
        verdict = f"below {name}, {highest:.3g}, so a spectrum of them will be wrong"
    else:
        verdict = f"less than twice {name}, {highest:.3g}, so a spectrum of them may be aliased"
    safe = max(int(np.pi / (2 * highest * propagation.dt)), 1)
    deck.notice(
        "OutputStrideObs",
        f"warning: the tables hold frequencies up to {held:.3g} hartree. That is {verdict}. "
        f"The largest safe stride is {safe}",
    )


def _depth(system: System) -> float:
    """The range of the potential over the mesh, from a few samples."""
    if system.V.expression is None:
        return np.inf
    lines = (np.linspace(lo, hi, 41) for lo, hi in system.mesh.bounds)
    values = system.V.expression(*np.ix_(*lines))
    return float(np.ptp(values)) if np.isfinite(values).all() else np.inf


def _by_mean_force(deck: Deck, system: System) -> bool:
    """Whether the acceleration is the operator form, and not the discrete one."""
    method, mass = deck["AccelerationMethod"], system.m.expression
    is_plain = deck["Gauge"] == "length" and not deck.field_terms
    is_plain = is_plain and mass is not None and not mass.names & {*mass.variables}
    if method == "discrete" or (method == "auto" and not is_plain):
        return False
    from ..model.expressions.derivatives import NotSmooth, symbolic  # SymPy takes a second to start

    for key, coefficient in (("Potential", system.V), ("Mass", system.m)):
        try:
            symbolic(coefficient, system.mesh)
        except NotSmooth as error:
            deck.notice(
                key,
                f"for the acceleration the discrete form is used, since {error.reason}. "
                "It is right for any potential and mass",
            )
            return False
    return True


def _absorber(deck: Deck, system: System) -> Absorber | None:
    if not deck["EnableCAP"]:
        return None
    if deck.legacy and (system.is_lobatto or deck["Geometry"] == "radial"):
        other = "Basis = lobatto" if system.is_lobatto else "Geometry = radial"
        raise deck.error(
            "EnableCAP", f"a legacy deck's absorber does not go with {other}; use Dialect = current"
        )
    key = "CAPWidth" if deck["CAPWidth"] > 0 else "CAPKmin"
    with deck.blame(key, "EnableCAP"):
        absorber = Absorber(**{"width" if key == "CAPWidth" else "k_min": deck[key]})
        if deck.legacy:
            return LegacyAbsorber(absorber, abs(deck["LMaxX"]))
        absorbing_potential(absorber, system)  # checks that it fits
    return absorber


def _probe(deck: Deck, system: System) -> None:
    """Try the coefficients at a few points, so that the usual slips are told with their line."""
    mesh = system.mesh
    if isinstance(mesh, ProductMesh):
        inside = [axis[:-1] + 0.4142 * np.diff(axis) for axis in mesh.axes]
        points = Points(np.ix_(*(x[:: 1 + len(x) // 20] for x in inside)))
        for key, coefficient in (("Potential", system.V), ("Mass", system.m)):
            with deck.blame(key):
                coefficient(points)


def _dipole_axes(deck: Deck, system: System) -> str:
    existing, asked = "".join(system.mesh.directions), deck["SaveDipoleAxes"].lower()
    by_default = "x" if deck["SaveDipoleMatrix"] else ""
    letters = {"all": existing, "none": "", "": by_default}.get(asked, asked)
    if set(letters) - set("xyz, "):
        raise deck.error("SaveDipoleAxes", "it takes letters of xyz, all or none")
    axes = "".join(axis for axis in existing if axis in letters)
    if axes and not geometry.is_tdsez_box(system.mesh):
        key = "SaveDipoleAxes" if asked else "SaveDipoleMatrix"
        raise deck.error(key, "TDSE-Z's dipole matrix exists on a Cartesian box only")
    return axes
