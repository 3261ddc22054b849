"""Keeps the MPI ranks in step: shared results, shared errors, one voice.

Everything here also works where MPI is not installed, as one rank.
"""

import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import TracebackType
from typing import Any

import numpy as np

from .arrays import Array
from .errors import AccuracyWarning

# How long a failing rank waits for the others to fail too before it aborts the job, in seconds.
_PATIENCE = 5.0
# Under MPI, a communicator for failing alone: the other ranks may be waiting in the usual one.
_failures: list[Any] = []


@cache
def world() -> Any:
    """MPI's world communicator, or None without MPI."""
    if find_spec("dolfinx_solver"):
        # The wheel's UCX probes network devices that some hosts refuse. Set UCX_TLS to override.
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
        import_module("dolfinx_solver")  # must precede mpi4py, petsc4py and dolfinx
    if not find_spec("mpi4py"):
        return None
    comm = import_module("mpi4py.MPI").COMM_WORLD
    if comm.size > 1:
        _failures.append(comm.Dup())
        _report_once()
        if comm.rank > 0:
            _leave_warnings_to_root()
    return comm


def rank() -> int:
    return world().rank if world() else 0


def size() -> int:
    return world().size if world() else 1


def echo(*values: object, sep: str = " ", end: str = "\n") -> None:
    """`print`, once however many ranks run the script."""
    text = sep.join(map(str, values))  # on every rank: a result may compute to show itself
    if rank() == 0:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # an old locale has no ħ
        print(text.encode(encoding, "replace").decode(encoding), end=end, flush=True)


def total(local: Array) -> Array:
    """The sum of an array over the ranks, on every rank."""
    if size() == 1:
        return local
    result = np.empty(np.shape(local), local.dtype)
    world().Allreduce(np.ascontiguousarray(local), result)
    return result


def collect[T](local: T) -> list[T]:
    """Every rank's value, on every rank."""
    return world().allgather(local) if size() > 1 else [local]


@contextmanager
def agreed() -> Iterator[None]:
    """If the block fails on any rank, raise that error on all. The block must not communicate."""
    if size() == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    for source, shared in enumerate(collect(_portable(failure))):
        if shared is not None:
            raise failure if failure and source == rank() else shared


def on_root[T](task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result or its error."""
    result: Any = None
    with agreed():
        if rank() == 0:
            result = task()
    return world().bcast(result) if size() > 1 else result


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def fail_together(error: BaseException, report: Callable[[], None]) -> None:
    """Report a fatal error once if every rank has one; else abort, lest the others hang."""
    if not _failures:
        report()
        return
    (comm,) = _failures
    everyone, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not everyone.Test():
        if time.monotonic() > deadline:
            print(f"Rank {comm.rank} failed alone:", file=sys.stderr)
            report()
            sys.stderr.flush()
            time.sleep(0.2)  # lets the launcher forward the message
            comm.Abort(1)
        time.sleep(0.01)
    if comm.allgather(str(error)).index(str(error)) == comm.rank:
        report()
        sys.stderr.flush()
    comm.Barrier()


def _report_once() -> None:
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        fail_together(error, lambda: report(kind, error, trace))

    sys.excepthook = hook


def _leave_warnings_to_root() -> None:
    # Hidden rather than filtered, so that a filter which makes them errors stops every rank.
    show = warnings.showwarning

    def show_others(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, AccuracyWarning):
            show(message, category, *rest, **named)

    warnings.showwarning = show_others
