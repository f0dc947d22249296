"""The order in which a model's terms are computed, and where each is kept. It depends on no number.

Pointwise terms are fused into as few loops as possible. Every other term is a task of its own, which reads
its operands from memory and leaves its result there.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from nfsim.engine.plan.codegen import write_loop, write_module
from nfsim.engine.plan.rewriting import CONVOLUTIONS, cheaper
from nfsim.engine.plan.state_switches import StateSwitch, size_of_terms, state_switches
from nfsim.model import Node, is_steady, walk
from nfsim.model.equations import Equations
from nfsim.model.language import POSITIONS
from nfsim.model.missing import keeping_missing
from nfsim.model.nodes import ZERO
from nfsim.model.operators import Connectivity, VaryingDelay
from nfsim.model.pointwise import FUNCTIONS

#: The ops whose values the stepping puts in memory.
GIVEN = frozenset({"var", "time", "noise"})


class Vector(NamedTuple):
    """A vector like the state that a program fills: the `rate`, its `noise`, or the `jump` of an impulse."""

    kind: str
    impulse: str = ""


RATE, NOISE = Vector("rate"), Vector("noise")


def jump_of(impulse: str) -> Vector:
    return Vector("jump", impulse)


@dataclass(frozen=True, eq=False)
class Slot:
    """The memory for a node, spread over `axes`. A result lies in the `variable`'s part of a `vector`."""

    node: Node
    axes: frozenset[str]
    vector: Vector | None = None
    variable: str = ""


@dataclass(frozen=True, eq=False)
class LoopTask:
    """One loop of the generated source, by its number `part`, with the constants and fields that it reads."""

    target: Slot
    part: int
    numbers: tuple[Node, ...]
    fields: tuple[Slot, ...]


@dataclass(frozen=True, eq=False)
class RoutineTask:
    """Anything that is not pointwise. `sources` hold the node's arguments, apart from its constants."""

    target: Slot
    sources: tuple[Slot, ...]

    @property
    def node(self) -> Node:
        return self.target.node


Task = LoopTask | RoutineTask


def inputs_of(task: Task) -> tuple[Slot, ...]:
    return task.fields if isinstance(task, LoopTask) else task.sources


class FollowedSwitch(NamedTuple):
    """A switch of the state, with the memory for its argument and for the size of that argument's terms."""

    switch: StateSwitch
    level: Slot
    size: Slot


@dataclass(frozen=True)
class Plan:
    #: Of the module with all the loops.
    source: str
    #: The right side. The other programs reuse its terms, so it must have just run.
    rates: Sequence[Task]
    noise: Sequence[Task]
    impulses: Mapping[str, Sequence[Task]]
    #: It computes the tracks, the terms that are saved, and `stop_when`.
    tracking: Sequence[Task]
    tracks: Mapping[str, Slot]
    saved_terms: Mapping[str, Slot]
    stop_when: Slot | None
    #: The terms that are delayed, and hold a delay themselves: each as rewritten, to the model's own.
    nested: Mapping[Node, Node]
    #: Likewise every term that is delayed.
    delayed: Mapping[Node, Node]
    #: What adaptive steps follow, and the program for it. Unless it needs the rates, it stands alone.
    switches: Sequence[FollowedSwitch]
    switching: Sequence[Task]
    switches_need_rates: bool

    @cached_property
    def readers(self) -> Counter[Slot]:
        """How many times each slot is read, by tasks and by the time loop."""
        programs = (self.rates, self.noise, *self.impulses.values(), self.tracking, self.switching)
        readers = Counter(slot for tasks in programs for task in tasks for slot in inputs_of(task))
        readers.update([*self.tracks.values(), *self.saved_terms.values()])
        readers.update(slot for one in self.switches for slot in (one.level, one.size))
        return readers


@lru_cache(maxsize=64)
def plan(equations: Equations, axes: tuple[str, ...], adaptive: bool = False) -> Plan:
    """For equations on a grid with these axes."""
    rewritten = {root: cheaper(root) for root in equations.roots()}
    # `stop_when` is left out: there a condition of a missing position is simply false.
    watched = {name: keeping_missing(node, POSITIONS) for name, node in equations.tracks.items()}
    rewritten |= {node: cheaper(node) for node in watched.values() if node not in rewritten}
    planner = _Planner(list(rewritten.values()), axes)

    def needs_history(node: Node) -> bool:
        if node.op == CONVOLUTIONS:
            return any(equations.kernel_terms[name].delay is not ZERO for name in node.ref)
        return equations.is_delayed(node) and not is_steady(node)

    def fill(vector: Vector, expressions: Mapping[str, Node]) -> None:
        for name, node in expressions.items():
            planner.result(Slot(rewritten[node], frozenset(equations.variables[name]), vector, name))

    fill(RATE, equations.rates)
    # Histories are kept from the evaluations of the right side, even those that only a track reads.
    for node in filter(needs_history, walk(rewritten.values())):
        planner.slot(node)
    rates = planner.end_program(keep=True)

    fill(NOISE, equations.noise_terms)
    noise = planner.end_program()

    impulses = {}
    for name, jumps in equations.kicks.items():
        fill(jump_of(name), jumps)
        impulses[name] = planner.end_program()

    tracks = {name: planner.slot(rewritten[node]) for name, node in watched.items()}
    saved_terms = {name: planner.slot(rewritten[node]) for name, node in equations.saved_terms.items()}
    stop_when = planner.slot(rewritten[equations.stop_when]) if equations.stop_when else None
    tracking = planner.end_program()

    levels = {switch: cheaper(switch.level) for switch in (state_switches(equations) if adaptive else [])}
    switches_need_rates = any(
        (node.operator or node.op == CONVOLUTIONS) and not is_steady(node) for node in walk(levels.values())
    )
    planner.begin_program(list(levels.values()), alone=not switches_need_rates)
    switches = [
        FollowedSwitch(switch, planner.slot(level), planner.slot(size_of_terms(level), level.axes))
        for switch, level in levels.items()
    ]
    switching = planner.end_program()

    delayed = {cheaper(node.args[0]): node.args[0] for node in walk(rewritten.keys()) if needs_history(node)}
    nested = {key: term for key, term in delayed.items() if any(map(needs_history, walk(term)))}
    return Plan(
        write_module(list(planner.loops)),
        rates,
        noise,
        impulses,
        tracking,
        tracks,
        saved_terms,
        stop_when,
        nested,
        delayed,
        switches,
        switching,
        switches_need_rates,
    )


def _is_costly(node: Node) -> bool:
    return node.op in FUNCTIONS and FUNCTIONS[node.op].costly


def _broadcasts(root: Node) -> bool:
    """Whether it needs nested loops, whose short rows would leave a costly function poorly vectorised."""
    below = walk(root, lambda node: node.op in FUNCTIONS and not is_steady(node))
    return any(node.axes and node.axes < root.axes for node in below)


def _worth_storing(roots: Sequence[Node]) -> set[Node]:
    """The changing terms that get memory of their own, rather than a line in each loop that uses them."""
    order = [node for node in walk(roots, lambda node: not is_steady(node)) if not is_steady(node)]
    uses = Counter([*roots, *(arg for node in order for arg in set(node.args))])
    stored = {node for node in order if node.op not in FUNCTIONS}
    repeated = {node for node in order if uses[node] > 1}
    for node in reversed(order):
        if node in repeated and _is_costly(node):
            stored.add(node)
        if node in repeated and node not in stored:
            repeated.update(node.args)
        # A term on fewer axes would be computed again for each point of the others.
        stored.update(arg for arg in node.args if arg.axes and arg.axes < node.axes)
        if _is_costly(node) and len(node.axes) > 1:
            stored.update(filter(_broadcasts, node.args))
    return stored


def _operands(node: Node) -> list[tuple[Node, frozenset[str]]]:
    """The arguments that a routine reads from memory, and the axes on which it needs each."""
    if node.op == CONVOLUTIONS:
        return [(field, node.axes) for field in node.args[1::2]]
    if node.operator is Connectivity:
        return [(node.args[0], node.axes)]
    if node.operator is VaryingDelay:
        return [(arg, arg.axes) for arg in node.args[:2]]
    if node.operator:
        return [(node.args[0], node.args[0].axes)]
    if node.op == "data":
        return [(arg, node.axes) for arg in node.args]
    if node.op in POSITIONS:
        return [(node.args[0], frozenset([node.ref]))]
    if node.op == "at":
        return [(node.args[0], frozenset(node.ref)), *((arg, arg.axes) for arg in node.args[1:])]
    return [(arg, arg.axes) for arg in node.args]


class _Planner:
    """Gathers the tasks of one program after another."""

    def __init__(self, roots: Sequence[Node], axes: tuple[str, ...]) -> None:
        self.axes = axes
        #: The text of each loop, and its number.
        self.loops: dict[str, int] = {}
        self._stored = _worth_storing(roots)
        self._slots: dict[tuple[Node, frozenset[str]], Slot] = {}
        self._tasks: list[Task] = []

    def begin_program(self, roots: Sequence[Node], *, alone: bool) -> None:
        """For terms that were not among the first roots. If `alone`, it reads no other program's results."""
        self._stored |= _worth_storing(roots)
        if alone:
            self._slots = {}

    def end_program(self, *, keep: bool = False) -> list[Task]:
        """Later programs may read what this one computed only if it is kept."""
        tasks, self._tasks = self._tasks, []
        if not keep:
            made = {task.target for task in tasks}
            self._slots = {key: slot for key, slot in self._slots.items() if slot not in made}
        return tasks

    def result(self, slot: Slot) -> None:
        """Has the slot's node computed into its vector."""
        node = slot.node
        self._store(term for term in self._pending(node) if term is not node or node.op not in FUNCTIONS)
        self._loop(slot)
        if not is_steady(node):
            self._slots.setdefault((node, slot.axes), slot)

    def slot(self, node: Node, axes: frozenset[str] = frozenset()) -> Slot:
        """Has the node computed, on its own axes and these, and says where."""
        self._store(self._pending(node))
        return self._place(node, node.axes | axes)

    def _is_ready(self, node: Node) -> bool:
        return is_steady(node) or node.op in GIVEN or (node, node.axes) in self._slots

    def _pending(self, root: Node) -> list[Node]:
        """The terms of `root`, down to and with those that are in memory."""
        return walk(root, lambda node: not self._is_ready(node))

    def _store(self, terms: Iterable[Node]) -> None:
        for node in terms:
            if node in self._stored:
                self._place(node, node.axes)

    def _place(self, node: Node, axes: frozenset[str]) -> Slot:
        if (node, axes) in self._slots:
            return self._slots[node, axes]
        slot = Slot(node, axes)
        needs_no_task = is_steady(node) or (node.op in GIVEN and axes == node.axes)
        if not needs_no_task:
            if node.op in FUNCTIONS or axes != node.axes:
                self._loop(slot)
            else:
                sources = tuple(self._place(*operand) for operand in _operands(node))
                self._tasks.append(RoutineTask(slot, sources))
        self._slots[node, axes] = slot
        return slot

    def _loop(self, slot: Slot) -> None:
        nodes = self._pending(slot.node)
        inner = [node for node in nodes if not self._is_ready(node)]
        in_memory = [node for node in nodes if self._is_ready(node) and (node.axes or not is_steady(node))]
        axes = [name for name in self.axes if name in slot.axes]
        text, numbers = write_loop(slot.node, inner, in_memory, axes)
        fields = tuple(self._place(node, node.axes) for node in in_memory)
        part = self.loops.setdefault(text, len(self.loops))
        self._tasks.append(LoopTask(slot, part, tuple(numbers), fields))
