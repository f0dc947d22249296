"""What an input adds to the equations, to first order: terms, each with the functional that weighs it.

The input is followed back from each right side. Through a function it gains that function's slope on the
wave, and through a convolution or a delay its functional gains the transpose. What is left acts in place and
at once.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from nfsim.model import Model, Node, derivative, make, substitute, walk
from nfsim.model.motion import ConstantParts
from nfsim.model.nodes import TIME, ZERO, minus, plus, times, with_args
from nfsim.model.operators import Delay
from nfsim.model.pointwise import Break, is_pointwise, switches_of
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.phase.curves import Functional
from nfsim.theory.phase.operators import OnWave
from nfsim.theory.step_waves.terms import without_inputs

#: What an expression holds if it depends on the pulses of an input, on time, and on place or time.
OF_PULSES = frozenset({"gate", "onset", "per_pulse"})
TIMED = OF_PULSES | {"time"}
GIVEN = TIMED | {"axis", "noise"}


class WeighedTerm(NamedTuple):
    """It changes the wave's speed by functional(source)."""

    functional: Functional
    #: Of the place, the time, and the state. No operator in it acts on a function of place or time.
    source: Node
    #: The variable to which the source is added as it is, if any.
    variable: str | None = None


def _uses(root: Node | Iterable[Node], names: Collection[str]) -> list[Node]:
    return [node for node in walk(root) if node.op == "input" and node.ref in names]


def _switches_by_input(model: Model, node: Node, names: Collection[str]) -> list[Break]:
    """The node's kinks and jumps that these inputs pass through, and whose places the wave does not set."""

    def is_set_by_input(level: Node) -> bool:
        free = without_inputs(level, names)
        return bool(_uses(level, names)) and ("var" not in free.ops or ConstantParts(model)(free) is not None)

    return [one.kind for one in switches_of(node) if is_set_by_input(one.level(*node.args))]


def _has_no_slope(model: Model, node: Node, names: Collection[str]) -> bool:
    """Whether the node is continuous in these inputs but no slope at 0 describes it: abs(I), sqrt(I), I^2."""
    if node.op in ("sqrt", "hypot", "^") and _uses(node, names):
        return ConstantParts(model)(without_inputs(node, names)) == 0
    return Break.KINK in _switches_by_input(model, node, names)


def tangent(model: Model, root: Node, names: Collection[str], silenced: Collection[str]) -> Node:
    """The part of `root` that is of first order in the inputs `names`, with the inputs `silenced` at 0.

    Steps count as flat. A function that has no slope in the inputs is taken whole, as an input itself.
    """
    others, all_inputs = [name for name in silenced if name not in names], {*names, *silenced}

    def is_whole(node: Node) -> bool:
        return (node.op == "input" and node.ref in names) or _has_no_slope(model, node, names)

    wholes = {node for node in walk(root) if "input" in node.ops and is_whole(node)}
    leaves = walk(root, lambda node: is_pointwise(node) and node not in wholes)
    functions = [node for node in leaves if node in wholes and node.op != "input"]
    total = ZERO
    for leaf in leaves:
        if leaf in functions:
            change = minus(without_inputs(leaf, others), without_inputs(leaf, all_inputs))
        elif leaf in wholes:
            change = without_inputs(leaf, others)
        elif leaf.operator and _uses(leaf, names):
            inner = tangent(model, leaf.args[0], names, silenced)
            change = ZERO if inner is ZERO else with_args(leaf, [inner, *leaf.args[1:]])
        else:
            continue
        # The input within the other such functions has been counted with them.
        at_rest = {node: without_inputs(node, all_inputs) for node in functions} | {leaf: leaf}
        slope = derivative(substitute(root, at_rest), leaf)
        total = plus(total, times(without_inputs(slope, all_inputs), change))
    return total


def silenced_inputs(on_wave: OnWave, names: Collection[str]) -> list[str]:
    """The other inputs that depend on time and would move the wave themselves. The response leaves them out.

    One that only scales or holds the named inputs stays, as do the steady ones of which these are made.
    """
    model, changing = on_wave.model, changing_inputs(on_wave.model)
    roots = [*model.rates.values(), *(one for step in on_wave.wave.step_arguments() for one in step.written)]
    constant = ConstantParts(model)
    parts = walk([model.profiles[name] for name in names if name in model.profiles])

    def stays(name: str) -> bool:
        if name in names or _uses(parts, [name]):
            return True
        if model.inputs[name].kind not in ("steady", "flash"):
            return False
        if _uses(model.profiles[name], names):
            return True
        others = [other for other in changing if other != name]
        return all(constant(tangent(model, root, [name], {*others, *names})) == 0 for root in roots)

    return [name for name in changing if not stays(name)]


def rate_terms(on_wave: OnWave, names: Collection[str], silenced: Collection[str]) -> list[WeighedTerm]:
    """What these inputs add to the right sides, and to the arguments of steps."""
    model = on_wave.model
    for node in walk(model.rates.values()):
        if node.op == "data" and _uses(node, names):
            on_wave.refuse(node, "reads the input through a table, which has no derivative")
    outside_inputs = walk(
        model.rates.values(), lambda node: node.op != "input" or node.ref not in {*names, *silenced}
    )
    for node in outside_inputs:
        if set(_switches_by_input(model, node, names)) - {Break.KINK}:
            on_wave.refuse(node, "jumps as the input changes; make the whole term the input instead")
    changes = {name: tangent(model, rate, names, silenced) for name, rate in model.rates.items()}
    terms = added_terms(on_wave, changes)
    for step in on_wave.wave.step_arguments():
        added = {tangent(model, argument, names, silenced) for argument in step.written}
        if added == {ZERO}:
            continue
        if len(added) > 1 or any(_delays_all_state(argument) for argument in step.written):
            why = "must have the input wherever that step is used, and at the same delay"
            on_wave.refuse(make("H", next(one for one in step.written if _uses(one, names))), why)
        terms += _local_terms(on_wave, step.functional, added.pop())
    return terms


def _delays_all_state(argument: Node) -> bool:
    """Whether the step's argument is another's at an earlier time, so that its edges lie elsewhere."""
    undelayed = walk(argument, lambda node: node.operator is not Delay)
    return not any(node.op == "var" for node in undelayed)


def added_terms(on_wave: OnWave, changes: Mapping[str, Node]) -> list[WeighedTerm]:
    """The terms of these expressions, each of which is added to the variable that is its key."""
    return [
        term
        for variable, change in changes.items()
        if change is not ZERO
        for term in _local_terms(on_wave, on_wave.wave.adjoint(variable), change, variable)
    ]


def _local_terms(
    on_wave: OnWave, functional: Functional, source: Node, variable: str | None = None
) -> Iterator[WeighedTerm]:
    """functional(source), with each operator on a function of place or time moved into the functional."""
    carried = [node for node in walk(source, lambda node: not node.operator) if _carries_input(node)]
    for node in carried:
        if node.operator is Delay and not node.ops & (OF_PULSES | {"var"}):
            earlier = substitute(node.args[0], {TIME: minus(TIME, node.args[1])})
            yield from _local_terms(on_wave, functional, substitute(source, {node: earlier}), variable)
            return
    for node in carried:
        factor, operand = derivative(source, node), node.args[0]
        if factor is ZERO or any(_carries_input(one) for one in walk(factor)):
            on_wave.refuse(node, "convolves or delays a function of place or time, but is not a term")
        if not factor.ops & GIVEN:
            weighing = on_wave.multiplied(functional, factor)
        elif not factor.axes and not on_wave.model.is_delayed(node):
            weighing, operand = functional, times(factor, operand)
        else:
            on_wave.refuse(node, "carries the input, and has a coefficient that depends on place or time")
        yield from _local_terms(on_wave, on_wave.transposed(weighing, node), operand)
    rest = substitute(source, dict.fromkeys(carried, ZERO))
    if not carried or ConstantParts(on_wave.model)(rest) != 0:
        for part in state_parts(rest):
            on_wave.check_continuous(part, functional)
        yield WeighedTerm(functional, rest, variable)


def _carries_input(node: Node) -> bool:
    return bool(node.operator and node.ops & GIVEN)


def state_parts(source: Node) -> list[Node]:
    """The largest parts of a term's source that the wave alone decides."""
    parts = [node for node in walk(source, lambda node: bool(node.ops & GIVEN)) if not node.ops & GIVEN]
    return [part for part in parts if any(node.op == "var" or node.operator for node in walk(part))]


def vanishes_between_flashes(model: Model, terms: Iterable[WeighedTerm]) -> bool:
    """Whether the terms are 0 while no flash is on."""
    constant = ConstantParts(model)
    for term in terms:
        dark = substitute(term.source, {node: ZERO for node in walk(term.source) if node.op == "gate"})
        if constant(dark) != 0:
            return False
    return True
