"""How much of a run's state lies at the walls that no absorber covers."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..meshes.faces import Face
from ..model import boundary
from ..model.coefficient import PointFunction, Points
from ..operators.basis import Matrix
from ..operators.interface import Operators
from ..operators.state_cache import StateCache
from ..operators.terms import Operator

_CONFINED = 10 * boundary.AT_THE_WALL  # the initial share at a wall that shows it to be real
_GROWN = 100  # times the initial share, which is a bound state's harmless tail


class BareWalls:
    """Weighs a state in a thin rim along the walls.

    Attributes:
        confining_faces: Those that the initial state touches already. They are part of the problem,
            as in a square well, and are not watched.
    """

    def __init__(
        self, operators: Operators, initial: StateCache, absorbing_faces: Sequence[Face]
    ) -> None:
        self._operators, self._norm = operators, initial.norm.item()
        bare = operators.system.boundary.bare_faces(absorbing_faces)
        rims = {face: boundary.rim(face) for face in bare}
        self._watched, self._at_first = self._weigh(initial, list(rims.values()))
        self.confining_faces: list[Face] = []
        if self._at_first >= _CONFINED:  # only then is a matrix for each face worth building
            shares = {face: self._weigh(initial, [rim])[1] for face, rim in rims.items()}
            self.confining_faces = [face for face in rims if shares[face] >= _CONFINED]
            others = [rims[face] for face in rims if face not in self.confining_faces]
            self._watched, self._at_first = self._weigh(initial, others)

    def reached(self, states: StateCache) -> Array:
        """For each state, whether it has come to a watched wall."""
        if self._watched is None:
            return np.zeros(len(states), bool)
        limit = boundary.AT_THE_WALL + _GROWN * self._at_first
        return self._share(states, self._watched) > limit

    def _weigh(
        self, state: StateCache, rims: Sequence[PointFunction]
    ) -> tuple[Matrix | None, float]:
        """The matrix of some rims together, and a state's share in them."""
        if not rims:
            return None, 0.0

        def weight(points: Points) -> Array:
            return np.asarray(sum(rim(points) for rim in rims))

        matrix = self._operators.matrix(Operator.local(weight))
        return matrix, self._share(state, matrix).item()

    def _share(self, states: StateCache, matrix: Matrix) -> Array:
        return states.expectation(matrix, keep=False).real / self._norm
