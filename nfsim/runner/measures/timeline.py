"""A condition through time: when it changes, and the spells for which it holds."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nfsim.runner.measures.series import SAME_TIME, Gap


@dataclass(frozen=True, eq=False)
class Timeline:
    """From `times[i]` on the condition is `states[i]`: 1, 0, or NaN where a track that it needs is missing.

    The first time is the start of the run, and each later one is a change.
    """

    times: np.ndarray
    states: np.ndarray

    @staticmethod
    def of(times: np.ndarray, values: np.ndarray) -> "Timeline":
        """From a condition's values at ascending times. Any number but 0 holds."""
        states = np.abs(np.sign(values))
        codes = np.where(np.isnan(states), -1.0, states)
        changed = np.concatenate([[True], codes[1:] != codes[:-1]])
        return Timeline(times[changed], states[changed])

    @staticmethod
    def joined(parts: Iterable["Timeline"]) -> "Timeline":
        times, states = zip(*((part.times, part.states) for part in parts), strict=True)
        return Timeline.of(np.concatenate(times), np.concatenate(states))

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.states[np.maximum(np.searchsorted(self.times, t, "right") - 1, 0)]

    def first_time(self, t0: float, t1: float) -> float:
        """When it first holds from t0 to t1, or NaN. Raises `Gap` if it goes missing before that."""
        first = max(int(np.searchsorted(self.times, t0, "right")) - 1, 0)
        part = slice(first, int(np.searchsorted(self.times, t1, "right")))
        times, states = np.maximum(self.times[part], t0), self._begun()[part]
        for i in np.flatnonzero(states != 0)[:1]:
            if np.isnan(states[i]):
                raise Gap(float(times[i]))
            return float(times[i])
        return np.nan

    def changes(self, t0: float, t1: float) -> tuple[np.ndarray, np.ndarray]:
        """The times of its changes from t0 to t1, and whether each is a beginning. Raises `Gap` at a NaN."""
        rounding = SAME_TIME * t1
        # Two switches at one time are located a rounding error apart, and what lies between is no spell.
        lasts = np.diff(self.times, append=np.inf) > rounding
        lasts[0] = True
        whole = Timeline.of(self.times[lasts], self._begun()[lasts])
        first = max(int(np.searchsorted(whole.times, t0 - rounding)), 1)
        last = int(np.searchsorted(whole.times, t1 + rounding, "right"))
        for i in np.flatnonzero(np.isnan(whole.states[first - 1 : last]))[:1]:
            raise Gap(max(float(whole.times[first - 1 + i]), t0))
        return whole.times[first:last], whole.states[first:last] == 1

    def beginnings(self, t0: float, t1: float) -> np.ndarray:
        times, begins = self.changes(t0, t1)
        return times[begins]

    def durations(self, t0: float, t1: float) -> np.ndarray:
        """The length of each spell that both begins and ends from t0 to t1."""
        times, begins = self.changes(t0, t1)
        return np.diff(times)[begins[:-1]]

    def _begun(self) -> np.ndarray:
        """The states, with 0 before it first has a value: a wave not yet launched has not arrived."""
        return np.concatenate([np.nan_to_num(self.states[:1]), self.states[1:]])


def latch(on: Timeline, off: Timeline) -> Timeline:
    """Holds from when `on` does until `off` does, and not before. Where both hold, `off` prevails.

    While either is missing it may have been switched, so it is missing until one of them decides it again.
    """
    times = np.union1d(on.times, off.times)
    is_on, is_off = (Timeline(one.times, one._begun()).at(times) for one in (on, off))
    decided = np.where(is_off == 1, 0.0, is_on + is_off)
    decides = (is_on != 0) | (is_off != 0)
    latest = np.maximum.accumulate(np.where(decides, np.arange(len(times)), 0))
    return Timeline.of(times, decided[latest])
