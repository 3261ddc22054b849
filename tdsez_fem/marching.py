"""The loop over a run's steps."""

from contextlib import suppress

import numpy as np

from . import timeline
from .arrays import Array
from .interrupts import Interrupts
from .model.laser import Laser
from .model.record import Record
from .observables.measure import Meter
from .observables.watch import Watch
from .operators.images import Images
from .operators.interface import Operators
from .progress import Progress, note
from .solvers.steppers import Stepper
from .spaces.wavefunction import Wavefunction
from .storage.checkpoints import Checkpoint
from .storage.journal import Journal

_STEPS_BETWEEN_CHECKS = 5


class March:
    """Steps through some times, and records what is due at each."""

    def __init__(
        self,
        operators: Operators,
        stepper: Stepper,
        watch: Watch,
        record: Record,
        laser: Laser,
        times: Array,
        dt: float,
    ) -> None:
        self.operators, self.laser, self.times = operators, laser, times
        self._stepper, self._watch, self._record = stepper, watch, record
        self._fields = laser.field(times)
        self._step_fields = timeline.fields_within(laser, times, np.array(stepper.method.nodes))
        self._last, self._last_whole = len(times) - 1, timeline.whole_steps(times, dt)
        self.rows = self.recorded_before(self._last)[0] + 1

    def recorded_before(self, step: int) -> tuple[int, int]:
        """The numbers of rows and of snapshots that precede a step."""
        every, snapshots = self._record.every, self._record.snapshots
        return -(-step // every), -(-step // snapshots) if snapshots else 0

    def run(
        self,
        state: Images,
        checkpoint: Checkpoint | None,
        meter: Meter,
        journal: Journal,
        interrupts: Interrupts | None,
    ) -> Wavefunction:
        """The final state, from the initial one or from a checkpoint."""
        first, times, record = 0, self.times, self._record
        state.forget()
        if checkpoint:
            first, meter.previous = checkpoint.step, checkpoint.amplitudes
            state = Images(self.operators.from_stored(checkpoint.psi.block))
        before = state
        try:
            with Progress("propagating") as progress:
                for step in range(first, self._last + 1):
                    if step > first:
                        before, h = state, times[step] - times[step - 1]
                        state = self._stepper.step(before, h, self._step_fields[step - 1])
                        before.forget()
                    amplitudes = meter.previous
                    if self._falls(step, record.every):
                        row = meter.row(times[step], self._fields[step], state)
                        journal.add_rows({name: np.array([value]) for name, value in row.items()})
                    if record.snapshots and self._falls(step, record.snapshots):
                        journal.add_snapshot(self._wavefunction(step, state))
                    if self._falls(step, _STEPS_BETWEEN_CHECKS):
                        journal.keep_safe()
                        self._watch.check(times[step], before, state)
                    if interrupts and self._checkpoint_is_due(step, interrupts):
                        psi = self._wavefunction(step, state)
                        journal.add_checkpoint(Checkpoint(step, psi, amplitudes))
                        if interrupts.signalled:
                            note(f"wrote a checkpoint at t = {psi.time:g}")
                        interrupts.pass_on()
                    progress.update((step - first) / max(self._last - first, 1))
        except BaseException:
            with suppress(OSError):  # the disk may be what failed
                journal.rescue()
            raise
        return self._wavefunction(self._last, state)

    def _falls(self, step: int, stride: int) -> bool:
        return step % stride == 0 or step == self._last

    def _checkpoint_is_due(self, step: int, interrupts: Interrupts) -> bool:
        """The last whole step always has one, from which the run can be extended."""
        return step <= self._last_whole and (interrupts.due() or step == self._last_whole)

    def _wavefunction(self, step: int, state: Images) -> Wavefunction:
        block = self.operators.to_stored(state.vector)
        return Wavefunction(self.operators.space, block, float(self.times[step]))
