import os
import signal
import subprocess
import sys

import pytest

from nfsim.errors import Place, SpecError
from nfsim.sweeps.executor import LostTask
from nfsim.sweeps.pool import ProcessPool, local_executor


def map_points(function, points, workers=None):
    answers = dict(local_executor(workers, len(points))(function, enumerate(points), lambda: False))
    return [answers[label] for label in range(len(points))]


def test_values_come_from_single_threaded_workers():
    def threads(x):
        from threadpoolctl import threadpool_info

        return x * x, os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    values = map_points(threads, range(50), workers=2)
    squares, processes, counts = zip(*values, strict=True)
    assert squares == tuple(x * x for x in range(50))
    assert len(set(processes) - {os.getpid()}) == 2
    assert set.union(*counts) == {1}


def test_one_point_or_one_worker_needs_no_process():
    assert map_points(lambda _: os.getpid(), [0]) == [os.getpid()]
    assert map_points(lambda _: os.getpid(), [0, 1], workers=1) == [os.getpid()] * 2


def test_an_error_crosses_over_whole():
    def refuse(_):
        raise SpecError("no", Place("a.yaml", 3, "params.a"))

    with pytest.raises(SpecError) as caught:
        map_points(refuse, range(2), workers=2)
    assert str(caught.value) == "a.yaml:3: params.a: no"


def test_a_worker_leaves_ctrl_c_to_its_parent():
    def interrupted(point):
        signal.raise_signal(signal.SIGINT)
        return point

    assert map_points(interrupted, [1, 2], workers=2) == [1, 2]


def test_a_worker_that_dies_once_costs_nothing(tmp_path):
    def die_once(x):
        if x == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGTERM)
        return x

    assert map_points(die_once, range(60), workers=2) == list(range(60))
    assert (tmp_path / "died").exists()


def test_a_point_that_kills_its_worker_in_the_middle_of_a_batch_is_the_only_one_lost():
    answers = ProcessPool(1)(lambda x: os._exit(7) if x == 10 else x, enumerate(range(30)), lambda: False)
    assert dict(answers) == {x: x for x in range(30)} | {
        10: LostTask("its worker died twice (exit status 7)")
    }


def test_printing_and_reading_do_not_disturb_large_messages(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome\\nto the cluster', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    every_byte = bytes(range(256)) * 4000

    def chatter(data):
        print("working", flush=True)
        os.write(1, b"from a library in C")
        return sys.stdin.read(), data + every_byte

    assert list(ProcessPool(1)(chatter, [(0, every_byte)], lambda: False)) == [(0, ("", every_byte * 2))]


def test_a_script_needs_no_main_guard_and_its_workers_end_when_it_is_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, time\nfrom nfsim.sweeps.pool import ProcessPool\nprint('begun', flush=True)\n"
        "busy = lambda _: (os.write(2, b'busy\\n'), time.sleep(600))\n"
        "list(ProcessPool(2)(busy, enumerate(range(2)), lambda: False))\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], **pipes) as process:
        assert [process.stderr.readline() for _ in range(2)] == ["busy\n"] * 2
        process.kill()
        # The workers share the script's standard error, which closes only when they too have ended.
        assert process.communicate(timeout=60) == ("begun\n", "")
