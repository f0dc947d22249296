"""What Dask does not promise: that a worker goes on, runs our Python, or died of the task that is blamed."""

import errno
import os
import pickle
import pickletools
import time

import pytest

from nfsim.errors import ComputationError, UsageError
from nfsim.sweeps import dask_batch, dask_cluster
from nfsim.sweeps.dask_cluster import WorkerWatch, dask_answers, quiet_dask
from nfsim.sweeps.executor import LostTask

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
pytestmark = pytest.mark.slow

PRIVATE = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


@pytest.fixture
def client():
    """Two workers in this process. They pause only when told to, and Dask moves no task between them."""
    settings = {**PRIVATE, "n_workers": 2, "processes": False, "protocol": "tcp://", "memory_limit": 0}
    with (
        quiet_dask(),
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        distributed.LocalCluster(**settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def answers(client, function, count, stop=lambda: False, **watch):
    give_up = time.monotonic() + 90

    def is_over():
        assert time.monotonic() < give_up, "it hangs"
        return stop()

    return dask_answers(client, function, enumerate(range(count)), is_over, WorkerWatch(print, **watch))


def pause(worker):
    worker.loop.add_callback(setattr, worker, "status", distributed.Status.paused)


def test_a_worker_beyond_its_memory_is_an_error_that_says_so(start_dask, capsys):
    address, _, _ = start_dask(["--memory-limit", "40MB"])
    with quiet_dask(), distributed.Client(address, set_as_default=False) as client:
        time.sleep(1)
        with pytest.raises(ComputationError, match=r"paused.*\d+ MB of its 40 MB.*more memory"):
            list(answers(client, abs, 3, patience=1))


def test_the_points_of_a_worker_that_pauses_go_to_another(client):
    found = {}
    for label, value in answers(client, lambda x: time.sleep(0.3) or -x, 8):
        if not found:
            pause(client.cluster.workers[0])
        assert label not in found
        found[label] = value
    assert found == {x: -x for x in range(8)}


def test_a_long_point_is_left_to_finish_on_a_paused_worker(client, tmp_path):
    def slow(x):
        (tmp_path / f"begun-{time.time_ns()}").touch()
        time.sleep(4)
        return x

    def pause_all():
        if any(tmp_path.iterdir()):
            for worker in client.cluster.workers.values():
                pause(worker)
        return False

    assert list(answers(client, slow, 1, pause_all, patience=1)) == [(0, 0)]
    assert len(list(tmp_path.iterdir())) == 1


def test_a_full_disk_is_not_a_lost_scheduler(client):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    for function, stop in ((abs, full), (full, lambda: False)):
        with pytest.raises(OSError, match="No space left"):
            list(answers(client, function, 2, stop))


def test_a_worker_of_another_python_is_refused_before_it_loads_any_code(client, monkeypatch, tmp_path):
    class MarksItsLoading:
        def __reduce__(self):
            return os.mkdir, (tmp_path / "loaded",)

    sent, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: sent.append(a) or submit(*a, **k))
    monkeypatch.setattr(dask_cluster, "installation", lambda: "nfsim 0.1.0 on Python 3.99")
    with pytest.raises(UsageError, match=r"need nfsim 0.1.0 on Python 3.99, as here.* on Python 3\.\d+"):
        list(answers(client, MarksItsLoading(), 1))
    assert not (tmp_path / "loaded").exists()
    # A scheduler unpickles the call too, and needs neither nfsim nor our bytecode for that.
    words = [word for _, word, _ in pickletools.genops(distributed.protocol.pickle.dumps(sent[0]))]
    assert [word for word in words if isinstance(word, str)] == ["_pickle", "loads"]


def test_a_worker_with_other_source_of_the_same_version_computes_nothing(monkeypatch):
    call = dask_batch.BatchCall(dask_batch.installation(), pickle.dumps(abs), pickle.dumps([-1]))
    assert pickle.loads(pickle.loads(pickle.dumps(call))[2]) == ([1], None)
    monkeypatch.setattr(dask_batch, "code_digest", lambda: "0" * 64)
    found, _, outcome = pickle.loads(pickle.dumps(call))
    assert "source 00000000" in found and not outcome


def test_only_the_point_that_kills_its_worker_is_blamed():
    with (
        quiet_dask(),
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(**PRIVATE, n_workers=1) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        found = dict(answers(client, lambda x: x or time.sleep(0.5) or os._exit(1), 3))
    assert isinstance(found.pop(0), LostTask) and found == {1: 1, 2: 2}
