"""The derivatives of any expressions at a steady state, for changes that go as exp(s t).

A *source* is a variable or a noise. A *leaf* of an expression is a source, an operator or a function such as
`at`, of which the expression is a pointwise function. Fields have a dimension for every axis.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model, Node, show, walk
from nfsim.model.grid import filled
from nfsim.model.nodes import ZERO
from nfsim.model.operators import Action, Integral
from nfsim.model.pointwise import is_pointwise
from nfsim.theory.autonomous import partial
from nfsim.theory.frozen_delays import frozen
from nfsim.theory.power.transposes import gradient, transposed

if TYPE_CHECKING:
    import scipy.sparse

Fields = dict[Node, Any]


def leaves_of(root: Node, kind: str) -> list[Node]:
    """The leaves that depend on a source of this kind: `var` or `noise`."""
    return [node for node in walk(root, is_pointwise) if kind in node.ops and not is_pointwise(node)]


class ChainRule:
    """The derivatives by the sources of one `kind`, where the nodes have these values."""

    def __init__(self, model: Model, value: Callable[[Node], Any], kind: str) -> None:
        self.model, self.grid, self.value, self.kind = model, model.grid, value, kind
        self._slopes: dict[Node, list[tuple[Node, np.ndarray]]] = {}
        self._gradients: dict[Node, np.ndarray] = {}
        self._orders: dict[tuple[Node, ...], list[Node]] = {}
        #: The operators' actions at the latest s, by node and by whether they are transposed.
        self._actions: tuple[complex, dict[tuple[Node, bool], Action]] = 0j, {}

    def slopes(self, root: Node) -> list[tuple[Node, np.ndarray]]:
        """The leaves by which the derivative is not 0, each with that derivative."""
        if root not in self._slopes:
            found = []
            for leaf in leaves_of(root, self.kind):
                derivative = partial(root, (leaf,))
                slope = np.asarray(0.0 if derivative is ZERO else self.value(derivative))
                if not np.isfinite(slope).all():
                    raise ComputationError(f"{show(root, 60)} has no finite derivative at the steady state")
                if slope.any():
                    found.append((leaf, slope))
            self._slopes[root] = found
        return self._slopes[root]

    def inner_leaves(self, roots: Iterable[Node]) -> list[Node]:
        """The leaves other than sources on which the roots depend, each after those inside it."""
        roots = tuple(roots)
        if roots not in self._orders:
            reached: set[Node] = set()
            waiting = list(roots)
            while waiting:
                new = {leaf for leaf, _ in self.slopes(waiting.pop()) if leaf.args} - reached
                reached |= new
                waiting += [leaf.args[0] for leaf in new]
            self._orders[roots] = [node for node in walk(roots) if node in reached]
        return self._orders[roots]

    def _action(self, leaf: Node, s: complex, backwards: bool) -> Action:
        if self._actions[0] != s:
            self._actions = s, {}
        known = self._actions[1]
        if (leaf, backwards) not in known:
            operator = self.model.operator(frozen(leaf, self.value))
            known[leaf, backwards] = transposed(operator, s) if backwards else operator.action(s)
        return known[leaf, backwards]

    def _gradient(self, leaf: Node) -> np.ndarray:
        if leaf not in self._gradients:
            self._gradients[leaf] = gradient(self.model, leaf, self.value)
        return self._gradients[leaf]

    def change(self, root: Node, of_leaves: Fields) -> np.ndarray:
        """The change of an expression, from those of its leaves."""
        nothing = np.zeros(self.grid.broadcast_shape(root.axes))
        return sum((slope * of_leaves[leaf] for leaf, slope in self.slopes(root)), nothing)

    def forward(
        self, roots: Iterable[Node], sources: Fields, s: complex, extra: Mapping[Node, Any] = {}
    ) -> Fields:
        """The change of each leaf within the roots, from those of the sources, which may be stacks.

        `extra` is added to the changes of the operands that it names.
        """
        changes = dict(sources)
        for leaf in self.inner_leaves(roots):
            operand = self.change(leaf.args[0], changes) + extra.get(leaf.args[0], 0.0)
            if leaf.operator:
                changes[leaf] = self._action(leaf, s, backwards=False)(operand)
            else:
                over = tuple(range(-len(self.grid), 0))
                changes[leaf] = np.sum(self._gradient(leaf) * operand, axis=over, keepdims=True)
        return changes

    def backward(self, weighted: Iterable[tuple[Node, np.ndarray]], s: complex) -> Fields:
        """The derivative of Σ weights * root, over all these roots and points, by each source's points."""
        weighted = list(weighted)
        totals: Fields = {}

        def spread(root: Node, weights: np.ndarray) -> None:
            for leaf, slope in self.slopes(root):
                lacking = tuple(i for i, name in enumerate(self.grid.names) if name not in leaf.axes)
                own = filled(np.asarray(weights * slope), self.grid.broadcast_shape(leaf.axes))
                totals[leaf] = totals.get(leaf, 0.0) + own.sum(axis=lacking, keepdims=True)

        for root, weights in weighted:
            spread(root, weights)
        for leaf in reversed(self.inner_leaves(root for root, _ in weighted)):
            weights = np.asarray(totals.pop(leaf))
            if leaf.operator:
                spread(leaf.args[0], self._action(leaf, s, backwards=True)(weights))
            else:
                spread(leaf.args[0], weights * self._gradient(leaf))
        return totals

    def local_matrix(self, rates: Mapping[str, Node], s: complex) -> "scipy.sparse.csr_array":
        """A(s) without the kernels and the integrals, which leaves it sparse."""
        from scipy import sparse

        grid, spans = self.grid, self.grid.spans(self.model.variables)
        identity = sparse.csr_array(sparse.identity(sum(map(grid.size, self.model.variables.values()))))
        known = {self.model.variable(name): identity[span] for name, span in spans.items()}

        def rows(root: Node, axes: Iterable[str]) -> "scipy.sparse.csr_array":
            shape = grid.broadcast_shape(tuple(axes))
            total = sparse.csr_array((int(np.prod(shape)), identity.shape[1]))
            for leaf, slope in self.slopes(root):
                if leaf in known:
                    points = np.arange(grid.size(leaf.axes)).reshape(grid.broadcast_shape(leaf.axes))
                    slopes = sparse.diags(np.broadcast_to(slope, shape).ravel())
                    total = total + slopes @ known[leaf][np.broadcast_to(points, shape).ravel()]
            return sparse.csr_array(total)

        for leaf in self.inner_leaves(rates.values()):
            operator, operand = self.model.operator(leaf), leaf.args[0]
            if not operator.along:
                factors = self._action(leaf, s, backwards=False)(np.ones(grid.broadcast_shape(leaf.axes)))
                known[leaf] = sparse.csr_array(sparse.diags(np.ravel(factors)) @ rows(operand, operand.axes))
            elif not (operator.may_delay or isinstance(operator, Integral)):
                known[leaf] = sparse.csr_array(operator.matrices[0] @ rows(operand, operand.axes))
        return sparse.csr_array(
            sparse.vstack([rows(rates[v], axes) for v, axes in self.model.variables.items()])
        )
