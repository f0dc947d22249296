"""A function of positions alone, such as a kernel's weight, with its parameters' values bound in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nfsim.model.interpreter import Interpreter
from nfsim.model.nodes import NOTHING, Node, walk
from nfsim.model.pointwise import FUNCTIONS, Values
from nfsim.spec.sections import Samples


@dataclass(frozen=True)
class Formula:
    """A pointwise expression with its parameters' values. Equal formulas share what is cached about them."""

    node: Node
    params: tuple[tuple[str, float], ...] = ()
    tables: tuple[tuple[str, Samples], ...] = ()

    def uses(self, op: str) -> set[str]:
        """The names of the axes (`op` is "axis") or of the `over` variables ("over") that it depends on."""
        return {node.ref for node in walk(self.node) if node.op == op} if op in self.node.ops else set()

    def __call__(self, coordinates: Mapping[str, Values] = NOTHING) -> Values:
        """The value, given the axes and `over` variables by name.

        Here 0 * inf is 0, as in `H(x) * exp(-x)`.
        """
        interpreter = AtCoordinates(dict(self.params), dict(self.tables))
        interpreter.coordinates = coordinates
        interpreter.compute(walk(self.node))
        return interpreter.known[self.node]


class AtCoordinates(Interpreter):
    """It takes 0 * inf for 0, since a function of place may be asked for far beyond the grid."""

    coordinates: Mapping[str, Values]

    def function(self, node: Node, args: list[Values]) -> Values:
        value = FUNCTIONS[node.op].numpy(*args)
        if node.op == "*" and np.isnan(value.sum()):
            a, b = args
            return np.where(((a == 0) & np.isinf(b)) | ((b == 0) & np.isinf(a)), 0.0, value)
        return value

    def other(self, node: Node) -> Values:
        if node.op in ("axis", "over"):
            return self.coordinates[node.ref]
        return super().other(node)
