"""The standard figures of stored results."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .. import analysis, plot
from ..results.run import Run
from ..results.states import States
from ..runtime import parallel
from ..runtime.progress import note
from ..storage.directory import Directory
from ..storage.loading import load

_MOST_STATES = 12


def draw_all(root: Path, name: str | None, target: Path, units: Sequence[str]) -> Iterator[Path]:
    names = [name] if name else parallel.on_root(Directory(root).names)
    for each in names if name or len(names) > 1 else [None]:
        result = load(root, name=each)
        for kind, draw in _figures(result, units):
            path = target / f"{each or names[0] if names else 'results'}_{kind}.png"
            draw(save=path)
            yield path


def _figures(
    result: Run | States, units: Sequence[str]
) -> Iterator[tuple[str, Callable[..., Any]]]:
    if result.system.V.available:
        yield "potential", partial(plot.potential, result.system, units=units)
    states = result.states if isinstance(result, Run) else result
    if states:
        yield "states", partial(plot.states, states[:_MOST_STATES], units=units)
    if not isinstance(result, Run):
        return
    if len(result.time) > 1:
        yield "series", partial(plot.series, result, units=units)
    if len(result.snapshots) > 1:
        yield "snapshots", partial(plot.snapshots, result, units=units)
    yield "final", partial(plot.wavefunction, result.final, log=True, units=units)
    if result.flux:
        electrons = analysis.photoelectrons(result)
        yield "photoelectrons", partial(plot.photoelectrons, electrons, units=units)
        yield "momenta", partial(plot.momenta, electrons)
    if "acceleration" in result.series and result.field.any():
        try:
            yield "spectrum", partial(plot.spectrum, analysis.spectrum(result))
        except ValueError as error:
            note(f"no spectrum: {error}")
