"""Orbits that a plain search loses: very unstable ones, those that a run does not show, and awkward edges."""

import numpy as np
import pytest
from scipy.special import lambertw

import nfsim
from nfsim import analyze
from nfsim.analyze.orbits import Orbits
from nfsim.analyze.shared.orbit_setting import orbit_setting
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.search import Catalogue

pytestmark = pytest.mark.filterwarnings("error::nfsim.NfsimWarning")

LORENZ = {
    "equations": {"x'": "10 * (y - x)", "y'": "x * (28 - z) - y", "z'": "x * y - 8 / 3 * z"},
    "initial": {"x": 1},
    "time": {"end": 300},
}
#: Its flashes begin and end at irrational times. Each Fourier mode is a linear delay equation.
AXONS = {
    "domain": {"x": {"range": ["-pi", "pi"], "points": 32}},
    "kernels": {"w": {"weight": "0.1 * cos(x)", "delay": "abs(x) / 2"}},
    "equations": {"u'": "-u + conv(w, u) + cos(x) * H(sin(t) - 0.8)"},
    "time": {"end": 60, "dt": 0.05},
}


@pytest.mark.slow
def test_a_very_unstable_orbit_has_its_multiplier():
    """By SciPy's DOP853 on the variational equations. Backward in time, the run spins ever faster."""
    start = {"x": 6.37664684, "y": -2.46627584, "z": 33.89591986}
    assert analyze.orbits(LORENZ).sizes["row"]
    setting = orbit_setting(Orbits().at(nfsim.load(LORENZ | {"initial": start})))
    path = setting.flow.advance(setting.flow.initial().extended(10.732684), 0.0, 10.732684)
    found = Catalogue().try_guess("run", Orbit(setting, {}, 10.732684, {}, path.ending_at(10.732684)))
    assert found.orbit.period == pytest.approx(10.732682072, rel=1e-7)
    assert found.multipliers.leading == pytest.approx(28104.4637, rel=1e-4)


@pytest.mark.slow
def test_all_three_responses_near_a_resonance_are_listed():
    spec = {"equations": {"x''": "-0.1 * x' - x - x^3 + 0.3 * cos(1.4 * t)"}, "time": {"end": 300}}
    found = analyze.orbits(spec).sortby("highest.x")
    # By harmonic balance, a^2 ((1 - 1.4^2 + 3 a^2 / 4)^2 + 0.14^2) = 0.3^2.
    balance = np.sqrt(np.sort(np.roots([9 / 16, -1.5 * 0.96, 0.96**2 + 0.14**2, -0.09])))
    assert found["highest.x"].values == pytest.approx(balance, rel=0.04)
    assert found.stable.values.tolist() == [True, False, True]


@pytest.mark.slow
def test_a_run_that_rests_on_a_repeller_is_disturbed():
    equations = {"x'": "0.1 * x - 2 * y - (x^2 + y^2) * x", "y'": "0.1 * y + 2 * x - (x^2 + y^2) * y"}
    found = analyze.orbits({"equations": equations, "time": {"end": 200}}).isel(row=0)
    assert found.origin == "disturbed"
    assert (found.period, found.multiplier) == pytest.approx((np.pi, np.exp(-0.2 * np.pi)))


def test_a_symmetric_start_does_not_hide_the_stable_wave():
    spec = {
        "domain": {"x": {"range": ["-pi", "pi"], "points": 32}},
        "kernels": {"w": {"weight": "(0.3 * cos(2 * x) - cos(x) - 0.35) / pi", "delay": 1}},
        "equations": {"u'": "-u + conv(w, tanh(2.5 * u))"},
        "initial": {"u": "0.3 * cos(x) * cos(2 * t)"},
        "time": {"end": 200, "dt": 0.05},
    }
    found = analyze.orbits(spec)
    assert found.stable.values.tolist() == [False, True]
    # The wave's speed c solves tan(c) = -c, whatever its amplitude.
    assert np.abs(found.speed.values) == pytest.approx([0, 2.0287578], abs=1e-5)


def test_impulses_with_a_delay_and_adaptive_steps():
    spec = {
        "inputs": {"I": {"profile": 1, "impulse": {"period": 2}}},
        "equations": {"x'": "-x - 0.8 * delay(x, 1.37) + I"},
        "time": {"end": 40},
    }
    found = analyze.orbits(spec, nearest=True, verify=True).isel(row=0)
    exact = abs(np.exp(2 * (lambertw(-0.8 * 1.37 * np.exp(1.37)) / 1.37 - 1)))
    assert abs(found.multiplier - exact) < found["errors.multiplier"] < 1e-4


@pytest.mark.slow
def test_edges_between_equal_steps_are_warned_of():
    unforced = AXONS | {"equations": {"u'": "-u + conv(w, u)"}}
    growth = float(analyze.spectrum(unforced).growth.max())
    with pytest.warns(nfsim.NfsimWarning, match="miss the edges"):
        found = analyze.orbits(AXONS, nearest=True).isel(row=0)
    assert np.log(found.multiplier) / (2 * np.pi) == pytest.approx(growth, abs=5e-3)
    with pytest.warns(nfsim.NfsimWarning, match="miss the edges"):
        assert float(analyze.lyapunov(AXONS, count=1).exponent[0]) == pytest.approx(growth, abs=0.03)


def front(threshold):
    return {
        "domain": {"x": {"range": [-15, 15], "points": 151, "boundary": "extend", "follow": "p"}},
        "equations": {"u'": f"laplacian(u) + u * (1 - u) * (u - {threshold})"},
        "initial": {"u": "sigmoid(-x)"},
        "time": {"end": 120, "dt": 0.01},
        "track": {"p": "front(u - 0.5)"},
    }


def test_a_flickered_front_is_followed_and_listed_once():
    """Nagumo's front keeps its shape, at the speed (1 - 2 a) / sqrt(2) for any threshold a(t)."""
    found = analyze.orbits(front("0.3 - 0.1 * cos(2 * t)"))
    assert found.speed.values == pytest.approx([0.4 / np.sqrt(2)], rel=1e-3)


def test_a_front_that_the_window_cannot_follow_is_not_called_steady():
    with pytest.raises(nfsim.NfsimError, match="left the window, which here rests"):
        analyze.orbits(front("0.3 - 0.1 * cos(2 * x)"))


def test_a_multiplier_that_is_all_error_has_no_growth():
    """A bump slips past a stimulus. Its shape decays by 1e-23 in a period, and the grid adds 1e-6."""
    spec = {
        "domain": {"x": {"range": ["-pi", "pi"], "points": 48}},
        "kernels": {"w": "cos(x)"},
        "equations": {"u'": "-u + conv(w, sigmoid(6 * (u - 0.3))) + 0.2 * cos(x - 0.15 * t)"},
        "initial": {"u": "2 * cos(x)"},
        "time": {"end": 600, "dt": 0.05},
    }
    assert analyze.spectrum(spec, orbit=True).translation.values.tolist() == [True]
    assert analyze.orbits(spec).multiplier.values.tolist() == [0]


@pytest.mark.slow
def test_stripes_that_swap_places_have_half_a_wavelength_for_a_shift():
    settings = {"initial.E": "0.1 + 0.01 * cos(8 * pi * x / 100)", "time.end": 3000}
    found = analyze.orbits(nfsim.load("classics/flicker", **settings), nearest=True)
    assert (float(found.period[0]), abs(float(found["shift"][0]))) == pytest.approx((55, 12.5))
    assert "standing wave" in str(found.attrs["notes"])
