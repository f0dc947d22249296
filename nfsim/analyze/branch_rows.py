"""Branches, special points and their curves as rows of tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nfsim.model import Model
from nfsim.theory.continuation import Diagram, Event, Locus, Params, Profile
from nfsim.theory.continuation.arclength import RANGE_END, Point, System
from nfsim.theory.continuation.problem import unstable_count
from nfsim.theory.patterns.field import Layout, Linearisation
from nfsim.theory.patterns.problem import PatternProblem

Entry = tuple[dict[str, Any], Profile | None]

#: More special points than this on one branch of patterns are suspect.
_MANY = 12


def special_row(tracked: Model | None, system: System, event: Event, number: int) -> Entry:
    problem, (x, params) = system.problem, system.split(event.z)
    row = {"type": event.kind, "params": dict(params), "branch": number}
    if event.kind == "hopf":
        row["frequency"] = event.modes[0].value.imag
    row |= problem.classify(x, params, event.kind, event.modes)
    profile = problem.profile(x, params)
    return row | problem.columns(x, params) | _tracks(tracked, params, profile), profile


def branch_rows(tracked: Model | None, diagram: Diagram) -> list[Entry]:
    """Every point of every branch. A special point counts as stable if it ends a stable stretch."""
    entries = []
    for number, branch in enumerate(diagram.branches):
        problem, rows = branch.system.problem, []
        for entry in branch.path:
            x, params = branch.system.split(entry.z)
            row = {"branch": number, "params": dict(params), "type": ""}
            row |= _stability(entry) if isinstance(entry, Point) else {"type": entry.kind}
            row |= problem.columns(x, params)
            profile = problem.profile(x, params)
            row |= _tracks(tracked, params, profile)
            rows.append(row)
            entries.append((row, profile))
        for index, row in enumerate(rows):
            if row["type"]:
                beside = [*rows[max(index - 1, 0) : index], *rows[index + 1 : index + 2]]
                sides = [None if other["type"] else other["stable"] for other in beside]
                row["stable"] = None if None in sides and True not in sides else any(sides)
    return entries


_RESERVED = frozenset(
    {"branch", "params", "type", "values", "rms", "peak", "stable", "unstable", "growth", "frequency"}
    | {"row", "start_row", "speed", "tracks", "curve", "cubic", "criticality", "wavenumber", "wavevector"}
)


def _stability(point: Point) -> dict[str, Any]:
    if point.spectrum is None:
        return {"stable": None}
    values = np.concatenate([np.empty(0, complex), *point.spectrum.values()])
    leading = values[np.argmax(values.real)] if len(values) else complex(np.nan, np.nan)
    return {"stable": not unstable_count(values), "growth": leading.real, "frequency": abs(leading.imag)}


def _tracks(model: Model | None, params: Params, profile: Profile | None) -> dict[str, float]:
    """`model` is None for waves, whose profiles do not lie on the grid."""
    if not (model and profile and model.spec.track):
        return {}
    layout = Layout(model)
    tracks = Linearisation(model.at(params), layout, layout.pack(profile[1])).tracks()
    return {f"tracks.{name}" if name in _RESERVED else name: tracks[name] for name in model.spec.track}


def ending_notes(diagram: Diagram) -> list[str]:
    notes, gaps = [], []
    for number, branch in enumerate(diagram.branches):
        notes += _endings(f"Branch {number}", branch.ends)
        if all(point.spectrum is None for point in branch.points):
            notes.append(
                f"The eigenvalues of branch {number} were not determined, so only its folds can be listed."
            )
        elif any(point.spectrum is None for point in branch.points):
            gaps.append(str(number))
        if isinstance(branch.system.problem, PatternProblem) and len(branch.events) > _MANY:
            notes.append(
                f"Branch {number} has {len(branch.events)} special points. A steep rate that catches on the "
                "grid makes false ones, most of all in a pattern that could rotate: see if they stay with "
                "more `points`."
            )
        for where in dict.fromkeys(branch.system.where(e.z) for e in branch.events if e.kind == "corner"):
            notes.append(
                f"Branch {number} changes stability by a jump at {where}, from a kink or a narrow band."
            )
    if gaps:
        notes.append(
            f"On part of branch {', '.join(gaps)} only folds are listed, for want of all its eigenvalues."
        )
    return notes


def _endings(name: str, ends: Sequence[tuple[str, bool]]) -> list[str]:
    return [
        f"{name} {reason}." if proper else f"{name} is unfinished. It {reason}."
        for reason, proper in ends
        if reason != RANGE_END
    ]


def curve_rows(tracked: Model | None, loci: Sequence[Locus]) -> tuple[list[Entry], list[str]]:
    """The points along each curve, and notes on how the curves end."""
    entries, notes = [], []
    for number, locus in enumerate(loci):
        for point, mode in locus.points:
            row, profile = special_row(
                tracked, locus.system, Event(locus.kind, point.z, point.tangent, [mode]), locus.branch
            )
            entries.append((row | {"curve": number}, profile))
        notes += _endings(f"Curve {number} ({locus.kind})", locus.ends)
    return entries, notes
