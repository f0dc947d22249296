"""Values that lie on a jump, on a table's end, or where a rate has no value."""

import numpy as np
import pytest
import scipy.special
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nfsim.errors import SpecError
from nfsim.model import Evaluator, build, compute, derivative, evaluate, make
from nfsim.model.motion import UnsteadyMotion, input_speed
from nfsim.runner import load, simulate

#: Each profile, and its value in the nth pulse.
PROFILES = {
    "where(mod(t_on - t0, 2 * P) < P, -1, 1)": lambda n: (-1) ** (n + 1),
    "floor((t_on - t0) / P)": lambda n: n,
    "mod(t_on - t0, 3 * P) == 0": lambda n: n % 3 == 0,
    "H(t0 + 7 * P - t_on) + (t_on <= t0 + 3 * P)": lambda n: (n <= 7) + (n <= 3),
    "wrap(t_on - t0, 2 * P) / P": lambda n: -(n % 2),
    "n_on^2": lambda n: n * n,
}


@settings(max_examples=12)
@given(
    digits=st.integers(1, 999),
    power=st.integers(-8, 4),
    wait=st.sampled_from([0, 0.3, 77]),
    kind=st.sampled_from(["flash", "touching", "impulse"]),
)
def test_every_pulse_has_the_value_that_it_has_on_paper(digits, power, wait, kind):
    duration = {"flash": "P / 2", "touching": "P", "impulse": 1}[kind]
    pulses = {"period": "P", "start": "t0", "count": 40}
    timing = {"impulse": pulses} if kind == "impulse" else {"flash": {**pulses, "duration": duration}}
    spec = load(
        {
            "params": {"P": float(f"{digits}e{power}"), "t0": f"{wait} * P"},
            "inputs": {f"C{i}": {"profile": text, **timing} for i, text in enumerate(PROFILES)},
            "equations": {f"s{i}'": f"C{i} / ({duration})" for i in range(len(PROFILES))},
            "time": {"end": "t0 + 40 * P", "dt": "P / 3"},
        }
    )
    outcome, model = simulate(spec), build(spec)
    for i, value in enumerate(PROFILES.values()):
        wanted = [float(value(n)) for n in range(40)]
        assert outcome.steps[f"s{i}"][-1] == pytest.approx(sum(wanted), abs=1e-7)
        onsets = model.inputs[f"C{i}"].pulses.onsets
        assert [Evaluator(model, t)(model.profiles[f"C{i}"]) for t in onsets] == pytest.approx(wanted)


def pulsed(profile, timing, **more):
    inputs = {"C": {"profile": profile, **timing}}
    return load({"inputs": inputs, "equations": {"s'": "C"}, "time": {"end": 9, "dt": 0.5}, **more})


def test_pulses_at_given_times_are_numbered_in_order():
    assert simulate(pulsed("10^n_on * t_on", {"impulse": {"times": [4, 1, 2]}})).steps["s"][
        -1
    ] == pytest.approx(421)
    with pytest.raises(SpecError, match="n_on cannot tell apart"):
        simulate(pulsed("n_on", {"impulse": {"times": [1, 1]}}))
    own = pulsed("n_on", {"impulse": {"times": [1, 2]}}, params={"n_on": 7})
    assert simulate(own).steps["s"][-1] == 14


def test_the_speed_of_numbered_flashes():
    ring = {"domain": {"x": {"range": ["-pi", "pi"], "points": 8}}}
    regular = pulsed("cos(x - 0.5 * n_on)", {"flash": {"period": 2, "duration": 1}}, **ring)
    assert input_speed(build(regular), "C") == 0.25
    with pytest.raises(UnsteadyMotion, match="n_on"):
        input_speed(
            build(pulsed("cos(x - n_on)", {"flash": {"times": [0, 3, 4], "duration": 1}}, **ring)), "C"
        )


@settings(max_examples=25)
@given(a=st.floats(0.01, 3), value=st.floats(0.01, 3), c=st.integers(1, 200))
@example(a=1.5, value=2.931647114013249, c=1)
def test_compiled_code_breaks_ties_as_numpy_does(a, value, c):
    terms = [
        "H(a * u - a * v) + H(a * v - a * u)",
        "mod(k, c) + floor(k / c)",
        "sqrt(u^2 - v^2) + sqrt(u^3 - value^3) + sqrt(value^5 - u^5)",
        "H(w - a - value) + 2 * H(value + (a - w))",
        "(hypot(u, a) == hypot(value, a)) + 2 * (u^0.5 == value^0.5)",
        "acos(cos(x + u - value - x)) + (sin(x + mean(u) - 1) == sin(x + mean(v) - 1 + 0 * v))",
        "sign(conv(g, u) - conv(g, v))",
        "round(k + 0.5)",
    ]
    spec = load(
        {
            "params": {"a": a, "value": value, "c": c},
            "domain": {"x": {"range": [0, 1], "points": 19, "boundary": "open"}},
            "kernels": {"g": "exp(-x^2)"},
            "equations": {"u'": 0, "v'": 0, "k'": 0, "w'": 0},
            "initial": {"u": "value", "v": "value", "k": "c", "w": "a + value"},
            "track": {f"p{i}": f"mean({term})" for i, term in enumerate(terms)},
            "time": {"end": 1, "dt": 1},
        }
    )
    outcome = simulate(spec, saved=["u", "v", "k", "w"])
    state = {name: frames[0] for name, frames in outcome.frames.items()}
    wanted = evaluate(outcome.model, outcome.model.tracks.values(), 0.0, state)
    assert [outcome.steps[f"p{i}"][0] for i in range(len(terms))] == pytest.approx(
        np.array(wanted), abs=1e-12
    )


def test_exprel_and_its_derivatives():
    z = np.array([0, 1e-310, 1e-17, -1e-9, 1e-4, 0.3, -0.499, 0.501, -3, 30, -800, 709])
    leaf = make("var", ref="z")
    node = make("exprel", leaf)
    for order in range(3):  # the nth is the integral of s^n exp(z s) over [0, 1]
        wanted = scipy.special.hyp1f1(order + 1, order + 2, z[2:-1]) / (order + 1)
        found = compute(node, lambda _: z)
        assert found[2:-1] == pytest.approx(wanted, rel=1e-13)
        assert found[:2] == pytest.approx(1 / (order + 1), rel=1e-15)
        node = derivative(node, leaf)
    for one in z:
        spec = {"equations": {"z'": 0}, "initial": {"z": float(one)}, "track": {"p": "exprel(z)"}}
        found = simulate(load({**spec, "time": {"end": 1, "dt": 1}})).steps["p"][0]
        assert found == pytest.approx(scipy.special.exprel(one), rel=1e-15)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize(
    ("rate", "start", "words"),
    [
        (
            "1 + 0.1 * (V + 40) / (1 - exp(-(V + 40) / 10))",
            "-40 + x",
            ["(1 - exp(-(V + 40) / 10)) is 0 / 0, where V = -40", "z = -(V + 40) / 10", "1 / exprel(z)"],
        ),
        ("-1 + 0 * sqrt(V) + where(V > 9, log(-V), 0)", "0.52 + x", ["sqrt(V) is sqrt(-"]),
        ("log(delay(V, 1))", "where(t < 0, -1, 1)", ["log(delay(V, 1)) is log(-1)"]),
        ("mean(1 / x)", "0", ["1 / x is 1 / 0, where x = 0"]),
    ],
)
def test_the_term_that_has_no_value_is_named(rate, start, words, dt):
    spec = {
        "domain": {"x": {"range": [0, 1], "points": 3, "boundary": "open"}},
        "equations": {"V'": rate},
        "initial": {"V": start},
        "time": {"end": 2, "dt": dt} if dt else {"end": 2},
    }
    failure = simulate(load(spec)).failure
    assert all(word in failure for word in words), failure


@pytest.fixture
def tabled(tmp_path):
    def outcome(positions, values=1.2, **sections):
        np.savetxt(
            tmp_path / "f.csv", np.c_[positions, np.broadcast_to(values, len(positions))], "%.17g", ","
        )
        spec = {"data": {"f": str(tmp_path / "f.csv")}, "time": {"end": 2, "dt": 0.05}, **sections}
        outcome = simulate(load(spec))
        return outcome, [warning.text for warning in outcome.warnings if warning.code == "beyond-table"]

    return outcome


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("miss", [6.04e-14, 1e-10])
def test_a_history_that_ends_a_rounding_error_early(tabled, unit, miss):
    outcome, warnings = tabled(
        np.array([-17 + miss, -8.5, -miss]) * unit,
        params={"T": unit},
        equations={"x'": "(0.2 * delay(x, 17 * T) / (1 + delay(x, 17 * T)^10) - 0.1 * x) / T"},
        initial={"x": "f(t)"},
        time={"end": "17 * T", "dt": "T / 10"},
    )
    level = 2 * 1.2 / (1 + 1.2**10)
    assert outcome.steps["x"][-1] == pytest.approx(level + (1.2 - level) * np.exp(-1.7), rel=1e-8)
    assert not warnings


def test_a_stimulus_ends_sharply_but_reaches_the_ends_of_the_run(tabled):
    assert tabled([0.3, 1.1], equations={"u'": "f(t)"})[0].steps["u"][-1] == pytest.approx(0.96, rel=1e-12)
    outcome, _ = tabled([1e-11, 2 - 1e-11], equations={"u'": 0}, track={"p": "f(t)"})
    assert outcome.steps["p"][[0, -1]] == pytest.approx(1.2)


LINE = {"x": {"range": [-2, 2], "points": 9, "boundary": "open"}}


@pytest.mark.parametrize(
    ("sections", "use"),
    [
        ({"equations": {"u'": "-delay(u, 1.5)"}, "initial": {"u": "f(t)"}}, "the history of u at -1.5"),
        ({"equations": {"u'": "-delay(u, 1)"}, "initial": {"u": "f(t)"}}, None),
        ({"equations": {"u'": "-delay(u, 3)"}, "initial": {"u": "where(t < -1, 2, f(t))"}}, None),
        ({"equations": {"u'": "-delay(u, 3)"}, "initial": {"u": "f(max(t, -1))"}}, None),
        ({"equations": {"u'": 0}, "initial": {"u": "f(x)"}, "domain": LINE}, "the history of u at -2"),
        ({"equations": {"u'": "g"}, "params": {"g": "f(4)"}}, "a parameter at 4"),
        ({"equations": {"u'": "1 - f(t) * u"}}, "a parameter at 2"),
        ({"equations": {"u'": "H(u - f(x))"}, "domain": LINE}, "a parameter at -2"),
        ({"equations": {"u'": "f(u) + 1"}}, "a function of the state at 1."),
        ({"equations": {"u'": "f(u) - 2 * u"}}, None),
        ({"equations": {"u'": "-u + sigmoid(u + 2 * f(t)) - f(t)"}}, None),
        ({"equations": {"u'": "I * (1 - u)"}, "inputs": {"I": "f(t)"}}, None),
        ({"equations": {"u'": "conv(w, u)"}, "kernels": {"w": "f(x)"}, "domain": LINE}, None),
        (
            {
                "equations": {"u'": "conv(w, u)"},
                "kernels": {"w": {"weight": 1, "delay": "f(x)"}},
                "domain": LINE,
            },
            "the delay of w at -4",
        ),
    ],
)
def test_a_table_that_is_too_short_is_warned_of_unless_it_just_ends(tabled, sections, use):
    _, warnings = tabled([-1, 1], **sections)
    assert len(warnings) == bool(use)
    assert not use or f"runs from -1 to 1, but is read as {use}" in warnings[0]
