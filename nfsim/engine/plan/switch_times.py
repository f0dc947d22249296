"""The times at which steps must land for the inputs' sake.

They are the edges of flashes, the jumps and kinks of functions of time, the corners of tables, and any smooth
peak or moving stimulus that a step could pass over. None is sought by samples alone, so none is missed in a
long run.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.engine.plan.hidden_peaks import hidden_peaks, peaked_terms
from nfsim.engine.plan.passages import brief_passages, moving_terms
from nfsim.engine.plan.time_search import (
    CLOCKS,
    DOUBTS_A_FINDING,
    MOST_DOUBTS,
    ROUNDING,
    Resolution,
    first_intervals,
    halved,
    values_at,
)
from nfsim.errors import SpecError
from nfsim.model import Model, Node, is_steady, walk
from nfsim.model.bounds import OverIntervals
from nfsim.model.inputs import MOST_EDGES
from nfsim.model.language import OF_TIME
from nfsim.model.pointwise import FUNCTIONS, Shape, switches_of
from nfsim.numerics.bisection import bisect
from nfsim.numerics.quadrature import ragged
from nfsim.spec.sections import Samples

_CURVED = 2
#: A crossing is bisected down to rounding.
_HALVINGS = 52


@dataclass(frozen=True, eq=False)
class _Levels:
    """Something switches when the expression passes through one of `values`, or if None any whole number."""

    expression: Node
    values: np.ndarray | None

    def between(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The index of the first level in each [low, high], and how many there are."""
        if self.values is None:
            return np.ceil(low), np.floor(high) - np.ceil(low) + 1
        first = np.searchsorted(self.values, low, "left")
        return first, np.searchsorted(self.values, high, "right") - first

    def at(self, index: np.ndarray) -> np.ndarray:
        return index if self.values is None else self.values[index]


def time_resolution(span: float) -> float:
    """The least difference of times that counts, where they reach `span`: some 200 units of rounding."""
    return 4e-14 * span


def merged(times: np.ndarray, gap: float) -> np.ndarray:
    """In ascending order, without those that follow another within `gap`."""
    times = np.sort(times)
    return np.concatenate([times[:1], times[1:][times[1:] - times[:-1] > gap]])


def switch_times(
    model: Model, roots: Iterable[Node], lo: float, hi: float, resolution: Resolution
) -> np.ndarray:
    """Those strictly between `lo` and `hi`, for these expressions."""
    roots = tuple(roots)
    if not (_switching_terms(roots) or peaked_terms(roots) or moving_terms(roots)):
        return np.empty(0)
    gap, found = resolution.gap, [np.empty(0)]
    #: Every corner of the tables, between which they are linear. Most are too slight to need a stop.
    corners = [np.empty(0)]

    def inside(parts: list[np.ndarray]) -> np.ndarray:
        times = np.concatenate(parts)
        return merged(times[(times > lo + gap) & (times < hi - gap)], gap)

    def cuts() -> np.ndarray:
        return np.concatenate([[lo], inside(found + corners), [hi]])

    # Inner functions come first, so that each is smooth between the times found so far.
    for node in _switching_terms(roots):
        if node.op == "gate" and (pulses := model.inputs[node.ref].pulses):
            found += [pulses.onsets, pulses.onsets + pulses.duration]
        for switch in switches_of(node):
            levels = _Levels(switch.level(*node.args), None if switch.at_whole_numbers else np.zeros(1))
            found.append(_crossings(model, levels, cuts(), gap)[0])
        if node.op == "data" and not model.spec.data[node.ref].is_array:
            table = model.spec.data[node.ref]
            for dimension, position in enumerate(node.args):
                times, knots = _crossings(model, _Levels(position, table.coordinates[dimension]), cuts(), gap)
                if len(times):
                    departures = _departures(
                        table, dimension, knots, _pace(model, position, times, gap) * resolution.step
                    )
                    found.append(times[departures > resolution.least_corner])
                    corners.append(times)
    for term in peaked_terms(roots):
        found.append(hidden_peaks(model, term, cuts(), resolution))
    for term in moving_terms(roots):
        found.append(brief_passages(model, term, cuts(), resolution))
    return inside(found)


@lru_cache(maxsize=64)
def _switching_terms(roots: tuple[Node, ...]) -> list[Node]:
    """The terms in time that can switch, inner ones first."""
    timed = [node for node in walk(roots) if not node.ops.isdisjoint(CLOCKS)]
    return [node for node in timed if node.op in ("gate", "data") or switches_of(node)]


def _pace(model: Model, expression: Node, times: np.ndarray, gap: float) -> np.ndarray:
    """How fast the expression changes just after these times."""
    return np.abs(OverIntervals(model, times + gap, times + gap).slope(expression).high)


def _departures(table: Samples, dimension: int, knots: np.ndarray, step: np.ndarray) -> np.ndarray:
    """How far the table leaves its line within a step of these knots, as a share of its range.

    It is infinite at an end from which the table falls to 0.
    """
    values = np.moveaxis(table.values, dimension, 0).reshape(len(table.coordinates[dimension]), -1)
    slopes = np.diff(values, axis=0) / np.diff(table.coordinates[dimension])[:, None]
    bends = np.abs(np.diff(slopes, axis=0, prepend=0, append=0)).max(axis=1)
    departures = bends[knots] * step / (np.ptp(values) or 1.0)
    for end in (0, len(values) - 1):
        if values[end].any():
            departures[knots == end] = np.inf
    return departures


def _degree(root: Node) -> int:
    """As a polynomial in time between its switches: 0, 1, or `_CURVED` for anything else."""
    degrees: dict[Node, int] = {}
    for node in walk(root):
        degrees[node] = _own_degree(node, [degrees[arg] for arg in node.args])
    return degrees[root]


def _own_degree(node: Node, inner: list[int]) -> int:
    if node.op in ("time", "onset"):
        return 1
    if not any(inner):
        return 0
    if node.op == "input":
        return inner[0]
    if node.op in ("*", "data"):
        return min(sum(inner), _CURVED)
    if node.op in ("/", "mod", "wrap"):  # linear in the first argument alone
        return _CURVED if any(inner[1:]) else inner[0]
    return {Shape.FLAT: 0, Shape.LINEAR: max(inner), Shape.CURVED: _CURVED}[FUNCTIONS[node.op].shape]


def _crossings(model: Model, levels: _Levels, cuts: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the expression passes a level, and that level's index. It is smooth between cuts."""
    expression = levels.expression
    if not expression.ops <= OF_TIME or is_steady(expression):
        return np.empty(0), np.empty(0, int)
    linear = _degree(expression) < _CURVED
    with np.errstate(all="ignore"):
        if linear:
            # The line through its values at 1/4 and 3/4 of each piece, where no rounding can pick the wrong
            # side of an end, continued to the two ends.
            a, b = cuts[:-1], cuts[1:]
            early, late = (
                values_at(model, expression, a + (b - a) / 4),
                values_at(model, expression, b - (b - a) / 4),
            )
            fa, fb = 1.5 * early - 0.5 * late, 1.5 * late - 0.5 * early
        else:
            a, b = _monotonic_pieces(model, levels, cuts, gap)
            fa, fb = values_at(model, expression, a), values_at(model, expression, b)
        low, high = np.minimum(fa, fb), np.maximum(fa, fb)
        first, counts = levels.between(low, high)
        counts = np.where(np.isfinite(counts) & (low < high), counts, 0)
        _refuse_too_many(counts.sum())
        piece, rank = ragged(counts.astype(int))
        index = first[piece] + rank
        a, b, fa, fb, level = a[piece], b[piece], fa[piece], fb[piece], levels.at(index)
        if linear:
            return a + (b - a) * ((level - fa) / (fb - fa)), index
        rising = fb > fa
        return bisect(lambda t: (values_at(model, expression, t) >= level) == rising, a, b, _HALVINGS)[
            1
        ], index


def _refuse_too_many(count: float) -> None:
    if count > MOST_EDGES:
        raise SpecError(f"a function of time switches {count:.3g} times; the limit is {MOST_EDGES:,}")


def _monotonic_pieces(
    model: Model, levels: _Levels, cuts: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Intervals on each of which the expression only rises or only falls. It meets no level outside them."""
    expression, (a, b) = levels.expression, first_intervals(cuts, gap)
    starts, ends = [], []
    while len(a):
        over = OverIntervals(model, a, b)
        (low, high), slope = over.value(expression), over.slope(expression)
        fa, fb = values_at(model, expression, a), values_at(model, expression, b)
        # Where it has no value at all, as under a root, it has no switch.
        exists = ~(np.isnan(fa) & np.isnan(fb) & np.isnan(over.at_middles(expression)))
        may_cross = exists & ~((levels.between(low, high)[1] <= 0) & (low <= high)) & ~(low == high)
        doubtful = may_cross & ~((slope.low >= 0) | (slope.high <= 0)) & (b - a > gap)
        is_rounding = np.abs(fb - fa) <= ROUNDING * np.where(np.isfinite(high - low), high - low, 0.0)
        crosses = (levels.between(np.minimum(fa, fb), np.maximum(fa, fb))[1] > 0) & ~is_rounding
        if doubtful.sum() > MOST_DOUBTS + DOUBTS_A_FINDING * (crosses & doubtful).sum():
            may_cross &= crosses | ~doubtful
            doubtful[:] = False
        _refuse_too_many(doubtful.sum())
        starts.append(a[may_cross & ~doubtful])
        ends.append(b[may_cross & ~doubtful])
        a, b = halved(a[doubtful], b[doubtful])
    return np.concatenate(starts), np.concatenate(ends)
