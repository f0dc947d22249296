"""A model's equations without what depends on time, and their derivatives."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model, Node, derivative, rewrite, show, walk
from nfsim.model.nodes import TIME, ZERO
from nfsim.model.operators import VaryingDelay
from nfsim.model.pointwise import STEPS, is_linear_in, is_pointwise

#: These are steps only where they are used as numbers, and not as the condition of a `where`.
_ORDERINGS = frozenset({"<", "<=", ">", ">="})


@dataclass(frozen=True, eq=False)
class Autonomous:
    """A model's rates and tracks, with 0 for each input that depends on time."""

    rates: Mapping[str, Node]
    tracks: Mapping[str, Node]
    #: The linear operations that act on the state, inner ones first.
    operators: tuple[Node, ...]
    notes: tuple[str, ...]

    @cached_property
    def varying_delays(self) -> list[Node]:
        """The delays in the rates that are written to vary."""
        return [node for node in walk(self.rates.values()) if node.operator is VaryingDelay]


#: By the model's structure, which its parameters' values do not change.
_KNOWN: dict[object, Autonomous] = {}


def autonomous(model: Model) -> Autonomous:
    """Drop the inputs that depend on time, and refuse whatever else has no linearisation."""
    if model.structure not in _KNOWN:
        if len(_KNOWN) >= 64:
            _KNOWN.clear()
        _KNOWN[model.structure] = _without_time(model)
    return _KNOWN[model.structure]


def changing_inputs(model: Model) -> list[str]:
    """The inputs that depend on time. One that only adds another, or holds noise or pulses, stays."""
    unsteady = {name for name, source in model.inputs.items() if source.kind != "steady"}
    profiles = {name: profile for name, profile in model.profiles.items() if name not in unsteady}
    timed: set[str] = set()
    # An input that holds another is the larger, so the inner one is judged first.
    for name in sorted(profiles, key=lambda name: len(walk(profiles[name]))):
        if not _adds_only(profiles[name], timed):
            timed.add(name)
    return [name for name in model.inputs if name in unsteady | timed]


def _adds_only(profile: Node, inputs: Container[str]) -> bool:
    """Whether time enters only through these inputs, and linearly, unlike in `cos(x - phase)`."""
    dependent: set[Node] = set()
    for node in walk(profile, lambda node: node.op != "input" or node.ref not in inputs):
        varied = [arg in dependent for arg in node.args]
        if node.op == "input" and node.ref in inputs:
            dependent.add(node)
        elif any(varied):
            if not is_linear_in(node, varied):
                return False
            dependent.add(node)
    return TIME not in walk(profile, lambda node: node.op != "input")


def dropped_notes(names: Sequence[str]) -> list[str]:
    return [f"Inputs that depend on time were dropped: {', '.join(names)}."] if names else []


def _without_time(model: Model) -> Autonomous:
    dropped = changing_inputs(model)

    def drop_input(node: Node) -> Node:
        return ZERO if node.op == "input" and node.ref in dropped else node

    rates = {name: rewrite(rate, drop_input) for name, rate in model.rates.items()}
    for node in walk(rates.values()):
        if node.operator is VaryingDelay and "time" in node.args[1].ops:
            cause = "has a delay that depends on time; if that repeats, try `analyze orbits`"
            raise refusal(model, rates, node, cause)
    for node in walk(rates.values()):
        if any(arg.op == "time" for arg in node.args) or (node in rates.values() and node.op == "time"):
            raise refusal(model, rates, node, "depends on time; move it to `inputs`, to have it dropped")
        if "var" in node.ops and not (is_pointwise(node) or node.operator or node.op == "var"):
            raise refusal(model, rates, node, "has no derivative that this analysis can take")
    operators = tuple(node for node in walk(rates.values()) if node.operator and "var" in node.ops)
    tracks = {name: rewrite(track, drop_input) for name, track in model.tracks.items()}
    return Autonomous(rates, tracks, operators, tuple(dropped_notes(dropped)))


def refusal(model: Model, rates: Mapping[str, Node], term: Node, cause: str) -> SpecError:
    """The error for a term that puts the model outside an analysis's class."""
    name = next(name for name, rate in rates.items() if term in walk(rate)).rstrip("'")
    return SpecError(f"the term {show(term, 60)} {cause}", model.spec.equations[name].right.place)


def varies(values: np.ndarray, axis: int | None = None) -> bool:
    """Whether a given function of position varies, along one axis or any, by more than rounding."""
    return bool(np.max(np.ptp(values, axis=axis)) > 1e-12 * np.abs(values).max())


def steps_in_space(model: Model) -> list[Node]:
    """The steps of a field. A pattern's edges move, which derivatives at the grid's points do not show."""
    nodes = walk(autonomous(model).rates.values())
    return [node for node in nodes if node.axes - model.node_axes and "var" in node.ops and is_step(node)]


def is_step(node: Node) -> bool:
    if node.op == "where":
        # If neither value depends on what is tested, the two cannot meet at the switch.
        tested = {leaf for leaf in leaves(node.args[0]) if leaf.axes}
        return bool(tested) and not any(tested & set(walk(value)) for value in node.args[1:])
    if node.op in ("+", "-", "*", "/") or node.operator:
        return any(arg.op in _ORDERINGS and "var" in arg.ops and arg.axes for arg in node.args)
    return node.op in STEPS - _ORDERINGS - {"==", "!="}


@lru_cache(maxsize=4096)
def leaves(root: Node) -> tuple[Node, ...]:
    """The variables and linear operations of which `root` is a pointwise function."""
    return tuple(n for n in walk(root, is_pointwise) if "var" in n.ops and not is_pointwise(n))


@lru_cache(maxsize=4096)
def partial(root: Node, by: tuple[Node, ...]) -> Node:
    """The derivative of `root` by each of these leaves in turn."""
    return derivative(partial(root, by[:-1]), by[-1]) if by else root


def is_delayed(models: Iterable[Model]) -> bool:
    """Whether the state acts after a delay in any of these models."""
    for model in models:
        for node in autonomous(model).operators:
            delays = model.operator(node).constant_delays()
            if delays is None or any(delays):
                return True
    return False
