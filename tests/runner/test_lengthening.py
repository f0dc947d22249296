"""`--resume` with a later `time.end` gives what the one long run gives."""

import signal

import numpy as np
import pytest

from nfsim import store
from nfsim.engine import Simulation
from nfsim.errors import UsageError
from nfsim.runner import Interrupted, load, run

NOISY = {
    "inputs": {"xi": {"noise": "white"}},
    "equations": {"u'": "-delay(u, 1) + xi"},
    "initial": {"u": "cos(t)"},
    "track": {"p": "u"},
    "time": {"end": 8, "dt": 0.125, "save_every": 0.25},
    "measure": {"spread": "variance(p)", "last": "final(p)"},
}


@pytest.fixture(autouse=True)
def every_run_keeps_its_state(monkeypatch):
    monkeypatch.setenv("NFSIM_CHECKPOINT_SECONDS", "0")


def lengthen(tmp_path, source, settings, first, then):
    run(load(source, {**settings, "time.end": first}), tmp_path / "a.h5")
    longer = run(load(source, {**settings, "time.end": then}), tmp_path / "a.h5", resume=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]
    return longer, run(load(tmp_path / "a.h5"))


def assert_same(a, b, tolerance):
    for ours, theirs in [(a.arrays, b.arrays), (a.groups["restart"], b.groups["restart"])]:
        assert list(ours) == list(theirs)
        for name in ours:
            x, y = ours[name].values, theirs[name].values
            np.testing.assert_allclose(x, y, rtol=tolerance, atol=tolerance, err_msg=name)
    assert a.attrs["identity"] == b.attrs["identity"]


def test_a_noisy_run_goes_on_to_the_bit(tmp_path):
    # A step is the run's length times 1 / count, which has no rounding for these powers of 2.
    longer, whole = lengthen(tmp_path, NOISY, {"equations.u'": "-u + xi"}, 8, 16)
    assert longer.notes[0].startswith("resumed from t = 8")
    assert_same(longer, whole, 0)


@pytest.mark.parametrize(("first", "then"), [(2, 8), (2.5, 4)], ids=["at-a-stop", "between-stops"])
def test_a_delayed_run_goes_on_to_rounding(tmp_path, first, then):
    """Even before the first end the two differ, since the resolution of time is 4e-14 of a run's length."""
    longer, whole = lengthen(tmp_path, NOISY, {}, first, then)
    assert longer.notes[0].startswith(f"resumed from t = {first}")
    assert_same(longer, whole, 1e-12)


@pytest.mark.parametrize(
    ("save_every", "first", "then"),
    [(0.7, 5.3, 9.1), (0.03, 5, 6), (None, 5, 15), (None, 100, 300), (None, 5, 7)],
)
def test_frames_fall_where_the_long_run_has_them(tmp_path, save_every, first, then):
    source = NOISY | {"time": {"dt": 0.1, "end": 1} | ({"save_every": save_every} if save_every else {})}
    longer, whole = lengthen(tmp_path, source, {}, first, then)
    assert longer.notes[0].startswith("resumed")
    assert_same(longer, whole, 1e-11)
    assert ("save_every" in longer.spec) == bool(save_every or then % first)
    again = run(load(source, {"time.end": then}), tmp_path / "a.h5", resume=True)
    assert "complete already" in again.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "settings", "first", "then", "tolerance"),
    [
        ("wandering-bump", {}, 10, 25, 1e-10),
        ("wagon-wheel", {"time.dt": 0.05}, 18, 36, 1e-9),
        ("wagon-wheel", {"time.dt": 0.05}, 18.5, 37, 1e-9),
        ("classics/axonal-front", {}, 10, 20, 1e-9),
        ("wagon-wheel", {"time.dt": None, "time.tolerance": 1e-9}, 18.5, 37, None),
        ("pulse", {}, 20, 60, 1e-9),
        ("spread-front", {}, 10, 20, 1e-9),
    ],
)
def test_fields_with_flashes_lag_tables_and_windows(tmp_path, source, settings, first, then, tolerance):
    longer, whole = lengthen(tmp_path, source, settings, first, then)
    assert longer.notes[0].startswith("resumed")
    if tolerance is None:  # Adaptive steps differ, and so do the times in `restart`.
        assert longer.arrays["u1"].values == pytest.approx(whole.arrays["u1"].values, abs=1e-5)
    else:
        assert_same(longer, whole, tolerance)


@pytest.mark.parametrize("first", [4, 4.5])
def test_an_impulse_at_the_old_end_fires_once(tmp_path, first):
    source = {
        "inputs": {"I": {"profile": 1, "impulse": {"period": 2}}},
        "equations": {"u'": "-u + I"},
        "time": {"end": 1, "save_every": 0.5, "tolerance": 1e-10},
    }
    longer, _ = lengthen(tmp_path, source, {}, first, 9)
    t = longer.arrays["t"].values
    exact = sum(np.exp(onset - t) * (t >= onset) for onset in range(0, 9, 2))
    assert longer.notes[0].startswith("resumed") and t.tolist() == [k / 2 for k in range(19)]
    assert longer.arrays["u"].values == pytest.approx(exact, abs=1e-8)


def test_a_run_that_ended_within_its_delay_is_computed_again(tmp_path):
    longer, whole = lengthen(tmp_path, NOISY, {}, 0.5, 4)
    assert "began at t = 0, along the same path" in longer.notes[0]
    assert_same(longer, whole, 0)


def test_a_quick_run_keeps_no_state_and_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.setenv("NFSIM_CHECKPOINT_SECONDS", "1e6")
    short = run(load(NOISY)).arrays["u"].values
    longer, whole = lengthen(tmp_path, NOISY, {}, 8, 12)
    assert "keeps no state" in longer.notes[0] and "continuation" not in longer.groups
    assert_same(longer, whole, 0)
    assert longer.arrays["u"].values[: len(short)] == pytest.approx(short, abs=1e-13)


def test_a_stop_that_holds_at_the_old_end_is_not_passed(tmp_path):
    source = {
        "equations": {"u'": "1"},
        "time": {"end": 1, "dt": 0.5, "save_every": 1, "stop_when": "u > 7.9"},
    }
    longer, whole = lengthen(tmp_path, source, {}, 8, 12)
    assert longer.attrs["time_reached"] == whole.attrs["time_reached"] == 8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.end": 9.01}, "multiples of time.dt"),
        ({"time.end": 4}, "another spec"),
        ({"time.end": 16, "seed": 5}, "another spec"),
        ({"time.end": 16, "time.save_every": 0.5}, "another spec"),
    ],
)
def test_what_is_no_lengthening_is_refused(tmp_path, settings, message):
    run(load(NOISY), tmp_path / "a.h5")
    before = (tmp_path / "a.h5").read_bytes()
    with pytest.raises(UsageError, match=message):
        run(load(NOISY, settings), tmp_path / "a.h5", resume=True)
    assert (tmp_path / "a.h5").read_bytes() == before


def test_an_interrupted_lengthening_spares_the_shorter_run_and_goes_on(tmp_path):
    output, longer = tmp_path / "a.h5", load(NOISY, {"time.end": 16})
    run(load(NOISY), output)

    def interrupt(simulation, *_):
        signal.raise_signal(signal.SIGINT)
        return advance(simulation, 8)

    advance = Simulation.advance
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupted, match=r"a\.partial\.h5"):
        patch.setattr(Simulation, "advance", interrupt)
        run(longer, output, resume=True)
    assert store.read(output).attrs["time_reached"] == 8
    # A partial run is lengthened too, from a file that stays as it is.
    further = run(load(tmp_path / "a.partial.h5", {"time.end": 20}), tmp_path / "b.h5", resume=True)
    assert further.notes[0].startswith("resumed from t = 9")
    assert_same(further, run(load(NOISY, {"time.end": 20})), 1e-12)
    resumed = run(longer, output, resume=True)
    assert resumed.notes[0] == "resumed from t = 9"
    assert_same(resumed, run(longer), 1e-12)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "b.h5"]


def test_passages_between_steps_do_not_depend_on_the_end(tmp_path):
    """A step's time does, in its last bit."""
    source = NOISY | {"time": {"end": 1, "dt": 0.1}, "measure": {"rises": "times(p > 0, 0)"}}
    short = run(load(source, {"time.end": 70})).arrays["rises"].values
    longer, whole = lengthen(tmp_path, source, {}, 70, 210)
    assert longer.notes[0].startswith("resumed") and len(short) > 30
    assert longer.arrays["rises"].values == pytest.approx(whole.arrays["rises"].values, abs=1e-9)
    assert whole.arrays["rises"].values[: len(short)] == pytest.approx(short, abs=1e-9)


def test_a_noisy_run_that_goes_back_over_a_stop_for_its_passage_keeps_its_path():
    """A delay makes stops at its multiples, and the search for a passage first runs past them."""
    source = NOISY | {"time": {"end": 8, "dt": 0.125, "save_every": 0.125}, "measure": {}}
    whole = run(load(source)).arrays["u"].values
    for level in (0.9, 0.5, 0):
        stopped = run(load(source, {"time.stop_when": f"p < {level}"})).arrays["u"].values
        assert 1 < len(stopped) <= np.argmax(whole < level) + 1
        assert stopped.tolist() == whole[: len(stopped)].tolist()
