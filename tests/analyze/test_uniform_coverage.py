"""What the analyses of uniform states reach: waves too short for the grid, and the spec's own parameters."""

import numpy as np
import pytest

from nfsim.analyze.shared.analysis import analyse

BRUSSELATOR = {
    "u'": "1e3 * (2e-6 - (b + 1) * u + 1e12 * u^2 * v) + 1e-9 * laplacian(u)",
    "v'": "1e3 * (b * u - 1e12 * u^2 * v) + 8e-9 * laplacian(v)",
}
SWIFT_HOHENBERG = "(r - 1) * u - 2 * laplacian(u) - laplacian(laplacian(u)) - u^3"


def analysed(name, equations, options, **sections):
    return analyse(name, {"equations": equations, "time": {"end": 1}, **sections}, options)


def column(result, name):
    return np.asarray(result.arrays[name].values)


def axis(length, points=16, boundary="extend"):
    return {"range": [0, length], "points": points, "boundary": boundary}


@pytest.mark.parametrize("length", [1e-6, 1e-3, 1])
def test_the_turing_threshold_of_a_line_does_not_depend_on_the_grid(length):
    options = {"vary": "b=1:4.5", "of": "uniform", "starts": 1}
    found = analysed("bifurcations", BRUSSELATOR, options, params={"b": 2}, domain={"x": axis(length)})
    np.testing.assert_allclose(column(found, "params.b"), [(1 + 2 / 8**0.5) ** 2], rtol=1e-7)
    np.testing.assert_allclose(column(found, "wavenumber"), [1e6 * 0.5**0.25], rtol=1e-6)


@pytest.mark.parametrize("names", ["x", "xy"])
def test_dispersion_lists_a_growing_wave_far_beyond_the_grid(names):
    domain = {name: axis(1000) for name in names}
    found = analysed("dispersion", {"u'": SWIFT_HOHENBERG}, {}, params={"r": 0.01}, domain=domain)
    assert set(column(found, "instability")) == {"turing"}
    np.testing.assert_allclose(
        [column(found, "wavenumber")[-1], column(found, "growth")[-1]], [1, 0.01], 1e-6
    )


def test_a_band_of_the_derivatives_beyond_that_of_a_kernel():
    sections = {
        "params": {"r": 0.01},
        "domain": {"x": axis(1000)},
        "kernels": {"w": "exp(-(x / 50)^2) / 500"},
    }
    found = analysed("dispersion", {"u'": f"{SWIFT_HOHENBERG} + conv(w, u)"}, {}, **sections)
    np.testing.assert_allclose(
        [column(found, "wavenumber")[-1], column(found, "growth")[-1]], [1, 0.01], 1e-6
    )


@pytest.mark.parametrize(("points", "codes"), [(8, ["short-waves"]), (32, [])])
@pytest.mark.parametrize(
    ("name", "options"), [("dispersion", {}), ("bifurcations", {"vary": "r=-0.1:0.1", "of": "uniform"})]
)
def test_a_ring_too_coarse_for_its_fastest_wave_is_warned_of(name, options, points, codes):
    domain = {"x": axis(16 * np.pi, points, "periodic")}
    found = analysed(name, {"u'": SWIFT_HOHENBERG}, options, params={"r": 0.01}, domain=domain)
    assert [warning.code for warning in found.warnings] == codes


def test_an_isola_at_the_specs_own_value():
    equations = {"u'": "(5 - u) * (u^2 + (p - 0.25)^2 - 0.01)"}
    found = analysed("bifurcations", equations, {"vary": "p=-1:1"}, params={"p": 0.25})
    np.testing.assert_allclose(np.sort(column(found, "params.p")), [0.15, 0.35], rtol=1e-7)


@pytest.mark.parametrize("rate", ["p * u - u^3", "p - u^2", "p * u - u^2"])
def test_the_specs_own_value_may_be_the_bifurcation(rate):
    found = analysed("bifurcations", {"u'": rate}, {"vary": "p=-1:1"}, params={"p": 0})
    np.testing.assert_allclose(column(found, "params.p"), [0], atol=1e-7)
    assert not found.warnings


def test_uniform_states_between_ends_are_not_called_patterns():
    sections = {"params": {"r": 2}, "domain": {"x": axis(np.pi)}, "initial": {"u": "cos(x)"}}
    found = analysed("bifurcations", {"u'": "r * u - u^3 + laplacian(u)"}, {"vary": "r=0.5:2"}, **sections)
    notes = [note for note in found.notes if " covers " in note]
    assert all(("(uniform states)" in note) == ("r = 0.5 to" in note) for note in notes)
    assert any("(patterns)" in note for note in notes)
