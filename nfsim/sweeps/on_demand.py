"""Points that are chosen as the work goes on, as by an optimiser: each is computed once, and journalled.

A search that is stopped and started again asks for the same points in the same order. So it finds them in the
journal, and is soon where it was.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence

from nfsim.progress import Report
from nfsim.sweeps.executor import Answers, Executor, LostTask, Task, in_process
from nfsim.sweeps.known_points import KnownPoints, key_of
from nfsim.sweeps.study import PointResult, SweepPoint

#: Other processes' journals are read this often, or less often if that would take a tenth of the time.
_REFRESH_SECONDS = 1.0


class OutOfTime(Exception):
    """The time limit has come. What was finished is in the journal."""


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

    Results go to `known`. Points are computed in this process for the first `seconds_alone`, since a short
    job is over before a worker has started, and after that by `executor`. From the time `stop_at` of
    `time.monotonic` on, a call raises `OutOfTime`. Close it to release the workers.
    """

    def __init__(
        self,
        function: Callable[[SweepPoint], PointResult],
        executor: Executor,
        known: KnownPoints,
        seconds_alone: float = 0.0,
        stop_at: float = math.inf,
    ) -> None:
        self._function, self._executor, self._known = function, executor, known
        self._seconds_alone, self._stop_at = seconds_alone, stop_at
        self._queue, self._labels = _OpenQueue(), itertools.count()
        self._is_alone = seconds_alone > 0
        self._answers = self._begin(in_process if self._is_alone else executor)
        self._next_refresh = time.monotonic() + _REFRESH_SECONDS
        #: The result of each point that has been asked for and is finished, by `key_of`.
        self.results: dict[Hashable, PointResult] = {}
        #: The keys of those that were not in the journals.
        self.computed: set[Hashable] = set()

    def _begin(self, executor: Executor) -> Answers:
        return executor(self._function, self._queue, self._is_late)

    def _is_late(self) -> bool:
        return time.monotonic() > self._stop_at

    def __call__(self, points: Sequence[SweepPoint], progress: Report) -> list[PointResult]:
        """The result at each point. `progress` is told how many of the missing ones are done."""
        keys = [key_of(point) for point in points]
        distinct = dict(zip(keys, points, strict=True))
        waiting = {next(self._labels): point for key, point in distinct.items() if key not in self.results}
        self._queue.tasks.extend(waiting.items())
        self._take_known(waiting)
        if self._is_late():
            raise OutOfTime
        total = len(waiting)
        # An executor ends when it finds no task, so it is resumed only while an answer is due.
        while waiting:
            label, answer = self._next_answer()
            point = waiting.pop(label)
            result = (
                PointResult(failure=answer.reason, retry=True) if isinstance(answer, LostTask) else answer
            )
            self.results[key_of(point)] = result
            self.computed.add(key_of(point))
            self._known.add(point, result)
            if (now := time.monotonic()) > self._next_refresh:
                self._known.refresh()
                self._take_known(waiting)
                self._next_refresh = now + max(_REFRESH_SECONDS, 10 * (time.monotonic() - now))
            progress(total - len(waiting), total)
        return [self.results[key] for key in keys]

    def _take_known(self, waiting: dict[int, SweepPoint]) -> None:
        """Of the points that no worker has yet, those in the journals need none."""
        tasks, self._queue.tasks = self._queue.tasks, deque()
        for label, point in tasks:
            if (result := self._known.get(point)) and not result.retry:
                self.results[key_of(waiting.pop(label))] = result
            else:
                self._queue.tasks.append((label, point))

    def _next_answer(self) -> tuple[int, PointResult | LostTask]:
        if self._is_alone and self._seconds_alone <= 0:
            self._answers.close()
            self._answers, self._is_alone = self._begin(self._executor), False
        began = time.monotonic()
        answer = next(self._answers, None)
        if answer is None:
            raise OutOfTime
        # The first point also imports and compiles, which says nothing of the length of the job.
        if self.computed:
            self._seconds_alone -= time.monotonic() - began
        return answer

    def close(self) -> None:
        try:
            self._answers.close()
        finally:
            self._known.seal()
