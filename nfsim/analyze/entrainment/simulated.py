"""The boundaries of locking from runs, for any model and stimulus: a scan, and then bisection."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.locked_speeds import locked_turns, speed_of_a_turn
from nfsim.analyze.shared.stimulus_speed import HOW_TO_STATE, MEASURE, advice_to_state_speed, stated_speed
from nfsim.analyze.shared.tabulation import count_points
from nfsim.analyze.shared.work import Job, PointPart, Work
from nfsim.analyze.speeds.regimes import is_speed_unknown
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import Model, build, motion
from nfsim.runner import simulate
from nfsim.runner.checks.positions import only_flips
from nfsim.spec import override
from nfsim.sweeps import PointResult, SweepPoint, grid_points
from nfsim.sweeps.stages import as_record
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

    turns: int
    lo: float
    hi: float
    locked_above: bool
    #: The runs that narrowed it.
    trials: tuple[_Trial, ...] = ()

    def halved_by(self, trial: _Trial) -> "_Bracket":
        """The half that holds the boundary, given the run in the middle."""
        trials = (*self.trials, trial)
        if trial.is_locked(self.turns) == self.locked_above:
            return replace(self, hi=trial.value, trials=trials)
        return replace(self, lo=trial.value, trials=trials)


#: A bracket, the run that failed on the way to narrowing it, or None while a run is pending.
_Bisection = _Bracket | _Trial | None


@dataclass(frozen=True, eq=False)
class _LockingTest:
    """What the workers are sent."""

    options: Entrainment
    #: The parameter that is solved for.
    name: str
    #: A run is locked if its speed differs from a locked one by at most this share of the stimulus's.
    tolerance: float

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

    def __call__(self, point: SweepPoint) -> PointResult:
        run = self.run({name: float(value) for name, value in point.settings.items()})
        record = as_record([run.speed, run.stimulus_speed, run.turns])
        return PointResult(failure=run.failure or "", warnings=run.warnings, record=record)


def _trial_in(result: PointResult) -> _Trial:
    """Without its `value`. A run that killed its workers has no record."""
    speed, stimulus_speed, turns = json.loads(result.record) if result.record else (math.nan, math.nan, None)
    failure, warnings = result.failure or None, tuple(result.warnings)
    return _Trial(math.nan, float(speed), float(stimulus_speed), turns, failure, warnings)


def _own_speed(model: Model) -> float:
    """The speed that the expressions of the model's stimulus show."""
    with advice_to_state_speed():
        speed = motion.stimulus_speed(model)
    if speed is None:
        cause = f"no lasting input depends on place, so there is nothing to lock to. {HOW_TO_STATE}"
        raise SpecError(cause, model.spec.place("inputs"))
    return speed


def simulated_boundaries(options: Entrainment, solved: Span, work: Work) -> list[Findings | None]:
    """The findings at each point of the grid, or None where a run is pending.

    Each run is a part of the work. All scans run in parallel, and then each round of all bisections.
    """
    spec, count, every_turns = options.spec, options.scan, options.turns or (0,)
    if "speed" not in spec.measure:
        cause = "--simulate compares the measure speed with the stimulus's, and there is no speed"
        raise SpecError(cause, spec.place("measure"))
    test = _LockingTest(options.at(spec, report=None), solved.name, options.tolerance)
    points = grid_points(options.grid)
    values = np.linspace(solved.lo, solved.hi, count).tolist()
    if not work.has_stopped:
        _refuse_before_any_run(test, [{**point, solved.name: value} for point in points for value in values])

    def run(places: Sequence[tuple[int, float]]) -> list[_Trial | None]:
        parts = [PointPart(number, {**points[number], solved.name: value}) for number, value in places]
        trials = work.parts(Job(test, _trial_in), parts)
        return [
            trial and replace(trial, value=value) for trial, (_, value) in zip(trials, places, strict=True)
        ]

    trials = run([(number, value) for number in range(len(points)) for value in values])
    if trials[0] and all(trial and trial.failure for trial in trials):
        raise ComputationError(f"every run failed: {trials[0].failure}")
    scans = [[trial for trial in trials[n : n + count] if trial] for n in range(0, len(trials), count)]
    bisections: list[list[_Bisection]] = [
        [*_brackets(scan, every_turns)] if len(scan) == count else [None] for scan in scans
    ]
    _bisect(bisections, max(options.precision, _FINEST) * (solved.hi - solved.lo), run)
    outcomes = [
        _findings(options, solved, scan, [one for one in of_point if one]) if all(of_point) else None
        for scan, of_point in zip(scans, bisections, strict=True)
    ]
    count_points(work, outcomes)
    return outcomes


def _bisect(
    bisections: list[list[_Bisection]],
    width: float,
    run: Callable[[Sequence[tuple[int, float]]], list[_Trial | None]],
) -> None:
    """Narrow each point's brackets to this width, in place. `run` takes points' numbers with values."""
    while wide := [
        (number, index, one)
        for number, of_point in enumerate(bisections)
        for index, one in enumerate(of_point)
        if isinstance(one, _Bracket) and one.hi - one.lo > width
    ]:
        trials = run([(number, (bracket.lo + bracket.hi) / 2) for number, _, bracket in wide])
        for (number, index, bracket), trial in zip(wide, trials, strict=True):
            bisections[number][index] = trial if trial is None or trial.failure else bracket.halved_by(trial)


def _refuse_before_any_run(test: _LockingTest, scanned: Sequence[Params]) -> None:
    spec = test.options.spec
    if MEASURE not in spec.measure:
        for params in scanned:
            _own_speed(build(override(spec, params)))
    if any(test.options.turns or ()):
        _check_for_turns(test, build(override(spec, scanned[-1])))


def _check_for_turns(test: _LockingTest, model: Model) -> None:
    speed = stated_speed(model) if MEASURE in model.measures else _own_speed(model)
    if speed is not None and test.turn(model, speed) is None:
        raise UsageError(
            "--turns other than 0 needs a periodic stimulus on a ring, such as flashes. If it has a period "
            "that its form does not show, give --period"
        )


def _brackets(scan: Sequence[_Trial], every_turns: Sequence[int]) -> list[_Bracket]:
    return [
        _Bracket(turns, below.value, above.value, bool(above.is_locked(turns)))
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
