"""The boundaries of locking to a weak stimulus, from the phase equation of the free wave."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.phase_waves import (
    described,
    doubts,
    followed_wave,
    free_model_key,
    free_waves,
    naming_the_wave,
)
from nfsim.analyze.shared.stimulus_speed import stated_speed
from nfsim.analyze.shared.units import GENERIC_FRACTION
from nfsim.analyze.shared.waves import advice_on_refusal
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import Model, build
from nfsim.model.motion import UnsteadyMotion, is_endless, stimulus_speed
from nfsim.model.periodicity import Forcing, NotPeriodic, periodic_forcing, read_forcing
from nfsim.theory.autonomous import changing_inputs, dropped_notes
from nfsim.theory.continuation import Span
from nfsim.theory.phase.drive import Drive
from nfsim.theory.phase.locking import HeldSpeeds
from nfsim.theory.phase.wave import PhaseWave
from nfsim.theory.step_waves.terms import without_inputs
from nfsim.warning import ResultWarning

_ADVICE = "`nfsim analyze entrainment SPEC --solve NAME=LO:HI --simulate` finds the boundary from runs"
_NOT_FELT = (
    "The stimulus gives the wave the same speed everywhere near the axis: it is 0, uniform, or too far away."
)
#: A boundary is located to this share of its size, or of the range. The speeds are no more accurate.
_TOLERANCE = 1e-9
#: A margin has leapt if this share of its change between two scanned values is left where it changes sign.
_LEAP = 1e-4


class _Boundary(NamedTuple):
    value: float
    #: Whether locking holds at greater values of the parameter.
    above: bool
    #: 1 where the stimulus is as fast as the wave can be driven, and -1 where it is as slow.
    side: int


def tongue_middles(options: Entrainment, solved: Span) -> list[float]:
    """The middle of each range in which a wave locks to first order; none if that theory does not apply."""
    try:
        rows = weak_boundaries(options, solved).rows
    except (ComputationError, SpecError, UsageError):
        return []
    return [
        (lo["params"][solved.name] + hi["params"][solved.name]) / 2
        for lo, hi in pairwise(rows)
        if (lo["locked"], hi["locked"]) == ("above", "below")
    ]


def weak_boundaries(options: Entrainment, solved: Span) -> Findings:
    """A row for each value of `solved` at which the stimulus begins or ceases to hold a stable free wave."""
    stimulus = _Stimulus(options, solved)
    values = np.linspace(solved.lo, solved.hi, options.scan).tolist()
    rows, scanned, warnings = [], [], []
    notes = [
        *dropped_notes(stimulus.passing),
        f"Tried {options.scan} values of {solved.name} from {solved.lo:g} to {solved.hi:g} (--scan). A side "
        "of a tongue that is crossed twice between two of them is missed.",
    ]
    if options.simulate:
        notes.append("With --weak nothing is simulated.")
    for turns in options.turns or (0,):
        tongues = _tongues(stimulus, values, turns)
        labels = {"turns": turns} if stimulus.is_periodic and stimulus.on_ring else {}
        found = [(boundary, tongue) for tongue in tongues for boundary in tongue.boundaries(values)]
        for boundary, tongue in sorted(found, key=lambda pair: pair[0].value):
            if any(other.holds(boundary.value) for other in tongues if other is not tongue):
                continue
            value = (
                float(f"{boundary.value:.9g}") if abs(boundary.value) > _TOLERANCE * np.ptp(values) else 0.0
            )
            side, speed = "above" if boundary.above else "below", tongue.wave_at(boundary.value).speed
            row = {"params": {solved.name: value}, **labels, "boundary": "weak", "locked": side}
            rows.append(row | {"speed": speed + 0.0})
            warnings += tongue.doubts(boundary)
        locks = [any(tongue.holds(value) for tongue in tongues) for value in values]
        scanned += [
            {"params": {solved.name: value}, **labels, "weak": locked}
            for value, locked in zip(values, locks, strict=True)
        ]
        if not found:
            how = f" with turns = {turns}" if labels else ""
            where = "every" if all(locks) else "no"
            notes.append(f"To first order a wave locks{how} at {where} value of {solved.name}.")
        if not any(tongue.is_felt(value) for tongue in tongues for value in values):
            notes.append(_NOT_FELT)
    first_of_each_code = {warning.code: warning for warning in reversed(warnings)}
    return Findings(rows, notes, tables={"scan": scanned}, warnings=list(first_of_each_code.values()))


class _Stimulus:
    """The inputs that last, as the solved parameter varies."""

    def __init__(self, options: Entrainment, solved: Span) -> None:
        self.options, self.solved, self.model = options, solved, build(options.spec)
        self.at, self.search = cache(self._at), options.search(default_starts=0)
        self.middle = solved.value(0.5)
        model = self.model.at({solved.name: solved.value(GENERIC_FRACTION)})
        changing = changing_inputs(model)
        self.passing = [
            name for name in changing if model.inputs[name].kind != "steady" and not is_endless(model, name)
        ]
        placed = [name for name, one in model.profiles.items() if "axis" in without_inputs(one, changing).ops]
        self.names = [name for name in model.inputs if name in {*changing, *placed} - {*self.passing}]
        if not self.names:
            raise UsageError(
                "--weak needs a stimulus under `inputs` that lasts: steady, or in endless pulses"
            )
        ends = [self.model.at({solved.name: end}) for end in (solved.lo, solved.hi)]
        #: Whether the solved parameter is one of the free model's.
        self.changes_waves = len({free_model_key(one, self.names) for one in (model, *ends)}) > 1
        self.on_ring = model.grid.is_torus
        self.is_periodic = (
            options.period is not None or self._forcing(model, periodic=False).period is not None
        )
        if any(options.turns or ()) and not (self.is_periodic and self.on_ring):
            raise UsageError("--turns needs a periodic stimulus on a ring")

    def _forcing(self, model: Model, periodic: bool) -> Forcing:
        stated = stated_speed(model)
        try:
            if periodic or any(model.inputs[name].pulses for name in self.names):
                return periodic_forcing(model, self.options.period, stated)
            # Read from its form, a stimulus keeps its speed as its amplitude goes to 0.
            with suppress(UnsteadyMotion):
                speed = stimulus_speed(model, self.passing) or 0.0
                forcing = read_forcing(model, speed=speed)
                if forcing.period is None:
                    return Forcing(None, speed, forcing.axis, 0.0)
            return read_forcing(model, speed=stated)
        except NotPeriodic as error:
            cause = f"--weak needs a stimulus that moves at one speed or repeats, but {error.cause}"
            raise SpecError(f"{cause}. {_ADVICE}", error.place) from None

    def _at(self, value: float) -> tuple[Model, Forcing]:
        model = self.model.at({self.solved.name: value})
        return model, self._forcing(model, self.is_periodic)

    def period(self, value: float) -> float | None:
        """The time after which a locked wave repeats."""
        _, forcing = self.at(value)
        return forcing.period and forcing.period * self.options.cycles

    def locked_speed(self, value: float, turns: int) -> float:
        model, forcing = self.at(value)
        period = self.period(value)
        return forcing.speed + (turns * model.grid.only_lines()[0].length / period if period else 0.0)


@dataclass(eq=False)
class _Tongue:
    """Where the stimulus holds one free wave."""

    stimulus: _Stimulus
    wave: PhaseWave
    turns: int

    def __post_init__(self) -> None:
        self.held, self._waves = cache(self._held), {self.stimulus.middle: self.wave}

    def wave_at(self, value: float) -> PhaseWave:
        """The same wave, or what has become of it if the solved parameter is one of the free model's."""
        stimulus, known = self.stimulus, self._waves
        if not stimulus.changes_waves:
            return self.wave
        if value not in known:
            nearest = known[min(known, key=lambda other: abs(other - value))]
            try:
                known[value] = followed_wave(nearest, stimulus.at(value)[0], stimulus.names, stimulus.search)
            except ComputationError:
                raise self._lost(value) from None
        return known[value]

    def _lost(self, value: float) -> ComputationError:
        wave, name = described(self.wave, self.stimulus.model.units), self.stimulus.solved.name
        return ComputationError(f"{wave} is lost near {name} = {value:.6g}; narrow --solve")

    def _held(self, value: float) -> HeldSpeeds:
        (model, forcing), period = self.stimulus.at(value), self.stimulus.period(value)
        wave = self.wave_at(value)
        if period:
            model = model.with_pulses_until(forcing.begins + 3 * period)
        with naming_the_wave(wave, model.units):
            drive = Drive(model, wave, self.stimulus.names, self.stimulus.passing)
        held = HeldSpeeds(drive, forcing.speed, forcing.begins, period)
        if not held.repeats():
            cause = f"the stimulus neither moves steadily nor repeats, beyond the ends of the axis. {_ADVICE}"
            raise SpecError(cause, model.spec.place("inputs"))
        return held

    def _margin(self, value: float, side: int, accurate: bool = False) -> float:
        """By how much the limit on this side lies beyond the speed that locking asks for."""
        held, speed = self.held(value), self.stimulus.locked_speed(value, self.turns)
        limit = held.limit(side)[0] if accurate or held.is_near_limit(speed, side) else held.rough_limit(side)
        return side * (limit - speed)

    def is_felt(self, value: float) -> bool:
        held = self.held(value)
        return bool(np.ptp(held.rough_speeds) > held.resolution)

    def holds(self, value: float) -> bool:
        held = self.held(value)
        held.check_no_gap(self.stimulus.locked_speed(value, self.turns))
        return all(self._margin(value, side) > held.resolution for side in (1, -1))

    def boundaries(self, values: list[float]) -> Iterator[_Boundary]:
        """Each side's margin is followed on its own, which finds a tongue that lies between two values."""
        from scipy.optimize import brentq

        for side in (1, -1):
            margins = {value: self._margin(value, side) for value in values}
            signed = [value for value in values if abs(margins[value]) > self.held(value).resolution]
            for lo, hi in pairwise(signed):
                if (margins[lo] > 0) == (margins[hi] > 0):
                    continue
                tolerance = _TOLERANCE * (hi - lo)
                value = brentq(self._margin, lo, hi, (side, True), xtol=tolerance, rtol=_TOLERANCE)
                self._check_continuity(value, side, abs(margins[hi] - margins[lo]))
                if self.held(value).rough_width > self.held(value).resolution:
                    yield _Boundary(value, margins[hi] > 0, side)

    def _check_continuity(self, value: float, side: int, change: float) -> None:
        """A margin that changes sign without passing through 0 has leapt from one free wave to another."""
        if abs(self._margin(value, side, accurate=True)) > _LEAP * change:
            raise self._lost(value)

    def doubts(self, boundary: _Boundary) -> list[ResultWarning]:
        held, name = self.held(boundary.value), self.stimulus.solved.name
        speed, start = held.limit(boundary.side)
        what = f"At {name} = {boundary.value:.4g} the stimulus"
        return doubts(held.drive.wave, held.strength_at(start, speed), held.drive.model.units, what)


def _tongues(stimulus: _Stimulus, values: list[float], turns: int) -> list[_Tongue]:
    """Of the stable waves among the speeds that locking asks for, and of the nearest to either end of those.

    The nearest must feel the stimulus, as layers on opposite sides of a ring may not.
    """
    speeds = [stimulus.locked_speed(value, turns) for value in values]
    with advice_on_refusal(_ADVICE):
        waves = free_waves(stimulus.at(stimulus.middle)[0], stimulus.names, stimulus.search)
    tongues = [_Tongue(stimulus, wave, turns) for wave in waves]
    chosen = [
        one for one in tongues if min(speeds) < one.wave.speed < max(speeds) and one.wave.stability()[0]
    ]
    for end in (min(speeds), max(speeds)):
        for tongue in sorted(tongues, key=lambda one: abs(one.wave.speed - end)):
            if tongue.wave.stability()[0]:
                chosen.append(tongue)
                if any(map(tongue.is_felt, values)):
                    break
    if not chosen:
        raise ComputationError(f"no stable free wave was found for a weak stimulus to hold. {_ADVICE}")
    return list(dict.fromkeys(chosen))
