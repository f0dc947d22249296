"""The inner loops of `table.py`: each edge as four weights on four neighbouring samples of its source."""

import math

import numpy as np

from nfsim.engine.routines.edges.layout import shares
from nfsim.engine.routines.edges.reads import EdgeReads
from nfsim.engine.routines.edges.rows import Rows
from nfsim.engine.routines.vectors import Extents
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import (
    LANES,
    four_zeros,
    load_four,
    load_shifted,
    multiply_add,
    splat,
    store,
    sum_of_four,
)
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Parallel
from nfsim.engine.runtime.records import Floats, Indices, Integers, Record, floats


class Taps(Record):
    """Of those edges whose delays are over `above`, and at most `up_to`."""

    above: float
    up_to: float
    starts: Integers
    #: For each edge: its oldest sample, counted from the first row's sample for the time read; and its taps.
    offsets: Indices
    weights: Floats


class TapSums(Record):
    """One thread's share: the receiving points from `first` up to `last`."""

    taps: Taps
    outer: int
    n: int
    inner: int
    first: int
    last: int
    rows: Floats
    row_length: int
    #: One number: the column of the first time to be summed.
    column: Integers
    target: Floats


def new_taps(points: int, count: int, above: float, up_to: float) -> Taps:
    """Room for `count` edges, which `make_taps` fills."""
    starts, offsets = np.zeros(points + 1, np.int64), np.zeros(count, np.int32)
    return Taps(above=above, up_to=up_to, starts=starts, offsets=offsets, weights=floats(4 * count))


def summing(
    routine: Routine, taps: Taps, field: Extents, rows: Rows, column: np.ndarray, target: np.ndarray
) -> Parallel:
    """`sum_block` or `add_step`, for all the receiving points."""
    records = [
        TapSums(
            taps=taps,
            **field,
            first=cut.start,
            last=cut.stop,
            rows=rows.samples,
            row_length=rows.length,
            column=column,
            target=target,
        )
        for cut in shares(len(taps.offsets), field)
    ]
    return Parallel([Instruction(routine, record) for record in records])


@inline
def cubic_weights(x: float) -> tuple[float, float, float, float]:
    """Those that interpolate at x, from values at 0, 1, 2 and 3."""
    early, late = x * (x - 1.0), (x - 2.0) * (x - 3.0)
    return late * (1.0 - x) / 6.0, late * x / 2.0, early * (3.0 - x) / 2.0, early * (x - 2.0) / 6.0


@inline
def make_taps(taps: Taps, edges: EdgeReads, step: float, row_length: int) -> None:
    """By a cubic, or by a straight line where the history is kept as one."""
    count, linear = 0, edges.buffer.terms == 2
    for i in range(edges.n):
        for e in range(edges.starts[i], edges.starts[i + 1]):
            if not taps.above < edges.delays[e] <= taps.up_to:
                continue
            # The four samples are centred on the time, unless they would pass the stage.
            lag = 2.0 * edges.delays[e] / step
            back = max(math.ceil(lag) + 1, 3)
            cubic = cubic_weights(back - lag)
            for k in range(4):
                share = max(1.0 - abs(back - lag - k), 0.0) if linear else cubic[k]
                taps.weights[4 * count + k] = edges.weights[e] * share
            taps.offsets[count] = edges.sources[e] * edges.inner * row_length - back
            count += 1
        taps.starts[i + 1] = count


@Routine
def sum_block(job: TapSums) -> None:
    """For each point of the field, the sums at `LANES` half steps in a row. Each lane is one time."""
    n, inner, taps = job.n, job.inner, job.taps
    starts, offsets, weights, one = taps.starts, taps.offsets, taps.weights, splat(1.0)
    for o in range(job.outer):
        for m in range(inner):
            rows = ahead(job.rows, (o * n * inner + m) * job.row_length + job.column[0])
            for i in range(job.first, job.last):
                a = b = c = d = splat(0.0)
                for e in range(starts[i], starts[i + 1]):
                    samples, four = load_shifted(rows, offsets[e]), ahead(weights, 4 * e)
                    a = multiply_add(splat(four[0]), samples[0], a)
                    b = multiply_add(splat(four[1]), samples[1], b)
                    c = multiply_add(splat(four[2]), samples[2], c)
                    d = multiply_add(splat(four[3]), samples[3], d)
                total = multiply_add(multiply_add(a, one, b), one, multiply_add(c, one, d))
                store(job.target, ((o * n + i) * inner + m) * LANES, total)


@Routine
def add_step(job: TapSums) -> None:
    """Adds the sums at two half steps in a row to two fields. Each lane is one tap."""
    n, inner, taps = job.n, job.inner, job.taps
    starts, offsets, weights, width = taps.starts, taps.offsets, taps.weights, job.outer * n * inner
    for o in range(job.outer):
        for m in range(inner):
            rows = ahead(job.rows, (o * n * inner + m) * job.row_length + job.column[0])
            target = ahead(job.target, o * n * inner + m)
            for i in range(job.first, job.last):
                middle = end = four_zeros()
                for e in range(starts[i], starts[i + 1]):
                    four, samples = load_four(weights, 4 * e), ahead(rows, offsets[e])
                    middle = multiply_add(four, load_four(samples, 0), middle)
                    end = multiply_add(four, load_four(samples, 1), end)
                target[i * inner] += sum_of_four(middle)
                target[width + i * inner] += sum_of_four(end)
