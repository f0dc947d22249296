"""The nodes at which an orbit's history is an unknown.

The history is cut wherever it is not smooth: at each edge of a flash, and one delay later. Between the cuts
the nodes are even. The cuts repeat each period, so the period's map takes these nodes to themselves.

As parameters change the cuts move, pass one another, and enter or leave the history. The number of unknowns
must not change within a step of continuation, so each stretch keeps its count of nodes, and spare stretches
of length 0 wait at both ends.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Packing, Segment
from nfsim.model.segment import NODES_A_STRETCH

_SPARE_CUTS = 2
#: A stretch shorter than this share of the history is empty. `Segment` cannot tell much closer times apart.
_EMPTY = 1e-8
#: Nodes may spread to this many times the spacing that was wanted.
_WIDEST = 2.0
#: The least weight of a node, as a share of the usual one. An empty stretch needs some, to be scaled by.
_LEAST_WEIGHT = 1e-4


class Cuts(NamedTuple):
    """The times at which an orbit is not smooth, counted from a history's end, to well beyond both ends."""

    times: np.ndarray
    #: The lowest derivative that may jump at each.
    orders: np.ndarray


@dataclass(frozen=True, eq=False)
class PlacedNodes:
    """The nodes at one set of parameters. Those of empty stretches take no part, and copy a neighbour."""

    #: With the right times and breaks, and no values yet.
    template: Segment
    #: The node that gives each row of the segment, and the row that gives each node.
    node_of_row: np.ndarray
    row_of_node: np.ndarray

    def segment(self, values: np.ndarray) -> Segment:
        """From the values at all the nodes."""
        is_full = len(self.node_of_row) == len(values)
        return self.template.with_vector(values if is_full else values[self.node_of_row])

    def values(self, path: Segment, end: float = 0.0) -> np.ndarray:
        """At all the nodes, for the history that ends at this time of `path`."""
        rows = path.values_at(self.template.times + end)
        return rows if len(rows) == len(self.row_of_node) else rows[self.row_of_node]


@dataclass(frozen=True, eq=False)
class HistoryNodes:
    #: The cuts that were taken, which may lie outside the history, and the history's length then.
    cuts: np.ndarray
    length: float
    #: The intervals in each stretch, and the spacing that they were chosen for.
    intervals: np.ndarray
    spacing: float

    @classmethod
    def around(cls, cuts: Cuts, length: float, spacing: float, with_spares: bool) -> "HistoryNodes":
        if not length:
            return cls(np.empty(0), 0.0, np.zeros(1, int), spacing)
        first, last = _inside(cuts.times, length)
        spare = _SPARE_CUTS if with_spares else 0
        taken = cuts.times[max(first - spare, 0) : last + spare]
        stretches = np.diff(_bounds(taken, length))
        intervals = np.maximum(np.ceil(stretches / spacing - 1e-6), NODES_A_STRETCH - 1)
        return cls(taken, length, intervals.astype(int), spacing)

    @property
    def count(self) -> int:
        return int((self.intervals + 1).sum())

    @property
    def weights(self) -> np.ndarray:
        """For each node, such that the squares add up to about 1.

        A stretch that closes counts for less and less. Its values jump if it opens again beyond an impulse.
        """
        if not self.length:
            return np.ones(1)
        filled = np.diff(_bounds(self.cuts, self.length)) / (self.intervals * self.spacing)
        shares = np.clip(2 * filled, _LEAST_WEIGHT, 1)
        return np.repeat(shares, self.intervals + 1) / math.sqrt((self.intervals + 1) @ shares**2)

    def placed(self, cuts: Cuts, length: float, packing: Packing) -> PlacedNodes:
        """At the cuts and the length of nearby parameters. An error if these nodes will not do there."""
        if not self.length or not length:
            if length:
                raise ComputationError("a delay has appeared, for which the orbit has no nodes")
            last = np.array([self.count - 1])
            return PlacedNodes(_template(np.zeros(1), packing, None), last, np.zeros(self.count, int))
        taken = self._matching(cuts, length)
        bounds = _bounds(cuts.times[taken], length)
        lengths = np.diff(bounds)
        if (lengths > _WIDEST * self.spacing * self.intervals).any():
            raise ComputationError("the history's nodes have spread too far")
        is_used = lengths > _EMPTY * length
        used = np.flatnonzero(is_used)
        # Cuts that fall together are one, at the place and of the order of the sharpest.
        places, orders = [-length], []
        for before, after in pairwise(used):
            sharpest = taken.start + before + np.argmin(cuts.orders[taken][before:after])
            places.append(cuts.times[sharpest])
            orders.append(cuts.orders[sharpest])
        stretches = zip(places, [*places[1:], 0.0], self.intervals[used], strict=True)
        times = np.concatenate([np.linspace(a, b, count + 1) for a, b, count in stretches])
        takes_part = np.repeat(is_used, self.intervals + 1)
        row_of_node = np.maximum(np.cumsum(takes_part) - 1, 0)
        template = _template(times, packing, np.array(orders, int))
        return PlacedNodes(template, np.flatnonzero(takes_part), row_of_node)

    def has_moved(self, cuts: Cuts, length: float) -> bool:
        """Whether new nodes would be placed or weighted much otherwise."""
        if not self.length or not length:
            return bool(self.length or length)
        before = np.diff(_bounds(self.cuts, self.length)) + _LEAST_WEIGHT * self.spacing
        now = (
            np.diff(_bounds(cuts.times[self._matching(cuts, length)], length)) + _LEAST_WEIGHT * self.spacing
        )
        return bool(np.abs(np.log(now / before)).max() > math.log(_WIDEST) / 4)

    def _matching(self, cuts: Cuts, length: float) -> slice:
        """The run of cuts that has moved least from these nodes' own, and holds all within the history."""
        count, (first, last) = len(self.cuts), _inside(cuts.times, length)
        starts = range(max(last - count, 0), min(first, len(cuts.times) - count) + 1)
        if not starts:
            raise ComputationError("the history has gained breaks, for which it has no nodes")
        start = min(starts, key=lambda one: np.abs(cuts.times[one : one + count] - self.cuts).sum())
        return slice(start, start + count)


def _inside(times: np.ndarray, length: float) -> tuple[int, int]:
    """The index of the first of these times within the history, and that of the first after it."""
    first, last = np.searchsorted(times, [-length * (1 - _EMPTY), -length * _EMPTY])
    return int(first), int(last)


def _bounds(cuts: np.ndarray, length: float) -> np.ndarray:
    return np.concatenate([[-length], np.clip(cuts, -length, 0), [0.0]])


def _template(times: np.ndarray, packing: Packing, orders: np.ndarray | None) -> Segment:
    return Segment(times, np.broadcast_to(0.0, (len(times), packing.size)), packing, orders=orders)
