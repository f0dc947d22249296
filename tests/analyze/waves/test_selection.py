"""The least input that moves a wave to another speed, against closed forms and an independent integration."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import nfsim
from nfsim.errors import ComputationError, SpecError, UsageError

FREE, WIDTH = 0.5307324799118, 3.0774649


def lone_ring(theta=0.3, time=1.0, length=1.0, size=1.0, points=128):
    """A bump R cos(x + a), and a kick -A cos(x + a). It dies if |R - A| is below the narrow bump's height."""
    wide = math.pi / 2 - math.asin(theta) / 2
    spec = {
        "params": {"A": 0, "theta": theta * size},
        "domain": {"x": {"range": [-math.pi * length, math.pi * length], "points": points}},
        "kernels": {"w": f"{size / length} * cos(x / {length})"},
        "inputs": {"kick": {"profile": f"-A * cos(x / {length} + {wide})", "impulse": {"times": [2 * time]}}},
        "equations": {"u'": f"(-u + conv(w, H(u - theta))) / {time} + kick"},
        "time": {"end": time, "dt": 0.1 * time},
    }
    height, narrow = 2 * math.sin(wide), 2 * math.cos(wide)
    return spec, [size * (height - narrow), size * (height + narrow)]


def kicked_rings(phase, **changes):
    """`ring`, with an impulse of area A whose crest is `phase` ahead of the free bump's."""
    kick = {"profile": f"A * cos(x + {WIDTH / 2 - phase})", "impulse": {"times": [0]}}
    return nfsim.load("ring", **{"params.A": 0, "inputs.I": kick, "domain.x.points": 64, **changes})


def two_mode_speeds(jumps, end=1500, h=0.1):
    """The late speed of z' = -z + G(z) + G(z(t - 10)), to which equal rings reduce, after each jump."""

    def rate(z):
        return 2 * z * np.sqrt(np.maximum(1 - 0.01 / np.abs(z) ** 2, 0)) / np.abs(z)

    lag, fine = round(10 / h), 0.1 / math.cos(WIDTH / 2)
    wave = fine * np.exp(1j * FREE * h / 2 * np.arange(-2 * lag, 1))
    # For each step, the delayed term at its start, middle and end.
    delayed = [rate(wave[2 * n : 2 * n + 3])[:, None] for n in range(lag)]
    path = [wave[-1] + np.array(jumps)]
    for n in range(round(end / h)):
        z, (first, middle, last) = path[-1], delayed[n]
        k1 = -z + rate(z) + first
        k2 = -(y := z + h / 2 * k1) + rate(y) + middle
        k3 = -(y := z + h / 2 * k2) + rate(y) + middle
        k4 = -(y := z + h * k3) + rate(y) + last
        path.append(new := z + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
        halfway = (z + new) / 2 + h / 8 * (k1 - (-new + rate(new) + last))
        delayed.append(rate(np.array([z, halfway, new])))
    angles = np.unwrap(np.angle(path[-2001:]), axis=0)
    return (angles[-1] - angles[0]) / (2000 * h)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(0.2, 0.7), st.sampled_from([(1, 1, 1), (1e-3, 1e3, 1e-6), (1e4, 1e-3, 1e3)]))
@pytest.mark.slow
def test_a_kick_puts_a_bump_out_where_the_narrow_bump_says_in_any_units(theta, units):
    spec, expected = lone_ring(theta, *units)
    found = nfsim.analyze.selection(spec, speed=0, solve=("A", 0, 3 * units[2]), scan=9, progress=False)
    assert (np.abs(found["params.A"].values - expected) <= found.error.values).all()
    assert (found.error.values < 0.01 * units[2]).all()
    assert (found.below.values.tolist(), found.above.values.tolist()) == (
        ["wave", "uniform"],
        ["uniform", "wave"],
    )
    assert found.speed_below.values.tolist() == approx([0, math.nan], nan_ok=True)


def test_on_a_coarse_grid_the_error_covers_the_truth():
    spec, expected = lone_ring(points=32)
    found = nfsim.analyze.selection(spec, speed=0, solve="A=1:2", scan=3, precision=1e-6, progress=False)
    assert 1e-4 < abs(found["params.A"].item() - expected[0]) <= found.error.item()


@pytest.mark.slow
def test_the_kick_that_stops_the_travelling_bump_is_that_of_the_two_mode_equation(tmp_path):
    phase, path = -3 * math.pi / 4, tmp_path / "selection.h5"
    found = nfsim.analyze.selection(
        kicked_rings(phase), speed=0.53, solve="A=0:8", scan=3, starts=0, range="-1:1", output=path
    )
    value, error = found["params.A"].item(), found.error.item()
    assert (found.speed_below.item(), found.speed_above.item()) == approx(
        (FREE, 0), abs=1e-9
    ) and error < 0.03
    jumps = np.array([value - error, value + error]) * np.exp(1j * phase)
    assert two_mode_speeds(jumps) == approx([FREE, 0], abs=2e-3)
    axes = nfsim.plot(path).axes[0]
    steps = [line.get_xydata() for line in axes.lines if line.get_linestyle() == "-"]
    assert np.ravel(steps) == approx([0, FREE, value, FREE, value, 0, 8, 0], abs=1e-3)


@pytest.mark.slow
def test_a_stimulus_with_no_end_is_switched_off_as_in_a_plain_run(table):
    options = {"speed": 0, "solve": "I0=0:3", "duration": 20, "scan": 3, "starts": 0, "range": "-1:1"}
    (row,) = table("selection", "ring", **options)
    rest = "3.998749022 * cos(x + 1.545786)"
    plain = {"inputs.I": "I0 * cos(x - c * t) * H(20 - t)", "initial.u1": rest, "initial.u2": rest}
    for side, sign in (("speed_below", -1), ("speed_above", 1)):
        strength = row["params"]["I0"] + sign * row["error"]
        run = nfsim.run(nfsim.load("ring", **plain, I0=strength, **{"time.end": 3000}), progress=False)
        assert run.speed.item() == approx(row[side], abs=1e-3)
    assert (row["speed_below"], row["speed_above"]) == approx((0, FREE))


@pytest.mark.slow
def test_a_front_on_a_line_is_turned_round_as_in_a_plain_run(table, line):
    """With strong adaptation, fronts run both ways. The window follows them, but not the input."""
    equations = {"u'": "-u - q + conv(w, H(u - 0.25)) + I", "q'": "0.5 * (u - q)"}
    spec = line(equations, params={"A": 0}, inputs={"I": "-A * sigmoid(x - 22)"})
    (row,) = table("selection", spec, speed=1, solve="A=0:0.2", duration=70, scan=2, precision=0.02)
    assert row["speed_below"] == approx(-row["speed_above"]) and row["speed_below"] > 0
    plain = {
        "inputs.I": "-A * sigmoid(x - 22) * H(70 - t) * H(t)",
        "domain.x": {"range": [-60, 100], "points": 3201, "boundary": "extend"},
        "initial": {"u": "0.5 * H(-x)", "q": "0.5 * H(-x - 2)"},
        "time.end": 120,
        "track.p": "front(u - 0.25)",
        "measure.speed": "slope(p, 105, 120)",
    }
    for side, sign in (("speed_below", -1), ("speed_above", 1)):
        strength = row["params"]["A"] + 2 * sign * row["error"]
        assert nfsim.run(nfsim.load(spec, **plain, A=strength)).speed.item() == approx(row[side], rel=0.02)


@pytest.mark.slow
def test_an_even_input_ends_a_front_with_axonal_delays_when_it_lifts_the_rest_state_to_threshold(table, line):
    """Ahead of the front u = (1 - exp(-t)) / 2, which is 0.25 at t = log 2. Fast axons then keep it on."""
    kernels = {"w": {"weight": "exp(-abs(x)) / 2", "delay": "abs(x) / 40"}}
    spec = line({"u'": "-u + conv(w, H(u - 0.25)) + I"}, kernels, params={"T": 1}, inputs={"I": 0.5})
    coarse = {"domain.x.points": 201, "time.dt": 0.1}
    (row,) = table("selection", spec, coarse, speed=1, solve="T=0.2:1", duration="T", scan=2, precision=0.01)
    assert (row["speed_below"], row["above"]) == (approx(40 / 41), "uniform")
    assert abs(row["params"]["T"] - math.log(2)) <= row["error"] < 0.06


def test_the_pulses_of_a_train_follow_the_duration(table):
    """Weak kicks in quick succession add up, until the third takes the bump below the narrow one."""
    spec, (least, _) = lone_ring()
    spec["params"]["T"] = 1
    train = {"A": least / 2.6, "inputs.kick.impulse": {"times": None, "period": 0.01}}
    (row,) = table(
        "selection", spec, train, speed=0, solve="T=0.005:0.029", duration="T", scan=2, precision=0.01
    )
    assert (row["params"]["T"], row["above"]) == (approx(0.02, abs=row["error"]), "uniform")


@pytest.mark.slow
def test_a_run_does_not_stay_on_a_wave_that_needs_equal_layers(table):
    """At tau = 5 the wave of speed 0.952 is unstable only to the rings' parting. They end opposite."""
    ring = {"tau": 5, "c": 0.95, "domain.x.points": 64}
    (row,) = table("selection", "ring", ring, speed=0, solve="I0=0:3", duration=100, scan=2, precision=0.1)
    speed = row["speed_above"]
    assert speed > 0.4 and speed * (1 - math.cos(5 * speed)) == approx(math.sin(5 * speed))


@pytest.mark.slow
def test_a_steep_smooth_rate_needs_nearly_the_kick_of_the_step(table):
    smooth = kicked_rings(
        -3 * math.pi / 4, **{"define.f(u)": "sigmoid(10 * (u - theta))", "domain.x.points": 128}
    )
    found = nfsim.analyze.selection(smooth, speed=0.53, solve="A=0:8", scan=2, precision=0.005)
    assert (found.speed_below.item(), found.speed_above.item()) == approx((FREE, 0), abs=1e-6)
    assert found["params.A"].item() == approx(5.02, abs=0.1)


def test_a_run_that_ends_on_no_listed_wave_is_unsettled():
    """The search leaves out the bump at rest, which is where the strong kick leads."""
    options = {"solve": "A=0:8", "scan": 2, "precision": 1, "starts": 0, "range": "0.4:0.6", "patience": 3}
    with pytest.warns(nfsim.NfsimWarning, match=r"A = 8, the run was on none.*unsettled-run"):
        found = nfsim.analyze.selection(kicked_rings(math.pi), speed=0.53, progress=False, **options)
    assert (found.below.item(), found.above.item()) == ("wave", "unsettled")
    assert math.isnan(found.speed_above.item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solve": None}, "--solve A=0:10"),
        ({"speed": None}, "name a wave with --speed"),
        ({"input": "kik"}, "not an input.*kick"),
        ({"solve": "theta=0.2:0.4"}, "theta changes the waves themselves"),
        ({"grid": "A=1,2"}, "both --grid and --solve"),
        ({"width": 0.3}, "is unstable.*stable waves have the speeds 0"),
        ({"duration": 1}, "does not shorten a list"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(UsageError, match=message):
        nfsim.analyze.selection(lone_ring()[0], **{"speed": 0, "solve": "A=0:1", **options})


def test_a_model_needs_an_axis_and_a_wave():
    with pytest.raises(SpecError, match="waves on one axis"):
        nfsim.analyze.selection("delay", speed=0, solve="tau=1:2")
    with pytest.raises(ComputationError, match="no wave to start from"):
        nfsim.analyze.selection(nfsim.load(lone_ring()[0], theta=3), speed=0, solve="A=0:1")
