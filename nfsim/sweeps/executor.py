"""What every way of computing points has in common, and the simplest way."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

#: The environment of a worker. Libraries read it when they load.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM")
}

#: A task is a number that labels it and the function's argument; an answer is that label and the value.
Task = tuple[int, Any]
Answers = Generator[tuple[int, Any], None, None]


@dataclass(frozen=True)
class Lost:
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
    # The order of a threaded BLAS's sums depends on its threads, and workers have one.
    with threadpool_limits(1):
        for label, argument in tasks:
            yield label, function(argument)
            if stop():
                return


def next_batch_size(size: int, seconds: float, target: float) -> int:
    """How many tasks should last `target` seconds, if `size` took `seconds`. It at most doubles."""
    return max(1, min(2 * size, 1000, int(size * target / max(seconds, 1e-9))))
