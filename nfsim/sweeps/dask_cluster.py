"""Points on a Dask cluster. Arguments and values travel over the network, so workers need no shared disk."""

import contextlib
import logging
import math
import pickle
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib import metadata, util
from typing import Any

import cloudpickle

from nfsim.errors import ComputationError, UsageError
from nfsim.sweeps.executor import Answers, LostTask, Task, TaskQueue, next_batch_size
from nfsim.version import DISTRIBUTION

#: Long enough to hide Dask's cost for a task, and short enough to lose little with a worker.
_BATCH_SECONDS = 0.5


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


@dataclass(frozen=True)
class WorkerWatch:
    """Waits while a cluster has no worker, tells the user so, and in the end gives up."""

    say: Callable[[str], None]
    #: The seconds after which to give up.
    patience: float = 3600.0
    #: Raises if no worker can come any more.
    check: Callable[[], None] = lambda: None

    def wait(self, client: Any, stop: Callable[[], bool]) -> int:
        """The cluster's threads, once there are any; 0 if it is time to stop."""
        began, next_message, next_check = time.monotonic(), 5.0, 3.0
        while not (threads := sum(client.nthreads().values())) and not stop():
            waited = time.monotonic() - began
            if waited > self.patience:
                raise ComputationError(f"the cluster has had no worker for {self.patience:g} s")
            if waited > next_check:
                self.check()
                next_check = min(2 * waited, waited + 60)
            if waited > next_message:
                self.say(f"waiting for workers at {client.scheduler.address} ({waited:.0f} s so far)")
                next_message *= 6
            time.sleep(0.1)
        return threads


def dask_answers(
    client: Any,
    function: Callable[[Any], Any],
    tasks: Iterable[Task],
    stop: Callable[[], bool],
    watch: WorkerWatch,
) -> Answers:
    """Keeps two batches in flight for each thread. Dask gives a dead worker's batches to the others."""
    from distributed import KilledWorker

    pickled, version, waiting = cloudpickle.dumps(function), metadata.version(DISTRIBUTION), TaskQueue(tasks)
    submitted: dict[Any, list[Task]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    batch_size = 1
    threads, counted_at = 0, -math.inf
    fetch_seconds = 2.0
    try:
        while not stop():
            if time.monotonic() > counted_at + 1 and finished.empty():
                threads, counted_at = watch.wait(client, stop), time.monotonic()
            while len(submitted) < 2 * threads and (batch := waiting.take(batch_size)):
                arguments = pickle.dumps([argument for _, argument in batch])
                future = client.submit(_remote_batch(), version, pickled, arguments, pure=False)
                submitted[future] = batch
                future.add_done_callback(finished.put)
            if not submitted:
                return
            try:
                future = finished.get(timeout=0.05)
            except queue.Empty:
                continue
            try:
                worker_version, seconds, values = future.result(timeout=fetch_seconds)
            except TimeoutError:
                # Its worker died before the batch was fetched, and Dask repeats it. Or it is merely large.
                fetch_seconds *= 2
                future.add_done_callback(finished.put)
                continue
            except KilledWorker:
                batch = submitted.pop(future)
                if len(batch) > 1:
                    waiting.returned.extend(batch)
                else:
                    label, _ = batch[0]
                    yield label, LostTask("its workers died, one after another")
                continue
            if worker_version != version:
                raise UsageError(
                    f"workers need {DISTRIBUTION} {version}, as here, but one has {worker_version}"
                )
            batch = submitted.pop(future)
            batch_size = next_batch_size(len(batch), seconds, _BATCH_SECONDS)
            yield from zip((label for label, _ in batch), values, strict=True)
    except _connection_errors() as error:
        raise ComputationError(
            "lost the Dask scheduler. The points stored so far are kept; the same command computes the rest"
        ) from error


def _connection_errors() -> tuple[type[BaseException], ...]:
    from concurrent.futures import CancelledError

    from distributed.client import ClosedClientError

    return OSError, CancelledError, ClosedClientError


def _remote_batch() -> Callable[..., tuple[str, float, list[Any]]]:
    """The function that a worker runs. It returns nfsim's version there, the seconds taken, and the values.

    It is nested, and returns built-in types alone, because Dask then sends it by value: so it runs, and can
    tell, where nfsim is absent or of another version.
    """

    def nfsim_points(version: str, function: bytes, arguments: bytes) -> tuple[str, float, list[Any]]:
        try:
            found = metadata.version(DISTRIBUTION)
        except metadata.PackageNotFoundError:
            found = "none"
        if found != version:
            return found, 0.0, []
        from threadpoolctl import threadpool_limits

        began, compute = time.monotonic(), pickle.loads(function)
        with threadpool_limits(1):
            values = [compute(argument) for argument in pickle.loads(arguments)]
        return found, time.monotonic() - began, values

    return nfsim_points
