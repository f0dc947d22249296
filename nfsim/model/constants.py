"""The parameters' values, and expressions of them."""

import math
from functools import cached_property, lru_cache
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
#: So many expressions of one outline are looked up only once.
_MOST_EXPANSIONS = 256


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
        try:
            for name in _in_order_of_need(tuple(derived.items())):
                self.params[name] = self._value(derived[name], spec.params[name])
        except CycleError as cycle:
            names = cycle.args[1][::-1]
            raise SpecError(
                f"circular parameters: {' -> '.join(names)}", spec.params[names[0]].place
            ) from None

    def formula(self, node: Node) -> Formula:
        names, tables = _needs(node)
        params = tuple([(name, self.params[name]) for name in names])
        return Formula(node, params, tuple([(name, self.spec.data[name]) for name in tables]))

    def constant(self, node: Node) -> float:
        """The value of a node that depends on parameters and data alone."""
        if node.op == "number":
            return node.ref
        if node.op == "param":
            return float(self.params[node.ref])
        names, tables = _needs(node)
        if tables:
            return float(self.formula(node)())
        return _constant(node, tuple([float(self.params[name]).hex() for name in names]))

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
        expanded = _expansions(self.spec.outline)
        if (node := expanded.get(expression.text)) is None:
            node = self._scope.expand(expression)
            require(node, CONSTANT, "an expression of the parameters", expression.place)
            if len(expanded) < _MOST_EXPANSIONS:
                expanded[expression.text] = node
        return node

    def _value(self, node: Node, expression: Expression) -> float:
        value = self.constant(node)
        if math.isnan(value):
            raise SpecError(f"{expression.text} is not a number at these parameters", expression.place)
        return value


@lru_cache(maxsize=16)
def _expansions(outline: str) -> dict[str, Node]:
    """The expressions met so far, by their text. A name means the same in all specs of one outline."""
    return {}


@lru_cache(maxsize=512)
def _needs(node: Node) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the parameters in it, and those of the data."""
    below = walk(node)
    return tuple(p.ref for p in below if p.op == "param"), tuple(d.ref for d in below if d.op == "data")


@lru_cache(maxsize=64)
def _in_order_of_need(derived: tuple[tuple[str, Node], ...]) -> list[str]:
    """Each of these parameters after those that it depends on."""
    needs = {name: _needs(node)[0] for name, node in derived}
    return [name for name in TopologicalSorter(needs).static_order() if name in needs]


@lru_cache(maxsize=512)
def _constant(node: Node, values: tuple[str, ...]) -> float:
    """At these values of its parameters. They are in hexadecimal, since as numbers 0 and -0 are one key."""
    return float(Formula(node, tuple(zip(_needs(node)[0], map(float.fromhex, values), strict=True)))())
