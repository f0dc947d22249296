"""The outline of a region of locking, from what is known of it at each value of a grid.

Between two values of the grid, ranges that overlap are joined, and so are near ones that are left over, as
in a narrow tongue that leans. A tongue or a gap that has no partner closes half way.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

#: Ranges that do not overlap are one tongue only if they lie within this share of the scan of each other.
_FARTHEST_LEAN = 0.5


class Corner(NamedTuple):
    """A point of an outline."""

    #: Along the grid.
    place: float
    #: Of the parameter that was solved for.
    value: float
    #: Whether a boundary was located here. If not, it is a guess, or an end of the scan.
    located: bool = False


class LockedRange(NamedTuple):
    lo: Corner
    hi: Corner

    @property
    def middle(self) -> float:
        return (self.lo.value + self.hi.value) / 2


def locked_ranges(
    place: float, scan: dict[float, bool], boundaries: dict[float, bool], limits: Sequence[float]
) -> list[LockedRange]:
    """The ranges at one value of the grid, in ascending order.

    `scan` says whether each value that was decided locks, and `boundaries` whether it is above each that
    locking holds. Where a failed run left a change without its boundary, that is guessed to lie half way.
    """
    # Each is a value, and whether locking holds just below and just above it.
    known = {value: (locks, locks) for value, locks in scan.items()}
    known |= {value: (not above, above) for value, above in boundaries.items()}
    values = sorted(known)
    ends = [Corner(place, value, located=True) for value in boundaries]
    ends += [Corner(place, (a + b) / 2) for a, b in pairwise(values) if known[a][1] != known[b][0]]
    ends.sort()
    if known[values[0]][0]:
        ends.insert(0, Corner(place, limits[0]))
    if known[values[-1]][1]:
        ends.append(Corner(place, limits[1]))
    return [LockedRange(lo, hi) for lo, hi in zip(ends[::2], ends[1::2], strict=True)]


def outlines(
    left: Sequence[LockedRange], right: Sequence[LockedRange], halfway: float, limits: Sequence[float]
) -> list[list[Corner]]:
    """The polygons that lock between two neighbours of the grid, each up its left side and down its right."""
    polygons = []
    for on_left, on_right in _tongues(left, right, limits):
        polygon = _side(on_left, halfway) + _side(on_right, halfway)[::-1]
        if not (on_left and on_right):
            # One that reaches an end of the scan leaves by that end.
            (only,) = on_left or on_right
            tips = [corner.value for corner in polygon[::-1] if corner.value in limits] or [only.middle]
            polygon += [Corner(halfway, value) for value in tips]
        polygons.append(polygon)
    return polygons


def _side(ranges: Sequence[LockedRange], halfway: float) -> list[Corner]:
    """Upwards along the ranges, with a notch for each gap between them."""
    corners: list[Corner] = []
    for one in ranges:
        if corners:
            corners.append(Corner(halfway, (corners[-1].value + one.lo.value) / 2))
        corners += one
    return corners


def _tongues(
    left: Sequence[LockedRange], right: Sequence[LockedRange], limits: Sequence[float]
) -> list[tuple[list[LockedRange], list[LockedRange]]]:
    """The ranges on the left and on the right that belong to each tongue."""
    groups: list[list[LockedRange]] = []
    for one in sorted([*left, *right], key=lambda one: one.lo.value):
        if groups and one.lo.value < max(other.hi.value for other in groups[-1]):
            groups[-1].append(one)
        else:
            groups.append([one])

    # Of lone ranges that follow each other and lie on opposite sides, the nearest are joined first.
    lone = [
        (b[0].middle - a[0].middle, index)
        for index, (a, b) in enumerate(pairwise(groups))
        if len(a) == len(b) == 1 and (a[0] in left) != (b[0] in left)
    ]
    if len(groups) == 2 * len(left) == 2 * len(right):
        # As many on each side, and all of them lone: they keep their order.
        pairs = [[a, b] for a, b in zip(left, right, strict=True)]
        if all(abs(a.middle - b.middle) < _FARTHEST_LEAN * np.ptp(limits) for a, b in pairs):
            groups, lone = pairs, []
    for distance, index in sorted(lone):
        if distance < _FARTHEST_LEAN * np.ptp(limits) and len(groups[index]) == len(groups[index + 1]) == 1:
            groups[index], groups[index + 1] = groups[index] + groups[index + 1], []
    return [
        ([one for one in group if one in left], [one for one in group if one in right])
        for group in groups
        if group
    ]


def boundary_lines(
    polygons: Sequence[Sequence[Corner]], limits: Sequence[float]
) -> tuple[list[list[Corner]], list[list[Corner]]]:
    """The lines through located boundaries, and the segments that end in a guess. Polygons go by place."""
    by_last_corner: dict[Corner, list[Corner]] = {}
    guessed = []
    for polygon in polygons:
        for a, b in map(sorted, pairwise([*polygon, polygon[0]])):
            if a.place == b.place or (a.value == b.value and a.value in limits):
                continue
            if a.located and b.located:
                by_last_corner[b] = [*by_last_corner.pop(a, [a]), b]
            else:
                guessed.append([a, b])
    return list(by_last_corner.values()), guessed
