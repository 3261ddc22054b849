"""Shows how long work is getting on: a bar on a terminal, a few plain lines in a log."""

import sys
import time
from datetime import timedelta
from typing import Self

from rich import progress as bars
from rich.console import Console

from . import parallel

# Seconds before anything is shown, between lines of a log, and at most between two of them.
BAR_DELAY, LINE_GAP, LONGEST_SILENCE = 1.0, 10.0, 600.0


def note(message: str) -> None:
    """One line on standard error, from rank 0."""
    if parallel.rank() == 0:
        print(f"tdsez-fem: {message}", file=sys.stderr, flush=True)


class Progress:
    """A context in which `update(fraction)` may be called as often as is convenient."""

    silent = False

    def __init__(self, title: str) -> None:
        self._title, self._stage = title, (0.0, 1.0)
        self._console = Console(stderr=True)
        self._live = sys.stderr.isatty() or self._console.is_jupyter
        self._bar: bars.Progress | None = None
        self._start = self._last_line = time.monotonic()
        self._done = self._done_at_last_line = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        elif self._last_line > self._start and kind is None:
            note(f"{self._title}: done in {_clock(time.monotonic() - self._start)}")

    def stage(self, start: float, share: float) -> None:
        """Let the fractions that follow be those of one part of the work."""
        self._stage = start, share

    def update(self, fraction: float) -> None:
        fraction = self._stage[0] + self._stage[1] * fraction
        self._done = min(max(self._done, fraction), 1.0)
        now = time.monotonic()
        if self.silent or parallel.rank() > 0 or now - self._start < BAR_DELAY:
            return
        if self._live:
            self._draw(now)
        elif self._line_is_due(now - self._last_line):
            note(f"{self._title}: {self._done:.0%}, {self._time_left(now)}")
            self._last_line, self._done_at_last_line = now, self._done

    def _line_is_due(self, silence: float) -> bool:
        first = self._done > 0 == self._done_at_last_line
        news = first or self._done - self._done_at_last_line >= 0.1
        return silence >= (LINE_GAP if news else LONGEST_SILENCE)

    def _time_left(self, now: float) -> str:
        if self._done == 0:
            return "time left unknown"
        return f"{_clock((now - self._start) * (1 / self._done - 1))} left"

    def _draw(self, now: float) -> None:
        if self._bar is None:
            self._bar = bars.Progress(
                "{task.description}",
                bars.BarColumn(),
                bars.TaskProgressColumn(),
                "{task.fields[left]}",
                console=self._console,
                transient=True,
            )
            self._task = self._bar.add_task(self._title, total=1.0, left="")
            self._bar.start()
        self._bar.update(self._task, completed=self._done, left=self._time_left(now))


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
