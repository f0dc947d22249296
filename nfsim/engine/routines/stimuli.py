"""Flashes and tables of data, in compiled code."""

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.elementary import greater, lesser
from nfsim.engine.routines.vectors import count_up_to
from nfsim.engine.runtime.compiling import Routine, as_written
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import (
    Floats,
    Integers,
    Pointers,
    Record,
    Saved,
    floats,
    integers,
    packed,
    pointers,
)
from nfsim.model import Model, Node
from nfsim.model.nodes import TIME
from nfsim.model.tables import tolerant_ends


class Flash(Record):
    #: Between -inf and inf, so that some pulse is always the latest.
    onsets: Floats
    count: int
    duration: float
    now: Floats
    target: Floats
    wants_onset: bool
    #: The pulse last found: only a hint.
    latest: int = 0


def lower_flash(assembly: Assembly, task: RoutineTask) -> None:
    """Whether the flash is on, or else `t_on`."""
    pulses = assembly.model.inputs[task.node.ref].pulses
    assert pulses is not None
    onsets = np.concatenate([[-np.inf], pulses.onsets, [np.inf]])
    record = Flash(
        onsets=onsets,
        count=len(onsets),
        duration=pulses.duration,
        now=assembly.clock.now,
        target=assembly.memory(task.target),
        wants_onset=task.node.op == "onset",
    )
    assembly.emit_timed(Instruction(_flash, record), task.target)


@Routine
def _flash(job: Flash) -> None:
    t = job.now[0]
    if not job.onsets[job.latest] <= t < job.onsets[job.latest + 1]:
        job.latest = min(max(count_up_to(job.onsets, job.count, t), 1), job.count - 1) - 1
    onset = job.onsets[job.latest]
    on = t < onset + job.duration
    if job.wants_onset:
        job.target[0] = onset if on else t
    else:
        job.target[0] = 1.0 if on else 0.0


class PerPulse(Record):
    #: From -inf to inf. The nth value holds from the nth of these times to the next.
    handovers: Floats
    count: int
    values: Floats
    now: Floats
    target: Floats
    #: The pulse last found: only a hint.
    present: int = 0


def lower_per_pulse(assembly: Assembly, task: RoutineTask) -> None:
    handovers, values = assembly.model.per_pulse(task.node)
    record = PerPulse(
        handovers=np.concatenate([[-np.inf], handovers, [np.inf]]),
        count=len(handovers) + 2,
        values=values,
        now=assembly.clock.now,
        target=assembly.memory(task.target),
    )
    assembly.emit_timed(Instruction(_per_pulse, record), task.target)


@Routine
def _per_pulse(job: PerPulse) -> None:
    t = job.now[0]
    if not job.handovers[job.present] <= t < job.handovers[job.present + 1]:
        job.present = min(max(count_up_to(job.handovers, job.count, t), 1), job.count - 1) - 1
    job.target[0] = job.values[job.present]


class TableLookup(Record):
    arguments: Pointers
    coordinates: Pointers
    lengths: Integers
    #: For each dimension in turn, the first and the last position that are within the table.
    ends: Floats
    dimensions: int
    values: Floats
    target: Floats
    count: int
    #: Scratch: for each dimension, the cell and the share of it.
    cells: Integers
    shares: Floats
    #: For a function of the state, the table's place among the spec's `data`; for any other, -1.
    watched: int
    #: Where a watched table was read beyond an end: the largest size that it has at such an end, and how far
    #: along which dimension that read was.
    dropped: Saved[float] = 0.0
    dropped_at: Saved[float] = 0.0
    dropped_along: Saved[int] = 0


class ArrayLookup(Record):
    indices: Pointers
    lengths: Integers
    dimensions: int
    values: Floats
    target: Floats
    count: int


@Routine
def _read_entries(job: ArrayLookup) -> None:
    """The model has checked each index. They are held within the array all the same, to guard memory."""
    for i in range(job.count):
        entry = 0
        for d in range(job.dimensions):
            index = int(job.indices[d][i] + 0.5)
            entry = entry * job.lengths[d] + min(max(index, 0), job.lengths[d] - 1)
        job.target[i] = job.values[entry]


def lower_table(assembly: Assembly, task: RoutineTask) -> None:
    """Multilinear interpolation, and 0 outside the table; or else an array's entries."""
    table, target = assembly.model.spec.data[task.node.ref], assembly.memory(task.target)
    arguments = [assembly.memory(slot) for slot in task.sources]
    if table.is_array:
        lookup = ArrayLookup(
            indices=pointers(arguments),
            lengths=integers(table.values.shape),
            dimensions=len(arguments),
            values=np.ascontiguousarray(table.values, dtype=float),
            target=target,
            count=len(target),
        )
        assembly.emit(Instruction(_read_entries, lookup))
        return
    record = TableLookup(
        arguments=pointers(arguments),
        coordinates=pointers([packed(nodes) for nodes in table.coordinates]),
        lengths=integers(table.values.shape),
        ends=np.ravel(
            [_ends(*pair, assembly.model) for pair in zip(task.node.args, table.coordinates, strict=True)]
        ),
        watched=list(assembly.model.spec.data).index(task.node.ref) if "var" in task.node.ops else -1,
        dimensions=len(arguments),
        values=np.ascontiguousarray(table.values, dtype=float),
        target=target,
        count=len(target),
        cells=np.zeros(len(arguments), dtype=np.int64),
        shares=floats(len(arguments)),
    )
    assembly.emit(Instruction(_lookup, record))


def _ends(argument: Node, nodes: np.ndarray, model: Model) -> tuple[float, float]:
    """As in `interpolate`. A table of t that misses the run's start or end by rounding reaches it."""
    first, last = tolerant_ends(nodes)
    if "time" not in argument.ops:
        return first, last
    reaches_start = argument is TIME and first <= 0 < nodes[0]
    reaches_end = argument is TIME and nodes[-1] < model.time.end <= last
    return 0.0 if reaches_start else nodes[0], model.time.end if reaches_end else nodes[-1]


@as_written
def _lookup(job: TableLookup) -> None:
    for i in range(job.count):
        beyond = -1  # a dimension along which the point is outside
        for d in range(job.dimensions):
            nodes, n, z = job.coordinates[d], job.lengths[d], job.arguments[d][i]
            if z < job.ends[2 * d] or z > job.ends[2 * d + 1]:
                beyond = d
            z = lesser(greater(z, nodes[0]), nodes[n - 1])
            cell = job.cells[d] = min(max(count_up_to(nodes, n, z), 1), n - 1) - 1
            job.shares[d] = (z - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        if beyond >= 0 and job.watched < 0:
            job.target[i] = 0.0
            continue
        total = 0.0
        for corner in range(1 << job.dimensions):  # a bit for each dimension, the last lowest
            index = 0
            for d in range(job.dimensions):
                index = index * job.lengths[d] + job.cells[d] + (corner >> (job.dimensions - 1 - d) & 1)
            term = job.values[index]
            for d in range(job.dimensions):
                term *= job.shares[d] if corner >> (job.dimensions - 1 - d) & 1 else 1.0 - job.shares[d]
            total += term
        job.target[i] = total if beyond < 0 else 0.0
        if beyond >= 0 and abs(total) > job.dropped:
            job.dropped, job.dropped_at, job.dropped_along = abs(total), job.arguments[beyond][i], beyond
