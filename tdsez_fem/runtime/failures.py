"""How an error reaches other ranks: as a copy, in words, or by the end of the job."""

import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

_SECONDS_TO_FORWARD = 0.2  # that the launcher is given to pass a rank's last message on


def portable(error: BaseException | None) -> BaseException | None:
    """A copy that survives pickling, or else a plain error with the same words."""
    with suppress(Exception):
        return pickle.loads(pickle.dumps(error))
    kind = MemoryError if isinstance(error, MemoryError) else RuntimeError
    return kind(in_words(error))


def in_words(error: BaseException | None) -> str:
    return f"{type(error).__name__}: {error}"


def abort(job: Any, error: BaseException, report: Callable[[], None]) -> NoReturn:
    """End every rank of the job's communicator, for an error that the others cannot be told."""
    interrupted = isinstance(error, KeyboardInterrupt)
    code = 128 + signal.SIGINT if interrupted else getattr(error, "code", 1)
    try:
        what = "was interrupted" if interrupted else f"failed alone, by {type(error).__name__}"
        print(f"Rank {job.rank} {what}. That ends the job.", file=sys.stderr)
        report()
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        time.sleep(_SECONDS_TO_FORWARD)
    finally:
        # A shell sees the code modulo 256, and would take 0 for success.
        job.Abort(code if isinstance(code, int) and code % 256 else 1)
        os._exit(1)
