"""Rearranges expressions into cheaper equal ones, by their structure alone.

It brings in two ops that only the engine knows.
"""

from nfsim.model import Node, is_steady, make, rewrite
from nfsim.model.nodes import ONE, ZERO, minus, negative, plus, times
from nfsim.model.operators import Convolution, Integral

#: A sum of convolutions, so that one inverse transform serves them all. Its ref names the kernels, and its
#: args are each one's constant factor and operand in turn.
CONVOLUTIONS = "convolutions"
#: H(ref * field + offset), with the args field and offset, a scalar. That saves a pass over the field.
THRESHOLD = "threshold"

_LARGEST_UNROLLED_POWER = 16


def cheaper(root: Node) -> Node:
    """An expression of equal value, in which inputs are written out."""
    return rewrite(root, _rule)


def _is_constant(node: Node) -> bool:
    return is_steady(node) and not node.axes


def _rule(node: Node) -> Node:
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
    if op in ("sin", "cos") and node.axes:
        return _travelling(node)
    if op == "^" and args[1].op == "number":
        return _power(node, args[0], args[1].ref)
    if op == "centroid" and (others := args[0].axes - {node.ref}):
        marginal = make(Integral, args[0], ref=tuple(sorted(others)), axes=args[0].axes - others)
        return make(op, marginal, ref=node.ref, axes=())
    if op == "*":
        for factor, convolutions in (args, args[::-1]):
            if convolutions.op == CONVOLUTIONS and _is_constant(factor):
                return _scaled(convolutions, factor)
    return _merged(node) if op in ("+", "-") else node


def _affine(node: Node) -> tuple[int, Node, Node]:
    """A field as 1 or -1, times a field, plus a scalar."""
    if node.op == "neg":
        direction, field, offset = _affine(node.args[0])
        return -direction, field, negative(offset)
    if node.op in ("+", "-") and not (node.args[0].axes and node.args[1].axes):
        a, b = node.args
        combine = plus if node.op == "+" else minus
        direction, field, offset = _affine(a if a.axes else b)
        if a.axes:
            return direction, field, combine(offset, b)
        return (direction if node.op == "+" else -direction), field, combine(a, offset)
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
