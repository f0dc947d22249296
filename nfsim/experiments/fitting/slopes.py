"""The derivatives of a prediction by the free parameters, from central differences.

No one step suits every model. A run is smooth in a parameter only down to the integrator's error, which jumps
when a delay moves the steps, and a share of noisy runs is a staircase. So each step is chosen by its effect:

1. It should change the prediction by a thousandth of its spread, whatever the parameter's units.
2. If the runs are rough on that scale, as their second difference shows, it is lengthened: under noise until
   it moves the mean by 0.3 of a run's standard deviation, and otherwise until they look smooth.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nfsim.experiments.fitting.misfit import Misfit
from nfsim.experiments.fitting.runs import Predict, Prediction

#: Steps are shares of a parameter's range. Two of the longest fit beside any position.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 1e-3, 1e-12, 0.25
_FIRST_STEP_ON_STAIRS = 0.05
#: The change that a step aims at is this share of the spread: the slope's own error is then near 1e-6...
_OF_THE_SPREAD = 1e-3
#: ...but at least this share of the size, which is ten times the integrator's default tolerance.
_OF_THE_SIZE = 1e-5
#: On a large offset that would leap over all that varies, so it ends at this share of the spread or an error.
_MOST_OF_THE_SPREAD = 3e-3
#: For a share near 1/2 this moves 15% of the runs each way, and flattens a normal curve's slope by 2.5%.
_OF_THE_DEVIATION = 0.3
#: With fewer repeats than this, too few runs would move to tell a slope. The share grows, up to the second.
_ENOUGH_REPEATS, _MOST_OF_THE_DEVIATION = 100, 0.7
#: Runs are rough where the second difference exceeds this share of the first.
_ROUGH = 0.05
_MOST_TRIES = 8

T = TypeVar("T")
#: Yields positions, and is sent their predictions. So the runs for all parameters can be made at once.
_Asking = Generator[list[np.ndarray], list[Prediction], T]


@dataclass(frozen=True, eq=False)
class Slope:
    """The derivative by one parameter's position."""

    step: float
    #: A row for each repeat.
    runs: np.ndarray
    #: The norms of the mean's change over the step, and of one run's standard deviation where it changed.
    effect: float
    deviation: float
    #: The runs' second difference over their first.
    roughness: float
    #: Why the runs on one side could not be used.
    obstacle: str = ""

    @property
    def mean(self) -> np.ndarray:
        return self.runs.mean(axis=0)


class Differences:
    """Takes slopes at one position after another, each time beginning with the steps that served last."""

    def __init__(self, misfit: Misfit, count: int) -> None:
        self._misfit = misfit
        self.steps = np.full(count, _FIRST_STEP)
        self.is_rough = np.zeros(count, bool)

    def slopes(self, centre: Prediction, predict: Predict) -> list[Slope]:
        slopes = _together([self._slope(centre, i) for i in range(len(self.steps))], predict)
        self.steps = np.array([slope.step for slope in slopes])
        return slopes

    def with_other_steps(self, centre: Prediction, predict: Predict) -> list[Slope]:
        """The slopes at twice the present steps, or half the longest. The change shows their error."""
        steps = np.where(2 * self.steps <= _LONGEST_STEP, 2 * self.steps, self.steps / 2)
        return _together([self._difference(centre, i, step) for i, step in enumerate(steps)], predict)

    def _slope(self, centre: Prediction, i: int) -> _Asking[Slope]:
        is_noisy = bool(centre.deviations.any())
        is_staircase = is_noisy and (self.is_rough[i] or _has_ties(centre))
        step = _FIRST_STEP_ON_STAIRS if is_staircase and self.steps[i] == _FIRST_STEP else self.steps[i]
        slope = yield from self._difference(centre, i, step)
        fine = self._fine_effect(centre)
        if not is_staircase:
            if self.is_rough[i] and slope.roughness <= _ROUGH and slope.effect >= fine:
                return slope
            slope = yield from self._aimed(centre, i, slope, lambda _: fine, slack=10)
            self.is_rough[i] = slope.roughness > _ROUGH
            if not self.is_rough[i]:
                return slope
        self.is_rough[i] = True
        if is_noisy:
            shortage = max(_ENOUGH_REPEATS / len(centre.runs), 1)
            share = min(_OF_THE_DEVIATION * math.sqrt(shortage), _MOST_OF_THE_DEVIATION)
            aimed = self._aimed(centre, i, slope, lambda one: max(share * one.deviation, fine), slack=1.4)
            return (yield from aimed)
        tried = [slope]
        while slope.roughness > _ROUGH and slope.step < _LONGEST_STEP:
            slope = yield from self._difference(centre, i, min(5 * slope.step, _LONGEST_STEP))
            tried.append(slope)
        return min(tried, key=lambda one: one.roughness if one.effect > 0 else math.inf)

    def _fine_effect(self, centre: Prediction) -> float:
        misfit, both = self._misfit, (centre.mean, self._misfit.observations.values)
        spread, size = max(map(misfit.spread, both)), max(map(misfit.norm, both))
        least = min(_OF_THE_SIZE * size, _MOST_OF_THE_SPREAD * max(spread, 1))
        return max(_OF_THE_SPREAD * spread, least) or _OF_THE_SPREAD

    def _aimed(
        self, centre: Prediction, i: int, slope: Slope, wanted: Callable[[Slope], float], slack: float
    ) -> _Asking[Slope]:
        """From `slope` on, seeks a step whose effect is the `wanted` one within a factor of `slack`."""
        too_short, too_long, last_seen = 0.0, math.inf, slope
        for _ in range(_MOST_TRIES):
            if np.isnan(slope.effect):
                factor = 0.01
            else:
                factor = np.clip(wanted(slope) / slope.effect, 0.01, 30) if slope.effect else 30
            if 1 / slack <= factor <= slack:
                break
            too_short, too_long = (slope.step, too_long) if factor > 1 else (too_short, slope.step)
            step = float(np.clip(slope.step * factor, _SHORTEST_STEP, _LONGEST_STEP))
            if step == slope.step or too_long < slack**2 * too_short:
                break
            if not too_short < step < too_long:
                step = math.sqrt(too_short * too_long)
            slope = yield from self._difference(centre, i, step)
            if slope.effect > 0 or not last_seen.effect > 0:
                last_seen = slope
        return last_seen

    def _difference(self, centre: Prediction, i: int, step: float) -> _Asking[Slope]:
        """Of second order: central, or on one side at a bound or where runs fail. NaN if both sides do."""
        norm, obstacle = self._misfit.norm, ""
        direction = step * np.eye(len(centre.position))[i]
        for near, far in ((-1, 1), (1, 2), (-1, -2)):
            positions = [centre.position + near * direction, centre.position + far * direction]
            if not all(0 <= position[i] <= 1 for position in positions):
                continue
            found = yield positions
            if failed := [one for one in found if math.isinf(self._misfit.chi2(one))]:
                obstacle = failed[0].reason or "the runs grow beyond all measure"
                continue
            here, a, b = (one.mean + one.deviations for one in (centre, *found))
            if near == -far:
                change, bend = (b - a) / 2, (a + b) / 2 - here
            else:
                change, bend = near * (b - here) / 2, (here + b) / 2 - a
                if norm(bend) <= _ROUGH * norm(change):
                    change = change - 2 * near * bend
            variance = np.mean([np.var(runs, axis=0) for runs in (here, a, b)], axis=0)
            deviation = norm(np.sqrt(variance) * change.any(axis=0))
            effect = norm(change.mean(axis=0)) + norm(bend.mean(axis=0))
            roughness = norm(bend) / max(norm(change), 1e-300)
            return Slope(step, change / step, effect, deviation, roughness, obstacle)
        return Slope(step, np.zeros_like(centre.runs), math.nan, 0.0, 0.0, obstacle)


def _has_ties(prediction: Prediction) -> bool:
    """Whether some observation's runs take only a few values, as a choice or a count does."""
    distinct = 1 + np.count_nonzero(np.diff(np.sort(prediction.deviations, axis=0), axis=0), axis=0)
    return bool(np.any((distinct > 1) & (2 * distinct <= len(prediction.runs))))


def _together(jobs: Sequence[_Asking[Slope]], predict: Predict) -> list[Slope]:
    """Takes all the jobs to their end, with one call of `predict` for each round of their questions."""
    slopes: dict[int, Slope] = {}
    asked = {number: next(job) for number, job in enumerate(jobs)}
    while asked:
        answers = iter(predict([position for positions in asked.values() for position in positions]))
        for number, positions in list(asked.items()):
            try:
                asked[number] = jobs[number].send([next(answers) for _ in positions])
            except StopIteration as end:
                slopes[number] = end.value
                del asked[number]
    return [slopes[number] for number in range(len(jobs))]


def jacobian(slopes: Sequence[Slope], misfit: Misfit) -> np.ndarray:
    """The derivatives of the residuals, with a column for each parameter."""
    return (np.reshape([slope.mean for slope in slopes], (len(slopes), len(misfit.errors))) / misfit.errors).T
