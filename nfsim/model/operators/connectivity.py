"""conv(w, e) with a two-point kernel: any weight and any delay between any two points."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model.arguments import Arguments
from nfsim.model.edges import Edges
from nfsim.model.grid import filled
from nfsim.model.lags import centred
from nfsim.model.nodes import ZERO, Node, make
from nfsim.model.operators.base import Action, DelayedAction, LinearOperator
from nfsim.model.space import Space
from nfsim.model.two_point.kernel import FROM, TO, TwoPointKernel
from nfsim.model.two_point.pairs import edges_of

if TYPE_CHECKING:
    import scipy.sparse

    from nfsim.model.equations import KernelTerms
#: A kernel is the same all round a ring if a shift changes its result by less than this share.
_SAME_EVERYWHERE = 1e-9


class Connectivity(LinearOperator, part_of="conv"):
    """∫ w(x, y) e(y, t - d(x, y)) dy, or the same sum over nodes. The node's `ref` is the kernel's name.

    It differs from place to place, and so has no Fourier symbol.
    """

    arity = (2, 2)
    takes_kernel = may_delay = True

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        operand = arguments.operand
        return make(cls, operand, ref=arguments.kernel, axes=operand.axes.union(arguments.kernel_axes))

    @classmethod
    def written_arguments(cls, node: Node, shown: list[str]) -> list[str]:
        return [node.ref, *shown]

    @classmethod
    def is_delayed(cls, node: Node, kernels: Mapping[str, "KernelTerms"]) -> bool:
        return kernels[node.ref].delay is not ZERO

    @property
    def two_point_kernel(self) -> TwoPointKernel:
        return self.model.two_point_kernels[self.node.ref]

    @cached_property
    def along(self) -> tuple[Space, ...]:
        """With any axis that is a mere coordinate of the kernel."""
        return self.two_point_kernel.axes

    @cached_property
    def edges(self) -> Edges:
        return edges_of(self.two_point_kernel)

    def apply(self, field: np.ndarray) -> np.ndarray:
        return self.action()(field)

    def action(self, rate: complex = 0.0) -> Action:
        return self._product(self.edges.matrix(rate))

    def constant_delays(self) -> list[float] | None:
        return self.edges.few_delays

    def longest_delay(self) -> float:
        return self.edges.longest_delay

    def terms(self) -> list[DelayedAction] | None:
        delays, edges = self.constant_delays(), self.edges
        if delays is None:
            return None
        if edges.delays is None:
            return [DelayedAction(self.action(), 0.0)]
        return [DelayedAction(self._weighted(edges.weights * (edges.delays == d)), d) for d in delays]

    def on_history(self, earlier: Callable[[float], np.ndarray], lags: int) -> np.ndarray:
        edges = self.edges
        if edges.delays is None or self.constant_delays() is not None:
            return super().on_history(earlier, lags)
        spacing = min(self.model.time.dt or np.inf, edges.longest_delay / lags)
        _, first, shares = centred(edges.delays / spacing)
        terms = []
        for lag in range(first.min(), first.max() + 4):
            weights = sum(np.where(first + k == lag, shares[:, k], 0.0) for k in range(4)) * edges.weights
            terms.append(self._weighted(weights)(earlier(lag * spacing)))
        return np.sum(terms, axis=0)

    def is_same_along(self, line: str) -> bool:
        """On a ring the numbers decide, since cos(x_to - x_from) names both ends and depends on neither."""
        kernel = self.two_point_kernel
        used = kernel.weight_formula.uses("axis") | kernel.delay_formula.uses("axis")
        if used.isdisjoint({line + TO, line + FROM} if line in kernel.along else {line}):
            return True
        if not self.grid.line(line).periodic:
            return False
        # A rate other than 0 shows whether the delays are the same too.
        act, dimension = self.action(1 / (self.longest_delay() or np.inf)), self.grid.index(line)
        probe = np.random.default_rng(0).normal(size=self.grid.broadcast_shape(kernel.names))
        moved_first, moved_after = act(np.roll(probe, 1, dimension)), np.roll(act(probe), 1, dimension)
        return bool(np.abs(moved_first - moved_after).max() <= _SAME_EVERYWHERE * np.abs(moved_after).max())

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return self._weighted(np.abs(self.edges.weights))(size)

    def _weighted(self, weights: np.ndarray) -> Action:
        edges = self.edges
        return self._product(Edges(edges.axes, edges.starts, edges.sources, weights).matrix())

    def _product(self, matrix: "scipy.sparse.csr_array") -> Action:
        shape, first = self.grid.broadcast_shape(self.edges.axes), range(len(self.along))

        def multiply(field: np.ndarray) -> np.ndarray:
            field = np.moveaxis(filled(field, shape), self.dimensions, first)
            result = matrix @ field.reshape(matrix.shape[1], -1)
            return np.moveaxis(result.reshape(field.shape), first, self.dimensions)

        return multiply
