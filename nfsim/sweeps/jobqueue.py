"""A Dask cluster made of batch jobs, as `cluster_file.py` describes it."""

import contextlib
import re
import shlex
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nfsim.errors import ComputationError, UsageError
from nfsim.sweeps.dask_cluster import WorkerWatch, dask_answers, quiet_dask
from nfsim.sweeps.executor import Answers, Task

CLUSTER_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}


@dataclass(frozen=True)
class JobQueue:
    """An executor that submits jobs, and cancels them when it ends. Nothing of a spec enters a job script."""

    file: Path
    system: str
    jobs: int
    patience: float
    #: Arguments of dask-jobqueue's class.
    options: Mapping[str, Any]
    say: Callable[[str], None]

    def __call__(
        self, function: Callable[[Any], Any], tasks: Iterable[Task], stop: Callable[[], bool]
    ) -> Answers:
        import dask_jobqueue
        from distributed import Client

        with quiet_dask():
            try:
                cluster_class = getattr(dask_jobqueue, CLUSTER_CLASSES[self.system])
                cluster = cluster_class(**{"job_cls": self.job_class(), **self.options})
            except (ValueError, TypeError, RuntimeError, OSError) as error:
                raise UsageError(f"{self.file}: {str(error).splitlines()[0]}") from error
            try:
                jobs = self._submit(cluster)
                self.say(f"submitted {self.system} jobs {', '.join(sorted(job.job_id for job in jobs))}")
                watch = WorkerWatch(self.say, self.patience, lambda: self.check_jobs(jobs))
                with Client(cluster, set_as_default=False) as client:
                    yield from dask_answers(client, function, tasks, stop, watch)
            finally:
                # Closing cancels the jobs, and then asserts that all of them had started.
                with contextlib.suppress(AssertionError):
                    cluster.close()

    def job_class(self) -> Any:
        """dask-jobqueue's class for one job of this system."""
        import dask_jobqueue

        if self.system == "slurm":
            return _slurm_job_class()
        return getattr(dask_jobqueue, CLUSTER_CLASSES[self.system]).job_cls

    def _submit(self, cluster: Any) -> list[Any]:
        async def scale() -> None:
            # `scale` alone submits in the background, where a refusal would only be logged.
            cluster.scale(jobs=self.jobs)
            await cluster

        try:
            cluster.sync(scale)
        except (RuntimeError, OSError, ValueError) as error:
            reason = str(error).rpartition("stderr:\n")[2].strip()
            command = cluster.job_cls.submit_command
            if self.system == "sge" and "parallel environment" in reason:
                reason += "\nGive one of those that `qconf -spl` lists as `parallel_environment`."
            raise UsageError(f"{self.file}: `{command}` did not accept the job: {reason}") from error
        return list(cluster.workers.values())

    def check_jobs(self, jobs: Sequence[Any]) -> None:
        """dask-jobqueue does not watch its jobs. SLURM is asked here; for the others `patience` must do."""
        if self.system != "slurm":
            return
        ids: dict[tuple[str, ...], list[str]] = {}
        for job in jobs:
            ids.setdefault(job.cluster_options, []).append(job.job_id)
        if all(_have_left_the_queue(of_cluster, options) for options, of_cluster in ids.items()):
            logs = self.options.get("log_directory") or "slurm-*.out"
            raise ComputationError(
                f"all jobs have ended with points still missing; their logs are in {logs}. "
                "The same command computes the rest"
            )


def _slurm_job_class() -> Any:
    from dask_jobqueue.slurm import SLURMJob

    class JobOnItsCluster(SLURMJob):
        """Under `--clusters`, a job's number means something only on the cluster that sbatch names."""

        #: For squeue and scancel.
        cluster_options: tuple[str, ...] = ()

        def _job_id_from_submit_output(self, out: str) -> str:
            if named := re.search(r"\d(?: on cluster |;)(\S+)", out):
                self.cluster_options = (f"--clusters={named[1]}",)
                self.cancel_command = f"{SLURMJob.cancel_command} {shlex.join(self.cluster_options)}"
            return super()._job_id_from_submit_output(out)

    return JobOnItsCluster


def _have_left_the_queue(ids: list[str], cluster_options: Sequence[str]) -> bool:
    """False also where SLURM gives no answer."""
    command = ["squeue", *cluster_options, "--noheader", "--format=%i", "--jobs", ",".join(ids)]
    try:
        queued = subprocess.run(command, capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return False
    # With --clusters there is a heading, in spite of --noheader.
    is_listed = any(line.strip()[:1].isdigit() for line in queued.stdout.splitlines())
    return not is_listed and (queued.returncode == 0 or "Invalid job id" in queued.stderr)
