import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

from nfsim.numerics.adaptive_panels import integrate, smooth_bounds
from nfsim.numerics.matrix_exponential import exponential_modes
from nfsim.numerics.panel_cutting import cut_at_breakpoints, monotonic_panels
from nfsim.numerics.piecewise_exponential import Breakpoints
from nfsim.numerics.quadrature import gauss


def assert_exponential(matrix):
    rates, residues = exponential_modes(matrix)
    for t in (0, 0.3, 2, 11, 60):
        assert np.einsum("k,kij->ij", np.exp(rates * t), residues).real == approx(expm(matrix * t), abs=2e-9)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([0, 1e-12, 1e-7, 5e-4, 2e-3, 0.3]), st.sampled_from([0, 0.7]))
def test_exponentials_survive_roots_that_meet(seed, gap, turning):
    rng = np.random.default_rng(seed)
    block = np.array([[-1, turning], [-turning, -1]])
    matrix = np.zeros((5, 5))
    matrix[:2, :2], matrix[2:4, 2:4], matrix[4, 4] = block, block - gap * np.eye(2), -0.2
    matrix[:2, 2:], matrix[2:4, 4] = rng.normal(size=(2, 3)), rng.normal(size=2)
    basis = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    assert_exponential(basis @ matrix @ basis.T)


def test_a_triple_root():
    assert_exponential(np.array([[-0.5, 1, 0], [0, -0.5, 1], [0, 0, -0.5]]))


def summed(f, bounds):
    x, w = gauss(12)
    return f(bounds[:-1, None] + np.diff(bounds)[:, None] * x) @ w @ np.diff(bounds)


@settings(max_examples=30)
@given(st.floats(-0.9, 0.9))
def test_panels_find_a_jump_and_a_kink_wherever_they_are(a):
    def f(x):
        return np.abs(x - a / 2) + (x > a)

    exact = 2 + a * a / 4 - a
    bounds = smooth_bounds(lambda x: f(x)[None], np.array([-1.0, 1.0]))
    assert summed(f, bounds) == approx(exact, abs=1e-11)
    assert bounds.size < 16
    assert integrate(lambda _, x: f(x), np.array([[-1.0, 1.0]]), 1e-13) == approx([exact], abs=1e-11)


@pytest.mark.parametrize(("f", "exact"), [(np.log, -1), (lambda x: x**-0.5, 2)])
def test_panels_close_in_on_a_singularity(f, exact):
    assert summed(f, smooth_bounds(lambda x: f(x)[None], np.array([0.0, 1.0]))) == approx(exact, abs=1e-9)


def test_a_curved_argument_is_cut_at_every_crossing_of_a_breakpoint():
    def s(_, x):
        return np.sin(x)

    lo = np.arange(6.0)
    whole = monotonic_panels(np.zeros(6, int), lo, lo + 1, s, linear=False)
    parts, passed = cut_at_breakpoints(whole, Breakpoints(np.array([[0.999]])), np.zeros(1, int), s)
    assert np.abs(parts.x1 - parts.x0)[passed == 1].sum() == approx(2 * np.arccos(0.999), abs=1e-10)
