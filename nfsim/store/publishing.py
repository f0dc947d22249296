"""The one way by which a command's work gets to its output.

A command makes a `Claim` before it works, and publishes through it. So it never replaces a file that has
appeared meanwhile. Its own work then goes to a spare name beside the output, and is not lost either.
"""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nfsim.errors import NfsimError, UsageError
from nfsim.store.atomic import Stamp, draft_for, rename_if_unchanged, stamp_of, sync_file
from nfsim.store.reading import read_heading
from nfsim.store.result import Result
from nfsim.store.writing import write_draft

#: Says whether the file at a path may be replaced. It is not asked about one that is absent or empty.
MayReplace = Callable[[Path], bool]


class WriteRefused(NfsimError):
    """The system would not take a file: a full disk, a quota, a limit on size. `reason` is its answer."""

    def __init__(self, path: str | Path, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"cannot write {self.path}: {self.reason}"


def beside(path: Path, word: str) -> Path:
    """`run.h5` becomes `run.WORD.h5`."""
    return path.with_name(f"{path.stem}.{word}{path.suffix}")


def heading_at(path: Path, kind: str, identity: object) -> Result | None:
    """The result in a file, without its arrays, if it can be read and has this kind and identity."""
    with suppress(NfsimError):
        found = read_heading(path)
        if found.kind == kind and found.attrs.get("identity") == identity:
            return found
    return None


class Claim:
    """An output, as it was when the work began. `force` lets that file be replaced, but no later one."""

    def __init__(self, path: str | Path, force: bool = False) -> None:
        self.path = Path(path)
        self._forced: Stamp | None = None
        #: Why the work last went to another name.
        self._obstacle = ""
        if force:
            with suppress(OSError):
                self._forced = stamp_of(self.path)

    def publish(self, result: Result) -> None:
        """Write a result to the output. If it had to go elsewhere, a UsageError says where."""
        self.check_arrived(self.write(result))

    def write(self, result: Result, may_replace: MayReplace | None = None) -> Path:
        """Write a result to the output or to a spare name, and return which. It may be called again.

        By default it replaces a result of its own kind and identity.
        """
        identity = result.attrs.get("identity")

        def is_own(path: Path) -> bool:
            return heading_at(path, result.kind, identity) is not None

        with synced_draft(self.path, lambda draft: write_draft(result, draft)) as draft:
            return self.place(draft, may_replace or is_own, str(identity or "new")[:8])

    def publish_file(self, fill: Callable[[Path], object], may_replace: MayReplace) -> None:
        """As `publish`, for a picture or a text. `fill` writes it to the path that it is given."""
        with synced_draft(self.path, fill) as draft:
            self.check_arrived(self.place(draft, may_replace, "new"))

    def place(self, draft: Path, may_replace: MayReplace, word: str, names: Iterable[Path] = ()) -> Path:
        """Rename a draft to the first name at which it harms nothing, and return that name.

        The names are the output, any further `names`, then `NAME.WORD.h5`, `NAME.WORD-2.h5` and so on.
        """
        self._obstacle = f"another file was written to {self.path} meanwhile"
        spares = (beside(self.path, word if n == 1 else f"{word}-{n}") for n in itertools.count(1))
        candidates = itertools.chain([self.path], names, spares)
        return next(path for path in candidates if self._try(draft, path, may_replace))

    def _try(self, draft: Path, path: Path, may_replace: MayReplace) -> bool:
        while True:
            found = stamp_of(path)
            if found and not os.path.isfile(path):
                return False
            if found and found.size and found != self._forced and not may_replace(path):
                if stamp_of(path) == found:
                    return False
                continue
            try:
                if rename_if_unchanged(draft, path, found):
                    return True
            except PermissionError as error:
                if found is None:
                    raise
                self._obstacle = (
                    f"{self.path} cannot be replaced ({error.strerror}; is it open in some program?)"
                )
                return False

    def check_arrived(self, path: Path) -> None:
        """Raise a UsageError that says why and where, if the work went to a `path` that is not the output."""
        if path != self.path:
            raise UsageError(f"{self._obstacle}, so this one is in {path}")


@contextmanager
def synced_draft(path: Path, fill: Callable[[Path], object]) -> Iterator[Path]:
    """Yield a draft for `path`, filled and on disk. What the system refuses is raised as `WriteRefused`."""
    try:
        with draft_for(path) as draft:
            fill(draft)
            sync_file(draft)
            yield draft
    except OSError as error:
        raise WriteRefused(path, error.strerror or str(error)) from error


def write(result: Result, path: str | Path) -> None:
    """Put a result at `path`, in the place of whatever is there now."""
    Claim(path, force=True).publish(result)
