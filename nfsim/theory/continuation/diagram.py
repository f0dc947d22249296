"""A bifurcation diagram: all the branches that can be reached from some starts."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from nfsim.errors import NfsimError
from nfsim.theory.continuation.arclength import (
    Point,
    ScaledProblem,
    Span,
    correct,
    nearest_offset,
    tangent,
    unit,
)
from nfsim.theory.continuation.branch import (
    SAME_BRANCH_PARAMETER,
    Branch,
    same_branch_point,
    trace,
    trace_both_ways,
    with_spectrum,
)
from nfsim.theory.continuation.events import Event
from nfsim.theory.continuation.problem import OtherKind, Start, unstable_count

#: The end of a branch is extrapolated to well within this share of the range.
_SAME_LIMIT = 1e-4


@dataclass(frozen=True, eq=False)
class Diagram:
    branches: list[Branch] = field(default_factory=list)
    #: Sentences on what was not meant to be followed, and on solutions that should have been but were not.
    notes: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    #: The branch points from which the limits on depth and on branches let nothing be followed.
    skipped: list[Event] = field(default_factory=list)

    def holds(self, system: ScaledProblem, z: np.ndarray, besides: Branch | None = None) -> bool:
        """Whether the solution z of `system` lies on one of the branches."""
        return any(branch.holds(system, z) for branch in self.branches if branch is not besides)

    def special_points(self) -> list[tuple[int, Event]]:
        """Each special point once, with the number of its branch."""
        every = [
            (number, event)
            for number, branch in enumerate(self.branches)
            for event in branch.events
            if event.kind != "corner"
        ]
        kept: list[tuple[int, Event]] = []
        # A branch point is best described from the branch on which an eigenvalue crosses, so those go first.
        for number, event in sorted(every, key=lambda pair: not pair[1].modes):
            if not any(self._are_one_branch_point(number, event, *other) for other in kept):
                kept.append((number, event))
        return [pair for pair in every if pair in kept]

    def _are_one_branch_point(self, number: int, event: Event, other_number: int, other: Event) -> bool:
        if event.kind == "branch" and not event.modes and other.kind == "doubling":
            # Stripes that swap places keep their period, so to them the doubling is a pitchfork's tip.
            return bool(abs(event.z[-1] - other.z[-1]) < SAME_BRANCH_PARAMETER)
        if number == other_number or event.kind != "branch" or other.kind != "branch":
            return False
        system, other_system = (
            self.branches[number].system_of(event),
            self.branches[other_number].system_of(other),
        )
        return same_branch_point(system, event.z, other_system, other.z)


def start_fractions(count: int) -> list[float]:
    """Where in a span to seek starts. Round numbers are avoided: models tend to be singular there."""
    if count == 1:
        return [0.4871]
    return [0.0137 + 0.9694 * index / (count - 1) for index in range(count)]


def trace_diagram(
    starts: Mapping[float, Iterable[Start]],
    span: Span,
    fixed: Mapping[str, float],
    *,
    step: float = 0.05,
    depth: int = 1,
    most: int = 24,
    progress: Callable[[float, float], None] | None = None,
    diagram: Diagram | None = None,
) -> Diagram:
    """Follow the solutions in `starts`, which are listed by the parameter's value, and those that branch off.

    `span` is the parameter that varies, and `fixed` holds any other that the problems are to be given. `step`
    is the longest step, as a fraction of the span. Branch points are switched at up to `depth` times in
    succession, and no more than `most` branches are followed. A `diagram` that is given is added to.
    """
    diagram = diagram or Diagram()
    for done, (value, found) in enumerate(starts.items()):
        if progress:
            progress(done, len(starts))
        for start in found:
            system = ScaledProblem(start.problem, (span,), fixed)
            waiting = deque([(system, system.join(start.x, {span.name: value}))])
            while waiting:
                system, z = waiting.popleft()
                if first := _new_solution(diagram, system, z, most):
                    trunk = trace_both_ways(system, first, diagram.branches, step)
                    diagram.branches.append(trunk)
                    add_descendants(diagram, trunk, step, depth, most)
                    waiting += _sequels(diagram, trunk)
    if diagram.skipped and depth:
        diagram.notes.append(
            f"No branch was followed from {len(diagram.skipped)} of the branch points: "
            f"--depth is {depth} and --branches is {most}."
        )
    return diagram


def carried_into(
    span: Span, start: Start, value: float, fixed: Mapping[str, float], step: float = 0.05
) -> tuple[float, list[Start]]:
    """The end of `span` nearest a `value` outside it, and the solutions there on the branch of `start`."""
    end = span.lo if value < span.lo else span.hi
    # The branch may set out the other way, and come back round a fold.
    reach = abs(value - end) + (span.hi - span.lo) / 2
    outside = Span(span.name, end - reach, end) if value < span.lo else Span(span.name, end, end + reach)
    diagram = trace_diagram({value: [start]}, outside, fixed, step=step, depth=0)
    found = []
    for branch in diagram.branches:
        for point in (branch.points[0], branch.points[-1]):
            system = branch.system_of(point)
            x, params = system.split(point.z)
            if params[span.name] == end:
                found.append(Start(system.problem, x))
    return end, found


def _new_solution(diagram: Diagram, system: ScaledProblem, z: np.ndarray, most: int) -> Point | None:
    """The solution near z, if it is on no branch yet and can be followed. If not, `dropped` says why."""
    try:
        z = correct(system, z, unit(len(z)), 0.1)
        if diagram.holds(system, z):
            return None
        if len(diagram.branches) < most:
            return with_spectrum(system, Point(z, tangent(system, z, unit(len(z)))))
        diagram.dropped.append(f"A solution at {system.where(z)} was left: --branches is {most}.")
    except NfsimError as error:
        diagram.dropped.append(f"A solution at {system.where(z)} could not be followed: {error}.")
    return None


def _sequels(diagram: Diagram, branch: Branch) -> Iterator[tuple[ScaledProblem, np.ndarray]]:
    """The solutions that go on from the ends of a branch, each with its system.

    Only a branch that is stable somewhere is taken further: unstable ones can lead on without end.
    """
    spectra = [point.spectrum for point in branch.points if point.spectrum is not None]
    if all(any(map(unstable_count, spectrum.values())) for spectrum in spectra):
        return
    for point, ending in zip((branch.points[0], branch.points[-1]), branch.ends, strict=False):
        if ending.at_range_end:
            continue
        x, params = branch.system_of(point).split(point.z)
        try:
            for start in branch.system_of(point).problem.sequels(x, params):
                system = ScaledProblem(start.problem, branch.system.spans, branch.system.fixed)
                z = system.join(start.x, params)
                normal = unit(len(z)) if start.direction is None else np.append(start.direction, 0)
                z = correct(system, z, normal, 1.0)
                if 0 <= z[-1] <= 1 and not system.fault(z):
                    yield system, z
        except NfsimError as error:
            diagram.dropped.append(f"What goes on from {branch.system.where(point.z)} was lost: {error}.")


def add_descendants(diagram: Diagram, trunk: Branch, step: float, depth: int, most: int) -> None:
    """Follow what branches off `trunk`, and off those."""
    queue = deque([(trunk, 0)])
    while queue:
        parent, generation = queue.popleft()
        for event in parent.branch_points:
            if generation >= depth or len(diagram.branches) >= most:
                diagram.skipped.append(event)
                continue
            children = _add_children(diagram, parent, event, step)
            queue.extend((child, generation + 1) for child in children)


def _add_children(diagram: Diagram, parent: Branch, event: Event, step: float) -> list[Branch]:
    """Follow each new branch that begins at this branch point, and return them."""
    count = len(diagram.branches)
    limits = [end.limit[1] for branch in diagram.branches for end in branch.ends if end.limit]
    apart = max(_SAME_LIMIT, 10 * parent.system.problem.tolerances.scatter)
    if event.kind == "doubling" and any(abs(limit - event.z[-1]) < apart for limit in limits):
        return []  # A doubled branch has ended here.
    try:
        for system, origin, first in _exits(parent.system_of(event), event, step):
            # A signature tells a pitchfork's side from its stem only to second order.
            if diagram.holds(system, first.z, besides=parent):
                continue
            first = with_spectrum(system, first)
            child = trace(system, first, diagram.branches, step)
            child.path.insert(0, Point(origin, first.tangent, first.spectrum))
            diagram.branches.append(child)
    except NfsimError as error:
        where = parent.system.where(event.z)
        said = diagram.notes if isinstance(error, OtherKind) else diagram.dropped
        said.append(f"The branch that begins at {where} was not followed: {error}.")
    return diagram.branches[count:]


def _exits(
    parent: ScaledProblem, event: Event, step: float
) -> Iterator[tuple[ScaledProblem, np.ndarray, Point]]:
    """For each way out of a branch point: its system, the branch point there, and a first point beyond."""
    x, params = parent.split(event.z)
    for start in parent.problem.switch(x, params, event.modes):
        assert start.direction is not None
        system = ScaledProblem(start.problem, parent.spans, parent.fixed)
        origin = system.join(start.x, params)
        normal = np.append(start.direction / start.problem.scale, 0)
        normal /= np.linalg.norm(normal)
        if start.problem is parent.problem:
            # On a plane parallel to the old branch, Newton's method cannot fall back onto it.
            normal -= (normal @ event.tangent) * event.tangent
            normal = normal / np.linalg.norm(normal) if normal @ normal > 1e-3 else unit(len(origin))
        first = first_point(system, origin, normal, step)
        if first is not None:
            yield system, origin, first


def first_point(system: ScaledProblem, origin: np.ndarray, normal: np.ndarray, step: float) -> Point | None:
    """A solution a little way from a branch point along `normal`, or None if that is out of range or faulty.

    A tenth, a hundredth and a thousandth of a step are tried. A failure at the last is raised. Where the
    equations have errors, their own branch point may lie aside, and is best left by a longer way.
    """
    failure, tolerances, nearest = None, system.problem.tolerances, nearest_offset(system, step)
    tries = [(offset, step / 2) for offset in step * 0.1 ** np.arange(1, 4)]
    if tolerances.is_rough:
        tries = [(nearest, 1.0), (3 * nearest, 1.0), (nearest / 3, 1.0)]
    elif tolerances.scatter:
        tries[-1] = (nearest / 10, 1.0)
    for offset, radius in tries:
        try:
            with np.errstate(all="ignore"):
                z = correct(system, origin + offset * normal, normal, radius)
                if 0 <= z[-1] <= 1 and not system.fault(z):
                    return Point(z, tangent(system, z, normal))
            failure = None
        except NfsimError as error:
            failure = error
    if failure:
        raise failure
    return None
