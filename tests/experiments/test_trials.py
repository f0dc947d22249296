"""Trial tables, common noise, and trials within one run."""

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import nfsim
from nfsim import store
from nfsim.cli import main
from nfsim.sweeps import Study
from nfsim.sweeps.trials import Trials, count_occurrences

#: u(1) = drift + sigma W(1), whatever the step.
WALK = {
    "params": {"drift": 1, "sigma": 0},
    "inputs": {"xi": {"noise": "white"}},
    "equations": {"u'": "drift + sigma * xi"},
    "time": {"end": 1, "dt": 0.25},
    "measure": {"last": "final(u)"},
}
NOISY = WALK | {"params": {"drift": 1, "sigma": 1}}


def sweep(spec, **options):
    return nfsim.sweep(spec, workers=1, progress=False, **options)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command beside walk.yaml, and gives its status and what it printed."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walk.yaml").write_text(nfsim.spec.dump(nfsim.load(WALK)))

    def call(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return call


def test_common_noise_is_shared_between_values_and_not_between_repeats():
    shared = sweep(NOISY | {"common_noise": True}, grid={"drift": [0, 3]}, repeats=3)["last"].values
    assert shared[1] - shared[0] == pytest.approx([3, 3, 3], abs=1e-12)
    assert len(set(shared[0])) == 3
    own = sweep(NOISY, grid={"drift": [0, 3]}, repeats=3)["last"].values
    assert np.abs(own[1] - own[0] - 3).min() > 1e-3
    assert float(nfsim.run(NOISY | {"common_noise": True, "seed": 1})["last"]) != shared[0, 0] + 1


def test_a_dotted_path_that_shares_noise_is_warned_of(recwarn):
    grid = {"initial.u": [0, 5]}
    with pytest.warns(nfsim.NfsimWarning, match=r"only in initial\.u.*shared-noise"):
        found = sweep(NOISY, grid=grid)
    assert np.diff(found["last"]) == pytest.approx([5]) and "shared-noise" in found.attrs["warnings"]
    with pytest.warns(nfsim.NfsimWarning, match="shared-noise"):
        sweep(WALK, grid=grid | {"sigma": [0, 1]})
    for spec, quiet in ((WALK, grid), (NOISY | {"common_noise": True}, grid), (NOISY, {"seed": [1, 2]})):
        assert "warnings" not in sweep(spec, grid=quiet).attrs


def test_rows_combine_with_a_grid_and_repeats_and_keep_their_labels(capsys):
    table = {"drift": [2, "sqrt(9)", 2], "subject": ["a", "=b", "a"], "sigam": [1, 2, 3], "last": [7, 8, 9]}
    found = sweep(WALK, table=table, grid={"time.end": [1, 2]}, repeats=2)
    assert found["last"].dims == ("row", "time.end", "repeat")
    assert found["last"].values[:, :, 1] == pytest.approx(np.outer([2, 3, 2], [1, 2]))
    assert found["last"].groupby("subject").mean(...).values == pytest.approx([4.5, 3])
    assert found["last_label"].values.tolist() == [7, 8, 9]
    assert "labels: subject, sigam (did you mean 'sigma'?), last" in capsys.readouterr().err


def test_a_formula_for_a_dotted_path_follows_its_row_and_a_heading_may_have_spaces():
    found = sweep(WALK, table={" drift": [2, 3], "time.end": ["drift", "2 * drift"]})
    assert found["last"].values == pytest.approx([2 * 2, 3 * 6])
    assert sweep(WALK, table={"drift": ["3 * drift", "sigma"]})["last"].values == pytest.approx([3, 0])


def test_a_label_keeps_its_digits(command, tmp_path):
    (tmp_path / "t.csv").write_text("drift,subject,tag,n\n01,007,12345678901234567891,1\n02,7,5,2\n")
    for source in ("walk.yaml --table t.csv", "t.h5 --repeats 1"):
        printed = command(f"sweep {source} -o t.h5 --workers 1 --csv")[1]
        assert "\n1.0,0,007,12345678901234567891,1," in printed and "\n2.0,1,7,5,2," in printed


def test_equal_rows_have_their_own_noise_and_each_can_be_replayed():
    table = {"drift": [2, 2, 2, 0], "initial.u": [0, 0, 1, 0]}
    found = sweep(NOISY, table=table, repeats=2)["last"]
    assert len(np.unique((found - found["drift"] - found["initial.u"]).round(9))) == 8
    spec = nfsim.load(NOISY, drift=2)
    assert [float(nfsim.run(spec, repeat=r)["last"]) for r in (0, 10_000_001)] == [found[0, 0], found[1, 1]]
    shared = sweep(NOISY | {"common_noise": True}, table=table)["last"]
    noise = (shared - shared["drift"] - shared["initial.u"]).values
    assert noise[[2, 3]] == pytest.approx(noise[[0, 0]]) and noise[1] != pytest.approx(noise[0])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"Drift": [1], "sigma": [0]}, {}, "'Drift' differs from 'drift' only in case"),
        ({"drfit": [1]}, {}, "no column of the table is a parameter.*did you mean 'drift'"),
        ({"drift": [1, None]}, {}, "row 1: drift has no value"),
        ({"drift": ["1", "fast"]}, {}, "row 1: drift is 'fast'"),
        ({"drift": []}, {}, "no rows"),
        ({"drift": [1], "params.drift": [2]}, {}, "two columns of the table set drift"),
        ({"time.edn": [1]}, {}, "did you mean 'end'"),
        ({"start.file": ["a.h5"]}, {}, "a table cannot set this"),
        ({"drift": [1]}, {"grid": {"drift": [1, 2]}}, "both the table and the grid"),
        ({"drift": [1], "Seed": [2]}, {}, "'Seed' differs from 'seed' only in case"),
        ({"drift": [1], "Time.end": [2]}, {}, "differs from a dotted path only in case"),
        ({"seed": [2**53 + 1]}, {}, "loses its last digits"),
        (
            {"drift": [2, 3], "sigma": ["0", "drift / 2"]},
            {},
            "row 1: sigma is 'drift / 2', which depends on drift",
        ),
        ({"sigma": ["drift"]}, {"grid": {"drift": [1, 2]}}, "depends on drift"),
    ],
)
def test_a_faulty_table_is_refused(table, options, message):
    with pytest.raises(nfsim.UsageError, match=message):
        sweep(WALK, table=table, **options)


def test_a_table_is_sharded_continued_from_its_file_and_edited(command, tmp_path):
    table, options = tmp_path / "t.csv", "--workers 1 -o s.h5"
    table.write_text("who;drift\nann;0,5\n=bob;2\nann;0,5\n")
    first = f"sweep walk.yaml --set sigma=1 --table t.csv {options}"
    assert "2 computed, 0 reused, 0 failed, 1 pending" in command(f"{first} --shard 1/2")[1]
    table.unlink()
    assert "1 computed, 2 reused" in command("sweep s.h5 --workers 1")[1]
    before = nfsim.read("s.h5")
    xarray.testing.assert_equal(before, sweep(NOISY, table={"who": before.who, "drift": [0.5, 2, 0.5]}))
    header, _, second, _ = command("show s.h5 --csv")[1].splitlines()
    assert header.startswith("params.drift,row,who,last,") and second.startswith("2.0,1,'=bob,")

    # The file alone holds its points too.
    for journal in tmp_path.glob("s.h5.journal/*"):
        journal.unlink()
    table.write_text("drift\n2\n0.5\n0.5\n0.5\n")
    assert "1 computed, 3 reused" in command(first)[1]
    assert nfsim.read("s.h5")["last"].values[:3].tolist() == before["last"].values[[1, 0, 2]].tolist()
    assert "both --set and the table" in command(f"{first} --set drift=1")[2]
    assert "holds a sweep over drift" in command(f"sweep walk.yaml --set sigma=1 --repeats 2 {options}")[2]


def test_a_spec_names_its_table_but_a_result_opens_no_file(command, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/t.csv").write_text("drift\n4\n")
    (tmp_path / "study/a.yaml").write_text("extends: ../walk.yaml\nsweep: {table: t.csv}\n")
    assert sweep("study/a.yaml")["last"].values == pytest.approx([4])
    command("run study/a.yaml -o study/run.h5")
    assert "give --table t.csv" in command("sweep study/run.h5")[2]


def test_the_picture_averages_trials_against_the_column_that_varies_most():
    found = sweep(
        NOISY, table={"sigma": [1, 2] * 6, "drift": [0, 0, 5, 5, 9, 9] * 2, "block": [1] * 6 + [2] * 6}
    )
    axes = nfsim.plot(found).axes[0]
    line = next(line for line in axes.lines if len(line.get_xdata()) == 3)
    means = found["last"][found["sigma"] == 1].groupby("drift").mean()
    assert line.get_xydata() == pytest.approx(np.column_stack([[0, 5, 9], means]))
    assert nfsim.plot(found, x="block").axes[0].get_xlabel() == "block"
    assert store.rows(store.from_dataset(found))[7]["params"] == {"sigma": 2, "drift": 0}


@given(st.lists(st.integers(0, 2), min_size=1, max_size=6), st.sampled_from([None, 1, 3]))
def test_every_point_of_a_table_is_distinct_and_found_again(cells, repeats):
    trials = Trials({"a": tuple(map(float, cells))}, {}, count_occurrences((cell,) for cell in cells))
    study = Study("", {"b": (1.0, 2.0)}, (), repeats, trials=trials)
    locate = study.locator({})
    assert [locate(study.point(index)) for index in range(study.size)] == list(range(study.size))


def pulses(kind, onsets, profile="cue(n_on)"):
    timing = {"times": "when", "duration": 0.5} if kind == "flash" else {"times": "when"}
    return {
        "data": {"when": {"array": onsets}, "cue": {"array": [2, -6, 20]}},
        "inputs": {"I": {"profile": profile, kind: timing}},
        "equations": {"u'": "I"},
        "time": {"end": 5, "dt": 0.25},
        "measure": {"after": "value(u, onsets(I) + 0.75)"},
    }


@pytest.mark.parametrize(("kind", "share"), [("flash", 0.5), ("impulse", 1)])
def test_onsets_and_cues_come_from_arrays(kind, share, tmp_path):
    (tmp_path / "onsets.csv").write_text("0.3\n1.7\n4\n")
    found = nfsim.run(pulses(kind, str(tmp_path / "onsets.csv")), output=tmp_path / "a.h5")
    assert found["after"].values == pytest.approx(share * np.array([2, -4, 16]))
    (tmp_path / "onsets.csv").unlink()
    assert nfsim.run(tmp_path / "a.h5")["after"].values.tolist() == found["after"].values.tolist()


def test_onsets_after_the_end_are_noted():
    assert "never fire" not in str(nfsim.run(pulses("flash", [0.3, 1.7, 4])).attrs)
    assert "2 of the 3 onsets in" in str(nfsim.run(pulses("flash", [0.3, 1700, 4000])).attrs)


def test_onsets_that_would_mislead_are_refused():
    for onsets, message in (
        ([2, 1, 3], "1 follows 2, but n_on counts pulses in the order of time"),
        ([[1, 2], [3, 4]], "one row or column"),
        ([0, 1, 2, 3], "cue"),
    ):
        with pytest.raises(nfsim.SpecError, match=message):
            nfsim.run(pulses("flash", onsets))
    assert nfsim.load(pulses("flash", [2, 1, 3], profile="1"))
