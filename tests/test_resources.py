import os
import sys

import pytest

from nfsim.resources import usable_cores, usable_memory


def machine(root, cgroup, files):
    for name, text in {
        "proc/self/cgroup": cgroup,
        **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    ("cgroup", "files", "cores"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        (
            "3:cpu,cpuacct:/j",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400", "cpu,cpuacct/cpu.cfs_period_us": "100"},
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ("", {}, 16),
    ],
)
def test_cores_obey_affinity_and_quotas(tmp_path, monkeypatch, cgroup, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "environ", {})
    assert usable_cores(machine(tmp_path, cgroup, files)) == cores


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ("SLURM_JOB_ID=1 SLURM_CPUS_PER_TASK=2 SLURM_CPUS_ON_NODE=8", 2),
        ("SLURM_JOB_ID=1 SLURM_CPUS_ON_NODE=8", 8),
        ("SLURM_JOB_ID=1 SLURM_CPUS_PER_TASK=64", 16),
        ("SLURM_JOB_ID=1 SLURM_CPUS_PER_TASK=0 SLURM_CPUS_ON_NODE=4(x2)", 16),
        ("PBS_JOBID=1.a NCPUS=3", 3),
        ("PBS_JOBID=1.a PBS_NUM_PPN=4", 4),
        ("LSB_JOBID=1 LSB_DJOB_NUMPROC=5", 5),
        ("JOB_ID=1 NSLOTS=6", 6),
        ("NCPUS=3 NSLOTS=6", 16),
    ],
)
def test_cores_are_those_of_the_batch_job(tmp_path, monkeypatch, variables, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    assert usable_cores(tmp_path) == cores


@pytest.mark.parametrize(
    ("cgroup", "files", "memory"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "4000"}, 4000),
        ("0::/", {"memory.max": "2000"}, 2000),
        ("4:memory:/docker/a\n3:cpu:/", {"memory/memory.limit_in_bytes": "3000"}, 3000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, 10_000),
        ("", {}, 10_000),
    ],
)
def test_memory_obeys_the_limits_of_a_container_and_of_a_batch_job(
    tmp_path, monkeypatch, cgroup, files, memory
):
    monkeypatch.setattr("nfsim.resources._installed_memory", lambda: 10_000)
    assert usable_memory(machine(tmp_path, cgroup, files)) == memory


@pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX's ulimit")
@pytest.mark.parametrize(("kind", "pages"), [("RLIMIT_AS", 1000), ("RLIMIT_DATA", 600)])
def test_memory_is_what_ulimit_leaves(tmp_path, monkeypatch, kind, pages):
    import resource

    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/statm").write_text("1000 200 100 1 0 600 0")
    limits = {getattr(resource, kind): 10**8}
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (limits.get(asked, resource.RLIM_INFINITY),) * 2)
    assert usable_memory(tmp_path) == 10**8 - pages * resource.getpagesize()


def test_every_system_tells_its_memory(tmp_path):
    assert 2**28 < usable_memory(tmp_path) < 2**46
