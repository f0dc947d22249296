"""The cluster that a command's options name, if any."""

from collections.abc import Callable
from pathlib import Path

from nfsim.errors import UsageError
from nfsim.sweeps.cluster_file import read_cluster
from nfsim.sweeps.dask_cluster import DaskScheduler
from nfsim.sweeps.executor import Executor


def remote_executor(
    workers: int | None, scheduler: str | None, cluster: str | Path | None, say: Callable[[str], None]
) -> Executor | None:
    """The executor of --scheduler or --cluster, or None for this machine. `say` prints its messages."""
    if sum(option is not None for option in (workers, scheduler, cluster)) > 1:
        raise UsageError("--workers, --scheduler and --cluster each say where to compute: choose one")
    if scheduler is not None:
        return DaskScheduler(scheduler, say)
    return None if cluster is None else read_cluster(Path(cluster), say)
