"""Shifts by flashes, trains and kicks of other kinds, against closed forms and runs."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from nfsim.errors import ComputationError

WIDE = {"speed": 0, "width": 3, "starts": 0, "input": "I", "grid": "c=0.5"}
AMPLITUDE = 3.998749022154


def front(line, pulses, equation="-u + conv(w, H(u - 0.25)) + I", profile="0.01 * H(x) * H(2 - x)"):
    """Its speed is 1, and its adjoint 8 exp(-y) ahead of the edge and 0 behind."""
    return line({"u'": equation}, inputs={"I": {"profile": profile, **pulses}})


def by_box(t):
    return 0.08 * (1 - np.exp(min(t - 2, 0)))


@pytest.mark.parametrize(
    ("pulses", "shift"),
    [
        ({"impulse": {"times": [3]}}, by_box(0)),
        ({"impulse": {"start": 1, "period": 0.7, "count": 4}}, sum(by_box(0.7 * n) for n in range(4))),
        ({"impulse": {"period": 0.7}}, by_box(0)),
        ({"flash": {"times": [1], "duration": 3}}, quad(by_box, 0, 2)[0]),
    ],
)
def test_the_edge_is_at_zero_when_the_first_pulse_begins(table, line, pulses, shift):
    (row,) = table("response", front(line, pulses), speed=1)
    assert row["shift"] == approx(shift, rel=1e-8)


def test_a_flash_that_glides_with_the_front(table, line):
    spec = front(line, {"flash": {"duration": 0.5}}, profile="0.01 * H(x - t) * H(2 + t - x)")
    assert table("response", spec, speed=1)[0]["shift"] == approx(0.5 * by_box(0), rel=1e-8)


def test_a_kick_whose_size_depends_on_the_state(table, line):
    spec = front(line, {"impulse": {"times": [0]}}, "-u + conv(w, H(u - 0.25)) + u * I", "0.01")
    assert table("response", spec, speed=1)[0]["shift"] == approx(0.01 * 8 * 0.25 / 2, rel=1e-8)


def test_a_flash_inside_the_step_lowers_the_threshold_for_a_while(table, line):
    spec = front(line, {"flash": {"duration": 3}}, "-u + H(2 * conv(w, u) + I - 0.5)", "0.01")
    assert table("response", spec, speed=1)[0]["shift"] == approx(3 * 0.005 * 8, rel=1e-8)


def test_a_flash_that_is_convolved_is_felt_ahead_and_behind(table, line):
    """The kernel keeps a uniform input as it is, and the adjoint's integral is 8."""
    spec = front(line, {"flash": {"duration": 3}}, "-u + conv(w, H(u - 0.25) + I)", "0.01")
    assert table("response", spec, speed=1)[0]["shift"] == approx(3 * 0.01 * 8, rel=1e-8)


def test_the_delay_takes_back_most_of_a_resting_bumps_shift(table):
    """The position obeys p' = -(p - p(t - tau)) / 2, which keeps 1 / (1 + tau / 2) of a jump."""
    kick = {"inputs.I": {"profile": "0.01 * sin(x + 1.545785898392)", "impulse": {"times": [0]}}}
    assert table("response", "ring", kick, **WIDE)[0]["shift"] == approx(0.01 / AMPLITUDE / 6, rel=1e-8)


def test_uncoupled_layers_have_no_response(table):
    kick = {"wbar": 0, "inputs.I": {"profile": "sin(x)", "impulse": {"times": [0]}}}
    with pytest.raises(ComputationError, match="multiple eigenvalue"):
        table("response", "ring", kick, speed=0, width=3, offset=0, starts=0)


def test_a_run_beside_the_theory_on_the_ring(table):
    flash = {
        "inputs.I": {"profile": "0.002 * cos(x - 1)", "flash": {"start": 5, "period": 40, "duration": 2}}
    }
    (row,) = table("response", "ring", flash, speed=0.53, starts=0, simulate=True, grid="c=0.5")
    assert row["simulated_shift"] == approx(row["shift"], rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1, -1])
def test_a_run_beside_the_theory_on_the_line(table, speed):
    settings = {"kick": 0.001, "lo": -11, "hi": 1.5, "time.end": 60}
    (row,) = table("response", "pulse", settings, speed=speed, simulate=True, grid="eps=0")
    assert row["simulated_shift"] == approx(row["shift"], rel=0.01)


@pytest.mark.slow
def test_a_run_beside_the_theory_with_distributed_speeds(table):
    settings = {
        "inputs.I": {"profile": "0.0005 * exp(-(x - 1)^2)", "impulse": {"times": [1]}},
        "equations.V'": "-V + conv(K, H(V - u0)) + I",
        "time.end": 12,
    }
    (row,) = table("response", "spread-front", settings, speed=2, kind="front", simulate=True, grid="u0=0.1")
    assert row["simulated_shift"] == approx(row["shift"], rel=0.01)


def test_an_input_that_scales_the_kick_is_kept(table, line):
    spec = front(line, {"impulse": {"times": [3]}}, "-u + conv(w, H(u - 0.25)) + gain * I")
    spec["inputs"]["gain"] = "1 + sin(t)"
    (row,) = table("response", spec, speed=1, input="I")
    assert row["shift"] == approx((1 + np.sin(3)) * by_box(0))
