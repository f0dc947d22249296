"""A command keeps its work when it is told to stop, and when its terminal or its log has gone."""

import _thread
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

from nfsim.errors import NfsimError
from nfsim.signals import STOP_SIGNALS

#: A closing terminal, a scheduler and `timeout` each send several signals at once. Those are one request.
_ONE_REQUEST_SECONDS = 2.0
#: An interrupt that was swallowed comes again after this time, when the callback should be over.
_REPEAT_SECONDS = 0.01


class _Stop(KeyboardInterrupt):
    """After a plain KeyboardInterrupt within `exec`, as in an import, Python would end itself by SIGINT."""


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """SIGTERM and SIGHUP end a command as Ctrl-C does. One that is ignored, as under nohup, stays so.

    The interrupt comes at any line, of a library too. It ends the command even where that turns it into
    another error, and in a callback or a finaliser, from which Python lets no exception out.
    """
    previous: dict[signal.Signals, Any] = {}
    earlier_hook = sys.unraisablehook
    raised_at, has_raised = -math.inf, False
    repeats: list[threading.Timer] = []

    def interrupt(number: int, frame: object) -> None:
        nonlocal raised_at, has_raised
        if number == signal.SIGINT or time.monotonic() - raised_at > _ONE_REQUEST_SECONDS:
            raised_at, has_raised = time.monotonic(), True
            raise _Stop

    def repeat_if_swallowed(unraisable: Any) -> None:
        nonlocal raised_at
        if isinstance(unraisable.exc_value, _Stop):
            raised_at = -math.inf
            # From another thread, since an exception in this hook would be swallowed too.
            repeats.append(threading.Timer(_REPEAT_SECONDS, _thread.interrupt_main, [next(iter(previous))]))
            repeats[-1].start()
        elif not isinstance(unraisable.exc_value, KeyboardInterrupt):  # A run remembers its own signals.
            earlier_hook(unraisable)

    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, interrupt)
    sys.unraisablehook = repeat_if_swallowed
    try:
        yield
    except Exception as error:
        if has_raised and not isinstance(error, NfsimError):
            raise _Stop from error
        raise
    finally:
        for repeat in repeats:
            repeat.cancel()
        sys.unraisablehook = earlier_hook
        for number, handler in previous.items():
            signal.signal(number, handler)
    if repeats:
        raise _Stop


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
