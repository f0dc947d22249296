"""Event times, durations, latches and cycles, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from nfsim import SpecError
from nfsim.model import build
from nfsim.runner import load, measure, simulate
from nfsim.runner.measures.evaluate import take_measures

PI = math.pi
TRIALS = {
    "params": {"period": 3},
    "inputs": {"I": {"profile": "1", "flash": {"period": "period", "duration": 1}}},
    "equations": {"u'": "-u + I"},
    "time": {"end": 10, "dt": 0.05},
}


def of_samples(p, *texts, t=None, more=None):
    """The measures of a track `p` that is given as a function of time, and their notes. Nothing is run."""
    t = np.linspace(0, 20, 401) if t is None else t
    measures = {f"m{i}": text for i, text in enumerate(texts)}
    spec = TRIALS | {"equations": {"p'": "0"}, "time": {"end": float(t[-1])}, "measure": measures}
    found = take_measures(build(load(spec | (more or {}))), {"t": t, "p": p(t)}, (0,))
    series = {name: one.values.tolist() if one.exists else None for name, one in found.series.items()}
    return [(series | dict(found.numbers))[name] for name in measures], " ".join(found.notes)


def test_every_spell_of_the_delayed_switch_lasts_log_2e_minus_1():
    spec = {
        "equations": {"u'": "-u + 1 - 2 * H(delay(u, 1))"},
        "initial": {"u": 0.3},
        "time": {"end": 40, "save_every": 10},
        "measure": {"spells": "durations(u > 0, 0)", "cycle": "cycle_length(u)"},
    }
    outcome = simulate(load(spec))
    assert outcome.series["spells"].values == approx([math.log(2 * math.e - 1)] * 13, abs=1e-5)
    assert outcome.measures["cycle"] == approx(2 * math.log(2 * math.e - 1), abs=1e-5)
    assert not outcome.warnings


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("times(p > 0.5, 0)", [PI / 6 + 2 * PI * n for n in range(4)]),
        ("times(p > 0.5, 1, 14)", [PI / 6 + 2 * PI * n for n in (1, 2)]),
        ("times(p > 0.5)", [PI / 6 + 2 * PI * n for n in (2, 3)]),
        ("times(p < 0.5, 0, 5)", [5 * PI / 6]),
        ("durations(p > 0.5, 0)", [2 * PI / 3] * 3),
        ("durations(p > 0.5, 1, 14)", [2 * PI / 3]),
        ("durations(p > 0.5 or -p < -0.5 or p <= 0.5, 0)", []),
        ("durations(abs(p) < 1e-6, 1, 7) * 1e6", [2, 2]),
        ("times(p > 0 and t > 7, 0, 13)", [7, 4 * PI]),
        ("times(mod(t, 6) > 5, 0)", [5, 11, 17]),
        ("times(p > 2, 0)", []),
        ("times(latch(p > 0.5, p < -0.5), 0, 8)", [PI / 6, 13 * PI / 6]),
        ("durations(latch(p > 0.5, p < 0), 0, 12)", [5 * PI / 6] * 2),
        ("durations(not latch(p > 0.5, p < 0), 0, 12)", [7 * PI / 6]),
        ("durations(latch(p > 0, p > 0.5), 0, 3)", [PI / 6]),
        ("average(latch(p > 0.5, p < 0), 0, 2 * pi)", 5 / 12),
        ("average(p * latch(p > 0.5, p < 0), 0, 2 * pi)", (1 + math.sqrt(0.75)) / (2 * PI)),
        ("first_time(not latch(p > 0.5, p < 0), 1)", PI),
        ("value(latch(p > 0.5, p < -0.5), onsets(I, 0, 7) + 0.5)", [0, 1, 0]),
        ("value(p, times(p > highest(p) / 2, 0))", [0.5] * 4),
        ("intervals(times(p > 0.5, 0))", [2 * PI] * 3),
        ("onsets(I, 3, 9)", [3, 6]),
        ("value(p, onsets(I, 0, 7) + 2)", np.sin([2, 5, 8])),
        ("average(p, onsets(I, 0, 4), onsets(I, 0, 4) + 1)", np.cos([0, 3]) - np.cos([1, 4])),
        ("first_time(p < 0, onsets(I, 0, 7)) - onsets(I, 0, 7)", [PI, PI - 3, 0]),
        ("average(value(p, onsets(I) + 1) > 0)", np.mean(np.sin(np.arange(1, 20, 3)) > 0)),
        ("total(value(p, onsets(I) + 1) > 0)", np.sum(np.sin(np.arange(1, 20, 3)) > 0)),
        ("count(onsets(I))", 7),
        ("variance(onsets(I))", 36),
        ("highest(onsets(I)) + 2 * lowest(onsets(I, 1)) + median(onsets(I)^2) + final(onsets(I))", 123),
        ("count(times(p > 2))", 0),
        ("cycle_length(p, 0)", 2 * PI),
    ],
)
def test_a_sine_wave(text, exact):
    assert of_samples(np.sin, text)[0][0] == approx(exact, abs=1e-7)


def test_a_peak_that_only_just_passes_the_threshold_is_found():
    ((spells,), _) = of_samples(np.sin, "durations(p > cos(1e-3), 0)")
    assert spells == approx([2e-3] * 3, rel=1e-3)


def test_times_have_the_order_of_the_curves():
    def error(steps):
        ((times,), _) = of_samples(np.sin, "times(p > 0.5, 1)", t=np.linspace(0, 200, steps))
        return np.abs(times - (PI / 6 + 2 * PI * np.arange(1, 32))).max()

    assert 5.5 < math.log2(error(701) / error(1401)) < 6.5


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-0.99, 0.99), st.floats(0.5, 3), st.sampled_from([1e-6, 1, 1e6]))
def test_spells_and_gaps_make_up_the_cycle_in_any_units(level, omega, unit):
    texts = f"durations(p > {level}, 0)", f"durations(p <= {level}, 0)", "cycle_length(p, 0)"
    t = unit * np.linspace(0, 40, 1601)
    more = {"params": {"period": unit}, "inputs": {}}
    (spells, gaps, cycle), _ = of_samples(lambda t: np.sin(omega * t / unit), *texts, t=t, more=more)
    assert spells == approx([2 * math.acos(level) / omega * unit] * len(spells), rel=1e-6)
    assert [spells[-1] + gaps[0], cycle] == approx([2 * PI / omega * unit] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "value", "note"),
    [
        ("average(times(p > 2))", math.nan, "the series is empty"),
        ("times(p > 0, 30)", None, "lies outside the run"),
        ("count(times(p > 0, 30))", math.nan, "lies outside the run"),
        ("count(times(p > 0.5))", 2, "leaves out 2 that began earlier"),
        ("count(times(p > 0.5, 0, 30))", 4, "the run ended at t = 20"),
        ("count(times(p == 0.5))", 0, "use >= or <="),
        ("count(value(p, onsets(I) + 2.5))", 6, "missing values are left out: 1 of 7"),
        ("count(onsets(I) > 5)", 7, "write total("),
        ("times(p > 0.5, 0) - onsets(I)", None, "cannot be paired"),
        ("times(sqrt(p) > 0.5, 0)", None, "has no value at t = 3.15"),
        ("cycle_length(p, 10)", math.nan, "must hold two whole cycles"),
        ("cycle_length(1 + 0 * p)", math.nan, "is constant"),
        ("cycle_length(sin(3 * t) + sin(3 * sqrt(2) * t), 0)", math.nan, "does not repeat"),
        ("cycle_length(sin(3 * t) * exp(-t / 1000), 0)", math.nan, "nearly repeats after 2.094"),
    ],
)
def test_what_needs_care_gets_a_note(text, value, note):
    (found,), notes = of_samples(np.sin, text)
    assert found == (None if value is None else approx(value, nan_ok=True))
    assert note in notes


@pytest.mark.parametrize(
    "shape",
    [
        lambda s: np.sin(2 * s) + 0.002 * np.sin(s),
        lambda s: np.sin(9 * s) * np.exp(2 * np.cos(s)),
        lambda s: 1e6 + np.exp(30 * (np.cos(s) - 1)),
        lambda s: np.abs(np.sin(s / 2)),
    ],
    ids=["barely doubled", "burst", "spikes on an offset", "kinks"],
)
def test_the_cycle_is_the_whole_one(shape):
    t = np.linspace(0, 60, 5000)
    assert measure("cycle_length", t, shape(t)) == approx(2 * PI, rel=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("count(u > 0)", r"count\(times\(u > 0\)\)"),
        ("average(u - onsets(I))", "u changes in time, and onsets.I. is a series"),
        ("slope(onsets(I))", "cannot take the series"),
        ("times(onsets(I) > 1)", "cannot take the series"),
        ("times(u > 0, onsets(I))", "cannot take the series"),
        ("average(onsets(I), 1, 2)", "takes no window"),
        ("onsets(u)", "an input with a `flash` or an `impulse`: I"),
        ("latch(u > 1, u < 0)", "changes in time"),
        ("value(u, u)", "u changes in time"),
    ],
)
def test_what_mixes_series_and_tracks_is_refused(text, cause):
    with pytest.raises(SpecError, match=cause):
        build(load(TRIALS | {"measure": {"m": text}}))


def test_a_users_name_hides_a_new_function():
    more = {"params": {"period": 3, "count": 2}, "define": {"times(a, b)": "a * b", "latch(z)": "z + 1"}}
    assert of_samples(np.sin, "times(count, latch(2))", more=more)[0] == [6]


def test_events_at_the_edges_of_flashes_and_under_stop_when():
    measures = {"on": "times(rate > 0, 1)", "long": "durations(rate > 0, 1)", "seen": "onsets(I)"}
    spec = TRIALS | {"track": {"rate": "u'"}, "measure": measures}
    series = simulate(load(spec, {"time.stop_when": "t > 6.5"})).series
    assert {name: one.values.tolist() for name, one in series.items()} == {
        "on": [3, 6],
        "long": [1],
        "seen": [0, 3, 6],
    }
