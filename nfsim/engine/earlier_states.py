"""The past before a run's start, as far back as a run that goes on from its end can still read."""

import itertools
import math

import numpy as np

from nfsim.engine.plan.schedule import Schedule
from nfsim.model import History, Packing, Segment
from nfsim.model.segment import NODES_A_STRETCH

#: The most times at which a past that varies is sampled.
MOST_EARLIER_NODES = 10_000
#: Breaks closer than this share of the whole length are one, as in a `Segment`.
_SAME_TIME = 1e-9
#: A break is sampled at least this share of its time to either side, which is just beyond rounding.
_BESIDE = 1e-13
#: A state is unchanged if it stays within this share of itself, as interpolation leaves a stored constant.
_UNCHANGED = 1e-14
#: How many intervals are tested where nodes are sparse, and where: at a share that no round period matches.
_PROBES, _PROBE_AT = 200, 0.381966


def earlier_states(past: History, packing: Packing, steps: Schedule, since: float) -> tuple[Segment, float]:
    """The past from `since` to 0, with a break at each of its switches; and the error from too few nodes.

    A stretch over which the state stays the same gets the fewest nodes, however long it is. The others get
    one at each step, unless those would be too many.
    """
    cuts, apart = [since], -_SAME_TIME * since
    for time in steps.earlier.tolist():
        if cuts[-1] + apart < time < -apart:
            cuts.append(time)
    stretches = list(itertools.pairwise([*cuts, 0.0]))

    def state(t: float, a: float, b: float) -> np.ndarray:
        first, last = a + max(steps.gap, -_BESIDE * a), b - max(steps.gap, -_BESIDE * b)
        return packing.pack(past(min(max(t, first), last)))

    def nodes(a: float, b: float, spacing: float) -> np.ndarray:
        return np.linspace(a, b, max(NODES_A_STRETCH, math.ceil((b - a - apart) / spacing) + 1))

    def varies(a: float, b: float) -> bool:
        first, probes = state(a, a, b), nodes(a, b, max(steps.dt, (b - a) / MOST_EARLIER_NODES)).tolist()
        return any((np.abs(state(t, a, b) - first) > _UNCHANGED * np.abs(first)).any() for t in probes)

    varying = set() if past.constant else {stretch for stretch in stretches if varies(*stretch)}
    spacing = max(steps.dt, sum(b - a for a, b in varying) / MOST_EARLIER_NODES)
    samples = [
        (t, a, b)
        for a, b in stretches
        for t in nodes(a, b, spacing if (a, b) in varying else math.inf).tolist()
    ]
    states = np.empty((len(samples), packing.size))
    for row, sample in zip(states, samples, strict=True):
        row[:] = state(*sample)
    segment = Segment(np.array([t for t, _, _ in samples]), states, packing)
    return segment, _error_between_nodes(segment, past) if spacing > steps.dt else 0.0


def _error_between_nodes(segment: Segment, past: History) -> float:
    """The greatest that a few probes find, as a share of its variable's largest value."""
    starts, lengths = segment.times[:-1], np.diff(segment.times)
    between = (starts + _PROBE_AT * lengths)[lengths > 0]
    sizes = {name: max(values.max(), -values.min()) for name, values in segment.fields().items()}
    worst = 0.0
    for t in between[:: len(between) // _PROBES + 1].tolist():
        kept, true = segment(t), past(t)
        errors = [np.abs(kept[name] - true[name]).max() / size for name, size in sizes.items() if size]
        worst = max([worst, *map(float, errors)])
    return worst
