"""Warnings that observations are not independent, which the errors of a fit take for granted."""

import math
from collections.abc import Iterator

import numpy as np

from nfsim.experiments.fitting.estimate import Estimate
from nfsim.experiments.fitting.observations import TIME, Observations
from nfsim.warning import ResultWarning

#: Of n independent pairs, the correlation exceeds this over sqrt(n) about once in 1000...
_BEYOND_CHANCE = 3.1
#: ...and one of this size makes the errors too small by a factor of 1.3.
_CORRELATION_THAT_MATTERS = 0.25
#: Residuals with a lower mean square, in units of the errors, are far inside those, whatever their shape.
_NEGLIGIBLE = 0.1
#: The noise of a simulated mean is correlated too, and the errors include it. It seldom exceeds its expected
#: sum of squares by this factor.
_OF_THE_SIMULATION = 10


def dependent_observations(found: Estimate) -> Iterator[ResultWarning]:
    observations = found.misfit.observations
    for name, along in observations.along.items():
        if along == TIME:
            yield from _correlated_residuals(found, name)
        elif not along:
            yield from _copied_measure(observations, name)


def _correlated_residuals(found: Estimate, name: str) -> Iterator[ResultWarning]:
    """If neighbours correlate by r, as in AR(1) noise, a mean's error grows by sqrt((1 + r) / (1 - r))."""
    observations, residuals = found.misfit.observations, found.misfit.residuals(found.best)
    own = observations.columns[name]
    of_simulation = np.sum(found.uncertainty.sampling_error[:, own] ** 2)
    if np.sum(residuals[own] ** 2) < max(_NEGLIGIBLE * own.sum(), _OF_THE_SIMULATION * of_simulation):
        return
    earlier, later = (residuals[part] for part in _neighbours(observations, name))
    if len(earlier) == 0 or not found.slopes:
        return
    r = 2 * (earlier @ later) / (earlier @ earlier + later @ later)
    if r > max(_CORRELATION_THAT_MATTERS, _BEYOND_CHANCE / math.sqrt(len(earlier))):
        factor = math.sqrt(min((1 + r) / (1 - r), len(earlier)))
        text = (
            f"successive residuals of {name} correlate by {r:.2f}, so the errors are too small, roughly "
            f"{factor:.2g}-fold. The model misses a trend, or the noise is slow: look at the picture, and "
            f"if it is the noise, average the data over blocks of {2 * math.ceil(factor**2)} or more"
        )
        yield ResultWarning("dependent-data", text)


def _neighbours(observations: Observations, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the earlier and of the later observation of each pair that follow each other in time.

    Where a condition is observed several times at each t, the k-th of each belong to one recording.
    """
    recordings: dict[tuple[int, int], list[int]] = {}
    seen: dict[int, int] = {}
    own = np.flatnonzero(observations.columns[name])
    for number in own[np.argsort(observations.places[own], kind="stable")].tolist():
        slot = observations.slots[number]
        seen[slot] = seen.get(slot, 0) + 1
        recordings.setdefault((observations.condition_numbers[number], seen[slot]), []).append(number)
    earlier = [number for recording in recordings.values() for number in recording[:-1]]
    later = [number for recording in recordings.values() for number in recording[1:]]
    return np.array(earlier, int), np.array(later, int)


def _copied_measure(observations: Observations, name: str) -> Iterator[ResultWarning]:
    """A table with a row for each time often repeats a run's one measure in all of them."""
    own = np.flatnonzero(observations.columns[name])
    own = own[np.argsort(observations.condition_numbers[own], kind="stable")]
    # A measure's own place is 0, so this is the time or the frequency of whatever shares its row.
    places = np.zeros(observations.rows.max() + 1)
    np.maximum.at(places, observations.rows, observations.places)
    is_same = (np.diff(observations.values[own]) == 0) & (np.diff(observations.condition_numbers[own]) == 0)
    is_copy = is_same & (np.diff(places[observations.rows[own]]) != 0)
    if is_copy.sum() >= max(len(own) / 2, 2):
        text = (
            f"{name} has the same value in many rows beside a curve, and each counts as a new observation. "
            "If they are copies of one, the fit leans on it and the errors are too small: fill the cell once"
        )
        yield ResultWarning("dependent-data", text)
