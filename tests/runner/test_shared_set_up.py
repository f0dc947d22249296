"""A point of a sweep equals its single run to the bit, whatever was run before it."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine import rewinding, simulation
from nfsim.errors import SpecError
from nfsim.experiments.sweep_study import spec_at
from nfsim.model import build
from nfsim.runner import integration, simulate
from nfsim.spec import load, override

RING = {
    "params": {"a": 1, "b": 0.5, "tau": 0.3, "n": 32, "h": 0.05, "c": "a * b"},
    "domain": {"x": {"range": ["-pi", "pi"], "points": "n"}},
    "kernels": {"w": {"weight": "a * cos(x)", "delay": "tau"}},
    "inputs": {"xi": {"noise": {"correlation": "b * cos(x)"}}, "eta": {"noise": "white"}},
    "equations": {"u'": "-u + conv(w, H(u - 0.5)) + 0.1 * xi + 0.01 * c * eta"},
    "initial": {"u": "2 * cos(x - b) + 0.1 * randn()"},
    "time": {"end": 2, "dt": "h"},
    "track": {"p": "centroid(H(u - 0.5))"},
    "measure": {"m": "slope(p)", "passage": "first_time(p > c)"},
}
KICKED = {
    "params": {"a": 1, "b": 0.5, "tau": 0.3, "n": 32, "h": 0.05, "T": "2 * b"},
    "inputs": {"I": {"profile": "a", "impulse": {"period": "T"}}},
    "equations": {"p'": "-3 * sin(delay(p, tau)) + I * cos(p)"},
    "initial": {"p": "b * t + random()"},
    "time": {"end": "n / 8", "tolerance": "h / 1e5"},
    "measure": {"m": "average(p)", "last": "value(p, T)"},
}
FRONT = {
    "params": RING["params"],
    "domain": {"x": {"range": [-8, 8], "points": "n", "boundary": "extend", "follow": "p"}},
    "kernels": {"w": {"weight": "a * exp(-abs(x)) / 2", "delay": "tau"}},
    "equations": {"u'": "-u + conv(w, H(u - 0.2)) + 0.01 * cos(b * x)"},
    "initial": {"u": "1 / (1 + exp(x - b))"},
    "time": {"end": 6, "dt": "h", "stop_when": "p > 3"},
    "track": {"p": "front(u - 0.2)"},
    "measure": {"m": "slope(p)"},
}
SPREAD = RING | {"kernels": {"w": {"weight": "a * cos(x)", "delay": "tau * abs(x)"}}}
VARYING = KICKED | {"equations": {"p'": "-3 * delay(p, tau * (1 + sin(p) / 2), 2) + I"}}
STIFF = KICKED | {"equations": {"p'": "-3000 * a * (p - cos(t)) + I"}}
NETWORK = {
    "params": RING["params"],
    "domain": {"i": {"count": "n / 4"}},
    "kernels": {"w": {"weight": "a * cos(i_to - 2 * i_from) / 8", "delay": "tau * (1 + i_to + i_from / 9)"}},
    "equations": {"u'": "-u + conv(w, tanh(u))"},
    "initial": {"u": "b + randn()"},
    "time": {"end": 4, "dt": "h"},
    "track": {"p": "mean(u)"},
    "measure": {"m": "final(p)"},
}
CHOICES = {
    "a": [1.0, 1.5, 0.0, 1e100],
    "b": [0.5, 0.8],
    "tau": [0.3, 0.0, 0.02, 0.7, -1.0],
    "n": [32.0, 48.0],
    "h": [0.05, 0.25],
    "seed": [0.0, 5.0],
}
SETTINGS = st.fixed_dictionaries({}, optional={name: st.sampled_from(one) for name, one in CHOICES.items()})
LAYERS = ("nfsim.model", "nfsim.engine", "nfsim.runner", "nfsim.experiments")


def forget_everything():
    """All that a new process would lack, but for compiled code."""
    integration._LAST_SET_UP.clear()
    sys.modules["nfsim.model.model"]._STRUCTURES.clear()
    for name, module in list(sys.modules.items()):
        if name.startswith(LAYERS) and not name.startswith("nfsim.engine.runtime"):
            for value in vars(module).values():
                if hasattr(type(value), "cache_clear") and value.__module__ == name:
                    value.cache_clear()


def all_of(spec, repeat):
    try:
        one = simulate(spec, repeat=repeat, saved=["p", *spec.equations.keys() - {"p"}])
    except SpecError as error:
        return str(error)
    arrays = [one.times, np.array(list(one.measures.values())), *one.steps.values(), *one.frames.values()]
    return [array.tobytes() for array in arrays], one.warnings, one.notes, one.failure, one.stopped


def check_in_turn(source, points):
    spec = load(source)
    swept = [all_of(spec_at(spec, point), repeat) for point in points for repeat in range(4)]
    for point, (third, fourth) in zip(points, zip(swept[2::4], swept[3::4], strict=True), strict=True):
        for repeat, found in ((2, third), (3, fourth)):
            forget_everything()
            assert found == all_of(spec_at(load(source), point), repeat)
    return swept


@pytest.mark.parametrize(
    "source",
    [
        RING,
        KICKED,
        *(pytest.param(one, marks=pytest.mark.slow) for one in (FRONT, SPREAD, VARYING, STIFF, NETWORK)),
    ],
    ids=["ring", "kicked", "front", "spread", "varying", "stiff", "network"],
)
@settings(max_examples=5, deadline=None, derandomize=True)
@given(points=st.lists(SETTINGS, min_size=2, max_size=3))
def test_a_point_equals_its_single_run(source, points):
    (_, _, _, failure, _), *_ = check_in_turn(source, [{}, *points])
    assert failure is None


def test_data_with_other_values_make_another_model():
    def value(height):
        data = {"f": {"array": [0.0, height]}}
        return build(load(KICKED | {"data": data, "params": KICKED["params"] | {"T": "f(a) / 2"}})).params[
            "T"
        ]

    assert (value(2.0), value(6.0)) == (1.0, 3.0)


def test_a_zero_keeps_its_sign():
    spec = load(KICKED | {"params": KICKED["params"] | {"zero": "0 * a", "pole": "1 / zero"}})
    assert [build(override(spec, {"a": a})).params["pole"] for a in (1, -1)] == [np.inf, -np.inf]


@pytest.mark.parametrize(("most_bytes", "assemblies"), [(rewinding._MOST_BYTES, 2), (1000, 5)])
def test_repeats_share_an_integrator_unless_it_is_large(monkeypatch, most_bytes, assemblies):
    made, integrator = [], simulation.Integrator
    monkeypatch.setattr(rewinding, "_MOST_BYTES", most_bytes)
    monkeypatch.setattr(simulation, "Integrator", lambda *a, **k: made.append(a) or integrator(*a, **k))
    spec = load(RING)
    assert len({simulate(spec, repeat=repeat).measures["m"] for repeat in range(5)}) == 5
    assert len(made) == assemblies


def test_what_is_kept_for_the_next_repeat_holds_no_history():
    spec = load(RING)
    for repeat in range(2):
        simulate(spec, repeat=repeat)
    (buffer,) = integration._LAST_SET_UP[0].simulation.integrator.assembly.history_buffers()
    assert buffer.pieces is None
