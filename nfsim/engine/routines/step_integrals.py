"""Weighted sums of a step function on a ring, from its crossings alone.

H(z), averaged over cells, is 1 from each rise of z through 0 to the next fall, with z linear between points.
So for any weights w, whose running sum W is linear within each cell,

    sum of w H(z) = W at the falls - W at the rises + (the total of w, if H is 1 at the last point).

That costs one comparison a point for `LANES` rows of weights, and H itself is never stored.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import (
    COMPARED,
    LANES,
    load,
    multiply_add,
    splat,
    store,
    trailing_zeros,
    which_above,
)
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions
from nfsim.engine.runtime.records import Floats, Record, floats, packed

#: On a longer ring, the running sums would take much memory beside the fields.
MOST_POINTS = 1 << 16


class RingStep(NamedTuple):
    """H(direction * field + offset), where the offset is one number."""

    field: np.ndarray
    direction: float
    offset: np.ndarray


class StepIntegrals(Record):
    field: Floats
    direction: float
    offset: Floats
    n: int
    #: W at the left edge of each cell from -1 to n, for `LANES` rows of weights side by side.
    running_sums: Floats
    target: Floats


def running_sums(weights: np.ndarray) -> list[np.ndarray]:
    """Of rows of weights, as `integrate_step` takes them."""
    rows, n = weights.shape
    sums = np.zeros((n + 2, rows + -rows % LANES))
    sums[0, :rows], sums[2:, :rows] = -weights[:, -1], np.cumsum(weights.T, axis=0, dtype=np.longdouble)
    return [packed(sums[:, first : first + LANES]) for first in range(0, rows, LANES)]


def integrate_step(step: RingStep, sums: list[np.ndarray]) -> tuple[Instructions, np.ndarray]:
    """The instructions, and where they leave the sum of w H for each row of weights, with zeros after."""
    (field, direction, offset), target = step, floats(LANES * len(sums))
    instructions: Instructions = []
    for k, some in enumerate(sums):
        assert len(some) == LANES * (len(field) + 2)
        own = target[k * LANES : (k + 1) * LANES]
        record = StepIntegrals(
            field=field, direction=direction, offset=offset, n=len(field), running_sums=some, target=own
        )
        instructions.append(Instruction(_integrate, record))
    return instructions, target


@Routine
def _integrate(job: StepIntegrals) -> None:
    z, direction, level, n = job.field, job.direction, -job.offset[0], job.n
    previous = 1 if direction * z[n - 1] >= level else 0
    start = math.nan if math.isnan(direction * z[0] - level) else float(previous)
    total = multiply_add(splat(start), load(job.running_sums, (n + 1) * LANES), splat(0.0))
    sign, i = 2.0 * previous - 1.0, 0  # of the next crossing: 1 for a fall
    while i + COMPARED <= n:
        bits = which_above(ahead(z, i), direction, level)
        # A bit for each point that is on the other side from the point before it.
        changes = (bits ^ (bits << 1 | previous)) & ((1 << COMPARED) - 1)
        while changes:
            total, sign = _add_crossing(job, i + trailing_zeros(changes), sign, total), -sign
            changes &= changes - 1  # clears that bit
        previous, i = bits >> (COMPARED - 1), i + COMPARED
    while i < n:
        if (direction * z[i] >= level) != (sign > 0.0):
            total, sign = _add_crossing(job, i, sign, total), -sign
        i += 1
    store(job.target, 0, total)


@inline
def _add_crossing(job: StepIntegrals, i: int, sign: float, total: Any) -> Any:
    """Adds `sign` times W at the crossing between the point i and the one before it."""
    left = job.direction * job.field[i - 1 if i else job.n - 1] + job.offset[0]
    right = job.direction * job.field[i] + job.offset[0]
    # The crossing lies this share of the way from the edge between the two cells to the nearer point.
    share = abs(left + right) / abs(left - right) if abs(left - right) < math.inf else 0.0
    sums = ahead(job.running_sums, LANES)
    near, far = load(sums, i * LANES), load(sums, (i + 1 if abs(left) > abs(right) else i - 1) * LANES)
    rise = multiply_add(splat(0.5 * sign), multiply_add(splat(-1.0), near, far), splat(0.0))
    return multiply_add(splat(share), rise, multiply_add(splat(sign), near, total))
