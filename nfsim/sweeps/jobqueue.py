"""A Dask cluster made of batch jobs, as a cluster file describes it."""

import contextlib
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from nfsim.decoding import plain_text
from nfsim.errors import ComputationError, UsageError
from nfsim.sweeps.dask_cluster import WorkerWatch, dask_answers, quiet_dask, require_package
from nfsim.sweeps.executor import ONE_THREAD, Answers, Task

_CLUSTER_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}
_LISTS_OF_LINES = ("job_script_prologue", "job_extra_directives", "worker_extra_args")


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
                cluster = getattr(dask_jobqueue, _CLUSTER_CLASSES[self.system])(**self.options)
            except (ValueError, TypeError, RuntimeError, OSError) as error:
                raise UsageError(f"{self.file}: {str(error).splitlines()[0]}") from error
            try:
                ids = self._submit(cluster)
                self.say(f"submitted {self.system} jobs {', '.join(ids)}")
                watch = WorkerWatch(self.say, self.patience, lambda: self._check_jobs(ids))
                with Client(cluster, set_as_default=False) as client:
                    yield from dask_answers(client, function, tasks, stop, watch)
            finally:
                # Closing cancels the jobs, and then asserts that all of them had started.
                with contextlib.suppress(AssertionError):
                    cluster.close()

    def _submit(self, cluster: Any) -> list[str]:
        async def scale() -> None:
            # `scale` alone submits in the background, where a refusal would only be logged.
            cluster.scale(jobs=self.jobs)
            await cluster

        try:
            cluster.sync(scale)
        except (RuntimeError, OSError, ValueError) as error:
            reason = str(error).rpartition("stderr:\n")[2].strip()
            command = cluster.job_cls.submit_command
            raise UsageError(f"{self.file}: `{command}` did not accept the job: {reason}") from error
        return sorted(job.job_id for job in cluster.workers.values())

    def _check_jobs(self, ids: list[str]) -> None:
        """dask-jobqueue does not watch its jobs. SLURM is asked here; for the others `patience` must do."""
        if self.system != "slurm":
            return
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            command = ["squeue", "--noheader", "--jobs", ",".join(ids)]
            queued = subprocess.run(command, capture_output=True, text=True, timeout=20)
            if not queued.stdout.strip() and (queued.returncode == 0 or "Invalid job id" in queued.stderr):
                logs = self.options.get("log_directory") or "slurm-*.out"
                raise ComputationError(
                    f"all jobs have ended with points still missing; their logs are in {logs}. "
                    "The same command computes the rest"
                )


def read_cluster(file: Path, say: Callable[[str], None]) -> JobQueue:
    """The executor that a cluster file describes. `say` gets its messages for the user."""
    require_package("dask_jobqueue")
    options = _read_mapping(file)
    system = str(options.pop("system", "")).lower()
    if system not in _CLUSTER_CLASSES:
        raise UsageError(f"{file}: `system` must be one of {', '.join(_CLUSTER_CLASSES)}")
    jobs, patience = options.pop("jobs", 1), options.pop("patience", WorkerWatch.patience)
    _check_options(file, jobs, patience, options)
    return JobQueue(file, system, jobs, patience, _with_defaults(options), say)


def _check_options(file: Path, jobs: Any, patience: Any, options: Mapping[str, Any]) -> None:
    for key, value in (("jobs", jobs), ("cores", options.get("cores"))):
        if type(value) is not int or value < 1:
            raise UsageError(f"{file}: `{key}` must be given as a whole number, 1 or more")
    if type(patience) not in (int, float) or not patience > 0:
        raise UsageError(f"{file}: `patience` must be a number of seconds")
    if not isinstance(options.get("memory"), str):
        raise UsageError(f"{file}: `memory` must be given for a job, with its unit, such as 4GB")
    if not isinstance(options.get("scheduler_options", {}), dict):
        raise UsageError(f"{file}: `scheduler_options` must be a mapping")
    for key in _LISTS_OF_LINES:
        if not isinstance(options.get(key, []), list):
            raise UsageError(f"{file}: `{key}` must be a list")
    for key, value in options.items():
        if isinstance(value, str) and len(value.splitlines()) > 1:
            raise UsageError(f"{file}: `{key}` must be one line; commands belong in `job_script_prologue`")


def _with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of dask-jobqueue's class: workers of one thread, in this Python, and no dashboard."""
    options = dict(given)
    for key in _LISTS_OF_LINES:
        options[key] = [str(line) for line in given.get(key, [])]
    options["job_script_prologue"].append("export " + " ".join(f"{k}={v}" for k, v in ONE_THREAD.items()))
    options["python"] = shlex.quote(str(options.get("python", sys.executable)))
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_options"] = no_dashboard | options.get("scheduler_options", {})
    # One process a core: the part of a point that runs in Python does not gain from threads.
    defaults = {"job_name": "nfsim", "processes": options["cores"], "silence_logs": False}
    return defaults | options


def _read_mapping(file: Path) -> dict[str, Any]:
    try:
        content = plain_text(file.read_bytes(), file)
        typed, literal = yaml.safe_load(content), yaml.load(content, yaml.BaseLoader)
    except OSError as error:
        raise UsageError(f"cannot read the cluster file {file}: {error.strerror}") from error
    except yaml.YAMLError as error:
        raise UsageError(f"{file} is not valid YAML: {error}") from error
    if not isinstance(typed, dict):
        raise UsageError(f"{file} must hold keys and values, beginning with `system: slurm` or the like")
    # YAML would read a walltime of 12:00:00 as 43200, and an account 0123 as 83.
    typed |= {key: literal[key] for key in ("walltime", "account", "project", "queue") if typed.get(key)}
    return {str(key).replace("-", "_"): value for key, value in typed.items()}
