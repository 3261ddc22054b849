"""What the checks of eigenstates ask of a mesh, so that they need not know its kind."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from ..arrays import Array
from ..model.coefficient import Points


class CellErrors(NamedTuple):
    """By how much some cells raise each level."""

    errors: Array
    """Indexed [state, cell], in hartree."""
    widths: Array
    centres: Array
    """Indexed [cell, coordinate]."""
    axis: int | None
    """On a product mesh a cell is a whole slice, with a width and a centre along this axis."""


class Wall(NamedTuple):
    """A wall that stands for infinity, with a quadrature rule on it."""

    name: str
    points: Points
    """Just inside it, as flat arrays."""
    outward: Array | None
    """Its normal, if it is flat."""
    neumann: bool
    squares: Array
    """|∂ψ/∂n|², or on a Neumann wall |ψ|², times each point's area. Indexed [state, point]."""


class Samples(Protocol):
    """Of a set of states. Every rank must make the same calls, and gets the same arrays."""

    def cell_errors(self, energies: Array) -> Sequence[CellErrors]:
        """Together they make up the whole error of the mesh."""

    def walls(self) -> Iterator[Wall]: ...

    def interior(self) -> tuple[Points, Array]:
        """Flat arrays of points all over the mesh, and the volume about each."""
