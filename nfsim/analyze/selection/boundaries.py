"""Where the fate of a kicked wave changes: a scan, bisection, and a check on a finer grid."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nfsim.analyze.selection import Selection
from nfsim.analyze.selection.experiment import experiment_of
from nfsim.analyze.selection.lattice import Lattice, lattice_of
from nfsim.analyze.selection.runs import Fate, SelectionRuns
from nfsim.analyze.shared import Findings
from nfsim.errors import ComputationError
from nfsim.theory.continuation import Span
from nfsim.warning import ResultWarning

#: The least --precision. The runs' random nudges move a boundary by not much less.
_FINEST = 1e-7
#: A boundary that the finer grid moves by more than this share of its value is warned of.
_COARSE = 0.01
#: Where fates are intermingled there is no end to the boundaries, so bisection stops at this many runs.
_MOST_BISECTIONS = 1000
_REMEDY = "Raise `points`, or lower `dt`."


class _Trial(NamedTuple):
    value: float
    fate: Fate


def selection_boundaries(options: Selection) -> Findings:
    """A row for each value at which the fate changes, and the table `runs` of all that were made."""
    solved, experiment = options.solved(), experiment_of(options)
    lattice = lattice_of(options, experiment.searched)
    runs = SelectionRuns(experiment, lattice)
    if not runs.tolerances[lattice.start]:
        cause = f"this grid loses the wave of speed {lattice.start.speed:.7g} even with no input"
        raise ComputationError(f"{cause}: raise `points`, or lower `dt`")
    trials = _scan_and_bisect(options, runs)
    if all(trial.fate.failure for trial in trials):
        raise ComputationError(f"every run failed: {trials[0].fate.failure}")
    brackets = [pair for pair in pairwise(trials) if not _is_same(lattice, pair[0].fate, pair[1].fate)]

    rows, warnings = [], [*lattice.table.warnings, *_run_warnings(solved, runs, trials)]
    finer = SelectionRuns(experiment, lattice, refined=True) if brackets else runs
    doubtful = []
    for below, above in brackets:
        middle, half = (below.value + above.value) / 2, (above.value - below.value) / 2
        reach = _reach_on_finer_grid(options, finer, below, above)
        # The grid's error may be of first order, and then as much again remains on the finer one.
        error = reach + (reach + half)
        rows.append(_row(solved.name, middle, error, half, below.fate, above.fate))
        if not reach <= max(_COARSE * abs(middle), 2 * _width(options)):
            doubtful.append(rows[-1]["params"][solved.name])
    if doubtful:
        text = (
            f"at {solved.name} = {_listed(doubtful)}, the boundary moves by over 1% with twice the points "
            f"and half the step, or (where `error` is null) is not found again. {_REMEDY}"
        )
        warnings.append(ResultWarning("coarse-selection", text))
    notes = [*experiment.notes, *_notes(options, lattice, trials, rows)]
    if not runs.axis.periodic:
        notes.append(
            f"A window of length {runs.axis.length:g} followed the wave; nothing beyond it was computed."
        )
    listed = [
        {"params": {solved.name: value}, "speed": fate.speed, "fate": fate.kind, "time": fate.time}
        for value, fate in trials
    ]
    attrs = {
        "input": experiment.name,
        "start_speed": lattice.start.speed,
        "stable_speeds": sorted({wave.speed for wave in lattice.waves}),
    }
    complete = not any(trial.fate.failure for trial in trials)
    return Findings(
        rows, notes, tables={"runs": listed}, attrs=attrs, complete=complete, warnings=warnings, verified=True
    )


def _is_same(lattice: Lattice, one: Fate, other: Fate) -> bool:
    return one.kind == other.kind and (one.kind != "wave" or lattice.is_same_speed(one.speed, other.speed))


def _width(options: Selection) -> float:
    """That to which a bracket is narrowed."""
    solved = options.solved()
    return max(options.precision, _FINEST) * (solved.hi - solved.lo)


def _scan_and_bisect(options: Selection, runs: SelectionRuns) -> list[_Trial]:
    """By ascending value. A third fate, found between two others, leaves two brackets to be narrowed."""
    solved, width = options.solved(), _width(options)
    trials: list[_Trial] = []
    wanted = np.linspace(solved.lo, solved.hi, options.scan).tolist()
    while wanted and len(trials) + len(wanted) <= options.scan + _MOST_BISECTIONS:
        total = len(trials) + len(wanted)
        for value in wanted:
            trials.append(_Trial(value, runs.fate(value)))
            if options.report:
                options.report(len(trials), total + 1)
        trials.sort(key=lambda trial: trial.value)
        wanted = [
            (below.value + above.value) / 2
            for below, above in pairwise(trials)
            if above.value - below.value > width and not _is_same(runs.lattice, below.fate, above.fate)
        ]
    return trials


def _reach_on_finer_grid(options: Selection, finer: SelectionRuns, below: _Trial, above: _Trial) -> float:
    """Within what distance of the bracket's middle the finer grid has both its fates, each on its side.

    NaN if it has not within a step of the scan.
    """
    solved = options.solved()
    middle, half = (below.value + above.value) / 2, (above.value - below.value) / 2
    furthest = max((solved.hi - solved.lo) / (options.scan - 1), half)
    fate = cache(finer.fate)

    def reach(trial: _Trial) -> float:
        factor = 1
        while factor * half <= furthest:
            value = min(max(middle + factor * (trial.value - middle), solved.lo), solved.hi)
            if _is_same(finer.lattice, fate(value), trial.fate):
                return factor * half
            factor *= 2
        return math.nan

    return float(np.max([reach(below), reach(above)]))


def _row(name: str, middle: float, error: float, half: float, below: Fate, above: Fate) -> dict[str, Any]:
    """The value and its error are given to the second digit of the error."""
    digits = 1 - math.floor(math.log10(error if error > 0 else half))
    return {
        "params": {name: round(middle, digits)},
        "speed_below": below.speed,
        "speed_above": above.speed,
        "error": round(error, digits),
        "below": below.kind,
        "above": above.kind,
    }


def _listed(values: Sequence[float]) -> str:
    shown = ", ".join(f"{value:g}" for value in values[:6])
    return f"{shown} and {len(values) - 6} more" if len(values) > 6 else shown


def _run_warnings(solved: Span, runs: SelectionRuns, trials: Sequence[_Trial]) -> list[ResultWarning]:
    warnings = []
    if lost := [wave.speed for wave, tolerance in runs.tolerances.items() if not tolerance]:
        text = f"this grid does not hold the stable wave of speed {_listed(lost)}, so no run ends on it."
        warnings.append(ResultWarning("coarse-selection", f"{text} {_REMEDY}"))
    if unsettled := [trial for trial in trials if trial.fate.kind == "unsettled"]:
        text = (
            f"at {solved.name} = {_listed([trial.value for trial in unsettled])}, the run was on none of the "
            f"stable waves by t = {min(trial.fate.time for trial in unsettled):.4g}. It may need more "
            "--patience, or be on a wave that the search missed (--starts, --range), or on something else, "
            "such as a modulated wave or several bumps."
        )
        warnings.append(ResultWarning("unsettled-run", text))
    return warnings


def _notes(
    options: Selection, lattice: Lattice, trials: Sequence[_Trial], rows: Sequence[dict[str, Any]]
) -> list[str]:
    solved = options.solved()
    notes = [
        f"Each run began on the wave of speed {lattice.start.speed:.7g}, with its first right edge at 0 when "
        "the input began.",
        f"Tried {options.scan} values of {solved.name} from {solved.lo:g} to {solved.hi:g} (--scan), and "
        "bisected between those that differ; a range that lies between two of them can be missed.",
    ]
    if failed := [trial for trial in trials if trial.fate.failure]:
        where = _listed([trial.value for trial in failed])
        notes.append(f"The runs at {solved.name} = {where} failed: {failed[0].fate.failure}")
    if not rows:
        notes.append(f"Every run ended {_ending(trials[0].fate.kind, trials[0].fate.speed)}.")
        return notes
    # The weakest input is that nearest 0, and stronger ones lie away from it.
    weakest = min(trials, key=lambda trial: abs(trial.value))
    if weakest.fate.kind == "wave" and lattice.is_same_speed(weakest.fate.speed, lattice.start.speed):
        first = min(rows, key=lambda row: abs(row["params"][solved.name] - weakest.value))
        value = first["params"][solved.name]
        side = "above" if value > weakest.value else "below"
        ending = _ending(first[side], first[f"speed_{side}"])
        notes.append(
            f"The wave keeps its speed up to {solved.name} = {value:g}. Just beyond, a run ends {ending}."
        )
    return notes


def _ending(kind: str, speed: float) -> str:
    words = {"uniform": "with no wave", "unsettled": "unsettled", "failed": "in failure"}
    return words.get(kind, f"at the speed {speed:.7g}")
