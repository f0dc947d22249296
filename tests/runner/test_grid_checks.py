"""The warnings of the grid come where a measure is off by 1%, and stay away where it is right to 0.2%."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from nfsim import api
from nfsim.engine import Simulation
from nfsim.model import build
from nfsim.runner import load, simulate
from nfsim.runner.checks.two_point import missampled_senders

GRID_CODES = {
    "pinned-front",
    "unresolved-field",
    "unresolved-input",
    "sampled-kernel",
    "unresolved-kernel",
    "wall",
    "followed-medium",
}

#: With a step for f, it moves at (1 - 2 theta) / (2 theta), in lengths L per time T.
FRONT = {
    "params": {"theta": 0.25, "L": 1, "T": 1, "U": 1},
    "domain": {"x": {"range": ["-20 * L", "60 * L"], "points": 1601, "boundary": "extend"}},
    "define": {"f(u)": "H(u - theta * U)"},
    "kernels": {"w": {"weight": "exp(-abs(x) / L) / (2 * L)"}},
    "equations": {"u'": "(-u + U * conv(w, f(u))) / T"},
    "initial": {"u": "U * sigmoid(-4 * x / L)"},
    "time": {"end": "40 * T", "dt": "0.05 * T"},
    "track": {"p": "front(u - theta * U)"},
    "measure": {"speed": "slope(p) * T / L"},
}
#: It moves at 2.02.
PULSE = {
    "domain": {"x": {"range": [-10, 30], "points": 801, "boundary": "open"}},
    "kernels": {"w": "3.5 * exp(-1.8 * abs(x - 0.1)) - 3 * exp(-1.52 * abs(x))"},
    "equations": {"u'": "-u + conv(w, H(u - 0.02))"},
    "initial": {"u": "0.1 * (1 - x^2) * exp(-x^2 / 2)"},
    "time": {"end": 20, "dt": 0.05},
    "track": {"p": "centroid(H(u - 0.02))"},
    "measure": {"speed": "slope(p)"},
}
HEAT = {
    "domain": {"x": {"range": [0, 8], "points": 64}},
    "equations": {"u'": "laplacian(u)"},
    "initial": {"u": "cos(pi * x / 4)"},
    "time": {"end": 3},
    "track": {"top": "peak(u)"},
    "measure": {"rate": "growth(top)"},
}
WINDOW = {"range": [-20, 20], "points": 801, "boundary": "extend", "follow": "p"}


def checked(base, changes=None, **sections):
    """The first measure, and the texts of the grid's warnings by their codes."""
    outcome = simulate(load(base | sections, changes))
    texts = {warning.code: warning.text for warning in outcome.warnings if warning.code in GRID_CODES}
    return next(iter(outcome.measures.values())), texts


def assert_warned_if_wrong(value, true, texts):
    error = abs(value / true - 1)
    assert not 0.002 < error < 0.01, "the case decides nothing"
    assert bool(texts) == (error >= 0.01)


@pytest.mark.parametrize(
    "rate",
    ["u > theta", "where(u < theta, 0, 1)", "(1 + sign(u - theta)) / 2", "1 / (1 + exp(200 * (theta - u)))"],
)
def test_a_pinned_front_is_told_to_use_the_averaged_step(rate):
    speed, texts = checked(FRONT, {"theta": 0.45, "domain.x.points": 161}, define={"f(u)": rate})
    assert abs(speed) < 1e-3  # for 1/9
    assert "H(" in texts["pinned-front"]


@pytest.mark.parametrize(
    ("theta", "points"), [(0.25, 321), (0.25, 1601), (0.45, 641), (0.45, 2561), (0.35, 161)]
)
def test_the_second_order_error_of_a_front(theta, points):
    speed, texts = checked(FRONT, {"theta": theta, "domain.x.points": points})
    assert_warned_if_wrong(speed, (1 - 2 * theta) / (2 * theta), texts)


def test_a_comparison_is_harmless_where_the_front_crosses_cells_quickly():
    speed, texts = checked(FRONT, define={"f(u)": "u > theta"})
    assert speed == pytest.approx(1, rel=0.002)
    assert not texts


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(-6, 6)] * 3))
def test_no_warning_depends_on_the_units(powers):
    units = {name: 10.0**power for name, power in zip("LTU", powers, strict=True)}
    assert not checked(FRONT, units)[1]
    assert set(checked(FRONT, units | {"domain.x.points": 321})[1]) == {"unresolved-field"}
    assert set(checked(FRONT, units | {"theta": 0.15})[1]) == {"wall"}
    assert "pinned-front" in checked(FRONT, units | {"theta": 0.49}, define={"f(u)": "u > theta * U"})[1]


@pytest.mark.parametrize("points", [8, 16, 64])
def test_the_second_order_error_of_diffusion(points):
    rate, texts = checked(HEAT, {"domain.x.points": points})
    assert_warned_if_wrong(rate, -((np.pi / 4) ** 2), texts)


def test_a_pattern_at_the_shortest_wave():
    sections = {"kernels": {"w": "-20 * cos(25 * x) * exp(-20 * x^2)"}, "initial": {"u": "0.01 * randn()"}}
    equations = {"u'": "-u - u^3 - conv(w, u)"}
    assert "rises and falls" in checked(HEAT, equations=equations, **sections)[1]["unresolved-field"]
    assert not checked(HEAT, {"domain.x.points": 512}, equations=equations, **sections)[1]


def test_white_noise_and_a_step_that_is_soon_smoothed_are_fine():
    noisy = {"inputs": {"xi": {"noise": "white"}}, "equations": {"u'": "laplacian(u) - u + xi"}}
    assert not checked(HEAT, {"time.dt": 0.002}, **noisy)[1]
    assert not checked(HEAT, initial={"u": "where(abs(x - 4) < 2, 1, -1)"})[1]


@pytest.mark.parametrize("width", [0.03, 0.3])
@pytest.mark.parametrize("is_input", [False, True])
def test_a_profile_narrower_than_a_cell(width, is_input):
    profile = f"exp(-((x - 4.04) / {width})^2)"
    sections = {"initial": {"u": profile}, "track": {"m": "integral(u)"}, "measure": {"mass": "final(m)"}}
    if is_input:
        sections |= {"initial": {"u": 0}, "equations": {"u'": f"laplacian(u) + {profile} / 3"}}
    mass, texts = checked(HEAT, **sections)
    assert_warned_if_wrong(mass, width * np.sqrt(np.pi), texts.get("unresolved-input"))


@pytest.mark.parametrize("points", [16, 128])
def test_a_sampled_kernel_whose_mass_is_off(points):
    kernels = {"w": {"weight": "exp(-2 * abs(x))", "quadrature": "sampled"}}
    sections = {"kernels": kernels, "equations": {"u'": "conv(w, u)"}, "initial": {"u": 1}}
    rate, texts = checked(HEAT, {"domain.x.points": points}, **sections)
    assert_warned_if_wrong(rate, 1 - np.exp(-8), texts.get("sampled-kernel"))


@pytest.mark.parametrize("points", [16, 128])
@pytest.mark.parametrize(
    ("kernel", "code", "mass"),
    [
        (
            {"weight": "exp(-2 * abs(x)) + 0 * x_to", "quadrature": "sampled"},
            "sampled-kernel",
            1 - np.exp(-8),
        ),
        ({"weight": "exp(-((x_from - 3.1) / 0.15)^2)"}, "unresolved-kernel", 0.15 * np.sqrt(np.pi)),
    ],
)
def test_a_two_point_kernel_whose_mass_is_off(kernel, code, mass, points):
    sections = {"kernels": {"w": kernel}, "equations": {"u'": "conv(w, u)"}, "initial": {"u": 1}}
    rate, texts = checked(HEAT, {"domain.x.points": points}, **sections)
    assert_warned_if_wrong(rate, mass, texts.get(code))


@pytest.mark.parametrize(
    ("weight", "delay", "words"),
    [
        ("exp(-5 * abs(x)) * (1 + exp(-((x_from - 9.03) / 0.02)^2))", 0, "at x_to = 9,"),
        ("exp(-abs(x)) * H(x_from - 3.33)", 0, "where the ends of the ring x meet"),
        ("exp(-abs(x))", "1 + cos(20 * pi * x_from)", "the mean delay"),
        # The field's interpolant makes these exact, though the sender's factor changes within a cell.
        ("exp(-20 * abs(x)) * (1 + cos(2 * pi * x_from))", 0, None),
        ("exp(-(x - 1 - 0.3 * cos(pi * x_from / 5))^2 / 0.002)", 0, None),
    ],
)
def test_a_sender_that_the_grid_misreads_is_found_wherever_it_lies(weight, delay, words):
    spec = {
        "domain": {"x": {"range": [0, 10], "points": 100}},
        "kernels": {"w": {"weight": weight, "delay": delay}},
        "equations": {"u'": "conv(w, u)"},
        "time": {"end": 1},
    }
    texts = [warning.text for warning in missampled_senders(build(api.load(spec)))]
    assert [words in text for text in texts] == [True] if words else not texts


@pytest.mark.slow
@pytest.mark.parametrize("points", [24, 192])
def test_a_table_with_delays_is_of_second_order_on_a_ring(points):
    """The mode exp(i k x) grows at the s for which s = 2 a / (a² + k²), with a = 4 + s / 5."""
    sections = {
        "kernels": {"w": {"weight": "exp(-4 * abs(x))", "delay": "abs(x) / (5 + 1e-9 * x_to)"}},
        "equations": {"u'": "conv(w, u)"},
        "initial": {"u": "cos(pi * x) * exp(0.3 * t)"},
        "time": {"end": 6, "dt": 0.05},
    }
    rate, texts = checked(HEAT, {"domain.x.points": points}, **sections)
    exact = brentq(lambda s: s - 2 * (4 + s / 5) / ((4 + s / 5) ** 2 + np.pi**2), 0, 1)
    assert_warned_if_wrong(rate, exact, texts.get("unresolved-field"))


@pytest.mark.slow
def test_the_ends_of_a_medium_that_a_kernel_spans_are_meant():
    assert not simulate(load("classics/two-point", {"domain.x.points": 41})).warnings


@pytest.mark.slow
@pytest.mark.parametrize("width", ["1 + 0 * x_to", "1 + 1e-6 * x_to"])
def test_a_pulse_meets_the_wall_of_a_medium_that_varies(width):
    kernels = {"w": f"3.5 * exp(-1.8 * abs(x - 0.1)) - 3 * exp(-1.52 * abs(x) / ({width}))"}
    assert "wall" in checked(PULSE, kernels=kernels)[1]


@pytest.mark.parametrize("boundary", ["open", "extend"])
def test_a_pulse_at_a_wall(boundary):
    speed, texts = checked(PULSE, {"domain.x.boundary": boundary})
    assert speed != pytest.approx(2.02, rel=0.05)
    assert "upper end" in texts["wall"]
    speed, texts = checked(PULSE, {"domain.x.boundary": boundary}, measure={"speed": "slope(p, 8, 12)"})
    assert speed == pytest.approx(2.02, rel=0.01)
    assert "wall" not in texts


def test_a_front_feels_only_the_end_that_it_comes_near():
    two_fronts = {"initial": {"u": "exp(-x^2 / 9)"}}
    for boundary in ("open", "extend"):
        speed, texts = checked(FRONT, {"domain.x.boundary": boundary}, **two_fronts)
        assert speed == pytest.approx(1, rel=0.002)
        assert not texts
    growth, texts = checked(FRONT, track={"p": "integral(f(u))"}, **two_fronts)
    assert growth == pytest.approx(1, rel=0.01)  # for 2
    assert "lower end" in texts["wall"]


def test_an_active_side_may_lie_against_the_end():
    speed, texts = checked(FRONT, track={"p": "integral(f(u))"})
    assert speed == pytest.approx(1, rel=0.002)
    assert not texts


def test_a_retreating_front_that_left_the_axis_before_it_was_measured():
    changes = {"theta": 0.75, "domain.x.range": [-12, 10]}
    speed, texts = checked(FRONT, changes, track={"p": "integral(f(u))"})
    assert speed == 0  # for -1
    assert "lower end" in texts["wall"]


def test_diffusion_between_closed_walls():
    walls = {"domain.x.boundary": "extend"}
    sections = {"initial": {"u": "H(x - 4)"}, "track": {"m": "integral(u)"}, "measure": {"mass": "final(m)"}}
    for rate in ("laplacian(u)", "laplacian(u^2)"):
        mass, texts = checked(HEAT, walls, equations={"u'": rate}, **sections)
        assert mass == pytest.approx(4, rel=0.002)
        assert not texts


@pytest.mark.parametrize("half_length", [3, 20])
def test_a_tail_that_a_followed_window_cuts(half_length):
    window = {"x": WINDOW | {"range": [-half_length, half_length], "points": 40 * half_length + 1}}
    pulse = {"u'": "-u + exp(-4 * (x - t)^2)"}
    sections = {"equations": pulse, "initial": {"u": "exp(-4 * x^2)"}, "domain": window}
    tracks = {"track": {"p": "centroid(u)", "m": "integral(u)"}, "measure": {"mass": "final(m)"}}
    mass, texts = checked(FRONT, **sections, **tracks)
    assert_warned_if_wrong(mass, np.sqrt(np.pi) / 2, texts.get("wall"))


@pytest.mark.parametrize(
    ("medium", "rate", "is_forgotten"),
    [
        ("0.25 + 0.1 * sin(x)", 0, True),
        ("0.25 + 0.1 * H(x - 30)", 0, True),
        ("0.2 + 0.1 * random()", 0, True),
        ("0.25 + 0.1 * exp(-x^2)", 0, False),
        ("0.25 + 0.1 * sin(x)", "0.25 - th", False),
    ],
)
def test_a_medium_that_the_window_forgets(medium, rate, is_forgotten):
    sections = {
        "domain": {"x": WINDOW},
        "equations": {"u'": "-u + conv(w, H(u - th))", "th'": rate},
        "initial": {"u": "sigmoid(-4 * x)", "th": medium},
    }
    assert ("followed-medium" in checked(FRONT, **sections)[1]) == is_forgotten


@pytest.mark.parametrize("changes", [{}, {"time.stop_when": "p > 7"}])
def test_samples_depend_on_no_chunk_restart_or_saving(changes):
    model = build(load(FRONT | {"domain": {"x": WINDOW}}, changes))
    whole, first, second = Simulation(model), Simulation(model, saved=["u"]), Simulation(model, saved=["u"])
    first.advance(77)
    second.restore(first.snapshot())
    while not whole.done:
        whole.advance()
    while not second.done:
        second.advance(13)
    assert 9 <= len(whole.samples().times) <= 18
    for name, values in vars(whole.samples()).items():
        np.testing.assert_array_equal(values, getattr(second.samples(), name))


@pytest.mark.parametrize("dt", [0.05, None])
def test_sampling_changes_no_bit_of_a_run(dt, monkeypatch):
    spec = load(FRONT | {"domain": {"x": WINDOW}}, {"time.dt": dt})
    sampled = simulate(spec)
    monkeypatch.setattr("nfsim.engine.samples.request", lambda integrator: None)
    np.testing.assert_array_equal(simulate(spec).steps["p"], sampled.steps["p"])


def test_a_checkpoint_without_samples_resumes():
    model = build(load(FRONT))
    first, second = Simulation(model), Simulation(model)
    first.advance(410)
    second.restore({key: value for key, value in first.snapshot().items() if not key.startswith("sampl")})
    for simulation in (first, second):
        while not simulation.done:
            simulation.advance()
    np.testing.assert_array_equal(second.samples().states[-8:], first.samples().states[-8:])
