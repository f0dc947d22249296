"""The cores, the memory and the cache that this process may use, in a container or a batch job too."""

import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

#: For SLURM, PBS, LSF and Grid Engine: a variable that is set in its jobs, and those that may hold a job's
#: cores, the best first. Many sites enforce them neither by affinity nor by a quota.
_CORES_OF_JOB = {
    "SLURM_JOB_ID": ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    "PBS_JOBID": ("NCPUS", "PBS_NUM_PPN"),
    "LSB_JOBID": ("LSB_DJOB_NUMPROC",),
    "JOB_ID": ("NSLOTS",),
}
#: The address space that loading SciPy, the FFT and HDF5 takes, and what SciPy's OpenBLAS adds for a thread.
_LIBRARY_BYTES, _BLAS_THREAD_BYTES = 120e6, 42e6


def usable_cores(root: Path = Path("/")) -> int:
    """The least of the CPU affinity, the quotas of this process's control groups, and its job's cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = _cgroup_limits(root, "cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us"), "cpu.max")
    for numbers in quotas:
        if len(numbers) == 2:
            quota, period = numbers
            cores = min(cores, math.ceil(quota / period))
    return min([cores, *_cores_of_job()])


def _cores_of_job() -> Iterator[int]:
    """As the batch system states them, if this process is in a job."""
    for sign, names in _CORES_OF_JOB.items():
        values = [os.environ.get(name, "") for name in names]
        counts = [int(value) for value in values if value.isdecimal() and int(value) > 0]
        if counts and sign in os.environ:
            yield counts[0]


def usable_memory(root: Path = Path("/")) -> float:
    """In bytes: what the machine or the job has, or less if `ulimit` leaves less."""
    return min(_allotted_memory(root), address_space_left(root), _room_under_ulimit("RLIMIT_DATA", 5, root))


def address_space_left(root: Path = Path("/")) -> float:
    """In bytes, under `ulimit -v`. That counts all that is mapped, files and libraries too."""
    return _room_under_ulimit("RLIMIT_AS", 0, root)


def address_space_for_libraries() -> float:
    """In bytes, for those yet to be loaded. If OpenBLAS finds too little as it loads, it never stops."""
    if "scipy.special" in sys.modules or "scipy.linalg" in sys.modules:
        return 0.0
    asked = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(int(asked), cores) if asked.isdecimal() and int(asked) else cores
    return _LIBRARY_BYTES + threads * _BLAS_THREAD_BYTES


def _room_under_ulimit(kind: str, column: int, root: Path) -> float:
    """For the limit of this name in `resource`. Linux tells how much is taken in that column of `statm`."""
    if sys.platform != "linux":  # no other system enforces them
        return math.inf
    import resource

    limit = resource.getrlimit(getattr(resource, kind))[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    pages = _text(root / "proc/self/statm").split()
    taken = int(pages[column]) * resource.getpagesize() if pages else 0
    return max(limit - taken, 0)


@cache
def _allotted_memory(root: Path) -> float:
    """The least of the machine's memory and the limits of this process's control groups."""
    whole = _installed_memory()
    limits = _cgroup_limits(root, "memory", ("memory.limit_in_bytes",), "memory.max")
    return min([whole, *(numbers[0] for numbers in limits)])


def _installed_memory() -> float:
    """In bytes, or infinity where the system does not tell."""
    if sys.platform == "win32":
        import ctypes

        # A MEMORYSTATUSEX is 64 bytes long. It begins with that length, and its second 8 are the total.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        pages = os.sysconf("SC_PHYS_PAGES")  # Linux and macOS both have it.
    except (ValueError, OSError):
        return math.inf
    return pages * os.sysconf("SC_PAGE_SIZE") if pages > 0 else math.inf


def cache_home() -> Path:
    """Where what can be computed again is kept: `NFSIM_CACHE_DIR`, or else the user's cache."""
    import platformdirs

    return Path(os.environ.get("NFSIM_CACHE_DIR") or platformdirs.user_cache_dir("nfsim"))


def _cgroup_limits(
    root: Path, controller: str, version_1: tuple[str, ...], version_2: str
) -> Iterator[list[int]]:
    """The numbers that set a limit, for this process's control group and for each of its parents.

    `version_1` and `version_2` name the files that hold them under the two versions of Linux's cgroups.
    """
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # A line of version 2 names no controllers.
        files = version_1 if controllers else (version_2,)
        for level in (Path(group), *Path(group).parents):
            folder = root / "sys/fs/cgroup" / controllers / level.relative_to("/")
            words = " ".join(_text(folder / file) for file in files).split()
            if words and all(word.isdecimal() for word in words):
                yield [int(word) for word in words]


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", errors="replace")
    except OSError:
        return ""
