"""A cut through Arnold tongues: the values of one parameter at which a state is locked, and stably so.

A locked state is followed both ways, until it leaves the range, folds into a less stable partner, or takes
other turns. What has been followed is cut into stretches of one stability and one number of turns. A tongue
is the union of its stretches, and a boundary is an end of that union.

A stimulus always draws some response, so not every state that repeats with it is locked. Two kinds are left
out: one in which no step rate ever switches, and an unstable one that lies beyond the partner.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from nfsim.theory.continuation import Span
from nfsim.theory.continuation.arclength import AT_END
from nfsim.theory.orbits.search import Solution
from nfsim.theory.orbits.stretches import BISECTED, Mark, Stretch, followed

#: Stretches whose ends are this near, as a share of the range, touch.
_TOUCHING = 2 * BISECTED
#: The kinds of mark at which a state may end, and those that are no boundary.
_FOLDS, UNLOCATED = ("fold", "corner"), ("lost", "point")

Kind = Literal["existence", "stability"]


class TongueEdge(NamedTuple):
    turns: int
    kind: Kind
    mark: Mark
    #: Whether the locked side is that of larger values.
    above: bool


@dataclass(frozen=True, eq=False)
class Cut:
    """What is known of the tongues with some `turns` along a `span`."""

    span: Span
    turns: Collection[int]
    #: All that was followed, and those of them that are locked states.
    followed: list[Stretch] = field(default_factory=list)
    locked: list[Stretch] = field(default_factory=list)

    def at(self, turns: int, value: float) -> list[Stretch]:
        return [one for one in self.locked if one.turns == turns and one.covers(value)]

    def is_stable_at(self, turns: int, value: float) -> bool | None:
        counts = {one.unstable for one in self.at(turns, value)}
        if 0 in counts:
            return True
        return None if None in counts else False

    def follow(self, solution: Solution, *, is_wave: bool) -> list[tuple[Mark, int]]:
        """Add this solution's branch. Returns the folds that end it, each with the way that it faces.

        A state that is never stable counts as locked if it is the more stable of the two that a fold makes,
        or if it has no fold and `is_wave`, having come from a free wave.
        """
        ahead, behind = (followed(solution, self.span, sign, self.turns) for sign in (1, -1))
        stretches = [one._replace(first=one.last, last=one.first) for one in reversed(behind)] + ahead
        self.followed.extend(stretches)
        arcs, folds = _between_folds(stretches), []
        for before, arc, after in zip([[], *arcs], arcs, [*arcs[1:], []], strict=False):
            partners = [*zip(arc[:1], before[-1:], strict=False), *zip(arc[-1:], after[:1], strict=False)]
            is_more_stable = all(_is_less_stable(other, own) for own, other in partners)
            if any(one.unstable == 0 for one in arc) or (is_more_stable and (partners or is_wave)):
                self.locked.extend(one for one in arc if one.turns in self.turns)
                ends = sorted((arc[0].first, arc[-1].last), key=lambda mark: mark.fraction)
                folds += [(end, way) for end, way in zip(ends, (-1, 1), strict=True) if end.kind in _FOLDS]
        return folds

    def boundaries(self) -> list[TongueEdge]:
        """The ends of each tongue within the range, by turns and value. Some may be marked "lost"."""
        found = []
        for turns in self.turns:
            own = [one for one in self.locked if one.turns == turns]
            regions: dict[Kind, list[Stretch]] = {
                "existence": own,
                "stability": [one for one in own if one.unstable == 0],
            }
            ends = [
                TongueEdge(turns, kind, mark, above)
                for kind, stretches in regions.items()
                for lo, hi in _union(stretches)
                for mark, above in ((lo, True), (hi, False))
                if AT_END < mark.fraction < 1 - AT_END
            ]
            found += sorted(ends, key=lambda one: one.mark.value)
        return found


def _is_less_stable(one: Stretch, other: Stretch) -> bool:
    return one.unstable is None or other.unstable is None or one.unstable > other.unstable


def _between_folds(stretches: Sequence[Stretch]) -> list[list[Stretch]]:
    arcs: list[list[Stretch]] = []
    for one in stretches:
        if not arcs or one.first.kind == "fold":
            arcs.append([])
        arcs[-1].append(one)
    return arcs


def _union(stretches: Sequence[Stretch]) -> list[tuple[Mark, Mark]]:
    """The lower and upper end of each range that they cover."""
    groups: list[list[Mark]] = []
    for lo, hi in sorted((one.ends for one in stretches), key=lambda ends: ends[0].fraction):
        if not groups or lo.fraction > max(mark.fraction for mark in groups[-1]) + _TOUCHING:
            groups.append([])
        groups[-1] += [lo, hi]

    def outermost(marks: Sequence[Mark], way: int) -> Mark:
        """Of those that touch, the special point counts. Scatter can put a plain one just beyond a fold."""
        return max(marks, key=lambda mark: way * mark.fraction + _TOUCHING * (mark.kind not in UNLOCATED))

    return [(outermost(marks, -1), outermost(marks, 1)) for marks in groups]
