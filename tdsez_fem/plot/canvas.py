"""Makes figures, draws values on a cut, and saves from one rank."""

import math
import os
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from .. import parallel
from ..arrays import Array
from .cuts import Cut
from .labels import Scales

type Target = str | os.PathLike[str]

DECADES = 10
"""The range of a logarithmic density."""


def save(figure: Figure, path: Target) -> None:
    """Write any Matplotlib figure to a file, once however many ranks call this.

    A name without a format, such as "E0=0.05", gets ".png", or Matplotlib's `savefig.format`.
    """
    target = Path(path).expanduser()
    if not re.fullmatch(r"\.[A-Za-z][A-Za-z0-9]{1,3}", target.suffix):
        target = target.with_name(f"{target.name.rstrip('.')}.{plt.rcParams['savefig.format']}")

    def write() -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(target, dpi=130)

    parallel.on_root(write)
    plt.close(figure)


def finish(ax: Axes, path: Target | None) -> Figure:
    """The figure of some axes, saved if there is a path."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    if path is not None:
        save(figure, path)
    return figure


def panels(count: int, ax: Axes | None = None) -> list[Axes]:
    """Axes for some pictures, in rows of up to four."""
    if ax is not None:
        if count > 1:
            raise ValueError(f"this picture has {count} panels, and does not fit into one ax")
        return [ax]
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    size = (6.4, 4.4) if count == 1 else (3.7 * columns, 3.1 * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def density_norm(peak: float, *, log: bool) -> Normalize:
    peak = peak or 1.0
    return LogNorm(peak * 10.0**-DECADES, peak, clip=True) if log else Normalize(0, peak)


def label_axes(ax: Axes, cut: Cut, scales: Scales, title: str = "") -> None:
    """Name the coordinates, and say in the title where the cut lies."""
    length = scales.length
    for name, axis in zip(cut.shown, (ax.xaxis, ax.yaxis), strict=False):
        axis.set_label_text(length.label(name.replace("rho", "ρ")))
    places = [f"{n} = {x / length.size:.3g} {length.name}" for n, x in cut.fixed.items()]
    ax.set_title("\n".join(filter(None, [title, ", ".join(places)])), fontsize="medium")


def line(ax: Axes, cut: Cut, scales: Scales, values: Array, **style: Any) -> Any:
    (x,) = cut.shown.values()
    ax.set_xlim(*x[[0, -1]] / scales.length.size)
    return ax.plot(x / scales.length.size, values, **style)[0]


def colour_map(
    ax: Axes, cut: Cut, scales: Scales, values: Array, label: str, norm: Normalize, colours: str
) -> Any:
    x, y = (points / scales.length.size for points in cut.shown.values())
    image = ax.pcolormesh(x, y, values.T, norm=norm, cmap=colours, rasterized=True)
    if 1 / 3 < np.ptp(x) / np.ptp(y) < 3:
        ax.set_aspect("equal")
    ax.figure.colorbar(image, ax=ax, label=label)
    return image
