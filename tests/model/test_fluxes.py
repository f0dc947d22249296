"""A nested `grad` is in flux form; `laplacian` along named axes; `slice`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.engine import Simulation
from nfsim.model import build, right_side, show
from nfsim.spec import load

FLUXES = [
    "(2 + sin(x - t)) * grad(u, x) - 3 * u",
    "u^2 * grad(s, x) / (1 + grad(s, x)^2)",
    "(2 + cos(y)) * grad(u, x) + s * grad(u, y)",
    "u * mean(grad(s, x), y) + conv(w, grad(u, x))",
]


def sheet(equations, boundary, points=(9, 7)):
    spec = {
        "domain": {
            "x": {"range": [0, 5], "points": points[0], "boundary": boundary},
            "y": {"range": [-1, 2], "points": points[1], "boundary": boundary},
        },
        "kernels": {"w": "exp(-x^2 - y^2)"},
        "equations": {"u'": 0, "s'": 0, **equations},
        "initial": {"u": "randn()", "s": "randn()"},
        "time": {"end": 1, "dt": 1, "save_every": 1},
    }
    return build(load(spec, {}))


def rates(model, seed=0):
    random = np.random.default_rng(seed)
    return right_side(model, 0.3, {name: random.normal(size=model.grid.shape()) for name in model.variables})


def line(equations, initial, end, points=65, boundary="extend", span=(-5, 5), **more):
    domain = {"x": {"range": list(span), "points": points, "boundary": boundary}}
    return {"domain": domain, "equations": equations, "initial": initial, "time": {"end": end}, **more}


@settings(max_examples=25)
@given(
    st.sampled_from(FLUXES), st.sampled_from(["periodic", "extend"]), st.integers(3, 12), st.integers(0, 99)
)
def test_any_flux_conserves_mass(flux, boundary, points, seed):
    model = sheet({"c'": f"grad({flux}, x)"}, boundary, (points, 5))
    change = rates(model, seed)["c"] * model.grid["x"].weights[:, None]
    assert np.abs(change.sum(axis=0)).max() < 1e-13 * np.abs(change).max()


@pytest.mark.parametrize("boundary", ["periodic", "extend", "open"])
def test_two_grads_are_the_laplacian_along_that_axis(boundary):
    terms = [
        "grad(grad(u, x), x)",
        "laplacian(u, x)",
        "grad(grad(u, y), y)",
        "laplacian(u, y)",
        "laplacian(u)",
    ]
    found = rates(sheet({f"{name}'": term for name, term in zip("abcde", terms, strict=True)}, boundary))
    assert found["a"] == pytest.approx(found["b"]) and found["c"] == pytest.approx(found["d"])
    assert found["b"] + found["d"] == pytest.approx(found["e"])


@pytest.mark.parametrize("boundary", ["periodic", "extend", "open"])
def test_compiled_fluxes_and_slices_are_the_numpy_forms(boundary):
    rate = (
        "grad(u * grad(s, x) + grad(u, y), x) + grad(y * grad(u, y), y) + slice(u, x, 1.3) * slice(s, y, 0.2)"
    )
    model = sheet({"c'": rate}, boundary)
    simulation = Simulation(model)
    while not simulation.done:
        simulation.advance()
    state = simulation.segment()(1.0)
    assert state["c"] == pytest.approx(right_side(model, 0, state)["c"], abs=1e-11)


def test_fluxes_are_of_second_order_with_mixed_derivatives():
    def error(points):
        flux = "(2 + sin(2 * pi * x / 5)) * grad(u, x) + u * grad(u, y)"
        model = sheet({"c'": f"grad({flux}, x)"}, "periodic", (points, points))
        k, m = 2 * np.pi / 5, 2 * np.pi / 3
        x, y = np.meshgrid(*(axis.coordinates for axis in model.grid), indexing="ij")
        phase = k * x + m * y
        exact = k**2 * (np.cos(k * x) * np.cos(phase) - (2 + np.sin(k * x)) * np.sin(phase))
        exact += k * m * np.cos(2 * phase)
        return np.abs(right_side(model, 0, dict.fromkeys("usc", np.sin(phase)))["c"] - exact).max()

    assert error(32) / error(64) == pytest.approx(4, rel=0.03)


def test_diffusion_between_walls_keeps_its_mass():
    spec = line({"c'": "grad(flux, x)"}, {"c": "H(x)"}, 100, define={"flux": "(1.01 + tanh(x)) * grad(c, x)"})
    spec |= {"track": {"total": "integral(c)"}, "measure": {"mass": "final(total)"}}
    assert float(nfsim.run(spec, progress=False).mass) == pytest.approx(5, abs=1e-11)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_drift_against_a_wall_gives_the_barometric_profile(unit):
    spec = line({"c'": "grad(L^2 * grad(c, x) + L * c, x)"}, {"c": 1}, 20, 81, span=(0, "2 * L"))
    found = nfsim.run(spec | {"params": {"L": unit}}, progress=False)
    exact = 2 * np.exp(-found.x.values / unit) / (1 - np.exp(-2))
    assert found.c.values[-1] == pytest.approx(exact, rel=2e-4)


def test_chemotaxis_has_the_dispersion_relation_of_keller_and_segel():
    equations = {"c'": "grad(grad(c, x) - 6 * c * grad(s, x), x) + 1 - c", "s'": "laplacian(s) + c - s"}
    spec = line(equations, {"c": 1, "s": 1}, 1, 128, "periodic", (0, "2 * pi"))
    growth = -2 + np.sqrt(6)  # at k = 1, the largest of -(1 + k^2) + sqrt(6) k
    assert float(nfsim.analyze.dispersion(spec, wavenumbers=[1]).growth.max()) == pytest.approx(growth)
    assert float(nfsim.analyze.spectrum(spec, count=1).growth[0]) == pytest.approx(growth, rel=1e-3)


def test_chemotaxis_branches_where_and_how_its_expanded_form_does():
    """The first pattern appears at chi = (1 + k^2)^2 / k^2 = 4."""

    def first_point(transport, of, points=32):
        equations = {"c'": f"{transport} + 1 - c", "s'": "laplacian(s) + c - s"}
        spec = line(equations, {"c": 1, "s": 1}, 1, points, "periodic", (0, "2 * pi"), params={"chi": 3})
        return nfsim.analyze.bifurcations(spec, of=of, vary={"chi": [3, 4.5]}).isel(row=0)

    flux = "grad(grad(c, x) - chi * c * grad(s, x), x)"
    found = first_point(flux, "uniform")
    expanded = first_point("laplacian(c) - chi * (c * laplacian(s) + grad(c, x) * grad(s, x))", "uniform")
    assert float(found["params.chi"]) == pytest.approx(4)
    assert float(found.cubic) == pytest.approx(float(expanded.cubic))
    coarse, fine = (float(first_point(flux, "steady", points).cubic - found.cubic) for points in (32, 64))
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_verify_shortens_the_step_as_diffusion_needs():
    spec = line({"c'": "grad(grad(c, x), x)"}, {"c": "cos(x)"}, 1, 32, "periodic", (0, "2 * pi"))
    spec |= {"time": {"end": 1, "dt": 0.02}, "track": {"p": "peak(c)"}, "measure": {"last": "final(p)"}}
    found = nfsim.run(spec, verify=True, progress=False).last
    # The estimate is twice the change, which at second order is 3/4 of the error.
    assert found.attrs["error"] == pytest.approx(1.5 * (float(found) - np.exp(-1)), rel=0.01)


def test_the_spectrum_between_walls_has_no_mode_that_splits_odd_from_even():
    """Legendre's operator has the eigenvalues -n (n + 1)."""
    spec = line({"c'": "grad((1 - x^2) * grad(c, x), x) - c"}, {"c": 0}, 1, 101, span=(-1, 1))
    assert nfsim.analyze.spectrum(spec, count=4).growth.values == pytest.approx([-1, -3, -7, -13], rel=2e-3)


def test_the_spectrum_of_a_drift_knows_the_walls():
    """The rates are 0 and -(n pi / L)^2 - v^2 / 4, less the decay."""
    spec = line({"c'": "grad(grad(c, x) - 2 * c, x) + 1 - c"}, {"c": 1}, 1, 101, span=(0, "pi"))
    assert nfsim.analyze.spectrum(spec, count=3).growth.values == pytest.approx([-1, -3, -6], rel=2e-3)


@pytest.mark.parametrize("boundary", ["extend", "open"])
def test_messages_show_the_call_as_it_was_written(boundary):
    written = "grad((2 + x) * grad(u, x) - u * grad(s, y), x) + laplacian(u, y) + slice(u, y, 1 / 2)"
    assert show(sheet({"c'": written}, boundary).rates["c"]) == written


def test_a_window_that_follows_lets_a_drift_through_and_a_slice_stays_put():
    spec = line({"c'": "grad(0.1 * grad(c, x) - c, x)"}, {"c": "sigmoid(-2 * x)"}, 10, 321, span=(-8, 8))
    spec["domain"]["x"]["follow"] = "p"
    spec["track"] = {"p": "front(c - 0.5)", "here": "slice(c, x, 2 * a)", "place": "slice(x, x, 2 * a)"}
    found = nfsim.run(spec | {"params": {"a": 5.005}}, progress=False)
    assert float(found.p[-1]) == pytest.approx(10, rel=1e-3)
    assert float(found.c[-1, 0]) == pytest.approx(1, abs=1e-3)
    assert float(found.here[-1]) == pytest.approx(0.5, abs=5e-3)
    assert float(found.place[-1]) == pytest.approx(10.01)


@pytest.mark.parametrize(
    ("call", "cause"), [("slice(u, 0, x)", "an axis and a position"), ("slice(u, x, t)", "parameters alone")]
)
def test_a_bad_slice_is_refused(call, cause):
    with pytest.raises(nfsim.SpecError, match=cause):
        sheet({"c'": call}, "open")
