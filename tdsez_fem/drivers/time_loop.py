"""The loop over a run's steps."""

import logging
import time
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..checks.monitor import RunMonitor
from ..model.fields import timeline
from ..observables.observer import Observer
from ..observables.record import PacedRecord, Pacing, Record
from ..operators.interface import Operators
from ..operators.state_cache import StateCache
from ..runtime import parallel, threads
from ..runtime.interrupts import Interrupts
from ..runtime.progress import Progress, note
from ..solvers.steppers import Stepper
from ..spaces.wavefunction import Wavefunction
from ..storage.checkpoints import Checkpoint
from ..storage.journal import Journal

_STEPS_BETWEEN_CHECKS = 5
_log = logging.getLogger("tdsez_fem")


class OutOfTime(Exception):
    """The run has met its deadline, and stopped at a checkpoint. It is raised on all ranks."""


class TimeLoop:
    """Steps through some times, and records what is due at each."""

    def __init__(
        self,
        operators: Operators,
        stepper: Stepper,
        monitor: RunMonitor,
        record: Record,
        schedule: timeline.Schedule,
    ) -> None:
        self.operators, self.schedule = operators, schedule
        self._stepper, self._monitor, self._record = stepper, monitor, record
        self._pacing = record.pacing if isinstance(record, PacedRecord) else Pacing()
        self._last = len(schedule.times) - 1
        self.rows = self.recorded_before(self._last)[0] + 1

    def recorded_before(self, step: int) -> tuple[int, int]:
        """The numbers of rows and of snapshots that precede a step."""
        every, snapshots = self._record.every, self._record.snapshots
        return -(-step // every), -(-step // snapshots) if snapshots else 0

    def run(
        self,
        state: StateCache,
        checkpoint: Checkpoint | None,
        observer: Observer,
        journal: Journal,
        interrupts: Interrupts | None,
    ) -> Wavefunction:
        """The final state, from the initial one or from a checkpoint."""
        ops, times, step_fields = self.operators, self.schedule.times, self.schedule.step_fields
        first = step = 0
        if checkpoint:
            first = step = checkpoint.step
            observer.previous = checkpoint.amplitudes
            state = StateCache(ops, ops.from_stored(checkpoint.psi.block).array_r[None].copy())
        try:
            with Progress("propagating") as progress, threads.working(state.vectors.size):
                batch, before = state, state
                while True:
                    self._keep(step, before, batch, observer, journal)
                    before = batch.pick([len(batch) - 1])
                    if interrupts and step <= self.schedule.last_whole:
                        self._checkpoint_if_due(first, step, before, observer, journal, interrupts)
                    _log.debug("step %d, after %d iterations", step, self._stepper.iterations)
                    progress.update((step - first) / max(self._last - first, 1))
                    if step == self._last:
                        return self._wavefunction(step, before.vectors[0])
                    end = self._end_of_batch(first, step)
                    lengths = np.diff(times[step : end + 1])
                    batch, step = self._stepper.advance(before, lengths, step_fields[step:end]), end
        except BaseException:
            with suppress(OSError):  # the disk may be what failed
                journal.rescue()
            raise

    def _end_of_batch(self, first: int, step: int) -> int:
        """Batches grow from one step, and end at each step that has a checkpoint of its own."""
        last_whole, stride = self.schedule.last_whole, self._pacing.stride
        end = step + min(self._stepper.batch, step - first + 1)
        if stride:
            end = min(end, (step // stride + 1) * stride)
        return min(end, last_whole if step < last_whole else self._last)

    def _keep(
        self, last: int, before: StateCache, batch: StateCache, observer: Observer, journal: Journal
    ) -> None:
        """Record and watch some consecutive states, of which the last is that of a given step."""
        steps, record, schedule = (
            np.arange(last + 1 - len(batch), last + 1),
            self._record,
            self.schedule,
        )
        if len(due := self._due(steps, record.every)):
            times, fields = schedule.times[steps[due]], schedule.fields[steps[due]]
            journal.add_rows(observer.rows(times, fields, batch.pick(due)))
        for n in self._due(steps, record.snapshots) if record.snapshots else ():
            journal.add_snapshot(self._wavefunction(steps[n], batch.vectors[n]))
        if len(due := self._due(steps, _STEPS_BETWEEN_CHECKS)):
            journal.keep_safe()
            if len(batch) > 1:
                before = StateCache(self.operators, np.vstack([before.vectors, batch.vectors])[due])
            self._monitor.check(schedule.times[steps[due]], before, batch.pick(due))

    def _checkpoint_if_due(
        self,
        first: int,
        step: int,
        state: StateCache,
        observer: Observer,
        journal: Journal,
        interrupts: Interrupts,
    ) -> None:
        """The last whole step always has one, from which a longer run can go on."""
        stride, deadline, written = self._pacing
        on_the_way = first < step < self._last  # so that even the shortest job makes headway
        counted = on_the_way and stride is not None and step % stride == 0
        late = on_the_way and deadline is not None and _has_passed(deadline)
        asked = interrupts.due() or counted or late
        if not asked and step < self.schedule.last_whole:
            return
        psi, measured = self._wavefunction(step, state.vectors[0]), step % self._record.every == 0
        amplitudes = observer.last_but_one if measured or step == self._last else observer.previous
        journal.add_checkpoint(Checkpoint(step, psi, amplitudes))
        if written and asked and on_the_way:
            written()
        if interrupts.signalled or late:
            note(f"wrote a checkpoint at t = {psi.time:g}")
        interrupts.pass_on()
        if late:
            raise OutOfTime

    def _due(self, steps: Array, stride: int) -> Array:
        return np.flatnonzero((steps % stride == 0) | (steps == self._last))

    def _wavefunction(self, step: int, vector: Array) -> Wavefunction:
        block = self.operators.to_stored(self.operators.vector(vector))
        return Wavefunction(self.operators.space, block, float(self.schedule.times[step]))


def _has_passed(deadline: float) -> bool:
    """By the clock of any rank."""
    return bool(parallel.total(np.array([time.monotonic() >= deadline], int))[0])
