"""Running a sweep: compute the points that are missing, journal them, and publish the file."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfsim.errors import ComputationError
from nfsim.sweeps.allotment import locked_shard, with_margin
from nfsim.sweeps.archive import Archive
from nfsim.sweeps.executor import Executor, LostTask, Task
from nfsim.sweeps.grid import WHOLE_GRID, Shard
from nfsim.sweeps.journal import Journal
from nfsim.sweeps.ledger import PointState
from nfsim.sweeps.result_file import (
    common_notes,
    common_warnings,
    missing_counts,
    missing_notes,
    warned_counts,
)
from nfsim.sweeps.study import PointResult, Study, SweepPoint
from nfsim.warning import ResultWarning

_MOST_FAILURES = 5
_NOTHING_IN_TIME = (
    "No point was finished within the time limit, so the same command may never finish. Give it a longer one."
)


@dataclass(frozen=True)
class SweepSummary:
    """`points = computed + reused + pending`. The failed points are among the computed and the reused."""

    output: Path
    points: int
    computed: int
    reused: int
    failed: int
    pending: int
    #: The first few, each with its reason.
    failures: tuple[tuple[SweepPoint, str], ...]
    notes: tuple[str, ...]
    #: One for each code, and by code the number of points that have it.
    warnings: tuple[ResultWarning, ...]
    warned: Mapping[str, int]
    #: By measure, the number of points that are done and yet have NaN for it.
    missing: Mapping[str, int]


def run_study(
    study: Study,
    function: Callable[[SweepPoint], PointResult],
    output: Path,
    choose_executor: Callable[[int], Executor],
    *,
    shard: Shard = WHOLE_GRID,
    deadline: float = math.inf,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> SweepSummary:
    """Compute `function` at the points of `shard` that `output` lacks, and write `output` anew.

    `choose_executor` is given the number of missing points. `deadline` is a time of `time.monotonic`, by
    which the file is to be written: points that are not done by then stay pending. `force` lets the sweep
    replace a file that holds something else. `progress` is called with the points done and their total.
    """
    try:
        archive = Archive(output, study, force=force)
        journal = Journal(archive.folder, study)
        try:
            with locked_shard(archive.folder, shard) as alone:
                missing = archive.ledger.missing()
                missing = missing[missing % shard.total == shard.number - 1]
                # Two copies that work from opposite ends meet in the middle, and repeat next to nothing.
                order = missing if alone else missing[::-1]
                computed = _compute(order, function, choose_executor, archive, journal, deadline, progress)
        except BaseException:
            # What finished is shown if it can be, but the first error is the one to report.
            with contextlib.suppress(OSError):
                journal.seal()
            with contextlib.suppress(Exception):
                archive.publish()
            raise
        journal.seal()
        archive.publish()
        archive.check_arrived()
    except OSError as error:
        raise ComputationError(
            f"cannot write {output}: {error.strerror or error}. "
            "The points stored so far are kept; the same command computes the rest"
        ) from error
    summary = _summary(archive, computed)
    if not computed and any(map(archive.ledger.is_missing, map(int, order))):
        return replace(summary, notes=(*summary.notes, _NOTHING_IN_TIME))
    return summary


class _Timekeeper:
    """Tells executors when to stop, so that the file can still be published by the deadline.

    They ask all the time, so it also reads other processes' journals, and publishes a file that is stale.
    """

    def __init__(self, archive: Archive, deadline: float) -> None:
        self._archive = archive
        self._publish_by = with_margin(deadline)
        self._stop_at = 0.0
        self._next_refresh = 0.0

    def should_stop(self) -> bool:
        now, archive = time.monotonic(), self._archive
        if now > self._next_refresh:
            archive.ledger.refresh()
            # Four times a second, or less often if reading the journals would take a tenth of the time.
            self._next_refresh = now + max(0.25, 10 * (time.monotonic() - now))
            self._stop_at = self._publish_by - 1.5 * archive.publishing_seconds()
            if archive.is_stale() and now + archive.publishing_seconds() < self._stop_at:
                archive.publish()
        return now > self._stop_at


def _compute(
    order: np.ndarray,
    function: Callable[[SweepPoint], PointResult],
    choose_executor: Callable[[int], Executor],
    archive: Archive,
    journal: Journal,
    deadline: float,
    progress: Callable[[int, int], None] | None,
) -> int:
    """Compute and journal the points with the numbers in `order`. Returns how many were computed."""
    ledger, study = archive.ledger, archive.ledger.study
    stop = _Timekeeper(archive, deadline).should_stop
    computed = done_elsewhere = 0

    def tasks() -> Iterator[Task]:
        nonlocal done_elsewhere
        for index in map(int, order):
            if ledger.is_missing(index):
                yield index, study.point(index)
            else:
                done_elsewhere += 1

    if len(order) == 0 or stop():
        return 0
    if progress:
        progress(0, len(order))
    executor = choose_executor(len(order))
    with contextlib.closing(executor(function, tasks(), stop)) as answers:
        for index, answer in answers:
            result = (
                PointResult(failure=answer.reason, retry=True) if isinstance(answer, LostTask) else answer
            )
            journal.append(study.point(index), result)
            computed += 1
            if progress:
                progress(computed, len(order) - done_elsewhere)
    return computed


def _summary(archive: Archive, computed: int) -> SweepSummary:
    ledger, study = archive.ledger, archive.ledger.study
    texts = list(ledger.texts)
    first_failed = np.flatnonzero(ledger.state >= PointState.FAILED)[:_MOST_FAILURES]
    missing = missing_counts(ledger)
    notes = (*study.notes, *missing_notes(missing, study.size), *common_notes(ledger))
    if archive.left_out:
        notes += (f"{archive.left_out} earlier points lie outside this grid; they stay in {archive.folder}",)
    return SweepSummary(
        output=archive.output,
        points=study.size,
        computed=computed,
        reused=ledger.count(PointState.DONE, PointState.FAILED, PointState.RETRY) - computed,
        failed=ledger.count(PointState.FAILED, PointState.RETRY),
        pending=ledger.count(PointState.PENDING),
        failures=tuple((study.point(int(i)), texts[ledger.reason[i]]) for i in first_failed),
        notes=notes,
        warnings=common_warnings(ledger),
        warned=warned_counts(ledger),
        missing=missing,
    )
