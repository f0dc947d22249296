"""The roots of u' = -u + B u(t - 1) for many populations. They are W(b e) - 1, for each eigenvalue b of B."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

from nfsim.model import build
from nfsim.spec import load
from nfsim.theory.uniform import roots
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.states import Homogeneous

COUNT, LINE = 14, -0.4
SAME, ALL, NEXT = np.eye(COUNT), np.ones((COUNT, COUNT)), np.eye(COUNT, k=-1)
COUPLINGS = {
    "crowded": -np.diag(2.5 + 0.01 * np.arange(COUNT)) + 0.002 * NEXT.T + 0.002 * NEXT,
    "multiple": -2.5 * SAME + 0.3 * ALL,
    "all but multiple": -np.diag(2.5 + 1e-5 * np.arange(COUNT)) + 0.3 * ALL,
    "multiple and real": 1.5 * SAME - 0.1 * ALL,
    "a chain with one eigenvector": -2.5 * SAME + 0.3 * NEXT,
    "a loop": -2.5 * SAME + 0.3 * np.roll(SAME, 1, axis=0),
}


def errors(coupling, time=1.0):
    """Of each root, in a model whose unit of time may be another."""
    equations = {}
    for i, row in enumerate(coupling.tolist()):
        terms = " + ".join(f"{weight!r} * delay(u{j}, {time})" for j, weight in enumerate(row) if weight)
        equations[f"u{i}'"] = f"(-u{i} + {terms}) / {time}"
    model = build(load({"equations": equations, "time": {"end": 1}}, {}))
    characteristic = Characteristic(Homogeneous(model), np.zeros(len(coupling)), np.zeros((1, 0)))
    found = roots.roots_beyond(characteristic, LINE / time).get(0, np.empty(0)) * time
    exact = lambertw(np.linalg.eigvals(coupling)[:, None] * np.e, np.arange(-5, 6)).ravel() - 1
    exact = exact[exact.real > LINE]
    assert len(found) == len(exact) > 0
    apart = np.abs(found[:, None] - exact)
    return apart[linear_sum_assignment(apart)]


@pytest.mark.parametrize("name", COUPLINGS)
def test_every_root_is_found_without_the_slow_search(name, monkeypatch):
    monkeypatch.delattr(roots, "_by_subdivision")
    assert errors(COUPLINGS[name]).max() < 1e-11


@pytest.mark.parametrize("time", [1e-3, 100.0])
def test_the_roots_are_the_same_in_other_units(time):
    assert errors(COUPLINGS["crowded"], time).max() < 1e-10


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.3, 1.5))
def test_every_root_is_found_under_dense_coupling(seed, strength):
    assert errors(strength * np.random.default_rng(seed).normal(size=(COUNT, COUNT))).max() < 1e-10


def test_the_slow_search_takes_over_where_linear_problems_fail(monkeypatch):
    monkeypatch.setattr(roots, "matrix_roots", lambda *_: None)
    assert errors(COUPLINGS["a loop"]).max() < 1e-10


def test_like_populations_that_are_critically_damped_have_all_their_roots_at_one_place():
    """s + 1 + exp(-2 - s) has a double root at -2."""
    equations = {f"u{i}'": f"-u{i} - exp(-2) * delay(u{i}, 1)" for i in range(COUNT)}
    model = build(load({"equations": equations, "time": {"end": 1}}, {}))
    characteristic = Characteristic(Homogeneous(model), np.zeros(COUNT), np.zeros((1, 0)))
    assert roots.roots_beyond(characteristic, -2.3)[0] == pytest.approx([-2] * 2 * COUNT, abs=1e-7)
