"""Commands as processes, and real Dask and SLURM clusters that listen on loopback alone."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

#: Noise in space, a saved field and track, and a few milliseconds a point.
NOISY = """
params: {a: 1, eps: 0.1}
domain: {x: {range: [-pi, pi], points: 16}}
kernels: {w: cos(x)}
inputs: {xi: {noise: {correlation: cos(x)}}}
equations:
  u': -a * u + conv(w, tanh(u)) / 10 + eps * xi
initial: {u: randn()}
time: {end: 20, dt: 0.01, save_every: 5}
track: {m: mean(u^2)}
measure: {power: average(m), last: final(m)}
save: [u, m]
sweep: {grid: {a: [0.5, 1, 2]}, repeats: 40}
"""


@pytest.fixture(scope="session")
def noisy(tmp_path_factory):
    path = tmp_path_factory.mktemp("spec") / "noisy.yaml"
    path.write_text(NOISY)
    return path


@pytest.fixture(scope="session")
def reference(noisy):
    """The noisy sweep, computed in this process."""
    import nfsim

    return nfsim.sweep(noisy, workers=1)


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.005)

    return wait


@pytest.fixture
def start(tmp_path):
    """Starts a program, which is killed at the end of the test if it still runs."""
    with contextlib.ExitStack() as stack:

        def launch(*command, **options):
            log = stack.enter_context((tmp_path / "log").open("a"))
            options = {"cwd": tmp_path, "stdout": log, "stderr": log, "text": True} | options
            process = stack.enter_context(subprocess.Popen(list(map(str, command)), **options))
            stack.callback(process.kill)
            return process

        yield launch


@pytest.fixture
def start_sweep(start):
    def launch(*arguments, **options):
        command = [sys.executable, "-m", "nfsim", "sweep", *arguments, "--json"]
        return start(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)

    return launch


@pytest.fixture(scope="session")
def finish():
    def report(process):
        out, err = process.communicate(timeout=300)
        assert process.returncode == 0 and "Traceback" not in err, err
        return json.loads(out)

    return report


@pytest.fixture
def start_dask(start, tmp_path, wait_until):
    """Starts `dask scheduler`, and for each list of options a `dask worker` in a folder of its own."""
    distributed = pytest.importorskip("distributed")

    def launch(*each_workers_options):
        private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        dask, card = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
        scheduler = start(*dask, "scheduler", *private, "--port", 0, "--scheduler-file", card)
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address, workers = json.loads(card.read_text())["address"], []
        for number, own in enumerate(each_workers_options):
            home = tmp_path / f"worker-{number}"
            home.mkdir()
            options = ["--nthreads", 1, "--no-nanny", "--local-directory", home, *own]
            workers.append(start(*dask, "worker", address, *private, *options, cwd=home))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(len(workers), timeout=120)
        return address, scheduler, workers

    return launch


@pytest.fixture
def dask_cluster(start_dask):
    return start_dask([], [])


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def slurm(wait_until):
    """One node of four CPUs, with its own key, ports and state. `sbatch` finds it through SLURM_CONF."""
    search = f"{os.environ['PATH']}:/usr/sbin"
    daemons = {name: shutil.which(name, path=search) for name in ("munged", "slurmctld", "slurmd")}
    if not all(daemons.values()):
        pytest.fail(
            "needs SLURM: apt-get install --no-install-recommends slurmctld slurmd slurm-client munge"
        )
    with contextlib.ExitStack() as stack:
        # A short path, since it holds a Unix socket.
        home, user = Path(stack.enter_context(tempfile.TemporaryDirectory())), getpass.getuser()
        home.chmod(0o755)
        (home / "key").touch(0o600)
        (home / "key").write_bytes(os.urandom(256))
        settings = {
            "ClusterName": "nfsim",
            "SlurmctldHost": "localhost(127.0.0.1)",
            "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
            "SlurmctldPort": _free_port(),
            "SlurmdPort": _free_port(),
            "SlurmUser": user,
            "SlurmdUser": user,
            "AuthInfo": f"socket={home}/munge",
            "StateSaveLocation": home,
            "SlurmdSpoolDir": home,
            "SlurmctldPidFile": home / "controller.pid",
            "SlurmdPidFile": home / "node.pid",
            "ProctrackType": "proctrack/linuxproc",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU",
            "SlurmdParameters": "config_overrides",
            "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000",
            "PartitionName": "compute Nodes=localhost Default=YES",
        }
        (home / "slurm.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(home / "slurm.conf"))
        log = stack.enter_context((home / "log").open("w"))

        def serve(name, *options):
            process = stack.enter_context(subprocess.Popen([daemons[name], *options], stdout=log, stderr=log))
            stack.callback(process.terminate)

        def ask(*command):
            return subprocess.run(command, capture_output=True, text=True).stdout.strip()

        files = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
        serve("munged", "--foreground", "--force", *(f"--{k}={home / v}" for k, v in files.items()))
        wait_until((home / "munge").exists)
        serve("slurmctld", "-D")
        serve("slurmd", "-D", "-N", "localhost")
        try:
            wait_until(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle", 60)
        except AssertionError:
            pytest.fail(f"SLURM did not start:\n{(home / 'log').read_text()}")
        yield ask
        ask("scancel", "--partition=compute")
        wait_until(lambda: not ask("squeue", "--noheader"))
