"""Puts a sample on each side of the times at which an expression of tracks jumps or has a kink."""

from collections.abc import Callable, Mapping

import numpy as np

from nfsim.model import MEASURES, Node, make, number, walk
from nfsim.model.pointwise import FUNCTIONS, Shape, Switch, Values, switches_of
from nfsim.numerics.bisection import bisect
from nfsim.numerics.piecewise import interpolate

Tracks = Mapping[str, np.ndarray]

#: The two samples lie 2^-this of a step apart.
_HALVINGS = 36


def _branch(node: Node, switch: Switch) -> Node:
    """What is constant for as long as the node is smooth."""
    if FUNCTIONS[node.op].shape is Shape.FLAT and len(switches_of(node)) == 1:
        return node
    level = switch.level(*node.args)
    return make("floor", level) if switch.at_whole_numbers else make(">=", level, number(0))


def with_switches(
    subject: Node, t: np.ndarray, tracks: Tracks, value: Callable[[Node, np.ndarray, Tracks], Values]
) -> tuple[np.ndarray, np.ndarray]:
    """Times, repeated at each switch, and the subject's values, which are then smooth between repeats.

    A switch is found by bisection on the tracks' curves. Each function may have one a step: a spell that
    begins and ends within a step is missed.
    """
    nodes = walk(subject, lambda node: node.op not in MEASURES)
    changing = {node for node in nodes if node.op in ("track", "time")}

    def between(root: Node, at: np.ndarray) -> np.ndarray:
        return value(root, at, {name: interpolate(t, y, at) for name, y in tracks.items()})

    def brackets(branch: Node) -> tuple[np.ndarray, np.ndarray]:
        """Times just before and just after each change of the branch."""
        sides = value(branch, t, tracks)
        steps = np.flatnonzero((np.abs(np.diff(sides)) > 0) & (np.diff(t) > 0))
        return bisect(lambda at: between(branch, at) != sides[steps], t[steps], t[steps + 1], _HALVINGS)

    before, after = [np.empty(0)], [np.empty(0)]
    for node in nodes:
        if node.op in MEASURES or changing.isdisjoint(node.args):
            continue
        changing.add(node)
        for switch in switches_of(node):
            lo, hi = brackets(_branch(node, switch))
            before.append(lo)
            after.append(hi)

    y = np.broadcast_to(value(subject, t, tracks), t.shape)
    lo, first = np.unique(np.concatenate(before), return_index=True)
    if not len(lo):
        return t, y
    hi = np.concatenate(after)[first]
    places = np.repeat(np.searchsorted(t, lo, "right"), 2)
    pairs = np.column_stack([between(subject, lo), between(subject, hi)]).ravel()
    return np.insert(t, places, np.repeat(lo, 2)), np.insert(y, places, pairs)
