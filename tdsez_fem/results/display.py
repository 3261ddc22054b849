"""A result's summary, as text for a terminal and as HTML for a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from ..arrays import Array
from ..observables.table import OBSERVABLES

_MOST_ROWS = 30


@dataclass(frozen=True)
class Table:
    title: str
    head: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        rows = [self.head, *self._shown()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        return "\n".join([self.title, *lines])

    def html(self) -> str:
        def line(row: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

        body = line(self.head, "th") + "".join(line(row, "td") for row in self._shown())
        return f"<p>{escape(self.title)}</p><table>{body}</table>"

    def _shown(self) -> list[list[str]]:
        if len(self.rows) <= _MOST_ROWS:
            return self.rows
        return [*self.rows[: _MOST_ROWS - 5], ["..."] * len(self.head), *self.rows[-4:]]


class Tabular(ABC):
    """A result that shows itself as a table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def first_and_last(title: str, series: Mapping[str, Array]) -> Table:
    """The two ends of each time series."""
    rows = [
        [name, _brief(values[0]), _brief(values[-1]), OBSERVABLES[name].unit]
        for name, values in series.items()
        if len(values) and not name.endswith("amplitudes")
    ]
    return Table(title, ["series", "first", "last", "unit"], rows)


def _brief(value: Array) -> str:
    entries = np.ravel(value)
    digits = 10 if len(entries) == 1 and not np.iscomplexobj(entries) else 4
    shown = ", ".join(f"{entry:.{digits}g}" for entry in entries[:3])
    return f"{shown}, ..." if len(entries) > 3 else shown
