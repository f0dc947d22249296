"""The grid's error in the special points of steady states, from a grid of half the spacing."""

from typing import NamedTuple

import numpy as np

from nfsim.analyze.shared.grid_error import coarse_grid_warning, verification_notes
from nfsim.errors import NfsimError
from nfsim.theory.continuation import Branch, Diagram, Event, Problem
from nfsim.theory.continuation.arclength import Point, ScaledProblem
from nfsim.theory.continuation.branch import relocate
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.flat import FlatProblem
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.patterns.refinement import RESOLVED, SAFETY, TwoGrids, is_sampled
from nfsim.warning import ResultWarning

#: On either grid, a special point is located to about this share of the range.
_LOCATED = 1e-9
#: A special point may move by this share of the range with no warning. Its error is then up to twice that.
TOLERATED = 0.003
#: With this `mismatch` anywhere on a branch, special points may be missing from it.
_UNRESOLVED = 0.1
#: The number of points of each branch at which that is tested.
_TESTED_POINTS = 8
#: More special points than this on one branch of patterns are suspect.
_MANY_SPECIAL_POINTS = 12


class GridCheck(NamedTuple):
    #: With --verify, the error in the parameter of each special point. NaN if the fine grid lacks it.
    errors: list[float]
    notes: list[str]
    warnings: list[ResultWarning]


def check_on_finer_grid(family: ModelFamily, diagram: Diagram, verify: bool) -> GridCheck:
    """With `verify` every special point is found again. Without, only those in doubt are, until one moves."""
    if not verify and is_sampled(family):
        return GridCheck([], [], [])
    refinement = TwoGrids(family)
    errors: list[float] = []
    effects: list[str] = []
    for number, event in diagram.special_points():
        branch = diagram.branches[number]
        if not verify and (effects or not _is_in_doubt(refinement, branch, event)):
            continue
        (span,), change = branch.system.spans, _change(refinement, branch, event)
        errors.append((SAFETY * change + _LOCATED) * (span.hi - span.lo))
        point = f"the {event.kind} point at {branch.system.where(event.z)}"
        if np.isnan(change):
            effects.append(f"{point} is not found again")
        elif change > TOLERATED:
            effects.append(f"{point} moves by {change * (span.hi - span.lo):.2g}")
    effects = effects or _unresolved_branches(refinement, diagram)
    warnings = [coarse_grid_warning(refinement, effects[0])] if effects and not is_sampled(family) else []
    if not verify:
        return GridCheck([], [], warnings)
    notes = verification_notes(refinement)
    if np.isnan(errors).any():
        notes.append("A point with no `error` was not found on that grid, and may be false.")
    return GridCheck(errors, notes, warnings)


def _is_in_doubt(refinement: TwoGrids, branch: Branch, event: Event) -> bool:
    """A front at rest catches on even a fine grid, with two folds to a cell. One point of many is tested."""
    events = branch.events
    is_one_of_many = len(events) > _MANY_SPECIAL_POINTS and event is events[len(events) // 2]
    if is_one_of_many and isinstance(branch.system.problem, PatternProblem):
        return True
    if _mismatch(refinement, branch, event.z) > RESOLVED:
        return True
    try:
        return _critical_mode_mismatch(refinement, branch, event) > RESOLVED
    except (NfsimError, np.linalg.LinAlgError):
        return True  # Without the eigenvector, only the fine grid can tell.


def _critical_mode_mismatch(refinement: TwoGrids, branch: Branch, event: Event) -> float:
    """A grid may resolve a state, as any does a flat one, and not the mode that becomes unstable."""
    problem, (x, params) = branch.system.problem, branch.system.split(event.z)
    if isinstance(problem, FlatProblem):
        modes = problem.critical_stripes(x, params, event.modes)
    elif isinstance(problem, PatternProblem):
        tracked = [problem.track(x, params, mode) for mode in event.modes]
        modes = [problem.sectors[one.sector].expand(one.vector) for one in tracked if one.vector is not None]
    else:
        return 0.0
    return refinement.mode_mismatch(problem.vector(x), params, modes) if modes else 0.0


def _mismatch(refinement: TwoGrids, branch: Branch, z: np.ndarray) -> float:
    problem, (x, params) = branch.system.problem, branch.system.split(z)
    return refinement.mismatch(problem.vector(x), params) if isinstance(problem, PatternProblem) else 0.0


def _unresolved_branches(refinement: TwoGrids, diagram: Diagram) -> list[str]:
    effects = []
    for number, branch in enumerate(diagram.branches):
        points = branch.points[:: len(branch.points) // _TESTED_POINTS + 1]
        mismatches = [_mismatch(refinement, branch, point.z) for point in points]
        if max(mismatches) > _UNRESOLVED:
            where = branch.system.where(points[np.argmax(mismatches)].z)
            effects.append(f"the rates on branch {number} change by {max(mismatches):.0%} at {where}")
    return effects


def _change(refinement: TwoGrids, branch: Branch, event: Event) -> float:
    """How far a special point moves on the fine grid, as a share of the range. NaN if it is not there."""
    coarse, problem = branch.system, branch.system.problem
    # The event's own state may have more symmetry than its branch, so the point before it stands for that.
    before = [entry for entry in branch.path[: branch.path.index(event)] if isinstance(entry, Point)][-1]
    fine: Problem
    if isinstance(problem, PatternProblem):
        state = refinement.interpolated(problem.vector(coarse.split(before.z)[0]))
        fine = PatternProblem(refinement.fine, state)
    else:
        fine = FlatProblem(refinement.fine)

    def on_fine_grid(z: np.ndarray) -> np.ndarray:
        x = coarse.state_part(z) * problem.scale
        if isinstance(problem, PatternProblem) and isinstance(fine, PatternProblem):
            x = fine.coordinates(refinement.interpolated(problem.vector(x)))
        return np.append(x / fine.scale, z[-1])

    heading = on_fine_grid(before.tangent)
    near = Point(on_fine_grid(before.z), heading / np.linalg.norm(heading))
    expected = Event(event.kind, on_fine_grid(event.z), near.tangent, event.modes)
    try:
        found = relocate(ScaledProblem(fine, coarse.spans, coarse.fixed), near, expected)
    except NfsimError:
        return np.nan
    return abs(float(found.z[-1] - event.z[-1])) if found else np.nan
