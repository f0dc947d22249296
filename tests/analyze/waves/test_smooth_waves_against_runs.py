"""Smooth models that are in no paper here: a run that starts on each wave must do what the table says."""

import numpy as np
import pytest
from pytest import approx

import nfsim
from nfsim.runner import load, simulate
from nfsim.store import read, rows

pytestmark = pytest.mark.slow


def ring(half, points):
    return {"x": {"range": [-half, half], "points": points}}


def line(half, points):
    return {"x": {"range": [-half, half], "points": points, "boundary": "extend"}}


MODELS = {
    "facilitation with depression": {
        "domain": ring(30, 2400),
        "define": {"f(u)": "sigmoid(15 * (u - 0.3))"},
        "kernels": {"w": "2.2 * exp(-x^2 / 2) / sqrt(2 * pi)"},
        "equations": {
            "u'": "-u + conv(w, p * q * f(u))",
            "p'": "(0.4 - p) / 3 + 0.3 * (1 - p) * f(u)",
            "q'": "(1 - q) / 25 - 0.2 * p * q * f(u)",
        },
        "initial": {"u": "0.8 * exp(-x^2 / 4)", "p": 0.4, "q": "1 - 0.8 * exp(-(x + 4)^2 / 8)"},
        "time": {"end": 200, "dt": 0.05},
    },
    "a next-generation field": {
        "domain": line(40, 6401),
        "kernels": {"w": "exp(-abs(x)) / 2"},
        "equations": {"r'": "2 / pi + 2 * r * v", "v'": "v^2 - 9 - pi^2 * r^2 + 21 * conv(w, r)"},
        "initial": {"r": "0.1 + 1.4 * sigmoid(-2 * x)", "v": "-2.6 + 2.4 * sigmoid(-2 * x)"},
        "time": {"end": 20, "dt": 0.005},
    },
    "shunting, diffusion and a delay": {
        "domain": line(60, 4801),
        "define": {"f(u)": "1 / (1 + exp(-25 * (u - 0.2)))"},
        "kernels": {"w": {"weight": "exp(-x^2) / sqrt(pi)", "delay": 0.5}},
        "equations": {
            "u'": "-u + (1.5 - u) * conv(w, f(u)) - a + 0.05 * laplacian(u)",
            "a'": "0.08 * (3 * u - a)",
        },
        "initial": {"u": "0.6 * exp(-x^2 / 4)", "a": "0.8 * exp(-(x + 4)^2 / 4)"},
        "time": {"end": 50, "dt": 0.005},
    },
    "excitation and inhibition in the activity form": {
        "domain": ring(15, 2400),
        "kernels": {"we": "exp(-abs(x)) / 2", "wi": "exp(-abs(x) / 0.5)"},
        "equations": {
            "e'": "-e + sigmoid(30 * (conv(we, e) - 1.5 * conv(wi, i) - 0.15))",
            "i'": "(-i + sigmoid(30 * (conv(we, e) - 0.4))) / 4",
        },
        "time": {"end": 50, "dt": 0.02},
    },
    "second order, an uneven kernel and gamma delays": {
        "domain": line(20, 1601),
        "kernels": {
            "w": {
                "weight": "exp(-(x - 0.2)^2) / sqrt(pi)",
                "delay": "s",
                "over": {"s": {"range": [0, "inf"], "density": "s * exp(-3 * s)"}},
            }
        },
        "equations": {"V''": "-2 * V' - V + conv(w, (1 + tanh(6 * (V - 0.35))) / 2)"},
        "time": {"end": 30, "dt": 0.05},
    },
    "FitzHugh and Nagumo's cable": {
        "domain": line(300, 6001),
        "equations": {"u'": "u * (1 - u) * (u - 0.1) - v + laplacian(u)", "v'": "0.005 * (u - 2 * v)"},
        "initial": {"u": "H(x + 20) * H(-x)", "v": "0.15 * H(-x - 18)"},
        "time": {"end": 200, "dt": 0.004},
    },
}


def started_on(model, file, row, end):
    """The times of a run from this row, its places, and its first variable."""
    spec = {key: value for key, value in model.items() if key != "initial"}
    spec["start"] = {"file": str(file), "row": row}
    spec["time"] = model["time"] | {"end": end, "save_every": end / 40}
    first = next(iter(model["equations"])).rstrip("'")
    outcome = simulate(load(spec), saved=[first])
    return outcome.times, outcome.coordinates["x"], outcome.frames[first]


def steepest_fall(x, field):
    slopes = np.gradient(field, x)
    best = np.argmin(slopes)
    left, middle, right = slopes[best - 1 : best + 2]
    return x[best] + (x[1] - x[0]) * (left - right) / (2 * (left - 2 * middle + right))


@pytest.mark.parametrize("name", MODELS)
def test_a_run_keeps_a_stable_waves_speed_and_leaves_an_unstable_one_at_its_rate(name, tmp_path):
    model, file = MODELS[name], tmp_path / "waves.h5"
    nfsim.analyze.speeds(model, range=(0, 10), output=file, progress=False)
    found = rows(read(file))
    assert {row["stable"] for row in found} == {True, False}
    for index, row in enumerate(found):
        if row["stable"]:
            end = 0.4 * model["domain"]["x"]["range"][1] / row["speed"]
            _, x, frames = started_on(model, file, index, end)
            travelled = steepest_fall(x, frames[-1]) - steepest_fall(x, frames[0])
            assert travelled / end == approx(row["speed"], rel=2e-3)
            assert frames[-1].max() == approx(row["peak"], rel=2e-3)
        else:
            # The grid's error sets it off. Motion alone does not change the sum of squares.
            t, x, frames = started_on(model, file, index, 5 / row["growth"])
            mass = np.diff(np.sum((frames - frames[0, -1]) ** 2, axis=1))
            rate = np.log(mass[-1] / mass[-9]) / (t[-1] - t[-9])
            assert row["frequency"] == 0 and rate == approx(row["growth"], rel=0.03)
