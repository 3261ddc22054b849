"""Keeps the MPI ranks in step: shared results, shared errors, one voice.

Everything here also works where MPI is not installed, as one rank.
"""

import math
import os
import pickle
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from types import FrameType, TracebackType
from typing import Any, NoReturn, TextIO

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning
from . import signals
from .meetings import Meetings

PATIENCE = 5.0
"""The seconds that a rank with an uncaught error waits for the others before it aborts the job."""
LONG_PATIENCE = 20.0
"""The same where the script may yet catch the error, or has chosen to exit with one."""
_SHORT_PATIENCE = 2.0  # after Ctrl-C, which a rank that is waiting inside MPI does not notice

_ON_ALL_RANKS = "_raised_on_all_ranks"  # an attribute of errors


@dataclass
class _State:
    call: str | None = None
    """The name of the call that all ranks are known to be in."""
    alone: bool = False
    results_differ: bool = False
    """Whether the ranks have ever worked alone, so that one's warnings may be news."""
    ended: bool = False


_state = _State()


def world() -> Any:
    """The communicator of the ranks that work together, or None without MPI."""
    return import_module("mpi4py.MPI").COMM_SELF if _state.alone else _start()


@cache
def _start() -> Any:
    with signals.kept_from_libraries():
        if find_spec("dolfinx_solver"):
            # The wheel's UCX probes network devices that some hosts refuse. UCX_TLS overrides this.
            os.environ.setdefault("UCX_TLS", "self,sm,tcp")
            import_module("dolfinx_solver")  # must precede mpi4py, petsc4py and dolfinx
        if not find_spec("mpi4py"):
            return None
        MPI = import_module("mpi4py.MPI")
    if MPI.COMM_WORLD.size > 1:
        _report_once()
        # MPI_Finalize deletes this attribute first, so a script that calls it takes leave too.
        MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: leave()), True)
        if MPI.COMM_WORLD.rank > 0:
            _leave_warnings_to_root()
    return MPI.COMM_WORLD


@cache
def _meetings() -> Meetings:
    return Meetings(_start())


def rank() -> int:
    return world().rank if world() else 0


def size() -> int:
    return world().size if world() else 1


def meetings_held() -> int:
    """A count that all ranks agree on. It starts no MPI."""
    return _meetings().count if _meetings.cache_info().currsize else 0


def echo(
    *values: object,
    sep: str | None = " ",
    end: str | None = "\n",
    file: TextIO | None = None,
    flush: bool = True,
) -> None:
    """`print`, once however many ranks run the script."""
    texts = list(map(str, values))  # on every rank: a result may compute to show itself
    if rank() == 0:
        encoding = getattr(file or sys.stdout, "encoding", None) or "utf-8"
        texts = [t.encode(encoding, "replace").decode(encoding) for t in texts]  # some have no ħ
        print(*texts, sep=sep, end=end, file=file, flush=flush)


def meet(purpose: str) -> None:
    """Make sure that all ranks have come here, before a library waits for them without end."""
    if size() > 1:
        _meetings().hold(purpose, None)


def total(local: Array) -> Array:
    """The sum of an array over the ranks, on every rank."""
    if size() == 1:
        return local
    if _state.call is None:
        collect(None, "summing")
    result = np.empty(np.shape(local), local.dtype)
    world().Allreduce(np.ascontiguousarray(local), result)
    return result


def collect[T](local: T, doing: str = "") -> list[T]:
    """Every rank's value, on every rank. An error if some are in another call, or `doing` else."""
    if size() == 1:
        return [local]
    purpose = f"is in {_state.call or _outermost_call()}" + f" ({doing})" * bool(doing)
    return _meetings().hold(purpose, local)


@contextmanager
def agreed() -> Iterator[None]:
    """If the block fails on any rank, raise that error on all. The block must not communicate."""
    if size() == 1:
        yield
        return
    failure = None
    try:
        yield
    except (Exception, SystemExit) as error:
        failure = error
    for source, shared in enumerate(collect(_portable(failure), "sharing work")):
        if shared is not None:
            raise on_all_ranks(failure if failure and source == rank() else shared)


def on_all_ranks[E: BaseException](error: E) -> E:
    """Mark an error that every rank is about to raise, so that they wait for each other."""
    setattr(error, _ON_ALL_RANKS, True)
    return error


def is_on_all_ranks(error: BaseException) -> bool:
    """Whether this error is marked so, or is the rewording of one that is."""
    return hasattr(error, _ON_ALL_RANKS) or hasattr(error.__context__, _ON_ALL_RANKS)


def on_root[T](task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result or its error.

    All that the task depends on must have been compared across the ranks. If not, use `once_for`.
    """
    result: Any = None
    with agreed():
        if rank() == 0:
            result = task()
    return world().bcast(result) if size() > 1 else result


def once_for[T](key: Hashable, task: Callable[[], T]) -> T:
    """`on_root` for a task that depends on the user's input, such as the path of a file.

    Of the ranks that have the same key, the first runs the task for all. So a rank that names
    another file gets that file, and not rank 0's. A path in a key must be absolute, since each
    rank may work in a directory of its own.
    """
    keys = collect(key, "naming its input")
    firsts = [keys.index(each) for each in keys]
    if not any(firsts):
        return on_root(task)
    result: Any = None
    with agreed():
        if firsts[rank()] == rank():
            with alone():
                result = task()
    return collect(result)[firsts[rank()]]


@contextmanager
def together(call: str) -> Iterator[None]:
    """A long call, in which the ranks also wait for each other inside PETSc.

    A rank that fails alone cannot reach the others there. So it aborts the job, even if the script
    would catch the error.
    """
    if size() == 1:
        yield
        return
    meet(f"is in {call}")
    outer, _state.call = _state.call, call
    try:
        yield
    except BaseException as error:
        patience = LONG_PATIENCE if isinstance(error, Exception) else _SHORT_PATIENCE
        try:
            _meetings().give_up_call(math.inf if is_on_all_ranks(error) else patience)
        except (TimeoutError, KeyboardInterrupt):
            _abort(error, partial(traceback.print_exception, error))
        raise
    finally:
        _state.call = outer


@contextmanager
def alone() -> Iterator[None]:
    """Let this rank work as if it were the only one."""
    before = _state.alone
    _state.results_differ |= size() > 1
    _state.alone = before or size() > 1
    try:
        yield
    finally:
        _state.alone = before


def fail_together(
    error: BaseException, report: Callable[[], None], patience: float = PATIENCE
) -> None:
    """Report a fatal error, once if several ranks have it. Abort if the others do not end too."""
    if size() == 1 or _state.ended or sys.modules["mpi4py.MPI"].Is_finalized():
        report()
        return
    _state.ended = True
    try:
        errors = _meetings().leave(words := f"{type(error).__name__}: {error}", patience)
    except (TimeoutError, KeyboardInterrupt):
        _abort(error, report)
    if errors.index(words) == rank():
        report()
        sys.stderr.flush()


def leave() -> None:
    """At the end of the script: wait for the other ranks, and tell any that calls for this one."""
    if not _state.ended:
        _state.ended = True
        try:
            _meetings().leave(None, math.inf)
        except (TimeoutError, KeyboardInterrupt):
            _abort(KeyboardInterrupt(), lambda: None)


def _abort(error: BaseException, report: Callable[[], None]) -> NoReturn:
    interrupted = isinstance(error, KeyboardInterrupt)
    code = 128 + signal.SIGINT if interrupted else getattr(error, "code", 1)
    try:
        what = "was interrupted" if interrupted else f"failed alone, by {type(error).__name__}"
        print(f"Rank {_start().rank} {what}. That ends the job.", file=sys.stderr)
        report()
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        time.sleep(0.2)  # lets the launcher forward the message
    finally:
        _start().Abort(code if isinstance(code, int) and code % 256 else 1)
        os._exit(1)


def _outermost_call() -> str:
    """The name of the function of ours that the script has called."""
    name = ""
    frame: FrameType | None = sys._getframe()
    while frame:
        if (module := frame.f_globals.get("__name__", "")).startswith("tdsez_fem."):
            name = "plot." * (".plot." in module) + frame.f_code.co_qualname
        frame = frame.f_back
    return name


def _portable(error: BaseException | None) -> BaseException | None:
    with suppress(Exception):
        return pickle.loads(pickle.dumps(error))
    kind = MemoryError if isinstance(error, MemoryError) else RuntimeError
    return kind(f"{type(error).__name__}: {error}")


def _report_once() -> None:
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        fail_together(error, lambda: report(kind, error, trace))

    sys.excepthook = hook


def _leave_warnings_to_root() -> None:
    # Hidden rather than filtered, so that a filter which makes them errors stops every rank.
    show = warnings.showwarning

    def show_others(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        own = _state.results_differ and _state.call is None
        if own or not issubclass(category, AccuracyWarning):
            show(message, category, *rest, **named)

    warnings.showwarning = show_others
