"""The forms in which an option can be given mean the same."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.errors import UsageError
from nfsim.spec import load

SPEC = load("delay")
ENDS = st.floats(-1e9, 1e9)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(ENDS, ENDS)
def test_a_parameters_range_reads_alike_in_every_form(lo, hi):
    for form in (f"tau={lo}:{hi}", {"tau": (lo, hi)}, {"params.tau": f"{lo}:{hi}"}, ["tau", str(lo), hi]):
        options = Bifurcations.for_spec(SPEC, {"vary": form})
        if lo < hi:
            assert [(span.name, span.lo, span.hi) for span in options.spans()] == [("tau", lo, hi)]
        else:
            with pytest.raises(UsageError, match="--vary needs finite ends with LO below HI"):
                options.spans()


def test_a_given_option_comes_before_a_stored_one_and_that_before_the_default():
    spec = load("delay", {"analyze.bifurcations": {"starts": 2, "depth": 3}})
    options = Bifurcations.for_spec(spec, {"starts": 7, "depth": None})
    assert (options.starts, options.depth, options.branches) == (7, 3, 24)
