"""From an analysis at one spec to its whole table: the map over --grid, and the joining of what it finds."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.analyze.shared.analysis import Analysis, Findings
from nfsim.analyze.shared.records import outcome_in, recorded
from nfsim.analyze.shared.work import Job, PointPart, Work
from nfsim.errors import NfsimError, Place, SpecError
from nfsim.model import build
from nfsim.runner import embedded
from nfsim.runner.checks.surface_kernels import surface_kernel_warnings
from nfsim.spec import dump, override
from nfsim.store import Array, Result, table
from nfsim.store.tables import Row
from nfsim.sweeps import PointResult, SweepPoint, grid_points
from nfsim.sweeps.stages import Stages, as_record
from nfsim.theory.continuation import Params, Profile
from nfsim.warning import ResultWarning, one_for_each_code

_NO_GRID = "--verify has nothing to refine: this analysis does not use the model's grid."
_RUNS_NOT_VERIFIED = (
    "--verify does not refine the runs of --simulate. Repeat with more `points` to check them."
)


#: What became of a point of the grid. None if it is pending.
Outcome = Findings | NfsimError | None


def find_on_grid(analysis: Analysis, work: Work) -> list[Outcome]:
    """`analysis.find()` at each point of the grid, or the error that it raised there."""
    # The progress bar stays in this process.
    finder = _Finder(analysis.at(analysis.spec, report=None), work.identity, work.stages_folder)
    job = Job(finder, outcome_in)
    outcomes: list[Outcome]
    if not analysis.grid and work.allotment.is_plain:
        outcomes = [work.only_part(job, lambda: finder.in_stages(analysis, {}), recorded)]
    else:
        outcomes = work.parts(
            job, [PointPart(*numbered) for numbered in enumerate(grid_points(analysis.grid))]
        )
    count_points(work, outcomes)
    return outcomes


def count_points(work: Work, outcomes: Sequence[Outcome]) -> None:
    failed = sum(not (isinstance(one, Findings) and one.complete) for one in outcomes if one is not None)
    work.count([one is None for one in outcomes], failed)


@dataclass(frozen=True, eq=False)
class _Finder:
    """What the workers are sent."""

    analysis: Analysis
    #: Those of the work.
    identity: str
    stages_folder: Path | None

    def __call__(self, point: SweepPoint) -> PointResult:
        analysis = self.analysis
        try:
            at_point = analysis.at(override(analysis.spec, point.settings)) if point.settings else analysis
        except SpecError as error:
            raise SpecError(error.cause, Place("--grid", key=error.place.key)) from None
        # A worker on another machine may not see the journals.
        sees_journals = self.stages_folder is not None and self.stages_folder.parent.is_dir()
        try:
            return recorded(self.in_stages(at_point, point.settings) if sees_journals else _find(at_point))
        except NfsimError as error:
            return recorded(error)

    def in_stages(self, analysis: Analysis, settings: Mapping[str, Any]) -> Findings:
        """`_find`, with a journal for what the analysis passes to `kept`."""
        if self.stages_folder is None:
            return _find(analysis)
        staged = analysis.at(analysis.spec, analysis.report)
        staged.stages = Stages(self.stages_folder, f"{self.identity} {as_record(settings)}")
        with contextlib.closing(staged.stages):
            return _find(staged)


def _find(analysis: Analysis) -> Findings:
    """With what the mesh of a surface does to any analysis, which a finer one cannot always show."""
    findings = analysis.find()
    if not analysis.spec.surfaces:
        return findings
    model = build(analysis.spec)
    notes = [
        f"The error of the mesh {surface.name} was not measured, since {surface.why_not_refined}."
        for surface in model.grid.surfaces()
        if surface.why_not_refined
    ]
    warnings = [*findings.warnings, *surface_kernel_warnings(model)]
    return replace(findings, notes=[*findings.notes, *notes], warnings=warnings)


def join(analysis: Analysis, outcomes: Sequence[Outcome]) -> Result:
    """One table from the outcomes at the grid's points, in which each row has its point under `params`.

    A point that failed becomes a note and makes the result `partial`. If all failed, the first error is
    raised. Pending points have no rows.
    """
    grid = analysis.grid
    points = grid_points(grid)
    found = [(point, one) for point, one in zip(points, outcomes, strict=True) if isinstance(one, Findings)]
    errors = [one for one in outcomes if isinstance(one, NfsimError)]
    if len(errors) == len(outcomes):
        raise errors[0]

    rows: list[dict[str, Any]] = []
    tables: dict[str, list[dict[str, Any]]] = {}
    profiles: list[Profile | None] = []
    branch_profiles: list[Profile | None] = []
    for point, findings in found:
        rows += [_with_params(row, point) for row in findings.rows]
        for name, entries in findings.tables.items():
            tables.setdefault(name, []).extend(_with_params(row, point) for row in entries)
        profiles += findings.profiles or [None] * len(findings.rows)
        branch_profiles += findings.branch_profiles

    profile_rows = list(rows)
    if branch_profiles:
        for index, row in enumerate(tables["branches"], len(profiles)):
            row["start_row"] = index
        profiles += branch_profiles
        profile_rows += tables["branches"]
    groups = {name: _arrays(entries) for name, entries in tables.items() if entries}
    if any(profiles):
        groups["profiles"] = _profile_arrays(profiles, profile_rows)

    attrs = dict(found[0][1].attrs) if found else {}
    if grid:
        attrs["grid"] = list(grid)
    notes = _notes(points, outcomes)
    if analysis.verify and found and not any(findings.verified for _, findings in found):
        notes.append(_RUNS_NOT_VERIFIED if analysis.given.get("simulate") else _NO_GRID)
    result = table(
        analysis.NAME,
        dump(analysis.spec),
        rows,
        groups={**embedded(analysis.spec), **groups},
        attrs=attrs,
        notes=notes,
        names=[*(f"params.{name}" for name in grid), *analysis.columns()],
    )
    result = replace(result, warnings=_warnings(found))
    if errors or not all(findings.complete for _, findings in found):
        return replace(result, status="partial")
    return result


def _arrays(rows: Sequence[Row]) -> dict[str, Array]:
    return dict(table("", "", rows).arrays)


def _with_params(row: Row, point: Params) -> dict[str, Any]:
    """The row with `params` first, where the grid's point joins the row's own."""
    params = {**point, **row.get("params", {})}
    rest = {key: value for key, value in row.items() if key != "params"}
    return {"params": params, **rest} if params else rest


def _place(point: Params) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point.items())


def _warnings(found: Sequence[tuple[Params, Findings]]) -> tuple[ResultWarning, ...]:
    """On a grid, each says at which points it holds."""
    if found and not found[0][0]:
        return tuple(dict.fromkeys(found[0][1].warnings))
    return one_for_each_code([(_place(at), dict.fromkeys(one.warnings)) for at, one in found], "points")


def _notes(points: Sequence[Params], outcomes: Sequence[Outcome]) -> list[str]:
    """Each note once. One that does not hold at every point says where it does."""
    places: dict[str, list[str]] = {}
    finished = [(point, one) for point, one in zip(points, outcomes, strict=True) if one is not None]
    for point, outcome in finished:
        said = outcome.notes if isinstance(outcome, Findings) else [f"Failed: {outcome}"]
        for note in dict.fromkeys(said):
            places.setdefault(note, []).append(_place(point))
    notes = []
    for note, where in places.items():
        if len(where) == len(finished) and (len(where) > 1 or len(points) == 1):
            notes.append(note)
        elif len(where) == 1:
            notes.append(f"At {where[0]}: {note}")
        else:
            notes.append(f"At {where[0]} and {len(where) - 1} more: {note}")
    return notes


def _profile_arrays(profiles: Sequence[Profile | None], rows: Sequence[Row]) -> dict[str, Array]:
    """The group `profiles`, from which a run can start: each row's state, its parameters and its speed."""
    positions: list[Mapping[str, np.ndarray]] = []
    states: list[Mapping[str, np.ndarray]] = []
    for profile in profiles:
        coordinates, values = profile or ({}, {})
        positions.append(coordinates)
        states.append(values)
    arrays = _arrays([{key: row[key] for key in ("params", "speed") if key in row} for row in rows])
    axes = list(dict.fromkeys(axis for coordinates in positions for axis in coordinates))
    for axis in axes:
        arrays[axis] = Array(("row", f"{axis}_index"), _stack([one.get(axis) for one in positions]))
    for name in dict.fromkeys(name for values in states for name in values):
        stack = _stack([values.get(name) for values in states])
        # A variable on fewer axes than the domain has length 1 along the others, or no axes at all.
        own_axes = [axis for axis, size in zip(axes, stack.shape[1:], strict=False) if size > 1]
        stack = stack.reshape(len(stack), *(size for size in stack.shape[1:] if size > 1))
        arrays[name] = Array(("row", *(f"{axis}_index" for axis in own_axes)), stack)
    return arrays


def _stack(entries: Sequence[np.ndarray | None]) -> np.ndarray:
    """Arrays of different lengths, one to a row, padded with NaN."""
    shapes = [np.shape(entry) for entry in entries if entry is not None]
    stack = np.full((len(entries), *np.max(shapes, axis=0).astype(int)), np.nan)
    for index, entry in enumerate(entries):
        if entry is not None:
            corner: tuple[int | slice, ...] = (index, *(slice(length) for length in np.shape(entry)))
            stack[corner] = entry
    return stack
