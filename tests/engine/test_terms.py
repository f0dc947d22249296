"""The compiled right side and tracks against the NumPy evaluator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine.plan.ordering import plan
from nfsim.model import build, evaluate
from nfsim.model.pointwise import FUNCTIONS
from nfsim.spec import load

BOUNDARIES = st.sampled_from(["periodic", "open", "extend"])


def check_tracks(run):
    model = run.model
    state = {name: run.frames[name][0] for name in model.variables}
    for name, expected in zip(model.tracks, evaluate(model, model.tracks.values(), 0.0, state), strict=True):
        assert run.frames[name][0] == pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True), name


def probed(domain, terms, tracks=(), **more):
    """Each term is weighed with a random field, so that one number vouches for all its points."""
    return {
        "domain": domain,
        "equations": {"u'": 0, "r'": 0, **more.pop("equations", {})},
        "initial": {"u": "randn()", "r": "random()", **more.pop("initial", {})},
        "track": {
            f"k{i}": term for i, term in enumerate([*(f"integral(r * ({t}))" for t in terms), *tracks])
        },
        "time": {"end": 1, "dt": 1},
        **more,
    }


def axis(points, boundary):
    return {"range": [-1.3, 2], "points": points, "boundary": boundary}


@settings(max_examples=30)
@given(points=st.integers(2, 150), boundary=BOUNDARIES, seed=st.integers(0, 99))
def test_one_axis(integrate, points, boundary, seed):
    terms = ["H(u - 0.3)", "H(0.2 - u)", "H(x - t - 0.4)", "H(u * r)", "grad(u, x)", "laplacian(u)"]
    terms += ["cos(2 * (x - 3 * t) + 1) * sin(t - x / 2)"]
    tracks = [
        "centroid(r)",
        "front(u)",
        "back(u)",
        "peak(u)",
        "trough(u)",
        "at(u, 0.37)",
        "at(u, 5)",
        "mean(u)",
    ]
    check_tracks(integrate(probed({"x": axis(points, boundary)}, terms, tracks), seed=(seed,)))


@settings(max_examples=20)
@given(
    shape=st.lists(st.tuples(st.integers(2, 9), BOUNDARIES), min_size=3, max_size=3), seed=st.integers(0, 99)
)
def test_three_axes_and_variables_on_fewer(integrate, shape, seed):
    terms = ["H(u)", "H(m - 0.1)", "H(n)", "laplacian(u)", "grad(u, y)", "grad(m, z) * n * g"]
    terms += ["mean(u, y) * u", "integral(u, x, z) + integral(n, x)", "H(x + y - t)"]
    tracks = ["centroid(r, y)", "at(u, 0.1, 0.5, 1.9)", "at(n, 1)", "integral(g)", "front(mean(u, x, z))"]
    spec = probed(
        {name: axis(*one) for name, one in zip("xyz", shape, strict=True)},
        terms,
        tracks,
        variables={"m": ["z", "x"], "n": ["y"], "g": []},
        equations={"m'": 0, "n'": 0, "g'": 0},
        initial={"m": "randn()", "n": "randn()", "g": "randn()"},
    )
    check_tracks(integrate(spec, seed=(seed,)))


def test_every_function(integrate):
    calls = [
        f"{name}({', '.join(['r', 'u', 'x'][: function.arity])})"
        for name, function in FUNCTIONS.items()
        if name.isidentifier() and function.code and name not in ("neg", "and", "or", "not")
    ]
    tests = "(u < r) + 2 * (u >= r and not u == 0) + 4 * (u > 1 or u <= -1) + (u != r) + r^u + u^5 + r^0.5"
    terms = [" + ".join(calls), tests, "exp(-300 * abs(u)) + tanh(30 * u) + sigmoid(-900 * u)"]
    check_tracks(integrate(probed({"x": axis(200, "open")}, terms)))


def test_each_function_alone_on_every_side_of_its_switches(integrate):
    """Each is a track of scalars that sweep through both signs, so that no NaN can hide another's fault."""
    named = {name: f for name, f in FUNCTIONS.items() if name.isidentifier() and f.code}
    named = {name: f for name, f in named.items() if name not in ("neg", "and", "or", "not")}
    spec = {
        "equations": {"a'": 1, "b'": "-6 * sin(2.3 * t)", "c'": -0.7},
        "initial": {"a": -3.01, "b": 2.6, "c": 2.02},
        "track": {f"of_{name}": f"{name}({', '.join('abc'[: f.arity])})" for name, f in named.items()},
        "time": {"end": 6, "dt": 0.03},
    }
    frames = integrate(spec).frames
    for name, function in named.items():
        with np.errstate(all="ignore"):
            expected = function.numpy(*(frames[variable] for variable in "abc"[: function.arity]))
        assert frames[f"of_{name}"] == pytest.approx(expected, rel=1e-12, abs=1e-14, nan_ok=True), name


def test_exp_and_tanh_are_right_to_rounding(integrate):
    spec = {
        "domain": {"x": {"range": [-700, 709.7], "points": 20001, "boundary": "open"}},
        "inputs": {"once": {"profile": 1, "impulse": {"times": [0]}}},
        "equations": {"z'": 0, "a'": "exp(z) * once", "b'": "tanh(z^3 / 1e7) * once"},
        "initial": {"z": "x"},
        "time": {"end": 1, "dt": 1, "save_every": 1},
    }
    last = integrate(spec).last
    np.testing.assert_allclose(last["a"], np.exp(last["z"]), rtol=6e-16)
    np.testing.assert_allclose(last["b"], np.tanh(last["z"] ** 3 / 1e7), rtol=1.5e-15)


def test_data_that_depends_on_time_and_state(integrate, tmp_path):
    (tmp_path / "curve.txt").write_text("-1 0\n0 2\n0.5 1\n2 4\n")
    spec = probed(
        {"x": axis(40, "open")}, ["curve(u)", "curve(x - t)"], data={"curve": str(tmp_path / "curve.txt")}
    )
    check_tracks(integrate(spec))


def test_a_straight_edge_in_the_plane_is_placed_exactly(integrate):
    square = {name: {"range": [0, 1], "points": 12, "boundary": "open"} for name in "xy"}
    spec = probed(square, [], ["integral(H(u))"], initial={"u": "0.61 - x - 2 * y"})
    assert integrate(spec).last["k0"] == pytest.approx(0.61**2 / 4, abs=1e-14)


def test_a_box_on_a_ring_leaves_nothing_at_the_seam(integrate):
    ring = {"x": {"range": [-50, 50], "points": 100}}
    spec = probed(ring, [], ["integral(H(x + 3.3 - t) * H(t - x))"])
    assert integrate(spec).frames["k0"] == pytest.approx(3.3)


def test_no_number_changes_the_generated_code():
    def source(changes):
        model = build(load("wagon-wheel", changes))
        return plan(model.structure, model.grid.names).source

    numbers = {"tau": 0, "wbar": 0, "domain.x.points": 77, "time.dt": 0.03, "kernels.w": "exp(-x^2)"}
    assert source(numbers) == source({})
    assert source({"equations.u1'": "-2 * u1 + 2 * I"}) == source({"equations.u1'": "-3 * u1 + 0 * I"})


def test_ordinary_names_are_the_users_own(integrate):
    spec = {
        "params": dict.fromkeys(["gamma", "beta", "I", "lambda", "S", "E", "exp", "job"], 1),
        "equations": {"u'": "-gamma * u + beta * I + lambda * S + E * exp * job"},
        "time": {"end": 1},
    }
    assert integrate(spec).last["u"] == pytest.approx(3 * (1 - 1 / np.e), abs=1e-9)
