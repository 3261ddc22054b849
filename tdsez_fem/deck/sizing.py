"""How large a deck's work is, and its refusal in a deck's words."""

from dataclasses import replace

from ..checks import memory
from ..checks.memory import Wording, Work
from ..engines import choice
from ..model.coefficient import Formula
from ..model.system import System
from ..observables.record import Record
from .fields import Field
from .flags import Flags
from .settings import Deck
from .text import DeckError

_WORDING = Wording(
    limit="MemoryLimit",
    states="NBoundStates = {}",
    every="OutputStrideObs = {}",
    steps="a longer TimeStep or an earlier FinalTime",
    no_forces="AccelerationMethod = discrete",
    tensor="Engine = tensor",
    mesh="fewer Nelements or a lower SplineDegree",
)


def work_of(deck: Deck, system: System, flags: Flags) -> Work:
    """The search for the states."""
    unknowns = memory.unknowns(system)
    if deck["NBoundStates"] > unknowns:
        raise deck.error("NBoundStates", f"the mesh has only {unknowns:,} unknowns")
    with deck.blame("Engine"):
        engine = choice.choose(system, flags.petsc_names)
    return Work(engine=engine, sought=deck["NBoundStates"])


def with_run(
    search: Work,
    system: System,
    initial: Formula | dict[int, complex],
    field: Field,
    steps: int,
    record: Record,
) -> Work:
    """That search, and then a run."""
    components = zip(field.texts, field.sampled()[1], strict=True)
    driven_axes = frozenset(
        system.mesh.coordinates.index(axis) for axis, E in components if E.any()
    )
    if not isinstance(initial, dict):
        mixed = memory.mixed_axes(system, initial, driven_axes)
    else:  # one eigenstate has a parity wherever the system has a mirror
        mixed = driven_axes if len(initial) == 1 else frozenset(system.mesh.dipole_axes)
    return replace(
        search,
        steps=steps,
        record=record,
        projected=search.sought,
        mixed=mixed,
        stored=True,
        exported=True,
    )


def check(deck: Deck, system: System, work: Work) -> None:
    try:
        memory.check(system, work, deck["MemoryLimit"], _WORDING)
    except MemoryError as error:
        raise DeckError(f"{deck.path}: {error}") from None
