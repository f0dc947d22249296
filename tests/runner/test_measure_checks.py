"""Measures of missing values, of transients and of harmonics."""

import math

import numpy as np
import pytest
from pytest import approx

from nfsim.runner import load, simulate
from nfsim.runner.measures.functions import measure, read
from nfsim.runner.measures.series import Curve

#: The bump is at 1, and dies at t = ln 2.
DYING = {
    "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
    "equations": {"u'": "-u"},
    "initial": {"u": "cos(x - 1)"},
    "time": {"end": 4, "dt": 0.01},
    "track": {"p": "centroid(H(u - 0.5))", "right": "p > 0", "alive": "p == p"},
}


def test_what_is_made_from_a_missing_value_is_missing():
    texts = ["slope(p) < 0", "slope(p) != 0", "not slope(p)", "slope(p) < 0 and 1", "m0 or 0", "H(m0)"]
    texts += [
        "where(m0, 1, 2)",
        "min(m0, 1)",
        "max(1, m0)",
        "average(p > 0)",
        "average(right)",
        "final(right)",
    ]
    texts += ["first_time(not p > 0)", "first_time(p > 2 or t > 3)", "average(t > m0)", "average(H(p))"]
    outcome = simulate(load(DYING | {"measure": {f"m{i}": text for i, text in enumerate(texts)}}))
    assert np.isnan(list(outcome.measures.values())).all() and len(outcome.notes) == len(texts)


def test_what_does_not_turn_on_a_missing_value_stands():
    exact = {
        "where(1 > 2, slope(p), 7)": 7,
        "final(alive) and slope(p) < 0": 0,
        "average(where(p == p, p > 0, 0), 2, 4)": 0,
        "average(right, 0, 0.5)": 1,
        "first_time(p != p)": math.log(2),
        "first_time(p > 0 and t > 0.3)": 0.3,
    }
    outcome = simulate(load(DYING | {"measure": {f"m{i}": text for i, text in enumerate(exact)}}))
    assert list(outcome.measures.values()) == approx(list(exact.values()), abs=0.011)
    assert simulate(load(DYING, {"time.stop_when": "not right"})).time == approx(math.log(2), abs=0.011)


def of_curve(curve, text, unit=1.0, size=None):
    """The measure of p = curve(s), for s from 0 to 100, where both p and the time are in this unit."""
    spec = {
        "params": {"unit": unit, "size": size or unit},
        "equations": {"s'": "1 / unit"},
        "track": {"p": f"size * ({curve})"},
        "time": {"end": "100 * unit", "dt": "0.05 * unit"},
        "measure": {"m": text},
    }
    outcome = simulate(load(spec))
    return outcome.measures["m"], [warning.code for warning in outcome.warnings]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("curve", "functions", "codes"),
    [
        ("1 - exp(-s / 40)", "slope average variance highest lowest", ["transient"]),
        ("1 - exp(-s / 40)", "final growth", []),
        ("1 - exp(-s / 5)", "slope average variance highest lowest", []),
        ("sin(s) * (1 - exp(-s / 40))", "variance highest lowest", ["transient"]),
        ("sin(s) * (1 - exp(-s / 40))", "average frequency", []),
        ("sin(s) + s / 200", "average highest", ["transient"]),
        ("sin(s) + sin(1.618 * s) / 2", "slope average variance highest lowest frequency", []),
        ("s + 30 * exp(-s / 30) + sin(3 * s)", "slope", ["transient"]),
        ("0.3 * sin(s) + sin(2 * s)", "frequency", ["harmonic"]),
        ("0.2 * sin(s) + sin(3 * s) + s", "frequency", ["harmonic"]),
        ("sin(s) + 0.9 * sin(2 * s)", "frequency", []),
    ],
)
def test_transients_and_harmonics_are_warned_of_in_any_units(curve, functions, codes, unit):
    for function in functions.split():
        assert of_curve(curve, f"{function}(p)", unit)[1] == codes, function


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-300, 1e300])
@pytest.mark.parametrize(
    ("curve", "text", "codes"),
    [
        ("1 - exp(-s / 40)", "average(p)", ["transient"]),
        ("sin(s) + sin(1.618 * s) / 2", "highest(p)", []),
        ("0.3 * sin(s) + sin(2 * s)", "frequency(p)", ["harmonic"]),
    ],
)
def test_they_are_warned_of_in_a_track_whose_square_is_no_float(curve, text, codes, size):
    assert of_curve(curve, text, size=size)[1] == codes


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_such_a_track_has_a_cycle_length(size):
    assert of_curve("0.3 * sin(s) + sin(2 * s)", "cycle_length(p)", size=size)[0] == approx(2 * math.pi)


@pytest.mark.parametrize("text", ["average(p, 0)", "highest(p, 0, 100)", "slope(p, 10, 30)"])
def test_a_window_may_be_chosen_to_hold_the_transient(text):
    assert of_curve("1 - exp(-s / 40)", text)[1] == []


@pytest.mark.parametrize(("relaxation", "warned"), [(1, False), (300, True)])
def test_noise_is_no_drift_and_hides_none(relaxation, warned):
    spec = load(
        {
            "inputs": {"xi": {"noise": "white"}},
            "equations": {"u'": f"(1 - u + 0.3 * xi) / {relaxation}"},
            "time": {"end": 200, "dt": 0.05},
            "measure": {"level": "average(u)"},
        }
    )
    assert [bool(simulate(spec, repeat=repeat).warnings) for repeat in range(10)] == [warned] * 10


@pytest.mark.parametrize("condition", ["abs(p - 0.5) < 1e-6", "p > 0.499999 and p < 0.5"])
def test_a_spell_within_a_step_is_found(condition):
    assert of_curve("sin(s)", f"first_time({condition})")[0] == approx(math.asin(0.499999), abs=1e-8)


def test_very_many_cycles_do_not_alias():
    t = np.arange(600_000.0)
    assert measure("frequency", t, np.sin(1.5 * t)) == approx(1.5)


def test_a_frequency_says_how_much_it_drifts():
    t = np.linspace(0, 60, 1201)
    steady, chirp = (read("frequency", Curve(t, np.sin(t + rate * t**2))).mode for rate in (0, 5e-4))
    # The frequency is 1 + t / 1000, and the middle of the window moves by 3.75.
    assert steady.frequency_change < 1e-9 and chirp.frequency_change == approx(3.75e-3, rel=0.3)
