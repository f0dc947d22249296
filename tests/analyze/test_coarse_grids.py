"""`coarse-pattern` is given where a flat state's modes are unresolved, and not where all is resolved."""

import numpy as np
import pytest

from nfsim import store
from nfsim.analyze.shared.analysis import analyse
from nfsim.runner import load

RING = {
    "params": {"J": 1, "rest": 0, "size": 1},
    "domain": {"x": {"range": ["-pi", "pi"], "points": 32}},
    "kernels": {"w": "J * cos(x) / pi"},
    "equations": {"u'": "rest - u + size * conv(w, tanh((u - rest) / size))"},
    "initial": {"u": "rest + size * cos(x)"},
    "time": {"end": 1},
}
#: Between walls, the mode cos(n x) of u = 0 grows at the rate r - n^2.
CHAFEE_INFANTE = {
    "params": {"r": 2},
    "domain": {"x": {"range": [0, "pi"], "points": 41, "boundary": "extend"}},
    "equations": {"u'": "r * u - u^3 + laplacian(u)"},
    "initial": {"u": 0},
    "time": {"end": 1},
}
BRUSSELATOR = {
    "params": {"b": 2},
    "domain": {"x": {"range": [0, 30], "points": 24}},
    "equations": {
        "u'": "2 - (b + 1) * u + u^2 * v + laplacian(u)",
        "v'": "b * u - u^2 * v + 8 * laplacian(v)",
    },
    "initial": {"u": 2, "v": "b / 2"},
    "time": {"end": 1},
}


def codes(result):
    return {warning.code for warning in result.warnings}


def places(result, name):
    return [row["params"][name] for row in store.rows(result)]


@pytest.mark.parametrize(("rest", "size"), [(0, 1), (-0.065, 1e-3)])
def test_a_branch_that_begins_at_a_flat_state_is_not_warned_of(rest, size):
    result = analyse("bifurcations", load(RING, {"rest": rest, "size": size}), {"vary": "J=0:3"})
    assert places(result, "J") == pytest.approx([1])
    assert not codes(result)


def test_a_flat_branch_between_walls_is_not_warned_of():
    spec = load(CHAFEE_INFANTE, {"initial.u": "cos(x)"})
    result = analyse("bifurcations", spec, {"vary": "r=0.5:5", "verify": True, "depth": 0})
    assert places(result, "r") == pytest.approx([1, 4], rel=3e-3)
    assert not codes(result)


@pytest.mark.parametrize("points", [24, 192])
def test_a_turing_point_is_right_or_warned_of(points):
    spec = load(BRUSSELATOR, {"domain.x.points": points})
    result = analyse("bifurcations", spec, {"vary": "b=2:3.05", "depth": 0})
    k = 4 * 2 * np.pi / 30
    is_right = places(result, "b") == pytest.approx([(1 + k**2) * (1 + 4 / (8 * k**2))], rel=1e-4)
    assert (is_right, codes(result)) == ((True, set()) if points == 192 else (False, {"coarse-pattern"}))


@pytest.mark.parametrize("points", [9, 101])
def test_branch_points_between_walls_are_right_or_warned_of(points):
    spec = load(CHAFEE_INFANTE, {"domain.x.points": points})
    result = analyse("bifurcations", spec, {"vary": "r=0.5:20", "nearest": True, "depth": 0})
    is_right = places(result, "r") == pytest.approx([1, 4, 9, 16], rel=2e-3)
    assert (is_right, codes(result)) == ((True, set()) if points == 101 else (False, {"coarse-pattern"}))


@pytest.mark.parametrize("points", [9, 161])
@pytest.mark.parametrize(
    ("domain", "numbers"),
    [({}, [0, 1, 2, 3]), ({"domain.x.boundary": "periodic"}, [0, 2, 4, 6])],
    ids=["walls", "ring"],
)
def test_the_spectrum_of_a_flat_state_is_right_or_warned_of(points, domain, numbers):
    spec = load(CHAFEE_INFANTE, {"r": 8.5, "domain.x.points": points, **domain})
    result = analyse("spectrum", spec, {"count": 4})
    growths = [row["growth"] for row in store.rows(result)]
    is_right = growths == pytest.approx(8.5 - np.square(numbers), rel=1e-2, abs=1e-2)
    assert (is_right, codes(result)) == ((True, set()) if points == 161 else (False, {"coarse-pattern"}))
