"""The step function, averaged over cells. `model/cells.py` states the rule."""

import math

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.surfaces import emit_threshold
from nfsim.engine.routines.vectors import ghost_value
from nfsim.engine.runtime.compiling import Routine, expanded, inline
from nfsim.engine.runtime.intrinsics import COMPARED, compare_many, trailing_zeros
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Integers, Record, integers
from nfsim.model.cells import NEGLIGIBLE_SLOPE, Ghost, step_ghosts

_APART = int(Ghost.APART)


class Threshold(Record):
    """H(direction * field + offset)."""

    field: Floats
    direction: float
    offset: Floats
    target: Floats
    #: Three lengths, 1 for an axis that is not there, and a ghost for each.
    shape: Integers
    ghosts: Integers


def lower_threshold(assembly: Assembly, task: RoutineTask) -> None:
    grid, (field, offset) = assembly.model.grid, task.sources
    if surfaces := grid.surfaces(task.node.axes):
        emit_threshold(assembly, task, *surfaces)
        return
    shape, on_lines = grid.shape(task.node.axes), step_ghosts(task.node, grid)
    ghosts = [on_lines.get(axis.name, Ghost.APART) for axis in grid.among(task.node.axes)]
    absent = 3 - len(shape)
    record = Threshold(
        field=assembly.memory(field),
        direction=task.node.ref,
        offset=assembly.memory(offset),
        target=assembly.memory(task.target),
        shape=integers([1] * absent + list(shape)),
        ghosts=integers([Ghost.WRAP] * absent + ghosts),
    )
    is_along_last = len(on_lines) == 1 and ghosts[-1] != Ghost.APART
    assembly.emit(Instruction(_on_lines if is_along_last else _in_space, record))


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
    for row in range(job.shape[0] * job.shape[1]):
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


@inline
def _rises(z: Floats, i: int, n: int, stride: int, ghost: int) -> tuple[float, float]:
    """Half the change from the point at `z`, the ith of its line, to its neighbour on either side."""
    if n == 1 or ghost == _APART:
        return 0.0, 0.0
    before = z[-stride] if i > 0 else ghost_value(ghost, z[0], z[stride], z[(n - 1) * stride])
    after = z[stride] if i < n - 1 else ghost_value(ghost, z[0], z[-stride], z[(1 - n) * stride])
    return 0.5 * (before - z[0]), 0.5 * (after - z[0])


@inline
def _cube(z: float) -> float:
    return max(z, 0.0) ** 3


@inline
def _share_above(corner: float, p: float, q: float, r: float) -> float:
    """The share of the unit cube in which corner + p x + q y + r z is not negative."""
    top = corner + max(p, 0.0) + max(q, 0.0) + max(r, 0.0)
    p, q, r = abs(p), abs(q), abs(r)
    a, b, c = max(p, q, r), max(min(p, q), min(max(p, q), r)), min(p, q, r)
    if a == 0.0:
        return 1.0 if top >= 0.0 else 0.0
    z, b, c = top / a, b / a, c / a
    if b <= NEGLIGIBLE_SLOPE:
        return min(max(z - 0.5 * (b + c), 0.0), 1.0)
    if c <= NEGLIGIBLE_SLOPE:
        z = min(max(z - 0.5 * c, 0.0), 1.0 + b)
        return (z * z - max(z - 1.0, 0.0) ** 2 - max(z - b, 0.0) ** 2) / (2.0 * b)
    z = min(z, 1.0 + b + c)
    singles = _cube(z - 1.0) + _cube(z - b) + _cube(z - c)
    pairs = _cube(z - 1.0 - b) + _cube(z - 1.0 - c) + _cube(z - b - c)
    return min(max((_cube(z) - singles + pairs) / (6.0 * b * c), 0.0), 1.0)


@Routine
def _in_space(job: Threshold) -> None:
    direction, offset, target, ghosts = job.direction, job.offset[0], job.target, job.ghosts
    n0, n1, n2 = job.shape[0], job.shape[1], job.shape[2]
    for i in range(n0):
        for j in range(n1):
            for k in range(n2):
                at = (i * n1 + j) * n2 + k
                z = ahead(job.field, at)
                p = _rises(z, i, n0, n1 * n2, ghosts[0])
                q = _rises(z, j, n1, n2, ghosts[1])
                r = _rises(z, k, n2, 1, ghosts[2])
                value = direction * z[0] + offset
                if abs(value) > abs(p[0]) + abs(p[1]) + abs(q[0]) + abs(q[1]) + abs(r[0]) + abs(r[1]):
                    target[at] = 1.0 if value >= 0.0 else 0.0
                    continue
                total = 0.0
                for side in range(8):  # the cell's corners: a bit for each axis
                    a, b, c = p[side & 1], q[side >> 1 & 1], r[side >> 2]
                    total += _share_above(value, direction * a, direction * b, direction * c)
                target[at] = total / 8.0 if value == value else value
