"""The step function, averaged over cells. `model/cells.py` states the rule."""

import math

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly, StoredStep
from nfsim.engine.routines.step_integrals import MOST_POINTS, RingStep
from nfsim.engine.routines.surfaces import emit_threshold
from nfsim.engine.routines.threshold_in_space import Threshold, threshold_in_space
from nfsim.engine.routines.vectors import ghost_value
from nfsim.engine.runtime.compiling import Routine, expanded, inline
from nfsim.engine.runtime.intrinsics import COMPARED, compare_many, trailing_zeros
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, integers
from nfsim.model.cells import Ghost, step_ghosts


def lower_threshold(assembly: Assembly, task: RoutineTask) -> None:
    grid, (field, offset) = assembly.model.grid, task.sources
    if surfaces := grid.surfaces(task.node.axes):
        emit_threshold(assembly, task, *surfaces)
        return
    shape, on_lines = grid.shape(task.node.axes), step_ghosts(task.node, grid)
    ghosts = [on_lines.get(axis.name, Ghost.APART) for axis in grid.among(task.node.axes)]
    absent = 3 - len(shape)
    shape, ghosts = (1,) * absent + shape, [Ghost.WRAP] * absent + ghosts
    values, shift, target = assembly.memory(field), assembly.memory(offset), assembly.memory(task.target)
    if len(on_lines) != 1 or ghosts[-1] == Ghost.APART:
        assembly.emit(threshold_in_space(values, task.node.ref, shift, target, shape, ghosts))
        return
    record = Threshold(
        field=values,
        direction=task.node.ref,
        offset=shift,
        target=target,
        shape=integers(shape),
        ghosts=integers(ghosts),
        start=0,
        stop=shape[0] * shape[1],
    )
    store = Instruction(_on_lines, record)
    assembly.emit(store)
    is_ring = len(task.node.axes) == 1 and ghosts[-1] == Ghost.WRAP and len(values) <= MOST_POINTS
    # NumPy computes the past of a nested term, and puts it in the memory of H.
    if is_ring and task.node not in assembly.plan.nested:
        assembly.ring_steps[task.target] = StoredStep(RingStep(values, task.node.ref, shift), store)


@inline
def _overshoot(here: float, there: float) -> float:
    """What a crossing between a point and its neighbour adds to the point's cell."""
    if (here >= 0.0) == (there >= 0.0):
        return 0.0
    beyond = max(0.5 - here / (here - there), 0.0)
    return -beyond if here >= 0.0 else beyond


@Routine
def _on_lines(job: Threshold) -> None:
    """For a field that has one line, or one at each node."""
    for row in range(job.start, job.stop):
        _on_line(job, ahead(job.field, row * job.shape[2]), ahead(job.target, row * job.shape[2]))


@expanded
def _on_line(job: Threshold, z: Floats, target: Floats) -> None:
    """Compares whole vectors, and divides only where the sign changes."""
    direction, offset, n = job.direction, job.offset[0], job.shape[2]
    previous = 1 if direction * z[0] >= -offset else 0
    for start in range(0, n, COMPARED):
        count = min(COMPARED, n - start)
        if count == COMPARED:
            bits = compare_many(ahead(z, start), direction, -offset, ahead(target, start))
        else:
            bits = 0
            for i in range(count):
                above = 1 if direction * z[start + i] >= -offset else 0
                target[start + i] = above
                bits |= above << i
        # A bit for each point that is on the other side from the point before it.
        changes = (bits ^ (bits << 1 | previous)) & ((1 << count) - 1)
        previous = bits >> (COMPARED - 1)
        while changes:
            i = start + trailing_zeros(changes)
            changes &= changes - 1  # clears that bit
            left, right = direction * z[i - 1] + offset, direction * z[i] + offset
            beyond = left / (left - right) - 0.5
            if math.isfinite(left - right):
                target[i if beyond > 0.0 else i - 1] += beyond if left >= 0.0 else -beyond
    first, last, ghost = direction * z[0] + offset, direction * z[n - 1] + offset, job.ghosts[2]
    target[0] += _overshoot(first, ghost_value(ghost, first, direction * z[1] + offset, last))
    target[n - 1] += _overshoot(last, ghost_value(ghost, last, direction * z[n - 2] + offset, first))
    if math.isnan(first):
        target[0] = first
