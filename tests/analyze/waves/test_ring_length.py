"""Step-rate waves, followed in the length of their ring."""

import numpy as np
import pytest

from nfsim.analyze.shared.analysis import analyse
from nfsim.spec import load
from nfsim.store import Result, rows


def ring(equations, **kernels):
    return {
        "params": {"L": 20},
        "domain": {"x": {"range": ["-L / 2", "L / 2"], "points": "20 * L"}},
        "kernels": {name: {"weight": weight, "periodize": True} for name, weight in kernels.items()},
        "equations": equations,
        "time": {"end": 1},
    }


def branch_points(spec, **options):
    result = analyse("bifurcations", load(spec, {}), {"workers": 1, "starts": 1, **options})
    assert not result.warnings
    return rows(result), rows(Result("table", "", result.groups["branches"]))


@pytest.mark.slow
def test_width_of_a_periodic_bump():
    _, points = branch_points(ring({"u'": "-u + conv(w, H(u - 0.3))"}, w="exp(-abs(x)) / 2"), vary="L=1:9")
    lengths = np.array([point["params"]["L"] for point in points])
    assert [lengths.min(), lengths.max()] == [1, 9]
    exact = lengths / 2 - np.arcsinh(0.4 * np.sinh(lengths / 2))
    assert [point["width"] for point in points] == pytest.approx(exact, abs=1e-9)


@pytest.mark.slow
def test_layers_stay_opposite():
    equations = {
        "u'": "-u + conv(w, H(u - 0.2) - 0.3 * H(v - 0.2))",
        "v'": "-v + conv(w, H(v - 0.2) - 0.3 * H(u - 0.2))",
    }
    spec = ring(equations, w="exp(-abs(x)) / 2")
    _, points = branch_points(spec, vary="L=3:5", range=(0, 1e-3), step=0.2, depth=0)
    opposite = [point for point in points if point["offset"] == pytest.approx(point["params"]["L"] / 2)]
    assert {3, 5} <= {point["params"]["L"] for point in opposite}
    for point in opposite:
        half, width = point["params"]["L"] / 2, point["width"]
        own, other = np.sinh(half) - np.sinh(half - width), np.sinh(width)
        assert (own - 0.3 * other) / (2 * np.sinh(half)) == pytest.approx(0.2, abs=1e-9)


@pytest.mark.slow
def test_train_ends_at_a_fold(table):
    equations = {"u'": "-u - a + conv(w, H(u - 0.25))", "a'": "0.1 * (u - 0.1 * a)"}
    spec = ring(equations, w="exp(-abs(x)) / 2")
    special, _ = branch_points(spec, vary="L=8:30", speed=0.7)
    hopf, fold = sorted(special, key=lambda row: -row["speed"])
    assert (hopf["type"], fold["type"]) == ("hopf", "fold")

    def trains(length):
        return table("speeds", spec, {"L": length, "domain.x.points": 400}, range=(0.1, 2))

    assert [len(trains(fold["params"]["L"] + side)) for side in (-1e-3, 1e-3)] == [0, 2]
    assert trains(hopf["params"]["L"])[-1]["growth"] == pytest.approx(0, abs=1e-8)
