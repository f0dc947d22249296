"""Worker processes on this machine.

The standard library's pools either fork, which is unsafe beside threads, or import the main script again,
which fails in a notebook and in a script without a main guard. They also lose all work when one worker dies,
and cannot abandon a point at a time limit. These workers are fresh interpreters that import nfsim alone.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from multiprocessing.connection import Pipe, wait
from typing import Any

import cloudpickle

from nfsim.errors import ComputationError, UsageError
from nfsim.resources import usable_cores
from nfsim.sweeps.executor import (
    ONE_THREAD,
    Answers,
    Executor,
    LostTask,
    Task,
    TaskQueue,
    in_process,
    next_batch_size,
)

_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; from nfsim.sweeps.worker import serve; "
    "serve(int(sys.argv[1]), int(sys.argv[2]))"
)
#: Long enough to hide the cost of a message, and short enough to keep the workers evenly loaded.
_BATCH_SECONDS = 0.1


class _Worker:
    """One process, and the batch of tasks that it has yet to answer."""

    def __init__(self, function: bytes) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), str(os.getpid()), *map(str, sys.path)],
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                # Ctrl-C is for the parent alone, which then ends its workers.
                process_group=0,
            )
        self.unsent_function = function
        self.batch: deque[Task] = deque()
        self.size = 0
        self.began = 0.0

    def next_size(self) -> int:
        return next_batch_size(self.size, time.monotonic() - self.began, _BATCH_SECONDS)

    def give(self, batch: list[Task]) -> None:
        self.batch, self.size, self.began = deque(batch), len(batch), time.monotonic()
        # A death shows when the answer is read.
        with contextlib.suppress(ConnectionError):
            if self.unsent_function:
                self.connection.send_bytes(self.unsent_function)
                self.unsent_function = b""
            self.connection.send([argument for _, argument in batch])

    def end(self) -> str:
        """Ends the process if it still runs, and tells how it ended."""
        self.process.kill()
        code = self.process.wait()
        self.connection.close()
        return f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"


@dataclass(frozen=True)
class ProcessPool:
    """An executor of up to `size` processes. One that dies is replaced, and its point is tried once more."""

    size: int

    def __call__(
        self, function: Callable[[Any], Any], tasks: Iterable[Task], stop: Callable[[], bool]
    ) -> Answers:
        pickled, waiting = cloudpickle.dumps(function), TaskQueue(tasks)
        killed_a_worker: set[int] = set()
        workers: dict[Any, _Worker] = {}
        try:
            while not stop():
                self._give_out(waiting, workers, pickled)
                busy = [connection for connection, worker in workers.items() if worker.batch]
                if not busy:
                    return
                for connection in wait(busy, timeout=0.05):
                    worker = workers[connection]
                    label, argument = worker.batch.popleft()
                    try:
                        raised, value = worker.connection.recv()
                    except (EOFError, OSError):
                        how = workers.pop(connection).end()
                        waiting.returned.extend(worker.batch)
                        if label in killed_a_worker:
                            yield label, LostTask(f"its worker died twice ({how})")
                        else:
                            killed_a_worker.add(label)
                            waiting.returned.append((label, argument))
                        continue
                    if raised:
                        raise value
                    yield label, value
        finally:
            for worker in workers.values():
                worker.end()

    def _give_out(self, waiting: TaskQueue, workers: dict[Any, _Worker], function: bytes) -> None:
        """Give each idle worker a batch, and start more workers while there are tasks for them."""
        for worker in workers.values():
            if not worker.batch and (batch := waiting.take(worker.next_size())):
                worker.give(batch)
        while len(workers) < self.size and (batch := waiting.take(1)):
            worker = _Worker(function)
            workers[worker.connection] = worker
            worker.give(batch)


def local_executor(workers: int | None, tasks: int) -> Executor:
    """All usable cores unless `workers` says otherwise; this process where one is enough."""
    size = min(worker_count(workers), tasks)
    return ProcessPool(size) if size > 1 else in_process


def worker_count(workers: int | None) -> int:
    """The number of workers asked for, checked, or else the usable cores."""
    if workers is not None and workers < 1:
        raise UsageError(f"the number of workers must be 1 or more, not {workers}")
    return workers or usable_cores()


def map_points(
    function: Callable[[Any], Any],
    points: Iterable[Any],
    *,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Any]:
    """`[function(point) for point in points]` on all usable cores. Calls `progress(done, total)`."""
    tasks = list(enumerate(points))
    values: list[Any] = [None] * len(tasks)
    with contextlib.closing(local_executor(workers, len(tasks))(function, tasks, lambda: False)) as answers:
        for done, (index, value) in enumerate(answers, 1):
            if isinstance(value, LostTask):
                raise ComputationError(f"point {index + 1} of {len(tasks)}: {value.reason}")
            values[index] = value
            if progress:
                progress(done, len(tasks))
    return values
