"""The moving stimuli that cross the domain so quickly that a step could pass over them.

A shape such as H(1 - abs(x - c t)) is *in sight* while it is not uniform over the domain. A *passage* is a
stretch of time in sight. Steps notice a long one unaided, so what is always in sight gets no stop.
"""

from functools import lru_cache

import numpy as np

from nfsim.engine.plan.time_search import (
    DOUBTS_A_FINDING,
    MOST_DOUBTS,
    SLIGHT,
    Resolution,
    is_given,
)
from nfsim.model import Model, Node, walk
from nfsim.model.bounds import OverDomain
from nfsim.model.inputs import MOST_EDGES

#: These cannot confine a stimulus to a part of space.
_UNCONFINING = frozenset({"+", "-", "*", "neg", "input", "sin", "cos", "abs", "hypot", "mod", "wrap"})
#: For adaptive steps a passage is brief if it lasts under so many of the longest, and is cut into `_PARTS`.
_BRIEF_STEPS = 4
_PARTS = 16
#: The first samples, as shares of the run: multiples of the golden ratio, which no period fits.
_FIRST_SAMPLES = np.arange(1, 611) * (5**0.5 - 1) / 2 % 1


@lru_cache(maxsize=64)
def moving_terms(roots: tuple[Node, ...]) -> list[Node]:
    """The functions of both time and position that can give a stimulus its shape."""
    terms = [node for node in walk(roots) if node.axes and "time" in node.ops and is_given(node)]
    return [
        node
        for node in terms
        if node.op not in _UNCONFINING and (node.op != "/" or "time" in node.args[1].ops)
    ]


def brief_passages(model: Model, term: Node, cuts: np.ndarray, resolution: Resolution) -> np.ndarray:
    """Stops within each brief passage of the term. Its functions of time alone are smooth between `cuts`."""
    starts, ends = passages(model, term, cuts, resolution.gap)
    if resolution.adaptive:
        longest, shares = _BRIEF_STEPS * resolution.step, np.linspace(0, 1, _PARTS + 1)
    else:
        longest, shares = resolution.step, np.array([0.5])
    brief = ends - starts < longest
    return (starts[brief] + np.outer(shares, (ends - starts)[brief])).ravel()


def passages(model: Model, term: Node, cuts: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Their starts and ends. What is always in sight has none."""
    if any(axis.follow for axis in model.grid.lines(term.axes)):  # where the window will be is not known
        return np.empty(0), np.empty(0)
    times, in_sight = _samples_in_every_passage(model, term, cuts, gap)
    first, last = _runs_in_sight(in_sight & (not in_sight.all()))
    return times[np.maximum(first - 1, 0)], times[np.minimum(last + 1, len(times) - 1)]


def _runs_in_sight(in_sight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last index of each run of samples in sight."""
    changes = np.diff(in_sight.astype(int), prepend=0, append=0)
    return np.flatnonzero(changes > 0), np.flatnonzero(changes < 0) - 1


def _contrast(model: Model, term: Node, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A bound on the term's range over the domain and each interval. It is infinite where none is known."""
    low, high = OverDomain(model, starts, ends).value(term)
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.where(np.isnan(high - low), np.inf, high - low), starts.shape)


def _samples_in_every_passage(
    model: Model, term: Node, cuts: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending times, and whether the term is in sight at each. They close in on both ends of a passage."""
    spread = cuts[0] + (cuts[-1] - cuts[0]) * _FIRST_SAMPLES
    times = np.unique(np.concatenate([cuts[:-1] + gap / 2, cuts[1:] - gap / 2, spread]))
    contrasts = _contrast(model, term, times, times)
    #: For each sample, whether the term is known to stay out of sight until the next.
    empty = np.zeros(len(times), bool)
    while np.isfinite(contrasts).all():
        slight = SLIGHT * contrasts.max()
        in_sight, lengths = contrasts > slight, np.diff(times)
        first, last = _runs_in_sight(in_sight)
        divisible = lengths > 2 * gap
        unseen = np.flatnonzero(~in_sight[:-1] & ~in_sight[1:] & ~empty[:-1] & divisible)
        if len(unseen):
            empty[unseen] = _contrast(model, term, times[unseen], times[unseen + 1]) <= slight
        # The intervals in which a passage begins and ends are halved until they are a small part of it.
        borders = np.concatenate([first - 1, last])
        precision = np.tile(times[last] - times[first], 2) / _PARTS
        exists = (borders >= 0) & (borders < len(lengths))
        borders, precision = borders[exists], precision[exists]
        doubtful = np.union1d(
            unseen[~empty[unseen]], borders[divisible[borders] & (lengths[borders] > precision)]
        )
        most = MOST_DOUBTS + DOUBTS_A_FINDING * len(first)
        if not 0 < len(doubtful) <= most or len(times) > MOST_EDGES:
            return times, in_sight
        middles = times[doubtful] + lengths[doubtful] / 2
        times = np.insert(times, doubtful + 1, middles)
        contrasts = np.insert(contrasts, doubtful + 1, _contrast(model, term, middles, middles))
        empty = np.insert(empty, doubtful + 1, False)
    return times, np.ones(len(times), bool)  # nothing bounds it
