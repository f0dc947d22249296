import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from nfsim.errors import ComputationError
from nfsim.numerics.zeros import Rectangle, ZeroOnContour, count_zeros, find_zeros, upper_zeros

BOX = Rectangle(-2, 2, -2, 2)


def polynomial(roots):
    roots = np.array(roots, complex)
    return lambda s: (np.prod(s[:, None] - roots, axis=1), (1 / (s[:, None] - roots)).sum(axis=1))


def delayed(s):
    value = s + np.exp(-s)
    return value, (1 - np.exp(-s)) / value


@settings(max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=1, max_size=8))
def test_every_root_of_a_polynomial_inside_is_found_with_its_multiplicity(pairs):
    roots = [complex(a, b) * 0.3 for a, b in pairs]
    inside = [r for r in roots if max(abs(r.real), abs(r.imag)) < 2]
    found = find_zeros(polynomial(roots), BOX)
    assert len(found) == len(inside)
    for root in inside:
        assert sum(abs(s - root) < 1e-6 for s in found) == inside.count(root)


def test_the_roots_of_a_delay_equation_are_lamberts_branches():
    exact = [complex(lambertw(-1, k)) for k in range(16)]
    assert upper_zeros(delayed, -6, 1, 100, spacing=1) == pytest.approx(exact, abs=1e-12)


def test_a_double_zero_beside_the_contour_is_counted():
    assert count_zeros(polynomial([1.999999 + 0.13j] * 2), BOX) == 2
    assert count_zeros(polynomial([2.000001 + 0.13j] * 2), BOX) == 0


def test_close_zeros_are_told_apart():
    assert find_zeros(polynomial([0.3, 0.300001]), BOX) == pytest.approx([0.300001, 0.3], abs=1e-11)


def test_a_zero_on_a_side_has_no_count_but_is_found():
    with pytest.raises(ZeroOnContour):
        count_zeros(polynomial([2 + 0.3j]), BOX)
    assert find_zeros(polynomial([2 + 0.3j]), BOX) == pytest.approx([2 + 0.3j])


def test_real_zeros_are_real_and_pairs_appear_once():
    found = upper_zeros(polynomial([1, -1 + 0.01j, -1 - 0.01j]), -2, 2, 2)
    assert found == pytest.approx([1, -1 + 0.01j])
    assert found[0].imag == 0


def test_a_pole_is_refused():
    with pytest.raises(ComputationError, match="pole"):
        count_zeros(lambda s: (1 / s, -1 / s), BOX)


def test_a_zero_of_high_multiplicity_is_placed_to_rounding():
    """As that of a chain of 14 like populations is."""

    def f(s):
        one = s + 1 + 2 * np.exp(-3 * s)
        return np.exp(14j * np.angle(one)), 14 * (1 - 6 * np.exp(-3 * s)) / one

    exact = complex(lambertw(-6 * np.exp(3))) / 3 - 1
    assert find_zeros(f, Rectangle(0.05, 1, 0.1, 2), 0.3) == pytest.approx([exact] * 14, abs=1e-13)
