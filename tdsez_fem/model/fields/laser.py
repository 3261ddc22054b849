"""The electric field that drives a run, however the user gave it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import one_of
from ...meshes.frame import AXIS_NAMES, Frame
from .. import coefficient
from ..coefficient import Coefficient, Formula, Points
from . import pulse, waveforms
from .pulse import Pulse
from .switches import switches

type LaserInput = Pulse | Mapping[str, Formula]


class Laser:
    """E(t) and A(t), uniform in space, with a component for each of a mesh's moving axes."""

    def __init__(self, given: LaserInput | None, mesh: Frame) -> None:
        if not isinstance(given, Pulse | Mapping | None):
            raise TypeError(
                "laser must be a Pulse, or a dict from axis to E(t) such as "
                f"{{'x': '0.05*sin(t)'}}; not {given!r}"
            )
        self._axes = [mesh.coordinates[d] for d in mesh.dipole_axes]
        self.pulse = given if isinstance(given, Pulse) else None
        self._formulas = dict(given) if isinstance(given, Mapping) else {}
        for axis in pulse.polarised_axes(self.pulse) if self.pulse else self._formulas:
            if mesh.cylindrical and axis in ("x", "y", "rho"):
                cure = ", by Pulse(polarisation='z')" * bool(self.pulse)
                raise ValueError(
                    f"a field along {axis} would break the cylinder's symmetry; use z{cure}"
                )
            one_of("an axis of the laser", axis, self._axes)
        self._components = {
            self._axes.index(axis): Coefficient(f"laser[{axis!r}]", formula, ["t"])
            for axis, formula in self._formulas.items()
        }

    def field(self, times: Array) -> Array:
        """E at each time, with one more dimension for its components."""
        if self.pulse:
            return self.pulse.field(times)[..., list(map(AXIS_NAMES.index, self._axes))]
        result = np.zeros((*np.shape(times), len(self._axes)))
        for axis, component in self._components.items():
            result[..., axis] = component(Points([times]))
        return result

    def corners(self, start: float, end: float) -> Array:
        """The times within a span between which the field is smooth, as far as they are known."""
        expressions = filter(None, (part.expression for part in self._components.values()))
        found = [switches(expression, start, end) for expression in expressions]
        times = self.pulse._joints if self.pulse else np.concatenate([[], *found])
        return np.unique(times[(start < times) & (times < end)])

    def vector_potential(self, times: Array) -> Array:
        """−∫ E from the first of some rising times, which follow the field closely."""
        return -waveforms.integral(self.field, times, times)

    def describe(self) -> dict[str, Any]:
        """The user's input as JSON data."""
        if self.pulse:
            return {"pulse": pulse.describe(self.pulse)}
        return {axis: coefficient.describe(formula) for axis, formula in self._formulas.items()}
