"""Finished points by their settings, for work that has no fixed grid for a `Ledger` to number."""

import contextlib
import hashlib
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from pathlib import Path

from nfsim.store import WriteRefused
from nfsim.sweeps.journal import Journal, JournalReader, journal_paths
from nfsim.sweeps.study import PointResult, Study, SweepPoint
from nfsim.version import code_digest


def key_of(point: SweepPoint) -> Hashable:
    return point.repeat, *point.settings.items()


class KnownPoints:
    """The results in the journals of an `identity`, and those that this process adds to them.

    `folder` holds the journals, or is None to keep results in memory alone. It is made with the first result.
    Only journals that this very code of nfsim wrote are read, so no search mixes the numbers of two versions.
    A result that `is_sound` refuses is passed over, since a journal may come from anyone.
    """

    def __init__(
        self, folder: Path | None, identity: str, is_sound: Callable[[PointResult], bool] = lambda _: True
    ) -> None:
        self.folder, self._identity, self._is_sound = folder, identity, is_sound
        self._results: dict[Hashable, PointResult] = {}
        self._readers: dict[Path, JournalReader] = {}
        self._journal: Journal | None = None
        self.refresh()

    @cached_property
    def _study(self) -> Study:
        return Study(hashlib.sha256(f"{self._identity} {code_digest()}".encode()).hexdigest(), {}, ())

    def refresh(self) -> None:
        """Take in what other processes have written since the last call."""
        for path in self._paths():
            if self._journal is None or path != self._journal.path:
                for _, point, result in self._readers.setdefault(path, JournalReader(path)).new_points():
                    if self.is_missing(point) and self._is_sound(result):
                        self._results[key_of(point)] = result

    def _paths(self) -> list[Path]:
        return journal_paths(self.folder, self._study) if self.folder and self.folder.is_dir() else []

    def get(self, point: SweepPoint) -> PointResult | None:
        return self._results.get(key_of(point))

    def is_missing(self, point: SweepPoint) -> bool:
        """Whether it has no result, or a failure that is to be tried again."""
        result = self.get(point)
        return result is None or result.retry

    def has_any(self) -> bool:
        """Whether there is a result that need not be computed again."""
        return any(not result.retry for result in self._results.values())

    def add(self, point: SweepPoint, result: PointResult) -> None:
        """Raises `WriteRefused` if it cannot be journalled. It is known to this process even then."""
        self._results[key_of(point)] = result
        if self.folder:
            with self._writing():
                if self._journal is None:
                    self.folder.mkdir(parents=True, exist_ok=True)
                    self._journal = Journal(self.folder, self._study)
                self._journal.append(point, result)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise WriteRefused(str(self.folder), error.strerror or str(error)) from error

    def seal(self) -> None:
        """Tell other processes that this one adds no more. The points are safe whether or not that works."""
        if self._journal:
            with contextlib.suppress(OSError):
                self._journal.seal()

    def sealed_journals(self) -> int:
        return sum(reader.sealed for reader in self._readers.values())

    def remove_own_journal(self) -> None:
        if self._journal:
            with contextlib.suppress(OSError):
                self._journal.path.unlink()

    def remove_other_journals(self) -> None:
        """Those of other identities, and of other versions of nfsim."""
        if self.folder and self.folder.is_dir():
            for path in set(self.folder.glob("*.points")) - set(self._paths()):
                with contextlib.suppress(OSError):
                    path.unlink()
