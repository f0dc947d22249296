"""Delays far longer than the run, and tables of delays in checkpoints and on threads."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine import Simulation, earlier_states, estimate_cost
from nfsim.engine.plan.schedule import Schedule
from nfsim.engine.routines.convolution import lag_weights
from nfsim.engine.runtime import threads
from nfsim.model import build
from nfsim.runner import expected_size, run
from nfsim.spec import load

CONSTANT, VARYING = "cos(pi * x / 5) + 0.3", "cos(pi * x / 5 + t) + 0.3 * H(t + 41.52)"


@pytest.fixture(autouse=True)
def small_tables_are_cut_too(monkeypatch):
    monkeypatch.setattr(lag_weights, "_SMALL_TABLE", 0)


def ring(delay, past, end=1.0, weight="exp(-(x - 1)^2 / 4)"):
    return {
        "domain": {"x": {"range": [0, 10], "points": 16}},
        "kernels": {"w": {"weight": weight, "delay": delay}},
        "equations": {"u'": "-u + conv(w, tanh(u))"},
        "initial": {"u": past},
        "time": {"end": end, "dt": 0.1},
    }


def network(longest, end=1.0):
    stream = np.random.default_rng(0)
    weights, delays = stream.normal(size=(8, 8)) / 3, 0.05 * (20 * longest) ** stream.random((8, 8))
    return ring("D(node_to, node_from)", "sin(node + 1)", end, "W(node_to, node_from)") | {
        "domain": {"node": {"count": 8}},
        "data": {"W": {"array": weights.tolist()}, "D": {"array": delays.tolist()}},
    }


def simulation(spec, steps=None):
    """After so many steps, or all."""
    made = Simulation(build(load(spec)))
    while not made.done and made.steps != steps:
        made.advance(1000 if steps is None else steps - made.steps)
    return made


def last_state(made):
    while not made.done:
        made.advance()
    return made.integrator.loop.system.y0


def with_whole_tables(spec):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Schedule, "of_single_run", lambda steps, _: steps)
        return last_state(simulation(spec))


@pytest.mark.parametrize(("near", "far"), [(2, 30), (1000, 1007)])
def test_lags_beyond_the_end_read_a_past_that_varies(near, far):
    """u' is the mean of sin(t - s) over the range of s."""
    spec = {
        "kernels": {"w": {"weight": 1, "delay": "s", "over": {"s": {"range": [near, far]}}}},
        "equations": {"u'": "conv(w, u)"},
        "initial": {"u": "sin(t)"},
        "time": {"end": 1.5, "dt": 0.02},
    }
    made = simulation(spec)
    (line,) = made.integrator.assembly.delay_lines.values()
    assert line.remote and line.record.length < 100
    exact = (np.sin(1.5 - far) - np.sin(1.5 - near) + np.sin(far) - np.sin(near)) / (far - near)
    assert last_state(made) == pytest.approx(exact, abs=1e-8)


def test_no_more_of_the_past_is_asked_for_than_the_lags_read():
    spec = ring("4 * abs(x)", "cos(pi * x / 5) * sqrt(1 + t / 22)")
    assert last_state(simulation(spec)) == pytest.approx(with_whole_tables(spec), abs=1e-13)


def test_lags_in_bands_with_gaps_between_them():
    spec = ring("abs(x) + 30 * floor(abs(x))", VARYING)
    assert last_state(simulation(spec)) == pytest.approx(with_whole_tables(spec), abs=1e-13)


@settings(max_examples=8)
@given(
    shortest=st.sampled_from([0, 0.95, 1.75, 40]),
    slowness=st.floats(0.2, 6),
    past=st.sampled_from([CONSTANT, VARYING]),
    weight=st.sampled_from(["exp(-(x - 1)^2 / 4)", "0.1"]),
    steps=st.integers(1, 20),
)
def test_a_table_cut_to_the_run_gives_what_the_whole_one_does(shortest, slowness, past, weight, steps):
    spec = ring(f"{shortest} + {slowness} * abs(x)", past, steps / 10, weight)
    assert last_state(simulation(spec)) == pytest.approx(with_whole_tables(spec), abs=1e-13)


def test_an_input_inside_the_kernel_is_no_constant_past():
    spec = ring("4 * abs(x)", CONSTANT) | {"equations": {"u'": "-u + conv(w, tanh(u + sin(t)))"}}
    assert last_state(simulation(spec)) == pytest.approx(with_whole_tables(spec), abs=1e-13)


def test_edges_cut_to_the_run_give_what_whole_ones_do():
    assert last_state(simulation(network(50))) == pytest.approx(with_whole_tables(network(50)), abs=1e-13)


@pytest.mark.parametrize("spec", [ring("1e6 * abs(x)", CONSTANT), ring("1e6", CONSTANT), network(1e6)])
def test_memory_and_the_file_do_not_grow_with_a_delay_beyond_the_end(spec):
    run(load(spec))  # it may compile, and import
    tracemalloc.start()
    result = run(load(spec, {"time.end": 1.2}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6 and estimate_cost(build(load(spec))).memory < 1e6
    assert len(result.groups["restart"]["t"].values) < 30 and expected_size(load(spec)) < 1e6


@pytest.mark.parametrize("past", [CONSTANT, "cos(pi * x / 5 + t)"])
def test_runs_that_start_from_one_another_go_as_one_does(tmp_path, past):
    spec = ring("1 + 6 * abs(x)", past)
    whole = run(load(spec, {"time.end": 3}))
    run(load(spec), tmp_path / "0.h5")
    del spec["initial"]
    for leg in (1, 2):
        result = run(load(spec, {"start.file": str(tmp_path / f"{leg - 1}.h5")}), tmp_path / f"{leg}.h5")
    assert result.arrays["u"].values[-1] == pytest.approx(whole.arrays["u"].values[-1], abs=2e-7)
    assert (len(result.groups["restart"]["t"].values) < 60) == (past == CONSTANT)
    assert not result.notes


@pytest.mark.parametrize(("frequency", "is_noted"), [(1e-3, False), (1, True)])
def test_a_start_from_a_past_that_was_too_long_to_keep_says_so(tmp_path, monkeypatch, frequency, is_noted):
    monkeypatch.setattr(earlier_states, "MOST_EARLIER_NODES", 50)
    spec = ring("200", f"cos(pi * x / 5 + {frequency} * t)")
    run(load(spec), tmp_path / "first.h5")
    del spec["initial"]
    result = run(load(spec, {"start.file": str(tmp_path / "first.h5")}))
    assert any("too long to keep" in note for note in result.notes) == is_noted


@pytest.mark.parametrize("stored_at", [4, 7])
@pytest.mark.parametrize(
    "spec",
    [
        lambda end: ring("4 * abs(x)", CONSTANT, end),
        lambda end: ring("4 * abs(x)", "cos(pi * x / 5 + t)", end),
        lambda end: network(50, end),
    ],
)
def test_a_checkpoint_goes_on_to_the_bit_and_to_a_later_end(spec, stored_at):
    first = simulation(spec(1.0), stored_at)
    snapshot, same = first.snapshot(), simulation(spec(1.0), 0)
    same.restore(snapshot)
    assert np.array_equal(last_state(same), last_state(first))
    for end in (2.5, 6.0):  # the past is sampled a rounding of the end, about 1e-13, before each node
        later = simulation(spec(end), 0)
        later.restore(snapshot)
        assert last_state(later) == pytest.approx(last_state(simulation(spec(end))), abs=1e-12)


@pytest.mark.parametrize("past", [CONSTANT, "cos(pi * x / 5 + t)"])
def test_a_finished_run_is_lengthened_and_verified(tmp_path, monkeypatch, past):
    monkeypatch.setenv("NFSIM_CHECKPOINT_SECONDS", "0")
    spec = ring("4 * abs(x)", past) | {"track": {"m": "at(u, 2)"}, "measure": {"last": "final(m)"}}
    run(load(spec, {"time.save_every": 0.5}), tmp_path / "a.h5")
    longer = load(spec, {"time.save_every": 0.5, "time.end": 3})
    resumed = run(longer, tmp_path / "a.h5", resume=True, verify=True)
    monkeypatch.setattr(Schedule, "of_single_run", lambda steps, _: steps)
    whole = run(longer, verify=True)
    assert resumed.notes[0].startswith("resumed")
    assert resumed.arrays["last"].attrs["error"] == pytest.approx(
        whole.arrays["last"].attrs["error"], rel=1e-4
    )
    for name, array in whole.arrays.items():
        assert resumed.arrays[name].values == pytest.approx(array.values, abs=1e-12)


def test_a_checkpoint_of_format_1_with_a_whole_table_goes_on():
    """It was taken after 14 steps, and `last` is where that run ended."""
    with np.load(Path(__file__).with_name("lag-table-checkpoint.npz")) as stored:
        snapshot = dict(stored)
    resumed = simulation(ring("abs(x)", CONSTANT, end=3), 0)
    resumed.restore(snapshot)
    assert resumed.steps == 14
    assert last_state(resumed) == pytest.approx(snapshot["last"], abs=1e-13)


def test_threads_share_a_delayed_sheet_with_a_step_and_change_no_bit(integrate, monkeypatch):
    spec = {
        "domain": {"x": {"range": [0, 6], "points": 20}, "y": {"range": [0, 5], "points": 18}},
        "kernels": {
            "w": {"weight": "exp(-hypot(x - 1, y))", "delay": "hypot(x, y) / 3", "quadrature": "sampled"}
        },
        "equations": {"u'": "-u + conv(w, H(u - 0.5))"},
        "initial": {"u": "2 * exp(-(x - 3)^2 - (y - 2)^2)"},
        "time": {"end": 2, "dt": 0.1, "save_every": 0.25},
    }
    in_one_piece = integrate(spec)
    monkeypatch.setattr(threads, "_POINTS_A_PIECE", 64)
    runs = []
    for count in (1, 2):
        monkeypatch.setattr(threads, "_thread_count", lambda count=count: count)
        runs.append(integrate(spec))
    assert runs[1].simulation.integrator.assembly.pool.shares_done > 0
    assert np.array_equal(runs[0].frames["u"], runs[1].frames["u"])
    assert runs[0].frames["u"] == pytest.approx(in_one_piece.frames["u"], abs=1e-12)
