"""Brings a failure in compiled code back to Python.

A C function cannot raise. Numba hands its exception to `sys.unraisablehook`, which only prints it, and the
routine returns as if it had done its work: an FFT that found no memory would leave a convolution of 0.
So the hook is taken over, and each call into compiled code ends by raising what it was told.
"""

import sys
from collections.abc import Callable
from typing import Any

from nfsim.errors import ComputationError


class _Failures:
    """The hook. It fails every call that is under way, since it cannot tell whose thread it is on."""

    count = 0
    latest: BaseException | None = None

    def __init__(self, earlier_hook: Callable[[Any], object]) -> None:
        self._earlier_hook = earlier_hook

    def __call__(self, unraisable: Any) -> None:
        if isinstance(unraisable.object, str):  # numba names itself in words, where Python gives an object
            _Failures.count += 1
            _Failures.latest = unraisable.exc_value
        else:
            self._earlier_hook(unraisable)


def checked_call(function: Callable[[int], None], address: int) -> None:
    """Calls a routine on a record, and raises if it failed, or any routine that it ran on any thread."""
    if not isinstance(sys.unraisablehook, _Failures):
        sys.unraisablehook = _Failures(sys.unraisablehook)
    before = _Failures.count
    function(address)
    if _Failures.count == before:
        return
    if isinstance(_Failures.latest, MemoryError):
        raise MemoryError("out of memory in compiled code")
    raise ComputationError(f"compiled code failed: {_Failures.latest!r}")
