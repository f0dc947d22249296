"""The field of a pattern at rest, with no quadrature.

At rest Y is at equilibrium between the edges, and delays do not matter. With W the antiderivative of a
connection's weight, and J_j what readout . Y gains on passing the edge e_j leftwards, that connection brings

    mass * (readout . Y on the far right) + sum over edges of J_j (mass - W(x - e_j)).

The cost grows with the number of edges alone, so that thousands of trial patterns are cheap.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from nfsim.theory.step_waves.connection import Connection
from nfsim.theory.step_waves.system import StepSystem

#: Between a connection's bounds its weight is a polynomial of degree 19, so these nodes lose nothing.
_NODES = chebyshev.chebpts1(24)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))


@lru_cache(maxsize=64)
def _antiderivative_series(connection: Connection) -> np.ndarray:
    """The Chebyshev series of W on each of the connection's panels, as (terms, panels)."""
    assert connection.kernel is not None
    lo, half = connection.bounds[:-1], np.diff(connection.bounds) / 2
    z = lo + half * (_NODES[:, None] + 1)
    weights = np.broadcast_to(connection.kernel.mean_weight([z]), z.shape)
    series = chebyshev.chebint(_TO_SERIES @ weights, lbnd=-1) * half
    masses = series.sum(axis=0)
    series[0] += np.cumsum(masses) - masses
    return series


def weight_up_to(connection: Connection, z: np.ndarray, period: float) -> np.ndarray:
    """W(z), the integral of the weight from -inf; on a ring from -period / 2, and on round every turn."""
    turns = np.round(z / period) if period else 0.0
    z = z - turns * period
    if not connection.spatial:
        return connection.mass * (turns + (z > 0))
    bounds = connection.bounds
    panel = (bounds.searchsorted(z) - 1).clip(0, bounds.size - 2)
    within = (2 * (z - bounds[panel]) / (bounds[panel + 1] - bounds[panel]) - 1).clip(-1, 1)
    # Clenshaw's recurrence, which gathers one term at a time.
    series, later, last = _antiderivative_series(connection), np.zeros(z.shape), np.zeros(z.shape)
    for term in series[:0:-1]:
        later, last = term[panel] + 2 * within * later - last, later
    return series[0][panel] + within * later - last + turns * connection.mass


def resting_field(
    system: StepSystem, edges: np.ndarray, firing: np.ndarray, output: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """The outputs at the places x, each of a pattern of its own.

    `edges` (places, edges) descend, and `firing` (places, edges + 1) is the firing state right of the first
    and left of each.
    """
    total = system.offsets[output]
    for index, connection in enumerate(system.connections):
        by_firing = system.readout[:, index] @ system.equilibria.T
        if not by_firing[output].any():
            continue
        levels = by_firing[output[:, None], firing]
        left_of_edges = connection.mass - weight_up_to(connection, x[:, None] - edges, system.period)
        total = total + connection.mass * levels[:, 0] + (np.diff(levels) * left_of_edges).sum(axis=1)
    return total
