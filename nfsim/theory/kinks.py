"""Whether a steady state lies on a kink or a step of its equations, where derivatives mislead."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.model import Node, show, walk
from nfsim.model.interpreter import Interpreter
from nfsim.model.operators import VaryingDelay
from nfsim.model.pointwise import STEPS, Break, Switch, is_pointwise, switches_of
from nfsim.theory.autonomous import leaves, partial

#: The value of a node at the state.
Value = Callable[[Node], Any]

#: A state lies on a switch if it is within this share of it, which is rounding.
_ON_THE_SWITCH = 1e-12


@lru_cache(maxsize=256)
def _switches(roots: tuple[Node, ...]) -> list[tuple[Node, Switch]]:
    return [(node, switch) for node in walk(roots) if "var" in node.ops for switch in switches_of(node)]


def _is_on(node: Node, switch: Switch, value: Value) -> np.ndarray:
    """At each point, whether the state lies on the node's switch."""
    level = value(switch.level(*node.args))
    distance = np.abs(level - np.round(level) if switch.at_whole_numbers else level)
    return np.asarray(distance <= _ON_THE_SWITCH * _size(switch.level(*node.args), value))


def _size(node: Node, value: Value) -> Any:
    """How much a term changes if each variable does so by its own value, or by its unit if that is more."""
    if node.op == "var":
        return np.maximum(np.abs(value(node)), 1)
    if node.operator:
        return np.maximum(np.abs(value(node)), np.max(_size(node.args[0], value)))
    with np.errstate(all="ignore"):
        change = sum(np.abs(value(partial(node, (leaf,)))) * _size(leaf, value) for leaf in leaves(node))
    return np.nan_to_num(change, posinf=0)


def _straddles(node: Node, switch: Switch, value: Value) -> bool:
    """Whether the state lies on both sides. A phase that wraps round, as in sin(mod(u, L)), does no harm."""
    level = value(switch.level(*node.args))
    side = np.floor(level) if switch.at_whole_numbers else np.sign(level)
    return switch.kind is not Break.WRAP and bool(np.min(side) < np.max(side))


def touches_kink(rates: Iterable[Node], value: Value) -> bool:
    """Whether the state lies on a switch, or on both sides of one, so that a Taylor series may not hold."""
    return any(
        _is_on(node, switch, value).any() or _straddles(node, switch, value)
        for node, switch in _switches(tuple(rates))
    )


def why_no_derivative(rates: Iterable[Node], value: Value) -> str | None:
    """Names a term on whose switch the whole state lies, unless it has a slope, as max(u, 0)^2 has."""
    roots = tuple(rates)
    met = [node for node, switch in _switches(roots) if _is_on(node, switch, value).all()]
    if not met:
        return None
    delays = walk(node.args[1] for node in walk(roots) if node.operator is VaryingDelay)
    if jumps := [node for node in met if node.op in STEPS and node in delays]:
        return f"the term {show(jumps[0], 60)} makes a delay jump there"
    for root in _acting_terms(roots, value):
        own = [node for node in walk(root, is_pointwise) if node in met]
        if own and any(_has_kink(root, leaf, value) for leaf in leaves(root)):
            return f"the term {show(own[0], 60)} has no derivative there"
    return None


def _acting_terms(roots: Iterable[Node], value: Value) -> Iterator[Node]:
    """The rates, and the arguments of those linear operations on which they depend at this state."""
    for root in roots:
        yield root
        operators = [leaf for leaf in leaves(root) if leaf.op != "var"]
        with np.errstate(all="ignore"):
            inner = [leaf.args[0] for leaf in operators if np.any(value(partial(root, (leaf,))))]
        yield from _acting_terms(inner, value)


def _has_kink(root: Node, leaf: Node, value: Value) -> bool:
    """Whether the slopes of `root` by `leaf` differ on the two sides of the state.

    Their difference is (f(h) + f(-h) - 2 f(0)) / h. For a smooth f it shrinks with h, until it is rounding.
    """

    def varies(node: Node) -> bool:
        return is_pointwise(node) and "var" in node.ops

    inputs = [node for node in walk(root, varies) if not varies(node)]

    def at(shift: float) -> Any:
        moved = {node: value(node) for node in inputs} | {leaf: value(leaf) + shift}
        return Interpreter(known=moved)(root)

    size, middle = float(np.max(_size(leaf, value))) or 1.0, at(0.0)
    wide, close = (np.max(np.abs(at(h) + at(-h) - 2 * middle)) / h for h in (1e-4 * size, 1e-6 * size))
    return bool(close > max(wide / 3, 1e-8 * max(np.max(np.abs(middle)), np.max(_size(root, value))) / size))
