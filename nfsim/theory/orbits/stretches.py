"""A branch of locked states, followed one way and cut into stretches of one stability and one `turns`.

Continuation needs a tangent, and with a step rate there are places without one, as where the activity goes
out for a moment. A stable state crosses those in plain steps of the parameter. On a line it takes plain steps
all the way: there the grid's imprint puts small folds in the branch. Near the true one it slides.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.errors import NfsimError
from nfsim.theory.continuation import Branch, Event, Params, Span
from nfsim.theory.continuation.arclength import AT_END, Point, ScaledProblem, correct, tangent, unit
from nfsim.theory.continuation.branch import trace, with_spectrum
from nfsim.theory.continuation.problem import unstable_count
from nfsim.theory.continuation.scatter import is_clear
from nfsim.theory.orbits.locking import continued, last_with_its_turns, locked_turns
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.problem import OrbitProblem, start_at
from nfsim.theory.orbits.search import Solution
from nfsim.theory.orbits.sliding import slide

#: The longest step along a branch. A loss of stability that is undone within one may be missed.
_STEP = 0.1
#: The first plain step, and the shortest, to which a change is located. Both are shares of the range.
_PLAIN_STEP, BISECTED = 0.01, 1e-5
#: Continuation is taken up again after plain steps over each of these shares of the range, in turn.
_PLAIN_REACHES = (0.02, 0.04, 0.08, 0.16, 1.0)
#: A real multiplier in this range is that of a wave's lag on a line. The grid's imprint can put it above 1.
_OF_LAG = (0.8, 1.05)
#: A fold has been passed when no multiplier is within this many times its scatter of 1.
_PAST_FOLD = 5
#: A state that ends with a multiplier this near 1 ends at a fold.
_NEARLY_ONE = 0.05
#: A corner is told from a crossing at these distances along the branch, both beyond the reach of differences.
_BESIDE_CORNER = (3e-4, 3e-3)


def orbit_at(system: ScaledProblem, z: np.ndarray) -> Orbit:
    assert isinstance(system.problem, OrbitProblem)
    return system.problem.orbit(*system.split(z))


@dataclass(frozen=True, eq=False)
class Mark:
    """A solution at which a stretch ends."""

    #: A special point's kind; "turns" or "threshold" where those change; "lost" where the branch could be
    #: followed no further; "point" if there is nothing special about it.
    kind: str
    system: ScaledProblem
    z: np.ndarray
    #: The two ends of the step of continuation that holds it. None if it was found by bisection.
    step: tuple[Point, Point] | None = None
    #: Why the branch was lost.
    reason: str = ""
    #: Where the branch was extrapolated to its end, by how much of the range that lies beyond z.
    beyond: float = 0.0

    @property
    def fraction(self) -> float:
        return float(self.z[-1] + self.beyond)

    @property
    def value(self) -> float:
        return self.system.spans[0].value(self.fraction)

    @property
    def is_bracketed(self) -> bool:
        """Whether it is known only by what holds on its two sides, so that no slope can place it."""
        return self.step is None or self.kind == "corner"

    @property
    def orbit(self) -> Orbit:
        return orbit_at(self.system, self.z)


class Stretch(NamedTuple):
    """A part of a branch without a special point, in the order in which it was followed."""

    first: Mark
    last: Mark
    turns: int | None
    #: How many multipliers lie outside the unit circle. None if that was not determined.
    unstable: int | None

    @property
    def ends(self) -> list[Mark]:
        return sorted((self.first, self.last), key=lambda mark: mark.value)

    def covers(self, value: float) -> bool:
        return self.ends[0].value <= value <= self.ends[1].value


def mark_at(solution: Solution, span: Span, kind: str = "point") -> Mark:
    start = start_at(solution, solution.orbit.params)
    system = ScaledProblem(start.problem, (span,), {})
    return Mark(kind, system, system.join(start.x, solution.orbit.params))


def followed(solution: Solution, span: Span, sign: int, wanted: Collection[int]) -> list[Stretch]:
    """Up or down the parameter, until the state folds away or has turns that are not `wanted`."""
    start, orbit = mark_at(solution, span), solution.orbit
    stretches = [Stretch(start, start, locked_turns(orbit), _outside_circle(solution))]

    def goes_on() -> bool:
        last = stretches[-1]
        is_inside = last.last.z[-1] > AT_END if sign < 0 else last.last.z[-1] < 1 - AT_END
        return last.last.kind == "point" and last.turns in wanted and is_inside

    if _rough_line(start):
        stretches += _by_plain_steps(stretches[-1], sign, 1.0, wanted)
    for reach in _PLAIN_REACHES:
        if not goes_on():
            break
        stretches += (part := _by_continuation(stretches[-1].last, sign, wanted))
        last = stretches[-1]
        if last.last.kind != "lost" or last.turns not in wanted or last.unstable != 0:
            break
        if sum(one.last.kind == "fold" for one in part) % 2:
            sign = -sign
        stretches[-1] = last._replace(last=replace(last.last, kind="point"))
        stretches += _by_plain_steps(stretches[-1], sign, reach, wanted)
    return stretches


def _by_continuation(start: Mark, sign: int, wanted: Collection[int]) -> list[Stretch]:
    system = start.system

    @cache
    def turns_at(point: Point) -> int | None:
        return locked_turns(orbit_at(point.system or system, point.z))

    def is_enough(branch: Branch) -> bool:
        last = branch.points[-1]
        if turns_at(last) not in wanted:
            return True
        heads_back = [one for one in branch.points if one.tangent[-1] * last.tangent[-1] < 0]
        if not heads_back or _unstable(last) == 0:
            return False
        least = min((count for one in heads_back[-3:] if (count := _unstable(one)) is not None), default=0)
        count = _unstable(last)
        return count is None or (count > least and is_clear(system.problem, last, "branch", _PAST_FOLD))

    first = with_spectrum(system, Point(start.z, sign * unit(len(start.z))))
    try:
        first = replace(first, tangent=tangent(system, first.z, first.tangent))
        branch = trace(system, first, [], _STEP, is_enough)
    except NfsimError as error:
        lost = replace(start, kind="lost", reason=f"ends at {system.where(start.z)}: {error}")
        return [Stretch(start, lost, turns_at(first), _unstable(first))]
    stretches = list(_cut(branch, {point: turns_at(point) for point in branch.points}))
    last, ending = stretches[-1], branch.ends[0]
    if ending.limit:  # It ends in a simpler state, as a doubled one does.
        kind = "doubling" if last.last.orbit.cycles > 1 else "branch"
        beyond = ending.limit[1] - last.last.z[-1]
        end = replace(last.last, kind=kind, beyond=beyond, step=(branch.points[-2], branch.points[-1]))
        return [*stretches, last._replace(first=last.last, last=end)]
    is_closed = len(branch.path) > 1 and branch.path[-1] is first
    if not (ending.at_range_end or is_closed or last.last.kind != "point" or is_enough(branch)):
        stretches[-1] = last._replace(last=replace(last.last, kind="lost", reason=ending.reason))
    return stretches


def _unstable(point: Point) -> int | None:
    return None if point.spectrum is None else sum(map(unstable_count, point.spectrum.values()))


def _stabilities(path: Sequence[Point | Event]) -> dict[Point, int | None]:
    """Each point's unstable multipliers. Between two special points, the clearest decides for all."""

    def clearance(point: Point) -> float:
        growths = [abs(value.real) for sector in (point.spectrum or {}).values() for value in sector]
        return min(growths, default=np.inf)

    counts: dict[Point, int | None] = {}
    events = [index for index, entry in enumerate(path) if isinstance(entry, Event)]
    for first, last in pairwise([-1, *events, len(path)]):
        points = [entry for entry in path[first + 1 : last] if isinstance(entry, Point)]
        known = [point for point in points if point.spectrum is not None]
        counts |= {one: _unstable(max(known, key=clearance)) if one in known else None for one in points}
    return counts


def _cut(branch: Branch, turns: dict[Point, int | None]) -> Iterator[Stretch]:
    """A stretch for each step, or several where a special point or a change of turns lies within it."""
    path, unstable = branch.path, _stabilities(branch.path)

    def mark_of(point: Point) -> Mark:
        return Mark("point", branch.system_of(point), point.z)

    places = [(index, entry) for index, entry in enumerate(path) if isinstance(entry, Point)]
    if len(places) == 1:  # Not one step could be taken.
        places.append(places[0])
    for (i, a), (j, b) in pairwise(places):
        events = [one for one in path[i + 1 : j] if isinstance(one, Event)]
        marks = [Mark(one.kind, branch.system_of(one), one.z, (a, b)) for one in events]
        if len(marks) == 1 and 0 in (unstable[a], unstable[b]):
            to_stable_side = -a.tangent if unstable[a] == 0 else b.tangent
            if _is_corner(marks[0], to_stable_side):
                marks = [replace(marks[0], kind="corner")]
        if turns[a] != turns[b]:
            marks.append(_change_of_turns(mark_of(a), mark_of(b), turns[a], turns[b]))
            marks.sort(key=lambda mark: abs(mark.z[-1] - a.z[-1]))
        state = Stretch(mark_of(a), mark_of(b), turns[a], unstable[a])
        for mark in marks:
            yield state._replace(last=mark)
            state = (
                state._replace(first=mark, unstable=unstable[b])
                if mark.step
                else state._replace(first=mark, turns=turns[b])
            )
        yield state
    if isinstance(tip := path[-1], Event):  # It has met its mirror image.
        a = places[-1][1]
        yield Stretch(mark_of(a), Mark(tip.kind, branch.system_of(tip), tip.z, (a, a)), turns[a], unstable[a])


def _is_corner(crossing: Mark, to_stable_side: np.ndarray) -> bool:
    """Whether a multiplier jumps over the circle there. Differences smear the jump into a steep crossing.

    Beside a true crossing the gap to the circle opens gradually. Beside a corner it is there at once.
    """
    system, problem = crossing.system, crossing.system.problem
    assert isinstance(problem, OrbitProblem)
    if crossing.kind in ("fold", "corner") or problem.tolerances.is_rough:
        return False

    def inside_circle(length: float) -> float:
        z = correct(system, crossing.z + length * to_stable_side, to_stable_side, length)
        return 1 - abs(problem.multipliers(*system.split(z)).leading or 0.0)

    near, far = _BESIDE_CORNER
    try:
        return (gap := inside_circle(near)) > _NEARLY_ONE and gap > inside_circle(far) / 2
    except NfsimError:
        return False


def _change_of_turns(a: Mark, b: Mark, before: int | None, after: int | None) -> Mark:
    span, kind = a.system.spans[0], "threshold" if None in (before, after) else "turns"
    last = last_with_its_turns(a.orbit, span.name, b.value, BISECTED * (span.hi - span.lo))
    return mark_at(last, span, kind) if last else replace(a, kind=kind)


def _outside_circle(solution: Solution) -> int | None:
    found = solution.multipliers
    return int(np.sum(np.abs(found.values) > 1)) if found.bound < 1 else None


def _by_plain_steps(before: Stretch, sign: int, reach: float, wanted: Collection[int]) -> Iterator[Stretch]:
    """On from a stretch while the state is stable, but no further than this share of the range."""
    here, turns, span = before.last, before.turns, before.last.system.spans[0]
    goal, step = float(np.clip(here.z[-1] + sign * reach, 0, 1)), _PLAIN_STEP
    may_slide = True

    def further(share: float) -> Params:
        return {span.name: span.value(float(np.clip(here.z[-1] + sign * share, 0, 1)))}

    while before.unstable == 0 and sign * (goal - here.z[-1]) > AT_END and turns in wanted:
        found = continued(here.orbit, further(step))
        if not (found and found.multipliers.is_stable):
            if may_slide and (slid := list(_by_sliding(here, turns, sign))):
                yield from slid
                here, may_slide = slid[-1].last, False
                if here.kind == "fold":
                    return
                continue
            step /= 3
            if step > BISECTED / 3:
                continue
            yield from _end_of_stability(here, turns, found)
            return
        there, after = mark_at(found, span), locked_turns(found.orbit)
        if after != turns:
            change = _change_of_turns(here, there, turns, after)
            yield Stretch(here, change, turns, 0)
            here, turns = change, after
        yield Stretch(here, there, turns, 0)
        here, step, may_slide = there, min(1.5 * step, _STEP / 2), True


def _rough_line(mark: Mark) -> str | None:
    """The axis along which the stimulus moves, if that is a line and the model has a step rate."""
    orbit = mark.orbit
    axis, is_rough = orbit.conditions.forcing.axis, mark.system.problem.tolerances.is_rough
    return axis if is_rough and axis and not orbit.model.grid.line(axis).periodic else None


def _by_sliding(here: Mark, turns: int | None, sign: int) -> Iterator[Stretch]:
    """On from a stable wave on a line, for as long as its lag is what changes most slowly."""
    system, problem, axis = here.system, here.system.problem, _rough_line(here)
    assert isinstance(problem, OrbitProblem)

    def is_lag_slowest(z: np.ndarray) -> bool:
        first, *others = [*problem.multipliers(*system.split(z)).values, 0j]
        return not first.imag and _OF_LAG[0] < first.real < _OF_LAG[1] and abs(others[0]) < 1

    if not axis or not is_lag_slowest(here.z):
        return
    for point, is_fold in slide(system, here.z, axis, sign):
        there = Mark("fold", system, point.z, (point, point)) if is_fold else Mark("point", system, point.z)
        if not (is_fold or is_lag_slowest(point.z)):
            return
        yield Stretch(here, there, turns, 0)
        here = there
        if not 0 < here.z[-1] < 1:
            return


def _end_of_stability(here: Mark, turns: int | None, beyond: Solution | None) -> Iterator[Stretch]:
    """What happens to the last stable state. `beyond` is the unstable one next to it, if there is one."""
    system, problem = here.system, here.system.problem
    assert isinstance(problem, OrbitProblem)
    leading = problem.multipliers(*system.split(here.z)).leading or 0j
    end = replace(here, kind="lost", reason=f"ends at {system.where(here.z)}: no state was found beyond")
    if abs(leading - 1) < _NEARLY_ONE and not _rough_line(here):
        with suppress(NfsimError):
            point = Point(here.z, tangent(system, here.z, unit(len(here.z))))
            end = replace(here, kind="fold", step=(point, point))
    elif beyond and abs(leading - 1) >= _NEARLY_ONE:
        is_on_circle = abs(abs(leading) - 1) < _NEARLY_ONE
        end = replace(here, kind=problem.crossing_kind(1j * np.angle(leading)) if is_on_circle else "corner")
        yield Stretch(here, end, turns, 0)
        yield Stretch(end, mark_at(beyond, system.spans[0]), turns, _outside_circle(beyond))
        return
    elif problem.why_rough(*system.split(here.z)):
        end = replace(here, kind="corner")
    yield Stretch(here, end, turns, 0)
