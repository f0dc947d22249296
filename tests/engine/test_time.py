"""Edges, impulses, adaptive steps, stopping and failing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine import Simulation, estimate_cost
from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.spec import load


def scalar(right, end=1, dt=0.1, **more):
    return {"equations": {"u'": right}, "time": {"end": end, **({"dt": dt} if dt else {})}, **more}


@pytest.mark.parametrize("dt", [0.1, 0.093, 0.03, None])
def test_a_switch_between_steps(integrate, dt):
    assert integrate(scalar("-u + H(t - 0.14)", dt=dt)).last["u"] == pytest.approx(
        1 - np.exp(-0.86), abs=1e-6
    )


@pytest.mark.parametrize(
    ("right", "integral"),
    [
        ("floor(t / 0.3)", 0.3 * (1 + 2) + 0.1 * 3),
        ("where(mod(t, 0.37) < 0.11, 1, 0)", 0.33),
        ("abs(2 * t - 0.7) + wrap(t, 0.5)", 0.545),
        ("H(sin(10 * t))", np.pi / 5),
        ("delay(H(t - 0.21), 0.33) + delay(H(t + 0.1), 0.5)", 0.46 + 0.6),
    ],
)
def test_steps_land_on_switches_whatever_dt(integrate, right, integral):
    assert integrate(scalar(right, dt=0.4)).last["u"] == pytest.approx(integral, abs=1e-11)


@settings(max_examples=25)
@given(start=st.floats(0, 2), period=st.floats(0.3, 2), share=st.floats(0, 1), dt=st.floats(0.05, 3))
def test_flashes_deliver_their_area_and_hop(integrate, start, period, share, dt):
    flash = {"start": "a", "period": "T", "duration": "d", "count": 3}
    spec = scalar("I", 8, dt, params={"a": start, "T": period, "d": share * period})
    run = integrate(spec | {"inputs": {"I": {"profile": "1 + t_on", "flash": flash}}})
    assert run.last["u"] == pytest.approx(3 * (1 + start + period) * share * period, abs=1e-9)


@pytest.mark.parametrize("dt", [0.01, None])
def test_impulses_use_the_state_before_and_save_the_value_after(integrate, dt):
    spec = {
        "inputs": {name: {"profile": "t_on", "impulse": {"times": [1, 2, 3]}} for name in ("a", "b")},
        "equations": {"u'": "u * (a + b) / 4", "V''": "-V + 2 * a", "w'": "delay(u, 0.5)"},
        "initial": {"u": 1},
        "time": {"end": 3, "save_every": 0.5, **({"dt": dt} if dt else {})},
    }
    run = integrate(spec)
    assert run.frames["u"] == pytest.approx([1, 1, 1.5, 1.5, 3, 3, 3])
    assert run.last["V"] == pytest.approx(2 * np.sin(2) + 4 * np.sin(1), abs=1e-8)
    assert run.last["w"] == pytest.approx(1.5 + 1.5 + 3 * 0.5, abs=1e-10)


@pytest.mark.parametrize("dt", [0.1, None])
def test_an_impulse_reads_the_past_from_before_its_jumps(integrate, dt):
    spec = scalar("I * (1 + delay(u, 1))", 2.5, dt, inputs={"I": {"profile": 1, "impulse": {"period": 1}}})
    assert integrate(spec).last["u"] == pytest.approx(4)


def test_what_is_saved_changes_no_number(integrate):
    often, seldom = (
        integrate("wagon-wheel", {"time.end": 40, "time.save_every": every}) for every in (0.037, 9)
    )
    assert np.array_equal(often.steps, seldom.steps)
    assert seldom.t.tolist() == [0, 9, 18, 27, 36, 40]


def test_a_stiff_problem_takes_long_steps_and_stays_accurate(integrate):
    spec = scalar("-1e4 * (u - cos(t)) - sin(t)", 10, None, initial={"u": 1})
    run = integrate(spec, {"time.tolerance": 1e-5})
    assert run.simulation.steps < 10 * 1e4 / 3.3 / 10
    assert run.frames["u"] == pytest.approx(np.cos(run.t), abs=1e-4)


def test_the_error_follows_the_tolerance(integrate):
    spec = {"equations": {"V''": "-V"}, "initial": {"V": 1}, "time": {"end": 500}}
    for tolerance in (1e-6, 1e-10):
        run = integrate(spec, {"time.tolerance": tolerance})
        assert tolerance < np.abs(run.frames["V"] - np.cos(run.t)).max() < 500 * tolerance


def test_stop_when_ends_at_the_first_step_where_it_holds(integrate):
    run = integrate(scalar(1, 10), {"time.stop_when": "u > 2.55"})
    assert run.simulation.stopped
    assert run.t[-1] == run.steps[-1, 0] == pytest.approx(2.6)


@pytest.mark.parametrize("dt", [0.01, None])
def test_a_blow_up_names_its_time_and_variable(integrate, dt):
    spec = scalar("u^2", 2, dt, initial={"u": 1})
    spec["equations"] = {"calm'": "-calm", **spec["equations"]}
    run = integrate(spec)
    assert run.simulation.failure.startswith("u blew up")
    assert run.simulation.time == pytest.approx(1, abs=0.03)
    assert np.isfinite(run.frames["u"][:240]).all()


def test_a_lag_table_shortens_the_step_to_fit_edges_or_says_that_it_cannot():
    def cost_with(time):
        changes = {
            "inputs.tap": {"profile": 1, "impulse": {"times": [time]}},
            "equations.V'": "conv(K, V) + tap",
        }
        return estimate_cost(build(load("spread-front", changes)))

    assert cost_with(0.05).dt == pytest.approx(0.05 / 3)
    assert "order drops" in cost_with("pi").notes[0]


def test_a_history_that_cannot_fit_is_refused_with_its_size():
    changes = {"L": 30, "domain.x.points": 512, "domain.y.points": 512, "time.dt": 1e-5}
    with pytest.raises(SpecError, match=r"[GTP]B of memory.*longer `dt`"):
        Simulation(build(load("sheet", changes)))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("wagon-wheel", {"time.end": 60}),
        ("wagon-wheel", {"time.end": 60, "time.dt": None}),
        ("wandering-bump", {"equations.u'": "-u + conv(w, H(u - theta)) + H(u - theta) * xi / 10"}),
        ("spread-front", {"domain.x.points": 201, "time.dt": 0.1}),
        ("pulse", {"domain.x.points": 501, "time.end": 30, "kernels.w.delay": 0.3, "eps": 0.01}),
        ("barber-pole", {"time.tolerance": 1e-4}),
    ],
)
def test_a_restored_snapshot_goes_on_to_the_bit(integrate, name, changes):
    whole = integrate(name, changes)
    rows, state = [], None
    while True:
        simulation = Simulation(whole.model)
        if state:
            simulation.restore(state)
        rows.append(simulation.advance(most_steps=whole.simulation.steps // 4).steps)
        state = simulation.snapshot()
        if simulation.done:
            break
    assert len(rows) >= 4
    assert np.array_equal(np.concatenate(rows), whole.steps, equal_nan=True)


def test_a_window_that_follows_agrees_with_a_long_axis(integrate):
    shared = {"time.end": 30, "time.dt": 0.05, "eps": 0.02, "s": 1.1, "kernels.w.delay": 0.2}
    moving = integrate("pulse", shared | {"domain.x.points": 1001})
    still = integrate(
        "pulse",
        shared
        | {"domain.x": {"range": [-50, 100], "points": 1501, "boundary": "extend"}, "domain.x.follow": None},
    )
    assert moving.last["x_shift"] >= 15
    assert moving.frames["p"] == pytest.approx(still.frames["p"], abs=1e-7)
