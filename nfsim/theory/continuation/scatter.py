"""Special points that are only the scatter of a problem's derivatives, and their removal from a branch.

Where derivatives scatter, an eigenvalue that is near the axis may cross it several times, one fold may be met
three times, and a fold's own crossing may fall in another step than its turn. So crossings are believed only
as far as the eigenvalues on either side, where they are clear of the axis, bear them out.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nfsim.theory.continuation.arclength import Point
from nfsim.theory.continuation.events import Event
from nfsim.theory.continuation.problem import Eigenmode, EventKind, Problem

#: An eigenvalue is clear of the axis at this many times the scatter. At a fold, which may be nearly a corner,
#: a multiplier of 0.976 has been seen where the scatter is 1e-3, and so the second holds beside one.
_CLEAR, _CLEAR_OF_FOLD = 5, 30


def growths(problem: Problem, point: Point, kind: EventKind) -> np.ndarray:
    """The real parts of the eigenvalues whose crossing would be of this kind, with one of each pair."""
    values = [value for sector in (point.spectrum or {}).values() for value in sector if value.imag >= 0]
    return np.array([value.real for value in values if problem.crossing_kind(value) == kind])


def is_clear(problem: Problem, point: Point, kind: EventKind, times: float = _CLEAR_OF_FOLD) -> bool:
    """Whether it is beyond doubt on which side of the axis the eigenvalues of this kind lie."""
    is_far = np.abs(growths(problem, point, kind)) > times * problem.tolerances.scatter
    return point.spectrum is not None and bool(is_far.all())


def without_scatter(problem: Problem, path: Sequence[Point | Event]) -> list[Point | Event]:
    """A branch's path with the special points that can be believed."""
    if not problem.tolerances.scatter:
        return list(path)
    path = _without_false_folds(problem, path, _CLEAR, np.inf)
    path = _without_false_folds(problem, path, _CLEAR_OF_FOLD, _CLEAR * problem.tolerances.scatter)
    kinds = {entry.kind for entry in path if isinstance(entry, Event)} - {"fold", "corner"}
    for kind in sorted(kinds):
        if kind == "branch":
            path = _without_crossings_of_folds(problem, path)
        times = _CLEAR_OF_FOLD if kind == "branch" else _CLEAR
        for stretch in _doubtful_stretches(problem, path, kind, times):
            crossings = [one for one in _events(stretch, kind) if one.modes]
            if len(crossings) > 1 and not (kind == "branch" and _events(stretch, "fold")):
                first = (len(crossings) - (net := _net_crossings(problem, stretch, kind))) // 2
                believed = crossings[max(first, 0) :][:net]
                path = [entry for entry in path if entry not in crossings or entry in believed]
    return path


def _without_false_folds(
    problem: Problem, path: Sequence[Point | Event], times: float, widest: float
) -> list[Point | Event]:
    """Of the folds in one doubtful stretch, the outermost stands for an odd number, and none for an even.

    That holds if their parameters differ by no more than `widest`.
    """
    false: list[Event] = []
    for stretch in _doubtful_stretches(problem, path, "branch", times):
        folds = _events(stretch, "fold")
        if not folds or np.ptp([fold.z[-1] for fold in folds]) > widest:
            continue
        if len(folds) % 2:
            folds.remove(max(folds, key=lambda fold: fold.z[-1] * np.sign(stretch[0].tangent[-1])))
        false += folds
    return [entry for entry in path if entry not in false]


def _without_crossings_of_folds(problem: Problem, path: Sequence[Point | Event]) -> list[Point | Event]:
    """Beside a fold, a steady crossing is a branch point only if more eigenvalues cross than folds need."""
    kept = list(path)
    for stretch in _doubtful_stretches(problem, path, "branch", _CLEAR_OF_FOLD):
        folds, crossings = _events(stretch, "fold"), _events(stretch, "branch")
        if folds and (_net_crossings(problem, stretch, "branch") - len(folds)) % 2 == 0:
            spare = max(_net_crossings(problem, stretch, "branch") - len(folds), 0)
            crossings.sort(key=lambda one: -min(abs(one.z[-1] - fold.z[-1]) for fold in folds))
            kept = [entry for entry in kept if entry not in crossings[spare:]]
    steady = [Eigenmode(0, 0j)]
    return [
        replace(one, modes=one.modes or steady) if isinstance(one, Event) and one.kind == "fold" else one
        for one in kept
    ]


def _doubtful_stretches(
    problem: Problem, path: Sequence[Point | Event], kind: EventKind, times: float
) -> list[Sequence[Point | Event]]:
    """The path from each point that is clear to the next, and from its ends to the nearest."""
    clear = [
        index
        for index, entry in enumerate(path)
        if isinstance(entry, Point) and (entry.spectrum is None or is_clear(problem, entry, kind, times))
    ]
    return [path[first : last + 1] for first, last in pairwise(sorted({0, *clear, len(path) - 1}))]


def _events(stretch: Sequence[Point | Event], kind: EventKind) -> list[Event]:
    return [entry for entry in stretch if isinstance(entry, Event) and entry.kind == kind]


def _net_crossings(problem: Problem, stretch: Sequence[Point | Event], kind: EventKind) -> int:
    """By how many the unstable eigenvalues of this kind differ between the stretch's ends."""
    points = [entry for entry in stretch if isinstance(entry, Point)]
    first, last = (int((growths(problem, point, kind) > 0).sum()) for point in (points[0], points[-1]))
    return abs(last - first)
