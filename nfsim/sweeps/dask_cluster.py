"""Points on a Dask cluster. Arguments and values travel over the network, so workers need no shared disk."""

import contextlib
import logging
import math
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib import util
from typing import Any, NamedTuple

import cloudpickle

from nfsim.errors import ComputationError, UsageError
from nfsim.sweeps.dask_batch import BatchCall, installation
from nfsim.sweeps.executor import Answers, LostTask, Task, TaskQueue, next_batch_size
from nfsim.version import DISTRIBUTION

#: Long enough to hide Dask's cost for a task, and short enough to lose little with a worker.
_BATCH_SECONDS = 0.5
#: A paused worker with nothing to do has no memory to free, but for garbage. This is ample time for that.
_PAUSE_SECONDS = 60.0


def require_package(module: str) -> None:
    if util.find_spec(module) is None:
        raise UsageError(f"clusters need the package {module}: install `{DISTRIBUTION}[cluster]`")


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs, with tracebacks, the deaths and refusals that are handled or reported here."""
    import distributed  # noqa: F401  (sets its loggers' levels)

    names = [name for name in logging.root.manager.loggerDict if name.startswith(("distributed", "tornado"))]
    loggers = [logging.getLogger(name) for name in (*names, "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@dataclass(frozen=True)
class DaskScheduler:
    """An executor on a Dask scheduler that is already running, and is left so."""

    address: str
    say: Callable[[str], None]

    def __call__(
        self, function: Callable[[Any], Any], tasks: Iterable[Task], stop: Callable[[], bool]
    ) -> Answers:
        require_package("distributed")
        from distributed import Client

        with quiet_dask():
            try:
                client = Client(self.address, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                raise UsageError(f"no Dask scheduler answers at {self.address}: {error}") from error
            with client:
                yield from dask_answers(client, function, tasks, stop, WorkerWatch(self.say))


@contextlib.contextmanager
def _talking_to_scheduler() -> Iterator[None]:
    """Around calls of the client alone: any other OSError, such as a full disk, is not the network's."""
    from concurrent.futures import CancelledError

    from distributed.client import ClosedClientError

    try:
        yield
    except (OSError, CancelledError, ClosedClientError) as error:
        raise ComputationError(
            "lost the Dask scheduler. The points stored so far are kept; the same command computes the rest"
        ) from error


class _Workers(NamedTuple):
    """A cluster's workers at one moment."""

    #: Of those that compute, or could.
    threads: int
    #: Those that Dask has paused for their use of memory, and that have no task under way, by address.
    stalled: dict[str, Any]


def _workers(client: Any) -> _Workers:
    with _talking_to_scheduler():
        # Only the first of these notices a lost scheduler.
        threads = client.nthreads()
        described = client.scheduler_info(n_workers=-1).get("workers", {})
    stalled = {
        address: worker
        for address, worker in described.items()
        if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
    }
    return _Workers(sum(count for address, count in threads.items() if address not in stalled), stalled)


def _why_paused(workers: _Workers) -> str:
    one = next(iter(workers.stalled.values()))
    held, limit = one["metrics"].get("memory", 0) / 1e6, (one["memory_limit"] or 0) / 1e6
    return f"Dask has paused every worker for lack of memory: one holds {held:.0f} MB of its {limit:.0f} MB"


@dataclass(frozen=True)
class WorkerWatch:
    """Waits while no worker of a cluster can compute, tells the user so, and in the end gives up."""

    say: Callable[[str], None]
    #: The seconds after which to give up.
    patience: float = 3600.0
    #: Raises if no worker can come any more.
    check: Callable[[], None] = lambda: None

    def wait(self, client: Any, stop: Callable[[], bool]) -> _Workers:
        """The cluster's workers, once one of them can compute or it is time to stop."""
        began, next_message, next_check = time.monotonic(), 5.0, 3.0
        none_paused_at = began
        while not (workers := _workers(client)).threads and not stop():
            now = time.monotonic()
            waited = now - began
            if not workers.stalled:
                none_paused_at = now
                if waited > self.patience:
                    raise ComputationError(f"the cluster has had no worker for {self.patience:g} s")
            elif now - none_paused_at > min(self.patience, _PAUSE_SECONDS):
                raise ComputationError(
                    f"{_why_paused(workers)}. Give each worker more memory; "
                    "the same command computes the rest"
                )
            if waited > next_check:
                self.check()
                next_check = min(2 * waited, waited + 60)
            if waited > next_message:
                absent = f"waiting for workers at {client.scheduler.address}"
                self.say(f"{_why_paused(workers) if workers.stalled else absent} ({waited:.0f} s so far)")
                next_message *= 6
            time.sleep(0.1)
        return workers


class _Batches:
    """The batches of tasks that are on a cluster, and the tasks that have yet to go there.

    When a worker dies, Dask blames every task that it held, even those that it had not begun. So a task that
    Dask gives up on is only a suspect, until it has failed again with no other on the cluster.
    """

    def __init__(self, client: Any, function: Callable[[Any], Any], tasks: Iterable[Task]) -> None:
        self._client, self._function, self._waiting = client, cloudpickle.dumps(function), TaskQueue(tasks)
        #: By its future, each batch that is on the cluster.
        self.submitted: dict[Any, list[Task]] = {}
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._suspects: deque[Task] = deque()
        #: The future of the suspect that has the cluster to itself.
        self._alone: Any = None
        self._size = 1
        self._fetch_seconds = 2.0

    def fill(self, count: int) -> None:
        """Submit batches until there are so many. Suspects come last, so that no worker waits for them."""
        if self._alone in self.submitted:
            return
        while len(self.submitted) < count and (batch := self._waiting.take(self._size)):
            self._submit(batch)
        if self._suspects and not self.submitted:
            self._alone = self._submit([self._suspects.popleft()])

    def _submit(self, batch: list[Task]) -> Any:
        call = BatchCall(installation(), self._function, pickle.dumps([argument for _, argument in batch]))
        with _talking_to_scheduler():
            future = self._client.submit(pickle.loads, pickle.dumps(call), key=f"nfsim-{uuid.uuid4().hex}")
            future.add_done_callback(self.finished.put)
        self.submitted[future] = batch
        return future

    def withdraw_from(self, addresses: list[str]) -> None:
        """Take back the batches of these workers. Dask leaves a paused worker's with it for ever."""
        with _talking_to_scheduler():
            held = {key for keys in self._client.processing(addresses).values() for key in keys}
            for future in [future for future in self.submitted if future.key in held]:
                self._waiting.returned.extend(self.submitted.pop(future))
                future.cancel()

    def answers_of(self, future: Any) -> Answers:
        """Those of a finished future. There are none if its tasks are to be tried again."""
        from distributed import KilledWorker

        if future not in self.submitted:
            return
        with _talking_to_scheduler():
            try:
                found, seconds, outcome = future.result(timeout=self._fetch_seconds)
            except TimeoutError:
                # Its worker died before the batch was fetched, and Dask repeats it. Or it is merely large.
                self._fetch_seconds *= 2
                future.add_done_callback(self.finished.put)
                return
            except KilledWorker:
                yield from self._after_deaths(future)
                return
            except ImportError as error:
                raise UsageError(f"workers need {installation()}, as here, but one says: {error}") from error
        if found != installation():
            raise UsageError(
                f"workers need {installation()}, as here, but one has {found}. "
                "Install the same there, and start the workers again"
            )
        batch, (values, raised) = self.submitted.pop(future), pickle.loads(outcome)
        self._size = next_batch_size(len(batch), seconds, _BATCH_SECONDS)
        yield from zip((label for label, _ in batch), values, strict=False)
        if raised:
            raise raised

    def _after_deaths(self, future: Any) -> Answers:
        batch = self.submitted.pop(future)
        if future is self._alone:
            yield batch[0][0], LostTask("its workers died, one after another")
        elif len(batch) == 1:
            self._suspects.extend(batch)
        else:
            self._waiting.returned.extend(batch)


def dask_answers(
    client: Any,
    function: Callable[[Any], Any],
    tasks: Iterable[Task],
    stop: Callable[[], bool],
    watch: WorkerWatch,
) -> Answers:
    """Keeps two batches in flight for each thread. Dask gives a dead worker's batches to the others."""
    batches = _Batches(client, function, tasks)
    threads, counted_at = 0, -math.inf
    while not stop():
        batches.fill(2 * threads or 1)
        if not batches.submitted:
            return
        if time.monotonic() > counted_at + 1 and batches.finished.empty():
            (threads, stalled), counted_at = watch.wait(client, stop), time.monotonic()
            if stalled:
                batches.withdraw_from(list(stalled))
        try:
            future = batches.finished.get(timeout=0.05)
        except queue.Empty:
            continue
        yield from batches.answers_of(future)
