"""The times at which an expression switches: pulse edges, and steps and kinks of functions of time."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model, Node, is_steady, make, number, walk
from nfsim.model.inputs import MOST_EDGES
from nfsim.model.language import CONSTANT
from nfsim.model.pointwise import JUMPS, switch_of
from nfsim.numerics.quadrature import ragged

_OF_TIME = CONSTANT | {"time", "gate", "onset", "input"}
_LINEAR = frozenset({"+", "-", "neg", "where", "input", "time", "onset", "mod", "wrap", "abs", "min", "max"})
_FLAT = (JUMPS - {"mod", "wrap", "atan2"}) | {"gate", "and", "or", "not"}
_SCAN = 4000


def resolution(span: float) -> float:
    """Times closer than this are the same time, and a value at an edge is taken this far inside the step."""
    return 4e-14 * span


def merged(times: np.ndarray, gap: float) -> np.ndarray:
    times = np.sort(times)
    return np.concatenate([times[:1], times[1:][times[1:] - times[:-1] > gap]])


def _degree(root: Node) -> int:
    """As a polynomial in time between its switches; 2 stands for anything that is not linear."""
    degrees: dict[Node, int] = {}
    for node in walk(root):
        inner = [degrees[arg] for arg in node.args]
        if is_steady(node) or node.op in _FLAT or (inner and not any(inner)):
            degrees[node] = 0
        elif node.op in ("/", "mod", "wrap"):
            degrees[node] = 2 if inner[1] else inner[0]
        elif node.op in _LINEAR:
            degrees[node] = max(inner, default=1)
        else:
            degrees[node] = min(sum(inner), 2) if node.op == "*" else 2
    return degrees[root]


def _switches(node: Node, model: Model) -> Iterator[tuple[Node, bool]]:
    """The functions whose zeros are the node's switches, or else their whole values, and which of the two."""
    if node.op == "data":  # a table falls to 0 beyond its range
        table = model.spec.data[node.ref]
        for dimension, end in itertools.product(range(len(node.args)), (0, -1)):
            if table.values.take(end, dimension).any():
                yield make("-", node.args[dimension], number(table.coordinates[dimension][end])), False
    elif switch := switch_of(node):
        yield switch.level(*node.args), switch.at_whole_numbers


def _crossings(
    f: Callable[[np.ndarray], np.ndarray], cuts: np.ndarray, whole: bool, linear: bool
) -> np.ndarray:
    a, b = cuts[:-1], cuts[1:]
    inset = (b - a) / 4 if linear else 0.0
    fa, fb = f(a + inset), f(b - inset)
    if linear:  # from inside each piece, where no rounding can pick the wrong side of its ends
        fa, fb = 1.5 * fa - 0.5 * fb, 1.5 * fb - 0.5 * fa
    low, high = np.minimum(fa, fb), np.maximum(fa, fb)
    counts = np.floor(high) - np.ceil(low) + 1 if whole else ((low <= 0) & (high >= 0)) * 1.0
    counts = np.where(np.isfinite(counts) & (low < high), counts, 0)
    if counts.sum() > MOST_EDGES:
        raise SpecError(f"a function of time switches {counts.sum():.3g} times; the limit is {MOST_EDGES:,}")
    piece, rank = ragged(counts.astype(int))
    levels = np.ceil(low[piece]) + rank if whole else 0.0
    a, b, fa, fb = a[piece], b[piece], fa[piece], fb[piece]
    if linear:
        return a + (b - a) * ((levels - fa) / (fb - fa))
    for _ in range(50 if len(piece) else 0):
        middle = (a + b) / 2
        passed = (f(middle) >= levels) == (fb > fa)
        a, b = np.where(passed, a, middle), np.where(passed, middle, b)
    return b


def switch_times(model: Model, roots: Iterable[Node], lo: float, hi: float, gap: float) -> np.ndarray:
    """The switches strictly between `lo` and `hi`.

    Those of piecewise linear functions of time are exact. Others are found by a scan of `_SCAN` intervals
    and bisection, which misses a pair of switches inside one interval.
    """
    nodes = walk(roots)
    found = [np.empty(0)]
    for node in nodes:
        if node.op == "gate" and (pulses := model.inputs[node.ref].pulses):
            found += [pulses.onsets, pulses.onsets + pulses.duration]
    times = np.concatenate(found)

    def value(root: Node, t: np.ndarray) -> np.ndarray:
        return np.broadcast_to(model.compute(root, lambda node: model.clock(node, t)), t.shape)

    def inside(times: np.ndarray) -> np.ndarray:
        return merged(times[(times > lo + gap) & (times < hi - gap)], gap)

    for node in nodes:
        for function, whole in _switches(node, model):
            if not function.ops <= _OF_TIME or is_steady(function):
                continue
            linear = _degree(function) < 2
            cuts = np.union1d(inside(times), np.linspace(lo, hi, 2 if linear else _SCAN + 1))
            with np.errstate(all="ignore"):
                times = np.append(times, _crossings(partial(value, function), cuts, whole, linear))
    return inside(times)
