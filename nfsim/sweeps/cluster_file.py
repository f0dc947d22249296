"""A cluster file, checked and turned into the arguments of dask-jobqueue.

What the file leaves out comes from the site's own Dask configuration, under `jobqueue.SYSTEM`.
"""

import re
import shlex
import signal
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from nfsim.decoding import plain_text
from nfsim.errors import UsageError
from nfsim.sweeps.dask_cluster import WorkerWatch, require_package
from nfsim.sweeps.executor import ONE_THREAD
from nfsim.sweeps.jobqueue import CLUSTER_CLASSES, JobQueue

#: The keys that hold lines, each with the older name that dask-jobqueue still reads.
_LISTS_OF_LINES = {
    "job_script_prologue": "env_extra",
    "job_extra_directives": "job_extra",
    "worker_extra_args": "extra",
}
#: Dask pauses a worker at 80% of its memory, to move its data to disk. Ours keep none, and would hang.
_WORKER_ENVIRONMENT = ONE_THREAD | {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
#: A worker holds over 200 MB once it has loaded a model, and Dask ends one that is at 95% of its share.
_LEAST_WORKER_BYTES = 256e6


def _import_jobqueue() -> None:
    """That adds its section to Dask's configuration. It also takes over Ctrl-C, which is undone."""
    require_package("dask_jobqueue")
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue  # noqa: F401

    if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)


def read_cluster(file: Path, say: Callable[[str], None]) -> JobQueue:
    """The executor that a cluster file describes. `say` gets its messages for the user."""
    _import_jobqueue()
    options = _read_mapping(file)
    system = str(options.pop("system", "")).lower()
    if system not in CLUSTER_CLASSES:
        raise UsageError(f"{file}: `system` must be one of {', '.join(CLUSTER_CLASSES)}")
    jobs, patience = options.pop("jobs", 1), options.pop("patience", WorkerWatch.patience)
    for key, older in _LISTS_OF_LINES.items():
        # Under its older name, the file's key would give way to the site's.
        if options.get(older) and not options.get(key):
            options[key] = options.pop(older)
    _check_sizes(file, jobs, patience, options)
    _check_forms(file, system, options)
    return JobQueue(file, system, jobs, patience, _with_defaults(system, options), say)


def _check_sizes(file: Path, jobs: Any, patience: Any, options: Mapping[str, Any]) -> None:
    from dask.utils import parse_bytes

    processes = options.get("processes", options.get("cores"))
    for key, value in (("jobs", jobs), ("cores", options.get("cores")), ("processes", processes)):
        if type(value) is not int or value < 1:
            raise UsageError(f"{file}: `{key}` must be given as a whole number, 1 or more")
    if type(patience) not in (int, float) or not patience > 0:
        raise UsageError(f"{file}: `patience` must be a number of seconds")
    no_memory = UsageError(f"{file}: `memory` must be given for a job, with its unit, such as 4GB")
    if not isinstance(options.get("memory"), str):
        raise no_memory
    try:
        share = parse_bytes(options["memory"]) / processes
    except ValueError:
        raise no_memory from None
    if share < _LEAST_WORKER_BYTES:
        raise UsageError(
            f"{file}: `memory` is that of a whole job, and leaves {share / 1e6:.0f} MB for each of "
            f"{processes} workers. One needs {_LEAST_WORKER_BYTES / 1e6:.0f} MB, and more for a large model"
        )


def _check_forms(file: Path, system: str, options: Mapping[str, Any]) -> None:
    forms: dict[str, type] = dict.fromkeys(_LISTS_OF_LINES, list) | {"scheduler_options": dict}
    if system == "htcondor":
        forms["job_extra_directives"] = dict
    for key, form in forms.items():
        if options.get(key) and not isinstance(options[key], form):
            raise UsageError(f"{file}: `{key}` must be a {'list' if form is list else 'mapping'}")
    for key, value in options.items():
        if isinstance(value, str) and len(value.splitlines()) > 1:
            raise UsageError(f"{file}: `{key}` must be one line; commands belong in `job_script_prologue`")


def _with_defaults(system: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of dask-jobqueue's class: workers of one thread, in this Python, and no dashboard."""
    import dask

    def setting(key: str) -> Any:
        """The file's, or else the site's."""
        section = given.get("config_name", system)
        return given.get(key, dask.config.get(f"jobqueue.{section}.{key.replace('_', '-')}", None))

    def lines(key: str) -> list[str]:
        return [str(line) for line in setting(key) or setting(_LISTS_OF_LINES[key]) or ()]

    options = dict(given)
    for key in _LISTS_OF_LINES:
        if isinstance(given.get(key), list):
            options[key] = lines(key)
    exports = " ".join(f"{name}={value}" for name, value in _WORKER_ENVIRONMENT.items())
    options["job_script_prologue"] = [*lines("job_script_prologue"), f"export {exports}"]
    if system == "sge":
        environment = options.pop("parallel_environment", "smp")
        options["job_extra_directives"] = _with_slots(
            lines("job_extra_directives"), environment, given["cores"]
        )
    if "python" in given or not setting("python"):
        options["python"] = shlex.quote(str(given.get("python", sys.executable)))
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_options"] = no_dashboard | (setting("scheduler_options") or {})
    # One process a core: the part of a point that runs in Python does not gain from threads.
    defaults = {"job_name": "nfsim", "processes": options["cores"], "silence_logs": False}
    return defaults | options


def _with_slots(directives: list[str], environment: Any, cores: int) -> list[str]:
    """Grid Engine gives a job one core, unless it asks a parallel environment for more."""
    if cores == 1 or not environment or any(re.search(r"(^|\s)-pe\s", line) for line in directives):
        return directives
    return [*directives, f"-pe {environment} {cores}"]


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
    return {str(key).replace("-", "_"): value for key, value in typed.items() if value is not None}
