"""The errors of a fit, from its slopes at the best place.

With J the Jacobian of the residuals and A its pseudo-inverse, a change r of the residuals moves the best
place by -A r. So the data's errors give it the covariance A A', and a simulated mean with the covariance S
adds A S A'. Both hold as far as the model is linear in the parameters within their errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.experiments.fitting.misfit import Misfit
from nfsim.experiments.fitting.runs import Prediction
from nfsim.experiments.fitting.slopes import Slope, jacobian

#: The data fix a direction only if the slope along it is this many times what other steps change in it...
_BEYOND_THE_STEPS = 2
#: ...and its square exceeds what the runs' noise alone would give by this many standard deviations...
_BEYOND_THE_NOISE = 3
#: ...and it is more than this share of the slopes along single parameters, which is rounding.
_ROUNDING = 1e-8
#: A parameter takes part in a direction, of length 1, if its component exceeds this and the slopes' error.
_TAKES_PART = 0.01


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """In positions, and in residuals over the errors. It leaves out the directions that are not fixed."""

    #: A, with a row for each parameter.
    response: np.ndarray
    #: Orthonormal columns: the changes of the residuals that the parameters can make.
    reach: np.ndarray
    #: E, with S = E'E.
    sampling_error: np.ndarray
    #: For each direction that the data do not fix, the numbers of the parameters that take part in it.
    unfixed: tuple[tuple[int, ...], ...]

    @property
    def of_simulation(self) -> np.ndarray:
        """The part of the covariance that more repeats would shrink."""
        shifts = self.sampling_error @ self.response.T
        return shifts.T @ shifts

    @property
    def covariance(self) -> np.ndarray:
        return self.response @ self.response.T + self.of_simulation

    @property
    def errors(self) -> np.ndarray:
        """The standard deviations, infinite for a parameter that is not fixed."""
        errors = np.sqrt(np.diag(self.covariance))
        errors[[i for group in self.unfixed for i in group]] = np.inf
        return errors

    @property
    def leverages(self) -> np.ndarray:
        """How many degrees of freedom the fit takes from each observation."""
        return np.sum(self.reach**2, axis=1)

    def expected_chi2(self) -> tuple[float, float]:
        """Its mean and variance if the model is right: tr M and 2 tr M^2, M the residuals' covariance."""
        freedom = self.reach.shape[0] - self.reach.shape[1]
        left = self.sampling_error - (self.sampling_error @ self.reach) @ self.reach.T
        variances = np.linalg.svd(left, compute_uv=False) ** 2
        return freedom + variances.sum(), 2 * (freedom + 2 * variances.sum() + np.sum(variances**2))


def uncertainty(
    misfit: Misfit, best: Prediction, slopes: Sequence[Slope], checks: Sequence[Slope]
) -> Uncertainty:
    """`checks` are the same slopes, taken with other steps."""
    matrix = jacobian(slopes, misfit)
    rows, count = matrix.shape
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    # Rows of zeros, so that every direction is listed where there are fewer observations than parameters.
    padded = np.vstack([matrix / lengths, np.zeros((count, count))])
    changes, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    is_fixed, unfixed = np.ones(count, bool), []
    for k, direction in enumerate(directions):
        of_steps = _error_of_steps(misfit, slopes, checks, direction / lengths)
        variances = _noise_of_slope(misfit, slopes, direction / lengths, changes[:rows, :k])
        # Noise adds its variance to a slope's square, and would pass for information.
        squared = strengths[k] ** 2 - variances.sum()
        chance = _BEYOND_THE_NOISE * np.sqrt(2 * np.sum(variances**2))
        if squared > max((_BEYOND_THE_STEPS * of_steps) ** 2, chance, _ROUNDING**2):
            strengths[k] = np.sqrt(squared)
        else:
            is_fixed[k] = False
            least = min(max(_TAKES_PART, of_steps, np.sqrt(variances.sum())), np.abs(direction).max() / 2)
            unfixed.append(tuple(np.flatnonzero(np.abs(direction) > least).tolist()))
    reach = changes[:rows, is_fixed]
    response = (directions[is_fixed].T / strengths[is_fixed] / lengths[:, None]) @ reach.T
    return Uncertainty(response, reach, best.sampling_error / misfit.errors, tuple(dict.fromkeys(unfixed)))


def _error_of_steps(
    misfit: Misfit, slopes: Sequence[Slope], checks: Sequence[Slope], move: np.ndarray
) -> float:
    """What other steps change in the slope along `move`."""
    change = np.zeros(len(misfit.errors))
    for share, slope, check in zip(move, slopes, checks, strict=True):
        if not np.isnan(check.effect):
            change += share * (slope.mean - check.mean)
    return misfit.norm(change)


def _noise_of_slope(
    misfit: Misfit, slopes: Sequence[Slope], move: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """The principal variances of the mean slope along `move`, apart from the orthonormal columns `taken`."""
    runs = np.sum([share * slope.runs for share, slope in zip(move, slopes, strict=True)], axis=0)
    noise = (runs - runs.mean(axis=0)) / misfit.errors / np.sqrt(len(runs) * max(len(runs) - 1, 1))
    return np.linalg.svd(noise - (noise @ taken) @ taken.T, compute_uv=False) ** 2
