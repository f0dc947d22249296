"""Points that are chosen as the work goes on, as by an optimiser: each is computed once, and journalled.

A search that is stopped and started again asks for the same points in the same order. So it finds them in the
journal, and is soon where it was.
"""

import contextlib
import itertools
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path

from nfsim.progress import Report
from nfsim.sweeps.executor import Answers, Executor, LostTask, Task, in_process
from nfsim.sweeps.journal import Journal, JournalReader, journal_paths
from nfsim.sweeps.study import PointResult, Study, SweepPoint


class _OpenQueue(Iterator[Task]):
    """Tasks for an executor. Unlike a generator, it has more to give after it has once run out."""

    def __init__(self) -> None:
        self.tasks: deque[Task] = deque()

    def __next__(self) -> Task:
        if not self.tasks:
            raise StopIteration
        return self.tasks.popleft()


class OnDemand:
    """Computes `function` at batches of points, on workers that stay from one batch to the next.

    `folder` holds the journals of this `identity`, or is None to keep none. Points are computed in this
    process for the first `seconds_alone`, since a short job is over before a worker has started, and after
    that by `executor`. Close it to release the workers.
    """

    def __init__(
        self,
        function: Callable[[SweepPoint], PointResult],
        executor: Executor,
        folder: Path | None,
        identity: str,
        seconds_alone: float = 0.0,
    ) -> None:
        self._function, self._executor, self._seconds_alone = function, executor, seconds_alone
        self._queue, self._labels = _OpenQueue(), itertools.count()
        self._is_alone = seconds_alone > 0
        self._answers = self._begin(in_process if self._is_alone else executor)
        #: The result of each point that has been asked for.
        self.results: dict[Hashable, PointResult] = {}
        #: How many of those were not in the journals.
        self.computed = 0
        self._stored: dict[Hashable, PointResult] = {}
        self._journal = None
        if folder is not None:
            study = Study(identity, {}, ())
            folder.mkdir(parents=True, exist_ok=True)
            for path in journal_paths(folder, study):
                points = JournalReader(path).new_points()
                self._stored |= {_key(point): result for _, point, result in points if not result.retry}
            self._journal = Journal(folder, study)

    def _begin(self, executor: Executor) -> Answers:
        return executor(self._function, self._queue, lambda: False)

    def __call__(self, points: Sequence[SweepPoint], progress: Report) -> list[PointResult]:
        """The result at each point. `progress` is told how many of the missing ones are done."""
        keys, waiting = [_key(point) for point in points], {}
        for key, point in dict(zip(keys, points, strict=True)).items():
            if key in self._stored:
                self.results[key] = self._stored.pop(key)
            elif key not in self.results:
                waiting[next(self._labels)] = point
        self._queue.tasks.extend(waiting.items())
        total = len(waiting)
        # An executor ends when it finds no task, so it is resumed only while an answer is due.
        while waiting:
            label, answer = self._next_answer()
            point = waiting.pop(label)
            result = (
                PointResult(failure=answer.reason, retry=True) if isinstance(answer, LostTask) else answer
            )
            if self._journal:
                self._journal.append(point, result)
            self.results[_key(point)] = result
            self.computed += 1
            progress(total - len(waiting), total)
        return [self.results[key] for key in keys]

    def _next_answer(self) -> tuple[int, PointResult | LostTask]:
        if self._is_alone and self._seconds_alone <= 0:
            self._answers.close()
            self._answers, self._is_alone = self._begin(self._executor), False
        began = time.monotonic()
        answer = next(self._answers)
        # The first point also imports and compiles, which says nothing of the length of the job.
        if self.computed:
            self._seconds_alone -= time.monotonic() - began
        return answer

    def close(self) -> None:
        self._answers.close()
        if self._journal:
            with contextlib.suppress(OSError):
                self._journal.seal()


def _key(point: SweepPoint) -> Hashable:
    return point.repeat, *point.settings.items()
