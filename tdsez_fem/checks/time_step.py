"""Before a run: can its time step follow the field, and the motion that the field drives?"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.fields import timeline
from ..model.fields.laser import Laser
from ..model.fields.quiver import RETURNING
from ..model.fields.timeline import Schedule
from ..solvers.methods import METHODS, Method
from .colours import Colours

_IMPULSE_ERROR = 0.015  # of the range of the vector potential
_STRAIGHT = 0.004  # of the field: how far a wave strays from its chords, with 30 to a cycle
_FREQUENCY_ERROR = 0.01  # at the cut-off
_RESPONSE_ERROR = 0.03  # of the yield of one photon; twice as much where none frees an electron
_DETUNING = 0.5  # radians, between a field and a transition that it should drive at resonance
# Radians, between the paths by which an electron is freed in different cycles. In atoms of one
# dimension, from 200 to 1600 nm, the yield was off by up to three per cent at this value.
_DEPHASING = 0.1
_AIM = 0.2  # of each of those limits: what the advice brings the error down to


class Electron(NamedTuple):
    """What the limits on the step need to know of the initial state."""

    mass: float
    binding: float | None
    """None if the field does not free it."""
    lowest_transition: float
    """Its energy, roughly, in a short-range well; infinite under a Rydberg series."""


class _Risk(NamedTuple):
    error: Callable[[Method, float], Array | float]
    """For a method and a step."""
    limit: float
    words: str
    """What goes wrong, with a place for the error."""


def problem(
    schedule: Schedule, method: Method, wave: Colours | None, electron: Electron
) -> str | None:
    """The first reason why the step is too long."""
    dt = float(schedule.times[1] - schedule.times[0])
    if unfollowed := _bent(schedule) or _missed_impulse(schedule):
        return f"dt = {dt:g} is too long to follow the laser's field{unfollowed}"
    risks = list(_risks(wave, electron)) if wave else []
    for risk in risks:
        if message := _judged(risk, risks, method, dt):
            return message
    return None


def problem_at_resonance(dt: float, method: Method, wave: Colours) -> str | None:
    """What would be wrong if the field's main colour met a transition."""
    omega = wave.frequency
    risk = _Risk(
        lambda method, dt: method.frequency_error(omega * dt) * omega * wave.duration,
        _DETUNING,
        "the transition that it drives drifts {:.1f} radians out of step with it",
    )
    return _judged(risk, [risk], method, dt)


def advice(method: Method, dt: float, with_magnus: float | None = None) -> str:
    if method is METHODS["magnus4"]:
        return f"dt = {dt:.2g}"
    step = f" with dt = {with_magnus:.2g}" if with_magnus else ""
    return f"dt = {dt:.2g}, or method='magnus4'{step}"


def sudden_changes(laser: Laser, times: Array) -> Array:
    """Times that cut up whatever the field does much more quickly than in one of these steps."""
    if laser.pulse and not _is_finer(laser, times):
        return np.empty(0)
    exact = timeline.impulses(laser, times)
    gauss = timeline.fields_within(laser, times, np.array(METHODS["magnus4"].nodes))
    errors = np.abs(np.diff(times)[:, None] * gauss.mean(axis=1) - exact).max(axis=1)
    steps = np.flatnonzero(errors > 0.01 * np.abs(exact).max())
    cuts = np.linspace(times[steps], times[steps + 1], 9).ravel()
    return np.union1d(cuts, [] if laser.pulse else laser.corners(times[0], times[-1]))


def _risks(wave: Colours, electron: Electron) -> Iterator[_Risk]:
    omega, photon, binding = wave.frequency, wave.highest, electron.binding
    quiver = wave.energies.sum() / electron.mass
    if binding is not None:
        cutoff = binding + RETURNING * quiver
        yield _Risk(
            lambda method, dt: method.frequency_error(cutoff * dt),
            _FREQUENCY_ERROR,
            f"it shifts the cut-off frequency, {cutoff:.3g} hartree, by {{:.0%}}",
        )
    yield _Risk(
        lambda method, dt: 2 * method.response_error(photon * dt),
        _RESPONSE_ERROR * (1 if binding is not None and photon >= binding else 2),
        f"it misjudges the absorption of a photon of {photon:.3g} hartree by {{:.0%}} or more",
    )
    if binding is not None and photon < binding:
        # The paths interfere from the second cycle on, through states near the shifted threshold.
        gap, time = binding + min(quiver, binding) / 2, wave.duration - 1.4 * 2 * math.pi / omega

        def dephasing(method: Method, dt: float) -> Array:
            # An error of fourth order is set by the fastest of the paths.
            top = gap if method.order == 2 else binding + min(RETURNING * quiver, 1.4 * binding)
            rate = (
                method.frequency_error(top * dt) * top + method.response_error(gap * dt) * gap / 10
            )
            return rate * time

        words = "the excited states gather {:.2f} radians of false phase, which changes the yield"
        # Photons that reach a well's lowest transition climb by its levels, along one path.
        limit = _DETUNING if omega > 0.6 * electron.lowest_transition else _DEPHASING
        yield _Risk(dephasing, limit, words)


def _judged(risk: _Risk, risks: list[_Risk], method: Method, dt: float) -> str | None:
    if not (error := risk.error(method, dt)) > risk.limit:
        return None
    shorter, magnus = (_enough(risks, m, 8 * dt) for m in (method, METHODS["magnus4"]))
    return (
        f"dt = {dt:g} is too long for this pulse: {risk.words.format(error)}. "
        f"Use {advice(method, shorter, magnus)}"
    )


def _enough(risks: list[_Risk], method: Method, dt: float) -> float:
    """A step, no longer than the given one, that runs none of the risks."""
    while any(risk.error(method, dt) > _AIM * risk.limit for risk in risks):
        dt *= 0.8
    # So long a step of fourth order would lose the phases of freed electrons far out in the field.
    return dt if method.order == 2 else dt / 2


def _bent(schedule: Schedule) -> str | None:
    """Whether the field is far from a straight line within a typical step."""
    laser, times, fields = schedule.laser, schedule.times, schedule.fields
    share = 0.382  # no simple fraction, which a periodic field could hide behind
    within = timeline.fields_within(laser, times, np.array([share]))[:, 0]
    bends = np.abs(within - (1 - share) * fields[:-1] - share * fields[1:]).sum(axis=1)
    foot = 1e-3 * len(within) * laser.pulse.peak_field if laser.pulse else 0.0
    if bends.sum() > 0.1 * max(np.abs(within).sum(), foot) > 0:
        n = int(bends.argmax())
        return f", as at t = {times[n]:.6g}. Use dt = {_step_that_follows(laser, times, n):.2g}"
    return None


def _step_that_follows(laser: Laser, times: Array, n: int) -> float:
    """A step whose straight lines follow the field about step n."""
    around = times[max(n - 2, 0) : n + 4]
    t = np.linspace(around[0], around[-1], 2**15 + 1)
    E = laser.field(t).T  # [axis, time]
    for stride in 2 ** np.arange(12, 0, -1):
        lines = [np.interp(t, t[::stride], component[::stride]) for component in E]
        if np.abs(E - lines).sum() < _STRAIGHT * np.abs(E).sum():
            break
    return float(t[stride] - t[0])


def _missed_impulse(schedule: Schedule) -> str | None:
    """Whether some step gives quite another push than the field does, as at a short kick."""
    laser, times = schedule.laser, schedule.times
    if laser.pulse and not _is_finer(laser, times):
        return None
    exact = timeline.impulses(laser, times)
    given = np.diff(times)[:, None] * schedule.step_fields.mean(axis=1)
    errors = np.abs(given - exact).max(axis=1)
    span = np.ptp(np.cumsum(np.pad(exact, [(1, 0), (0, 0)]), axis=0), axis=0).max()
    # A field that is only switched on, off or over errs by at most one step's push.
    allowed = min(_IMPULSE_ERROR * span, 1.1 * np.abs(given).max())
    foot = 1e-6 * laser.pulse.peak_field * (times[-1] - times[0]) if laser.pulse else 0.0
    n = int(errors.argmax())
    # An error that fades over several steps is that of a smooth wave, which `_risks` judges.
    nearby = np.sort(errors[max(n - 4, 0) : n + 5])
    if not errors[n] > max(allowed, foot, 3 * nearby[(len(nearby) - 1) // 2] * (len(nearby) > 2)):
        return None
    axis = np.abs(given - exact)[n].argmax()
    corners = laser.corners(times[0], times[-1])
    shortest = np.diff(np.union1d(corners, times[[0, -1]])).min()
    dt = times[n + 1] - times[n]
    shorter = (
        min(shortest, dt * span / errors[n]) / 100
        if len(corners)
        else _step_that_follows(laser, times, n)
    )
    return (
        f": the step from t = {times[n]:.6g} gives an impulse of {given[n, axis]:.3g} for "
        f"{exact[n, axis]:.3g}. Use dt = {shorter:.2g} there, in a run of its own whose final "
        "state the next continues"
    )


def _is_finer(laser: Laser, times: Array) -> bool:
    """Whether a pulse has any detail on the scale of a step."""
    corners = laser.corners(times[0], times[-1])
    return bool(np.any(corners[2:] - corners[:-2] < times[1] - times[0]))
