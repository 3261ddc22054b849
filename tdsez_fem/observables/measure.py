"""The observables of a run. None is divided by the norm."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.record import VECTORS
from ..operators.images import Images
from ..operators.interface import Mat, Operators, Vec, local_overlaps


class Meter:
    """Measures the named observables on one state after another.

    Args:
        initial: The state that the autocorrelation compares with.
        states: The field-free states' vectors, as rows.
        absorber: The matrix of −iW.

    Attributes:
        previous: The amplitudes of the last row, from which the next phase is counted.
    """

    def __init__(
        self,
        operators: Operators,
        names: Sequence[str],
        initial: Vec,
        states: Array,
        absorber: Mat | None,
    ) -> None:
        self._operators, self._names = operators, names
        self._initial, self._states, self._absorber = initial, states, absorber
        self.previous: Array | None = None
        self._forces: list[Mat] = []
        if "ehrenfest_acceleration" in names:
            from .ehrenfest import force_terms  # SymPy takes a second to start

            self._forces = [operators.combine(terms) for terms in force_terms(operators.system)]

    def row(self, time: float, field: Array, state: Images) -> dict[str, Any]:
        ops = self._operators

        @cache
        def get(name: str) -> Any:
            return recipes[name]()

        def mean(matrix: Mat) -> float:
            return state.mean(matrix).real

        def means(matrices: Sequence[Mat]) -> Array:
            return np.array([mean(matrix) for matrix in matrices])

        recipes: dict[str, Callable[[], Any]] = {
            "time": lambda: time,
            "field": lambda: field,
            "norm": lambda: mean(ops.overlap),
            "position": lambda: means(ops.dipoles),
            "velocity": lambda: means(ops.velocities),
            "acceleration": lambda: self._acceleration(state, field),
            "ehrenfest_acceleration": lambda: means(self._forces) - field * get("inverse_mass"),
            "energy": lambda: mean(ops.hamiltonian) + get("interaction_energy"),
            "kinetic_energy": lambda: state.glance(ops.kinetic),
            "potential_energy": lambda: mean(ops.hamiltonian) - get("kinetic_energy"),
            "interaction_energy": lambda: sum(
                (field[d] * mean(ops.dipoles[d]) for d in np.flatnonzero(field)), 0.0
            ),
            "inverse_mass": lambda: state.glance(ops.inverse_mass),
            "absorption_rate": lambda: (
                -2 * state.mean(self._absorber).imag if self._absorber else 0.0
            ),
            "angular_momentum": lambda: (
                state.glance(ops.angular_momentum) if ops.dimension > 1 else 0.0
            ),
            "autocorrelation": lambda: state.of(ops.overlap).dot(self._initial),
            "amplitudes": lambda: ops.total(local_overlaps(self._states, state.of(ops.overlap))),
            "populations": lambda: np.abs(get("amplitudes")) ** 2,
            "phase": lambda: self._phase(get("amplitudes")),
            "intraband_current": lambda: (
                self._velocities.diagonal(0, 1, 2).real @ get("populations")
            ),
            "interband_current": lambda: (
                self._bound_current(get("amplitudes")) - get("intraband_current")
            ),
            "continuum_current": lambda: get("velocity") - self._bound_current(get("amplitudes")),
        }
        in_space = ops.system.mesh.in_space
        row = {name: in_space(get(name)) if name in VECTORS else get(name) for name in self._names}
        recipes.clear()  # they refer to each other, and would keep the state's vectors alive
        return row

    def _acceleration(self, state: Images, field: Array) -> Array:
        """d⟨v⟩/dt = −2 Im⟨M⁻¹Hc|v|c⟩. Free of derivatives, it holds across jumps and at walls."""
        ops = self._operators
        y = ops.solve_overlap(state.driven(ops, field))
        return np.array([-2 * state.of(velocity).dot(y).imag for velocity in ops.velocities])

    def _phase(self, amplitudes: Array) -> float:
        previous, self.previous = self.previous, amplitudes
        return 0.0 if previous is None else -float(np.angle(np.vdot(previous, amplitudes)))

    def _bound_current(self, amplitudes: Array) -> Array:
        return (self._velocities @ amplitudes @ amplitudes.conj()).real

    @cached_property
    def _velocities(self) -> Array:
        ops = self._operators
        return np.array([ops.brackets(self._states, v, self._states) for v in ops.velocities])
