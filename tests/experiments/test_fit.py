"""Fits, held to closed forms, to linear regression and to the scatter over synthetic data sets."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nfsim
from nfsim.cli import main
from nfsim.experiments.fitting.parameters import FreeParameter
from nfsim.experiments.fitting.runs import RunCondition
from nfsim.sweeps.executor import in_process
from nfsim.sweeps.pool import ProcessPool

pytestmark = pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")

#: u = a + b t, and measures that are plain formulas of the parameters.
LINE = {
    "params": {"a": 1, "b": 1, "c": 0, "scale": 1},
    "equations": {"u'": "b / scale"},
    "initial": {"u": "a"},
    "time": {"end": 4, "dt": 0.5},
    "measure": {
        "product": "a * b * c",
        "square": "a^2 * c",
        "root": "a * c + 1e-9 * sqrt(a - 1)",
        "level": "tanh(a * c)",
        "stairs": "floor(20 * a * c)",
        "big": "1e6 * b * c",
    },
}
DELAY = {
    "params": {"tau": 0.4, "gain": 0.3},
    "equations": {"u'": "-gain * delay(u, tau)"},
    "initial": {"u": 1},
    "time": {"end": 10},
}
#: `chose` has the mean Phi((bias + c) / sigma).
CHOICE = {
    "params": {"bias": 0, "sigma": 2, "c": 0},
    "inputs": {"xi": {"noise": "white"}},
    "equations": {"u'": "bias + c + sigma * xi"},
    "time": {"end": 1, "dt": 1},
    "measure": {"chose": "final(u) > 0", "last": "final(u)", "kept": "sqrt(final(u))"},
}
TIMES = np.linspace(0.13, 3.9, 12)


def fit(spec, table, free=None, **options):
    return nfsim.fit(spec, table, free=free, **{"workers": 1, "starts": 1, "progress": False} | options)


def codes(result):
    return {warning["code"] for warning in json.loads(result.attrs.get("warnings", "[]"))}


def group(result, name):
    return {key: array.values for key, array in result.encoding["groups"][name].items()}


def delayed_decay(t, tau, gain):
    """By the method of steps."""
    terms = [(-gain * np.maximum(t - (k - 1) * tau, 0)) ** k / math.factorial(k) for k in range(1, 30)]
    return 1 + np.sum(terms, axis=0)


def noisy_line(seed=0):
    return 2 - 0.7 * TIMES + 0.1 * np.random.default_rng(seed).standard_normal(len(TIMES))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command beside line.yaml and line.csv, and gives its status and what it printed."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "line.yaml").write_text(nfsim.spec.dump(nfsim.load(LINE)))
    rows = "".join(f"{t},{u},0.1\n" for t, u in zip(TIMES, noisy_line(), strict=True))
    (tmp_path / "line.csv").write_text(f"t,u,u_error\n{rows}")

    def call(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return call


def test_chi2_and_the_likelihood_with_nothing_free(command, tmp_path):
    (tmp_path / "a.yaml").write_text(
        "equations: {A': -0.8 * A + 0.6 * (1 - A)}\ninitial: {A: 1}\ntime: {end: 10}"
    )
    (tmp_path / "a.csv").write_text("t,A,A_error\n0,0.7,0.5\n10,0.1,0.5\n")
    printed = json.loads(command("fit a.yaml --to a.csv --json")[1])
    assert printed["chi2"] == pytest.approx(0.7918379837, abs=1e-10)
    assert printed["log_likelihood"] == pytest.approx(-0.8475016971, abs=1e-10)
    assert (printed["params"], printed["errors"], printed["warnings"]) == ({}, {}, [])
    assert "chi2 = 0.7918379837" in command(f"show {printed['output']}")[1]


@pytest.mark.parametrize(("stated", "scale"), [(True, 1e-9), (False, 1e9)])
def test_a_line_is_fitted_as_by_linear_regression_in_any_units(stated, scale):
    u = noisy_line()
    weights = np.linspace(5, 20, len(u)) if stated else None
    (slope, level), covariance = np.polyfit(TIMES, u, 1, w=weights, cov="unscaled" if stated else True)
    table = {"t": TIMES, "u": u} | ({"u_error": 1 / weights} if stated else {})
    found = fit(nfsim.load(LINE, scale=scale), table, {"a": (-1e3, 1e4), "b": (-5 * scale, 5 * scale)})
    errors = np.sqrt(np.diag(covariance))
    assert found["value"].values / [1, scale] == pytest.approx([level, slope], rel=1e-7)
    assert found["error"].values / [1, scale] == pytest.approx(errors[::-1], rel=1e-6)
    assert found["correlation"].values[0, 1] == pytest.approx(covariance[0, 1] / errors.prod(), rel=1e-6)
    assert found["a"].attrs["error"] == found["error"].values[0] and not codes(found)
    if not stated:
        variance = np.mean((u - level - slope * TIMES) ** 2)
        assert float(found["chi2"]) == pytest.approx(len(u) * variance)
        assert float(found["log_likelihood"]) == pytest.approx(
            -len(u) / 2 * np.log(2 * np.pi * np.e * variance)
        )


@pytest.mark.slow
def test_columns_without_errors_are_weighted_by_their_own_scatter():
    random, c = np.random.default_rng(1), np.linspace(1, 2, 3)
    table = {"c": c, "big": 1e6 * c * (2 + 1e-4 * random.standard_normal(3))}
    table["product"] = c * (2 + 0.3 * random.standard_normal(3))
    found = fit(LINE, table, {"b": (0, 5)})
    alone = fit(LINE, {"c": c, "big": table["big"]}, {"b": (0, 5)})
    assert float(found["b"]) == pytest.approx(float(alone["b"]), abs=1e-7)
    assert found["error"].values == pytest.approx(alone["error"].values, rel=1e-3)


def test_conditions_missing_cells_and_labels(capsys):
    table = {
        "c": [1, 2, 2, 3],
        "t": [1, None, 3, 2],
        "u": [3.5, None, 4.5, 4],
        "product": [None, 3, None, 4.5],
        "session": ["x", "y", "y", "z"],
    }
    found = fit(LINE, table, ["a=0:2*pi", "b=1e-3:1e3"])
    assert found["value"].values == pytest.approx([3, 0.5], rel=1e-7) and not codes(found)
    assert group(found, "observations")["session"].tolist() == ["x", "y", "z", "y", "z"]
    assert "kept as labels: session" in capsys.readouterr().err


@pytest.mark.parametrize(
    "time", [pytest.param({"end": 10}, marks=pytest.mark.slow), {"end": 10, "dt": 0.1, "save_every": 5}]
)
def test_a_delay_and_a_gain_match_a_fit_of_the_closed_form(time):
    from scipy.optimize import curve_fit

    t = np.linspace(0.07, 10, 40)
    u = delayed_decay(t, 1.3, 0.9) + 0.05 * np.random.default_rng(2).standard_normal(40)
    values, covariance = curve_fit(delayed_decay, t, u, (1.3, 0.9), np.full(40, 0.05), absolute_sigma=True)
    table = {"t": t, "u": u, "u_error": np.full(40, 0.05)}
    found = fit(DELAY | {"time": time}, table, {"tau": (0.1, 3), "gain": (0.1, 3)}, starts=2)
    assert found["value"].values == pytest.approx(values, abs=1e-5)
    assert found["error"].values == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert not codes(found)


def test_steps_that_are_too_long_for_the_data_are_warned_of():
    t = np.linspace(0.07, 10, 40)
    table = {"t": t, "u": delayed_decay(t, 1.3, 0.9), "u_error": np.full(40, 1e-4)}
    spec = DELAY | {"time": {"end": 10, "dt": 1.2}, "params": {"tau": 1.2, "gain": 1}}
    assert "coarse-fit" in codes(fit(spec, table, {"tau": (0.1, 3), "gain": (0.1, 3)}))


def measured(name, values, error=0.1, c=None):
    return {"c": c or [1, 2][: len(values)], name: values, f"{name}_error": [error] * len(values)}


@pytest.mark.parametrize(
    ("table", "free", "expected"),
    [
        (measured("product", [2]), {"a": (0, 5)}, set()),
        (measured("product", [2, 4]), {"a": (0, 5), "b": (0, 5)}, {"unfixed-parameter"}),
        (measured("product", [2], 100), {"a": (0, 5)}, {"unfixed-parameter"}),
        (measured("level", [0.996], 0.005), {"a": (0, 6)}, {"unfixed-parameter"}),
        (measured("product", [2]), {"a": (0, 1.9)}, {"on-bound"}),
        (measured("square", [4]), {"a": (-3, 2.5)}, {"several-minima"}),
        (measured("product", [2, 5]), {"a": (0, 5)}, {"poor-fit"}),
        ({"c": [1], "product": [2]}, {"a": (0, 5)}, {"unknown-scatter"}),
        (measured("root", [2]), {"a": (-9, 3)}, set()),
        pytest.param(measured("root", [0.9]), {"a": (0, 3)}, {"failed-runs"}, marks=pytest.mark.slow),
    ],
)
def test_warnings_fire_where_they_should_and_nowhere_else(table, free, expected):
    assert codes(fit(nfsim.load(LINE, a=0.5), table, free, starts=3)) == expected


@pytest.mark.parametrize("stated", [True, False])
def test_a_large_offset_changes_no_value_and_no_error(stated):
    def fitted(offset):
        table = {"t": TIMES, "u": noisy_line() + offset} | ({"u_error": [0.1] * 12} if stated else {})
        found = fit(
            nfsim.load(LINE, a=offset, b=-1), table, {"a": (offset - 5, offset + 5), "scale": (0.5, 9)}
        )
        assert not codes(found)
        return [float(found.a) - offset, float(found.scale), *found.error.values]

    assert fitted(1e7) == pytest.approx(fitted(0), rel=1e-4)


@pytest.mark.parametrize(("memory", "expected"), [(0, set()), (0.8, {"dependent-data"})])
@pytest.mark.parametrize("recordings", [1, 2])
def test_slow_noise_is_warned_of(memory, expected, recordings):
    noise = np.random.default_rng(1).normal(0, 0.1, (80, recordings))
    for i in range(1, 80):
        noise[i] += memory * noise[i - 1]
    t = np.repeat(np.linspace(4, 0, 80), recordings)
    assert codes(fit(LINE, {"t": t, "u": 1 - 0.7 * t + noise.ravel()}, {"b": (-2, 2)})) == expected


def test_a_measure_that_is_copied_down_a_time_series_is_warned_of():
    table = {"t": TIMES, "u": noisy_line(), "c": [1] * 12, "square_error": [0.1] * 12}
    for cells, expected in (([4] * 12, {"dependent-data"}), ([4] + [None] * 11, set())):
        assert codes(fit(nfsim.load(LINE, b=-0.7), table | {"square": cells}, {"a": (0, 5)})) == expected


@pytest.mark.slow
def test_the_legend_covers_no_observation(tmp_path):
    t, u = np.tile(TIMES, 8), np.random.default_rng(0).random(96)
    fit(LINE, {"t": t, "u": u, "c": np.repeat(range(4), 24)}, {}, output=tmp_path / "a.h5")
    figure = nfsim.plot(tmp_path / "a.h5")
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert not axes.get_legend().get_window_extent().count_contains(axes.transData.transform(np.c_[t, u]))


def test_a_parameter_without_effect_leaves_the_others_their_errors():
    found = fit(LINE, measured("square", [4]), {"a": (0, 5), "b": (0, 5)})
    assert found["error"].values == pytest.approx([0.1 / 4, math.inf], rel=1e-5)
    assert "do not fix b, which has no clear effect" in found.attrs["warnings"]


@pytest.mark.slow
def test_a_staircase_without_noise_is_climbed():
    found = fit(LINE, measured("stairs", [46, 93, 140], 1, c=[1, 2, 3]), {"a": (0, 5)})
    assert float(found["a"]) == pytest.approx(2.34, abs=0.02)
    assert found["a"].attrs["error"] == pytest.approx(1 / 20 / math.sqrt(14), rel=0.1)


def test_the_error_of_a_noisy_mean_includes_the_simulations():
    """Common noise shifts all conditions alike, so no number of them averages it away."""
    found = fit(CHOICE, measured("last", [2, 3]), {"bias": (-5, 5)}, repeats=10)
    draws = nfsim.sweep(CHOICE | {"common_noise": True}, repeats=10, workers=1)["last"].values
    assert float(found["bias"]) == pytest.approx(1 - draws.mean(), abs=1e-7)
    assert found["simulation_error"].values == pytest.approx([draws.std(ddof=1) / math.sqrt(10)])
    assert found["error"].values == pytest.approx(
        [math.hypot(0.1 / math.sqrt(2), draws.std(ddof=1) / math.sqrt(10))]
    )
    assert not codes(found)
    assert codes(fit(CHOICE, measured("last", [2, 3]), {"bias": (-5, 5)})) == {"few-repeats"}
    assert "failed-runs" in codes(fit(CHOICE, measured("kept", [1], c=[0]), repeats=10))


@pytest.mark.slow
def test_a_share_of_noisy_runs_moves_to_the_quantile_of_their_noise():
    found = fit(CHOICE, measured("chose", [0.75], 0.05, c=[0]), {"bias": (-9, 9)}, repeats=20)
    draws = nfsim.sweep(CHOICE | {"common_noise": True}, repeats=20, workers=1)["last"].values
    assert np.mean(draws + float(found["bias"]) > 0) == 0.75 and not codes(found)


def test_a_series_is_read_beside_its_own_column():
    inputs = {"probe": {"profile": 0, "flash": {"times": [1, 2, 3], "duration": 0.5}}}
    spec = LINE | {"inputs": inputs, "measure": {"seen": "value(u, onsets(probe))"}}
    found = fit(spec, {"seen_index": [2, 0], "seen": [4.75, 2.25]}, {"b": (0.8, 2)})
    assert float(found["b"]) == pytest.approx(1.25, rel=1e-6)


@pytest.mark.parametrize(
    ("table", "free", "message"),
    [
        ({"t": [1], "U": [1]}, {}, "'U' differs from 'u' only in case"),
        ({"t": [1], "v": [1]}, {}, r"no column of the table \(t, v\) is named as a measure or a track"),
        ({"u": [1]}, {}, "needs a column `t`"),
        ({"t": [None], "u": [1]}, {}, "row 0: u has a value, so t must be"),
        ({"t": [5], "u": [1]}, {}, "t = 5, but the run ends at 4"),
        ({"t": [1], "u": [None]}, {}, "no observation"),
        ({"t": [1], "u": [1], "u_error": [0]}, {}, "u_error must be positive"),
        ({"t": [1], "u": [1], "u_error": [None]}, {}, "u_error has none"),
        ({"t": [1], "u": [1], "big_error": [1]}, {}, "big_error, but none called big"),
        ({"a": [1], "big": [1]}, {"a": (0, 1)}, "both free and a column"),
        ({"c": ["2 * a"], "big": [1]}, {"a": (0, 1)}, "c is '2 . a', which depends on a"),
        ({"big": [1]}, {"scael": (0, 1)}, "did you mean 'scale'"),
        ({"big": [1]}, {"time.end": (1, 2)}, "give that number a name"),
        ({"big": [1]}, ["a"], "needs a range"),
        ({"big": [1]}, ["a=2:1"], "must be finite and ascend"),
        ({"big": [1]}, ["a=0:inf"], "must be finite and ascend"),
        ({"big": [1]}, ["a=0:1", "a=0:2"], "twice"),
    ],
)
def test_bad_input_is_refused(table, free, message):
    with pytest.raises(nfsim.UsageError, match=message):
        fit(LINE, table, free)


def test_runs_that_fail_everywhere_say_why():
    with pytest.raises(nfsim.ComputationError, match="with c = 1, root is NaN"):
        fit(LINE, measured("root", [1]), {"a": (-2, 0)})


def test_an_interrupted_fit_goes_on_and_its_file_shows_plots_and_runs(command, monkeypatch):
    line = "fit line.yaml --to line.csv --free a=0:5 --free b=-2:2 --starts 2 --workers 1 --json"
    whole = json.loads(command(f"{line} -o whole.h5")[1])
    call, calls = RunCondition.__call__, iter(range(1000))

    def interrupted(self, point):
        if next(calls) == 25:
            raise KeyboardInterrupt
        return call(self, point)

    monkeypatch.setattr(RunCondition, "__call__", interrupted)
    status, _, said = command(f"{line} -o a.h5")
    assert status == 130 and "the same command goes on" in said
    resumed = json.loads(command(f"{line} -o a.h5")[1])
    assert resumed == whole | {"output": "a.h5", "computed": whole["runs"] - 25}

    a, b = whole["params"].values()
    assert json.loads(command("run a.h5 --set c=1 --json")[1])["measures"]["product"] == a * b
    assert command("show a.h5 --csv")[1].startswith(f"parameter,value,error,lower,upper\na,{a},")
    assert command("show a.h5 --group observations --csv")[1].startswith("observable,t,observed,error,model,")
    model = next(one for one in nfsim.plot("a.h5").axes[0].lines if len(one.get_xdata()) > 100)
    assert model.get_ydata() == pytest.approx(a + b * model.get_xdata())
    assert "another spec or other options" in command(f"{line} -o a.h5 --set scale=2")[2]
    assert command("fit line.yaml --to line.csv --free b=0:1 --starts 1 --strict")[0] == 1


@pytest.mark.slow
def test_runs_from_the_rows_of_a_start_are_not_reused_when_those_change(tmp_path):
    def slope_from(levels):
        rest = {"params": {"a": 0}, "equations": {"u'": "a - u"}, "time": {"end": 1}}
        states = tmp_path / "s.h5"
        nfsim.analyze.spectrum(rest, count=1, grid={"a": levels}, workers=1, output=states, force=True)
        spec = {"params": {"b": 1, "k": 0}, "equations": {"u'": "b"}, "time": {"end": 1, "dt": 0.5}}
        spec |= {"start": {"file": str(states), "row": "k"}, "measure": {"last": "final(u)"}}
        table = {"k": [0, 1], "last": [3, 3], "last_error": [1, 1]}
        return fit(spec, table, {"b": (0, 5)}, output=tmp_path / "f.h5", force=True).value.item()

    assert [slope_from([0, 2]), slope_from([0, 4])] == pytest.approx([2, 1], abs=1e-4)


def test_a_fit_ends_at_its_time_limit_and_goes_on(command, monkeypatch):
    line = "fit line.yaml --to line.csv --free a=0:5 --free b=-2:2 --starts 1 --workers 1 --json"
    whole = json.loads(command(f"{line} -o whole.h5")[1])

    def five_runs(pool, function, tasks, stop):
        return in_process(function, itertools.islice(tasks, 5), stop)

    monkeypatch.setattr(ProcessPool, "__call__", five_runs)
    for limit, runs in ((0.001, 0), (1000, 5), (1000, 10)):
        status, out, said = command(f"{line} -o a.h5 --time-limit {limit}")
        assert status == 0 and f"time is up after {runs} runs" in said, said
        assert json.loads(out)["pending"] == 1 and ("may never finish" in said) == (runs == 0)
    assert json.loads(command(f"{line} -o a.h5")[1]) == whole | {
        "output": "a.h5",
        "computed": whole["runs"] - 10,
    }
    status, _, said = command(f"{line} --shard 1/2")
    assert status == 2 and "a fit has no shards" in said


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.floats(0.01, 0.99))
def test_positions_and_values_are_inverse(lower, width, position):
    one = FreeParameter("a", round(lower, 9), lower + width)
    assert one.position(one.value(position)) == pytest.approx(position, abs=1e-6)
    chord = (one.value(position + 1e-3) - one.value(position - 1e-3)) / 2e-3
    assert one.rate(position) == pytest.approx(chord, rel=1e-3)


@pytest.mark.slow
def test_workers_change_no_bit():
    alone, shared = (
        fit(CHOICE, measured("chose", [0.6, 0.8]), {"bias": (-9, 9)}, repeats=12, starts=2, workers=count)
        for count in (1, 2)
    )
    assert alone.equals(shared) and alone.attrs["runs"] == shared.attrs["runs"]


@pytest.mark.slow
def test_the_truth_lies_within_the_error_of_a_delay_two_times_in_three():
    t, scores = np.linspace(0.07, 10, 40), []
    spec = nfsim.load(DELAY | {"time": {"end": 10, "dt": 0.1}, "params": {"tau": 1, "gain": 1}})
    for seed in range(100):
        u = delayed_decay(t, 1.3, 0.9) + 0.1 * np.random.default_rng(seed).standard_normal(40)
        found = fit(spec, {"t": t, "u": u, "u_error": np.full(40, 0.1)}, {"tau": (0.1, 3), "gain": (0.1, 3)})
        scores.append((found["value"].values - [1.3, 0.9]) / found["error"].values)
    # 68.3%, within 2.5 standard errors of a count among 100.
    assert np.mean(np.abs(scores) < 1, axis=0) == pytest.approx([0.683, 0.683], abs=0.116)


@pytest.mark.slow
def test_a_spectrum_is_fitted_beside_a_column_of_frequencies():
    spec = {
        "params": {"rate": 1, "sigma": 1},
        "inputs": {"xi": {"noise": "white"}},
        "equations": {"u'": "-rate * u + sigma * xi"},
        "time": {"end": 200, "dt": 0.02},
        "measure": {"S": "power(u)"},
    }
    f = np.linspace(0.1, 2, 20)
    lorentzian = 2 * 0.5**2 / (3**2 + (2 * np.pi * f) ** 2)
    table = {"f": f, "S": lorentzian, "S_error": 0.02 * lorentzian}
    found = fit(spec, table, {"rate": (0.5, 8), "sigma": (0.1, 2)}, repeats=10)
    assert np.all(np.abs(found["value"].values - [3, 0.5]) < 3 * found["error"].values)
    assert np.all(found["error"].values < [0.3, 0.03]) and not codes(found)
    assert nfsim.plot(found).axes[0].get_yscale() == "log"
