"""Looks out for the ways in which a run goes wrong without failing, and warns of each once."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..meshes.product import ProductMesh
from ..meshes.resolution import greatest_phase
from ..model import boundary
from ..model.coefficient import Field, Points
from ..model.system import System
from ..operators.images import Images
from ..operators.interface import Mat, Operators, Term

_GREATEST_TURN = 0.5  # the change of a normalised state in one step, its overall phase aside
_DRIFT = 1e-7


class Watch:
    """Call `check` every few steps.

    Args:
        lined: The faces behind an absorber, or None for all.

    Attributes:
        leaned: The bare faces that the state leans on from the start. They are part of the
            problem, as in a square well, and are not watched.
    """

    def __init__(self, operators: Operators, initial: Images, lined: Sequence[str] | None) -> None:
        self._operators, self._warned = operators, set[str]()
        self._norm = initial.mean(operators.overlap).real.item()
        self._absorbing = lined is None or len(lined) > 0
        self._coarseness = operators.combine(_coarseness_terms(operators.system))
        rims, limit = _bare_rims(operators.system, lined), 10 * boundary.AT_THE_WALL
        self._rim, self._at_first = self._weigh(initial, list(rims.values()))
        self.leaned: list[str] = []
        if self._at_first >= limit:  # only then is a matrix for each face worth building
            self.leaned = [f for f, rim in rims.items() if self._weigh(initial, [rim])[1] >= limit]
            watched = [rim for face, rim in rims.items() if face not in self.leaned]
            self._rim, self._at_first = self._weigh(initial, watched)

    def check(self, times: Array, before: Images, states: Images) -> None:
        """Look at some states, and at those a step before them."""

        def once(kind: str, faulty: Array, message: str) -> None:
            if faulty.any() and kind not in self._warned:
                self._warned.add(kind)
                warn(message.format(when=f"by t = {times[faulty.argmax()]:g}"))

        overlap = self._operators.overlap
        norm, last_norm = states.mean(overlap).real, before.mean(overlap).real
        if self._rim and "wall" not in self._warned:
            once(
                "wall",
                self._share(states, self._rim) > boundary.AT_THE_WALL + 100 * self._at_first,
                "density has reached the wall {when}, and will reflect from it. Unless the wall "
                "is real, enlarge the box or pass absorber=Absorber(...)",
            )
        once(
            "mesh",
            self._share(states, self._coarseness) > 1,
            "the mesh is too coarse for the wavefunction's wavelength {when}, so it moves at "
            "the wrong speed. Use more cells or a higher degree",
        )
        fidelity = np.abs(states.between(before.vectors, overlap)) ** 2
        once(
            "dt",
            (norm > 1e-6 * self._norm) & (fidelity < (1 - _GREATEST_TURN**2) * norm * last_norm),
            "dt is too long for the spread of the state's energies {when}",
        )
        drift = norm - self._norm if self._absorbing else np.abs(norm - self._norm)
        once(
            "norm",
            drift > _DRIFT * self._norm,
            f"the norm has drifted by {drift.max():.1e} {{when}}; the linear solver's tolerance is "
            "too loose",
        )

    def _weigh(self, state: Images, rims: Sequence[Field]) -> tuple[Mat | None, float]:
        """The matrix of some rims together, and a state's share in them."""
        if not rims:
            return None, 0.0
        matrix = self._operators.combine([Term(lambda p: np.asarray(sum(f(p) for f in rims)))])
        return matrix, self._share(state, matrix).item()

    def _share(self, states: Images, matrix: Mat) -> Array:
        return states.glance(matrix) / self._norm


def _bare_rims(system: System, lined: Sequence[str] | None) -> dict[str, Field]:
    mesh = system.mesh
    if lined is None:
        return {}
    if not isinstance(mesh, ProductMesh):
        return {} if lined else {"the outer wall": boundary.rims(system, None)[0]}
    bare = [face for face in mesh.faces if face not in (*lined, mesh.axis_face)]
    return dict(zip(bare, boundary.rims(system, bare), strict=True))


def _coarseness_terms(system: System) -> list[Term]:
    """Terms whose mean is that of (k h/limit)², for local wavenumber k and cell width h."""
    mesh, limit = system.mesh, greatest_phase(system.order, system.basis)

    def weight(axis: int, points: Points) -> Array:
        if isinstance(mesh, ProductMesh):
            widths = np.diff(mesh.axes[axis])[np.searchsorted(mesh.axes[axis], points[axis]) - 1]
        else:
            widths = np.ptp(mesh.nodes[mesh.cells, axis], axis=1)[points.cells]
        return (widths / limit) ** 2

    return [Term(partial(weight, d), d, d) for d in range(mesh.dimension)]
