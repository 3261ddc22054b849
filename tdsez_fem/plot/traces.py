"""A run's observables against time."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..arrays import Array
from ..errors import one_of
from ..meshes.coordinates import AXIS_NAMES
from ..observables.table import OBSERVABLES, Index
from ..results.bloch_run import BlochRun
from ..results.run import Run
from . import canvas
from .canvas import Target
from .labels import Scales, Unit, UnitNames

_BY_DEFAULT = ("field", "position", "energy", "norm", "populations")
_NAMED_IN_A_CROWD = 6  # curves
_FIT_INSIDE = 4  # entries of a legend; more would hide the curves
_BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def series(
    run: Run | BlochRun,
    *names: str,
    units: UnitNames = (),
    ax: Axes | None = None,
    save: Target | None = None,
) -> Figure:
    """A panel for each named series. By default: field, position, energy, norm and populations.

    Where a panel has more than ten curves, the greatest are named, and the rest are grey.
    """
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
        values = run.series[name] / unit.size
        _draw(panel, time, values.reshape(len(time), -1), _labels(run, name), own=ax is None)
        panel.set_ylabel(unit.label(name.replace("_", " ")))
        panel.margins(x=0)
        ends = panel.get_ylim()
        middle = np.mean(ends)
        if np.ptp(ends) < 1e-9 * abs(middle):  # only rounding
            panel.set_ylim(middle - 0.01 * abs(middle), middle + 0.01 * abs(middle))
    axes[-1].set_xlabel(scales.time.label("t"))
    return canvas.finish(axes[0], save)


def _unit(name: str, scales: Scales) -> Unit:
    by_atomic_unit = {
        OBSERVABLES["field"].unit: scales.field,
        OBSERVABLES["position"].unit: scales.length,
        OBSERVABLES["velocity"].unit: scales.length_per_time(1),
        OBSERVABLES["acceleration"].unit: scales.length_per_time(2),
        OBSERVABLES["energy"].unit: scales.energy,
        OBSERVABLES["absorption_rate"].unit: Unit(f"1/{scales.time.name}", 1 / scales.time.size),
        "1": Unit("", 1.0),
    }
    return by_atomic_unit.get(OBSERVABLES[name].unit, Unit(OBSERVABLES[name].unit, 1.0))


def _labels(run: Run | BlochRun, name: str) -> list[str]:
    """One for each column of a series."""
    if run.series[name].ndim == 1:
        return [""]
    count = run.series[name].shape[1]
    if OBSERVABLES[name].index is Index.AXIS:
        return list(AXIS_NAMES[:count])
    numbers = None if run.states is None else run.states.numbers
    return [f"state {n}" for n in (range(count) if numbers is None else numbers)]


def _draw(ax: Axes, time: Array, columns: Array, labels: list[str], *, own: bool) -> None:
    """A curve for each column. A figure of our `own` can make room for a long legend."""
    parts = (
        {"Re ": columns.real, "Im ": columns.imag} if np.iscomplexobj(columns) else {"": columns}
    )
    count, named = len(labels) * len(parts), np.arange(len(labels))
    if count > canvas.MOST_CURVES:
        by_size = np.argsort(-np.abs(columns).max(axis=0), kind="stable")
        named = by_size[: _NAMED_IN_A_CROWD // len(parts)]
    grey: dict[str, Any] = {"color": "0.75", "linewidth": 0.6, "zorder": 1}
    for n, label in enumerate(labels):
        for part, values in parts.items():
            ax.plot(time, values[:, n], **({"label": part + label} if n in named else grey))
    handles = ax.get_legend_handles_labels()[0]
    if others := len(labels) - len(named):
        handles.append(Line2D([], [], label=f"{others} more", **grey))
    if own and len(handles) > _FIT_INSIDE:
        columns_of_legend = 1 + len(handles) // 8
        ax.legend(handles=handles, fontsize="small", ncols=columns_of_legend, **_BESIDE)
    elif count > 1:
        ax.legend(handles=handles, fontsize="small", ncols=1 + len(handles) // 4)
