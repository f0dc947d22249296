"""The manual's cluster file and array scripts, on a real SLURM: `make test-cluster`."""

import os
import re
import sys
from pathlib import Path

import pytest
import xarray

import nfsim

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("NFSIM_TEST_SLURM"), reason="`make test-cluster` runs it"),
]
LOOPBACK = """
scheduler_options: {host: 127.0.0.1}
worker_extra_args: [--host, 127.0.0.1, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
"""


def from_manual(beginning, name="clusters.md"):
    page = (Path(__file__).parents[2] / "docs" / name).read_text()
    (block,) = [text for text in re.findall(r"```\w+\n(.*?)```", page, re.S) if text.startswith(beginning)]
    return block


@pytest.fixture
def on_cluster(slurm, noisy, start_sweep, tmp_path):
    def launch(extra="", *options):
        (tmp_path / "cluster.yaml").write_text(from_manual("# cluster.yaml") + LOOPBACK + extra)
        return start_sweep(noisy, "--cluster", "cluster.yaml", "-o", "s.h5", *options)

    return launch


def test_the_cluster_file(on_cluster, slurm, finish, reference, wait_until, tmp_path):
    assert finish(on_cluster())["computed"] == 120
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "s.h5"), reference)
    wait_until(lambda: not slurm("squeue", "--noheader"))


def test_the_array_script(slurm, noisy, reference, start, tmp_path):
    (tmp_path / "sweep.sh").write_text(from_manual("#!/bin/bash"))
    (tmp_path / "model.yaml").write_text(noisy.read_text())
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    assert start("sbatch", "--wait", "sweep.sh", env=os.environ | {"PATH": path}).wait(600) == 0
    assert [" 30 computed" in log.read_text() for log in tmp_path.glob("slurm-*.out")] == [True] * 4
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "runs/phases.h5"), reference)


@pytest.mark.parametrize(
    ("extra", "status", "message"),
    [
        ("queue: absent", 2, "`sbatch` did not accept the job: sbatch: error: invalid partition"),
        ("wall_time: 5", 2, "wall_time"),
        ("python: /bin/false", 1, "all jobs have ended"),
        ("job_extra_directives: [--hold]\npatience: 2", 1, "no worker for 2 s"),
    ],
)
def test_jobs_that_never_work_are_an_error(on_cluster, slurm, wait_until, extra, status, message):
    sweep = on_cluster(extra)
    _, err = sweep.communicate(timeout=120)
    assert sweep.returncode == status and message in err and "Traceback" not in err, err
    wait_until(lambda: not slurm("squeue", "--noheader"))


def test_a_time_limit_cancels_jobs_that_still_wait(on_cluster, slurm, finish, wait_until):
    assert finish(on_cluster("job_extra_directives: [--hold]", "--time-limit", 10))["pending"] == 120
    wait_until(lambda: not slurm("squeue", "--noheader"))


def test_an_entrainment_table_from_two_shards_is_the_local_one(slurm, start, tmp_path):
    script = from_manual("#!/bin/bash", "long-analyses.md")
    (tmp_path / "locking.sh").write_text(script, encoding="utf-8")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    assert start("sbatch", "--wait", "locking.sh", env=os.environ | {"PATH": path}).wait(900) == 0
    logs = "".join(log.read_text(encoding="utf-8") for log in tmp_path.glob("slurm-*.out"))
    assert sorted(re.findall(r"3 points, (\d) computed", logs)) == ["1", "2"], logs

    shared, local = tmp_path / "runs/locking.h5", tmp_path / "local.h5"
    nfsim.analyze.entrainment("ring", grid="c=0.3,0.5,1", solve="I0=0:3", workers=1, output=local)
    for group in (None, "scan"):
        xarray.testing.assert_equal(nfsim.read(shared, group), nfsim.read(local, group))
    table = nfsim.read(shared)
    assert set(table["params.c"].values) == {0.3, 0.5, 1}
    assert (table.attrs["status"], table.attrs["notes"]) == ("complete", nfsim.read(local).attrs["notes"])


def test_a_job_uses_the_cores_that_it_was_given(slurm):
    program = "from nfsim.resources import usable_cores; print(usable_cores())"
    assert slurm("srun", "--cpus-per-task=1", sys.executable, "-c", program) == "1"
