"""The boundaries of locking from runs, for any model and stimulus: a scan, and then bisection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.stimulus_speed import HOW_TO_STATE, MEASURE, advice_to_state_speed
from nfsim.analyze.speeds.regimes import is_speed_unknown, least_speed
from nfsim.errors import ComputationError, SpecError
from nfsim.model import Model, build, motion
from nfsim.runner import simulate
from nfsim.runner.checks.positions import only_flips
from nfsim.spec import Spec, override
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
    #: None if the run failed, or its position could not be followed.
    locked: bool | None
    failure: str | None
    warnings: tuple[ResultWarning, ...]


@dataclass(frozen=True)
class _Bracket:
    """Two values, at a point of the grid, of which one locks and the other does not."""

    point: Params
    lo: float
    hi: float
    locked_above: bool
    #: The runs that narrowed it.
    trials: tuple[_Trial, ...] = ()


@dataclass(frozen=True, eq=False)
class _LockingTest:
    """What the workers are sent."""

    spec: Spec
    #: The parameter that is solved for.
    name: str
    #: A run is locked if its speed differs from the stimulus's by at most this share.
    tolerance: float
    #: The width to which a bracket is narrowed.
    width: float

    def run(self, params: Params) -> _Trial:
        outcome = simulate(override(self.spec, params))
        speed = outcome.measures["speed"]
        stimulus_speed = (
            outcome.measures[MEASURE] if MEASURE in outcome.measures else _own_speed(outcome.model)
        )
        # A stimulus at rest has locked what moves less than a cell.
        margin = self.tolerance * abs(stimulus_speed) or least_speed(outcome.model)
        failure = outcome.failure
        # A bump that now and then flips to the far side of its ring is judged by its speed, with a warning.
        for warning in outcome.warnings:
            if is_speed_unknown(speed, [warning.code]) and not only_flips(outcome):
                failure = warning.text
        locked = None if failure else bool(abs(speed - stimulus_speed) <= margin)
        return _Trial(params[self.name], speed, stimulus_speed, locked, failure, outcome.warnings)

    def bisect(self, bracket: _Bracket) -> _Bracket | _Trial:
        """The narrowed bracket, or the run that failed on the way."""
        while bracket.hi - bracket.lo > self.width:
            middle = (bracket.lo + bracket.hi) / 2
            trial = self.run({**bracket.point, self.name: middle})
            if trial.failure:
                return trial
            bracket = replace(bracket, trials=(*bracket.trials, trial))
            if trial.locked == bracket.locked_above:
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
    test = _LockingTest(spec, solved.name, options.tolerance, width)

    points = grid_points(options.grid)
    values = np.linspace(solved.lo, solved.hi, count).tolist()
    tasks = [{**point, solved.name: value} for point in points for value in values]
    if MEASURE not in spec.measure:
        for task in tasks:  # to refuse before any run is made
            _own_speed(build(override(spec, task)))
    trials = map_points(test.run, tasks, workers=options.workers, progress=options.report)
    if all(trial.failure for trial in trials):
        raise ComputationError(f"every run failed: {trials[0].failure}")
    scans = [trials[n : n + count] for n in range(0, len(trials), count)]

    brackets = [_brackets(point, scan) for point, scan in zip(points, scans, strict=True)]
    every_bracket = [bracket for of_point in brackets for bracket in of_point]
    narrowed = iter(map_points(test.bisect, every_bracket, workers=options.workers, progress=options.report))
    return [
        _findings(options, solved, scan, [next(narrowed) for _ in of_point])
        for scan, of_point in zip(scans, brackets, strict=True)
    ]


def _brackets(point: Params, scan: Sequence[_Trial]) -> list[_Bracket]:
    return [
        _Bracket(point, below.value, above.value, bool(above.locked))
        for below, above in pairwise(scan)
        if {below.locked, above.locked} == {True, False}
    ]


def _findings(
    options: Entrainment, solved: Span, scan: Sequence[_Trial], bisections: Sequence[_Bracket | _Trial]
) -> Findings:
    rows = [_boundary_row(solved.name, one) for one in bisections if isinstance(one, _Bracket)]
    failed = [one for one in (*scan, *bisections) if isinstance(one, _Trial) and one.failure]
    notes = [
        options.scan_note(solved),
        f"A run counts as locked if its speed is within {100 * options.tolerance:g}% of the "
        "stimulus's (--tolerance). Short runs can misplace a boundary by more than `error`.",
        *(f"The run at {solved.name} = {trial.value:g} failed: {trial.failure}" for trial in failed),
    ]
    if not rows and not failed:
        notes.append("Every run locked." if scan[0].locked else "No run locked.")
    scanned = [
        {
            "params": {solved.name: trial.value},
            "speed": trial.speed,
            "stimulus_speed": trial.stimulus_speed,
            "stable": trial.locked,
        }
        for trial in scan
    ]
    runs = [*scan, *(trial for one in bisections if isinstance(one, _Bracket) for trial in one.trials)]
    warnings = one_for_each_code([(f"{solved.name} = {run.value:g}", run.warnings) for run in runs], "runs")
    return Findings(rows, notes, tables={"scan": scanned}, complete=not failed, warnings=warnings)


def _boundary_row(name: str, bracket: _Bracket) -> dict[str, Any]:
    """The bracket's middle, to the second digit of its error."""
    error = (bracket.hi - bracket.lo) / 2
    value = round((bracket.lo + bracket.hi) / 2, 1 - math.floor(math.log10(error)))
    side = "above" if bracket.locked_above else "below"
    return {"params": {name: value}, "boundary": "simulated", "locked": side, "error": error}
