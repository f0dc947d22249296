"""Continuation on normal forms, whose special points are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.errors import ComputationError
from nfsim.theory.continuation import (
    Eigenmode,
    Ending,
    Problem,
    Remeshing,
    Span,
    Start,
    trace_diagram,
    trace_loci,
)


class Flow(Problem):
    def __init__(self, rate):
        self.rate = rate

    def residual(self, x, params):
        return np.atleast_1d(self.rate(*x, **params))

    def spectrum(self, x, params, sector=None):
        values = np.linalg.eigvals(self.jacobian(x, params)).astype(complex)
        return {0: values[np.argsort(-values.real)]}


def diagram_of(rate, x, level, lo, hi, **fixed):
    start = Start(Flow(rate), np.array(x, float))
    return trace_diagram({level: [start]}, Span("p", lo, hi), fixed)


def points_of(diagram):
    found = [(e.kind, diagram.branches[n].system.split(e.z)[1]["p"]) for n, e in diagram.special_points()]
    return sorted(found, key=lambda pair: pair[1])


@settings(max_examples=15, deadline=None)
@given(st.floats(0.003, 2))
def test_both_folds_of_a_cusp_however_close(q):
    diagram = diagram_of(lambda x, p: p + q * x - x**3, [1.5], 1.5**3 - 1.5 * q, -4, 4)
    fold = 2 * (q / 3) ** 1.5
    assert points_of(diagram) == [("fold", pytest.approx(s * fold, abs=1e-9)) for s in (-1, 1)]


def test_an_isola_closes():
    diagram = diagram_of(lambda x, p: 1 - x**2 - p**2, [1], 0, -2, 2)
    assert points_of(diagram) == [("fold", pytest.approx(-1)), ("fold", pytest.approx(1))]
    assert diagram.branches[0].ends == [Ending("closes on itself")]


def test_a_side_branch_rejoins_its_parent_with_no_false_fold():
    diagram = diagram_of(lambda x, p: x * (1 - p**2 - x**2), [0], -1.5, -2, 2)
    assert points_of(diagram) == [("branch", pytest.approx(-1)), ("branch", pytest.approx(1))]
    assert [branch.ends[0].reason[:14] for branch in diagram.branches[1:]] == ["joins branch 0"] * 2


def test_a_pitchfork_met_from_its_side_is_a_branch_point():
    diagram = diagram_of(lambda x, p: x * (p - 0.3 - x**2), [1], 1.3, -1, 2)
    assert points_of(diagram) == [("branch", pytest.approx(0.3, abs=1e-8))]
    assert any(abs(branch.points[-1].z[0]) < 1e-9 for branch in diagram.branches)


def test_a_transcritical_point_is_switched_at():
    diagram = diagram_of(lambda x, p: (x - p) * (x + 2 * p - 0.6), [-1], -1, -1.5, 2)
    assert points_of(diagram) == [("branch", pytest.approx(0.2, abs=1e-8))]
    ends = sorted(branch.points[-1].z[0] for branch in diagram.branches)
    assert ends == pytest.approx([-3.4, 2, 3.6])


def test_an_eigenvalue_that_barely_crosses_is_seen():
    diagram = diagram_of(lambda x, p: x * (1e-4 - (p - 0.37) ** 2 - x**2), [0], -1.5, -2, 2)
    assert [p for _, p in points_of(diagram)] == pytest.approx([0.36, 0.38], abs=1e-7)


def test_the_cusp_is_one_curve():
    diagram = diagram_of(lambda x, p, q: p + q * x - x**3, [1.5], 1.875, -4, 4, q=1.0)
    (locus,), notes = trace_loci(diagram, Span("q", -1, 2))
    p, q = np.array([[locus.system.split(point.z)[1][k] for k in "pq"] for point, _ in locus.points]).T
    assert not notes
    assert 27 * p**2 == pytest.approx(4 * q**3, abs=1e-6)
    assert p[0] == pytest.approx(-p[-1]) and q[0] == 2


def test_the_hopf_curve_of_the_brusselator():
    def rate(x, y, p, q):
        return np.array([q - (p + 1) * x + x * x * y, p * x - x * x * y])

    diagram = diagram_of(rate, [1, 1], 1, 0.5, 6, q=1.0)
    assert points_of(diagram) == [("hopf", pytest.approx(2, abs=1e-8))]
    (locus,), _ = trace_loci(diagram, Span("q", 0.5, 2))
    for point, mode in locus.points:
        params = locus.system.split(point.z)[1]
        assert (params["p"], mode.value.imag) == pytest.approx((1 + params["q"] ** 2, params["q"]), abs=1e-6)
    assert len(locus.points) > 10


def test_an_unfinished_branch_says_where_and_why():
    def rate(x, p):
        if p > 0.5:
            raise ComputationError("out of bounds")
        return p - x

    reason, finished, *_ = diagram_of(rate, [0], 0, -1, 1).branches[0].ends[1]
    assert not finished
    assert reason.startswith("ends at p = 0.49999") or reason.startswith("ends at p = 0.5:")
    assert reason.endswith("out of bounds")


class Remeshed(Problem):
    """Copies of x with x² + p² + q² = 1, on a mesh that gains or loses a copy at every step."""

    def __init__(self, copies):
        self.scale = np.sqrt(copies)

    def residual(self, x, params):
        return 1 - x**2 - params["p"] ** 2 - params["q"] ** 2

    def spectrum(self, x, params, sector=None):
        return {0: np.array([-2 * x[0]], complex)}

    def signature(self, x):
        return x[:1]

    def jacobian(self, x, params):
        return np.diag(-2 * x)

    def remeshed(self, x, params):
        return Remeshing(Remeshed(1), lambda x, params: x[:1]) if len(x) > 1 else Remeshing(Doubled(), twice)


def twice(x, params):
    return np.array([x[0], x[0]])


class Doubled(Remeshed):
    def __init__(self):
        super().__init__(2)

    def residual(self, x, params):
        return np.array([super().residual(x, params)[0], x[0] - x[1]])

    def jacobian(self, x, params):
        return np.array([[-2 * x[0], 0], [1, -1]])


def test_a_branch_and_its_folds_are_followed_across_changes_of_mesh():
    diagram = trace_diagram({0: [Start(Remeshed(1), np.ones(1))]}, Span("p", -2, 2), {"q": 0.0})
    (branch,) = diagram.branches
    assert {len(point.z) for point in branch.points} == {2, 3}
    assert branch.ends == [Ending("closes on itself")]
    folds = sorted(branch.system_of(event).split(event.z)[1]["p"] for event in branch.events)
    assert folds == pytest.approx([-1, 1])

    (locus,), notes = trace_loci(diagram, Span("q", -2, 2))
    assert not notes and locus.ends == [Ending("closes on itself")]
    for point, _ in locus.points:
        params = (point.system or locus.system).split(point.z)[1]
        assert np.hypot(params["p"], params["q"]) == pytest.approx(1, abs=1e-7)


class Oscillators(Problem):
    """The state 0, with pairs of eigenvalues that are functions of p. Those left of -0.2 are not listed."""

    def __init__(self, *pairs):
        self.pairs, self.spectra = pairs, 0

    def residual(self, x, params):
        return x

    def spectrum(self, x, params, sector=None):
        self.spectra += 1
        values = [one for pair in self.pairs for one in (pair(params["p"]), pair(params["p"]).conjugate())]
        return {0: np.array(sorted((s for s in values if s.real > -0.2), key=lambda s: -s.real))}

    def track(self, x, params, mode):
        values = np.array([pair(params["p"]) for pair in self.pairs])
        return Eigenmode(0, values[np.abs(values - mode.value).argmin()])


@pytest.mark.parametrize(
    ("pair", "crossings"),
    [
        (lambda p: 60 * (p - 0.613) + 9j, [0.613]),
        (lambda p: 0.01 - 4 * (p - 0.41) ** 2 + 9j, [0.36, 0.46]),
    ],
    ids=["from far to the left", "there and back"],
)
def test_a_pair_is_seen_to_cross_behind_one_that_stays_beside_the_axis(pair, crossings):
    problem = Oscillators(lambda p: -1e-4 + 1j, pair)
    diagram = trace_diagram({0.0137: [Start(problem, np.zeros(1))]}, Span("p", 0, 1), {})
    assert points_of(diagram) == [("hopf", pytest.approx(p, abs=1e-9)) for p in crossings]
    assert [event.modes[0].value for _, event in diagram.special_points()] == [9j] * len(crossings)
    assert problem.spectra <= len(diagram.branches[0].path) + 1
