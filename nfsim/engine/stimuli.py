"""Flashes and tables of data, in compiled code."""

import math
from collections.abc import Sequence

import numpy as np

from nfsim.engine.compiling import Routine
from nfsim.engine.memory import Floats, Integers, Pointers, Record, floats, packed, pointers
from nfsim.engine.program import Instruction
from nfsim.engine.vectors import count_up_to
from nfsim.model.inputs import Pulses
from nfsim.spec.sections import Samples


class Flash(Record):
    #: Between -inf and inf, so that some pulse is always the latest.
    onsets: Floats
    count: int
    duration: float
    now: Floats
    target: Floats
    wants_onset: int
    latest: int = 0


def flash(op: str, pulses: Pulses, now: np.ndarray, target: np.ndarray) -> Instruction:
    onsets = np.concatenate([[-np.inf], pulses.onsets, [np.inf]])
    record = Flash(
        onsets=onsets,
        count=len(onsets),
        duration=pulses.duration,
        now=now,
        target=target,
        wants_onset=op == "onset",
    )
    return Instruction(_flash, record)


@Routine
def _flash(job: Flash) -> None:
    t = job.now[0]
    if not job.onsets[job.latest] <= t < job.onsets[job.latest + 1]:
        job.latest = min(max(count_up_to(job.onsets, job.count, t), 1), job.count - 1) - 1
    onset = job.onsets[job.latest]
    on = t < onset + job.duration
    job.target[0] = (onset if on else t) if job.wants_onset else (1.0 if on else 0.0)


class Lookup(Record):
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


def lookup(table: Samples, arguments: Sequence[np.ndarray], target: np.ndarray) -> Instruction:
    record = Lookup(
        arguments=pointers(arguments),
        coordinates=pointers([packed(nodes) for nodes in table.coordinates]),
        lengths=np.array(table.values.shape),
        dimensions=len(arguments),
        values=np.ascontiguousarray(table.values, dtype=float),
        target=target,
        count=len(target),
        cells=np.zeros(len(arguments), dtype=np.int64),
        shares=floats(len(arguments)),
    )
    return Instruction(_lookup, record)


@Routine
def _lookup(job: Lookup) -> None:
    for i in range(job.count):
        inside = True
        for d in range(job.dimensions):
            nodes, n, z = job.coordinates[d], job.lengths[d], job.arguments[d][i]
            inside = inside and (nodes[0] <= z <= nodes[n - 1] or math.isnan(z))
            cell = job.cells[d] = min(max(count_up_to(nodes, n, z), 1), n - 1) - 1
            job.shares[d] = (z - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        total = 0.0
        for corner in range(1 << job.dimensions if inside else 0):
            index, weight = 0, 1.0
            for d in range(job.dimensions):
                side = corner >> d & 1
                index = index * job.lengths[d] + job.cells[d] + side
                weight *= job.shares[d] if side else 1.0 - job.shares[d]
            total += weight * job.values[index]
        job.target[i] = total
