"""A model's period and step, against what its inputs were written to have."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.model import build
from nfsim.model.periodicity import Forcing, NotPeriodic, free_axes, periodic_forcing, read_forcing


def model_with(stimulus, term="I", boundary="periodic", **params):
    axis = {"range": ["-pi", "pi"], "points": 16, "boundary": boundary}
    spec = {
        "params": params,
        "domain": {"x": axis},
        "inputs": {"I": stimulus},
        "equations": {"u'": f"-u + {term}"},
        "time": {"end": 100},
    }
    return build(nfsim.load(spec))


def flashes(profile, **timing):
    return {"profile": profile, "flash": {"period": 2, "duration": 1e-4, **timing}}


@pytest.mark.parametrize(
    ("stimulus", "period", "speed", "begins"),
    [
        ("cos(x)", None, 0, 0),
        ("0 * cos(x - t)", None, 0, 0),
        ("cos(x - 0.3 * t)", None, 0.3, 0),
        ("cos(2 * x) * cos(t) - sin(2 * x) * sin(t)", None, -0.5, 0),
        ("cos(x) * cos(t)", 2 * math.pi, 0, 0),
        ("H(sin(2 * pi * t / 7) - 0.8)", 7, 0, 0),
        ("abs(sin(t))", math.pi, 0, 0),
        ("sin(2 * t) + cos(3 * t)", 2 * math.pi, 0, 0),
        ("cos(x - 0.3 * t) * (1 + sin(pi * t))", 2, 0.3, 0),
        ("mod(t, 1.5) * cos(x)", 1.5, 0, 0),
        ("exp(-t) * cos(x)", None, 0, 50),
        (flashes("cos(x - 0.4 * t_on)"), 2, 0.4, 0),
        (flashes("u * cos(x - 0.4 * t_on)"), 2, 0.4, 0),
        (flashes("cos(x - 0.8 * n_on)"), 2, 0.4, 0),
        (flashes("(-1)^n_on"), 4, 0, 0),
        (flashes("1", start=1), 2, 0, 0),
        (flashes("1", start=7), 2, 0, 8),
        (flashes("1", count=3), None, 0, 4.0001),
        ({"profile": "cos(x + t_on)", "impulse": {"period": 3}}, 3, -1, 0),
        ({"profile": "cos(x)", "impulse": {"period": 3, "start": 4}}, 3, 0, 6),
        ({"profile": "cos(x)", "impulse": {"times": [5]}}, None, 0, 5.0001),
    ],
)
def test_the_period_and_the_speed_are_read(stimulus, period, speed, begins):
    found = read_forcing(model_with(stimulus))
    assert (found.period, found.speed, found.begins) == pytest.approx((period, speed, begins))


@pytest.mark.parametrize(
    "stimulus",
    [
        "sin(t) + sin(sqrt(2) * t)",
        "sin(t^2)",
        "1e-6 * t",
        flashes("1 + 1e-4 * n_on"),
        flashes("exp(-(x - 0.01 * t_on)^2)"),  # It leaves the ring, and does not come round.
        {"profile": "t_on", "impulse": {"period": 3}},
    ],
)
def test_what_does_not_repeat_is_refused_with_its_term(stimulus):
    with pytest.raises(NotPeriodic, match="does not repeat"):
        read_forcing(model_with(stimulus))


def test_time_may_enter_beside_the_state():
    assert read_forcing(model_with("0", "sin(t + u)")).period == pytest.approx(2 * math.pi)
    with pytest.raises(NotPeriodic):
        read_forcing(model_with("0", "H(u - 50 + t / 100)"))


def test_a_stated_period_is_tested_and_made_exact():
    model = model_with("sin(t)")
    assert read_forcing(model, period=6.283185).period == 2 * math.pi
    with pytest.raises(NotPeriodic, match=r"after 6\.2"):
        read_forcing(model, period=6.2)


def test_a_stimulus_that_is_switched_off_keeps_its_period_if_asked():
    model = model_with(flashes("a * cos(x - t_on)"), a=0)
    assert read_forcing(model).period is None
    assert periodic_forcing(model) == Forcing(2, 1, "x", 0)


@pytest.mark.parametrize(
    ("stimulus", "term", "free"),
    [
        ("sin(t)", "I", True),
        ("cos(x)", "I", False),
        (flashes("cos(x)"), "I", False),
        ("0", "at(u, 0)", False),
    ],
)
def test_an_axis_is_free_unless_a_term_knows_a_place(stimulus, term, free):
    model = model_with(stimulus, term)
    assert free_axes(model, read_forcing(model)) == (("x",) if free else ())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.05, 30), st.floats(-3, 3).filter(lambda s: abs(s) > 1e-3))
def test_a_hopping_bar_on_a_line(period, speed):
    bar = flashes("H(s * t_on - x) * H(x - s * t_on + 1)", period=period)
    found = read_forcing(model_with(bar, boundary="extend", s=speed))
    assert (found.period, found.step) == pytest.approx((period, speed * period))
