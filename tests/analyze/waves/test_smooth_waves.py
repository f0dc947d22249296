"""Waves of smooth rates, against closed forms, the step-rate limit, and values from an independent solver."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import nfsim
from nfsim.errors import SpecError, UsageError
from nfsim.model import build
from nfsim.spec import load
from nfsim.theory.smooth_waves import refinement
from nfsim.theory.smooth_waves.search import find_waves
from nfsim.theory.smooth_waves.solving import solve
from nfsim.theory.smooth_waves.stability import spectrum
from nfsim.theory.smooth_waves.starts import from_samples
from nfsim.theory.smooth_waves.system import read_smooth_system
from nfsim.theory.step_waves.search import Search

slow = pytest.mark.slow
WEIGHT = "exp(-abs(x)) / 2"
FRONT = {"u'": "-u + conv(w, sigmoid(20 * (u - 0.3)))"}


def waves_of(spec, **search):
    """With no run for a start, and in the spec's own units."""
    return find_waves(read_smooth_system(build(load(spec))), Search(**search)).waves


def nearest(rows, speed):
    return min(rows, key=lambda row: abs(row["speed"] - speed))


def eigenvalue(row):
    return complex(row["growth"], row["frequency"])


def test_the_two_pulses_of_pinto_and_ermentrout(table):
    left, _, slower, faster = table("speeds", "smooth-pulse")
    assert (slower["speed"], faster["speed"]) == approx((0.377531935069, 1.102747709734), abs=1e-10)
    assert (slower["width"], faster["width"]) == approx((1.69724439, 9.36531253), abs=1e-7)
    assert faster["peak"] == approx(0.75971625, abs=1e-7)
    assert (slower["stable"], eigenvalue(slower)) == (False, approx(1.2679217855, abs=1e-8))
    assert (faster["stable"], faster["growth"]) == (True, None)
    assert faster["essential"] == approx((math.sqrt(0.6) - 1) / 2, abs=1e-9)
    assert left == approx(faster | {"speed": -faster["speed"]})


@slow
def test_both_pulses_are_found_just_short_of_their_fold_where_a_step_has_none(table):
    slower, faster = table("speeds", "smooth-pulse", {"eps": 0.2208}, range=(0, 2))
    assert (slower["speed"] + faster["speed"]) / 2 == approx(0.791555, abs=1e-4)
    assert (slower["stable"], faster["stable"]) == (False, True)
    assert table("speeds", "smooth-pulse", {"eps": 0.2209}) == []


@slow
def test_pulses_with_an_axonal_delay(table):
    delayed = {"kernels.w": {"weight": WEIGHT, "delay": "abs(x) / 4"}, "domain.x.follow": None}
    slower, faster = table("speeds", "smooth-pulse", delayed, range=(0, 2))
    assert (slower["speed"], faster["speed"]) == approx((0.373466821755, 0.827763537818), abs=1e-10)
    assert eigenvalue(slower) == approx(0.9033617205, abs=1e-8) and faster["stable"]


def test_the_pulses_of_depression_of_which_the_slow_one_has_no_edge(line):
    equations = {"u'": "-u + conv(w, q * f(u))", "q'": "0.01 * (1 - q - 5 * q * f(u))"}
    spec = line(equations, "2.25 * exp(-4.5 * abs(x))", define={"f(u)": "sigmoid(20 * (u - 0.22))"})
    slower, faster = (wave.columns() for wave in waves_of(spec, window=(0, 1)))
    assert faster["speed"] == approx(0.331516307337, abs=1e-10)
    assert faster["width"] == approx(9.105486, abs=1e-6)
    assert slower["peak"] < 0.22 and math.isnan(slower["width"])


@pytest.mark.parametrize(
    ("delay", "speed", "error"),
    [
        ({}, 0.804280782445, 1e-10),
        ({"delay": "abs(x) / 2"}, 0.549237354202, 1e-10),
        ({"delay": "0.5 + abs(x) / 2"}, 0.365872764865, 1e-10),
        pytest.param(
            {"delay": "abs(x) / v", "over": {"v": {"range": [1, 3]}}}, 0.5300685011, 1e-8, marks=slow
        ),
    ],
)
def test_fronts_with_delays(line, delay, speed, error):
    (front,) = waves_of(line(FRONT, {"w": {"weight": WEIGHT, **delay}}), kinds=("front",))
    assert front.speed == approx(speed, abs=error)
    # It rises to the upper uniform state.
    assert front.peak == approx(1 / (1 + math.exp(-20 * (front.peak - 0.3))), abs=1e-9)


@pytest.mark.parametrize(
    ("length", "speed", "leading"),
    [
        pytest.param(20, 0.6160455161, None, marks=slow),
        (30, 0.8072114666, -0.02789721 + 0.12089487j),
        pytest.param(60, 1.0727369189, None, marks=slow),
    ],
)
def test_wave_trains(length, speed, leading):
    ring = {"domain.x": {"range": [-length / 2, length / 2], "points": 64, "boundary": "periodic"}}
    ring["domain.x.follow"] = None
    spec = load("smooth-pulse", ring | {"kernels.w": {"weight": WEIGHT, "periodize": True}})
    (train,) = find_waves(read_smooth_system(build(spec)), Search((0.5, 2))).waves
    found = spectrum(train)
    assert train.speed == approx(speed, abs=1e-9) and found.stable
    assert found.essential == approx((math.sqrt(0.6) - 1) / 2)
    assert leading is None or found.leading == approx(leading, abs=1e-8)


@slow
def test_the_spectrum_of_the_ring(table):
    rows = table("spectrum", "smooth-ring", speed=0.53, range=(0.5, 0.6), count=3, starts=0)
    expected = [0, -0.0036675104 + 0.2714415988j, -0.0171117998 + 0.5431207744j]
    assert list(map(eigenvalue, rows)) == approx(expected, abs=1e-9)
    assert [row["translation"] for row in rows] == [True, False, False]


@slow
def test_the_waves_of_the_ring(table):
    (row,) = table("speeds", "smooth-ring", range=(0.5, 0.6))
    assert [row["speed"], row["width"], row["peak"]] == approx(
        [0.5307324799118, 3.0773551180, 3.1139798493], abs=1e-8
    )
    rows = table("speeds", "smooth-ring", {"gain": 20, "tau": 6, "wbar": 0.8, "c0": 0.8}, range=(0.7, 0.9))
    row = nearest(rows, 0.7884)
    assert (row["speed"], row["stable"]) == (approx(0.7884227121396, abs=1e-10), False)
    assert eigenvalue(row) == approx(0.0023882485 + 0.4054882538j, abs=1e-8)
    rows = table("speeds", "smooth-ring", {"wbar": 0.5}, range=(0.428, 0.43))
    assert [row["speed"] for row in rows] == approx([0.4288188188] * 2, abs=1e-9)
    assert sorted(row["peak"] for row in rows) == approx([1.0805661573, 2.2227923323], abs=1e-7)


@slow
def test_a_rectangle_holds_what_the_list_does(table):
    wave = {"speed": 0.53, "range": (0.5, 0.6), "starts": 0}
    (row,) = table("spectrum", "smooth-ring", growth=(-0.03, -0.01), frequency=1, **wave)
    assert eigenvalue(row) == approx(-0.0171117998 + 0.5431207744j, abs=1e-9)
    with pytest.raises(UsageError, match=r"known only right of -0\.11"):
        table("spectrum", "smooth-pulse", speed=1, growth=(-1, 1), frequency=1)


@slow
@pytest.mark.parametrize(("name", "window", "gain"), [("pulse", (0, 2), 1000), ("ring", (0.5, 0.6), 40)])
def test_high_gain_tends_to_the_step_rate(table, name, window, gain):
    """Errors fall as the gain's square, and at a kernel's kink as its cube. Three gains remove both."""

    def numbers(rate):
        rows = table("speeds", name, {"define.f(u)": rate}, range=window, starts=0, profiles=False)
        # The ring's narrow bump is too low for these gains to be high.
        wide = [row for row in rows if (row["width"] or 0) > 1]
        keys = ("stable", "speed", "width", "peak", "growth", "frequency")
        return np.array([row[key] for row in wide for key in keys], float)

    step = numbers("H(u - theta)")
    factors = np.array([1.0, 2, 4])
    smooth = np.array([numbers(f"sigmoid({gain * one} * (u - theta))") for one in factors])
    assert len(step) and np.nanmax(np.abs(smooth[0] - step)) > 1e-4
    weights = np.linalg.inv(factors[:, None] ** [0, -2, -3])[0]
    assert weights @ smooth == approx(step, abs=2e-7, nan_ok=True)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(a=st.floats(0.1, 0.9), drift=st.floats(-1, 1))
def test_nagumos_front_has_its_closed_form(line, a, drift):
    equations = {"u'": f"u * (1 - u) * (u - {a}) + laplacian(u) - {drift} * grad(u)"}
    (front,) = waves_of(line(equations), kinds=("front",))
    assert front.speed == approx((1 - 2 * a) / math.sqrt(2) + drift, abs=1e-8)
    found = spectrum(front)
    assert found.stable and found.essential == approx(-min(a, 1 - a))


def test_a_front_at_rest_has_the_bound_state_of_its_potential(line):
    """The potential is Pöschl and Teller's, with the levels 0 and -3/8 above a continuum at -1/2."""
    (front,) = waves_of(line({"u'": "u * (1 - u) * (u - 0.5) + grad(grad(u))"}), kinds=("front",))
    assert front.speed == 0 and spectrum(front, 5).eigenvalues == approx((-3 / 8,), abs=1e-8)


@slow
def test_a_bump_under_global_inhibition_with_a_variable_that_has_no_axis(table, tmp_path):
    """The bump is A cos x - g, where A and g are integrals of its own rate."""
    spec = {
        "domain": {"x": {"range": ["-pi", "pi"], "points": 128}},
        "variables": {"g": []},
        "define": {"f(u)": "sigmoid(10 * (u - 0.3))"},
        "kernels": {"w": "cos(x)"},
        "equations": {"u'": "-u + conv(w, f(u)) - g", "g'": "3 * (mean(f(u)) - g)"},
        "initial": {"u": "2 * cos(x)"},
        "time": {"end": 20, "dt": 0.05},
    }
    x, height, g = np.linspace(-np.pi, np.pi, 2000, endpoint=False), 2.0, 0.0
    for _ in range(100):
        rate = 1 / (1 + np.exp(-10 * (height * np.cos(x) - g - 0.3)))
        height, g = 2 * np.pi * np.mean(rate * np.cos(x)), rate.mean()
    found = nfsim.analyze.speeds(spec, output=tmp_path / "bumps.h5", progress=False)
    assert (found.speed[0], found.stable[0]) == (0, True)
    assert float(found.peak[0]) == approx(height - g, abs=1e-8)
    assert float(found.width[0]) == approx(2 * np.arccos((0.3 + g) / height), abs=1e-8)
    started = {key: value for key, value in spec.items() if key != "initial"}
    run = nfsim.run(started | {"start": {"file": str(tmp_path / "bumps.h5"), "row": 0}}, progress=False)
    assert float(run.g[0]) == approx(g, abs=1e-6) and float(run.g[-1]) == approx(g, abs=1e-3)


def test_a_wave_on_an_unstable_state_is_unstable(line):
    """A second field, which the front does not feel, grows at 0.6 - 0.5 where the first is 1."""
    equations = {"u'": "u * (1 - u) * (u - 0.3) + laplacian(u)", "v'": "(0.6 * u - 0.5) * v - v^3"}
    system = read_smooth_system(build(load(line(equations))))
    guess = from_samples(system, np.array([-3.0, 3.0]), np.array([[1.0, 0], [0, 0]]), 0.3)
    found = spectrum(solve(guess))
    assert found.stable is False and found.leading.real == approx(0.1)


@pytest.mark.parametrize(
    ("time", "length", "size"), [(1e-2, 1e-4, 1e-6), pytest.param(1e3, 1e5, 1e4, marks=slow)]
)
@pytest.mark.slow
def test_other_units_give_the_same_table(table, time, length, size):
    spec = {
        "params": {"T": time, "L": length, "S": size},
        "domain": {"x": {"range": ["-40 * L", "40 * L"], "points": 401, "boundary": "extend"}},
        "kernels": {"w": "S * exp(-abs(x) / L) / (2 * L)"},
        "equations": {"u'": "(-u - a + conv(w, sigmoid(20 * (u / S - 0.25)))) / T", "a'": "0.1 * u / T"},
        "time": {"end": "20 * T", "dt": "0.1 * T"},
    }
    slower, faster = table("speeds", spec, range=(0, 2 * length / time))
    assert (slower["speed"], faster["speed"]) == approx(
        np.array([0.377531935069, 1.102747709734]) * length / time, rel=1e-9
    )
    assert (faster["width"] / length, faster["peak"] / size) == approx((9.36531253, 0.75971625), abs=1e-7)
    assert (slower["growth"] * time, slower["essential"] * time) == approx(
        (1.2679217855, -0.1127016654), abs=1e-8
    )


def test_the_edges_of_any_rate_lie_where_it_is_steepest(line):
    """z^2 / (1 + z^2) is so at z^2 = 1/3."""
    (front,) = waves_of(line({"u'": "-u + conv(w, 3 * u^2 / (1 + u^2))"}), kinds=("front",))
    assert front.at(np.zeros(1)).item() == approx(3**-0.5)


@slow
@pytest.mark.parametrize(
    ("most", "words"), [(300, r"speed near 1\.10.* is not listed"), (750, "may be off by")]
)
def test_a_wave_that_no_mesh_resolves_is_warned_of(monkeypatch, most, words):
    monkeypatch.setattr(refinement, "MOST_UNKNOWNS", most)
    with pytest.warns(nfsim.NfsimWarning, match=words):
        nfsim.analyze.speeds("smooth-pulse", range=(1, 2), stability=False, progress=False)


@pytest.mark.parametrize(
    ("right_side", "words"),
    [
        ("-u + conv(w, max(u, 0))", r"max\(u, 0\) has a kink"),
        ("-u + conv(w, tanh(u)) + exp(-x^2)", r"exp\(-x\^2\) depends on place.*entrainment"),
        ("-u + conv(w, tanh(u)) - integral(u)", r"integral\(u\) has no finite meaning"),
        ("-u + conv(w, tanh(u)) - slice(u, x, 0)", r"slice.* is not the same at every place"),
        ("-u + conv(w, tanh(u)) + sin(t)", r"sin\(t\) depends on time"),
    ],
)
@pytest.mark.parametrize(("analysis", "options"), [("speeds", {}), ("spectrum", {"speed": 1})])
def test_a_refusal_names_the_term_and_speaks_of_no_step(table, line, analysis, options, right_side, words):
    with pytest.raises(SpecError, match=words) as refusal:
        table(analysis, line({"u'": right_side}), **options)
    assert "H(" not in str(refusal.value)


def test_the_peak_of_a_step_rate_wave(table):
    """Two equal rings carry A cos x, whose edges lie where that is the threshold."""
    for row in table("speeds", "ring", range=(0.5, 0.6), starts=0, stability=False):
        assert row["peak"] == approx(0.1 / math.cos(row["width"] / 2), rel=1e-9)
