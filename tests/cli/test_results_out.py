"""What a run hands over: series in files and sweeps, saved definitions, parameters, and tables."""

import csv
import io
import json
import math

import numpy as np
import pytest
import xarray
import yaml
from pytest import approx

import nfsim
from nfsim import SpecError, UsageError, store

TRIALS = {
    "params": {"period": 3, "since": 0, "force": 1},
    "inputs": {"I": {"profile": "force", "flash": {"period": "period", "duration": 1}}},
    "equations": {"u'": "-u + I"},
    "time": {"end": 10, "dt": 0.05, "save_every": 0.5},
    "measure": {
        "reached": "times(u > 0.5, since)",
        "shown": "onsets(I)",
        "top": "value(u, shown + 1)",
        "never": "times(u > 2, 0)",
        "events": "count(reached)",
    },
}


def tops(period):
    """u at the end of each flash."""
    count = math.ceil(10 / period)
    return ((1 - math.exp(-1)) * np.cumsum(np.exp(-period * np.arange(count)))).tolist()


def test_a_runs_series_have_dimensions_of_their_own(tmp_path):
    run = nfsim.run(TRIALS, output=tmp_path / "a.h5", verify=True)
    for found in (run, xarray.load_dataset(tmp_path / "a.h5")):
        assert found.top.dims == ("top_index",)
        assert found.top.values == approx(tops(3), abs=1e-7)
        assert found.never.size == 0
        true_error = abs(float(found.reached[0]) - math.log(2))
        assert true_error < found.reached.attrs["error"] < 10 * true_error


def test_a_sweep_pads_series_and_keeps_them_through_shards_and_reuse(tmp_path):
    options = {"output": tmp_path / "s.h5", "workers": 1, "progress": False}
    grid = {"period": [2, 3], "since": [0, 11]}
    half = nfsim.sweep(TRIALS, grid=grid, shard="1/2", **options)
    assert (half.point_status == 0).sum() == 2
    assert [row["shown"] for row in store.rows(store.read(options["output"]))].count(None) == 2
    nfsim.sweep(TRIALS, grid=grid, shard="2/2", **options)
    for journal in tmp_path.glob("s.h5.journal/*.points"):
        journal.unlink()
    wider = nfsim.sweep(TRIALS, grid=grid | {"period": [2, 3, 7]}, **options)
    assert wider.top.dims == ("period", "since", "top_index")
    assert wider.top.sel(period=7, since=0).values == approx([*tops(7), *[np.nan] * 3], nan_ok=True)
    for row in store.rows(store.read(options["output"])):
        alone = nfsim.run(TRIALS, **row["params"])
        assert (row["top"], row["never"]) == (alone.top.values.tolist(), [])
        # A window outside the run gives no series at all, which is not an empty one.
        assert row["reached"] == (None if row["params"]["since"] else alone.reached.values.tolist())
    table = store.rows(store.long_table(store.read(options["output"]), ["shown", "top"]))
    assert [row["shown"] for row in table if (row["period"], row["since"]) == (7, 0)] == [0, 7]


def test_commands_print_series_and_time_series(cli, tmp_path):
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(TRIALS, sort_keys=False))

    def printed(line):
        result = cli(*line.split())
        return list(csv.DictReader(io.StringIO(result.out))) if "--csv" in line else result.out

    measures = json.loads(printed("run a.yaml -o a.h5 --json"))["measures"]
    assert (measures["shown"], measures["never"], measures["events"]) == ([0, 3, 6, 9], [], 4)
    assert json.loads(printed("show a.h5 --json"))["rows"] == [measures]
    assert [json.loads(row["top"]) for row in printed("show a.h5 --csv")] == [measures["top"]]
    rows = printed("show a.h5 --csv --tracks")
    assert (list(rows[2]), len(rows)) == (["t", "u"], 21)
    assert [float(cell) for cell in rows[2].values()] == approx([1, tops(3)[0]])
    rows = printed("show a.h5 --csv --variable shown --variable top")
    assert [float(row["top"]) for row in rows] == measures["top"]
    printed("run a.yaml -o bare.h5 --set measure=null")
    assert printed("show bare.h5 --csv") == printed("show a.h5 --csv --tracks")


def test_parameters_are_set_by_keyword_and_are_numbers_of_the_result(tmp_path):
    runs = [nfsim.run(TRIALS, period=period, output=tmp_path / f"{period}.h5") for period in (3, 4)]
    assert runs[1].top.values == approx(tops(4))
    assert "period" not in runs[0].data_vars
    assert float(xarray.load_dataset(tmp_path / "4.h5").coords["period"]) == 4
    assert xarray.concat([run.events for run in runs], "period").to_series().to_dict() == {3: 4, 4: 3}
    with pytest.raises(UsageError, match="period"):
        nfsim.run(TRIALS, peroid=4)


def test_a_parameter_that_is_named_like_an_option_is_not_lost_in_silence():
    with pytest.raises(UsageError, match=r"load\(spec, force=2.5\)"):
        nfsim.run(TRIALS, force=2.5)
    with pytest.warns(UserWarning, match="force is an option"):
        nfsim.run(TRIALS, force=0)
    assert nfsim.run(nfsim.load(TRIALS, force=2), force=True).top.values / 2 == approx(tops(3))


def test_a_spec_has_a_short_repr():
    assert repr(nfsim.load(TRIALS)).endswith(
        "variables u; params period=3, since=0, force=1; measures reached, shown, top, never, events>"
    )
    assert len(repr(nfsim.load("barber-pole"))) < 250


FIELD = {
    "domain": {"x": {"range": [0, "2 * pi"], "points": 16}},
    "define": {
        "f(z)": "sigmoid(3 * z)",
        "rate": "f(u)",
        "drive": "mean(delay(rate, 0.2))",
        "place": "cos(x)",
    },
    "inputs": {"I": "sin(x - t)", "xi": {"noise": "white"}},
    "equations": {"u'": "-u + I + drive"},
    "time": {"end": 2, "dt": 0.04, "save_every": 0.1},
    "measure": {"level": "final(p)"},
    "track": {"p": "mean(u)"},
}


def test_definitions_and_inputs_are_saved():
    run = nfsim.run(FIELD | {"save": ["u", "rate", "drive", "place", "I"]})
    assert run.rate.dims == run.I.dims == run.place.dims == ("t", "x")
    assert run.rate.values == approx(1 / (1 + np.exp(-3 * run.u.values)), abs=1e-12)
    assert run.I.values == approx(np.sin(run.x.values - run.t.values[:, None]), abs=1e-12)
    assert run.place.values[-1] == approx(np.cos(run.x.values))
    assert run.drive.values[2:] == approx(run.rate.mean("x").values[:-2], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"), [("f", "is a function"), ("xi", "no value at one time"), ("rat", "rate")]
)
def test_what_cannot_be_saved_is_named(name, cause):
    with pytest.raises(SpecError, match=cause):
        nfsim.load(FIELD | {"save": [name]})


def test_a_series_is_drawn_against_its_number_or_as_a_histogram():
    run = nfsim.run(TRIALS)
    (axes,) = nfsim.plot(run, variable="top").axes
    assert axes.lines[0].get_xydata() == approx(np.column_stack([range(4), tops(3)]), abs=1e-7)
    sweep = nfsim.sweep(TRIALS, grid={"period": [2, 3]}, workers=1, progress=False)
    counted, empty = nfsim.plot(sweep, variable=["top", "never"], mark="histogram").axes
    assert [sum(bars.datavalues) for bars in counted.containers] == [5, 4]
    assert empty.texts[0].get_text() == "no values"


def test_an_event_that_only_the_refined_run_has_is_warned_of():
    # Coarse steps leave u just under this level at the end of the first flash.
    spec = TRIALS | {"measure": {"reached": "times(u > 1 - exp(-1) - 1e-4, 0, 2)"}}
    with pytest.warns(nfsim.NfsimWarning, match="reached has 0 values here and 1 in the refined run"):
        run = nfsim.run(spec, verify=True, **{"time.dt": 0.5})
    assert math.isnan(run.reached.attrs["error"])


def test_a_sweeps_table_keeps_the_trials_that_have_no_value(tmp_path):
    spec = TRIALS | {"measure": {"late": "first_time(u > 0.5, onsets(I), onsets(I) + 1)"}}
    grid = {"force": [0.1, 1], "period": [4, 20]}
    nfsim.sweep(spec, grid=grid, workers=1, progress=False, output=tmp_path / "s.h5")
    late = store.long_table(store.read(tmp_path / "s.h5"), ["late"]).arrays["late"].values
    assert np.isnan(late).tolist() == [True] * 4 + [False] * 4


def test_one_series_is_drawn_against_another_value_by_value():
    run = nfsim.run(TRIALS | {"measure": TRIALS["measure"] | {"gaps": "intervals(shown)"}})
    (line,) = nfsim.plot(run, x="shown", y="top").axes[0].lines
    assert line.get_xydata() == approx(np.column_stack([[0, 3, 6, 9], tops(3)]), abs=1e-7)
    with pytest.raises(UsageError, match="cannot pair shown with gaps: the series have 4 and 3 values"):
        nfsim.plot(run, x="shown", y="gaps")


def test_a_number_of_one_result_sets_a_parameter_of_the_next():
    assert nfsim.run(TRIALS, period=nfsim.run(TRIALS).events).period == 4


def test_a_condition_that_is_faster_than_the_steps_is_warned_of():
    assert nfsim.run(TRIALS | {"measure": {"n": "count(times(cos(20 * pi * t) > 0.9, 0))"}}).n == 100
    with pytest.warns(nfsim.NfsimWarning, match="three times or more in one step"):
        nfsim.run(TRIALS | {"measure": {"n": "count(times(sin(700 * t) > 0, 0))"}})


def test_a_followed_fields_table_has_the_windows_shift():
    arrays = {
        "x": store.Array(("x",), np.array([0.0, 1.0])),
        "x_shift": store.Array(("t",), np.array([0.0, 5.0])),
        "u": store.Array(("t", "x"), np.eye(2)),
    }
    table = store.long_table(store.Result("run", "", arrays), ["u"]).arrays
    assert (table["x"].values + table["x_shift"].values).tolist() == [0, 1, 5, 6]
