"""A routine's key in the cache: a digest of its own code, and of every function and constant that it uses.

It is taken from the objects in memory, which are what numba compiles. So a file that changes under a running
process cannot leave code under the wrong key, and an edit recompiles only the routines that it reaches.
"""

import hashlib
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, NoneType
from typing import Any

import numpy as np

from nfsim.engine.runtime.deferred import Jitted

_PACKAGE = Path(__file__).parents[2]
#: The name of the cache's folder covers these: the libraries by their versions, the runtime by its source.
_TOOLCHAIN = ("builtins.", "math.", "numpy.", "numba.", "rocket_fft.", "nfsim.engine.runtime.")
_ROUTINE = "nfsim.engine.runtime.compiling.Routine"
_CONSTANTS = (bool, int, float, complex, str, bytes, NoneType, np.number, np.bool_, np.dtype, range)


def fingerprint(function: Callable[..., Any], *settings: Any) -> str:
    """`settings` are the other things that decide the machine code: its argument's type, and its options."""
    reached = [function]
    parts = [_describe(settings, [])]
    for caller in reached:  # which grows
        digest, callees = _of_function(caller)
        reached += [callee for callee in dict.fromkeys(callees) if callee not in reached]
        parts.append((digest, [reached.index(callee) for callee in callees]))
    return _digest(parts)


def _digest(parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def _of_function(function: Any) -> tuple[str, list[Any]]:
    """A digest of its code and its constants, and the compiled functions that it names."""
    code, scope = function.__code__, function.__globals__
    # Names of attributes are among these. One that is also a global only makes the key more cautious.
    used = {name: scope[name] for name in _names(code) if name in scope}
    used |= zip(code.co_freevars, (cell.cell_contents for cell in function.__closure__ or ()), strict=True)
    own = (function.__module__, function.__qualname__, code, function.__defaults__, function.__kwdefaults__)
    callees: list[Any] = []
    return _digest(_describe((own, used), callees)), callees


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe(value: Any, callees: list[Any]) -> Any:
    """Something whose `repr` is the same in every process, and differs if the machine code could.

    Compiled functions are left out, and added to `callees`.
    """
    if isinstance(value, _CONSTANTS):
        return type(value).__name__, value.tobytes() if isinstance(value, np.generic) else value
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(item, callees) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_describe(item, callees)) for item in value)
    if isinstance(value, dict):
        return {name: _describe(item, callees) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.strides, value.tobytes()
    if isinstance(value, CodeType):  # without its file and its lines
        arguments = (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames)
        constants = _describe(value.co_consts, callees)
        return arguments, value.co_code, value.co_exceptiontable, value.co_names, constants
    if isinstance(value, Jitted):
        callees.append(value.function)
        return _describe(value.options, callees)
    if isinstance(value, type) and issubclass(value, Enum):
        return _describe({name: member.value for name, member in value.__members__.items()}, callees)
    if isinstance(value, FunctionType) or _name_of(type(value)) == _ROUTINE:
        return _name_of(value)  # compiled code cannot call these, so it is an attribute's namesake
    name = _name_of(value)
    return name if f"{name}.".startswith(_TOOLCHAIN) else (name, _all_sources())


def _name_of(value: Any) -> str:
    """The full name of a module, a class or a function. An instance has none."""
    if isinstance(value, ModuleType):
        return value.__name__
    if hasattr(value, "__qualname__"):
        return f"{getattr(value, '__module__', '')}.{value.__qualname__}"
    return ""


@cache
def _all_sources() -> str:
    """Stands for any value that is not understood, since the source of the package is what made it."""
    return _digest([source.read_bytes() for source in sorted(_PACKAGE.rglob("*.py"))])
