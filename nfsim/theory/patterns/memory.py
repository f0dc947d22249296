"""The linearisation with delays as an ordinary eigenvalue problem, by collocation in the past."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Kernel, Node, stencil
from nfsim.model.lags import longest_delay
from nfsim.model.operators.convolution import filtering
from nfsim.theory.patterns.field import Linearisation

MOST_LAGS = 400


def chebyshev(count: int, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Lobatto nodes from 0 to `length`, and their barycentric weights."""
    weights = (-1.0) ** np.arange(count + 1)
    weights[[0, -1]] /= 2
    return length * (1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2, weights


def interpolation(nodes: np.ndarray, weights: np.ndarray, at: np.ndarray) -> np.ndarray:
    gaps = at[..., None] - nodes
    terms = weights / np.where(gaps == 0, 1e-200, gaps)
    return terms / terms.sum(axis=-1, keepdims=True)


@lru_cache(maxsize=4)
def _lag_multipliers(kernel: Kernel, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
    rule, (nodes, weights) = stencil(kernel), chebyshev(count, longest_delay(kernel) or 1e-12)
    offsets, masses = list(rule.offsets), np.zeros((len(rule.volumes), count + 1))
    for over, share in kernel.choices(4 if kernel.delay_formula.uses("axis") else max(4, count // 3)):
        delays = np.minimum(kernel.delay(offsets, over), nodes[-1])
        here = share * kernel.weight(offsets, over) * rule.volumes
        masses += here[:, None] * interpolation(nodes, weights, np.asarray(delays))
    return nodes, [rule.transform(rule.gather(column)) for column in masses.T]


class Memory:
    """A history as a polynomial through its values at Chebyshev lags (Breda, Maset & Vermiglio 2005).

    The eigenvalues of d/dt on such histories converge faster than any power of the number of lags, which is
    chosen so that every root with Re s >= 0 is resolved to about 1e-8.
    """

    def __init__(self, state: Linearisation) -> None:
        self.state, self.model = state, state.model
        self.length = max(map(self._longest, state.rates.values()))

    def _longest(self, root: Node) -> float:
        lengths = [0.0]
        for leaf, _ in self.state.slopes[root]:
            if leaf.op != "var":
                lengths.append(self.model.operator(leaf).longest_delay() + self._longest(leaf.args[0]))
        return max(lengths)

    @cached_property
    def frequency(self) -> float:
        """A bound on |Im s| for roots with Re s >= 0: the Perron root of |A| without its local decay."""
        state, grid = self.state, self.model.grid

        def size(root: Node, fields: dict[str, np.ndarray], own: str = "") -> np.ndarray:
            total = np.zeros((1,) * len(grid))
            for leaf, slope in state.slopes[root]:
                slope = np.asarray(1.0 if slope is None else slope)
                if leaf.op == "var":
                    total = (
                        total + (np.maximum(slope, 0) if leaf.ref == own else abs(slope)) * fields[leaf.ref]
                    )
                else:
                    bound = self.model.operator(leaf).oscillation_bound(size(leaf.args[0], fields))
                    total = total + abs(slope) * bound
            return total

        vector, root = np.ones(state.layout.size), 1.0
        for _ in range(20):
            fields = state.layout.unpack(vector)
            image = state.layout.pack({name: size(rate, fields, name) for name, rate in state.rates.items()})
            root = max(float(np.linalg.norm(image) / np.linalg.norm(vector)), 1e-6)
            vector = vector + image / root  # The shift settles second-order equations, which would alternate.
        return 1.1 * root

    @cached_property
    def _count(self) -> int:
        phase = self.frequency * self.length / 2
        count = 2 * math.ceil((phase + 5 * phase ** (1 / 3) + 4) / 2)
        if count > MOST_LAGS:
            raise ComputationError(
                f"delays up to {self.length:.3g} with frequencies up to {self.frequency:.3g} "
                f"need over {MOST_LAGS} lags"
            )
        return count

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return chebyshev(self._count, self.length)

    @cached_property
    def derivative(self) -> np.ndarray:
        """d/dt at the nodes, which is minus the derivative by the lag."""
        lags, weights = self.nodes
        matrix = weights / weights[:, None] / (lags - lags[:, None] + np.eye(len(lags)))
        return matrix - np.diag(matrix.sum(axis=1))

    @cached_property
    def rate(self) -> Callable[[np.ndarray], np.ndarray]:
        """The linearised right side, from a history shaped (lags, ..., state)."""
        layout = self.state.layout
        plans = {name: self._plan(root, np.zeros(())) for name, root in self.state.rates.items()}

        def rate(history: np.ndarray) -> np.ndarray:
            return layout.pack({name: plan(history) for name, plan in plans.items()}, history.shape[1:-1])

        return rate

    def _plan(self, root: Node, lags: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function that gives the change in `root` at each of these lags."""
        plans = {leaf: self._leaf_plan(leaf, lags) for leaf, _ in self.state.slopes[root]}
        return lambda history: self.state.combine(root, lambda leaf: plans[leaf](history))

    def _leaf_plan(self, leaf: Node, lags: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        layout = self.state.layout
        if leaf.op == "var":
            reading = interpolation(*self.nodes, lags)
            place = layout.places[leaf.ref]
            shape = layout.shapes[leaf.ref]

            def read(history: np.ndarray) -> np.ndarray:
                values = reading @ history[..., place].reshape(len(history), -1)
                return values.reshape(lags.shape + history.shape[1:-1] + shape)

            return read
        operator = self.model.operator(leaf)
        if terms := operator.terms():
            parts = [(term.action, self._plan(leaf.args[0], lags + term.delay)) for term in terms]
            return lambda history: sum(act(plan(history)) for act, plan in parts)  # type: ignore[return-value]
        kernel, grid = operator.kernel, self.model.grid
        assert kernel is not None, "only a kernel has delays that are spread"
        own, tables = _lag_multipliers(kernel, self._count)
        inner = self._plan(leaf.args[0], np.add.outer(own, lags))
        if not (kernel.axes and all(axis.periodic for axis in kernel.axes)):
            acts = [filtering(grid, kernel, table) for table in tables]
            return lambda history: sum(act(z).real for act, z in zip(acts, inner(history), strict=False))  # type: ignore[return-value]
        where = tuple(grid.index(name) - len(grid) for name in kernel.along)
        shape = grid.broadcast_shape(kernel.along)
        stack = np.reshape(tables, (-1, *shape)).take(range(tables[0].shape[-1] // 2 + 1), axis=where[-1])

        def convolve(history: np.ndarray) -> np.ndarray:
            z = inner(history)
            z = np.fft.rfftn(np.broadcast_to(z, np.broadcast_shapes(z.shape, (1, *shape))), axes=where)
            z = np.broadcast_to(z, (len(stack), *z.shape[1:]))
            return np.fft.irfftn(np.einsum("l...,l...->...", z, stack), tables[0].shape, axes=where)

        return convolve
