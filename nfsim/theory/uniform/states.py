"""The uniform steady states of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nfsim.errors import SpecError, UsageError
from nfsim.model import Evaluator, Model, Node, walk
from nfsim.model.interpreter import Interpreter
from nfsim.model.operators import VaryingDelay
from nfsim.model.pointwise import FUNCTIONS
from nfsim.numerics.bisection import bisect
from nfsim.numerics.newton import Iterate, Step, Verdict, backtrack, newton
from nfsim.theory.autonomous import autonomous, leaves, partial, refusal, varies
from nfsim.theory.frozen_delays import why_out_of_range
from nfsim.theory.scales import written_initial
from nfsim.theory.uniform.transfer import total_weight, transform
from nfsim.theory.uniform.window import DEFAULT_WINDOW, StateWindow

#: The starts of Newton's method: this many with all variables equal, and as many at random for each further
#: variable up to four.
STARTS = 512
#: And this many scattered about `initial`, by up to its own size.
_STARTS_ABOUT_INITIAL = 16
MOST_STATES = 64
#: Two states are one if they agree to this relative error, plus this absolute one. That allows for a double
#: root, which Newton's method finds to about 1e-8.
_SAME_STATE = 1e-6, 1e-9
#: At a state each rate is below this share of its terms. Newton's method leaves far less.
_BALANCED = 1e-6
#: No function loses its slope to rounding at a smaller argument than this. erf and tanh do so first.
_FAR_OUT = 5
#: A matrix whose inverse has no larger entry is far from singular.
_LARGEST_INVERSE = 1e8


class Homogeneous:
    """The equations of a state that is the same everywhere, on unbounded axes where they are not periodic.

    With `averaged`, whatever is given as a function of position is replaced by its mean, not refused.
    """

    def __init__(self, model: Model, averaged: bool = False) -> None:
        self.model, self.averaged = model, averaged
        self.rates = autonomous(model).rates
        self.names = list(self.rates)
        self._gains: dict[Node, float] = {}
        #: For each cause, a note on the states that `states` has met and left out.
        self.left_out: dict[str, str] = {}

    @cached_property
    def _given(self) -> dict[Node, float]:
        """The value of each largest term that does not depend on the state."""
        evaluator, given = Evaluator(self.model), {}
        for node in walk(self.rates.values(), lambda node: "var" in node.ops):
            if "var" in node.ops:
                continue
            values = np.asarray(evaluator(node))
            if not (node.axes and varies(values)):
                given[node] = float(values.flat[0])
            elif self.averaged:
                given[node] = float(values.mean())
            else:
                cause = "varies in space, so no state is uniform; try `analyze spectrum` or --of steady"
                raise refusal(self.model, self.rates, node, cause)
        return given

    def check(self) -> None:
        """Refuse a model in which something depends on position."""
        _ = self._given
        for operator in autonomous(self.model).operators:
            if not self.model.operator(operator).has_symbol():
                self.gain(operator)  # it refuses, with the term

    def gain(self, operator: Node) -> float:
        """What a linear operator multiplies a constant by: its symbol at k = 0 and s = 0."""
        if operator.operator is VaryingDelay:
            return 1.0
        if self.averaged and not self.model.operator(operator).has_symbol():
            ones = np.ones(self.model.grid.shape())
            return float(np.mean(self.model.operator(operator).action()(ones)))
        if operator not in self._gains:
            origin, total = np.zeros((1, len(self.model.grid))), 0.0
            for term in self.model.operator(operator).symbol(origin, False, transform):
                weight = total_weight(self.model.kernels[term.spread_kernel]) if term.spread_kernel else 1.0
                total += weight * float(term.gain[0].real)
            self._gains[operator] = total
        return self._gains[operator]

    def evaluator(self, x: np.ndarray) -> Callable[[Node], Any]:
        """Values of nodes at the states x, shaped (..., variables)."""
        return _AtUniformStates(self, x, self._given)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """The rates of change at the states x, shaped like x."""
        value, found = self.evaluator(x), np.empty(x.shape)
        with np.errstate(all="ignore"):
            for index, rate in enumerate(self.rates.values()):
                found[..., index] = value(rate)
        return found

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The derivatives of the rates by the variables, shaped (..., rates, variables)."""
        value, size = self.evaluator(x), len(self.names)
        gradients: dict[Node, dict[int, Any]] = {}

        def gradient(root: Node) -> dict[int, Any]:
            """By the index of each variable that `root` depends on."""
            if root not in gradients:
                total = gradients[root] = {}
                for leaf in leaves(root):
                    slope = value(partial(root, (leaf,)))
                    if leaf.op == "var":
                        inner = {self.names.index(leaf.ref): 1.0}
                    else:
                        inner = {i: self.gain(leaf) * one for i, one in gradient(leaf.args[0]).items()}
                    for index, one in inner.items():
                        total[index] = total.get(index, 0.0) + slope * one
            return gradients[root]

        found = np.zeros((*x.shape, size))
        with np.errstate(all="ignore"):
            for row, rate in enumerate(self.rates.values()):
                for column, slope in gradient(rate).items():
                    found[..., row, column] = slope
        return found

    def states(self, window: StateWindow = DEFAULT_WINDOW) -> list[np.ndarray]:
        """The steady states with every variable in the window, in ascending order.

        Newton's method runs from points of all magnitudes and from about `initial`, and then from between
        each two states found, where a steep rate hides an unstable one. That is a search, not a proof.
        """
        searched, initial = window.searched(self.names), self._initial()
        starts = np.vstack([_spread_starts(searched), _starts_about(initial)])
        # Where no range is given, a state may lie as far out as `initial` suggests.
        reach = searched * np.maximum(np.abs(initial), 1)
        lo, hi = np.where(np.isinf(window.binding(self.names)), reach, searched)
        from_zero = np.array([name not in self.model.units.origins for name in self.names])
        found: list[np.ndarray] = []
        for _ in range(4):
            count = len(found)
            for x in _limits_of_newton(self, starts):
                inside = np.all(((x >= lo) & (x <= hi)) | (from_zero & (x == 0)))
                if inside and not any(np.allclose(x, other, *_SAME_STATE) for other in found):
                    found.append(x)
                if len(found) > MOST_STATES:
                    raise UsageError(
                        f"there are over {MOST_STATES} uniform states, or they are not isolated (a conserved "
                        "quantity?); narrow the search with --window LO:HI"
                    )
            if len(found) == count or len(found) == 1:
                break
            # Each state is paired with the four found before it.
            pairs = [(a, b) for index, a in enumerate(found) for b in found[:index][-4:]]
            starts = np.vstack([_starts_between(self, a, b) for a, b in pairs])
        solutions = []
        for x in sorted(found, key=lambda x: x.round(9).tolist()):
            if cause := why_out_of_range(self.model, self.evaluator(x)):
                self.left_out[cause] = f"A steady state at which {cause} is no solution, and was left out."
            else:
                solutions.append(x)
        return solutions

    def _initial(self) -> np.ndarray:
        """The mean of each variable under `initial`."""
        state = written_initial(self.model)
        return np.array([np.mean(state.get(name, 0.0)) for name in self.names])

    def saturated(self, x: np.ndarray) -> np.ndarray:
        """For each state and rate, whether a function in it is so far out that its slope is lost.

        There exp(-u) and 1 - tanh(u) are 0, as if at a root.
        """
        value, found = self.evaluator(x), np.zeros(x.shape, bool)
        for index, rate in enumerate(self.rates.values()):
            for node in walk(rate):
                if "var" in node.ops and node.op in FUNCTIONS and FUNCTIONS[node.op].costly:
                    slope = value(FUNCTIONS[node.op].partials(node, *node.args)[-1])
                    far = np.abs(value(node.args[-1])) > _FAR_OUT
                    found[..., index] |= far & ((slope == 0) | ~np.isfinite(slope))
        return found


class _AtUniformStates(Interpreter):
    """The values of nodes at uniform states, where each linear operator is a multiplication."""

    def __init__(self, equations: Homogeneous, x: np.ndarray, given: dict[Node, float]) -> None:
        super().__init__(equations.model.params, known=dict(given))
        self.equations, self.x = equations, x

    def other(self, node: Node) -> Any:
        if node.op == "var":
            return self.x[..., self.equations.names.index(node.ref)]
        if node.operator:
            return self.equations.gain(node) * self.known[node.args[0]]
        return super().other(node)


def is_homogeneous(models: list[Model]) -> bool:
    """Whether nothing in the equations is a function of position, in any of these models."""
    try:
        for model in models:
            Homogeneous(model).check()
    except SpecError:
        return False
    return True


def _spread_starts(window: np.ndarray) -> np.ndarray:
    """0, and points in the window that are evenly spread below a size of 1/30, and logarithmically above."""
    (lo, hi), variables = np.arcsinh(window * 30), window.shape[1]
    diagonal = np.linspace(lo, hi, STARTS + 1)
    cloud = np.random.default_rng(0).uniform(lo, hi, (STARTS * min(variables - 1, 4), variables))
    return np.sinh(np.vstack([np.zeros((1, variables)), diagonal, cloud])) / 30


def _starts_about(initial: np.ndarray) -> np.ndarray:
    """`initial` itself, and points that differ from it by a thousandth of it, up to all of it."""
    shares = np.append(0, np.geomspace(1e-3, 1, _STARTS_ABOUT_INITIAL))[:, None]
    return initial * (1 + shares * np.random.default_rng(0).uniform(-1, 1, (len(shares), len(initial))))


def _starts_between(equations: Homogeneous, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Points along the segment between two states, and those at which the flow along it reverses."""

    def flows_to_b(x: np.ndarray) -> np.ndarray:
        return equations.residual(x) @ (b - a) > 0

    points = a + np.linspace(1e-4, 1 - 1e-4, 64)[:, None] * (b - a)
    ways = flows_to_b(points)
    before = np.flatnonzero(ways[1:] != ways[:-1])
    reversals, _ = bisect(
        lambda x: (flows_to_b(x) != ways[before])[:, None], points[before], points[before + 1], 25
    )
    return np.vstack([points, reversals])


@dataclass(frozen=True, eq=False)
class _LeastSquaresStep(Step):
    """Newton's step by the pseudo-inverse of the Jacobian, for each of a stack of states."""

    inverse: np.ndarray
    #: The largest entry of the step, and whether that is as small as it can become.
    size: np.ndarray
    settled: np.ndarray
    #: Whether the step leads to a root, and not only to a least residual.
    solves: np.ndarray


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", matrices, vectors)


def _pseudo_inverses(matrices: np.ndarray) -> np.ndarray:
    """Of a stack whose entries are at most 1. The plain inverse, where it will do, is far quicker."""
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices)[0] != 0
        inverses = np.full(matrices.shape, np.inf)
        inverses[regular] = np.linalg.inv(matrices[regular])
    doubtful = ~(np.abs(inverses).max(axis=(1, 2)) < _LARGEST_INVERSE)
    if doubtful.any():
        inverses[doubtful] = np.linalg.pinv(matrices[doubtful], rcond=1e-15)
    return inverses


def _balances(equations: Homogeneous, x: np.ndarray) -> np.ndarray:
    """Whether each state's rates are 0 beside their terms. With a huge slope a short step is no proof."""
    with np.errstate(all="ignore"):
        terms = np.nan_to_num(_times(np.abs(equations.jacobian(x)), np.abs(x)), posinf=0)
        return (np.abs(equations.residual(x)) <= _BALANCED * (terms + 1)).all(axis=1)


def _limits_of_newton(equations: Homogeneous, starts: np.ndarray) -> np.ndarray:
    """The distinct roots that damped Newton iterations reach from the rows of `starts`."""

    def solve(iterate: Iterate) -> _LeastSquaresStep:
        x = iterate.x
        residual, jacobian = equations.residual(x), equations.jacobian(x)
        # A state such as u = 0 under sqrt(u) has no finite Jacobian, and no stability to report.
        broken = ~(np.isfinite(residual).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2)))
        residual[broken], jacobian[broken] = np.nan, 0
        # Each equation is divided by its largest slope, or one that is huge would hide the others.
        slopes = np.abs(jacobian).max(axis=2)
        flat = slopes < np.finfo(float).tiny
        slopes[flat] = 1
        inverse = _pseudo_inverses(jacobian / slopes[:, :, None]) / slopes[:, None, :]
        change = -_times(inverse, residual)
        size = np.abs(change).max(axis=1)
        # What still runs after 100 steps is at a multiple root, which rounding blurs.
        tolerance = 1e-12 if iterate.number < 100 else 1e-8
        settled = size <= 1e-13 + tolerance * np.abs(x).max(axis=1)
        remainder = np.abs(residual + _times(jacobian, change))
        solves = (remainder <= np.where(flat, 0, 1e-10 * slopes)).all(axis=1)
        # Far out, a rate such as u exp(-u) underflows to 0 with its slope.
        solves &= ~(flat.all(axis=1) & x.any(axis=1))
        if (doubtful := solves & settled & flat.any(axis=1)).any():
            solves[doubtful] = ~(flat[doubtful] & equations.saturated(x[doubtful])).any(axis=1)
        return _LeastSquaresStep(change, inverse, size, settled, solves)

    def damp(iterate: Iterate, step: _LeastSquaresStep) -> np.ndarray:
        """Shorten each step until the next, by the same Jacobian, would be shorter (Deuflhard 2004)."""
        moved = iterate.x + step.change
        long = ~step.settled & (step.size > 1e-7)  # Rounding would decide the test for a shorter one.

        def is_better(trial: np.ndarray, share: np.ndarray) -> np.ndarray:
            following = _times(step.inverse[long], equations.residual(trial))
            return np.abs(following).max(axis=1) < step.size[long] * (1 - share / 4)

        if long.any():
            moved[long] = backtrack(iterate.x[long], step.change[long], is_better)
        return moved

    def test(iterate: Iterate, step: _LeastSquaresStep, moved: np.ndarray) -> Verdict:
        return Verdict(converged=step.settled & step.solves, failed=step.settled)

    with np.errstate(all="ignore"):
        roots = newton(starts, solve, test, damp=damp, most_iterations=120).roots()
    rounding = 1e-12 * np.abs(roots).max(axis=1, keepdims=True, initial=0) + 1e-30
    rounded = np.where(np.abs(roots) < rounding, 0.0, roots)
    # Beside a huge rate a variable is tiny, and yet it counts.
    roots = np.where(_balances(equations, rounded)[:, None], rounded, roots)
    roots = roots[_balances(equations, roots)]
    _, first = np.unique(np.round(roots, 9), axis=0, return_index=True)
    return roots[np.sort(first)]
