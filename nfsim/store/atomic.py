"""Files that are whole or absent: a draft is filled, synced to disk and renamed."""

import glob
import os
import platform
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

#: A process needs its turn for one rename. One that has kept it for this long was killed.
_TURN_SECONDS = 3.0
#: On Windows a virus scanner, or any reader, stops a rename for as long as it has the file open.
_BUSY_SECONDS = 2.0 if os.name == "nt" else 0.0
_POLL_SECONDS = 0.02
#: This host, as it stands in the names of the files that only this host may tidy away.
HOST = f"{zlib.crc32(platform.node().encode()):08x}"


class Stamp(NamedTuple):
    """Tells one file from another that took its name."""

    inode: int
    size: int
    modified_ns: int


def stamp_of(path: Path) -> Stamp | None:
    """None if there is no such file."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


@contextmanager
def draft_for(path: str | Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`, with the same suffix. What still has it afterwards is removed."""
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned_drafts(target)
    draft = target.with_name(f"{_draft_prefix(target)}{os.getpid()}-{os.urandom(4).hex()}{Path(path).suffix}")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_leftovers(path: Path) -> None:
    """What processes left that were killed while they wrote to `path`. Writing there removes it as well."""
    target = Path(os.path.realpath(path))
    _remove_abandoned_drafts(target)
    if _lock_of(target).exists():
        with _turn(target):
            pass


def _draft_prefix(target: Path) -> str:
    return f".{target.name[:48]}.draft-{HOST}-"


def _lock_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:48]}.turn")


def sync_file(path: Path) -> None:
    """Without this, a power cut could leave a new name on an empty file. NFS reports a full quota here."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Makes new names in it outlast a power cut, where the system can: Windows opens no folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def rename(draft: Path, target: Path) -> None:
    """Put a synced draft in the place of whatever is at `target`."""
    give_up = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            os.replace(draft, target)
            break
        except PermissionError:
            if time.monotonic() >= give_up:
                raise
            time.sleep(_POLL_SECONDS)
    sync_folder(target.parent)


def rename_if_unchanged(draft: Path, path: Path, expected: Stamp | None) -> bool:
    """Put a synced draft at `path`, unless the file there is no longer the `expected` one."""
    target = Path(os.path.realpath(path))
    with _turn(target):
        if stamp_of(target) != expected:
            return False
        rename(draft, target)
    return True


@contextmanager
def _turn(target: Path) -> Iterator[None]:
    """Keeps other nfsim processes from renaming onto `target`.

    The lock is a folder, since making one is atomic between hosts even where file locks are not.
    """
    lock = _lock_of(target)
    give_up = time.monotonic() + _TURN_SECONDS
    while time.monotonic() < give_up:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            time.sleep(_POLL_SECONDS)
        except OSError:
            # A disk that has no room for the lock may still take the rename.
            break
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def is_running(pid: int) -> bool:
    """Whether this host has a process with this id. Where that cannot be told, it may have."""
    if sys.platform == "win32":
        return _is_running_on_windows(pid)
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except (OSError, OverflowError):
        pass
    return True


if sys.platform == "win32":

    def _is_running_on_windows(pid: int) -> bool:
        """There `os.kill` would end the process, whatever the signal."""
        import _winapi

        no_such_process = 87
        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, pid)
        except OSError as error:
            return error.winerror != no_such_process
        try:
            return _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_TIMEOUT
        finally:
            _winapi.CloseHandle(handle)


def _remove_abandoned_drafts(target: Path) -> None:
    """Remove the drafts of this host's processes that were killed while they wrote."""
    prefix = _draft_prefix(target)
    for draft in target.parent.glob(glob.escape(prefix) + "*"):
        with suppress(OSError, ValueError):
            if not is_running(int(draft.name.removeprefix(prefix).partition("-")[0])):
                draft.unlink()
