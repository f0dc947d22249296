"""A state with its history, and the map that advances it.

The state of a delay equation is not one field but a function of time, over the longest delay. A `Segment`
holds that function at nodes, and so as one vector, on which Newton's and Arnoldi's methods can work. A `Flow`
maps segments to later ones. The theory may use any flow, and the engine gives one: `engine.CompiledFlow`.

One period of a periodic orbit, as a function from vectors to vectors of the same length, is

    flow.advance(guess.with_vector(vector), t0, t0 + period).on_nodes_of(guess).vector
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from nfsim.errors import UsageError
from nfsim.model.history import History
from nfsim.model.model import Model
from nfsim.model.nodes import NOTHING
from nfsim.model.packing import Packing, State
from nfsim.numerics import piecewise

#: The nodes that a stretch between two breaks needs, to be read at the full order.
NODES_A_STRETCH = piecewise.DEGREE + 1
#: Two times are the same if they differ by less than this share of the segment's length. It is far above the
#: rounding of late times, and far below any step.
_SAME_TIME = 1e-9
#: A history is sampled this share of the length to the side of a break, which is just beyond rounding.
_ROUNDING = 1e-13
#: A derivative is a difference over this share of the nodes' spacing. It then has about seven digits.
_RATE_STEP = 1e-5


class Segment(History):
    """The state at ascending `times`, a row of `values` for each, and between them by local quintics.

    A time that appears twice is a *break*: the state before it, then the state after it. No polynomial
    crosses one. `orders` gives for each the lowest derivative that may jump there: 0, the default, for the
    state itself. `length` is how far back from the last time it holds (default: to the first node).
    """

    def __init__(
        self,
        times: np.ndarray,
        values: np.ndarray,
        packing: Packing,
        length: float | None = None,
        orders: np.ndarray | None = None,
    ) -> None:
        if values.shape != (len(times), packing.size):
            raise ValueError(f"{len(times)} states of {packing.size} numbers cannot be shaped {values.shape}")
        self.times, self.values, self.packing = np.array(times, float), values, packing
        self.end = float(times[-1])
        self.length = self.end - float(times[0]) if length is None else length
        self.jumps = times[1:][times[1:] == times[:-1]]
        self.orders = np.zeros(len(self.jumps), int) if orders is None else orders
        self.kinks = self.jumps[self.orders > 0]

    @classmethod
    def sampled(
        cls, history: History, packing: Packing, length: float, spacing: float, breaks: Iterable[float] = ()
    ) -> "Segment":
        """A history over the `length` before 0, on even nodes between its `breaks`."""
        times = _even_nodes(0.0, length, spacing, breaks)
        beside_breaks = times + _sides(times) * _ROUNDING * length
        return cls(times, np.array([packing.pack(history(t)) for t in beside_breaks.tolist()]), packing)

    def __call__(self, t: float) -> State:
        """At a break, the state after it. Beyond the nodes, that at the nearest."""
        if t >= self.end:
            return self.packing.unpack(self.values[-1])
        index, weights = piecewise.stencil(self.times, t)
        return {name: np.tensordot(weights, field[index], 1) for name, field in self.fields().items()}

    def nodes_for(self, times: np.ndarray, packing: Packing) -> tuple[np.ndarray, np.ndarray]:
        if packing != self.packing:
            return super().nodes_for(times, packing)
        return self.times, np.ascontiguousarray(self.values, float)

    def fields(self) -> dict[str, np.ndarray]:
        """Each variable over the nodes and its own axes."""
        return self.packing.unpack(self.values)

    @property
    def vector(self) -> np.ndarray:
        """All the values, node after node."""
        return self.values.ravel()

    def with_vector(self, vector: np.ndarray) -> "Segment":
        """The segment that has these nodes, and that `vector`."""
        values = np.asarray(vector, float).reshape(self.values.shape)
        return Segment(self.times, values, self.packing, self.length, self.orders)

    def ending_at(self, t: float) -> "Segment":
        """The same states, on a clock that reads t at the last."""
        if t == self.end:
            return self
        times = self.times - self.end + t
        if np.count_nonzero(times[1:] == times[:-1]) != len(self.jumps):
            raise UsageError(f"at t = {t:g} the segment's nodes are too close to be told apart")
        return Segment(times, self.values, self.packing, self.length, self.orders)

    def on_nodes_of(self, other: "Segment") -> "Segment":
        """These states on the other's nodes, each counted back from its end, so that vectors compare."""
        if other.length > self.length * (1 + _SAME_TIME):
            raise UsageError(f"a segment of length {self.length:g} cannot fill one of {other.length:g}")
        return other.with_vector(self._read(other.times - other.end + self.end))

    def on_even_nodes(self, spacing: float, smoothest: int = 2) -> "Segment":
        """On nodes at most `spacing` apart, with those of its breaks whose order is at most `smoothest`."""
        times = _even_nodes(self.end, self.length, spacing, self.jumps[self.orders <= smoothest])
        order_at = dict(zip(self.jumps.tolist(), self.orders.tolist(), strict=True))
        orders = np.array([order_at[time] for time in times[1:][times[1:] == times[:-1]].tolist()], int)
        return Segment(times, self._read(times), self.packing, self.length, orders)

    def extended(self, by: float) -> "Segment":
        """The same nodes, said to hold that much further back. A flow then returns that much more."""
        return Segment(self.times, self.values, self.packing, self.length + by, self.orders) if by else self

    def since(self, t: float) -> "Segment":
        """The part from this time on. At a break it begins with the state after it."""
        later = int(np.searchsorted(self.times, t + _SAME_TIME * self.length, "right"))
        if later == len(self.times):
            return Segment(self.times[-1:], self.values[-1:], self.packing)
        values = np.vstack([self._read(np.array([t])), self.values[later:]])
        orders = self.orders[self.jumps >= self.times[later]]
        return Segment(np.append(t, self.times[later:]), values, self.packing, orders=orders)

    def followed_by(self, other: "Segment") -> "Segment":
        """Joined, at a break, to a segment that begins where this ends."""
        times = np.concatenate([self.times, [self.end], other.times[1:]])
        orders = np.concatenate([self.orders, [0], other.orders]).astype(int)
        return Segment(times, np.vstack([self.values, other.values]), self.packing, orders=orders)

    def values_at(self, times: np.ndarray) -> np.ndarray:
        """A row for each of these ascending times. They are read as a history's nodes, and so the last is
        before any break there, the first after one, and a repeated time on both sides."""
        if len(self.times) == 1:
            return np.repeat(self.values, len(times), axis=0)
        sides = _sides(times)
        sides[-1] = -1
        return (
            piecewise.interpolation_matrix(self.times, times, times + sides * _SAME_TIME * self.length)
            @ self.values
        )

    def rates_at(self, times: np.ndarray) -> np.ndarray:
        """The derivative at each of these times. At a break, that after it."""
        step, located = (
            _RATE_STEP * np.median(np.diff(np.unique(self.times))),
            times + _SAME_TIME * self.length,
        )
        before, after = (np.clip(times + side, self.times[0], self.end) for side in (-step, step))
        first, second = (piecewise.interpolation_matrix(self.times, at, located) for at in (before, after))
        return (second - first) @ self.values / (after - before)[:, None]

    def _read(self, times: np.ndarray) -> np.ndarray:
        """At another segment's nodes: each on its own side of a break that rounding may have moved."""
        located = times + _sides(times) * _SAME_TIME * self.length
        return piecewise.interpolation_matrix(self.times, times, located) @ self.values


def _sides(times: np.ndarray) -> np.ndarray:
    """-1 for the node before each break, 1 for the node after it and for the first, and else 0."""
    sides, repeated = np.zeros(len(times)), np.flatnonzero(times[1:] == times[:-1])
    sides[0], sides[repeated], sides[repeated + 1] = 1, -1, 1
    return sides


def _even_nodes(end: float, length: float, spacing: float, breaks: Iterable[float]) -> np.ndarray:
    if not length:
        return np.array([end])
    if not spacing > 0:
        raise UsageError(f"the spacing of a segment's nodes must be positive, not {spacing:g}")
    apart, cuts = _SAME_TIME * length, [end - length]
    for time in sorted(breaks):
        if cuts[-1] + apart < time < end - apart:
            cuts.append(time)
    stretches = []
    for a, b in itertools.pairwise([*cuts, end]):
        intervals = max(NODES_A_STRETCH - 1, math.ceil((b - a - apart) / spacing))
        stretches.append(np.linspace(a, b, intervals + 1))
    return np.concatenate(stretches)


class Breaks(NamedTuple):
    """What makes a solution less than smooth, within some span of time."""

    #: The times at which the state jumps, and those at which an input does.
    impulses: np.ndarray
    switches: np.ndarray
    #: The constant delays, after which each of those comes back.
    delays: tuple[float, ...]


class Flow(Protocol):
    """The solution map of a model without noise.

    `params` sets parameters, or dotted paths, of the model that the flow was made from. They hold for that
    call alone.
    """

    def model_at(self, params: Mapping[str, float] = NOTHING) -> Model:
        """The model that it follows at these parameters: the dynamics alone, with no tracks."""

    def breaks(self, t0: float, t1: float, params: Mapping[str, float] = NOTHING) -> Breaks:
        """Those between these times."""

    def history_length(self, params: Mapping[str, float] = NOTHING) -> float:
        """How far back the model reads, and so the least length of a segment. 0 with no delays."""

    def initial(
        self, params: Mapping[str, float] = NOTHING, length: float = 0.0, past: History | None = None
    ) -> Segment:
        """The history up to t = 0 that `initial` gives, or else `past`, over at least `length`."""

    def advance(
        self, segment: Segment, t0: float, t1: float, params: Mapping[str, float] = NOTHING
    ) -> Segment:
        """The state at t1 with its history, if `segment` is the state at t0 with its own.

        The result is as long as `segment`, ends at 0, and has its nodes where the steps fell. An impulse at
        t0 is applied and one at t1 is not, so that calls can follow one another. A blow-up raises
        `ComputationError`.
        """
