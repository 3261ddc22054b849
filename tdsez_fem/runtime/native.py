"""Lets Ctrl-C and a lack of memory come out of PETSc and SLEPc as what they are.

Python acts on a signal only between its own instructions, and an exception in a callback comes
back from PETSc inside another. Neither may pass for a solver that has failed to converge.
"""

import atexit
import copy
import ctypes
import os
import signal
import sys
import threading
import traceback
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from . import interrupts, parallel
from .backend import MPI, PETSc, SLEPc
from .groups import Ranks

_NO_MEMORY = 55  # PETSC_ERR_MEM
_MUMPS_NO_MEMORY = (-5, -7, -13, -19)  # values of INFOG(1)
_FACTORISATIONS = ("lu", "cholesky", "redundant")
_LONG_FROM = 10_000  # unknowns; a smaller factorisation takes about a second at most
_ADVICE = (
    "Use fewer cells, a lower degree, or fewer states or snapshots; on a box, engine='tensor', "
    "which stores no matrix; or give the job more memory, or more nodes"
)

_abandoned: list[tuple[threading.Event, Any]] = []
"""Factorisations that nobody waits for any more: the sign of their end, and their solver."""
_to_destroy: defaultdict[Ranks, list[Any]] = defaultdict(list)
"""For each group, the eigensolvers that an error has left behind."""


@contextmanager
def calculation() -> Iterator[None]:
    """A context in which Ctrl-C is never lost, and a `MemoryError` says what to do."""
    try:
        with _interrupt_not_lost(), unwrapped():
            yield
    except MemoryError as error:
        if _ADVICE in str(error) or _is_refusal(error):
            raise
        cause = f" ({error})" if str(error) else ""
        raise MemoryError(f"the memory has run out{cause}. {_ADVICE}") from error


@contextmanager
def unwrapped(ksp: Any = None) -> Iterator[None]:
    """Raise what has stopped a call to PETSc, unless it was the solver's own failure."""
    try:
        yield
    except (PETSc.Error, SystemError) as error:  # slepc4py wraps the first in the second
        cause: BaseException | None = error
        while isinstance(cause, PETSc.Error | SystemError):
            if getattr(cause, "ierr", None) == _NO_MEMORY:
                raise MemoryError("PETSc could not allocate an array") from None
            cause = cause.__cause__
        if cause and not isinstance(cause, ConvergenceError | np.linalg.LinAlgError):
            raise cause from None
        if ksp:
            _check_factors(ksp)
        raise


def _check_factors(ksp: Any) -> None:
    """After a failure: raise a `MemoryError` if the factors have found no room."""
    status = 0
    with suppress(PETSc.Error):
        if ksp.pc.getType() in ("lu", "cholesky") and ksp.pc.getFactorSolverType() == "mumps":
            status = ksp.pc.getFactorMatrix().getMumpsInfog(1)
    if status in _MUMPS_NO_MEMORY:
        raise MemoryError("MUMPS could not allocate the factors of the matrix") from None


def solve_linear(ksp: Any, b: Any, x: Any) -> None:
    """`ksp.solve(b, x)`, which Ctrl-C can stop."""
    with unwrapped(ksp):
        if b.getSize() >= _LONG_FROM:
            _listen(ksp)
            if _factorises_long(ksp, ksp.getOperators()[0]) and not _keeps_factors(ksp):
                _in_background("KSPSetUp", ksp)
        ksp.solve(b, x)
    if ksp.getConvergedReason() < 0:
        _check_factors(ksp)


def solve_eigenproblem(eps: Any) -> None:
    """`eps.solve()`, which Ctrl-C can stop."""
    ksp = eps.getST().getKSP()
    with unwrapped(ksp):
        _listen(ksp)
        if _factorises_long(ksp, eps.getOperators()[0]):
            _in_background("EPSSetUp", eps)
        eps.solve()


def set_shift(st: Any, shift: float) -> None:
    """`st.setShift(shift)`, which factorises anew, and which Ctrl-C can stop."""
    ksp = st.getKSP()
    with unwrapped(ksp):
        long = _factorises_long(ksp, st.getMatrices()[0])
        if not (long and _in_background("STSetShift", st, _Complex(shift, 0))):
            st.setShift(shift)


def destroy(eps: Any) -> None:
    """`eps.destroy()`, in a way that neither hides an error under way nor holds it up."""
    if parallel.size() > 1 and sys.exception():
        # That takes all ranks, and the others may be waiting in the solve.
        _to_destroy[parallel.group().ranks].append(eps)
    else:
        _destroy_now(eps)


def settle() -> None:
    """Clear up after a calculation that was cut short. All ranks must call this."""
    while _abandoned:  # PETSc can do one thing at a time
        _abandoned[-1][0].wait()
        _abandoned.pop()
    solvers = _to_destroy[parallel.group().ranks]
    alike = len(set(parallel.collect(len(solvers)))) == 1
    while alike and solvers:
        _destroy_now(solvers.pop())


def _free_groups_objects() -> None:
    """PETSc frees what Python has dropped only when all ranks of its communicator ask for that."""
    settle()
    PETSc.garbage_cleanup(parallel.world())


parallel.on_leaving_group(_free_groups_objects)


def _destroy_now(eps: Any) -> None:
    try:
        eps.destroy()
    except (PETSc.Error, SystemError):  # an interrupted solve has vectors of the subspace on loan
        # The factors are freed by now. Two references keep PETSc from trying the rest again.
        eps.incRef()
        eps.incRef()


class _Complex(ctypes.Structure):
    """A PetscScalar, as C passes it."""

    _fields_ = (("real", ctypes.c_double), ("imag", ctypes.c_double))


def _listen(ksp: Any) -> None:
    """Let Python run, and so act on signals, before each solve and after each iteration."""
    if ksp.getAttr("listening") is None:
        ksp.setAttr("listening", True)
        if hasattr(ksp, "setPreSolve"):  # older releases of petsc4py lack it
            ksp.setPreSolve(lambda *_: None)
        if ksp.getType() != "preonly":  # which would compute a residual just for the monitor
            ksp.setMonitor(lambda *_: None)


def _factorises_long(ksp: Any, matrix: Any) -> bool:
    return ksp.pc.getType() in _FACTORISATIONS and matrix.getSize()[0] >= _LONG_FROM


def _keeps_factors(ksp: Any) -> bool:
    """Whether the coming solve will use the factors of the last."""
    before, now = ksp.getAttr("matrix state"), ksp.getOperators()[1].stateGet()
    ksp.setAttr("matrix state", now)
    reuse = ctypes.c_int(0)
    if function := _function("KSPGetReusePreconditioner"):
        function(ctypes.c_void_p(ksp.handle), ctypes.byref(reuse))
    return before is not None and (before == now or bool(reuse.value))


def _in_background(name: str, solver: Any, *arguments: Any) -> bool:
    """Call a C function on a solver in a thread of its own, and wait. False if that cannot be.

    A factorisation never calls back, and cannot be stopped. But the wait for it can. The call goes
    through ctypes because petsc4py would keep Python's lock, and with it the waiting thread.
    """
    function = _function(name)
    if not function or MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        return False
    handle, codes, done = ctypes.c_void_p(solver.handle), [], threading.Event()

    def work() -> None:
        codes.append(function(handle, *arguments))
        done.set()

    held = copy.copy(solver)  # one more reference, lest the solver be destroyed while it works
    try:
        try:
            threading.Thread(target=work, daemon=True).start()
        except RuntimeError:  # there is no room for another thread
            held.destroy()
            return False
        while not done.wait(0.1):
            interrupts.stop_unless_worth_storing()
    except BaseException:
        _abandoned.append((done, held))
        atexit.register(_end_at_once)
        raise
    held.destroy()
    if codes[0]:
        raise PETSc.Error(codes[0])
    return True


@cache
def _function(name: str) -> Any:
    """A function of SLEPc's or PETSc's library, or None where the system does not show them."""
    with suppress(OSError):
        return getattr(ctypes.CDLL(SLEPc.__file__), name, None)
    return None


def _end_at_once() -> None:
    """Skip the shutdown of the libraries, if an abandoned factorisation is still using them."""
    if not all(done.is_set() for done, _ in _abandoned):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(128 + signal.SIGINT)


@contextmanager
def _interrupt_not_lost() -> Iterator[None]:
    """Recover a Ctrl-C that Python has dropped, as in Numba's callbacks, or a library reworded."""
    report, handled_before = sys.unraisablehook, sys.exception()
    dropped: list[threading.Timer] = []

    def hook(ignored: Any) -> None:
        if isinstance(ignored.exc_value, KeyboardInterrupt):
            dropped.append(threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]))
            dropped[-1].start()
        else:
            report(ignored)

    sys.unraisablehook = hook
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while isinstance(cause, Exception) and cause is not handled_before:
            cause = cause.__context__
        if dropped or (isinstance(cause, KeyboardInterrupt) and cause is not handled_before):
            raise KeyboardInterrupt from None
        raise
    else:
        if dropped:
            raise KeyboardInterrupt
    finally:
        sys.unraisablehook = report
        for timer in dropped:
            timer.cancel()


def _is_refusal(error: MemoryError) -> bool:
    """Whether it comes from the check before a calculation, which gives advice of its own."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals["__name__"].startswith("tdsez_fem.checks.memory")
