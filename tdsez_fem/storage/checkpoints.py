"""What a run needs to go on as if it had never stopped."""

from typing import NamedTuple

import h5py

from ..arrays import Array
from ..spaces.wavefunction import Space, Wavefunction
from . import hdf5


class Checkpoint(NamedTuple):
    """The state after a number of whole steps, before its row is measured."""

    step: int
    psi: Wavefunction
    amplitudes: Array | None = None
    """Those of the row before, from which the next phase is counted."""


def reserve_one(file: h5py.File, name: str, psi: Wavefunction) -> list[hdf5.Slot]:
    slots = hdf5.reserve(file, name, psi.space.shape)
    file[name].attrs["time"] = psi.time
    return slots


def read_one(file: h5py.File, name: str, space: Space) -> Wavefunction:
    return Wavefunction(space, hdf5.read_block(file[name]), float(file[name].attrs["time"]))


def describe(file: h5py.File, checkpoint: Checkpoint) -> None:
    """Write all of a checkpoint but its `checkpoint/wavefunction`."""
    group = file.require_group("checkpoint")
    group.attrs["step"] = checkpoint.step
    if checkpoint.amplitudes is not None:
        group["amplitudes"] = checkpoint.amplitudes.view(float).reshape(-1, 2)


def read(file: h5py.File, space: Space) -> Checkpoint:
    group = file["checkpoint"]
    amplitudes = group["amplitudes"][()].view(complex)[:, 0] if "amplitudes" in group else None
    return Checkpoint(int(group.attrs["step"]), read_one(group, "wavefunction", space), amplitudes)
