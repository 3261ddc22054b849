"""What every space of functions offers, whichever kind of mesh it is on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..arrays import Array
from ..meshes.interface import Mesh
from ..model.boundary import Boundary
from ..model.coefficient import PointFunction


class Space(ABC):
    """A basis on a mesh.

    A function in it is an array of *stored* coefficients, walls included. Each rank holds a
    `block` of that array, which is a range of its first index.
    """

    mesh: Mesh
    boundary: Boundary
    degree: int
    basis: str
    azimuthal: int

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """That of the whole array of coefficients."""

    @abstractmethod
    def matches(self, other: object) -> bool:
        """Whether coefficients mean the same in both."""

    @abstractmethod
    def evaluate(self, block: Array, first: int, coordinates: Sequence[Array]) -> Array:
        """The part of a function that comes from a block of coefficients starting at `first`."""

    @abstractmethod
    def to_stored(self, block: Array) -> Array:
        """From the basis in which the engines work, walls included. All ranks must call it."""

    @abstractmethod
    def from_stored(self, block: Array) -> Array:
        """The inverse of `to_stored`."""

    @abstractmethod
    def check_unknowns(self) -> None:
        """Refuse if it is plain, before anything is assembled, that the walls leave no unknown."""

    def off_the_walls(self, V: PointFunction) -> PointFunction:
        """A potential as the engines sample it. Where ψ = 0 it is moot, and may be a pole."""
        return V

    def describe_coordinates(self) -> str:
        """In words. A function can be projected from one space to another if these agree."""
        return self.mesh.coordinate_system.describe(self.azimuthal)
