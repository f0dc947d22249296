"""Which special points of a branch are believed where its derivatives scatter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.theory.continuation import Problem, Span, Start, trace_diagram
from nfsim.theory.continuation.problem import Tolerances


class RippledFold(Problem):
    """p = x² / 20 with a ripple that makes folds of its own, and an eigenvalue that is off by a little."""

    tolerances = Tolerances(1e-7, 1e-7, 1e-3)

    def __init__(self, phase, bias):
        self.phase, self.bias = phase, bias

    def residual(self, x, params):
        return params["p"] - x**2 / 20 + 5e-5 * np.sin(60 * x + self.phase)

    def spectrum(self, x, params, sector=None):
        return {0: self.jacobian(x, params)[0].astype(complex) + self.bias}


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0, 6), st.floats(-0.01, 0.01))
def test_a_rippled_fold_is_listed_once(phase, bias):
    start = Start(RippledFold(phase, bias), np.array([1.0]))
    diagram = trace_diagram({0.05: [start]}, Span("p", -0.9, 0.1), {}, step=0.02, depth=0)
    (branch,) = diagram.branches
    assert [event.kind for event in branch.events] == ["fold"]
    assert branch.system.split(branch.events[0].z)[1]["p"] == pytest.approx(0, abs=1e-4)
