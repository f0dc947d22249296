"""Finds the term that makes an expression NaN or infinite, and says why."""

import math

import numpy as np

from nfsim.model.interpreter import Interpreter
from nfsim.model.nodes import ONE, Node, walk
from nfsim.model.pointwise import is_pointwise
from nfsim.model.printing import show

_LONGEST_TERM = 100


def why_not_finite(root: Node, values: Interpreter) -> str | None:
    """The innermost term that is not finite though its arguments are, in words. None if `root` is finite.

    It follows one point at which the value is not finite, and only the branch of a `where` that is taken.
    """
    if np.isfinite(values(root)).all():
        return None
    node, point = root, _first_fault(values, root)
    while True:
        if not is_pointwise(node):  # it may draw on other points
            faulty = [arg for arg in node.args if not np.isfinite(values(arg)).all()]
            if not faulty:
                return f"{show(node, _LONGEST_TERM)} is {_at(values, node, point):g}"
            node, point = faulty[0], _first_fault(values, faulty[0])
            continue
        used = node.args
        if node.op == "where":
            used = (node.args[1] if _at(values, node.args[0], point) else node.args[2],)
        faulty = [arg for arg in used if not math.isfinite(_at(values, arg, point))]
        if not faulty:
            return _described(node, values, point)
        node = faulty[0]


def _first_fault(values: Interpreter, node: Node) -> tuple[int, ...]:
    value = np.asarray(values(node))
    return tuple(map(int, np.unravel_index(np.argmin(np.isfinite(value)), value.shape)))


def _at(values: Interpreter, node: Node, point: tuple[int, ...]) -> float:
    """The value at a point of the grid. Along an axis that it does not vary on, it has only one."""
    value = np.asarray(values(node))
    if value.size == 1:
        return float(value.item())
    return float(value[tuple(min(i, n - 1) for i, n in zip(point, value.shape, strict=True))])


def _described(node: Node, values: Interpreter, point: tuple[int, ...]) -> str:
    args = [f"{_at(values, arg, point) + 0.0:g}" for arg in node.args]
    is_call = node.op.isidentifier()
    operation = f"{node.op}({', '.join(args)})" if is_call else f" {node.op} ".join(args)
    text = f"{show(node, _LONGEST_TERM)} is {operation}"
    leaves = [leaf for leaf in walk(node, is_pointwise) if leaf.op in ("var", "axis", "param")]
    if leaves:
        text += ", where " + ", ".join(f"{leaf.ref} = {_at(values, leaf, point):g}" for leaf in leaves[:6])
    if node.op == "/" and (z := _vanishing_exponent(node, values, point)):
        text += (
            f"; with z = {show(z, _LONGEST_TERM)}, write exp(z) - 1 as z * exprel(z) and cancel z, "
            "so that z / (exp(z) - 1) becomes 1 / exprel(z)"
        )
    return text


def _vanishing_exponent(quotient: Node, values: Interpreter, point: tuple[int, ...]) -> Node | None:
    """The z of an exp(z) - 1 or a 1 - exp(z) that is 0 here, as in Hodgkin and Huxley's rates."""
    for node in walk(quotient, is_pointwise):
        if node.op == "-" and ONE in node.args and _at(values, node, point) == 0:
            for arg in node.args:
                if arg.op == "exp":
                    return arg.args[0]
    return None
