"""Whether a rate jumps as the state changes. A neighbour then switches at another time, and that moves it."""

import numpy as np

from nfsim.model import Model, Node, walk
from nfsim.model.pointwise import STEPS, is_pointwise, switches_of

#: The two sides of a `where` meet if, at its switch, they differ by under this share of their usual gap.
_CONTINUOUS = 1e-12
_SAMPLES, _SECANT_STEPS = 20, 30


def jump_in_state(model: Model) -> Node | None:
    """A step in the equations. An `H` that is averaged over cells is none, nor a `where` whose sides meet."""
    nodes = walk(model.rates.values())
    for node in nodes:
        if node.op in STEPS and "var" in node.ops and not (node.op == "H" and node.axes):
            users = [user for user in nodes if node in user.args]
            if not (users and all(_is_continuous(model, user, node) for user in users)):
                return node
    return None


def _is_continuous(model: Model, user: Node, condition: Node) -> bool:
    """Tried at random values of all that `user` reads, of which one is then moved onto the switch."""
    if user.op != "where" or condition in user.args[1:] or len(switches_of(condition)) != 1:
        return False
    level = switches_of(condition)[0].level(*condition.args)
    moved = next(node for node in walk(level, is_pointwise) if "var" in node.ops and not is_pointwise(node))
    random = np.random.default_rng(0)
    values: dict[Node, np.ndarray] = {}

    def at(node: Node, place: np.ndarray) -> np.ndarray:
        values[moved] = place
        found = model.compute(node, lambda leaf: values.setdefault(leaf, random.uniform(0.1, 1, _SAMPLES)))
        return np.broadcast_to(found, _SAMPLES)

    with np.errstate(all="ignore"):
        a, b = start = random.uniform(0.1, 1, (2, _SAMPLES))
        for _ in range(_SECANT_STEPS):
            at_a, at_b = at(level, a), at(level, b)
            a, b = b, np.where(at_a == at_b, b, b - at_b * (b - a) / (at_b - at_a))
        on_switch = np.abs(at(level, b)) <= _CONTINUOUS * np.abs(at(level, start[0]))
        gap = np.abs(at(user.args[1], b) - at(user.args[2], b))
        size = np.abs(at(user.args[1], start[0]) - at(user.args[2], start[0]))
    return bool(on_switch.any() and (gap <= _CONTINUOUS * size)[on_switch].all())
