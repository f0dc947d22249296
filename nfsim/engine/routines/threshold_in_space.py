"""The step function, averaged over the cells of a sheet or a volume. `model/cells.py` states the rule."""

from collections.abc import Sequence

import numpy as np

from nfsim.engine.routines.vectors import ghost_value
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Parallel
from nfsim.engine.runtime.records import Floats, Integers, Record, integers
from nfsim.engine.runtime.threads import pieces
from nfsim.model.cells import NEGLIGIBLE_SLOPE, Ghost

_APART = int(Ghost.APART)


class Threshold(Record):
    """H(direction * field + offset), on the rows along the last axis from `start` up to `stop`."""

    field: Floats
    direction: float
    offset: Floats
    target: Floats
    #: Three lengths, 1 for an axis that is not there, and a ghost for each.
    shape: Integers
    ghosts: Integers
    start: int
    stop: int


def threshold_in_space(
    field: np.ndarray,
    direction: float,
    offset: np.ndarray,
    target: np.ndarray,
    shape: Sequence[int],
    ghosts: Sequence[Ghost],
) -> Parallel:
    """`shape` has three lengths, 1 for an axis that is not there, and `ghosts` has one for each."""
    records = [
        Threshold(
            field=field,
            direction=direction,
            offset=offset,
            target=target,
            shape=integers(shape),
            ghosts=integers(ghosts),
            start=cut.start,
            stop=cut.stop,
        )
        for cut in pieces(len(target), shape[0] * shape[1])
    ]
    return Parallel([Instruction(_in_space, record) for record in records])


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
    for row in range(job.start, job.stop):
        i, j = row // n1, row % n1
        for k in range(n2):
            at = row * n2 + k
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
