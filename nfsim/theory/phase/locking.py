"""The speeds to which a weak stimulus can hold a wave, by the phase equation.

Let V(p) be the speed of a wave that starts at p: c + R(p) under a stimulus that moves steadily, and the mean
over one period under a periodic one. The wave is locked where V is the stimulus's speed s, and stably so if V
falls there: a wave that gets ahead is then slowed. So s must lie between the least and the greatest V on the
stretches where V falls.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.phase.drive import Drive, Spell
from nfsim.theory.phase.path import FreePath, solve_path
from nfsim.theory.phase.strength import Strength, strength

#: Starting positions: evenly spread, and those at which the stimulus's features meet the sensitive places.
_EVEN_STARTS, _MOST_FEATURE_STARTS = 128, 256
#: On a line the stimulus is sought up to this many lengths of the axis beyond each of its ends.
_BEYOND_AXIS = 2
#: Speeds are equal if they differ by less than this share of the wave's own scale, which is their error.
SAME_SPEED = 1e-9
#: The rough V is good to this share of its range, so any peak within that of the highest may be the highest.
_ROUGH_ERROR = 0.1
#: A steady stimulus is compared with itself this share of a run later, to this share of its force.
_LATER, _SAME_FORCE = 0.377, 1e-6
#: The least steps of the rough V in one period of a stimulus that changes smoothly.
_STEPS_IN_PERIOD = 12
_MOST_PEAKS = 4
#: A peak is located to this share of a kernel's length. A mean over time rounds off any corner.
_SHARP_PEAK, _SMOOTH_PEAK = 1e-8, 1e-5


@dataclass(frozen=True, eq=False)
class HeldSpeeds:
    """V, for the inputs of `drive` from the time `begins` on. With no `period` they move steadily."""

    drive: Drive
    stimulus_speed: float
    begins: float
    period: float | None
    _limits: dict[int, tuple[float, float]] = field(default_factory=dict)

    @property
    def resolution(self) -> float:
        """Speeds that differ by less than this are equal."""
        wave = self.drive.wave
        return SAME_SPEED * wave.length / wave.relaxation_time

    @cached_property
    def _spells(self) -> list[Spell]:
        if self.period is None:
            return [Spell(self.begins, self.begins + self.drive.wave.relaxation_time, (), True)]
        # A pulse at the period's very end belongs to the next, whichever way its time was rounded.
        margin = SAME_SPEED * self.period
        return list(self.drive.spells(self.begins - margin, self.begins + self.period - margin))

    @cached_property
    def starts(self) -> np.ndarray:
        """Ascending positions that resolve V."""
        wave, axis = self.drive.wave, self.drive.wave.axis
        felt = np.unique(np.concatenate([wave.edges, *(force.felt_at(8) for force in self.drive.forces)]))
        beyond = 0 if wave.period else _BEYOND_AXIS * axis.length + np.ptp(np.append(felt, 0))
        centre = (axis.lo + axis.hi) / 2 + self.stimulus_speed * self.begins
        lo, hi = centre - axis.length / 2 - beyond, centre + axis.length / 2 + beyond
        meetings = [np.zeros(0)]
        for spell in self._spells:
            acting = [(impulse, spell.start) for impulse in spell.impulses]
            if spell.forced:
                acting.append((self.drive.force, spell.middle if self.period else self.begins))
            for force, t in acting:
                ahead = wave.speed * (t - self.begins)
                meetings.append((force.cuts(lo, hi, t)[:, None] - felt - ahead).ravel())
        features = np.unique(np.concatenate(meetings))
        features = features[:: 1 + features.size // _MOST_FEATURE_STARTS]
        if wave.period:
            return np.union1d(np.linspace(lo, hi, _EVEN_STARTS + 1)[:-1], lo + (features - lo) % wave.period)
        on_axis = centre + axis.length * np.linspace(-0.5, 0.5, _EVEN_STARTS)
        # A wave that is far from a localised stimulus has its own speed.
        far = [lo - wave.bounds[-1], hi - wave.bounds[0]]
        return np.unique([*np.linspace(lo, hi, _EVEN_STARTS // 2), *on_axis, *features, *far])

    def repeats(self) -> bool:
        """Whether the force on a wave at any of the `starts` is the same later, in the stimulus's frame."""
        later = self.period or _LATER * self.drive.model.time.end
        t = next((spell.middle for spell in self._spells if spell.forced), None)
        if t is None:
            return True
        p, times = self.starts + self.stimulus_speed * (t - self.begins), np.full(self.starts.size, t)
        now = self.drive.force(p, times, t)
        change = np.abs(self.drive.force(p + self.stimulus_speed * later, times + later, t + later) - now)
        # A few starts may lie on a jump of the force, to either side of which they are rounded.
        return bool(np.mean(change > _SAME_FORCE * np.abs(now).max() + self.resolution) < 0.05)

    def speed(self, start: float) -> float:
        """V."""
        wave = self.drive.wave
        if self.period is None:
            return wave.speed + float(
                self.drive.force(np.array([start]), np.array([self.begins]), self.begins)[0]
            )
        path = solve_path(self.drive, FreePath(wave.speed, self.begins, start), self._spells, np.zeros(0))
        return wave.speed + float(path.shifts[-1]) / self.period

    @cached_property
    def rough_speeds(self) -> np.ndarray:
        """V at all the `starts` at once. Over a period it is by the midpoint rule, in a few steps."""
        wave, force, p = self.drive.wave, self.drive.force, self.starts
        if self.period is None:
            return wave.speed + force(p, np.full(p.size, self.begins), self.begins)
        for spell in self._spells:
            for impulse in spell.impulses:
                p = p + impulse(p, np.full(p.size, spell.start), spell.start)
            if not spell.forced:
                p = p + wave.speed * (spell.end - spell.start)
                continue
            duration = spell.end - spell.start
            steps = math.ceil(2 * duration / wave.relaxation_time)
            if self._varies:
                steps = max(steps, math.ceil(_STEPS_IN_PERIOD * duration / self.period))
            step = duration / steps
            for t in spell.start + step * np.arange(steps):
                half = p + step / 2 * (wave.speed + force(p, np.full(p.size, t), spell.middle))
                p = p + step * (wave.speed + force(half, np.full(p.size, t + step / 2), spell.middle))
        return (p - self.starts) / self.period

    @property
    def _varies(self) -> bool:
        """Whether the stimulus changes between its switches."""
        return any("time" in term.source.ops for term in self.drive.force.terms)

    def _on_falling_stretch(self, side: int) -> np.ndarray:
        """Which starts have a slower one after them (side 1), or a faster one before them (side -1)."""
        values = side * self.rough_speeds[::side]
        if self.drive.wave.period:
            return np.ones(values.size, bool)
        least_after = np.minimum.accumulate(values[::-1])[::-1]
        return (least_after < values - self.resolution)[::side]

    def rough_limit(self, side: int) -> float:
        """The greatest (side 1) or the least (side -1) speed that can be held. They are equal if none can."""
        held = self.rough_speeds[self._on_falling_stretch(side)]
        return float(side * np.max(side * held)) if held.size else float(self.rough_speeds[0])

    @property
    def rough_width(self) -> float:
        return self.rough_limit(1) - self.rough_limit(-1)

    def is_near_limit(self, speed: float, side: int) -> bool:
        """Whether `rough_limit` is too rough to tell on which side of the limit this speed lies."""
        return abs(speed - self.rough_limit(side)) < _ROUGH_ERROR * self.rough_width

    def limit(self, side: int) -> tuple[float, float]:
        """The same accurately, and the start that has that speed."""
        if side not in self._limits:
            self._limits[side] = self._located_limit(side)
        return self._limits[side]

    def _located_limit(self, side: int) -> tuple[float, float]:
        from scipy.optimize import minimize_scalar

        starts, period = self.starts, self.drive.wave.period
        values = np.where(self._on_falling_stretch(side), side * self.rough_speeds, -np.inf)
        if self.rough_width <= self.resolution:
            return self.speed(starts[0]), float(starts[0])
        padded = np.pad(values, 1, "wrap" if period else "edge")
        peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        peaks = peaks[values[peaks] >= values.max() - _ROUGH_ERROR * self.rough_width]
        best = (-math.inf, 0.0)
        searched: list[tuple[float, float]] = []
        tolerance = _SMOOTH_PEAK if self.period and not self.drive.impulses else _SHARP_PEAK
        for peak in peaks[np.argsort(-values[peaks])][:_MOST_PEAKS]:
            start = float(starts[peak])
            if any(lo < start < hi for lo, hi in searched):
                continue
            lo, hi = self._bracket(int(peak), values)
            searched.append((lo, hi))
            if hi > lo:
                found = minimize_scalar(
                    lambda offset, start=start: -side * self.speed(start + offset),
                    bounds=(lo - start, hi - start),
                    options={"xatol": tolerance * self.drive.wave.kernel_length},
                )
                best = max(best, (-float(found.fun), start + float(found.x)))
            best = max(best, (side * self.speed(start), start))
        return side * best[0], best[1]

    def _bracket(self, peak: int, values: np.ndarray) -> tuple[float, float]:
        """Positions about a peak of the rough V between which the true one lies. On a plateau, 0 and 0."""
        period = self.drive.wave.period
        indices = peak + np.arange(-2, 3)
        if period:
            turns, indices = np.divmod(indices, values.size)
        else:
            turns, indices = np.zeros_like(indices), indices.clip(0, values.size - 1)
        places = self.starts[indices] + turns * period
        if np.ptp(self.rough_speeds[indices]) <= self.resolution:
            return 0.0, 0.0
        # The rough V over a period is a little displaced.
        slack = 0.0 if self.period is None else 0.2 * self.drive.wave.length
        return float(places[0] - slack), float(places[-1] + slack)

    def check_no_gap(self, speed: float) -> None:
        """Raises if this speed is well within the limits, and yet V nowhere falls through it."""
        if self.drive.wave.period or any(self.is_near_limit(speed, side) for side in (1, -1)):
            return
        ahead = self.rough_speeds > speed
        if self.rough_limit(-1) < speed < self.rough_limit(1) and not np.any(ahead[:-1] & ~ahead[1:]):
            raise ComputationError("the speeds to which this stimulus holds the wave are not one range")

    def strength_at(self, start: float, speed: float) -> Strength:
        """That of the stimulus on a wave that it holds from this start, at this speed."""
        period = self._spells[-1].end - self._spells[0].start
        return strength(self.drive, self._spells, FreePath(speed, self.begins, start), period)
