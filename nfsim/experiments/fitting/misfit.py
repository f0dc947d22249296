"""How far a prediction is from the data, in units of their errors."""

from dataclasses import dataclass

import numpy as np

from nfsim.experiments.fitting.observations import Observations
from nfsim.experiments.fitting.runs import Prediction

#: Residuals beyond this would overflow when they are squared and summed. Such a run counts as failed.
_LARGEST_RESIDUAL = 1e100


@dataclass(frozen=True, eq=False)
class Misfit:
    observations: Observations
    #: Of each observation: the stated one, or the present estimate for its column.
    errors: np.ndarray

    def residuals(self, prediction: Prediction) -> np.ndarray:
        residuals = (prediction.mean - self.observations.values) / self.errors
        return np.where(np.abs(residuals) < _LARGEST_RESIDUAL, residuals, np.inf)

    def chi2(self, prediction: Prediction) -> float:
        """Infinite where the runs failed."""
        return float(np.sum(self.residuals(prediction) ** 2))

    def norm(self, changes: np.ndarray) -> float:
        """The length of a change in the observations, or its root mean square over rows of them."""
        return float(np.sqrt(np.mean(np.sum((changes / self.errors) ** 2, axis=-1))))

    def spread(self, values: np.ndarray) -> float:
        """The `norm` of their departures from each column's mean."""
        centred = values.copy()
        for own in self.observations.columns.values():
            centred[own] -= values[own].mean()
        return self.norm(centred)


def first_misfit(observations: Observations) -> Misfit:
    """A column that states no errors is weighted by its own spread at first, so its units do not matter."""
    errors = observations.errors.copy()
    for name in observations.without_errors:
        values = observations.values[observations.columns[name]]
        errors[observations.columns[name]] = values.std() if np.ptp(values) else abs(values[0]) or 1.0
    return Misfit(observations, errors)
