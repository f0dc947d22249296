"""Fronts and pulses under synaptic depression (Shaw & Kilpatrick), against their closed forms."""

import numpy as np
import pytest
from pytest import approx

from nfsim.model import build
from nfsim.spec import load
from nfsim.theory.step_waves.nearest_wave import Target, nearest_wave
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.read_system import free_system
from nfsim.theory.step_waves.search import Search

FRONTS = {"theta": 0.1, "gamma": 0.15}
INTO_Q = {
    "equations.u'": "-u + conv(w, q * f(u))",
    "equations.q'": "(1 - q - beta * q * f(u) + tap) / tau_q",
}
UNIFORM = {"inputs.tap.profile": "kick"}


def test_the_two_pulses(table):
    rows = table("speeds", "pulse")
    assert [r["speed"] for r in rows] == approx(
        [-1.030045435866, -0.2282282124694, 0.2282282124694, 1.030045435866], abs=1e-11
    )
    narrow, wide = rows[2:]
    assert (wide["width"], wide["stable"], wide["growth"]) == (approx(9.342632848279, abs=1e-10), True, None)
    assert (narrow["width"], narrow["growth"]) == approx((1.745524879466, 0.8754180103432), abs=1e-10)


def test_pulses_are_found_beside_their_fold_and_not_beyond(table):
    rows = table("speeds", "pulse", grid="tau_q=13.3226,13.3228", range="0:5", profiles=False)
    assert [(r["params"]["tau_q"], r["stable"]) for r in rows] == [(13.3228, False), (13.3228, True)]


def test_a_pulse_beside_fronts(table):
    rows = table("speeds", "pulse", {"gamma": 0.22}, range="1:2", profiles=False)
    (pulse,) = [r for r in rows if r["kind"] == "pulse"]
    assert (pulse["speed"], pulse["width"]) == approx((1.186532640117, 17.69256831459), abs=1e-9)


def test_the_three_fronts(table):
    rows = table("speeds", "pulse", FRONTS, kind="front")
    assert [r["speed"] for r in rows] == approx([-0.5, 0.0228699181333, 3.643796748533], abs=1e-11)
    assert [r["stable"] for r in rows] == [True, False, True]
    assert rows[1]["growth"] == approx(3.6209268304, abs=1e-9)


def test_a_bump_at_rest_under_depression_gets_no_verdict(table):
    (row,) = [
        r
        for r in table("speeds", "pulse", {"gamma": 0.5}, kind="pulse", range="-0.001:0.001")
        if not r["speed"]
    ]
    assert (row["width"], row["stable"]) == (approx(-np.log(1 - 2 * 0.2 / 0.5)), None)


@pytest.mark.parametrize(
    ("params", "speed", "places", "u"),
    [
        (
            FRONTS,
            3.6,
            [-10, -3, -1, 1],
            [0.5660108200118, 0.4609095324974, 0.2276779872416, 0.03678794411714],
        ),
        (
            FRONTS,
            -0.5,
            [-1, 0.5, 1, 3],
            [0.1316060279414, 0.07258562689832, 0.04841515201389, 0.007344122646346],
        ),
        ({}, 1, [-15, -8, -3, 1], [0.003366617655082, 0.2772726964914, 0.538926925108, 0.07357588823429]),
    ],
)
def test_profiles(params, speed, places, u):
    system = free_system(build(load("pulse", params)))
    profile = Profiles.of(system, nearest_wave(system, Target(speed), Search()))
    assert profile.field(np.array(0), np.array(1), np.array(places, float)) == approx(u, abs=1e-11)


@pytest.mark.parametrize(
    ("settings", "speed", "shift"),
    [
        (FRONTS | UNIFORM, -0.5, 30),
        ({"theta": 0.1, "gamma": 1} | UNIFORM, 4, 50),
        ({"theta": 0.1, "gamma": 0.2} | UNIFORM, 3.75, 50.66666666667),
        ({"theta": 0.1, "gamma": 0.2} | UNIFORM | INTO_Q, 3.75, 5.066666666667),
        (UNIFORM, 1, 15.70965401656),
        ({"lo": 0.5, "hi": 1.5}, 1, 6.004947183481),
        ({"lo": -9.3, "hi": -8.3}, 1, 0.002110063169331),
        ({"lo": -2.5, "hi": 2.5} | INTO_Q, 1, 0.4759403658503),
        ({"theta": 0.25, "gamma": 0.2, "tau_q": 24}, 0.57, 12.01354231914),
    ],
)
def test_shifts(table, settings, speed, shift):
    (row,) = table("response", "pulse", settings | {"kick": 0.01}, speed=speed, input="tap", grid="eps=0")
    assert row["shift"] == approx(0.01 * shift, rel=1e-8)


def test_a_uniform_kick_shifts_even_the_unstable_pulse_by_minus_dc_dtheta(table):
    (row,) = table("response", "pulse", UNIFORM | {"kick": 1}, speed=0.23, grid="eps=0")
    down, up = table("speeds", "pulse", grid="theta=0.19999,0.20001", range="0.2:0.3", profiles=False)
    assert row["shift"] == approx((down["speed"] - up["speed"]) / 2e-5, rel=1e-6)


def test_the_lag_and_width_of_a_pulse_behind_a_box(table):
    (row,) = [r for r in table("entrainment", "pulse", {"eps": 0.1, "s": 3.3}, profiles=False) if r["stable"]]
    assert (-row["edge"], row["width"]) == approx((8.251755493381, 33.52455539428), rel=1e-9)


@pytest.mark.parametrize(
    ("eps", "width", "fastest"),
    [(0.1, 10, 3.42560241178), pytest.param(0.05, 1, 1.447595757108, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_the_fastest_box_that_holds_the_pulse(table, eps, width, fastest):
    rows = table("entrainment", "pulse", {"eps": eps, "W": width}, solve="s=1.1:4", scan=3)
    assert [(r["params"]["s"], r["boundary"], r["locked"]) for r in rows] == [
        (approx(fastest, abs=1e-8), kind, "below") for kind in ("existence", "stability")
    ]
