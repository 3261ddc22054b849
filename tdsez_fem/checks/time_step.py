"""Before a run: can its time step follow the field, and the motion that the field drives?"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.fields import timeline
from ..model.fields.quiver import RETURNING
from ..model.fields.signal import Signal
from ..model.fields.timeline import SampledSignal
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
    sampled: SampledSignal, method: Method, wave: Colours | None, electron: Electron
) -> str | None:
    """The first reason why the step is too long for a laser's field or a perturbation's signal."""
    dt = float(sampled.times[1] - sampled.times[0])
    if unfollowed := _bent(sampled) or _missed_impulse(sampled):
        return f"dt = {dt:g} is too long to follow {sampled.signal.name}{unfollowed}"
    risks = list(_risks(wave, electron)) if wave else []
    for risk in risks:
        if message := _judged(risk, risks, method, dt, sampled.signal.source):
            return message
    return None


def problem_at_resonance(sampled: SampledSignal, method: Method, wave: Colours) -> str | None:
    """What would be wrong if the signal's main colour met a transition."""
    omega, dt = wave.frequency, float(sampled.times[1] - sampled.times[0])
    risk = _Risk(
        lambda method, dt: method.frequency_error(omega * dt) * omega * wave.duration,
        _DETUNING,
        "the transition that it drives drifts {:.1f} radians out of step with it",
    )
    return _judged(risk, [risk], method, dt, sampled.signal.source)


def problem_of_offset(offset: float, method: Method, dt: float) -> str | None:
    """What is wrong if all the state's energies are this far from the step's zero of energy.

    A step's error of phase grows as the energy to the power of its order plus one. So the
    differences of energies, which are the motion, err by that many times the energy's own share.
    """
    if offset == 0:
        return None
    risk = _Risk(
        lambda method, dt: np.minimum((method.order + 1) * method.frequency_error(offset * dt), 1),
        _FREQUENCY_ERROR,
        "that slows the motion by {:.0%}",
    )
    subject = f"a drive that adds {offset:.2g} hartree where the initial state is"
    message = _judged(risk, [risk], method, dt, subject)
    return message and f"{message}; or move the origin, or the zero of the profile, to the state"


def advice(method: Method, dt: float, with_magnus: float | None = None) -> str:
    if method is METHODS["magnus4"]:
        return f"dt = {dt:.2g}"
    step = f" with dt = {with_magnus:.2g}" if with_magnus else ""
    return f"dt = {dt:.2g}, or method='magnus4'{step}"


def sudden_changes(signal: Signal, times: Array) -> Array:
    """Times that cut up whatever the field does much more quickly than in one of these steps."""
    if signal.pulse and not _is_finer(signal, times):
        return np.empty(0)
    exact = signal.impulses(times)
    gauss = timeline.within_steps(signal, times, np.array(METHODS["magnus4"].nodes))
    errors = np.abs(np.diff(times)[:, None] * gauss.mean(axis=1) - exact).max(axis=1)
    steps = np.flatnonzero(errors > 0.01 * np.abs(exact).max())
    cuts = np.linspace(times[steps], times[steps + 1], 9).ravel()
    return np.union1d(cuts, [] if signal.pulse else signal.corners(times[0], times[-1]))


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


def _judged(risk: _Risk, risks: list[_Risk], method: Method, dt: float, source: str) -> str | None:
    if not (error := risk.error(method, dt)) > risk.limit:
        return None
    shorter, magnus = (_enough(risks, m, 8 * dt) for m in (method, METHODS["magnus4"]))
    return (
        f"dt = {dt:g} is too long for {source}: {risk.words.format(error)}. "
        f"Use {advice(method, shorter, magnus)}"
    )


def _enough(risks: list[_Risk], method: Method, dt: float) -> float:
    """A step, no longer than the given one, that runs none of the risks."""
    while any(risk.error(method, dt) > _AIM * risk.limit for risk in risks):
        dt *= 0.8
    # So long a step of fourth order would lose the phases of freed electrons far out in the field.
    return dt if method.order == 2 else dt / 2


def _bent(sampled: SampledSignal) -> str | None:
    """Whether the field is far from a straight line within a typical step."""
    signal, times, fields, _ = sampled
    share = 0.382  # no simple fraction, which a periodic field could hide behind
    within = timeline.within_steps(signal, times, np.array([share]))[:, 0]
    bends = np.abs(within - (1 - share) * fields[:-1] - share * fields[1:]).sum(axis=1)
    foot = 1e-3 * len(within) * signal.pulse.peak_field if signal.pulse else 0.0
    if bends.sum() > 0.1 * max(np.abs(within).sum(), foot) > 0:
        n = int(bends.argmax())
        return f", as at t = {times[n]:.6g}. Use dt = {_step_that_follows(signal, times, n):.2g}"
    return None


def _step_that_follows(signal: Signal, times: Array, n: int) -> float:
    """A step whose straight lines follow the field about step n."""
    around = times[max(n - 2, 0) : n + 4]
    t = np.linspace(around[0], around[-1], 2**15 + 1)
    E = signal(t).T  # [axis, time]
    for stride in 2 ** np.arange(12, 0, -1):
        lines = [np.interp(t, t[::stride], component[::stride]) for component in E]
        if np.abs(E - lines).sum() < _STRAIGHT * np.abs(E).sum():
            break
    return float(t[stride] - t[0])


def _missed_impulse(sampled: SampledSignal) -> str | None:
    """Whether some step gives quite another push than the field does, as at a short kick."""
    signal, times, _, at_nodes = sampled
    if signal.pulse and not _is_finer(signal, times):
        return None
    exact = signal.impulses(times)
    given = np.diff(times)[:, None] * at_nodes.mean(axis=1)
    errors = np.abs(given - exact).max(axis=1)
    span = np.ptp(np.cumsum(np.pad(exact, [(1, 0), (0, 0)]), axis=0), axis=0).max()
    # A field that is only switched on, off or over errs by at most one step's push.
    allowed = min(_IMPULSE_ERROR * span, 1.1 * np.abs(given).max())
    foot = 1e-6 * signal.pulse.peak_field * (times[-1] - times[0]) if signal.pulse else 0.0
    n = int(errors.argmax())
    # An error that fades over several steps is that of a smooth wave, which `_risks` judges.
    nearby = np.sort(errors[max(n - 4, 0) : n + 5])
    if not errors[n] > max(allowed, foot, 3 * nearby[(len(nearby) - 1) // 2] * (len(nearby) > 2)):
        return None
    axis = np.abs(given - exact)[n].argmax()
    corners = signal.corners(times[0], times[-1])
    shortest = np.diff(np.union1d(corners, times[[0, -1]])).min()
    dt = times[n + 1] - times[n]
    shorter = (
        min(shortest, dt * span / errors[n]) / 100
        if len(corners)
        else _step_that_follows(signal, times, n)
    )
    return (
        f": the step from t = {times[n]:.6g} gives an impulse of {given[n, axis]:.3g} for "
        f"{exact[n, axis]:.3g}. Use dt = {shorter:.2g} there, in a run of its own whose final "
        "state the next continues"
    )


def _is_finer(signal: Signal, times: Array) -> bool:
    """Whether a pulse has any detail on the scale of a step."""
    corners = signal.corners(times[0], times[-1])
    return bool(np.any(corners[2:] - corners[:-2] < times[1] - times[0]))
