"""No step passes over a brief input: a small peak beside a large one, a train, or a moving stimulus."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import i0e

from nfsim.engine.plan.schedule import schedule
from nfsim.model import build
from nfsim.runner import simulate
from nfsim.spec import load

AXIS = {"range": [-10, 10], "points": 201, "boundary": "open"}
LINE = {"x": AXIS}
SHEET = {"x": AXIS | {"points": 41}, "y": AXIS | {"points": 21}}
LARGE, BRIEF = "1e4 * exp(-(t - 5)^2)", "exp(-((t - 537.3) / 0.01)^2)"
AREA = 0.01 * np.pi**0.5


def spec_of(rate, end=1000, **more):
    return load({"equations": {"u'": rate}, "time": {"end": end}, **more}, {})


def gained(rate, place, domain, **more):
    spec = spec_of(rate, domain=domain, track={"c": f"at(u, {place})"}, measure={"m": "final(c)"}, **more)
    return simulate(spec).measures["m"]


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (f"{LARGE} + {BRIEF}", AREA),
        (f"2 * ({LARGE} - {BRIEF})", -2 * AREA),
        (f"{LARGE} + sigmoid(1000 * (t - 537.3)) - sigmoid(1000 * (t - 537.35))", 0.05),
    ],
)
def test_a_small_peak_beside_a_large_one(rate, area):
    outcome = simulate(spec_of(rate, measure={"m": "final(u) - value(u, 100)"}))
    assert outcome.measures["m"] == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize("periods", [300, 1000, 3000])
def test_every_pulse_of_a_smooth_train_counts(periods):
    outcome = simulate(spec_of("exp(2000 * (cos(t) - 1))", 2 * np.pi * periods, measure={"m": "final(u)"}))
    assert outcome.measures["m"] == pytest.approx(2 * np.pi * periods * i0e(2000), rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "place", "domain", "area"),
    [
        ("H(1 - abs(x - 100 * (t - 537.3)))", "0", LINE, 0.02),
        ("H(x - 100 * (t - 537.3) + 1) - H(x - 100 * (t - 537.3) - 1)", "0", LINE, 0.02),
        ("H(1 - abs(x - 7 - 1e4 * (t - 537.3)^2))", "7", LINE, 0.02),
        ("max(0, 1 - abs(mod(x - 100 * t, 30000) - 20000))", "0", LINE, 0.035),
        ("floor(x - 100 * (t - 537.3)) == 0", "0", LINE, 0.01),
        (f"H(x - 5) * {BRIEF}", "8", LINE, AREA),
        ("exp(-(x - 100 * (t - 537.3))^2 - (y - 7)^2 / 0.05)", "0, 7", SHEET, AREA),
    ],
)
def test_a_stimulus_that_is_briefly_in_the_domain(rate, place, domain, area):
    assert gained(rate, place, domain) == pytest.approx(area, rel=2e-3)


@settings(max_examples=5)
@given(unit=st.sampled_from([1e-6, 1.0, 1e6]), when=st.floats(1, 999))
def test_a_passage_at_any_time_and_in_any_unit(unit, when):
    rate = "H(1 - abs(x - 100 * (t / T - when))) / T"
    total = gained(rate, "0", LINE, end="1000 * T", params={"T": unit, "when": when})
    assert total == pytest.approx(0.02, rel=2e-3)


@pytest.mark.parametrize(
    "rate", ["H(cos(x - 30 * t))", "H(x + 5 - 0.1 * t)", "H(1 - abs(wrap(x - 50 * t, 20)))"]
)
def test_a_stimulus_that_stays_in_sight_gets_no_stop(rate):
    assert len(schedule(build(spec_of(rate, domain=LINE))).switches) == 0


@pytest.mark.parametrize("rate", ["sin(t)^2 + cos(t)^2 - 1", "3 * (sin(t)^2 + cos(t)^2 - 1)"])
def test_rounding_has_no_peaks(rate):
    # The two squares turn 64 times, and the run has two ends, each with its flank.
    assert len(schedule(build(spec_of(rate, 100))).stops) < 100


@pytest.mark.parametrize(("dt", "codes"), [(0.25, ["fast-input"]), (0.02, ["fast-input"]), (0.002, [])])
def test_fixed_steps_that_misread_a_small_peak_beside_a_large_one_are_warned_of(dt, codes):
    rate = f"{LARGE} + exp(-((t - 37.3) / 0.01)^2)"
    outcome = simulate(spec_of(rate, time={"end": 50, "dt": dt}, measure={"m": "final(u) - value(u, 20)"}))
    assert [one.code for one in outcome.warnings] == codes
    assert codes or outcome.measures["m"] == pytest.approx(AREA, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "dt", "warned"),
    [
        ("H(1 - abs(x - 100 * (t - 3.73)))", 0.1, True),
        ("H(0.2 - abs(x - 100 * (t - 3.73)))", 0.1, True),
        ("H(1 - abs(x - 100 * (t - 3.73)))", 0.007, True),
        ("exp(-(x - 100 * (t - 3.73))^2)", 0.1, True),
        ("H(1 - abs(x - 100 * (t - 3.73)))", 0.0005, False),
        ("H(sin(x - t))", 0.05, False),
    ],
)
def test_fixed_steps_that_misread_a_moving_stimulus_are_warned_of(shape, dt, warned):
    more = {"track": {"c": "at(u, 0)"}, "measure": {"m": "final(c)"}, "time": {"end": 10, "dt": dt}}
    codes = [one.code for one in simulate(spec_of(shape, domain=LINE, **more)).warnings]
    assert ("fast-input" in codes) == warned
