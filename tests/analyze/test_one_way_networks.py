"""Chains, rings and weakly coupled nodes, whose eigenvalues are known from Lambert's function."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import lambertw

from nfsim import SpecError, store
from nfsim.analyze.shared.analysis import analyse
from nfsim.spec import load
from nfsim.theory.patterns.blocks import balanced_blocks

FORWARD, BACK, OWN = "(node_to - node_from == 1)", "(node_from - node_to == 1)", "(node_to == node_from)"
ROUND_THREE = "-g * (mod(node_to - node_from, 3) == 1)"


def network(count, weight, g=1.5, **more):
    return {
        "params": {"g": g, "d": 1},
        "domain": {"node": {"count": count}},
        "kernels": {"w": {"weight": weight, "delay": "d"}},
        "equations": {"u'": "-u + conv(w, tanh(u))"},
        "time": {"end": 100, "dt": 0.05},
        **more,
    }


def eigenvalues(model, count):
    rows = store.rows(analyse("spectrum", load(model), {"count": count}))
    return [complex(row["growth"], row["frequency"]) for row in rows]


def root(gain):
    """The rightmost of s + 1 = gain exp(-s)."""
    return complex(lambertw(gain * np.e)) - 1


@pytest.mark.parametrize(
    ("count", "weight", "expected"),
    [
        (8, f"3 * {FORWARD}", [-1] * 3),
        (20, f"2 * {FORWARD} - 1.5 * {OWN}", [root(-1.5)] * 3),
        (30, f"2 * {FORWARD} + 0.02 * {BACK}", [root(0.4 * np.cos(np.pi * k / 31)) for k in (1, 2, 3)]),
        (3, f"1e-4 * (1 - {OWN})", [root(2e-4), root(-1e-4), root(-1e-4)]),
    ],
)
def test_chains_and_weak_couplings_have_their_exact_eigenvalues(count, weight, expected):
    assert eigenvalues(network(count, weight), 3) == pytest.approx(expected, abs=1e-7)


def test_nodes_whose_steps_are_flat_decay_by_themselves():
    model = network(4, "g", equations={"u'": "-u + conv(w, H(u - 0.5))"}, initial={"u": 6})
    assert eigenvalues(model, 2) == pytest.approx([-1, -1])


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_the_blocks_have_the_eigenvalues_of_the_matrix(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(9, 9)) * (random.uniform(size=(9, 9)) < 0.25) + np.diag(np.arange(9))
    parts = [matrix[np.ix_(one.members, one.members)] for one in balanced_blocks(np.abs(matrix))]
    found = np.concatenate([np.linalg.eigvals(part) for part in parts])
    assert np.poly(found) == pytest.approx(np.poly(matrix), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        ("speeds", {}),
        ("dispersion", {}),
        ("response", {"speed": 0}),
        ("spectrum", {"speed": 0}),
        ("selection", {"speed": 1, "input": "I", "solve": "g=0:1"}),
        ("bifurcations", {"of": "waves", "vary": "g=0:1"}),
    ],
)
def test_analyses_of_waves_name_those_that_take_a_network(analysis, options):
    with pytest.raises(SpecError, match=r"node is an axis of nodes.*analyze orbits"):
        analyse(analysis, load(network(3, ROUND_THREE)), options)


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "stages"), [(0, [0]), (0.02, [2, 1, 0])])
def test_each_stage_of_a_chain_has_its_hopf_point(spread, stages):
    model = network(3 if spread else 6, f"{FORWARD} - g * (1 + {spread} * node_to) * {OWN}")
    rows = store.rows(analyse("bifurcations", load(model), {"vary": "g=1.5:3", "starts": 1}))
    frequency = brentq(lambda w: w + np.arctan(w) - np.pi, 0, 3)
    expected = [np.hypot(1, frequency) / (1 + spread * stage) for stage in stages]
    assert [row["params"]["g"] for row in rows] == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_a_rings_hopf_point_is_followed_in_its_delay():
    options = {"vary": "g=1.05:1.5", "then": "d=0.8:1.2", "starts": 1}
    result = analyse("bifurcations", load(network(3, ROUND_THREE)), options)
    g, d = np.array([[row["params"][name] for row in store.rows(result)] for name in "gd"])
    frequency = np.sqrt(g**2 - 1)
    assert (d.min(), d.max()) == pytest.approx((0.8, 1.2))
    assert frequency * d + np.arctan(frequency) == pytest.approx(np.pi / 3, abs=1e-6)


@pytest.mark.slow
def test_the_multipliers_of_a_long_chain_are_warned_of():
    forced = {"equations": {"u'": "-u + conv(w, tanh(u)) + I"}, "inputs": {"I": "1e-4 * sin(2 * t)"}}
    short, long = (
        analyse("spectrum", load(network(count, f"{FORWARD} - g * {OWN}", **forced)), {"orbit": True})
        for count in (2, 6)
    )
    assert store.rows(short)[0]["growth"] == pytest.approx(root(-1.5).real, abs=1e-3)
    assert [[one.code for one in result.warnings] for result in (short, long)] == [[], ["one-way-network"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "weight", "span", "said", "followed"),
    [
        (4, f"-g * (1 + 8 * {OWN}) / 12", "g=3.2:3.5", "several modes are critical", False),
        (3, f"g * (1 - 3 * {OWN}) / 2", "g=1.4:1.7", "standing waves", True),
    ],
)
def test_a_hopf_point_of_several_modes(count, weight, span, said, followed):
    options = {"of": "orbits", "vary": span, "starts": 1, "step": 0.3}
    result = analyse("bifurcations", load(network(count, weight, initial={"u": "cos(node)"})), options)
    assert any(said in one.text for one in result.warnings)
    assert ("begins at the Hopf point" in str(result.notes)) == followed
