"""A command keeps its work when it is told to stop, and when its terminal or its log has gone."""

import io
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nfsim.signals import STOP_SIGNALS

#: A closing terminal, a scheduler and `timeout` each send several signals at once. Those are one request.
_ONE_REQUEST_SECONDS = 2.0


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """SIGTERM and SIGHUP end a command as Ctrl-C does. One that is ignored, as under nohup, stays so."""
    previous, raised_at = {}, -math.inf

    def interrupt(number: int, frame: object) -> None:
        nonlocal raised_at
        if time.monotonic() - raised_at > _ONE_REQUEST_SECONDS:
            raised_at = time.monotonic()
            raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if number != signal.SIGINT and signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class _MessageFile(io.FileIO):
    """Drops what it cannot write."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError:
            return len(data)


def survive_lost_messages() -> None:
    """A message or a progress bar that cannot be printed, to a closed terminal or a full log, stops no work.

    Windows' console is no file, and its closing ends the process.
    """
    if sys.stderr is sys.__stderr__ and sys.stderr and not (os.name == "nt" and sys.stderr.isatty()):
        file = io.BufferedWriter(_MessageFile(sys.stderr.fileno(), "w", closefd=False))
        sys.stderr = io.TextIOWrapper(file, sys.stderr.encoding, sys.stderr.errors, line_buffering=True)


def drop_unprintable_output() -> None:
    """Python flushes standard output at exit, and would complain of a failure that has been told already."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
