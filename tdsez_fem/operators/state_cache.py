"""States with the operators' products with them, so that measuring and stepping share those."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..linalg import rows
from .interface import Mat, Operators, multiple_of_overlap


class StateCache:
    """States at one or more times. Every result has an entry or a row for each.

    Args:
        vectors: This rank's entries of each, as a row. They must not change afterwards.
    """

    def __init__(self, operators: Operators, vectors: Array) -> None:
        self._operators, self.vectors = operators, vectors
        self._images: dict[int, Array] = {}
        self._means: dict[int, Array] = {}

    def __len__(self) -> int:
        return len(self.vectors)

    def pick(self, chosen: Array | list[int]) -> "StateCache":
        """Some of the states, in their order."""
        if len(chosen) == len(self):
            return self
        result = StateCache(self._operators, self.vectors[chosen])
        result._images = {key: image[chosen] for key, image in self._images.items()}
        return result

    def apply(self, matrix: Mat) -> Array:
        """A c."""
        if id(matrix) not in self._images:
            self._images[id(matrix)] = self._operators.apply(matrix, self.vectors)
        return self._images[id(matrix)]

    def between(self, left: Array, matrix: Mat) -> Array:
        """⟨left|A|c⟩."""
        if multiple_of_overlap(matrix) == 0:
            return np.zeros(len(self), complex)
        return self._operators.total(rows.inner(left, self.apply(matrix)))

    def mean(self, matrix: Mat) -> Array:
        """⟨c|A|c⟩."""
        overlap, multiple = self._operators.overlap, multiple_of_overlap(matrix)
        if multiple is not None and matrix is not overlap:
            return multiple * self.mean(overlap)
        if id(matrix) not in self._means:
            self._means[id(matrix)] = self.between(self.vectors, matrix)
        return self._means[id(matrix)]

    def expectation(self, matrix: Mat) -> Array:
        """The real part of ⟨c|A|c⟩, for a matrix whose product is not worth keeping."""
        if multiple_of_overlap(matrix) is not None or id(matrix) in self._images:
            return self.mean(matrix).real
        image = self._operators.apply(matrix, self.vectors)
        return self._operators.total(rows.inner(self.vectors, image)).real

    def forget(self, but: Iterable[Mat] = ()) -> None:
        """Free the products."""
        kept = set(map(id, but))
        self._images = {key: image for key, image in self._images.items() if key in kept}

    def apply_hamiltonian(self, fields: Array) -> Array:
        """(H + E·D) c, for a field at each time."""
        ops = self._operators
        result = self.apply(ops.hamiltonian)
        for axis in np.flatnonzero(fields.any(axis=0)):
            image, E = self.apply(ops.dipoles[axis]), fields[:, axis, None]
            result = (
                rows.combine([(E.item(), image), (1, result)])
                if len(E) == 1
                else E * image + result
            )
        return result
