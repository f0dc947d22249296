"""What every way of computing points has in common, and the simplest way."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

#: The environment of a worker. Libraries read it when they load.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM")
}

#: The most tasks that go to a worker at once.
_LARGEST_BATCH = 1000

#: A number that labels the task, and the function's argument.
Task = tuple[int, Any]
#: Each task's label with the function's value, or with a `LostTask`, in the order that they finish.
Answers = Generator[tuple[int, Any], None, None]


@dataclass(frozen=True)
class LostTask:
    """Stands for the value of a task that killed every worker that tried it."""

    reason: str


class Executor(Protocol):
    def __call__(
        self, function: Callable[[Any], Any], tasks: Iterable[Task], stop: Callable[[], bool]
    ) -> Answers:
        """Yields answers as they come, until the tasks run out or `stop()` holds.

        Tasks are drawn only as needed. What the function raises is raised here. Closing the generator
        releases the workers.
        """


def in_process(function: Callable[[Any], Any], tasks: Iterable[Task], stop: Callable[[], bool]) -> Answers:
    """The executor that computes one task after another, with no workers."""
    # The order of a threaded BLAS's sums depends on its threads, and workers have one.
    with threadpool_limits(1):
        for label, argument in tasks:
            yield label, function(argument)
            if stop():
                return


class TaskQueue:
    """The tasks still to be given out. Those that a dead worker left come first, one at a time."""

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._new = iter(tasks)
        self.returned: deque[Task] = deque()

    def take(self, count: int) -> list[Task]:
        if self.returned:
            return [self.returned.popleft()]
        return list(itertools.islice(self._new, count))


def next_batch_size(size: int, seconds: float, target: float) -> int:
    """How many tasks should last `target` seconds, if `size` took `seconds`. It at most doubles."""
    return max(1, min(2 * size, _LARGEST_BATCH, int(size * target / max(seconds, 1e-9))))
