"""The signals that ask a command to stop, and to keep what is done."""

import signal

#: Ctrl-C; a scheduler or `kill`; a terminal that has closed; and on Windows, Ctrl-Break.
STOP_SIGNALS: tuple[signal.Signals, ...] = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
)
