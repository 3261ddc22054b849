"""The HDF5 files of today's TDSE-Z, made from ours.

Their wavefunctions have x varying fastest. They are virtual datasets: HDF5 reads them, transposed,
from our own files, so that no large array is stored twice.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from ..arrays import Array
from ..meshes.radial import RadialMesh
from ..results.run import Run
from ..results.states import States
from ..runtime import parallel
from ..spaces.product import ProductSpace
from ..storage import hdf5
from ..storage.directory import Directory
from ..version import __version__
from . import surff_export, velocity_gauge
from .geometry import is_tdsez_box
from .job import Job
from .kramers_henneberger import Dressed
from .velocity_gauge import Gauge

_ENERGIES = (
    "kinetic_energy", "potential_energy", "interaction_energy", "energy", "inverse_mass", "norm",
)  # fmt: skip
_CURRENTS = ("velocity", "intraband_current", "interband_current", "continuum_current")


def eigen_path(directory: Directory) -> Path:
    return directory.root / "static" / f"{directory.name}_eigen.h5"


def run_paths(directory: Directory) -> tuple[Path, ...]:
    """Those of the tables, the snapshots, the photoelectrons and the stepper's description."""
    kinds = ["observables", "wfs", "surff"]
    if directory.name != "ts":  # whose td/ts_ts.h5 is our own file
        kinds.append("ts")
    return tuple(directory.root / "td" / f"{directory.name}_{kind}.h5" for kind in kinds)


def request(job: Job) -> str:
    """The keys that choose the states and sign the tables, but are no part of a system or a run."""
    chosen = ("NBoundStates", "TargetEigenvalue", "EnableLzDiag", "Charge")
    parts = [f"{key} = {job.deck[key] + 0!r}" for key in chosen]
    parts += [f"{k} = {sorted(set(job.deck[k]))}" for k in ("StatesL", "StatesM") if job.deck[k]]
    if job.flags.degeneracy is not None:
        parts.append(f"-tdsez_degeneracy_tol {job.flags.degeneracy!r}")
    return ", ".join(parts)


def states_request(directory: Directory) -> str | None:
    """The `request` of the stored states."""
    if not eigen_path(directory).is_file():
        return None
    with h5py.File(eigen_path(directory), locking=False) as file:
        return file.attrs.get("request")


def write_states(job: Job, directory: Directory, states: States) -> None:
    deck, space, dipoles = job.deck, states[0].space, states.dipoles

    def fill(file: h5py.File) -> None:
        file.attrs["request"] = request(job)
        file["spectrum"] = hdf5.pairs(states.energies)
        _metadata(file.create_group("run_metadata"), job, states)
        for axis, matrix in zip(space.mesh.directions, dipoles, strict=True):
            file.create_dataset(f"tdm_{axis}", data=hdf5.pairs(matrix.ravel()))
            file[f"tdm_{axis}"].attrs["n_states"] = np.int32(len(states))
        if states.quantum_numbers is not None:
            file["quantum_numbers"] = states.quantum_numbers
        if not is_tdsez_box(space.mesh):
            return
        _knots(file, ProductSpace.of(job.system))
        source = directory.path("static/EigenData").name
        for n in range(len(states) * deck["NBoundStatesSave"]):
            _transposed(file, f"psi_{n}", source, (), space.shape)
            flat = h5py.VirtualLayout((math.prod(space.shape), 2), "<f8")
            flat[...] = h5py.VirtualSource(".", f"psi_{n}", (*space.shape[::-1], 2), "<f8")
            file.create_virtual_dataset(f"coeff_{n}", flat, np.nan)

    _write(eigen_path(directory), job, fill)


def write_run(job: Job, directory: Directory, run: Run) -> None:
    """The tables, the knots, and a finished run's snapshots. The end gets no extra entry."""
    assert job.propagation
    tables, snapshots, photoelectrons, *stepper = run_paths(directory)
    deck, steps, space = job.deck, job.propagation.steps, run.final.space
    level = deck["HDF5CompressLevel"] if deck["HDF5Compress"] else None
    rows = steps // job.propagation.record.every + 1
    series, gauge = _series(job, run)

    def fill_tables(file: h5py.File) -> None:
        file.attrs["complete"] = run.complete
        for name, columns in _tables(job, run, series):
            data = np.column_stack([run.time, *columns])[:rows]
            file.create_dataset(name, data=data, compression=level)

    def fill_snapshots(file: h5py.File) -> None:
        file.attrs["complete"] = run.complete
        if run.complete and run.snapshots:  # until then they lie in pieces, which will be removed
            count = steps // deck["OutputStrideWFS"] + 1
            source = directory.path("td/wfs")
            if gauge is None:
                _transposed(file, "wavefunction", source.name, (count,), space.shape)
            else:
                _turned(file, source, gauge.turns[:: deck["OutputStrideWFS"]][:count])
        _knots(file, ProductSpace.of(job.system))

    _write(tables, job, fill_tables)
    if is_tdsez_box(space.mesh):
        _write(snapshots, job, fill_snapshots)
    if job.propagation.surff and run.flux:
        _write_surff(photoelectrons, *surff_export.contents(job, run))
    if stepper and (deck["OutputStrideTS"] or "").strip("0. "):
        _write(stepper[0], job, lambda file: _stepper(file.create_group("timestepper"), job))


def _series(job: Job, run: Run) -> tuple[Mapping[str, Array], Gauge | None]:
    """Those that the tables show, as TDSE-Z means them; and the velocity gauge, if it is that."""
    assert job.propagation
    if job.deck["Gauge"] == "length":
        return run.series, None
    propagation = job.propagation
    gauge = velocity_gauge.gauge_of(job.system, propagation.laser, propagation.times)
    steps = np.minimum(np.arange(len(run.time)) * propagation.record.every, propagation.steps)
    names = propagation.series & run.series.keys()  # a run that has just begun has none
    return velocity_gauge.canonical(run, gauge, steps, names), gauge


def _turned(file: h5py.File, source: Path, turns: Array) -> None:
    """The snapshots of one of our files, each times a phase. So they are copies."""
    with hdf5.open_checked(source) as ours:
        given = ours["wavefunction"]
        shape = len(turns), *given.shape[-2:0:-1], 2
        copies = file.create_dataset("wavefunction", shape, "<f8")
        for n, turn in enumerate(turns):
            copies[n] = hdf5.pairs(turn * given[n].view(complex)[..., 0].T)


def _write_surff(
    path: Path, datasets: Mapping[str, Array], attributes: Mapping[str, Array]
) -> None:
    """It gets none of our own attributes, since its readers take them all for numbers."""

    def write() -> None:
        with hdf5.whole(path) as temporary, hdf5.create(temporary) as file:
            file.update(datasets)
            file.attrs.update(attributes)

    parallel.on_root(write)


def _stepper(group: h5py.Group, job: Job) -> None:
    """TDSE-Z's file of this name describes PETSc's time stepper, and holds no physics."""
    assert job.propagation
    group.attrs.update({key: job.deck[key] for key in ("Propagator", "TimeStep", "FinalTime")})
    group.attrs["steps"] = job.propagation.steps


def _write(path: Path, job: Job, fill: Callable[[h5py.File], None]) -> None:
    def write() -> None:
        with hdf5.whole(path) as temporary, hdf5.create(temporary, newest="v110") as file:
            file.attrs.update(format="tdsez-fem export", format_version=1)
            file.attrs["deck"] = job.deck.canonical_text()
            fill(file)

    parallel.on_root(write)


def _tables(job: Job, run: Run, series: Mapping[str, Array]) -> Iterator[tuple[str, list[Array]]]:
    """Each table's columns after the time, with TDSE-Z's signs."""
    assert job.field and job.propagation
    deck, axes, rows = job.deck, run.system.mesh.directions, len(run.time)
    shown = np.array([deck["ObserveAllAxes"] or axis in job.field.texts for axis in axes])

    def scalar(name: str) -> Array:
        return series.get(name, np.zeros(rows))

    def vector(name: str, width: int) -> Array:
        result = np.zeros((rows, width))
        result[:, : len(axes)] = series.get(name, 0.0) * shown * deck["Charge"] + 0.0
        return result

    on = bool(job.propagation.outputs & {"position", "acceleration"})
    force = "ehrenfest_acceleration" if job.propagation.record.ehrenfest else "acceleration"
    fields = [job.field(axis, run.time) * on for axis in axes]
    yield "dipoles", [*fields, vector("position", len(axes)), vector(force, len(axes))]
    yield "energies", [scalar(name) for name in _ENERGIES]
    has_column = len(axes) == 2 or deck["Geometry"] == "radial"
    turning = scalar("angular_momentum") * (has_column and deck["EnableLzDiag"])
    currents = [vector(name, max(len(axes), 2)) for name in _CURRENTS]
    yield "currents", [turning, scalar("phase"), *currents]
    yield "populations", [series.get("populations", np.zeros((rows, len(run.states or ()))))]
    yield "autocorrelation", [hdf5.pairs(scalar("autocorrelation"))]


def _knots(file: h5py.File, space: ProductSpace) -> None:
    for name, axis in zip(space.mesh.coordinates, space.axes, strict=True):
        file.create_dataset(f"knots_{name}", data=axis.knots[:-1]).attrs.update(
            SplineDegree=np.int32(axis.degree),
            nfuncs=np.int32(axis.size),
            mult_start_end=np.array([axis.degree + 1, axis.degree], np.int32),
        )


def _metadata(group: h5py.Group, job: Job, states: States) -> None:
    deck = job.deck
    group.attrs.update(
        code_version=f"tdsez-fem {__version__}",
        input_file=deck.path.name,
        units="atomic units",
        state_format=deck["BoundStateFormat"],
        Mode=deck["Mode"],
        NBoundStates=np.int32(len(states)),
    )
    for key in ("Dimension", "SplineDegree", "Nelements", "NBoundStatesSave", "Multipole"):
        group.attrs[key] = np.int32(deck[key])
    for key in (
        *(end + a for a in "XYZ" for end in ("LMin", "LMax")),
        "Charge",
        "TargetEigenvalue",
    ):
        group.attrs[key] = float(deck[key])
    if isinstance(mesh := job.system.mesh, RadialMesh):
        group.attrs.update(
            Geometry="radial", HighestL=np.int32(mesh.l_max), HighestM=np.int32(mesh.m_max)
        )
        for a, (lo, hi) in zip("XYZ", mesh.frame.bounds, strict=True):
            group.attrs.update({"LMin" + a: lo, "LMax" + a: hi})
    group["eig_residual"] = states.residuals
    dressed = job.system.potential
    if isinstance(dressed, Dressed):
        (start, end), rule = dressed.window, dressed.rules[-1]
        frequency = job.field and job.field.frequency()
        group.attrs.update(
            KH_window_start=start,
            KH_window_end=end,
            KH_omega=frequency or 2 * np.pi / (end - start),
            KH_samples=np.int32(len(rule.times)),
        )
        group.attrs.update({f"KH_alpha_{a}": x for a, x in zip("xyz", dressed.reach, strict=True)})
        group.update(kh_times=rule.times, kh_weights=rule.weights, kh_alpha=rule.alpha)


def _transposed(
    file: h5py.File, name: str, source: str, leading: tuple[int, ...], shape: Sequence[int]
) -> None:
    """The dataset of that name in a file beside this one, with its axes in reverse order.

    A mapping cannot reorder, so each line along our last axis has one of its own.
    """
    ours, theirs = (h5py.h5s.create_simple((*leading, *s, 2)) for s in (shape, shape[::-1]))
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_fill_value(np.array(np.nan))  # what is read if our file has gone
    line, zeros = (*[1] * (len(shape) - 1), shape[-1]), [0] * len(leading)
    for index in np.ndindex(*shape[:-1]):
        for space, order in ((ours, 1), (theirs, -1)):
            start, block = (*zeros, *(*index, 0)[::order], 0), (*leading, *line[::order], 2)
            space.select_hyperslab(start, (1,) * len(start), block=block)
        plan.set_virtual(theirs, source.replace("%", "%%").encode(), name.encode(), ours)
    h5py.h5d.create(file.id, name.encode(), h5py.h5t.IEEE_F64LE, theirs, dcpl=plan)
