"""The observables of a run. None is divided by the norm."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..linalg import rows
from ..operators.interface import Mat, Operators
from ..operators.state_cache import StateCache
from ..spaces.wavefunction import Wavefunction
from .record import VECTORS
from .transfer import rows_of

_NOISE = 1e-8  # amplitudes below this are the solvers' error, and have no phase
_ROUNDING = 1e-12  # of a state's norm


class Observer:
    """Measures the named observables on states in the order of their times.

    Args:
        initial: The state that the autocorrelation compares with.
        states: The field-free states' vectors, as rows.
        absorber: The matrix of −iW.
        velocities: Gives ⟨m|v|n⟩ of those states, indexed [axis, m, n].

    Attributes:
        previous: The amplitudes of the last row, from which the next phase is counted.
        last_but_one: Those of the row before that.
    """

    def __init__(
        self,
        operators: Operators,
        names: Sequence[str],
        initial: Array,
        states: Array,
        absorber: Mat | None,
        velocities: Callable[[], Array],
    ) -> None:
        self._operators, self._names = operators, names
        self._initial, self._states, self._absorber = initial, states, absorber
        self._velocities = cache(velocities)
        self.previous: Array | None = None
        self.last_but_one: Array | None = None
        self._forces: list[Mat] = []
        if "ehrenfest_acceleration" in names:
            from .ehrenfest import force_terms  # SymPy takes a second to start

            forces = zip(
                operators.system.mesh.dipole_axes, force_terms(operators.system), strict=True
            )
            # Along an axis with a parity the force is odd, and has no mean.
            self._forces = [
                operators.combine([] if d in operators.parities else f) for d, f in forces
            ]

    def rows(self, times: Array, fields: Array, state: StateCache) -> dict[str, Array]:
        """Each series, with a row for each of some states. Until the end, rows come last."""
        ops = self._operators

        @cache
        def get(name: str) -> Any:
            return recipes[name]()

        def mean(matrix: Mat) -> Array:
            return state.mean(matrix).real

        def means(matrices: Sequence[Mat]) -> Array:
            return np.array([mean(matrix) for matrix in matrices])

        field, nothing = fields.T, np.zeros(len(times))
        recipes: dict[str, Callable[[], Any]] = {
            "time": lambda: times,
            "field": lambda: field,
            "norm": lambda: mean(ops.overlap),
            "position": lambda: means(ops.dipoles),
            "velocity": lambda: means(ops.velocities),
            "acceleration": lambda: self._acceleration(state, fields),
            "ehrenfest_acceleration": lambda: means(self._forces) - field * get("inverse_mass"),
            "energy": lambda: mean(ops.hamiltonian) + get("interaction_energy"),
            "kinetic_energy": lambda: state.expectation(ops.kinetic),
            "potential_energy": lambda: mean(ops.hamiltonian) - get("kinetic_energy"),
            "interaction_energy": lambda: sum(
                (field[d] * mean(ops.dipoles[d]) for d in np.flatnonzero(field.any(axis=1))),
                nothing,
            ),
            "inverse_mass": lambda: state.expectation(ops.inverse_mass),
            "absorption_rate": lambda: (
                -2 * state.mean(self._absorber).imag if self._absorber else nothing
            ),
            "angular_momentum": lambda: (
                state.expectation(ops.angular_momentum) if ops.dimension > 1 else nothing
            ),
            "autocorrelation": lambda: state.between(self._initial, ops.overlap),
            "amplitudes": lambda: ops.total(rows.overlaps(self._states, state.apply(ops.overlap))),
            "populations": lambda: np.abs(get("amplitudes")) ** 2,
            "phase": lambda: self._phase(get("amplitudes")),
            "intraband_current": lambda: (
                self._velocities().diagonal(0, 1, 2).real @ get("populations")
            ),
            "interband_current": lambda: (
                self._bound_current(get("amplitudes")) - get("intraband_current")
            ),
            "continuum_current": lambda: get("velocity") - self._bound_current(get("amplitudes")),
        }
        in_space = ops.system.mesh.in_space
        found = {
            name: (in_space(get(name)) if name in VECTORS else get(name)).T for name in self._names
        }
        recipes.clear()  # they refer to each other, and would keep the state's vectors alive
        _check_finite(found)
        return found

    def _acceleration(self, state: StateCache, fields: Array) -> Array:
        """d⟨v⟩/dt = −2 Im⟨M⁻¹Hc|v|c⟩. Free of derivatives, it holds across jumps and at walls."""
        ops = self._operators
        y = ops.solve_overlap(state.apply_hamiltonian(fields))
        return np.array([-2 * state.between(y, velocity).imag for velocity in ops.velocities])

    def _phase(self, amplitudes: Array) -> Array:
        known = [] if self.previous is None else [self.previous]
        chain = np.array([*known, *amplitudes.T])
        self.previous, self.last_but_one = chain[-1], chain[-2] if len(chain) > 1 else None
        present = np.linalg.norm(chain, axis=1) > _NOISE
        turns = -np.angle(np.vecdot(chain[:-1], chain[1:]))
        return np.append([0.0] * (not known), np.where(present[:-1] & present[1:], turns, 0))

    def _bound_current(self, amplitudes: Array) -> Array:
        return np.vecdot(amplitudes.T, (self._velocities() @ amplitudes).mT).real


def velocities_between(
    states: Sequence[Wavefunction], parts: Array, sector: Operators, whole: Operators
) -> Array:
    """⟨m|v|n⟩, given the states' parts within the symmetry that a run keeps.

    The parts will do if each is all of its state, or nothing of it and so never populated.
    """
    operators, vectors = sector, parts
    if sector.parities:
        shares = sector.total(np.vecdot(parts, parts).real)
        if np.any(np.minimum(shares, 1 - shares) > _ROUNDING):
            operators, vectors = whole, rows_of(whole, states)
    return np.array([operators.matrix_elements(vectors, v, vectors) for v in operators.velocities])


def _check_finite(series: dict[str, Array]) -> None:
    for name, values in series.items():
        if not np.isfinite(values).all():
            raise ConvergenceError(
                f"the {name} is no longer finite by t = {series['time'][-1]:g}. Lower a potential "
                "or a field that is many decades above the energies that matter"
            )
