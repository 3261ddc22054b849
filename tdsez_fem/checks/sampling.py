"""What the checks of eigenstates ask of a mesh, so that they need not know its kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from ..arrays import Array
from ..meshes.faces import Face
from ..model.coefficient import Points
from ..model.system import System
from ..model.walls import Wall


@dataclass(frozen=True, eq=False)
class CellErrors(ABC):
    """By how much some cells raise each level, and how to tell a user of those cells."""

    system: System
    errors: Array
    """Indexed [state, cell], in hartree."""
    widths: Array
    centres: Array
    """Indexed first by the cell."""

    grading_advice: ClassVar[str]
    """How to make the cells smaller towards a singular point."""

    @property
    @abstractmethod
    def refining_advice(self) -> str:
        """How to make the cells smaller anywhere else."""

    @abstractmethod
    def describe(self, cell: int) -> str:
        """Where a cell is."""

    @abstractmethod
    def distance(self, cell: int, place: Array) -> float:
        """From a cell's centre to a point of the mesh."""

    @abstractmethod
    def at_cusp(self, place: Array) -> tuple[Array, float]:
        """The cells that bear the error of a 2D Coulomb centre, and the factor of Z |ψ|² h."""


class WallSample(NamedTuple):
    """A face that stands for infinity, with a quadrature rule on it."""

    face: Face
    wall: Wall
    points: Points
    """Just inside it, as flat arrays."""
    squares: Array
    """|∂ψ/∂n|², or on a Neumann wall |ψ|², times each point's area. Indexed [state, point]."""


class Samples(Protocol):
    """Of a set of states. Every rank must make the same calls, and gets the same arrays."""

    shape_error: float
    """Of the kinetic energy: the error of the mesh's own shape, which no residual shows."""

    def cell_errors(self, energies: Array) -> Sequence[CellErrors]:
        """Together they make up the whole error of the mesh."""

    def walls(self) -> Iterator[WallSample]: ...

    def interior(self) -> tuple[Points, Array]:
        """Flat arrays of points all over the mesh, and the volume about each."""
