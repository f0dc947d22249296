"""Branches, special points and their curves as rows of tables, with notes on how they end.

`tracked` is the model whose tracks become columns, or None for waves, whose profiles do not lie on its grid.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nfsim.model import Model
from nfsim.theory.continuation import Branch, Diagram, Event, Locus, Params, Profile
from nfsim.theory.continuation.arclength import Ending, Point, ScaledProblem
from nfsim.theory.continuation.problem import unstable_count
from nfsim.theory.patterns.linearisation import Linearisation, StateLayout
from nfsim.warning import ResultWarning

#: The tables' own columns. A track with one of these names is listed as `tracks.NAME`.
_OWN_COLUMNS = frozenset(
    {"branch", "params", "type", "values", "rms", "peak", "stable", "unstable", "growth", "frequency"}
    | {"row", "start_row", "speed", "tracks", "curve", "cubic", "criticality", "wavenumber", "wavevector"}
    | {"cross_cubic", "selected"}
)


class RowAndProfile(NamedTuple):
    """A solution's row, and its state, from which a run can start."""

    row: dict[str, Any]
    profile: Profile | None


def special_row(tracked: Model | None, system: ScaledProblem, event: Event, branch: int) -> RowAndProfile:
    """A fold, a branch point or a Hopf point, on the branch of that number."""
    problem, (x, params) = system.problem, system.split(event.z)
    row: dict[str, Any] = {"type": event.kind, "params": dict(params), "branch": branch}
    if event.kind == "hopf":
        row["frequency"] = event.modes[0].value.imag
    row |= problem.classify(x, params, event.kind, event.modes)
    profile = problem.profile(x, params)
    return RowAndProfile(row | problem.columns(x, params) | _tracks(tracked, params, profile), profile)


def with_error(entry: RowAndProfile, error: float) -> RowAndProfile:
    """The row of a special point, with the error of its parameter."""
    row = {"tracks.error" if key == "error" else key: value for key, value in entry.row.items()}
    return RowAndProfile(row | {"error": error}, entry.profile)


def branch_rows(tracked: Model | None, diagram: Diagram) -> list[RowAndProfile]:
    """Every point of every branch, the special ones among them."""
    entries = []
    for number, branch in enumerate(diagram.branches):
        rows = []
        for point in branch.path:
            if isinstance(point, Point) and point.is_repeat:
                continue
            system = branch.system_of(point)
            problem, (x, params) = system.problem, system.split(point.z)
            row = {"branch": number, "params": dict(params), "type": ""}
            row |= _stability(point) if isinstance(point, Point) else {"type": point.kind}
            row |= problem.columns(x, params) | problem.sector_columns(_deciding_sector(point))
            profile = problem.profile(x, params)
            row |= _tracks(tracked, params, profile)
            rows.append(row)
            entries.append(RowAndProfile(row, profile))
        for index, row in enumerate(rows):
            if row["type"]:
                row["stable"] = _ends_stable_stretch(rows, index)
    return entries


def _deciding_sector(point: Point | Event) -> Hashable:
    """That of a special point's critical eigenvalue, or of another point's leading one. None if unknown."""
    if isinstance(point, Event):
        return point.modes[0].sector if point.modes else None
    leading = {sector: values.real.max() for sector, values in (point.spectrum or {}).items() if len(values)}
    return max(leading, key=leading.__getitem__, default=None)


def _ends_stable_stretch(rows: Sequence[dict[str, Any]], index: int) -> bool | None:
    """Whether a row beside this special point is stable. None if that is not known."""
    beside = [*rows[max(index - 1, 0) : index], *rows[index + 1 : index + 2]]
    sides = [None if row["type"] else row["stable"] for row in beside]
    if True in sides:
        return True
    return None if None in sides else False


def _stability(point: Point) -> dict[str, Any]:
    if point.spectrum is None:
        return {"stable": None}
    values = np.concatenate([np.empty(0, complex), *point.spectrum.values()])
    leading = values[np.argmax(values.real)] if len(values) else complex(np.nan, np.nan)
    return {"stable": not unstable_count(values), "growth": leading.real, "frequency": abs(leading.imag)}


def _tracks(tracked: Model | None, params: Params, profile: Profile | None) -> dict[str, float]:
    if not (tracked and profile and tracked.spec.track):
        return {}
    layout, (_, state) = StateLayout(tracked), profile
    tracks = Linearisation(tracked.at(params), layout, layout.pack(state)).tracks()
    return {f"tracks.{name}" if name in _OWN_COLUMNS else name: tracks[name] for name in tracked.spec.track}


def curve_rows(tracked: Model | None, loci: Sequence[Locus]) -> tuple[list[RowAndProfile], list[str]]:
    """The points along each curve in two parameters, and notes on how the curves end."""
    entries, notes = [], []
    for number, locus in enumerate(loci):
        for point, mode in locus.points:
            if point.is_repeat:
                continue
            event = Event(locus.kind, point.z, point.tangent, [mode])
            row, profile = special_row(tracked, point.system or locus.system, event, locus.branch)
            entries.append(RowAndProfile(row | {"curve": number}, profile))
        notes += _ending_notes(f"Curve {number} ({locus.kind})", locus.ends)
    return entries, notes


def branch_notes(diagram: Diagram) -> list[str]:
    """What each branch covers, how it ends, and where its list of special points may be short."""
    notes, partly_determined = [], []
    for number, branch in enumerate(diagram.branches):
        notes.append(f"Branch {number} {_coverage(branch)}.")
        notes += _ending_notes(f"Branch {number}", branch.ends)
        if all(point.spectrum is None for point in branch.points):
            notes.append(
                f"The eigenvalues of branch {number} were not determined, so only its folds can be listed."
            )
        elif any(point.spectrum is None for point in branch.points):
            partly_determined.append(str(number))
        corners = [branch.system.where(event.z) for event in branch.events if event.kind == "corner"]
        for where in dict.fromkeys(corners):
            notes.append(
                f"Branch {number} changes stability by a jump at {where}, from a kink or a narrow band."
            )
    if partly_determined:
        numbers = ", ".join(partly_determined)
        notes.append(f"On part of branch {numbers} only folds are listed, for want of all its eigenvalues.")
    return notes


def _coverage(branch: Branch) -> str:
    """What kind of solutions a branch has, over what range, and whether they are stable."""
    (span,) = branch.system.spans
    fractions = [entry.z[-1] for entry in branch.path]
    lo, hi = span.text(min(fractions)), span.text(max(fractions))
    stable = {_stability(point)["stable"] for point in branch.points} - {None}
    if len(stable) == 2:
        verdict = ", and is stable in part"
    elif not stable or any(point.spectrum is None for point in branch.points):
        verdict = ""
    else:
        verdict = ", and is stable throughout" if True in stable else ", and is unstable throughout"
    noun = branch.system.problem.noun_for(
        [branch.system.split(one.z)[0] for one in branch.points if not one.system]
    )
    return f"({noun}) covers {span.name} = {lo} to {hi}{verdict}"


def _ending_notes(name: str, ends: Sequence[Ending]) -> list[str]:
    return [f"{name} {end.reason}." for end in ends if end.finished and not end.at_range_end]


def unfinished_warnings(name: str, ends: Sequence[Ending]) -> list[ResultWarning]:
    """One for each end of a branch or a curve at which the method failed."""
    remedy = "What lies beyond is missing. Try a shorter --step, or a range that begins beyond that point."
    return [
        ResultWarning("unfinished-branch", f"{name} is unfinished. It {end.reason}. {remedy}")
        for end in ends
        if not end.finished
    ]
