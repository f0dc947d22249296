"""No analysis depends on the units in which a model is written."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import SpecError

# Each model has the units T of time, L of length, U and A of its variables, and P of the parameter p.
AS_WRITTEN = dict.fromkeys("TLUAP", 1.0)

ADAPTING = {
    "params": {"p": "0.5 * P", "q": "0.2 * U"},
    "domain": {"x": {"range": ["-pi * L", "pi * L"], "points": 128}},
    "kernels": {"w": "U * cos(x / L) / L"},
    "inputs": {
        "I": "q * cos(x / L - 0.3 * t / T)",
        "tap": {"profile": "0.01 * U * sin(x / L)", "flash": {"times": ["T"], "duration": "0.5 * T"}},
    },
    "equations": {
        "u'": "(-u + conv(w, H(u - 0.5 * U)) - p / P * a * U / A + I + tap) / T",
        "a'": "(u * A / U - a) / (5 * T)",
    },
    "time": {"end": "40 * T", "dt": "0.05 * T"},
}
AMARI = {
    "params": {"p": "0.5 * P"},
    "domain": ADAPTING["domain"],
    "kernels": ADAPTING["kernels"],
    "equations": {"u'": "(-u + conv(w, H(u - p / P * U))) / T"},
    "time": {"end": "T"},
}
DRIVEN = {
    **AMARI,
    "params": ADAPTING["params"],
    "inputs": {"I": ADAPTING["inputs"]["I"]},
    "equations": {"u'": "(-u + conv(w, H(u - p / P * U)) + I) / T"},
}
FRONT = {
    "params": {"p": "0.2 * P"},
    "domain": {"x": {"range": ["-20 * L", "20 * L"], "points": 401, "boundary": "extend"}},
    "kernels": {"w": {"weight": "exp(-abs(x) / L) / (2 * L)", "delay": "abs(x) * T / (4 * L)"}},
    "inputs": {"tap": {"profile": "0.001 * U", "impulse": {"times": ["T"]}}},
    "equations": {"u'": "(-u + U * conv(w, H(u - p * U / P))) / T + tap"},
    "time": {"end": "8 * T", "dt": "0.05 * T"},
}
DELAYED_LINE = {
    "params": {"p": "2 * P"},
    "domain": {"x": {"range": [0, "20 * L"], "points": 16, "boundary": "extend"}},
    "kernels": {"w": "(2 * exp(-(x / L)^2) - exp(-(x / L)^2 / 4)) * U / L"},
    "equations": {
        "u'": "(-u + conv(w, sigmoid(p / P * u / U - 0.5)) - delay(a, T / 2) * U / A) / T",
        "a'": "(0.2 * u * A / U + 0.1 * A - a + 0.1 * L^2 * laplacian(a)) / T",
    },
    "time": {"end": "T"},
}
BUMP = {
    "params": {"p": "5 * P"},
    "domain": {"x": {"range": ["-pi * L", "pi * L"], "points": 32}},
    "kernels": {"w": "U * (cos(x / L) - 0.1) / L"},
    "equations": {
        "u'": "(-u + conv(w, sigmoid(p / P * (u / U - 0.3))) - a * U / A) / T",
        "a'": "(0.1 * u * A / U - a) / T",
    },
    "initial": {"u": "1.5 * U * cos(x / L)", "a": "0.15 * A * cos(x / L)"},
    "track": {"width": "integral(u^2) / U^2 / L + at(u, L) / U"},
    "time": {"end": "T"},
}
# Its axes have different units, and A is that of y.
STRIP = {
    "params": {"p": "P"},
    "domain": {
        "x": {"range": [0, "5 * L"], "points": 8},
        "y": {"range": [0, "2 * A"], "points": 5, "boundary": "open"},
    },
    "define": {"spread": "L^2 * grad((1 + x / L) * grad(u, x), x) + A^2 * grad(u * grad(u, y), y) / U"},
    "equations": {"u'": "(U - u + 0.1 * spread + 0.3 * slice(u, x, 1.1 * L) + 0.1 * A * grad(u, y)) / T"},
    "initial": {"u": "U"},
    "time": {"end": "T"},
}
OSCILLATOR = {
    "params": {"p": "0.2 * P"},
    "equations": {
        "u''": "((p / P - 0.3 - (u / U)^2) * u' * T - u + a * U / A) / T^2",
        "a'": "(0.1 * A - a) / T",
    },
    "time": {"end": "T"},
}

# Two like populations, and two like layers, each in units of its own.
RIVALS = {
    "params": {"p": "P"},
    "equations": {
        "u'": "(-u + U * sigmoid(2.3 - p / P * a / A)) / T",
        "a'": "(-a + A * sigmoid(2.3 - p / P * u / U)) / T",
    },
    "time": {"end": "T"},
}
LAYERS = {
    **AMARI,
    "kernels": {"w": "cos(x / L) / L", "k": "0.1 * (1 + cos(x / L)) / L"},
    "equations": {
        "u'": "(-u + U * conv(w, H(u - 0.5 * U)) + U * conv(k, H(a - 0.5 * A))) / T",
        "a'": "(-a + A * conv(w, H(a - 0.5 * A)) + A * conv(k, H(u - 0.5 * U))) / T",
    },
}

CASES = {
    "equal layers": (LAYERS, "speeds", {"range": "-0.1 * L / T:0.1 * L / T", "starts": 0}),
    "pitchfork": (RIVALS, "bifurcations", {"vary": "p=0:10 * P", "starts": 2}),
    "speeds": (ADAPTING, "speeds", {"range": "0:2 * L / T"}),
    "speeds of a front": (FRONT, "speeds", {}),
    "spectrum of a wave": (ADAPTING, "spectrum", {"speed": "0.24 * L / T", "floor": "-0.15 / T"}),
    "response to a flash": (ADAPTING, "response", {"speed": "0.24 * L / T", "width": "2.5 * L"}),
    "response to an impulse": (FRONT, "response", {"speed": "L / T"}),
    "locked waves": (ADAPTING, "entrainment", {}),
    "locking": (DRIVEN, "entrainment", {"solve": "q=0.05 * U:0.9 * U", "scan": 2}),
    "dispersion": (DELAYED_LINE, "dispersion", {}),
    "some wavenumbers": (DELAYED_LINE, "dispersion", {"wavenumbers": "0:2 / L:3", "window": "u=-U:U"}),
    "spectrum of a pattern": (BUMP, "spectrum", {"count": 3, "verify": True}),
    "spectrum with fluxes": (STRIP, "spectrum", {"count": 3}),
    "turing": (DELAYED_LINE, "bifurcations", {"vary": "p=P:4 * P", "starts": 1, "step": 0.3}),
    "hopf": (OSCILLATOR, "bifurcations", {"vary": "p=0:P", "starts": 1, "step": 0.3}),
    "patterns": (BUMP, "bifurcations", {"vary": "p=P:5 * P", "starts": 2, "step": 0.3}),
    "fold of bumps": (AMARI, "bifurcations", {"vary": "p=0.7 * P:1.1 * P", "starts": 1, "step": 0.5}),
}


def unit_of(column, units):
    T, L, U, A, P = units.values()
    by_name = {"u": U, "q": U, "a": A, "u'": U / T, "p": P, "x": L, "speed": L / T, "wavenumber": 1 / L}
    by_name |= dict.fromkeys(["growth", "frequency", "error"], 1 / T) | {"peak": U}
    by_name |= dict.fromkeys(["width", "width_2", "offset", "centre", "edge", "shift", "simulated_shift"], L)
    if column.startswith("wavevector."):
        return 1 / L
    return by_name.get(column.rpartition(".")[2], 1.0)


def analysed(case, units):
    model, name, options = CASES[case]
    return analyse(name, {**model, "params": units | model["params"]}, options)


@cache
def as_written(case):
    return analysed(case, AS_WRITTEN)


def assert_same(arrays, expected, unit):
    assert arrays.keys() == expected.keys()
    for column, array in arrays.items():
        values, wanted = np.asarray(array.values), np.asarray(expected[column].values)
        if values.dtype.kind == "f":
            np.testing.assert_allclose(values / unit(column), wanted, rtol=1e-6, atol=1e-7, err_msg=column)
        else:
            assert values.tolist() == wanted.tolist(), column


def check(case, units):
    result, expected = analysed(case, units), as_written(case)
    assert all(len(array.values) for array in expected.arrays.values())
    tracks = CASES[case][0].get("track", {})
    # `cubic` is for the mode whose largest entry is 1, so it has no one dimension. It is tested below.
    rows, wanted = ({k: v for k, v in one.arrays.items() if k != "cubic"} for one in (result, expected))
    assert_same(rows, wanted, lambda column: 1.0 if column in tracks else unit_of(column, units))


SLOW = ("locking", "fold of bumps")
DECADES = st.floats(-9, 9).map(lambda exponent: 10.0**exponent)


@pytest.mark.parametrize("case", [pytest.param(c, marks=pytest.mark.slow) if c in SLOW else c for c in CASES])
@settings(max_examples=1, derandomize=True, deadline=None)
@given(st.fixed_dictionaries(dict.fromkeys("TLUAP", DECADES)))
@example({"T": 1e-9, "L": 1e9, "U": 3e-9, "A": 1e9, "P": 1e-9})
def test_rows_only_scale_with_the_units(case, units):
    assume(units != AS_WRITTEN)
    check(case, {name: units[name] for name in "TLUAP"})


FAR = {"T": 1e-6, "L": 1e3, "U": 1e-9, "A": 1e6, "P": 1.0}


def test_profiles_and_the_adjoint_are_in_the_specs_units():
    result, expected = analysed("speeds of a front", FAR), as_written("speeds of a front")
    assert_same(result.groups["profiles"], expected.groups["profiles"], lambda column: unit_of(column, FAR))
    result, expected = analysed("response to an impulse", FAR), as_written("response to an impulse")
    assert_same(result.groups["adjoint"], expected.groups["adjoint"], {"x": 1e3, "u": 1e9}.get)


def test_a_simulated_shift_is_in_the_specs_units():
    spec = {**FRONT, "params": FAR | FRONT["params"]}
    found = nfsim.analyze.response(spec, speed=1e9, simulate=True)
    assert found["simulated_shift"].item() == pytest.approx(found["shift"].item(), rel=0.03)


def test_the_numbers_in_notes_are_in_the_specs_units():
    def leading(result):
        note = next(note for note in result.notes if "leads" in note)
        return np.array(re.search(r"wavenumber (\S+): growth (\S+),", note).groups(), float)

    found = leading(analysed("dispersion", FAR)) * [FAR["L"], FAR["T"]]
    np.testing.assert_allclose(found, leading(as_written("dispersion")), rtol=1e-6)


@pytest.mark.parametrize("time, size", [(1e-9, 1e9), (1e6, 1e-7)])
def test_the_cubic_coefficient_is_in_the_specs_units(time, size):
    spec = {"params": {"p": 0}, "equations": {"u'": f"(p * u - u^3 / {size}^2) / {time}"}, "time": {"end": 1}}
    found = nfsim.analyze.bifurcations(spec, vary="p=-1:1.3")
    assert found["criticality"].values.tolist() == ["super"]
    assert found["cubic"].item() * time * size**2 == pytest.approx(-1)


def test_a_refusal_quotes_the_term_as_it_was_written():
    kinked = {name: side.replace("sigmoid", "abs") for name, side in BUMP["equations"].items()}
    spec = {**BUMP, "params": FAR | BUMP["params"], "equations": kinked}
    with pytest.raises(SpecError, match=re.escape("the term abs(p / P * (u / U - 0.3)) ")):
        nfsim.analyze.speeds(spec)


def test_a_bump_drifts_at_the_same_point_in_seconds():
    spec = {**ADAPTING, "params": {**AS_WRITTEN, "T": 0.01, "p": 0.5, "q": 0}}
    found = nfsim.analyze.bifurcations(spec, vary="p=0.1:0.25", starts=1, depth=0, step=0.3, speed=0)
    assert set(found["type"].values) == {"branch"}
    np.testing.assert_allclose(found["params.p"], 0.2, atol=1e-7)


def test_a_laser_in_si_units():
    spec = {
        "params": {"Gn": 8.4e-13, "N0": 1.4e24, "tp": 1.927e-12, "ts": 2.04e-9, "J": 1.098e33},
        "equations": {"E'": "(Gn * (N - N0) - 1 / tp) / 2 * E", "N'": "J - N / ts - Gn * (N - N0) * E^2"},
        "initial": {"E": 1.4e10, "N": 2.0178e24},
        "time": {"end": 1e-8},
    }
    found = analyse("dispersion", spec, {}).arrays
    np.testing.assert_allclose(found["values.E"].values, [-1.448545e10, 0, 1.448545e10], rtol=1e-6)
    assert found["growth"].values[2] == pytest.approx(-3.33226e8, rel=1e-5)
    assert found["frequency"].values[2] == pytest.approx(9.55800e9, rel=1e-5)


@pytest.mark.parametrize("size", [1e-15, 1e-9, 1e12])
def test_states_of_any_size_stay_apart_and_off_a_kink(size):
    spec = {"equations": {"u'": f"-u + 3 * min(max(u - {size}, 0), {size})"}, "time": {"end": 1}}
    found = analyse("dispersion", spec, {}).arrays
    np.testing.assert_allclose(found["values.u"].values / size, [0, 1.5, 3])
    np.testing.assert_allclose(found["growth"].values, [-1, 2, -1])


def test_a_stored_pattern_is_a_start_in_the_specs_units(tmp_path):
    spec = {**BUMP, "params": FAR | BUMP["params"]}
    first = analyse("spectrum", spec, {"count": 3}, output=tmp_path / "bump.h5")
    del spec["initial"]
    again = analyse("spectrum", spec | {"start": {"file": str(tmp_path / "bump.h5"), "row": 0}}, {"count": 3})
    np.testing.assert_allclose(
        again.arrays["growth"].values, first.arrays["growth"].values, atol=1e-7 / FAR["T"]
    )
