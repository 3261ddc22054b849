"""Keeps what the user has chosen for each signal from the libraries that would replace it.

As they start, MPI and PETSc catch signals that `nohup`, the shell or the script has dealt with.
"""

import ctypes
import signal
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager

# Those that come from outside. PETSc's handlers for a crash are of use, and stay.
_OUTSIDE = (
    signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGPIPE, signal.SIGALRM,
    signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGURG,
)  # fmt: skip
_ACTION_BYTES = 512  # more than any system's struct sigaction


@contextmanager
def restored(numbers: Collection[int]) -> Iterator[None]:
    """Afterwards, let these signals do what they did before.

    This asks the system, since Python knows nothing of a handler that was set from C.
    """
    sigaction = ctypes.CDLL(None).sigaction
    actions = {int(number): ctypes.create_string_buffer(_ACTION_BYTES) for number in numbers}
    for number, action in actions.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            sigaction(number, action, None)


@contextmanager
def kept_from_libraries() -> Iterator[None]:
    """The context in which MPI or PETSc starts."""
    # By default SIGUSR1 kills. MPICH makes it harmless, which suits a request for a checkpoint.
    numbers = [n for n in _OUTSIDE if n != signal.SIGUSR1 or signal.getsignal(n) != signal.SIG_DFL]
    with restored(numbers):
        yield
    if threading.current_thread() is threading.main_thread():
        # The script may have started one of them itself, but Python remembers what was ignored.
        for number in numbers:
            if signal.getsignal(number) == signal.SIG_IGN:
                signal.signal(number, signal.SIG_IGN)
