"""On generated smooth models, a state that a run settles on is listed as stable, and runs leave the unstable.

Each model is followed from its own threshold upwards, so that every branch has a row exactly there.
"""

from collections import Counter

import numpy as np
import pytest

from nfsim.analyze.shared.analysis import analyse
from nfsim.runner import load, simulate
from nfsim.spec import override

RING = {"x": {"range": [-8, 8], "points": 128}}
HAT = "a * (exp(-x^2) - b * exp(-x^2 / 4))"
RATE = "sigmoid(gain * (u - h))"
BUMPS = "height * (exp(-(x - centre)^2 / width^2) + second * exp(-(x - centre - 5)^2))"
#: Each kind of model, with the ranges from which its parameters are drawn.
KINDS = {
    "lateral inhibition": (
        {"domain": RING, "kernels": {"w": HAT}, "equations": {"u'": f"-u + conv(w, {RATE})"}},
        {"a": (2.5, 4), "b": (0.4, 0.55), "gain": (4, 12), "h": (0.45, 0.7)},
    ),
    "oscillating kernel": (
        {
            "domain": {"x": {"range": [-15, 15], "points": 160}},
            "kernels": {"w": "exp(-b * abs(x)) * (b * sin(abs(x)) + cos(x))"},
            "equations": {"u'": f"-u + conv(w, {RATE})"},
        },
        {"b": (0.35, 0.6), "gain": (4, 6), "h": (0.7, 0.85)},
    ),
    "adaptation, a stimulus and open ends": (
        {
            "domain": {"x": {"range": [-8, 8], "points": 97, "boundary": "open"}},
            "kernels": {"w": HAT},
            "equations": {"u'": f"-u - c * v + conv(w, {RATE}) + s * exp(-x^2 / 9)", "v'": "e * (u - v)"},
        },
        {"a": (3, 4), "b": (0.35, 0.5), "gain": (4, 8), "h": (0.6, 0.8)}
        | {"c": (0.05, 0.4), "e": (0.15, 0.6), "s": (0.1, 0.3)},
    ),
    "two populations, with a delay": (
        {
            "domain": {"x": {"range": [-8, 8], "points": 64}},
            "kernels": {"near": "a * exp(-x^2)", "far": "a * b * exp(-x^2 / 4)"},
            "equations": {
                "u'": f"-u + conv(near, {RATE}) - conv(far, v)",
                "v'": f"5 * (delay({RATE}, lag) - v)",
            },
        },
        {"a": (2.5, 3), "b": (0.3, 0.42), "gain": (4, 5), "h": (0.75, 0.95), "lag": (0.05, 0.3)},
    ),
    "depression and diffusion": (
        {
            "domain": RING,
            "kernels": {"w": HAT},
            "equations": {
                "u'": f"-u + d * laplacian(u) + conv(w, (1 - v) * {RATE})",
                "v'": f"c * (1 - v) * {RATE} - v",
            },
        },
        {
            "a": (3, 4),
            "b": (0.35, 0.5),
            "gain": (5, 8),
            "h": (0.55, 0.7),
            "c": (0.02, 0.2),
            "d": (0.005, 0.04),
        },
    ),
}
#: Below this growth, a run would have to be too long to show it.
SLOWEST = 2e-3


def generated(number):
    """The spec, and the parameters of four initial states: low, narrow, wide and double."""
    random = np.random.default_rng(number)
    model, ranges = list(KINDS.values())[number % len(KINDS)]
    params = {name: float(random.uniform(*ends)) for name, ends in ranges.items()}
    shapes = [(0.2, 1, 0), (2, 1, 0), (2, 3, 0), (2.5, 1.3, 1)]
    initials = [
        {"height": height * random.uniform(0.8, 1.2), "width": width, "second": second}
        | {"centre": random.uniform(-1, 1)}
        for height, width, second in shapes
    ]
    spec = {**model, "params": params | initials[0], "initial": {"u": BUMPS}}
    return load({**spec, "time": {"end": 600, "dt": 0.05, "save_every": 10}}), initials


def listed_at_own_value(spec, h):
    """Each state that the table lists at this threshold, with its row's `stable` and `growth`."""
    reach = 0.01 if "lag" in spec.params else 0.3  # With a delay, each point takes a tenth of a second.
    options = {"vary": f"h={h!r}:{h + reach!r}", "of": "steady", "starts": 1, "depth": 0, "step": 0.5}
    groups = analyse("bifurcations", spec, options).groups
    rows, profiles = groups["branches"], groups["profiles"]
    for index in np.flatnonzero(rows["params.h"].values == h):
        row = int(rows["start_row"].values[index])
        state = {name: profiles[name].values[row] for name in spec.equations}
        yield state, bool(rows["stable"].values[index]), rows["growth"].values[index]


def shape_of(u):
    """What a translation leaves as it is."""
    return np.abs(np.fft.rfft(u)) / len(u)


def is_left(spec, state, growth):
    random = np.random.default_rng(0)
    nudged = {name: z + 1e-4 * random.normal(size=z.shape) for name, z in state.items()}
    end = 15 / growth
    run = simulate(
        override(spec, {"time.end": end, "time.save_every": end / 50}), saved=["u"], past=lambda t: nudged
    )
    return np.abs(run.frames["u"] - state["u"]).max() > 0.02


def check(number):
    """Counts what was compared."""
    spec, initials = generated(number)
    counts, unstable = Counter(), []
    for initial in initials:
        one = override(spec, initial)
        run = simulate(one, saved=["u"])
        listed = list(listed_at_own_value(one, run.model.params["h"]))
        last, before = run.frames["u"][-1], run.frames["u"][-11]
        # A bump may still be creeping to where the grid pins it. Two that still move apart have not settled.
        if np.abs(shape_of(last) - shape_of(before)).max() < 1e-5:
            gaps = [np.abs(shape_of(state["u"]) - shape_of(last)).max() for state, _, _ in listed]
            assert min(gaps) < 1e-3, f"the run from {initial} settles on a state that is not listed"
            assert listed[np.argmin(gaps)][1], f"the run from {initial} settles on one listed as unstable"
            counts["settled on patterns" if np.ptp(last) > 0.5 else "settled at rest"] += 1
        else:
            counts["unsettled"] += 1
        for state, stable, growth in listed:
            if not (stable or any(np.allclose(shape_of(state["u"]), seen, atol=1e-5) for seen in unstable)):
                unstable.append(shape_of(state["u"]))
                if growth > SLOWEST:
                    assert is_left(one, state, growth), f"a run stays on a state with the growth {growth}"
                counts["left" if growth > SLOWEST else "too slow to tell"] += 1
    return counts


@pytest.mark.parametrize("number", [1, 6])
@pytest.mark.slow
def test_runs_agree_on_a_few_models(number):
    counts = check(number)
    assert counts["settled on patterns"] and counts["settled at rest"] and counts["left"]


@pytest.mark.slow
@pytest.mark.parametrize("number", range(30))
def test_runs_agree_on_thirty_models(number):
    counts = check(number)
    assert counts["settled on patterns"] + counts["settled at rest"] + counts["left"] >= 2
