"""Ctrl-C, SIGTERM and SIGHUP, put off until the run is between two chunks."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from nfsim.signals import STOP_SIGNALS

_NOTHING_WRITTEN = "interrupted before the run began; nothing was written"


class Interrupted(KeyboardInterrupt):
    """A run was asked to stop. The message says what was kept, and how to go on."""


class StopRequest:
    """Inside `with`, the first signal only sets `made`; a second one interrupts at once.

    Python delivers signals to the main thread alone, so elsewhere this does nothing.
    """

    def __init__(self) -> None:
        self.made = False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "StopRequest":
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        # Schedulers and `timeout` send SIGTERM to both the process and its group: that is one request.
        if self.made and number == signal.SIGINT:
            raise Interrupted("interrupted; --resume goes on from the last checkpoint")
        self.made = True


class _ImmediateStop(StopRequest):
    """Interrupts at the first signal, unless the compiler is in a callback, which would swallow that."""

    def _receive(self, number: int, frame: FrameType | None) -> None:
        self.made = True
        if frame is None or not frame.f_globals.get("__name__", "").startswith("llvmlite"):
            raise Interrupted(_NOTHING_WRITTEN)


@contextmanager
def interruptible() -> Iterator[None]:
    """Stops at the first signal, or else at the block's end.

    An exception that is raised in one of the compiler's callbacks is ignored, and the run would go on.
    """
    with _ImmediateStop() as stop:
        yield
    if stop.made:
        raise Interrupted(_NOTHING_WRITTEN)
