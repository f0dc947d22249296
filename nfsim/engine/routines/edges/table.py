"""Edges with delays of their own, through a table, while the steps are equal.

Each point's past is copied from the history buffer into one row, with a sample at every half step. An edge is
then four fixed *taps* on four neighbouring samples: its weight times a cubic interpolation, of order 4.
A *far* edge reads nothing newer than four steps, so one pass with wide loads serves it for a *block* of four
steps. *Near* edges are summed once a step. Taps and rows are made afresh after each stop, for its step.

An edge whose delay d is under the step h reads the last step's polynomial P, continued. That alone would be
stable only for weak weights, so it reads

    P(t - d) + share * (F - P(t)),    share = (1 - d / h)^3,

where F is the operand at the stage. The added term is of order 4, cancels most of P's error, and makes d = 0
the same as no delay. With noise, P is constant and the power is 1, which gives the broken line exactly.

Just after a stop there is no P to continue. Near edges are then left to `reads.py`, as all are in the steps
that the schedule keeps from the table.
"""

import math

import numpy as np

from nfsim.engine.plan.edge_delays import FAR_STEPS, SPARE_SAMPLES, row_length
from nfsim.engine.routines.clock import Phase
from nfsim.engine.routines.edges.layout import shares
from nfsim.engine.routines.edges.reads import (
    EdgeReads,
    new_reads,
    oldest_piece,
    piece_at,
    polynomial,
    read_edges,
)
from nfsim.engine.routines.history_buffer import HistoryBuffer
from nfsim.engine.routines.vectors import Extents, add_scaled, copy
from nfsim.engine.runtime.compiling import Routine, expanded, inline
from nfsim.engine.runtime.intrinsics import LANES, call, load, multiply_add, splat, store
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Parallel, run
from nfsim.engine.runtime.records import (
    Floats,
    Indices,
    Integers,
    Program,
    Record,
    Saved,
    Subroutine,
    floats,
    integers,
)
from nfsim.engine.runtime.threads import ThreadPool
from nfsim.model.edges import Edges


class Taps(Record):
    """Those edges whose delays are over `above`, and at most `up_to`."""

    above: float
    up_to: float
    starts: Integers
    #: For each edge: its oldest sample, counted from the first row's sample for the time read; and its taps.
    offsets: Indices
    weights: Floats
    #: For each point of the field, the sum at `LANES` half steps in a row.
    sums: Saved[Floats]


class _Pass(Record):
    """One thread's share of the sums: for the receiving points from `first` up to `last`."""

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


class EdgeTable(Record):
    buffer: HistoryBuffer
    all_reads: EdgeReads
    near_reads: EdgeReads
    read_edges: Subroutine
    prepare: Subroutine
    far: Taps
    near: Taps
    sum_far: Program
    sum_near: Program
    column: Integers
    longest_delay: float
    #: The step for which the taps were made, and the samples that they reach back.
    step: float = 0.0
    kept: int = 0
    #: The edges under that step: their number, each one's target and source, and its weight times its share.
    short_count: int = 0
    short_ends: Integers
    short_weights: Floats
    #: Scratch: F - P(t).
    surprise: Floats
    row_length: int
    rows: Saved[Floats]
    #: The column of the step's start, and how many half steps of the block lie before it.
    present: Saved[int] = 0
    lane: Saved[int] = 0
    #: The far sum half a step before the step's start, and at its start, middle and end.
    far_sums: Saved[Floats]
    #: All that the table gives for the step's middle, and for its end.
    known: Saved[Floats]
    #: The number of the step that these are for.
    prepared: Saved[int] = -2


def new_table(reads: EdgeReads, edges: Edges, field: Extents, step: float, pool: ThreadPool) -> EdgeTable:
    """For steps from about half of `step` up to that. `reads` is for the same edges."""
    assert edges.delays is not None
    width, boundary = reads.buffer.width, FAR_STEPS * step
    near_edges = edges.where(edges.delays <= boundary)
    length = row_length(edges.longest_delay, step)
    rows, column = floats(width * length), integers([0])

    def new_taps(above: float, up_to: float, count: int) -> tuple[Taps, Program]:
        taps = Taps(
            above=above,
            up_to=up_to,
            starts=np.zeros(edges.points + 1, np.int64),
            offsets=np.zeros(count, np.int32),
            weights=floats(4 * count),
            sums=floats(LANES * width),
        )
        passes = [
            _Pass(taps=taps, **field, first=c.start, last=c.stop, rows=rows, row_length=length, column=column)
            for c in (shares(count, field) if count else [])
        ]
        return taps, pool.link([Parallel([Instruction(_sum_taps, one) for one in passes])])

    far, sum_far = new_taps(boundary, math.inf, edges.count - near_edges.count)
    near, sum_near = new_taps(-math.inf, boundary, near_edges.count)
    short = int(np.count_nonzero(edges.delays < 2 * step))
    return EdgeTable(
        buffer=reads.buffer,
        all_reads=reads,
        near_reads=new_reads(near_edges, field, reads.buffer, reads.negligible, reads.target, add=True),
        read_edges=read_edges,
        prepare=_prepare,
        far=far,
        near=near,
        sum_far=sum_far,
        sum_near=sum_near,
        column=column,
        longest_delay=edges.longest_delay,
        short_ends=np.zeros(2 * short, np.int64),
        short_weights=floats(short),
        surprise=floats(width),
        row_length=length,
        rows=rows,
        far_sums=floats(4 * width),
        known=floats(2 * width),
    )


@inline
def _make_taps(job: EdgeTable, taps: Taps, edges: EdgeReads) -> None:
    count, half_steps, linear = 0, 2.0 / job.step, job.buffer.terms == 2
    for i in range(edges.n):
        for e in range(edges.starts[i], edges.starts[i + 1]):
            if not taps.above < edges.delays[e] <= taps.up_to:
                continue
            # The four samples are centred on the time, unless they would pass the stage.
            lag, weight = edges.delays[e] * half_steps, edges.weights[e]
            back = max(math.ceil(lag) + 1, 3)
            x, four = back - lag, ahead(taps.weights, 4 * count)
            if linear:
                for k in range(4):
                    four[k] = weight * max(1.0 - abs(x - k), 0.0)
            else:
                early, late = weight * x * (x - 1.0), weight * (x - 2.0) * (x - 3.0)
                four[0], four[1] = late * (1.0 - x) / 6.0, late * x / 2.0
                four[2], four[3] = early * (3.0 - x) / 2.0, early * (x - 2.0) / 6.0
            taps.offsets[count] = edges.sources[e] * edges.inner * job.row_length - back
            count += 1
        taps.starts[i + 1] = count


@expanded
def _list_short_edges(job: EdgeTable) -> None:
    edges, count = job.near_reads, 0
    for i in range(edges.n):
        for e in range(edges.starts[i], edges.starts[i + 1]):
            share = 1.0 - edges.delays[e] / job.step
            if share > 0.0:
                job.short_ends[2 * count], job.short_ends[2 * count + 1] = i, edges.sources[e]
                job.short_weights[count] = edges.weights[e] * (share if job.buffer.terms == 2 else share**3)
                count += 1
    job.short_count = count


@Routine
def _sum_taps(job: _Pass) -> None:
    n, inner, taps = job.n, job.inner, job.taps
    starts, offsets, weights, one = taps.starts, taps.offsets, taps.weights, splat(1.0)
    for o in range(job.outer):
        for m in range(inner):
            rows = ahead(job.rows, (o * n * inner + m) * job.row_length + job.column[0])
            for i in range(job.first, job.last):
                a = b = c = d = splat(0.0)
                for e in range(starts[i], starts[i + 1]):
                    samples, four = ahead(rows, offsets[e]), ahead(weights, 4 * e)
                    a = multiply_add(splat(four[0]), load(samples, 0), a)
                    b = multiply_add(splat(four[1]), load(samples, 1), b)
                    c = multiply_add(splat(four[2]), load(samples, 2), c)
                    d = multiply_add(splat(four[3]), load(samples, 3), d)
                total = multiply_add(multiply_add(a, one, b), one, multiply_add(c, one, d))
                store(taps.sums, ((o * n + i) * inner + m) * LANES, total)


@inline
def _sample(job: EdgeTable, piece: Floats, theta: float, column: int) -> None:
    terms, width, length, rows = job.buffer.terms, job.buffer.width, job.row_length, ahead(job.rows, column)
    for j in range(width):
        rows[j * length] = polynomial(ahead(piece, 2 + j), terms, width, theta)


@expanded
def _fill_rows(job: EdgeTable) -> None:
    """From the history buffer, up to the step's start."""
    buffer, index = job.buffer, job.buffer.count - 1
    job.present = job.kept
    for back in range(job.kept + 1):
        t = buffer.clock.start - 0.5 * job.step * back
        while index > oldest_piece(buffer) and piece_at(buffer, index)[0] > t:
            index -= 1
        piece = piece_at(buffer, index)
        _sample(job, piece, max((t - piece[0]) * piece[1], 0.0), job.present - back)


@expanded
def _extend_rows(job: EdgeTable) -> None:
    """By the step just taken. Rows that are full are first moved back to their beginning."""
    if job.present + 3 + LANES > job.row_length:
        for j in range(job.buffer.width):
            row = ahead(job.rows, j * job.row_length)
            copy(ahead(row, job.present - job.kept), row, job.kept + 1)
        job.present = job.kept
    job.present += 2
    piece = piece_at(job.buffer, job.buffer.count - 1)
    _sample(job, piece, 0.5, job.present - 1)
    _sample(job, piece, 1.0, job.present)


@inline
def _continued(buffer: HistoryBuffer, fraction: float) -> float:
    """Where the last piece is read, to predict this fraction of the step. A noisy path is held instead."""
    return 1.0 if buffer.terms == 2 else 1.0 + fraction


@Routine
def _prepare(job: EdgeTable) -> None:
    """Forms all that the step needs from the known past."""
    buffer, clock, width = job.buffer, job.buffer.clock, job.buffer.width
    block, far_sums, known = job.far.sums, job.far_sums, job.known
    if job.step != clock.length:
        job.step, job.kept = clock.length, math.ceil(2 * job.longest_delay / clock.length) + SPARE_SAMPLES
        _make_taps(job, job.far, job.all_reads)
        _make_taps(job, job.near, job.near_reads)
        _list_short_edges(job)
    if clock.steps_since_stop == 0 or job.prepared != clock.steps_taken - 1:
        _fill_rows(job)
        job.column[0], job.lane = job.present - 1, 0
        run(job.sum_far)
        for j in range(width):
            far_sums[2 * width + j], far_sums[3 * width + j] = block[j * LANES], block[j * LANES + 1]
    else:
        _extend_rows(job)
        job.lane = (job.lane + 2) % LANES
    job.column[0], job.prepared = job.present + 1, clock.steps_taken
    if job.lane == 0:
        run(job.sum_far)
    copy(ahead(far_sums, 2 * width), far_sums, 2 * width)
    block = ahead(block, job.lane)
    for j in range(width):
        far_sums[2 * width + j], far_sums[3 * width + j] = block[j * LANES], block[j * LANES + 1]
    copy(ahead(far_sums, 2 * width), known, 2 * width)
    if clock.predicts and job.near.starts[job.all_reads.n]:
        piece, near = piece_at(buffer, buffer.count - 1), job.near.sums
        _sample(job, piece, _continued(buffer, 0.5), job.present + 1)
        _sample(job, piece, _continued(buffer, 1.0), job.present + 2)
        run(job.sum_near)
        for j in range(width):
            known[j] += near[j * LANES]
            known[width + j] += near[j * LANES + 1]


@expanded
def _interpolate_far_sums(job: EdgeTable, fraction: float) -> None:
    """For frames and samples inside a step: the cubic through the last four."""
    width, sums, target, x = job.buffer.width, job.far_sums, job.all_reads.target, 2.0 * fraction + 1.0
    early, late = x * (x - 1.0), (x - 2.0) * (x - 3.0)
    a, b, c, d = late * (1.0 - x) / 6.0, late * x / 2.0, early * (3.0 - x) / 2.0, early * (x - 2.0) / 6.0
    for j in range(width):
        target[j] = a * sums[j] + b * sums[width + j] + c * sums[2 * width + j] + d * sums[3 * width + j]


@expanded
def _add_short_edges(job: EdgeTable, fraction: float) -> None:
    """share * (F - P(t)), times the weight."""
    buffer, field, surprise = job.buffer, job.all_reads, job.surprise
    terms, width, source, target = buffer.terms, buffer.width, buffer.source, field.target
    piece, theta = piece_at(buffer, buffer.count - 1), _continued(buffer, fraction)
    for j in range(width):
        surprise[j] = source[j] - polynomial(ahead(piece, 2 + j), terms, width, theta)
    ends, weights, n, inner = job.short_ends, job.short_weights, field.n, field.inner
    if width == n:
        for e in range(job.short_count):
            target[ends[2 * e]] += weights[e] * surprise[ends[2 * e + 1]]
        return
    for o in range(field.outer):
        for e in range(job.short_count):
            i, j = (o * n + ends[2 * e]) * inner, (o * n + ends[2 * e + 1]) * inner
            add_scaled(ahead(surprise, j), weights[e], ahead(target, i), inner)


@Routine
def read_table(job: EdgeTable) -> None:
    clock, width = job.buffer.clock, job.buffer.width
    if clock.phase == Phase.START or not clock.tabled:
        call(job.read_edges, job.all_reads)
        return
    if job.prepared != clock.steps_taken:
        call(job.prepare, job)
    if clock.phase == Phase.BETWEEN:
        fraction = (clock.now[0] - clock.start) / clock.length
        _interpolate_far_sums(job, fraction)
    else:
        fraction = 0.5 if clock.phase == Phase.MIDDLE else 1.0
        copy(ahead(job.known, 0 if clock.phase == Phase.MIDDLE else width), job.all_reads.target, width)
    if clock.phase == Phase.BETWEEN or not clock.predicts:
        call(job.read_edges, job.near_reads)
    if clock.predicts and job.short_count:
        _add_short_edges(job, fraction)
