"""Puts a sample on each side of the times at which an expression of tracks jumps or has a kink."""

from collections.abc import Callable, Mapping

import numpy as np

from nfsim.model import MEASURES, Node, make, number, walk
from nfsim.model.nodes import substitute
from nfsim.model.pointwise import FUNCTIONS, Shape, Switch, Values, switches_of
from nfsim.numerics.bisection import bisect
from nfsim.numerics.piecewise import DEGREE, interpolate

Tracks = Mapping[str, np.ndarray]
#: Takes an expression, some times and the tracks at those times to its values.
Evaluate = Callable[[Node, np.ndarray, Tracks], Values]

#: The ops that change in time by themselves.
_OF_TIME = ("track", "time", "latch", "passage", "gate", "onset", "per_pulse")
#: The two samples lie 2^-this of a step apart.
_HALVINGS = 36


def _branch(node: Node, switch: Switch) -> Node:
    """What is constant for as long as the node is smooth."""
    if FUNCTIONS[node.op].shape is Shape.FLAT and len(switches_of(node)) == 1:
        return node
    level = switch.level(*node.args)
    return make("floor", level) if switch.at_whole_numbers else make(">=", level, number(0))


def _is_inner(node: Node) -> bool:
    return node.op not in MEASURES and node.op != "latch"


def terms_of(root: Node) -> list[Node]:
    """The terms, innermost first. A call of a measure or a latch is one term, with its own evaluation."""
    return walk(root, _is_inner)


def replace_terms(root: Node, replacements: Mapping[Node, Node]) -> Node:
    return substitute(
        root, {node: node for node in terms_of(root) if not _is_inner(node)} | dict(replacements)
    )


def branches_of(root: Node) -> list[Node]:
    """For each switch that can be reached in time, innermost first, what changes only there."""
    changing, branches = set[Node](), []
    for node in terms_of(root):
        if node.op in _OF_TIME or (_is_inner(node) and not changing.isdisjoint(node.args)):
            changing.add(node)
            if any(arg.op not in ("latch", "passage") for arg in changing.intersection(node.args)):
                branches += [_branch(node, switch) for switch in switches_of(node)]
    return branches


def with_switches(
    subject: Node, t: np.ndarray, tracks: Tracks, value: Evaluate, jumps: np.ndarray, noisy: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Times, repeated at each switch, and the subject's values, which are then smooth between repeats.

    A switch is found by bisection on the tracks' curves. Each function may have one a step: a spell that
    begins and ends within a step is missed. `jumps` are the times at which a latch changes. A `noisy` path
    crosses a level without end, so there only these are marked.
    """

    def between(root: Node, at: np.ndarray) -> np.ndarray:
        degree = 1 if noisy else DEGREE
        return value(root, at, {name: interpolate(t, y, at, degree) for name, y in tracks.items()})

    def brackets(branch: Node) -> tuple[np.ndarray, np.ndarray]:
        """Times just before and just after each change of the branch."""
        sides = value(branch, t, tracks)
        steps = np.flatnonzero((np.abs(np.diff(sides)) > 0) & (np.diff(t) > 0))
        return bisect(lambda at: between(branch, at) != sides[steps], t[steps], t[steps + 1], _HALVINGS)

    jumps = jumps[(jumps > t[0]) & (jumps <= t[-1])]
    found = [(np.nextafter(jumps, -np.inf), jumps), *map(brackets, [] if noisy else branches_of(subject))]
    before, after = map(np.concatenate, zip(*found, strict=True))

    y = np.broadcast_to(value(subject, t, tracks), t.shape)
    lo, first = np.unique(before, return_index=True)
    if not len(lo):
        return t, y
    places = np.repeat(np.searchsorted(t, lo, "right"), 2)
    pairs = np.column_stack([between(subject, lo), between(subject, after[first])]).ravel()
    return np.insert(t, places, np.repeat(lo, 2)), np.insert(y, places, pairs)
