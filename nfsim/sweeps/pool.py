"""Worker processes on this machine.

These workers are fresh interpreters that import nfsim alone, and are started in one way on every system.
The standard library's pools either fork, which is unsafe beside threads, or import the main script again,
which fails in a notebook and in a script without a main guard. loky avoids both. But there too a worker's
death fails every point in hand, with no word of which was to blame, and workers do not watch their parent.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from nfsim.errors import UsageError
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
from nfsim.sweeps.worker import GREETING, receive, send

#: A batch system may send SIGINT to every process of a job. It is for the parent, which ends its workers.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from nfsim.sweeps.worker import serve; serve()"
)
#: Long enough to hide the cost of a message, and short enough to keep the workers evenly loaded.
_BATCH_SECONDS = 0.1
#: How often `stop()` is asked while no answer comes.
_POLL_SECONDS = 0.05

# Ctrl-C is for the parent alone, which then ends its workers.
if sys.platform == "win32":
    _OWN_PROCESS_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_PROCESS_GROUP: dict[str, Any] = {"process_group": 0}

#: Each worker's pickled answers as they come, and then None when it has died.
_Replies = queue.SimpleQueue[tuple["_Worker", bytes | None]]


class _Worker:
    """One process, and the batch of tasks that it has yet to answer.

    A thread does all the waiting on its pipes, since Windows cannot wait on several pipes at once.
    """

    def __init__(self, function: bytes, replies: _Replies) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            env=os.environ | ONE_THREAD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **_OWN_PROCESS_GROUP,
        )
        self.batch: deque[Task] = deque()
        self.size = 0
        self.began = 0.0
        #: Each batch as its length and its pickled arguments. None ends the thread.
        self._unsent: queue.SimpleQueue[tuple[int, bytes] | None] = queue.SimpleQueue()
        threading.Thread(target=self._exchange, args=(function, replies), daemon=True).start()

    def _exchange(self, function: bytes, replies: _Replies) -> None:
        """Send the function, then each batch, and pass on the answers until either side ends."""
        to_worker, from_worker = self.process.stdin, self.process.stdout
        assert to_worker and from_worker
        try:
            with contextlib.suppress(EOFError, OSError), to_worker, from_worker:
                for line in from_worker:
                    if line.endswith(GREETING):
                        break
                send(to_worker, function)
                for count, arguments in iter(self._unsent.get, None):
                    send(to_worker, arguments)
                    for _ in range(count):
                        replies.put((self, receive(from_worker)))
        finally:
            replies.put((self, None))

    def next_size(self) -> int:
        return next_batch_size(self.size, time.perf_counter() - self.began, _BATCH_SECONDS)

    def give(self, batch: list[Task]) -> None:
        self.batch, self.size, self.began = deque(batch), len(batch), time.perf_counter()
        self._unsent.put((len(batch), pickle.dumps([argument for _, argument in batch])))

    def end(self) -> str:
        """Ends the process if it still runs, and tells how it ended."""
        self.process.kill()
        self._unsent.put(None)
        return _how_it_ended(self.process.wait())


def _how_it_ended(code: int) -> str:
    if code < 0:
        return f"signal {-code}, {signal.strsignal(-code)}"
    # Windows' codes for a crash are known by their hexadecimal form, as 0xC0000005 is.
    return f"exit status {code}" if code < 256 else f"exit status 0x{code:X}"


@dataclass(frozen=True)
class ProcessPool:
    """An executor of up to `size` processes. One that dies is replaced, and its point is tried once more."""

    size: int

    def __call__(
        self, function: Callable[[Any], Any], tasks: Iterable[Task], stop: Callable[[], bool]
    ) -> Answers:
        pickled, waiting = cloudpickle.dumps(function), TaskQueue(tasks)
        killed_a_worker: set[int] = set()
        workers: list[_Worker] = []
        replies: _Replies = queue.SimpleQueue()
        try:
            while not stop():
                self._give_out(waiting, workers, lambda: _Worker(pickled, replies))
                if not any(worker.batch for worker in workers):
                    return
                try:
                    worker, reply = replies.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                if reply is not None:
                    label, _ = worker.batch.popleft()
                    raised, value = pickle.loads(reply)
                    if raised:
                        raise value
                    yield label, value
                elif worker in workers:
                    workers.remove(worker)
                    how = worker.end()
                    if not worker.batch:
                        continue
                    # A worker answers each task before it begins the next, so it died on the first one left.
                    label, argument = worker.batch.popleft()
                    waiting.returned.extend(worker.batch)
                    if label in killed_a_worker:
                        yield label, LostTask(f"its worker died twice ({how})")
                    else:
                        killed_a_worker.add(label)
                        waiting.returned.append((label, argument))
        finally:
            for worker in workers:
                worker.end()

    def _give_out(self, waiting: TaskQueue, workers: list[_Worker], start: Callable[[], _Worker]) -> None:
        """Give each idle worker a batch, and start more workers while there are tasks for them."""
        for worker in [worker for worker in workers if not worker.batch]:
            if worker.process.poll() is not None:  # It died while idle, for which no task is to blame.
                workers.remove(worker)
                worker.end()
            elif batch := waiting.take(worker.next_size()):
                worker.give(batch)
        while len(workers) < self.size and (batch := waiting.take(1)):
            workers.append(start())
            workers[-1].give(batch)


def local_executor(workers: int | None, tasks: int) -> Executor:
    """All usable cores unless `workers` says otherwise; this process where one is enough."""
    size = min(worker_count(workers), tasks)
    return ProcessPool(size) if size > 1 else in_process


def worker_count(workers: int | None) -> int:
    """The number of workers asked for, checked, or else the usable cores."""
    if workers is not None and workers < 1:
        raise UsageError(f"the number of workers must be 1 or more, not {workers}")
    return workers or usable_cores()
