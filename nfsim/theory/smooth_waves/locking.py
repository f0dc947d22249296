"""The values of a parameter at which a smooth wave locked to a stimulus begins to exist, or to be stable.

Locked waves are sought at each value of a scan. Between two values that differ, a wave is followed in steps
that are cut where Newton's method fails. That treats a fold, a wave that sinks below the threshold and a
lag that grows without bound alike. A boundary of stability is that end, or else a zero of the leading growth.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.smooth_waves.locked_starts import FOLLOWING, LockedSearch, difference, distinct
from nfsim.theory.smooth_waves.refinement import coarsened
from nfsim.theory.smooth_waves.stability import spectrum
from nfsim.theory.smooth_waves.starts import Snapshot
from nfsim.theory.smooth_waves.stimulus_frame import SmoothStimulus
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.locking import Boundary, Criterion

#: Boundaries are located to this share of their size, or of a hundredth of the scan's spacing if more.
_TOLERANCE = 1e-8
#: At a fold the eigenvalue that decides is 0, so stability is read this many such tolerances inside it.
_INSIDE_END = 1e3
#: A wave that changes by more than this share in one step may have been exchanged for another.
_LARGEST_CHANGE = 0.3
#: A wave is followed no further than this, in steps, and so many waves may take over from one another.
_MOST_STEPS, _MOST_HANDOVERS = 400, 8
#: Where a wave ends, others are sought this share of the way further, to the next value of the scan.
_JUST_BEYOND = 0.01
#: No eigenvalue left of this is needed to judge stability. In natural units the model's rates are near 1.
_FLOOR = -0.01


@dataclass(frozen=True, eq=False)
class Locked:
    """One locked wave, at a value of the parameter."""

    value: float
    wave: SmoothWave

    @cached_property
    def growth(self) -> float:
        """Of the leading eigenvalue, or a negative bound on it, or NaN."""
        try:
            found = spectrum(self.wave, until=_FLOOR, free=False, polish=False)
        except ComputationError:
            return np.nan
        if found.essential > found.margin:
            return found.essential
        if found.eigenvalues:
            return found.leading.real
        return found.left if found.left < 0 else np.nan


@dataclass(frozen=True, eq=False)
class LockedAt:
    """The locked waves at one value of the parameter. Following others' adds to them."""

    value: float
    waves: list[Locked] = field(default_factory=list)

    def add(self, waves: Sequence[SmoothWave]) -> None:
        known = {one.wave: one for one in self.waves}
        self.waves[:] = [known.get(wave) or Locked(self.value, wave) for wave in distinct([*known, *waves])]

    def meeting(self, criterion: Criterion) -> Iterator[Locked]:
        return (one for one in self.waves if criterion is Criterion.EXISTENCE or one.growth < 0)

    def meets(self, criterion: Criterion) -> bool:
        return next(self.meeting(criterion), None) is not None

    @property
    def stable(self) -> bool | None:
        """Whether any of the waves is stable; None if that is not determined."""
        if self.meets(Criterion.STABILITY):
            return True
        return None if any(np.isnan(one.growth) for one in self.waves) else False


class _Ends(Exception):
    """A wave does not reach the value that is the argument."""


class _Path(NamedTuple):
    """One wave at values ever nearer to a target."""

    points: list[Locked]
    arrived: bool


@dataclass(frozen=True, eq=False)
class SmoothLocking:
    """The locked waves as a function of one parameter."""

    #: From a value of the parameter to the stimulus, or to None where that is switched off.
    stimulus_at: Callable[[float], SmoothStimulus | None]
    search: LockedSearch
    #: Frames of the spec's own run at a value, if it is run there.
    snapshots: Callable[[float], Sequence[Snapshot]]
    #: That of the scan.
    spacing: float
    #: What has been found already. A fold often ends both existence and stability.
    _beyond: dict[float, LockedAt] = field(default_factory=dict)
    _paths: dict[tuple[Locked, float], _Path] = field(default_factory=dict)

    def _tolerance(self, value: float) -> float:
        return _TOLERANCE * max(abs(value), self.spacing / 100)

    def _step(self, start: Locked, value: float) -> Locked | None:
        """What a wave becomes at a nearby value."""
        stimulus = self.stimulus_at(value)
        wave = stimulus and self.search.solved(stimulus, start.wave)
        if not wave or difference(start.wave, wave) > _LARGEST_CHANGE:
            return None
        if wave.mesh.size > start.wave.mesh.size:
            assert stimulus is not None
            wave = self.search.solved(stimulus, coarsened(wave, FOLLOWING)) or wave
        return Locked(value, wave)

    def _follow(self, start: Locked, target: float) -> _Path:
        """As far towards the target as the wave exists."""
        if (start, target) not in self._paths:
            self._paths[start, target] = self._new_path(start, target)
        return self._paths[start, target]

    def _new_path(self, start: Locked, target: float) -> _Path:
        points, step, successes = [start], target - start.value, 0
        for _ in range(_MOST_STEPS):
            last = points[-1]
            if last.value == target or abs(step) < self._tolerance(last.value):
                return _Path(points, last.value == target)
            step = min(step, target - last.value, key=abs)
            if following := self._step(last, target if step == target - last.value else last.value + step):
                points.append(following)
                successes += 1
                # Near an end every second step fails, so a step grows only after several successes.
                step *= 2 if successes > 2 else 1
            else:
                step, successes = step / 4, 0
        raise ComputationError(f"the locked wave could not be followed beyond {points[-1].value:g}")

    def _searched(self, locked: LockedAt) -> LockedAt:
        """With all that a search finds, unless a stable wave is known, which settles both questions."""
        if not locked.stable and (stimulus := self.stimulus_at(locked.value)):
            locked.add(self.search.find(stimulus, self.snapshots(locked.value)))
        return locked

    def scan(self, values: Sequence[float]) -> list[LockedAt]:
        scan = [LockedAt(value) for value in values]
        for index, locked in enumerate(scan):
            if index:
                self._carry(scan[index - 1], locked)
            self._searched(locked)
        for inside, outside in pairwise(scan[::-1]):
            self._carry(inside, outside)
        return scan

    def _carry(self, source: LockedAt, target: LockedAt) -> None:
        """Follows waves to the target, until that meets each criterion that the source meets."""
        for criterion in (Criterion.STABILITY, Criterion.EXISTENCE):
            for one in source.meeting(criterion):
                if target.meets(criterion):
                    break
                if (path := self._follow(one, target.value)).arrived:
                    target.add([path.points[-1].wave])

    def boundaries(self, scan: Sequence[LockedAt]) -> Iterator[Boundary]:
        """Between neighbours that differ."""
        for lo, hi in pairwise(scan):
            if bool(lo.waves) != bool(hi.waves):
                above = bool(hi.waves)
                inside, outside = (hi, lo) if above else (lo, hi)
                yield Boundary(
                    Criterion.EXISTENCE, self._boundary(Criterion.EXISTENCE, inside, outside), above
                )
            if {lo.stable, hi.stable} == {True, False}:
                inside, outside = (hi, lo) if hi.stable else (lo, hi)
                value = self._boundary(Criterion.STABILITY, inside, outside)
                yield Boundary(Criterion.STABILITY, value, bool(hi.stable))

    def _boundary(self, criterion: Criterion, inside: LockedAt, outside: LockedAt) -> float:
        """Where the last wave ceases to meet the criterion. A search just beyond shows if another goes on."""
        for _ in range(_MOST_HANDOVERS):
            ends = [self._end(criterion, one, outside.value) for one in list(inside.meeting(criterion))]
            end = min(ends, key=lambda value: abs(value - outside.value))
            if abs(end - outside.value) < 1e-5 * self.spacing and not self.stimulus_at(outside.value):
                return outside.value  # It lasts until the stimulus is too weak to be told from none.
            beyond = end + _JUST_BEYOND * (outside.value - end)
            if beyond not in self._beyond:
                self._beyond[beyond] = self._searched(LockedAt(beyond))
            inside = self._beyond[beyond]
            if not inside.meets(criterion):
                return end
        raise ComputationError(f"the boundary of {criterion} near {inside.value:g} could not be located")

    def _end(self, criterion: Criterion, start: Locked, target: float) -> float:
        """The value, on the way to the target, at which this wave ceases to meet the criterion."""
        points, arrived = self._follow(start, target)
        end = points[-1].value
        if criterion is Criterion.EXISTENCE:
            return end
        if not arrived:
            margin = _INSIDE_END * self._tolerance(end)
            points = [one for one in points if abs(one.value - end) > margin] or points[:1]
        return end if points[-1].growth < 0 else self._loss_of_stability(points)

    def _loss_of_stability(self, points: list[Locked]) -> float:
        """By Brent's method, between the first of these points, which is stable, and the last.

        Each trial sets out from the nearest stable wave. A long step may have passed over a fold onto another
        branch, and then a shorter one meets that fold.
        """
        from scipy.optimize import brentq

        stable, target = points[0], points[-1].value
        known = {one.value: one for one in (points[0], points[-1])}

        def growth(value: float) -> float:
            nonlocal stable
            if value not in known:
                path = self._follow(stable, value)
                if not path.arrived:
                    raise _Ends(value)
                known[value] = path.points[-1]
            if np.isnan(known[value].growth):
                raise ComputationError(f"the stability of the locked wave is not determined at {value:g}")
            if known[value].growth < 0:
                stable = known[value]
            return known[value].growth

        try:
            return float(brentq(growth, stable.value, target, xtol=self._tolerance(0), rtol=_TOLERANCE))
        except _Ends as ends:
            return self._end(Criterion.STABILITY, stable, *ends.args)
