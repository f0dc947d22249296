"""First passages under noise, against closed forms. Looking at the steps alone fails each by far."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import nfsim
from nfsim import store
from nfsim.engine import Simulation
from nfsim.model import build
from nfsim.runner import load, simulate
from nfsim.runner.integration import Integration
from nfsim.runner.measures.evaluate import take_measures
from nfsim.runner.measures.roughness import ROWS_NEEDED, Covariances
from nfsim.runner.spool import MemorySpool

DIFFUSION = {
    "params": {"mu": 1, "sigma": 1},
    "inputs": {"xi": {"noise": "white"}},
    "equations": {"x'": "mu + sigma * xi"},
    "time": {"end": 20, "dt": 0.01, "save_every": 0.01, "stop_when": "abs(x) > 1"},
    "measure": {
        "decided": "first_time(abs(x) > 1)",
        "ended": "final(t)",
        "bound": "final(x)",
        "correct": "final(x) > 1",
        "upper": "first_time(x > 1)",
        "squared": "first_time(x^2 > 1)",
        "there": "value(x, decided)",
    },
}
#: A long path, which has thousands of passages.
LEVELS = {
    "params": {"mu": 0, "sigma": 1},
    "inputs": {"xi": {"noise": "white"}},
    "equations": {"x'": "mu + sigma * xi"},
    "time": {"end": 20000, "dt": 0.05},
}


def within_error(values, exact, errors=3.5):
    values = np.asarray(values)
    return abs(values.mean() - exact) < errors * values.std() / math.sqrt(len(values))


def on_brownian_path(spec, tracks, seed=0):
    """The measures, where `tracks` makes the tracks from a Brownian path. Nothing is run."""
    model = build(load(spec)) if isinstance(spec, dict) else spec
    t = np.arange(0, model.time.end + model.time.dt / 2, model.time.dt)
    path = np.append(0, np.random.default_rng(seed).normal(0, math.sqrt(model.time.dt), len(t) - 1).cumsum())
    return take_measures(model, {"t": t, **tracks(t, path)}, (seed,))


def test_spells_of_a_latch_have_the_exact_mean():
    # sin(x) goes from above 1/2 to below -1/2 when x leaves (-pi/6, 7 pi/6) from pi/6 or 5 pi/6.
    spec = LEVELS | {"measure": {"spells": "durations(latch(sin(x) > 0.5, sin(x) < -0.5), 0)"}}
    found = on_brownian_path(spec, lambda t, w: {"x": w})
    assert within_error(found.series["spells"].values, math.pi**2 / 3)


@pytest.mark.parametrize(
    "rate", ["sigmoid(30 * (x - 1)) > 0.5", "tanh(8 * x) > tanh(8)", "exp(9 * x) > exp(9)"]
)
def test_a_threshold_on_a_steep_rate_is_passed_when_that_on_its_argument_is(rate):
    measure = {
        "plain": "times(latch(x > 1, x < 0), 0)",
        "steep": f"times(latch({rate}, x < 0), 0)",
        "there": "value(x, steep)",
    }
    spec = LEVELS | {"time": {"end": 500, "dt": 0.05}, "measure": measure}
    found = on_brownian_path(spec, lambda t, w: {"x": np.abs(w % 4 - 2) - 0.5}).series
    assert len(found["plain"].values) > 50
    assert found["steep"].values == approx(found["plain"].values, abs=1e-5)
    assert found["there"].values == approx(1, abs=1e-6)


def test_a_threshold_on_a_staircase_is_passed_between_the_steps_too():
    measure = {
        "plain": "times(latch(x > 1, x < 0), 0)",
        "stepped": "times(latch(floor(x) >= 1, sign(x) < 0), 0)",
        "there": "value(floor(x), stepped)",
    }
    spec = LEVELS | {"time": {"end": 500, "dt": 0.05}, "measure": measure}
    found = on_brownian_path(spec, lambda t, w: {"x": np.abs(w % 4 - 2) - 0.5}).series
    assert found["stepped"].values == approx(found["plain"].values, abs=1e-5)
    assert set(found["there"].values) == {1}


def test_a_track_of_a_field_is_corrected_by_its_own_variance():
    spec = LEVELS | {
        "domain": {"y": {"range": [0, 1], "points": 4}},
        "equations": {"u'": "xi"},
        "track": {"p": "mean(u)"},
        "measure": {"spells": "durations(latch(sin(p / 3) > 0.5, sin(p / 3) < -0.5), 0)"},
    }
    found = on_brownian_path(spec, lambda t, w: {"p": 3 * w})
    assert within_error(found.series["spells"].values, math.pi**2 / 3)


@pytest.mark.slow
def test_noise_that_the_state_multiplies_has_its_local_size():
    # x = exp(W) reaches e or 1/e when W reaches 1 or -1, after a mean time of 1.
    spec = LEVELS | {
        "equations": {"x'": "x / 2 + x * xi"},
        "time": {"end": 12, "dt": 0.04},
        "measure": {"left": "first_time(x > exp(1) or x < exp(-1))"},
    }
    model = build(load(spec))
    trials = [on_brownian_path(model, lambda t, w: {"x": np.exp(w)}, seed) for seed in range(2000)]
    assert within_error([trial.numbers["left"] for trial in trials], 1)


def test_a_track_that_noise_reaches_through_another_keeps_to_its_line():
    spec = LEVELS | {
        "equations": {"x'": "xi", "y'": "x"},
        "time": {"end": 200, "dt": 0.5},
        "measure": {"up": "times(y > 0.5, 0)"},
    }
    found = on_brownian_path(spec, lambda t, w: {"x": w, "y": t % 2})
    assert found.series["up"].values == approx(np.arange(0.5, 200, 2))
    assert not found.warnings


@pytest.mark.parametrize(
    ("condition", "remedy"),
    [
        ("sin(x) > 0", "two thresholds, as in latch"),
        ("latch(sin(x) > 0.05, sin(x) < -0.05)", "further apart"),
    ],
)
def test_chatter_is_warned_of(condition, remedy):
    spec = LEVELS | {"time": {"end": 200, "dt": 0.05}, "measure": {"m": f"average(durations({condition}))"}}
    ((code, text),) = on_brownian_path(spec, lambda t, w: {"x": w}).warnings
    assert code == "chatter"
    assert remedy in text
    wide = spec | {"measure": {"m": "durations(latch(sin(x) > 0.9, sin(x) < -0.9))"}}
    assert not on_brownian_path(wide, lambda t, w: {"x": w}).warnings


def test_a_stop_is_at_the_bound_and_leaves_the_path_as_it_was():
    spec, stops_between_steps = load(DIFFUSION), 0
    for repeat in range(12):
        stopped = simulate(spec, repeat=repeat, saved=["x"])
        free = simulate(load(DIFFUSION, {"time.stop_when": "abs(x) > 1e3"}), repeat=repeat, saved=["x"])
        found, x = stopped.measures, stopped.frames["x"]
        assert (x == free.frames["x"][: len(x)]).all()
        assert stopped.times[-1] == stopped.time
        assert (
            stopped.time - 0.01
            < found["ended"]
            == found["decided"]
            == free.measures["decided"]
            < stopped.time
        )
        assert [abs(found["bound"]), found["there"]] == approx([1, found["bound"]], abs=1e-9)
        assert found["correct"] == (found["bound"] > 0) == (found["upper"] == found["decided"])
        assert found["squared"] == approx(found["decided"], abs=0.01)
        assert not stopped.warnings
        stops_between_steps += abs(x[-1]) < 1
    assert 1 < stops_between_steps < 11


FIELD = {
    "domain": {"y": {"range": [0, 1], "points": 4}},
    "inputs": {"xi": {"noise": "white"}, "I": {"profile": "1", "flash": {"period": 0.04, "duration": 0.02}}},
    "equations": {"u'": "I - delay(u, 0.1) + xi"},
    "track": {"p": "mean(u)"},
    "time": {"end": 50, "dt": 0.01, "stop_when": "abs(p) > 1"},
    "measure": {"ended": "final(t)", "bound": "final(p)"},
}


@pytest.mark.parametrize("repeat", range(4))
def test_a_stop_does_not_depend_on_chunks_or_on_a_restart(repeat, monkeypatch):
    whole = simulate(load(FIELD), repeat=repeat)
    assert abs(whole.measures["bound"]) == approx(1)
    assert whole.time - 0.01 < whole.measures["ended"] <= whole.time
    advance = Simulation.advance
    monkeypatch.setattr(Simulation, "advance", lambda self: advance(self, 7))
    first, second = (Integration(whole.model, repeat, (), keep_segment=True) for _ in range(2))
    spooled = MemorySpool()
    while first.simulation.time < whole.time - 0.15:
        spooled.append(first.advance())
    second.restore(first.simulation.snapshot(), spooled.rows())
    while not second.over:
        spooled.append(second.advance())
    pieced = second.outcome(spooled.rows())
    assert (pieced.time, pieced.measures) == (whole.time, whole.measures)
    assert (pieced.steps["p"] == whole.steps["p"]).all()


def test_a_stop_between_steps_may_come_after_flashes_and_delays():
    spec, free = load(FIELD), load(FIELD, {"time.stop_when": "abs(p) > 1e3"})
    stops_between_steps = 0
    for repeat in range(10):
        stopped, path = simulate(spec, repeat=repeat), simulate(free, repeat=repeat).steps["p"]
        assert not stopped.failure
        assert abs(stopped.measures["bound"]) == approx(1)
        assert (stopped.steps["p"] == path[: len(stopped.steps["p"])]).all()
        stops_between_steps += abs(stopped.steps["p"][-1]) < 1
    assert stops_between_steps > 1


@pytest.mark.parametrize("steps_between_stops", [1, 2, 3, 5, 100])
def test_a_tracks_variance_is_estimated_however_close_the_stops(steps_between_stops):
    count, dt, variance = 6000, 0.01, 4.0
    path = np.append(0, np.random.default_rng(0).normal(0, math.sqrt(variance * dt), count).cumsum())
    rows = np.sort(np.append(np.arange(count + 1), np.arange(0, count, steps_between_stops)[1:]))
    model, steps = build(load(FIELD)), {"t": rows * dt, "p": path[rows]}
    estimates = Covariances(model, steps)("p", "p")
    assert estimates[np.diff(rows) > 0].mean() == approx(variance, rel=0.1)
    recent = {name: values[-ROWS_NEEDED - 2 :] for name, values in steps.items()}
    assert Covariances(model, recent)("p", "p")[-1] == approx(estimates[-1], rel=1e-12)


def test_a_stop_that_reads_no_track_is_warned_of():
    outcome = simulate(load(FIELD, {"time.stop_when": "peak(u) > 1"}))
    assert "late-stop" in [warning.code for warning in outcome.warnings]


@pytest.mark.parametrize(("lag", "codes"), [(0.1, []), (0.105, ["late-passage"])])
def test_a_past_that_is_read_between_its_steps_is_warned_of(lag, codes):
    settings = {"params.lag": lag, "track.p": "delay(mean(u), lag)", "time.end": 1}
    outcome = simulate(load(FIELD, settings))
    assert [warning.code for warning in outcome.warnings] == codes


def test_a_sweep_that_goes_on_from_late_passages_stays_warned_of(tmp_path):
    output = tmp_path / "s.h5"

    def codes(repeats):
        with warnings.catch_warnings(action="ignore"):
            nfsim.sweep(DIFFUSION, repeats=repeats, output=output, workers=1, progress=False)
        return [warning.code for warning in store.read(output).warnings]

    assert codes(1) == codes(2) == []
    # The first release's files differ in having no warnings.
    result = store.read(output)
    points = {name: array for name, array in result.groups["sweep_points"].items() if name != "warnings"}
    store.write(replace(result, groups={"sweep_points": points}), output)
    assert codes(3) == codes(4) == ["old-passages"]


@pytest.mark.slow
def test_drift_diffusion_has_the_exact_time_and_accuracy():
    spec = load(DIFFUSION, {"time.dt": 0.04})
    trials = [simulate(spec, repeat=repeat).measures for repeat in range(2500)]
    assert within_error([trial["decided"] for trial in trials], math.tanh(1))
    assert within_error([trial["correct"] for trial in trials], 1 / (1 + math.exp(-2)))
