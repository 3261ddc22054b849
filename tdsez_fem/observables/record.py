"""What a run keeps, and how often."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

from ..errors import one_of, positive_number, whole_number

# Every time series of a run, with its unit.
UNITS = {
    "time": "ħ/hartree",
    "field": "hartree/(e bohr)",
    "position": "bohr",
    "velocity": "bohr hartree/ħ",
    "acceleration": "bohr hartree²/ħ²",
    "ehrenfest_acceleration": "bohr hartree²/ħ²",
    "energy": "hartree",
    "kinetic_energy": "hartree",
    "potential_energy": "hartree",
    "interaction_energy": "hartree",
    "inverse_mass": "1/m_e",
    "norm": "1",
    "absorption_rate": "hartree/ħ",
    "angular_momentum": "ħ",
    "autocorrelation": "1",
    "amplitudes": "1",
    "populations": "1",
    "phase": "rad",
    "intraband_current": "bohr hartree/ħ",
    "interband_current": "bohr hartree/ħ",
    "continuum_current": "bohr hartree/ħ",
}

VECTORS = (
    "field",
    "position",
    "velocity",
    "acceleration",
    "ehrenfest_acceleration",
    "intraband_current",
    "interband_current",
    "continuum_current",
)

NEED_STATES = (
    "amplitudes",
    "populations",
    "phase",
    "intraband_current",
    "interband_current",
    "continuum_current",
)


@dataclass(frozen=True, kw_only=True)
class Record:
    """What `propagate` records.

    Args:
        every: Steps from one row of observables to the next. The start and the end are recorded.
        observables: Names of the run's series, such as ``["position", "norm"]``. By default all
            that apply, but for Ehrenfest's acceleration. Time and field are always kept.
        ehrenfest: Add the acceleration as the mean force, which needs smooth expressions.
        snapshots: Steps from one stored wavefunction to the next, again with the start and the
            end. None stores only the final one.
        checkpoint_seconds: With `out=`, the time on the clock from one checkpoint to the next.
    """

    every: int = 1
    observables: Sequence[str] | None = None
    ehrenfest: bool = False
    snapshots: int | None = None
    checkpoint_seconds: float = 300.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "every", whole_number("every", self.every))
        seconds = positive_number("checkpoint_seconds", self.checkpoint_seconds)
        object.__setattr__(self, "checkpoint_seconds", seconds)
        if self.snapshots is not None:
            object.__setattr__(self, "snapshots", whole_number("snapshots", self.snapshots))
        if self.observables is not None:
            names = [self.observables] if isinstance(self.observables, str) else self.observables
            checked = tuple(one_of("an observable", name, UNITS) for name in names)
            object.__setattr__(self, "observables", checked)


class Pacing(NamedTuple):
    """Checkpoints as a deck asks for them, beside those of the clock and of signals."""

    stride: int | None = None
    """In steps."""
    deadline: float | None = None
    """The reading of `time.monotonic()` after which the run stops at a checkpoint."""
    written: Callable[[], None] | None = None
    """Called on all ranks after each checkpoint on the way."""


class PacedRecord(Record):
    """Pacing changes no result. So it is no field, is not stored, and may differ on resuming."""

    pacing: Pacing

    def __init__(self, like: Record, pacing: Pacing) -> None:
        super().__init__(**{field.name: getattr(like, field.name) for field in fields(like)})
        object.__setattr__(self, "pacing", pacing)


def selection(record: Record, *, projecting: bool) -> list[str]:
    """The names of the series to record, in the order of `UNITS`."""
    if record.observables is None:
        names = set(UNITS) - {"ehrenfest_acceleration"} - set(() if projecting else NEED_STATES)
    else:
        names = {"time", "field", *record.observables}
        if not projecting and (lacking := sorted(names & set(NEED_STATES))):
            raise ValueError(f"recording {', '.join(lacking)} needs states: pass project=states")
    if record.ehrenfest:
        names.add("ehrenfest_acceleration")
    return [name for name in UNITS if name in names]
