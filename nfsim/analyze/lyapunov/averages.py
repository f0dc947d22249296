"""The mean rate of a growth that is known stretch by stretch, and its error."""

from typing import NamedTuple

import numpy as np

#: The scatter is read at these frequencies, in cycles over the whole time. The first is left for a drift.
_CYCLES = np.arange(2, 12)
#: A rate drifts if its slowest component is this many times the others. Noise does that once in 300.
_DRIFTS = 3.0
#: A rate that converges as 1 / t is off by up to this many times its slowest component.
_DRIFT_TO_ERROR = 5.0


class MeanRates(NamedTuple):
    """Each has an entry for each column of the growths."""

    values: np.ndarray
    errors: np.ndarray
    drifting: np.ndarray


def mean_rates(times: np.ndarray, growths: np.ndarray) -> MeanRates:
    """`growths` has a row of logarithms for each stretch between two of the `times`.

    The mean is weighted by sin(pi s)^2, as s goes from 0 to 1. What is periodic then averages out as the
    cube of the time, and not its first power. The same weighted sum at a few low frequencies has, for a
    noisy rate, the variance of the mean, which gives the error. That needs a short memory.
    """
    lengths = np.diff(times)
    shares = (times[1:] - lengths / 2 - times[0]) / (times[-1] - times[0])
    weights = np.sin(np.pi * shares) ** 2
    weights /= weights @ lengths
    values = weights @ growths
    waves = np.exp(2j * np.pi * np.outer([1, *_CYCLES], shares))
    slowest, *others = np.abs((waves * weights) @ (growths - np.outer(lengths, values)))
    scatter = np.sqrt(np.mean(np.square(others), axis=0))
    drifting = slowest > _DRIFTS * scatter
    return MeanRates(values, np.where(drifting, _DRIFT_TO_ERROR * slowest, scatter), drifting)
