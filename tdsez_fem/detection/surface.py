"""What a detector's surface must offer, whether it is flat faces or a sphere."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol

from ..arrays import Array
from ..model.system import System
from .directions import Grid
from .exterior import Exterior, Face

if TYPE_CHECKING:
    from ..operators.basis import Basis


class Gauges(NamedTuple):
    """Vector potentials at some times, each indexed [time, axis]."""

    of_field: Array
    """The A of the Volkov waves."""
    of_state: Array
    """The one that the vectors carry. It is zero in the length gauge."""


class Reader(Protocol):
    """Takes samples from an engine's vectors. Under MPI, the ranks' samples must then be added."""

    @property
    def probes(self) -> Array:
        """On one axis: from the unknowns to a sample of one wave, as [face, 2, unknown]."""

    def cut(self, vectors: Array) -> list[Array]:
        """The quick part, for every step: arrays of a surface's size, with a row for each state."""

    def samples(self, cuts: list[Array], gauges: Gauges) -> Array:
        """The rest, which is best done for many steps at once."""


class Surface(ABC):
    """A *sample* is the value and the slope all over it: an array [face, 2, ...] of some `shape`.

    Within a face they are expanded just so far as waves of the detector's momenta can tell.
    """

    radius: float
    faces: tuple[Face, ...]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """That of a momentum."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def reader(self, system: System, basis: "Basis", k: float) -> Reader:
        """For states in a basis, and waves of momenta k + A up to `k`."""

    @abstractmethod
    def shift(self, samples: Array, A: Array) -> None:
        """Change some samples, in place, to the gauge whose vector potential is less by A."""

    @abstractmethod
    def grid(self, degree: int) -> Grid:
        """Directions of the momentum, with this surface's symmetry."""

    @abstractmethod
    def integrals(
        self, sizes: Array, samples: Iterable[Array], exterior: Exterior, grid: Grid
    ) -> Iterator[Array]:
        """∮ (u ∂w/∂n − w Du) dS in a grid's directions, as [sample, *directions].

        It yields that for each size of the momentum in turn, which has samples of its own.
        """
