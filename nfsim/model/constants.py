"""The parameters' values, and expressions of them."""

import math
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from nfsim.errors import SpecError
from nfsim.model.formula import Formula
from nfsim.model.language import CONSTANT, require
from nfsim.model.nodes import Node, walk
from nfsim.model.scope import Scope
from nfsim.spec.sections import Spec
from nfsim.spec.tree import Expression, Number

#: A count that is computed, such as 0.3 / 0.1, may miss a whole number by this share of it.
_ROUNDING = 1e-9


class Constants:
    """Evaluates the parameters, each after those that it depends on, and then any expression of them."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.params = {name: e.tree.value for name, e in spec.params.items() if isinstance(e.tree, Number)}
        derived = {name: self._expand(e) for name, e in spec.params.items() if name not in self.params}
        if derived:
            self._derive(derived)
        self.params = {name: self.params[name] for name in spec.params}

    def _derive(self, derived: dict[str, Node]) -> None:
        spec = self.spec
        needs = {name: [p.ref for p in walk(node) if p.op == "param"] for name, node in derived.items()}
        try:
            for name in TopologicalSorter(needs).static_order():
                if name in derived:
                    self.params[name] = self._value(derived[name], spec.params[name])
        except CycleError as cycle:
            names = cycle.args[1][::-1]
            raise SpecError(
                f"circular parameters: {' -> '.join(names)}", spec.params[names[0]].place
            ) from None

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
        good = abs(value - round(value)) < _ROUNDING * max(1, value) and round(value) >= least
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
