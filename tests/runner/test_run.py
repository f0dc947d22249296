"""A run's files: stopping, killing, resuming, and what may replace what."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import nfsim
from nfsim import store
from nfsim.errors import ComputationError, UsageError
from nfsim.model import initial_history
from nfsim.runner import Interrupted, expected_size, load, run

#: Each takes several chunks.
LONG = {
    "noisy": ("wandering-bump", {"time.end": 1500, "time.save_every": 10}),
    "delayed": ("wagon-wheel", {"time.end": 15000, "time.save_every": 100}),
}
BLOW_UP = {
    "equations": {"u'": "u^2"},
    "initial": {"u": 1},
    "time": {"end": 2, "dt": 0.01, "save_every": 0.1},
    "measure": {"last": "final(u)"},
}


def assert_identical(a, b):
    for ours, theirs in [(a.arrays, b.arrays), (a.groups["restart"], b.groups["restart"])]:
        assert list(ours) == list(theirs)
        for name in ours:
            assert ours[name].values.tobytes() == theirs[name].values.tobytes(), name


def stop_with(number, stage="integrating"):
    sent = []

    def progress(now, reached, end):
        if now == stage and not sent:
            sent.append(signal.raise_signal(number))

    return progress


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture(scope="module", params=LONG)
def long(request):
    spec = load(*LONG[request.param])
    return spec, run(spec), LONG[request.param]


def test_a_stored_run_repeats_to_the_bit_and_leaves_nothing_behind(tmp_path):
    spec = load("wandering-bump", {"time.end": 5})
    first = run(spec, tmp_path / "a.h5", repeat=3)
    assert_identical(first, run(load(tmp_path / "a.h5"), tmp_path / "a.h5"))
    assert_identical(first, run(spec, repeat=3))
    assert names(tmp_path) == ["a.h5"]
    assert first.arrays["u"].dims == ("t", "x") and first.arrays["p"].attrs["axis"] == "x"
    assert (tmp_path / "a.h5").stat().st_size == pytest.approx(expected_size(spec), rel=0.2)
    with pytest.raises(UsageError, match="--force"):
        run(spec, tmp_path / "a.h5")


def test_flashes_are_stored_for_the_picture():
    inputs = run(load("wagon-wheel", {"time.end": 36})).groups["inputs"]
    assert "inputs" not in run(load("wagon-wheel", {"time.end": 36, "height": 0})).groups
    assert inputs["I.on"].values.tolist() == [0, 9, 18, 27]
    assert inputs["I.off"].values.tolist() == [1, 10, 19, 28]
    assert np.exp(1j * inputs["I.x"].values) == pytest.approx([1, 1j, -1, -1j])
    assert inputs["I.x.upper"].values - inputs["I.x.lower"].values == pytest.approx(2 * np.pi / 3, abs=0.05)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_file_that_goes_on_from_anywhere(long, number, tmp_path):
    spec, whole, _ = long
    handler = signal.getsignal(number)
    with pytest.raises(Interrupted, match="--resume"):
        run(spec, tmp_path / "a.h5", progress=stop_with(number))
    assert signal.getsignal(number) is handler and names(tmp_path) == ["a.h5"]
    partial = store.read(tmp_path / "a.h5")
    assert partial.status == "partial" and np.isnan(list(store.measures(partial).values())).all()
    moved = (tmp_path / "a.h5").rename(tmp_path / "b.h5")
    resumed = run(load(moved), tmp_path / "c.h5", resume=True)
    assert resumed.notes[0].startswith("resumed") and "checkpoint" not in resumed.groups
    assert_identical(resumed, whole)


def test_a_signal_that_the_compiler_swallows_still_stops_the_run(tmp_path, monkeypatch):
    def swallowing(*args):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        return initial_history(*args)

    monkeypatch.setattr("nfsim.runner.integration.initial_history", swallowing)
    with pytest.raises(Interrupted, match="nothing was written"):
        run(load("delay"), tmp_path / "a.h5")
    assert names(tmp_path) == []


def test_a_killed_run_resumes_to_the_bit(long, tmp_path):
    spec, whole, source = long
    script = (
        "import json, sys, time; from nfsim.runner import load, run; calls = []\n"
        "def progress(*_): calls.append(0); len(calls) == 2 and (print(flush=True), time.sleep(60))\n"
        "run(load(*json.loads(sys.argv[1])), sys.argv[2], progress=progress)"
    )
    command = [sys.executable, "-c", script, json.dumps(source), tmp_path / "a.h5"]
    environment = {**os.environ, "NFSIM_CHECKPOINT_SECONDS": "0"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as child:
        # By now the spool holds a chunk more than the checkpoint counts.
        assert child.stdout.readline() == "\n"
        child.kill()
    assert names(tmp_path) == ["a.h5.spool"]
    resumed = run(spec, tmp_path / "a.h5", resume=True)
    assert resumed.notes[0].startswith("resumed")
    assert_identical(resumed, whole)
    assert names(tmp_path) == ["a.h5"]


@pytest.mark.slow
def test_kills_at_any_moment(long, tmp_path):
    _, whole, source = long
    script = (
        "import json, sys; from nfsim.runner import load, run\n"
        "run(load(*json.loads(sys.argv[1])), sys.argv[2], resume=True, progress=lambda *_: print(flush=True))"
    )
    command = [sys.executable, "-c", script, json.dumps(source), tmp_path / "a.h5"]
    environment = {**os.environ, "NFSIM_CHECKPOINT_SECONDS": "0"}
    for pause in np.random.default_rng(0).uniform(0, 0.15, 8):
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            time.sleep(pause)
            child.kill()
    assert_identical(run(load(*source), tmp_path / "a.h5", resume=True), whole)


def test_an_unfinished_rerun_never_replaces_a_complete_result(tmp_path):
    spec, output = load(*LONG["delayed"]), tmp_path / "a.h5"
    run(load("delay"), output)
    before = output.read_bytes()
    with pytest.raises(Interrupted, match=r"a\.partial\.h5"):
        run(spec, output, force=True, progress=stop_with(signal.SIGINT))
    with pytest.raises(ComputationError, match=r"a\.failed\.h5"):
        run(load(BLOW_UP), output, force=True)
    assert output.read_bytes() == before
    assert run(spec, output, force=True, resume=True).notes[0].startswith("resumed")
    assert names(tmp_path) == ["a.failed.h5", "a.h5"]
    before = output.read_bytes()
    with pytest.raises(Interrupted, match=r"a\.partial\.h5"):
        run(spec, output, progress=stop_with(signal.SIGTERM))
    assert "complete already" in run(spec, output, resume=True).notes[-1]
    assert output.read_bytes() == before


def test_a_blow_up_keeps_what_came_before(tmp_path):
    with pytest.raises(ComputationError, match=r"\bu\b.*a\.h5"):
        run(load(BLOW_UP), tmp_path / "a.h5")
    failed = store.read(tmp_path / "a.h5")
    t, u = failed.arrays["t"].values, failed.arrays["u"].values
    assert failed.status == "failed" and np.isnan(failed.arrays["last"].values)
    assert u[:10] == pytest.approx(1 / (1 - t[:10]), rel=1e-4) and np.isfinite(u).all()
    assert names(tmp_path) == ["a.h5"]


def test_a_damaged_checkpoint_is_passed_over(tmp_path):
    folder = tmp_path / "a.h5.spool" / "run-x"
    folder.mkdir(parents=True)
    (folder / "checkpoint.npz").write_bytes(b"PK\x03\x04 cut short")
    result = run(load("delay"), tmp_path / "a.h5", resume=True)
    assert "no checkpoint" in result.notes[0]
    assert store.measures(result)["last"] == pytest.approx(5 / 24, abs=1e-9)


def test_two_runs_on_one_output_do_no_harm(tmp_path):
    spec = load("wandering-bump", {"time.end": 20})
    alone = run(spec)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda _: run(spec, tmp_path / "a.h5"), range(3)):
            assert_identical(result, alone)
    assert_identical(store.read(tmp_path / "a.h5"), alone)


def test_a_result_written_meanwhile_is_kept(tmp_path):
    def rival(*_):
        run(load("delay", {"tau": 0.5}), tmp_path / "a.h5")

    with pytest.raises(UsageError, match="meanwhile"):
        run(load("delay"), tmp_path / "a.h5", progress=rival)
    taus = [
        load(path).params["tau"].text for path in sorted(tmp_path.glob("*.h5"), key=lambda p: len(p.name))
    ]
    assert taus == ["0.5", "1"]


def test_an_interrupted_verification_keeps_the_run(tmp_path):
    spec = load(*LONG["delayed"])
    with pytest.raises(Interrupted, match="complete"):
        run(spec, tmp_path / "a.h5", verify=True, progress=stop_with(signal.SIGINT, "verifying"))
    kept = store.read(tmp_path / "a.h5")
    assert kept.status == "complete" and "error" not in kept.arrays["speed"].attrs


def test_a_run_that_cannot_fit_on_disk_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"TB on disk.*save_every"):
        run(load("sheet", {"time.save_every": 1e-6}), tmp_path / "new" / "a.h5")
    assert names(tmp_path) == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_frames(tmp_path):
    def peak(end):
        script = (
            "import sys; from nfsim.runner import load, run\n"
            f"run(load('ring', {{'time.end': {end}, 'time.save_every': 0.1}}), sys.argv[1], force=True)\n"
            "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
        )
        return int(subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.h5"])) * 1024

    peak(1)
    assert peak(40_000) - peak(10_000) < 0.1 * (tmp_path / "a.h5").stat().st_size


@pytest.mark.parametrize(("every", "aliased"), [(0.1, False), (1.5, False), (3, True), (2 * np.pi, True)])
def test_frames_that_miss_an_oscillation_are_marked(every, aliased):
    spec = {"equations": {"u''": "-u", "w'": "-w"}, "initial": {"u": 1, "w": 1}}
    result = run(load(spec | {"time": {"end": 200, "save_every": every}}))
    assert [name for name, array in result.arrays.items() if "aliased" in array.attrs] == [
        "u",
        "u'",
    ] * aliased
    assert any("save_every" in note for note in result.notes) == aliased
    assert not nfsim.plot(store.to_dataset(result)).axes[0].texts
    # A file of the first release has the frames alone.
    assert bool(nfsim.plot(store.to_dataset(replace(result, groups={}))).axes[0].texts) == aliased


@pytest.mark.parametrize("pulses", [{"impulse": {"period": 2}}, {"flash": {"period": 2, "duration": 0.5}}])
def test_jumps_are_not_taken_for_aliasing(pulses):
    spec = {"inputs": {"I": {"profile": 1, **pulses}}, "equations": {"u'": "-u + I"}}
    spec |= {"track": {"seen": "I"}} if "flash" in pulses else {}
    result = run(load(spec | {"time": {"end": 50, "save_every": 0.1}}))
    assert not any("aliased" in array.attrs for array in result.arrays.values())


def test_an_oscillation_that_dies_early_is_seen_to_be_aliased():
    spec = {"equations": {"u''": "-68^2 * u - 0.5 * u'"}, "initial": {"u": 1}}
    assert "aliased" in run(load(spec | {"time": {"end": 50, "save_every": 0.1}})).arrays["u"].attrs


def test_a_transient_between_frames_is_no_aliasing():
    spec = {"equations": {"u'": "-u"}, "initial": {"u": 1}, "time": {"end": 100, "save_every": 10, "dt": 0.1}}
    assert "aliased" not in run(load(spec)).arrays["u"].attrs


def test_what_ulimit_leaves_no_room_for_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr("nfsim.runner.storage_size.address_space_left", lambda: 1000)
    with pytest.raises(UsageError, match="maps into memory at the end, but `ulimit -v`"):
        run(load("ring"), tmp_path / "a.h5")
    monkeypatch.setattr("nfsim.engine.cost.address_space_left", lambda: 1e8)
    monkeypatch.setattr("nfsim.engine.cost.address_space_for_libraries", lambda: 2e8)
    with pytest.raises(UsageError, match=r"libraries for kernels .* `ulimit -v`"):
        run(load("ring"))
    assert not list(tmp_path.iterdir())
