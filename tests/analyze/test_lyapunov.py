"""Lyapunov exponents against closed forms, eigenvalues, multipliers and independent values."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import nfsim
from nfsim.analyze.lyapunov.averages import mean_rates
from nfsim.analyze.lyapunov.jumps import jump_in_state
from nfsim.errors import SpecError, UsageError
from nfsim.model import build

MACKEY_GLASS = {
    "params": {"a": 0.1, "b": 0.2, "tau": 17},
    "equations": {"x'": "-a * x + b * delay(x, tau) / (1 + delay(x, tau)^10)"},
    "initial": {"x": 0.5},
    "time": {"end": 1e5, "dt": 0.5},
}
LORENZ = {"a'": "10 * (b - a)", "b'": "a * (28 - c) - b", "c'": "a * b - 8 / 3 * c"}
CHAIN = {"a'": "-a + 50 * b", "b'": "-3 * b"}


def spec(equations, end, dt=None, start=0.3, **rest):
    initial = {name.rstrip("'"): start for name in equations}
    return {
        "equations": equations,
        "initial": initial,
        "time": {"end": end} | ({"dt": dt} if dt else {}),
        **rest,
    }


def exponents(source, **options):
    """With their errors. Any warning is a failure."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", nfsim.NfsimWarning)
        found = nfsim.analyze.lyapunov(source, progress=False, **options)
    return found.exponent.values, found.error.values


def assert_within_errors(found, expected, most):
    values, errors = found
    assert (np.abs(values - expected) <= 3 * errors + 1e-6 * np.abs(expected)).all(), found
    assert (errors <= most).all(), found


@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.sampled_from([1e-3, 1.0, 1e4]), st.sampled_from([1e-6, 1.0, 1e5]))
@pytest.mark.slow
def test_a_steady_state_has_the_real_parts_of_its_eigenvalues_in_any_units(time, size):
    model = spec({"u'": f"-delay(u, {time}) * (1 + u / {size}) / {time}"}, 100 * time, start=0.1 * size)
    # The roots of s = -exp(-s) are the branches of Lambert's W(-1).
    expected = np.array([-0.3181315052, -0.3181315052, -2.0622777296]) / time
    assert_within_errors(exponents(model), expected, 2e-3 / time)


def test_a_small_variation_about_a_large_value():
    model = spec({"T'": "(T - 300) - 1e6 * (T - 300)^3"}, 50, start=300.0005)
    assert_within_errors(exponents(model), [-2], 2e-3)


@pytest.mark.slow
def test_the_locked_wagon_wheel_has_the_logarithms_of_its_multipliers(tmp_path):
    multipliers = np.abs([0.69555648, -0.52309953 + 0.42976155j, -0.52309953 - 0.42976155j])
    found = exponents("wagon-wheel", output=tmp_path / "a.h5")
    assert_within_errors(found, np.log(multipliers) / 9, 2e-3)
    assert found[0] == approx(np.log(multipliers) / 9, abs=1e-4)
    assert len(nfsim.plot(tmp_path / "a.h5").axes[0].get_legend_handles_labels()[1]) == 3


@pytest.mark.slow
def test_the_stretch_is_short_enough_for_mackey_and_glass():
    """With stretches of 510, the third comes out at half its value."""
    assert_within_errors(exponents(MACKEY_GLASS), [0.00514, 0, -0.03874], 8e-4)


@pytest.mark.slow
def test_lorenzs_exponents_sum_to_the_divergence():
    values, errors = exponents(spec(LORENZ, 250, start=5), count=5)
    assert values.sum() == approx(-10 - 1 - 8 / 3, abs=1e-3)
    assert values[0] > 10 * errors[0] and abs(values[1]) < 3 * errors[1]


def test_van_der_pols_cycle():
    found = exponents(spec({"y''": "2 * (1 - y^2) * y' - y"}, 500))
    assert_within_errors(found, [0, -18.178637 / 7.6298744797], 2e-3)


def test_a_switch_moves_the_neighbours_whatever_the_dt():
    """Each half swing about +-1 shrinks a disturbance by exp(-0.1 t). Fixed steps would give -0.1 twice."""
    found = exponents(spec({"u'": "v", "v'": "-u - 0.2 * v + sign(v)"}, 300, dt=0.01))
    assert_within_errors(found, [0, -0.1], 2e-3)


def test_impulses_count_and_noise_is_dropped(tmp_path):
    inputs = {"kick": {"profile": 1, "impulse": {"period": 2}}, "xi": {"noise": {"correlation": 1}}}
    model = spec({"u'": "-r * u + kick * (1 - 0.9 * u) + xi"}, 200, dt=0.05, inputs=inputs, params={"r": 1})
    found = nfsim.analyze.lyapunov(model, grid="r=0.5,1", workers=1, output=tmp_path / "a.h5")
    assert found.exponent.values == approx(np.array([-0.5, -1]) + math.log(0.1) / 2, abs=1e-5)
    assert "Noise was dropped: xi" in found.attrs["notes"]
    assert nfsim.plot(tmp_path / "a.h5").axes[0].get_xlabel() == "$r$"


@pytest.mark.slow
def test_verify_adds_the_grids_error():
    model = spec({"u'": "laplacian(u) - 0.1 * u"}, 30, domain={"x": {"range": [0, "2 * pi"], "points": 64}})
    values, errors = exponents(model, verify=True)
    assert 5e-4 < abs(values[1] + 1.1) < errors[1] < 2e-3


@pytest.mark.slow
def test_a_followed_pulse_keeps_the_0_of_its_translation():
    """In a window that stayed behind, the pulse would leave, and the rest state give -1 / tau_q."""
    pulse = nfsim.load("pulse", **{"domain.x.points": 1001, "time.end": 300})
    assert_within_errors(exponents(pulse, count=1), [0], 1e-3)


@pytest.mark.parametrize(
    ("model", "code"),
    [
        (spec(LORENZ, 30, start=5), "short-run"),
        (spec(CHAIN, 0.1), "unsettled-run"),
        (spec(CHAIN, 100, dt=0.5), "coarse-exponent"),
        (spec({"u'": "-u + 0 * delay(u, 1)"}, 50), "lost-exponent"),
        # It leaves the unstable state half way through the run.
        (spec({"u'": "u - u^3"}, 50, start=1e-12), "unsettled-run"),
    ],
)
def test_warnings(model, code):
    with pytest.warns(nfsim.NfsimWarning) as issued:
        nfsim.analyze.lyapunov(model)
    assert code in [one.message.code for one in issued]


def test_the_error_of_a_noisy_mean_is_its_standard_deviation():
    random = np.random.default_rng(1)
    times = np.cumsum(random.choice([1.0, 2.0], 301))
    growths = np.diff(times)[:, None] * 0.3 + np.sqrt(np.diff(times))[:, None] * random.normal(
        size=(300, 2000)
    )
    values, errors, drifting = mean_rates(times, growths)
    assert np.median(errors) == approx(np.std(values - 0.3), rel=0.07) and drifting.mean() < 0.01


@pytest.mark.parametrize(
    ("term", "jumps"),
    [
        ("where(u > 0.2, 3 * (u - 0.2), 0)", False),
        ("where(u^2 < 2, u^2, 2)", False),
        ("max(u, 0) + H(t - 1)", False),
        ("where(u > 0, u + 1e-6, u)", True),
        ("u * (u > 1)", True),
        ("H(u)", True),
    ],
)
def test_a_where_whose_sides_meet_is_no_jump(term, jumps):
    assert bool(jump_in_state(build(nfsim.load(spec({"u'": f"-u + {term}"}, 1))))) == jumps


def test_refusals():
    with pytest.raises(SpecError, match=r"jumps.*steep sigmoid"):
        nfsim.analyze.lyapunov(spec({"u'": "-u - sign(delay(u, 1))"}, 100))
    with pytest.raises(UsageError, match=r"--transient must be less than time\.end"):
        nfsim.analyze.lyapunov(spec(CHAIN, 10), transient=10)


@pytest.mark.slow
def test_a_model_too_stiff_for_fixed_steps_is_told_so():
    with pytest.raises(nfsim.ComputationError, match="If the model is stiff"):
        nfsim.analyze.lyapunov(spec({"x'": "cos(t) - 0.3 * x + 0.1 * s", "s'": "1e8 * (x - s)"}, 100))
