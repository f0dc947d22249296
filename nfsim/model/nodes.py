"""Expressions with every name looked up, as one shared graph.

Equal expressions are the same object, so `is`, `==` and dictionary lookups all cost nothing, and a term
that appears twice is computed once.

| op | ref | args |
|---|---|---|
| `number` | its value | |
| `param`, `axis`, `var`, `over`, `track`, `measure` | the name | |
| `time` | | |
| `gate`, `onset` | a flash: whether it is on, and `t_on` | |
| `impulse`, `noise` | the input | |
| `random`, `randn` | the number of the draw | |
| `input` | the input | its value |
| `data` | the table | its arguments |
| a key of `pointwise.FUNCTIONS` | | its arguments |
| `conv` | the kernel | e |
| `delay` | | e, the delay |
| `integral`, `mean`, `laplacian`, `peak`, `trough` | the axes, a tuple | e |
| `grad`, `centroid`, `front`, `back` | the axis | e |
| `at` | the axes | e, a position on each |
| a key of `language.MEASURES` | | an expression of tracks, then the times given |
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any
from weakref import WeakValueDictionary


@dataclass(frozen=True, eq=False)
class Node:
    op: str
    args: tuple["Node", ...] = field(repr=False)
    ref: Any
    #: The axes along which the value varies.
    axes: frozenset[str]
    #: Every op at or below this node: `"var" in node.ops` asks whether it depends on the state.
    ops: frozenset[str] = field(repr=False)
    depth: int = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _intern, (self.op, self.args, self.ref, self.axes)


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_CHANGING = frozenset({"var", "time", "gate", "onset", "noise", "impulse", "delay", "track"})

NOTHING: Mapping[str, Any] = MappingProxyType({})


def _intern(op: str, args: tuple[Node, ...], ref: Any, axes: frozenset[str]) -> Node:
    key = (op, args, ref, axes)
    node = _NODES.get(key)
    if node is None:
        ops = frozenset({op}).union(*(arg.ops for arg in args))
        node = _NODES[key] = Node(op, args, ref, axes, ops, 1 + max((a.depth for a in args), default=0))
    return node


def make(op: str, *args: Node, ref: Any = None, axes: Iterable[str] | None = None) -> Node:
    """The node as given, with no simplification.

    It varies along its arguments' axes unless told otherwise.
    """
    spanned = frozenset(axes) if axes is not None else frozenset().union(*(arg.axes for arg in args))
    return _intern(op, args, ref, spanned)


def number(value: float) -> Node:
    return make("number", ref=float(value))


ZERO, ONE, TIME = number(0), number(1), make("time")


def plus(a: Node, b: Node) -> Node:
    return b if a is ZERO else a if b is ZERO else make("+", a, b)


def minus(a: Node, b: Node) -> Node:
    return a if b is ZERO else negative(b) if a is ZERO else make("-", a, b)


def negative(a: Node) -> Node:
    return ZERO if a is ZERO else make("neg", a)


def times(a: Node, b: Node) -> Node:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else make("*", a, b)


def divide(a: Node, b: Node) -> Node:
    return a if a is ZERO or b is ONE else make("/", a, b)


def is_steady(node: Node) -> bool:
    """Whether the value depends on neither the state nor the time."""
    return not node.ops & _CHANGING


def walk(roots: Node | Iterable[Node], into: Callable[[Node], bool] = lambda node: True) -> list[Node]:
    """Each node once, arguments first, going below a node only where `into` allows."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed([roots] if isinstance(roots, Node) else list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node.args and into(node):
                stack.extend((arg, False) for arg in reversed(node.args))
    return order


def with_args(node: Node, args: Iterable[Node]) -> Node:
    """The same operation on other arguments."""
    args = tuple(args)
    if args == node.args:
        return node
    before = frozenset().union(*(arg.axes for arg in node.args))
    after = frozenset().union(*(arg.axes for arg in args))
    if node.op in ("integral", "mean"):
        axes = after - set(node.ref)
    elif node.op in ("conv", "grad", "laplacian"):
        axes = after | node.axes
    else:
        axes = after if node.axes == before else node.axes
    return _intern(node.op, args, node.ref, axes)


def rewrite(root: Node, rule: Callable[[Node], Node]) -> Node:
    """Applies `rule` to every node, once its arguments have been rewritten."""
    done: dict[Node, Node] = {}
    for node in walk(root):
        done[node] = rule(with_args(node, (done[arg] for arg in node.args)))
    return done[root]


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    done: dict[Node, Node] = {}
    for node in walk(root, lambda node: node not in replacements):
        done[node] = replacements.get(node) or with_args(node, (done[arg] for arg in node.args))
    return done[root]


def heaviest_path(roots: Iterable[Node], weight: Callable[[Node], float]) -> float:
    """The greatest sum of weights on any way down from a root, such as that of delays within delays."""
    sums: dict[Node, float] = {}
    for node in walk(roots):
        sums[node] = weight(node) + max((sums[arg] for arg in node.args), default=0)
    return max(sums.values())
