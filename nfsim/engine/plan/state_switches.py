"""The switches that depend on the state, whose arguments adaptive steps must follow.

While H(g) is 0 the error test sees nothing of g, so the steps grow until they pass over a whole spell in
which it is 1. `stepping/crossings.py` prevents that, for the arguments that are chosen here.
"""

from typing import NamedTuple

from nfsim.model import Node, is_steady, make, walk
from nfsim.model.equations import Equations
from nfsim.model.language import POSITIONS
from nfsim.model.nodes import ONE, plus, times
from nfsim.model.pointwise import STEPS, Break, switches_of

#: The smooth functions that are flat on one side of 0, or both. A large argument makes a switch of them.
_SATURATING = frozenset({"sigmoid", "tanh", "erf", "exp"})


class StateSwitch(NamedTuple):
    #: It passes through 0 at the switch, or through any whole number.
    level: Node
    at_whole_numbers: bool
    #: None for a saturating function.
    kind: Break | None
    #: Whether steps must close in on each crossing: of a jump, or of a switch in the argument of another.
    located: bool


def state_switches(equations: Equations) -> list[StateSwitch]:
    """Those of the rates, the jumps of the tracks, and any switch in the argument of one of these."""
    of_rates = walk(equations.rates.values())
    of_tracks = [node for node in walk(equations.tracks.values()) if node.op in STEPS]
    candidates = (switch for node in of_rates + of_tracks for switch in _switches(node, located=False))
    levels = [switch.level for switch in candidates if _is_followed(switch, equations)]
    to_locate = [node for node in walk(levels) if switches_of(node)]
    to_locate += [node for node in of_rates + of_tracks if node.op in STEPS]
    found = (switch for node in of_rates + to_locate for switch in _switches(node, located=node in to_locate))
    return list(dict.fromkeys(switch for switch in found if _is_followed(switch, equations)))


def _switches(node: Node, located: bool) -> list[StateSwitch]:
    switches = [
        StateSwitch(switch.level(*node.args), switch.at_whole_numbers, switch.kind, located=located)
        for switch in switches_of(node)
    ]
    if node.op in _SATURATING:
        switches.append(StateSwitch(node.args[0], at_whole_numbers=False, kind=None, located=False))
    return switches


def _is_followed(switch: StateSwitch, equations: Equations) -> bool:
    """Switches in time alone are stops. A position remembers its past, so it cannot be computed twice.

    Where following is costly, it is done only for an argument that can oscillate faster than the state.
    """
    if "var" not in switch.level.ops or not switch.level.ops.isdisjoint(POSITIONS):
        return False
    terms = walk(switch.level)
    has_operator = any(term.operator and not is_steady(term) for term in terms)
    oscillates = any(
        term.op in ("sin", "cos") and not is_steady(term) and "axis" not in term.ops for term in terms
    )
    if switch.level.axes - equations.node_axes or (switch.level.axes and switch.kind is None):
        return oscillates and not has_operator
    return oscillates or not (switch.kind is None and has_operator)


def size_of_terms(root: Node) -> Node:
    """How large the expression would be if nothing in it cancelled. Its error is a share of that."""
    sizes: dict[Node, Node] = {}
    for node in walk(root):
        inner = [sizes[arg] for arg in node.args]
        if node.op in ("+", "-", "min", "max", "hypot"):
            sizes[node] = plus(*inner)
        elif node.op in ("neg", "abs"):
            sizes[node] = inner[0]
        elif node.op == "*":
            # To first order, each factor's error is multiplied by the other's value.
            a, b = (make("abs", arg) for arg in node.args)
            sizes[node] = make("max", times(inner[0], b), times(a, inner[1]))
        elif node.op == "/":
            sizes[node] = make("/", inner[0], make("abs", node.args[1]))
        elif node.op in ("sin", "cos"):
            sizes[node] = ONE
        else:
            sizes[node] = make("abs", node)
    return sizes[root]
