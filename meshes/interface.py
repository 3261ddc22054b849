"""What every mesh offers, whether it is a product of axes or a list of nodes and cells."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tdsez_fem.arrays import Array

from .coordinates import CoordinateSystem
from .elements import Shape

if TYPE_CHECKING:
    from .product import ProductMesh
    from .unstructured import UnstructuredMesh


class Places(NamedTuple):
    """Points of a mesh. `Points(*places)` is where a coefficient is sampled."""

    coordinates: Sequence[Array]
    """An array for each coordinate. They broadcast against each other."""
    cells: Array | None = None
    """The cell of each point, on a mesh that numbers its cells."""


class Mesh(ABC):
    """Cells that fill a region of some coordinates. Lengths are in bohr."""

    coordinate_system: CoordinateSystem
    regions: Mapping[str, Array]
    """The numbers of the cells in each named region."""

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return len(self.coordinate_system.axes)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """Their names."""
        return self.coordinate_system.names

    @property
    def frame(self) -> "Mesh":
        """The mesh in whose coordinates wavefunctions are called, and operators differentiate.

        It is this one, unless a part of the basis has no cells, as spherical harmonics have none.
        """
        return self

    @property
    def has_partial_waves(self) -> bool:
        """Whether it has cells in r alone, and spherical harmonics for the angles."""
        return False

    def coordinate_along(self, axis: int) -> int:
        """The number of the coordinate whose cells resolve an axis of the `frame`."""
        return axis

    def from_frame(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        """This mesh's coordinates at some points of its `frame`."""
        return coordinates

    @property
    def directions(self) -> tuple[str, ...]:
        """The components of a vector in a result."""
        return self.coordinate_system.directions

    @property
    def dipole_axes(self) -> tuple[int, ...]:
        """The numbers of the axes of the `frame` along which a field may push."""
        return self.coordinate_system.dipole_axes

    def in_space(self, vector: Array) -> Array:
        """An array indexed first by `dipole_axes`, with a zero added for each other direction."""
        return self.coordinate_system.in_space(vector)

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """A row of (lowest, highest) for each axis."""

    @property
    def extents(self) -> Array:
        """The length of each axis."""
        return np.ptp(self.bounds, axis=1)

    @property
    @abstractmethod
    def faces(self) -> tuple[str, ...]:
        """The names by which a user may single out parts of the boundary."""

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """That of every cell."""

    @property
    @abstractmethod
    def cell_count(self) -> int: ...

    @abstractmethod
    def cell_widths(self) -> Array:
        """The lengths that the cells resolve, as a flat array."""

    @abstractmethod
    def cell_spans(self, axis: int) -> tuple[Array, Array]:
        """Where the cells begin and end along an axis. Cells that are alike may share an entry."""

    @abstractmethod
    def widths_at(self, axis: int, x: Array, cells: Array | None) -> Array:
        """The extent along an axis of the cells that hold some points, given as in `Places`."""

    def widest_cell(self, axis: int, centre: float = 0.0, reach: float = np.inf) -> float:
        """The greatest extent along an axis of the cells that are within reach on that axis."""
        lows, highs = self.cell_spans(axis)
        within_reach = (lows <= centre + reach) & (centre - reach <= highs)
        return float(np.max(highs - lows, where=within_reach, initial=0.0))

    @abstractmethod
    def grid_planes(self, axis: int) -> Array:
        """The places on an axis at which a plane is known to cut no cell, both ends included."""

    @property
    @abstractmethod
    def spanning_points(self) -> Array:
        """Rows of coordinates that reach as far as the mesh does."""

    @abstractmethod
    def nearest_vertices(self, places: Array) -> Array:
        """For each row of coordinates, those of the nearest node."""

    @abstractmethod
    def random_places(self, count: int, random: np.random.Generator) -> Places:
        """Flat arrays of points anywhere in the cells, as dense as the cells are."""

    def scattered(self, count: int) -> Places:
        """Points within cells all over the mesh, the same at every call and on every rank."""
        return self.random_places(count, np.random.default_rng(0))

    @abstractmethod
    def graded_towards(self, places: Array, shares: Array) -> "Mesh":
        """The mesh with smaller cells about some rows of coordinates, if it can be given them.

        Each place becomes a vertex, and so do the points at some shares of its cell's width.
        """

    @abstractmethod
    def as_product(self, purpose: str) -> "ProductMesh":
        """The mesh as a product of axes, or a `ValueError` that says what needed one."""

    @abstractmethod
    def as_unstructured(self) -> "UnstructuredMesh":
        """The mesh as a list of nodes and cells."""
