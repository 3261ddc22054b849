"""The Bloch equations: the dynamics within a few field-free states."""

import numbers
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from ..arrays import Array
from ..checks import memory, missed_pulse, time_step
from ..errors import ConvergenceError, warn
from ..model.fields import timeline
from ..model.fields.laser import Laser, LaserInput
from ..results.bloch_run import BlochRun
from ..results.states import States
from ..runtime import parallel
from ..spaces.wavefunction import Wavefunction

_INTEGRATOR: dict[str, Any] = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}
_ROW_BYTES, _AMPLITUDE_BYTES = 200, 56  # at the peak, with the integrator's lists and the copies


def bloch(
    states: States,
    initial: Wavefunction | ArrayLike,
    *,
    laser: LaserInput | None = None,
    dt: float,
    until: float | None = None,
    memory_limit: float | None = None,
) -> BlochRun:
    """Solve i ċ_m = ε_m c_m + E(t)·Σ_n d_mn c_n for the amplitudes of some states.

    Args:
        initial: A wavefunction, which starts at its own time; or an amplitude for each state.
        laser: As for `propagate`.
        dt: The time between rows. The integrator takes shorter steps where it needs them.
        until: The time at the end; by default the pulse's.
        memory_limit: In GB over all ranks, instead of what the job has. Work that is estimated to
            need more is refused at once, by a `MemoryError`.
    """
    if not isinstance(states, States):
        raise TypeError(f"states must come from eigenstates, not be a {type(states).__name__}")
    start = initial.time if isinstance(initial, Wavefunction) else 0.0
    mesh = states.system.mesh
    drive = Laser(laser, mesh)
    with parallel.agreed():
        steps = timeline.step_count(start, dt, timeline.end_time(start, until, drive))
    memory.check_arrays(
        steps * (_ROW_BYTES + _AMPLITUDE_BYTES * len(states)),
        f"{steps:,} rows of {len(states):,} amplitude(s)",
        "a longer dt, an earlier until, fewer states",
        memory_limit,
    )
    times = timeline.step_times(start, dt, until, drive)
    missed_pulse.check(drive, initial)
    fields, first = mesh.in_space(drive(times).T).T, _amplitudes(states, initial)
    energies, dipoles = states.energies, states.dipoles[-len(mesh.dipole_axes) :]

    # In the interaction picture only the field changes anything, whatever the zero of energy.
    def rate(t: float, a: Array, begin: float, end: float) -> Array:
        margin = 8 * np.spacing(max(abs(begin), abs(end)))  # the field may jump at either end
        (E,) = drive(np.array([min(max(t, begin + margin), end - margin)]))
        phases = np.exp(-1j * (energies - energies[0]) * (t - start))
        return -1j * phases.conj() * (E @ (dipoles @ (phases * a)))

    # The integrator starts afresh at each edge, so that it cannot step over a kick.
    edges = np.union1d(times[[0, -1]], time_step.sudden_changes(drive, times))
    rows = [first[None]]
    for begin, end in pairwise(edges):
        due = times[(begin < times) & (times <= end)]
        solution = solve_ivp(
            rate,
            (begin, end),
            first,
            t_eval=np.union1d(due, end),
            args=(begin, end),
            max_step=dt,
            **_INTEGRATOR,
        )
        if not solution.success:
            raise ConvergenceError(f"the Bloch equations failed: {solution.message}")
        rows.append(solution.y.T[: len(due)])
        first = solution.y[:, -1]
    amplitudes = np.concatenate(rows) * np.exp(-1j * np.outer(times - start, energies))
    return BlochRun(states, times, fields, amplitudes)


def _amplitudes(states: States, initial: Wavefunction | ArrayLike) -> Array:
    if isinstance(initial, Wavefunction):
        amplitudes, norm = states._matrix_elements(needs=()).amplitudes(initial)
        if (outside := 1 - np.sum(np.abs(amplitudes) ** 2) / norm) > 1e-6:
            warn(f"{outside:.1e} of the initial wavefunction's norm lies outside these states")
        return amplitudes
    entries = np.asarray(initial, dtype=object)
    if entries.shape != (len(states),) or not all(isinstance(c, numbers.Number) for c in entries):
        raise ValueError(
            f"initial must be a wavefunction, such as states[0], or {len(states)} amplitudes"
        )
    amplitudes = entries.astype(complex)
    if not 0 < (norm := np.sum(np.abs(amplitudes) ** 2)) < np.inf:
        raise ValueError(f"the initial amplitudes have norm {norm:g}")
    if norm > 1 + 1e-4:
        warn(f"the initial amplitudes have norm {norm:.6g}, and no result is divided by the norm")
    return amplitudes
