"""Spares nfsim's own processes the garbage collection that finds nothing.

Imports make some hundred thousand objects that last as long as the process. Python examines each several
times as they come, and again at exit, which is a sixth of a short command.
"""

import atexit
import gc
import sys


def collect_less() -> None:
    """For the command line and for workers. A program that imports nfsim keeps its own settings."""
    modules = 0

    def before_collecting(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) != modules:
            modules = len(sys.modules)
            # This moves every object to the oldest generation, unexamined. A full collection still sees them.
            gc.freeze()
            gc.unfreeze()

    gc.callbacks.append(before_collecting)
    atexit.register(gc.freeze)
