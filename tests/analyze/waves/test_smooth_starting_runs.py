"""What a run carries is in the table of smooth waves, or a warning says why it is not."""

import math
import warnings

import pytest
from pytest import approx

import nfsim
from nfsim.analyze.shared.analysis import analyse
from nfsim.theory.smooth_waves import starts

slow = pytest.mark.slow
WEIGHT = {"w": "exp(-abs(x)) / 2"}
NEXT_GENERATION = {
    "kernels": WEIGHT,
    "equations": {
        "r'": "2 / pi + 2 * r * v",
        "v'": "v^2 - 9 - pi^2 * r^2 + 26 * conv(w, r) - a",
        "a'": "0.05 * (12 * r - a)",
    },
    # It sends a pulse each way, and the run ends before they have settled.
    "initial": {"r": "0.12 + exp(-x^2 / 9)", "v": "-2.6 + 2.4 * exp(-x^2 / 9)", "a": 1.4},
    "time": {"end": 20, "dt": 0.01},
}
BUMPS = {
    "kernels": {"w": "exp(-abs(x) / 4) * (sin(abs(x)) / 4 + cos(x))"},
    "equations": {"u'": "-u + conv(w, 2 * u^8 / (1.8^8 + u^8))"},
    "initial": {"u": "2.6 * (exp(-x^2 / 3) + exp(-(abs(x) - 7)^2 / 3))"},
    "time": {"end": 0.5, "dt": 0.05},
    "track": {"top": "peak(u)"},
    "measure": {"height": "final(top)"},
}


def axis(half, points, boundary="extend"):
    return {"domain": {"x": {"range": [-half, half], "points": points, "boundary": boundary}}}


def search(spec):
    return analyse("speeds", spec, {"stability": False, "profiles": False})


def unlisted(result):
    """The speed and the words of the one warning."""
    (warning,) = result.warnings
    assert warning.code == "unresolved-wave"
    return float(warning.text.split()[5]), warning.text


@pytest.fixture
def newton_fails_from_runs(monkeypatch):
    monkeypatch.setattr(starts, "from_snapshot", lambda *_: iter(()))


@slow
def test_pulses_that_annihilate_on_a_ring_lead_to_its_wave_train():
    result = search(NEXT_GENERATION | axis(30, 400, "periodic"))
    assert max(result.arrays["speed"].values) == approx(1.533432, abs=1e-6)


@slow
@pytest.mark.parametrize(("boundary", "speed"), [("periodic", 2.101), ("extend", 2.268)])
def test_a_pulse_that_flickers_on_its_grid_is_not_missed_in_silence(newton_fails_from_runs, boundary, speed):
    found, _ = unlisted(search(NEXT_GENERATION | axis(70, 1400, boundary)))
    assert found == approx(speed, rel=0.03)


def test_a_pattern_at_rest_is_not_missed_in_silence(newton_fails_from_runs):
    speed, words = unlisted(search(BUMPS | axis(30, 401, "open")))
    assert speed == 0 and "a run settles on it" in words


@slow
def test_a_single_bump_is_listed_though_the_spec_begins_with_three():
    spec = BUMPS | axis(30, 1201, "open") | {"time": {"end": 50, "dt": 0.1}}
    result = search(spec)
    assert not result.warnings
    for initial in (BUMPS["initial"], {"u": "4 * exp(-x^2 / 3)"}):
        height = float(nfsim.run(spec | {"initial": initial})["height"])
        assert approx(height, rel=1e-3) in result.arrays["peak"].values.tolist()


def test_the_bend_at_an_open_end_is_no_missing_wave():
    spec = {
        "kernels": WEIGHT,
        "equations": {"u'": "-u + conv(w, sigmoid(2 * u))"},
        "time": {"end": 50, "dt": 0.1},
    }
    assert not search(spec | axis(20, 101, "open")).warnings


def test_a_missing_wave_that_makes_several_turns_between_frames_has_its_own_speed(newton_fails_from_runs):
    """Its first mode turns at the angle of the kernel: the speed is tan(0.5)."""
    spec = {
        "kernels": {"w": "cos(x - 0.5)"},
        "equations": {"u'": "-u + conv(w, u / sqrt(1 + u^2))"},
        "initial": {"u": "cos(x)"},
        "time": {"end": 4000, "dt": 0.1},
    }
    speed, _ = unlisted(search(spec | axis(math.pi, 64, "periodic")))
    assert speed == approx(math.tan(0.5), rel=1e-3)


def test_fishers_front_is_said_to_invade_an_unstable_state():
    spec = {
        "equations": {"u'": "laplacian(u) + u * (1 - u)"},
        "initial": {"u": "H(-x - 50)"},
        "time": {"end": 40, "dt": 0.02},
    }
    speed, words = unlisted(search(spec | axis(60, 301)))
    assert speed == approx(2, rel=0.03) and "invades a state that is not stable" in words


def test_a_front_that_is_active_on_its_right_is_named():
    spec = {
        "equations": {"u'": "laplacian(u) + 0.5 * grad(u) + u * (1 - u) * (u - 0.3)"},
        "initial": {"u": "H(x - 20)"},
        "time": {"end": 50, "dt": 0.02},
    }
    speed, words = unlisted(search(spec | axis(40, 201)))
    assert speed == approx(-0.5 - 0.2 * 2**0.5, rel=0.03) and "active on its right" in words


@pytest.mark.parametrize("rate", ["20 * u * tanh(u)^2", "exp(u) - 1 - u"])
def test_a_run_that_blows_up_leaks_no_warning(rate):
    spec = {
        "kernels": WEIGHT,
        "equations": {"u'": f"-u + conv(w, {rate})"},
        "initial": {"u": "3 * exp(-x^2 / 4)"},
        "time": {"end": 30, "dt": 0.01},
    }
    with warnings.catch_warnings(action="error"):
        assert not search(spec | axis(20, 101)).warnings
