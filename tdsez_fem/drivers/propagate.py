"""The time-dependent Schrödinger equation."""

import os
from collections.abc import Sized
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ..checks import discontinuities, memory, missed_pulse, semiconductor
from ..checks.forecast import InitialSummary, Plan, check_clear_of, forecast
from ..checks.monitor import RunMonitor
from ..engines.building import engine_of, operators
from ..errors import one_of
from ..model.absorber import Absorber, absorbing_faces_of, absorbing_potential
from ..model.coefficient import Formula, describe
from ..model.fields import timeline
from ..model.fields.laser import Laser, LaserInput
from ..model.packet import Gaussian
from ..model.system import System
from ..observables.observer import Observer, velocities_between
from ..observables.record import Record, selection
from ..observables.transfer import initial_vector, rows_of
from ..operators.state_cache import StateCache
from ..results.run import Run
from ..runtime.interrupts import Interrupts
from ..solvers.methods import METHODS
from ..solvers.steppers import Stepper
from ..spaces.wavefunction import Wavefunction
from ..storage import eigendata
from ..storage.directory import Directory
from ..storage.journal import Journal
from ..storage.runs import Recorded
from . import collective, projection, resumption
from .resumption import Opening
from .time_loop import TimeLoop


@collective.solve
def propagate(
    system: System,
    initial: Wavefunction | Formula,
    *,
    laser: LaserInput | None = None,
    dt: float,
    until: float | None = None,
    method: str = "cn",
    absorber: Absorber | None = None,
    project: projection.Targets | None = None,
    record: Record | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    memory_limit: float | None = None,
) -> Run:
    """Solve i ∂ψ/∂t = (H + E(t)·r − iW) ψ, in atomic units.

    Args:
        initial: A wavefunction, which starts at its own `time` with its own norm. Or a `Gaussian`,
            an expression or a function of the coordinates, which starts at 0 and is normalised.
        laser: A `Pulse`; or for each polarised axis, E(t) as an expression or a function, as in
            ``{"z": "sin(t)"}``.
        dt: The step. The last one is shortened to end at `until`.
        until: The time at the end; by default the pulse's.
        method: "cn" (Crank-Nicolson), "pade22" or "magnus4".
        absorber: A layer that takes up what would reflect from the walls.
        project: The states whose amplitudes are recorded: `States`, a wavefunction or a list.
        record: What to record and how often; by default everything at every step.
        out: A directory to store the run in as it goes, with checkpoints.
        resume: Go on from the last checkpoint in `out`, if there is a run there. The other
            arguments must be those of that run, but `until` may be later.
        memory_limit: In GB over all ranks, instead of what the job has. Work that is estimated to
            need more is refused at once, by a `MemoryError`.
    """
    for name, value, kind in (("absorber", absorber, Absorber), ("record", record, Record)):
        if not isinstance(value, kind | None):
            raise TypeError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}")
    if resume and out is None:
        raise ValueError("resume=True needs out=, the directory of the run")
    record = record or Record()
    engine, drive = engine_of(system), Laser(laser, system.mesh)
    start = initial.time if isinstance(initial, Wavefunction) else 0.0
    end = timeline.end_time(start, until, drive)
    work = memory.Work(
        engine=engine,
        steps=timeline.step_count(start, dt, end),
        record=record,
        projected=len(project) if isinstance(project, Sized) else int(project is not None),
        stored=out is not None,
    )
    memory.check_run(system, work, memory_limit, initial, drive, (start, end))
    project = projection.as_states(project, system)
    names = projection.meaningful(selection(record, projecting=bool(project)), record, project)
    scheme = METHODS[one_of("method", method, METHODS)]
    whole = operators(system)
    discontinuities.check(system)
    times = (schedule := timeline.schedule(start, dt, until, drive, scheme.nodes)).times
    missed_pulse.check(drive, initial)
    semiconductor.check_units(system, fields=schedule.fields)
    W = absorbing_potential(absorber, system) if absorber else None

    vector = initial_vector(whole, initial).array_r.copy()
    ops = whole.sector_of(vector, [system.mesh.dipole_axes[n] for n in schedule.driven_axes], W)
    state = StateCache(ops, (vector := ops.restrict(vector))[None])
    stepper = Stepper(ops, scheme, W, len(times) - 1)
    absorbing_faces = absorbing_faces_of(absorber, system) if absorber else ()
    native = isinstance(initial, Wavefunction) and initial.space.matches(ops.space)
    monitor = RunMonitor(ops, state, absorbing_faces, scheme, dt, native=native)
    initial_summary = InitialSummary.of(ops, state, absorbing_faces, monitor.confining_faces)
    plan = Plan(ops, state, initial_summary, schedule, scheme, absorber)
    if stepper.absorber and start <= 0:  # a continued run may well have reached it
        check_clear_of(stepper.absorber, plan)
    monitor.pending = forecast(plan)

    inputs = {
        "initial": _describe_initial(initial),
        "outset": initial_summary._asdict(),
        "laser": drive.describe(),
        "start": float(times[0]),
        "dt": float(dt),
        "until": float(times[-1]),
        "method": method,
        "absorber": absorber and asdict(absorber),
        "project": project and eigendata.fingerprint(project),
        "record": asdict(record),
    }
    time_loop = TimeLoop(ops, stepper, monitor, record, schedule)
    with ExitStack() as held:
        opening: Opening | Recorded = Opening(
            Journal(system, time_loop.rows, inputs, ops.engine), project
        )
        interrupts = None
        if out is not None:
            directory = held.enter_context(Directory.claim(out))
            first = Wavefunction(ops.space, ops.to_stored(ops.vector(vector)), start)
            opening = resumption.open_run(
                directory, time_loop, inputs, first, project, resume=resume
            )
            interrupts = held.enter_context(Interrupts(record.checkpoint_seconds))
            del first
        if isinstance(opening, Recorded):
            run = Run(**opening._replace(system=system)._asdict(), states=project)
            missed_pulse.remember(drive, run.final)
            return run
        if opening.initial:
            vector = ops.from_stored(opening.initial.block).array_r.copy()
        targets = opening.states or ()
        parts = rows_of(whole, targets, ops)
        velocities = partial(velocities_between, targets, parts, ops, whole)
        observer = Observer(ops, names, vector, parts, stepper.absorber, velocities)
        final = time_loop.run(state, opening.checkpoint, observer, opening.journal, interrupts)
        missed_pulse.remember(drive, final)
        return Run(**opening.journal.finish(final)._asdict(), states=project)


def _describe_initial(initial: Wavefunction | Formula) -> Any:
    if isinstance(initial, Gaussian):
        return {
            "gaussian": {
                name: np.asarray(value, float).tolist() for name, value in asdict(initial).items()
            }
        }
    return (
        {"wavefunction": repr(initial)} if isinstance(initial, Wavefunction) else describe(initial)
    )
