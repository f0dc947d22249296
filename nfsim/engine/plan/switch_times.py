"""The times at which an expression switches: pulse edges, and steps and kinks of functions of time."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model, Node, is_steady, make, number, walk
from nfsim.model.inputs import MOST_EDGES
from nfsim.model.language import CONSTANT
from nfsim.model.pointwise import FUNCTIONS, Shape, switches_of
from nfsim.numerics.bisection import bisect
from nfsim.numerics.quadrature import ragged

#: The ops that a function of time alone may hold.
_OF_TIME = CONSTANT | {"time", "gate", "onset", "input"}
#: A function that is not linear in time is scanned at this many intervals, and bisected down to rounding.
_SCAN = 4000
_HALVINGS = 50
_CURVED = 2


@dataclass(frozen=True)
class _Level:
    """Something switches when this expression passes through 0, or else through any whole number."""

    expression: Node
    at_whole_numbers: bool = False


def time_resolution(span: float) -> float:
    """The least difference of times that counts, where they reach `span`: some 200 units of rounding."""
    return 4e-14 * span


def merged(times: np.ndarray, gap: float) -> np.ndarray:
    """In ascending order, without those that follow another within `gap`."""
    times = np.sort(times)
    return np.concatenate([times[:1], times[1:][times[1:] - times[:-1] > gap]])


def switch_times(model: Model, roots: Iterable[Node], lo: float, hi: float, gap: float) -> np.ndarray:
    """The switches strictly between `lo` and `hi`.

    Those of piecewise linear functions of time are exact. Others are found by a scan of `_SCAN` intervals
    and bisection, which misses a pair of switches inside one interval.
    """
    nodes = _that_may_switch(tuple(roots))
    edges = [np.empty(0)]
    for node in nodes:
        if node.op == "gate" and (pulses := model.inputs[node.ref].pulses):
            edges += [pulses.onsets, pulses.onsets + pulses.duration]
    times = np.concatenate(edges)

    def value(root: Node, t: np.ndarray) -> np.ndarray:
        return np.broadcast_to(model.compute(root, lambda node: model.clock(node, t)), t.shape)

    def inside(times: np.ndarray) -> np.ndarray:
        return merged(times[(times > lo + gap) & (times < hi - gap)], gap)

    # Inner functions come first, so that each is smooth between the switches found so far.
    for node in nodes:
        for level in _levels(node, model):
            if not level.expression.ops <= _OF_TIME or is_steady(level.expression):
                continue
            linear = _degree(level.expression) < _CURVED
            cuts = np.union1d(inside(times), np.linspace(lo, hi, 2 if linear else _SCAN + 1))
            with np.errstate(all="ignore"):
                found = _crossings(partial(value, level.expression), cuts, level.at_whole_numbers, linear)
            times = np.append(times, found)
    return inside(times)


@lru_cache(maxsize=64)
def _that_may_switch(roots: tuple[Node, ...]) -> list[Node]:
    """The flashes, the tables and the functions with a switch, where they depend on the time."""
    timed = [node for node in walk(roots) if not node.ops.isdisjoint(("time", "gate", "onset"))]
    return [node for node in timed if node.op in ("gate", "data") or switches_of(node)]


def _levels(node: Node, model: Model) -> Iterator[_Level]:
    if node.op == "data":  # a table falls to 0 beyond its range
        table = model.spec.data[node.ref]
        for dimension, end in itertools.product(range(len(node.args)), (0, -1)):
            if table.values.take(end, dimension).any():
                yield _Level(make("-", node.args[dimension], number(table.coordinates[dimension][end])))
    for switch in switches_of(node):
        yield _Level(switch.level(*node.args), switch.at_whole_numbers)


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
    if node.op == "*":
        return min(sum(inner), _CURVED)
    shape = FUNCTIONS[node.op].shape if node.op in FUNCTIONS else Shape.CURVED
    if node.op in ("/", "mod", "wrap"):  # linear in the first argument alone
        return _CURVED if any(inner[1:]) else inner[0]
    return {Shape.FLAT: 0, Shape.LINEAR: max(inner), Shape.CURVED: _CURVED}[shape]


def _crossings(
    f: Callable[[np.ndarray], np.ndarray], cuts: np.ndarray, at_whole_numbers: bool, linear: bool
) -> np.ndarray:
    """Where f passes through 0, or through whole numbers, judged by its values at the ends of each piece."""
    a, b = cuts[:-1], cuts[1:]
    if linear:
        # The line through its values at 1/4 and 3/4 of each piece, where no rounding can pick the wrong side
        # of an end, continued to the two ends.
        inset = (b - a) / 4
        early, late = f(a + inset), f(b - inset)
        fa, fb = 1.5 * early - 0.5 * late, 1.5 * late - 0.5 * early
    else:
        fa, fb = f(a), f(b)
    low, high = np.minimum(fa, fb), np.maximum(fa, fb)
    if at_whole_numbers:
        first_level, counts = np.ceil(low), np.floor(high) - np.ceil(low) + 1
    else:
        first_level, counts = np.zeros_like(low), np.where((low <= 0) & (high >= 0), 1.0, 0.0)
    counts = np.where(np.isfinite(counts) & (low < high), counts, 0)
    if counts.sum() > MOST_EDGES:
        raise SpecError(f"a function of time switches {counts.sum():.3g} times; the limit is {MOST_EDGES:,}")
    piece, rank = ragged(counts.astype(int))
    levels = first_level[piece] + rank
    a, b, fa, fb = a[piece], b[piece], fa[piece], fb[piece]
    if linear:
        return a + (b - a) * ((levels - fa) / (fb - fa))
    rising = fb > fa
    return bisect(lambda t: (f(t) >= levels) == rising, a, b, _HALVINGS)[1]
