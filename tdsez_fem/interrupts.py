"""Decides when a run writes a checkpoint: by the clock, or on a signal, and on all ranks alike."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

import numpy as np

from . import parallel

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Interrupts:
    """A context that holds signals back until the step under way has ended and been stored.

    SIGUSR1 asks for a checkpoint. SIGTERM and Ctrl-C ask for one and a stop. A second Ctrl-C
    stops at once.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, time.monotonic()
        self._received: set[int] = set()
        self._agreed: list[int] = []
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            self._handlers = {number: signal.signal(number, self._hold) for number in _SIGNALS}
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if kind is None and self.due():
            self.pass_on()

    def due(self) -> bool:
        """Whether any rank's clock or signals ask for a checkpoint. All ranks must call this."""
        mine = [time.monotonic() - self._last >= self._seconds]
        mine += [number in self._received for number in _SIGNALS]
        late, *signalled = parallel.total(np.array(mine, int)) if parallel.size() > 1 else mine
        self._agreed = [number for number, got in zip(_SIGNALS, signalled, strict=True) if got]
        return bool(late or self._agreed)

    @property
    def signalled(self) -> bool:
        return bool(self._agreed)

    def pass_on(self) -> None:
        """After the checkpoint: do what the signals would have done, had they not been held."""
        self._last = time.monotonic()
        self._received.difference_update(self._agreed)
        for number in self._agreed:
            if callable(handler := self._handlers.get(number)):
                handler(number, None)
            elif number != signal.SIGUSR1 and handler != signal.SIG_IGN:
                raise SystemExit(128 + number)

    def _hold(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in self._received and parallel.size() == 1:
            raise KeyboardInterrupt
        self._received.add(number)
