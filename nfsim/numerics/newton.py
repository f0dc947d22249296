"""Newton's method, from one start or from a stack of them.

The iteration is x <- x - J(x)^-1 F(x). Its users differ in three things, which they supply as functions:

    solve(iterate)              Newton's step at `iterate.x`, by whatever linear algebra suits the equations
    damp(iterate, step)         the next x; by default x + step.change
    test(iterate, step, moved)  whether the next x, `moved`, is a root, or the start should be given up

For example, the square root of 2:

    def solve(iterate):
        return Step(-(iterate.x**2 - 2) / (2 * iterate.x))

    def test(iterate, step, moved):
        return Verdict(converged=abs(step.change[0]) < 1e-12)

    newton(np.array([1.0]), solve, test, most_iterations=10).root()

With one start, shaped (unknowns,), these functions see vectors. With a stack, shaped (starts, unknowns), they
see the rows that are still running, and give an answer for each.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from nfsim.errors import ComputationError


class Iterate(NamedTuple):
    x: np.ndarray
    #: How many steps have been taken.
    number: int
    #: The start that each row of x came from. It indexes whatever the caller remembers about each start.
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Step:
    """What `solve` returns. Subclass it to hand more to `damp` and `test`, such as the residual's norm."""

    #: Newton's undamped step, -J(x)^-1 F(x), shaped like x.
    change: np.ndarray


class Verdict(NamedTuple):
    """What `test` returns, for one start or for each row. A start that has converged has not failed."""

    converged: bool | np.bool_ | np.ndarray
    failed: bool | np.bool_ | np.ndarray = False


@dataclass(frozen=True, eq=False)
class NewtonOutcome:
    """Where the iteration ended. Each array has a row for each start, even if there was only one."""

    x: np.ndarray
    converged: np.ndarray
    #: How many steps were taken.
    iterations: np.ndarray
    #: The last undamped step, whose size bounds the error of a root.
    last_change: np.ndarray

    def roots(self) -> np.ndarray:
        """The x of each start that converged, the quickest first. Equal roots are not merged."""
        order = np.argsort(self.iterations, kind="stable")
        return self.x[order[self.converged[order]]]

    def root(self, failure: str = "Newton's method did not converge") -> np.ndarray:
        """The root reached from a single start. If there is none, a ComputationError that says `failure`."""
        if not self.converged[0]:
            raise ComputationError(failure)
        return self.x[0]


AnyStep = TypeVar("AnyStep", bound=Step)


def undamped(iterate: Iterate, step: Step) -> np.ndarray:
    return iterate.x + step.change


def newton(
    start: np.ndarray,
    solve: Callable[[Iterate], AnyStep],
    test: Callable[[Iterate, AnyStep, np.ndarray], Verdict],
    *,
    damp: Callable[[Iterate, AnyStep], np.ndarray] = undamped,
    most_iterations: int,
) -> NewtonOutcome:
    """Iterate from `start`, or from each of its rows, until `test` says that it has converged or failed.

    A start also fails after `most_iterations` steps, and when its next x is not finite: so `solve` or `damp`
    can give one up by returning NaN for it. Errors that the three functions raise pass through. For complex
    roots the start must be complex.
    """
    x = np.array(start, np.result_type(start, float), ndmin=2)
    outcome = NewtonOutcome(x, np.zeros(len(x), bool), np.zeros(len(x), int), np.zeros_like(x))
    rows = np.arange(len(x))
    for number in range(most_iterations):
        if not len(rows):
            break
        iterate = Iterate(x[rows] if start.ndim == 2 else x[0].copy(), number, rows)
        step = solve(iterate)
        moved = damp(iterate, step)
        converged, failed = test(iterate, step, moved)
        x[rows] = moved
        finite = np.isfinite(x[rows]).all(axis=1)
        outcome.converged[rows] = finite & converged
        outcome.iterations[rows] = number + 1
        outcome.last_change[rows] = step.change
        rows = rows[finite & ~np.logical_or(converged, failed)]
    return outcome


def capped(change: np.ndarray, largest: float | np.ndarray) -> np.ndarray:
    """Damping by a trust region: each step, shortened so that no unknown changes by more than `largest`."""
    excess = np.abs(change / largest).max(axis=-1, keepdims=True)
    return change / np.maximum(excess, 1)


def backtrack(
    x: np.ndarray, change: np.ndarray, is_better: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Damping by a line search: x + share * change, for the first of 8 shares 1, 1/3, 1/9, ... that is taken.

    `is_better(trial, share)` says whether to take a trial point, or each row of them. Where none is taken the
    result is NaN, which ends that start.
    """
    share = np.ones(x.shape[:-1])
    for _ in range(8):
        trial = x + share[..., None] * change
        taken = np.asarray(is_better(trial, share))
        if taken.all():
            break
        share = np.where(taken, share, share / 3)
    return np.where(taken[..., None], trial, np.nan)
