"""power, band_power and peak_frequency, against signals whose spectra are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.signal import lfilter

import nfsim
from nfsim.runner import simulate
from nfsim.runner.measures import functions
from nfsim.runner.measures.series import Curve

EVEN = np.linspace(0, 100, 10_001)


def spectrum(t, y, *window, noisy=False):
    series, reading = functions.read_spectrum(Curve(t, y, noisy), t, *window)
    return series.coordinate, series.values, reading


def band(name, t, y, *numbers, noisy=False):
    return functions.read_band(name, Curve(t, y, noisy), t, *numbers)


def uneven(seed):
    gaps = np.random.default_rng(seed).uniform(0.002, 0.03, 6000)
    return np.append(0, 100 * np.cumsum(gaps) / np.cumsum(gaps)[-1])


@settings(max_examples=8)
@given(st.floats(0.7, 3), st.integers(-6, 6), st.integers(-6, 6), st.booleans())
def test_a_sine_has_its_power_at_its_frequency_in_any_units(f, time, size, is_even):
    t, unit, size = EVEN if is_even else uneven(0), 10.0**time, 10.0**size
    y = size * (1000 + np.sin(2 * np.pi * f * t + 1))
    t, f = t * unit, f / unit
    frequencies, density, reading = spectrum(t, y, 0)
    assert frequencies[1] * unit == pytest.approx(0.08) and reading.warning is None
    assert trapezoid(density, frequencies) == pytest.approx(functions.measure("variance", t, y, 0), rel=1e-4)
    assert band("peak_frequency", t, y, 0, np.inf, 0).value == pytest.approx(f, rel=1e-7)
    assert band("band_power", t, y, f / 2, 2 * f, 0).value == pytest.approx(size**2 / 2, rel=3e-3)


@pytest.mark.parametrize("t", [EVEN, uneven(1)], ids=["even", "uneven"])
def test_a_line_1e_14_as_strong_is_not_lost_in_leakage(t):
    y = np.sin(2 * np.pi * 0.313 * t) + 1e-7 * np.sin(2 * np.pi * 5.017 * t)
    assert band("band_power", t, y, 4.5, 5.5, 0).value == pytest.approx(0.5e-14, rel=1e-2, abs=0)


def test_a_square_wave_has_its_odd_harmonics_and_no_aliases():
    """The steps are even, and the switches lie between them."""
    steps, switches = np.linspace(0, 100, 2001), np.arange(0.013, 100, 1 / 2.2)
    t = np.sort(np.concatenate([steps, switches, switches]))
    before = np.append(np.diff(t) == 0, False)
    y = (-1.0) ** (np.searchsorted(switches, t, "right") - before)

    def power(f0, f1):
        return functions.read_band("band_power", Curve(t, y), steps, f0, f1, 0).value

    for n in (1, 3, 5):
        assert power(1.1 * n - 0.4, 1.1 * n + 0.4) == pytest.approx(8 / (np.pi * n) ** 2, rel=2e-3)
    assert power(1.9, 2.5) < 1e-6


@pytest.mark.parametrize("is_even", [True, False])
def test_a_noisy_path_has_the_spectrum_of_its_recursion(is_even):
    y = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=200_001))
    t = np.arange(len(y)) * 0.01
    if not is_even:
        t[100_000:] += np.arange(100_001) * 1e-5
    f, density, reading = spectrum(t, y, 0, 2000, 0.1, noisy=True)
    exact = 2 * 0.01 / np.abs(1 - 0.9 * np.exp(-2j * np.pi * f * 0.01)) ** 2
    assert f[1] == pytest.approx(0.1)
    for lo, hi in ((0, 3), (3, 10), (10, 30)):
        assert np.mean((density / exact)[(f >= lo) & (f < hi)]) == pytest.approx(1, abs=0.03)
    assert "scatters by 4%" in reading.note and np.std((density / exact)[:300]) == pytest.approx(
        0.043, rel=0.2
    )


@pytest.mark.parametrize(
    ("numbers", "note"),
    [
        ((2, 1), "a band needs"),
        ((60, 70), "the steps reach only f = 49.9"),
        ((0, 1, 0, 100, 0.001), "needs a window of 1000"),
        ((0, 1, 0, 100, -1), "must be a positive number"),
        ((0, 1, 0, 0.3), "under 8 steps"),
        ((0, 1, 0, 200), "outside the run"),
    ],
)
def test_what_cannot_be_read_is_nan_with_the_reason(numbers, note):
    reading = band("band_power", EVEN, np.sin(EVEN), *numbers)
    assert np.isnan(reading.value) and note in reading.note


def test_doubtful_readings_are_warned_of():
    sine, noise = np.sin(10 * EVEN), np.random.default_rng(0).normal(size=len(EVEN))
    assert spectrum(EVEN, sine * np.exp(-EVEN), 0)[2].warning.code == "unsteady-spectrum"
    assert band("band_power", EVEN, sine, 1.5, 1.6).warning.code == "coarse-spectrum"
    assert band("band_power", EVEN, noise, 5, 30, noisy=True).warning.code == "coarse-spectrum"
    assert band("band_power", EVEN, noise, 5, 9, noisy=True).warning is None
    assert "edge of the band" in band("peak_frequency", EVEN, sine, 1.65, 1.8).note
    assert "constant" in band("peak_frequency", EVEN, 0 * sine + 0.1, 0, 1).note


NOISY_DELAY = {
    "params": {"a": 1, "tau": 1},
    "inputs": {"xi": {"noise": "white"}},
    "equations": {"u'": "-a * delay(u, tau) + xi"},
    "time": {"end": 20000, "dt": 0.02},
    "measure": {
        "S": "power(u, 100, 20000, 0.02)",
        "spread": "variance(u, 100)",
        "all": "band_power(u, 0, inf, 100)",
        "top": "peak_frequency(u, 0, 1, 100, 20000, 0.02)",
        "thin": "band_power(u, 0.2, 0.201, 100, 20000, 0.02)",
    },
}


def test_a_run_of_delayed_feedback_meets_the_closed_form():
    outcome = simulate(nfsim.load(NOISY_DELAY))
    f, density = outcome.series["S"].coordinate, outcome.series["S"].values
    exact = 2 / np.abs(2j * np.pi * f + np.exp(-2j * np.pi * f)) ** 2
    ratios = (density / exact)[f < 2]
    assert ratios.mean() == pytest.approx(1, abs=0.015) and np.abs(ratios - 1).max() < 0.15
    assert trapezoid(density, f) == pytest.approx(outcome.measures["spread"], rel=1e-9)
    assert outcome.measures["all"] == pytest.approx(outcome.measures["spread"], rel=1e-9)
    assert outcome.measures["top"] == pytest.approx(0.2080, abs=0.01)
    assert [(code, text.split()[0]) for code, text in outcome.warnings] == [("coarse-spectrum", "thin")]


def test_tiny_steps_about_switches_do_not_multiply_the_cells():
    ladders = np.arange(1, 100, 2)[:, None] + 1e-7 * 2.0 ** np.arange(12)
    t = np.union1d(np.linspace(0, 100, 1001), ladders)
    f, density, reading = spectrum(t, np.sin(t), 0)
    assert len(f) < 4 * len(t) + 2 and reading.warning is None
    assert trapezoid(density, f) == pytest.approx(functions.measure("variance", t, np.sin(t), 0), rel=1e-4)


def test_spikes_that_are_narrower_than_the_cells_are_warned_of():
    centres = np.arange(2.5, 100, 5)
    t = np.union1d(np.linspace(0, 100, 101), centres[:, None] + np.linspace(-1e-3, 1e-3, 41))
    y = np.exp(-(((t % 5 - 2.5) / 1e-4) ** 2))
    assert "leaves out" in spectrum(t, y, 0)[2].warning.text
    assert "leaves out" in band("band_power", t, y, 0, np.inf, 0).warning.text
    assert band("band_power", t, y, 0.1, 2.1, 0).warning is None


def test_a_line_too_slow_for_the_resolution_is_not_passed_off_as_a_peak_at_0():
    assert band("peak_frequency", EVEN, np.cos(EVEN), 0, 1, 60, 100).warning.code == "coarse-spectrum"


@pytest.mark.parametrize("measure", ["band_power(r, 0, inf)", "variance(r)", "average(r, 100, 199)"])
def test_a_rate_too_steep_for_adaptive_steps_is_warned_of(measure):
    spec = {
        "params": {"gain": 5},
        "equations": {"u''": "-u"},
        "initial": {"u": 1},
        "time": {"end": 200},
        "track": {"r": "sigmoid(gain * (u - 0.8))"},
        "measure": {"m": measure},
    }
    assert not simulate(nfsim.load(spec)).warnings
    assert [warning.code for warning in simulate(nfsim.load(spec, gain=60)).warnings] == ["fast-track"]
