"""Bumps that an input at rest pins, against the closed forms of Folias & Bressloff's (2004) model."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

from nfsim.errors import SpecError

KAPPA, BETA, EPS = 0.3, 2.5, 0.03


def amplitude(a):
    """Of the input that holds a bump of half-width a."""
    return ((1 + BETA) * KAPPA - (1 - np.exp(-2 * a)) / 2) * np.exp(a * a / 2)


def gain(a, parity):
    near, far = 0.5, 0.5 * np.exp(-2 * a)
    return (near + parity * far) / (near - far + a * amplitude(a) * np.exp(-a * a / 2))


def eigenvalue(a, parity):
    g = gain(a, parity)
    return max(np.roots([1, 1 + EPS - (1 + BETA) * g, (1 - g) * EPS * (1 + BETA)]), key=np.imag)


@pytest.fixture
def breather(line):
    equations = {"u'": f"-u - {BETA} * q + conv(w, H(u - {KAPPA})) + I", "q'": f"{EPS} * (u - q)"}
    return line(equations, inputs={"I": "A * exp(-(x - 1)^2 / 2)"}, params={"A": amplitude(2)})


@pytest.mark.parametrize("analysis", ["speeds", "entrainment"])
def test_the_bump_lies_on_the_input(table, breather, analysis):
    (row,) = table(analysis, breather)
    assert (row["speed"], row["centre"], row["width"], row["stable"]) == (0, approx(1), approx(4), False)
    assert complex(row["growth"], row["frequency"]) == approx(eigenvalue(2, 1), abs=1e-8)


def test_a_range_without_0_holds_no_pinned_bump(table, breather):
    assert table("speeds", breather, range="0.1:1") == []


def test_a_pinned_bump_has_no_eigenvalue_at_0(table, breather):
    found = [complex(row["growth"], row["frequency"]) for row in table("spectrum", breather, speed=0)]
    assert found == approx([eigenvalue(2, 1), eigenvalue(2, -1)], abs=1e-8)


def test_the_fold_and_the_onsets_of_breathing_and_sloshing(table, breather):
    rows = table("bifurcations", breather, vary="A=0.5:8", starts=1)
    fold = minimize_scalar(amplitude, (0.1, 0.5, 1)).fun
    hopfs = [amplitude(brentq(lambda a, p=p: eigenvalue(a, p).real, 1.8, 3)) for p in (-1, 1)]
    assert [row["type"] for row in rows] == ["fold", "hopf", "hopf"]
    assert [row["params"]["A"] for row in rows] == approx([fold, *hopfs], abs=1e-7)


def test_on_a_ring_the_bumps_on_a_crest_and_in_a_trough_are_separate_branches(table):
    """With cos(x) for kernel and input, half-widths solve sin(2a) +- A cos(a) = theta."""
    spec = {
        "params": {"A": 0.1},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
        "kernels": {"w": "cos(x)"},
        "equations": {"u'": "-u + conv(w, H(u - 0.9)) + A * cos(x)"},
        "time": {"end": 1},
    }
    rows = table("speeds", spec)
    assert sorted(row["stable"] for row in rows) == [False, False, False, True]
    for row in rows:
        a = row["width"] / 2
        assert np.sin(2 * a) + 0.1 * np.cos(row["centre"]) * np.cos(a) == approx(0.9)
    (fold,) = table("bifurcations", spec, vary="A=0.02:0.3", starts=2)
    top = minimize_scalar(lambda a: fold["params"]["A"] * np.cos(a) - np.sin(2 * a), (0.5, 0.8, 1.2))
    assert (fold["type"], abs(fold["centre"]), -top.fun) == ("fold", approx(np.pi), approx(0.9))


def test_a_pinned_bump_has_no_lasting_shift(table, breather):
    breather["inputs"]["kick"] = {"profile": 1, "impulse": {"times": [0]}}
    breather["equations"]["u'"] += " + kick"
    with pytest.raises(SpecError, match="no wave is free to travel"):
        table("response", breather, speed=0)
