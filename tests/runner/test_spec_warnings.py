"""Warnings of what a spec says."""

import numpy as np
import pytest

import nfsim
from nfsim import runner
from nfsim.model import build
from nfsim.runner.checks.spec import spec_warnings


def codes(spec):
    return {code: text for code, text in spec_warnings(build(nfsim.load(spec)))}


def two_axes(term, length=60, **kernel):
    return {
        "domain": {"x": {"range": [0, 10], "points": 8}, "c": {"range": [0, length], "points": 6}},
        "variables": {"s": ["x"], "f": ["c"], "q": []},
        "kernels": {"w": {"weight": "exp(-x^2)", **kernel}},
        "equations": {"s'": "-s", "f'": "-f", "q'": "-q", "u'": term},
        "time": {"end": 1},
    }


@pytest.mark.parametrize("length", [6e-6, 60, 6e6])
@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("integral(tanh(s))", "integral(..., x)"),
        ("integral(integral(u, c))", "integral(..., x)"),
        ("integral(exp(-x))", "integral(..., x)"),
        ("integral(q, c)", "leave out"),
        ("conv(w, s)", "`along: [x]`"),
    ],
)
def test_a_factor_from_another_axis_is_given_with_its_remedy(term, remedy, length):
    text = codes(two_axes(term, length))["other-axis"]
    assert f"multiplied by {length:g}:" in text and remedy in text


@pytest.mark.parametrize(
    "term", ["integral(s, x)", "mean(s)", "integral(s * f)", "integral(1)", "conv(w, u)"]
)
def test_sums_without_such_a_factor_are_quiet(term):
    assert not codes(two_axes(term))
    assert not codes(two_axes("conv(w, s)", normalize=True))


def test_a_kernel_without_along_is_told_to_have_one():
    spec = two_axes("0")
    spec["equations"]["s'"] = "-s + conv(w, s)"
    with pytest.raises(nfsim.SpecError, match=r"give it `along: \[x\]`"):
        nfsim.load(spec)


@pytest.mark.parametrize(
    ("u", "v", "warned"),
    [
        ("eta", "-eta", True),
        ("eta * eta", "0", True),
        ("scaled(1)", "scaled(2)", True),
        ("fresh(1)", "fresh(2)", False),
        ("square(eta)", "u", False),
        ("eta", "randn()", False),
    ],
)
def test_a_draw_that_is_used_twice(u, v, warned):
    define = {
        "eta": "randn()",
        "scaled(a)": "a * eta",
        "fresh(a)": "a * random()",
        "square(eta)": "eta * eta",
    }
    spec = {
        "define": define,
        "equations": {"u'": 0, "v'": 0},
        "initial": {"u": u, "v": v},
        "time": {"end": 1},
    }
    assert ("repeated-draw" in codes(spec)) == warned


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("every", "uneven"), [(0.025, True), (0.03, False), (0.004, False), (0.333, True)])
def test_uneven_frames_are_foreseen_and_the_proposed_spacing_mends_them(unit, every, uneven):
    spec = nfsim.load(
        {
            "inputs": {"W": {"noise": "white"}},
            "equations": {"u'": "W"},
            "time": {"end": 5 * unit, "dt": 0.01 * unit, "save_every": every * unit},
        }
    )
    found = dict(runner.simulate(spec, saved=["u"]).warnings)
    assert ("uneven-frames" in found) == ("uneven-frames" in codes(spec)) == uneven
    assert "uneven-frames" not in dict(runner.simulate(spec).warnings)
    if uneven:
        mended = nfsim.load(spec, **{"time.save_every": found["uneven-frames"].split()[-1]})
        gaps = np.diff(runner.simulate(mended, saved=["u"]).times[:-1])
        assert np.ptp(gaps) < 1e-6 * gaps[0]
