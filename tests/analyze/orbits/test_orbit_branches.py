"""Branches of orbits against closed forms, values from collocation made without nfsim, and runs."""

import math
import re

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import nfsim
from nfsim import analyze

pytestmark = pytest.mark.filterwarnings("error::nfsim.NfsimWarning")


def follow(spec, vary, **options):
    return analyze.bifurcations(spec, of="orbits", vary=vary, **{"starts": 1, "step": 0.2, **options})


def with_branches(tmp_path, spec, vary, **options):
    table = follow(spec, vary, output=tmp_path / "table.h5", **options)
    return table, xr.load_dataset(tmp_path / "table.h5", group="branches", engine="h5netcdf")


def points(table, name):
    return list(zip(table["type"].values.tolist(), table[f"params.{name}"].values.tolist(), strict=True))


def oscillator(growth, ms=1, size=1, **params):
    """r' = growth r, and the phase turns at 1 + r2 / 2, where r2 is the square of r."""
    return {
        "params": {"ms": ms, "s": size, **params},
        "define": {"r2": "(x^2 + y^2) / s^2", "g": growth, "w": "1 + r2 / 2"},
        "equations": {"x'": "(g * x - w * y) / ms", "y'": "(g * y + w * x) / ms"},
        "initial": {"x": "s"},
        "time": {"end": "100 * ms"},
    }


@pytest.mark.parametrize(("ms", "size"), [(1, 1), pytest.param(1e-3, 1e-6, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_subcritical_hopf_point_leads_to_its_fold_of_cycles(tmp_path, ms, size):
    spec = oscillator("mu + r2 - r2^2", ms, size, mu=-0.4)
    table, branch = with_branches(tmp_path, spec, "mu=-0.7:0.1", verify=True)
    assert points(table, "mu") == [("fold", pytest.approx(-0.25, abs=1e-8))]
    assert abs(table["params.mu"][0] + 0.25) < table.error[0] < 1e-6
    assert branch["type"][0] == "hopf"
    r2, period = (branch["highest.x"].values / size) ** 2, branch.period.values / ms
    assert branch["params.mu"].values == pytest.approx(r2**2 - r2, abs=1e-6)
    assert period == pytest.approx(2 * math.pi / (1 + r2 / 2), rel=1e-6)
    plain, growth = branch["type"].values == "", 2 * r2 * (1 - 2 * r2)
    assert branch.multiplier.values[plain] == pytest.approx(np.exp(growth * period)[plain], rel=1e-4)
    assert branch.growth.values[plain] * ms == pytest.approx(growth[plain], abs=1e-4)


@pytest.mark.slow
def test_a_branch_from_one_hopf_point_ends_in_another(tmp_path):
    table, branch = with_branches(tmp_path, oscillator("p * (1 - p) - r2", p=0.5), "p=-0.3:1.2")
    assert set(branch.branch.values) == {0}
    assert [point for point in points(branch, "p") if point[0]] == [
        ("hopf", pytest.approx(0, abs=1e-8)),
        ("hopf", pytest.approx(1, abs=1e-8)),
    ]
    assert "ends in the Hopf point at p = 1" in str(table.attrs["notes"])


@pytest.mark.slow
def test_a_curve_of_folds_ends_where_the_hopf_point_changes_its_criticality():
    curve = follow(oscillator("mu + b * r2 - r2^2", mu=-0.1, b=1), "mu=-0.5:0.1", then="b=-0.5:1.2", step=0.1)
    b = curve["params.b"].values
    assert curve["params.mu"].values == pytest.approx(-(b**2) / 4, abs=1e-6)
    assert (b.min(), b.max()) == pytest.approx((0, 1.2), abs=2e-3)
    assert b.min() > 0  # Beyond that there is no fold.
    assert curve["highest.x"].values ** 2 == pytest.approx(b / 2, abs=1e-4)


@pytest.mark.slow
def test_a_very_unstable_branch_is_cut_into_pieces(tmp_path):
    _, branch = with_branches(tmp_path, oscillator("mu + r2", mu=-0.5), "mu=-4:0.5")
    r2 = -branch["params.mu"].values[1:]
    assert r2.max() == 4
    assert np.log(branch.multiplier.values[1:]) == pytest.approx(4 * np.pi * r2 / (1 + r2 / 2), abs=1e-4)


def twisted(turn):
    """The unit circle, across which (a, b) grow at the rates p and -1, in a frame that turns this fast."""
    c, s = ("x", "y") if turn else ("1", "0")
    return {
        "params": {"p": -0.1},
        "define": {"g": "1 - x^2 - y^2", "m": "(p - 1) / 2 - a^2 - b^2", "d": "(p + 1) / 2"},
        "equations": {
            "x'": "g * x - y",
            "y'": "g * y + x",
            "a'": f"m * a + d * ({c} * a + {s} * b) - {turn} * b",
            "b'": f"m * b + d * ({s} * a - {c} * b) + {turn} * a",
        },
        "initial": {"x": 1},
        "time": {"end": 60},
    }


@pytest.mark.parametrize(("turn", "kind", "cycles"), [(0.5, "doubling", 2), (0, "branch", 1)])
@pytest.mark.slow
def test_the_orbit_that_branches_off_is_followed(tmp_path, turn, kind, cycles):
    table, rows = with_branches(tmp_path, twisted(turn), "p=-0.13:0.1", nearest=True, step=0.3)
    assert points(table, "p") == [(kind, pytest.approx(0, abs=1e-7))]
    side = rows.isel(row=rows.branch.values == 1)
    assert side.period.values == pytest.approx(2 * math.pi * cycles)
    assert side["params.p"][-1] == 0.1
    extreme = np.maximum(side["highest.a"], -side["lowest.a"]).values
    assert extreme**2 == pytest.approx(side["params.p"].values, abs=1e-6)
    assert side.stable.values.all()


@pytest.mark.slow
def test_a_doubled_orbit_leads_back_to_the_one_that_it_doubles():
    spec = twisted(0.5) | {"params": {"p": 0.08}, "initial": {"x": 1, "a": 0.3}, "time": {"end": 300}}
    table = follow(spec, "p=-0.13:0.1", nearest=True, step=0.1)
    assert points(table, "p") == [("doubling", pytest.approx(0, abs=1e-7))]
    assert "Branches followed: 2." in str(table.attrs["notes"])


@pytest.mark.slow
def test_mackey_glass_from_its_hopf_point_to_its_doubling_and_a_run_from_there(tmp_path):
    spec = {
        "params": {"b": 1.5},
        "equations": {"x'": "-x + b * delay(x, 2) / (1 + delay(x, 2)^10)"},
        "initial": {"x": 0.5},
        "time": {"end": 400, "dt": 0.02},
    }
    table, rows = with_branches(tmp_path, spec, "b=1.3:1.6")
    assert points(table, "b") == [("doubling", pytest.approx(1.555449100360, abs=2e-8))]
    assert table.period[0] == pytest.approx(5.506217107921, abs=1e-7)
    assert (rows["params.b"][0], rows.period[0]) == pytest.approx((1.3368631085, 5.4900639631), abs=1e-8)
    last = rows.isel(row=-1)
    started = {
        "params": {"b": 1.6},
        "start": {"file": str(tmp_path / "table.h5"), "row": int(last.start_row)},
    }
    time = {"end": 2 * float(last.period), "dt": 0.02, "save_every": float(last.period) / 2}
    x = nfsim.run({"equations": spec["equations"], "time": time, **started})["x"].values
    assert x[[2, 4]] == pytest.approx([x[0]] * 2, abs=1e-5)
    assert abs(x[1] - x[0]) > 0.01


@pytest.mark.slow
def test_a_delayed_ring_has_both_travelling_and_standing_waves(tmp_path):
    spec = {
        "params": {"J": 2},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 16}},
        "kernels": {"w": {"weight": "-J * cos(x) / pi", "delay": 1}},
        "equations": {"u'": "-u + conv(w, tanh(u))"},
        "time": {"end": 20, "dt": 0.05},
    }
    _, rows = with_branches(tmp_path, spec, "J=2:2.3", step=0.3)
    frequency = brentq(lambda w: math.tan(w) + w, 1.6, 3)
    travelling, standing = (rows.isel(row=rows.branch.values == number) for number in (0, 1))
    # The cubic term weighs a standing wave three times as heavily, and its crest is that of two waves.
    amplitude = 2 * math.sqrt(1 - math.hypot(1, frequency) / 2.3)
    assert travelling["highest.u"][-1] == pytest.approx(amplitude, rel=0.03)
    assert standing["highest.u"][-1] == pytest.approx(2 * amplitude / math.sqrt(3), rel=0.03)
    assert np.abs(travelling.speed.values) == pytest.approx(frequency, rel=1e-5)
    assert standing.speed.values == pytest.approx(0, abs=1e-6)
    assert travelling.stable[-1]
    assert not standing.stable[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "vary", "fold", "tolerance"),
    [({}, "height=0:15", 1.29237232, 1e-3), ({"period": 8.5}, "height=3:15", 4.03819459, 5e-3)],
)
def test_the_wagon_wheel_has_one_fold_and_no_false_points(params, vary, fold, tolerance):
    table = follow(nfsim.load("wagon-wheel", **params), vary, nearest=True, step=0.1)
    assert [point for point in points(table, "height") if point[0] != "torus"] == [
        ("fold", pytest.approx(fold, abs=tolerance))
    ]
    assert "the activity goes out for a moment" in str(table.attrs["notes"])


@pytest.mark.slow
def test_the_tracking_state_loses_stability_at_a_torus():
    spec = nfsim.load("wagon-wheel", period=1.5, duration=0.5, height=2.3)
    table = follow(spec, "height=1.8:3", nearest=True, verify=True).sortby("params.height").isel(row=-1)
    assert table["type"] == "torus"
    assert abs(table["params.height"] - 2.08951907) < min(0.02, table.error)
    assert table.angle == pytest.approx(np.angle(0.4200418 + 0.9075048j), abs=2e-3)


@pytest.mark.slow
def test_the_cuts_move_with_the_period_from_a_round_value(tmp_path):
    _, rows = with_branches(tmp_path, "wagon-wheel", "period=8.8:9.15", nearest=True, step=0.4)
    assert rows.period.values[[0, -1]] == pytest.approx([8.8, 9.15])
    assert rows.speed.values == pytest.approx(-1.5 * math.pi / rows.period.values)
    there = analyze.orbits(nfsim.load("wagon-wheel", period=9.15), nearest=True)
    assert rows.multiplier[-1] == pytest.approx(float(there.multiplier[0]), abs=2e-3)


@pytest.mark.slow
def test_the_flashed_bar_is_lost_at_its_fold_though_the_pulse_falls_far_behind():
    table = follow(nfsim.load("classics/flashed-bar", dc=0.85), "dc=0.8:1.2", nearest=True, step=0.05)
    assert points(table, "dc") == [("fold", pytest.approx(0.933807, abs=3e-3))]


@pytest.mark.slow
def test_a_branch_ends_near_a_homoclinic_orbit_with_no_false_points():
    equations = {"x'": "y", "y'": "e * (m - x^2) * y + x - x^3"}
    spec = {"params": {"m": 1.1, "e": 0.3}, "equations": equations, "time": {"end": 20}}
    table = follow(spec, "m=0.7:1.1")
    assert not table.sizes.get("row")
    # Melnikov's method puts it at 4 / 5, for small e.
    assert re.search(r"ends at m = 0\.80\d*: its period grows without bound", str(table.attrs["notes"]))


@pytest.mark.slow
def test_a_breather_is_reached_from_its_hopf_point(tmp_path):
    spec = {
        "params": {"A": 8},
        "domain": {"x": {"range": [-8, 8], "points": 321, "boundary": "open"}},
        "kernels": {"w": "exp(-abs(x)) / 2"},
        "equations": {"u'": "-u - 2.5 * q + conv(w, H(u - 0.3)) + A * exp(-x^2 / 2)", "q'": "0.03 * (u - q)"},
        "time": {"end": 500, "dt": 0.05},
    }
    with pytest.warns(nfsim.NfsimWarning, match="Hopf point at A = 5.28"):  # Its orbits are unstable.
        table, rows = with_branches(tmp_path, spec, "A=4.2:6.6", step=0.05)
    assert not table.sizes.get("row")
    assert set(rows.branch.values) == {0}
    assert points(rows, "A")[0] == ("hopf", pytest.approx(6.313533, abs=1e-5))
    assert rows["params.A"][-1] == 4.2
    assert rows.stable.values[1:].all()
    assert rows.period.values == pytest.approx(2 * math.pi / 0.2722132, rel=0.05)


def test_with_no_orbit_the_error_says_where_they_were_sought():
    with pytest.raises(nfsim.NfsimError, match=r"no orbit to follow.*Hopf points.*none"):
        follow(oscillator("mu - r2", mu=-1), "mu=-2:-1")


def test_options_of_orbits_are_refused_elsewhere():
    with pytest.raises(nfsim.NfsimError, match="--cycles does not apply to --of uniform"):
        analyze.bifurcations(oscillator("mu - r2", mu=-1), vary="mu=-2:-1", cycles=2)


def test_the_orbit_at_a_fold_is_right_to_its_last_printed_digit():
    table = follow(oscillator("mu + r2 - r2^2", mu=-0.1), "mu=-0.5:-0.05", nearest=True, step=0.1)
    assert table.period.values == pytest.approx([2 * math.pi / 1.25], abs=3e-7)
    assert table["highest.x"].values == pytest.approx([math.sqrt(0.5)], abs=1e-7)


@pytest.mark.slow
def test_a_closed_branch_is_listed_once_though_it_closes_on_another_mesh():
    """Three periods of the stimulus lock one turn: z' = (1 - |z|^2 + i w) z + e exp(i t) conj(z)^2."""
    spec = {
        "params": {"d": 0},
        "define": {"g": "1 - p^2 - q^2", "w": "1 / 3 + d"},
        "inputs": {"C": "0.3 * cos(t)", "S": "0.3 * sin(t)"},
        "equations": {
            "p'": "g * p - w * q + C * (p^2 - q^2) + S * 2 * p * q",
            "q'": "g * q + w * p + S * (p^2 - q^2) - C * 2 * p * q",
        },
        "initial": {"p": 1, "q": 0.1},
        "time": {"end": 300},
    }
    edge = math.sqrt(0.3**2 + 0.3**4 / 4)
    found = sorted(points(follow(spec, "d=-0.5:0.5", cycles=3), "d"))
    assert found == [("fold", pytest.approx(side * edge, abs=1e-7)) for side in (-1, 1)]


@pytest.mark.slow
def test_a_uniform_orbit_on_a_sheet_doubles_into_stripes_and_squares(tmp_path):
    """Each wave of wavenumber 1 obeys Mathieu's equation, whose threshold comes from its monodromy matrix."""
    spec = {
        "params": {"e": 0.05},
        "domain": {name: {"range": ["-pi", "pi"], "points": 8} for name in "xy"},
        "kernels": {"K": "(cos(x) + cos(y)) / (2 * pi^2)"},
        "inputs": {"I": "e * cos(t)"},
        "equations": {"u'": "v", "v'": "-0.1 * v - (0.6 + I) * u - u^3 + 0.35 * conv(K, u)"},
        "time": {"end": 50, "dt": "pi / 20"},
    }
    table, rows = with_branches(tmp_path, spec, "e=0.02:0.104", nearest=True)
    assert points(table, "e") == [("doubling", pytest.approx(0.10021849, abs=1e-6))]
    stripes, squares = (rows.isel(row=rows.branch.values == number).isel(row=-1) for number in (1, 2))
    # The cubic term weighs squares three times as heavily, and their crest is that of two waves.
    assert squares["highest.u"] / stripes["highest.u"] == pytest.approx(2 / math.sqrt(3), rel=0.03)
    assert (stripes.stable, squares.stable) == (True, False)


def duffing(**params):
    equations = {"u'": "v", "v'": "-0.2 * v - u - u^3 + I"}
    return {"params": params, "inputs": {"I": "F * cos(w * t)"}, "equations": equations, "time": {"end": 300}}


def test_a_point_has_an_error_though_its_multiplier_is_complex_a_step_away():
    table = follow(duffing(F=2, w=1), "F=1.5:4", nearest=True, depth=0, verify=True)
    assert table["type"].values.tolist() == ["branch"]
    assert table.error[0] < 1e-5


@pytest.mark.slow
def test_a_branch_ends_as_the_frequency_of_its_stimulus_nears_zero():
    table = follow(duffing(F=0.05, w=0.5), "w=0:0.5", nearest=True)
    assert re.search(r"ends at w = 0\.00\d*: the stimulus's period grows", str(table.attrs["notes"]))


@pytest.mark.slow
def test_a_period_that_only_grows_long_does_not_end_the_branch():
    """The time scale grows fifty times on the way to the fold."""
    spec = oscillator("1 - ms / 40 + r2 - r2^2") | {"time": {"end": 100}}
    table = follow(spec, "ms=1:60", nearest=True)
    assert points(table, "ms") == [("fold", pytest.approx(50, abs=1e-5))]


@pytest.mark.slow
@pytest.mark.parametrize("own", [0.05, 0.15])
def test_stripes_that_swap_places_are_one_branch_from_their_doubling_and_from_a_run(own):
    spec = {
        "params": {"e": own},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 16}},
        "kernels": {"K": "cos(2 * x) / pi"},
        "inputs": {"I": "e * cos(t)"},
        "equations": {"u'": "v", "v'": "-0.1 * v - (0.6 + I) * u - u^3 + 0.35 * conv(K, u)"},
        "initial": {"u": "0.1 * cos(2 * x)"},
        "time": {"end": 600, "dt": "pi / 20"},
    }
    table = follow(spec, "e=0.02:0.2", starts=2)
    assert points(table, "e") == [("doubling", pytest.approx(0.10021849, abs=1e-6))]
    assert "Branches followed: 2." in str(table.attrs["notes"])


def test_unstable_multipliers_that_meet_on_the_negative_axis_are_no_special_point():
    """Mathieu's equation with negative damping. Its pair meets near a = 0.89, and neither comes near 1."""
    spec = {"params": {"a": 0.7}, "equations": {"x''": "0.4 * x' - (a + 0.3 * cos(2 * t)) * x"}}
    table = follow(spec | {"time": {"end": 10, "dt": 0.05}}, "a=0.6:1", nearest=True)
    assert not table.sizes["row"] and "by a jump" not in str(table.attrs["notes"])
