"""A linear map as a list of edges, each with a weight and a delay."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import scipy.sparse

#: Up to this many distinct delays are each a constant delay. Their first two generations are 560 stops.
FEW_DELAYS = 32
#: So many edges are looked at first, which spares a sort of them all when their delays are many.
_GLANCE = 4096


@dataclass(frozen=True, eq=False)
class Edges:
    """result[i](t) = the sum over the edges e into i of weights[e] * operand[sources[e]](t - delays[e]).

    Points are numbered in C order over the axes `axes`, which are in the grid's order. Along a field's other
    axes the same map is applied at each point. Two points may be joined by several edges.
    """

    axes: tuple[str, ...]
    #: The edges into the point i are those from starts[i] up to starts[i + 1].
    starts: np.ndarray
    #: For each edge, as 32-bit integers.
    sources: np.ndarray
    #: For each edge, with the rule of integration included.
    weights: np.ndarray
    #: For each edge, or None if no edge has any.
    delays: np.ndarray | None = None

    @property
    def points(self) -> int:
        return len(self.starts) - 1

    @property
    def count(self) -> int:
        return len(self.sources)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.sources, self.weights, self.delays) if part is not None)

    @cached_property
    def longest_delay(self) -> float:
        return 0.0 if self.delays is None else float(self.delays.max(initial=0.0))

    @cached_property
    def few_delays(self) -> list[float] | None:
        """The distinct delays, unless they are more than `FEW_DELAYS`."""
        if self.delays is None or not self.count:
            return [0.0]
        if len(np.unique(self.delays[:: self.count // _GLANCE + 1])) > FEW_DELAYS:
            return None
        distinct = np.unique(self.delays)
        return distinct.tolist() if len(distinct) <= FEW_DELAYS else None

    def targets(self) -> np.ndarray:
        """For each edge, the point that it leads into."""
        return np.repeat(np.arange(self.points), np.diff(self.starts))

    def where(self, kept: np.ndarray) -> "Edges":
        """Those for which `kept` is true."""
        chosen = np.flatnonzero(kept)
        delays = None if self.delays is None else self.delays[chosen]
        starts = np.searchsorted(chosen, self.starts)
        return Edges(self.axes, starts, self.sources[chosen], self.weights[chosen], delays)

    def matrix(self, rate: complex = 0.0) -> "scipy.sparse.csr_array":
        """What the map does to the shape of a field that goes as exp(rate * t)."""
        import scipy.sparse

        factors = self.weights
        if rate and self.delays is not None:
            factors = factors * np.exp(-rate * self.delays)
        return scipy.sparse.csr_array((factors, self.sources, self.starts), shape=(self.points, self.points))
