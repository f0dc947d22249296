"""The roots of det T(s) for a large matrix T, whose number is known. They may be crowded, or multiple.

The determinant of n equations may have n roots side by side, and Newton's method on it then takes steps of
1 / n of the way. But near a centre c, T(s) is about T(c) + (s - c) T'(c), whose roots are the eigenvalues of
a matrix. They give all the roots near c at once, with their multiplicities, to an error of order |s - c|².
This is the method of successive linear problems (Ruhe 1973).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.numerics.tolerances import ROOT_RESOLUTION
from nfsim.numerics.zeros import Rectangle

#: So many centres in a row may give no root, before the search begins elsewhere; and so many times in all.
_MOST_CENTRES, _MOST_FAILURES = 8, 4
#: The relative error that Newton's method may leave in a simple root.
_SIMPLE_ROOT = 1e-14
#: Roots are counted on a circle of so many points, whose radius is at most this share of the distance to
#: any other. The error of the count is then 8^-8 for each of those.
_CIRCLE_POINTS, _CIRCLE_SHARE = 8, 1 / 8


@dataclass(frozen=True)
class MatrixFunction:
    #: From a point s to T(s) and T'(s).
    matrices: Callable[[complex], tuple[np.ndarray, np.ndarray]]
    #: From points s to the determinant's logarithmic derivative, which is inf at a root.
    log_slopes: Callable[[np.ndarray], np.ndarray]
    #: About |T''| / |T'|, as the longest delay is. It only guides the search.
    curvature: float
    #: Whether the roots come in conjugate pairs.
    is_real: bool


def matrix_roots(
    function: MatrixFunction,
    box: Rectangle,
    count: int,
    known: Sequence[complex],
    start: Callable[[np.ndarray, int], complex],
) -> np.ndarray | None:
    """All `count` roots in the box, each as often as it is repeated; or None if they were not all found.

    Some may be `known`. `start(roots, failures)` suggests where to look, given the roots found so far and the
    number of suggestions that came to nothing.
    """
    search, failures = _Search(function, box, np.array(known, complex)), 0
    while len(search.roots) < count and failures < _MOST_FAILURES:
        before, idle = len(search.roots), 0
        centre: complex | None = start(search.roots, failures)
        while centre is not None and len(search.roots) < count and idle < _MOST_CENTRES:
            found = len(search.roots)
            centre = search.look_about(centre)
            idle = 0 if len(search.roots) > found else idle + 1
        failures += len(search.roots) <= before
    return search.roots if len(search.roots) == count else None


class _Search:
    def __init__(self, function: MatrixFunction, box: Rectangle, roots: np.ndarray) -> None:
        self.function, self.box, self.roots = function, box, roots
        self.scale = min(box.top, 1.0)
        #: Roots closer than this are one multiple root.
        self.resolution = ROOT_RESOLUTION * self.scale

    def look_about(self, centre: complex) -> complex | None:
        """Records the roots that the linear problem at this centre leads to. Returns the next centre."""
        matrix, slope = self.function.matrices(centre)
        try:
            estimates = centre - np.linalg.eigvals(np.linalg.solve(slope, matrix))
        except np.linalg.LinAlgError:
            return None
        distances = np.abs(estimates - centre)
        errors = distances * np.minimum(self.function.curvature * distances, 1) + self.resolution
        is_new = self._unexplained(estimates, errors, centre)
        is_new &= np.abs(self.box.nearest(estimates) - estimates) < errors
        if self.function.is_real:
            is_new &= estimates.imag > -errors
        at_centre = distances < self.resolution
        if at_centre.sum() > 1:
            self._record_cluster(estimates[at_centre], distances[~at_centre].min(initial=self.scale))
            is_new &= ~at_centre
        gaps = np.abs(estimates[:, None] - estimates) + np.diag(np.full(len(estimates), np.inf))
        apart = np.flatnonzero(
            is_new & (errors < 2 * gaps.min(axis=1)) & (gaps.min(axis=1) > self.resolution)
        )
        if apart.size:
            is_new[apart[self._record_simple(estimates, apart, errors)]] = False
        if not is_new.any():
            return None
        return complex(self.box.nearest(estimates[is_new][distances[is_new].argmin()]))

    def _unexplained(self, estimates: np.ndarray, errors: np.ndarray, centre: complex) -> np.ndarray:
        """Which estimates are left when each known root has claimed one, the nearest to the centre first."""
        is_left = np.ones(len(estimates), bool)
        for root in self.roots[np.argsort(np.abs(self.roots - centre))]:
            apart = np.where(is_left, np.abs(estimates - root), np.inf)
            if apart.min() < errors[apart.argmin()]:
                is_left[apart.argmin()] = False
        return is_left

    def _record_simple(self, estimates: np.ndarray, chosen: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Newton's method from the chosen estimates, with the others divided out. Says which converged."""
        places = estimates.copy()

        def solve(iterate: Iterate) -> Step:
            places[chosen[iterate.rows]] = iterate.x[:, 0]
            with np.errstate(all="ignore"):
                log_slopes = self.function.log_slopes(iterate.x[:, 0])
                apart = iterate.x - places
                deflation = np.where(apart == 0, 0, 1 / apart).sum(axis=1)
                return Step(np.where(np.isinf(log_slopes), 0, -1 / (log_slopes - deflation))[:, None])

        def test(iterate: Iterate, step: Step, moved: np.ndarray) -> Verdict:
            s, own = moved[:, 0], chosen[iterate.rows]
            # The error that is left is about the step's square, over the distance to the next root.
            gaps = np.minimum(np.partition(np.abs(moved - places), 1)[:, 1], self.scale)
            settled = np.abs(step.change[:, 0]) ** 2 < _SIMPLE_ROOT * gaps * np.maximum(np.abs(s), self.scale)
            return Verdict(converged=settled, failed=np.abs(s - estimates[own]) > 2 * errors[own])

        outcome = newton(estimates[chosen, None], solve, test, most_iterations=8)
        for s in outcome.roots():
            if np.abs(self.roots - s).min(initial=np.inf) > 2 * self.resolution:
                self._record(s)
        return outcome.converged

    def _record_cluster(self, cluster: np.ndarray, gap: float) -> None:
        """Roots that cannot be told apart, if the argument principle confirms that they are so many."""
        middle, radius = cluster.mean(), _CIRCLE_SHARE * min(gap, 1e-3 * self.scale)
        offsets = radius * np.exp(2j * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS)
        with np.errstate(all="ignore"):
            count = np.mean(offsets * self.function.log_slopes(middle + offsets))
        if abs(count - len(cluster)) < 0.1:
            is_inside = np.abs(self.roots - middle) < radius
            if self.function.is_real:
                is_inside |= np.abs(self.roots - middle.conjugate()) < radius
            self.roots = self.roots[~is_inside]
            self._record(cluster)

    def _record(self, roots: np.ndarray) -> None:
        """A root or a cluster, with its conjugate."""
        if self.function.is_real and abs(roots.imag.mean()) < self.resolution:
            roots = roots.real + 0j
        elif self.function.is_real:
            roots = np.append(roots, roots.conj())
        self.roots = np.append(self.roots, roots[self.box.holds(roots)])
