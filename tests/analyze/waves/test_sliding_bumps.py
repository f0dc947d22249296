"""Bumps whose edges lie where an input is flat, against Amari's closed forms and against runs."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from nfsim.runner import simulate
from nfsim.spec import load

#: A box of half-width b, with flanks 0.05 wide within it.
BOX = "A * min(1, max(0, (b - abs(x)) / 0.05))"


def amari(theta=0.25, boundary="open", **params):
    return {
        "params": {"A": 0.1, "b": 0.2, "theta": theta} | params,
        "domain": {"x": {"range": [-8, 8], "points": 800, "boundary": boundary}},
        "kernels": {"w": "(1 - abs(x)) * exp(-abs(x))"},
        "equations": {"u'": f"-u + conv(w, H(u - theta)) + {BOX}"},
        "time": {"end": 60},
    }


def wide(theta):
    return brentq(lambda d: d * np.exp(-d) - theta, 1, 20)


def growth(d):
    near, far = 1, (1 - d) * np.exp(-d)
    return 2 * far / (near - far)


def stable_families(rows):
    found = [row for row in rows if row["stable"] and row.get("centre_min") is not None]
    return np.array(sorted((row["centre_min"], row["centre_max"], row["width"]) for row in found))


def test_a_wide_bump_rests_about_a_narrow_box_and_on_either_side(table):
    d = wide(0.25)
    a, rows = d / 2, table("speeds", amari())
    expected = [(a - 8, -0.2 - a, d), (0.2 - a, a - 0.2, d), (0.2 + a, 8 - a, d)]
    found = stable_families(rows)
    assert found[1] == approx(expected[1], abs=1e-7)
    # Just outside an edge, the box would lift the profile over the threshold.
    gap = brentq(lambda z: (z + d) * np.exp(-z - d) - z * np.exp(-z) + 0.1 - 0.25, 0, 1) - 0.05
    assert found[2] == approx(np.add(expected[2], [gap, 0, 0]), abs=1e-6)
    assert found[0] == approx(np.add(expected[0], [0, -gap, 0]), abs=1e-6)
    assert [row["growth"] for row in rows if row["width"] == approx(d)] == approx([growth(d)] * 3)


def test_a_bump_on_a_wide_plateau_feels_its_level(table):
    d = wide(0.15)
    (family,) = [one for one in stable_families(table("speeds", amari(b=4))) if one[2] > 2.5]
    assert family == approx((d / 2 - 3.95, 3.95 - d / 2, d), abs=1e-7)


def test_a_box_above_the_threshold_must_lie_within_the_bump(table):
    a = wide(0.25) / 2
    assert stable_families(table("speeds", amari(A=1))) == approx(np.array([[0.2 - a, a - 0.2, 2 * a]]))


@pytest.mark.parametrize(("unit", "place"), [(1e-6, 0), (1, 3), (1e6, 1)])
def test_on_a_ring_in_any_units(table, unit, place):
    """With the kernel cos(x), sin(width) = theta. A dip in the input is harmless outside the bump alone."""
    spec = {
        "params": {"L": unit},
        "domain": {"x": {"range": ["-pi * L", "pi * L"], "points": 256}},
        "kernels": {"w": "cos(x / L) / L"},
        "equations": {"u'": f"-u + conv(w, H(u - 0.5)) - 400 * max(0, cos(x / L - {place}) - cos(0.2))"},
        "time": {"end": 1},
    }
    ((lo, hi, width),) = stable_families(table("speeds", spec)) / unit
    assert width == approx(5 * np.pi / 6)
    assert hi - lo == approx(2 * np.pi - 0.4 - width)
    assert np.exp(0.5j * (lo + hi)) == approx(-np.exp(1j * place))


def test_the_zero_eigenvalue_is_a_translation_and_adaptation_makes_the_bump_drift(table):
    spec = amari(theta=0.25 / 1.2, A=1)
    spec["equations"] = {"u'": spec["equations"]["u'"] + " - 0.2 * q", "q'": "0.1 * (u - q)"}
    rows = table("spectrum", spec, speed=0, width=wide(0.25), count=2)
    assert [(row["growth"], row["translation"]) for row in rows] == [(approx(0.2 - 0.1), False), (0, True)]


@pytest.mark.slow
def test_two_layers_slide_together(table):
    spec = amari(A=1)
    rate = "0.7 * conv(w, H({0} - theta)) + 0.3 * conv(w, H({1} - theta)) - {0}"
    spec["equations"] = {"u'": f"{rate.format('u', 'v')} + {BOX}", "v'": rate.format("v", "u")}
    a = wide(0.25) / 2
    rows = [row for row in table("speeds", spec, starts=0) if row["width_2"] == approx(2 * a)]
    assert stable_families(rows) == approx(np.array([[0.2 - a, a - 0.2, 2 * a]]))


@pytest.mark.slow
def test_a_family_is_followed_to_its_fold(table):
    rows = table("bifurcations", amari(theta=0.36, A=1), vary="theta=0.36:0.372", starts=1, speed=0, step=0.3)
    (fold,) = [row for row in rows if row.get("centre_min") is not None]
    assert (fold["type"], fold["params"]["theta"]) == ("fold", approx(1 / np.e))
    assert (fold["width"], fold["centre_max"]) == approx((1, 0.3), abs=1e-6)


@pytest.mark.parametrize(("start", "stays"), [(0.6, True), (1.0, False)])
def test_a_run_stays_where_it_is_put_within_the_range_alone(start, stays):
    d = wide(0.25)
    spec = amari(A=1) | {
        "initial": {"u": f"0.25 + 0.3 * ({d / 2} - abs(x - {start}))"},
        "track": {"size": "integral(H(u - theta))", "middle": "integral(x * H(u - theta)) / size"},
        "measure": {"width": "final(size)", "centre": "final(middle)"},
    }
    measures = simulate(load(spec, {})).measures
    assert measures["width"] == approx(d, abs=0.01)
    assert measures["centre"] == approx(start if stays else d / 2 - 0.2, abs=0.02)
