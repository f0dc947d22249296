import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.runner.measures.functions import measure, read
from nfsim.runner.measures.series import Curve

T = np.linspace(0, 60, 3001)


def mode(s, t=T):
    return np.exp(s * t).real


def exponent(y, t=T):
    return complex(measure("growth", t, y), measure("frequency", t, y))


@settings(max_examples=40)
@given(st.floats(-0.2, 0.3), st.floats(0.2, 12), st.floats(0, 6), st.floats(-3, 3), st.floats(0, 8))
def test_a_mode_beside_an_offset_and_other_modes(growth, frequency, phase, offset, other):
    t = 60 * np.linspace(0, 1, 4000) ** 1.2
    y = np.exp(growth * (t - 30)) * np.cos(frequency * t + phase)
    y += offset + 2 * mode(growth - 0.3 + 1j * other, t - 30) + 0.01 * mode(growth - 0.1, t - 30)
    assert exponent(y, t) == pytest.approx(complex(growth, frequency), abs=1e-5)


@pytest.mark.parametrize(
    ("y", "exact", "tolerance"),
    [
        (5 + 1e-5 * mode(0.04 + 3j) + 1e-3 * mode(-0.2 + 1j), 0.04 + 3j, 1e-9),
        (mode(-3), -3, 1e-7),
        (1 + mode(-0.001), -0.001, 1e-10),
        (1 + mode(-0.1) + 30 * mode(-0.25), -0.1, 1e-10),
        (T * mode(-0.2), -0.2, 1e-6),
        (mode(0.01 + 0.05j), 0.01 + 0.05j, 1e-10),
        (mode(0.01 + 3j) + 0.5 * mode(3.05j), 0.01 + 3j, 1e-8),
        (3 * T + 0.01 * mode(2j), 2j, 1e-8),
        (np.tanh(20 * np.sin(1.3 * T)), 1.3j, 1e-5),
        (np.exp(30 * np.cos(1.3 * T)), 1.3j, 1e-4),
        ((1.3 * T) % (2 * np.pi), 1.3j, 3e-3),
    ],
    ids=[
        "tiny",
        "fast",
        "slow",
        "two",
        "double",
        "quarter-turn",
        "beats",
        "drift",
        "square",
        "spikes",
        "sawtooth",
    ],
)
def test_hard_cases(y, exact, tolerance):
    assert exponent(y) == pytest.approx(exact, abs=tolerance)


def test_a_thousand_cycles_do_not_alias():
    t = np.linspace(0, 3000, 60001)
    assert exponent(mode(1e-4 + 5j, t) + 0.3 * mode(10j, t), t) == pytest.approx(1e-4 + 5j, abs=1e-7)


def test_long_even_steps_cost_no_accuracy():
    t = np.linspace(0, 10, 40)
    assert exponent(mode(-2 + 9j, t), t) == pytest.approx(-2 + 9j, abs=1e-9)


def test_a_mode_in_noise():
    series = Curve(T, mode(-0.02 + 2j) + 0.05 * np.random.default_rng(0).normal(size=len(T)), noisy=True)
    assert read("growth", series).value == pytest.approx(-0.02, abs=3e-3)
    assert read("frequency", series).value == pytest.approx(2, abs=3e-3)


@pytest.mark.parametrize(
    "y",
    [
        np.random.default_rng(0).normal(size=len(T)),
        1 / (1 + np.exp(45 - T)),
        np.cos(3 * T) / np.sqrt(1 + np.exp(0.4 * (45 - T))),
        np.cos(0.05 * T**2),
        1.0 * (T > 40),
        1.0 * (T > 59.9),
    ],
    ids=["noise", "saturation", "saturating oscillation", "chirp", "step", "late step"],
)
def test_no_mode_is_made_up(y):
    reading = read("growth", Curve(T, y))
    assert np.isnan(reading.value)
    assert reading.note
