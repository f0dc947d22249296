"""Expressions with every name looked up, as one shared graph.

Equal expressions are the same object, so `is`, `==` and dictionary lookups all cost nothing, and a term
that appears twice is computed once.

| op | ref | args |
|---|---|---|
| `number` | its value | |
| `param`, `axis`, `var`, `over`, `track`, `measure` | the name | |
| `time` | | |
| `gate`, `onset` | a flash: whether it is on, and `t_on` | |
| `per_pulse` | a `PulseTerm`, which has one value for each pulse | |
| `pulse_number` | the input: `n_on`, only within a `PulseTerm` | |
| `impulse`, `noise` | the input | |
| `pulses` | the input, only as the first argument of `onsets` | |
| `random`, `randn` | the number of the draw | |
| `input` | the input | its value |
| `data` | the table | its arguments |
| a key of `pointwise.FUNCTIONS` | | its arguments |
| a key of `operators.OPERATORS` | the axes, or the kernel | the operand, then any constants |
| `peak`, `trough` | the axes, a tuple | e |
| `centroid`, `front`, `back` | the axis | e |
| `at` | the axes | e, a position on each |
| `latch` | | the conditions that set and clear it |
| `passage` | a comparison of noisy tracks, as the measures find it between the steps | |
| a key of `language.MEASURES` | | an expression of tracks, or a series, then the times given |

A linear operator's node carries its class as `operator`. Ask that class, and never compare its name.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

if TYPE_CHECKING:
    from nfsim.model.operators import LinearOperator


@dataclass(frozen=True, eq=False)
class Node:
    op: str
    args: tuple["Node", ...] = field(repr=False)
    ref: Any
    #: The axes along which the value varies.
    axes: frozenset[str]
    #: The class of a linear operator; None for any other node.
    operator: "type[LinearOperator] | None" = field(repr=False)
    #: Every op at or below this node: `"var" in node.ops` asks whether it depends on the state.
    ops: frozenset[str] = field(repr=False)
    depth: int = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _intern, (self.op, self.args, self.ref, self.axes, self.operator)


class UnknownOperation(NotImplementedError):
    """A reader of the graph met a node that it has no rule for. The fault is nfsim's, not the spec's."""

    def __init__(self, node: Node, reader: str) -> None:
        super().__init__(f"{reader} has no rule for the operation {node.op!r}")


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
#: The ops whose values change during a run.
_CHANGING = frozenset({"var", "time", "gate", "onset", "per_pulse", "noise", "impulse", "track"})

NOTHING: Mapping[str, Any] = MappingProxyType({})


def _intern(
    op: str, args: tuple[Node, ...], ref: Any, axes: frozenset[str], operator: "type[LinearOperator] | None"
) -> Node:
    key = (op, args, ref, axes, operator)
    node = _NODES.get(key)
    if node is None:
        ops = frozenset({op}).union(*(arg.ops for arg in args))
        depth = 1 + max((arg.depth for arg in args), default=0)
        node = _NODES[key] = Node(op, args, ref, axes, operator, ops, depth)
    return node


def _axes_of(nodes: Iterable[Node]) -> frozenset[str]:
    return frozenset().union(*(node.axes for node in nodes))


def make(
    op: "str | type[LinearOperator]", *args: Node, ref: Any = None, axes: Iterable[str] | None = None
) -> Node:
    """The node as given, with no simplification. `op` is a name, or the class of a linear operator.

    It varies along its arguments' axes unless told otherwise.
    """
    spanned = _axes_of(args) if axes is None else frozenset(axes)
    if isinstance(op, str):
        return _intern(op, args, ref, spanned, None)
    return _intern(op.name, args, ref, spanned, op)


def number(value: float) -> Node:
    return make("number", ref=float(value))


ZERO, ONE, TIME = number(0), number(1), make("time")


def plus(a: Node, b: Node) -> Node:
    if a is ZERO:
        return b
    return a if b is ZERO else make("+", a, b)


def minus(a: Node, b: Node) -> Node:
    if b is ZERO:
        return a
    return negative(b) if a is ZERO else make("-", a, b)


def negative(a: Node) -> Node:
    return ZERO if a is ZERO else make("neg", a)


def times(a: Node, b: Node) -> Node:
    if ZERO in (a, b):
        return ZERO
    if a is ONE:
        return b
    return a if b is ONE else make("*", a, b)


def divide(a: Node, b: Node) -> Node:
    return a if a is ZERO or b is ONE else make("/", a, b)


def is_steady(node: Node) -> bool:
    """Whether the value depends on neither the state nor the time."""
    return node.ops.isdisjoint(_CHANGING)


def walk(roots: Node | Iterable[Node], into: Callable[[Node], bool] | None = None) -> list[Node]:
    """Each node once, arguments first, going below a node only where `into`, if given, allows."""
    roots = (roots,) if isinstance(roots, Node) else tuple(roots)
    return _walk(roots, into) if into else list(_whole_walk(roots))


@lru_cache(maxsize=256)
def _whole_walk(roots: tuple[Node, ...]) -> list[Node]:
    """Each point of a sweep asks for the same few dozen."""
    return _walk(roots, lambda node: True)


def _walk(roots: tuple[Node, ...], into: Callable[[Node], bool]) -> list[Node]:
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(roots)]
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
    if node.operator:
        axes = node.operator.result_axes(node, args[0].axes)
    elif node.axes == _axes_of(node.args):
        axes = _axes_of(args)
    else:  # a reduction, such as `peak`
        axes = node.axes
    return _intern(node.op, args, node.ref, axes, node.operator)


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
