"""A run's time series as the paper's tables: a row for each time, with named columns."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from ..arrays import Array
from ..observables.table import OBSERVABLES, Index


def write(file: h5py.File, series: Mapping[str, Array], axes: Sequence[str]) -> None:
    """Write each table that has a recorded series. The columns of the others in it are NaN."""
    file.attrs["recorded"] = list(series)
    rows = len(series["time"])
    for table, names in _tables().items():
        if not series.keys() & set(names):
            continue
        labels, units, blocks = [], [], []
        for name in ("time", *names):
            columns = _labels(name, axes, series)
            labels += columns
            units += [OBSERVABLES[name].unit] * len(columns)
            if name in series:
                blocks.append(_real_columns(name, series[name]))
            else:
                blocks.append(np.full((rows, len(columns)), np.nan))
        file.create_dataset(table, data=np.hstack(blocks)).attrs.update(columns=labels, units=units)


def read(file: h5py.File) -> dict[str, Array]:
    series, present = {}, [table for table in _tables() if table in file]
    for name in file.attrs["recorded"]:
        if name not in OBSERVABLES:
            raise ValueError(f"upgrade tdsez-fem to read the series {name!r} of this run")
        observable = OBSERVABLES[name]
        table = file[observable.table[0] if observable.table else present[0]]  # all have the time
        owners = [label.split(":")[0] for label in table.attrs["columns"]]
        first = owners.index(name)
        values = np.ascontiguousarray(table[:, first : first + owners.count(name)])
        values = values.view(complex) if observable.is_complex else values
        series[name] = values[:, 0] if observable.index is Index.NOTHING else values
    return series


def flatten(series: Mapping[str, Array], axes: Sequence[str]) -> tuple[list[str], Array]:
    """All the series as one real table, with the labels of its columns."""
    labels = [label for name in series for label in _labels(name, axes, series)]
    return labels, np.hstack([_real_columns(name, values) for name, values in series.items()])


def _tables() -> dict[str, list[str]]:
    """The series in each table, in their order after the time."""
    tables = defaultdict(list)
    placed = sorted((entry.table, name) for name, entry in OBSERVABLES.items() if entry.table)
    for (table, _), name in placed:
        tables[table].append(name)
    return tables


def _real_columns(name: str, values: Array) -> Array:
    values = np.ascontiguousarray(values, complex if OBSERVABLES[name].is_complex else float)
    return (values[:, None] if values.ndim == 1 else values).view(float)


def _labels(name: str, axes: Sequence[str], series: Mapping[str, Array]) -> list[str]:
    """Such as "norm", "position:x" and "amplitudes:0:re"."""
    observable = OBSERVABLES[name]
    if observable.index is Index.AXIS:
        labels = [f"{name}:{axis}" for axis in axes]
    elif observable.index is Index.STATE:
        labels = [f"{name}:{n}" for n in range(series[name].shape[1])]
    else:
        labels = [name]
    if observable.is_complex:
        return [f"{label}:{part}" for label in labels for part in ("re", "im")]
    return labels
