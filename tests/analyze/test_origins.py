"""No analysis depends on the value from which a variable is measured, as a temperature is from 300 K."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.analyze.shared.units import with_natural_units
from nfsim.model import build
from nfsim.model.printing import show

#: z' = z - z^3 + p has its folds at plus and minus this.
FOLD = 2 / 27**0.5


def spec(equations, initial, **params):
    return {"params": params, "equations": equations, "initial": initial, "time": {"end": 10}}


def cubic(s, origin=300.0, initial="T0 + s"):
    rate = "s * ((T - T0) / s - ((T - T0) / s)^3 + p)"
    return spec({"T'": rate}, {"T": initial}, p=0, T0=origin, s=s)


def ring(s, origin):
    rate = "V0 - V + s * conv(w, sigmoid(10 * ((V - V0) / s - h)))"
    return spec({"V'": rate}, {"V": "V0 + 2 * s * cos(x)"}, h=0.5, V0=origin, s=s) | {
        "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
        "kernels": {"w": "cos(x)"},
    }


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-7, -1), st.sampled_from([300.0, -0.065, 1e6 / 3]))
def test_three_states_close_together_keep_their_growth(decades, origin):
    s = abs(origin) * 10**decades
    found = nfsim.analyze.dispersion(cubic(s, origin))
    assert (found["values.T"].values - origin) / s == pytest.approx([-1, 0, 1], abs=1e-7)
    assert found.growth.values == pytest.approx([-2, 1, -2], rel=1e-9)
    assert list(found.instability.values) == ["none", "uniform", "none"]


def test_the_middle_state_is_unstable():
    found = nfsim.analyze.spectrum(cubic(1e-3, initial=300))
    assert found.growth.values == pytest.approx([1])
    assert "The steady state is unstable" in str(found.attrs["notes"])


@pytest.mark.parametrize("s", [0.03, 0.01, 1e-4])
def test_both_folds_are_found(s):
    found = nfsim.analyze.bifurcations(cubic(s), vary="p=-1:1").sortby("params.p")
    assert list(found.type.values) == ["fold", "fold"]
    assert found["params.p"].values == pytest.approx([-FOLD, FOLD], abs=1e-9)
    assert (found["values.T"].values - 300) / s == pytest.approx([3**-0.5, -(3**-0.5)], abs=1e-7)


def test_each_fold_of_a_quintic_is_listed_once():
    rate = "m * (T - 300) + (T - 300)^3 - (T - 300)^5"
    found = nfsim.analyze.bifurcations(spec({"T'": rate}, {"T": 300.01}, m=0.1), vary="m=-1:1")
    assert list(found.type.values) == ["branch", "fold", "fold"]
    assert found["params.m"].values == pytest.approx([0, -0.25, -0.25], abs=1e-9)
    assert "Branches followed: 3." in str(found.attrs["notes"])


def test_a_variable_without_an_origin_keeps_its_digits_beside_one_with():
    z = "((V + 0.065) / 1e-4)"
    equations = {"V'": f"0.1 * ({z} - {z}^3 / 3 - w + I)", "w'": f"80 * ({z} + 0.7 - 2 * w)"}
    found = nfsim.analyze.bifurcations(spec(equations, {"V": -0.065}, I=0.5), vary="I=-1:1")
    at_folds = np.sort(found["values.w"].values[found.type.values == "fold"])
    assert at_folds == pytest.approx([(0.7 - 0.5**0.5) / 2, (0.7 + 0.5**0.5) / 2], abs=1e-9)


def test_a_variable_that_is_also_read_whole_keeps_its_verdict_and_is_warned_of():
    model = cubic(1e-3)
    model["equations"]["T'"] += " * T / T0"
    with pytest.warns(nfsim.NfsimWarning, match="T varies little about 300.*large-offset"):
        found = nfsim.analyze.dispersion(model).isel(row=slice(1, None))  # The first state is T = 0.
    assert found.growth.values == pytest.approx([-2, 1, -2], rel=1e-4)
    assert list(found.instability.values) == ["none", "uniform", "none"]


def test_an_offset_that_is_varied_is_warned_of():
    with pytest.warns(nfsim.NfsimWarning, match="large-offset"):
        nfsim.analyze.bifurcations(cubic(1), vary="T0=299:301")


def test_a_window_is_in_the_spec_s_units():
    found = nfsim.analyze.dispersion(cubic(1e-3), window="300.0005:301")
    assert found["values.T"].values == pytest.approx([300.001], abs=1e-10)


@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_a_pattern_and_its_profile_are_moved_back(tmp_path):
    def fold_and_profile(s, origin):
        path = tmp_path / f"{origin}.h5"
        found = nfsim.analyze.bifurcations(ring(s, origin), vary="h=0.4:1.3", nearest=True, output=path)
        assert list(found.type.values) == ["fold"]
        return found, nfsim.read(path, "profiles").V.values[0]

    (plain, shape), (moved, profile) = fold_and_profile(1, 0), fold_and_profile(0.01, 300)
    assert moved["params.h"].values == pytest.approx(plain["params.h"].values, abs=1e-9)
    assert (profile - 300) / 0.01 == pytest.approx(shape, abs=1e-6)
    assert moved["peak.V"].values == pytest.approx([profile.max()], abs=1e-10)
    assert moved["rms.V"].values == pytest.approx([np.sqrt(np.mean(profile**2))], abs=1e-10)


@pytest.mark.parametrize("rate", ["1 - u + 2 * tanh(u - 1)", "-u + sigmoid(1000 * (u - 0.5))", "u * (1 - u)"])
def test_a_variable_that_varies_by_its_own_size_has_no_origin(rate):
    assert not with_natural_units(nfsim.load(spec({"u'": rate}, {"u": 1}))).units.origins


def test_a_message_does_not_show_the_origin():
    model = build(with_natural_units(nfsim.load(spec({"T'": "tanh(T - 300)"}, {"T": 300}))))
    assert model.units.origins == {"T": 300}
    assert show(model.rates["T"]) == "tanh(-300 + T)"
