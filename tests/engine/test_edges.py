"""The routines that apply edges, against the operator's NumPy form.

The operand is a cubic in time. Every interpolation is then exact, and so is Runge-Kutta for z' = conv(...).
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine import estimate_cost
from nfsim.engine.runtime import threads
from nfsim.model import build
from nfsim.model.operators import Connectivity
from nfsim.spec import load

LINE = {"range": [0, 1], "points": 3, "boundary": "open"}
#: The other axes before and after `node`, the operand's profile, and the axes along which the kernel acts.
LAYOUTS = {
    "nodes": ({}, {}, "sin(node + 1)", ["node"]),
    "other axes": ({"layer": {"count": 2}}, {"x": LINE}, "sin(node + 1 + 2 * layer + 3 * x)", ["node"]),
    "an axis between": (
        {},
        {"x": LINE, "layer": {"count": 2}},
        "sin(node + 1 + 2 * layer + 3 * x)",
        ["node", "layer"],
    ),
}
END = 2.0


def cubic(t):
    return 1 + t - 0.7 * t**2 + 0.2 * t**3


def network(layout, weights, delays, time, flash=0.77):
    before, after, profile, along = LAYOUTS[layout]
    weight = "W(node_to, node_from)" + (" * (1 + layer_to + 3 * layer_from)" if "layer" in along else "")
    heard = f"conv(net, {profile} * (1 + t - 0.7 * t^2 + 0.2 * t^3))"
    return {
        "domain": before | {"node": {"count": len(weights)}} | after,
        "data": {"W": {"array": weights.tolist()}, "D": {"array": delays.tolist()}},
        "kernels": {"net": {"weight": weight, "delay": "D(node_to, node_from)", "along": along}},
        "inputs": {"light": {"profile": "1", "flash": {"times": [flash], "duration": 0.213}}},
        "equations": {"z'": heard, "shape'": "0", "lit'": "light"},
        "initial": {"shape": profile},
        "track": {"total": f"integral({heard} * shape)"},
        "time": {"end": END, "save_every": 0.131, **time},
    }


def assert_as_numpy(run):
    (operator,) = [one for one in run.model.operators() if isinstance(one, Connectivity)]
    shape = run.last["shape"]

    def heard(t):
        return operator.on_history(lambda delay: shape * cubic(t - delay), 4)

    assert run.last["z"] == pytest.approx(END / 6 * (heard(0) + 4 * heard(END / 2) + heard(END)), abs=1e-9)
    volumes = np.array([0.25, 0.5, 0.25]) if "x" in run.model.grid.names else np.ones(1)
    volumes = volumes.reshape([-1 if name == "x" else 1 for name in run.model.grid.names])
    for t, total in list(zip(run.t, run.frames["total"], strict=True))[::3]:
        assert total == pytest.approx((heard(t) * shape * volumes).sum(), abs=1e-8)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=20, phases=["generate"])
@given(
    seed=st.integers(0, 1000),
    nodes=st.integers(7, 13),
    filled=st.sampled_from([1.0, 0.8, 0.2]),
    longest=st.sampled_from([0.0, 0.03, 0.4, 1.0, 3.0]),
    rounded=st.sampled_from([0, 0, 3, 60]),
    dt=st.sampled_from([0.1, 0.05, 0.0123, None]),
    flash=st.floats(0.01, 1.9),
)
def test_any_edges_at_any_steps(integrate, layout, seed, nodes, filled, longest, rounded, dt, flash):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(nodes, nodes)) * (random.random((nodes, nodes)) < filled)
    shares = random.random((nodes, nodes))
    # Rounded delays are few, or lie on the steps.
    delays = longest * (np.round(shares * rounded) / rounded if rounded else shares)
    delays[0, 1] = 0.0
    assert_as_numpy(integrate(network(layout, weights, delays, {"dt": dt} if dt else {}, flash)))


def random_network(nodes, longest, time):
    random = np.random.default_rng(0)
    return network("nodes", random.normal(size=(nodes, nodes)), longest * random.random((nodes, nodes)), time)


@pytest.mark.parametrize("longest", [0.0, 1.0])
def test_threads_share_the_edges_and_change_no_bit(integrate, monkeypatch, longest):
    spec = random_network(40, longest, {"dt": 0.05})
    alone = integrate(spec)
    monkeypatch.setattr(threads, "_POINTS_A_PIECE", 64)
    monkeypatch.setattr(threads, "_thread_count", lambda: 2)
    shared = integrate(spec)
    assert shared.simulation.integrator.assembly.pool.shares_done > 0
    assert np.array_equal(alone.frames["z"], shared.frames["z"])
    assert_as_numpy(shared)


@pytest.mark.parametrize(
    ("nodes", "longest", "time", "method"),
    [
        (8, 0.0, {"dt": 0.05}, "64 edges"),
        (3, 1.0, {"dt": 0.05}, "9 edges, with 9 delays"),
        (8, 1.0, {"dt": 0.05}, "through a table"),
        (8, 1.0, {}, "read one by one"),
    ],
)
def test_the_estimate_names_the_method(nodes, longest, time, method):
    ((_, text),) = estimate_cost(build(load(random_network(nodes, longest, time), {}))).methods
    assert method in text
