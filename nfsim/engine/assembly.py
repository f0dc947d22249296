"""A plan and a model's numbers to memory and instructions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nfsim.engine import positions, spatial, stimuli, threshold
from nfsim.engine.codegen import Loop
from nfsim.engine.compiling import generated
from nfsim.engine.convolution.basis import Basis, Layout, product
from nfsim.engine.convolution.choice import Spectral, choose, choose_lags
from nfsim.engine.convolution.table import Table, read
from nfsim.engine.history import History, Recall, new_history, recall
from nfsim.engine.memory import floats, pointers
from nfsim.engine.plan import LoopTask, OperatorTask, Plan, Slot, Task
from nfsim.engine.program import Clock, Instruction
from nfsim.engine.schedule import Schedule
from nfsim.engine.threads import pieces, together
from nfsim.model import Evaluator, Model, Node, is_steady, walk
from nfsim.model.cells import step_ghosts


@dataclass(frozen=True, eq=False)
class Remembered:
    """A history or a lag table, and how its source comes from a field."""

    record: History | Table
    slot: Slot
    encoding: Sequence[Instruction]
    #: The delays at which a history is read.
    delays: list[float] = field(default_factory=list)


class Assembly:
    def __init__(self, model: Model, plan: Plan, schedule: Schedule) -> None:
        self.model, self.plan, self.schedule = model, plan, schedule
        self.clock = Clock(now=floats(1))
        self.spans = model.grid.spans(model.variables)
        self.size = sum(span.stop - span.start for span in self.spans.values())
        self.y = floats(self.size)
        self.vectors: dict[tuple[str, ...], np.ndarray] = {}
        noises = {node.ref: node.axes for node in walk(model.noise_terms.values()) if node.op == "noise"}
        self._noise_spans = model.grid.spans(noises)
        self.draw = floats(sum(map(model.grid.size, noises.values())))
        self.shifts = {axis.name: floats(1) for axis in model.grid}
        self.remembered: dict[Any, Remembered] = {}
        self.positions: list[positions.Position] = []
        self._follows = any(axis.follow for axis in model.grid)
        self._steady = Evaluator(model)
        self._memory: dict[Slot, np.ndarray] = {}
        self._numbers: list[tuple[Sequence[Node], np.ndarray]] = []
        #: What the program being built has computed.
        self._done: dict[Any, np.ndarray] = {}
        self._encodings: dict[Any, list[Instruction]] = {}
        self._out: list[Instruction] = []
        self.rates = self.program(plan.rates)
        self.tracking = self.program(plan.tracking)

    def vector(self, *key: str) -> np.ndarray:
        if key not in self.vectors:
            self.vectors[key] = floats(self.size)
        return self.vectors[key]

    def memory(self, slot: Slot) -> np.ndarray:
        if slot not in self._memory:
            self._memory[slot] = self._allocate(slot)
        return self._memory[slot]

    def _allocate(self, slot: Slot) -> np.ndarray:
        node = slot.node
        if slot.home:
            return self.vector(*slot.home[0])[self.spans[slot.home[1]]]
        if slot.axes == node.axes and node.op == "time":
            return self.clock.now
        if slot.axes == node.axes and node.op in ("var", "noise"):
            return (
                self.y[self.spans[node.ref]] if node.op == "var" else self.draw[self._noise_spans[node.ref]]
            )
        values = floats(self.model.grid.size(slot.axes))
        if is_steady(node):
            values[:] = self._steady.on(node, slot.axes).ravel()
        return values

    def move_window(self) -> None:
        """Evaluates again whatever is fixed in space, after `shifts` changed."""
        self._steady = Evaluator(self.model, shifts={name: shift[0] for name, shift in self.shifts.items()})
        for slot, values in self._memory.items():
            if is_steady(slot.node) and not slot.home and "axis" in slot.node.ops:
                values[:] = self._steady.on(slot.node, slot.axes).ravel()
        for nodes, values in self._numbers:
            for index, node in enumerate(nodes):
                if "axis" in node.ops:
                    values[index] = self._number(node)

    def _number(self, node: Node) -> float:
        value = node.ref if node.op == "number" else self._steady(node)
        return value.item() if isinstance(value, np.ndarray) else value

    def program(self, tasks: Sequence[Task]) -> list[Instruction]:
        self._out, self._done = [], {}
        for task in tasks:
            if isinstance(task, LoopTask):
                self._loop(task)
            else:
                self._operator(task)
        return self._out

    def _loop(self, task: LoopTask) -> None:
        target, shape = self.memory(task.target), self.model.grid.shape(task.target.axes)
        numbers = np.array([self._number(node) for node in task.numbers], dtype=float)
        self._numbers.append((task.numbers, numbers))
        flat = all(slot.axes in (frozenset(), task.target.axes) for slot in task.fields)
        parts = []
        for cut in pieces(len(target) * flat, len(target)):
            fields = pointers([self.memory(slot)[cut if slot.axes else slice(1)] for slot in task.fields])
            sizes = np.array([cut.stop - cut.start, *shape])
            record = Loop(part=task.part, target=target[cut], numbers=numbers, fields=fields, shape=sizes)
            parts.append(Instruction(generated(self.plan.source, "loops"), record))
        self._out += together(parts)

    def _operator(self, task: OperatorTask) -> None:
        model, grid, node, out = self.model, self.model.grid, task.target.node, self._out
        slots = [slot for slot in task.sources if slot]
        op, sources = node.op, [self.memory(slot) for slot in slots]
        if op == "delay":
            self._memory[task.target] = self._delayed(slots[0], None, self._number(node.args[1]))
            return
        target = self.memory(task.target)
        if op == "drive":
            self._drive(node, slots, target)
        elif op == "threshold":
            ghosts = list(map(int, step_ghosts(node, grid).values()))
            out.append(
                threshold.averaged_step(
                    sources[0], node.ref, sources[1], target, grid.shape(node.axes), ghosts
                )
            )
        elif op in ("integral", "mean"):
            out += spatial.integral(grid, sources[0], slots[0].axes, node.ref, op == "mean", target)
        elif op in ("grad", "laplacian"):
            along = node.ref
            out += spatial.differences(grid, op, sources[0], node.axes, along, target)
        elif op in ("peak", "trough"):
            direction = 1 if op == "peak" else -1
            record = spatial.Extreme(source=sources[0], n=len(sources[0]), direction=direction, target=target)
            out.append(Instruction(spatial.extreme, record))
        elif op == "at":
            values = sources[0]
            for name, at in zip(node.ref, sources[1:], strict=True):
                rest = target if name == node.ref[-1] else floats(len(values) // grid[name].points)
                out.append(positions.slice_at(grid[name], self.shifts[name], values, at, rest))
                values = rest
        elif op in ("gate", "onset"):
            pulses = model.inputs[node.ref].pulses
            assert pulses is not None
            out.append(stimuli.flash(op, pulses, self.clock.now, target))
        elif op == "data":
            out.append(stimuli.lookup(model.spec.data[node.ref], sources, target))
        else:
            out.append(positions.position(op, grid[node.ref], self.shifts[node.ref], sources[0], target))
            self.positions.append(out[-1].record)  # type: ignore[arg-type]

    def _encoded(self, values: np.ndarray, basis: Basis) -> np.ndarray:
        key = (id(values), basis)
        if key not in self._done:
            self._done[key] = floats(basis.count * basis.planes)
            self._encodings[key] = basis.encode(values, self._done[key])
            self._out += self._encodings[key]
        return self._done[key]

    def _delayed(self, slot: Slot, basis: Basis | None, delay: float) -> np.ndarray:
        """The field, or its coefficients in a basis, a constant time ago."""
        if basis and self._follows:  # a history must be in space to move with the window
            return self._encoded(self._delayed(slot, None, delay), basis)
        values = self.memory(slot)
        source = self._encoded(values, basis) if basis else values
        if delay not in self.schedule.delays:
            return source
        if (slot, basis) not in self.remembered:
            adaptive = self.schedule.counts is None
            history = new_history(self.clock, source, self.degree, self.model.time.tolerance * adaptive)
            self.remembered[slot, basis] = Remembered(
                history, slot, self._encodings[id(values), basis] if basis else []
            )
        if (slot, basis, delay) not in self._done:
            kept = self.remembered[slot, basis]
            assert isinstance(kept.record, History)
            kept.delays.append(delay)
            self._done[slot, basis, delay] = target = floats(len(source))
            self._out.append(Instruction(recall, Recall(history=kept.record, delay=delay, target=target)))
        return self._done[slot, basis, delay]

    @property
    def degree(self) -> int:
        """Of the histories' polynomials: a noisy path is no smoother than a broken line."""
        return 1 if self.model.noise_terms else 4 if self.schedule.counts is None else 3

    def _drive(self, node: Node, slots: Sequence[Slot], target: np.ndarray) -> None:
        layout, out = Layout(self.model.grid, node.axes), self._out
        sums: dict[Basis, np.ndarray] = {}
        written = False

        def add(basis: Basis, factors: np.ndarray, coefficients: np.ndarray) -> None:
            more = basis in sums
            out.extend(
                product(basis, factors, coefficients, sums.setdefault(basis, floats(len(coefficients))), more)
            )

        for name, factor, slot in zip(node.ref, node.args[::2], slots, strict=True):
            kernel, gain = self.model.kernels[name], self._number(factor)
            if kernel.constant_delays is None:
                lags = choose_lags(kernel, layout, self.schedule.dt)
                if (slot, kernel) not in self.remembered:
                    source = self._encoded(self.memory(slot), lags.basis)
                    table = lags.start(self.clock, source, floats(len(source)))
                    encoding = self._encodings[id(self.memory(slot)), lags.basis]
                    self.remembered[slot, kernel] = Remembered(table, slot, encoding)
                    out.append(Instruction(read, table))
                add(lags.basis, np.full(lags.basis.count, gain), self.remembered[slot, kernel].record.target)
            for part, share, delay in kernel.constant_delays or ():
                method = choose(part, layout)
                if isinstance(method, Spectral):
                    add(method.basis, gain * share * method.factors, self._delayed(slot, method.basis, delay))
                else:
                    source = self._delayed(slot, None, delay)
                    out += method.apply(source, gain * share, target, written)
                    written = True
        for count, (basis, total) in enumerate(sums.items()):
            out.extend(basis.decode(total, target, written or count > 0))
