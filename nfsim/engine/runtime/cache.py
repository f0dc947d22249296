"""Where machine code is kept on disk, in a folder whose name covers all that it was compiled from."""

import hashlib
import importlib.metadata
import sys
import tempfile
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding
import numba
import numpy as np

from nfsim.engine.runtime.pointers import CHECK_BOUNDS
from nfsim.resources import cache_home

_PACKAGE = Path(__file__).parents[2]
#: With the modules at the top of the package, these are all that the engine imports. A test holds it to that.
_FOLDERS = ("engine", "files", "model", "numerics", "spec")


def sources() -> list[Path]:
    """Every file from which a function or a constant could be compiled in."""
    below = [path for folder in _FOLDERS for path in (_PACKAGE / folder).rglob("*.py")]
    return sorted([*_PACKAGE.glob("*.py"), *below])


def toolchain() -> dict[str, str]:
    """Everything else that decides the machine code."""
    return {
        "python": sys.version,
        "numba": numba.__version__,
        "llvmlite": llvmlite.__version__,
        "numpy": np.__version__,
        "rocket-fft": importlib.metadata.version("rocket-fft"),
        "processor": llvmlite.binding.get_host_cpu_name(),
        "bounds checks": str(CHECK_BOUNDS),
    }


@cache
def _digest() -> str:
    """Numba looks only at the file of the function that it loads, not at what that function uses."""
    digest = hashlib.sha256(repr(toolchain()).encode())
    for source in sources():
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="nfsim-", ignore_cleanup_errors=True)


def cache_folder() -> Path:
    """Under `NFSIM_CACHE_DIR` or the user's cache; if that cannot be written, a temporary folder."""
    folder = cache_home() / _digest()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(_private_folder().name)
    return folder.absolute()
