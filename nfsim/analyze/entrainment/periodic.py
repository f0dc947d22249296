"""Locking to a periodic stimulus: the locked states, and the boundaries of their Arnold tongues."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.entrainment.tongue_error import Finer, moved_boundary
from nfsim.analyze.entrainment.tongue_search import TongueSearch
from nfsim.analyze.orbits import Orbits
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.longer_line import lengthened, line_of
from nfsim.analyze.shared.orbit_error import (
    NOT_CHECKED,
    TOLERATED,
    coarse_orbit_warning,
    is_checked,
)
from nfsim.analyze.shared.orbit_setting import orbit_setting, setting_notes
from nfsim.analyze.shared.units import GENERIC_FRACTION, in_natural_units
from nfsim.errors import UsageError
from nfsim.model import build
from nfsim.theory.continuation import Span
from nfsim.theory.orbits.locked import locking_axis
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.stretches import BISECTED, Mark
from nfsim.theory.orbits.tongue import UNLOCATED, Cut, TongueEdge
from nfsim.theory.patterns.refinement import SAFETY
from nfsim.warning import ResultWarning

#: This share of a line is added at each end.
_ROOM = 0.5
#: What a kind of boundary means, where that is not a bifurcation.
_NO_BIFURCATION = {
    "turns": "The type `turns` is no bifurcation: the state goes on, but its pattern is flat for a moment "
    "there, and beyond it goes round the other way.",
    "threshold": "The type `threshold` is no bifurcation: the state goes on, but crosses no threshold.",
}


def periodic_entrainment(options: Entrainment) -> Findings:
    if (solved := options.solve) is not None:
        return in_natural_units(partial(_boundaries, solved=solved), options, [solved])
    shared = {
        key: one for key, one in options.given.items() if key in ("turns", "period", "cycles", "verify")
    }
    return Orbits(**shared).at(options.spec, options.report).find()


def _boundaries(options: Entrainment, solved: Span) -> Findings:
    samples = [{solved.name: solved.value(fraction)} for fraction in (GENERIC_FRACTION, 0.0, 1.0)]
    setting, turns = orbit_setting(options, samples, periodic=True), options.turns or (0,)
    grid = setting.model.grid
    if any(turns) and not (grid.lines() and grid.line(locking_axis(setting)).periodic):
        raise UsageError("--turns counts whole turns round a ring, and this stimulus is not on one")
    notes = setting_notes(setting)
    if line := line_of(setting):
        options = options.at(lengthened(build(options.spec), line, _ROOM), options.report)
        setting = orbit_setting(options, samples, periodic=True)
        notes.append(f"The axis {line.name} was made twice as long, to hold a wave that lags.")
    search = TongueSearch(options, setting, solved, Cut(solved, turns))
    search.explore()
    ends = search.cut.boundaries()
    located = [one for one in ends if one.mark.kind not in UNLOCATED]
    rows = [_row(one, solved) for one in located]

    notes += [_search_note(options, solved), *_notes(search.cut, ends)]
    warnings = _lost_warnings([one for one in ends if one not in located], search, solved)
    is_complete = not search.failures
    if located and is_checked(setting, options.verify):
        errors, changes, doubts = _errors(located, setting, solved)
        warnings += doubts
        if options.verify:
            rows = [row | {"error": error} for row, error in zip(rows, errors, strict=True)]
            notes.append(f"Each `error` is twice the change with {changes}, plus the solver's own.")
    elif located:
        notes.append(NOT_CHECKED)
    tables = {"scan": _scan(search, [one for one in ends if one not in located])}
    return Findings(rows, notes, tables=tables, complete=is_complete, warnings=warnings, verified=True)


def _row(boundary: TongueEdge, solved: Span) -> dict[str, Any]:
    return {
        "params": {solved.name: float(f"{boundary.mark.value:.9g}")},
        "turns": boundary.turns,
        "boundary": boundary.kind,
        "locked": "above" if boundary.above else "below",
        "type": boundary.mark.kind,
    }


def _scan(search: TongueSearch, lost: Sequence[TongueEdge]) -> list[dict[str, Any]]:
    """What was found at the values that were tried, and on both sides of where a branch was lost.

    A picture puts an edge that was not located half way between two of these.
    """
    cut = search.cut
    beside = [cut.span.value(one.mark.fraction + side * BISECTED) for one in lost for side in (-1, 1)]
    return [
        {
            "params": {cut.span.name: value},
            "turns": turns,
            "exists": bool(cut.at(turns, value)),
            "stable": cut.is_stable_at(turns, value),
        }
        for turns in cut.turns
        for value in sorted({*search.tried, *beside})
    ]


def _search_note(options: Entrainment, solved: Span) -> str:
    return (
        f"Locked states were sought at {options.scan} values of {solved.name} from {solved.lo:g} to "
        f"{solved.hi:g} (--scan) and at the tips of tongues, and followed from there. Others may exist."
    )


def _notes(cut: Cut, ends: Sequence[TongueEdge]) -> list[str]:
    notes = [text for kind, text in _NO_BIFURCATION.items() if any(one.mark.kind == kind for one in ends)]
    for turns in cut.turns:
        own = [one for one in cut.locked if one.turns == turns]
        kinds = {one.kind for one in ends if one.turns == turns}
        which, where = f" with turns {turns}" if any(cut.turns) else "", f"value of {cut.span.name}"
        if "existence" not in kinds:
            notes.append(f"A locked state{which} was found at {'every' if own else 'no'} {where}.")
        if any(one.unstable is None for one in own):
            notes.append(f"The stability of the states{which} was not determined at some values.")
        elif own and "stability" not in kinds:
            is_stable = any(one.unstable == 0 for one in own)
            notes.append(f"A stable one{which} was found at {'every' if is_stable else 'no'} {where}.")
    return notes


def _lost_warnings(ends: Sequence[TongueEdge], search: TongueSearch, solved: Span) -> list[ResultWarning]:
    remedy = "Raise `points` and lower `time.dt`" if search.setting.model.grid.continua else "Lower `time.dt`"
    causes = [
        f"the branch with turns {one.turns} {one.mark.reason}"
        if one.mark.kind == "lost"
        else f"the {one.kind} with turns {one.turns} is open beyond {solved.name} = {one.mark.value:.7g}"
        for one in ends
    ]
    return [
        ResultWarning("lost-boundary", f"A boundary may be missing: {cause}. {remedy}, or use --simulate.")
        for cause in dict.fromkeys([*causes, *search.failures])
    ]


def _errors(
    boundaries: Sequence[TongueEdge], setting: Setting, solved: Span
) -> tuple[list[float], str, list[ResultWarning]]:
    """Each boundary's error; what was refined to find it; and a warning if one moves too far."""
    fine, width = Finer(setting), solved.hi - solved.lo
    moved: dict[Mark, float] = {}
    errors, effects = [], []
    for one in boundaries:
        value, precision = one.mark.value, setting.precision
        if one.mark not in moved:
            moved[one.mark] = moved_boundary(one.mark, one.above, fine)
        change = abs(moved[one.mark] - value)
        unsolved = 10 * precision.orbit if one.mark.kind == "fold" else precision.scatter / 10
        errors.append(SAFETY * change + (BISECTED if one.mark.is_bracketed else unsolved) * width)
        # A narrow tongue's edges are held to a share of its width.
        others = [abs(other.mark.value - value) for other in boundaries if other.above != one.above]
        size = min([max(abs(value), width / 10), *(10 * gap for gap in others if gap > change)])
        if not change <= TOLERATED * size:
            fate = "is not found again" if math.isnan(change) else f"moves to {moved[one.mark]:.6g}"
            effects.append(f"the boundary at {solved.name} = {value:.6g} {fate}")
    return errors, fine.changes, [coarse_orbit_warning(fine.changes, effect) for effect in effects[:1]]
