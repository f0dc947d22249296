"""What a step leaves out: storing H, reading a delay twice, evaluating for a history's samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine.routines.step_integrals import RingStep, integrate_step, running_sums
from nfsim.engine.routines.threshold import Threshold
from nfsim.engine.stepping.system import SMALL_STATE
from nfsim.model.cells import Ghost, averaged_step


def integrals(field, direction, offset, weights):
    step = RingStep(np.array(field, dtype=float), direction, np.array([offset]))
    instructions, sums = integrate_step(step, running_sums(weights))
    for routine, record in instructions:
        routine(record)
    return sums[: len(weights)]


@settings(max_examples=150)
@given(
    points=st.sampled_from([2, 3, 31, 32, 33, 64, 100, 128]),
    rows=st.sampled_from([1, 3, 8, 9, 17]),
    direction=st.sampled_from([1, -1]),
    offset=st.sampled_from([0.0, 1.0, -0.3, 9.0, -9.0]),
    shape=st.sampled_from(["rough", "smooth", "whole numbers"]),
    seed=st.integers(0, 1000),
)
def test_sums_from_crossings_are_those_of_the_averaged_step(points, rows, direction, offset, shape, seed):
    random = np.random.default_rng(seed)
    field = {
        "rough": random.normal(size=points),
        "smooth": 2 * np.cos(2 * np.pi * np.arange(points) / points + seed),
        "whole numbers": random.integers(-2, 3, points),  # so that many points lie on the threshold
    }[shape]
    weights = random.normal(size=(rows, points))
    step = averaged_step(direction * field + offset, {0: Ghost.WRAP})
    assert integrals(field, direction, offset, weights) == pytest.approx(weights @ step, abs=1e-13)


def test_an_undefined_field_has_no_sums_and_an_infinite_one_has():
    ones = np.ones((1, 40))
    assert np.isnan(integrals(np.full(40, np.nan), 1, 0.0, ones))
    assert integrals([np.inf] * 10 + [-np.inf] * 30, 1, 0.0, ones) == 10


def ring(kernel, points=96, **changes):
    return {
        "domain": {"x": {"range": ["-pi", "pi"], "points": points}},
        "kernels": {"w": {"weight": kernel, "delay": 0.7}},
        "equations": {"u'": "-u + conv(w, H(u - 0.2))"},
        "initial": {"u": "cos(x - 3)"},
        "time": {"end": 3, "dt": 0.05},
        "track": {"p": "centroid(H(u - 0.2))"},
    } | changes


def stores_step(run):
    return any(isinstance(record, Threshold) for record in run.simulation.integrator.assembly.rates.targets)


def test_a_step_is_stored_only_if_something_reads_it(integrate):
    few_modes = "cos(x - 0.3) + 0.1 * cos(5 * x) + 0.2"
    spared = integrate(ring(few_modes))
    watched = integrate(ring(few_modes, track={"p": "centroid(H(u - 0.2))", "top": "peak(H(u - 0.2))"}))
    many_modes = integrate(ring(f"{few_modes} + 1e-9 * exp(-abs(x))"))
    assert [stores_step(run) for run in (spared, watched, many_modes)] == [False, True, True]
    assert (watched.frames["top"] == 1).all()
    assert np.array_equal(spared.frames["u"], watched.frames["u"])
    assert spared.frames["u"] == pytest.approx(many_modes.frames["u"], abs=1e-8)


def test_a_step_that_is_not_stored_still_has_no_centroid_where_it_is_balanced(integrate):
    assert np.isnan(integrate(ring("cos(2 * x)", initial={"u": "cos(2 * x - 1)"})).frames["p"]).all()
    assert np.isnan(integrate(ring("0.1", initial={"u": 1 + np.pi})).frames["p"]).all()
    nearly = integrate(ring("cos(2 * x)", initial={"u": "cos(2 * x - 2) + 0.3 * cos(x - 1)"}))
    assert nearly.frames["p"][0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("time", [{"dt": 0.01}, {"tolerance": 1e-9}])
@pytest.mark.parametrize("delay", [0.0, 0.004, 0.37])
def test_a_delayed_variable_gives_what_a_delayed_term_does(integrate, time, delay):
    """Only the term's samples need the rates. With no delay, the read is of the present state."""
    rate = np.exp(-delay)  # makes exp(-t) a solution, at a delay of 0 too

    def last(delayed):
        spec = {
            "params": {"a": rate, "tau": delay},
            "equations": {"u'": f"-a * {delayed}"},
            "initial": {"u": "exp(-t)"},
            "time": {"end": 2, **time},
        }
        return integrate(spec).last["u"]

    assert last("delay(u, tau)") == pytest.approx(np.exp(-2), rel=2e-8)
    assert last("delay(abs(u), tau)") == pytest.approx(np.exp(-2), rel=2e-8)


def test_a_small_state_and_a_large_one_take_the_same_steps(integrate):
    def run(points, end):
        domain = {"x": {"range": [0, 1], "points": points}}
        spec = {"domain": domain, "equations": {"u'": "u^2"}, "initial": {"u": "1 - x"}}
        return integrate(spec | {"time": {"end": end, "dt": 0.01}})

    sizes = (SMALL_STATE, SMALL_STATE + 1)
    small, large = (run(points, 0.5).last["u"][0] for points in sizes)
    assert small == large == pytest.approx(2, rel=1e-8)
    assert all("u blew up at t = 1.0" in run(points, 2).simulation.failure for points in sizes)
