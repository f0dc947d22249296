"""The flow, against closed forms and against runs."""

import gc
import weakref
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine import CompiledFlow, Simulation
from nfsim.engine.routines.clock import Clock
from nfsim.engine.routines.interpolation import sampled_states
from nfsim.engine.runtime.programs import link
from nfsim.engine.stepping import past
from nfsim.engine.stepping.saving import new_output
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import Packing, Segment, build
from nfsim.numerics.piecewise import interpolation_matrix
from nfsim.spec import load

DELAY = {"params": {"tau": 1, "a": 1}, "equations": {"u'": "-a * delay(u, tau)"}, "initial": {"u": 1}}
RING = {
    "params": {"gain": 1.2, "lag": 1.3, "width": 0.8, "height": 0.5, "period": 1.5, "speed": "inf", "L": 6},
    "domain": {"x": {"range": [0, "L"], "points": 24}},
    "variables": {"g": []},
    "kernels": {"w": {"weight": "exp(-(x / width)^2)", "delay": "lag + abs(x) / speed"}},
    "inputs": {
        "lamp": {
            "profile": "height * cos(2 * pi * (x - t_on) / L)",
            "flash": {"period": "period", "duration": 0.5},
        },
        "tap": {"profile": "0.2 * height", "impulse": {"period": 2, "start": 1}},
    },
    "equations": {
        "u'": "-u + gain * conv(w, tanh(u)) + lamp - g + 0.3 * delay(lamp, 0.7)",
        "g'": "mean(tanh(u)^2) - delay(g, 0.45) + tap",
    },
    "initial": {"u": "cos(2 * pi * x / L - t)"},
}


def model_of(spec, end=10, dt=0.025, **changes):
    return build(
        load({**spec, "time": {"end": end, "dt": dt} if dt else {"end": end, "tolerance": 1e-9}}, changes)
    )


def last_state(model):
    simulation = Simulation(model)
    while not simulation.done:
        simulation.advance()
    return simulation.segment().values[-1]


def through(flow, times, params={}):  # noqa: B006
    segment = flow.initial(params)
    for t0, t1 in pairwise(times):
        segment = flow.advance(segment, t0, t1, params)
    return segment


@pytest.mark.parametrize("dt", [0.1, None])
@settings(max_examples=25)
@given(cuts=st.lists(st.integers(1, 399), max_size=5, unique=True))
def test_any_cuts_give_the_method_of_steps(dt, cuts):
    segment = through(CompiledFlow(model_of(DELAY, dt=dt)), [0, *sorted(cut / 100 for cut in cuts), 4])
    assert segment(0)["u"] == pytest.approx(5 / 24, abs=2e-7)
    assert segment(-1)["u"] == pytest.approx(-1 / 6, abs=2e-7)
    assert (segment.end, segment.length) == (0, 1)


@pytest.mark.parametrize(("tau", "expected"), [(0.3, 0.2343375), (0, 1 / np.e), (0.01, 0.3641820667), (1, 0)])
def test_each_delay_on_one_assembly(tau, expected):
    flow = CompiledFlow(model_of(DELAY, dt=0.02))
    first = flow.advance(flow.initial(), 0, 1)
    assembly = flow._integrator.assembly
    assert flow.advance(flow.initial(), 0, 1, {"tau": tau})(0)["u"] == pytest.approx(expected, abs=1e-8)
    assert flow._integrator.assembly is assembly
    assert np.array_equal(flow.advance(flow.initial(), 0, 1).vector, first.vector)


@pytest.mark.parametrize(
    ("dt", "changes", "error"), [(0.025, {}, 1e-7), (None, {}, 1e-7), (0.025, {"speed": 4}, 2e-5)]
)
def test_legs_add_up_to_a_run_beyond_the_models_end(dt, changes, error):
    """They begin on a pulse, inside a flash, and while a flash is on its way through a delay."""
    flow = CompiledFlow(model_of(RING, end=2, dt=dt, **changes))
    found = through(flow, [0, 0.25, 1, 1.5, 2.1, 3, 6.2, 7]).values[-1]
    assert found == pytest.approx(last_state(model_of(RING, end=7, dt=dt, **changes)), abs=error)


SHARED = CompiledFlow(model_of(RING))


@settings(max_examples=20)
@given(
    params=st.fixed_dictionaries(
        {},
        optional={
            "gain": st.floats(0, 2),
            "lag": st.sampled_from([0, 0.01, 0.45, 2]),
            "width": st.sampled_from([0.2, 3]),
            "height": st.floats(-1, 1),
            "period": st.sampled_from([0.6, 1.1, 3]),
            "speed": st.sampled_from([3, 5]),
            "L": st.sampled_from([5, 9]),
        },
    )
)
def test_new_parameters_leave_nothing_of_the_old(params):
    fresh = through(CompiledFlow(model_of(RING, **params)), [0, 1.2, 3])
    assert np.array_equal(through(SHARED, [0, 1.2, 3], params).vector, fresh.vector)


def test_the_multipliers_of_a_linear_equation():
    """Over a time T they are exp(s T), where s = -exp(-s), and so s is Lambert's W(-1)."""
    flow = CompiledFlow(model_of(DELAY, dt=0.02))
    mesh = flow.initial().on_even_nodes(0.05)
    columns = [
        flow.advance(mesh.with_vector(unit), 5, 7).on_nodes_of(mesh).vector
        for unit in np.eye(mesh.vector.size)
    ]
    leading = max(np.linalg.eigvals(np.array(columns)), key=lambda z: (round(abs(z), 9), z.imag))
    assert leading == pytest.approx(np.exp(2 * (-0.3181315052047641 + 1.3372357014306895j)), abs=1e-6)


def test_the_wagon_wheel_is_a_fixed_point_of_one_period_and_a_quarter_turn():
    flow = CompiledFlow(build(load("wagon-wheel", {})))
    settled = orbit = through(flow, [0, 9 * 200]).on_even_nodes(0.1)
    assert settled.jumps == pytest.approx([-9, -8, -7])
    for _ in range(300):
        later = flow.advance(orbit, 9 * 200, 9 * 201).on_nodes_of(orbit)
        previous, orbit = orbit, later.with_vector(np.roll(later.vector.reshape(-1, 128), -32, axis=1))
    assert np.abs(orbit.vector - previous.vector).max() < 1e-9
    assert np.abs(orbit.vector - settled.vector).max() < 1e-3  # the error of this grid and step


@settings(max_examples=40)
@given(
    widths=st.lists(st.sampled_from([0, 1e-6, 0.1, 0.13, 0.3]), min_size=1, max_size=14),
    seed=st.integers(0, 99),
)
def test_every_reader_of_a_segment_agrees(widths, seed):
    times = np.cumsum([0, 0.1, *(w for w, last in zip(widths, [1, *widths], strict=False) if w or last), 0.1])
    random = np.random.default_rng(seed)
    segment = Segment(times, random.normal(size=(len(times), 3)), Packing((("u", (3,)),)))
    at = np.sort(random.uniform(0, times[-1], 20))
    expected = np.array([segment(t)["u"] for t in at])
    assert interpolation_matrix(times, at, at) @ segment.values == pytest.approx(expected, abs=1e-9)
    y = np.zeros(3)
    output = new_output([y], 20, 20)
    states, clock = sampled_states(times, segment.values), Clock(now=np.zeros(1))
    job = past._PastStates(clock=clock, rates=link([]), y=y, states=states, times=at, count=20, output=output)
    past._evaluate_each(job)
    assert output.rows[:, 1:] == pytest.approx(expected, abs=1e-9)


def test_breaks_do_not_pile_up():
    segment = through(CompiledFlow(model_of(DELAY, dt=0.05)), np.arange(200) * 0.37)
    assert len(segment.jumps) <= 9 and len(segment.times) < 80


def test_with_no_delay_a_segment_is_one_state():
    spec = {"equations": {"u'": "cos(t) * u"}, "initial": {"u": 1}, "track": {"p": "delay(u, 3)"}}
    flow = CompiledFlow(model_of(spec, dt=None))
    assert flow.history_length() == 0
    assert flow.advance(flow.initial(), -2, 5).vector == pytest.approx(
        [np.exp(np.sin(5) + np.sin(2))], rel=1e-8
    )


@pytest.mark.parametrize(
    ("history", "area"),
    [("exp(-((t + 0.503) / 0.002)^2) / 0.002", np.pi**0.5), ("cos(60 * t)", 1 + np.sin(60) / 60)],
)
def test_an_initial_history_is_sampled_to_the_tolerance(history, area):
    flow = CompiledFlow(model_of({"equations": {"u'": "delay(u, 1)"}, "initial": {"u": history}}, 100, None))
    assert through(flow, [0, 1])(0)["u"] == pytest.approx(area, abs=1e-7)


@pytest.mark.parametrize("dt", [0.1, None])
def test_the_segment_of_a_short_run_keeps_the_jumps_of_its_history(dt):
    model = model_of({"equations": {"u'": "delay(u, 1)"}, "initial": {"u": "H(t + 0.33)"}}, 0.2, dt)
    simulation = Simulation(model, keep_segment=True)
    while not simulation.done:
        simulation.advance()
    assert CompiledFlow(model).advance(simulation.segment(), 0.2, 1)(0)["u"] == pytest.approx(1.33, abs=1e-9)


def test_a_lag_table_moves_no_impulse():
    flow = CompiledFlow(model_of(RING, speed=4))
    with pytest.raises(UsageError, match="needs equal steps"):
        through(flow, [0, 0.3331, 2])


def test_a_leg_of_rounding_changes_nothing():
    assert np.array_equal(through(SHARED, [0, 0.3, 0.1 * 3]).vector, through(SHARED, [0, 0.3]).vector)


def test_what_it_refuses():
    flow = CompiledFlow(model_of(DELAY))
    start = flow.initial()
    with pytest.raises(UsageError, match="goes back 1, but the model reads 2 back"):
        flow.advance(start, 0, 1, {"tau": 2})
    with pytest.raises(UsageError, match="forward"):
        flow.advance(start, 1, 0)
    with pytest.raises(UsageError, match="not of this model"):
        SHARED.advance(start, 0, 1)
    with pytest.raises(UsageError, match="points"):
        SHARED.initial({"domain.x.points": 12})
    with pytest.raises(ComputationError, match="u"):
        flow.advance(start, 0, 10, {"a": -1e200})
    assert flow.advance(flow.initial(length=2), 0, 1, {"tau": 2})(0)["u"] == pytest.approx(0, abs=1e-12)


def test_noise_must_be_switched_off():
    spec = {"params": {"s": 0}, "inputs": {"xi": {"noise": "white"}}, "equations": {"u'": "1 - u + s * xi"}}
    flow = CompiledFlow(model_of(spec))
    assert flow.advance(flow.initial(), 0, 1).vector == pytest.approx([1 - 1 / np.e], abs=1e-8)
    with pytest.raises(SpecError, match="noise"):
        flow.advance(flow.initial(), 0, 1, {"s": 0.1})


def test_a_run_frees_its_histories_without_the_garbage_collector():
    gc.disable()
    try:
        simulation = Simulation(model_of(RING, speed=4))
        simulation.advance()
        records = [weakref.ref(line.record) for line in simulation.integrator.assembly.delay_lines.values()]
        del simulation
        assert len(records) == 3 and not any(record() for record in records)
    finally:
        gc.enable()
