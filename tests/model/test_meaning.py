"""What expressions mean, and how a spec that means nothing is refused."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nfsim.errors import SpecError
from nfsim.model import build, compute, derivative, evaluate, initial_history, make, multiplier, show
from nfsim.model.pointwise import FUNCTIONS
from nfsim.spec import load


def ring(**changes):
    return build(load("ring", {key.replace("__", "."): value for key, value in changes.items()}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equations.u1'": "-thetta"}, r"equations.u1': unknown name 'thetta'; did you mean 'theta'\?"),
        ({"equations.u1'": "sinn(u1)"}, "unknown function 'sinn'; did you mean 'sin'"),
        ({"equations.u1'": "theta(u1)"}, r"not a function; to multiply, write theta \* "),
        ({"equations.u1'": "w * u1"}, r"use it as conv\(w"),
        ({"equations.u1'": "f(u1, u2)"}, r"defined as f\(u\)"),
        ({"equations.u1'": "delay(u1, x)"}, "a delay is one number"),
        ({"equations.u1'": "delay(u1, -tau)"}, "u1': a delay must be finite and not negative"),
        ({"equations.u1'": "random()"}, r"cannot use random\(\)"),
        ({"equations.u1'": "u2'"}, "only tracks may use a rate"),
        ({"equations.u1'": "besselj(0, u1)"}, "cannot depend on the time or the state"),
        ({"tau": -1}, r"ring.yaml:\d+: kernels.wc.delay: .*not negative"),
        ({"tau": "wbar", "wbar": "2 * tau"}, "circular parameters"),
        ({"tau": "sqrt(-1)"}, "not a number"),
        ({"define.f(u)": "f(u)"}, "circular definition: f -> f"),
        ({"define": {"f(u)": "u", "spare": "2 * thetta"}}, "did you mean 'theta'"),
        ({"kernels.w": "cos(x - t)"}, "a kernel cannot use t"),
        ({"inputs.I": "t_on"}, "only in the profile of a flash"),
        ({"inputs.xi": {"noise": "white"}, "equations.u1'": "xi^2"}, "must enter linearly"),
        ({"inputs.xi": {"noise": "white"}, "equations.u1'": "conv(wc, xi)"}, "undelayed"),
        ({"inputs.I": {"profile": 1, "flash": {"period": 1, "duration": 2}}}, "overlap"),
        ({"variables.u2": []}, "varies along x, but u2 does not"),
        ({"initial.u1": "u2", "initial.u2": "u1"}, "depends on itself"),
        ({"track.p": "u1"}, "must be one number"),
        ({"measure.speed": "p"}, r"as in final\(p\)"),
        ({"measure.speed": "slope(u1)"}, "reads tracks"),
        ({"domain.x.points": 10.5}, "whole number"),
        ({"domain.x.points": 1e12}, "past the limit"),
        ({"domain.x.follow": "p"}, "boundary: extend"),
        ({"time.dt": 0}, "must be positive"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(SpecError, match=message):
        build(load("ring", changes))


@pytest.mark.parametrize(
    ("kernel", "boundary", "message"),
    [
        ("1 / abs(x)", "periodic", "too strong"),
        ("sqrt(x)", "periodic", "not a finite number near x = -"),
        ("cos(x)", "extend", "must decay"),
        ({"weight": "cos(x)", "normalize": True}, "periodic", "positive integral"),
        ({"weight": "1", "periodize": True}, "periodic", "decays"),
    ],
)
def test_a_kernel_with_no_integral_is_refused(kernel, boundary, message):
    with pytest.raises(SpecError, match=message):
        multiplier(ring(kernels__w=kernel, domain__x__boundary=boundary).kernels["w"])


def test_definitions_that_double_without_end_are_refused():
    chain = {f"define.g{n + 1}(u)": f"g{n}(u) + g{n}(2 * u)" for n in range(60)}
    with pytest.raises(SpecError, match="expand to more than"):
        build(load("ring", {"define.g0(u)": "u", **chain, "equations.u1'": "g60(u1)"}))


def test_derived_parameters_follow_those_that_are_set():
    assert build(load("wagon-wheel")).at({"period": 3}).params["c"] == np.pi / 6


def test_a_periodic_weight_keeps_its_whole_transform():
    kernel = ring(kernels__w={"weight": "3 * exp(-abs(x))", "periodize": True, "normalize": True}).kernels[
        "w"
    ]
    assert multiplier(kernel) == pytest.approx(1 / (1 + np.fft.fftfreq(128, 1 / 128) ** 2), abs=1e-9)


def test_the_mean_over_a_singular_density_on_a_half_line():
    over = {"a": {"range": [0, "inf"], "density": "exp(-a) / sqrt(a)"}}
    kernel = ring(kernels__w={"weight": "a^2 * cos(x)", "over": over}).kernels["w"]
    assert multiplier(kernel)[1] == pytest.approx(0.75 * np.pi, abs=1e-8)


@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
def test_the_averaged_step_measures_a_ball_to_second_order(axes):
    errors = []
    for points in (20, 40):
        spec = {
            "domain": {name: {"range": [-1.4, 1.53], "points": points} for name in axes},
            "equations": {"u'": 0},
            "initial": {"u": "1 - " + " - ".join(f"{name}^2" for name in axes)},
            "track": {"volume": "integral(H(u))"},
            "time": {"end": 1},
        }
        model = build(load(spec))
        (volume,) = evaluate(model, model.tracks.values(), 0, initial_history(model)(0))
        errors.append(abs(volume / [2, np.pi, 4 * np.pi / 3][len(axes) - 1] - 1) * (points / 2.93) ** 2)
    assert max(errors) < len(axes) ** 2 / 7


@pytest.mark.parametrize("name", FUNCTIONS)
@given(z=st.floats(0.31, 0.44))
def test_derivatives_agree_with_differences(name, z):
    leaf = make("var", ref="z")
    for place in range(name.startswith("bessel"), FUNCTIONS[name].arity):
        node = make(
            name, *[leaf if i == place else make("number", ref=0.92) for i in range(FUNCTIONS[name].arity)]
        )
        difference = (compute(node, lambda _: z + 1e-6) - compute(node, lambda _: z - 1e-6)) / 2e-6
        assert compute(derivative(node, leaf), lambda _: z) == pytest.approx(difference, abs=1e-7)


def test_random_draws_are_fixed_in_time_and_differ_by_call_and_seed():
    model = ring(initial__u1="random() + t", initial__u2="random()")
    past = initial_history(model, (1,))
    assert past(-2)["u1"] + 2 == pytest.approx(past(0)["u1"])
    assert not np.allclose(past(0)["u1"], past(0)["u2"])
    assert not np.allclose(past(0)["u2"], initial_history(model, (2,))(0)["u2"])


def test_a_printed_expression_reads_back_as_itself():
    rate = ring(**{"equations.u1'": "-(u1 - (u2 - 1)) / (2 * tau) + (-u1)^2^tau - conv(w, -u2^2)"}).rates[
        "u1"
    ]
    assert ring(**{"equations.u1'": show(rate)}).rates["u1"] is rate is pickle.loads(pickle.dumps(rate))
