"""From the searches' ends to one answer with its errors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.experiments.fitting.misfit import Misfit, first_misfit
from nfsim.experiments.fitting.runs import Prediction, Predictor
from nfsim.experiments.fitting.search import SearchEnd, descend, search
from nfsim.experiments.fitting.slopes import Differences, Slope
from nfsim.experiments.fitting.uncertainty import Uncertainty, uncertainty

#: Columns are weighted anew until their weights, relative to each other, change by less than this...
_SETTLED_WEIGHTS = 0.02
#: ...or this many times.
_MOST_WEIGHTINGS = 8
#: A column's scatter is taken as no less than this share of its range: the integrator's default tolerance.
#: For a column of equal values it is the share of their size.
_LEAST_SCATTER = 1e-6
#: A column that the fit leaves fewer degrees of freedom than this shows no scatter.
_LEAST_FREEDOM = 0.5
#: A search ends on a bound if it comes within this share of both its differences' step and the range.
_NEAR_IN_STEPS, _NEAR_IN_RANGE = 0.1, 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    #: With the scatter that was found as the error of each column that states none.
    misfit: Misfit
    best: Prediction
    slopes: list[Slope]
    uncertainty: Uncertainty
    ends: list[SearchEnd]
    converged: bool
    #: For each column that states no errors, its standard deviation about the fit. NaN if that is not known.
    scatter: dict[str, float]

    @property
    def has_errors(self) -> bool:
        return not np.isnan(list(self.scatter.values())).any()

    @property
    def errors(self) -> np.ndarray:
        """Of the positions."""
        errors = self.uncertainty.errors
        return errors if self.has_errors else np.where(np.isinf(errors), np.inf, np.nan)

    @property
    def chi2(self) -> float:
        """A column that states no errors adds its plain sum of squares."""
        observations = self.misfit.observations
        return Misfit(observations, np.nan_to_num(observations.errors, nan=1.0)).chi2(self.best)

    @property
    def log_likelihood(self) -> float:
        """Of normal errors. A column that states none is given the one that makes its data most likely."""
        observations = self.misfit.observations
        errors, gaps = observations.errors.copy(), self.best.mean - observations.values
        for name in observations.without_errors:
            own = observations.columns[name]
            errors[own] = np.sqrt(np.mean(gaps[own] ** 2)) if np.isfinite(self.scatter[name]) else np.nan
        return float(-np.sum(np.log(math.sqrt(2 * math.pi) * errors) + (gaps / errors) ** 2 / 2))


def estimate(predictor: Predictor, first: np.ndarray, starts: int) -> Estimate:
    """Searches from `starts` places, of which `first` is one. With nothing free, it only compares."""
    misfit = first_misfit(predictor.observations)
    if predictor.free:
        ends = search(misfit, predictor, first, starts)
    else:
        (only,) = predictor([first])
        if math.isinf(misfit.chi2(only)):
            raise ComputationError(only.reason or "the run grows beyond all measure")
        ends = [SearchEnd(first, only, True, first)]
    end = ends[0]
    for _ in range(_MOST_WEIGHTINGS):
        found = _at(misfit, predictor, end, ends)
        changes = found.misfit.errors / misfit.errors
        if not predictor.free or changes.max() < (1 + _SETTLED_WEIGHTS) * changes.min():
            return found
        misfit = found.misfit
        start = min((end, *ends), key=lambda one: found.misfit.chi2(one.best)).best.position
        end = descend(misfit, start, predictor)
    return replace(found, converged=False)


def _at(misfit: Misfit, predictor: Predictor, end: SearchEnd, ends: list[SearchEnd]) -> Estimate:
    best = _onto_bounds(misfit, predictor, end)
    differences = Differences(misfit, len(best.position))
    differences.steps = end.steps
    slopes = differences.slopes(best, predictor)
    # The long steps of a noisy staircase are meant to be secants, and the repeats give their error.
    is_staircase = differences.is_rough & best.deviations.any()
    checks = slopes if is_staircase.all() else differences.with_other_steps(best, predictor)
    checks = [slopes[i] if is_staircase[i] else check for i, check in enumerate(checks)]

    observations, errors, scatter = misfit.observations, misfit.errors.copy(), {}
    leverages = uncertainty(misfit, best, slopes, checks).leverages
    for name in observations.without_errors:
        own = observations.columns[name]
        freedom, values = np.sum(1 - leverages[own]), observations.values[own]
        scatter[name] = math.nan
        if freedom >= _LEAST_FREEDOM:
            scatter[name] = math.sqrt(np.sum((best.mean[own] - values) ** 2) / freedom)
            errors[own] = max(scatter[name], _LEAST_SCATTER * (np.ptp(values) or abs(values[0]) or 1.0))
    misfit = Misfit(observations, errors)
    return Estimate(
        misfit, best, slopes, uncertainty(misfit, best, slopes, checks), ends, end.converged, scatter
    )


def _onto_bounds(misfit: Misfit, predictor: Predictor, end: SearchEnd) -> Prediction:
    """SciPy's method stays strictly inside the ranges. This goes the rest of the way, if it is no worse."""
    position = end.best.position
    is_near = np.abs(position - np.round(position)) < np.minimum(_NEAR_IN_STEPS * end.steps, _NEAR_IN_RANGE)
    (moved,) = predictor([np.where(is_near, np.round(position), position)])
    return moved if misfit.chi2(moved) <= misfit.chi2(end.best) * (1 + 1e-9) else end.best
