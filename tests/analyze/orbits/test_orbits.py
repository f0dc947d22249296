"""Orbits and multipliers against closed forms, and against values from collocation made without nfsim."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim import analyze

pytestmark = pytest.mark.filterwarnings("error::nfsim.NfsimWarning")


def mackey_glass(b, ms=1, size=1):
    return {
        "params": {"b": b, "ms": ms, "s": size},
        "define": {"y": "delay(x, 2 * ms)"},
        "equations": {"x'": "(-x + b * y / (1 + (y / s)^10)) / ms"},
        "initial": {"x": "0.5 * s"},
        "time": {"end": "400 * ms", "dt": "0.02 * ms"},
    }


def van_der_pol(sign):
    equations = {"x'": "s * y", "y'": "s * (2 * (1 - x^2) * y - x)"}
    return {"params": {"s": sign}, "equations": equations, "initial": {"x": 0.5}, "time": {"end": 200}}


def complex_values(table):
    return (table.multiplier * np.exp(1j * table.angle)).values


def test_the_wagon_wheel_is_locked_a_turn_behind():
    found = analyze.orbits("wagon-wheel", nearest=True, verify=True).isel(row=0)
    assert (found.period, found.turns, found.stable) == (9, -1, True)
    assert (float(found.speed), float(found["shift"])) == pytest.approx((-math.pi / 6, -1.5 * math.pi))
    assert abs(found.multiplier - 0.69555648) < min(1e-3, found["errors.multiplier"])


def test_the_wagon_wheels_multipliers():
    exact = [0.69555648, -0.52309953 + 0.42976155j, 0.11455238 + 0.59815251j]
    assert complex_values(analyze.spectrum("wagon-wheel", orbit=True, count=3)) == pytest.approx(
        exact, abs=1e-3
    )


def test_quick_flashes_are_tracked():
    found = analyze.orbits(nfsim.load("wagon-wheel", period=3), nearest=True).isel(row=0)
    assert found.turns == 0 and found.multiplier == pytest.approx(0.70733329, abs=1e-3)


@pytest.mark.slow
def test_a_reversal_that_no_run_from_rest_reaches_is_listed_with_its_unstable_partner():
    found = analyze.orbits(nfsim.load("wagon-wheel", height=1, period=8.9))
    assert found.turns.values.tolist() == [-1, -1] and found.stable.values.tolist() == [True, False]
    assert found.multiplier[0] == pytest.approx(0.95767883, abs=2e-3)
    assert "does not come to repeat" in str(found.attrs["notes"])


def test_a_line_that_cuts_off_the_wake_is_warned_of():
    """Locking is lost at dc = 0.9338. Without its wake the pulse seems to hold on until 0.952."""
    with pytest.warns(nfsim.NfsimWarning) as caught:
        analyze.orbits(nfsim.load("classics/flashed-bar", dc=0.945), nearest=True)
    assert "short-line" in {one.message.code for one in caught}


def test_a_pulse_under_a_flashed_bar():
    spec = nfsim.load("classics/flashed-bar")
    found = analyze.orbits(spec, nearest=True).isel(row=0)
    assert found.lag == pytest.approx(1.732348, abs=1.5e-2)
    # Not exp(-1 / 20) = 0.951, the decay of what enters the window.
    assert found.multiplier == pytest.approx(0.8174, abs=2e-2)


@pytest.mark.parametrize(
    ("b", "period", "exact"),
    [
        (1.5, 5.519861560444, [1, -0.68117712, 0.08500859]),
        (2, 5.248991263196, [-2.18839021, 1, -0.01603683 + 0.19018959j]),  # The run is chaotic.
    ],
)
def test_mackey_glass(b, period, exact):
    found = analyze.spectrum(mackey_glass(b), orbit=True, count=2, verify=True)
    assert found.attrs["period"] == pytest.approx(period, abs=1e-7)
    assert complex_values(found) == pytest.approx(exact, abs=1e-6)
    assert found.translation.values.tolist() == [value == 1 for value in exact]
    assert (found.error < 1e-5).all()


def test_the_same_in_other_units():
    found = analyze.orbits(mackey_glass(1.5, ms=1e-3, size=1e-7), verify=True).isel(row=0)
    assert found.period == pytest.approx(5.519861560444e-3, rel=1e-7) and found["errors.period"] < 1e-9
    assert found.multiplier == pytest.approx(0.68117712, abs=1e-6)
    assert 1e7 * found["highest.x"] == pytest.approx(float(analyze.orbits(mackey_glass(1.5))["highest.x"][0]))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cycle_that_attracts_or_repels_very_strongly(sign):
    found = analyze.orbits(van_der_pol(sign)).isel(row=0)
    assert found.period == pytest.approx(7.6298744797, abs=1e-7)
    assert math.log(found.multiplier) == pytest.approx(-sign * 18.178637, abs=1e-5)


@pytest.mark.slow
def test_a_relay_with_a_delay():
    relay = {"equations": {"u'": "-u + 1 - 2 * H(delay(u, 1))"}, "initial": {"u": 0.5}}
    found = analyze.orbits(relay | {"time": {"end": 60, "dt": 0.01}}).isel(row=0)
    assert found.period == pytest.approx(2 * math.log(2 * math.e - 1), abs=1e-6)
    assert found.multiplier < 1e-4 and found["highest.u"] == pytest.approx(1 - 1 / math.e, abs=1e-5)


@settings(max_examples=6)
@given(st.floats(0.7, 3), st.floats(0.1, 4), st.floats(0.1, 0.9))
def test_a_flashed_linear_delay_equation_has_the_multipliers_of_its_free_one(period, delay, duty):
    from scipy.special import lambertw

    spec = {
        "params": {"T": period, "d": delay, "on": duty * period},
        "inputs": {"I": {"profile": 1, "flash": {"period": "T", "duration": "on"}}},
        "equations": {"u'": "-u + 0.5 * delay(u, d) + I"},
        "time": {"end": 30, "dt": 0.02},
    }
    root = lambertw(0.5 * delay * math.exp(delay)).real / delay - 1
    assert analyze.orbits(spec, nearest=True).multiplier[0] == pytest.approx(
        math.exp(root * period), abs=2e-6
    )


def test_flicker_wavenumber_by_wavenumber():
    found = analyze.dispersion("classics/flicker", orbit=True)
    exact = [-0.31248718 + 0.32272577j, -0.61886190, -1.04100803, -1.27096997, -1.21384748, -0.82857889]
    assert complex_values(found)[[0, 2, 3, 4, 5, 6]] == pytest.approx(exact, abs=1e-6)
    assert found.wavenumber[4] == pytest.approx(8 * math.pi / 100)


def test_waves_on_a_free_oscillation_of_a_sheet():
    """In the Ginzburg-Landau equation with real diffusion, the phase of a wave k decays at the rate D k²."""
    turning = {"u'": "u - 3 * v - r * u + conv(w, u) - u", "v'": "v + 3 * u - r * v + conv(w, v) - v"}
    spec = {
        "domain": {"x": {"range": [0, 12], "points": 24}, "y": {"range": [0, 9], "points": 18}},
        "define": {"r": "u^2 + v^2"},
        "kernels": {"w": "exp(-(x^2 + y^2) / 2) / (2 * pi)"},
        "equations": turning,
        "initial": {"u": "0.5 + 0.1 * cos(pi * x / 6)"},
        "time": {"end": 30, "dt": 0.02},
    }
    found = analyze.dispersion(spec, orbit=True).isel(row=slice(6))
    rates = np.where(found.wavenumber > 0, np.exp(-(found.wavenumber**2) / 2) - 1, -2)
    assert found.growth.values == pytest.approx(rates, abs=1e-4)


def test_a_state_of_twice_the_period_is_pointed_to_and_found():
    spec = {
        "equations": {"x''": "-0.2 * x' - (1 + 0.6 * cos(2 * t)) * x - x^3"},
        "initial": {"x": 0.1},
        "time": {"end": 400},
    }
    once = analyze.orbits(spec)
    assert "--cycles 2" in str(once.attrs["notes"])
    assert (once.stable[0], once.angle[0]) == (False, math.pi)
    twice = analyze.orbits(spec, cycles=2).isel(row=0)
    assert twice.stable and twice.period == pytest.approx(2 * math.pi)
    assert twice.multiplier == pytest.approx(math.exp(-0.2 * math.pi), abs=1e-6)  # By Liouville's formula.


def test_noise_is_dropped_with_a_note():
    spec = {
        "inputs": {"n": {"noise": "white"}},
        "equations": {"u'": "-u + sin(t) + n"},
        "time": {"end": 40, "dt": 0.02},
    }
    found = analyze.orbits(spec)
    assert found["highest.u"][0] == pytest.approx(math.sqrt(0.5), abs=1e-7)
    assert "noise was dropped" in str(found.attrs["notes"])


def test_a_coarse_step_is_warned_of():
    with pytest.warns(nfsim.NfsimWarning) as caught:
        analyze.orbits(van_der_pol(1) | {"time": {"end": 200, "dt": 0.35}}, nearest=True)
    assert {one.message.code for one in caught} == {"coarse-orbit", "forced-multiplier"}


def test_a_step_that_switches_everywhere_at_once_is_warned_of():
    spec = {
        "domain": {"x": {"range": [0, 1], "points": 8}},
        "equations": {"u'": "-u + 0.5 * H(u) + 2 * sin(t)"},
        "time": {"end": 60, "dt": 0.05},
    }
    with pytest.warns(nfsim.NfsimWarning) as caught:
        analyze.orbits(spec, nearest=True)
    assert any("switches everywhere within one step" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("equations", "error", "words"),
    [
        ({"u'": "-u + sin(t) + sin(sqrt(2) * t)"}, nfsim.SpecError, "not periodic.*analyze lyapunov"),
        ({"u'": "1 - u"}, nfsim.ComputationError, "steady state.*analyze spectrum"),
        ({"u'": "1"}, nfsim.ComputationError, "never repeats.*analyze lyapunov"),
        ({"u'": "1 + u^2"}, nfsim.ComputationError, "the run fails"),
    ],
)
def test_what_has_no_orbit_gets_the_reason(equations, error, words):
    with pytest.raises(error, match=words):
        analyze.orbits({"equations": equations, "time": {"end": 50, "dt": 0.05}})


def test_a_pulse_of_constant_shape_is_sent_to_speeds():
    with pytest.raises(nfsim.ComputationError, match=r"constant shape.*analyze speeds"):
        analyze.orbits(nfsim.load("pulse", **{"domain.x.points": 1001, "time.dt": 0.05}))


def test_options_that_do_not_go_together_are_refused():
    with pytest.raises(nfsim.UsageError, match="add --orbit"):
        analyze.spectrum("delay", cycles=2)
    with pytest.raises(nfsim.UsageError, match="--wavenumbers does not apply"):
        analyze.dispersion("classics/flicker", orbit=True, wavenumbers="0:1:3")
    with pytest.raises(nfsim.UsageError, match="no input here has one"):
        analyze.orbits("delay", cycles=2)
    with pytest.raises(nfsim.SpecError, match="a term depends on x"):
        analyze.dispersion("wagon-wheel", orbit=True)
