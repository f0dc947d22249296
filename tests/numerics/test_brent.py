import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from nfsim.numerics.brent import bracketed_zero

SHAPES = [math.atan, math.expm1, lambda x: x**3, lambda x: math.copysign(1, x), lambda x: max(x, -1e-4)]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from(SHAPES), st.floats(-0.9, 2.9), st.booleans())
def test_it_finds_the_zero_in_about_as_many_steps_as_scipy(shape, zero, is_reversed):
    ends, ours, theirs = (3, -1) if is_reversed else (-1, 3), [], []
    found = bracketed_zero(lambda x: ours.append(x) or shape(x - zero), *ends, 1e-10)
    brentq(lambda x: theirs.append(x) or shape(x - zero), *ends, xtol=1e-10, maxiter=200)
    assert found == pytest.approx(zero, abs=1.01e-10)
    assert found in ours
    assert len(ours) <= len(theirs) + 2


def test_a_zero_at_an_end_is_returned():
    assert bracketed_zero(lambda x: x, 0, 1, 1e-9) == bracketed_zero(lambda x: x, 1, 0, 1e-9) == 0


@pytest.mark.parametrize(("f", "cause"), [(math.exp, "different signs"), (lambda x: math.nan, "no value")])
def test_what_has_no_bracket_is_refused(f, cause):
    with pytest.raises(ValueError, match=cause):
        bracketed_zero(f, 0, 1, 1e-9)
