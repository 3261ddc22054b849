"""Whether a split step is short enough. Its error comes from what it takes apart."""

import math

from ..arrays import Array
from ..errors import warn
from ..operators.state_cache import StateCache
from ..solvers.split_steps import SplitStepper
from . import discontinuities
from .plan import Plan

# A step's error over dt is an error of the Hamiltonian. This is its limit, as a share of the
# state's kinetic energy.
_POOR = 0.05
_AIM = 0.2  # of that limit: what the advice brings the error down to


class SplittingCheck:
    """Call `check` now and then. It warns once."""

    def __init__(self, plan: Plan, stepper: SplitStepper, dt: float) -> None:
        self._plan, self._stepper, self._dt = plan, stepper, dt
        poles = discontinuities.survey(plan.system).singularities
        self._warned = bool(poles) and plan.operators.splits_potential
        if self._warned:
            place = plan.system.V.place(poles[0].place.round(5) + 0.0)
            warn(
                f"method='split' has a large error at the singularity of the potential, at {place} "
                "(bohr). Use method='pade22' or 'magnus4', or for an atom meshes.radial"
            )

    def check(self, step: int, state: StateCache) -> None:
        plan, schedule = self._plan, self._plan.schedule
        if self._warned or step == len(schedule.times) - 1:
            return
        f = plan.driven.drive.coefficients(schedule.at_nodes.at(step))
        error = self._stepper.local_error(state.vectors[0], f) / self._dt
        share = error / math.sqrt(plan.initial.norm) / self._scale(step, state)
        if share > _POOR:
            self._warned = True
            size = f"about {share:.0%} of" if share < 1 else "more than"
            warn(
                f"dt is too long for method='split' by t = {schedule.times[step]:g}: what it takes "
                f"apart errs by {size} the state's kinetic energy. Use dt = "
                f"{self._dt * math.sqrt(_AIM * _POOR / share):.2g} or less; or if the potential is "
                "steep or jumps, method='pade22'"
            )

    def _scale(self, step: int, state: StateCache) -> float:
        """The kinetic energy, or the initial one if that is more, as at a turning point."""
        plan, operators = self._plan, self._plan.operators
        A: Array = plan.schedule.at_times.vector_potential[step : step + 1]
        now = plan.driven.mean(state, operators.kinetic, A).item() / plan.initial.norm
        return max(now, plan.initial_mean(operators.kinetic), operators.level_spacing)
