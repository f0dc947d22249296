"""Stand-ins for numba's objects, so that numba is imported only when something must be compiled."""

import functools
from collections.abc import Callable
from importlib import import_module
from typing import Any


class Deferred:
    """Stands for what `make` returns, which is made when it is first used."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._made = functools.cache(make)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # `inspect` and its like ask for these, and are no reason to make it
            raise AttributeError(name)
        return getattr(self._made(), name)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._made()(*arguments, **keywords)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of an object that it does not know."""
        from numba.core.registry import cpu_target

        made, typing = self._made(), cpu_target.typing_context
        typing.refresh()  # an intrinsic that was just made is not yet registered
        return typing.resolve_value_type(made)


class Jitted(Deferred):
    """`numba.njit(**options)(function)`."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(lambda: import_module("numba").njit(**options)(function))
        self.function, self.options = function, options
        functools.update_wrapper(self, function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """An operation of compiled code, given by a function of its arguments' types that writes LLVM's code."""
    stand_in = Deferred(lambda: import_module("numba.extending").intrinsic(function))
    return functools.update_wrapper(stand_in, function)


def deferred_module(name: str) -> Any:
    return Deferred(lambda: import_module(name))
