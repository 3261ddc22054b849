"""A run's time series as the paper's tables: a row for each time, with named columns."""

from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from ..arrays import Array
from ..observables.record import UNITS, VECTORS

# The series in each table, after the time. The first five are the paper's, column for column.
_TABLES = {
    "populations": ("populations",),
    "dipoles": ("field", "position", "acceleration"),
    "energy": (
        "kinetic_energy", "potential_energy", "interaction_energy", "energy",
        "inverse_mass", "norm",
    ),
    "currents": (
        "angular_momentum", "phase", "velocity",
        "intraband_current", "interband_current", "continuum_current",
    ),
    "autocorrelation": ("autocorrelation",),
    "amplitudes": ("amplitudes",),
    "absorption": ("absorption_rate",),
    "ehrenfest": ("ehrenfest_acceleration",),
}  # fmt: skip
_BY_AXIS = set(VECTORS)
_BY_STATE = {"populations", "amplitudes"}
_COMPLEX = {"amplitudes", "autocorrelation"}


def write(file: h5py.File, series: Mapping[str, Array], axes: Sequence[str]) -> None:
    """Write each table that has a recorded series. The columns of the others in it are NaN."""
    file.attrs["recorded"] = list(series)
    rows = len(series["time"])
    for table, names in _TABLES.items():
        if not series.keys() & set(names):
            continue
        labels, units, blocks = [], [], []
        for name in ("time", *names):
            columns = _columns(name, axes, series[name].shape[1] if name in _BY_STATE else 0)
            labels += columns
            units += [UNITS[name]] * len(columns)
            if name in series:
                blocks.append(_real_columns(name, series[name]))
            else:
                blocks.append(np.full((rows, len(columns)), np.nan))
        file.create_dataset(table, data=np.hstack(blocks)).attrs.update(columns=labels, units=units)


def read(file: h5py.File) -> dict[str, Array]:
    series = {}
    for name in file.attrs["recorded"]:
        table = file[
            next(t for t, names in _TABLES.items() if name in ("time", *names) and t in file)
        ]
        picked = [
            i for i, label in enumerate(table.attrs["columns"]) if label.split(":")[0] == name
        ]
        values = np.ascontiguousarray(table[:, picked[0] : picked[-1] + 1])
        values = values.view(complex) if name in _COMPLEX else values
        series[name] = values if name in _BY_AXIS | _BY_STATE else values[:, 0]
    return series


def flatten(series: Mapping[str, Array], axes: Sequence[str]) -> tuple[list[str], Array]:
    """All the series as one real table, with the labels of its columns."""
    labels = [
        label
        for name, values in series.items()
        for label in _columns(name, axes, values.shape[1] if name in _BY_STATE else 0)
    ]
    return labels, np.hstack([_real_columns(name, values) for name, values in series.items()])


def _real_columns(name: str, values: Array) -> Array:
    values = np.ascontiguousarray(values, complex if name in _COMPLEX else float)
    return (values[:, None] if values.ndim == 1 else values).view(float)


def _columns(name: str, axes: Sequence[str], states: int) -> list[str]:
    """Labels such as "norm", "position:x" and "amplitudes:0:re"."""
    parts = axes if name in _BY_AXIS else range(states)
    labels = [f"{name}:{part}" for part in parts] or [name]
    return (
        [f"{label}:{part}" for label in labels for part in ("re", "im")]
        if name in _COMPLEX
        else labels
    )
