"""What the searches for switches, peaks and passages share: their limits, and the intervals they halve."""

from dataclasses import dataclass

import numpy as np

from nfsim.model import Model, Node
from nfsim.model.language import OF_TIME_AND_PLACE

CLOCKS = frozenset({"time", "gate", "onset"})
#: A curved function is first cut into this many intervals.
_FIRST_INTERVALS = 256
#: Bounds never close in on a function that cancels, as sin(t)^2 + cos(t)^2 - 1 does. So halving ends when
#: this many intervals are in doubt, and `DOUBTS_A_FINDING` more for each that is known to hold something.
MOST_DOUBTS = 1 << 16
DOUBTS_A_FINDING = 4096
#: No peak is sought below this share of an input's range, nor any range below this share of its size.
SLIGHT, ROUNDING = 1e-3, 1e-9


@dataclass(frozen=True)
class Resolution:
    """Which features of an input the steps might miss."""

    #: Times closer than this are the same time.
    gap: float
    #: The longest step.
    step: float
    #: A table's corner, or a smooth peak, counts if it departs from a straight line within one step by more
    #: than this share of the input's range.
    least_corner: float
    least_peak: float
    #: Whether the steps are adaptive. They are led through a brief input by several stops. A fixed step gets
    #: one, so that it sees the input and is warned of.
    adaptive: bool


def is_given(node: Node) -> bool:
    """Whether it is known before the run: a function of time and position alone."""
    return node.ops <= OF_TIME_AND_PLACE


def values_at(model: Model, expression: Node, t: np.ndarray) -> np.ndarray:
    return np.broadcast_to(model.compute(expression, lambda node: model.clock(node, t)), t.shape)


def first_intervals(cuts: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Their starts and ends, which keep to their own side of each cut."""
    even = np.linspace(cuts[0], cuts[-1], _FIRST_INTERVALS + 1)[1:-1]
    after = np.searchsorted(cuts, even)
    even = even[np.minimum(cuts[after] - even, even - cuts[after - 1]) > gap]
    return np.sort(np.concatenate([cuts[:-1] + gap / 2, even])), np.sort(
        np.concatenate([cuts[1:] - gap / 2, even])
    )


def halved(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    middle = (a + b) / 2
    return np.concatenate([a, middle]), np.concatenate([middle, b])
