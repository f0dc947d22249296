"""Smooth waves that lock to a stimulus.

On a ring with the kernel cos(x) and the stimulus I cos(x - ct), a locked wave is u = A cos(x - ct - φ). With
g(A) = ∫ cos(x) f(A cos x) dx and adaptation of strength β and rate ε, it solves

    (1 - ic + βε / (ε - ic)) A - g(A) = I exp(iφ), up to the sign of φ.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

import nfsim
from nfsim.errors import ComputationError, UsageError

GAIN, THETA = 5.0, 1.0
ANGLES = np.linspace(0, 2 * np.pi, 1024, endpoint=False)


def ring(stimulus="I * cos(x - c * t)", adapting=False, **params):
    equations = {"u'": "-u + conv(w, f(u)) + drive"}
    if adapting:
        equations = {"u'": "-u - beta * a + conv(w, f(u)) + drive", "a'": "eps * (u - a)"}
    return {
        "params": {"I": 0.6, "c": 0.3, "gain": GAIN, "theta": THETA, **params},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 128}},
        "define": {"f(u)": "sigmoid(gain * (u - theta))"},
        "kernels": {"w": "cos(x)"},
        "inputs": {"drive": stimulus},
        "equations": equations,
        "initial": {"u": "2 * cos(x)"},
        "time": {"end": 60, "dt": 0.1},
        "track": {"p": "centroid(f(u))"},
        "measure": {"speed": "slope(p)"},
    }


def g(height, derivative=False, theta=THETA):
    rate = expit(GAIN * (height * np.cos(ANGLES) - theta))
    if derivative:
        rate = GAIN * rate * (1 - rate) * np.cos(ANGLES)
    return 2 * np.pi * np.mean(rate * np.cos(ANGLES))


def needed(height, c, beta=0.0, eps=1.0):
    """I exp(iφ) for the wave of this height."""
    return (1 - 1j * c + beta * eps / (eps - 1j * c)) * height - g(height)


def eigenvalues(height, c, beta=0.0, eps=1.0):
    turning, one = c * np.array([[0, -1], [1, 0]]), np.eye(2)
    own = np.diag([g(height, derivative=True), g(height) / height]) - one + turning
    matrix = np.block([[own, -beta * one], [eps * one, turning - eps * one]]) if beta else own
    return np.linalg.eigvals(matrix)


def fold(c):
    return minimize_scalar(lambda height: abs(needed(height, c)), bounds=(1.05, 2.5), options={"xatol": 1e-9})


def boundaries(found, name):
    return [(row["boundary"], row["locked"], row["params"][name]) for row in found]


@settings(max_examples=2, deadline=None, derandomize=True)
@given(c=st.floats(0.3, 0.5) | st.floats(-0.5, -0.3), excess=st.floats(1.02, 1.5))
def test_the_locked_waves_of_a_cosine_ring(table, c, excess):
    amplitude = excess * fold(c).fun
    trials = np.linspace(THETA, 4, 200)
    signs = np.sign([abs(needed(height, c)) - amplitude for height in trials])
    heights = [
        brentq(lambda height: abs(needed(height, c)) - amplitude, *trials[at : at + 2], xtol=1e-13)
        for at in np.flatnonzero(np.diff(signs))[::-1]
    ]
    found = table("entrainment", ring(I=float(amplitude), c=c))
    assert [row["peak"] for row in found] == pytest.approx(heights, abs=1e-7)
    for row, height in zip(found, heights, strict=True):
        growth = eigenvalues(height, c).real.max()
        expected = [c, 2 * np.arccos(THETA / height), np.angle(needed(height, c)), growth]
        assert [row[key] for key in ("speed", "width", "centre", "growth")] == pytest.approx(
            expected, abs=1e-6
        )
        assert row["stable"] == (growth < 0)


def test_the_spectrum_of_a_locked_wave_has_no_translation(table):
    height = brentq(lambda height: abs(needed(height, 0.3)) - 0.6, fold(0.3).x, 4)
    found = table("spectrum", ring(), locked=True, count=2)
    expected = sorted((s for s in eigenvalues(height, 0.3) if s.imag >= 0), key=lambda s: -s.real)
    assert [complex(row["growth"], row["frequency"]) for row in found] == pytest.approx(expected, abs=1e-6)
    assert not any(row["translation"] for row in found)


@pytest.mark.slow
def test_a_wave_begins_at_a_fold_and_becomes_stable_at_a_hopf_point(table):
    found = table("entrainment", ring(c=0.2), solve="I=0:1", scan=3)
    height = brentq(lambda height: eigenvalues(height, 0.2).real.max(), 1.4, 2, xtol=1e-12)
    assert boundaries(found, "I") == [
        ("existence", "above", pytest.approx(fold(0.2).fun, rel=1e-6)),
        ("stability", "above", pytest.approx(abs(needed(height, 0.2)), rel=1e-6)),
    ]


@pytest.mark.slow
def test_a_wave_begins_where_it_reaches_the_threshold(table):
    found = table("entrainment", ring(c=0.3, theta=0.7), solve="I=0:0.3", scan=2)
    expected = np.hypot(0.7 - g(0.7, theta=0.7), 0.3 * 0.7)
    assert boundaries(found, "I") == [("existence", "above", pytest.approx(expected, rel=1e-6))]


@pytest.mark.slow
def test_a_weak_stimulus_holds_a_bump_in_a_narrow_range_of_speeds(table):
    def least_amplitude(c):
        return minimize_scalar(
            lambda height: np.hypot(height - g(height, theta=0.7), c * height), bounds=(1.5, 2.5)
        ).fun

    limit = brentq(lambda c: least_amplitude(c) - 0.05, 0.001, 0.1, xtol=1e-12)
    found = table("entrainment", ring(I=0.05, theta=0.7), solve="c=-1:0.9", scan=2)
    assert [one[1:] for one in boundaries(found, "c") if one[0] == "stability"] == [
        ("above", pytest.approx(-limit, rel=1e-6)),
        ("below", pytest.approx(limit, rel=1e-6)),
    ]


@pytest.mark.slow
def test_adaptation_unlocks_a_wave_at_a_hopf_point(table):
    model = {"c": 0.1, "beta": 0.6, "eps": 0.1}
    height = brentq(lambda height: eigenvalues(height, **model).real.max(), 1.1, 3, xtol=1e-12)
    assert abs(eigenvalues(height, **model)[eigenvalues(height, **model).real.argmax()].imag) > 0.01
    found = table("entrainment", ring(adapting=True, **model), solve="I=0.3:2", scan=3)
    expected = ("stability", "above", pytest.approx(abs(needed(height, **model)), rel=1e-6))
    assert boundaries(found, "I")[-1] == expected


def front(gain=20, **params):
    return {
        "params": {"A": 0.05, "c": 0.9, "theta": 0.3, **params},
        "domain": {"x": {"range": [-20, 70], "points": 901, "boundary": "extend"}},
        "kernels": {"w": "exp(-abs(x)) / 2"},
        "inputs": {"drive": "A * H(c * t - x)"},
        "equations": {"u'": f"-u + conv(w, sigmoid({gain} * (u - theta))) + drive"},
        "initial": {"u": "H(-x)"},
        "time": {"end": 20, "dt": 0.05},
    }


@pytest.mark.slow
def test_a_step_holds_a_front_between_its_free_speeds_on_either_side(table):
    """At both ends of the range the front's lag grows without bound."""
    ahead, behind = (table("speeds", front(theta=theta))[-1]["speed"] for theta in (0.3, 0.25))
    found = table("entrainment", front(), solve="c=0.5:1.5", scan=3)
    assert [one[1:] for one in boundaries(found, "c") if one[0] == "stability"] == [
        ("above", pytest.approx(ahead, rel=2e-6)),
        ("below", pytest.approx(behind, rel=2e-6)),
    ]


@pytest.mark.slow
def test_a_steep_rate_locks_as_a_step_does(table):
    """For a step rate the edge lags by d, where 1 / (2 (1 + c)) + A (1 - exp(-d / c)) = θ."""
    edge = 0.8 * np.log(1 - (0.3 - 1 / 3.6) / 0.05)
    errors = [
        table("entrainment", front(gain, c=0.8), stability=False)[0]["edge"] - edge for gain in (100, 200)
    ]
    assert abs(errors[1]) < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.slow
def test_runs_lock_where_the_theory_says(table):
    spec = ring("I * H(cos(x - c * t) - 0.5)", c=0.1, theta=0.7) | {"time": {"end": 1500, "dt": 0.05}}
    (exact,) = [
        row for row in table("entrainment", spec, solve="I=0.2:0.6", scan=2) if row["boundary"] == "stability"
    ]
    (run,) = table("entrainment", spec, solve="I=0.2:0.6", scan=2, simulate=True)
    assert run["params"]["I"] == pytest.approx(exact["params"]["I"], rel=3e-3)


@pytest.mark.slow
def test_a_front_with_no_firing_rate_locks_as_its_runs_do(table):
    """The uniform states move with any stimulus, and are no locked waves."""
    spec = front(c=0.35) | {
        "domain": {"x": {"range": [-30, 30], "points": 601, "boundary": "extend", "follow": "p"}},
        "kernels": {},
        "inputs": {"drive": "A * exp(-(x - c * t)^2 / 4)"},
        "equations": {"u'": "laplacian(u) + u * (1 - u) * (u - theta + drive)"},
        "time": {"end": 6000},
        "track": {"p": "front(u - 0.5)"},
        "measure": {"speed": "slope(p)"},
    }
    (run,) = table("entrainment", spec, solve="A=0.05:0.1", scan=2, simulate=True)
    found = table("entrainment", spec | {"time": {"end": 50}}, solve="A=0:0.3", scan=2)
    expected = pytest.approx(run["params"]["A"], rel=3e-3)
    assert boundaries(found, "A") == [("existence", "above", expected), ("stability", "above", expected)]


@pytest.mark.slow
def test_a_run_that_starts_on_a_locked_front_keeps_its_place(tmp_path):
    spec = front() | {"inputs": {"drive": "0.1 * exp(-(x - c * t - 7)^2 / 2)"}}
    found = nfsim.analyze.entrainment(spec, output=tmp_path / "locked.h5", progress=False)
    (row,) = np.flatnonzero(found["stable"].values).tolist()
    start = {"start": {"file": str(tmp_path / "locked.h5"), "row": row}, "initial": {}}
    watched = {"track": {"lag": "front(u - theta) - c * t"}, "measure": {"last": "final(lag)"}}
    run = nfsim.run(spec | start | watched, progress=False)
    assert float(run["last"]) == pytest.approx(float(found["edge"][row]), abs=0.01)


def test_in_seconds_metres_and_microvolts(table):
    spec = ring("I * cos(1e3 * (x - c * t))", I=0.6e-6, c=0.03, gain=GAIN * 1e6, theta=THETA * 1e-6) | {
        "domain": {"x": {"range": ["-pi / 1e3", "pi / 1e3"], "points": 128}},
        "kernels": {"w": "1e-3 * cos(1e3 * x)"},
        "equations": {"u'": "(-u + conv(w, f(u)) + drive) / 0.01"},
        "initial": {"u": "2e-6 * cos(1e3 * x)"},
        "time": {"end": 0.6, "dt": 0.001},
    }
    height = brentq(lambda height: abs(needed(height, 0.3)) - 0.6, fold(0.3).x, 4)
    row = table("entrainment", spec)[0]
    expected = [
        1e-6 * height,
        1e-3 * np.angle(needed(height, 0.3)),
        100 * eigenvalues(height, 0.3).real.max(),
    ]
    assert [row["peak"], row["centre"], row["growth"]] == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_response_below_the_threshold_is_no_locked_wave(table):
    with pytest.raises(ComputationError, match="no wave is locked"):
        table("spectrum", ring(I=0.1), locked=True)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (ring(I=0), "give it an amplitude"),
        (ring("I * cos(x - t^2)"), "stimulus_speed"),
        (ring("I * exp(-(x - c * t)^2)"), "does not move steadily.*--simulate"),
        (ring() | {"define": {"f(u)": "max(u, 0)"}}, "kink.*--simulate"),
        (front() | {"inputs": {"drive": "A * cos(x - c * t)"}}, "does not level off"),
    ],
)
def test_what_cannot_be_treated_is_refused(table, spec, words):
    with pytest.raises(UsageError, match=words):
        table("entrainment", spec)
