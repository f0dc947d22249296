"""Stiff models, with delays and without: the implicit scheme, and the choice of it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine import CompiledFlow, Simulation
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.records import Floats, Record
from nfsim.engine.stepping.banded import BandMatrix, factor, new_band_matrix, solve
from nfsim.model import build
from nfsim.spec import load

#: Its solution is cos t, whatever the numbers.
FORCED = {
    "params": {"K": 1e6, "tau": 1, "gain": 0.5, "second": 1, "volt": 1},
    "define": {"goal": "volt * cos(t / second)", "goal_then": "volt * cos((t - tau) / second)"},
    "equations": {
        "u'": "(-K * (u - goal - gain * (delay(u, tau) - goal_then)) - volt * sin(t / second)) / second"
    },
    "initial": {"u": "volt * cos(t / second)"},
    "time": {"end": "30 * second", "save_every": "0.0371 * second"},
}
ROBERTSON = {
    "params": {"slow": 0, "fast": 0},
    "define": {"made": "0.04 * delay(a, slow)", "returned": "1e4 * delay(b, fast) * c"},
    "equations": {"a'": "returned - made", "b'": "made - returned - 3e7 * b^2", "c'": "3e7 * b^2"},
    "initial": {"a": 1},
    "time": {"end": 1e4},
}


@settings(max_examples=12)
@given(
    stiffness=st.floats(4, 9),
    delay=st.floats(-2.5, 0.5),
    gain=st.floats(-0.6, 0.6),
    digits=st.floats(4, 8),
    second=st.sampled_from([1, 1e-3, 1e4]),
    volt=st.sampled_from([1, 1e-9, 1e6]),
)
def test_a_stiff_delay_equation_is_right_between_its_steps_in_any_units(
    integrate, stiffness, delay, gain, digits, second, volt
):
    numbers = {"K": 10**stiffness, "tau": 10**delay * second, "gain": gain, "second": second, "volt": volt}
    run = integrate(FORCED, numbers | {"time.tolerance": 10**-digits})
    assert run.simulation.steps < 10_000
    assert run.frames["u"] / volt == pytest.approx(np.cos(run.t / second), abs=5 * 10**-digits)


def test_a_delayed_feedback_that_nearly_cancels_the_decay(integrate):
    """Each pass over the step's own history changes a hundredth of what is wrong."""
    run = integrate(FORCED, {"K": 1e5, "tau": 1e-3, "gain": 0.99, "time.end": 5})
    assert run.frames["u"] == pytest.approx(np.cos(run.t), abs=5e-6)


def test_robertsons_kinetics(integrate):
    """The values are from SciPy's Radau at rtol 1e-11, and with the delay by the method of steps."""
    for delay, a, b in ((0, 0.10730042854, 4.8001669726e-07), (1, 0.10727089980, 4.7989984819e-07)):
        run = integrate(ROBERTSON, {"slow": delay})
        assert run.simulation.steps < 1000
        assert [run.last["a"], run.last["b"]] == pytest.approx([a, b], rel=1e-7, abs=0)


def test_steps_do_not_pass_over_an_oscillation_that_a_short_delay_makes_grow(integrate):
    """Once 1e4 c is over 6e7 b, near t = 6, the delayed feedback is stronger than the decay."""
    run = integrate(ROBERTSON, {"fast": 0.01, "time.end": 100})
    assert "blew up" in run.simulation.failure
    assert 6 < run.simulation.time < 10


def test_steps_do_not_damp_a_fast_oscillation_that_begins_to_grow(integrate):
    """A Hopf bifurcation at t = 5, about a point that moves. The radius then follows sqrt(growth)."""
    spec = {
        "define": {"growth": "100 * (t - 5)", "p": "a - 1 - t", "net": "growth - p^2 - b^2"},
        "equations": {"a'": "net * p - 3000 * b + 1", "b'": "net * b + 3000 * p"},
        "initial": {"a": 1.1},
        "time": {"end": 10},
    }
    run = integrate(spec, {"time.end": 40, "time.stop_when": "b > 10"})
    assert "Radau0" in run.simulation.integrator.records()
    assert 6 < run.simulation.time < 10


def test_a_state_that_a_switch_makes_unstable_is_left_at_once_and_on_the_right_side(integrate):
    """p is 1e-9 before the switch. A long step would put it on the unstable branch, at -1e-9."""
    spec = {
        "define": {"p": "u - 1 - 0.1 * t"},
        "equations": {"u'": "1e5 * (sign(t - 5) * p - p^3) + 1e-4 + 0.1"},
        "initial": {"u": 1.1},
        "time": {"end": 10},
    }
    run = integrate(spec)
    later = run.t > 5.01
    assert (run.frames["u"] - 1 - 0.1 * run.t)[later] == pytest.approx(1, abs=1e-5)


def test_robertsons_kinetics_over_fifteen_decades_of_time(integrate):
    """At late times a = 1 / (4.8e-4 t). The digits are from SciPy's Radau at rtol 1e-11."""
    run = integrate(ROBERTSON, {"time.end": 1e11})
    assert run.simulation.steps < 1500
    assert run.last["a"] == pytest.approx(2.0833401497e-8, rel=1e-7, abs=0)
    assert "try an earlier `time.end`" in integrate(ROBERTSON, {"time.end": 1e17}).simulation.failure


def test_a_fast_synapse_that_has_fallen_silent_does_not_hold_the_steps_down(integrate):
    """Its numbers are lost beside those of the slow variable, but its decay is still there."""
    spec = {"equations": {"s'": "-1e6 * s", "v'": "s - v"}, "initial": {"s": 1e6}, "time": {"end": 3}}
    run = integrate(spec)
    assert run.simulation.steps < 6000  # of which 2800 follow s down; explicit ones would be 900,000
    assert run.last["v"] == pytest.approx(np.exp(-3) / (1 - 1e-6), rel=1e-6)


def test_the_rate_of_a_fast_variable_is_right_between_the_steps(integrate):
    spec = {
        "equations": {"u'": "-1e8 * (u^3 + u - cos(t)^3 - cos(t)) - sin(t)"},
        "initial": {"u": 1},
        "track": {"rate": "u'"},
        "time": {"end": 30, "save_every": 0.0371},
    }
    run = integrate(spec)
    assert run.frames["rate"][1:] == pytest.approx(-np.sin(run.t[1:]), abs=1e-4)


@pytest.mark.slow
def test_steps_do_not_damp_a_fast_wave_that_begins_to_grow(integrate):
    """Turing's instability of a state that moves, in a medium that drifts. A uniform change decays.

    The mode k = 1 grows by exp(16 (t - 5)^2), so it takes until t = 6.3 to get from rounding to 1e-4.
    """
    spec = {
        "params": {"c": 20},
        "domain": {"x": {"range": [0, "2 * pi"], "points": 200}},
        "define": {"p": "u - 1 - 0.1 * t", "q": "v - 1 - 0.1 * t"},
        "equations": {
            "u'": "300 * (laplacian(u) / 2 - c * grad(u, x) + 2 * p - 3 * q + 1e-7 * cos(x)) + 0.1",
            "v'": "300 * (4 * laplacian(v) - c * grad(v, x) + (4.5 - 0.2 * t) * p - 3 * q) + 0.1",
        },
        "initial": {"u": 1, "v": 1},
        "track": {"height": "peak(p)"},
        "time": {"end": 7.5, "stop_when": "height > 1e-4"},
    }
    run = integrate(spec)
    assert "Radau0" in run.simulation.integrator.records()
    assert run.simulation.time == pytest.approx(6.3, abs=0.15)


def diffusion(points, boundary, **more):
    """With u = cos t cos x on the grid, and v = 2 u."""
    spacing = 2 * np.pi / (points if boundary == "periodic" else points - 1)
    return {
        "params": {"of_mode": float((2 - 2 * np.cos(spacing)) / spacing**2), "tau": 1},
        "domain": {"x": {"range": [0, "2 * pi"], "points": points, "boundary": boundary}},
        "define": {"goal": "cos(t) * cos(x)", "late": "delay(u, tau) - cos(t - tau) * cos(x)"},
        "equations": {
            "u'": "laplacian(u) + of_mode * goal + goal^3 - u^3 - late / 2 - sin(t) * cos(x) + v - 2 * u",
            "v'": "1e4 * (2 * u - v) - 2 * sin(t) * cos(x)",
        },
        "initial": {"u": "cos(t) * cos(x)", "v": "2 * cos(x)"},
        "time": {"end": 10, **more},
    }


@pytest.mark.parametrize("boundary", ["periodic", pytest.param("extend", marks=pytest.mark.slow)])
def test_diffusion_on_a_fine_grid_with_a_delay(integrate, boundary):
    run = integrate(diffusion(301, boundary))
    x = run.model.grid.line("x").coordinates
    assert run.simulation.steps < 700  # explicit ones would be over 40,000
    assert run.frames["u"] == pytest.approx(np.outer(np.cos(run.t), np.cos(x)), abs=1e-6)


@pytest.mark.slow
def test_diffusion_on_a_sheet_with_a_delay(integrate):
    axis, spacing = {"range": [0, "2 * pi"], "points": 48, "boundary": "periodic"}, 2 * np.pi / 48
    spec = {
        "params": {"of_mode": float(2 * (2 - 2 * np.cos(spacing)) / spacing**2)},
        "domain": {"x": axis, "y": axis},
        "define": {"s": "sin(x) * sin(y)"},
        "equations": {
            "u'": "40 * (laplacian(u) + of_mode * cos(t) * s) - delay(u, 1) + (cos(t - 1) - sin(t)) * s"
        },
        "initial": {"u": "cos(t) * sin(x) * sin(y)"},
        "time": {"end": 10},
    }
    run, wave = integrate(spec), np.sin(spacing * np.arange(48))
    assert run.simulation.steps < 10 * 40 * 8 / spacing**2 / 3.3 / 5
    assert run.frames["u"] == pytest.approx(np.cos(run.t)[:, None, None] * np.outer(wave, wave), abs=1e-6)


@pytest.mark.slow
def test_a_slow_mode_that_the_band_does_not_hold(integrate):
    """The mean makes u + s neutral, though the band sees it decay at once."""
    spec = {
        "domain": {"x": {"range": [0, 1], "points": 64, "boundary": "periodic"}},
        "equations": {"u'": "-1e5 * (u - s) + 2 * cos(t)", "s'": "-1e5 * (s - mean(u))"},
        "initial": {"u": 1, "s": 1},
        "time": {"end": 10},
    }
    run = integrate(spec, {"time.tolerance": 1e-7})
    assert run.simulation.steps < 20_000
    assert (run.frames["u"] + run.frames["s"])[:, 0] == pytest.approx(2 + 2 * np.sin(run.t), abs=2e-4)


@pytest.mark.slow
def test_a_stiff_equation_whose_delay_depends_on_the_state(integrate):
    spec = {
        "define": {"tau": "0.6 + 0.5 * u"},
        "equations": {"u'": "-1e6 * (u - cos(t)) - sin(t) + 3e5 * (delay(u, tau, 2) - cos(t - tau))"},
        "initial": {"u": "cos(t)"},
        "time": {"end": 30},
    }
    run = integrate(spec)
    assert run.simulation.steps < 3000
    assert run.frames["u"] == pytest.approx(np.cos(run.t), abs=5e-6)


@pytest.mark.parametrize("steps", [5, 200, 333])
def test_a_checkpoint_among_implicit_steps_keeps_every_bit(integrate, steps):
    model = build(load(ROBERTSON, {"slow": 1}))
    first, second = (
        Simulation(model, saved=list(model.variables)),
        Simulation(model, saved=list(model.variables)),
    )
    while first.steps < steps:
        first.advance(steps - first.steps)
    second.restore(first.snapshot())
    while not second.done:
        second.advance()
    whole = integrate(ROBERTSON, {"slow": 1}).simulation
    assert second.steps == whole.steps
    assert np.array_equal(second.integrator.loop.system.y0, whole.integrator.loop.system.y0)


def test_a_flow_remembers_nothing_of_its_last_call():
    flow = CompiledFlow(build(load(ROBERTSON, {"slow": 1})))
    start = flow.initial()
    first, _, again = (flow.advance(start, 0, end) for end in (50, 700, 50))
    assert np.array_equal(first.values, again.values)


class Equations(Record):
    matrix: BandMatrix
    x: Floats


@Routine
def factor_and_solve(job: Equations) -> None:
    factor(job.matrix)
    solve(job.matrix, job.x)


@settings(max_examples=30)
@given(size=st.integers(1, 12), half_width=st.integers(0, 11), seed=st.integers(0, 1000))
def test_a_band_is_solved_with_row_exchanges(size, half_width, seed):
    half_width, random = min(half_width, size - 1), np.random.default_rng(seed)
    rows, columns = np.nonzero(np.abs(np.subtract.outer(range(size), range(size))) <= half_width)
    dense = np.zeros((size, size), complex)
    dense[rows, columns] = random.normal(size=2 * len(rows)).view(complex)
    dense[0, 0] *= half_width == 0
    matrix, right = new_band_matrix(size, half_width), random.normal(size=2 * size).view(complex)
    matrix.entries.view(complex).reshape(size, -1)[rows, columns - rows + half_width] = dense[rows, columns]
    x = right.copy()
    factor_and_solve(Equations(matrix=matrix, x=x.view(float)))
    assert np.abs(dense @ x - right).max() < 1e-13 * (1 + np.abs(x).max())
