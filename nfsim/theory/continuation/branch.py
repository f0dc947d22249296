"""One branch of solutions in one parameter, with its stability and special points."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nfsim.errors import NfsimError
from nfsim.theory.continuation.arclength import (
    Ending,
    GoOn,
    Point,
    ScaledProblem,
    approach_to_limit,
    between,
    correct,
    distance,
    follow,
    interpolate,
    is_crawl,
    nearest_offset,
    on_new_mesh,
    part_along,
    rough_step,
    tangent,
    unit,
)
from nfsim.theory.continuation.events import (
    Event,
    is_pitchfork_tip,
    locate,
    locate_tip,
    safe_step,
    turns_back,
)
from nfsim.theory.continuation.problem import unstable_count
from nfsim.theory.continuation.scatter import is_clear, without_scatter

#: Solutions whose signatures are closer than this are one. That is far above the error of either.
SAME_SOLUTION = 1e-4
#: Two branch points are one if their parameters and their signatures are this close. The second is about the
#: root of the first, as the side of a pitchfork is.
SAME_BRANCH_PARAMETER = 1e-5
SAME_BRANCH_SIGNATURE = 2e-3


@dataclass(frozen=True, eq=False)
class Branch:
    #: That in which it set out. See `system_of`.
    system: ScaledProblem
    #: Computed points and special points, in their order along the branch.
    path: list[Point | Event]
    ends: list[Ending]

    def system_of(self, entry: Point | Event) -> ScaledProblem:
        """The system in whose unknowns this entry of the path is given."""
        return entry.system or self.system

    def steps(self) -> Iterator[tuple[ScaledProblem, Point, Point]]:
        """Each pair of neighbouring points on one mesh, with its system."""
        for a, b in pairwise(self.points):
            if self.system_of(a) is self.system_of(b):
                yield self.system_of(a), a, b

    @property
    def points(self) -> list[Point]:
        return [entry for entry in self.path if isinstance(entry, Point)]

    @property
    def events(self) -> list[Event]:
        return [entry for entry in self.path if isinstance(entry, Event)]

    @property
    def branch_points(self) -> list[Event]:
        """Those at which another branch begins."""
        return [event for event in self.events if event.kind in ("branch", "doubling")]

    def holds(self, system: ScaledProblem, z: np.ndarray) -> bool:
        """Whether the solution z of `system`, or an image of it under a symmetry, lies on this branch."""
        target = system.signature(z)
        return any(_solution_within(*step, target) is not None for step in self.steps())


def _solution_within(system: ScaledProblem, a: Point, b: Point, target: np.ndarray) -> np.ndarray | None:
    """The solution from a to b that has this signature, if one has. The cheapest tests come first."""
    signature = system.signature
    first, last = system.signature_of(a), system.signature_of(b)
    if first.shape != target.shape:
        return None
    length = np.linalg.norm(last - first)
    if min(np.linalg.norm(first - target), np.linalg.norm(last - target)) > length + SAME_SOLUTION:
        return None
    parts = np.linspace(0, 1, 17)
    gaps = [np.linalg.norm(signature(interpolate(a, b, part)) - target) for part in parts]
    if min(gaps) > 0.1 * length + SAME_SOLUTION:
        return None
    nearest = parts[np.argmin(gaps)]
    try:
        guess = between(system, a, b, nearest)
        guess[-1] = target[-1]
        z = correct(system, guess, unit(len(guess)), distance(a, b))
    except NfsimError:
        return interpolate(
            a, b, nearest
        )  # Only a fold or a branch point this near makes Newton's method fail.
    within = -0.001 < part_along(a, b, z) < 1.001
    return z if within and np.linalg.norm(signature(z) - target) < SAME_SOLUTION else None


def with_spectrum(system: ScaledProblem, point: Point) -> Point:
    return replace(point, spectrum=system.problem.spectrum(*system.split(point.z)))


def same_branch_point(
    system: ScaledProblem, z: np.ndarray, other: ScaledProblem, other_z: np.ndarray
) -> bool:
    first, second = system.signature(z), other.signature(other_z)
    apart = max(SAME_BRANCH_PARAMETER, 3 * system.problem.tolerances.scatter)
    if first.shape != second.shape or not abs(first[-1] - second[-1]) < apart:
        return False
    return bool(np.linalg.norm(first - second) < max(SAME_BRANCH_SIGNATURE, apart))


def trace(
    system: ScaledProblem,
    start: Point,
    known: Sequence[Branch],
    longest: float,
    is_enough: Callable[[Branch], bool] | None = None,
) -> Branch:
    """Follow a branch one way, until it leaves the range, closes, or joins one of the `known` branches.

    It also ends when `is_enough` says so of the part that has been followed.
    """
    path: list[Point | Event] = [start]
    branch = Branch(system, path, [])

    def record(*entries: Point | Event) -> None:
        path.extend(entry if system is branch.system else replace(entry, system=system) for entry in entries)

    def visit(a: Point, b: Point) -> GoOn | Ending:
        nonlocal system
        if len(path) > 4 and (again := _start_within(system, a, b, branch)):
            record(*_special_points(system, a, again))
            if again is not start:  # The last step must lie on one mesh, or `steps` would leave it out.
                record(replace(again, is_repeat=True))
            path.append(start)
            return Ending("closes on itself")
        # Newton's method is singular at a pitchfork's tip, so a branch that comes close to a known one ends.
        about_to_turn = abs(b.tangent[-1]) < 0.1
        if about_to_turn and not _junction(system, a.z, known) and (ending := _junction(system, b.z, known)):
            record(replace(b, spectrum=a.spectrum))
            return ending
        approach = approach_to_limit(system, a, b, nearest_offset(system, longest))
        b, is_rough = with_spectrum(system, b), system.problem.tolerances.is_rough
        # With scatter, a fold's own eigenvalue may cross in another step.
        may_be_tip = not is_rough or all(is_clear(system.problem, one, "branch") for one in (a, b))
        if turns_back(a, b) and may_be_tip and is_pitchfork_tip(system, a, b):
            tip = locate_tip(system, a, b)
            if ending := _junction(system, tip.z, known):
                record(Point(tip.z, tip.tangent, a.spectrum))
                return ending
            record(tip)
            if branch.holds(system, b.z):
                return Ending(f"meets its mirror image at {system.where(tip.z)}")
        else:
            record(*_special_points(system, a, b))
        record(b)
        if isinstance(approach, Ending):
            return approach
        if is_enough and is_enough(branch):
            return Ending("was followed as far as was wanted")
        # Eigenvalues shorten the step only so far, and hardly at all where the state is very unstable.
        unstable = sum(map(unstable_count, (b.spectrum or {}).values()))
        shortest = longest / (2 if unstable > 2 or is_rough else 32)
        if remeshed := on_new_mesh(system, b):
            path.append(remeshed)
            system = branch.system_of(remeshed)
        return GoOn(b, min(max(safe_step(a, b), shortest), approach), remeshed)

    branch.ends.append(follow(system, start, visit, longest))
    if branch.ends[0].has_crawled or not branch.ends[0].finished:
        _drop_crawl(branch)
    path[:] = without_scatter(system.problem, path)
    return branch


def _drop_crawl(branch: Branch) -> None:
    """Takes off the steps in which a branch crawled to its end. Their special points are the grid's.

    So may be the crossings just before them, which are kept only if they can change the stability.
    """
    for system, a, b in reversed(list(branch.steps())):
        if not is_crawl(system, 0.9 * distance(a, b)):
            break
        del branch.path[branch.path.index(a) + 1 :]
    walked = 0.0
    for system, a, b in reversed(list(branch.steps())):
        if all(any(map(unstable_count, (one.spectrum or {}).values())) for one in (a, b)):
            for event in branch.path[branch.path.index(a) + 1 : branch.path.index(b)]:
                is_near = walked + np.linalg.norm(b.z - event.z) < rough_step(system)
                if is_near and isinstance(event, Event) and event.kind != "fold":
                    branch.path.remove(event)
        walked += distance(a, b)


def trace_both_ways(system: ScaledProblem, start: Point, known: Sequence[Branch], longest: float) -> Branch:
    forward = trace(system, start, known, longest)
    is_closed = len(forward.path) > 1 and forward.path[-1] is start
    if is_closed:
        return forward
    backward = trace(system, replace(start, tangent=-start.tangent), known, longest)
    before = [replace(entry, tangent=-entry.tangent) for entry in reversed(backward.path[1:])]
    path = without_scatter(system.problem, [*before, *forward.path])
    return Branch(system, path, backward.ends + forward.ends)


def relocate(system: ScaledProblem, near: Point, event: Event, reach: float = 0.1) -> Event | None:
    """The special point of this system that stands for `event`, which is one of a slightly different system.

    `near` is roughly a solution beside it, whose tangent points towards it. The branch is followed from
    there, first that way and then the other, for no more than `reach` past the event.
    """
    gap = float(np.linalg.norm(event.z - near.z))

    def is_enough(branch: Branch) -> bool:
        walked = sum(distance(a, b) for _, a, b in branch.steps())
        is_found = any(one.kind == event.kind for one in branch.events)
        return walked > gap + reach or (is_found and walked > gap)

    def apart(other: Event) -> float:
        if other.system:  # It lies on another mesh.
            return float(np.linalg.norm(other.system.signature(other.z) - system.signature(event.z)))
        return float(np.linalg.norm(other.z - event.z))

    at_range_end = not 0 < near.z[-1] < 1
    z = correct(system, near.z, unit(len(near.z)) if at_range_end else near.tangent, reach)
    start = with_spectrum(system, Point(z, tangent(system, z, near.tangent)))
    found: list[Event] = []
    for sign in (1, -1):
        branch = trace(system, replace(start, tangent=sign * start.tangent), [], reach / 2, is_enough)
        found += [one for one in branch.events if one.kind == event.kind]
        if found and min(map(apart, found)) < gap:
            break  # Nothing behind the start is as near.
    return min(found, key=apart, default=None)


def _junction(system: ScaledProblem, z: np.ndarray, known: Sequence[Branch]) -> Ending | None:
    """The ending of a branch that has come to z, if z is a branch point of a known branch."""
    for number, branch in enumerate(known):
        for event in branch.branch_points:
            if same_branch_point(system, z, branch.system_of(event), event.z):
                return Ending(f"joins branch {number} at {branch.system.where(event.z)}")
    return None


def _special_points(system: ScaledProblem, a: Point, b: Point) -> list[Point | Event]:
    """The special points from a to b, with a point between each two to show the stability there."""
    events = locate(system, a, b)
    path: list[Point | Event] = [*events[:1]]
    for first, second in pairwise(events):
        chord = second.z - first.z
        if length := float(np.linalg.norm(chord)):
            with suppress(NfsimError):
                z = correct(system, first.z + chord / 2, chord / length, length)
                path.append(with_spectrum(system, Point(z, tangent(system, z, chord / length))))
        path.append(second)
    return path


def _start_within(system: ScaledProblem, a: Point, b: Point, branch: Branch) -> Point | None:
    """The branch's first point, in this system, if the step from a to b comes back to it."""
    start = branch.points[0]
    if system is branch.system:
        return start if _passes(a, b, start) else None
    z = _solution_within(system, a, b, branch.system.signature(start.z))
    if z is None or a.tangent[-1] * start.tangent[-1] <= 0:
        return None
    return Point(z, tangent(system, z, a.tangent), start.spectrum)


def _passes(a: Point, b: Point, start: Point) -> bool:
    """Whether the step from a to b passes through `start`, heading the same way."""
    part = part_along(a, b, start.z)
    if not (0 < part <= 1 and start.tangent @ a.tangent > 0.8):
        return False
    return bool(np.linalg.norm(interpolate(a, b, part) - start.z) < 0.01 * distance(a, b))
