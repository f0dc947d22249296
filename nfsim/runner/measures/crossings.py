"""Finds when a condition changes, on the curves that join the steps of its tracks.

The condition is tried at the ends of each step, at three points within it, and wherever a track turns. Then
each of its switches is located, the innermost first, and the condition is tried beside those too. So a spell
far shorter than a step is found if it surrounds a peak or a kink, as that of `abs(p - 1) < 1e-6` does. The
times have the order of the curves: 6, or 2 for straight lines.
"""

import math
from collections.abc import Iterator

import numpy as np

from nfsim.model import Node
from nfsim.numerics.piecewise import Pieces, blocks, fit
from nfsim.runner.measures.statistics import PROBES
from nfsim.runner.measures.switches import Evaluate, Tracks, branches_of
from nfsim.runner.measures.timeline import Timeline

#: A change is located to 2^-this of the distance between two probes.
_HALVINGS = 48
#: Brackets are cut into as many parts as make about this many points in all, since few calls are quickest...
_POINTS_A_CALL = 2048
#: ...but into no more than this.
_MOST_PARTS = 256
#: A switch such as that of `floor` may change several times between two probes. This many are found.
_MOST_CHANGES = 16
#: From the secant's guess, this many steps of Newton's method reach the point where a curve turns.
_NEWTON_STEPS = 3


def timelines(
    condition: Node, t: np.ndarray, tracks: Tracks, degree: int, jumps: np.ndarray, value: Evaluate
) -> Iterator[Timeline]:
    """The condition through the run, a block of steps at a time, so that a search may end early.

    `tracks` are those that it reads, at the steps `t`. `jumps` are the times at which anything else in it
    changes, such as a latch.
    """
    branches = list(dict.fromkeys([*branches_of(condition), condition]))
    for intervals in blocks(t, t[0], t[-1]):
        samples = _Samples(t, tracks, intervals, degree, value)
        samples.add_beside(jumps)
        for branch in branches:
            samples.add_changes_of(branch, is_condition=branch is condition)
        yield Timeline.of(samples.times, samples.values(condition, samples.steps, samples.times))
    last = value(condition, t[-1:], {name: y[-1:] for name, y in tracks.items()})
    yield Timeline.of(t[-1:], np.broadcast_to(last, (1,)))


class _Samples:
    """Ascending `times` within a block of steps, and the step in which each lies, by its place in `steps`."""

    def __init__(
        self, t: np.ndarray, tracks: Tracks, intervals: np.ndarray, degree: int, value: Evaluate
    ) -> None:
        self._value, self._lo, self._hi = value, t[intervals], t[intervals + 1]
        self._curves = {name: fit(t, y, intervals, degree) for name, y in tracks.items()}
        self._ends = {name: (y[intervals], y[intervals + 1]) for name, y in tracks.items()}
        times = self._lo[:, None] + PROBES * (self._hi - self._lo)[:, None]
        times[:, -1] = self._hi
        self.times, self.steps = times.ravel(), np.repeat(np.arange(len(intervals)), len(PROBES))
        #: Whether the stretch from each sample to the next is already as short as it can be made.
        self._is_narrow = np.zeros(len(self.times), bool)
        if degree > 1:
            for curve in self._curves.values():
                self._add(*_turning_points(curve))

    def values(self, node: Node, steps: np.ndarray, times: np.ndarray) -> np.ndarray:
        """At `times`, whose last axis goes with `steps`. A step's own ends count even beside a NaN."""
        at_start, at_end = times == self._lo[steps], times == self._hi[steps]
        tracks = {}
        for name, curve in self._curves.items():
            start, end = self._ends[name]
            tracks[name] = np.where(
                at_start, start[steps], np.where(at_end, end[steps], curve.take(steps)(times))
            )
        return np.broadcast_to(self._value(node, times, tracks), times.shape)

    def add_beside(self, jumps: np.ndarray) -> None:
        after = jumps[(jumps > self._lo[0]) & (jumps <= self._hi[-1])]
        self._add_brackets(np.searchsorted(self._hi, after), np.nextafter(after, -np.inf), after)

    def add_changes_of(self, branch: Node, is_condition: bool) -> None:
        def sides(steps: np.ndarray, times: np.ndarray) -> np.ndarray:
            values = self.values(branch, steps, times)
            return np.abs(np.sign(values)) if is_condition else values

        for _ in range(_MOST_CHANGES):
            side = sides(self.steps, self.times)
            is_open = (np.diff(self.times) > 0) & ~self._is_narrow[:-1]
            found = np.flatnonzero((np.abs(np.diff(side)) > 0) & is_open)
            if not len(found):
                return
            steps, before, after = self.steps[found], self.times[found], self.times[found + 1]
            parts, each = int(np.clip(_POINTS_A_CALL // len(found), 2, _MOST_PARTS)), np.arange(len(found))
            for _ in range(math.ceil(_HALVINGS / math.log2(parts))):
                times = before + np.linspace(0, 1, parts + 1)[:, None] * (after - before)
                times[-1] = after
                changed = sides(steps, times) != side[found]
                changed[0], changed[-1] = False, True
                first = changed.argmax(axis=0)
                before, after = times[first - 1, each], times[first, each]
            self._add_brackets(steps, before, after)

    def _add_brackets(self, steps: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
        is_first = np.arange(2 * len(steps)) < len(steps)
        self._add(np.tile(steps, 2), np.concatenate([before, after]), is_first)

    def _add(self, steps: np.ndarray, times: np.ndarray, is_narrow: np.ndarray | bool = False) -> None:
        if not len(steps):
            return
        narrow = np.append(self._is_narrow, np.broadcast_to(is_narrow, steps.shape))
        steps, times = np.append(self.steps, steps), np.append(self.times, times)
        # Of samples at one time, that which opens a narrow bracket comes last.
        order = np.lexsort((narrow, times, steps))
        self.steps, self.times, self._is_narrow = steps[order], times[order], narrow[order]


def _turning_points(curve: Pieces) -> tuple[np.ndarray, np.ndarray]:
    """The steps in which the curve's slope changes sign, and the time at which it does."""
    with np.errstate(all="ignore"):
        first, last = curve.derivatives(curve.lo)[0], curve.derivatives(curve.hi)[0]
        steps = np.flatnonzero(np.sign(first) * np.sign(last) < 0)
        curve = curve.take(steps)
        times = curve.lo + (curve.hi - curve.lo) * (first / (first - last))[steps]
        for _ in range(_NEWTON_STEPS):
            slope, bend = curve.derivatives(times)
            times = times - np.nan_to_num(slope / bend)
            times = np.clip(times, curve.lo, curve.hi)
    return steps, times
