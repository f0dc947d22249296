"""Whether a steady state lies on a kink or a step of its equations, where derivatives mislead."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from nfsim.model import Node, show, walk
from nfsim.model.interpreter import Interpreter
from nfsim.model.pointwise import is_pointwise, switch_of
from nfsim.theory.autonomous import leaves, partial

#: The value of a node at the state.
Value = Callable[[Node], Any]

#: A state lies on a switch if it is within this share of it, which is rounding.
_ON_THE_SWITCH = 1e-12


@lru_cache(maxsize=256)
def _switching_nodes(roots: tuple[Node, ...]) -> list[Node]:
    return [node for node in walk(roots) if switch_of(node) and "var" in node.ops]


def _side(node: Node, value: Value) -> np.ndarray:
    """0 within rounding of the node's switch. Else 1 or -1, or always 1 where there are many switches."""
    switch = switch_of(node)
    assert switch is not None
    level = value(switch.level(*node.args))
    if switch.at_whole_numbers:
        return np.where(np.abs(level - np.round(level)) > _ON_THE_SWITCH * np.maximum(np.abs(level), 1), 1, 0)
    size = reduce(np.minimum, (np.abs(value(arg)) for arg in node.args))
    return np.where(np.abs(level) > _ON_THE_SWITCH * np.maximum(size, 1), np.sign(level), 0)


def touches_kink(rates: Iterable[Node], value: Value) -> bool:
    """Whether the state lies on a switch, or on both sides of one, so that a Taylor series may not hold."""
    sides = (_side(switch, value) for switch in _switching_nodes(tuple(rates)))
    return any(side.min() <= 0 <= side.max() for side in sides)


def why_no_derivative(rates: Iterable[Node], value: Value) -> str | None:
    """Names a term on whose switch the whole state lies, unless it has a slope, as max(u, 0)^2 has."""
    roots = tuple(rates)
    met = [switch for switch in _switching_nodes(roots) if not _side(switch, value).any()]
    if not met:
        return None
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

    size, middle = max(float(np.max(np.abs(value(leaf)))), 1.0), at(0.0)
    wide, close = (np.max(np.abs(at(h) + at(-h) - 2 * middle)) / h for h in (1e-4 * size, 1e-6 * size))
    return bool(close > max(wide / 3, 1e-8 * max(np.max(np.abs(middle)) / size, 1.0)))
