"""Runs a deck's job, into our files and TDSE-Z's."""

import glob
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .. import parallel
from ..evolution import propagate
from ..loading import load
from ..operators import gpu
from ..progress import note
from ..run import Run
from ..solvers.conventions import runs
from ..spaces.product import ProductSpace
from ..spaces.wavefunction import space_of
from ..states import States
from ..stationary import eigenstates
from ..storage import eigendata, hdf5
from ..storage.directory import Directory
from . import dipole_matrix, export, initial
from .job import Job

_COPY_MARK = "# Written by tdsez-fem: the deck of the results here, as it was understood.\n"


def run(
    job: Job, directory: Directory, *, resume: bool = False
) -> tuple[States | None, Run | None]:
    if job.deck["EnableGPU"]:
        gpu.request()
    with Directory.claim(directory) as directory:
        directory = replace(directory, derived=export.run_paths(directory))
        resume = resume and job.propagation is not None
        stored = parallel.on_root(lambda: directory.pieces() or directory.find("td/ts"))
        if resumed := bool(resume and stored):
            states = _stored_states(job, directory)
        else:
            states = _states(job) if job.deck["NBoundStates"] else None
            directory.set_aside(keep_states=False, also=_companions(job, directory))
            if states:
                eigendata.write(directory.path("static/EigenData"), states)
            _export_static(job, directory, states)
        if job.propagation is None:
            return states, None
        try:
            result = _propagate(job, directory, states, resume)
        except (KeyboardInterrupt, SystemExit):
            with suppress(OSError):
                if isinstance(so_far := load(directory.root, name=directory.name), Run):
                    export.write_run(job, directory, so_far)
            raise
        export.write_run(job, directory, result)
        if resumed:  # the deck may now ask for other files
            _export_static(job, directory, states)
        return states, result


def _propagate(job: Job, directory: Directory, states: States | None, resume: bool) -> Run:
    assert job.propagation
    start = job.propagation.initial
    return propagate(
        job.system,
        initial.superpose(start, states or ()) if isinstance(start, dict) else start,
        laser=job.propagation.laser,
        dt=job.deck["TimeStep"],
        until=job.deck["FinalTime"],
        method=job.deck["Propagator"],
        absorber=job.propagation.absorber,
        project=states,
        record=job.propagation.record,
        out=directory,
        resume=resume,
    )


def _states(job: Job) -> States:
    """Those nearest the target, in order of their distance from it, with no level cut."""
    count, target = job.deck["NBoundStates"], job.deck["TargetEigenvalue"]
    # The lowest states are much the quicker to find, and usually they are the nearest too.
    states = eigenstates(job.system, count, whole_levels=True)
    lowest = states.energies[0]
    if target > np.mean(states.energies[[0, -1]]):
        with suppress(ValueError):  # there are no more
            states = eigenstates(job.system, len(states) + 1, whole_levels=True)
        if target > np.mean(states.energies[[0, -1]]):
            states = eigenstates(job.system, count, near=target, whole_levels=True)
    if job.deck["EnableLzDiag"] and len(job.system.mesh.directions) == 2:
        states = states.by_angular_momentum()

    energies = states.energies.copy()
    ascending = np.argsort(energies, kind="stable")
    gaps = np.maximum(1e-9 * np.ptp(energies), 1e-13 * np.abs(energies[ascending][1:]))
    levels = [np.sort(ascending[level]) for level in runs(energies[ascending], gaps)]
    for level in levels:
        energies[level] = energies[level].mean()
    # Rounded, so that of two levels equally far the lower comes first, whatever their last digits.
    scale = np.abs(energies - target).max() or 1.0
    levels.sort(key=lambda level: round(abs(energies[level[0]] - target) / scale, 9))
    first, called_ground = energies[levels[0][0]], job.deck["InitialState"].lower() == "ground"
    if job.propagation and called_ground and first - lowest > 1e-6 * scale:
        note(
            f"InitialState: ground is the state nearest TargetEigenvalue, at {first:.6g} hartree. "
            f"The lowest is at {lowest:.6g}; to start there, set TargetEigenvalue below it"
        )
    kept = 1 + np.searchsorted(np.cumsum(list(map(len, levels))), count)
    return replace(states, energies=energies, near=target)[np.concatenate(levels[:kept])]


def _stored_states(job: Job, directory: Directory) -> States | None:
    """`propagate` compares the system and the run. The request for states is compared here."""
    found = eigendata.find(directory)
    asked = parallel.on_root(lambda: export.states_request(directory)) if found else None
    if asked != (request := export.request(job.deck) if job.deck["NBoundStates"] else None):
        raise ValueError(
            "cannot resume, since this is not the stored run. Changed: the states, from "
            f"{asked or 'none'} to {request or 'none'}"
        )
    return replace(States(**found), system=job.system) if found else None


def _export_static(job: Job, directory: Directory, states: States | None) -> None:
    if states:
        export.write_states(job, directory, states)
    parallel.on_root(lambda: _copy_deck(job, directory))
    for axis in job.dipole_axes:
        space, path = space_of(job.system), directory.root / f"static/{directory.name}_D{axis}.bin"
        assert isinstance(space, ProductSpace)
        parallel.on_root(partial(dipole_matrix.write, path, space, axis))


def _companions(job: Job, directory: Directory) -> list[Path]:
    """The files beside our own that belong to a calculation of this name."""
    tails = ["tdm.txt"]
    for axis in "xyz":
        tails += [f"D{axis}.bin", f"tdm_D{axis}.npy", f"drec_D{axis}.csv"]
    static = directory.root / "static"
    paths = [static / f"{directory.name}_{tail}" for tail in tails]
    paths += static.glob(f"{glob.escape(str(directory.name))}_dij_D[xyz]_i*.csv")
    paths += [export.eigen_path(directory), *export.run_paths(directory)]
    copy = _copy_path(job, directory)
    return [*paths, copy] if _is_ours(copy, job) else paths


def _copy_path(job: Job, directory: Directory) -> Path:
    return directory.root / job.deck.path.name


def _is_ours(path: Path, job: Job) -> bool:
    """Whether a file is an earlier run's copy of its deck, and not the deck that is running."""
    if not path.is_file() or path.samefile(job.deck.path):
        return False
    with path.open("rb") as stream:
        return stream.read(len(_COPY_MARK)) == _COPY_MARK.encode()


def _copy_deck(job: Job, directory: Directory) -> None:
    """zkit looks for the deck among the results."""
    path = _copy_path(job, directory)
    if not path.exists() or _is_ours(path, job):
        with hdf5.whole(path) as temporary:
            temporary.write_text(_COPY_MARK + job.deck.canonical_text(), encoding="utf-8")
