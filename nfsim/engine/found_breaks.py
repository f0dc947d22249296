"""The breaks of a segment whose run found its own breaking points, as one with delays that vary does.

Such points lie anywhere, and often very close together: two delays that hardly vary carry a point to nearly
the same time in either order. No polynomial can be drawn through nodes that crowd like that, so each point
stays a break, with nodes of its own up to the next, and the few that are too close even for that are merged.
"""

import numpy as np

from nfsim.engine.plan.schedule import Schedule
from nfsim.engine.stepping.breaking_points import BreakingPoints
from nfsim.model import Segment

#: Nodes are too close within the first share of a step, or the second of the segment. To pass over a jump in
#: the second derivative there costs the square of that.
_OF_A_STEP, _OF_THE_LENGTH = 1e-4, 1e-8
#: A break of a lower order than this is never merged with another.
_SHARPEST_MERGED = 2


def with_found_breaks(segment: Segment, points: BreakingPoints, steps: Schedule) -> Segment:
    """From a segment in which every stop is a break: with the orders that the run found, and no slivers."""
    times, orders = segment.times, _orders_at(segment.jumps, points, steps)
    shortest = max(_OF_A_STEP * steps.dt, _OF_THE_LENGTH * segment.length)
    places, is_kept = np.append(segment.jumps, segment.end), np.ones(len(orders) + 1, bool)
    sharpness = np.append(orders, 0)
    first, last = np.searchsorted(places, [places - shortest, places + shortest])
    crowded = np.flatnonzero((last - first > 1) & (sharpness >= _SHARPEST_MERGED))
    for index in crowded[np.argsort(-sharpness[crowded], kind="stable")]:
        is_kept[index] = is_kept[first[index] : last[index]].sum() == 1

    anchors = np.concatenate([[-np.inf], places[is_kept]])
    following = np.searchsorted(anchors, times)
    distances = np.minimum(anchors[following] - times, times - anchors[following - 1])
    is_merged = np.isin(times, places[~is_kept])
    wanted = (distances == 0) | ((distances > shortest) & ~is_merged)
    wanted[0] = True
    is_break = is_kept[:-1]
    return Segment(times[wanted], segment.values[wanted], segment.packing, segment.length, orders[is_break])


def _orders_at(breaks: np.ndarray, points: BreakingPoints, steps: Schedule) -> np.ndarray:
    """A break that is not in the list is smoother than any that is."""
    times, orders = points.times[: points.count], points.orders[: points.count]
    first, last = np.searchsorted(times, [breaks - 4 * steps.gap, breaks + 4 * steps.gap])
    unlisted = points.smoothest + 1
    return np.array([orders[a:b].min(initial=unlisted) for a, b in zip(first, last, strict=True)], int)
