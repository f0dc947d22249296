"""The values of a parameter at which a wave locked to a stimulus begins to exist, or to be stable."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.brent import bracketed_zero
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.roots import polish
from nfsim.theory.step_waves.search import Search, find_waves, possible_shapes
from nfsim.theory.step_waves.stability import spectrum
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.threshold_conditions import WaveFamily
from nfsim.theory.step_waves.wave import Wave

#: Boundaries are located to this share of their size.
_TOLERANCE = 1e-10
#: At a fold the eigenvalue that decides is 0, so stability is read this share of the value inside it.
_INSIDE_FOLD = 1e-6
#: A branch whose last waves are narrower than this many kernel lengths ends because their width vanishes.
_VANISHING_WIDTH = 1e-3
#: Rounding does not yet matter to a wave of this many kernel lengths.
_RELIABLE_WIDTH = 1e-4
#: An extrapolation that moves a boundary by more than this share of its size is not believed.
_LARGEST_EXTRAPOLATION = 1e-4
#: Stands for the least growth of no wave at all. Brent's method needs it finite.
_NO_WAVE = 1e6


class Criterion(StrEnum):
    """What is asked of a locked wave. The values are those of the table's column `boundary`."""

    EXISTENCE = "existence"
    STABILITY = "stability"


@dataclass(frozen=True)
class Boundary:
    kind: Criterion
    value: float
    #: Whether locking holds at greater values of the parameter.
    above: bool


def treats_layers_alike(stimulus: Stimulus) -> bool:
    """Whether there are several layers, and the model and the stimulus treat them all alike."""
    system = stimulus.system
    if system.steps == 1:
        return False
    aligned = (0.0,) * system.steps
    return any(
        family.equal_layers_at == aligned
        for shape in possible_shapes(system, stimulus)
        if len(shape.layers) == system.steps
        for family in WaveFamily(system, shape, stimulus).equal_layer_families()
    )


class _Stability(NamedTuple):
    #: The growth of a stable wave, or else the least of any wave: NaN if one's is not determined.
    growth: float
    stable_wave: Wave | None


@dataclass(frozen=True, eq=False)
class LockedWaves:
    """The locked waves at one value of the parameter. There are none where the stimulus is switched off."""

    value: float
    stimulus: Stimulus | None
    waves: Sequence[Wave]

    def _growth(self, wave: Wave) -> float:
        """Of the leading eigenvalue, or a negative bound on it, or NaN."""
        assert self.stimulus is not None
        system = self.stimulus.system
        found = spectrum(LinearisedWave(system, wave, self.stimulus), until=-0.02 * system.slowest_rate)
        if found.eigenvalues:
            return found.leading.real
        return found.left if found.left < 0 else np.nan

    @cached_property
    def _stability(self) -> _Stability:
        growths = []
        for wave in self.waves:
            growths.append(self._growth(wave))
            if growths[-1] < 0:
                return _Stability(growths[-1], wave)
        return _Stability(float(np.min(growths, initial=_NO_WAVE)), None)

    @property
    def stable(self) -> bool | None:
        """Whether any of the waves is stable; None if that is not determined."""
        if np.isnan(self._stability.growth):
            return None
        return self._stability.stable_wave is not None

    def meeting(self, criterion: Criterion) -> Sequence[Wave]:
        """Waves that meet the criterion."""
        if criterion is Criterion.EXISTENCE:
            return self.waves
        wave = self._stability.stable_wave
        return [wave] if wave else []

    def test_function(self, criterion: Criterion) -> float:
        """Negative where the criterion is met."""
        if criterion is Criterion.EXISTENCE:
            return -1.0 if self.waves else 1.0
        if self.stable is None:
            raise ComputationError(f"the stability of the locked wave is not determined at {self.value:g}")
        return self._stability.growth


@dataclass(frozen=True, eq=False)
class Locking:
    """The locked waves as a function of one parameter.

    Below, a *path* is a list of `LockedWaves` that meet a criterion, at values ever nearer to its boundary.
    """

    #: From a value of the parameter to the stimulus, or to None where that is switched off.
    stimulus_at: Callable[[float], Stimulus | None]
    search: Search

    def follow(self, value: float, near: Sequence[Wave]) -> LockedWaves:
        """What waves at a nearby value have become. This finds them where a scan is too coarse to."""
        stimulus = self.stimulus_at(value)
        return LockedWaves(value, stimulus, self._followed(stimulus, near) if stimulus else [])

    def _followed(self, stimulus: Stimulus, near: Sequence[Wave], known: Sequence[Wave] = ()) -> list[Wave]:
        waves = []
        for shape in dict.fromkeys(wave.shape for wave in near):
            family = WaveFamily(stimulus.system, shape, stimulus)
            if self.search.equal_layers_only:
                family = replace(family, equal_layers_at=(0.0,) * len(shape.layers))
            starts = np.array([family.pack(wave) for wave in near if wave.shape == shape])
            waves += polish(family, starts, known)
        return waves

    def at(self, value: float, near: Sequence[Wave] = ()) -> LockedWaves:
        """The waves that a full search finds, and those that it misses but that `near` lead to."""
        stimulus = self.stimulus_at(value)
        if stimulus is None:
            return LockedWaves(value, None, [])
        found = find_waves(stimulus.system, self.search, stimulus)
        return LockedWaves(value, stimulus, [*found, *self._followed(stimulus, near, found)])

    def scan(self, values: Sequence[float]) -> list[LockedWaves]:
        found: list[LockedWaves] = []
        for value in values:
            found.append(self.at(value, found[-1].waves if found else ()))
        return found

    def boundaries(self, scan: Sequence[LockedWaves]) -> Iterator[Boundary]:
        """Between neighbours that differ. Bisection treats a fold, a corner and a vanishing width alike."""
        for lo, hi in pairwise(scan):
            if bool(lo.waves) != bool(hi.waves):
                above = bool(hi.waves)
                inside, outside = (hi, lo) if above else (lo, hi)
                end, just_inside = self._end_of_existence(inside, outside)
                yield Boundary(Criterion.EXISTENCE, end, above)
                if just_inside.stable:
                    yield Boundary(Criterion.STABILITY, end, above)
                # Stability may also change where the waves exist.
                lo, hi = (just_inside, hi) if above else (lo, just_inside)
            if {lo.stable, hi.stable} == {True, False}:
                inside, outside = (hi, lo) if hi.stable else (lo, hi)
                path = self._path_to_boundary(Criterion.STABILITY, inside, outside)
                yield Boundary(Criterion.STABILITY, path[-1].value, bool(hi.stable))

    def _end_of_existence(self, inside: LockedWaves, outside: LockedWaves) -> tuple[float, LockedWaves]:
        """The value at which the waves cease to exist, and the waves just inside it."""
        size = max(abs(inside.value), abs(outside.value))
        path = self._path_to_boundary(Criterion.EXISTENCE, inside, outside)
        end = path[-1].value
        extrapolated = self._value_at_zero_width(path)
        if extrapolated is not None and abs(extrapolated - end) < _LARGEST_EXTRAPOLATION * size:
            end = extrapolated
        distance = _INSIDE_FOLD * size
        further_inside = [locked for locked in path if abs(locked.value - end) > distance] or path
        value = end + distance if inside.value > outside.value else end - distance
        return end, self.follow(value, [*further_inside[-1].waves, *path[-1].waves])

    def _value_at_zero_width(self, path: Sequence[LockedWaves]) -> float | None:
        """Where rounding stopped a path short of zero width, the value there, from three narrow waves."""
        last = path[-1]
        assert last.stimulus is not None
        length = last.stimulus.system.kernel_length
        if max(wave.narrowest_width for wave in last.waves) > _VANISHING_WIDTH * length:
            return None
        reliable = _RELIABLE_WIDTH * length
        wider = [locked for locked in path if min(wave.narrowest_width for wave in locked.waves) > reliable]
        if not wider:
            return None
        locked, widths, values = wider[-1], [], []
        for multiple in (4, 3, 2, 1):
            # The width is about proportional to the distance from the end.
            wave = min(locked.waves, key=lambda wave: wave.narrowest_width)
            distance = (locked.value - last.value) * multiple * reliable / wave.narrowest_width
            locked = self.follow(last.value + distance, [wave])
            if not locked.waves:
                return None
            widths.append(locked.waves[0].narrowest_width)
            values.append(locked.value)
        return float(np.polynomial.Polynomial.fit(widths[1:], values[1:], 2)(0))

    def _path_to_boundary(
        self, criterion: Criterion, inside: LockedWaves, outside: LockedWaves
    ) -> list[LockedWaves]:
        """The path from a value at which the criterion is met, towards one at which it is not."""
        path, span = [inside], abs(outside.value - inside.value)
        for _ in range(20):
            failed_at = self._extend(criterion, path, outside, 1e-2 * span)
            # Newton's method may have failed from afar, or another wave may take over: search in full.
            beyond = outside if failed_at == outside.value else self.at(failed_at, path[-1].waves)
            if beyond.test_function(criterion) >= 0:
                self._extend(criterion, path, beyond, _TOLERANCE * max(abs(failed_at), 1e-3 * span))
                return path
            path.append(beyond)
        raise ComputationError(f"the boundary of {criterion} near {path[-1].value:g} could not be located")

    def _extend(
        self, criterion: Criterion, path: list[LockedWaves], outside: LockedWaves, tolerance: float
    ) -> float:
        """Follows the path's last waves towards `outside` by Brent's method, and appends to the path.

        Returns the nearest value at which the criterion was not met, within `tolerance` of the path's end.
        """
        known = {locked.value: locked.test_function(criterion) for locked in (path[-1], outside)}

        def test_function(value: float) -> float:
            if value not in known:
                locked = self.follow(value, path[-1].meeting(criterion))
                # At an exact 0, Brent's method would stop with a wide bracket.
                known[value] = locked.test_function(criterion) or 1e-300
                if known[value] < 0:
                    path.append(locked)
            return known[value]

        bracketed_zero(test_function, path[-1].value, outside.value, tolerance)
        return min((value for value in known if known[value] >= 0), key=lambda v: abs(v - path[-1].value))
