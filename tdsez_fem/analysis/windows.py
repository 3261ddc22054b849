"""The window of a spectrum, and whether it lets through what the pulse makes the system emit."""

from typing import Any

import numpy as np
from scipy import signal

from ..arrays import Array
from ..errors import warn
from ..model.fields.pulse import Pulse, motion

_ON = 1e-3  # of the peak field
_FAIR = 0.6  # of what a window on the pulse lets through: a fifth of a decade in S
_KICK = 0.5  # a field with this share of its area on one side is a kick, or a bias


def window_weights(window: Any, count: int) -> Array:
    try:
        return signal.get_window(window, count, fftbins=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"window={window!r}: {error}. Try 'hann' or ('kaiser', 8)") from None


def check_window(window: Any, time: Array, field: Array, pulse: Pulse | None) -> None:
    """Warn if a window over all the times is low where the field is strong."""
    strength = np.linalg.norm(field, axis=1)
    if np.linalg.norm(field.sum(axis=0)) >= _KICK * strength.sum():
        return  # what matters is emitted after it
    if pulse and _is_flank(time, pulse):
        return
    on = np.flatnonzero(strength > _ON * strength.max())
    lit = slice(max(on[0] - 1, 0), on[-1] + 2)
    emitted = (strength / strength.max()) ** 4  # harmonics come from the strongest cycles

    passed = _passed(window, emitted)
    fitted, steady = _passed(window, emitted[lit]), _passed(window, np.ones(len(time)))
    opening = f"the window spans the run, from t = {time[0]:g} to {time[-1]:g}, and weakens"
    if passed < _FAIR * fitted and fitted > _FAIR * steady:
        span = "run.pulse" if pulse else f"({time[lit][0]:g}, {time[lit][-1]:g})"
        warn(
            f"{opening} what is emitted in the pulse {fitted / passed:.2g} times. Pass "
            f"during={span} for the pulse's spectrum, or during=(None, None) for the whole run's"
        )
    elif passed < _FAIR * steady:
        warn(
            f"{opening} what is emitted in the strongest field {1 / passed:.2g} times, since that "
            "lies near an end. Run on to the end of the pulse, choose one pulse by "
            "during=(start, end), or take a flat window such as ('tukey', 0.1)"
        )


def _passed(window: Any, emitted: Array) -> float:
    """The share of some emitted power that a window over the same times lets through."""
    weights = window_weights(window, len(emitted))
    return max(float(np.average((weights / weights.max()) ** 2, weights=emitted)), 1e-99)


def _is_flank(time: Array, pulse: Pulse) -> bool:
    """Whether the run was stopped before the pulse was strong, or was started after."""
    return not time[0] <= motion(pulse).time <= time[-1]
