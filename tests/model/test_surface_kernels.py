"""Kernels on surfaces, against integrals over the polar angle."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import eval_legendre, k0

from nfsim.errors import SpecError
from nfsim.model import build, evaluate
from nfsim.runner.checks.surface_kernels import sampling_error, surface_kernel_warnings
from nfsim.spec import load


def model_of(kernel, points=642, radius=1, term="conv(w, u)", domain=None, **more):
    domain = {"s": {"sphere": radius, "points": points}, **(domain or {})}
    return build(
        load(
            {"domain": domain, "kernels": {"w": kernel}, "equations": {"u'": term}, "time": {"end": 1}} | more
        )
    )


def applied(model, field):
    return evaluate(model, [model.rates["u"]], 0.0, {"u": field})[0]


def multiplier(weight, degree=0):
    def integrand(s):
        return 2 * np.pi * weight(s) * eval_legendre(degree, np.cos(s)) * np.sin(s)

    return quad(integrand, 0, np.pi, points=[0.02, 0.04])[0]


@settings(max_examples=5)
@given(degree=st.integers(0, 3), width=st.floats(0.35, 0.6), radius=st.sampled_from([1e-3, 1, 70]))
def test_a_harmonic_is_multiplied_by_its_integral(degree, width, radius):
    model = model_of(f"exp(-(s / {width * radius})^2) / {radius}^2", radius=radius)
    harmonic = eval_legendre(degree, model.grid["s"].mesh.vertices[:, 0] / radius)
    exact = multiplier(lambda s: np.exp(-((s / width) ** 2)), degree)
    assert applied(model, harmonic) == pytest.approx(exact * harmonic, abs=0.01 * exact)


def test_a_singular_weight_converges_at_second_order():
    errors = [
        applied(model_of("besselk(0, 3 * s)", points), np.ones(points)).mean()
        - multiplier(lambda s: k0(3 * s))
        for points in (162, 642)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.2)
    with pytest.raises(SpecError, match="too strong to integrate"):
        applied(model_of("1 / s^2", 42), np.ones(42))


def test_the_positions_of_both_ends():
    model = model_of("s_x_to * H(s_z_from - 0.3)")
    assert applied(model, np.ones(642)) == pytest.approx(
        2 * np.pi * 0.7 * model.grid["s"].mesh.vertices[:, 0], abs=6e-3
    )
    assert model.grid["s"].finer_settings()
    assert not model_of("s_to == s_from").grid["s"].finer_settings()
    with pytest.raises(SpecError, match="for s_z write s_z_to or _from"):
        model_of("exp(-s) * s_z")


def test_a_kernel_along_a_surface_and_nodes():
    model = model_of("exp(-s) * (node_from < node_to)", 162, domain={"node": {"count": 3}})
    exact = multiplier(lambda s: np.exp(-s)) * np.array([0, 1, 3])
    assert applied(model, np.ones((162, 1)) * [1, 2, 3]) == pytest.approx(np.tile(exact, (162, 1)), rel=3e-3)


@pytest.mark.parametrize(
    ("text", "weight", "points", "is_resolved"),
    [
        ("exp(-(s / 0.4)^2)", lambda s: np.exp(-((s / 0.4) ** 2)), 642, True),
        ("exp(-(s / 0.1)^2)", lambda s: np.exp(-((s / 0.1) ** 2)), 642, False),
        ("exp(-(s / 0.01)^2)", lambda s: np.exp(-((s / 0.01) ** 2)), 162, False),
        ("exp(-s)", lambda s: np.exp(-s), 162, True),
        ("exp(-s / 0.2)", lambda s: np.exp(-s / 0.2), 162, False),
        ("abs(s - 0.03) < 0.01", lambda s: abs(s - 0.03) < 0.01, 162, False),
    ],
)
def test_a_narrow_kernel_is_warned_of(text, weight, points, is_resolved):
    model = model_of(text, points)
    error = np.sqrt(np.mean((applied(model, np.ones(points)) / multiplier(weight) - 1) ** 2))
    assert error < 0.002 if is_resolved else error > 0.01
    assert [one.code for one in surface_kernel_warnings(model)] == (
        [] if is_resolved else ["unresolved-kernel"]
    )


def squares(folder, n=15, copies=1):
    """A file of unit squares of n x n vertices, one above another."""
    a = np.arange(1, n * n + 1).reshape(n, n)[:-1, :-1].ravel()
    triangles = np.vstack([np.column_stack([a, a + n, a + n + 1]), np.column_stack([a, a + n + 1, a + 1])])
    lines = [f"v {i / (n - 1)} {j / (n - 1)} {k}" for k, i, j in np.ndindex(copies, n, n)]
    lines += [f"f {p} {q} {r}" for k in range(copies) for p, q, r in triangles + k * n * n]
    (folder / "squares.obj").write_text("\n".join(lines))
    return {"mesh": str(folder / "squares.obj")}


def estimate(model):
    return sampling_error(model.operator(model.rates["u"]).grid_map.kernel, model.grid["s"])


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("H(0.5 - s)", 2 * np.pi * (1 - np.cos(0.5))),
        ("exp(-s / 0.2)", 2 * np.pi / 26 * (1 + np.exp(-5 * np.pi))),
        ("exp(40 * (s_x_to * s_x_from + s_y_to * s_y_from + s_z_to * s_z_from - 1))", 2 * np.pi / 40),
    ],
)
def test_the_estimate_is_the_error(text, exact):
    model = model_of(text, 162)
    error = np.sqrt(np.mean((applied(model, np.ones(162)) / exact - 1) ** 2))
    assert estimate(model) == pytest.approx(error, rel=0.25)


def test_a_top_hat_on_a_flat_mesh(tmp_path):
    """The disc holds 21 vertices, and the area of 24.6 cells."""
    model = model_of("H(0.2 - s)", domain={"s": squares(tmp_path)})
    assert estimate(model) == pytest.approx(1 - 21 / (np.pi * 2.8**2), rel=0.15)


@pytest.mark.parametrize("a", [0, 1e-9])
def test_a_kernel_of_the_distance_joins_no_parts_whatever_its_numbers(tmp_path, a):
    model = model_of("1 + a * exp(-s)", domain={"s": squares(tmp_path, 3, 2)}, params={"a": a})
    assert applied(model, np.ones(18)) == pytest.approx(np.ones(18))


@pytest.mark.parametrize(("unit", "codes"), [(1, []), (1000, ["other-unit"])])
def test_distances_in_another_unit_are_warned_of(tmp_path, unit, codes):
    places = np.array(list(np.ndindex(9, 9))) / 8
    np.save(tmp_path / "d.npy", unit * np.linalg.norm(places[:, None] - places, axis=2))
    mesh = squares(tmp_path, 9) | {"distances": str(tmp_path / "d.npy")}
    model = model_of(f"exp(-(s / {2 * unit})^2)", domain={"s": mesh})
    assert [one.code for one in surface_kernel_warnings(model)] == codes
