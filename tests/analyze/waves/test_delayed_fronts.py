"""Fronts with axonal, feedback and distributed delays (Atay & Hutt; Coombes & Owen), and Amari's bump."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from nfsim.model import build
from nfsim.spec import load
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.read_system import free_system
from nfsim.theory.step_waves.search import Search, find_waves

AXON = {"weight": "exp(-abs(x)) / 2", "delay": "abs(x) / 4"}
STRONG = {"kernels.K.weight": "2 * exp(-abs(x))", "u0": 0.01, "v_low": 2, "v_high": 50}
FRONTS = {"kind": "front", "profiles": False}


@pytest.mark.parametrize(
    ("settings", "speed"),
    [
        ({}, 1.986815641),
        ({"v_low": 4, "v_high": 4}, 2),
        ({"kernels.K.weight": "exp(-x^2 / 4.5) / sqrt(4.5 * pi)", "u0": 0.15}, 1.7079876112),
        (STRONG | {"shape": 4, "mode": 10}, 15.24559348),
        (STRONG | {"shape": 2.5, "mode": 30}, 27.771649036),
        (STRONG | {"shape": 6, "mode": 30}, 28.131006016),
        (STRONG | {"shape": 50, "mode": 30}, 26.439066844),
    ],
)
def test_distributed_speeds(table, settings, speed):
    (row,) = table("speeds", "spread-front", settings, **FRONTS)
    assert (row["speed"], row["stable"]) == (approx(speed, abs=2e-9), True)


def test_a_front_that_outruns_the_slower_of_two_speeds(table, line):
    kernel = AXON | {"delay": "abs(x) / v", "over": {"v": {"values": [1, 5], "weights": [0.3, 0.7]}}}
    (row,) = table("speeds", line({"V'": "-V + conv(w, H(V - 0.08))"}, {"w": kernel}), **FRONTS)
    assert row["speed"] == approx(2.0149253731, abs=1e-9)


@pytest.mark.parametrize(
    ("feedback", "threshold", "expected"),
    [
        (
            {"weight": "exp(-abs(x) / 2) / 8", "delay": "s", "over": {"s": {"range": [0.5, 2.5]}}},
            0.2,
            [[1.4867802359]],
        ),
        (
            {"weight": "exp(-abs(x) / 2) / 4", "delay": 3},
            0.6,
            [[0.36665476389, -0.55540156439, 1.4980482526]],
        ),
        (
            {"weight": "-0.3 * exp(-abs(x))", "delay": 3},
            0.25,
            [[0.096007700879, 0.75366976361], [0.69184679846, -0.68669988742]],
        ),
    ],
)
def test_delayed_feedback(table, line, feedback, threshold, expected):
    equation = f"-V + conv(K, H(V - {threshold})) + conv(F, H(V - {threshold}))"
    rows = table("speeds", line({"V'": equation}, {"K": AXON, "F": feedback}), range="0:10", **FRONTS)
    for row, values in zip(rows, expected, strict=True):
        assert [row["speed"], row["growth"], row["frequency"]][: len(values)] == approx(values, abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "value"), [({}, 0.25223338599 + 0.25089932947j), ({"v_low": 4, "v_high": 4}, 0.25 + 0.25j)]
)
def test_values_of_the_evans_function(settings, value):
    system = free_system(build(load("spread-front", settings)))
    (wave,) = find_waves(system, Search(kinds=("front",)))
    assert LinearisedWave(system, wave).evans_function(0, 2)(np.array([0.5 + 1j]))[0][0] == approx(
        value, abs=1e-10
    )


@settings(max_examples=15, phases=[Phase.generate])
@given(st.floats(0.02, 0.49), st.floats(0.2, 50), st.floats(0.1, 10), st.floats(0.1, 10))
def test_the_classic_front_at_any_scale_is_stable(table, line, h, v, length, tau):
    kernel = {"weight": "exp(-abs(x) / r) / (2 * r)", "delay": "abs(x) / r * tau / v"}
    params = {"h": h, "v": v, "r": length, "tau": tau}
    (row,) = table(
        "speeds", line({"u'": "(conv(w, H(u - h)) - u) / tau"}, {"w": kernel}, params=params), **FRONTS
    )
    assert row["speed"] == approx(length / tau * (1 - 2 * h) / (2 * h + (1 - 2 * h) / v), rel=1e-10)
    assert (row["stable"], row["growth"]) == (True, None)


def test_amaris_bump(table, line):
    spec = line({"u'": "-u + conv(w, H(u))"}, "3.5 * exp(-1.8 * abs(x)) - 3 * exp(-1.52 * abs(x))")
    (row,) = table("speeds", spec, kind="pulse")
    assert (row["speed"], row["width"], row["growth"]) == approx(
        (0, 2.28978278555, -0.13298531932), abs=1e-10
    )


def test_a_top_hat_kernel(table, line):
    (row,) = table("speeds", line({"u'": "-u + conv(w, H(u - 0.2))"}, "H(1.3 - abs(x)) / 2.6"), **FRONTS)
    c = row["speed"]
    assert 0.5 - c / 2.6 * (1 - np.exp(-1.3 / c)) == approx(0.2, abs=1e-11)
    assert row["stable"] is True


@pytest.mark.parametrize("damping", [0.7, 2, 2.0001, 3])
def test_second_order_fronts_through_the_double_root(table, line, damping):
    spec = line({"V''": f"-{damping} * V' - V + conv(w, H(V - 0.15))"})
    (row,) = table("speeds", spec, **FRONTS)
    assert row["speed"] ** 2 + damping * row["speed"] + 1 == approx(1 / 0.3, abs=1e-10)
    assert row["stable"] is True
