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

from nfsim.engine.plan.edge_delays import FAR_STEPS
from nfsim.engine.routines.clock import Phase
from nfsim.engine.routines.edges.reads import EdgeReads, new_reads, polynomial, read_edges
from nfsim.engine.routines.edges.rows import Rows, correct_breaks, extend_rows, fill_rows, new_rows, sample
from nfsim.engine.routines.edges.taps import (
    Taps,
    add_step,
    cubic_weights,
    make_taps,
    new_taps,
    sum_block,
    summing,
)
from nfsim.engine.routines.history_buffer import HistoryBuffer, piece_at
from nfsim.engine.routines.vectors import Extents, add_scaled, copy
from nfsim.engine.runtime.compiling import Routine, expanded, inline
from nfsim.engine.runtime.intrinsics import LANES, call
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import run
from nfsim.engine.runtime.records import (
    Floats,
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
    rows: Rows
    #: The step for which the taps were made.
    step: float = 0.0
    #: The edges under that step: their number, each one's target and source, and its weight times its share.
    short_count: int = 0
    short_ends: Integers
    short_weights: Floats
    #: Scratch: F - P(t).
    surprise: Floats
    #: How many half steps of the block lie before the step's start.
    lane: Saved[int] = 0
    #: For each point of the field, the far sum at the block's `LANES` half steps.
    block: Saved[Floats]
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
    rows, column = new_rows(reads.buffer, edges.longest_delay, step), integers([0])

    block, known = floats(LANES * width), floats(2 * width)
    far = new_taps(edges.points, edges.count - near_edges.count, boundary, math.inf)
    near = new_taps(edges.points, near_edges.count, -math.inf, boundary)
    short = int(np.count_nonzero(edges.delays < 2 * step))
    return EdgeTable(
        buffer=reads.buffer,
        all_reads=reads,
        near_reads=new_reads(near_edges, field, reads.buffer, reads.negligible, reads.target, add=True),
        read_edges=read_edges,
        prepare=_prepare,
        far=far,
        near=near,
        sum_far=pool.link([summing(sum_block, far, field, rows, column, block)]),
        sum_near=pool.link([summing(add_step, near, field, rows, column, known)]),
        column=column,
        short_ends=np.zeros(2 * short, np.int64),
        short_weights=floats(short),
        surprise=floats(width),
        rows=rows,
        block=block,
        far_sums=floats(4 * width),
        known=known,
    )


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


@inline
def _continued(buffer: HistoryBuffer, fraction: float) -> float:
    """Where the last piece is read, to predict this fraction of the step. A noisy path is held instead."""
    return 1.0 if buffer.terms == 2 else 1.0 + fraction


@inline
def _take_far_sums(job: EdgeTable) -> None:
    """The block's next two."""
    width, sums, block = job.buffer.width, job.far_sums, ahead(job.block, job.lane)
    copy(ahead(sums, 2 * width), sums, 2 * width)
    for j in range(width):
        sums[2 * width + j], sums[3 * width + j] = block[j * LANES], block[j * LANES + 1]


@Routine
def _prepare(job: EdgeTable) -> None:
    """Forms all that the step needs from the known past."""
    buffer, clock, rows = job.buffer, job.buffer.clock, job.rows
    if job.step != clock.length:
        job.step = clock.length
        make_taps(job.far, job.all_reads, job.step, rows.length)
        make_taps(job.near, job.near_reads, job.step, rows.length)
        _list_short_edges(job)
    afresh = clock.steps_since_stop == 0 or job.prepared != clock.steps_taken - 1
    if afresh:
        fill_rows(rows)
    else:
        extend_rows(rows)
    corrected = correct_breaks(rows)
    job.lane = 0 if afresh or corrected else (job.lane + 2) % LANES
    if afresh:  # the sums at the step's start, and half a step before
        job.column[0] = rows.present - 1
        run(job.sum_far)
        _take_far_sums(job)
    job.column[0], job.prepared = rows.present + 1, clock.steps_taken
    if job.lane == 0:
        run(job.sum_far)
    _take_far_sums(job)
    copy(ahead(job.far_sums, 2 * buffer.width), job.known, 2 * buffer.width)
    if clock.predicts and job.near.starts[job.all_reads.n]:
        piece = piece_at(buffer, buffer.count - 1)
        sample(rows, piece, _continued(buffer, 0.5), rows.present + 1)
        sample(rows, piece, _continued(buffer, 1.0), rows.present + 2)
        run(job.sum_near)


@expanded
def _interpolate_far_sums(job: EdgeTable, fraction: float) -> None:
    """For frames and samples inside a step: the cubic through the last four."""
    width, sums, target = job.buffer.width, job.far_sums, job.all_reads.target
    a, b, c, d = cubic_weights(2.0 * fraction + 1.0)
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
