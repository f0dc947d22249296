"""The firing rates in a model's equations. A wave's edges lie where one of them is steepest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nfsim.model import Model, Node, make, number, rewrite, walk
from nfsim.model.nodes import ONE, is_steady, minus, negative, plus, times
from nfsim.model.operators import Delay
from nfsim.model.pointwise import is_pointwise
from nfsim.theory.autonomous import leaves, partial

#: The functions that are steepest at 0, with their limits to the left and to the right.
_SIGMOIDS = {"sigmoid": (0.0, 1.0), "tanh": (-1.0, 1.0), "erf": (-1.0, 1.0), "atan": (-np.pi / 2, np.pi / 2)}


class Sigmoid(NamedTuple):
    """A term that rises from `low` to `high` as its argument, `level`, passes 0."""

    level: Node
    low: Node
    high: Node

    def as_step(self) -> Node:
        return plus(self.low, times(minus(self.high, self.low), make("H", self.level)))


def as_sigmoid(node: Node) -> Sigmoid | None:
    """The node as a sigmoid of the state, also if it is written out as a / (1 + exp(z))."""
    if "var" not in node.ops:
        return None
    if node.op in _SIGMOIDS:
        low, high = _SIGMOIDS[node.op]
        return Sigmoid(node.args[0], number(low), number(high))
    if node.op == "/" and node.args[1].op == "+" and is_steady(node.args[0]):
        for one, power in (node.args[1].args, node.args[1].args[::-1]):
            if one is ONE and power.op == "exp":
                return Sigmoid(negative(power.args[0]), number(0), node.args[0])
    return None


def sharpened(node: Node, factor: Node) -> Node:
    """With the gain of every sigmoid in it multiplied by the factor."""

    def rule(term: Node) -> Node:
        if not (sigmoid := as_sigmoid(term)):
            return term
        if term.op in _SIGMOIDS:
            return make(term.op, times(factor, sigmoid.level))
        return times(sigmoid.high, make("sigmoid", times(factor, sigmoid.level)))

    return rewrite(node, rule)


def layer_levels(model: Model, rates: Mapping[str, Node]) -> list[Node]:
    """For each firing rate, an expression that is positive beyond its steepest point.

    They are in the order of the variables that they read. Rates that differ in a delay alone count as one.
    """
    nodes = walk(rates.values())
    levels = [sigmoid.level for node in nodes if (sigmoid := as_sigmoid(node))]
    if not levels:
        operands = [node.args[0] for node in nodes if node.operator and node.operator.takes_kernel]
        curves = [curve for operand in operands for curve in _functions_of_one_leaf(operand)]
        levels = [level for curve in curves if (level := _beyond_steepest(model, curve))]
    undelayed = [
        rewrite(one, lambda node: node.args[0] if node.operator is Delay else node) for one in levels
    ]
    names = list(rates)

    def first_variable(level: Node) -> int:
        return next(names.index(node.ref) for node in walk(level) if node.op == "var")

    return sorted(dict.fromkeys(level for level in undelayed if level.axes), key=first_variable)


def _functions_of_one_leaf(root: Node) -> list[Node]:
    """The largest terms that each depend on one variable, or one operator, alone."""
    terms = walk(root, lambda node: is_pointwise(node) and len(leaves(node)) > 1)
    return [node for node in terms if is_pointwise(node) and len(leaves(node)) == 1]


def _beyond_steepest(model: Model, curve: Node) -> Node | None:
    """The leaf less its value where the curve rises most steeply. None if there is no such place."""
    from scipy.optimize import brentq

    (leaf,) = leaves(curve)
    if not curve.ops.isdisjoint({"axis", "time"}):
        return None

    def derivative(order: int, at: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(model.compute(partial(curve, (leaf,) * order), lambda _: at), np.shape(at))

    trials = np.sinh(np.linspace(-12, 12, 4000)) / 300
    best = int(np.argmax(np.nan_to_num(derivative(1, trials), nan=-np.inf)))
    if not 0 < best < len(trials) - 1:
        return None
    lo, hi = trials[best - 1], trials[best + 1]
    if not derivative(2, lo) > 0 > derivative(2, hi):
        return None
    return minus(leaf, number(brentq(lambda at: float(derivative(2, at)), lo, hi, xtol=1e-14)))
