"""Expressions in which variables are measured from an origin other than 0.

Putting u0 + u for u would lose the digits of a small u to rounding. So u0 is carried through sums and steady
factors, and joins the other constants first: (u - a) / s becomes (u0 - a) / s + u / s.
"""

from collections.abc import Mapping

from nfsim.model.nodes import ZERO, Node, is_steady, minus, negative, plus, walk, with_args
from nfsim.model.operators import Delay, Gradient, Laplacian, VaryingDelay

#: The operators that make 0 of a constant, unless an axis is open.
DERIVATIVES = (Gradient, Laplacian)


def scaled_argument(node: Node) -> int | None:
    """Which argument the node multiplies, or divides, by something steady. None if it does neither."""
    if node.op in ("*", "/") and is_steady(node.args[1]):
        return 0
    return 1 if node.op == "*" and is_steady(node.args[0]) else None


def shifted(root: Node, origins: Mapping[str, Node]) -> Node:
    """What has the value of `root` once these variables are measured from their origins."""
    whole: dict[Node, Node] = {}
    #: For each node that an origin is carried to: its steady part, and the rest.
    carried: dict[Node, tuple[Node, Node]] = {}

    def parts(node: Node) -> tuple[Node, Node]:
        return carried.get(node) or ((node, ZERO) if is_steady(node) else (ZERO, whole[node]))

    for node in walk(root):
        args = [whole[arg] for arg in node.args]
        if node.op == "var" and node.ref in origins:
            carried[node] = origins[node.ref], node
        elif node.op in ("+", "-") and any(arg in carried for arg in node.args):
            join = plus if node.op == "+" else minus
            (steady, rest), (other_steady, other_rest) = map(parts, node.args)
            carried[node] = join(steady, other_steady), join(rest, other_rest)
        elif (index := scaled_argument(node)) is not None and node.args[index] in carried:
            steady, rest = (
                with_args(node, [*args[:index], part, *args[index + 1 :]])
                for part in carried[node.args[index]]
            )
            carried[node] = steady, rest
        elif node.args and node.args[0] in carried:
            steady, rest = carried[node.args[0]]
            if node.op == "neg":
                carried[node] = negative(steady), negative(rest)
            elif node.operator in (Delay, VaryingDelay):
                carried[node] = steady, with_args(node, [rest, *args[1:]])
            elif node.operator in DERIVATIVES and not steady.axes:
                args[0] = rest
        whole[node] = plus(*carried[node]) if node in carried else with_args(node, args)
    return whole[root]
