"""Errors of differences and of extremes on a grid, and of a followed window's new cells."""

import re

import numpy as np
import pytest

from nfsim.runner import load, simulate


def checked(axis, rate, initial, end, track, measure="final(p)", **sections):
    """The measure, and the warnings' texts by their codes."""
    spec = {
        "domain": {"x": axis},
        "equations": {"u'": rate},
        "initial": {"u": initial},
        "time": {"end": end},
        "track": {"p": track},
        "measure": {"m": measure},
    }
    outcome = simulate(load(spec | sections))
    texts = {warning.code: warning.text for warning in outcome.warnings if warning.code != "transient"}
    return outcome.measures["m"], texts


def ring(points):
    return {"range": [0, "2 * pi"], "points": points}


def line(lo, hi, points, boundary="open"):
    return {"range": [lo, hi], "points": points, "boundary": boundary}


def assert_warned_only_if_off(value, exact, texts, is_off):
    assert abs(value / exact - 1) > 0.01 if is_off else value == pytest.approx(exact, rel=0.003)
    assert list(texts) == ["unresolved-field"] * is_off


@pytest.mark.parametrize(("lo", "hi"), [(0, 1), (-1e-6, 1e-6), (0, np.pi), (2e6, 5e6)])
@pytest.mark.parametrize(
    ("diffusion", "track", "exact"),
    [("laplacian(u)", "at(u, c)", 1 / 8), ("grad(grad(u, x), x)", "integral(u) / L", 1 / 12)],
)
def test_the_zero_beyond_an_open_end_and_its_remedy(lo, hi, diffusion, track, exact):
    model = (f"L * L * {diffusion} + 1", 0, 2, track)
    params = {"L": hi - lo, "c": (lo + hi) / 2}
    value, texts = checked(line(lo, hi, 35), *model, params=params)
    assert_warned_only_if_off(value, exact, texts, True)
    advice = re.search(r"range to \[(\S+), (\S+)\] with (\d+)", texts["unresolved-field"])
    value, texts = checked(line(float(advice[1]), float(advice[2]), int(advice[3])), *model, params=params)
    assert value == pytest.approx(exact, rel=0.007)
    assert not texts


@pytest.mark.parametrize("track", ["at(u, 0)", "peak(u)"])
def test_a_reading_far_from_an_open_end_does_not_feel_it(track):
    value, texts = checked(line(-15, 15, 301), "laplacian(u) - u + 1", 0, 12, track)
    assert_warned_only_if_off(value, 1, texts, False)


@pytest.mark.parametrize("track", ["peak(u)", "-trough(u)", "at(u, s)"])
@pytest.mark.parametrize(
    ("points", "cells", "is_off"), [(12, 0.5, True), (24, 0.5, True), (12, 0, False), (128, 0.5, False)]
)
def test_an_extreme_between_two_points(track, points, cells, is_off):
    params = {"s": cells * 2 * np.pi / points}
    value, texts = checked(ring(points), "-u + 2 * cos(2 * (x - s))", 0, 20, track, params=params)
    assert_warned_only_if_off(value, 2, texts, is_off)


@pytest.mark.parametrize("initial", ["abs(x - 3) < 1", "random()"])
def test_a_plateau_or_random_values_hide_no_peak(initial):
    assert not checked(ring(64), "-u", initial, 1, "peak(u)")[1]


@pytest.mark.parametrize(
    ("points", "rate", "initial", "end", "exact", "is_off"),
    [
        (128, "-grad(u, x)", "sin(x)", 200 * np.pi + 1, -np.sin(1), True),
        (256, "-grad(u, x)", "sin(x)", 200 * np.pi + 1, -np.sin(1), True),
        (256, "-grad(u, x)", "sin(x)", 2 * np.pi + 1, -np.sin(1), False),
        (32, "laplacian(u)", "cos(x)", 10, np.exp(-10), True),
        (32, "grad(grad(u, x), x)", "cos(x)", 10, np.exp(-10), True),
        (128, "laplacian(u)", "cos(x)", 10, np.exp(-10), False),
        (32, "laplacian(u) / 100 - u", "cos(x)", 10, np.exp(-10.1), False),
        (48, "laplacian(u) + cos(x)", 0, 100, 1, False),
        (48, "laplacian(u) + cos(x) * cos(t)", 0, 40 * np.pi, 0.5, False),
    ],
)
def test_an_error_that_adds_up(points, rate, initial, end, exact, is_off):
    value, texts = checked(ring(points), rate, initial, end, "at(u, 0)")
    assert_warned_only_if_off(value, exact, texts, is_off)


@pytest.mark.parametrize("track", ["at(u, pi / 2)", "integral(u)"])
def test_a_reading_that_is_0_by_symmetry_has_no_such_error(track):
    value, texts = checked(ring(32), "laplacian(u)", "cos(x)", 10, track)
    assert abs(value) < 1e-9
    assert not texts


@pytest.mark.parametrize(("drift", "points", "is_off"), [(1, 51, False), (1, 101, False), (30, 51, True)])
def test_a_flux_that_dies_away_is_judged_by_its_field(drift, points, is_off):
    rate = f"grad(grad(u, x) - {drift} * u, x)"
    value, texts = checked(line(0, 1, points, "extend"), rate, 1, 3, "at(u, 0.9)")
    assert_warned_only_if_off(value, drift * np.exp(-drift / 10) / (1 - np.exp(-drift)), texts, is_off)


def test_a_step_that_changes_the_sign_under_multiplicative_noise():
    spec = {
        "equations": {"u'": "u * xi"},
        "inputs": {"xi": {"noise": "white"}},
        "initial": {"u": 1e100},
        "time": {"end": 1000, "dt": 0.1},
        "measure": {"m": "average(u < 0, 1, 999)"},
    }
    outcome = simulate(load(spec))
    assert outcome.measures["m"] > 0
    assert "coarse-noise" in [warning.code for warning in outcome.warnings]


@pytest.mark.parametrize("end", [30, 150])
@pytest.mark.parametrize(("initial", "edge"), [("H(-x)", "front"), ("H(x)", "back")])
def test_a_followed_window_seeds_an_unstable_medium(end, initial, edge):
    window = line(-20, 20, 201, "extend") | {"follow": "p"}
    model = (initial, end, f"{edge}(u - 0.5)", "abs(slope(p))")
    speed, texts = checked(window, "laplacian(u) + u * (1 - u)", *model)
    assert not 1.8 < speed < 2.02
    assert "leading end of the window on x" in texts["wall"]
    speed, texts = checked(window, "laplacian(u) + u * (1 - u) * (u - 0.2)", *model)
    assert speed == pytest.approx(0.6 / np.sqrt(2), rel=0.005)
    assert not texts


@pytest.mark.parametrize(
    ("reaction", "is_unstable"), [("u * (1 - u)", True), ("u * (1 - u) * (u - 0.2)", False)]
)
def test_a_stimulus_that_raises_the_medium_is_no_fault_of_the_window(reaction, is_unstable):
    window = line(-20, 20, 201, "extend") | {"follow": "p"}
    rate = f"laplacian(u) + {reaction} + 0.005 * (t > 35)"
    texts = checked(window, rate, "H(-x)", 50, "front(u - 0.5)", "slope(p)")[1]
    assert ("leading end" in texts.get("wall", "")) == is_unstable
