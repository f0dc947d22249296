"""Rearranges expressions into cheaper equal ones, by their structure alone.

It brings in two ops that only the engine knows.

Most rearrangements change the rounding. That is harmless in a sum of rates, but not where the last digit
decides: at a jump, as in H(cos(x - t) - 1), or at the edge of a function's domain, as in sqrt(u^3 - a^3). So
the arguments of such functions stay as they are written.
"""

from enum import Enum, auto

from nfsim.model import Node, is_steady, make, walk
from nfsim.model.nodes import ONE, ZERO, minus, negative, plus, times, with_args
from nfsim.model.operators import Convolution, Integral
from nfsim.model.pointwise import JUMPS, is_pointwise

#: A sum of convolutions, so that one inverse transform serves them all. Its ref names the kernels, and its
#: args are each one's constant factor and operand in turn.
CONVOLUTIONS = "convolutions"
#: H(ref * field + offset), with the args field and offset, a scalar. That saves a pass over the field.
THRESHOLD = "threshold"

_LARGEST_UNROLLED_POWER = 16
#: The functions that jump, that ask whether a value is 0, or that have no value beyond some bound.
_DECIDED_BY_LAST_DIGIT = JUMPS | {"and", "or", "not", "sqrt", "log", "log10", "asin", "acos"}


class _Rounding(Enum):
    """How a term's rounding may change."""

    FREELY = auto()
    #: By a share of its own value, even where that is tiny: both sides of sin(x - t) / (x - t) are so.
    RELATIVELY = auto()
    NOT_AT_ALL = auto()


def cheaper(root: Node) -> Node:
    """An expression of equal value, in which inputs are written out."""
    order = walk(root)
    wanted: dict[Node, set[_Rounding]] = {node: set() for node in order}
    wanted[root].add(_Rounding.FREELY)
    for node in reversed(order):
        for rounding in wanted[node]:
            for arg, inner in _arguments(node, rounding):
                wanted[arg].add(inner)
    done: dict[tuple[Node, _Rounding], Node] = {}
    for node in order:
        for rounding in wanted[node]:
            args = (done[argument] for argument in _arguments(node, rounding))
            done[node, rounding] = _rule(with_args(node, args), rounding)
    return done[root, _Rounding.FREELY]


def _arguments(node: Node, rounding: _Rounding) -> list[tuple[Node, _Rounding]]:
    """Each argument, and how its rounding may change, given how the node's may."""
    if not is_pointwise(node):  # sums and interpolations round in their own way, whatever they are given
        rounding = _Rounding.FREELY
    elif node.op in _DECIDED_BY_LAST_DIGIT or (node.op == "^" and not _is_whole(node.args[1])):
        rounding = _Rounding.NOT_AT_ALL
    elif node.op == "where":
        return [(node.args[0], _Rounding.NOT_AT_ALL), *((arg, rounding) for arg in node.args[1:])]
    elif node.op == "/" and rounding is _Rounding.FREELY and not _is_constant(node.args[1]):
        rounding = _Rounding.RELATIVELY
    return [(arg, rounding) for arg in node.args]


def _is_whole(node: Node) -> bool:
    return node.op == "number" and node.ref.is_integer()


def _is_constant(node: Node) -> bool:
    return is_steady(node) and not node.axes


def _rule(node: Node, rounding: _Rounding) -> Node:
    op, args = node.op, node.args
    if op == "input":
        return args[0]
    if is_steady(node):
        return node
    if node.operator is Convolution:
        return make(CONVOLUTIONS, ONE, args[0], ref=(node.ref,), axes=node.axes)
    if op == "H" and node.axes:
        direction, field, offset = _affine(args[0])
        return make(THRESHOLD, field, offset, ref=direction)
    if op == "^" and args[1].op == "number" and args[1].ref == 2:  # as NumPy squares
        return times(args[0], args[0])
    if op == "centroid" and (others := args[0].axes - {node.ref}):
        marginal = make(Integral, args[0], ref=tuple(sorted(others)), axes=args[0].axes - others)
        return make(op, marginal, ref=node.ref, axes=())
    if rounding is _Rounding.NOT_AT_ALL:
        return node
    if op in ("sin", "cos") and node.axes and rounding is _Rounding.FREELY:
        return _travelling(node)
    if op == "^" and args[1].op == "number":
        return _power(node, args[0], args[1].ref)
    if op == "hypot":
        return make("sqrt", plus(*(times(arg, arg) for arg in args)))
    if op == "*":
        for factor, convolutions in (args, args[::-1]):
            if convolutions.op == CONVOLUTIONS and _is_constant(factor):
                return _scaled(convolutions, factor)
    return _merged(node) if op in ("+", "-") else node


def _affine(node: Node) -> tuple[int, Node, Node]:
    """A field as 1 or -1, times a field, plus a scalar. Adding two scalars first would round otherwise."""
    if node.op == "neg":
        direction, field, offset = _affine(node.args[0])
        return -direction, field, negative(offset)
    if node.op in ("+", "-") and not (node.args[0].axes and node.args[1].axes):
        a, b = node.args
        if a.axes:
            return 1, a, b if node.op == "+" else negative(b)
        return (1 if node.op == "+" else -1), b, a
    return 1, node, ZERO


def _phase(node: Node) -> tuple[Node, Node] | None:
    """The node as a fixed field plus a changing scalar, if it is one."""
    if is_steady(node) or not node.axes:
        return (node, ZERO) if is_steady(node) else (ZERO, node)
    if node.op in ("+", "-", "neg"):
        parts = [part for arg in node.args if (part := _phase(arg))]
        if len(parts) == len(node.args):
            fixed, moving = (make(node.op, *sides) for sides in zip(*parts, strict=True))
            return fixed, moving
    if node.op in ("*", "/"):
        varying, factor = node.args
        if node.op == "*" and _is_constant(varying):
            varying, factor = factor, varying
        if _is_constant(factor) and (part := _phase(varying)):
            return make(node.op, part[0], factor), make(node.op, part[1], factor)
    return None


def _travelling(node: Node) -> Node:
    """A moving sine or cosine is two fixed profiles with changing amplitudes."""
    if not (parts := _phase(node.args[0])):
        return node
    (cos_x, cos_t), (sin_x, sin_t) = ([make(name, part) for part in parts] for name in ("cos", "sin"))
    if node.op == "cos":
        return minus(times(cos_x, cos_t), times(sin_x, sin_t))
    return plus(times(sin_x, cos_t), times(cos_x, sin_t))


def _power(node: Node, base: Node, exponent: float) -> Node:
    """By repeated squaring, if the exponent is a small whole number."""
    if exponent == 0.5:
        return make("sqrt", base)
    if not (1 <= exponent <= _LARGEST_UNROLLED_POWER and exponent.is_integer()):
        return node
    result = ONE
    for bit in f"{int(exponent):b}":
        result = times(times(result, result), base if bit == "1" else ONE)
    return result


def _scaled(convolutions: Node, factor: Node) -> Node:
    args = [arg if index % 2 else times(factor, arg) for index, arg in enumerate(convolutions.args)]
    return make(CONVOLUTIONS, *args, ref=convolutions.ref, axes=convolutions.axes)


def _apart(node: Node) -> tuple[Node, Node | None]:
    """A sum as its convolutions, which `_merged` keeps last, and the rest."""
    if node.op == CONVOLUTIONS:
        return ZERO, node
    if node.op == "+" and node.args[1].op == CONVOLUTIONS:
        return node.args[0], node.args[1]
    return node, None


def _merged(node: Node) -> Node:
    """A sum or a difference, with the convolutions of both sides gathered into its last term."""
    (rest_a, a), (rest_b, b) = map(_apart, node.args)
    if (a is None and b is None) or (a and b and a.axes != b.axes):
        return node
    if b and node.op == "-":
        b = _scaled(b, negative(ONE))
    convolutions = make(CONVOLUTIONS, *a.args, *b.args, ref=a.ref + b.ref, axes=a.axes) if a and b else a or b
    assert convolutions is not None
    return plus((plus if node.op == "+" else minus)(rest_a, rest_b), convolutions)
