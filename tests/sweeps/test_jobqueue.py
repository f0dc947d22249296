"""From a cluster file to job scripts and the batch system's commands. No job is submitted."""

import signal
import subprocess
import sys

import pytest

from nfsim.errors import ComputationError, UsageError
from nfsim.sweeps.cluster_file import read_cluster

dask = pytest.importorskip("dask")
ctrl_c = signal.getsignal(signal.SIGINT)
dask_jobqueue = pytest.importorskip("dask_jobqueue")
signal.signal(signal.SIGINT, ctrl_c)  # that import takes it over, for all the tests


@pytest.fixture
def cluster(tmp_path):
    def read(system, text="", cores=4):
        content = f"system: {system}\ncores: {cores}\nmemory: 4GB\n{text}"
        (tmp_path / "cluster.yaml").write_text(content, encoding="utf-8")
        return read_cluster(tmp_path / "cluster.yaml", print)

    return read


def test_ctrl_c_is_not_left_to_exit_as_a_success(cluster, monkeypatch):
    for module in ("dask_jobqueue", "dask_jobqueue.runner", "dask_jobqueue.slurm"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    before = signal.getsignal(signal.SIGINT)
    cluster("slurm")
    assert signal.getsignal(signal.SIGINT) is before


def job_of(queue):
    options = {k: v for k, v in queue.options.items() if k not in ("scheduler_options", "silence_logs")}
    return queue.job_class()("tcp://127.0.0.1:0", "job", **options)


def test_a_cluster_file_reaches_the_job_script_as_typed(cluster):
    text = "walltime: 12:00:00\naccount: 0123\npython: /a b/$(c)/python"
    script = job_of(cluster("slurm", text)).job_script()
    for part in ("-t 12:00:00", "-A 0123", "'/a b/$(c)/python' -m", "--nthreads 1", "OMP_NUM_THREADS=1"):
        assert part in script
    assert "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False" in script


@pytest.mark.parametrize("section", ["slurm", "ours"])
def test_what_the_file_leaves_out_comes_from_the_site(cluster, section):
    site = dask.config.get("jobqueue.slurm") | {
        "job-script-prologue": ["module load python"],
        "job-extra-directives": ["--qos=long"],
        "worker-extra-args": ["--lifetime", "55m"],
        "scheduler-options": {"host": "127.0.0.1"},
        "python": "$SITE/python",
    }
    name = "" if section == "slurm" else "config_name: ours\n"
    with dask.config.set({f"jobqueue.{section}": site}):
        for _ in range(2):
            queue = cluster("slurm", name + "worker_extra_args:")
            script = job_of(queue).job_script()
            for part in ("module load python\n", "#SBATCH --qos=long", "--lifetime 55m", "\n$SITE/python -m"):
                assert part in script
            assert script.count("OMP_NUM_THREADS=1") == 1
        assert queue.options["scheduler_options"]["host"] == "127.0.0.1"
        own = job_of(cluster("slurm", name + "job_script_prologue: []\njob_extra_directives: [--nice]"))
    assert "--nice" in own.job_script()
    assert "module load" not in own.job_script() and "--qos" not in own.job_script()


def test_the_files_directives_under_their_old_name_replace_the_sites(cluster):
    with dask.config.set({"jobqueue.slurm.job-extra-directives": ["--qos=long"]}):
        script = job_of(cluster("slurm", "job_extra: [--qos=short]")).job_script()
    assert "--qos=short" in script and "--qos=long" not in script


def test_a_prologue_under_its_old_name_is_kept(cluster):
    assert "module load x\n" in job_of(cluster("pbs", "env_extra: [module load x]")).job_script()


def test_htcondor_takes_a_mapping_of_directives(cluster):
    text = """disk: 1GB\njob_extra_directives: {+JobFlavour: '"espresso"', getenv: true}"""
    script = job_of(cluster("htcondor", text)).job_script()
    assert '\n+JobFlavour = "espresso"\ngetenv = True\n' in script


@pytest.mark.parametrize(
    ("text", "cores", "requests"),
    [
        ("", 4, ["#$ -pe smp 4"]),
        ("", 1, []),
        ("parallel_environment: shm\njob_extra_directives: [-V]", 4, ["#$ -pe shm 4"]),
        ("job_extra_directives: [-V -pe mpi 4]", 4, ["#$ -V -pe mpi 4"]),
        ("parallel_environment: false", 4, []),
    ],
)
def test_an_sge_job_requests_its_cores(cluster, text, cores, requests):
    lines = job_of(cluster("sge", text, cores)).job_script().splitlines()
    assert [line for line in lines if "-pe " in line] == requests


def test_slurm_is_asked_on_the_cluster_that_took_the_job(cluster, monkeypatch):
    queue, queued = cluster("slurm", "job_extra_directives: ['--clusters=east,west']"), {"west": "7\n"}
    jobs = [job_of(queue), job_of(queue)]
    for job, name in zip(jobs, ("east", "west"), strict=True):
        job.job_id = job._job_id_from_submit_output(f"Submitted batch job 7 on cluster {name}\n")
        assert (job.job_id, job.cancel_command) == ("7", f"scancel --clusters={name}")

    def squeue(command, **_):
        names = [word.removeprefix("--clusters=") for word in command if word.startswith("--clusters=")]
        listed = "".join(f"CLUSTER: {name}\n{queued.get(name, '')}" for name in names)
        return subprocess.CompletedProcess(command, 0, listed, "")

    monkeypatch.setattr(subprocess, "run", squeue)
    queue.check_jobs(jobs)
    queued.clear()
    with pytest.raises(ComputationError, match="all jobs have ended"):
        queue.check_jobs(jobs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- slurm", "keys and values"),
        ("{", "not valid YAML"),
        ("cores: 1", "`system` must be one of slurm"),
        ("{system: pbs, memory: 1GB}", "`cores`"),
        ("{system: pbs, cores: 1, memory: 4}", "with its unit"),
        ("{system: pbs, cores: 1, memory: lots}", "with its unit"),
        ("{system: pbs, cores: 8, memory: 2GB}", "250 MB for each of 8 workers"),
        ("{system: pbs, cores: 1, memory: 1GB, jobs: 0}", "`jobs`"),
        ("{system: pbs, cores: 1, memory: 1GB, processes: 0}", "`processes`"),
        ("{system: pbs, cores: 1, memory: 1GB, job_script_prologue: module load x}", "must be a list"),
        ("{system: pbs, cores: 1, memory: 1GB, job_extra_directives: {a: b}}", "must be a list"),
        ("{system: htcondor, cores: 1, memory: 1GB, job_extra_directives: [a]}", "must be a mapping"),
        ('{system: pbs, cores: 1, memory: 1GB, job_name: "a\\nb"}', "one line"),
    ],
)
def test_a_bad_cluster_file_is_refused(tmp_path, text, message):
    (tmp_path / "cluster.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError, match=message):
        read_cluster(tmp_path / "cluster.yaml", print)
