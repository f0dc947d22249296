"""Runs on either side of each special point behave as the table says, in models that are in no paper here."""

import numpy as np
import pytest

from nfsim import store
from nfsim.analyze.shared.analysis import analyse
from nfsim.runner import load, simulate
from nfsim.spec import override

pytestmark = pytest.mark.slow

#: Two populations with a delay in the inhibition, and no space.
COLUMN = {
    "params": {"P": 0},
    "equations": {
        "E'": "-E + sigmoid(10 * E - 8 * delay(I, 0.4) + P)",
        "I'": "(-I + sigmoid(9 * E - 2 * I - 5)) / 0.5",
    },
}
#: A ring with lateral inhibition and axons of finite speed. The offset decides the criticality.
HAT = {
    "params": {"gain": 1, "offset": 0},
    "domain": {"x": {"range": ["-pi", "pi"], "points": 32}},
    "kernels": {"w": {"weight": "(cos(x) + 0.9 * cos(2 * x) - 0.3) / pi", "delay": "abs(x) / 5"}},
    "equations": {"u'": "-u + conv(w, gain * cosh(offset)^2 * (tanh(u - offset) + tanh(offset)))"},
}
#: A bump held by an input on a segment, with diffusion and delayed adaptation. It starts to breathe or slosh.
PINNED = {
    "params": {"A": 2},
    "domain": {"x": {"range": [-6, 6], "points": 49, "boundary": "open"}},
    "kernels": {"w": "exp(-x^2) / sqrt(pi)"},
    "equations": {
        "u'": "-u + 0.02 * laplacian(u) + conv(w, sigmoid(8 * (u - 0.4)))"
        " - 2 * delay(a, 0.3) + A * exp(-x^2 / 2)",
        "a'": "0.2 * (u - a)",
    },
}
CASES = [
    (COLUMN, {}, "P", "-6:3", [("fold", None), ("hopf", "super")]),
    (HAT, {"offset": 0}, "gain", "0.5:1.05", [("branch", "super")]),
    (HAT, {"offset": 0.5}, "gain", "0.5:1.05", [("branch", "sub"), ("fold", None)]),
    (PINNED, {}, "A", "0.2:2.5", [("hopf", "sub"), ("hopf", "super")]),
]


def settled(spec, state, name, value):
    """Late in a run that began near `state`: how far the first variable is from it, and how far it swings."""
    random = np.random.default_rng(0)
    nudged = {key: part + 2e-3 * random.normal(size=part.shape) for key, part in state.items()}
    frames = simulate(override(spec, {name: value}), saved=list(state), past=lambda t: nudged).frames
    first = next(iter(state))
    late = frames[first][-400:].reshape(400, -1)
    # Sorted, so that a pattern that has slid along a ring counts as the same.
    return np.abs(np.sort(late) - np.sort(state[first], axis=None)).max(), np.ptp(late, axis=0).max()


@pytest.mark.parametrize(("model", "changes", "name", "ends", "expected"), CASES)
def test_runs_agree(model, changes, name, ends, expected):
    spec = load({**model, "time": {"end": 4000, "dt": 0.1, "save_every": 0.7}}, changes)
    result = analyse("bifurcations", spec, {"vary": f"{name}={ends}", "of": "steady", "starts": 2})
    branches = {key: array.values for key, array in result.groups["branches"].items()}
    checked = []
    for index, row in enumerate(store.rows(result)):
        value = row["params"][name]
        (at,) = np.flatnonzero((branches[f"params.{name}"] == value) & (branches["type"] == row["type"]))
        if not branches["stable"][at]:
            continue  # No run stays near a state that is unstable on both sides.
        side = at - 1 if branches["stable"][at - 1] else at + 1
        outward = np.sign(value - branches[f"params.{name}"][side])
        state = {
            key: result.groups["profiles"][key].values[index]
            for key in (k.rstrip("'") for k in model["equations"])
        }
        before, near, far = (
            settled(spec, state, name, value + outward * step) for step in (-0.005, 0.005, 0.02)
        )
        print(row["type"], row["criticality"], value, before, near, far)
        assert before[0] < 0.4 * near[0] and before[1] < 1e-3
        if row["criticality"] == "super":
            # The new state grows as the square root of the distance.
            swings = int(row["type"] == "hopf")
            assert far[swings] / near[swings] == pytest.approx(2, rel=0.15)
        else:
            assert near[0] > 0.15 and far[0] / near[0] < 1.3
        checked.append((row["type"], row["criticality"]))
    assert checked == expected
