"""Least squares within bounds, by SciPy's trust-region reflective method, from several starts."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nfsim.errors import ComputationError
from nfsim.experiments.fitting.lockstep import in_lockstep
from nfsim.experiments.fitting.misfit import Misfit
from nfsim.experiments.fitting.runs import Predict, Prediction, Predictor
from nfsim.experiments.fitting.slopes import Differences, jacobian

MOST_STEPS = 200
#: A search is over when it moves by less than this share of each difference's step. Where the runs are rough,
#: a finer move would only pick among the stairs.
_SMOOTH_RESOLUTION, _ROUGH_RESOLUTION = 1e-3, 0.05
#: For a rough mean of N repeats the share is this over sqrt(N): about a fifth of the simulation's own error.
_NOISY_RESOLUTION = 0.7
#: With more repeats than twice this, the starts are first followed with an eighth of them, or this many.
_FEWEST_REPEATS = 25


@dataclass(frozen=True, eq=False)
class SearchEnd:
    """The best place that one search found."""

    start: np.ndarray
    best: Prediction
    converged: bool
    #: The steps of its last differences.
    steps: np.ndarray


class _Converged(Exception):
    """Ends SciPy's loop."""


class _Descent:
    """One local search. SciPy sees 1 + position, since it takes its first radius from the size of that."""

    def __init__(self, misfit: Misfit, start: np.ndarray, predict: Predict) -> None:
        self._misfit, self._start, self._predict = misfit, start, predict
        self._differences = Differences(misfit, len(start))
        self._best: Prediction | None = None
        #: Whether a small move means the end. One alone may just have been cut short by a bound.
        self._is_near_the_end = False

    def run(self) -> SearchEnd:
        from scipy.optimize import least_squares

        converged = True
        with contextlib.suppress(_Converged):
            limits = {"xtol": 1e-14, "ftol": 1e-10, "gtol": 1e-15, "max_nfev": MOST_STEPS}
            found = least_squares(
                self._residuals, 1 + self._start, self._jacobian, (1, 2), x_scale="jac", **limits
            )
            converged = found.status > 0
        assert self._best is not None
        return SearchEnd(self._start, self._best, converged, self._differences.steps)

    def _residuals(self, shifted: np.ndarray) -> np.ndarray:
        (found,), before, chi2 = self._predict([shifted - 1]), self._best, self._misfit.chi2
        if before is None or chi2(found) < chi2(before):
            self._best = found
        if before is None:
            is_over = math.isinf(chi2(found))
        else:
            is_small = self._is_small(found.position - before.position, len(found.runs))
            is_over = is_small and (self._is_near_the_end or self._best is before)
            self._is_near_the_end = is_small
        if is_over:
            raise _Converged
        return self._misfit.residuals(found)

    def _jacobian(self, shifted: np.ndarray) -> np.ndarray:
        (centre,) = self._predict([shifted - 1])
        matrix = jacobian(self._differences.slopes(centre, self._predict), self._misfit)
        steps = self._differences.steps
        newton = steps * np.linalg.lstsq(matrix * steps, self._misfit.residuals(centre))[0]
        self._is_near_the_end |= self._is_small(newton, len(centre.runs))
        return matrix

    def _is_small(self, move: np.ndarray, repeats: int) -> bool:
        if_rough = _NOISY_RESOLUTION / math.sqrt(repeats) if repeats > 1 else _ROUGH_RESOLUTION
        shares = np.where(self._differences.is_rough, if_rough, _SMOOTH_RESOLUTION)
        return bool(np.all(np.abs(move) < shares * self._differences.steps))


def descend(misfit: Misfit, start: np.ndarray, predict: Predict) -> SearchEnd:
    """Goes downhill from `start`. It steps back from places where the runs fail."""
    return _Descent(misfit, start, predict).run()


def search(misfit: Misfit, predictor: Predictor, first: np.ndarray, count: int) -> list[SearchEnd]:
    """The ends of up to `count` searches, best first. One starts at `first`, unless the runs fail there."""
    repeats = predictor.repeats
    quick = replace(predictor, repeats=max(repeats // 8, _FEWEST_REPEATS))
    if repeats <= 2 * _FEWEST_REPEATS:
        quick = predictor
    ends = _descend_all(misfit, _starts(misfit, quick, first, count), quick)
    if quick is predictor:
        return ends
    kept = _promising(misfit, ends)
    return _descend_all(misfit, [end.best.position for end in kept], predictor)


def _descend_all(misfit: Misfit, starts: Sequence[np.ndarray], predict: Predict) -> list[SearchEnd]:
    ends = in_lockstep([partial(descend, misfit, start) for start in starts], predict)
    ends.sort(key=lambda end: misfit.chi2(end.best))
    if math.isinf(misfit.chi2(ends[0].best)):
        raise _all_failed(ends[0].best)
    return [end for end in ends if math.isfinite(misfit.chi2(end.best))]


def _starts(misfit: Misfit, predict: Predict, first: np.ndarray, count: int) -> list[np.ndarray]:
    """`first`, and then the best places of an even sample of the ranges that are not close to each other."""
    # As SciPy will ask for it, so that its runs serve twice.
    first = (1 + first) - 1
    (given,) = predict([first])
    starts = [first] if math.isfinite(misfit.chi2(given)) else []
    if len(starts) == count:
        return starts
    sample = predict(list(_even_sample(4 * max(count, 4) * min(len(first), 4), len(first))))
    apart = 0.3 * count ** (-1 / len(first))
    for one in sorted(sample, key=misfit.chi2):
        is_new = all(np.abs(one.position - start).max() > apart for start in starts)
        if is_new and len(starts) < count and math.isfinite(misfit.chi2(one)):
            starts.append(one.position)
    if not starts:
        raise _all_failed(given)
    return starts


def _even_sample(count: int, dimensions: int) -> np.ndarray:
    """The points 1/2 + n / r^k modulo 1, where r^(d + 1) = r + 1. In one dimension r is the golden ratio."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1, dimensions + 1))) % 1


def _promising(misfit: Misfit, ends: Sequence[SearchEnd]) -> list[SearchEnd]:
    """Of ends found with few repeats, best first: one for each place that more might make the best."""
    best = ends[0].best
    # Noise of norm s changes the norm of the residuals by s at most, and it is seldom over 2 s at either end.
    noise = float(np.linalg.norm(best.sampling_error / misfit.errors))
    worst = (math.sqrt(misfit.chi2(best)) + 2 * noise) ** 2 + 10
    kept: list[SearchEnd] = []
    for end in ends:
        is_new = all(np.any(np.abs(end.best.position - k.best.position) > k.steps) for k in kept)
        if is_new and misfit.chi2(end.best) <= worst:
            kept.append(end)
    return kept


def _all_failed(example: Prediction) -> ComputationError:
    reason = example.reason or "the runs grow beyond all measure"
    return ComputationError(
        f"no values that were tried give every observation a number; for example, {reason}"
    )
