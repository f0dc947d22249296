"""Compiles functions when they are first needed, or loads them from the cache."""

import contextlib
import ctypes
import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba

from nfsim.engine.runtime.cache import cache_folder
from nfsim.engine.runtime.failures import checked_call

# No flag here lets the compiler assume that values are finite: a blow-up must show as NaN.
_AS_WRITTEN: frozenset[str] = frozenset()
#: A product and a sum may be fused, and a division made a product. Either can change the last digit.
_FUSED = frozenset({"contract", "arcp"})
_SUMS = _FUSED | {"reassoc", "nsz"}

_LOCK = threading.RLock()
_spent = 0.0


def seconds_compiling() -> float:
    """The time that this process has spent compiling and loading code."""
    return _spent


def inline(function: Callable[..., Any]) -> Any:
    """A function that compiled code may call."""
    return _callable(function, _FUSED)


def expanded(function: Callable[..., Any]) -> Any:
    """The same, for a long one with a single caller: it is compiled once, as part of that."""
    return numba.njit(inline="always")(function)


def summing(function: Callable[..., Any]) -> Any:
    """The same, where sums may be reordered so that they vectorise."""
    return _callable(function, _SUMS)


def inline_with_arrays(function: Callable[..., Any]) -> Any:
    """The same, for one that makes NumPy arrays, which need numba's reference counts."""
    return _callable(function, _FUSED, counts_references=True)


def _callable(function: Callable[..., Any], flags: frozenset[str], counts_references: bool = False) -> Any:
    options = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": counts_references,
        "forceinline": True,
    }
    return numba.njit(error_model="numpy", fastmath=set(flags), **options)(function)


class Routine:
    """A C function of one record, whose type its annotation gives."""

    def __init__(self, function: Callable[[Any], None], flags: frozenset[str] = _FUSED) -> None:
        self.function, self._flags = function, flags
        self._compiled: Any = None

    @property
    def address(self) -> int:
        self.compile()
        return self._compiled.address

    def compile(self) -> None:
        if self._compiled is None:
            with _LOCK:
                self._compiled = self._compiled or _compile(self.function, self._flags)

    def __call__(self, record: Any) -> None:
        checked_call(_CALLER(self.address), record.address)


def as_written(function: Callable[[Any], None]) -> Routine:
    """A routine that rounds each operation as NumPy does: a * u - b * v is 0 where the two are equal."""
    return Routine(function, _AS_WRITTEN)


_CALLER = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@contextlib.contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """Lets racing processes load what the first one compiles. It only saves work, so it may fail."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            fcntl.flock(stack.enter_context(path.open("a")), fcntl.LOCK_EX)
        yield


def _compile(function: Callable[[Any], None], flags: frozenset[str]) -> Any:
    global _spent
    began = time.perf_counter()
    signature = numba.void(next(iter(function.__annotations__.values())).numba_type)

    def attempt(cached: bool) -> Any:
        return numba.cfunc(signature, cache=cached, error_model="numpy", fastmath=set(flags))(function)

    folder, before = cache_folder(), numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        with _one_at_a_time(folder / f"{function.__module__}.{function.__name__}.lock"):
            return attempt(True)
    except Exception:  # a truncated file, a full disk: anything else fails again below
        for stale in folder.glob(f"*/{Path(function.__code__.co_filename).stem}.{function.__name__}-*"):
            with contextlib.suppress(OSError):
                stale.unlink()
        with contextlib.suppress(Exception):
            return attempt(True)
        return attempt(False)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]
        _spent += time.perf_counter() - began


@cache
def generated(source: str, name: str) -> Routine:
    """The routine `name` of generated source. Numba caches only what has a file, so one is written."""
    module_name = "nfsim_model_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    path = cache_folder() / f"{module_name}.py"
    with contextlib.suppress(OSError):
        if not path.exists():
            with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
                file.write(source)
            os.utime(file.name, (0, 0))  # numba's key, which must not depend on who won a race
            os.replace(file.name, path)
    module = sys.modules[module_name] = type(sys)(module_name)
    exec(compile(source, str(path), "exec"), module.__dict__)
    return as_written(getattr(module, name))
