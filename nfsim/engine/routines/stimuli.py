"""Flashes and tables of data, in compiled code."""

import math

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import count_up_to
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import (
    Floats,
    Integers,
    Pointers,
    Record,
    floats,
    integers,
    packed,
    pointers,
)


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
    assembly.emit(Instruction(_flash, record))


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


class TableLookup(Record):
    arguments: Pointers
    coordinates: Pointers
    lengths: Integers
    dimensions: int
    values: Floats
    target: Floats
    count: int
    #: Scratch: for each dimension, the cell and the share of it.
    cells: Integers
    shares: Floats


def lower_table(assembly: Assembly, task: RoutineTask) -> None:
    """Multilinear interpolation, and 0 outside the table."""
    table, target = assembly.model.spec.data[task.node.ref], assembly.memory(task.target)
    arguments = [assembly.memory(slot) for slot in task.sources]
    record = TableLookup(
        arguments=pointers(arguments),
        coordinates=pointers([packed(nodes) for nodes in table.coordinates]),
        lengths=integers(table.values.shape),
        dimensions=len(arguments),
        values=np.ascontiguousarray(table.values, dtype=float),
        target=target,
        count=len(target),
        cells=np.zeros(len(arguments), dtype=np.int64),
        shares=floats(len(arguments)),
    )
    assembly.emit(Instruction(_lookup, record))


@Routine
def _lookup(job: TableLookup) -> None:
    for i in range(job.count):
        inside = True
        for d in range(job.dimensions):
            nodes, n, z = job.coordinates[d], job.lengths[d], job.arguments[d][i]
            inside = inside and (nodes[0] <= z <= nodes[n - 1] or math.isnan(z))
            cell = job.cells[d] = min(max(count_up_to(nodes, n, z), 1), n - 1) - 1
            job.shares[d] = (z - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        if not inside:
            job.target[i] = 0.0
            continue
        total = 0.0
        for corner in range(1 << job.dimensions):  # a bit for each dimension
            index, weight = 0, 1.0
            for d in range(job.dimensions):
                side = corner >> d & 1
                index = index * job.lengths[d] + job.cells[d] + side
                weight *= job.shares[d] if side else 1.0 - job.shares[d]
            total += weight * job.values[index]
        job.target[i] = total
