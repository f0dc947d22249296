"""Delays that depend on the time and the state, against closed forms."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.engine import CompiledFlow, Simulation
from nfsim.errors import SpecError
from nfsim.model import build, initial_history
from nfsim.spec import load

ADAPTIVE = {"time.dt": None, "time.tolerance": 1e-10}
PAUL = (math.e / (3 - math.log(11))) ** math.e

#: y' = (a + b cos t) y(t - tau), in which the parameters switch on the parts of tau.
FAMILY = {
    "params": dict.fromkeys(("b", "fixed", "drift", "by_y", "held", "swing", "before"), 0)
    | {"a": 1, "w": 1, "longest": 5, "push": 0, "at": 0, "after": 1},
    "define": {"tau": "fixed + drift * t + by_y * y - held * floor(t) - swing * sin(w * t)"},
    "equations": {"y'": "push + (a + b * cos(t)) * delay(y, tau, longest)"},
    "initial": {"y": "where(t < at, before, after)"},
    "time": {"end": 3.5, "dt": 0.02},
}
#: y'(t) = y(y(t)) from t = 2, where y jumps from 0.5 to 1.
ITERATE = {"fixed": 2, "drift": 1, "by_y": -1, "before": 0.5}
ITERATE_AT_THE_END = 4 - 2 * math.log(2 * math.log(2) - 0.5)


def pantograph(t, q):
    return sum(t**n * q ** (n * (n - 1) / 2) / math.factorial(n) for n in range(60))


CLOSED_FORMS = {
    "across a jump": (ITERATE, ITERATE_AT_THE_END),
    "vanishing at the start": ({"drift": 0.5, "before": 7}, pantograph(3.5, 0.5)),
    "always within the step": ({"drift": 0.001, "before": 1}, pantograph(3.5, 0.999)),
    "always 0": ({"before": 7}, math.exp(3.5)),
    "sampled and held": ({"drift": 1, "held": 1, "a": -0.4, "before": 7}, 0.6**3 * 0.8),
    # y' = cos(t) y(y - 2) has y = 1 + sin t, and so touches the start at pi / 2.
    "touching": ({"a": 0, "b": 1, "fixed": 2, "drift": 1, "by_y": -1, "before": 1}, 1 + math.sin(3.5)),
    "a generous longest": (ITERATE | {"longest": 100}, ITERATE_AT_THE_END),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
@pytest.mark.parametrize(("steps", "tolerance"), [({}, 1e-7), (ADAPTIVE, 1e-9)], ids=["fixed", "adaptive"])
def test_closed_forms(integrate, case, steps, tolerance):
    params, exact = CLOSED_FORMS[case]
    run = integrate(FAMILY, params | steps)
    assert run.simulation.failure is None
    assert run.last["y"] == pytest.approx(exact, rel=tolerance)


def orders(errors):
    return np.log2(np.abs(np.divide(errors[:-1], errors[1:])))


def test_fixed_steps_keep_their_order_across_a_jump(integrate):
    errors = [
        integrate(FAMILY, ITERATE | {"time.dt": dt}).last["y"] - ITERATE_AT_THE_END
        for dt in (0.02, 0.01, 0.005)
    ]
    assert orders(errors).mean() > 3.7


@pytest.mark.parametrize("steps", [{}, {"time.dt": 0.01, "time.tolerance": None}], ids=["adaptive", "fixed"])
def test_steps_land_on_the_breaking_points(integrate, steps):
    run = integrate("classics/varying-delay", steps)
    times = run.steps[:, 0]
    assert times[1:][times[1:] == times[:-1]] == pytest.approx([math.e - 1, math.e**2 - 1], rel=1e-9)
    assert run.last["y"] == pytest.approx(PAUL, rel=1e-9)


@settings(max_examples=25)
@given(w=st.floats(2, 9), height=st.floats(-0.9999, 0.9999), adaptive=st.booleans())
def test_a_delay_that_reads_back_and_forth_across_a_jump(integrate, w, height, adaptive):
    """It reads the time 0.5 sin(w t) - 1, and the history steps from 0 to 1 within that range."""
    params = {"fixed": 1, "drift": 1, "swing": 0.5, "w": w, "longest": 9, "at": 0.5 * height - 1}
    periods = {"time.end": 4 * math.pi / w, "time.dt": 0.1}
    run = integrate(FAMILY, params | periods | (ADAPTIVE if adaptive else {}))
    assert run.last["y"] == pytest.approx(1 + 4 * math.acos(height) / w, rel=1e-8)


@pytest.mark.parametrize("steps", [{}, ADAPTIVE], ids=["fixed", "adaptive"])
@pytest.mark.parametrize(
    ("params", "time", "value"),
    [
        ({"drift": 1, "longest": 1.2345}, 1.2345, 1.2345),
        ({"fixed": 1, "drift": -0.7}, 1 / 0.7, 0),
        ({"fixed": 2, "held": 3}, 1, -1),
        ({"fixed": 30}, 0, 30),
        # Only between the stages of a step.
        ({"fixed": 1, "swing": -1, "w": 7, "longest": 1.9995}, math.asin(0.9995) / 7, 1.9995),
    ],
)
def test_leaving_the_range_fails_the_run(integrate, steps, params, time, value):
    simulation = Simulation(build(load(FAMILY, params | steps)))
    while not simulation.done:
        simulation.advance()
    found = re.match(r"at t = (\S+) the delay of delay\(y, .* is (\S+), which is outside", simulation.failure)
    assert [float(one) for one in found.groups()] == pytest.approx([time, value], abs=2e-4)


def test_breaking_points_that_multiply_are_given_up(integrate):
    """t - tau crosses each point some 70 times. Landing on five generations would take millions of steps."""
    params = {"fixed": 1, "swing": 0.9, "w": 126, "longest": 2, "before": 1, "a": -1}
    run = integrate(FAMILY, params | {"time.end": 6, "time.dt": 1e-4})
    assert run.simulation.steps < 90_000
    assert "too many breaking points" in run.simulation.notes[0]
    # The value is that of the midpoint rule, with 400,000 steps in a unit of time.
    assert run.last["y"] == pytest.approx(0.098812568, abs=1e-6)


#: y' = cos(5 (t - tau)), read from the history of z.
COSINE = {
    "params": {"longest": 2000},
    "equations": {"y'": "delay(z, 3 + 0.5 * t, longest)", "z'": 0},
    "initial": {"z": "cos(5 * t)"},
    "time": {"end": 2},
}


@pytest.mark.slow
def test_a_history_is_followed_far_back_or_refused(integrate):
    assert integrate(COSINE).last["y"] == pytest.approx((math.sin(15) - math.sin(10)) / 2.5, abs=1e-6)
    with pytest.raises(SpecError, match="lower the third argument"):
        integrate(COSINE, {"longest": 1e8})


@pytest.mark.parametrize("formula", ["cos(x - 2 * t) + random()", "where(t < -1, 2, t)", "H(x - t)", "3"])
def test_a_history_at_many_times_is_that_at_each(formula):
    model = build(load(MIXED, {"initial.u": formula}))
    history = initial_history(model)
    times, rows = history.nodes_for(np.array([-0.5, -2, -1, -0.5]), model.packing)
    assert times.tolist() == [-2, -1, -0.5]
    assert rows == pytest.approx(np.array([model.packing.pack(history(t)) for t in times]), rel=1e-14)


#: A flash comes through a delay that grows with the state, so that it lasts 0.6 and not 0.3.
STRETCHED_FLASH = {
    "inputs": {"F": {"profile": 1, "flash": {"times": [1.2], "duration": 0.3}}, "xi": {"noise": "white"}},
    "equations": {"y'": "delay(F, 1 + 0.5 * y, 3) + 1e-9 * xi"},
    "time": {"end": 4, "dt": 0.07, "save_every": 4},
    "measure": {"last": "final(y)"},
}


def test_a_jump_that_noisy_steps_pass_over_is_warned_of():
    with pytest.warns(nfsim.NfsimWarning, match="a delay that varies") as caught:
        coarse = nfsim.run(STRETCHED_FLASH, progress=False)
    assert abs(float(coarse["last"]) - 0.6) > 0.02
    (warning,) = (one.message for one in caught if one.message.code == "missed-edge")
    advised = float(re.search(r"time.dt to (\S+) ", warning.text).group(1))
    fine = nfsim.run(load(STRETCHED_FLASH, {"time.dt": advised}), progress=False)
    assert "missed-edge" not in fine.attrs.get("warnings", "")
    assert float(fine["last"]) == pytest.approx(0.6, rel=0.01)


@pytest.mark.slow
def test_impulses_are_not_taken_for_a_fast_oscillation():
    spec = {
        "inputs": {"K": {"profile": 1, "impulse": {"start": 2, "period": 2}}},
        "equations": {"y'": "-y - 2 * tanh(delay(y, 1 + 0 * y, 4)) + K"},
        "initial": {"y": 0.5},
        "time": {"end": 11, "dt": 0.05},
        "measure": {"last": "final(y)"},
    }
    run = nfsim.run(spec, progress=False)
    assert float(run["last"]) == pytest.approx(0.3112496214, rel=1e-6)
    assert "step-drift" not in run.attrs.get("warnings", "")


def test_a_delay_that_only_touches_its_bounds_does_not(integrate):
    params = {"fixed": 1, "swing": 1, "w": 3, "longest": 2, "before": 1, "a": -1}
    fixed, adaptive = (integrate(FAMILY, params | steps) for steps in ({}, ADAPTIVE))
    assert fixed.simulation.failure is adaptive.simulation.failure is None
    assert fixed.last["y"] == pytest.approx(adaptive.last["y"], abs=1e-6)


@pytest.mark.parametrize("steps", [{}, ADAPTIVE], ids=["fixed", "adaptive"])
def test_a_solution_that_ceases_to_exist(integrate, steps):
    """The time read is t - 2 - y. It rises until it meets a jump, beyond which it would fall."""
    params = {"fixed": 1, "by_y": 1, "before": 0, "after": 2, "at": -1, "time.end": 3}
    failure = integrate(FAMILY, params | steps).simulation.failure
    assert failure.startswith("at t = 2 the delay of delay(y, ") and "caught on a jump" in failure


#: A field whose delay follows its own mean, a delayed value and a flash, with impulses and a constant delay.
MIXED = {
    "domain": {"x": {"range": ["-pi", "pi"], "points": 8, "boundary": "periodic"}},
    "variables": {"z": []},
    "inputs": {
        "F": {"flash": {"start": 0.4, "period": 1.9, "duration": 0.5}, "profile": 1},
        "K": {"impulse": {"times": [0.9]}, "profile": "1 + cos(x)"},
    },
    "equations": {
        "u'": "-u - delay(u + F, 0.8 + 0.3 * tanh(mean(u) + delay(z, 0.63)) + 0.2 * F, 2) + K",
        "z'": "-delay(z, 1 + 0.5 * sin(2 * t), 2) + delay(mean(u), 0.45)",
    },
    "initial": {"u": "sin(x) + 0.5", "z": "cos(t)"},
    "time": {"end": 5, "dt": 0.02},
}


def _final(run):
    return np.append(run.last["u"], run.last["z"])


def test_a_field_with_every_kind_of_break_converges_at_order_four(integrate):
    exact = _final(integrate(MIXED, ADAPTIVE | {"time.tolerance": 1e-12}))
    errors = [np.abs(_final(integrate(MIXED, {"time.dt": dt})) - exact).max() for dt in (0.02, 0.01, 0.005)]
    assert errors[0] < 1e-7
    assert orders(errors).mean() > 3.5


@pytest.mark.parametrize("steps", [{}, {"time.dt": None}], ids=["fixed", "adaptive"])
def test_a_run_resumes_to_the_bit_from_the_middle_of_a_search(integrate, steps):
    whole = integrate(MIXED, steps)
    simulation, searches = Simulation(whole.model), 0
    while not simulation.done:
        simulation.integrator.advance(37)
        simulation.integrator.loop.saving.steps.count = 0
        if simulation.integrator.delay_watch.trials and searches < 3:
            snapshot, simulation, searches = simulation.snapshot(), Simulation(whole.model), searches + 1
            simulation.restore(snapshot)
    assert searches == 3
    assert np.array_equal(simulation.integrator.loop.system.y0, whole.simulation.integrator.loop.system.y0)


@pytest.mark.parametrize("steps", [{"time.dt": 0.01}, ADAPTIVE], ids=["fixed", "adaptive"])
def test_a_flow_in_several_legs_is_the_run(integrate, steps):
    run = integrate(MIXED, steps)
    flow = CompiledFlow(run.model)
    segment = flow.initial()
    for t0, t1 in [(0, 1.3), (1.3, 1.7), (1.7, 3.1), (3.1, 5)]:
        segment = flow.advance(segment, t0, t1)
    assert segment.values[-1] == pytest.approx(_final(run), abs=2e-8)


@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-8, 1e-10])
def test_breaking_points_that_nearly_coincide_do_not_spoil_a_segment(integrate, size):
    """Two delays that hardly vary reach nearly the same time in either order."""
    spec = {
        "params": {"size": size},
        "equations": {"y'": "-delay(y, 0.7 + size * y, 2) - 0.5 * delay(y, 1.1 + size * y, 2)"},
        "initial": {"y": 1},
        "time": {"end": 4, "dt": 0.01, "save_every": 0.0037},
    }
    run = integrate(spec)
    flow = CompiledFlow(run.model)
    segment = flow.advance(flow.advance(flow.initial(), 0, 2.6), 2.6, 4)
    late = run.t > 2.1
    assert segment.values_at(run.t[late] - 4)[:, 0] == pytest.approx(run.frames["y"][late], abs=1e-9)


@pytest.mark.parametrize("steps", [{"time.dt": 0.01}, ADAPTIVE], ids=["fixed", "adaptive"])
@pytest.mark.slow
def test_a_run_that_starts_from_another_goes_on_as_one(tmp_path, steps):
    nfsim.run(load(FAMILY, ITERATE | steps | {"time.end": 2.5}), output=tmp_path / "a.h5", progress=False)
    spec = {key: value for key, value in FAMILY.items() if key != "initial"}
    changes = ITERATE | steps | {"fixed": 4.5, "time.end": 1, "start.file": str(tmp_path / "a.h5")}
    last = nfsim.run(load(spec, changes), progress=False)["y"][-1]
    assert float(last) == pytest.approx(ITERATE_AT_THE_END, rel=1e-9)


@pytest.mark.slow
def test_a_delay_that_varies_inside_another(integrate):
    equation = "-delay(delay(u, 0.4 + 0.2 * sin(u), 1) + u, 0.73 + 0.3 * tanh(u), 2)"
    spec = {"equations": {"u'": equation}, "initial": {"u": "1 + sin(t)"}, "time": {"end": 4}}
    exact = integrate(spec, ADAPTIVE).last["u"]
    errors = [integrate(spec, {"time.dt": dt}).last["u"] - exact for dt in (0.04, 0.02, 0.01)]
    assert orders(errors).mean() > 3.7


def test_noise_meets_a_delay_that_does_not_vary_as_it_meets_a_constant_one(integrate):
    spec = {
        "inputs": {"xi": {"noise": "white"}},
        "equations": {"a'": "-delay(a, 0.7 + 0 * a, 2) + xi", "b'": "-delay(b, 0.7, 2) + xi"},
        "initial": {"a": 1, "b": 1},
        "time": {"end": 5, "dt": 0.01},
    }
    run = integrate(spec)
    assert np.ptp(run.frames["a"]) > 1
    assert run.frames["a"] == pytest.approx(run.frames["b"], abs=1e-10)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("delay(u, 1 + z)", r"as a third argument: write delay\(u, 1 \+ z, LONGEST\)"),
        ("delay(u, 1 + u, 3)", r"1 \+ u varies along x; reduce it with mean"),
        ("delay(u, 1 + z, 2 + z)", "the longest delay depends on parameters alone, and cannot use z"),
        ("delay(u, 1 + z, 0)", "must be finite and positive"),
        ("delay(u, 4, 3)", r"is 4, which is outside \[0, 3\]"),
        ("delay(u, 1 + mean(K), 3)", "must enter linearly and undelayed"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(SpecError, match=message):
        build(load(MIXED | {"equations": MIXED["equations"] | {"u'": term}}))
