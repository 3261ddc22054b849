"""TDSE-Z's checkpoint keys, on top of our own checkpoints.

A run resumes from its pieces in `td/`. The file that TDSE-Z's job scripts look for is a second name
of the latest checkpoint among them.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import h5py

from ..observables.record import Pacing
from ..runtime import parallel
from ..runtime.progress import note
from ..storage import hdf5
from ..storage.directory import Directory
from .settings import OVERRIDE, Deck

_KEYS = ("CheckpointStride", "CheckpointWallTime", "Restart")


def review_keys(deck: Deck, *, propagating: bool) -> None:
    for key in _KEYS:
        if deck[key] and not propagating:
            without = "Mode = kh" if deck["Mode"] == "kh" else "EnablePropagation = 0"
            raise deck.error(key, f"checkpoints belong to a propagation, and {without} has none")


def default_path(directory: Directory) -> Path:
    return directory.root / "td" / f"{directory.name}_checkpoint.h5"


def path(deck: Deck, directory: Directory) -> Path | None:
    """Where the checkpoints are to be shown, if the deck speaks of them at all.

    A deck may come from anyone. So it cannot write outside its results, nor over another file.
    """
    if not deck["CheckpointFile"]:
        return default_path(directory) if any(deck[key] for key in _KEYS) else None

    def locate() -> Path:
        named = (directory.root / deck["CheckpointFile"]).resolve()
        typed = deck.given["CheckpointFile"].place == OVERRIDE
        if not typed and not named.is_relative_to(directory.root):
            remark = (
                f"a deck writes only within its results' directory, so {default_path(directory)} "
                "is used. --set CheckpointFile=... may name any place"
            )
            note(deck.error("CheckpointFile", remark).message)
            return default_path(directory)
        _check_replaceable(named)
        return named

    with deck.blame("CheckpointFile"):
        return parallel.on_root(locate)


def check_restart(deck: Deck, directory: Directory, shown: Path | None, *, stored: bool) -> None:
    """Unlike --resume, Restart never starts afresh."""
    if not deck["Restart"]:
        return
    if not stored:
        raise deck.error(
            "Restart",
            f"there is no checkpoint of {directory.name} in {directory.root / 'td'}. A restart "
            "needs td/ and static/ as tdsez-fem left them. Set Restart = 0; or use --resume, which "
            "starts if there is nothing to go on from",
        )
    if deck["CheckpointFile"] and shown and not parallel.on_root(shown.exists):
        raise deck.error(
            "Restart",
            f"there is no checkpoint {shown}. Without CheckpointFile, the run in "
            f"{directory.root / 'td'} goes on from its own",
        )


def pacing(deck: Deck, directory: Directory, shown: Path | None, began: float) -> Pacing:
    def written() -> None:
        if shown:
            parallel.on_root(lambda: _show(directory, shown))

    deadline = began + deck["CheckpointWallTime"] if deck["CheckpointWallTime"] else None
    return Pacing(deck["CheckpointStride"] or None, deadline, written)


def _show(directory: Directory, target: Path) -> None:
    pieces = directory.pieces()
    assert pieces
    _check_replaceable(target)  # by now it may be one of the results
    with hdf5.whole(target) as temporary:
        temporary.unlink(missing_ok=True)  # a killed job may have left a link there
        try:
            os.link(pieces / "checkpoint.h5", temporary)
        except OSError:  # another file system, or one with no links
            shutil.copyfile(pieces / "checkpoint.h5", temporary)


def _check_replaceable(file: Path) -> None:
    if file.exists() and not _is_checkpoint(file):
        raise ValueError(f"{file} is no checkpoint of ours; name a new file as the CheckpointFile")


def _is_checkpoint(file: Path) -> bool:
    if file.is_file():
        with suppress(OSError), h5py.File(file, locking=False) as opened:
            return set(opened) == {"basis", "checkpoint"}
    return False
