"""Whether a path may be written, asked before the work is done."""

import os
import sys
from pathlib import Path

from nfsim.errors import UsageError
from nfsim.store.reading import read_heading
from nfsim.store.windows_names import why_windows_forbids


def check_destination(path: str | Path) -> bool:
    """Refuse a path where no file can be put. Return whether a file there has anything to lose."""
    if sys.platform == "win32" and (reason := why_windows_forbids(str(path))):
        raise UsageError(f"cannot write {path}: {reason}; name another file with -o")
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            what = "a folder" if target.is_dir() else "not a regular file"
            raise UsageError(f"cannot write {path}: it is {what}; name a file with -o")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir():
            raise UsageError(f"cannot write {path}: {folder} is not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise UsageError(f"cannot write {path}: {folder} is read-only; name another place with -o")
        return target.exists() and target.stat().st_size > 0
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from error


def check_output(path: str | Path, kind: str, identity: str, force: bool = False) -> None:
    """Refuse, unless forced, a path that holds anything but a result of this kind and identity."""
    occupied = check_destination(path)
    if not occupied or force:
        return
    remedy = "name another file with -o, or replace it with --force"
    try:
        found = read_heading(path)
    except UsageError as error:
        raise UsageError(f"{error}\nIt was left as it is: {remedy}") from None
    if found.kind != kind:
        raise UsageError(f"{path} holds a result of another kind ({found.kind}): {remedy}")
    if found.attrs.get("identity") != identity:
        raise UsageError(f"{path} holds the result of another spec or other options: {remedy}")
