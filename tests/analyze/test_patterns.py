"""Symmetry in steady patterns: free shifts, swapped layers, and several waves at once."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim import store
from nfsim.analyze.shared.analysis import analyse
from nfsim.model import build, right_side
from nfsim.spec import load
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.symmetry import parities

RING = {"x": {"range": ["-pi", "pi"], "points": 64}}


def table(model, **options):
    return store.rows(analyse("bifurcations", load({"time": {"end": 1}, **model}), {"starts": 1, **options}))


@pytest.mark.parametrize("delay", [0, 0.5])
def test_a_bump_with_adaptation_drifts_where_theory_says(delay):
    """A shift obeys s + 1 + b e / (s + e) = (1 + b) exp(-s delay), whose root 0 is then double."""
    model = {
        "params": {"b": 0.1},
        "domain": RING,
        "kernels": {"w": {"weight": "cos(x)", "delay": delay}},
        "equations": {"u'": "-u - b * a + conv(w, sigmoid(5 * (u - 0.2)))", "a'": "0.1 * (u - a)"},
        "initial": {"u": "2 * cos(x - 0.3)", "a": "2 * cos(x - 0.3)"},
    }
    (row,) = (row for row in table(model, vary="b=0.02:0.25", of="steady") if row["branch"] >= 1)
    assert (row["type"], row["params"]["b"]) == (
        "branch",
        pytest.approx((1 + delay) / (10 - delay), abs=1e-7),
    )
    assert row["criticality"] is None


@pytest.mark.slow
def test_a_lopsided_pattern_is_held_by_a_phase_condition():
    """r takes away the mirror symmetry but does not act on u, so the fold stays where it was."""

    def folds(sign):
        model = {
            "params": {"theta": 0.5},
            "domain": {"x": {"range": ["-pi", "pi"], "points": 96}},
            "kernels": {"w": "cos(x)", "odd": f"{sign} * sin(x)"},
            "equations": {"u'": "-u + conv(w, sigmoid(6 * (u - theta)))", "r'": "-r + conv(odd, u) + u^2"},
            "initial": {"u": "2 * cos(x - 0.3)"},
        }
        return [row["params"]["theta"] for row in table(model, vary="theta=0.6:1") if row["type"] == "fold"]

    assert len(folds(0)) == 1
    assert folds(1) == pytest.approx(folds(0), abs=1e-8)


def test_twin_layers_part_at_a_pitchfork():
    """The difference of the layers grows where g sigmoid'(0) = 1."""
    model = {
        "params": {"g": 1},
        "domain": {"x": {"range": [0, 1], "points": 5, "boundary": "open"}},
        "equations": {"a'": "-a - g * (mean(sigmoid(b)) - 0.5)", "b'": "-b - g * (mean(sigmoid(a)) - 0.5)"},
    }
    (row,) = table(model, vary="g=1:6")
    assert (row["type"], row["criticality"], row["params"]["g"]) == ("branch", "super", pytest.approx(4))
    assert row["cubic"] == pytest.approx(-1 / 12)


def test_stripes_and_squares_leave_a_sheet_together():
    axis = {"range": [0, "2 * pi"], "points": 8}
    model = {
        "params": {"g": 1},
        "domain": {"x": axis, "y": axis},
        "kernels": {"w": "(cos(x) + cos(y)) / (2 * pi^2)"},
        "equations": {"u'": "-u + conv(w, tanh(g * u))"},
    }
    result = analyse("bifurcations", load({"time": {"end": 1}, **model}), {"vary": "g=0.5:1.3", "starts": 1})
    (row,) = store.rows(result)
    assert (row["params"]["g"], row["cubic"], row["criticality"]) == (
        pytest.approx(1),
        pytest.approx(-1),
        "super",
    )
    branch, stable = (result.groups["branches"][name].values for name in ("branch", "stable"))
    # With a cubic rate, stripes are stable and squares are not (Ermentrout 1991).
    assert [set(stable[branch == number]) for number in (1, 2)] == [{True}, {False}]


def test_waves_that_saturate_alone_but_not_together_are_subcritical():
    """Here b = 3 - 2 c, and the cross coefficient is 6 - 2 c."""

    def verdict(c):
        axis = {"range": [0, "2 * pi"], "points": 8}
        model = {
            "params": {"g": 1},
            "domain": {"x": axis, "y": axis},
            "kernels": {"w": "(cos(x) + cos(y)) / (2 * pi^2)"},
            "equations": {"u'": f"-u + g * conv(w, u) + u^3 - {c} * u * mean(u^2)"},
        }
        (row,) = table(model, vary="g=0.5:1.3", of="uniform", window="-0.01:0.01")
        return row["criticality"], round(row["cubic"], 9)

    assert [verdict(c) for c in (1, 2, 4)] == [("sub", 1), ("sub", -1), ("super", -5)]


def test_then_follows_the_hopf_point_of_a_pattern():
    """Each point is its own oscillator, so the curve is that of the point with the most input."""
    model = {
        "params": {"A": 0, "e": 0.5},
        "domain": {"x": {"range": [0, 1], "points": 2, "boundary": "open"}},
        "equations": {"u'": "u - u^3 / 3 - 2 * a + A * x - 9", "a'": "e * (u - a)"},
    }
    rows = table(model, vary="A=7:9", then="e=0.2:0.8")
    A, e = np.array([[row["params"][name] for row in rows] for name in "Ae"])
    assert {row["type"] for row in rows} == {"hopf"} and (e.min(), e.max()) == (0.2, 0.8)
    assert pytest.approx(-np.sqrt(1 - e) * (1 + (1 - e) / 3), abs=1e-7) == A - 9
    assert [row["frequency"] for row in rows] == pytest.approx(np.sqrt(e * (2 - e)), abs=1e-6)


@settings(max_examples=12, deadline=None)
@given(st.sampled_from(["periodic", "open", "extend"]), st.integers(4, 9), st.integers(0, 99))
def test_the_linearisation_is_the_derivative_of_the_simulated_equations(boundary, points, seed):
    spec = {
        "domain": {
            "x": {"range": [0, 3], "points": points, "boundary": boundary},
            "y": {"range": [0, 2], "points": 4},
        },
        "variables": {"g": [], "m": ["x"]},
        "kernels": {
            "w": {"weight": "exp(-(x - 0.2)^2)", "along": ["x"]},
            "k": {"weight": "1 + sin(pi * y)", "along": ["y"]},
        },
        "equations": {
            "u'": "-u * g + conv(w, tanh(u) * m) + laplacian(u^2) + conv(k, m)",
            "m'": "grad(m, x) - integral(u * conv(k, u), y) + g",
            "g'": "mean(u * m) - delay(g^2, 1)",
        },
        "time": {"end": 1},
    }
    family = ModelFamily(model := build(load(spec)))
    state, change = np.random.default_rng(seed).normal(size=(2, family.layout.size))

    def rates(vector):
        fields = {
            n: z.reshape(model.grid.shape(model.variables[n]))
            for n, z in family.layout.unpack(vector).items()
        }
        return np.concatenate([z.ravel() for z in right_side(model, 0.0, fields).values()])

    linear = family.linearise(state, {})
    assert linear.residual == pytest.approx(rates(state), abs=1e-10)
    assert linear.apply(change) == pytest.approx(
        (rates(state + 1e-5 * change) - rates(state - 1e-5 * change)) / 2e-5, abs=1e-6
    )


@settings(max_examples=15, deadline=None)
@given(st.integers(3, 12), st.integers(0, 23))
def test_a_reflection_is_found_about_any_point_and_its_parities_span_everything(points, centre):
    domain = {"x": {"range": [0, "2 * pi"], "points": points}}
    family = ModelFamily(
        build(load({"domain": domain, "equations": {"u'": "laplacian(u) - u^2"}, "time": {"end": 1}}))
    )
    state = np.exp(np.cos(np.pi * (2 * np.arange(points) - centre) / points))
    _, mirrors = family.symmetries(state)
    spaces = parities(points, mirrors).values()
    basis = np.vstack([space.expand(np.eye(space.size)) for space in spaces])
    assert len(spaces) == 2 and mirrors[0](state) == pytest.approx(state)
    assert basis @ basis.T == pytest.approx(np.eye(points))
