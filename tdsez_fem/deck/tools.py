"""Tables of transition dipoles, as TDSE-Z's dipoles.x, dipole_spectrum.x and recombination.x."""

import io
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from ..arrays import Array
from ..errors import one_of
from ..storage import hdf5
from ..storage.directory import Directory
from . import export


def dipoles(directory: Directory) -> list[Path]:
    """⟨i|r|j⟩ for all states: an array for each axis, and one table to read."""
    _, matrices = _read(directory)
    paths = [_path(directory, f"tdm_D{axis}.npy") for axis in matrices]
    for path, matrix in zip(paths, matrices.values(), strict=True):
        content = io.BytesIO()
        np.save(content, matrix)  # to a file, it may not notice a full disk
        with hdf5.whole(path) as temporary:
            temporary.write_bytes(content.getvalue())
    return [*paths, dipole_table(directory)]


def dipole_table(directory: Directory) -> Path:
    energies, matrices = _read(directory)
    i, j = np.indices((len(energies),) * 2).reshape(2, -1)
    columns = {"i": i, "j": j, "E_i": energies[i], "E_j": energies[j]}
    for axis, matrix in matrices.items():
        columns |= {f"Re_d{axis}": matrix.real.ravel(), f"Im_d{axis}": matrix.imag.ravel()}
    return _table(_path(directory, "tdm.txt"), columns, " ")


def dipole_spectrum(directory: Directory, state: int, threshold: float, axis: str) -> list[Path]:
    """The dipoles from one state to all that lie above a threshold."""
    j, energies, gaps, d = _row(directory, state, threshold, axis)
    columns = {"j": j, "E_j": energies, "omega": gaps, "Re_d": d.real, "Im_d": d.imag}
    columns["abs2_d"] = np.abs(d) ** 2
    return [_table(_path(directory, f"dij_D{axis}_i{state}.csv"), columns, ",")]


def recombination(directory: Directory, state: int, threshold: float, axis: str) -> list[Path]:
    """The same, with the density of those states that couple, and its product with |d|²."""
    j, energies, gaps, d = _row(directory, state, threshold, axis)
    coupled = np.flatnonzero(np.abs(d) > 1e-10 * np.abs(d).max())
    spacing, density = np.diff(energies[coupled]), np.full(len(j), np.nan)
    density[coupled[:-1][spacing > 0]] = 1 / spacing[spacing > 0]
    columns = {"j": j, "E_j": energies, "omega": gaps, "Re_dj": d.real, "Im_dj": d.imag}
    columns |= {"density": density, "strength": density * np.abs(d) ** 2}
    return [_table(_path(directory, f"drec_D{axis}.csv"), columns, ",")]


def _row(directory: Directory, state: int, threshold: float, axis: str) -> tuple[Array, ...]:
    energies, matrices = _read(directory)
    matrix = matrices[one_of("-axis", axis, matrices)]
    if not 0 <= state < len(energies):
        raise ValueError(f"-i {state} is not among the stored states, 0 to {len(energies) - 1}")
    j = np.argsort(energies, kind="stable")
    j = j[energies[j] > threshold]
    if len(j) == 0:
        raise ValueError(f"no stored state lies above -Ethr {threshold:g}")
    return j, energies[j], energies[j] - energies[state], matrix[state, j]


def _read(directory: Directory) -> tuple[Array, dict[str, Array]]:
    if not (path := export.eigen_path(directory)).is_file():
        raise FileNotFoundError(f"there is no {str(path)!r}; run the deck here first")
    with h5py.File(path, locking=False) as file:
        energies = file["spectrum"][:, 0]
        found = {axis: file[f"tdm_{axis}"][()] for axis in "xyz" if f"tdm_{axis}" in file}
    if not found:
        raise ValueError(f"{str(path)!r} holds no dipoles; run the deck with tdsez-fem first")
    return energies, {a: d.view(complex).reshape(len(energies), -1) for a, d in found.items()}


def _path(directory: Directory, tail: str) -> Path:
    return directory.root / "static" / f"{directory.name}_{tail}"


def _table(path: Path, columns: Mapping[str, Array], separator: str) -> Path:
    table, head = np.column_stack(list(columns.values())), separator.join(columns)
    comments = "# " if separator == " " else ""
    with hdf5.whole(path) as temporary:
        np.savetxt(temporary, table, "%.17g", separator, header=head, comments=comments)
    return path
