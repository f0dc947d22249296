"""Branches of smooth waves, against closed forms and independent values."""

import numpy as np
import pytest

from nfsim.analyze.shared.analysis import analyse
from nfsim.model import build
from nfsim.spec import load
from nfsim.store import Result, rows
from nfsim.theory.continuation import Span, trace_diagram, trace_loci
from nfsim.theory.smooth_waves.branches import smooth_start
from nfsim.theory.smooth_waves.search import find_waves
from nfsim.theory.smooth_waves.system import read_smooth_system
from nfsim.theory.step_waves.search import Search

FIELD = {"u'": "-u - a + conv(w, sigmoid(20 * (u - 0.25)))", "a'": "eps * u"}
TRAIN = {
    "params": {"eps": 0.1, "L": 30},
    "domain": {"x": {"range": ["-L / 2", "L / 2"], "points": "20 * L"}},
    "kernels": {"w": {"weight": "exp(-abs(x)) / 2", "periodize": True}},
    "equations": FIELD,
    "initial": {"u": "0.7 * H(x + 5) * H(-x)", "a": "0.6 * sigmoid(-2 * (x + 4)) * exp(min(x + 5, 0) / 10)"},
    "time": {"end": 200, "dt": 0.05},
}


def adapting_ring(time=1.0, length=1.0, size=1.0):
    """Its bump drifts at g = eps, and then has the speed sqrt(eps (g - eps)), whatever the rate."""
    rate = f"sigmoid(8 * (u / {size} - 0.3))"
    return {
        "params": {"g": 0.1, "eps": 0.2},
        "domain": {"x": {"range": [f"-pi * {length}", f"pi * {length}"], "points": 64}},
        "kernels": {"w": f"{size / length} * cos(x / {length})"},
        "equations": {"u'": f"(-u - g * a + conv(w, {rate})) / {time}", "a'": f"eps * (u - a) / {time}"},
        "initial": dict.fromkeys("ua", f"{2 * size} * cos(x / {length})"),
        "time": {"end": 50 * time, "dt": 0.1 * time},
    }


def follow(spec, **options):
    """The special points, and all points."""
    result = analyse("bifurcations", load(spec, {}), {"workers": 1, "starts": 1, "of": "waves", **options})
    assert not result.warnings
    return rows(result), rows(Result("table", "", result.groups["branches"]))


def diagram_of(spec, span, kind="pulse", held=(), **options):
    """From the first wave at the spec's own parameters, which is found with no run."""
    model = build(load(spec, {}))
    wave = find_waves(read_smooth_system(model), Search(kinds=(kind,), starts=0)).waves[0]
    value, fixed = model.params[span.name], {name: model.params[name] for name in held}
    start = smooth_start(model, wave, {span.name: 1.001 * value})
    return trace_diagram({value: [start]}, span, fixed, step=0.2, **options)


@pytest.mark.parametrize("units", [(1.0, 1.0, 1.0), pytest.param((1e-3, 1e3, 1e-6), marks=pytest.mark.slow)])
@pytest.mark.slow
def test_bump_begins_to_travel(units):
    (drift,), points = follow(adapting_ring(*units), vary="g=0.05:0.3", step=0.2, speed=0)
    assert (drift["type"], drift["speed"]) == ("branch", 0)
    assert drift["params"]["g"] == pytest.approx(0.2, abs=1e-8)
    moving = [point for point in points if point["branch"] == 1]
    assert moving[-1]["params"]["g"] == 0.3
    for point in moving:
        speed = point["speed"] * units[0] / units[1]
        assert speed**2 == pytest.approx(0.2 * (point["params"]["g"] - 0.2), abs=1e-8)
    for point in points:
        if point["branch"] == 0 and not point["type"]:
            assert point["stable"] == (point["params"]["g"] < 0.2)


@pytest.mark.slow
def test_curve_of_drift_points():
    diagram = diagram_of(adapting_ring(), Span("g", 0.05, 0.3), held=["eps"], depth=0)
    (locus,), notes = trace_loci(diagram, Span("eps", 0.15, 0.25), 0.2, ["branch"])
    params = [(point.system or locus.system).split(point.z)[1] for point, _ in locus.points]
    assert not notes
    assert [params[0]["eps"], params[-1]["eps"]] == [0.15, 0.25]
    assert [one["g"] for one in params] == pytest.approx([one["eps"] for one in params], abs=1e-7)


@pytest.mark.parametrize(
    "kernel", [pytest.param("exp(-abs(x)) / 2", marks=pytest.mark.slow), "exp(-x^2) / sqrt(pi)"]
)
def test_widening_bump_ends_with_no_special_point(line, kernel):
    spec = line({"u'": "-u + conv(w, sigmoid(20 * (u - theta)))"}, kernel, params={"theta": 0.45})
    (branch,) = diagram_of(spec, Span("theta", 0.44, 0.55)).branches
    assert not branch.events
    assert "theta = 0.49999" in branch.ends[1].reason or "theta = 0.5:" in branch.ends[1].reason
    assert "too far apart" in branch.ends[1].reason


def test_front_ends_where_the_rest_state_folds(line):
    spec = line({"u'": "-u + conv(w, sigmoid(20 * (u - theta)))"}, params={"theta": 0.21})
    (branch,) = diagram_of(spec, Span("theta", 0.1, 0.22), "front").branches
    rate = (1 - np.sqrt(1 - 4 / 20)) / 2
    end = branch.system_of(branch.points[0]).split(branch.points[0].z)[1]["theta"]
    assert end == pytest.approx(rate - np.log(rate / (1 - rate)) / 20, abs=1e-6)
    assert not branch.events


@pytest.mark.slow
def test_fold_of_the_pulse():
    (fold,), _ = follow("smooth-pulse", vary="eps=0.1:0.3")
    assert fold["type"] == "fold"
    assert fold["params"]["eps"] == pytest.approx(0.22081172, abs=1e-8)
    assert fold["speed"] == pytest.approx(0.791555, abs=1e-6)


@pytest.mark.slow
def test_train_against_its_period(table):
    special, points = follow(TRAIN, vary="L=10:60", step=0.1)
    assert max(point["speed"] for point in points) == pytest.approx(1.0727369189, abs=1e-8)
    hopf, fold = sorted(special, key=lambda row: -row["speed"])
    assert (hopf["type"], fold["type"]) == ("hopf", "fold")
    settings = {"L": hopf["params"]["L"], "domain.x.points": 400}
    (critical,) = [row for row in table("spectrum", TRAIN, settings, speed=0.57, count=2) if row["frequency"]]
    assert [critical["growth"], critical["frequency"]] == pytest.approx([0, hopf["frequency"]], abs=1e-7)


@pytest.mark.slow
def test_delayed_inhibition_makes_a_bump_drift(line):
    """A shift has 1 + s = (1 - k exp(-s tau)) / (1 - k), with a double root 0 at tau = (1 - k) / k."""
    spec = line(
        {"u'": "-u + conv(w, f(u) - 0.4 * delay(f(u), tau))"},
        "2 * exp(-x^2) - exp(-x^2 / 4)",
        params={"tau": 1},
        define={"f(u)": "sigmoid(20 * (u - 0.2))"},
        initial={"u": "exp(-x^2)"},
    )
    (drift,), _ = follow(spec, vary="tau=1.3:1.6", step=0.3, speed=0, depth=0)
    assert drift["type"] == "branch"
    assert drift["params"]["tau"] == pytest.approx(1.5, abs=1e-7)


@pytest.mark.slow
def test_snake_ends_where_it_outgrows_the_axis(line):
    spec = line(
        {"u'": "-u + conv(w, sigmoid(mu * u - 3.5) - sigmoid(-3.5))"},
        "exp(-0.4 * abs(x)) * (0.4 * sin(abs(x)) + cos(x))",
        params={"mu": 4.5},
        domain={"x": {"range": [-7, 7], "points": 200, "boundary": "open"}},
    )
    (branch,) = diagram_of(spec, Span("mu", 3, 6.5), depth=0).branches
    assert [event.kind for event in branch.events] == ["fold", "fold", "branch"]
    first = branch.events[0]
    assert branch.system_of(first).split(first.z)[1]["mu"] == pytest.approx(3.635461, abs=1e-6)
    assert "outgrows" in branch.ends[1].reason
