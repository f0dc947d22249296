"""The estimates of --verify, against models with exact answers."""

import numpy as np
import pytest

from nfsim import store
from nfsim.runner import load, run

LOGISTIC = {
    "equations": {"u'": "u * (1 - u)"},
    "initial": {"u": 0.01},
    "time": {"end": 8, "tolerance": 1e-5},
    "measure": {"half": "first_time(u > 0.5)"},
}
HEAT = {
    "domain": {"x": {"range": ["-pi", "pi"], "points": 24}},
    "equations": {"u'": "laplacian(u)"},
    "initial": {"u": "cos(x)"},
    "time": {"end": 1},
    "track": {"a": "at(u, 0)"},
    "measure": {"last": "final(a)"},
}
slow = pytest.mark.slow
EXACT = [
    ("delay", {"tau": 0.01, "time.end": 1}, "last", 0.3641820667),
    (LOGISTIC, {}, "half", np.log(99)),
    (HEAT, {}, "last", np.exp(-1)),
    ("ring", {"domain.x.points": 32, "time.dt": 0.4}, "speed", 0.5307324799118),
    ("classics/amari-bump", {"domain.x.points": 81, "time.end": 150}, "width", 2.28978278555),
    ("classics/axonal-front", {"domain.x.points": 301, "time.dt": 0.1}, "speed", 0.8),
    ("classics/mackey-glass", {"time.dt": 0.1}, "omega", np.sqrt(15)),
    ("classics/gamma-delay", {"time.dt": 0.2}, "omega", 1.0),
    ("pulse", {"domain.x.points": 1001, "time.dt": 0.05}, "speed", 1.030045435866),
    pytest.param("spread-front", {}, "speed", 1.98681564, marks=slow),
    pytest.param(
        "sheet",
        {"domain.x.points": 32, "domain.y.points": 32, "time.dt": 0.4},
        "omega",
        1.2301127,
        marks=slow,
    ),
]


def verified(source, settings=None):
    result = run(load(source, settings), verify=True)
    errors = store.errors(result)
    return result, errors, "\n".join(result.notes)


@pytest.mark.parametrize(("source", "settings", "name", "exact"), EXACT)
def test_the_true_error_is_near_the_estimate(source, settings, name, exact):
    result, errors, notes = verified(source, settings)
    assert 0.1 < abs(result.arrays[name].values - exact) / errors[name] < 3
    assert "attractor" not in notes and "drifts" not in notes


def test_what_the_window_adds_is_told():
    result, _, notes = verified("wagon-wheel")
    assert f"about {abs(result.arrays['speed'].values + np.pi / 6):.1g} from its long-time value" in notes
    assert "long-time" not in verified("ring")[2]


def test_noise_is_refined_on_its_own_path():
    result, errors, notes = verified("wandering-bump", {"time.end": 1})
    assert 0 < errors["D"] < 0.1 * result.arrays["D"].values
    assert "same Brownian path" in notes and "domain.x.points" in notes
    _, errors, _ = verified("wandering-bump", {"time.end": 1, "eps": 0})
    assert errors["D"] < 1e-12


def test_another_attractor_is_told():
    # The step's error decides on which side of the saddle at v = 0 the run passes.
    spec = {
        "params": {"c": 3},
        "equations": {"u'": "-u * H(1 - t)", "v'": "v - v^3 + H(t - 1) * (u - exp(-1) - 1e-4)"},
        "initial": {"u": 1},
        "time": {"end": 60, "dt": 0.5},
        "measure": {"side": "final(v)", "given": "c"},
    }
    result, errors, notes = verified(spec)
    assert result.arrays["side"].values * result.arrays["side"].attrs["refined"] < -0.99
    assert np.isnan(errors["side"]) and errors["given"] == 0 and "another attractor" in notes


def test_chaos_is_not_taken_for_another_attractor():
    settings = {"tau": 2, "kick": 0.1, "time.end": 2000, "time.dt": 0.05, "measure.mean": "average(x)"}
    _, errors, notes = verified("classics/mackey-glass", settings)
    assert "chaos" in notes and "attractor" not in notes and errors["mean"] < 0.05


def test_a_random_start_is_the_same_on_the_finer_grid():
    spec = {**HEAT, "initial": {"u": "randn()"}, "time": {"end": 3}, "track": {"a": "mean(u * cos(x))"}}
    result, errors, _ = verified(spec)
    assert errors["last"] < 0.05 * abs(result.arrays["last"].values)


def test_the_refined_run_of_a_diffusion_stays_stable():
    last = run(load(HEAT, {"time.dt": 0.04, "time.end": 4}), verify=True).arrays["last"]
    assert 0.1 < abs(last.values - np.exp(-4)) / last.attrs["error"] < 3
