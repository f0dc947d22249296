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


@pytest.mark.slow
def test_the_fold_and_the_onsets_of_breathing_and_sloshing(table, breather):
    rows = table("bifurcations", breather, vary="A=0.5:8", starts=1)
    fold = minimize_scalar(amplitude, (0.1, 0.5, 1)).fun
    hopfs = [amplitude(brentq(lambda a, p=p: eigenvalue(a, p).real, 1.8, 3)) for p in (-1, 1)]
    assert [row["type"] for row in rows] == ["fold", "hopf", "hopf"]
    assert [row["params"]["A"] for row in rows] == approx([fold, *hopfs], abs=1e-7)


@pytest.mark.slow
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


def amari(term, **params):
    return {
        "params": params,
        "domain": {"x": {"range": [-5, 5], "points": 201, "boundary": "open"}},
        "kernels": {"w": "(1 - abs(x)) * exp(-abs(x))"},
        "equations": {"u'": f"-u + conv(w, H(u - 0.25)) + {term}"},
        "time": {"end": 1},
    }


def test_an_endless_input_pins_bumps_on_the_axis_alone(table):
    rows = [row for row in table("speeds", amari("0.1 * cos(2 * x)")) if row["stable"]]
    assert rows
    for row in rows:
        width, edge = row["width"], row["edge"]
        assert width - 5 <= edge <= 5
        assert width * np.exp(-width) + 0.1 * np.cos(2 * edge) == approx(0.25)


def test_an_input_with_corners_does_not_count_as_jumping(table):
    rows = table("speeds", amari("0.1 * max(0, 1 - x^2)"))
    (row,) = [row for row in rows if row["centre_min"] is None]
    assert row["width"] == approx(brentq(lambda d: d * np.exp(-d) + 0.1 * (1 - d * d / 4) - 0.25, 0, 1))


@pytest.mark.slow
def test_a_branch_does_not_follow_translations_where_the_input_vanishes(table):
    rows = table("bifurcations", amari("A * exp(-x^2)", A=0.1), vary="A=-0.05:0.1", starts=1)
    assert [(row["type"], row["params"]["A"]) for row in rows] == [("branch", approx(0, abs=1e-7))] * 2


@pytest.mark.slow
def test_a_front_that_slides_off_its_input_has_no_branch_point(table, line):
    """It rests where s tanh(x / 2) = -0.2, which is nowhere for s < 0.2."""
    spec = line({"u'": "-2 * u + conv(w, H(u - 0.3)) - s / 2 * tanh(x / 2)"}, params={"s": 1})
    assert table("bifurcations", spec, vary="s=0.1:1", starts=1) == []


def test_a_stimulus_that_moves_by_another_input_is_dropped_whole(table, line):
    inputs = {"phase": "0.3 * t", "I": "0.1 * cos(x - phase)"}
    spec = line({"u'": "-u + conv(w, H(u - 0.25)) + I"}, inputs=inputs)
    assert [row["speed"] for row in table("speeds", spec, kind="front")] == [approx(1)]
