"""A state between the nodes of a segment. `numerics/piecewise.stencil` is the NumPy form."""

import numpy as np

from nfsim.engine.routines.vectors import add_scaled, copy, count_up_to, fill
from nfsim.engine.runtime.compiling import expanded, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Integers, Record, integers
from nfsim.numerics.piecewise import DEGREE, SLIVER


class SampledStates(Record):
    """A row of `size` numbers at each of `count` ascending times. A repeated time is a break."""

    times: Floats
    count: int
    states: Floats
    size: int
    #: Scratch: the nodes that may serve, `DEGREE` on each side, in ascending order.
    nearby: Integers


def sampled_states(times: np.ndarray, states: np.ndarray) -> SampledStates:
    count, size = states.shape
    return SampledStates(
        times=times, count=count, states=states, size=size, nearby=integers([0] * 2 * DEGREE)
    )


@inline
def _gather(samples: SampledStates, node: int, direction: int, least_apart: float, found: Integers) -> int:
    """Lists the nodes from this one outward, up to a break and without slivers, and returns their number."""
    times, count = samples.times, 1
    found[0] = node
    while count < DEGREE and 0 <= node + direction < samples.count and times[node + direction] != times[node]:
        node += direction
        if abs(times[node] - times[found[(count - 1) * direction]]) > least_apart:
            found[count * direction] = node
            count += 1
    return count


@expanded
def interpolate_state(samples: SampledStates, t: float, target: Floats) -> None:
    """By Lagrange's polynomial through the nearest nodes. At a node it is that node's state, to the bit."""
    times, size = samples.times, samples.size
    below = max(count_up_to(times, samples.count, t) - 1, 0)
    if t <= times[below] or below == samples.count - 1:
        copy(ahead(samples.states, below * size), target, size)
        return
    least_apart = SLIVER * (times[below + 1] - times[below])
    on_left = _gather(samples, below, -1, least_apart, ahead(samples.nearby, DEGREE - 1))
    on_right = _gather(samples, below + 1, 1, least_apart, ahead(samples.nearby, DEGREE))
    on_left = min(on_left, max((DEGREE + 1) // 2, DEGREE + 1 - on_right))
    count, nodes = min(on_left + on_right, DEGREE + 1), ahead(samples.nearby, DEGREE - on_left)
    fill(target, 0.0, size)
    for i in range(count):
        above, under = 1.0, 1.0
        for j in range(count):
            if j != i:  # in units of the interval, so that the products stay in range
                above *= (t - times[nodes[j]]) / least_apart
                under *= (times[nodes[i]] - times[nodes[j]]) / least_apart
        add_scaled(ahead(samples.states, nodes[i] * size), above / under, target, size)
