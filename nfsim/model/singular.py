"""Separates impulses and noise, which must enter linearly, from the rest of an equation."""

from collections.abc import Callable, Collection

from nfsim.errors import Place, SpecError
from nfsim.model.nodes import ZERO, Node, divide, minus, negative, plus, times, walk, with_args
from nfsim.model.pointwise import is_linear_in
from nfsim.model.printing import show

_SINGULAR = frozenset({"impulse", "noise"})


def _holds_singular(node: Node) -> bool:
    return not node.ops.isdisjoint(_SINGULAR)


def check_linear(root: Node, is_delayed: Callable[[Node], bool], place: Place) -> None:
    """Refuses an impulse or a noise that passes through anything but linear, undelayed operations."""
    for node in walk(root):
        if node.op in _SINGULAR or not _holds_singular(node):
            continue
        if is_delayed(node) or not is_linear_in(node, [_holds_singular(arg) for arg in node.args]):
            source = next(inner for inner in walk(node) if inner.op in _SINGULAR)
            cause = f"the {source.op} '{source.ref}' must enter linearly and undelayed: see {show(node, 60)}"
            raise SpecError(cause, place)


def regular_part(root: Node) -> Node:
    """The expression with its impulses and noise at 0."""
    return _part(root, (), keep_regular=True)


def part_linear_in(root: Node, sources: Collection[Node]) -> Node:
    """The terms of the expression that hold these impulses or noises."""
    return _part(root, sources, keep_regular=False)


def _part(root: Node, sources: Collection[Node], keep_regular: bool) -> Node:
    done: dict[Node, Node] = {}

    def as_term(node: Node) -> Node:
        return done.get(node, node if keep_regular else ZERO)

    def as_factor(node: Node) -> Node:
        return done.get(node, node)

    for node in filter(_holds_singular, walk(root)):
        if node.op in _SINGULAR:
            part = node if node in sources else ZERO
        elif node.op in ("+", "-"):
            part = (plus if node.op == "+" else minus)(*map(as_term, node.args))
        elif node.op in ("*", "/"):
            part = (times if node.op == "*" else divide)(*map(as_factor, node.args))
        elif node.op == "neg":
            part = negative(as_term(node.args[0]))
        elif node.op == "where":
            branches = [as_term(branch) for branch in node.args[1:]]
            part = ZERO if branches == [ZERO, ZERO] else with_args(node, [node.args[0], *branches])
        else:  # an input or a linear operator, as `check_linear` has seen to
            operand = as_term(node.args[0])
            part = ZERO if operand is ZERO else with_args(node, [operand, *node.args[1:]])
        done[node] = part
    return as_term(root)
