"""The result of the Bloch equations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import display
from .states import States


@dataclass(frozen=True, eq=False, repr=False)
class BlochRun(display.Tabular):
    """The result of `bloch`, with a row for each time. The names mean what they do on a `Run`."""

    states: States
    time: Array
    field: Array
    amplitudes: Array

    @property
    def populations(self) -> Array:
        return np.abs(self.amplitudes) ** 2

    @property
    def coherences(self) -> Array:
        """ϱ_mn = c_m* c_n, indexed [time, m, n]."""
        return self.amplitudes.conj()[:, :, None] * self.amplitudes[:, None, :]

    @property
    def position(self) -> Array:
        c = self.amplitudes
        return np.einsum("tm,amn,tn->ta", c.conj(), self.states.dipoles, c, optimize=True).real

    @property
    def series(self) -> Mapping[str, Array]:
        names = "time", "field", "position", "amplitudes", "populations"
        return {name: getattr(self, name) for name in names}

    def _table(self) -> display.Table:
        title = f"Bloch equations of {len(self.states)} states, {len(self.time)} rows"
        return display.first_and_last(title, self.series)
