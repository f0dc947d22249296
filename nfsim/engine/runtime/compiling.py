"""Compiles functions when they are first needed, or loads them from the cache."""

import contextlib
import ctypes
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from nfsim.engine.runtime import object_code
from nfsim.engine.runtime.cache import one_at_a_time, read_entry, writable_folder, write_entry, write_source
from nfsim.engine.runtime.deferred import Jitted
from nfsim.engine.runtime.failures import checked_call
from nfsim.engine.runtime.fingerprint import fingerprint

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
    return Jitted(function, inline="always")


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
    return Jitted(function, error_model="numpy", fastmath=set(flags), **options)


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
                self._compiled = self._compiled or _machine_code(self.function, self._flags)

    def __call__(self, record: Any) -> None:
        checked_call(_CALLER(self.address), record.address)


def as_written(function: Callable[[Any], None]) -> Routine:
    """A routine that rounds each operation as NumPy does: a * u - b * v is 0 where the two are equal."""
    return Routine(function, _AS_WRITTEN)


_CALLER = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def _machine_code(function: Callable[[Any], None], flags: frozenset[str]) -> Any:
    """Something with the `address` of the function's machine code, which lasts as long as that does."""
    global _spent
    began = time.perf_counter()
    try:
        key = f"{function.__name__}-{fingerprint(function, _record_type(function), flags)}"
        if loaded := _load(key):
            return loaded
        with one_at_a_time(key):
            return _load(key) or _compile_and_keep(function, flags, key)
    finally:
        _spent += time.perf_counter() - began


def _record_type(function: Callable[[Any], None]) -> Any:
    return next(iter(function.__annotations__.values())).c_type


def _load(key: str) -> object_code.Loaded | None:
    entry = read_entry(key)
    return object_code.load(entry) if entry else None


def _compile(function: Callable[[Any], None], flags: frozenset[str], cached_by_numba: bool = False) -> Any:
    import numba

    from nfsim.engine.runtime.numba_types import numba_type

    signature = numba.void(numba_type(_record_type(function)))
    return numba.cfunc(signature, cache=cached_by_numba, error_model="numpy", fastmath=set(flags))(function)


def _compile_and_keep(function: Callable[[Any], None], flags: frozenset[str], key: str) -> Any:
    if not object_code.can_extract():
        return _through_numbas_cache(function, flags, key)
    compiled = _compile(function, flags)
    if entry := object_code.extract(compiled):
        write_entry(key, entry)
    return compiled


def _through_numbas_cache(function: Callable[[Any], None], flags: frozenset[str], key: str) -> Any:
    """The slower way, which sets up all of numba's compiler even to load.

    Numba looks only at the file of the function, and not at what that uses, so each key has its own folder.
    """
    import shutil

    import numba

    folder, before = writable_folder() / key[-16:], numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        with contextlib.suppress(Exception):  # a truncated file, a full disk: anything else fails again below
            return _compile(function, flags, cached_by_numba=True)
        shutil.rmtree(folder, ignore_errors=True)
        with contextlib.suppress(Exception):
            return _compile(function, flags, cached_by_numba=True)
        return _compile(function, flags)
    finally:
        numba.config.CACHE_DIR = before


@cache
def generated(source: str, name: str) -> Routine:
    """The routine `name` of generated source."""
    module_name = "nfsim_model_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    path = write_source(module_name, source)
    module = sys.modules[module_name] = type(sys)(module_name)
    exec(compile(source, str(path), "exec"), module.__dict__)
    return as_written(getattr(module, name))
