"""What a Dask worker is sent, and what it does with it.

Dask would send a function as bytecode, which crashes another minor version of Python. So a task is only
`pickle.loads` of a `BatchCall`. The scheduler sees bytes, and needs no nfsim. The worker imports its own
`compute_batch`, which compares versions before it loads anything else.
"""

import pickle
import sys
import time
import traceback
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from nfsim.version import __version__, code_digest


def installation() -> str:
    """What every worker must have in common with the process that sends it points.

    The digest tells a worker that has run since before a checkout was updated, and would give old numbers.
    """
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"nfsim {__version__} (source {code_digest()[:8]}) on Python {python}"


@dataclass(frozen=True)
class BatchCall:
    """To unpickle this is to call `compute_batch`. The function and the list of arguments are pickled."""

    installation: str
    function: bytes
    arguments: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return compute_batch, (self.installation, self.function, self.arguments)


def compute_batch(expected: str, function: bytes, arguments: bytes) -> tuple[str, float, bytes]:
    """This worker's `installation`, the seconds taken, and the pickled pair (values, exception or None).

    The exception is that of the first argument without a value. Every version must keep this form, by which
    another can tell that it differs.
    """
    if (found := installation()) != expected:
        return found, 0.0, b""
    began, values, raised = time.monotonic(), [], None
    try:
        compute = pickle.loads(function)
        with threadpool_limits(1):
            for argument in pickle.loads(arguments):
                values.append(compute(argument))
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        raised = error
    return found, time.monotonic() - began, pickle.dumps((values, raised))
