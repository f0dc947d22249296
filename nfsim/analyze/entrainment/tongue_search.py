"""Where states that are locked to a periodic stimulus are sought, along one parameter.

A weak stimulus locks only in a narrow range, which a scan would miss. So the search begins at the tongues'
tips: where a locked speed is that of a free wave, or where a run oscillates a whole number of times in the
stimulus's period. It goes on at the values of the scan, and beyond each fold that it meets.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.shared.orbit_search import FreeWave
from nfsim.analyze.shared.orbit_setting import run_history
from nfsim.analyze.speeds import Speeds
from nfsim.analyze.speeds.free_waves import list_waves
from nfsim.errors import ComputationError, NfsimError
from nfsim.theory.continuation import Params, Span
from nfsim.theory.continuation.diagram import start_fractions
from nfsim.theory.orbits import locked
from nfsim.theory.orbits.locking import RELAXING_PERIODS, carried_to, locked_turns
from nfsim.theory.orbits.orbit import FLAT, Orbit
from nfsim.theory.orbits.search import Solution, solved, with_least_period
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.stretches import Mark
from nfsim.theory.orbits.tongue import Cut

#: A state below this share of the size of a wave or an oscillation is not that, but a mere response.
_MERE_RESPONSE = 0.4
#: What takes a state's place is sought this share of the range beyond its fold.
_BEYOND_FOLD = 0.02
#: A tip is sought between this many values, if the free waves are the same at all of them.
_TIP_SAMPLES = 65
#: The most steps of the secant method for one tip, and the most tips between two values of the scan.
_TIP_STEPS, _MOST_TIPS = 6, 4
#: An oscillator's tip is sought at up to this many of the secant method's values.
_TRIED_AT_TIP = 3
#: Oscillations are counted over the second half of the run, but in no more than this many periods.
_COUNTED_PERIODS = 60


class _Run(NamedTuple):
    guess: Orbit
    repeats: bool


@dataclass(frozen=True, eq=False)
class TongueSearch:
    options: Entrainment
    setting: Setting
    span: Span
    cut: Cut
    #: The values at which locked states were sought, and sentences on those that could not be followed.
    tried: list[float] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    _runs: dict[float, _Run | None] = field(default_factory=dict)
    _waves: dict[float, list[FreeWave]] = field(default_factory=dict)

    @cached_property
    def scanned(self) -> list[float]:
        return [self.span.value(fraction) for fraction in start_fractions(self.options.scan)]

    def explore(self) -> None:
        """Fill the `cut`."""
        for turns in self.cut.turns:
            for value in self._wave_tips(turns):
                self._seek(turns, value, at_tip=True)
        # From the middle outward: a state that is found spares the search wherever it is stable.
        for value in sorted(self.scanned, key=lambda value: abs(self.span.fraction(value) - 0.5)):
            for turns in self.cut.turns:
                self._seek(turns, value)
        if 0 in self.cut.turns and not self.setting.forcing.axis:
            for value in self._oscillation_tips():
                self._seek(0, value, at_tip=True)

    def _params(self, value: float) -> Params:
        return {self.span.name: value}

    def _seek(self, turns: int, value: float, at_tip: bool = False) -> None:
        self.tried.append(value)
        if self.cut.is_stable_at(turns, value):
            return
        unstable: list[tuple[Solution, bool]] = []
        for guess, is_wave in self._guesses(turns, value, at_tip):
            if (solution := self._locked_state(guess, value)) is None:
                continue
            if solution.multipliers.is_stable:
                self._follow(solution, value, is_wave)
                if self.cut.is_stable_at(turns, value):
                    return
            elif locked_turns(solution.orbit) == turns:
                # A pulse of the stimulus can be as large as a wave, but it fades before the next.
                lasts = _least_size(solution.orbit) >= _MERE_RESPONSE * self._own_size(guess, value)
                unstable.append((solution, is_wave and lasts))
        if unstable and not any(one.turns == turns and one.covers(value) for one in self.cut.followed):
            solution, is_wave = min(unstable, key=lambda one: np.sum(np.abs(one[0].multipliers.values) > 1))
            self._follow(solution, value, is_wave)

    def _locked_state(self, guess: Orbit, value: float) -> Solution | None:
        """The state near a guess, if it has turns that are wanted and is more than a mere response."""
        try:
            solution = with_least_period(solved(guess))
        except ComputationError:
            return None
        orbit = solution.orbit
        is_wanted = orbit.cycles == self.options.cycles and locked_turns(orbit) in self.cut.turns
        return (
            solution if is_wanted and _size(orbit) >= _MERE_RESPONSE * self._own_size(guess, value) else None
        )

    def _own_size(self, guess: Orbit, value: float) -> float:
        """The size of what the model does by itself, as far as that is known."""
        if waves := self._nearest_waves(value, guess.speed):
            return _size_of_wave(waves[0])
        unlocked = [_size(run.guess) for run in self._runs.values() if run and not run.repeats]
        return min(unlocked, default=0.0)

    def _follow(self, solution: Solution, value: float, is_wave: bool) -> None:
        turns = locked_turns(solution.orbit)
        assert turns is not None
        if self.cut.is_stable_at(turns, value):
            return
        try:
            folds = self.cut.follow(solution, is_wave=is_wave)
        except NfsimError as error:
            self.failures.append(
                f"the state at {self.span.name} = {value:.7g} could not be followed: {error}"
            )
            return
        for fold, way in folds:
            self._seek_beyond(fold, way)

    def _seek_beyond(self, fold: Mark, way: int) -> None:
        """Where a branch is shaped like an S, another stable state takes over at a fold."""
        fraction = fold.fraction + way * _BEYOND_FOLD
        value, orbit = self.span.value(fraction), fold.orbit
        if not 0 < fraction < 1 or self.cut.is_stable_at(locked_turns(orbit) or 0, value):
            return
        with suppress(ComputationError):
            guess = locked.relaxed(carried_to(orbit, self._params(value)), RELAXING_PERIODS)
            if (solution := self._locked_state(guess, value)) and solution.multipliers.is_stable:
                self._follow(solution, value, is_wave=False)

    def _guesses(self, turns: int, value: float, at_tip: bool) -> Iterator[tuple[Orbit, bool]]:
        """Each with whether it is a free wave's."""
        params = self._params(value)
        waves = self._nearest_waves(value, self._locked_speed(turns, value))
        is_known = any(one.turns == turns and one.covers(value) for one in self.cut.followed)
        if not (at_tip and waves) and (run := self._run(value)) and (run.repeats or at_tip or not waves):
            yield run.guess, False
            if at_tip:
                yield from ((guess, False) for guess in locked.other_phases(run.guess))
        for wave in waves[:1]:
            with suppress(ComputationError):
                state = locked.state_of_profile(self.setting, params, wave.profile)
                guesses = locked.travelling_guesses(self.setting, params, state, turns, self.options.cycles)
                if at_tip:
                    yield from ((guess, True) for guess in guesses)
                for guess in guesses[:1]:
                    relaxed = locked.relaxed(guess, RELAXING_PERIODS)
                    if locked_turns(relaxed) == turns or not is_known:
                        yield relaxed, True

    def _run(self, value: float) -> _Run | None:
        """The end of the spec's run. None if it fails."""
        if value not in self._runs:
            params, cycles = self._params(value), self.options.cycles
            try:
                run = locked.forced_run(self.setting, params, run_history(self.setting, params), cycles)
                self._runs[value] = _Run(run.guesses[0], run.cycles is not None)
            except ComputationError:
                self._runs[value] = None
        return self._runs[value]

    def _locked_speed(self, turns: int, value: float) -> float:
        conditions = self.setting.at(self._params(value))
        if not turns:
            return conditions.forcing.speed
        ring = conditions.model.grid.line(locked.locking_axis(self.setting))
        return conditions.forcing.speed + turns * ring.length / (
            self.options.cycles * (conditions.forcing.period or 0.0)
        )

    def _nearest_waves(self, value: float, speed: float) -> list[FreeWave]:
        """The free waves at this value, with the nearest in speed first."""
        waves = self._free_waves(self.scanned[0] if self._has_fixed_waves else value)
        return sorted(waves, key=lambda wave: abs(wave.speed - speed))

    @cached_property
    def _has_fixed_waves(self) -> bool:
        first, last = ([wave.speed for wave in self._free_waves(self.scanned[end])] for end in (0, -1))
        return len(first) == len(last) and bool(np.allclose(first, last, rtol=1e-6, atol=1e-9))

    @cached_property
    def _speed_window(self) -> tuple[float, float] | None:
        """That of the locked speeds and a margin, in the spec's units."""
        speeds = [self._locked_speed(turns, value) for turns in self.cut.turns for value in self.scanned]
        margin, unit = max(map(abs, speeds)) / 2, self.setting.model.units.speed
        return ((min(speeds) - margin) * unit, (max(speeds) + margin) * unit) if margin else None

    def _free_waves(self, value: float) -> list[FreeWave]:
        if len(self.setting.model.grid) != 1 or self.setting.free_axes:
            return []
        if value not in self._waves:
            self._waves[value] = self._find_waves(value, self._speed_window) or self._find_waves(value, None)
        return self._waves[value]

    def _find_waves(self, value: float, window: tuple[float, float] | None) -> list[FreeWave]:
        """The largest at each speed. Without --starts, layers lie apart only if they do in every wave."""
        given = {
            key: one for key, one in self.options.given.items() if key in ("kind", "resolution", "starts")
        }
        search = Speeds(stability=False, **(given | {"range": window} if window else given))
        try:
            found = list_waves(search.at(self.setting.model.at(self._params(value)).spec))
        except NfsimError:
            return []
        pairs = [(row, profile) for row, profile in zip(found.rows, found.profiles, strict=False) if profile]
        aligned = [pair for pair in pairs if not abs(pair[0].get("offset") or 0.0) > FLAT]
        chosen = pairs if self.options.starts else aligned or pairs
        waves = sorted((FreeWave(row["speed"], profile) for row, profile in chosen), key=_size_of_wave)
        return [wave for _, wave in sorted({round(wave.speed, 6): wave for wave in waves}.items())]

    def _wave_tips(self, turns: int) -> list[float]:
        """The values at which the speed that is locked by these turns is a free wave's."""

        def gap(value: float) -> float:
            speed = self._locked_speed(turns, value)
            return next((speed - wave.speed for wave in self._nearest_waves(value, speed)), np.nan)

        if not self.setting.forcing.axis and not turns:
            return []
        values = self.scanned
        if self._has_fixed_waves:
            values = [self.span.value(fraction) for fraction in np.linspace(1e-6, 1 - 1e-6, _TIP_SAMPLES)]
        gaps = {value: gap(value) for value in values}
        tips = []
        for a, b in pairwise(values):
            if gaps[a] * gaps[b] <= 0 and gaps[a] != gaps[b]:
                tip = _near_zero(gap, {a: gaps[a], b: gaps[b]})[0]
                # The sign changes also where another wave becomes the nearest.
                if abs(gap(tip)) < 0.01 * abs(gaps[a] - gaps[b]):
                    tips.append(tip)
        return tips

    def _oscillation_tips(self) -> Iterator[float]:
        """The values at which a run oscillates a whole number of times in the period of a locked state."""
        for a, b in pairwise(self.scanned):
            if self.cut.is_stable_at(0, a) and self.cut.is_stable_at(0, b) and not self._has_gap(a, b):
                continue
            counts = {value: self._oscillations(value) for value in (a, b)}
            if not np.isfinite(list(counts.values())).all():
                continue
            fewest, most = sorted(counts.values())
            for whole in range(int(fewest + 1.001), int(most - 0.001) + 1)[:_MOST_TIPS]:
                # Within a tongue a short run still slips a little, so the nearest may lie just outside.
                for value in _near_zero(self._oscillations, counts, whole)[:_TRIED_AT_TIP]:
                    yield value
                    if self.cut.is_stable_at(0, value):
                        break

    def _has_gap(self, a: float, b: float) -> bool:
        return any(a < one.mark.value < b for one in self.cut.boundaries())

    def _oscillations(self, value: float) -> float:
        """How often the first variable's mean rises in one such period. NaN if it hardly does."""
        if not (run := self._run(value)):
            return np.nan
        guess, params = run.guess, self._params(value)
        begins, period = guess.conditions.forcing.begins, guess.period
        count = int(np.clip(guess.model.time.end / period / 2, 4, _COUNTED_PERIODS))
        segment, times, means = guess.path, [], []
        for index in range(count):
            try:
                segment = self.setting.flow.advance(segment, begins, begins + period, params)
            except ComputationError:
                return np.nan
            last = segment.since(segment.end - period)
            first = next(iter(last.fields().values()))
            times.append(index + (last.times - last.times[0]) / period)
            means.append(first.reshape(len(first), -1).mean(axis=1))
        rises = _rises(np.concatenate(times), np.concatenate(means))
        return float((len(rises) - 1) / (rises[-1] - rises[0])) if len(rises) > 2 else np.nan


def _rises(times: np.ndarray, values: np.ndarray) -> list[float]:
    """The times at which the values rise through the middle of their range, from its lowest quarter."""
    if np.ptp(values) < FLAT:
        return []
    middle, low = values.min() + np.ptp(values) / 2, values.min() + np.ptp(values) / 4
    rises, was_low = [], False
    for index in range(1, len(values)):
        was_low = was_low or values[index - 1] < low
        if was_low and values[index] >= middle:
            rises.append(
                float(np.interp(middle, values[index - 1 : index + 1], times[index - 1 : index + 1]))
            )
            was_low = False
    return rises


def _near_zero(
    function: Callable[[float], float], ends: dict[float, float], level: float = 0.0
) -> list[float]:
    """Values at which the function is near this level, the nearest first. `ends` has it on both sides."""
    from scipy.optimize import brentq

    known = dict(ends)

    def excess(value: float) -> float:
        if value not in known:
            known[value] = float(np.nan_to_num(function(value), nan=level))
        return known[value] - level

    a, b = ends
    brentq(excess, a, b, xtol=1e-6 * abs(b - a), maxiter=_TIP_STEPS, disp=False)
    return sorted(known, key=lambda value: abs(known[value] - level))


def _size(orbit: Orbit) -> float:
    """The range of the first variable over place and time."""
    return float(np.ptp(next(iter(orbit.path.fields().values()))))


def _least_size(orbit: Orbit) -> float:
    """The range of the first variable over place, at the time when that is least."""
    first = next(iter(orbit.path.fields().values()))
    return float(np.ptp(first.reshape(len(first), -1), axis=1).min())


def _size_of_wave(wave: FreeWave) -> float:
    return float(np.ptp(next(iter(wave.profile[1].values()))))
