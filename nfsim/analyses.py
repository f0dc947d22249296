"""The names of the analyses: those of the files and folders in `analyze/`.

The folder is listed and not imported, so that a spec's `analyze` section and the pictures can go by the
names and know nothing else of the analyses.
"""

from pathlib import Path
from pkgutil import iter_modules

_MODULES = iter_modules([str(Path(__file__).with_name("analyze"))])

ANALYSES = tuple(module.name for module in _MODULES if module.name.isidentifier() and module.name != "shared")
