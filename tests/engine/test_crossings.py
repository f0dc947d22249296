"""Adaptive steps follow the argument of each switch of the state, and so miss no spell in which it is on."""

from math import acos, pi, sqrt

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit, i0e

import nfsim
from nfsim.runner import simulate
from nfsim.spec import load

SPELL = 2 * acos(0.99)


def measured(equations, end, measure="final(u)", **more):
    spec = {"equations": equations, "time": {"end": end}, "measure": {"m": measure}, **more}
    return float(nfsim.run(spec, progress=False)["m"])


@pytest.mark.parametrize(
    ("rate", "a_period"),
    [
        ("H(sin(p) - 0.99)", SPELL),
        ("H(sin(t) - 0.99 - 1e-12 * u)", SPELL),
        ("where(sin(delay(p, 1)) > 0.99, 1, 0)", SPELL),
        ("floor(sin(p) + 0.01) == 1", SPELL),
        ("max(0, sin(p) - 0.99)", 2 * sqrt(1 - 0.99**2) - 0.99 * SPELL),
        (
            "sigmoid(5000 * (sin(p) - 0.99))",
            2 * quad(lambda s: expit(5000 * (sqrt(1 - s * s) - 0.99)) / sqrt(1 - s * s), 0, 0.3)[0],
        ),
        ("exp(5000 * (sin(p) - 1))", 2 * pi * i0e(5000)),
        ("H(0.01 - abs(mod(p, 2 * pi) - 3))", 0.02),
        ("(p > 300) * (p < 300.01)", 0.01 / 100),
    ],
)
def test_no_spell_is_missed(rate, a_period):
    assert measured({"p'": 1, "u'": rate}, 200 * pi) == pytest.approx(100 * a_period, rel=1e-3)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(0.5, 0.9999), st.integers(1, 1000))
def test_in_any_unit_of_time(exponent, level, periods):
    unit = 10.0**exponent
    got = measured({"p'": 1 / unit, "u'": f"H(sin(p) - {level!r})"}, 2 * pi * periods * unit)
    assert got == pytest.approx(2 * acos(level) * periods * unit, rel=2e-3)


def test_a_field_with_such_a_switch():
    got = measured(
        {"u'": "H(sin(t) - 0.99 - 1e-12 * u)"},
        200 * pi,
        "final(q)",
        domain={"x": {"range": [0, 1], "points": 8}},
        initial={"u": "1e-9 * x"},
        track={"q": "mean(u)"},
    )
    assert got == pytest.approx(100 * SPELL, rel=1e-3)


def test_the_jump_of_a_track_is_located():
    got = measured({"u'": "cos(t)"}, 200 * pi, "average(q)", track={"q": "u > 0.9"})
    assert got == pytest.approx(acos(0.9) / pi, rel=1e-3)


def test_a_thousand_brief_spells():
    got = measured({"u'": "H(sin(t) - 0.999 - 1e-9 * u)"}, 2000 * pi)
    assert got == pytest.approx(2000 * acos(0.999), rel=2e-3)


def test_a_switch_that_its_own_variable_moves():
    """Slow decay balances the share of time that the switch is on: u = acos(0.9 + u) / pi."""
    got = measured({"u'": "(H(sin(t) - 0.9 - u) - u) / 1000"}, 20000, "average(u, 10000, 19999)")
    assert got == pytest.approx(brentq(lambda u: acos(0.9 + u) / pi - u, 0, 0.1), rel=2e-3)


def test_a_state_that_was_caught_on_a_switch_is_followed_once_it_leaves():
    equations = {"p'": "where(t < 2, 0.5 - H(p - 1), 1)", "u'": "H(p - 1) * H(sin(p) - 0.99)"}
    got = measured(equations, 2 + 200 * pi, initial={"p": 0.9})
    assert got == pytest.approx(100 * SPELL, rel=1e-3)


@pytest.mark.parametrize("clock", ["p", "t - 1e-6 * u"])
def test_a_brief_pulse_that_the_state_times_is_not_missed(clock):
    equations = {"p'": 1, "u'": f"exp(-(({clock} - 537.3) / 0.01)^2)"}
    outcome = simulate(load({"equations": equations, "time": {"end": 1000}, "measure": {"m": "final(u)"}}))
    assert outcome.measures["m"] == pytest.approx(0.01 * sqrt(pi), rel=1e-4)
