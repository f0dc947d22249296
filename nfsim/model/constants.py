"""The parameters' values, and expressions of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.language import CONSTANT, require
from nfsim.model.nodes import NOTHING, Node, walk
from nfsim.model.pointwise import FUNCTIONS, Values
from nfsim.model.samples import interpolate
from nfsim.model.scope import Scope
from nfsim.spec.sections import Samples, Spec
from nfsim.spec.tree import Expression, Number


@dataclass(frozen=True)
class Formula:
    """A pointwise expression with its parameters' values. Equal formulas share what is cached about them."""

    node: Node
    params: tuple[tuple[str, float], ...] = ()
    tables: tuple[tuple[str, Samples], ...] = ()

    @cached_property
    def _order(self) -> list[Node]:
        return walk(self.node)

    def uses(self, op: str) -> set[str]:
        return {node.ref for node in self._order if node.op == op}

    def __call__(self, local: Mapping[str, Values] = NOTHING) -> Values:
        """The value, given the axes and `over` variables by name.

        Here 0 * inf is 0, as in `H(x) * exp(-x)`.
        """
        params, tables = dict(self.params), dict(self.tables)
        values: dict[Node, Values] = {}
        with np.errstate(all="ignore"):
            for node in self._order:
                args = [values[arg] for arg in node.args]
                if node.op in FUNCTIONS:
                    value = FUNCTIONS[node.op].numpy(*args)
                    if node.op == "*" and np.isnan(np.sum(value)):
                        a, b = args
                        value = np.where(((a == 0) & np.isinf(b)) | ((b == 0) & np.isinf(a)), 0.0, value)
                elif node.op == "data":
                    value = interpolate(tables[node.ref], *args)
                else:
                    value = (
                        node.ref
                        if node.op == "number"
                        else (params if node.op == "param" else local)[node.ref]
                    )
                values[node] = value
        return values[self.node]


class Constants:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.params = {name: e.tree.value for name, e in spec.params.items() if isinstance(e.tree, Number)}
        derived = {name: self._expand(e) for name, e in spec.params.items() if name not in self.params}
        needs = {name: [p.ref for p in walk(node) if p.op == "param"] for name, node in derived.items()}
        try:
            for name in TopologicalSorter(needs).static_order() if needs else ():
                if name in derived:
                    self.params[name] = self._value(derived[name], spec.params[name])
        except CycleError as cycle:
            names = cycle.args[1][::-1]
            raise SpecError(
                f"circular parameters: {' -> '.join(names)}", spec.params[names[0]].place
            ) from None
        self.params = {name: self.params[name] for name in spec.params}

    def formula(self, node: Node) -> Formula:
        below = walk(node)
        params = tuple((p.ref, self.params[p.ref]) for p in below if p.op == "param")
        return Formula(node, params, tuple((d.ref, self.spec.data[d.ref]) for d in below if d.op == "data"))

    def number(self, expression: Expression) -> float:
        if isinstance(expression.tree, Number):
            return expression.tree.value
        return self._value(self._expand(expression), expression)

    def finite(self, expression: Expression) -> float:
        return self._such(expression, "finite", math.isfinite(value := self.number(expression)), value)

    def positive(self, expression: Expression) -> float:
        return self._such(expression, "positive", (value := self.finite(expression)) > 0, value)

    def whole(self, expression: Expression, least: int) -> int:
        value = self.finite(expression)
        good = abs(value - round(value)) < 1e-9 * max(1, value) and round(value) >= least
        return round(self._such(expression, f"a whole number of at least {least}", good, value))

    def _such(self, expression: Expression, wanted: str, good: bool, value: float) -> float:
        if not good:
            raise SpecError(f"it must be {wanted}, but is {value:g}", expression.place)
        return value

    @cached_property
    def _scope(self) -> Scope:
        return Scope(self.spec)

    def _expand(self, expression: Expression) -> Node:
        node = self._scope.expand(expression)
        return require(node, CONSTANT, "an expression of the parameters", expression.place)

    def _value(self, node: Node, expression: Expression) -> float:
        value = float(self.formula(node)())
        if math.isnan(value):
            raise SpecError(f"{expression.text} is not a number at these parameters", expression.place)
        return value
