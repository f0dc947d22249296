"""One command's work on an analysis: the parts that it computes, those that it reuses, and the file.

Each point of an analysis's grid has one part or several. `Work.parts` gives their results: from the
journals, from the workers, or not at all where a part is pending. The table is made from those.
Once the work has stopped, the same code makes it again from the journals alone. That is how a command that is
interrupted shows what it has, and how a shard shows the points of the others.
"""

import contextlib
import hashlib
import json
import shutil
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from nfsim.errors import ComputationError, UsageError
from nfsim.progress import Report
from nfsim.runner import Interrupted
from nfsim.store import Claim, Result, WriteRefused, check_output
from nfsim.store.publishing import heading_at
from nfsim.sweeps import PointResult, SweepPoint
from nfsim.sweeps.allotment import Allotment, lock_path, locked_shard, with_margin
from nfsim.sweeps.archive import journal_folder
from nfsim.sweeps.known_points import KnownPoints, key_of
from nfsim.sweeps.on_demand import OnDemand, OutOfTime
from nfsim.sweeps.study import SettingValue

T = TypeVar("T")

#: An analysis of one part that is over sooner than this leaves no journal beside its file.
_WORTH_KEEPING_SECONDS = 10.0
#: Cautious guesses at the time to make and write the table: in all, and for each part.
_PUBLISHING_SECONDS, _SECONDS_PER_PART = 0.5, 1e-3
#: What a record that is not of the expected form makes its reader raise.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, RecursionError)


class PointPart(NamedTuple):
    #: The number of the point that it belongs to, which decides its shard.
    point: int
    #: They tell it from all other parts, and are all that the function is given.
    settings: Mapping[str, SettingValue]


@dataclass(frozen=True)
class Job(Generic[T]):
    """How an analysis computes each of its parts."""

    #: Workers are sent it.
    compute: Callable[[SweepPoint], PointResult]
    #: Makes of a result what the analysis wants.
    read: Callable[[PointResult], T]

    def can_read(self, result: PointResult) -> bool:
        try:
            self.read(result)
        except _MALFORMED:
            return False
        return True


class Tally(NamedTuple):
    """`points = computed + reused + pending`. The failed points are among the computed and the reused."""

    points: int = 1
    computed: int = 1
    reused: int = 0
    failed: int = 0
    pending: int = 0


class Work:
    """`output` is None to keep nothing. `report` moves the progress bar, and `say` prints a message."""

    def __init__(
        self,
        output: Path | None,
        force: bool,
        allotment: Allotment,
        report: Report | None,
        say: Callable[[str], None],
    ) -> None:
        self.output, self.force, self.allotment = output, force, allotment
        self._report = report or (lambda done, total: None)
        self._say = say
        self._claim = None if output is None else Claim(output, force)
        self._folder = None if output is None else journal_folder(output)
        #: A digest of all that decides the result of a part, but for its settings.
        self.identity = ""
        self._known: KnownPoints | None = None
        self._workers: OnDemand | None = None
        self._is_only_copy = True
        self.has_stopped = self._is_out_of_time = False
        self._open = contextlib.ExitStack()
        #: The points of which this command has computed some part.
        self._computed: set[int] = set()
        self.tally = Tally()
        #: Whether the output holds this command's table. A file that has more of the points is left alone.
        self.has_written = False
        #: That of the analysis.
        self.shorter_points: Callable[[], str] = lambda: ""
        self._stages_at_start = 0

    def begin(self, kind: str, of_file: str, of_parts: Any) -> None:
        """Refuse an output that holds something else than a table of this kind with the identity `of_file`.

        `of_parts` is all that decides the result of a part but for its settings, in any form that JSON takes.
        """
        if self.identity:
            return
        if self.output is not None:
            check_output(self.output, kind, of_file, self.force)
        self.identity = hashlib.sha256(json.dumps([kind, of_parts]).encode()).hexdigest()
        self._stages_at_start = self._size_of_stages()

    @property
    def stages_folder(self) -> Path | None:
        """Where a point journals its own finished stages, until the table is whole."""
        return self._folder and self._folder.absolute() / f"stages-{self.identity[:16]}"

    def _known_for(self, job: Job[Any]) -> KnownPoints:
        if self._known is None:
            self._known = KnownPoints(self._folder, self.identity, job.can_read)
        return self._known

    def parts(self, job: Job[T], parts: Sequence[PointPart]) -> list[T | None]:
        """The result of each part, or None if it is pending. Every call of one analysis has the same job."""
        known, shard = self._known_for(job), self.allotment.shard
        points = [SweepPoint(part.settings, 0) for part in parts]
        own = [one for part, one in zip(parts, points, strict=True) if shard.has(part.point)]
        if not self.has_stopped and any(map(known.is_missing, own)):
            workers = self._workers = self._workers or self._start(job, known, own)
            try:
                # Two copies that work from opposite ends meet in the middle, and repeat next to nothing.
                workers(own if self._is_only_copy else own[::-1], self._report)
            except OutOfTime:
                self._is_out_of_time = True
                self._stop()
        computed: set[Hashable] = self._workers.computed if self._workers else set()
        self._computed |= {
            part.point for part, one in zip(parts, points, strict=True) if key_of(one) in computed
        }
        return [None if result is None else job.read(result) for result in map(known.get, points)]

    def _start(self, job: Job[Any], known: KnownPoints, points: Sequence[SweepPoint]) -> OnDemand:
        if self._folder:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise WriteRefused(self._folder, error.strerror or str(error)) from error
            self._is_only_copy = self._open.enter_context(locked_shard(self._folder, self.allotment.shard))
        stop_at = with_margin(self.allotment.deadline) - _PUBLISHING_SECONDS - _SECONDS_PER_PART * len(points)
        workers = OnDemand(job.compute, self.allotment.executor(len(points)), known, stop_at=stop_at)
        return self._open.enter_context(contextlib.closing(workers))

    def only_part(self, job: Job[T], compute: Callable[[], T], record: Callable[[T], PointResult]) -> T:
        """The one part of an analysis without a grid, computed in this process if the journals lack it."""
        known, point = self._known_for(job), SweepPoint({}, 0)
        if (result := known.get(point)) and not result.retry:
            return job.read(result)
        began, found = time.monotonic(), compute()
        self._computed.add(0)
        if self._folder and time.monotonic() - began > _WORTH_KEEPING_SECONDS:
            with contextlib.suppress(WriteRefused):
                known.add(point, record(found))
        return found

    def count(self, pending: Sequence[bool], failed: int = 0) -> None:
        """Take the tally, given for each point whether it is pending."""
        computed = sum(not pending[point] for point in self._computed)
        left = sum(pending)
        self.tally = Tally(len(pending), computed, len(pending) - left - computed, failed, left)

    def _stop(self) -> None:
        self.has_stopped = True
        self._open.close()
        if self._known:
            self._known.seal()

    def carry_out(self, tabulate: Callable[[], Result]) -> Result:
        """The table that `tabulate` makes through this work, written to the output if there is one."""
        try:
            try:
                result = tabulate()
            finally:
                self._stop()
        except BaseException as error:
            # What finished is shown if it can be, but the first error is the one to report.
            with contextlib.suppress(Exception):
                self._keep_after(error, tabulate)
            if isinstance(error, KeyboardInterrupt) and self.output:
                raise Interrupted(f"interrupted; {self._what_is_kept()}") from None
            if isinstance(error, WriteRefused):
                raise ComputationError(
                    f"{error}. The same command computes what the journal lacks"
                ) from error
            raise
        result = self._publish(result, tabulate)
        if self._is_out_of_time and self.tally.pending:
            self._say(f"time is up; {self._what_is_kept() if self._has_advanced() else self._why_stuck()}")
        return result

    def _keep_after(self, error: BaseException, tabulate: Callable[[], Result]) -> None:
        if self._known is None or self._folder is None:
            return
        self._known.refresh()
        if self._known.has_any():
            result = tabulate()
            if self.tally.pending < self.tally.points:
                self._publish(result, tabulate)
        elif isinstance(error, UsageError) and self._workers and self.allotment.shard.total == 1:
            # A mistyped command leaves nothing behind.
            self._known.remove_own_journal()
            lock_path(self._folder, self.allotment.shard).unlink(missing_ok=True)
            self._folder.rmdir()

    def _size_of_stages(self) -> int:
        """In bytes."""
        if self.stages_folder is None:
            return 0
        size = 0
        for path in self.stages_folder.glob("*.points"):
            with contextlib.suppress(OSError):  # Another process may have renamed or removed it.
                size += path.stat().st_size
        return size

    def _has_advanced(self) -> bool:
        """Whether this command has finished anything that the next need not do again."""
        workers = self._workers
        has_parts = workers is not None and any(not workers.results[key].retry for key in workers.computed)
        return has_parts or self._size_of_stages() > self._stages_at_start

    def _why_stuck(self) -> str:
        """For a command that would end the same way every night."""
        pending, points, other = self.tally.pending, self.tally.points, self.shorter_points()
        left = f", and {pending} of {points} points are pending" if points > 1 else ""
        return (
            f"nothing was finished in it{left}. Work in progress is not kept, so the same command may never "
            f"finish. Give it a longer limit, or none{f'; or {other}' if other else ''}"
        )

    def _what_is_kept(self) -> str:
        """Of work that has stopped before its end."""
        points, finished = self.tally.points, self.tally.points - self.tally.pending
        has_parts = self._known is not None and self._known.has_any()
        if has_parts and finished:
            return f"{finished} of {points} points are kept, and the same command computes the rest"
        if has_parts or self._size_of_stages():
            return "the runs so far are kept, and the same command goes on"
        return "nothing is kept, since no point was finished"

    def _publish(self, result: Result, tabulate: Callable[[], Result]) -> Result:
        """Write the table with the points of all journals.

        Another process may finish and publish while this one writes, and then lose the race to rename.
        It seals its journal first, so a newly sealed journal calls for another round.
        """
        known, claim = self._known, self._claim
        if claim is None:
            return result
        path, sealed = None, -1
        while path is None or (known and self.tally.pending and sealed < known.sealed_journals()):
            if known and self.tally.pending:
                known.refresh()
                sealed, result = known.sealed_journals(), tabulate()
            result = self._marked(result)
            self.has_written = not self._holds_more(claim.path, result)
            path = claim.write(result) if self.has_written else claim.path
            if known and self.tally.pending:
                known.refresh()
        claim.check_arrived(path)
        self._tidy()
        return result

    def _marked(self, result: Result) -> Result:
        points, pending = self.tally.points, self.tally.pending
        if not pending:
            return result
        if self._is_out_of_time and not self._has_advanced():
            remedy = "the time limit let nothing finish"
        elif self.allotment.shard.total > 1:
            remedy = "the shards together compute the rest, as does the command without --shard"
        else:
            remedy = "the same command computes the rest"
        note = f"{pending} of {points} points are pending; {remedy}."
        attrs = {**result.attrs, "pending": pending}
        return replace(result, status="partial", attrs=attrs, notes=(*result.notes, note))

    def _holds_more(self, path: Path, result: Result) -> bool:
        """Whether the file has more of this table, as it may if its journal is gone."""
        if not self.tally.pending:
            return False
        earlier = heading_at(path, result.kind, result.attrs.get("identity"))
        return earlier is not None and earlier.attrs.get("pending", 0) < self.tally.pending

    def _tidy(self) -> None:
        if self._known and self.force:
            self._known.remove_other_journals()
        if self.stages_folder and self.force:
            for other in set(self.stages_folder.parent.glob("stages-*")) - {self.stages_folder}:
                shutil.rmtree(other, ignore_errors=True)
        if self._folder and self.stages_folder and not self.tally.pending:
            shutil.rmtree(self.stages_folder, ignore_errors=True)
            with contextlib.suppress(OSError):
                self._folder.rmdir()
