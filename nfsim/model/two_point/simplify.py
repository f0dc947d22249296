"""A two-point kernel's formulas with their numbers put in, so that what they do not depend on shows.

Every step is an identity. No structure is inferred from samples, between which something might hide.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from nfsim.model.formula import Formula
from nfsim.model.grid import Axis
from nfsim.model.nodes import (
    ONE,
    ZERO,
    Node,
    divide,
    make,
    minus,
    number,
    plus,
    rewrite,
    substitute,
    times,
    walk,
)
from nfsim.model.two_point.kernel import DIFFERENCE, FROM, TO, TwoPointKernel, end_of, names_in

_ORDERINGS = ("<", "<=", ">", ">=")
#: The functions that jump as their argument passes a level. A test of equality is meant for grid points.
_THRESHOLDS = ("H", "sign", "floor", "round", *_ORDERINGS)
#: The coefficients of x_to and x_from cancel if their sum is below this share of one, which is rounding.
_ROUNDING = 1e-15


def simplified(kernel: TwoPointKernel) -> TwoPointKernel:
    """The same kernel without parameters, in which x_from is part of the offset where it is set against x_to.

    The weight is integrated over the offset. So exp(-abs(x_to - x_from)) becomes the same as exp(-abs(x)).
    """

    def simplify(formula: Formula) -> Formula:
        node = folded(formula).node
        for line in kernel.lines:
            node = _with_offsets(node, line, kernel.periodize)
        formula = replace(formula, node=node)
        return folded(formula if kernel.sampled else _with_located_jumps(formula, kernel))

    weight, delay = simplify(kernel.weight_formula), simplify(kernel.delay_formula)
    # A kernel of the distance joins no vertices that have none, even if these numbers make it constant.
    dropped = names_in(kernel.weight_formula.node, kernel.delay_formula.node) - names_in(
        weight.node, delay.node
    )
    for surface in kernel.grid.surfaces(dropped.intersection(kernel.along)):
        if surface.distances or surface.mesh.parts.any():
            has_distance = make(">=", end_of(surface.name, ""), ZERO)
            weight = replace(weight, node=times(weight.node, has_distance))
    over = kernel.over if weight.uses("over") or delay.uses("over") else ()
    return replace(kernel, weight_formula=weight, delay_formula=delay, over=over)


def with_moving_senders(formula: Formula, lines: Sequence[Axis]) -> Formula:
    """With x_from running through the sender's cell along these lines, but where it indexes an array."""
    tables = dict(formula.tables)
    kept = {node: node for node in walk(formula.node) if node.op == "data" and tables[node.ref].is_array}
    moving = {end_of(line.name, FROM): _sender_at_offset(line) for line in lines}
    return replace(formula, node=substitute(formula.node, kept | moving))


def _sender_at_offset(line: Axis) -> Node:
    """x_to - x, brought within the line's range."""
    position, lo = minus(end_of(line.name, TO), end_of(line.name, "")), number(line.lo)
    if line.periodic:
        position = plus(lo, make("mod", minus(position, lo), number(line.length)))
    return make("min", make("max", position, lo), number(line.hi))


def _with_located_jumps(formula: Formula, kernel: TwoPointKernel) -> Formula:
    """In a threshold that depends on more than the sender, as H(r(x_from) - abs(x)) does, x_from moves.

    At the grid's points it would misplace the jump by a share of a cell, which is an error of first order.
    """

    def rule(node: Node) -> Node:
        if node.op not in _THRESHOLDS or names_in(node) <= kernel.names_at(FROM).keys():
            return node
        return with_moving_senders(replace(formula, node=node), kernel.lines).node

    return replace(formula, node=rewrite(formula.node, rule))


def folded(formula: Formula) -> Formula:
    """With a number for each term that is constant, as 0 * x and x / inf are too."""

    def fold(node: Node) -> Node:
        args = node.args
        if node.op == "param" or (args and all(arg.op == "number" for arg in args)):
            return number(replace(formula, node=node)())
        if node.op == "where" and args[0].op == "number":
            return args[1] if args[0].ref else args[2]
        if node.op == "/" and _is_infinite(args[1]):
            return ZERO
        if node.op == "^" and args[1] is ZERO:
            return ONE
        join = {"+": plus, "-": minus, "*": times, "/": divide}.get(node.op)
        return join(*args) if join else node

    root = rewrite(formula.node, fold)
    used = {node.ref for node in walk(root) if node.op == "data"}
    return Formula(root, (), tuple((name, table) for name, table in formula.tables if name in used))


def _is_infinite(node: Node) -> bool:
    """Whether a folded expression is, as the speed v * (1 + x_to) is at v = inf."""
    factor, rest = without_factor(node)
    return math.isinf(factor) or (rest.op in ("+", "-") and any(map(_is_infinite, rest.args)))


def without_factor(node: Node) -> tuple[float, Node]:
    """A folded expression as a number, such as a gain, times the rest."""
    if node.op == "number":
        return node.ref, ONE
    if node.op == "neg":
        factor, rest = without_factor(node.args[0])
        return -factor, rest
    if node.op in ("*", "/"):
        (a, left), (b, right) = map(without_factor, node.args)
        if node.op == "*":
            return a * b, times(left, right)
        if b:
            return a / b, divide(left, right)
    return 1.0, node


def _summands(node: Node) -> dict[Node, float]:
    """A folded expression as a sum: each term, with its coefficient."""
    factor, rest = without_factor(node)
    if rest.op not in ("+", "-"):
        return {rest: factor}
    terms = _summands(rest.args[0])
    for term, coefficient in _summands(rest.args[1]).items():
        terms[term] = terms.get(term, 0.0) + (coefficient if rest.op == "+" else -coefficient)
    return {term: factor * coefficient for term, coefficient in terms.items()}


def _with_offsets(root: Node, line: Axis, periodize: bool) -> Node:
    """In each sum a x_to + b x_from + ..., the sender runs through its cell: x_from is x_to - x."""
    receiver, sender = end_of(line.name, TO), end_of(line.name, FROM)
    # Under `periodize` the sender's images count too, and the difference to each is an offset.
    difference = end_of(line.name, DIFFERENCE if line.periodic and not periodize else "")
    moving = minus(receiver, difference)
    if line.boundary == "open":
        moving = make("min", make("max", moving, number(line.lo)), number(line.hi))

    def rewritten_sum(node: Node) -> Node | None:
        terms = _summands(node)
        if not (terms.get(receiver) and terms.get(sender)):
            return None
        a, b = terms.pop(receiver), terms.pop(sender)
        if abs(a + b) <= _ROUNDING * abs(a):
            terms[difference] = terms.get(difference, 0.0) + a
        else:
            terms |= {receiver: a, moving: b}
        return reduce(plus, (times(number(coefficient), term) for term, coefficient in terms.items()))

    def rule(node: Node) -> Node:
        if node.op in ("+", "-"):
            return rewritten_sum(node) or node
        if node.op in _ORDERINGS and (excess := rewritten_sum(make("-", *node.args))):
            return make(node.op, excess, ZERO)
        return node

    return rewrite(root, rule)
