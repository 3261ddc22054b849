"""A run's observables against time."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import one_of
from ..few_level import BlochRun
from ..meshes.frame import AXIS_NAMES
from ..model.record import UNITS
from ..run import Run
from . import canvas
from .canvas import Target
from .labels import Scales, Unit, UnitNames

_BY_DEFAULT = ("field", "position", "energy", "norm", "populations")


def series(
    run: Run | BlochRun,
    *names: str,
    units: UnitNames = (),
    ax: Axes | None = None,
    save: Target | None = None,
) -> Figure:
    """A panel for each named series. By default: field, position, energy, norm and populations."""
    scales = Scales(units)
    recorded = [name for name in run.series if name != "time"]
    wanted = names or [name for name in _BY_DEFAULT if name in recorded]
    for name in wanted:
        one_of("a series of this run", name, recorded)
    if ax is None:
        size = 6.4, 1.4 + 1.7 * len(wanted)
        figure = plt.figure(figsize=size, layout="constrained")
        axes = list(figure.subplots(len(wanted), sharex=True, squeeze=False).ravel())
    else:
        axes = canvas.panels(len(wanted), ax)
    time = run.time / scales.time.size
    for panel, name in zip(axes, wanted, strict=True):
        unit = _unit(name, scales)
        curves = list(_curves(name, run.series[name] / unit.size))
        for label, values in curves:
            panel.plot(time, values, label=label)
        panel.set_ylabel(unit.label(name.replace("_", " ")))
        panel.margins(x=0)
        if np.ptp(ends := panel.get_ylim()) < 1e-9 * abs(middle := np.mean(ends)):  # only rounding
            panel.set_ylim(middle - 0.01 * abs(middle), middle + 0.01 * abs(middle))
        if 1 < len(curves) <= 12:
            panel.legend(fontsize="small", ncols=1 + len(curves) // 4)
    axes[-1].set_xlabel(scales.time.label("t"))
    return canvas.finish(axes[0], save)


def _unit(name: str, scales: Scales) -> Unit:
    by_atomic_unit = {
        UNITS["field"]: scales.field,
        UNITS["position"]: scales.length,
        UNITS["velocity"]: scales.length_per_time(1),
        UNITS["acceleration"]: scales.length_per_time(2),
        UNITS["energy"]: scales.energy,
        UNITS["absorption_rate"]: Unit(f"1/{scales.time.name}", 1 / scales.time.size),
        "1": Unit("", 1.0),
    }
    return by_atomic_unit.get(UNITS[name], Unit(UNITS[name], 1.0))


def _curves(name: str, values: Array) -> Iterator[tuple[str, Array]]:
    for i, column in enumerate(values.reshape(len(values), -1).T):
        label = f"state {i}" if name in ("populations", "amplitudes") else AXIS_NAMES[i]
        label = label if values.ndim > 1 else ""
        if np.iscomplexobj(column):
            yield f"Re {label}", column.real
            yield f"Im {label}", column.imag
        else:
            yield label, column
