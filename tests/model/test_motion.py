"""The speed of an input, read from its expression."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from nfsim.model import build
from nfsim.model.motion import UnsteadyMotion, input_speed, stimulus_speed
from nfsim.spec import load

FLASH = {"flash": {"period": 4, "duration": 1}}
IMPULSES = {"impulse": {"period": 4}}
LINE = {"x": {"range": [-20, 20], "points": 64, "boundary": "open"}}
PLANE = {**LINE, "y": {"range": [0, 1], "points": 8}}


def model_of(inputs, equation="-u + I", domain=LINE, **params):
    spec = {
        "params": {"c": 0.75, "k": 2, "w": 3, "A": 1, **params},
        "domain": domain,
        "define": {"xi": "x - c * t", "box(lead)": "H(lead - x) * H(x - lead + 2)"},
        "inputs": inputs if isinstance(inputs, dict) else {"I": inputs},
        "equations": {"u'": equation},
        "time": {"end": 40},
    }
    return build(load(spec, {}))


@pytest.mark.parametrize(
    ("profile", "speed"),
    [
        ("cos(k * x - w * t)", 1.5),
        ("H(c * t - x)", 0.75),
        ("exp(-wrap(x - c * t, 7)^2)", 0.75),
        ("sin(t + x / c)", -0.75),
        ("sin(2 * pi * (x / 4 - (t - 1) * w))", 12),
        ("A * xi / (1 + xi^2)", 0.75),
        ("box(3 + c * t)", 0.75),
        ("where(x > c * t and x - 1 <= t * c, A, 0)", 0.75),
        ("cos(x + sin(xi) - c * t)", 0.75),
        ("cos(0.1 * 3 * x - 0.1 * t) + cos(x - t / 3)", 1 / 3),
        ("u * cos(xi)", 0.75),
        ("cos(xi) + (A - 1) * cos(x - t) * H(t - 5)", 0.75),
        ("where(A > 0, cos(xi), sin(t))", 0.75),
        ("0 * cos(xi)", 0.75),
        ("exp(-x^2)", 0),
        ("cos(x - 0 * t)", 0),
        ("A / 2", None),
        ("0 * sin(t)", None),
        ({"profile": "cos(x - c * t_on)", **FLASH}, 0.75),
        ({"profile": "exp(t_on - t) * cos(x - c * t_on + w * (t - t_on))", **FLASH}, 0.75),
        ({"profile": "cos(x - c * t)", **FLASH}, 0.75),
        ({"profile": "cos(k * x + t_on)", **IMPULSES}, -0.5),
        ({"profile": "cos(x)", **IMPULSES}, 0),
        ({"noise": "white"}, None),
    ],
)
def test_the_speed_is_read_from_any_arrangement(profile, speed):
    model = model_of({"I": profile})
    assert input_speed(model, "I") == stimulus_speed(model) == approx(speed)


@pytest.mark.parametrize(
    ("inputs", "speed"),
    [
        ({"lead": "1 + c * t", "I": "exp(-(x - lead)^2)"}, 0.75),
        ({"J": "cos(xi)", "n": {"noise": "white"}, "I": "2 * J + 0.1 * n"}, 0.75),
        ({"J": {"profile": "cos(x - t_on)", **IMPULSES}, "I": "1 + 2 * J"}, 1),
    ],
)
def test_the_speed_is_read_through_other_inputs(inputs, speed):
    model = model_of(inputs)
    assert input_speed(model, "I") == stimulus_speed(model) == speed


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        (
            "cos(xi) + cos(x - w * t)",
            r"cos\(x - w \* t\) moves at the speed 3, but cos\(x - c \* t\) at 0.75",
        ),
        ("cos(xi) * exp(-x^2)", r"x\^2 moves at the speed 0, but"),
        ("x * xi", r"x - c \* t moves at the speed 0.75, but x at 0"),
        ("cos(x - t) + cos(x - 1.000000001 * t)", "speed 1.000000001, but"),
        ("cos(x - t^2)", r"t\^2 changes in time, but does not move steadily"),
        ("H(t - 5) * cos(xi)", r"H\(t - 5\) changes in time"),
        ("cos(x) * sin(w * t)", r"sin\(w \* t\) changes in time"),
        ("cos(x * t)", r"x \* t changes in time"),
        ("cos(xi) + t", "does not move steadily"),
        ("cos(t - x / (A - 1))", "does not move steadily|moves at the speed"),
    ],
)
def test_what_has_no_one_speed_is_refused_with_the_term(profile, words):
    with pytest.raises(UnsteadyMotion, match=f"inputs.I.*{words}"):
        input_speed(model_of(profile), "I")


@pytest.mark.parametrize("stimulus", ["cos(x - p)", "p * cos(x) + q * sin(x)", "H(p - x)", "x < p"])
def test_a_stimulus_that_a_variable_moves_is_not_taken_to_be_at_rest(stimulus):
    equations = {"u'": f"-u - p + ({stimulus})", "p'": "-q", "q'": "p"}
    spec = {"domain": LINE, "variables": {"p": [], "q": []}, "equations": equations, "time": {"end": 1}}
    with pytest.raises(UnsteadyMotion, match="moved by a variable"):
        stimulus_speed(build(load(spec, {})))
    spec["equations"]["u'"] = "-u - p + H(u - p + cos(x - 2 * t))"
    assert stimulus_speed(build(load(spec, {}))) == 2


def test_all_that_drives_the_equations_must_share_the_speed():
    inputs = {"I": "cos(xi)", "J": "cos(x - w * t)"}
    assert stimulus_speed(model_of(inputs)) == 0.75  # J is not used
    assert stimulus_speed(model_of({}, "-u + laplacian(u) + u * H(c * t - x)")) == 0.75
    assert stimulus_speed(model_of(inputs, "-u + I + J"), left_out=["I"]) == 3
    with pytest.raises(UnsteadyMotion, match=r"inputs\.J.*speed 3"):
        stimulus_speed(model_of(inputs, "-u + I + J"))


@pytest.mark.parametrize("kind", [{"impulse": {"times": [1, 2]}}, {"flash": {"duration": 1}}])
def test_a_passing_kick_is_no_stimulus(kind):
    assert stimulus_speed(model_of({"I": "cos(xi)", "J": {"profile": "H(x)", **kind}}, "-u + I + J")) == 0.75


def test_a_finite_train_that_moves_is_a_stimulus():
    train = {"profile": "cos(x - c * t_on)", "impulse": {"period": 2, "count": 10}}
    assert stimulus_speed(model_of({"I": train})) == 0.75


def test_in_a_plane_the_stimulus_must_move_along_one_axis():
    assert stimulus_speed(model_of("exp(-x^2 - (y - c * t)^2)", domain=PLANE)) == 0.75
    assert stimulus_speed(model_of("exp(-x^2 - y^2)", domain=PLANE)) == 0
    for oblique in ("cos(x + y - t)", "exp(-(x - t)^2 - (y - t)^2)"):
        with pytest.raises(UnsteadyMotion):
            stimulus_speed(model_of(oblique, domain=PLANE))


_FACTORS = st.sampled_from(["0.3", "-1.7", "k", "(1 / w)", "sqrt(k)"])
#: Ways to write a function of x - c t.
_TRAVELLING = st.recursive(
    st.builds(
        str.format,
        st.sampled_from(
            [
                "sin({a} * x - {a} * c * t + {b})",
                "cos(({b} + t * c - x) / {a})",
                "tanh({a} * (t - x / c))",
                "atan(-(c * t - {b}) * {a} + x * {a})",
                "sin({a} * x - t - x * ({a} - 1) + (1 - c) * t)",
                "(x + {b} > c * t)",
            ]
        ),
        a=_FACTORS,
        b=_FACTORS,
    ),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["({} + {})", "({} * {})", "max({}, {})", "sin({} - x + {} + c * t)", "({} / (3 + {}^2))"]
        ),
        inner,
        inner,
    ),
    max_leaves=5,
)
_SPEEDS = st.floats(0.01, 50) | st.floats(-50, -0.01)


@settings(max_examples=60)
@given(_TRAVELLING, _SPEEDS)
def test_an_input_keeps_its_shape_at_the_speed_that_is_read(profile, c):
    model = model_of(profile, c=c)
    speed = input_speed(model, "I")
    assert speed == approx(c, rel=1e-12)

    def sample(x, t):
        return model.compute(model.profiles["I"], lambda leaf: x if leaf.op == "axis" else t)

    x = np.linspace(-3.01, 3.02, 23)
    assert sample(x + 1.3 * speed, 1.3) == approx(sample(x, 0.0), abs=1e-9)


@settings(max_examples=40)
@given(
    _TRAVELLING, _SPEEDS, st.sampled_from(["cos(x)", "sin(t)", "cos(x - 1.001 * c * t)", "cos(x + c * t)"])
)
def test_one_term_at_another_speed_is_always_noticed(profile, c, other):
    with pytest.raises(UnsteadyMotion):
        input_speed(model_of(f"sin({profile} + 0.01 * {other})", c=c), "I")
