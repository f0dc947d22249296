"""The breaking points of a run whose delays vary, which are found as it goes.

A point's *order* is the lowest derivative of the state that may jump there. Whenever a delay reads across
it, the present becomes a point of the next order. For a constant delay that time is known in advance, so the
list holds the points to come as well as those that can still be read.
"""

import math
from collections.abc import Sequence

import numpy as np

from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.records import Floats, Integers, Record, Saved, floats, integers, packed

#: The list has room for this many. When it is full, `_make_room` leaves no more than the second number.
MOST_POINTS, _AFTER_CLEARING = 4096, 3072
#: The order of a time at which the state is smooth.
SMOOTH = 1 << 20


class BreakingPoints(Record):
    #: Ascending, with the order of each.
    times: Saved[Floats]
    orders: Saved[Integers]
    count: Saved[int] = 0
    #: Whether a point has been left out for want of room.
    overflowed: Saved[bool] = False
    #: Steps land on points up to this order.
    smoothest: Saved[int] = 0
    #: The most that any delay that varies has been so far.
    longest_so_far: Saved[float] = 0.0
    #: How long a point is kept, and the resolution of time.
    kept_for: float = 0.0
    gap: float = 0.0
    constant_delays: Floats = None
    constant_count: int = 0


def new_breaking_points() -> BreakingPoints:
    return BreakingPoints(times=floats(MOST_POINTS), orders=integers(np.zeros(MOST_POINTS)))


def begin_with(
    points: BreakingPoints, times: np.ndarray, orders: np.ndarray, delays: Sequence[float], start: float
) -> None:
    """From the points before the start, and those to which these constant delays carry them."""
    points.constant_delays, points.constant_count = packed(np.array(delays)), len(delays)
    later, next_orders = np.add.outer(times, delays).ravel(), np.repeat(orders + 1, len(delays))
    times = np.append(times, later[later > start + points.gap])
    orders = np.append(orders, next_orders[later > start + points.gap])
    sharpest = np.argsort(orders, kind="stable")[: np.count_nonzero(orders <= points.smoothest)]
    points.overflowed = len(sharpest) > MOST_POINTS
    kept = sharpest[:MOST_POINTS][np.argsort(times[sharpest[:MOST_POINTS]], kind="stable")]
    points.count = len(kept)
    points.times[: len(kept)], points.orders[: len(kept)] = times[kept], orders[kept]


@inline
def first_after(times: Floats, count: int, t: float) -> int:
    """The index of the first of these ascending times that is later than t."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if times[middle] > t:
            high = middle
        else:
            low = middle + 1
    return low


@inline
def _first_after(points: BreakingPoints, t: float) -> int:
    return first_after(points.times, points.count, t)


@inline
def _remove(points: BreakingPoints, first: int, count: int) -> None:
    if count == 0:
        return
    points.count -= count
    for i in range(first, points.count):
        points.times[i], points.orders[i] = points.times[i + count], points.orders[i + count]


@inline
def _make_room(points: BreakingPoints, t: float) -> None:
    """Forgets the points that lie far behind every read, and then gives up the smoothest generations.

    Where t - tau swings back and forth, it crosses each point many times, and so each generation is many
    times the last. To go on landing on one that has filled the list would take steps without end.
    """
    points.overflowed = True
    if points.longest_so_far > 0.0:
        _remove(points, 0, _first_after(points, t - 2.0 * points.longest_so_far))
    while points.count > _AFTER_CLEARING and points.smoothest > 0:
        points.smoothest -= 1
        kept = 0
        for i in range(points.count):
            if points.orders[i] <= points.smoothest:
                points.times[kept], points.orders[kept] = points.times[i], points.orders[i]
                kept += 1
        points.count = kept


@inline
def _insert(points: BreakingPoints, t: float, order: int) -> None:
    """A point that is there already, to the resolution of time, keeps the lower order."""
    if order > points.smoothest:
        return
    at = _first_after(points, t - points.gap)
    if at < points.count and points.times[at] <= t + points.gap:
        points.orders[at] = min(points.orders[at], order)
        return
    if points.count == MOST_POINTS:
        return
    for i in range(points.count, at, -1):
        points.times[i], points.orders[i] = points.times[i - 1], points.orders[i - 1]
    points.times[at], points.orders[at] = t, order
    points.count += 1


@inline
def sharpest_between(points: BreakingPoints, a: float, b: float) -> int:
    """The lowest order of the points between these two times, whichever is the earlier."""
    order = SMOOTH
    for i in range(_first_after(points, min(a, b)), _first_after(points, max(a, b))):
        order = min(order, points.orders[i])
    return order


@inline
def mark_present(points: BreakingPoints, t: float, order: int) -> None:
    """Lists the time reached as a point of at most this order, and when constant delays will read it."""
    _remove(points, 0, _first_after(points, t - points.kept_for))
    if points.count + points.constant_count >= MOST_POINTS:
        _make_room(points, t)
    order = min(order, sharpest_between(points, t - 2.0 * points.gap, t + 2.0 * points.gap))
    for k in range(points.constant_count + 1):
        if k == 0:
            later, smoother = t, order
        else:
            later, smoother = t + points.constant_delays[k - 1], order + 1
        _insert(points, later, smoother)


@inline
def next_point(points: BreakingPoints, t: float) -> float:
    """The first that is still to come."""
    at = _first_after(points, t + 2.0 * points.gap)
    return points.times[at] if at < points.count else math.inf


@inline
def window_around(points: BreakingPoints, t: float) -> tuple[float, float]:
    """The nearest points on either side that leave a breaking point when they are read."""
    above = _first_after(points, t)
    below = above - 1
    while below >= 0 and points.orders[below] >= points.smoothest:
        below -= 1
    while above < points.count and points.orders[above] >= points.smoothest:
        above += 1
    low = points.times[below] if below >= 0 else -math.inf
    return low, points.times[above] if above < points.count else math.inf
