"""Makes the parts of a pulse from samples of its field, and doubts those that look spoilt."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ... import units
from ...arrays import Array
from .polarisation import Polarisation, axes_of
from .pulse_units import check_field, check_time_unit
from .waveforms import Trace

_ROUNDING = 1e-14  # of the peak: a component as weak is no field


def checked_samples(times: ArrayLike, field: ArrayLike) -> tuple[Array, Array]:
    """A user's arrays as real numbers: the times, and the field indexed [time, component]."""
    t, E = _real("times", times), _real("field", field)
    if t.ndim != 1 or len(t) < 4:
        raise ValueError(f"times must be a row of four or more numbers, not of shape {t.shape}")
    if E.shape not in [(len(t), *components) for components in [(), (1,), (2,), (3,)]]:
        raise ValueError(
            f"field must have a row for each of the {len(t)} times, of one number or of those "
            f"along x, y and z; its shape is {E.shape}"
        )
    return t, E.reshape(len(t), -1)


def _real(name: str, given: ArrayLike) -> Array:
    try:
        values = np.asarray(given)
        if not np.iscomplexobj(values):
            values = np.ma.filled(np.ma.asarray(given).astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must be real. Of a complex field, give the real part")
    bad = np.argwhere(~np.isfinite(np.atleast_1d(values)))
    if len(bad):
        raise ValueError(f"{name} must be finite, but its row {bad[0, 0]} is not")
    return values


def traces(
    source: str,
    times: Array,
    values: Array,
    *,
    time_unit: float,
    size: float,
    is_peak: bool,
    polarisation: Polarisation | None,
    start: float,
) -> list[Trace]:
    """A trace for each component of `values`, which is indexed [time, component].

    Args:
        source: Where the samples are from, for messages.
        size: The unit of the values; or if `is_peak`, the greatest field.
    """
    if times[0] > times[-1]:  # a delay stage that ran backwards
        times, values = times[::-1], values[::-1]
    stalls = np.flatnonzero(np.diff(times) <= 0)
    if len(stalls):
        a, b = times[stalls[0] : stalls[0] + 2]
        cause = ". Were they saved with too few digits?" if a == b else ""
        raise ValueError(f"the times in {source} must increase, but {b:g} follows {a:g}{cause}")
    peak = _peak(values)
    if peak == 0:
        raise ValueError(f"the field in {source} is zero throughout")
    values = values * (size / peak if is_peak else size)
    peak = _peak(values)
    check_field(peak)
    parts = [
        Trace(
            times=tuple((time_unit * (times - times[0])).tolist()),
            values=tuple(component.tolist()),
            direction=tuple(direction.tolist()),
            start=start,
        )
        for component, direction in zip(values.T, _directions(polarisation, values), strict=True)
        if np.abs(component).max() > _ROUNDING * peak
    ]
    check_time_unit(time_unit, parts[0].frequency)
    return parts


def _peak(values: Array) -> float:
    return float(np.hypot.reduce(np.abs(values), axis=1).max())


def _directions(polarisation: Polarisation | None, values: Array) -> Array:
    count = values.shape[1]
    if polarisation is None:
        return np.eye(3)[:count]
    if count > 1:
        raise ValueError(f"the field's {count} columns lie along x, y and z; drop polarisation=")
    several_letters = isinstance(polarisation, str) and len(polarisation) > 1
    if np.ndim(polarisation) > 1 or several_letters:
        raise ValueError("a column gives the field along one direction; take one for each, and add")
    return axes_of(polarisation, None)[0][None]


def doubts(parts: Sequence[Trace]) -> Iterator[str]:
    """The signs of a measurement that would drive a run wrongly."""
    t, E = np.array(parts[0].times), np.transpose([part.values for part in parts])
    E = E / _peak(E)  # [time, component]
    omega = parts[np.abs(E).max(axis=0).argmax()].frequency
    strength = np.linalg.norm(E, axis=1)
    edge = max(strength[0], strength[-1])
    if edge > 0.05:
        yield f"starts or ends abruptly, at {edge:.0%} of its peak"
    if np.linalg.norm(np.trapezoid(E, t, axis=0)) * omega > 0.5:
        yield "has a net area, which would leave an electron drifting. Is its baseline at zero?"
    steps = np.diff(t)
    strong = np.maximum(strength[1:], strength[:-1]) > 0.01
    neighbours = np.maximum(np.roll(steps, 1), np.roll(steps, -1))
    wide = np.flatnonzero(strong & (steps > np.minimum(np.pi / 2 / omega, 5 * neighbours)))
    if len(wide):
        yield f"has a gap, or fewer than four samples in a cycle, after sample {wide[0] + 1}"


def heading_doubts(heading: str, time_unit: float) -> Iterator[str]:
    """Whether the heading of the times names another unit than the user does."""
    sizes = {"fs": units.fs, "ps": units.ps}
    named = set(re.findall(r"(?<![A-Za-z])[fp]s(?![A-Za-z])", heading))
    # Any other time_unit was worked out, and may well rescale the trace on purpose.
    if len(named) == 1 and time_unit in (1, *sizes.values()):
        (unit,) = named
        if time_unit != sizes[unit]:
            yield (
                f"the times are headed {heading!r}, but time_unit is "
                f"{time_unit / sizes[unit]:.3g} {unit}. Pass time_unit={unit}, from tdsez_fem.units"
            )
