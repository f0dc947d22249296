"""The smooth peaks of the inputs that a step could pass over, such as that of exp(-((t - 500) / 0.01)^2)."""

import math
from functools import lru_cache

import numpy as np

from nfsim.engine.plan.time_search import (
    DOUBTS_A_FINDING,
    MOST_DOUBTS,
    ROUNDING,
    SLIGHT,
    Resolution,
    first_intervals,
    halved,
    is_given,
    values_at,
)
from nfsim.model import Model, Node, make, number, substitute, walk
from nfsim.model.bounds import OverIntervals
from nfsim.model.inputs import MOST_EDGES
from nfsim.model.nodes import ZERO
from nfsim.model.pointwise import FUNCTIONS, Shape

#: Where a peak's two sides are sampled. No period of an input fits them all.
_SHARES_OF_A_STEP = np.array([0.1193, 0.2371, 0.3779, 0.5])
#: The stops on each flank, in half widths from the peak. At the last a Gaussian is under 2e-5 of its height.
_FLANK_STOPS = np.array([1.0, 2.0, 3.0, 4.0])
#: A half width is found to within this factor.
_WIDENING = 1.5
#: A term's size is taken from about this many times.
_SIZE_SAMPLES = 64
_SUMS = frozenset({"+", "-", "neg", "input"})
#: These make an edge, which has no peak of its own. Two edges make a pulse.
_EDGES = frozenset({"sigmoid", "tanh", "erf", "atan"})


@lru_cache(maxsize=64)
def peaked_terms(roots: tuple[Node, ...]) -> list[Node]:
    """The inputs that can have a brief peak, and those of their parts that must be judged on their own.

    A large summand would hide a small one's peak, and a profile that is 0 at the middle of the domain would
    hide that of its time course.
    """
    inputs = [node for node in walk(roots, lambda node: not is_given(node)) if is_given(node)]
    parts = []
    for node in walk(inputs, lambda node: not _can_sharpen(node)):
        if node.op in ("+", "-"):
            parts += [arg for arg in node.args if arg.op not in ("+", "-")]
        if node.axes:
            parts += node.args
    for node in inputs:
        summands = [part for part in walk(node, lambda part: part.op in _SUMS) if part.op not in _SUMS]
        others = [part for part in summands if part.axes or "time" not in part.ops or not part.ops & _EDGES]
        if len(summands) - len(others) > 1:
            parts.append(substitute(node, dict.fromkeys(others, ZERO)))
    terms = dict.fromkeys([*inputs, *(part for part in parts if not part.axes)])
    return [term for term in terms if any(map(_can_sharpen, walk(term)))]


def hidden_peaks(model: Model, term: Node, cuts: np.ndarray, resolution: Resolution) -> np.ndarray:
    """Stops for each peak or trough that falls away on both sides within half a step.

    A step that ends on the peak sees it. An adaptive one also stops on the flanks, since its error estimate
    gives little weight to a value at its very end. The term is smooth between `cuts`.
    """
    course = _at_the_middle(term, model)
    times, values = _samples_on_every_peak(model, course, cuts, resolution.gap)
    rises = np.diff(values)
    turns = 1 + np.flatnonzero(((rises[:-1] > 0) & (rises[1:] <= 0)) | ((rises[:-1] < 0) & (rises[1:] >= 0)))
    # A peak may lie at the start or the end of the run, with one flank inside it.
    turns = np.concatenate([[0], turns, [len(times) - 1]]) if resolution.adaptive and len(times) else turns
    if not len(turns):
        return np.empty(0)
    peaks, offsets = times[turns], resolution.step * _SHARES_OF_A_STEP[:, None]
    with np.errstate(all="ignore"):
        left, right = (values_at(model, course, peaks + side * offsets) - values[turns] for side in (-1, 1))
        depths = np.minimum(np.abs(left).max(axis=0), np.abs(right).max(axis=0))
        hidden = depths > resolution.least_peak * _range(values, _rounding(model, course, times))
        stops = [peaks[hidden]]
        if resolution.adaptive and not term.axes and hidden.any():
            spacings = np.diff(peaks, prepend=-np.inf, append=np.inf)
            for side, room in ((-1, spacings[:-1]), (1, spacings[1:])):
                widest = np.minimum(room[hidden] / 2, resolution.step) / _FLANK_STOPS[-1]
                widths = _half_widths(
                    model, course, peaks[hidden], depths[hidden], side * widest, resolution.gap
                )
                flanks = peaks[hidden] + np.outer(_FLANK_STOPS, widths)
                stops.append(flanks[np.isfinite(flanks)])
    return np.concatenate(stops)


def _half_widths(
    model: Model, term: Node, peaks: np.ndarray, depths: np.ndarray, widest: np.ndarray, gap: float
) -> np.ndarray:
    """The offset from each peak, of the sign of `widest`, at which the term has fallen by half its depth.

    It is NaN where that lies beyond `widest`: the steps follow so broad a peak unaided.
    """
    heights, widths = values_at(model, term, peaks), np.full(len(peaks), np.nan)
    narrower, offsets = np.arange(len(peaks)), widest
    while len(narrower):
        falls = np.abs(values_at(model, term, peaks[narrower] + offsets) - heights[narrower])
        fallen = (falls > depths[narrower] / 2) & (np.abs(offsets) > gap)
        narrower, offsets = narrower[fallen], offsets[fallen]
        widths[narrower] = offsets
        offsets = offsets / _WIDENING
    return widths


def _can_sharpen(node: Node) -> bool:
    """Whether it can make a brief peak of a slow argument. Steps see any sum or product of sines."""
    if "time" not in node.ops or node.op not in FUNCTIONS or FUNCTIONS[node.op].shape is not Shape.CURVED:
        return False
    if node.op == "/":
        return "time" in node.args[1].ops
    return node.op not in ("*", "sin", "cos")


def _at_the_middle(term: Node, model: Model) -> Node:
    """The term at the middle of the domain. What is brief elsewhere is found by `passages.py`."""
    middles = {
        make("axis", ref=axis.name, axes=[axis.name]): number(float(axis.places(np.array(0.5))))
        for axis in model.grid
    }
    return substitute(term, middles) if term.axes else term


def _range(values: np.ndarray, least: float) -> float:
    return float(max(np.ptp(values), ROUNDING * np.abs(values).max(), least)) if len(values) else 0.0


def _rounding(model: Model, term: Node, times: np.ndarray) -> float:
    """The range below which the term is what rounding leaves of its summands, as sin^2 + cos^2 - 1 is."""
    some = times[:: len(times) // _SIZE_SAMPLES + 1]

    def size(node: Node) -> float:
        if node.op in _SUMS:
            return sum(map(size, node.args))
        if node.op == "*":
            return math.prod(map(size, node.args))
        values = np.abs(values_at(model, node, some))
        return float(values[np.isfinite(values)].max(initial=0.0))

    return ROUNDING * size(term)


def _samples_on_every_peak(
    model: Model, term: Node, cuts: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending times and finite values, between which the term is monotonic or nearly constant."""
    a, b = first_intervals(cuts, gap)
    sampled = [np.union1d(a, b)]
    values = [values_at(model, term, sampled[0])]
    extremes, findings, rounding = np.empty(0), 0, _rounding(model, term, sampled[0])
    while 0 < len(a) <= min(MOST_DOUBTS + DOUBTS_A_FINDING * findings, MOST_EDGES):
        over = OverIntervals(model, a, b)
        fa, fb, middle = (values_at(model, term, t) for t in (a, b, over.middles))
        sampled.append(over.middles)
        values.append(middle)
        seen = np.concatenate([extremes, fa, fb, middle])
        if np.isfinite(seen).any():
            extremes = np.array([seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()])
        slight = SLIGHT * _range(extremes, rounding)
        below, above = np.minimum(fa, fb) - slight, np.maximum(fa, fb) + slight
        findings += int(np.count_nonzero((middle < below) | (middle > above)))
        (low, high), slope = over.value(term), over.slope(term)
        # To stay within the range of the two ends is not enough: one end may lie on a peak as high.
        tame = (high <= low + slight) | (slope.low >= 0) | (slope.high <= 0)
        doubtful = ~tame & np.isfinite(middle) & (b - a > gap)
        a, b = halved(a[doubtful], b[doubtful])
    times, found = np.concatenate(sampled), np.concatenate(values)
    order = np.argsort(times)
    order = order[np.isfinite(found[order])]
    return times[order], found[order]
