"""Results to figures and movies. matplotlib is imported only when something is drawn."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _CallablePackage(ModuleType):
    """`nfsim.plot` is both this folder and the public function, and a name can hold only one object."""

    @property
    def __wrapped__(self) -> Any:
        return import_module("nfsim.api").plot

    def __call__(self, *sources: Any, **options: Any) -> Any:
        return self.__wrapped__(*sources, **options)


sys.modules[__name__].__class__ = _CallablePackage
