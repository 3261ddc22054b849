"""Decides when a run writes a checkpoint: by the clock, or on a signal, and on all ranks alike."""

import signal
import threading
import time
from contextlib import ExitStack
from types import FrameType
from typing import Any, Self

import numpy as np

from . import parallel, signals

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
_holding: list["Interrupts"] = []


class Interrupts:
    """A context that holds signals back until the step under way has ended and been stored.

    SIGUSR1 asks for a checkpoint. SIGTERM, SIGHUP and Ctrl-C ask for one and a stop. A second
    Ctrl-C stops at once. A SIGHUP that is ignored, as under `nohup`, stays so.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, time.monotonic()
        self._received: set[int] = set()
        self._agreed: list[int] = []
        self._handlers: dict[int, Any] = {}
        self._undo = ExitStack()
        self._times_asked = 0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            self._undo.enter_context(signals.restored(_SIGNALS))
            _holding.append(self)
            self._undo.callback(_holding.pop)
            for number in _SIGNALS:
                self._handlers[number] = handler = signal.getsignal(number)
                if (number, handler) != (signal.SIGHUP, signal.SIG_IGN):
                    signal.signal(number, self._hold)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._undo.close()
        if kind is None and self.due():
            self.pass_on()

    def due(self) -> bool:
        """Whether any rank's clock or signals ask for a checkpoint. All ranks must call this."""
        self._times_asked += 1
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
            handler = self._handlers.get(number)
            if callable(handler):
                try:
                    handler(number, None)
                except KeyboardInterrupt as interrupt:
                    parallel.on_all_ranks(interrupt)
                    raise
            elif number != signal.SIGUSR1 and handler != signal.SIG_IGN:
                raise parallel.on_all_ranks(SystemExit(128 + number))

    def release_early(self) -> None:
        """Pass a held Ctrl-C on during the first step. The state before that is stored already."""
        handler = self._handlers[signal.SIGINT]
        if self._times_asked <= 1 and signal.SIGINT in self._received and callable(handler):
            self._received.remove(signal.SIGINT)
            handler(signal.SIGINT, None)

    def _hold(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in self._received and parallel.size() == 1:
            raise KeyboardInterrupt
        self._received.add(number)


def stop_unless_worth_storing() -> None:
    """For a long wait within a step, to call now and then."""
    for interrupts in _holding:
        interrupts.release_early()
