"""The linearisation with delays as an ordinary differential equation, by collocation in the past."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Kernel, Node, stencil
from nfsim.model.edges import Edges
from nfsim.model.grid import filled
from nfsim.model.lags import longest_delay
from nfsim.model.operators import Connectivity
from nfsim.model.operators.convolution import filtering
from nfsim.numerics.chebyshev import LobattoNodes
from nfsim.text import size_text
from nfsim.theory.patterns.linearisation import Linearisation

MOST_LAGS = 400
#: A root is resolved only if its history grows by less than exp of this over the longest delay.
DEEPEST = 12
#: A root is resolved if its phase over half the longest delay is below this for each lag, less a margin.
_PHASE_A_LAG, _SPARE_LAGS = 0.7, 5
#: To list stable roots, the lags may be so many times those that the unstable ones need.
_MOST_ADDED = 4
#: They resolve real roots down to this multiple of the floor, which is only an estimate.
_BEYOND_FLOOR = 1.5
#: The table of a two-point kernel's weights at each lag may be this large.
_MOST_BYTES = 4 * 10**9
#: If more than this share of all pairs is joined, a full matrix is quicker than a sparse one.
_DENSE_SHARE = 0.25
#: Up to so many points, one product with a matrix for all lags is quicker than a convolution for each.
_MOST_POINTS_AS_MATRICES = 256

#: For each state, by the growth. A network may have hundreds of blocks, which all ask for the same.
_FREQUENCIES: WeakKeyDictionary[Linearisation, dict[float, float]] = WeakKeyDictionary()

#: Takes a perturbation's history, shaped (lags, ..., state), to the change that it makes in some term.
Response = Callable[[np.ndarray], Any]


class Collocation:
    """A history as a polynomial through its values at Chebyshev lags (Breda, Maset & Vermiglio 2005).

    The eigenvalues of d/dt on such histories converge faster than any power of the number of lags, which is
    chosen so that every root with Re s >= 0 is resolved to about 1e-8. Roots further left may be faster, and
    those down to the growth `floor` are resolved too, if that takes no more than a few times the lags.
    """

    def __init__(self, state: Linearisation, floor: float = 0.0) -> None:
        self.state, self.model, self.floor = state, state.model, floor
        self.longest_delay = max(map(self._longest_delay_in, state.rates.values()))

    def _longest_delay_in(self, root: Node) -> float:
        operators = [leaf for leaf, _ in self.state.slopes[root] if leaf.op != "var"]
        delays = [
            self.state.operator(op).longest_delay() + self._longest_delay_in(op.args[0]) for op in operators
        ]
        return max(delays, default=0.0)

    @cached_property
    def frequency(self) -> float:
        """A bound on |Im s| for roots with Re s >= 0: the Perron root of |A| without its local decay."""
        return self._frequency_at(0.0)

    def _perron_root(self, past: float) -> float:
        """With a margin, and with each delayed term multiplied by `past`."""
        layout, rates = self.state.layout, self.state.rates
        vector, root = np.ones(layout.size), 1.0
        for _ in range(20):
            fields = layout.unpack(vector)
            bounds = {name: self._bound(rate, fields, past, name) for name, rate in rates.items()}
            image = layout.pack(bounds)
            root = max(float(np.linalg.norm(image) / np.linalg.norm(vector)), 1e-6)
            vector = vector + image / root  # The shift settles second-order equations, which would alternate.
        return 1.1 * root

    def _bound(
        self, root: Node, fields: dict[str, np.ndarray], past: float, own: str | None = None
    ) -> np.ndarray:
        """A bound on the change in `root`, given one on each variable's. A decay of `own` does not count."""
        total = np.zeros((1,) * len(self.model.grid))
        for leaf, slope in self.state.slopes[root]:
            slope = np.asarray(1.0 if slope is None else slope)
            if leaf.op != "var":
                operand = self._bound(leaf.args[0], fields, past)
                if self.state.operator(leaf).longest_delay():
                    operand = past * operand
                term = abs(slope) * self.model.operator(leaf).oscillation_bound(operand)
            elif leaf.ref == own:
                term = np.maximum(slope, 0) * fields[leaf.ref]
            else:
                term = abs(slope) * fields[leaf.ref]
            total = total + term
        return total

    @property
    def pole(self) -> float:
        """A real s that is larger than any unstable root."""
        return 1.3 * self.frequency

    @cached_property
    def _degree(self) -> int:
        degree = _degree_for(self.frequency * self.longest_delay / 2)
        if degree > MOST_LAGS:
            units = self.model.units
            delay, frequency = self.longest_delay * units.time, self.frequency * units.rate
            raise ComputationError(
                f"delays up to {delay:.3g} with frequencies up to {frequency:.3g} need over {MOST_LAGS} lags"
            )
        if not self.floor:
            return degree
        # `resolves` must admit that frequency.
        phase = max(self._frequency_at(self.floor), -_BEYOND_FLOOR * self.floor) * self.longest_delay / 2
        wanted = 2 * math.ceil((phase + _SPARE_LAGS) / _PHASE_A_LAG / 2)
        return max(degree, min(wanted, _MOST_ADDED * degree, MOST_LAGS))

    def _frequency_at(self, growth: float) -> float:
        """An estimate of `frequency` for the roots with this growth, to which the past weighs more."""
        known, key = _FREQUENCIES.setdefault(self.state, {}), float(f"{growth:.6g}")
        if key not in known:
            known[key] = self._estimate_frequency(key) if key else self._perron_root(1.0)
        return known[key]

    def _estimate_frequency(self, growth: float) -> float:
        probe, step = np.random.default_rng(0).normal(size=self.state.layout.size), 0.1 / self.longest_delay

        def delayed_part(s: float) -> float:
            return float(np.linalg.norm(self.state.apply(probe, s - step) - self.state.apply(probe, s)))

        at_zero = delayed_part(0.0)
        past = max(delayed_part(growth) / at_zero, 1.0) if at_zero else 1.0
        return min(self._perron_root(past), past * self.frequency)

    def resolves_all_above(self, growth: float) -> bool:
        """Whether no root with a greater growth is too fast for the lags."""
        return growth >= 0 or bool(self._is_slow(np.array(self._frequency_at(growth))))

    def _is_slow(self, s: np.ndarray) -> np.ndarray:
        phase = np.abs(s) * self.longest_delay / 2
        return (phase < _PHASE_A_LAG * len(self.lags.points) - _SPARE_LAGS) | (np.abs(s) < self.pole)

    @cached_property
    def lags(self) -> LobattoNodes:
        return LobattoNodes.spanning(self.longest_delay, self._degree)

    def resolves(self, s: np.ndarray) -> np.ndarray:
        """Which eigenvalues are true roots. The collocation has its own, faster or far to the left."""
        return self._is_slow(s) & (s.real > -DEEPEST / self.longest_delay)

    @cached_property
    def derivative(self) -> np.ndarray:
        """d/dt at the lags, which is minus the derivative by the lag."""
        return -self.lags.differentiation()

    @cached_property
    def rate(self) -> Response:
        """The linearised right side, now."""
        responses = {name: self._response(root, np.zeros(())) for name, root in self.state.rates.items()}

        def rate(history: np.ndarray) -> np.ndarray:
            fields = {name: response(history) for name, response in responses.items()}
            return self.state.layout.pack(fields, history.shape[1:-1])

        return rate

    def _response(self, root: Node, ago: np.ndarray) -> Response:
        """The change in `root` at each of these times ago, whose axes come first in the result."""
        responses = {leaf: self._of_leaf(leaf, ago) for leaf, _ in self.state.slopes[root]}
        return lambda history: self.state.chain_rule(root, lambda leaf: responses[leaf](history))

    def _of_leaf(self, leaf: Node, ago: np.ndarray) -> Response:
        if leaf.op == "var":
            return self._of_variable(leaf.ref, ago)
        operator = self.state.operator(leaf)
        if terms := operator.terms():
            parts = [(term.action, self._response(leaf.args[0], ago + term.delay)) for term in terms]
            return lambda history: sum(act(operand(history)) for act, operand in parts)
        if not self.state.slopes[leaf.args[0]]:  # as for a step, which is flat
            return lambda history: np.zeros((1,) * len(self.model.grid))
        if isinstance(operator, Connectivity) and operator.convolutions:
            return self._of_factors(operator, leaf.args[0], ago)
        if isinstance(operator, Connectivity):
            return self._of_edges(operator, leaf.args[0], ago)
        assert operator.kernel is not None, "only a kernel has delays that are spread"
        return self._of_spread_delays(operator.kernel, leaf.args[0], ago)

    def _of_variable(self, name: str, ago: np.ndarray) -> Response:
        weights = self.lags.interpolation(ago)
        place, shape = self.state.layout.places[name], self.state.layout.shapes[name]

        def read(history: np.ndarray) -> np.ndarray:
            values = weights @ history[..., place].reshape(len(history), -1)
            return values.reshape(ago.shape + history.shape[1:-1] + shape)

        return read

    def _of_spread_delays(self, kernel: Kernel, argument: Node, ago: np.ndarray) -> Response:
        """A convolution whose delays are spread is a sum of undelayed ones, each at its own lag."""
        grid = self.model.grid
        lags, multipliers = _multipliers_by_lag(kernel, self._degree)
        operand = self._response(argument, np.add.outer(lags, ago))
        if not (kernel.axes and all(axis.periodic for axis in kernel.axes)):
            acts = [filtering(grid, kernel, multiplier) for multiplier in multipliers]
            return lambda history: sum(act(z).real for act, z in zip(acts, operand(history), strict=False))
        # On a torus the lags are summed in Fourier space, so that one transform back serves them all.
        axes = tuple(grid.index(name) - len(grid) for name in kernel.along)
        shape, points = grid.broadcast_shape(kernel.along), multipliers[0].shape
        halves = np.reshape(multipliers, (-1, *shape)).take(range(points[-1] // 2 + 1), axis=axes[-1])

        def convolve(history: np.ndarray) -> np.ndarray:
            z = operand(history)
            z = np.fft.rfftn(np.broadcast_to(z, np.broadcast_shapes(z.shape, (1, *shape))), axes=axes)
            z = np.broadcast_to(z, (len(halves), *z.shape[1:]))
            return np.fft.irfftn(np.einsum("l...,l...->...", z, halves), points, axes=axes)

        return convolve

    def _of_factors(self, operator: Connectivity, argument: Node, ago: np.ndarray) -> Response:
        """The same for a two-point kernel that holds convolutions, whose table would be far larger."""
        lags = LobattoNodes.spanning(operator.longest_delay() or 1e-12, self._degree)

        def share_at(lag: int, delays: np.ndarray) -> np.ndarray:
            return lags.interpolation(np.minimum(delays, lags.points[-1]))[..., lag]

        acts = [operator.with_delay_factor(partial(share_at, lag)) for lag in range(len(lags.points))]
        operand = self._response(argument, np.add.outer(lags.points, ago))
        shape = self.model.grid.broadcast_shape([axis.name for axis in operator.along])
        if (points := math.prod(shape)) > _MOST_POINTS_AS_MATRICES:
            return lambda history: sum(act(z) for act, z in zip(acts, operand(history), strict=True))
        unit_fields = np.eye(points).reshape(points, *shape)
        matrices = np.hstack([act(unit_fields).reshape(points, points).T for act in acts])
        return self._of_matrices(operator, matrices, operand)

    def _of_edges(self, operator: Connectivity, argument: Node, ago: np.ndarray) -> Response:
        """Each edge reads the polynomial through its source's values at Chebyshev lags, at its own delay."""
        edges = operator.edges
        assert edges.delays is not None
        # The lags cover the edges' own delays, and are as close together as those of the whole history.
        share = float(np.ptp(edges.delays)) / self.longest_delay
        lags, matrices = _matrices_by_lag(
            edges, min(_degree_for(_PHASE_A_LAG * self._degree * share), self._degree)
        )
        return self._of_matrices(operator, matrices, self._response(argument, np.add.outer(lags, ago)))

    def _of_matrices(self, operator: Connectivity, matrices: Any, operand: Response) -> Response:
        """The sum over lags of a matrix times the operand there. The matrices stand side by side."""
        shape = self.model.grid.broadcast_shape([axis.name for axis in operator.along])
        dimensions = operator.dimensions
        first = range(len(dimensions))

        def respond(history: np.ndarray) -> np.ndarray:
            by_lag = np.moveaxis(filled(operand(history), shape), dimensions, [1 + i for i in first])
            result = matrices @ by_lag.reshape(matrices.shape[1], -1)
            return np.moveaxis(result.reshape(by_lag.shape[1:]), first, dimensions)

        return respond


def _degree_for(phase: float) -> int:
    """exp(i phase x) on [-1, 1] needs a degree of `phase`, and a margin that grows as its cube root."""
    return 2 * math.ceil((phase + 5 * phase ** (1 / 3) + 4) / 2)


@lru_cache(maxsize=2)
def _matrices_by_lag(edges: Edges, degree: int) -> tuple[np.ndarray, Any]:
    """Chebyshev lags over the edges' delays, and side by side the matrix of their share of weight at each."""
    import scipy.sparse

    assert edges.delays is not None
    is_dense = edges.count > _DENSE_SHARE * edges.points**2
    size = (degree + 1) * (8 * edges.points**2 if is_dense else 24 * edges.count)
    if size > _MOST_BYTES:
        raise ComputationError(
            f"the eigenvalues need a table of {size_text(size)}, for {edges.count:,} connections at "
            f"{degree + 1} lags, and the limit is {size_text(_MOST_BYTES)}; use fewer points"
        )
    delays = edges.delays - edges.delays.min()
    lags = LobattoNodes.spanning(float(delays.max()), degree)
    blocks = (replace(edges, weights=edges.weights * shares).matrix() for shares in lags.basis(delays))
    if is_dense:
        matrices = np.empty((edges.points, (degree + 1) * edges.points))
        for place, block in zip(np.split(matrices, degree + 1, axis=1), blocks, strict=True):
            place[...] = block.toarray()
    else:
        matrices = scipy.sparse.hstack(list(blocks), format="csr")
    return edges.delays.min() + lags.points, matrices


@lru_cache(maxsize=4)
def _multipliers_by_lag(kernel: Kernel, degree: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Chebyshev lags over the kernel's delays, and the Fourier multiplier of its share of weight at each."""
    rule, lags = stencil(kernel), LobattoNodes.spanning(longest_delay(kernel) or 1e-12, degree)
    offsets, masses = list(rule.offsets), np.zeros((len(rule.volumes), degree + 1))
    # Where the delay grows with distance, the sum over offsets smooths the mean over `over`.
    over_panels = 4 if kernel.delay_formula.uses("axis") else max(4, degree // 3)
    for over, share in kernel.choices(over_panels):
        delays = np.minimum(kernel.delay(offsets, over), lags.points[-1])
        mass = share * kernel.weight(offsets, over) * rule.volumes
        masses += mass[:, None] * lags.interpolation(np.asarray(delays))
    return lags.points, [rule.transform(rule.gather(column)) for column in masses.T]
