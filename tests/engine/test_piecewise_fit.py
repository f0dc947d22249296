"""The compiled fit of a track against its NumPy form."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nfsim.engine.routines.piecewise_fit import fit
from nfsim.numerics import piecewise


@given(st.integers(0, 2**32), st.integers(2, 60), st.sampled_from([1, 2, 5]), st.sampled_from([0, 0.05, 0.3]))
def test_it_gives_the_bits_of_numpy(seed, count, degree, share):
    """A `share` of the samples has each fault: a marked jump, a sliver, an unmarked jump, or no value."""
    random = np.random.default_rng(seed)
    marked, sliver, unmarked, missing = random.random((4, count)) < share
    widths = np.where(marked, 0, np.where(sliver, 1e-7, random.choice([0.25, 0.25, 0.6], count)))
    t = np.cumsum(np.append(widths[:-1], 0.25))
    y = np.minimum(np.sin(t), 0.8) + np.cumsum(unmarked)
    y[missing] = random.choice([np.nan, np.inf, 1e308], missing.sum())
    intervals = np.flatnonzero(np.diff(t) > 0)
    intervals = intervals[random.integers(len(intervals)) :]
    found, wanted = fit(t, y, intervals, degree), piecewise.fit(t, y, intervals, degree)
    for name in ("lo", "hi", "nodes", "coefficients"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name))
