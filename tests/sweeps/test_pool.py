import os
import signal
import subprocess
import sys
import time

import pytest

from nfsim.errors import ComputationError, Place, SpecError
from nfsim.sweeps import map_points


def test_values_come_in_order_from_single_threaded_workers():
    def threads(x):
        from threadpoolctl import threadpool_info

        return x * x, os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    reports = []
    values = map_points(threads, range(50), workers=2, progress=lambda *report: reports.append(report))
    squares, processes, counts = zip(*values, strict=True)
    assert squares == tuple(x * x for x in range(50))
    assert len(set(processes) - {os.getpid()}) == 2
    assert set.union(*counts) == {1}
    assert reports[-1] == (50, 50)


def test_one_point_or_one_worker_needs_no_process():
    assert map_points(lambda _: os.getpid(), [0]) == [os.getpid()]
    assert map_points(lambda _: os.getpid(), [0, 1], workers=1) == [os.getpid()] * 2


def test_an_error_crosses_over_whole():
    def refuse(_):
        raise SpecError("no", Place("a.yaml", 3, "params.a"))

    with pytest.raises(SpecError) as caught:
        map_points(refuse, range(2), workers=2)
    assert str(caught.value) == "a.yaml:3: params.a: no"


def test_a_worker_that_dies_once_costs_nothing(tmp_path):
    def die_once(x):
        if x == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    assert map_points(die_once, range(60), workers=2) == list(range(60))
    assert (tmp_path / "died").exists()


def test_a_point_that_always_kills_its_worker_is_named():
    with pytest.raises(ComputationError, match=r"point 2 of 2: its worker died twice \(exit status 7\)"):
        map_points(lambda x: x and os._exit(7), range(2), workers=2)


def test_a_script_needs_no_main_guard_and_its_workers_end_when_it_is_killed(tmp_path):
    psutil = pytest.importorskip("psutil")
    script = tmp_path / "script.py"
    script.write_text(
        "import time\nfrom nfsim.sweeps import map_points\nprint('begun', flush=True)\n"
        "map_points(time.sleep, [0, 0, 60, 60], workers=2, progress=lambda n, _: print(n, flush=True))\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as process:
        assert [process.stdout.readline() for _ in range(3)] == ["begun\n", "1\n", "2\n"]
        workers = psutil.Process(process.pid).children()
        process.kill()

    def alive(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert len(workers) == 2
    deadline = time.monotonic() + 20
    while any(map(alive, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
