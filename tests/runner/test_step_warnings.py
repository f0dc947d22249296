"""Fixed steps that are too long: each is warned of, and the step that the warning names is right."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from nfsim.engine import Simulation
from nfsim.engine.noise import BridgedNoise, Noise, _sampler
from nfsim.engine.stepping.monitor import gathered
from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.runner import load, run
from nfsim.runner.integration import simulate

CODES = {
    "long-step",
    "coarse-noise",
    "fast-input",
    "fast-track",
    "step-drift",
    "switch-in-step",
    "missed-edge",
}
WHITE = {"xi": {"noise": "white"}}


def spec(equations, end, dt, measure, **sections):
    return {"equations": equations, "time": {"end": end, "dt": dt}, "measure": {"m": measure}, **sections}


def warned(outcome):
    return {warning.code: warning.text for warning in outcome.warnings if warning.code in CODES}


FLASH = spec(
    {"u'": "-0.1 * u + 25 * F * (1 - u)"},
    50,
    0.25,
    "average(u)",
    inputs={"F": {"profile": 1, "flash": {"period": 5, "duration": 0.1}}},
)
DECAY = spec(
    {"u'": "-(u - rest) / tau + size * sqrt(2 / tau) * xi"},
    "2000 * tau",
    "tau",
    "variance(u) / size^2",
    inputs=WHITE,
    params={"tau": 0.01, "size": 1, "rest": 0},
    initial={"u": "rest"},
)
SWITCH = spec({"u'": "1 - 0.9 * H(u - 0.52)"}, 2, 0.1, "final(u)")
LAGS = spec(
    {"u'": "F + 0 * conv(w, u)"},
    4,
    0.25,
    "final(level)",
    domain={"x": {"range": [0, 4], "points": 8}},
    kernels={"w": {"weight": "exp(-abs(x))", "delay": "abs(x)"}},
    inputs={"F": {"profile": 1, "flash": {"times": [1.0137], "duration": 0.3191}}},
    track={"level": "mean(u)"},
)
CASES = [
    ("long-step", FLASH, 0.7630),
    ("long-step", spec({"u'": "1 - 10 * tanh(u)"}, 50, 0.5, "highest(u)"), math.atanh(0.1)),
    ("step-drift", spec({"u'": "v", "v'": "-u"}, 200, 0.5, "final(u)", initial={"u": 1}), math.cos(200)),
    ("step-drift", spec({"u'": "v", "v'": "-u"}, 500, 0.5, "highest(u)", initial={"u": 1}), 1),
    ("step-drift", spec({"u'": "-u"}, 20, 1, "final(u)", initial={"u": 1}), math.exp(-20)),
    ("fast-input", spec({"u'": "cos(20 * pi * t) - u"}, 50, 0.2, "variance(u)"), 0.5 / (1 + 400 * np.pi**2)),
    ("fast-input", spec({"u'": "exp(-((t - 33.03) / 0.02)^2)"}, 100, 0.2, "final(u)"), 0.02 * np.pi**0.5),
    ("fast-track", spec({"u'": "1"}, 20, 0.1, "variance(p)", track={"p": "sin(25 * u)"}), 0.5),
    ("switch-in-step", SWITCH, 0.668),
    ("missed-edge", LAGS, 0.3191),
]


@pytest.mark.parametrize(("code", "source", "exact"), CASES)
def test_a_wrong_number_is_warned_of_with_a_step_that_does(code, source, exact):
    outcome = simulate(load(source))
    assert abs(outcome.measures["m"] / exact - 1) > 0.01
    dt = float(re.search(r"time.dt to (\S+)", warned(outcome)[code])[1])
    better = simulate(load(source, {"time.dt": dt}))
    assert better.measures["m"] == pytest.approx(exact, rel=0.01)
    assert not warned(better)


@pytest.mark.parametrize(
    "source",
    [
        spec({"u'": "-u + H(u - 2)"}, 5, 0.25, "final(u)", initial={"u": 1}),
        spec({"u'": "-u + sin(5 * t)"}, 500, 0.1, "final(u)"),
        spec({"u'": "v", "v'": "-u"}, 500, 0.5, "frequency(u)", initial={"u": 1}),
        spec({"u'": "20 * (v - u)", "v'": "1 - 0.1 * v"}, 20, 0.1, "final(u)", initial={"u": 1}),
    ],
)
def test_a_right_number_is_not(source):
    assert not warned(simulate(load(source)))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(-6, 6), st.integers(-6, 6), st.sampled_from([0, -65]))
def test_a_biased_variance_is_warned_of_in_any_units(time, size, rest):
    units = {"tau": 10.0**time, "size": 10.0**size, "rest": rest * 10.0**size}
    assert set(warned(simulate(load(DECAY, units)))) == {"coarse-noise"}
    assert not warned(simulate(load(DECAY, {**units, "time.dt": "tau / 10"})))


def test_the_evidence_survives_a_checkpoint():
    model = build(load(DECAY, {"time.end": 100}))
    whole, resumed = Simulation(model), Simulation(model)
    whole.advance(most_steps=6000)
    resumed.restore(whole.snapshot())
    for simulation in (whole, resumed):
        while not simulation.done:
            simulation.advance()
    assert gathered(whole.integrator.loop.monitor, model) == gathered(resumed.integrator.loop.monitor, model)


@pytest.mark.parametrize(("source", "exact"), [(FLASH, 0.7630), (DECAY, 1), (SWITCH, 0.668), (LAGS, 0.3191)])
def test_verify_does_not_vouch_for_them(source, exact):
    result = run(load(source), verify=True)
    measure = result.arrays["m"]
    assert 0.1 < abs(measure.values - exact) / measure.attrs["error"] < 1.5
    assert measure.values == simulate(load(source)).measures["m"]
    assert result.warnings


def test_the_refined_run_follows_the_same_path_on_a_finer_ring():
    source = spec(
        {"u'": "eta"},
        1,
        0.1,
        "final(p)",
        domain={"x": {"range": ["-pi", "pi"], "points": 16}},
        inputs={"eta": {"noise": {"correlation": "1 + cos(2 * x)"}}},
        track={"p": "at(u, 0)"},
    )
    result = run(load(source), verify=True)
    assert "points=32" in "".join(result.notes)
    assert abs(result.arrays["m"].values) > 1e-3 and result.arrays["m"].attrs["error"] < 1e-12
    white = run(load({**source, "inputs": {"eta": {"noise": "white"}}}), verify=True)
    assert "the grid was not refined" in "".join(white.notes) and white.arrays["m"].attrs["error"] < 1e-12


@pytest.mark.parametrize("parts", [2, 4])
def test_a_bridge_is_white_and_adds_up_to_the_path(parts):
    model = build(load(DECAY))
    rows = BridgedNoise(model, (1,), 20_000, parts, model.grid).block(0).reshape(-1, parts)
    assert np.allclose(rows.sum(axis=1) / parts**0.5, Noise(model, (1,), 20_000).block(0).ravel())
    assert np.abs(np.cov(rows.T) - np.eye(parts)).max() < 0.04


def test_one_seed_gives_one_path_on_any_number_of_threads():
    axis = {"range": [-5, 5], "points": 24, "boundary": "open"}
    noise = {"eta": {"noise": {"correlation": "exp(-hypot(x, y) / 10)"}}}
    sheet = {"domain": {"x": axis, "y": axis}, "inputs": noise, "track": {"p": "at(u, -4, 3)"}}
    model, blocks = build(load(spec({"u'": "eta - u"}, 2, 0.05, "final(p)", **sheet))), []
    for threads in (1, 2):
        _sampler.cache_clear()
        with threadpool_limits(threads):
            blocks.append(Noise(model, (0,), 40).fields(1, 0, 40)[0])
    assert (blocks[0] == blocks[1]).all()


def test_the_chord_makes_a_covariance_on_a_ring():
    def noise(x):
        ring = {"x": {"range": [-2, 2], "points": 32}}
        inputs = {"eta": {"noise": {"correlation": f"exp(-({x})^2 / 4)"}}}
        source = {"domain": ring, "inputs": inputs, "equations": {"u'": "eta"}, "time": {"end": 1, "dt": 0.1}}
        return Noise(build(load(source)), (0,), 4000).fields(1, 0, 4000)[0]

    with pytest.raises(SpecError, match="chord") as refusal:
        noise("x")
    assert noise(re.search(r"chord, (.*?),", str(refusal.value))[1]).var() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("dt", "codes"), [(0.2, ["fast-track"]), (0.005, [])])
def test_the_average_of_a_track_that_jumps_within_long_steps_is_warned_of(dt, codes):
    spec = {"equations": {"u'": "cos(t)"}, "time": {"end": "4 * pi", "dt": dt}, "track": {"q": "u > 0.9"}}
    outcome = simulate(load(spec | {"measure": {"m": "average(q, 0, 4 * pi)"}}))
    assert [one.code for one in outcome.warnings] == codes
    assert codes or outcome.measures["m"] == pytest.approx(0.1435663, rel=0.01)
