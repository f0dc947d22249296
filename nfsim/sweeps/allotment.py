"""What a command's options allot to it: where to compute, which share of the points, and until when."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from nfsim.errors import UsageError
from nfsim.sweeps.executor import Executor
from nfsim.sweeps.grid import WHOLE_GRID, Shard, parse_shard
from nfsim.sweeps.pool import ProcessPool, local_executor, worker_count


@dataclass(frozen=True)
class Allotment:
    #: The processes to use on this machine, unless there is a `remote` executor.
    workers: int
    remote: Executor | None = None
    shard: Shard = WHOLE_GRID
    #: The time of `time.monotonic` by which the command is to end.
    deadline: float = math.inf

    @property
    def is_plain(self) -> bool:
        """Whether all is to be computed here, however long it takes."""
        return self.remote is None and self.shard == WHOLE_GRID and self.deadline == math.inf

    def executor(self, tasks: int) -> Executor:
        """For so many tasks."""
        if self.remote:
            return self.remote
        if self.deadline < math.inf:
            # Only a point in another process can be abandoned when time is up.
            return ProcessPool(self.workers)
        return local_executor(self.workers, tasks)


def allot(
    workers: int | None,
    scheduler: str | None,
    cluster: str | Path | None,
    shard: str | None,
    time_limit: float | None,
    say: Callable[[str], None],
) -> Allotment:
    """From the options of these names, checked. The time runs from now. `say` prints a cluster's messages."""
    if time_limit is not None and not time_limit > 0:
        raise UsageError(f"the time limit must be a positive number of seconds, not {time_limit:g}")
    deadline = math.inf if time_limit is None else time.monotonic() + time_limit
    if sum(option is not None for option in (workers, scheduler, cluster)) > 1:
        raise UsageError("--workers, --scheduler and --cluster each say where to compute: choose one")
    remote: Executor | None = None
    if scheduler is not None:
        from nfsim.sweeps.dask_cluster import DaskScheduler

        remote = DaskScheduler(scheduler, say)
    elif cluster is not None:
        from nfsim.sweeps.cluster_file import read_cluster

        remote = read_cluster(Path(cluster), say)
    part = WHOLE_GRID if shard is None else parse_shard(shard)
    return Allotment(worker_count(workers), remote, part, deadline)


def with_margin(deadline: float) -> float:
    """A little earlier: for ending the workers, and for a disk that is slower than it was."""
    return deadline - min(0.3 + 0.02 * (deadline - time.monotonic()), 60)


def lock_path(folder: Path, shard: Shard) -> Path:
    return folder / "shard-{}-of-{}.lock".format(*shard)


@contextlib.contextmanager
def locked_shard(folder: Path, shard: Shard) -> Iterator[bool]:
    """Lock a shard of these journals if possible, and yield whether no other process is known to have it.

    The answer only decides the order of the work, so a file system without locks does no harm.
    """
    import filelock

    lock = filelock.FileLock(lock_path(folder, shard), timeout=0)
    try:
        lock.acquire()
        alone = True
    except (OSError, NotImplementedError) as error:
        alone = not isinstance(error, filelock.Timeout)
    try:
        yield alone
    finally:
        lock.release()
