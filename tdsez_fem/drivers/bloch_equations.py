"""The Bloch equations: the dynamics within a few field-free states."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import memory, missed_pulse, time_step
from ..errors import warn
from ..model.fields import timeline
from ..model.fields.laser import Laser, LaserInput
from ..results.bloch_run import BlochRun
from ..results.states import States
from ..runtime import parallel
from ..spaces.wavefunction import Wavefunction

_ROW_BYTES, _AMPLITUDE_BYTES = 200, 56  # with the steps' edges, and the copies that results make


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

    # No step crosses these, so none can pass over a kick or straddle a known jump.
    breaks = np.union1d(time_step.sudden_changes(drive, times), drive.corners(start, times[-1]))

    from ..solvers import few_levels  # late, since it starts Numba

    amplitudes = few_levels.integrate(energies, dipoles, drive, first, times, breaks)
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
