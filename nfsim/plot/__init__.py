"""Results to figures and movies. matplotlib is imported only when something is drawn.

1. `layout.py` says which results go into which panels, or `figure_file.py` reads that from a file. Each
   layer has its options (`options.py`), laid over those in its spec (`stored_options.py`).
2. `figure.py` makes the panels, and `kinds.py` picks what draws each layer: `runs/`, `sweep.py` (with
   `trials.py` for a table), `fit.py`, `kernels.py` (with `matrices.py`) or `analyses/`. Most of these choose
   columns (`selection.py`), which `columns.py` draws as lines and points (`marks.py`) or as heat maps
   (`maps.py`), in the colours of `style.py`.
   `summaries.py` reduces repeats, and `meanings.py` tells which columns are frequencies or on a ring.
3. `decoration.py` adds limits, legend and title. `saving.py` writes a picture, and `encoders.py` a movie.

The command line imports matplotlib through `quick_import.py`.
"""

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
