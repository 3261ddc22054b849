"""The times that a run steps through, and the field along them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import finite_number, positive_number, warn
from . import waveforms
from .laser import Laser
from .pulse import is_on_before

_SAMPLES = 30_000  # of the field, at one time


class Schedule(NamedTuple):
    laser: Laser
    times: Array
    fields: Array
    """E at those times."""
    step_fields: Array
    """E at the method's nodes, indexed [step, node, axis]."""
    last_whole: int
    """How many of the steps a longer run would take too: all, or all but a shortened last one."""

    @property
    def driven_axes(self) -> Array:
        """The components of the field that are ever on."""
        return np.flatnonzero(self.fields.any(axis=0) | self.step_fields.any(axis=(0, 1)))


def schedule(
    start: float, dt: float, until: float | None, laser: Laser, nodes: Sequence[float]
) -> Schedule:
    times = step_times(start, dt, until, laser)
    fields, step_fields = laser.field(times), fields_within(laser, times, np.array(nodes))
    last = len(times) - 1
    shortened = abs(start + dt * last - times[-1]) > 1e-14 * np.abs(times[[0, -1]]).max()
    return Schedule(laser, times, fields, step_fields, last - int(shortened))


def step_times(start: float, dt: float, until: float | None, laser: Laser) -> Array:
    """Steps of dt from the start; the last is shortened to end at `until`, or with the pulse."""
    if laser.pulse and start == 0 and is_on_before(laser.pulse, 0.0):
        warn(
            f"the pulse starts at t = {laser.pulse.start:g}, before the run does. Delay it, or "
            "start earlier by initial.at(pulse.start)"
        )
    return even_steps(start, positive_number("dt", dt), end_time(start, until, laser))


def end_time(start: float, until: float | None, laser: Laser) -> float:
    if until is None:
        if laser.pulse is None or laser.pulse.end <= start:
            raise ValueError("say when the run ends, by until=; there is no pulse still to end")
        until = laser.pulse.end
    until = finite_number("until", until)
    if until <= start:
        raise ValueError(
            f"until = {until:g} is not after the initial state's time, {start:g}; "
            "it is the time at the end, not a duration"
        )
    return until


def step_count(start: float, dt: float, until: float) -> int:
    steps = (until - start) / positive_number("dt", dt) * (1 - 1e-14) - 1e-9
    if steps > 1e8:
        count = f"{steps:.1e}" if math.isfinite(steps) else "countless"
        raise ValueError(f"dt = {dt:g} makes {count} steps; are dt and until in atomic units?")
    return max(1, math.ceil(steps))


def even_steps(start: float, dt: float, until: float) -> Array:
    return np.append(start + dt * np.arange(step_count(start, dt, until)), until)


def fields_within(laser: Laser, times: Array, shares: Array) -> Array:
    """E at the given shares of each step, indexed [step, share, axis]."""
    return laser.field(np.outer(times[:-1], 1 - shares) + np.outer(times[1:], shares))


def impulses(laser: Laser, times: Array) -> Array:
    """∫ E dt over each step, indexed [step, axis]. It follows what is shorter than a step."""
    corners = laser.corners(times[0], times[-1])
    parts = 1 if laser.pulse else min(max(_SAMPLES // (6 * len(times)), 1), 16)
    result = []
    for first in range(0, len(times) - 1, _SAMPLES):
        some = times[first : first + _SAMPLES + 1]
        even = np.interp(np.arange(0, len(some) - 1, 1 / parts), np.arange(len(some)), some)
        joints = np.append(even, corners[(some[0] < corners) & (corners < some[-1])])
        result.append(np.diff(waveforms.integral(laser.field, joints, some), axis=0))
    return np.concatenate(result)
