"""The boundaries of locking from runs, for any model and stimulus: a scan, and then bisection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.locked_speeds import locked_turns, speed_of_a_turn
from nfsim.analyze.shared.stimulus_speed import HOW_TO_STATE, MEASURE, advice_to_state_speed, stated_speed
from nfsim.analyze.speeds.regimes import is_speed_unknown
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import Model, build, motion
from nfsim.runner import simulate
from nfsim.runner.checks.positions import only_flips
from nfsim.spec import override
from nfsim.sweeps import grid_points, map_points
from nfsim.theory.continuation import Params, Span
from nfsim.warning import ResultWarning, one_for_each_code

#: The least --precision. Much narrower, a bracket would have no number in its middle, and never close.
_FINEST = 1e-12


@dataclass(frozen=True)
class _Trial:
    """One run, at one value of the parameter that is solved for."""

    value: float
    speed: float
    stimulus_speed: float
    #: Those with which it is locked, if it is.
    turns: int | None
    #: Why the run failed, or its position could not be followed.
    failure: str | None
    warnings: tuple[ResultWarning, ...]

    def is_locked(self, turns: int) -> bool | None:
        return None if self.failure else self.turns == turns


@dataclass(frozen=True)
class _Bracket:
    """Two values, at a point of the grid, of which one locks with these turns and the other does not."""

    point: Params
    turns: int
    lo: float
    hi: float
    locked_above: bool
    #: The runs that narrowed it.
    trials: tuple[_Trial, ...] = ()


@dataclass(frozen=True, eq=False)
class _LockingTest:
    """What the workers are sent."""

    options: Entrainment
    #: The parameter that is solved for.
    name: str
    #: A run is locked if its speed differs from a locked one by at most this share of the stimulus's.
    tolerance: float
    #: The width to which a bracket is narrowed.
    width: float

    def turn(self, model: Model, stimulus_speed: float) -> float | None:
        """The speed of one turn in the time after which a locked run repeats."""
        options = self.options.at(model.spec)
        turn = speed_of_a_turn(model, stimulus_speed, options.period)
        return turn and turn / options.cycles

    def run(self, params: Params) -> _Trial:
        outcome = simulate(override(self.options.spec, params))
        speed = outcome.measures["speed"]
        stimulus_speed = (
            outcome.measures[MEASURE] if MEASURE in outcome.measures else _own_speed(outcome.model)
        )
        failure = outcome.failure
        # A bump that now and then flips to the far side of its ring is judged by its speed, with a warning.
        for warning in outcome.warnings:
            if is_speed_unknown(speed, [warning.code]) and not only_flips(outcome):
                failure = warning.text
        turns = None
        if not failure and math.isfinite(stimulus_speed):
            turn = self.turn(outcome.model, stimulus_speed)
            turns = locked_turns(outcome.model, speed, stimulus_speed, self.tolerance, turn)
        return _Trial(params[self.name], speed, stimulus_speed, turns, failure, outcome.warnings)

    def bisect(self, bracket: _Bracket) -> _Bracket | _Trial:
        """The narrowed bracket, or the run that failed on the way."""
        while bracket.hi - bracket.lo > self.width:
            middle = (bracket.lo + bracket.hi) / 2
            trial = self.run({**bracket.point, self.name: middle})
            if trial.failure:
                return trial
            bracket = replace(bracket, trials=(*bracket.trials, trial))
            if trial.is_locked(bracket.turns) == bracket.locked_above:
                bracket = replace(bracket, hi=middle)
            else:
                bracket = replace(bracket, lo=middle)
        return bracket


def _own_speed(model: Model) -> float:
    """The speed that the expressions of the model's stimulus show."""
    with advice_to_state_speed():
        speed = motion.stimulus_speed(model)
    if speed is None:
        cause = f"no lasting input depends on place, so there is nothing to lock to. {HOW_TO_STATE}"
        raise SpecError(cause, model.spec.place("inputs"))
    return speed


def simulated_boundaries(options: Entrainment, solved: Span) -> list[Findings]:
    """The findings at each point of the grid. All scans run in parallel, and then all bisections."""
    spec, count = options.spec, options.scan
    if "speed" not in spec.measure:
        cause = "--simulate compares the measure speed with the stimulus's, and there is no speed"
        raise SpecError(cause, spec.place("measure"))
    width = max(options.precision, _FINEST) * (solved.hi - solved.lo)
    test = _LockingTest(options.at(spec, report=None), solved.name, options.tolerance, width)

    points = grid_points(options.grid)
    values = np.linspace(solved.lo, solved.hi, count).tolist()
    tasks = [{**point, solved.name: value} for point in points for value in values]
    if MEASURE not in spec.measure:
        for task in tasks:  # to refuse before any run is made
            _own_speed(build(override(spec, task)))
    every_turns = options.turns or (0,)
    if any(every_turns):
        _check_for_turns(test, build(override(spec, tasks[-1])))
    trials = map_points(test.run, tasks, workers=options.workers, progress=options.report)
    if all(trial.failure for trial in trials):
        raise ComputationError(f"every run failed: {trials[0].failure}")
    scans = [trials[n : n + count] for n in range(0, len(trials), count)]

    brackets = [_brackets(point, scan, every_turns) for point, scan in zip(points, scans, strict=True)]
    every_bracket = [bracket for of_point in brackets for bracket in of_point]
    narrowed = iter(map_points(test.bisect, every_bracket, workers=options.workers, progress=options.report))
    return [
        _findings(options, solved, scan, [next(narrowed) for _ in of_point])
        for scan, of_point in zip(scans, brackets, strict=True)
    ]


def _check_for_turns(test: _LockingTest, model: Model) -> None:
    speed = stated_speed(model) if MEASURE in model.measures else _own_speed(model)
    if speed is not None and test.turn(model, speed) is None:
        raise UsageError(
            "--turns other than 0 needs a periodic stimulus on a ring, such as flashes. If it has a period "
            "that its form does not show, give --period"
        )


def _brackets(point: Params, scan: Sequence[_Trial], every_turns: Sequence[int]) -> list[_Bracket]:
    return [
        _Bracket(point, turns, below.value, above.value, bool(above.is_locked(turns)))
        for turns in every_turns
        for below, above in pairwise(scan)
        if {below.is_locked(turns), above.is_locked(turns)} == {True, False}
    ]


def _findings(
    options: Entrainment, solved: Span, scan: Sequence[_Trial], bisections: Sequence[_Bracket | _Trial]
) -> Findings:
    rows = [_boundary_row(solved.name, one) for one in bisections if isinstance(one, _Bracket)]
    failed = [one for one in (*scan, *bisections) if isinstance(one, _Trial) and one.failure]
    every_turns = options.turns or (0,)
    beyond = ", once its whole turns in each period are taken off" if any(every_turns) else ""
    notes = [
        options.scan_note(solved),
        f"A run counts as locked if its speed is within {100 * options.tolerance:g}% of the "
        f"stimulus's (--tolerance){beyond}. Short runs can misplace a boundary by more than `error`.",
        *(f"The run at {solved.name} = {trial.value:g} failed: {trial.failure}" for trial in failed),
    ]
    if not failed:
        notes += _locking_notes(scan, every_turns)
    scanned = [
        {
            "params": {solved.name: trial.value},
            "speed": trial.speed,
            "stimulus_speed": trial.stimulus_speed,
            "stable": trial.is_locked(turns),
            "turns": turns,
        }
        for turns in every_turns
        for trial in scan
    ]
    runs = [*scan, *(trial for one in bisections if isinstance(one, _Bracket) for trial in one.trials)]
    warnings = one_for_each_code([(f"{solved.name} = {run.value:g}", run.warnings) for run in runs], "runs")
    return Findings(rows, notes, tables={"scan": scanned}, complete=not failed, warnings=warnings)


def _locking_notes(scan: Sequence[_Trial], every_turns: Sequence[int]) -> list[str]:
    """On the turns that have no boundary, and on those that runs showed though they were not asked for."""
    seen = {trial.turns for trial in scan}
    others = sorted(turns for turns in seen if turns is not None and turns not in every_turns)
    notes = []
    for turns in every_turns:
        which = f" with turns {turns}" if others or any(every_turns) else ""
        if seen == {turns}:
            notes.append(f"Every run locked{which}.")
        elif turns not in seen:
            notes.append(f"No run locked{which}.")
    if others:
        listed = ",".join(map(str, others))
        notes.append(f"Runs did lock with turns {listed}, whose boundaries `--turns {listed}` finds.")
    return notes


def _boundary_row(name: str, bracket: _Bracket) -> dict[str, Any]:
    """The bracket's middle, to the second digit of its error."""
    error = (bracket.hi - bracket.lo) / 2
    value = round((bracket.lo + bracket.hi) / 2, 1 - math.floor(math.log10(error)))
    side = "above" if bracket.locked_above else "below"
    return {
        "params": {name: value},
        "boundary": "simulated",
        "locked": side,
        "error": error,
        "turns": bracket.turns,
    }
