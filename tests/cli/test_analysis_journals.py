"""An analysis that is stopped, shared out or repeated gives the table that it gives in one go."""

import errno
import itertools
import json
import math
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.analyze.entrainment.simulated import _LockingTest
from nfsim.analyze.response.simulated import RunsOnWave
from nfsim.analyze.selection.runs import SelectionRuns
from nfsim.analyze.shared import Findings, records, work
from nfsim.analyze.shared.analysis import REGISTERED
from nfsim.errors import ComputationError, UsageError
from nfsim.sweeps import PointResult, Study, SweepPoint, known_points
from nfsim.sweeps.allotment import locked_shard
from nfsim.sweeps.executor import LostTask, in_process
from nfsim.sweeps.grid import WHOLE_GRID
from nfsim.sweeps.journal import Journal, JournalReader
from nfsim.sweeps.pool import ProcessPool
from nfsim.warning import ResultWarning

pytestmark = pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")
Spectrum = REGISTERED["spectrum"]

#: Its one eigenvalue is -a g(0).
LEAK = """
params: {a: 1}
data: {g: {file: g.csv}}
equations: {u': -a * g(0) * u}
time: {end: 1}
"""
RATES = "analyze spectrum leak.yaml --count 1 --workers 1 --json -o a.h5"
#: It keeps up with the speed c from I0 = c on.
FOLLOWER = """
params: {c: 1, I0: 1}
equations: {u': "min(c, I0)"}
time: {end: 1, dt: 0.5}
measure: {speed: final(u), stimulus_speed: c}
"""
LOCKING = "analyze entrainment follower.yaml --simulate --solve I0=0:1 --scan 3 --precision 0.02 --workers 1"
LOCKING += " --grid c=0.2,0.4,0.7 --json"
KICKED = {
    "params": {"A": 0},
    "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
    "kernels": {"w": "cos(x)"},
    "inputs": {"kick": {"profile": "-A * cos(x + 1.41845)", "impulse": {"times": [2]}}},
    "equations": {"u'": "-u + conv(w, H(u - 0.3)) + kick"},
    "time": {"end": 1, "dt": 0.1},
}


@pytest.fixture
def command(cli):
    Path("leak.yaml").write_text(LEAK, encoding="utf-8")
    Path("g.csv").write_text("x,g\n-1,1\n1,1\n", encoding="utf-8")
    Path("follower.yaml").write_text(FOLLOWER, encoding="utf-8")
    return lambda line: cli(*line.split())


@pytest.fixture
def calls(monkeypatch):
    """Lists the calls of a method, and makes the one of this number raise."""

    def watch(cls, name, failing=None, error=KeyboardInterrupt):
        method, made = getattr(cls, name), []

        def watched(*arguments):
            made.append(arguments)
            if len(made) == failing:
                raise error
            return method(*arguments)

        monkeypatch.setattr(cls, name, watched)
        return made

    return watch


def tally(ending):
    return [ending.json[name] for name in ("computed", "reused", "failed", "pending")]


def growths(ending):
    return pytest.approx([row["growth"] for row in ending.json["rows"]])


def assert_same_files(one, other, *groups):
    for group in (None, *groups):
        found, expected = (nfsim.read(path, group) for path in (one, other))
        for data in (found, expected):
            data.attrs = {key: data.attrs.get(key) for key in ("status", "notes", "warnings", "pending")}
        xarray.testing.assert_identical(found, expected)


def test_an_interrupted_grid_shows_what_it_has_and_goes_on(command, calls):
    found = calls(Spectrum, "find", failing=3)
    stopped = command(f"{RATES} --grid a=1,2,3,4")
    assert stopped.status == 130 and "2 of 4 points are kept" in stopped.err
    partial = nfsim.read("a.h5")
    assert (partial.attrs["status"], partial.attrs["pending"], partial.sizes["row"]) == ("partial", 2, 2)
    resumed = command(f"{RATES} --grid a=1,2,3,4")
    assert resumed.status == 0 and tally(resumed) == [2, 2, 0, 0] and len(found) == 5
    assert growths(resumed) == [-1, -2, -3, -4]
    nfsim.analyze.spectrum("leak.yaml", count=1, grid="a=1,2,3,4", workers=1, output="whole.h5")
    assert_same_files("a.h5", "whole.h5", "profiles")


def test_only_what_is_the_same_is_reused(command, monkeypatch):
    assert tally(command(f"{RATES} --grid a=1,2")) == [2, 0, 0, 0]
    assert command(f"{RATES} --grid a=2,3").status == 2
    wider = command(f"{RATES} --grid a=2,3 --force")
    assert tally(wider) == [1, 1, 0, 0] and growths(wider) == [-2, -3]
    Path("g.csv").write_text("x,g\n-1,5\n1,5\n", encoding="utf-8")
    Path("a.h5.journal/stages-of-another-spec").mkdir()
    assert growths(command(f"{RATES} --grid a=2,3 --force")) == [-10, -15]
    assert [path.suffix for path in Path("a.h5.journal").iterdir() if path.suffix != ".lock"] == [".points"]
    assert tally(command(f"{RATES} --grid a=2,3 --force --set analyze.spectrum.verify=true"))[1] == 0
    assert tally(command(f"{RATES} --grid a=2,3 --force --verify"))[1] == 2
    monkeypatch.setattr(known_points, "code_digest", lambda: "of a later nfsim")
    assert tally(command(f"{RATES} --grid a=2,3 --verify"))[1] == 0


def test_the_runs_of_another_repeat_are_not_reused(command, calls):
    runs, line = calls(_LockingTest, "run"), f"{LOCKING} -o a.h5".replace("follower.yaml", "r.h5")
    for repeat, reused in ((1, 0), (2, 0), (1, 3)):
        command(f"run follower.yaml -o r.h5 --repeat {repeat} --force")
        assert tally(command(line))[1] == reused
    assert len(runs) == 2 * 3 * (3 + 5)


@pytest.mark.slow
@pytest.mark.parametrize(("row", "varied"), [(0, "start.row"), ("k", "k")])
def test_a_grid_over_the_rows_of_a_start_is_not_reused_when_they_change(command, calls, row, varied):
    def nearest_states(levels):
        spec = {"params": {"a": 0, "k": 0}, "equations": {"u'": "a - u"}, "time": {"end": 1}}
        nfsim.analyze.spectrum(spec, count=1, grid={"a": levels}, workers=1, output="s.h5", force=True)
        spec |= {"equations": {"u'": "-sin(u)"}, "start": {"file": "s.h5", "row": row}}
        options = {"count": 1, "workers": 1, "output": "a.h5", "force": True}
        return nfsim.analyze.spectrum(spec, grid={varied: [0, 1]}, **options).growth.values

    assert nearest_states([0, math.pi]) == pytest.approx([-1, 1])
    assert nearest_states([0, 2 * math.pi]) == pytest.approx([-1, -1])
    # A file that is only written anew changes nothing.
    found = calls(Spectrum, "find")
    assert nearest_states([0, 2 * math.pi]) == pytest.approx([-1, -1]) and not found


def test_a_failed_computation_is_reused_and_an_invalid_point_is_tried_again(command, monkeypatch):
    errors, tried = {1: ComputationError("no convergence"), 2: UsageError("too large")}, []

    def find(self):
        tried.append(a := nfsim.model.build(self.spec).params["a"])
        if a in errors:
            raise errors[a]
        return Findings([{"growth": -a}])

    monkeypatch.setattr(Spectrum, "find", find)
    for expected in ([3, 0, 2, 0], [1, 2, 2, 0]):
        ending = command(f"{RATES} --grid a=1,2,3")
        assert ending.status == 1 and tally(ending) == expected
        assert "At a = 1: Failed: no convergence" in ending.err and "too large" in ending.err
    assert tried == [1, 2, 3, 2]


@pytest.mark.slow
def test_a_point_that_kills_its_workers_fails_alone_and_is_tried_again(command, monkeypatch):
    def losing_one(pool, function, tasks, stop):
        for label, point in tasks:
            yield (
                label,
                LostTask("its worker died twice") if 0.4 in point.settings.values() else function(point),
            )

    for line in (f"{RATES} --grid a=0.2,0.4,0.7", f"{LOCKING} -o b.h5"):
        with monkeypatch.context() as patch:
            patch.setattr(ProcessPool, "__call__", losing_one)
            lost = command(f"{line} --workers 2")
        assert lost.status == 1 and tally(lost) == [3, 0, 1, 0] and "died twice" in lost.err
        assert tally(command(line)) == [1, 2, 0, 0]


def test_shards_of_runs_join_in_any_order_and_number(command, calls):
    runs = calls(_LockingTest, "run")
    whole, count = command(f"{LOCKING} -o whole.h5"), len(runs)
    assert [row["params"]["I0"] for row in whole.json["rows"]] == pytest.approx([0.2, 0.4, 0.7], abs=0.01)
    first = command(f"{LOCKING} -o a.h5 --shard 2/3")
    assert (
        first.status == 0 and tally(first) == [1, 0, 0, 2] and first.json["rows"] == whole.json["rows"][1:2]
    )
    assert tally(command(f"{LOCKING} -o a.h5 --shard 1/2")) == [2, 1, 0, 0]
    assert len(runs) == 2 * count
    assert_same_files("a.h5", "whole.h5", "scan")


def test_a_bisection_goes_on_from_its_last_run(command, calls):
    runs = calls(_LockingTest, "run", failing=14)
    stopped = command(f"{LOCKING} -o a.h5")
    assert stopped.status == 130 and "the runs so far are kept" in stopped.err and not Path("a.h5").exists()
    assert tally(command(f"{LOCKING} -o a.h5")) == [3, 0, 0, 0]
    # Three values of the scan and five halvings at each point, and the run that was cut short.
    assert len(runs) == 3 * (3 + 5) + 1


def test_an_analysis_in_one_piece_says_that_nothing_is_kept(command, calls, monkeypatch):
    found = calls(Spectrum, "find", failing=1)
    stopped = command(RATES)
    assert stopped.status == 130 and "nothing is kept" in stopped.err
    assert tally(command(RATES)) == [1, 0, 0, 0] and not Path("a.h5.journal").exists()
    monkeypatch.setattr(work, "_WORTH_KEEPING_SECONDS", -1)
    first, second = command(RATES), command(RATES)
    assert tally(second) == [0, 1, 0, 0] and second.json["rows"] == first.json["rows"] and len(found) == 3


def test_a_table_is_not_replaced_by_a_part_of_itself(command):
    command(f"{RATES} --grid a=1,2")
    shutil.rmtree("a.h5.journal")
    assert "is left as it is" in command(f"{RATES} --grid a=1,2 --shard 1/2".replace("--json", "")).err
    assert nfsim.read("a.h5").attrs["status"] == "complete"


def test_a_second_copy_begins_at_the_far_end(command, calls):
    Path("a.h5.journal").mkdir()
    calls(Spectrum, "find", failing=2)
    with locked_shard(Path("a.h5.journal"), WHOLE_GRID):
        command(f"{RATES} --grid a=1,2,3")
    assert nfsim.read("a.h5").growth.values == pytest.approx([-3])


def test_a_full_disk_keeps_the_points_before_it(command, calls):
    calls(Journal, "append", failing=2, error=OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))
    full = command(f"{RATES} --grid a=1,2,3")
    assert full.status == 1 and "cannot write a.h5.journal: No space left" in full.err
    assert tally(command(f"{RATES} --grid a=1,2,3")) == [2, 1, 0, 0]


@pytest.mark.parametrize("record", ["", "[1]", '{"rows": 3}', "[" * 100_000], ids=len)
def test_a_point_that_makes_no_sense_in_a_journal_is_computed_again(command, record):
    command(f"{RATES} --grid a=1")
    (path,) = Path("a.h5.journal").glob("*.points")
    journal = Journal(path.parent, Study("", {}, ()))
    journal.append(SweepPoint({"a": 1.0}, 0), PointResult(record=record))
    journal.append(SweepPoint({"a": [1.0]}, 0), PointResult())
    journal.seal()
    journal.path.replace(path)
    assert tally(command(f"{RATES} --grid a=1")) == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--grid b=1,2", "unknown parameter 'b'"),
        ("--shard 3/2", "a shard is I/N"),
        ("--time-limit 0", "positive number of seconds"),
        ("--cluster c.yaml", "choose one"),
    ],
)
def test_a_mistyped_command_leaves_nothing_behind(command, options, message):
    refused = command(f"{RATES} {options}")
    assert refused.status == 2 and message in refused.err and not list(Path().glob("a.h5*"))


def test_what_is_left_for_later_needs_an_output():
    with pytest.raises(UsageError, match="need an `output`"):
        nfsim.analyze.spectrum("delay", shard="1/2")


def test_time_that_is_up_at_once_is_no_failure(command):
    ending = command(f"{RATES} --grid a=1,2 --time-limit 0.001 --plot")
    assert ending.status == 0 and tally(ending) == [0, 0, 0, 2] and "longer limit" in ending.err


def test_a_command_that_would_never_finish_says_so_with_the_remedy(command, monkeypatch):
    tongue = command("analyze entrainment wagon-wheel --solve height=0:3 --time-limit 0.001")
    assert tongue.status == 0 and "may never finish" in tongue.err and "split the range" in tongue.err
    assert "computes the rest" not in tongue.err

    def one_point(pool, function, tasks, stop):
        return in_process(function, itertools.islice(tasks, 1), stop)

    monkeypatch.setattr(ProcessPool, "__call__", one_point)
    line = f"{RATES} --grid time.end=1,-1,2 --time-limit 1000"
    assert "1 of 3 points are kept" in command(line).err
    # An invalid point is tried anew each time, which is no progress.
    assert "may never finish" in command(line).err
    sweep = "sweep follower.yaml --grid c=1,2 --workers 1 --shard 1/2 --time-limit"
    assert ["may never" in command(f"{sweep} {limit}").err for limit in (0.001, 1000, 0.001)] == [1, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--shard 1/2", "--time-limit 100"])
def test_the_power_of_frames_refuses_what_it_cannot_heed(command, option):
    command("run ring --set time.end=1 -o r.h5")
    refused = command(f"analyze power r.h5 --of u1 -o p.h5 {option}")
    assert refused.status == 2 and "in one go" in refused.err and not list(Path().glob("p.h5*"))


@pytest.mark.slow
def test_the_searches_for_a_sweeps_waves_are_shared_out(cli):
    sweep = "sweep pulse --grid theta=0.19,0.2 --set time.end=1 --workers 1 -o s.h5"
    speeds = "analyze speeds s.h5 --range 1:1.3 --starts 0 --workers 1 --json -o a.h5"
    cli(*sweep.split())
    first, second = (cli(*speeds.split(), "--shard", shard) for shard in ("2/2", "1/2"))
    assert (tally(first), tally(second)) == ([1, 0, 0, 1], [1, 1, 0, 0])
    assert [row["intrinsic_speed"] for row in first.json["rows"]] == [None, pytest.approx(1.030045)]
    assert second.json["rows"][0]["intrinsic_speed"] > 1.1


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["", "--grid a=1,2,3"])
def test_a_time_limit_abandons_a_point_in_progress(command, monkeypatch, grid):
    def slowed(pool, function, tasks, stop, start=ProcessPool.__call__):
        def compute(point):
            time.sleep(0 if point.settings.get("a") == 1 else 1000)
            return function(point)

        return start(pool, compute, tasks, lambda: stop() and (not grid or any(Path().glob("*/*.points"))))

    with monkeypatch.context() as patch:
        patch.setattr(ProcessPool, "__call__", slowed)
        ending = command(f"{RATES} {grid} --time-limit 3")
    assert ending.status == 0 and "time is up" in ending.err
    assert tally(ending) == ([1, 0, 0, 2] if grid else [0, 0, 0, 1])
    assert growths(command(f"{RATES} {grid}")) == ([-1, -2, -3] if grid else [-1])


@pytest.mark.slow
@pytest.mark.parametrize("grid", [None, "time.dt=0.1"])
def test_a_selection_goes_on_from_its_last_run(tmp_path, calls, grid):
    options = {"speed": 0, "solve": "A=0:2", "scan": 3, "precision": 0.05, "grid": grid, "workers": 1}
    runs = calls(SelectionRuns, "_run", failing=4)
    with pytest.raises(KeyboardInterrupt, match="the runs so far are kept"):
        nfsim.analyze.selection(KICKED, output=tmp_path / "a.h5", **options)
    nfsim.analyze.selection(KICKED, output=tmp_path / "a.h5", **options)
    in_two_goes = len(runs)
    whole = nfsim.analyze.selection(KICKED, output=tmp_path / "whole.h5", **options)
    assert in_two_goes == len(runs) - in_two_goes + 1
    assert whole["params.A"].item() == pytest.approx(1.6733, abs=whole.error.item())
    assert_same_files(tmp_path / "a.h5", tmp_path / "whole.h5", "runs")
    assert not list(tmp_path.glob("*/stages-*"))


@pytest.mark.slow
def test_the_repeats_of_a_diffusion_go_on_from_the_last(tmp_path, calls):
    noise = {"kick": {"noise": {"correlation": "0.001 * cos(x)"}}}
    spec, options = KICKED | {"inputs": noise}, {"speed": 0, "simulate": True, "repeats": 10}
    runs = calls(RunsOnWave, "_edges", failing=7)
    with pytest.raises(KeyboardInterrupt, match="the runs so far are kept"):
        nfsim.analyze.response(spec, output=tmp_path / "a.h5", **options)
    resumed = nfsim.analyze.response(spec, output=tmp_path / "a.h5", **options)
    assert len(runs) == 11 and resumed.simulated_diffusion > 0
    xarray.testing.assert_equal(resumed, nfsim.analyze.response(spec, **options))


TEXTS = st.sampled_from(["", "u", 'τ "\\\n', "\ud800"])
CELLS = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), TEXTS, st.lists(st.floats()))
ROWS = st.lists(st.dictionaries(TEXTS, CELLS, max_size=3), max_size=3)


@settings(max_examples=20)
@given(ROWS, st.lists(st.floats(), max_size=4), TEXTS)
def test_findings_come_back_from_a_journal_to_the_bit(tmp_path_factory, rows, values, text):
    profile = ({"x": np.array(values)}, {text: np.array([values, values]), "scalar": np.array(2.0)})
    warnings = [ResultWarning("code", text)]
    findings = Findings(
        rows, [text], [None, profile], {text: rows}, [profile], {text: 1}, False, warnings, True
    )
    journal = Journal(tmp_path_factory.getbasetemp(), Study("", {}, ()))
    journal.append(SweepPoint({}, 0), records.recorded(findings))
    journal.seal()
    ((_, _, result),) = JournalReader(journal.path).new_points()
    back, expected = (
        json.dumps(vars(one), default=np.ndarray.tolist) for one in (records.outcome_in(result), findings)
    )
    assert back == expected
