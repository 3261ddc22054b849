"""Looks out for the ways in which a run goes wrong without failing, and warns of each once."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..meshes.product import ProductMesh
from ..meshes.resolution import greatest_phase
from ..model import boundary
from ..model.coefficient import PointFunction, Points
from ..model.system import System
from ..operators.interface import Mat, Operators, Term
from ..operators.state_cache import StateCache
from ..solvers.methods import Method
from . import time_step

# Of dt times the spread of a state's energies, by the number of a method's poles. Beyond 1 the
# overlap of two steps no longer measures it.
_GREATEST_TURN = {2: 0.54, 4: 1.0}  # by the method's order
_DEPHASING = 0.2  # radians: the error that may gather in the phases between a state's parts
_DRIFT = 1e-7
_ABSORBED = 1e-8


class Pending(NamedTuple):
    """Warnings that were foreseen, but are due only if the run comes to that."""

    if_absorbed: str | None = None
    if_excited: str | None = None
    excited_energy: float = math.inf
    """The field-free energy from which the state counts as excited."""
    step_named: bool = False
    """Whether the time step has been called too long already."""


class RunMonitor:
    """Call `check` every few steps.

    Args:
        lined: The faces behind an absorber, or None for all.
        native: Whether the initial state was computed in this basis. Its own sharp features, such
            as an eigenstate's at an interface, have then been judged already.

    Attributes:
        leaned: The bare faces that the state leans on from the start. They are part of the
            problem, as in a square well, and are not watched.
        pending: What the forecast of the run has left to it.
    """

    def __init__(
        self,
        operators: Operators,
        initial: StateCache,
        absorbing_faces: Sequence[str] | None,
        method: Method,
        dt: float,
        *,
        native: bool,
    ) -> None:
        self._operators, self._warned = operators, set[str]()
        self._method, self._dt = method, dt
        self._dephasing, self._last_time = 0.0, math.nan
        self.pending = Pending()
        self._norm = initial.mean(operators.overlap).real.item()
        self._absorbing = absorbing_faces is None or len(absorbing_faces) > 0
        self._coarseness = operators.combine(_coarseness_terms(operators.system))
        self._coarsest = max(1, 4 * self._share(initial, self._coarseness).item()) if native else 1
        rims, limit = _bare_rims(operators.system, absorbing_faces), 10 * boundary.AT_THE_WALL
        self._rim, self._at_first = self._weigh(initial, list(rims.values()))
        self.confining_faces: list[str] = []
        if self._at_first >= limit:  # only then is a matrix for each face worth building
            self.confining_faces = [
                f for f, rim in rims.items() if self._weigh(initial, [rim])[1] >= limit
            ]
            watched = [rim for face, rim in rims.items() if face not in self.confining_faces]
            self._rim, self._at_first = self._weigh(initial, watched)

    def check(self, times: Array, before: StateCache, states: StateCache) -> None:
        """Look at some states, and at those a step before them."""
        once = partial(self._once, times)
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
            self._share(states, self._coarseness) > self._coarsest,
            "the mesh is too coarse for the wavefunction's wavelength {when}, so it moves at "
            "the wrong speed. Use more cells or a higher degree",
        )
        if self.pending.if_excited and "dt" not in self._warned:
            energies = states.mean(self._operators.hamiltonian).real
            once("dt", energies > self.pending.excited_energy * norm, self.pending.if_excited)
        if "dt" not in self._warned and not self.pending.step_named:
            fidelity = np.abs(states.between(before.vectors, overlap)) ** 2
            self._check_step(times, fidelity / (norm * last_norm + 1e-300), norm / self._norm)
        if self.pending.if_absorbed:
            once("absorber", norm < (1 - _ABSORBED) * self._norm, self.pending.if_absorbed)
        drift = norm - self._norm if self._absorbing else np.abs(norm - self._norm)
        once(
            "norm",
            drift > _DRIFT * self._norm,
            f"the norm has drifted by {drift.max():.1e} {{when}}; the linear solver's tolerance is "
            "too loose",
        )

    def _check_step(self, times: Array, fidelity: Array, left: Array) -> None:
        """A step turns a state by θ = σ dt, for a spread σ of its energies: |⟨ψ|ψ′⟩|² = exp(−θ²).

        Parts at ±σ then drift apart by 2θ times the method's error of frequency, in each step.
        `left` is the share of the norm that has not been absorbed.
        """
        turns = np.sqrt(-np.log(np.clip(fidelity, 1e-4, 1))) * (left > 1e-6)
        steps = np.nan_to_num(np.diff(times, prepend=self._last_time)) / self._dt
        errors = self._method.frequency_error(np.maximum(turns, 1e-9))
        dephasing = self._dephasing + np.cumsum(2 * turns * errors * steps * left)
        self._dephasing, self._last_time = dephasing[-1], times[-1]
        faulty = (turns > _GREATEST_TURN[self._method.order]) | (dephasing > _DEPHASING)
        if faulty.any():
            shorter = self._dt * min(0.3, 0.1 * (self._method.order / 2) ** 2 / turns.max())
            self._once(
                times,
                "dt",
                faulty,
                "dt is too long for the spread of the state's energies {when}, so its parts get "
                f"out of phase. Use {time_step.advice(self._method, shorter)}",
            )

    def _once(self, times: Array, kind: str, faulty: Array, message: str) -> None:
        if faulty.any() and kind not in self._warned:
            self._warned.add(kind)
            warn(message.format(when=f"by t = {times[faulty.argmax()]:g}"))

    def _weigh(self, state: StateCache, rims: Sequence[PointFunction]) -> tuple[Mat | None, float]:
        """The matrix of some rims together, and a state's share in them."""
        if not rims:
            return None, 0.0
        matrix = self._operators.combine([Term(lambda p: np.asarray(sum(f(p) for f in rims)))])
        return matrix, self._share(state, matrix).item()

    def _share(self, states: StateCache, matrix: Mat) -> Array:
        return states.expectation(matrix) / self._norm


def _bare_rims(system: System, absorbing_faces: Sequence[str] | None) -> dict[str, PointFunction]:
    mesh = system.mesh
    if absorbing_faces is None:
        return {}
    if not isinstance(mesh, ProductMesh):
        return {} if absorbing_faces else {"the outer wall": boundary.rims(system, None)[0]}
    bare = [face for face in mesh.faces if face not in (*absorbing_faces, mesh.axis_face)]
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
