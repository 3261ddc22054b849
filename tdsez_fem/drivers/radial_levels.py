"""What `levels.solve` does on a radial mesh alone. The module starts Numba: import it late."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from ..checks.levels import POOR
from ..checks.threshold import threshold
from ..engines.building import operators
from ..engines.nodal.waves import WaveOperators
from ..model.system import System
from ..operators.interface import Operators
from ..results.states import States
from ..solvers import partial_waves
from ..solvers.eigen import Eigenpairs, Goal


def solve(
    system: System, goal: Goal, selection: Mapping[str, list[int]], whole: bool
) -> tuple[Operators, Eigenpairs]:
    """The states among the selected l and m."""
    ops = cast(WaveOperators, operators(system))
    waves = ops.basis.space.waves
    ls = selection.get("l", range(waves.l_max + 1))
    ms = selection.get("m", range(-waves.m_max, waves.m_max + 1))
    return ops, partial_waves.solve(ops, goal, ls, ms, whole=whole)


def labelled(
    states: States, ops: Operators, pairs: Eigenpairs, selection: Mapping[str, list[int]]
) -> States:
    """The same states, with their n, l and m."""
    labels = partial_waves.quantum_numbers(cast(WaveOperators, ops), pairs)
    momenta = labels[:, 2].astype(float)
    return replace(
        states, quantum_numbers=labels, angular_momenta=momenta, selection=dict(selection)
    )


def beyond_l_max(states: States, ops: Operators, pairs: Eigenpairs) -> list[str]:
    """A warning if the lowest states lack a bound one. An l_max of 0 is taken to be meant."""
    ops = cast(WaveOperators, ops)
    l_max = ops.basis.space.waves.l_max
    if l_max == 0 or "l" in states.selection or states.near is not None:
        return []
    continuum = threshold(states.system, pairs.energies[0])
    highest = pairs.energies[-1] - POOR * pairs.kinetic[-1]
    ceiling = min(highest, np.inf if continuum is None else continuum)
    if not partial_waves.lacks_levels_below(ops, ceiling):
        return []
    return [
        f"l_max = {l_max} is too small for the lowest {len(states)} states: a level with l = "
        f"{l_max + 1} lies among them. Raise l_max, or say which you want by l="
    ]
