"""Whether a pulse is over before its run begins.

That is a slip if a second pulse, which starts at 0 unless it is delayed, is given to the state that
a first one has left. It is none if a run goes on with the pulse that it has already been through.
"""

import json

from ..errors import warn
from ..model.fields.laser import Laser
from ..spaces.wavefunction import Wavefunction

_seen_through: set[tuple[int, float]] = set()
"""The pulses of this process's runs, each with the time that its run reached."""


def remember(laser: Laser, final: Wavefunction | None) -> None:
    if laser.pulse and final:
        _seen_through.add(_key(laser, final))


def check(laser: Laser, initial: object) -> None:
    if not (laser.pulse and isinstance(initial, Wavefunction)):
        return
    if laser.pulse.end <= initial.time and _key(laser, initial) not in _seen_through:
        warn(
            f"the pulse ended at t = {laser.pulse.end:g}, and the initial state is that of "
            f"t = {initial.time:g}, so this run has no field. Give pulse.delayed(initial.time) or "
            "initial.at(0); or if the state is to move freely, no laser"
        )


def _key(laser: Laser, psi: Wavefunction) -> tuple[int, float]:
    return hash(json.dumps(laser.describe())), psi.time
