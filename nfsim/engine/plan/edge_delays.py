"""What edges with many different delays ask of the steps.

A few distinct delays are constant delays like any other, and steps land on their breaking points. Many have
too many of those. Steps then land only on the *arrivals* of a jump, one delay after it, and only while that
is affordable. Fixed steps read such edges through a table, which `routines/edges/table.py` describes.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from nfsim.engine.plan.switch_times import merged
from nfsim.model import Model
from nfsim.model.edges import FEW_DELAYS, Edges
from nfsim.model.operators import LinearOperator
from nfsim.model.pointwise import JUMPS

#: Each arrival costs a step in which every edge is read by itself. This many such reads take a few seconds.
_MOST_READS = 100_000_000
#: An edge is far if its delay is over this many steps: four of a block, half for interpolation, and rounding.
FAR_STEPS = 4.5 + 1e-6
#: A table has room for steps down to this share of the longest. Shorter ones are few, and do without it.
SHORTEST_TABLED = 0.499
#: The samples that a table keeps beyond the longest delay, for interpolation.
SPARE_SAMPLES = 4
#: The least room in a table's row for new samples.
_LEAST_ROOM = 128


@dataclass(frozen=True, eq=False)
class EdgeDelays:
    """Of all the edges of a model whose delays are many. By default there are none."""

    #: The shortest that is not negligible, and the longest.
    shortest: float = math.inf
    longest: float = 0.0
    #: The times at which what they carry may jump, if steps land on its `arrivals`.
    followed_jumps: np.ndarray = field(default_factory=lambda: np.empty(0))
    arrivals: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: The same times, if the arrivals are too many.
    missed_jumps: np.ndarray = field(default_factory=lambda: np.empty(0))


def with_many_delays(model: Model) -> list[tuple[LinearOperator, Edges]]:
    operators = map(model.operator, model.structure.delayed_nodes)
    return [(one, edges) for one in operators for edges in one.edge_tables if edges.few_delays is None]


def edge_delays(model: Model, state_jumps: np.ndarray, switches: np.ndarray, gap: float) -> EdgeDelays:
    """For a run whose state jumps at the first times, and whose inputs switch at the second."""
    found = with_many_delays(model)
    if not found:
        return EdgeDelays()
    delays = [edges.delays for _, edges in found if edges.delays is not None]
    shortest = min(float(own.min(where=own > negligible_delay(gap), initial=math.inf)) for own in delays)
    longest = max(edges.longest_delay for _, edges in found)
    operand_ops = [operator.node.args[0].ops for operator, _ in found]
    switched = any("gate" in ops or ("time" in ops and ops & JUMPS) for ops in operand_ops)
    jumps = merged(np.concatenate([state_jumps, switches]) if switched else state_jumps, gap)
    if not len(jumps):
        return EdgeDelays(shortest, longest)
    reads = sum(edges.count * model.grid.size(one.node.axes) // edges.points for one, edges in found)
    affordable = _MOST_READS // (reads * len(jumps))
    if affordable > FEW_DELAYS and len(distinct := merged(np.concatenate(delays), gap)) <= affordable:
        return EdgeDelays(shortest, longest, jumps, np.add.outer(jumps, distinct).ravel())
    return EdgeDelays(shortest, longest, missed_jumps=jumps)


def negligible_delay(gap: float) -> float:
    """A delay up to this is read as none, where times are told apart from `gap` on."""
    return 4 * gap


def reach(longest_delay: float, step: float) -> float:
    """How far back a table reads."""
    return longest_delay + (SPARE_SAMPLES + 1) * step / 2


def row_length(longest_delay: float, step: float) -> int:
    """The samples in a table's row. An odd number of cache lines keeps rows from evicting one another."""
    kept = math.ceil(2 * longest_delay / (SHORTEST_TABLED * step)) + SPARE_SAMPLES
    return ((kept + _LEAST_ROOM) // 8 | 1) * 8


def first_tabled_steps(delays: EdgeDelays, stops: np.ndarray, counts: np.ndarray, step: float) -> np.ndarray:
    """For each stretch, the number of the first step that may use the tables, which were made for `step`.

    Interpolation would smear a jump, so edges are read one by one while steps land on its arrivals.
    """
    starts, lengths, jumps = stops[:-1], np.diff(stops) / counts, delays.followed_jumps
    latest = np.append(-np.inf, jumps)[np.searchsorted(jumps, starts + lengths / 2)]
    waiting = np.ceil((latest + reach(delays.longest, step) - starts) / lengths).clip(0, counts)
    return np.where(lengths < SHORTEST_TABLED * step, counts, waiting).astype(np.int64)
