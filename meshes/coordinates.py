"""Coordinate systems: what a mesh's coordinates mean in space.

A `Coordinate` knows what concerns one axis alone, such as its factor of the volume element. A
`CoordinateSystem` knows how its coordinates make up space, and which symmetry it takes for granted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from tdsez_fem.arrays import Array

AXIS_NAMES = ("x", "y", "z")


class Side(IntEnum):
    """An end of an axis. It indexes a pair such as (lowest, highest)."""

    LOW = 0
    HIGH = 1

    @property
    def opposite(self) -> "Side":
        return Side.HIGH if self is Side.LOW else Side.LOW

    @property
    def sign(self) -> int:
        """That of the outward direction."""
        return -1 if self is Side.LOW else 1

    @property
    def suffix(self) -> str:
        """What follows the coordinate in a face's name."""
        return "-" if self is Side.LOW else "+"


@dataclass(frozen=True)
class Coordinate(ABC):
    """A coordinate x, with the volume element w(x) dx and the Laplacian (1/w) ∂(w ∂ψ)."""

    name: str
    symbol: str
    """As a figure shows it."""

    reflects: ClassVar[bool]
    """Whether reversing the coordinate about a point is a reflection of space."""
    unbounded_sides: ClassVar[tuple[Side, ...]]
    """The ends beyond which space goes on for ever."""

    @abstractmethod
    def volume_weight(self, x: Array) -> Array:
        """w(x)."""

    def has_area(self, x: float) -> bool:
        """Whether the coordinate is x on a surface, and not just on a line or at a point."""
        return bool(self.volume_weight(np.array(x)) > 0)

    @abstractmethod
    def laplacian(self, x: Array, slope: Any, curvature: Any) -> Any:
        """ψ″ + (w′/w) ψ′, from sparse matrices for ψ′ and ψ″ that have a row for each x."""

    @abstractmethod
    def measure(self, dx: Any) -> Any:
        """UFL's measure times w, on a mesh of which this is the first coordinate."""

    @abstractmethod
    def check_start(self, lowest: float) -> None:
        """Refuse an axis that starts where the coordinate has no meaning."""


class Straight(Coordinate):
    """A Cartesian coordinate: w = 1."""

    reflects = True
    unbounded_sides: ClassVar[tuple[Side, ...]] = (Side.LOW, Side.HIGH)

    def volume_weight(self, x: Array) -> Array:
        return np.ones_like(x)

    def laplacian(self, x: Array, slope: Any, curvature: Any) -> Any:
        return curvature

    def measure(self, dx: Any) -> Any:
        return dx

    def check_start(self, lowest: float) -> None:
        """Any will do."""


class AxialDistance(Coordinate):
    """The distance ρ from an axis of symmetry: w = 2πρ."""

    reflects = False
    unbounded_sides = (Side.HIGH,)

    def volume_weight(self, x: Array) -> Array:
        return 2 * np.pi * x

    def laplacian(self, x: Array, slope: Any, curvature: Any) -> Any:
        from scipy import sparse  # Gmsh's process is spared the time to import it

        return sparse.csr_array(curvature + sparse.diags_array(1 / x) @ slope)

    def measure(self, dx: Any) -> Any:
        from tdsez_fem.forms.cylinder import Revolved  # meshes are made without UFL

        return Revolved(dx)

    def check_start(self, lowest: float) -> None:
        if lowest < 0:
            raise ValueError(
                f"{self.name} is a distance from the axis, and cannot start at {lowest:g}"
            )


class Radius(Straight):
    """The distance r from a centre. Its functions are u = rψ, for which w = 1."""

    reflects = False
    unbounded_sides = (Side.HIGH,)

    def has_area(self, x: float) -> bool:
        return x > 0

    def check_start(self, lowest: float) -> None:
        if lowest < 0:
            raise ValueError(
                f"{self.name} is a distance from the centre, and cannot start at {lowest:g}"
            )


X, Y, Z = (Straight(name, name) for name in AXIS_NAMES)
RHO = AxialDistance("rho", "ρ")
R = Radius("r", "r")


@dataclass(frozen=True)
class CoordinateSystem(ABC):
    """A mesh's coordinates. There may be fewer than space has directions, by a symmetry."""

    axes: tuple[Coordinate, ...]

    name: ClassVar[str]
    """The "geometry" of a stored file."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    @abstractmethod
    def directions(self) -> tuple[str, ...]:
        """The components of a vector in a result."""

    @property
    @abstractmethod
    def dipole_axes(self) -> tuple[int, ...]:
        """The numbers of the axes of a mesh's `frame` along which a field may push. Vectors within
        the engines have these components alone."""

    @abstractmethod
    def in_space(self, vector: Array) -> Array:
        """An array indexed first by `dipole_axes`, with a zero added for each other direction."""

    @abstractmethod
    def place_in_space(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        """Points of a mesh's `frame`, with a broadcasting array for each direction."""

    @abstractmethod
    def measure(self, dx: Any) -> Any:
        """What stands for UFL's `dx` in a weak form, so that its integral is over space."""

    @abstractmethod
    def conserved_angular_momentum(self, azimuthal: int) -> int | None:
        """The L_z that all functions of an azimuthal number have. None if they may have any, and
        L_z is an operator like another."""

    @abstractmethod
    def centrifugal(self, azimuthal: int, coordinates: Any) -> Any:
        """The kinetic energy, at unit mass, of the motion that the coordinates leave out.

        The coordinates are indexed by axis, and may be arrays or SymPy's symbols.
        """

    def vanishes_without_area(self, azimuthal: int) -> bool:
        """Whether a function must vanish at the end of an axis that has no area: ψ ∝ ρ^|l|."""
        return azimuthal != 0

    @abstractmethod
    def check_field(self, direction: str, cure: Callable[[str], str]) -> None:
        """Refuse a field that breaks the symmetry. `cure` words the advice to use a direction."""

    @abstractmethod
    def check_packet(self, centre: Array, momentum: Array, width: Array) -> None:
        """Refuse a Gaussian that breaks the symmetry. Each has an entry for each direction."""

    @abstractmethod
    def describe(self, azimuthal: int) -> str:
        """The functions of an azimuthal number, in words that differ if those do."""

    @abstractmethod
    def qualify(self, region: str) -> str:
        """A region's description, with the coordinates named unless they go without saying."""

    def __str__(self) -> str:
        return f"({', '.join(self.names)})"


class Cartesian(CoordinateSystem):
    """The coordinates are the directions of a space of one, two or three dimensions."""

    name = "cartesian"

    @property
    def directions(self) -> tuple[str, ...]:
        return self.names

    @property
    def dipole_axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.axes)))

    def in_space(self, vector: Array) -> Array:
        return vector

    def place_in_space(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        return coordinates

    def measure(self, dx: Any) -> Any:
        return dx

    def conserved_angular_momentum(self, azimuthal: int) -> None:
        return None

    def centrifugal(self, azimuthal: int, coordinates: Any) -> Any:
        return 0

    def check_field(self, direction: str, cure: Callable[[str], str]) -> None:
        """There is no symmetry to break."""

    def check_packet(self, centre: Array, momentum: Array, width: Array) -> None:
        """There is no symmetry to break."""

    def describe(self, azimuthal: int) -> str:
        return str(self)

    def qualify(self, region: str) -> str:
        return region


class Cylindrical(CoordinateSystem):
    """(ρ, z) stand for three dimensions, in which Ψ = ψ(ρ, z) exp(ilφ)."""

    name = "cylindrical"

    @property
    def directions(self) -> tuple[str, ...]:
        return AXIS_NAMES

    @property
    def dipole_axes(self) -> tuple[int, ...]:
        return (self.axes.index(Z),)

    def in_space(self, vector: Array) -> Array:
        along_x_and_y = np.zeros((2, *vector.shape[1:]))
        return np.concatenate([along_x_and_y, vector])

    def place_in_space(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        rho, z = coordinates
        return rho, np.zeros(1), z  # at φ = 0

    def measure(self, dx: Any) -> Any:
        return RHO.measure(dx)

    def conserved_angular_momentum(self, azimuthal: int) -> int:
        return azimuthal

    def centrifugal(self, azimuthal: int, coordinates: Any) -> Any:
        return (azimuthal / coordinates[0]) ** 2 / 2

    def check_field(self, direction: str, cure: Callable[[str], str]) -> None:
        if direction in (X.name, Y.name, RHO.name):
            raise ValueError(
                f"a field along {direction} would break the cylinder's symmetry; {cure(Z.name)}"
            )

    def check_packet(self, centre: Array, momentum: Array, width: Array) -> None:
        if centre[:2].any() or momentum[:2].any() or width[0] != width[1]:
            raise ValueError(
                "this packet would break the cylinder's symmetry: give its centre and its momentum "
                "as (0, 0, z), and one width for x and y"
            )

    def describe(self, azimuthal: int) -> str:
        return f"{self} with azimuthal number {azimuthal}"

    def qualify(self, region: str) -> str:
        return f"{region} in {self}"


class Spherical(Cartesian):
    """r alone stands for three dimensions, whose angles the spherical harmonics span."""

    name = "spherical"

    @property
    def directions(self) -> tuple[str, ...]:
        return AXIS_NAMES

    @property
    def dipole_axes(self) -> tuple[int, ...]:
        return 0, 1, 2

    def vanishes_without_area(self, azimuthal: int) -> bool:
        """u = rψ does."""
        return True

    def describe(self, azimuthal: int) -> str:
        """They are functions of all three directions, like those in a box."""
        return CARTESIAN[3].describe(azimuthal)


CARTESIAN = {dimension: Cartesian((X, Y, Z)[:dimension]) for dimension in (1, 2, 3)}
"""By the number of coordinates."""
CYLINDRICAL = Cylindrical((RHO, Z))
SPHERICAL = Spherical((R,))
COORDINATE_SYSTEMS: tuple[CoordinateSystem, ...] = (*CARTESIAN.values(), CYLINDRICAL, SPHERICAL)
"""All that a file may name."""
