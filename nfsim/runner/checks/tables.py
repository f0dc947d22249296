"""A table is 0 beyond its ends. A stimulus or a kernel means that; a history or a parameter does not."""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model import Model, Node, walk
from nfsim.model.language import CONSTANT, OF_TIME_AND_PLACE
from nfsim.model.pointwise import STEPS, Values, is_linear_in
from nfsim.model.scope import Scope
from nfsim.model.tables import interpolate, tolerant_ends
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: A table or a kernel's weight that has fallen to this share of its largest size has ended by itself.
_NEGLIGIBLE = 1e-3
#: A table's arguments are tried at this many times, the first and the last among them.
_TIMES = 17


class _Overrun(NamedTuple):
    """A read beyond a table's end."""

    table: str
    dimension: int
    position: float
    #: What the table is read as.
    use: str


class _Role(Enum):
    """How a term stands in a rate."""

    #: It is added, perhaps after linear operations.
    SUMMAND = auto()
    #: It is added within a function of the state, as the input in sigmoid(u + I).
    DRIVE = auto()
    #: It multiplies or divides the state, or is the threshold in H(u - theta).
    PARAMETER = auto()


def tables_read_beyond_their_ends(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    model = outcome.model
    if all(samples.is_array for samples in model.spec.data.values()):
        return
    found = [*_in_numbers(model), *_in_history(integration), *_in_rates(integration, outcome)]
    found += _in_kernel_delays(model)
    for name, overrun in {overrun.table: overrun for overrun in reversed(found)}.items():
        nodes = model.spec.data[name].coordinates[overrun.dimension]
        yield ResultWarning(
            "beyond-table",
            f"the table {name} runs from {nodes[0]:.10g} to {nodes[-1]:.10g}, but is read as {overrun.use} "
            f"at {overrun.position:.10g}, where it gives 0: extend it, hold its ends with min() and max() in "
            "its argument, or say what lies beyond with where()",
        )


def _is_guard(node: Node) -> bool:
    """Whether the spec itself says where a term counts: by `where`, or by a factor such as H(t) or x > 0."""
    if node.op == "where":
        return node.args[0].op != "gate"
    return node.op == "*" and any(arg.op in STEPS | {"and"} and "var" not in arg.ops for arg in node.args)


def _calls(roots: Iterable[Node]) -> list[Node]:
    """The calls of tables that nothing guards."""
    return [node for node in walk(roots, lambda node: not _is_guard(node)) if node.op == "data"]


def _overruns(
    call: Node, model: Model, leaf: Callable[[Node], Values], use: str, counts: Values = True
) -> Iterator[_Overrun]:
    """The furthest read along each dimension, among the points that `leaf` gives and that `counts` marks."""
    table = model.spec.data[call.ref]
    if table.is_array:
        return
    positions = [model.compute(arg, leaf) for arg in call.args]
    held = [np.clip(z, nodes[0], nodes[-1]) for z, nodes in zip(positions, table.coordinates, strict=True)]
    for dimension, (z, nodes) in enumerate(zip(positions, table.coordinates, strict=True)):
        first, last = tolerant_ends(nodes)
        beyond = (np.less(z, first) | np.greater(z, last)) & counts
        if not beyond.any():
            continue
        # One number is wrong as 0 however small it should be, but a curve may have died away.
        least = 0.0 if call.ops <= CONSTANT else _NEGLIGIBLE * np.abs(table.values).max()
        beyond = beyond & (np.abs(interpolate(table, *held)) > least)
        if beyond.any():
            reads = np.broadcast_to(z, beyond.shape)[beyond]
            furthest = reads[np.argmax(np.maximum(first - reads, reads - last))]
            yield _Overrun(call.ref, dimension, float(furthest), use)


def _on_grid(model: Model, times: np.ndarray) -> Callable[[Node], Values]:
    """The axes and the clock, with the time along a first dimension."""

    def leaf(node: Node) -> Values:
        if node.op == "axis":
            return model.grid[node.ref].coordinates.reshape(model.grid.broadcast_shape(node.axes))
        return model.clock(node, times.reshape(-1, *[1] * len(model.grid)))

    return leaf


def _in_numbers(model: Model) -> Iterator[_Overrun]:
    """A table that is read at one fixed place is a parameter, wherever it stands."""
    scope = Scope(model.spec)
    roots = [*map(scope.expand, model.spec.params.values()), *model.roots(), *model.initial.values()]
    roots += [part for kernel in model.kernel_terms.values() for part in (kernel.weight, kernel.delay)]
    for call in _calls([*roots, *model.measures.values()]):
        if call.ops <= CONSTANT:
            yield from _overruns(call, model, _on_grid(model, np.zeros(1)), "a parameter")


def _in_history(integration: "Integration") -> Iterator[_Overrun]:
    from nfsim.engine.plan.schedule import history_length

    model = integration.model
    for name, root in model.initial.items():
        calls = [call for call in _calls([root]) if call.ops <= OF_TIME_AND_PLACE]
        if not calls:
            continue
        delays = [node for node in model.delayed_nodes if model.variable(name) in walk(node)]
        reach = max((_reach(node, model) for node in delays), default=0.0)
        times = np.linspace(-min(reach, history_length(model, 0.0)), 0.0, _TIMES)
        for call in calls:
            yield from _overruns(call, model, _on_grid(model, times), f"the history of {name}")


def _reach(delayed: Node, model: Model) -> float:
    """How far back a delayed operator reads, through those within it too."""
    operator = model.operator(delayed)
    own = max(operator.constant_delays() or [operator.longest_delay()])
    return own + max((_reach(inner, model) for inner in model.delayed_nodes[delayed]), default=0.0)


def _in_rates(integration: "Integration", outcome: "Outcome") -> Iterator[_Overrun]:
    model = outcome.model
    leaf = _on_grid(model, np.linspace(0.0, outcome.time, _TIMES))
    of_the_state = set()
    for call, role in _roles([*model.rates.values(), *model.noise_terms.values()]):
        if "var" not in call.ops:
            if role is _Role.PARAMETER and call.ops <= OF_TIME_AND_PLACE:
                yield from _overruns(call, model, leaf, "a parameter")
        elif any("var" in arg.ops and not _is_a_place(arg) for arg in call.args):
            of_the_state.add(call.ref)
    if of_the_state:
        yield from (one for one in _seen_by_the_engine(integration) if one.table in of_the_state)


def _is_a_place(argument: Node) -> bool:
    """Whether it is an offset such as x - p, at which a stimulus that a variable steers is read."""
    return (
        argument.op != "var"
        and "axis" in argument.ops
        and not any(node.axes for node in walk(argument) if node.op == "var")
    )


def _roles(roots: list[Node]) -> Iterator[tuple[Node, _Role]]:
    """Each call of a table that is neither guarded nor within an input, and how it stands."""
    seen, pending = set(), [(root, _Role.SUMMAND) for root in roots]
    while pending:
        node, role = entry = pending.pop()
        if entry in seen or "data" not in node.ops or node.op == "input" or _is_guard(node):
            continue
        seen.add(entry)
        if node.op == "data":
            yield entry
        pending += [(arg, _role_of_argument(node, i, role)) for i, arg in enumerate(node.args)]


def _role_of_argument(node: Node, index: int, role: _Role) -> _Role:
    has_state = ["var" in arg.ops for arg in node.args]
    if node.op == "/" and index == 1 and not has_state[1]:
        return _Role.PARAMETER
    if not any(has_state):
        return role
    if has_state[index]:
        is_linear = is_linear_in(node, has_state)
        return _Role.SUMMAND if is_linear and role is _Role.SUMMAND else _Role.DRIVE
    is_threshold = node.op == "-" and index == 1 and role is _Role.DRIVE
    return role if node.op in ("+", "-") and not is_threshold else _Role.PARAMETER


def _seen_by_the_engine(integration: "Integration") -> Iterator[_Overrun]:
    """Only the engine sees every state, so it keeps count for a table that is a function of the state."""
    from nfsim.engine.routines.stimuli import TableLookup

    tables = list(integration.simulation.model.spec.data.items())
    for record in integration.simulation.integrator.records().values():
        if isinstance(record, TableLookup) and record.dropped:
            name, table = tables[record.watched]
            if record.dropped > _NEGLIGIBLE * np.abs(table.values).max():
                yield _Overrun(name, record.dropped_along, record.dropped_at, "a function of the state")


def _in_kernel_delays(model: Model) -> Iterator[_Overrun]:
    """A delay that falls to 0 matters at the offsets where the kernel still has weight."""
    for name, terms in model.kernel_terms.items():
        calls = _calls([terms.delay])
        if not calls or terms.densities or name not in model.kernels:
            continue
        offsets = {}
        for axis in model.grid.lines(terms.along):
            reach = axis.length / 2 if axis.periodic else axis.length
            shape = model.grid.broadcast_shape([axis.name])
            offsets[axis.name] = np.linspace(-reach, reach, axis.points).reshape(shape)
        weight = np.abs(model.kernels[name].weight_formula(offsets))
        counts = weight > _NEGLIGIBLE * np.max(weight, where=np.isfinite(weight), initial=0.0)
        leaves = {node: offsets[node.ref] for node in walk(calls) if node.op == "axis"}
        for call in calls:
            yield from _overruns(call, model, leaves.__getitem__, f"the delay of {name}", counts)
