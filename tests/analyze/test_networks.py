"""Spectra, bifurcations and orbits of networks, two-point kernels and surfaces."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit, lambertw

from nfsim import store
from nfsim.analyze.shared.analysis import analyse
from nfsim.model import build
from nfsim.model.periodicity import free_axes, read_forcing
from nfsim.model.surfaces.mesh import icosphere
from nfsim.model.surfaces.symmetry import vertex_permutations
from nfsim.spec import load

W = [[0, -1.2, 0.4], [0.9, 0, -0.7], [-0.3, 1.1, 0]]
L = [[0, 1.37, 2.91], [0.83, 0, 1.79], [2.23, 0.59, 0]]
ALL_TO_ALL = {
    "params": {"g": -2, "N": 6, "tau": 1.5},
    "domain": {"node": {"count": "N"}},
    "kernels": {"w": {"weight": "g * (node_to != node_from)", "delay": "tau"}},
    "equations": {"u'": "-u + conv(w, tanh(u))"},
    "initial": {"u": "0.01 * randn()"},
}
SPHERE = {"s": {"sphere": 1, "points": 162}}


def rows(analysis, model, **options):
    return store.rows(analyse(analysis, load({"time": {"end": 1}, **model}), options))


def eigenvalues(model, **options):
    return np.array([complex(row["growth"], row["frequency"]) for row in rows("spectrum", model, **options)])


def network(weights=W, lengths=L, tau=1.0, size=1.0):
    """In other units if `tau` is its time constant, and `size` that of u."""
    return {
        "params": {"g": 1.5, "tau": tau, "size": size},
        "domain": {"node": {"count": len(weights)}},
        "data": {"W": {"array": weights}, "L": {"array": lengths}},
        "kernels": {
            "net": {"weight": "g * W(node_to, node_from)", "delay": "tau * L(node_to, node_from) / 2"}
        },
        "equations": {"u'": "(-u + size * conv(net, tanh(u / size))) / tau"},
    }


def roots_of_one_mode(gain, delay):
    """Those of s + 1 = gain exp(-s delay), with no negative frequency."""
    roots = lambertw(gain * delay * np.exp(delay), np.arange(-40, 41)) / delay - 1
    return roots[roots.imag > -1e-12]


@pytest.mark.parametrize(("tau", "size"), [(1, 1), (1e-5, 1e-6)])
def test_three_nodes_have_their_hopf_point_in_any_units(tau, size):
    (row,) = rows("bifurcations", network(tau=tau, size=size), vary="g=1:1.4", starts=1, step=0.2)
    assert (row["type"], row["criticality"]) == ("hopf", "super")
    assert row["params"]["g"] == pytest.approx(1.1789190312, abs=1e-7)
    assert row["frequency"] * tau == pytest.approx(1.2314592958, abs=1e-7)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_the_unstable_eigenvalues_are_all_the_zeros_of_the_determinant(seed):
    """With 25 different delays, so that they count as spread."""
    random = np.random.default_rng(seed)
    weights, lengths = random.normal(size=(5, 5)), random.uniform(0, 4, (5, 5))
    found = eigenvalues(network(weights.tolist(), lengths.tolist()), count=4)

    def matrices(s):
        s = s[:, None, None]
        return (s + 1) * np.eye(5) - 1.5 * weights * np.exp(-s * lengths / 2)

    assert np.linalg.svd(matrices(found), compute_uv=False)[:, -1].max() < 1e-7
    s = 1j * np.tan(np.linspace(0, 1.5707, 20_000))
    turns = -np.unwrap(np.angle(np.linalg.det(matrices(s) / (s + 1)[:, None, None])))[[0, -1]] / np.pi
    unstable = found[found.real > 0]
    assert len(unstable) + np.count_nonzero(unstable.imag) == round(turns[1] - turns[0])


@pytest.mark.parametrize(("count", "g"), [(6, -2), pytest.param(420, -0.01, marks=pytest.mark.slow)])
def test_a_repeated_eigenvalue_is_listed_as_often_as_it_has_modes(count, g):
    """420 nodes are too many for a matrix, and Arnoldi's method sees one copy."""
    found = eigenvalues(ALL_TO_ALL | {"params": {"g": g, "N": count, "tau": 1.5}}, count=12)
    in_step, apart = roots_of_one_mode(g * (count - 1), 1.5), roots_of_one_mode(-g, 1.5)
    expected = sorted([*in_step, *np.repeat(apart, count - 1)], key=lambda s: -s.real)
    assert found == pytest.approx(expected[:12], abs=1e-6)


@pytest.mark.slow
def test_like_nodes_have_no_false_points_beside_their_branch_point():
    """Five modes are critical at g = -1, where a branch of two clusters ends."""
    found = rows("bifurcations", ALL_TO_ALL, vary="g=-3:-0.1")
    (steady,) = (row for row in found if row["type"] != "hopf")
    assert (steady["params"]["g"], steady["criticality"]) == (pytest.approx(-1, abs=1e-7), None)


@pytest.mark.slow
def test_a_network_has_the_orbit_of_its_equations_typed_out():
    typed = {
        f"u{i}'": " + ".join(
            [f"-u{i}", *(f"1.5 * {W[i][j]} * tanh(delay(u{j}, {L[i][j] / 2}))" for j in range(3))]
        )
        for i in range(3)
    }
    time = {"time": {"end": 200}}
    (own,) = rows("orbits", network() | time | {"initial": {"u": "0.1 * node"}})
    (other,) = rows("orbits", {"equations": typed, "initial": {"u1": 0.1, "u2": 0.2}} | time)
    assert own["period"] == pytest.approx(other["period"], abs=2e-5)
    assert own["multiplier"] == pytest.approx(other["multiplier"], abs=1e-4)


@pytest.mark.slow
def test_the_spectrum_of_a_kernel_that_is_no_convolution():
    model = {
        "domain": {"x": {"range": [-1, 1], "points": 201, "boundary": "open"}},
        "kernels": {
            "w": {"weight": "2 * exp(-abs(x) / (0.6 + 0.2 * x_from))", "delay": "abs(x) / (0.5 + 0.2 * x_to)"}
        },
        "equations": {"u'": "-u + conv(w, tanh(u))"},
    }
    found = eigenvalues(model)
    assert found[0] == pytest.approx(0.3657424442, abs=1e-4)
    assert len(found) >= 3


@pytest.mark.parametrize(
    ("weight", "is_free"),
    [("cos(x_to) * cos(x_from) + sin(x_to) * sin(x_from)", True), ("cos(x) * (2 + cos(x_from))", False)],
)
def test_only_a_kernel_that_is_the_same_everywhere_lets_a_pattern_slide(weight, is_free):
    spec = {
        "domain": {"x": {"range": ["-pi", "pi"], "points": 16}},
        "kernels": {"w": weight},
        "equations": {"u'": "-u + conv(w, tanh(u))"},
        "time": {"end": 1},
    }
    model = build(load(spec))
    assert free_axes(model, read_forcing(model)) == (("x",) if is_free else ())


def test_an_icosphere_has_the_symmetries_of_an_icosahedron():
    assert len({tuple(images) for images in vertex_permutations(icosphere(1))}) == 120


@pytest.mark.slow
def test_the_spheres_modes_come_in_threes_and_fives():
    model = {
        "domain": SPHERE,
        "kernels": {"w": {"weight": "1.565 * exp(-s) - 4.075 * exp(-2 * s)", "delay": "3 + s"}},
        "equations": {"u'": "-u + conv(w, tanh(u))"},
    }
    by_degree = [0.0000007 + 0.9494540j, -0.0205849 + 0.6720764j, -0.0346083 + 0.7099241j]
    assert eigenvalues(model, count=9) == pytest.approx(np.repeat(by_degree, [1, 3, 5]), abs=1e-2)


@pytest.mark.slow
def test_a_sphere_has_its_turing_point_and_a_bump_that_may_turn():
    """The kernel multiplies a constant by -1.2 pi g, and a harmonic of degree 1 by 4 pi g / 3."""
    model = {
        "params": {"g": 1.5},
        "domain": SPHERE,
        "kernels": {"w": "g * (cos(s) - 0.3)"},
        "equations": {"u'": "-u + conv(w, sigmoid(2 * u))"},
    }

    def growth(g):
        u = brentq(lambda u: u + 1.2 * np.pi * g * expit(2 * u), -10, 0)
        return 8 * np.pi * g / 3 * expit(2 * u) * expit(-2 * u) - 1

    (row,) = rows("bifurcations", model, vary="g=0.5:0.9", starts=1, step=0.2, nearest=True)
    assert (row["type"], row["params"]["g"]) == ("branch", pytest.approx(brentq(growth, 0.1, 2), rel=2e-3))
    bump = rows("spectrum", model | {"initial": {"u": "3 * s_z + s_x - 2"}}, count=4)
    assert [row["shift"] for row in bump] == [True, True, False, False]
