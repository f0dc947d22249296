"""The measure functions on arrays, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nfsim.model import make
from nfsim.numerics import piecewise
from nfsim.runner.measures.crossings import timelines
from nfsim.runner.measures.functions import measure, read
from nfsim.runner.measures.series import Curve
from nfsim.runner.measures.timeline import Timeline

A, B = 1.0, 6.0
MEAN = (np.cos(A) - np.cos(B)) / (B - A)
MOMENT = np.sin(B) - np.sin(A) - (B - A) / 2 * (np.cos(A) + np.cos(B))
OF_SINE = {
    "average": MEAN,
    "variance": 0.5 - (np.sin(2 * B) - np.sin(2 * A)) / (4 * (B - A)) - MEAN**2,
    "slope": 12 * MOMENT / (B - A) ** 3,
    "highest": 1.0,
    "lowest": -1.0,
    "peak_time": np.pi / 2,
    "value": np.sin(A),
}


def uneven(count, end, seed=0):
    t = np.concatenate([[0], np.random.default_rng(seed).uniform(0.3, 1, count).cumsum()])
    return t * (end / t[-1])


@pytest.mark.parametrize("name", OF_SINE)
def test_order_on_uneven_steps(name):
    def error(count):
        grids = [uneven(count, 7, seed) for seed in range(20)]
        return np.mean([abs(measure(name, t, np.sin(t), A, B) - OF_SINE[name]) for t in grids])

    assert np.log(error(30) / error(120)) / np.log(4) > (4.5 if name == "peak_time" else 5.5)
    assert error(120) < (1e-7 if name == "peak_time" else 1e-8)  # a derivative costs one order


def test_nothing_is_interpolated_across_a_jump():
    t = np.concatenate([uneven(40, 1), 1 + uneven(40, 1, 1)])
    y = np.concatenate([np.exp(t[:41]), -t[41:]])
    assert measure("average", t, y, 0, 2) == pytest.approx((np.e - 1 - 1.5) / 2, abs=1e-10)
    assert measure("highest", t, y, 0, 2) == pytest.approx(np.e, abs=1e-14)
    assert measure("value", t, y, 1 - 1e-3) == pytest.approx(np.exp(1 - 1e-3), abs=1e-10)
    assert measure("value", t, y, 1) == measure("value", t, y, 1 - 1e-16) == -1
    assert measure("highest", t, y, 1, 2) == -1
    assert measure("lowest", t, y, 0, 1) == 1


@pytest.mark.parametrize("width", [3, 4, 9])
def test_an_unmarked_jump_does_not_ring(width):
    t = np.arange(30.0)
    y = 1.0 * ((t >= 10) & (t < 10 + width))
    assert measure("highest", t, y, 0) == pytest.approx(1, abs=1e-12)
    assert measure("lowest", t, y, 0) == pytest.approx(0, abs=1e-12)


def test_a_kink_spoils_no_other_step():
    t = np.linspace(0, 2, 41)
    at = np.linspace(0, 2, 333)
    found = piecewise.interpolate(t, np.exp(-np.abs(t - 1)), at)
    assert np.abs(found - np.exp(-np.abs(at - 1))).max() < 1e-9


def test_a_sliver_of_a_step_does_not_magnify_rounding():
    t = np.sort(np.append(np.linspace(0, 2, 201), 1 + 1e-14))
    at = np.linspace(0.9, 1.1, 77)
    assert np.abs(piecewise.interpolate(t, np.sin(t), at) - np.sin(at)).max() < 1e-12
    for time in at:
        index, weights = piecewise.stencil(t, time)
        assert weights @ np.sin(t[index]) == pytest.approx(np.sin(time), abs=1e-12)


@given(st.integers(1, 60), st.integers(0, 99), st.floats(-5, 5), st.floats(-1e3, 1e3), st.floats(0, 0.9))
def test_a_line_is_exact_on_any_steps(count, seed, rate, offset, t0):
    t = uneven(count, 1, seed)
    y = offset + rate * t
    assert measure("slope", t, y, t0) == pytest.approx(rate, abs=1e-9)
    assert measure("average", t, y, t0) == pytest.approx(offset + rate * (1 + t0) / 2, abs=1e-9)
    assert measure("variance", t, y, t0) == pytest.approx((rate * (1 - t0)) ** 2 / 12, abs=1e-9)


def test_long_runs_are_measured_in_blocks():
    t = uneven(3 * piecewise.BLOCK, 7)
    for name, exact in OF_SINE.items():
        assert measure(name, t, np.sin(t), A, B) == pytest.approx(exact, abs=1e-9)


def test_the_highest_peak_may_not_hold_the_highest_sample():
    t = np.arange(0, 40, 0.3)
    y = np.exp(-1e-4 * t) * np.sin(t)
    assert t[y.argmax()] > 5
    assert measure("peak_time", t, y, 0) == pytest.approx(np.arctan(1e4), abs=1e-4)


def test_noise_keeps_its_variance_and_its_extremes():
    y = np.random.default_rng(0).normal(size=20001)
    series = Curve(np.arange(20001.0), y, noisy=True)
    assert read("variance", series, 0).value == pytest.approx(y.var(), rel=1e-3)
    assert read("highest", series, 0).value == pytest.approx(y.max(), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "window", "reason"),
    [
        ("slope", (1, 11), "outside the run"),
        ("average", (-1, 2), "outside the run"),
        ("value", (10.5,), "outside the run"),
        ("highest", (3, 3), "empty"),
        ("lowest", (np.nan,), "NaN"),
        ("slope", (), "no value at t = 8"),
        ("final", (), "no value at t = 10"),
        ("peak_time", (0, 5), "constant"),
        ("growth", (0, 5), "constant"),
        ("frequency", (0, 0.5), "steps"),
    ],
)
def test_what_does_not_exist_is_nan_with_the_reason(name, window, reason):
    t = np.linspace(0, 10, 101)
    reading = read(name, Curve(t, np.where(t < 7.95, 1.0, np.nan)), *window)
    assert np.isnan(reading.value)
    assert reason in reading.note


def test_a_nan_outside_the_window_does_no_harm():
    t = np.linspace(0, 7, 141)
    y = np.where((t < 0.99) | (t > 6.01), np.nan, np.sin(t))
    assert measure("average", t, y, A, B) == pytest.approx(MEAN, abs=1e-9)


def test_first_time():
    t = uneven(100, 7)

    def when(holds, t0=0.0, t=t, y=None):
        y = np.sin(t) if y is None else y
        parts = timelines(
            make("track", ref="y"), t, {"y": y}, 5, np.empty(0), lambda _, t, v: 1.0 * holds(v["y"])
        )
        return Timeline.joined(parts).first_time(t0, t[-1])

    assert when(lambda y: y > 0.5) == pytest.approx(np.pi / 6, abs=1e-8)
    assert when(lambda y: y > 0.5, 1.0) == 1
    assert when(lambda y: abs(y) < 0.1, 1.0) == pytest.approx(np.pi - np.arcsin(0.1), abs=1e-8)
    assert np.isnan(when(lambda y: y > 2))
    assert when(lambda y: y > 0.5, t=np.array([0, 1, 1, 2.0]), y=np.array([0, 0, 1, 1.0])) == 1


@given(
    st.sampled_from(["slope", "variance", "highest", "peak_time", "growth", "frequency"]),
    st.lists(
        st.tuples(st.sampled_from([0, 1e-12, 0.1, 1]), st.floats(-1e100, 1e100)), min_size=1, max_size=60
    ),
)
def test_any_samples_give_a_number_or_a_reason(name, samples):
    steps, y = np.array(samples).T
    reading = read(name, Curve(np.cumsum(steps), y))
    assert np.isfinite(reading.value) or reading.note
