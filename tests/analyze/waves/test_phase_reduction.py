"""Paths, diffusion and weak locking, against closed forms, the exact theory, runs and other units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar
from scipy.special import erfc

from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.spec import load
from nfsim.store import rows

#: Its speed is 1, its profile exp(-y) / 4 ahead of the edge, and its adjoint 8 exp(-y) there and 0 behind.
FRONT = "-u + conv(w, H(u - 0.25))"
#: The bump AMPLITUDE cos(x), whose centre obeys p' = -(a / AMPLITUDE) sin(p) under the input a cos(x).
BUMP, AMPLITUDE = "-u + conv(w, H(u - 0.5))", np.sqrt(1.5) + np.sqrt(0.5)
HALF_WIDTH = np.arccos(0.5 / AMPLITUDE)
#: The speed of Shaw and Kilpatrick's pulse, and their K.
C, K = 1.030045435866, 0.06558245037996
FLASH = {"flash": {"start": 1, "duration": 2}}


def result(analysis, spec, settings=None, **options):
    return analyse(analysis, load(spec, settings or {}), options | {"workers": 1})


def codes(found):
    return [warning.code for warning in found.warnings]


def ring(right_side, inputs, kernel="cos(x)", **rest):
    return {
        "params": {"s": 0},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 256}},
        "kernels": {"w": kernel, "odd": "sin(x)"},
        "inputs": inputs,
        "equations": {"u'": right_side},
        "initial": {"u": "2 * cos(x)"},
        "time": {"end": 40, "dt": 0.02},
        **rest,
    }


@pytest.fixture
def front(line):
    def make(added, **inputs):
        return line({"u'": f"{FRONT} + {added}"}, inputs=inputs, params={"s": 1})

    return make


# Paths.


def test_a_front_falls_in_behind_a_moving_step(front):
    """The lag obeys L' = 0.01 - 0.016 (1 - exp(-L)), which is linear in exp(L)."""
    found = result("response", front("I", I="0.002 * H(1.01 * t - x)"), {"time.end": 300}, speed=1)
    t, shift = (found.groups["path"][key].values for key in ("t", "shift"))
    lag = np.log(8 / 3 - 5 / 3 * np.exp(-0.006 * t))
    assert shift == approx(0.01 * t - lag, abs=1e-8)
    assert rows(found)[0]["shift"] == shift[-1]
    assert not found.warnings


def test_a_lasting_cue_draws_a_bump_to_it():
    found = result("response", ring(f"{BUMP} + I", {"I": "0.05 * cos(x)"}), speed=0, position=HALF_WIDTH + 2)
    t, edge = (found.groups["path"][key].values for key in ("t", "edge"))
    assert edge - HALF_WIDTH == approx(2 * np.arctan(np.tan(1) * np.exp(-0.05 / AMPLITUDE * t)), abs=1e-8)


def test_an_odd_kernel_integrates_a_velocity(table):
    spec = ring(f"{BUMP} + v * conv(odd, H(u - 0.5))", {"v": "0.02 * sin(t / 5)"})
    assert table("response", spec, speed=0)[0]["shift"] == approx(0.1 * (1 - np.cos(8)), rel=1e-8)


def test_a_path_takes_every_pulse_of_an_endless_train(table):
    spec = ring(f"{BUMP} + I", {"I": {"profile": "0.05 * cos(x)", "impulse": {"period": 3}}})
    centre = -HALF_WIDTH
    for _ in range(14):
        centre -= 0.05 / AMPLITUDE * np.sin(centre)
    assert table("response", spec, speed=0, path=True)[0]["shift"] == approx(centre + HALF_WIDTH, rel=1e-9)


@pytest.mark.parametrize(
    ("added", "source", "shift"),
    [
        ("I * conv(w, H(u - 0.25))", "0.01 * H(t - 3) * H(8 - t)", 0.01 * 5 * 2),
        ("I * grad(u)", {"profile": "0.01", **FLASH}, -0.01 * 2),
        ("delay(I, 9)", "0.001 * H(t)", 0.001 * 8),
        ("I", "0.1 * exp(-((t - 7.3) / 0.003)^2)", 0.8 * 0.003 * np.sqrt(np.pi)),
        ("I", "0.1 * exp(-(x / 1e9)^2 - ((t - 7.3) / 0.03)^2)", 0.8 * 0.03 * np.sqrt(np.pi)),
        ("conv(w, I)", {"profile": "0.01 * H(x)", "impulse": {"times": [0]}}, 0.01 * 8 * 0.75),
        ("delay(I, 2)", {"profile": "0.01 * H(x - 3)", "flash": {"duration": 1}}, 0.08 * (1 - np.exp(-1))),
    ],
)
def test_an_input_may_enter_through_any_term(table, front, added, source, shift):
    assert table("response", front(added, I=source), speed=1)[0]["shift"] == approx(shift, rel=1e-7)


@pytest.mark.parametrize(
    ("added", "source", "mean"),
    [
        ("abs(I) + I / 2", "-0.001", 0.0005),
        ("max(I, 0)", "0.001 * sin(2 * pi * t)", 0.001 / np.pi),
        ("min(I, 0.0004)", "0.001", 0.0004),
        ("sqrt(abs(I)) + abs(I)", "-1e-6", 0.001001),
        ("conv(w, abs(I)) + abs(I)", "-0.001", 0.002),
        ("I^2", "0.03", 0.0009),
    ],
)
def test_a_function_with_no_slope_at_zero_is_taken_whole(table, front, added, source, mean):
    (row,) = table("response", front(added, I=source), {"time.end": 2}, speed=1)
    assert row["shift"] == approx(8 * mean * 2, rel=1e-8)


@pytest.mark.parametrize("added", ["where(I > 0, I, 0)", "u * I * H(I)", "0.01 * H(x - I)"])
def test_a_jump_that_the_input_sets_off_is_refused(table, front, added):
    with pytest.raises(SpecError, match=r"jumps as the input changes|depends on place"):
        table("response", front(added, I="0.001 * sin(t)"), speed=1)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(1, 30), st.floats(-9, -3))
def test_a_path_under_an_oscillation_is_right_however_weak_that_is(table, line, frequency, exponent):
    spec = line({"u'": f"{FRONT} + I"}, inputs={"I": f"10^({exponent}) * sin({frequency} * t)"})
    (row,) = table("response", spec, {"time.end": 2}, speed=1)
    swing = 8 * 10**exponent / frequency
    assert row["shift"] == approx(swing * (1 - np.cos(2 * frequency)), abs=1e-7 * swing + 1e-13)


@pytest.mark.slow
def test_a_path_of_many_cycles_keeps_its_digits(table, front):
    """In one of its steps the estimate of the error vanishes by chance."""
    (row,) = table("response", front("I", I="0.001 * sin(100 * t)"), {"time.end": 20}, speed=1)
    assert row["shift"] == approx(8e-5 * (1 - np.cos(2000)), rel=1e-7)


@pytest.mark.parametrize(
    ("added", "gate", "duration"),
    [("I * J", "1", 2), ("I * (1 + J)", "1", 6), ("J", "I", 2), ("I + J", "1", 4)],
)
def test_a_flash_that_gates_the_input_stays_and_one_that_acts_itself_goes(
    table, front, added, gate, duration
):
    spec = front(added, I="0.001", J={"profile": gate, **FLASH})
    assert table("response", spec, {"time.end": 4}, speed=1, input="I")[0]["shift"] == approx(
        0.008 * duration
    )


def test_a_wave_that_needs_the_inputs_baseline_is_explained(table, line):
    spec = line({"u'": "-u + conv(w, H(u - I))"}, inputs={"I": "0.25 + 0.001 * sin(t)"})
    with pytest.raises(ComputationError, match="sought with I at 0"):
        table("response", spec, speed=1)


def test_the_adjoint_of_a_bump_at_rest_is_kept_as_point_masses():
    found = result("response", ring(f"{BUMP} + I", {"I": "0.01 * cos(x)"}), {"time.end": 1}, speed=0)
    places, masses = (found.groups["adjoint_masses"][key].values for key in ("x", "u"))
    assert np.sort(places) == approx([-2 * HALF_WIDTH, 0], abs=1e-9)
    assert masses[np.argsort(places)] == approx(np.array([-0.5, 0.5]) / (AMPLITUDE * np.sin(HALF_WIDTH)))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-3, 12), st.floats(0.01, 4), st.floats(-2, 3))
@pytest.mark.slow
def test_no_box_is_missed_wherever_it_lies_and_however_it_moves(table, line, place, width, speed):
    box = f"0.001 * H(x - {place} - {speed} * t) * H({place + width} + {speed} * t - x)"
    spec = line({"u'": f"{FRONT} + I"}, inputs={"I": {"profile": box, "flash": {"duration": 5}}})

    def force(t):
        lo = place + (speed - 1) * t
        return 0.008 * (np.exp(-max(lo, 0)) - np.exp(-max(lo + width, 0)))

    kinks = [t for edge in (place, place + width) if speed != 1 and 0 < (t := edge / (1 - speed)) < 5]
    expected = quad(force, 0, 5, points=kinks or None, epsabs=1e-16)[0]
    assert table("response", spec, speed=1)[0]["shift"] == approx(expected, rel=1e-7, abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right_side", "profile"),
    [
        (f"{FRONT} + conv(k, I)", "0.0005 * H(x) * H(2 - x)"),
        ("-u + H(conv(w, u + I) - 0.25)", "0.002 * H(x) * H(4 - x)"),
        ("-u + conv(w, H(u - 0.25 - I))", "0.002 * exp(-(x - 1)^2)"),
        ("-u + 0.2 * (1 + I) * laplacian(u) + conv(w, sigmoid(10 * (u - 0.35)))", "0.02"),
    ],
)
def test_runs_agree_for_inputs_inside_other_terms(table, line, right_side, profile):
    kernels = {"w": "exp(-abs(x)) / 2", "k": {"weight": "exp(-(x - 1)^2)", "delay": "1 + abs(x) / 2"}}
    spec = line(
        {"u'": right_side}, kernels, inputs={"I": {"profile": profile, **FLASH}}, initial={"u": "H(-x)"}
    )
    (row,) = table("response", spec, {"time": {"end": 25, "dt": 0.004}}, speed=1, simulate=True)
    assert row["simulated_shift"] == approx(row["shift"], rel=0.02)


@pytest.mark.slow
def test_a_run_follows_the_path_of_a_smooth_bump_under_flashes():
    flashes = {"profile": "0.02 * cos(x - t_on / 100)", "flash": {"period": 3, "duration": 1}}
    spec = ring("-u + sigmoid(8 * (conv(w, u) + I - 0.5))", {"I": flashes}, initial={"u": "H(cos(x))"})
    path = result("response", spec, speed=0, path=True, simulate=True).groups["path"]
    assert path["shift"].values[-1] > 0.1
    assert path["simulated_shift"].values == approx(path["shift"].values, abs=1e-3)


# Smooth rates.

TAP = {"tap": {"profile": "0.001 * exp(-(x - 1)^2)", "impulse": {"times": [0]}}}


def test_nagumos_front_has_its_closed_form(table, line):
    """With U = sigmoid(-y / √2), the adjoint is exp(c y) U', scaled. A uniform kick gives 8√2 at a = 1/4."""
    kick = {"I": {"profile": "0.001", "impulse": {"times": [0]}}}
    spec = line({"u'": "laplacian(u) + u * (1 - u) * (u - 0.25) + I"}, inputs=kick, initial={"u": "H(-x)"})
    (row,) = table("response", spec, {"domain.x.points": 81}, speed=0.3)
    assert row["shift"] == approx(0.008 * np.sqrt(2), rel=1e-8)


@pytest.mark.slow
def test_the_shifts_of_a_smooth_pulse_and_of_a_delayed_smooth_front(table, line):
    """Both values are from an independent solver."""
    equations = {"u'": "-u - a + conv(w, sigmoid(20 * (u - 0.25))) + tap", "a'": "0.1 * u"}
    (pulse,) = table("response", line(equations, inputs=TAP), speed=1.1)
    assert pulse["shift"] == approx(6.79381495e-3, rel=1e-8)
    delayed = {"w": {"weight": "exp(-abs(x)) / 2", "delay": "abs(x) / 2"}}
    spec = line({"u'": "-u + conv(w, sigmoid(20 * (u - 0.3))) + tap"}, delayed, inputs=TAP)
    assert table("response", spec, speed=0.5)[0]["shift"] == approx(2.39886015e-3, rel=1e-8)


def test_a_delay_takes_back_part_of_a_smooth_bumps_shift(table):
    """A kick along U' moves the present alone, and p' = -(p - p(t - tau)) keeps 1 / (1 + tau) of that."""
    kick = {"I": {"profile": "0.01", "impulse": {"times": [0]}}}
    spec = ring(
        "-u + conv(w, sigmoid(4 * (u - 0.5))) - I * grad(u)", kick, {"weight": "cos(x)", "delay": 1.5}
    )
    assert table("response", spec, speed=0)[0]["shift"] == approx(0.01 / 2.5, rel=1e-7)


# Noise.


@pytest.mark.parametrize("delay", [0, 2])
def test_the_wandering_bump(table, delay):
    """Kilpatrick and Ermentrout's D, which a delay divides by (1 + tau)²."""
    noise = {"xi": {"noise": {"correlation": "pi * cos(x)"}}}
    spec = ring(f"{BUMP} + 0.1 * xi", noise, {"weight": "cos(x)", "delay": delay})
    assert table("response", spec, speed=0)[0]["diffusion"] == approx(
        0.008417872145 / (1 + delay) ** 2, rel=1e-9
    )


@pytest.mark.parametrize(
    ("added", "noise", "diffusion"),
    [
        ("xi", "white", 32),
        ("u * xi", "white", 1),
        ("sqrt(u) * xi", "white", 16 / 3),
        ("conv(w, xi)", "white", 12),
        ("xi", {"correlation": "exp(-abs(x))"}, 32),
        ("xi", {"correlation": "exp(-x^2)"}, 32 * np.sqrt(np.pi) * np.exp(0.25) * erfc(0.5)),
        ("xi", {"correlation": "exp(-abs(x) / 1e-4)"}, 64 / (1 + 1e4)),
        ("xi", {"correlation": "1"}, 64),
    ],
)
def test_a_fronts_diffusion(table, front, added, noise, diffusion):
    spec = front(f"0.001 * {added}", xi={"noise": noise})
    assert table("response", spec, speed=1)[0]["diffusion"] == approx(1e-6 * diffusion, rel=1e-8)


@pytest.mark.parametrize("noise", ["white", {"correlation": "exp(-abs(x) / L)"}])
def test_diffusion_and_paths_are_in_the_specs_units(noise):
    def in_units(length, time, size):
        strength = "sqrt(L * T)" if noise == "white" else "sqrt(T)"
        return {
            "params": {"L": length, "T": time, "U": size},
            "domain": {"x": {"range": ["-20 * L", "20 * L"], "points": 801, "boundary": "extend"}},
            "kernels": {"w": "U * exp(-abs(x) / L) / 2 / L"},
            "inputs": {"xi": {"noise": noise}, "I": "0.002 * U * H(1.01 * t / T - x / L)"},
            "equations": {"u'": f"(-u + conv(w, H(u - U / 4)) + I + 0.01 * {strength} * (U + u) * xi) / T"},
            "time": {"end": "10 * T", "dt": "T / 50"},
        }

    plain, far = in_units(1, 1, 1), in_units(1e3, 1e-6, 1e-9)
    (expected,), (found,) = (
        rows(result("response", s, speed=c, input="xi")) for s, c in ((plain, 1), (far, 1e9))
    )
    assert found["diffusion"] == approx(1e12 * expected["diffusion"], rel=1e-8)
    expected, found = (
        result("response", s, speed=c, input="I").groups["path"] for s, c in ((plain, 1), (far, 1e9))
    )
    for column, unit in (("t", 1e-6), ("edge", 1e3), ("shift", 1e3)):
        assert found[column].values[-1] == approx(unit * expected[column].values[-1], rel=1e-8)


@pytest.mark.slow
def test_runs_diffuse_as_predicted_with_a_delay_and_multiplicative_noise(table):
    noise = {"xi": {"noise": {"correlation": "exp(cos(x) - 1)"}}}
    spec = ring(
        "-u + conv(w, sigmoid(8 * (u - 0.5))) + 0.05 * u * xi", noise, {"weight": "cos(x)", "delay": 1}
    )
    (row,) = table("response", spec, speed=0, simulate=True, repeats=400)
    assert row["diffusion_error"] < 0.1 * row["diffusion"]
    assert row["simulated_diffusion"] == approx(row["diffusion"], abs=3 * row["diffusion_error"])


# Locking.


def limits(found, name="s"):
    assert all(row["boundary"] == "weak" for row in found)
    return [row["params"][name] for row in found]


def test_a_moving_box_holds_the_pulse_as_in_shaw_and_kilpatricks_eq_27(table):
    """They leave out the back edge, whose weight is 2e-4 of the front's."""
    found = table("entrainment", "pulse", {"eps": 0.01, "W": 1}, weak=True, solve="s=0.8:2", scan=2)
    assert [row["locked"] for row in found] == ["above", "below"]
    assert np.array(limits(found)) - C == approx([0, 0.01 * C / K * (1 - np.exp(-1 / C))], abs=1e-7)


def flashed_pulse(height, width):
    profile = f"{height} * H(s * t_on - x) * H(x - s * t_on + {width})"
    return {"inputs.box": {"profile": profile, "flash": {"period": 1, "duration": 0.5}}}


@pytest.mark.slow
def test_flashes_hold_the_pulse_as_in_their_eq_30(table):
    found = table("entrainment", "pulse", flashed_pulse(0.02, 30), weak=True, solve="s=1.1:2", scan=2)
    assert limits(found) == approx([C + 0.02 * 0.5 * C / K], abs=4e-5)
    path = result(
        "response",
        "pulse",
        flashed_pulse(0.005, 4) | {"s": C + 0.02, "time.end": 900},
        speed=1,
        input="box",
        path=True,
    )
    k = 0.005 / K
    lag = C * np.log(k / (1 + k) * (np.exp(0.5) - np.exp(-k / 2)) / (np.exp(-0.02 / C) - np.exp(-k / 2)))
    assert 0.02 * 900 - rows(path)[0]["shift"] == approx(lag, rel=1e-4)


@pytest.mark.slow
def test_narrow_flashes_give_the_limit_of_the_phase_map(table):
    def gained(start):
        def speed(_, y):
            return C + 0.2 * C / K * (np.exp(-np.maximum(-1 - y, 0) / C) - np.exp(-np.maximum(-y, 0) / C))

        return solve_ivp(speed, (0, 0.5), [start], rtol=1e-11, atol=1e-12).y[0, -1] - start - 0.5 * C

    best = minimize_scalar(lambda start: -gained(start), bounds=(-3, -1))
    found = table("entrainment", "pulse", flashed_pulse(0.2, 1), weak=True, solve="s=1.1:3", scan=2)
    assert limits(found) == approx([C - best.fun], abs=1e-7)


@pytest.mark.slow
def test_the_exact_boundaries_tend_to_the_weak_ones(table):
    errors = []
    for height in (0.02, 0.004):
        options = {"solve": f"c={0.53073248 - 0.06 * height}:{0.53073248 + 0.06 * height}", "scan": 3}
        weak = limits(table("entrainment", "ring", {"I0": height}, weak=True, **options), "c")
        exact = [row["params"]["c"] for row in table("entrainment", "ring", {"I0": height}, **options)]
        errors.append(np.abs(np.subtract(weak, exact)).max() / np.ptp(weak))
    assert errors[0] < 2e-3
    assert errors[0] / errors[1] == approx(5, rel=0.05)


@pytest.mark.parametrize(
    ("stimulus", "share", "error"),
    [
        ("0.02 * cos(x - s * t)", 1, 1e-8),
        ({"profile": "0.02 * cos(x - s * t_on)", "impulse": {"period": 2, "start": 0.5}}, 0.5, 1e-8),
        ("0.02 * cos(x - s * t) * sin(t)^2", 0.5, 1e-5),
    ],
)
@pytest.mark.slow
def test_a_tongue_narrower_than_the_scan_is_found(table, stimulus, share, error):
    found = table("entrainment", ring(f"{BUMP} + I", {"I": stimulus}), weak=True, solve="s=-1:1.3", scan=2)
    assert limits(found) == approx(share * 0.02 / AMPLITUDE * np.array([-1, 1]), rel=error)


def test_a_bump_at_rest_locks_to_flashes_that_hop_a_whole_turn(table):
    """A flash of length 1 moves the bump by at most 2 gd(a / 2), where a = 0.02 / AMPLITUDE."""
    flashes = {"profile": "0.02 * cos(x - s * t_on)", "flash": {"period": 2, "duration": 1}}
    found = table(
        "entrainment", ring(f"{BUMP} + I", {"I": flashes}), weak=True, solve="s=2:4", turns="-1", scan=2
    )
    assert [row["turns"] for row in found] == [-1, -1]
    assert limits(found) == approx(np.pi + np.arctan(np.sinh(0.01 / AMPLITUDE)) * np.array([-1, 1]), abs=2e-8)


def test_a_stimulus_that_pushes_a_leading_wave_further_ahead_holds_nothing(table, front):
    assert table("entrainment", front("I", I="0.002 * H(x - s * t)"), weak=True, solve="s=0.5:1.5") == []


def test_the_exact_scan_finds_a_tongue_that_lies_beside_its_tip(table, front):
    """A step holds the front between its free speeds on the two levels."""
    found = table("entrainment", front("I", I="0.001 * H(s * t - x)"), solve="s=0.5:2", scan=3)
    ends = [row["params"]["s"] for row in found if row["boundary"] == "stability"]
    assert ends == approx([1, 1 / (2 * 0.249) - 1], rel=1e-6)


def test_the_solved_parameter_may_be_one_of_the_free_wave(table, line):
    """The front has the speed c = 1 / (2 s) - 1, and a uniform input adds 1 / (2 s²) of itself to that."""
    spec = line({"u'": "-u + conv(w, H(u - s)) + I"}, inputs={"I": "0.001 * H(t - x)"}, params={"s": 0.25})
    found = table("entrainment", spec, weak=True, solve="s=0.2:0.3", scan=2)
    assert limits(found) == approx([0.25, (1 + np.sqrt(1.016)) / 8], rel=1e-8)


# Where first order does not hold.


@pytest.mark.parametrize(
    ("settings", "speed", "expected"),
    [
        ({"kick": 0.01}, 1, []),
        ({"kick": 0.05}, 1, ["strong-input"]),
        ({"kick": 0.3, "lo": 15, "hi": 18}, 1, ["strong-input"]),
        ({"kick": 0.001}, 0.2, ["unstable-wave"]),
    ],
)
def test_warnings_of_a_kick(settings, speed, expected):
    assert codes(result("response", "pulse", settings, speed=speed)) == expected


def test_white_noise_is_not_weak_on_a_fine_grid(front):
    spec = front("0.01 * xi", xi={"noise": "white"})
    assert codes(result("response", spec, speed=1)) == []
    assert codes(result("response", spec, {"domain.x.points": 80_001}, speed=1)) == ["strong-input"]


@pytest.mark.parametrize(("height", "expected"), [(0.004, []), (0.5, ["slow-recovery"])])
def test_a_nearly_unstable_wave_bears_less(height, expected):
    settings = {"I0": height, "time.end": 300}
    assert codes(result("response", "ring", settings, speed=0.53, starts=0)) == expected


def test_refusals(table, front):
    with pytest.raises(SpecError, match=r"no limit as the grid is refined.*correlation"):
        table("response", ring(f"{BUMP} + xi", {"xi": {"noise": "white"}}), speed=0)
    with pytest.raises(SpecError, match="depends on place or time, and so would D"):
        table("response", front("cos(x) * xi", xi={"noise": "white"}), speed=1)
    with pytest.raises(UsageError, match="give --input xi"):
        table("response", front("J", J="0.01 * xi", xi={"noise": "white"}), speed=1, input="J")
    with pytest.raises(UsageError, match="is in no equation"):
        table("response", front("0", I="t"), speed=1)
    with pytest.raises(UsageError, match="--weak needs --solve"):
        table("entrainment", "ring", weak=True)
    with pytest.raises(SpecError, match="--simulate"):
        table("entrainment", front("I", I="0.002 * (cos(x - s * t) + H(x - t^2))"), weak=True, solve="s=0:2")


@pytest.mark.slow
def test_the_exact_boundaries_of_a_smooth_bump_with_a_delay_tend_to_the_weak_ones(table):
    kernel = {"weight": "cos(x)", "delay": 1}
    spec = ring("-u + conv(w, sigmoid(4 * (u - 0.5))) + I", {"I": "0.002 * cos(x - s * t)"}, kernel)
    options = {"solve": "s=0.0002:0.001", "scan": 2}
    (weak,) = limits(table("entrainment", spec, weak=True, **options))
    exact = [
        row["params"]["s"] for row in table("entrainment", spec, **options) if row["boundary"] == "stability"
    ]
    assert exact == approx([weak], rel=1e-5)
