"""TDSE-Z's own command-line options, which it takes among PETSc's."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from ..errors import suggestion
from . import values
from .text import DeckError

_KEYS = {"-save_dipole": "SaveDipoleAxes", "-enable_gpu": "EnableGPU"}
_DRY_RUN, _DEGENERACY = "-tdsez_estimate_memory", "-tdsez_degeneracy_tol"
_TUNING = ("-tdsez_", "-pade_", "-surff_end_")  # of TDSE-Z's solvers, and of no effect on results
_NAME = re.compile(r"-[A-Za-z]\w")


@dataclass(frozen=True)
class Flags:
    """What a command asks for besides the deck."""

    overrides: tuple[str, ...] = ()
    """Each as `Key=value`."""
    dry_run_ranks: int = 0
    """If not 0, nothing is to be solved, and the memory is to be given for so many ranks."""
    degeneracy: float | None = None
    """Levels count as one within this share of their energy, or of a hartree if that is more."""
    petsc: tuple[str, ...] = ()
    """The words of the command line that are left for PETSc."""
    petsc_names: tuple[str, ...] = ()
    """The names of PETSc's options there and in PETSC_OPTIONS."""
    began: float = field(default_factory=time.monotonic)
    """When the program did, by `time.monotonic()`."""


def parse(words: Sequence[str], began: float) -> Flags:
    """From PETSC_OPTIONS and then from some words, as PETSc itself reads them."""
    typed = list(_options(words))
    given = dict([*_options(os.environ.get("PETSC_OPTIONS", "").split()), *typed])
    for name in given.keys() - {*_KEYS, _DRY_RUN, _DEGENERACY}:
        if _is_misspelt(name):
            hint = suggestion(name, [*_KEYS, _DRY_RUN, _DEGENERACY])
            raise DeckError(f"unknown option {name}{hint}")
    if given.get("-save_dipole") == []:
        raise DeckError("-save_dipole: it takes the axes, as letters of xyz, all or none")

    def read(name: str, reader: values.Reader) -> float:
        if_bare = "1" if name == _DRY_RUN else ""
        try:
            return reader(" ".join(given[name]) or if_bare, values.Scope({}, 1))
        except ValueError as error:
            raise DeckError(f"{name}: {error}") from None

    return Flags(
        overrides=tuple(
            f"{key}={' '.join(given[name]) or 1}" for name, key in _KEYS.items() if name in given
        ),
        dry_run_ranks=int(read(_DRY_RUN, values.integer(1, 10**9))) if _DRY_RUN in given else 0,
        degeneracy=read(_DEGENERACY, values.non_negative) if _DEGENERACY in given else None,
        petsc=tuple(
            word
            for name, value in typed
            if name not in _KEYS and not name.startswith(_TUNING)
            for word in (name, *value)
        ),
        petsc_names=tuple(name[1:] for name in given),
        began=began,
    )


def _options(words: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Each name, with a list of its value if it has one."""
    for n, word in enumerate(words):
        if _NAME.match(word):
            yield word, [value for value in words[n + 1 : n + 2] if not _NAME.match(value)]


def _is_misspelt(name: str) -> bool:
    """A dry run that was taken for tuning would do the whole run, unremarked."""
    return bool(get_close_matches(name, [*_KEYS, _DRY_RUN, _DEGENERACY], 1, cutoff=0.85))
