"""The search for uniform states, and the waves on them that an endless line carries."""

import numpy as np
import pytest
from scipy.optimize import brentq

from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import UsageError

LINE = {"x": {"range": [0, 10], "points": 101, "boundary": "extend"}}
MONTBRIO = {"r'": "1 / pi + 2 * r * v", "v'": "v^2 - 5 + 15 * r - pi^2 * r^2"}


def table(name, equations, options=None, **sections):
    result = analyse(name, {"equations": equations, "time": {"end": 1}, **sections}, options or {})
    return {column: np.asarray(array.values) for column, array in result.arrays.items()}


def test_morris_lecar_though_its_rate_overflows():
    equations = {
        "v'": "0.5 * (-0.5 - v) + 2 * w * (-0.7 - v) - 0.5 * (1 + tanh((v - 0.01) / 0.145)) * (v - 1) + i",
        "w'": "0.333 * cosh((v - 0.1) / 0.3) * (0.5 * (1 + tanh((v - 0.1) / 0.15)) - w)",
    }
    found = table("bifurcations", equations, {"vary": "i=-0.3:0.5", "starts": 2}, params={"i": 0.2})
    assert found["type"].tolist() == ["fold", "fold", "hopf"]
    np.testing.assert_allclose(found["params.i"], [0.1051980, 0.0592467, 0.3189718], atol=1e-7)


def test_a_rate_that_underflows_makes_no_states():
    found = table("dispersion", {"v'": "1 - v - w", "w'": "(v - w) / cosh(v)"})
    np.testing.assert_allclose([found["values.v"], found["values.w"]], [[0.5], [0.5]])


def test_a_reactor_whose_rate_is_huge_at_negative_temperatures():
    reaction = "7.2e10 * exp(-8750 / Q) * c"
    equations = {"c'": f"1 - c - {reaction}", "Q'": f"350 - Q + 209 * {reaction} + 2.09 * (300 - Q)"}

    def heating(Q):
        return 350 - Q + 209 / (1 + np.exp(8750 / Q) / 7.2e10) + 2.09 * (300 - Q)

    expected = [brentq(heating, *ends) for ends in ((360, 400), (340, 360), (300, 340))]
    np.testing.assert_allclose(table("dispersion", equations)["values.Q"], expected, rtol=1e-9)


def test_a_state_that_only_initial_leads_to():
    found = table("dispersion", {"u'": "(1e6 - u) * exp(-(u - 1e6)^2)"}, initial={"u": 1e6 + 0.2})
    assert found["values.u"].tolist() == pytest.approx([1e6], rel=1e-12)


@pytest.mark.parametrize(
    "window, count",
    [
        ("r=0:10", 3),
        ("r=0:max(9, 10), v=-1:0", 2),
        (["r=0:10", "v=-1:0"], 2),
        ({"r": [0, 0.1]}, 1),
        ("-1:0.5,r=0:10", 2),
        ("-1:0.5", 1),
        ([-1, 0.5], 1),
    ],
)
def test_the_window_has_a_range_for_each_variable(window, count):
    assert len(table("dispersion", MONTBRIO, {"window": window})["state"]) == count


def test_the_window_names_variables():
    with pytest.raises(UsageError, match="--window: 'rr' is not a variable"):
        table("dispersion", MONTBRIO, {"window": "rr=0:1"})


@pytest.mark.parametrize("rate", ["-2 * u + exp(-1) * delay(u, 1)", "-u + delay(a, 1)"])
def test_a_root_on_the_floor_is_listed(rate):
    found = table("dispersion", {"u'": rate, "a'": "-2 * a"}, {"floor": -1})
    assert found["growth"].tolist() == pytest.approx([-1])


def test_long_waves_escape_global_inhibition():
    equations = {"u'": "-u + conv(w, tanh(g * u)) - mean(u)"}
    sections = {"params": {"g": 1.2}, "domain": LINE, "kernels": {"w": "exp(-abs(x)) / 2"}}
    found = table("dispersion", equations, **sections)
    assert set(found["instability"]) == {"turing"}
    np.testing.assert_allclose(found["growth"][:2], [-0.8, 0.2], atol=1e-9)
    onset = table("bifurcations", equations, {"vary": "g=0.5:1.5", "of": "uniform"}, **sections)
    np.testing.assert_allclose([onset["params.g"], onset["wavenumber"]], [[1], [0]], atol=1e-9)


@pytest.mark.parametrize("width", [30, 0.01])
def test_a_band_beyond_the_grids_own_wavenumbers(width):
    """The kernel's transform is 2 √π (q - q^4), where q = exp(-(k width)² / 4). It peaks at q³ = 1/4."""
    q = 0.25 ** (1 / 3)
    peak, wavenumber = 2 * np.sqrt(np.pi) * (q - q**4), 2 * np.sqrt(-np.log(q)) / width
    kernel = f"(2 * exp(-(x / {width})^2) - exp(-(x / {width})^2 / 4)) / {width}"
    equations = {"u'": "-u + conv(w, tanh(g * u))"}
    sections = {"params": {"g": 0.62}, "domain": LINE, "kernels": {"w": kernel}}
    found = table("dispersion", equations, **sections)
    fastest = found["growth"].argmax()
    assert found["growth"][fastest] == pytest.approx(0.62 * peak - 1)
    assert found["wavenumber"][fastest] == pytest.approx(wavenumber)
    onset = table("bifurcations", equations, {"vary": "g=0.3:1", "of": "uniform"}, **sections)
    np.testing.assert_allclose(
        [onset["params.g"], onset["wavenumber"]], [[1 / peak], [wavenumber]], rtol=1e-6
    )
