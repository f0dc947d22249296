"""Adaptive steps follow each variable on its own scale, and no step passes over an input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.model import build
from nfsim.model.bounds import OverIntervals
from nfsim.model.pointwise import FUNCTIONS
from nfsim.runner import simulate
from nfsim.spec import load

RING = {"domain": {"x": {"range": ["-pi", "pi"], "points": 32}}, "kernels": {"w": "cos(x)"}}
POWERS = st.integers(-9, 9).map(lambda power: 10.0**power)


def run(equations, initial, end, measure, dt=None, **more):
    time = {"end": end, "dt": dt} if dt else {"end": end}
    spec = {"equations": equations, "initial": initial, "time": time, "measure": {"m": measure}, **more}
    return simulate(load(spec, {}))


def measured(*args, **more):
    return run(*args, **more).measures["m"]


@settings(max_examples=10)
@given(size=POWERS, unit=POWERS)
def test_a_variable_comes_back_from_a_deep_dip(size, unit):
    params = {"A": size, "T": unit}
    back = measured(
        {"u'": "-25 * sin(t / T) * u / T"}, {"u": "A"}, "40 * pi * T", "final(u) / A", params=params
    )
    assert back == pytest.approx(1, rel=1e-3)


def test_the_delayed_logistic_equation_keeps_its_period():
    cycle = measured({"u'": "4 * u * (1 - delay(u, 1))"}, {"u": 1.2}, 200, "2 * pi / frequency(u)")
    assert cycle == pytest.approx(13.909, rel=1e-4)


@pytest.mark.parametrize(("rest", "window"), [(0, "500, 1000"), (1, "0, 200")])
def test_a_long_decay_keeps_its_rate(rest, window):
    rate = measured({"u''": f"{rest} - u - 0.2 * u'"}, {"u": 2}, 1000, f"growth(u, {window})")
    assert rate == pytest.approx(-0.1, rel=1e-4)


def test_a_small_variable_beside_a_large_field():
    more = {"domain": {"x": {"range": [0, 1], "points": 500}}, "variables": {"c": []}}
    equations = {"V'": "(-65 - V) / 10", "c''": "-c"}
    assert measured(equations, {"V": -65, "c": 1e-7}, 1000, "highest(c) / 1e-7", **more) == pytest.approx(
        1, rel=1e-3
    )


def test_a_small_ripple_on_a_large_value():
    equations = {"a'": "b - 1 - 0.01 * (a - 2)", "b'": "2 - a - 0.01 * (b - 1)"}
    assert measured(equations, {"a": "2 + 1e-7", "b": 1}, 1000, "growth(a, 0, 500)") == pytest.approx(
        -0.01, rel=1e-3
    )


@pytest.mark.parametrize(
    ("equations", "more"),
    [
        ({"u'": "-u + conv(w, sigmoid(u)) - conv(w, 0.5)", "g'": "-g + sigmoid(g) - 0.5"}, {}),
        ({"u'": "-u + cos(t) * cos(x)", "g'": "mean(u * sin(x)) - g"}, {}),
        ({"u'": "-u + cos(t) * cos(x)", "g'": "delay(mean(u * sin(x)), 1) - g"}, {}),
    ],
)
def test_steps_do_not_chase_rounding(equations, more):
    outcome = run(equations, {"u": "cos(x)", "g": 1e-3}, 200, "final(g)", variables={"g": []}, **RING)
    assert abs(outcome.measures["m"]) < 1e-14 and outcome.step_count < 5000


@settings(max_examples=10)
@given(size=POWERS, unit=POWERS)
def test_a_variable_at_zero_passes_a_jump_in_its_rate(size, unit):
    equations = {"v'": "1 / T", "s'": "(A * H(v - 3.3) - s) / T"}
    level = measured(equations, {}, "1000 * T", "value(s, 4.3 * T) / A", params={"A": size, "T": unit})
    assert level == pytest.approx(1 - 1 / np.e, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_history_is_fitted_alike_in_any_unit_of_time(unit):
    change = measured(
        {"u'": "delay(u, T) / T"}, {"u": "cos(60 * t / T)"}, "T", "final(u) - 1", params={"T": unit}
    )
    assert change == pytest.approx(np.sin(60) / 60, abs=1e-6)


def test_a_variable_that_underflows_is_warned_of_only_if_it_could_come_back():
    assert [
        one.code for one in run({"u'": "-500 * sin(t) * u"}, {"u": 1}, "2 * pi", "final(u)").warnings
    ] == ["underflow"]
    assert not run({"u'": "-u"}, {"u": 1}, 1000, "final(u)").warnings


@pytest.mark.parametrize(
    ("equations", "start", "end"),
    [
        ({"u'": "(t - 10) * (u - 1)"}, 1.1, 20),
        ({"u'": "(t - 8) * (u - 1)"}, 1.1, 16),
        ({"u'": "-(t - 10) * u * (1 - u)"}, 0.5, 20),
        ({"u'": "(p - 10) * (u + 65)", "p'": "1"}, -60, 20),
    ],
)
def test_a_distance_from_rest_that_is_lost_to_rounding_is_warned_of(equations, start, end):
    assert [one.code for one in run(equations, {"u": start}, end, "final(u)").warnings] == ["underflow"]


def test_a_dip_that_floats_can_hold_comes_back_with_no_warning():
    outcome = run({"u'": "(t - 6) * (u - 1)"}, {"u": 1.1}, 12, "final(u) - 1")
    assert outcome.measures["m"] == pytest.approx(0.1, rel=1e-3) and not outcome.warnings


@pytest.mark.parametrize(
    "equations", [{"u'": "(1 - u) * (2 + sin(t))"}, {"u'": "u - 2 * v + 1", "v'": "3 * (u - v)"}]
)
def test_a_variable_that_settles_is_not_warned_of(equations):
    assert not run(equations, {"u": 2}, 200, "final(u)").warnings


@pytest.mark.parametrize("rate", ["-30 * x * cos(t) * u", "-20 * x * sin(t) * u"])
def test_part_of_a_field_comes_back_from_a_dip(rate):
    line = {"x": {"range": [0, 1], "points": 21, "boundary": "open"}}
    level = measured({"u'": rate}, {"u": 1}, "20 * pi", "final(p)", domain=line, track={"p": "at(u, 1)"})
    assert level == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_rate_that_begins_as_rounding_is_no_blow_up(unit):
    area = measured({"u'": "(tanh(t / T - 25) + 1) / T"}, {}, "50 * T", "final(u)", params={"T": unit})
    assert area == pytest.approx(50, rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "end", "area"),
    [
        ("H(sin(2 * pi * 20 * t) - 0.9)", 100, 100 * (0.5 - np.arcsin(0.9) / np.pi)),
        ("H(sin(2 * pi * 20 * t) - 0.9999)", 1000, 1000 * (0.5 - np.arcsin(0.9999) / np.pi)),
        ("H(exp(-((t - 500.3) / 0.001)^2) - 0.5)", 1000, 0.002 * np.log(2) ** 0.5),
        (
            "sin(t^2) > 0",
            "sqrt(200 * pi)",
            sum(np.sqrt((2 * k + 1) * np.pi) - np.sqrt(2 * k * np.pi) for k in range(100)),
        ),
        ("max(sin(mod(t, 2) * 50) - 0.99, 0) > 0", 500, 250 * 16 * 2 * np.arccos(0.99) / 50),
        ("abs(sin(t)^2 + cos(t)^2 - 1) + H(sin(t) - 1) + 1", 100, 100),
    ],
)
@pytest.mark.parametrize("steps", [None, 100])
def test_no_switch_is_missed(rate, end, area, steps):
    dt = steps and f"({end}) / {steps}"
    assert measured({"u'": rate}, {}, end, "final(u)", dt) == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("exp(-((t - 500.3) / 0.01)^2)", 0.01 * np.pi**0.5),
        ("sigmoid(1000 * (t - 500.3)) - sigmoid(1000 * (t - 500.5))", 0.2),
        ("exp(1e5 * (cos(2 * pi * (t - 5) / 10) - 1))", 1000 / (2 * np.pi * 1e5) ** 0.5),
    ],
)
def test_no_brief_smooth_input_is_missed(rate, area):
    assert measured({"u'": rate}, {"u": 1}, 1000, "final(u) - 1") == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize("dt", [None, 2])
@pytest.mark.parametrize(
    ("rate", "end", "area"),
    [
        ("s(t)", 1000, 3),
        ("s(mod(t, 1000))", 5000, 15),
        ("delay(s(t), 7.7)", 1000, 3),
        ("2 * t * s(t^2)", 40, 3),
        ("s(t) > 5", 1000, 0.3),
    ],
)
def test_no_spike_of_a_table_is_missed(tmp_path, rate, end, area, dt):
    spikes = [
        (at + offset, height)
        for at in (100.4, 433.2, 777.8)
        for offset, height in [(-0.1, 0), (0, 10), (0.1, 0)]
    ]
    np.savetxt(tmp_path / "s.txt", [(0, 0), *spikes, (1000, 0)])
    total = measured({"u'": rate}, {}, end, "final(u)", dt, data={"s": str(tmp_path / "s.txt")})
    assert total == pytest.approx(area, rel=1e-5)


SMOOTH = [name for name, f in FUNCTIONS.items() if name.isidentifier() and f.code and not f.switches]


@pytest.mark.parametrize(
    "name", [name for name in SMOOTH if name not in ("neg", "and", "or", "not", "where")]
)
def test_bounds_hold_the_function_and_its_slope(name):
    arguments = ["0.5 + 0.4 * sin(3 * t) / (1 + t^2)", "cos(t) - 0.2"][: FUNCTIONS[name].arity]
    model = build(load({"equations": {"u'": f"{name}({', '.join(arguments)})"}, "time": {"end": 1}}, {}))
    term, starts = model.rates["u"], np.linspace(-3, 3, 40)
    t = starts + np.linspace(0, 0.2, 50)[:, None]
    values = model.compute(term, lambda _: t)
    over = OverIntervals(model, starts, starts + 0.2)
    for bounds, samples in [
        (over.value(term), values),
        (over.slope(term), np.diff(values, axis=0) / np.diff(t, axis=0)),
    ]:
        assert not (samples < bounds.low - 1e-9).any() and not (samples > bounds.high + 1e-9).any()
        assert np.nanmedian(bounds.high - bounds.low) < 5
