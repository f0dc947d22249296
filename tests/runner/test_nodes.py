"""Fields on an axis of nodes, alone and beside lines."""

import numpy as np
import pytest

import nfsim
from nfsim.errors import SpecError

RING = {"range": ["-pi", "pi"], "points": 64}
SWITCHES = {
    "params": {"N": 3, "which": 2},
    "domain": {"node": {"count": "N"}},
    "equations": {"v'": "-v + H(v - 0.5)"},
    "initial": {"v": "0.49 + 0.3 * node"},
    "time": {"end": 2, "dt": 0.01},
    "track": {"one": "at(v, which)", "sum": "integral(v)", "share": "mean(H(v - 0.5))"},
    "measure": {"last": "final(one)", "all": "final(sum)", "on": "final(share)"},
}


def test_a_step_is_not_averaged_over_nodes_and_an_integral_is_a_sum():
    run = nfsim.run(SWITCHES)
    expected = np.array([0, 1, 1]) + (np.array([0.49, 0.79, 1.09]) - [0, 1, 1]) * np.exp(-2)
    assert run.v.values[-1] == pytest.approx(expected, abs=1e-9)
    assert [run["last"], run["all"], run["on"]] == pytest.approx([expected[2], expected.sum(), 2 / 3])


@pytest.mark.parametrize("order", [("node", "x"), ("x", "node")])
def test_a_ring_at_each_node_is_that_ring_alone(order):
    def bumps(domain, threshold):
        spec = {
            "domain": domain,
            "kernels": {"w": {"weight": "cos(x)", "along": ["x"]}},
            "equations": {"u'": f"-u + conv(w, H(u - {threshold})) + 0.01 * laplacian(u)"},
            "initial": {"u": "2 * cos(x - 0.02)"},
            "time": {"end": 2, "dt": 0.02},
        }
        return nfsim.run(spec).u.isel(t=-1)

    axes = {"node": {"count": 2}, "x": RING}
    together = bumps({name: axes[name] for name in order}, "0.3 - 0.4 * node")
    assert together.sel(node=1).values == pytest.approx(bumps({"x": RING}, "0.3 - 0.4").values, abs=1e-10)


def test_fields_may_together_use_more_than_three_axes():
    spec = {
        "domain": dict.fromkeys("wxyz", RING | {"points": 200}),
        "variables": {"u": ["w", "x"], "v": ["y", "z"]},
        "equations": {"u'": "mean(v, y, z)", "v'": "-mean(u, w, x)"},
        "initial": {"u": "1 + cos(w - x)"},
        "time": {"end": 1, "dt": 0.02, "save_every": 1},
    }
    assert nfsim.run(spec).v.values[-1] == pytest.approx(-np.sin(1), abs=1e-8)
    with pytest.raises(SpecError, match="at most 3 axes, but v has w, x, y, z; list its own"):
        nfsim.run(spec | {"variables": {"u": ["w", "x"]}})
    with pytest.raises(SpecError, match=r"at most 3 axes, but u \* v has"):
        nfsim.run(spec | {"track": {"overlap": "integral(u * v)"}})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"N": 3, "which": 3}}, "needs a whole number from 0 to 2 for node, but has 3"),
        ({"params": {"N": 3, "which": 0.5}}, "whole number"),
        ({"track": {"one": "at(v, t)"}, "measure": {}}, "depends on parameters alone"),
        ({"track": {"one": "centroid(v)"}, "measure": {}}, "node is an axis of nodes"),
        ({"equations": {"v'": "laplacian(v)"}}, "node is an axis of nodes"),
        ({"equations": {"v'": "grad(v, node)"}}, "node is an axis of nodes"),
    ],
)
def test_nothing_lies_between_nodes(change, message):
    with pytest.raises(SpecError, match=message):
        nfsim.run(SWITCHES | change)


def test_nodes_are_neither_refined_nor_interpolated(tmp_path):
    run = nfsim.run(SWITCHES, verify=True, output=tmp_path / "three.h5")
    assert run["all"].attrs["error"] < 1e-9
    with pytest.raises(SpecError, match="has 3 points on node"):
        nfsim.run(SWITCHES | {"start": str(tmp_path / "three.h5"), "initial": {}}, N=4)


def test_each_node_has_white_noise_of_its_own():
    spec = {
        "domain": {"node": {"count": 4000}},
        "inputs": {"xi": {"noise": "white"}},
        "equations": {"v'": "xi"},
        "time": {"end": 2, "dt": 0.5, "save_every": 2},
    }
    assert nfsim.run(spec).v.values[-1].var() == pytest.approx(2, rel=4 * np.sqrt(2 / 4000))
