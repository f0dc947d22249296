"""One branch of solutions in one parameter, with its stability and special points."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nfsim.errors import NfsimError
from nfsim.theory.continuation.arclength import (
    Point,
    System,
    between,
    correct,
    follow,
    interpolate,
    tangent,
    unit,
)
from nfsim.theory.continuation.events import Event, locate, locate_tip, meets_branch, safe_step, turns
from nfsim.theory.continuation.problem import unstable_count


@dataclass(frozen=True, eq=False)
class Branch:
    system: System
    #: Computed points and special points, in their order along the branch.
    path: list[Point | Event]
    #: Why each end is where it is, and whether that is a proper end.
    ends: list[tuple[str, bool]]

    @property
    def points(self) -> list[Point]:
        return [entry for entry in self.path if isinstance(entry, Point)]

    @property
    def events(self) -> list[Event]:
        return [entry for entry in self.path if isinstance(entry, Event)]

    def holds(self, system: System, z: np.ndarray) -> bool:
        """Whether the solution z of `system`, or an image of it under a symmetry, lies on this branch."""
        target = mark(system, z)
        for a, b in pairwise(self.points):
            ends = [mark(self.system, point.z) for point in (a, b)]
            if ends[0].shape != target.shape:
                return False
            length = np.linalg.norm(ends[1] - ends[0])
            if min(np.linalg.norm(end - target) for end in ends) > length + 1e-4:
                continue
            parts = np.linspace(0, 1, 17)
            gaps = [np.linalg.norm(mark(self.system, interpolate(a, b, part)) - target) for part in parts]
            if min(gaps) > 0.1 * length + 1e-4:
                continue
            try:
                guess = between(self.system, a, b, parts[np.argmin(gaps)])
                guess[-1] = z[-1]
                same = correct(self.system, guess, unit(len(guess)), float(np.linalg.norm(b.z - a.z)))
            except NfsimError:
                return True  # Only a fold or a branch point this near makes Newton's method fail.
            part = (same - a.z) @ (b.z - a.z) / np.sum((b.z - a.z) ** 2)
            if abs(part - 0.5) < 0.501 and np.linalg.norm(mark(self.system, same) - target) < 1e-4:
                return True
        return False


def mark(system: System, z: np.ndarray) -> np.ndarray:
    """A solution's signature and parameters, which can be compared between problems."""
    return np.append(system.problem.signature(system.split(z)[0]), z[-len(system.spans) :])


def with_spectrum(system: System, point: Point) -> Point:
    return replace(point, spectrum=system.problem.spectrum(*system.split(point.z)))


def trace(system: System, start: Point, known: Sequence[Branch], longest: float) -> Branch:
    """Follow a branch one way, until it leaves the range, closes, or joins one of the `known` branches."""
    path: list[Point | Event] = [start]

    def junction(z: np.ndarray) -> tuple[int, Event] | None:
        events = ((n, e) for n, branch in enumerate(known) for e in branch.events if e.kind == "branch")
        return next(((n, e) for n, e in events if coincide(system, z, known[n].system, e.z)), None)

    def join(last: Point, number: int, event: Event) -> str:
        path.append(last)
        return f"joins branch {number} at {known[number].system.where(event.z)}"

    def visit(a: Point, b: Point) -> tuple[Point, float | str]:
        if len(path) > 4 and _passes(a, b, start):
            path.extend([*_parted(system, locate(system, a, start)), start])
            return start, "closes on itself"
        # Newton's method is singular at a pitchfork's tip, so a branch that comes close to a known one ends.
        if abs(b.tangent[-1]) < 0.1 and not junction(a.z) and (found := junction(b.z)):
            return b, join(replace(b, spectrum=a.spectrum), *found)
        b = with_spectrum(system, b)
        if turns(a, b) and meets_branch(system, a, b):
            tip = locate_tip(system, a, b)
            if found := junction(tip.z):
                return b, join(Point(tip.z, tip.tangent, a.spectrum), *found)
            path.append(tip)
            if Branch(system, path, []).holds(system, b.z):
                return b, f"meets its mirror image at {system.where(tip.z)}"
            path.append(b)
        else:
            path.extend([*_parted(system, locate(system, a, b)), b])
        unstable = sum(map(unstable_count, (b.spectrum or {}).values()))
        return b, max(safe_step(a, b), longest / (32 if unstable <= 2 else 2))

    return Branch(system, path, [follow(system, start, visit, longest)])


def _parted(system: System, events: list[Event]) -> list[Point | Event]:
    """With a point between each two, since the ends of their step do not show the stability there."""
    path: list[Point | Event] = [*events[:1]]
    for first, second in pairwise(events):
        chord = second.z - first.z
        with suppress(NfsimError):
            if length := float(np.linalg.norm(chord)):
                z = correct(system, first.z + chord / 2, chord / length, length)
                path.append(with_spectrum(system, Point(z, tangent(system, z, chord / length))))
        path.append(second)
    return path


def coincide(system: System, z: np.ndarray, other: System, other_z: np.ndarray) -> bool:
    first, second = mark(system, z), mark(other, other_z)
    if first.shape != second.shape:
        return False
    return bool(abs(first[-1] - second[-1]) < 1e-5 and np.linalg.norm(first - second) < 2e-3)


def _passes(a: Point, b: Point, start: Point) -> bool:
    chord = b.z - a.z
    part = float((start.z - a.z) @ chord / (chord @ chord))
    if not (0 < part <= 1 and start.tangent @ a.tangent > 0.8):
        return False
    return bool(np.linalg.norm(interpolate(a, b, part) - start.z) < 0.01 * np.linalg.norm(chord))


def trace_both_ways(system: System, start: Point, known: Sequence[Branch], longest: float) -> Branch:
    forward = trace(system, start, known, longest)
    if len(forward.path) > 1 and forward.path[-1] is start:
        return forward
    backward = trace(system, replace(start, tangent=-start.tangent), known, longest)
    before = [replace(entry, tangent=-entry.tangent) for entry in backward.path[:0:-1]]
    return Branch(system, [*before, *forward.path], backward.ends + forward.ends)
