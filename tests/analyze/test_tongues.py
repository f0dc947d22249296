"""Arnold tongues under a periodic stimulus, against closed forms, values from collocation, and runs."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import nfsim
from nfsim.errors import NfsimError, UsageError
from nfsim.plot.analyses.entrainment import draw
from nfsim.plot.options import PlotOptions
from nfsim.store import read, table


def oscillator(time=1.0, size=1.0, **params):
    """z' = (1 + i) z - |z|^2 z + eps exp(iWt), with these units of time and of z."""
    return {
        "params": {"eps": 0.1, "W": 1.1, "tau": time, "s": size, **params},
        "define": {"gain": "1 - (a^2 + b^2) / s^2"},
        "equations": {
            "a'": "(gain * a - b + s * eps * cos(W * t / tau)) / tau",
            "b'": "(gain * b + a + s * eps * sin(W * t / tau)) / tau",
        },
        "initial": {"a": "s", "b": 0},
        "time": {"end": "200 * tau"},
    }


def detuning_at_fold(eps):
    """With R = |z|^2, a locked state has R ((1 - R)^2 + d^2) = eps^2. This is the largest d near R = 1."""
    square = brentq(lambda r: 2 * r**2 * (1 - r) - eps**2, 2 / 3, 1, xtol=1e-15)
    return np.sqrt(eps**2 / square - (1 - square) ** 2)


def boundaries(spec, name, lo, hi, kind="stability", **options):
    found = nfsim.analyze.entrainment(spec, solve={name: [lo, hi]}, workers=1, **options)
    rows = found.to_dataframe().rename(columns={f"params.{name}": "value"})
    return rows[rows.boundary == kind] if kind else rows


@pytest.mark.parametrize(("time", "size"), [(1, 1), (1e-3, 1e-6)])
def test_the_unstable_response_does_not_hide_an_oscillators_tongue(time, size):
    rows = boundaries(oscillator(time, size), "W", 0.5, 1.7, kind=None, scan=3, verify=True)
    exact = 1 + detuning_at_fold(0.1) * np.array([-1, -1, 1, 1])
    assert list(rows.boundary) == ["existence", "stability"] * 2
    assert list(rows.locked) == ["above", "above", "below", "below"]
    assert set(rows.type) == {"fold"}
    assert np.all(np.abs(rows.value - exact) < rows.error)
    assert rows.error.max() < 1e-6


@settings(max_examples=2, deadline=None, derandomize=True, phases=[Phase.generate])
@given(eps=st.floats(0.002, 0.02), hi=st.floats(1.4, 1.9))
@pytest.mark.slow
def test_a_tongue_between_the_values_of_the_scan_is_found(eps, hi):
    rows = boundaries(oscillator(eps=eps), "W", 0.7, hi, scan=2)
    assert list(rows.value) == pytest.approx(1 + detuning_at_fold(eps) * np.array([-1, 1]), abs=1e-7)


def test_a_strong_stimulus_loses_its_hold_at_a_torus():
    # The trace of the linearisation vanishes at R = 1/2.
    rows = boundaries(oscillator(W=2), "eps", 0, 2, kind=None, scan=3)
    assert (list(rows.boundary), list(rows.type)) == (["stability"], ["torus"])
    assert rows.value.item() == pytest.approx(np.sqrt(0.5 * (0.25 + 1)), abs=1e-6)


def test_a_subharmonic_tongue_is_that_of_its_own_period():
    # z' = (1 + i) z - |z|^2 z + eps conj(z) exp(iWt) locks at half the frequency for |W / 2 - 1| < eps.
    spec = oscillator()
    spec["equations"] = {
        "a'": "gain * a - b + eps * (a * cos(W * t) + b * sin(W * t))",
        "b'": "gain * b + a + eps * (a * sin(W * t) - b * cos(W * t))",
    }
    rows = boundaries(spec, "W", 1.5, 3.2, cycles=2, scan=2)
    assert list(rows.value) == pytest.approx([1.8, 2.2], abs=1e-6)


@pytest.mark.slow
def test_impulses_lock_a_clock_as_its_circle_map_does():
    # The radius is back at 1 before each kick, which turns the phase by up to asin(A).
    spec = oscillator(T=6)
    spec["define"] = {"gain": "3 * (1 - a^2 - b^2)"}
    spec["inputs"] = {"I": {"profile": 0.2, "impulse": {"period": "T"}}}
    spec["equations"] = {"a'": "gain * a - b + I", "b'": "gain * b + a"}
    rows = boundaries(spec, "T", 5, 8, scan=2)
    assert list(rows.value) == pytest.approx(2 * np.pi + np.arcsin(0.2) * np.array([-1, 1]), abs=1e-6)


def kicked_clock(z, area, period=4):
    """The period's map of z' = (2 (1 - |z|^2) + i) z, with an impulse along the real axis."""
    kicked = complex(*z) + area
    after = (
        kicked
        * np.exp(1j * period)
        / np.sqrt(abs(kicked) ** 2 + (1 - abs(kicked) ** 2) * np.exp(-4 * period))
    )
    return np.array([after.real, after.imag])


@pytest.mark.parametrize(("cycles", "locked"), [(1, "above"), (2, "below")])
def test_a_state_and_its_double_meet_where_the_map_has_the_multiplier_minus_one(cycles, locked):
    def doubling(unknowns):
        z, area = unknowns[:2], unknowns[2]
        slopes = [(kicked_clock(z + d, area) - kicked_clock(z - d, area)) / 2e-6 for d in 1e-6 * np.eye(2)]
        return [*(kicked_clock(z, area) - z), np.linalg.det(slopes + np.eye(2))]

    spec = oscillator(A=1)
    spec["define"] = {"gain": "2 * (1 - a^2 - b^2)"}
    spec["inputs"] = {"I": {"profile": "A", "impulse": {"period": 4}}}
    spec["equations"] = {"a'": "gain * a - b + I", "b'": "gain * b + a"}
    rows = boundaries(spec, "A", 1.3, 1.9, cycles=cycles, scan=2)
    assert (list(rows.type), list(rows.locked)) == (["doubling"], [locked])
    assert rows.value.item() == pytest.approx(fsolve(doubling, [-1, 0, 1.5])[2], abs=1e-5)


def test_a_symmetry_breaks_where_its_mode_begins_to_grow():
    # At W = 1 the locked amplitude r has eps = r (r^2 - 1).
    spec = oscillator(W=1)
    spec["equations"]["c'"], spec["initial"]["c"] = "(a^2 + b^2 - 1.5) * tanh(c)", 0.01
    rows = boundaries(spec, "eps", 0.1, 2, scan=2)
    assert (list(rows.type), list(rows.locked)) == (["branch"], ["below"])
    assert rows.value.item() == pytest.approx(0.5 * np.sqrt(1.5), abs=1e-5)


def driven_leak(**equations):
    """u' = -u + A sin t, whose amplitude is A / sqrt(2), with more equations."""
    return {
        "params": {"A": 1},
        "equations": {"u'": "-u + A * sin(t)"} | {f"{name}'": rate for name, rate in equations.items()},
        "initial": {"u": 0} | dict.fromkeys(equations, 0.01),
        "time": {"end": 200, "dt": 0.1},
    }


@pytest.mark.slow
def test_a_response_that_crosses_no_threshold_is_not_locked():
    rows = boundaries(driven_leak(v="-v + H(u - 0.5)"), "A", 0.4, 1, kind="existence", scan=2)
    assert (list(rows.type), list(rows.locked)) == (["threshold"], ["above"])
    assert rows.value.item() == pytest.approx(np.sqrt(0.5), abs=2e-5)


def test_a_step_that_never_switches_does_not_unlock_a_smooth_oscillator():
    spec = oscillator()
    spec["equations"]["a'"] += " - H(a - 5)"
    rows = boundaries(spec, "W", 1.02, 1.3, scan=2)
    assert list(rows.value) == pytest.approx([1 + detuning_at_fold(0.1)], abs=1e-6)


@pytest.mark.parametrize(
    "equations",
    [{"w": "A - 0.5 - abs(w)"}, {"w": "A - 0.5 - w", "c": "tanh(c) * where(w > 0, -0.2, 0.2)"}],
    ids=["the state ends", "a multiplier jumps"],
)
def test_a_corner_is_found_again_and_has_a_small_error(equations):
    rows = boundaries(driven_leak(**equations), "A", 0.1, 1.3, scan=2, verify=True)
    assert list(rows.type) == ["corner"]
    assert abs(rows.value.item() - 0.5) < rows.error.item() < 1e-3


@pytest.mark.slow
def test_the_fading_trace_of_impulses_is_no_locked_bump():
    # The field is Re(z exp(-ix)), and between impulses |z| goes from r to R(r). So |r exp(is) - R(r)| = 1.
    spec = {
        "params": {"s": 0.3},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 32, "boundary": "periodic"}},
        "kernels": {"w": "cos(x)"},
        "inputs": {"I": {"profile": "cos(x - s * t / 2)", "impulse": {"period": 2}}},
        "equations": {"u'": "-u + conv(w, sigmoid(4 * (u - 0.3))) + I"},
        "initial": {"u": "2 * cos(x)"},
        "time": {"end": 160, "dt": 0.1},
    }
    cosines, before = np.cos(np.pi * np.arange(32) / 16), np.linspace(1, 3, 2001)

    def rate(_, r):
        return -r + np.pi / 16 * (cosines / (1 + np.exp(-4 * (np.outer(r, cosines) - 0.3)))).sum(axis=1)

    after = solve_ivp(rate, (0, 2), before, rtol=1e-9, atol=1e-9).y[:, -1]
    widest = np.arccos(np.min((before**2 + after**2 - 1) / (2 * before * after)))
    rows = boundaries(spec, "s", -3, 3, kind="existence", scan=3)
    assert list(rows.value) == pytest.approx([-widest, widest], abs=1e-5)


@pytest.mark.parametrize("solve", [None, {"I0": [0, 6]}])
def test_turns_need_a_periodic_stimulus(solve):
    with pytest.raises(UsageError, match="needs a periodic stimulus"):
        nfsim.analyze.entrainment("ring", solve=solve, turns=[1])


def test_the_wagon_wheels_reversal_begins_at_a_fold():
    rows = boundaries(nfsim.load("wagon-wheel"), "height", 0, 3, kind=None, turns=[-1], scan=2, verify=True)
    assert list(rows.turns) == [-1, -1]
    assert np.all(np.abs(rows.value - 1.29237232) < rows.error)
    assert rows.error.max() < 1e-3


def test_turns_need_a_ring():
    with pytest.raises(UsageError, match="round a ring"):
        boundaries(oscillator(), "W", 0.5, 1.7, turns=[1])


def test_a_stimulus_with_two_periods_is_refused():
    spec = oscillator()
    spec["equations"]["a'"] += " + 0.1 * sin(sqrt(2) * t)"
    with pytest.raises(NfsimError, match="not periodic"):
        boundaries(spec, "eps", 0, 1)


def test_without_a_range_the_locked_states_are_listed():
    found = nfsim.analyze.entrainment(oscillator(W=1.05))
    assert found.period.values == pytest.approx(2 * np.pi / 1.05)
    assert (found.stable == 1).sum() == 1


@pytest.mark.slow
def test_the_narrow_reversed_tongue():
    rows = boundaries(nfsim.load("wagon-wheel", height=1), "period", 7, 11, turns=[-1], scan=2)
    assert list(rows.value) == pytest.approx([8.788538, 8.971934], abs=2e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")
@pytest.mark.parametrize(
    ("params", "turns", "kind", "value", "tolerance"),
    [
        ({"period": 3}, 0, "existence", 0.43389305, 1e-3),
        ({"period": 8.5}, -1, "existence", 4.03819459, 5e-3),
        ({"period": 1.5, "duration": 0.5}, 0, "stability", 2.08951907, 2e-2),
    ],
)
def test_the_least_heights_of_flashes(params, turns, kind, value, tolerance):
    rows = boundaries(nfsim.load("wagon-wheel", **params), "height", 0, 5, kind, turns=[turns], scan=3)
    assert list(rows.value) == pytest.approx([value], abs=tolerance)


@pytest.mark.slow
def test_a_lost_edge_of_existence_is_drawn_outside_that_of_stability(tmp_path):
    spec, file = nfsim.load("wagon-wheel", period=9.4), tmp_path / "tongue.h5"
    with pytest.warns(nfsim.NfsimWarning, match="lost-boundary"):
        stable_above = boundaries(spec, "height", 0, 10, turns=[-1], scan=2, output=file).value.item()
    panel = Figure().subfigures()
    draw(read(file), panel, PlotOptions(where={"boundary": ("existence",)}))
    (dotted,) = [line for line in panel.axes[0].lines if line.get_linestyle() == ":"]
    assert 0.9 * stable_above < dotted.get_ydata()[0] < stable_above


FLASHED_BAR = {
    "params": {"dc": 0.5, "c": 1.030045435866, "s": "c + dc"},
    "domain": {"x": {"range": [-12, 12], "points": 481, "boundary": "extend", "follow": "edge"}},
    "kernels": {"w": "exp(-abs(x)) / 2"},
    "inputs": {
        "I": {
            "profile": "0.1 * H(s * t_on - x) * H(x - s * t_on + 10)",
            "flash": {"period": 1, "duration": 0.5},
        }
    },
    "equations": {"u'": "-u + conv(w, q * H(u - 0.2)) + I", "q'": "(1 - q - 5 * q * H(u - 0.2)) / 20"},
    "initial": {
        "u": "where(x > 0, 0.2 * exp(-x), 0.2 * (1 - x * exp(x / 3)) * sigmoid(2 * (x + 12)))",
        "q": "1 / 6 + 5 / 6 * exp(min(x, 0) * 0.3 / c)",
    },
    "time": {"end": 600, "dt": 0.05},
    "track": {"edge": "front(u - 0.2)"},
    "analyze": {"entrainment": {"simulate": True}},
}


@pytest.mark.slow
def test_a_pulse_falls_off_a_flashed_bar_where_its_edges_equations_say():
    rows = boundaries(FLASHED_BAR, "dc", 0.02, 2.42, kind="existence", scan=2, simulate=False, verify=True)
    assert abs(rows.value.item() - 0.933807) < rows.error.item() < 3e-3


def test_each_number_of_turns_has_its_colour():
    def rows(turns, height, **columns):
        return [{"params": {"T": period, "h": height}, "turns": turns, **columns} for period in (1.0, 2.0)]

    edge, inside = {"boundary": "stability", "locked": "above"}, {"exists": True, "stable": True}
    scan = table("", "", rows(0, 9.0, **inside) + rows(-1, 9.0, **inside)).arrays
    attrs = {"solve": "h", "range": [0, 10], "grid": ["T"]}
    found = rows(0, 2.0, **edge) + rows(-1, 5.0, **edge)
    result = table("entrainment", "", found, groups={"scan": dict(scan)}, attrs=attrs)
    panel = Figure().subfigures()
    draw(result, panel, PlotOptions(where={"boundary": ("stability",)}))
    lines = [line for line in panel.axes[0].lines if len(line.get_ydata())]
    heights = {(line.get_color(), *np.unique(line.get_ydata())) for line in lines}
    assert sorted(height for _, height in heights) == [2, 5]
    assert len({color for color, _ in heights}) == 2
