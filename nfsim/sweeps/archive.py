"""A sweep's place on disk: the result file, and beside it the folder of journals that it is rebuilt from."""

import contextlib
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfsim import store
from nfsim.errors import NfsimError, UsageError
from nfsim.store.publishing import heading_at
from nfsim.sweeps.journal import Journal, journal_paths
from nfsim.sweeps.ledger import Ledger
from nfsim.sweeps.result_file import results_in, study_of, to_result
from nfsim.sweeps.study import Study
from nfsim.warning import ResultWarning

#: Cautious guesses at the time that publishing takes, until it has been timed.
_DISK_BYTES_PER_SECOND = 50e6
_SECONDS_PER_SAVED_POINT = 2e-4


def journal_folder(output: Path) -> Path:
    return output.with_name(f"{output.name}.journal")


def _layout(study: Study) -> tuple[object, ...]:
    """Equal for two studies of one identity if they give each point the same number."""
    rows = (study.trials.settings, study.trials.occurrences) if study.trials else None
    return study.dims, study.shape, study.axes, rows


def _differences(old: Study, new: Study) -> list[str]:
    """What keeps a study from continuing an old one of the same identity."""
    differences = [f"over {name}" for name in old.varied if name not in new.varied]
    differences += [f"with {n} = {v!r}" for n, v in old.constants.items() if new.constants.get(n, v) != v]
    return differences


def _has_old_points(result: store.Result, warning: ResultWarning) -> bool:
    """Whether the first release, which kept no warnings, wrote this sweep or the one that it continues."""
    is_of_first_release = "warnings" not in result.groups["sweep_points"]
    return is_of_first_release or any(code == warning.code for code, _ in result.warnings)


class Archive:
    """The file `output` and its journals, opened for a study.

    Points of an earlier sweep of the same identity are kept. Anything else at `output` is refused, unless
    `force` lets it be replaced. To *publish* is to rebuild the file from the journals.
    """

    def __init__(self, output: Path, study: Study, *, force: bool) -> None:
        self._claim = store.Claim(output, force)
        store.check_output(output, "sweep", study.identity, force)
        self.output, self.folder = output, journal_folder(output)
        #: The output, or a spare name if another result has appeared there.
        self._published_to = output
        earlier = self._earlier_result(study, force)
        if earlier and study.about_old_points and _has_old_points(earlier, study.about_old_points):
            study = replace(study, warnings=(*study.warnings, study.about_old_points))
        self.folder.mkdir(parents=True, exist_ok=True)
        if force:
            for path in set(self.folder.glob("*.points")) - set(journal_paths(self.folder, study)):
                path.unlink(missing_ok=True)
        self.ledger = Ledger(self.folder, study)
        #: How many of the earlier file's points lie outside this grid, and so are now in the journals alone.
        self.left_out = 0
        self._last_seconds = 0.0
        self._published_bytes = 0
        self._published_at = time.monotonic()
        if earlier is None:
            # This claims the name, and finds a folder that cannot be written before any work is done.
            self.publish()
        else:
            self._copy_to_journal(earlier)

    def _earlier_result(self, study: Study, force: bool) -> store.Result | None:
        """The sweep that the output holds, if this one continues it."""
        try:
            heading = store.read_heading(self.output)
        except UsageError:
            # `check_output` has let pass what is there: nothing, or something to be replaced.
            return None
        if heading.kind != "sweep" or heading.attrs.get("identity") != study.identity:
            return None
        try:
            result = store.read(self.output, check_all=True)
        except UsageError as error:
            if force:
                return None
            raise UsageError(
                f"{error}\nIt was left as it is: --force rebuilds it from its journals"
            ) from None
        differences = _differences(study_of(result), study)
        if differences and not force:
            raise UsageError(
                f"{self.output} holds a sweep {differences[0]}: "
                "name another file with -o, or replace it with --force"
            )
        return None if differences else result

    def _copy_to_journal(self, result: store.Result) -> None:
        """Journals the points that only the file holds, those outside the present grid too."""
        old, new = study_of(result), self.ledger.study
        same_grid = _layout(old) == _layout(new)
        known = self.ledger if same_grid else Ledger(self.folder, old)
        journal = Journal(self.folder, old)
        try:
            for index, point_result in results_in(result, map(int, known.missing())):
                journal.append(old.point(index), point_result)
        finally:
            journal.seal()
        self.ledger.refresh()
        if not same_grid:
            locate = new.locator(old.constants)
            finished = np.flatnonzero(result.arrays["point_status"].values)
            self.left_out = sum(locate(old.point(int(index))) is None for index in finished)

    def publish(self) -> None:
        """Rebuilds the file from all journals.

        Another process may finish and publish while this one writes, and then lose the race to rename.
        It seals its journal first, so a newly sealed journal calls for another round. A process that has not
        sealed its journal has yet to publish.
        """
        self.ledger.refresh()
        sealed = -1
        while sealed < self.ledger.sealed_journals():
            sealed = self.ledger.sealed_journals()
            began = time.monotonic()
            self.ledger.sort_texts()
            try:
                self._published_to = self._claim.write(to_result(self.ledger), self._is_continued)
            except store.WriteRefused as error:
                raise OSError(error.reason) from error
            self._published_at = time.monotonic()
            self._last_seconds, self._published_bytes = self._published_at - began, self.ledger.saved_bytes
            self.ledger.refresh()

    def _is_continued(self, path: Path) -> bool:
        """Whether the file holds a sweep that this one continues, so that the journals have its points."""
        study = self.ledger.study
        with contextlib.suppress(NfsimError):
            if heading_at(path, "sweep", study.identity):
                return not _differences(study_of(store.read(path)), study)
        return False

    def check_arrived(self) -> None:
        """Raises a UsageError if the file had to be published under a spare name."""
        self._claim.check_arrived(self._published_to)

    def publishing_seconds(self) -> float:
        """About how long `publish` would take now."""
        study = self.ledger.study
        if self._last_seconds and self._published_bytes == self.ledger.saved_bytes:
            return self._last_seconds
        # Saved arrays are written twice, first to a nameless file. A point's state and texts take 15 bytes.
        size = study.size * (2 * self.ledger.saved_bytes + 8 * len(study.measures) + 15)
        seconds = size / _DISK_BYTES_PER_SECOND
        if self.ledger.saved_bytes:
            seconds += _SECONDS_PER_SAVED_POINT * study.size
        return max(self._last_seconds, seconds)

    def is_stale(self) -> bool:
        """The file follows a long sweep every minute, or less often if that would take 5% of the time."""
        return time.monotonic() - self._published_at > max(60, 20 * self.publishing_seconds())
