"""The program of a local worker process. `pool` starts it and speaks to it over a socket."""

import contextlib
import os
import pickle
import threading
import time
import traceback
from multiprocessing.connection import Connection


def serve(descriptor: int, parent: int) -> None:
    """Receive a function, then batches of arguments, until the socket `descriptor` closes.

    The reply to each argument is (False, the function's value) or (True, the exception that it raised).
    """
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    connection = Connection(descriptor)
    with contextlib.suppress(EOFError, ConnectionError):
        pickled, function = connection.recv_bytes(), None
        while True:
            for argument in connection.recv():
                try:
                    function = function or pickle.loads(pickled)
                    answer = pickle.dumps((False, function(argument)), pickle.HIGHEST_PROTOCOL)
                except Exception as error:
                    error.add_note(f"In a worker:\n{traceback.format_exc()}")
                    answer = pickle.dumps((True, error))
                connection.send_bytes(answer)


def _exit_with_parent(parent: int) -> None:
    """A sweep that is killed outright must not leave workers busy with points that no one will store."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
