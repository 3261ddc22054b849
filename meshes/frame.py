"""What a mesh's coordinates mean."""

from abc import ABC, abstractmethod

import numpy as np

from tdsez_fem.arrays import Array

AXIS_NAMES, CYLINDER_NAMES = ("x", "y", "z"), ("rho", "z")


class Frame(ABC):
    """A Cartesian mesh's coordinates are the directions of space. A cylinder has two for three."""

    cylindrical: bool = False

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of coordinates."""

    @property
    def coordinates(self) -> tuple[str, ...]:
        return CYLINDER_NAMES if self.cylindrical else AXIS_NAMES[: self.dimension]

    @property
    def directions(self) -> tuple[str, ...]:
        """The components of a vector in a result."""
        return AXIS_NAMES if self.cylindrical else self.coordinates

    @property
    def dipole_axes(self) -> tuple[int, ...]:
        """The numbers of the coordinates along which a field may push. Vectors within the engines
        have these components alone."""
        return (1,) if self.cylindrical else tuple(range(self.dimension))

    def in_space(self, vector: Array) -> Array:
        """An array indexed first by `dipole_axes`, with a zero added for each other direction."""
        if not self.cylindrical:
            return vector
        return np.concatenate([np.zeros((2, *vector.shape[1:])), vector])
