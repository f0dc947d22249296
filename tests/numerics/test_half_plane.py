import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from nfsim.numerics.half_plane import zeros_beyond_line
from nfsim.numerics.zeros import Rectangle

BOX = Rectangle(-0.05, 4, -4, 4)


def beyond(upper, known=(), box=BOX):
    """For a function with these zeros and their conjugates, and as many poles at -1."""
    roots = np.array([*upper, *(np.conj(s) for s in upper if np.imag(s))], complex)

    def f(s):
        with np.errstate(all="ignore"):
            slopes = (1 / (s[:, None] - roots)).sum(axis=1) - len(roots) / (s + 1)
        return np.prod((s[:, None] - roots) / (s[:, None] + 1), axis=1), slopes

    corner = complex(box.left, box.top)
    phase = np.angle(corner - roots).sum() - len(roots) * np.angle(corner + 1)
    return zeros_beyond_line(f, box, 0.3, phase, known)


def in_order(zeros):
    return sorted(zeros, key=lambda s: (round(s.real, 4), round(s.imag, 4)))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-5, 9), st.integers(0, 9)), min_size=1, max_size=6))
@example([(0, 1), (7, 0), (7, 0)])
@example([(7, 0), (7, 0), (7, 0)])
def test_a_list_of_zeros_is_never_short_or_wrong(pairs):
    upper = [complex(a, b) * 0.3 for a, b in pairs]
    found = beyond(upper)
    assert found is None or in_order(found) == pytest.approx(
        in_order(s for s in upper if s.real >= 0), abs=1e-9
    )


@pytest.mark.parametrize(
    "upper", [[3.0], [2.0, 2.0], [2.0, 2.0 + 1e-4], [2 + 1e-4j], [1 + 2j, 1 + 2j], [3.1, 0.2, 0.01 + 1j, 3j]]
)
def test_distant_double_and_close_zeros_are_found(upper):
    assert in_order(beyond([*upper, -0.3 + 1j])) == pytest.approx(in_order(map(complex, upper)), abs=1e-9)


def test_a_double_real_zero_is_not_taken_for_a_conjugate_pair():
    assert in_order(beyond([0.3j, 2.1, 2.1])) == pytest.approx([0.3j, 2.1, 2.1], abs=1e-12)


def test_known_zeros_are_not_given_again():
    assert beyond([2.0, 0.1 + 1j], known=[2 + 0j]) == pytest.approx([0.1 + 1j])


def test_a_zero_on_the_line_is_left_to_the_slower_search():
    assert beyond([-0.05 + 1.03j]) is None


def test_the_unstable_roots_of_a_delay_equation_are_lamberts_branches():
    def f(s):
        value = 1 + 20 * np.exp(-s) / (s + 1)
        return value, (1 - value) * (1 + 1 / (s + 1)) / value

    exact = [complex(lambertw(-20 * np.e, k)) - 1 for k in range(4)]
    assert [s.real > 0 for s in exact] == [True, True, True, False]
    found = zeros_beyond_line(f, Rectangle(0, 21, -21, 21), 1, np.angle(f(np.array([21j]))[0][0]), [])
    assert in_order(found) == pytest.approx(in_order(exact[:3]), abs=1e-12)
