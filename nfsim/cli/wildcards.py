"""Wildcards and `~` in the names of input files, which Windows' shells leave to the program.

Only arguments that name files are expanded: the `*` of `--set a=2*b` is a product.
"""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from nfsim.errors import UsageError
from nfsim.text import clipped


def _matches(pattern: str) -> list[str]:
    """The names that `pattern` stands for, in order. It stands for itself if it exists or matches nothing."""
    if os.path.lexists(pattern):
        return [pattern]
    return sorted(glob.glob(os.path.expanduser(pattern))) or [pattern]


def all_matches(patterns: Iterable[Path]) -> list[Path]:
    return [Path(name) for pattern in patterns for name in _matches(str(pattern))]


def only_match(pattern: str | Path) -> str:
    """The name that `pattern` stands for, where a command takes one file."""
    names = _matches(str(pattern))
    if len(names) > 1:
        raise UsageError(f"{pattern} matches {len(names)} files; name one: {clipped(', '.join(names), 300)}")
    return names[0]
