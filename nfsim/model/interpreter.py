"""The one walk that gives expressions their values in NumPy.

It knows numbers, parameters, tables of data and the pointwise functions. What a variable or an operator
means depends on who asks, so each reader of the graph is a subclass that says so: `Formula` for kernels and
constants, `Evaluator` for fields on the grid, and the theory's for uniform states.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from nfsim.model.nodes import NOTHING, Node, UnknownOperation, walk
from nfsim.model.pointwise import FUNCTIONS, Values, is_pointwise
from nfsim.model.tables import entries, interpolate
from nfsim.spec.sections import Samples

#: The ops whose values take no arithmetic.
_GIVEN = ("number", "param")


class Interpreter:
    """Call it on a node for that node's value. Overflow and invalid operations give inf and NaN in silence.

    `known` holds the values that are given, below which it does not look, and gains those that it computes.
    """

    #: Whether a table of the time ends just where it does, as it must for steps to land there.
    sharp_in_time = True

    def __init__(
        self,
        params: Mapping[str, float] = NOTHING,
        tables: Mapping[str, Samples] = NOTHING,
        known: dict[Node, Values] | None = None,
    ) -> None:
        self.params, self.tables = params, tables
        self.known = {} if known is None else known

    def __call__(self, root: Node) -> Values:
        known = self.known
        if root not in known:
            if root.op in _GIVEN:
                known[root] = self.value(root)
            else:
                self.compute(walk(root, lambda node: node not in known and self.needs_arguments(node)))
        return known[root]

    def compute(self, order: Iterable[Node]) -> None:
        """Finds the values of these nodes, of which each comes after the arguments that it needs."""
        known = self.known
        with np.errstate(all="ignore"):
            for node in order:
                if node not in known:
                    known[node] = self.value(node)

    def needs_arguments(self, node: Node) -> bool:
        """Whether the values of the node's arguments must be known before its own is asked for."""
        return True

    def value(self, node: Node) -> Values:
        op = node.op
        if op in FUNCTIONS:
            return self.function(node, [self.known[arg] for arg in node.args])
        if op == "number":
            return node.ref
        if op == "param":
            return self.params[node.ref]
        if op == "input":
            return self.known[node.args[0]]
        if op == "data" and self.tables[node.ref].is_array:
            return entries(node.ref, self.tables[node.ref], *(self.known[arg] for arg in node.args))
        if op == "data":
            sharp = [i for i, arg in enumerate(node.args) if self.sharp_in_time and "time" in arg.ops]
            return interpolate(self.tables[node.ref], *(self.known[arg] for arg in node.args), sharp=sharp)
        return self.other(node)

    def function(self, node: Node, args: list[Values]) -> Values:
        return FUNCTIONS[node.op].numpy(*args)

    def other(self, node: Node) -> Values:
        """The value of a variable, an operator, or whatever else a subclass has a meaning for."""
        raise UnknownOperation(node, type(self).__name__)


class _WithLeaves(Interpreter):
    leaf: Callable[[Node], Values]

    def needs_arguments(self, node: Node) -> bool:
        return is_pointwise(node) or node.op == "data"

    def other(self, node: Node) -> Values:
        return self.leaf(node)


def compute(
    root: Node,
    leaf: Callable[[Node], Values],
    params: Mapping[str, float] = NOTHING,
    tables: Mapping[str, Samples] = NOTHING,
) -> Values:
    """The value of a pointwise expression, where `leaf` gives that of whatever else is in it.

    `H` is not averaged over cells here.
    """
    interpreter = _WithLeaves(params, tables)
    interpreter.leaf = leaf
    return interpreter(root)
