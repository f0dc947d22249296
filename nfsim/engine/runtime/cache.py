"""Where machine code is kept on disk: a folder for each toolchain, and in it a file for each routine.

The cache only saves work. A file that is missing, damaged or cannot be written is never an error.
"""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm

from nfsim.engine.runtime.pointers import CHECK_BOUNDS
from nfsim.resources import cache_home
from nfsim.version import installed_version

#: How long to wait for another process that compiles the same routine, which takes a few seconds at most.
#: After that it may be suspended, or on a node that has died.
LOCK_SECONDS = 30.0
_LIBRARIES = ("numba", "llvmlite", "numpy", "rocket-fft")
#: Numba's settings that a sweep's workers may have, and that change no code.
_HARMLESS_SETTINGS = ("NUMBA_NUM_THREADS", "NUMBA_CACHE_DIR")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def toolchain() -> dict[str, object]:
    """Everything that decides a routine's machine code, besides its `fingerprint`."""
    settings_file = Path(".numba_config.yaml")
    return {
        "python": sys.version,
        "libraries": [installed_version(name) for name in _LIBRARIES],
        "processor": (llvm.get_process_triple(), llvm.get_host_cpu_name(), _processor_features()),
        "numba's settings": sorted(
            (name, value)
            for name, value in os.environ.items()
            if name.startswith("NUMBA_") and name not in _HARMLESS_SETTINGS
        ),
        "numba's file of settings": os.path.isfile(settings_file) and settings_file.read_bytes(),
        "bounds checks": CHECK_BOUNDS,
        "runtime": [source.read_bytes() for source in sorted(Path(__file__).parent.glob("*.py"))],
    }


def _processor_features() -> str:
    """Virtual machines hide some, so processors of one name may differ."""
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


# Taken at import, while the runtime's files are those that this process has read.
_FOLDER_NAME = hashlib.sha256(repr(toolchain()).encode()).hexdigest()[:16]


def cache_folder() -> Path:
    """Under `NFSIM_CACHE_DIR` or the user's cache."""
    return (cache_home() / _FOLDER_NAME).absolute()


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="nfsim-", ignore_cleanup_errors=True)


def writable_folder() -> Path:
    """The cache's folder or, if that cannot be written, a temporary one."""
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(_private_folder().name)
    return folder


def read_entry(key: str) -> bytes | None:
    """What `write_entry` was given, if that is there, and whole."""
    try:
        stored = (cache_folder() / f"{key}.code").read_bytes()
    except OSError:
        return None
    checksum, entry = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return entry if checksum == _checksum(key, entry) else None


def write_entry(key: str, entry: bytes) -> None:
    _publish(cache_folder() / f"{key}.code", _checksum(key, entry) + entry)


def _checksum(key: str, entry: bytes) -> bytes:
    return hashlib.sha256(f"{_FOLDER_NAME}/{key}".encode() + entry).digest()


def write_source(module_name: str, source: str) -> Path:
    """Gives generated code a file, which numba needs for its messages and for a cache of its own."""
    path = cache_folder() / f"{module_name}.py"
    if not os.path.exists(path):
        # Numba's key includes the time, which must not depend on who won a race.
        _publish(path, source.encode(), modified=0)
    return path


def _publish(path: Path, content: bytes, modified: float | None = None) -> None:
    """Readers see all of the file or none."""
    partial = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        if modified is not None:
            os.utime(partial, (modified, modified))
        os.replace(partial, path)
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def one_at_a_time(key: str) -> Iterator[None]:
    """Lets racing processes load what the first one compiles. Where the lock cannot be had, each compiles."""
    import filelock

    with contextlib.ExitStack() as stack:
        # Running out of time is an OSError too.
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(writable_folder() / f"{key}.lock", timeout=LOCK_SECONDS))
        yield
