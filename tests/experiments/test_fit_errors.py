"""The stated errors of fits to noisy shares, against the scatter over many experiments.

NumPy stands in for the runs, so that hundreds of fits take seconds.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import ndtr

import nfsim
from nfsim.experiments.fitting.estimate import estimate
from nfsim.experiments.fitting.fit import pose
from nfsim.experiments.fitting.parameters import values_at
from nfsim.experiments.fitting.runs import Prediction, Predictor

SPEC = {
    "params": {"bias": 0, "sigma": 2, "gain": 1, "c": 0},
    "equations": {"u'": "bias + c + sigma"},
    "time": {"end": 1},
    "measure": {"chose": "final(u) > 0"},
}
TRUTH, CONDITIONS = np.array([0.7, 0.8]), np.linspace(-1.9, 0.5, 7)
FREE = {"bias": (-2, 2), "sigma": (0.1, 3)}


@dataclass(frozen=True, eq=False)
class Choices(Predictor):
    """A run chooses 1 if gain bias + c + sigma z > 0. Its `compute` holds each repeat's z."""

    def __call__(self, positions):
        found = []
        for position in positions:
            at = {"sigma": TRUTH[1], "gain": 1} | values_at(self.free, position)
            chosen = (
                at["gain"] * at["bias"] + CONDITIONS + at["sigma"] * self.compute[: self.repeats, None] > 0
            )
            found.append(Prediction(position, chosen.astype(float), ""))
        return found


def experiments(count, trials, repeats, free, starts=1):
    """Fits to so many synthetic data sets: for each, the values and their errors."""
    random, p = np.random.default_rng(0), ndtr((TRUTH[0] + CONDITIONS) / TRUTH[1])
    spec, found = nfsim.load(SPEC), []
    for _ in range(count):
        table = {"c": CONDITIONS, "chose": random.binomial(trials, p) / trials}
        table["chose_error"] = np.sqrt(p * (1 - p) / trials)
        problem = pose(spec, table, free, None, None)
        predictor = Choices(random.standard_normal(repeats), problem.free, problem.observations, repeats)
        fit = estimate(predictor, problem.first, starts)
        values = list(values_at(problem.free, fit.best.position).values())
        found.append((values, fit.errors * np.ptp(list(free.values()), axis=1)))
    return np.swapaxes(found, 0, 1)


def test_noise_in_the_slopes_does_not_pass_for_knowledge_of_a_product():
    _, errors = experiments(5, 100, 200, {"bias": (0, 2), "gain": (0.2, 3)})
    assert np.isinf(errors).all()


def test_many_repeats_are_searched_with_few_first_and_end_near_the_truth():
    values, errors = experiments(1, 1000, 1000, FREE, starts=3)
    assert np.all(np.abs(values - TRUTH) < 3 * errors) and np.all(errors < 0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "repeats"), [(50, 1000), (1000, 100)])
def test_the_truth_lies_within_the_error_two_times_in_three_whichever_noise_is_greater(trials, repeats):
    values, errors = experiments(200, trials, repeats, FREE)
    within = np.mean(np.abs(values - TRUTH) < errors, axis=0)
    # 2.5 standard errors of a count among 200.
    assert within == pytest.approx([0.683, 0.683], abs=0.082)
    # In theory: the error of a probit curve through binomial shares, plus that of the runs' own quantiles.
    z = (TRUTH[0] + CONDITIONS) / TRUTH[1]
    p, slopes = ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / TRUTH[1] * np.array([np.ones(len(z)), -z])
    response = np.linalg.solve(slopes / (p * (1 - p)) @ slopes.T, slopes / (p * (1 - p)))
    covariance = np.diag(p * (1 - p)) / trials + (np.minimum.outer(p, p) - np.outer(p, p)) / repeats
    assert errors.mean(axis=0) == pytest.approx(
        np.sqrt(np.diag(response @ covariance @ response.T)), rel=0.15
    )
