"""The program of a local worker process, and the messages between it and `pool`.

They speak over the worker's standard input and output, since every system can hand those to a new process.
"""

import contextlib
import os
import pickle
import queue
import threading
import traceback
from typing import IO

from nfsim.garbage import collect_less

#: A worker's first line. Anything before it was printed by Python's start-up files or by an import.
GREETING = b"nfsim worker ready\n"
_LENGTH_BYTES = 8


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """The next message. Raises EOFError if the other process has gone before it is whole."""
    length = int.from_bytes(_read_exactly(pipe, _LENGTH_BYTES))
    return _read_exactly(pipe, length)


def _read_exactly(pipe: IO[bytes], count: int) -> bytes:
    data = pipe.read(count)
    if len(data) < count:
        raise EOFError
    return data


def serve() -> None:
    """Receive a function, then batches of arguments, until the parent ends or closes the pipe.

    The reply to each argument is (False, the function's value) or (True, the exception that it raised).
    """
    collect_less()
    from_parent, to_parent = _take_standard_streams()
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(from_parent, messages), daemon=True).start()
    try:
        to_parent.write(GREETING)
        to_parent.flush()
        pickled, function = messages.get(), None
        while True:
            for argument in pickle.loads(messages.get()):
                try:
                    function = function or pickle.loads(pickled)
                    answer = pickle.dumps((False, function(argument)), pickle.HIGHEST_PROTOCOL)
                except Exception as error:
                    error.add_note(f"In a worker:\n{traceback.format_exc()}")
                    answer = pickle.dumps((True, error))
                send(to_parent, answer)
    except OSError:  # The parent has gone.
        os._exit(1)


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """The pipes from and to the parent. Whatever else reads or prints from now on gets the null device."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "r+b") as null:
        os.dup2(null.fileno(), 0)
        os.dup2(null.fileno(), 1)
    return pipes


def _listen(from_parent: IO[bytes], messages: queue.SimpleQueue[bytes]) -> None:
    """Pass messages on, and end the process when the pipe closes, even in the middle of a point.

    A sweep that is killed outright must not leave workers busy with points that no one will store.
    """
    try:
        with contextlib.suppress(EOFError, OSError):
            while True:
                messages.put(receive(from_parent))
    finally:
        os._exit(1)
