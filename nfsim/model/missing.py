"""Makes a condition of a missing value (NaN) missing too, where floating point would call it false."""

import math
from functools import lru_cache

from nfsim.model.language import MEASURES
from nfsim.model.nodes import ZERO, Node, make, number, walk, with_args

_COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
_CALLS = frozenset({*MEASURES, "latch"})
_MISSING = number(math.nan)


@lru_cache(maxsize=1024)
def keeping_missing(root: Node, sources: frozenset[str]) -> Node:
    """The expression, made NaN wherever its value turns on a NaN from one of the ops `sources`.

    What does not turn on it keeps its value: a `where` that takes its other branch, `false and ...`,
    `true or ...`, and `p == p` or `p != p`, which ask whether p exists. Calls of measures are not entered.
    """
    done: dict[Node, Node] = {}
    for node in walk(root, lambda node: node.op not in _CALLS):
        if node.op in _CALLS or not node.ops & sources:
            done[node] = node
        else:
            done[node] = _guarded(with_args(node, (done[arg] for arg in node.args)))
    return done[root]


def _guarded(node: Node) -> Node:
    op, args = node.op, node.args
    if op in ("==", "!=") and args[0] is args[1]:
        return node
    if op in _COMPARISONS:
        known = make("and", *map(_exists, args))
    elif op in ("not", "where"):
        known = _exists(args[0])
    elif op in ("and", "or"):
        decides = _is_false if op == "and" else _is_true
        known = make("or", make("and", *map(_exists, args)), make("or", *map(decides, args)))
    else:
        return node
    return make("where", known, node, _MISSING)


def _exists(node: Node) -> Node:
    return make("==", node, node)


def _is_false(node: Node) -> Node:
    return make("==", node, ZERO)


def _is_true(node: Node) -> Node:
    return make(">", make("abs", node), ZERO)
