"""The error in the special points of orbits, from half the spacing and half the step.

The branch is solved again on the finer grid, across from one point. At a fold the parameter is stationary, so
its change there is the fold's. Elsewhere the critical multiplier's change is divided by its slope.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nfsim.analyze.bifurcations.finer_grid import TOLERATED, GridCheck
from nfsim.analyze.shared.orbit_error import (
    NOT_CHECKED,
    coarse_orbit_warning,
    is_checked,
    on_fine_grid,
    refinement,
)
from nfsim.errors import NfsimError
from nfsim.theory.continuation import Branch, Event, Remeshing
from nfsim.theory.continuation.arclength import Point, ScaledProblem, carried_over, correct
from nfsim.theory.orbits.problem import OrbitProblem
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.patterns.refinement import SAFETY

#: The finer grid's orbit is sought within this distance, as a share of the variables' sizes and of the range.
_RADIUS = 0.3
#: A multiplier is taken for the critical one only if its logarithm is this near 0.
_NEAR_ONE = 0.15
_MOST_HALVINGS = 8


def check_on_finer_grid(setting: Setting, points: Sequence[tuple[Branch, Event]], verify: bool) -> GridCheck:
    if not points:
        return GridCheck([], [], [])
    if not is_checked(setting, verify):
        return GridCheck([], [NOT_CHECKED], [])
    fine, errors, effects = refinement(setting), [], []
    for branch, event in points:
        try:
            measure = _fold_change if event.kind == "fold" else _crossing_change
            change, scatter = measure(branch, event, fine.setting)
        except NfsimError:
            change = scatter = np.nan
        (span,), point = branch.system.spans, f"the {event.kind} point at {branch.system.where(event.z)}"
        errors.append((SAFETY * change + scatter) * (span.hi - span.lo))
        if np.isnan(change):
            effects.append(f"{point} is not found again")
        elif change > TOLERATED:
            effects.append(f"{point} moves by {change * (span.hi - span.lo):.2g}")
        if effects and not verify:
            break
    notes = [f"Each `error` is twice the change with {fine.changes}, and the scatter."] if verify else []
    if verify and np.isnan(errors).any():
        notes.append("A point with no `error` was not found on that grid, and may be false.")
    return GridCheck(errors, notes, [coarse_orbit_warning(fine.changes, one) for one in effects[:1]])


def _across(system: ScaledProblem, point: Point, fine: Setting) -> tuple[ScaledProblem, np.ndarray]:
    """The system on the finer grid, and its solution across from the point."""
    coarse = system.problem
    assert isinstance(coarse, OrbitProblem)
    fine = replace(fine, forcing=coarse.setting.forcing)  # The branch may have moved its window.
    problem = OrbitProblem(on_fine_grid(coarse.orbit(*system.split(point.z)), fine), coarse.shooting.pieces)
    remeshing = Remeshing(
        problem,
        lambda x, params: problem.shooting.unknowns(on_fine_grid(coarse.orbit(x, params), fine)),
        _RADIUS,
    )
    return carried_over(system, point, remeshing)[:2]


def _growth(system: ScaledProblem, z: np.ndarray, event: Event) -> float:
    """The logarithm of the modulus of the event's critical multiplier, at a solution near it."""
    return system.problem.test_function(*system.split(z), event.kind, event.modes[0])[0]


def _fold_change(branch: Branch, event: Event, fine: Setting) -> tuple[float, float]:
    """How far it moves, and how well it is located, as shares of the range."""
    system = branch.system_of(event)
    # The event's tangent is only roughly the branch's, which at a fold holds the parameter still.
    tangent = np.append(event.tangent[:-1], 0) / np.linalg.norm(event.tangent[:-1])
    finer, z = _across(system, Point(event.z, tangent), fine)
    if abs(_growth(finer, z, event)) > _NEAR_ONE:
        return np.nan, np.nan
    return abs(float(z[-1] - event.z[-1])), system.problem.tolerances.scatter / 100


def _closed_in(system: ScaledProblem, point: Point, event: Event) -> Point:
    """A neighbour of the event, moved towards it until the critical multiplier can be told from others."""
    for _ in range(_MOST_HALVINGS):
        with suppress(NfsimError):
            if abs(_growth(system, point.z, event)) < _NEAR_ONE:
                break
        chord = point.z - event.z
        length = float(np.linalg.norm(chord))
        point = replace(point, z=correct(system, event.z + chord / 2, chord / length, length))
    return point


def _crossing_change(branch: Branch, event: Event, fine: Setting) -> tuple[float, float]:
    """The same, from the nearest points. At a branch point itself, Newton's method is singular."""
    index = branch.path.index(event)
    sides = (branch.path[:index][::-1], branch.path[index + 1 :])
    nearest = (next((entry for entry in side if isinstance(entry, Point)), None) for side in sides)
    points = [point for point in nearest if point]  # A branch may end at a pitchfork's tip.
    if event.modes:
        points = [_closed_in(branch.system_of(point), point, event) for point in points]
    near = min(points, key=lambda point: abs(point.z[-1] - event.z[-1]))
    if not event.modes:  # The tip of a pitchfork, whose side moves as it does.
        return abs(float(_across(branch.system_of(near), near, fine)[1][-1] - near.z[-1])), 0.0
    growths = [_growth(branch.system_of(point), point.z, event) for point in points]
    slope = (growths[1] - growths[0]) / (points[1].z[-1] - points[0].z[-1])
    finer, z = _across(branch.system_of(near), near, fine)
    change = z[-1] - near.z[-1] - (_growth(finer, z, event) - growths[points.index(near)]) / slope
    return abs(float(change)), float(finer.problem.tolerances.eigenvalue_error / abs(slope))
