"""Neural field equations with delays: simulated, swept, analysed and drawn from one YAML file.

`__all__` is the whole public interface. Its names are imported on first use, so `import nfsim` is instant.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if sys.platform != "win32":
    import resource as _resource

    # Under `ulimit -f` Python may keep a .pyc that was cut short, and can then never import that module.
    if 0 <= _resource.getrlimit(_resource.RLIMIT_FSIZE)[0] < 1 << 24:
        sys.dont_write_bytecode = True

from nfsim.errors import ComputationError, NfsimError, SpecError, UsageError
from nfsim.version import __version__
from nfsim.warning import NfsimWarning

if TYPE_CHECKING:
    from nfsim import analyze
    from nfsim.api import load, plot, read, run
    from nfsim.experiments.fitting.fit import fit
    from nfsim.experiments.sweep import sweep
    from nfsim.spec import Spec

__all__ = [
    "ComputationError",
    "NfsimError",
    "NfsimWarning",
    "Spec",
    "SpecError",
    "UsageError",
    "__version__",
    "analyze",
    "fit",
    "load",
    "plot",
    "read",
    "run",
    "sweep",
]


_MODULE_OF = {
    "Spec": "nfsim.spec",
    "fit": "nfsim.experiments.fitting.fit",
    "load": "nfsim.api",
    "plot": "nfsim.api",
    "read": "nfsim.api",
    "run": "nfsim.api",
    "sweep": "nfsim.experiments.sweep",
}


def __getattr__(name: str) -> Any:
    if name == "analyze":
        return import_module("nfsim.analyze")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'nfsim' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
