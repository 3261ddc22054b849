"""Opens a directory for a run: a new one, or the one that it holds, if nothing has changed."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..model.coefficient import Coefficient, Points
from ..model.fields import timeline
from ..model.fields.laser import Laser
from ..operators.interface import Operators
from ..results.states import States
from ..runtime import parallel
from ..runtime.progress import note
from ..spaces.wavefunction import Wavefunction, alike
from ..storage import eigendata, header, runs
from ..storage.checkpoints import Checkpoint
from ..storage.directory import Directory
from ..storage.journal import DiskJournal, Journal
from ..storage.runs import Recorded, Restart
from .time_loop import TimeLoop

_ARGUMENTS = {
    "laser": "the laser",
    "start": "the starting time",
    "dt": "the time step",
    "method": "the method",
    "absorber": "the absorber",
}


class Change(NamedTuple):
    subject: str
    detail: str = ""
    """What follows the subject in a sentence, with its comma."""


class NotTheStoredRun(ValueError):
    """A refusal to resume. It keeps the changes apart, so that a deck can name them by its keys."""

    def __init__(self, changes: Sequence[Change]) -> None:
        super().__init__(changes)
        self.changes = changes

    def __str__(self) -> str:
        listed = "; ".join(subject + detail for subject, detail in self.changes)
        return (
            f"cannot resume, since this is not the stored run. Changed: {listed}. "
            "Only a later end may differ; start a new run instead, which keeps the old one"
        )


class Opening(NamedTuple):
    journal: Journal
    states: States | None
    """To project on. A resumed run takes its stored ones, and likewise the initial state."""
    initial: Wavefunction | None = None
    checkpoint: Checkpoint | None = None


def open_run(
    directory: Directory,
    time_loop: TimeLoop,
    inputs: dict[str, Any],
    initial: Wavefunction,
    project: States | None,
    *,
    resume: bool,
) -> Opening | Recorded:
    """Where to record and to start from; or the stored run, if it has already reached the end."""
    ops, laser = time_loop.operators, time_loop.schedule.laser
    inputs["signatures"] = _signatures(ops, laser, time_loop.schedule.times)
    contents = ops.system, time_loop.rows, inputs, ops.engine
    if (earlier := runs.restart(directory) if resume else None) is None:
        if resume:
            note(f"there is no run to resume in {directory.root}; starting one")
        _clear(directory, project)
        journal = DiskJournal(*contents, directory=directory, initial=initial)
        journal.begin()
        return Opening(journal, project)

    stored = _stored_states(directory, earlier)
    _check(earlier, stored, ops, laser, inputs, initial, project)
    if earlier.recorded.complete and earlier.recorded.inputs["until"] == inputs["until"]:
        note(f"the run in {directory.root} is already complete")
        parallel.on_root(directory.discard_pieces)
        return earlier.recorded
    inputs["project"] = earlier.recorded.inputs["project"]
    journal = DiskJournal(*contents, directory=directory, initial=earlier.initial)
    journal.reopen(earlier, *time_loop.recorded_before(earlier.checkpoint.step))
    note(f"resuming from t = {earlier.checkpoint.psi.time:g}")
    return Opening(journal, stored, earlier.initial, earlier.checkpoint)


def _clear(directory: Directory, project: States | None) -> None:
    """Leave no other run in the directory, and the states if there are any."""
    stored = parallel.on_root(
        lambda: eigendata.stored_fingerprint(directory.find("static/EigenData"))
    )
    in_place = project is None or stored == eigendata.fingerprint(project)
    if project and in_place and project.numbers is None:  # a + b and a − b have the same energy
        found = eigendata.find(directory)
        in_place = found is not None and alike(project, found["wavefunctions"])
    directory.set_aside(keep_states=in_place)
    if project and not in_place:
        eigendata.write(directory.path("static/EigenData"), project)


def _signatures(ops: Operators, laser: Laser, times: Array) -> dict[str, list[float]]:
    """Numbers that change with the inputs. A file knows a Python function by its name alone."""
    fields = laser.field(times).ravel()
    shifted = fields + np.abs(fields).max() * (1 + np.cos(0.618 * np.arange(len(fields))))
    result = {"laser": [float(np.sum(fields**2)), float(np.sum(shifted**2))]}
    for f in (ops.system.V, ops.system.m):
        if f.expression is None:
            result[f.name] = _moments(ops, f)
    if ops.system.terms:
        result["terms"] = _responses(ops)
    return result


def _stored_states(directory: Directory, earlier: Restart) -> States | None:
    """The states that the run has been projecting on."""
    if (wanted := earlier.recorded.inputs["project"]) is None:
        return None
    if (found := eigendata.find(directory, wanted)) is None:
        raise ValueError(f"cannot resume: {str(directory.root)!r} has lost the states of its run")
    return States(**found)


def _check(
    earlier: Restart,
    stored: States | None,
    ops: Operators,
    laser: Laser,
    inputs: Mapping[str, Any],
    initial: Wavefunction,
    project: States | None,
) -> None:
    """Refuse, naming each change, unless the only one is a later end."""
    changes = list(_changes(earlier, ops, laser, json.loads(json.dumps(inputs))))
    if not changes and not alike([initial], [earlier.initial]):
        changes.append(Change("the initial state"))
    if not changes and not alike(project or (), stored or ()):
        changes.append(Change("the states to project on"))
    if changes:
        raise NotTheStoredRun(changes)


def _changes(
    earlier: Restart, ops: Operators, laser: Laser, new: Mapping[str, Any]
) -> Iterator[Change]:
    old = earlier.recorded.inputs
    if not ops.space.matches(earlier.initial.space):
        yield Change("the mesh, the basis or the walls")
    was, now = map(header.describe_system, (earlier.recorded.system, ops.system))
    names = "potential", "mass", "quadrature", "terms"
    pairs = {f"the {name}": (was.get(name), now.get(name)) for name in names}
    pairs |= {words: (old[name], new[name]) for name, words in _ARGUMENTS.items()}
    pairs |= {
        f"the record's {name}": (value, new["record"][name])
        for name, value in old["record"].items()
        if name != "checkpoint_seconds"
    }
    differing = [words for words, (before, after) in pairs.items() if before != after]
    for words in differing:
        before, after = (f"{json.dumps(value):.80}" for value in pairs[words])
        yield Change(words, f", from {before} to {after}" * (before != after))
    if new["until"] < old["until"]:
        yield Change("the end", f", from {old['until']:g} back to {new['until']:g}")
    elif not differing:
        times = timeline.even_steps(old["start"], old["dt"], old["until"])
        for name, values in _signatures(ops, laser, times).items():
            rounding = 1e-9 if name == "terms" else 1e-12  # derivatives cancel digits
            if not np.allclose(values, old.get("signatures", {}).get(name, values), rounding, 0):
                yield Change(f"the values of the {name}")


def _responses(ops: Operators) -> list[float]:
    """|A b| and |A b + s b|, for the terms with V as A, and a vector b that has no symmetry."""
    b = ops.source(lambda r: np.exp(1j * np.tanh(_ramp(ops, r) - 1)))[0]
    image = ops.potential @ b
    return [size := image.norm(), (image + (1 + 0.6j) * size / b.norm() * b).norm()]


def _ramp(ops: Operators, r: Points) -> Array:
    bounds = enumerate(ops.system.mesh.bounds)
    return np.asarray(sum((d + 1.3) * (r[d] - lo) / (hi - lo) for d, (lo, hi) in bounds))


def _moments(ops: Operators, f: Coefficient) -> list[float]:
    """∫ f², and ∫ (f + g)² for a ramp g of its size, which tells f from −f and from its mirror."""
    square = ops.source(f)[1]
    size = np.sqrt(square / np.ptp(ops.system.mesh.bounds, axis=1).prod())
    return [square, ops.source(lambda r: f(r) + size * _ramp(ops, r))[1]]
