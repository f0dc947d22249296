"""A plan and a model's numbers, as memory and linked programs."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nfsim.engine.plan.edge_delays import negligible_delay
from nfsim.engine.plan.ordering import LoopTask, Plan, RoutineTask, Slot, Task, Vector
from nfsim.engine.plan.schedule import Schedule
from nfsim.engine.routines.clock import Clock
from nfsim.engine.routines.convolution.lag_weights import RemoteLags
from nfsim.engine.routines.history_buffer import (
    HistoryBuffer,
    new_buffer,
    read_delayed,
    updater,
)
from nfsim.engine.routines.loops import pointwise_loop
from nfsim.engine.routines.step_integrals import RingStep
from nfsim.engine.routines.varying_read import VaryingRead
from nfsim.engine.runtime.programs import Instruction, Instructions, Parallel
from nfsim.engine.runtime.records import Record, floats
from nfsim.engine.runtime.threads import ThreadPool
from nfsim.model import Evaluator, Model, Node, is_steady, walk
from nfsim.model.nodes import TIME

#: Adds to the program under way the instructions that compute a task.
Lowering = Callable[["Assembly", RoutineTask], None]


@dataclass(frozen=True, eq=False)
class Operand:
    """A field in memory, or its coefficients in some basis."""

    slot: Slot
    values: np.ndarray
    #: What computes the values from the slot's memory; nothing, if they are that memory.
    encoding: Instructions = field(default_factory=list)
    #: If the values are those of H on a ring: its argument, from which sums over it come more cheaply.
    step: RingStep | None = None


class StoredStep(NamedTuple):
    """H on a ring, and the instruction that stores it. Programs leave that out if nothing reads it."""

    step: RingStep
    store: Instruction


@dataclass(frozen=True, eq=False)
class DelayLine:
    """An operand whose past is kept: in a history buffer for constant delays, or else in a lag table."""

    operand: Operand
    record: Record
    #: What carries out the clock's orders on the record.
    updates: Instructions
    #: The delays at which a history buffer is read.
    delays: list[float] = field(default_factory=list)
    #: For each reader that may ask for any time, how far back it goes.
    reaches: list[float] = field(default_factory=list)
    #: Those of them whose delay varies, each with its term.
    varying: list[tuple[Node, VaryingRead]] = field(default_factory=list)
    #: The lags that a lag table leaves out, since they read only the past.
    remote: RemoteLags | None = None


class Assembly:
    """The memory of every term, and the programs that fill it.

    `history_degree` is that of the polynomials in the history buffers, which the scheme decides.
    """

    def __init__(
        self, model: Model, plan: Plan, schedule: Schedule, history_degree: int, lower: Lowering
    ) -> None:
        self.model, self.plan, self.history_degree, self._lower = model, plan, history_degree, lower
        self.clock, self.pool = Clock(now=floats(1)), ThreadPool()
        self.size, self.spans = model.packing.size, model.packing.spans
        #: The state at which the right side is evaluated, and this step's noise.
        self.y = floats(self.size)
        noises = {node.ref: node.axes for node in walk(model.noise_terms.values()) if node.op == "noise"}
        self.noise_draw = floats(sum(map(model.grid.size, noises.values())))
        self._noise_spans = model.grid.spans(noises)
        #: For each axis, one number: how far its window has moved.
        self.shifts = {axis.name: floats(1) for axis in model.grid}
        self._vectors: dict[Vector, np.ndarray] = {}
        self._memory: dict[Slot, np.ndarray] = {}
        self._loops: dict[LoopTask, tuple[Parallel, np.ndarray]] = {}
        self._steady = Evaluator(model)
        self._link(schedule)

    def set_numbers(self, model: Model, schedule: Schedule) -> None:
        """Takes the same equations, on as many points, at other numbers. The histories are then empty.

        All the memory of the state and the terms stays where it is, as do the generated loops.
        """
        self.model = model
        self._evaluate_steady_terms(lambda node: node.op != "number")
        self._link(schedule)

    def move_window(self) -> None:
        """Evaluates again whatever is fixed in space, after `shifts` changed."""
        self._evaluate_steady_terms(lambda node: "axis" in node.ops)

    def _evaluate_steady_terms(self, is_stale: Callable[[Node], bool]) -> None:
        self._steady = Evaluator(self.model, shifts={name: shift[0] for name, shift in self.shifts.items()})
        for slot, values in self._memory.items():
            if is_steady(slot.node) and not slot.vector and is_stale(slot.node):
                values[:] = self._steady.on(slot.node, slot.axes).ravel()
        for task, (_, numbers) in self._loops.items():
            for index, node in enumerate(task.numbers):
                if is_stale(node):
                    numbers[index] = self.number(node)

    def _link(self, schedule: Schedule) -> None:
        #: The schedule for which the histories are laid out.
        self.steps = schedule
        #: The constant delays that get a history, and the step on which lag tables are laid out.
        self.delays, self.dt = schedule.delays, schedule.dt
        #: The longest step for which tables of edges are laid out, or 0 for no tables.
        self.edge_step, self.negligible_delay = schedule.edge_step, negligible_delay(schedule.gap)
        self._tolerance = self.model.time.tolerance if schedule.adaptive else 0.0
        self.delay_lines: dict[Hashable, DelayLine] = {}
        self.ring_steps: dict[Slot, StoredStep] = {}
        self._spared_reads: Counter[Slot] = Counter()
        #: The slots and the instructions, by id, whose results follow from the time and the histories alone.
        self._timed_slots: set[Slot] = set()
        self._timed: set[int] = set()
        plan = self.plan
        programs = [plan.rates, plan.tracking, plan.noise, *plan.impulses.values(), plan.switching]
        rates, *others = self._without_unread_steps([self._instructions_for(tasks) for tasks in programs])
        timed = [one for one in rates if id(one) in self._timed]
        untimed = [one for one in rates if id(one) not in self._timed]
        #: The right side, and the part of it that must run again when only the state has changed.
        self.rates = self.pool.link(timed + untimed)
        self.rates_of_state = self.pool.link(untimed) if timed else self.rates
        self.tracking, self.noise, *impulses, self.switching = map(self.pool.link, others)
        self.impulses = dict(zip(plan.impulses, impulses, strict=True))
        lines = self.delay_lines.values()
        self.history_updates = self.pool.link([one for line in lines for one in line.updates])

    def _instructions_for(self, tasks: Sequence[Task]) -> Instructions:
        self._instructions: Instructions = []
        #: What the program under way has computed, so that lowerings can share it.
        self.computed: dict[Hashable, Operand] = {}
        for task in tasks:
            if isinstance(task, RoutineTask):
                self._lower(self, task)
            elif not task.target.vector and all(map(self._is_timed, task.fields)):
                self.emit_timed(self._loop(task), task.target)
            else:
                self.emit(self._loop(task))
        return self._instructions

    def _is_timed(self, slot: Slot) -> bool:
        if slot.vector:  # the schemes write to these too
            return False
        return slot in self._timed_slots or slot.node is TIME or is_steady(slot.node)

    def _without_unread_steps(self, programs: list[Instructions]) -> list[Instructions]:
        readers, spared = self.plan.readers, self._spared_reads
        unread = {id(one.store) for slot, one in self.ring_steps.items() if spared[slot] == readers[slot]}
        return [[one for one in program if id(one) not in unread] for program in programs]

    def _loop(self, task: LoopTask) -> Parallel:
        if task not in self._loops:
            numbers = np.array([self.number(node) for node in task.numbers], dtype=float)
            fields, target = [self.memory(slot) for slot in task.fields], self.memory(task.target)
            shape = self.model.grid.shape(task.target.axes)
            self._loops[task] = (
                pointwise_loop(self.plan.source, task.part, numbers, fields, target, shape),
                numbers,
            )
        return self._loops[task][0]

    # What lowerings use.

    def emit(self, *instructions: Instruction | Parallel) -> None:
        self._instructions += instructions

    def emit_timed(self, instruction: Instruction | Parallel, target: Slot | None = None) -> None:
        """For one that reads nothing of the present state. Stages at the same time share its result."""
        self.emit(instruction)
        self._timed.add(id(instruction))
        if target:
            self._timed_slots.add(target)

    def spare_read(self, slot: Slot) -> None:
        """Says that the task under way reads one of the `ring_steps` by its crossings, not from memory."""
        self._spared_reads[slot] += 1

    def number(self, node: Node) -> float:
        """The value of a term that is the same everywhere and always."""
        value = node.ref if node.op == "number" else self._steady(node)
        return value.item() if isinstance(value, np.ndarray) else value

    def vector(self, which: Vector) -> np.ndarray:
        if which not in self._vectors:
            self._vectors[which] = floats(self.size)
        return self._vectors[which]

    def memory(self, slot: Slot) -> np.ndarray:
        """The slot's values, flat. Those of a term that never changes are filled in."""
        if slot not in self._memory:
            self._memory[slot] = self._allocate(slot)
        return self._memory[slot]

    def _allocate(self, slot: Slot) -> np.ndarray:
        node = slot.node
        if slot.vector:
            return self.vector(slot.vector)[self.spans[slot.variable]]
        if slot.axes == node.axes:
            if node.op == "time":
                return self.clock.now
            if node.op == "var":
                return self.y[self.spans[node.ref]]
            if node.op == "noise":
                return self.noise_draw[self._noise_spans[node.ref]]
        values = floats(self.model.grid.size(slot.axes))
        if is_steady(node):
            values[:] = self._steady.on(node, slot.axes).ravel()
        return values

    def operand(self, slot: Slot) -> Operand:
        if slot not in self.computed:
            step = self.ring_steps[slot].step if slot in self.ring_steps else None
            self.computed[slot] = Operand(slot, self.memory(slot), step=step)
        return self.computed[slot]

    def delay_line(self, operand: Operand) -> DelayLine:
        """That of the operand's history buffer, which all its readers share."""
        if operand not in self.delay_lines:
            buffer = new_buffer(self.clock, operand.values, self.history_degree, self._tolerance)
            self.delay_lines[operand] = DelayLine(operand, buffer, [Instruction(updater(buffer), buffer)])
        return self.delay_lines[operand]

    def delayed(self, operand: Operand, delay: float, target: Slot | None = None) -> Operand:
        """The operand as it was a constant time ago: itself if that is 0, and else in `target` if given."""
        if delay not in self.delays:
            return operand
        if target is not None or (operand, delay) not in self.computed:
            line = self.delay_line(operand)
            assert isinstance(line.record, HistoryBuffer)
            line.delays.append(delay)
            values = floats(len(operand.values)) if target is None else self.memory(target)
            self.computed[operand, delay] = Operand(operand.slot, values)
            self.emit_timed(read_delayed(line.record, delay, values), target)
        return self.computed[operand, delay]

    def varying_reads(self) -> list[tuple[Node, VaryingRead]]:
        return [read for line in self.delay_lines.values() for read in line.varying]

    def history_buffers(self) -> list[HistoryBuffer]:
        return [line.record for line in self.delay_lines.values() if isinstance(line.record, HistoryBuffer)]
