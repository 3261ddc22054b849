"""What looks at a run's states as they come: the series, the snapshots and the checks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from ..arrays import Array
from ..checks.monitor import RunMonitor
from ..checks.splitting import SplittingCheck
from ..observables.measurement import Observer
from ..operators.basis import Basis
from ..operators.state_cache import StateCache
from ..storage.journal import Journal
from .problem import Problem


class Batch(NamedTuple):
    """The states at some consecutive steps."""

    steps: Array
    states: StateCache
    before: StateCache
    """The state at the step before the first of them."""

    def predecessors(self, basis: Basis, chosen: Array) -> StateCache:
        """The states a step before some of these."""
        if len(self.steps) == 1:
            return self.before
        vectors = self.states.vectors[chosen - 1]
        vectors[chosen == 0] = self.before.vectors
        return StateCache(basis, vectors)


class Recorder(ABC):
    """It is shown the state at every `stride`-th step, and at the last.

    What it must remember from one state to the next goes through a checkpoint by `save` and
    `restore`: real arrays, under names that no other recorder uses.
    """

    stride: int

    @abstractmethod
    def record(self, batch: Batch, due: Array) -> None:
        """Look at those of a batch's states that have the places `due` in it."""

    def save(self) -> dict[str, Array]:
        return {}

    def restore(self, saved: Mapping[str, Array]) -> None:  # noqa: B027
        """Take its own entries, which a checkpoint of an earlier release may lack."""


class SeriesRecorder(Recorder):
    def __init__(self, observer: Observer, journal: Journal, stride: int) -> None:
        self._observer, self._journal, self.stride = observer, journal, stride

    def record(self, batch: Batch, due: Array) -> None:
        self._journal.add_rows(self._observer.measure(batch.steps[due], batch.states.pick(due)))

    def save(self) -> dict[str, Array]:
        return self._observer.save()

    def restore(self, saved: Mapping[str, Array]) -> None:
        self._observer.restore(saved)


class SnapshotRecorder(Recorder):
    def __init__(self, problem: Problem, journal: Journal, stride: int) -> None:
        self._problem, self._journal, self.stride = problem, journal, stride

    def record(self, batch: Batch, due: Array) -> None:
        for n in due:
            psi = self._problem.wavefunction(batch.steps[n], batch.states.vectors[n])
            self._journal.add_snapshot(psi)


class MonitorRecorder(Recorder):
    """Has the rows made safe now and then, and the run checked."""

    stride = 5  # a check costs about a step, and what it looks for comes on slowly

    def __init__(self, problem: Problem, monitor: RunMonitor, journal: Journal) -> None:
        self._basis, self._monitor, self._journal = problem.operators.basis, monitor, journal

    def record(self, batch: Batch, due: Array) -> None:
        self._journal.keep_safe()
        before = batch.predecessors(self._basis, due)
        self._monitor.check(batch.steps[due], before, batch.states.pick(due))

    def save(self) -> dict[str, Array]:
        return self._monitor.save()

    def restore(self, saved: Mapping[str, Array]) -> None:
        self._monitor.restore(saved)


class SplittingRecorder(Recorder):
    """Has the error of a split step estimated."""

    stride = 40  # an estimate costs three steps

    def __init__(self, check: SplittingCheck) -> None:
        self._check = check

    def record(self, batch: Batch, due: Array) -> None:
        for n in due:
            self._check.check(int(batch.steps[n]), batch.states.pick([n]))
