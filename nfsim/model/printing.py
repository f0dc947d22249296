"""Nodes as text, for messages and for `nfsim check`."""

import math
from functools import lru_cache

from nfsim.model.nodes import ZERO, Node, divide, minus, negative, plus, rewrite, times, walk

_BINDING = {"or": 1, "and": 2, "not": 3, "+": 5, "-": 5, "*": 6, "/": 6, "neg": 7, "^": 8}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 4)
_ATOM = 9
_NAMED = ("param", "axis", "var", "over", "track", "measure", "input", "impulse", "noise", "gate", "pulses")
#: How the name of a parameter begins that only converts units. The user did not write it, and never sees it.
UNIT_FACTOR = "(unit) "
#: And that of one which holds the origin of a variable.
ORIGIN = "(origin) "


def without_unit_factors(node: Node) -> Node:
    """What is left of the node once any factors that convert its units are taken off its front."""
    while node.op == "*" and node.args[0].op == "param" and node.args[0].ref.startswith(UNIT_FACTOR):
        node = node.args[1]
    return node


def _is_origin(node: Node) -> bool:
    return node.op == "param" and node.ref.startswith(ORIGIN)


def _without_origin(node: Node) -> Node:
    """The node with 0 for an origin, and without the terms that this makes 0."""
    if _is_origin(node):
        return ZERO
    if node.op == "neg":
        return negative(*node.args)
    join = {"+": plus, "-": minus, "*": times, "/": divide}.get(node.op)
    return join(*node.args) if join else node


def _is_shown_as_first_argument(node: Node) -> bool:
    if node.op == "+" and (operator := without_unit_factors(node.args[1]).operator):
        return operator.completes_a_term
    return node.operator is not None and node.operator.shown_as_operand


@lru_cache(maxsize=128)
def show(root: Node, longest: int = 400) -> str:
    """The expression as a spec would have it, cut to `longest` characters."""
    if any(map(_is_origin, walk(root))):
        root = rewrite(root, _without_origin)
    done: dict[Node, tuple[str, int]] = {}

    def inner(node: Node, binding: int = 0) -> str:
        text, own = done[node]
        return text if own >= binding else f"({text})"

    for node in walk(root, lambda node: node.op != "input"):
        if (written := without_unit_factors(node)) is not node:
            done[node] = done[written]
            continue
        op, binding = node.op, _BINDING.get(node.op, _ATOM)
        if _is_shown_as_first_argument(node):
            text, binding = done[node.args[0]]
        elif op == "number":
            text = "pi" if node.ref == math.pi else f"{node.ref:.15g}"
            binding = _BINDING["neg"] if node.ref < 0 else _ATOM
        elif op in _NAMED:
            text = node.ref
        elif op == "data" and node.ref.endswith((".x", ".y", ".z")):  # a position on a surface
            surface, _, part = node.ref.partition(".")
            text = inner(node.args[0]).replace(surface, f"{surface}_{part}", 1)
        elif op in ("time", "onset"):
            text = "t" if op == "time" else "t_on"
        elif op == "pulse_number":
            text = "n_on"
        elif op == "per_pulse":
            text, binding = show(node.ref.expression, longest), _BINDING.get(node.ref.expression.op, _ATOM)
        elif op in ("neg", "not"):
            text = ("-" if op == "neg" else "not ") + inner(node.args[0], binding)
        elif op == "^":
            text = f"{inner(node.args[0], _ATOM)}^{inner(node.args[1], binding)}"
        elif op in _BINDING:
            text = f"{inner(node.args[0], binding)} {op} {inner(node.args[1], binding + 1)}"
        else:
            words = [inner(arg) for arg in node.args]
            if node.operator:
                words = node.operator.written_arguments(node, words)
            text = f"{node.ref if op == 'data' else op}({', '.join(words)})"
        done[node] = (text if len(text) <= longest else text[: longest - 3] + "...", binding)
    return done[root][0]
