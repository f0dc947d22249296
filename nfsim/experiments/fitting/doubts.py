"""The warnings of a fit: where its values or their errors may be wrong."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfsim.experiments.fitting.estimate import Estimate
from nfsim.experiments.fitting.independence import dependent_observations
from nfsim.experiments.fitting.parameters import values_at
from nfsim.experiments.fitting.runs import Predictor
from nfsim.experiments.fitting.search import MOST_STEPS
from nfsim.warning import ResultWarning, one_for_each_code

#: An error of this share of the range or more leaves the whole range open.
_OPEN_RANGE = 0.5
#: Two ends are equally good if chi2 differs by less than this, which is two standard deviations...
_EQUALLY_GOOD = 4
#: ...and different if a parameter differs by this many of its errors, which should add 16 to chi2.
_ERRORS_APART = 4
#: A fit is poor if chance would give so great a chi2 this seldom, and it exceeds its mean by this factor.
_SELDOM, _FAR_WORSE = 1e-3, 1.25
#: Fewer repeats than this tell the simulation's own error to no better than a quarter.
_FEWEST_REPEATS = 10
#: Shorter steps matter if they move a parameter by this share of its error, and this share of its value.
_OF_THE_ERROR, _OF_THE_VALUE = 0.5, 1e-4


def doubts(found: Estimate, predictor: Predictor, is_random: bool) -> tuple[ResultWarning, ...]:
    """It makes a few more runs, near the best fit."""
    warnings = [
        *_unfixed(found, predictor),
        *_on_bounds(found, predictor),
        *_other_minimum(found, predictor),
        *_poor_fit(found),
        *dependent_observations(found),
        *_unknown_scatter(found),
        *_failures(found, predictor),
    ]
    if not found.converged:
        text = (
            f"the best search had not settled after {MOST_STEPS} steps; fit again, with this result as the "
            "spec and the same --to"
        )
        warnings.append(ResultWarning("unfinished-fit", text))
    if not is_random:
        warnings += _long_steps(found, predictor)
    elif predictor.repeats < _FEWEST_REPEATS:
        known = "leave out" if predictor.repeats == 1 else "hold only a rough guess at"
        text = (
            f"the model is noisy, and with --repeats {predictor.repeats} the errors {known} the simulation's "
            "own noise; raise --repeats to 100 or so"
        )
        warnings.append(ResultWarning("few-repeats", text))
    return (*warnings, *_of_the_runs(found, predictor))


def _fixed(found: Estimate) -> list[int]:
    return np.flatnonzero(found.errors < _OPEN_RANGE).tolist()


def _unfixed(found: Estimate, predictor: Predictor) -> Iterator[ResultWarning]:
    free, causes = predictor.free, []
    for group in found.uncertainty.unfixed:
        names = " and ".join(free[i].name for i in group)
        if len(group) > 1:
            causes.append(f"{names}, since a change of one can be made up by the rest")
        elif not found.slopes[group[0]].obstacle:
            causes.append(f"{names}, which has no clear effect on what is observed")
    for one, error in zip(free, found.errors, strict=True):
        if _OPEN_RANGE <= error < np.inf:
            causes.append(f"{one.name} within its range, from {one.lower:g} to {one.upper:g}")
    causes += _levelling_off(found, predictor)
    remedy = "hold a parameter still, or add conditions that depend on it"
    if predictor.repeats > 1:
        remedy += ". A weak effect may also be lost in the runs' noise, and show with more --repeats"
    for cause in causes:
        yield ResultWarning("unfixed-parameter", f"the data do not fix {cause}; {remedy}")


def _levelling_off(found: Estimate, predictor: Predictor) -> list[str]:
    """Two errors away, with the others following, the residuals should move by 2. Under 1 is a plateau."""
    covariance, centre = found.uncertainty.covariance, found.best.position
    probes = {
        (i, side): centre + sign * 2 * covariance[i] / found.errors[i]
        for i in _fixed(found)
        for side, sign in (("below", -1), ("above", 1))
    }
    inside = {key: position for key, position in probes.items() if np.all((position >= 0) & (position <= 1))}
    return [
        f"{predictor.free[i].name} from {side}, where its effect levels off, so its error is too small"
        for (i, side), there in zip(inside, predictor(list(inside.values())), strict=True)
        if found.misfit.norm(there.mean - found.best.mean) < 1
    ]


def _on_bounds(found: Estimate, predictor: Predictor) -> Iterator[ResultWarning]:
    """A search among stairs may stop just short of a bound, while the slopes point beyond it."""
    position = found.best.position
    aim = position - found.uncertainty.response @ found.misfit.residuals(found.best)
    for one, here, there, slope in zip(predictor.free, position, aim, found.slopes, strict=True):
        end = round(here)
        if here == end or (abs(here - end) < slope.step and not 0 < there < 1):
            text = (
                f"{one.name} ends on its {'upper' if end else 'lower'} bound, {one.value(end):g}, so the "
                "best value may lie beyond it, and the errors do not hold; widen its range, or hold it there"
            )
            yield ResultWarning("on-bound", text)


def _other_minimum(found: Estimate, predictor: Predictor) -> Iterator[ResultWarning]:
    misfit, fixed = found.misfit, _fixed(found)
    apart = np.maximum(_ERRORS_APART * found.errors, [slope.step for slope in found.slopes])
    # Where the fit is worse than the errors allow, or the runs are noisy, chi2 tells less.
    freedom = len(misfit.errors) - found.uncertainty.reach.shape[1]
    unit = max(1.0, max(misfit.chi2(found.best), found.uncertainty.expected_chi2()[0]) / max(freedom, 1))
    for end in sorted(found.ends, key=lambda end: misfit.chi2(end.best)):
        excess = misfit.chi2(end.best) - misfit.chi2(found.best)
        is_elsewhere = np.abs(end.best.position - found.best.position) > apart
        if excess < _EQUALLY_GOOD * unit and is_elsewhere[fixed].any():
            values = values_at(predictor.free, end.best.position)
            there = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            text = (
                f"another start ends at {there}, which fits about as well (chi2 is higher by "
                f"{max(excess, 0):.2g}); the errors are of one minimum alone. Narrow the ranges, or add data"
            )
            yield ResultWarning("several-minima", text)
            return


def _poor_fit(found: Estimate) -> Iterator[ResultWarning]:
    """chi2 is held to the scaled chi-square distribution that has its mean and variance."""
    from scipy.special import chdtrc

    if np.isnan(found.misfit.observations.errors).all():
        return
    chi2, (mean, variance) = found.misfit.chi2(found.best), found.uncertainty.expected_chi2()
    # With no freedom left, the fit should be exact. One degree is the lenient reading of that.
    mean, variance = max(mean, 1.0), max(variance, 2.0)
    if chi2 > _FAR_WORSE * mean and chdtrc(2 * mean**2 / variance, 2 * mean * chi2 / variance) < _SELDOM:
        text = (
            f"the model misses the data by {np.sqrt(chi2 / mean):.2g} times their stated errors, so the "
            "parameters' errors are too small. The model or the errors are wrong, or the search missed the "
            "best minimum: look at the picture, and try more --starts"
        )
        yield ResultWarning("poor-fit", text)


def _unknown_scatter(found: Estimate) -> Iterator[ResultWarning]:
    for name, scatter in found.scatter.items():
        if np.isnan(scatter):
            text = (
                f"{name} has too few values to show its own scatter, so no errors can be given; "
                f"add a column {name}_error"
            )
            yield ResultWarning("unknown-scatter", text)


def _failures(found: Estimate, predictor: Predictor) -> Iterator[ResultWarning]:
    if lost := predictor.repeats - int(found.best.counts.min()):
        text = (
            f"up to {lost} of {predictor.repeats} runs have no value for an observation, and the mean of the "
            f"others may be biased: {found.best.reason}"
        )
        yield ResultWarning("failed-runs", text)
    for one, slope in zip(predictor.free, found.slopes, strict=True):
        if slope.obstacle:
            text = (
                f"the fit ends beside values of {one.name} at which the runs fail, so the best value may lie "
                f"among those: {slope.obstacle}"
            )
            yield ResultWarning("failed-runs", text)


def _long_steps(found: Estimate, predictor: Predictor) -> Iterator[ResultWarning]:
    """How the best fit would move if the runs took shorter steps."""
    misfit, position = found.misfit, found.best.position
    (finer,) = replace(predictor, purpose="shorter steps")([position])
    if finer.failed:
        effects = [f"the runs fail ({finer.reason})"]
    else:
        shifts = -found.uncertainty.response @ (misfit.residuals(finer) - misfit.residuals(found.best))
        effects = [
            f"{one.name} moves by {shift * one.rate(z):.2g}"
            for one, z, shift, error in zip(predictor.free, position, shifts, found.errors, strict=True)
            if abs(shift) > _OF_THE_ERROR * error
            and abs(shift * one.rate(z)) > _OF_THE_VALUE * abs(one.value(z))
        ]
        change = misfit.chi2(finer) - misfit.chi2(found.best)
        if not predictor.free and not found.scatter and abs(change) > 0.01 * max(misfit.chi2(found.best), 1):
            effects.append(f"chi2 changes by {change:.2g}")
    if effects:
        text = f"with steps half as long, {' and '.join(effects)}; lower time.dt or time.tolerance"
        yield ResultWarning("coarse-fit", text)


def _of_the_runs(found: Estimate, predictor: Predictor) -> tuple[ResultWarning, ...]:
    """The runs' own warnings at the best fit, once for each code."""
    (results,) = predictor.results([found.best.position])
    places = []
    for condition, runs in zip(predictor.observations.conditions, results, strict=True):
        by_code = {warning.code: warning for run in reversed(runs) for warning in run.warnings}
        places.append((condition.label(), list(by_code.values())))
    if len(places) == 1:
        return tuple(ResultWarning(code, f"at the best fit, {text}") for code, text in places[0][1])
    return one_for_each_code(places, "conditions")
