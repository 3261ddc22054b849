"""The result of `estimate_errors`."""

from dataclasses import dataclass

from ..arrays import Array
from ..model.boundary import AT_THE_WALL
from ..units import meV
from . import display


@dataclass(frozen=True, eq=False, repr=False)
class ErrorEstimate(display.Tabular):
    """An entry for each state. Prints as a table."""

    errors: Array
    """By how much each energy differs from that at the higher degree, in hartree."""
    energies: Array
    """Those at the higher degree."""
    degree: int
    wall_weights: Array
    """The share of each density in the outer twentieth of the mesh, weighted towards the wall."""

    @property
    def at_wall(self) -> Array:
        """Whether the wall confines the state, and so raises or lowers its energy."""
        return self.wall_weights > AT_THE_WALL

    def _table(self) -> display.Table:
        figures = zip(self.errors, self.wall_weights, self.at_wall, strict=True)
        rows = [
            [
                str(n),
                f"{error:.1e}",
                f"{error / meV:.1e}",
                f"{weight:.0e}",
                "at the wall" if flag else "",
            ]
            for n, (error, weight, flag) in enumerate(figures)
        ]
        head = ["n", "error (hartree)", "error (meV)", "weight at the wall", ""]
        return display.Table(f"Errors of the levels, against degree {self.degree}", head, rows)
