"""Delays that depend on distance or are distributed: a table of lag by mode, on a history of coefficients.

Offsets with a delay under two steps are *near*. They have rows of their own for the middle and the end of a
step, in which the current stage is the newest node. The *far* ones read only the known past, so their sum is
formed at step ends alone, `BLOCK` steps in one pass over memory, and interpolated by a cubic in between.

No coefficient needs another, so threads share a large table by ranges of them.
"""

from typing import Any

import numpy as np

from nfsim.engine.routines.clock import Clock, HistoryOrder, Phase
from nfsim.engine.routines.convolution.lag_weights import BLOCK, FAR, LagWeights, new_lanes
from nfsim.engine.routines.vectors import add_product, copy
from nfsim.engine.runtime.compiling import Routine, expanded, inline
from nfsim.engine.runtime.intrinsics import LANES, call, load, multiply_add, prefetch, splat, store
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions, Parallel
from nfsim.engine.runtime.records import Floats, Record, Saved, Subroutine, floats
from nfsim.engine.runtime.threads import pieces

#: The sums that `add_sums` forms at once. More would not fit the 16 registers of a processor with AVX2.
SUMS = 4
#: How many numbers ahead of its use a row is fetched.
_LOOK_AHEAD = 8 * LANES
#: `LANES` numbers, as one value of compiled code.
Lanes = Any


class LagTable(Record):
    clock: Clock
    source: Floats
    target: Floats
    #: These two, `first` and `near` are those of `LagWeights`.
    head: Floats
    tail: Floats
    parts: int
    #: The coefficients in a plane, and how far apart the planes lie in the rows below.
    count: int
    stride: int
    planes: int
    first: int
    near: bool
    #: The coefficients at step ends. Node i is in row i % BLOCK of `recent`. From the next block on it is in
    #: `old`, shaped (coefficients / LANES, planes, length, LANES), in row i % length.
    length: int
    old: Saved[Floats]
    recent: Saved[Floats]
    #: For each step end of a block, the far sum over the nodes in `old`; and the number of that block.
    early: Floats
    block: int = -1
    #: If any lags are remote, their sum at each step end. Node `length` has the first row.
    has_remote: bool = False
    remote: Floats = None
    #: The far sum at the last four step ends, node i's in row i % 4.
    far: Saved[Floats]
    #: All but the current stage's part, and the last result. `_row_of` says which row is for which phase.
    known: Saved[Floats]
    results: Saved[Floats]
    #: The number of the newest node, and whether `known` is for the step after it.
    newest: Saved[int] = 0
    ready: Saved[bool] = False


class _Piece(Record):
    """The coefficients from `start`, which is a multiple of `LANES`, up to `stop`."""

    table: LagTable
    start: int
    stop: int
    prepare: Subroutine


def new_table(weights: LagWeights, clock: Clock, source: np.ndarray) -> LagTable:
    """It is empty until `lag_past.py` fills it."""
    basis, (parts, _, stride) = weights.basis, weights.head.shape
    width, length = stride * basis.planes, weights.tail.shape[2] - BLOCK
    return LagTable(
        clock=clock,
        source=source,
        target=floats(len(source)),
        head=weights.head,
        tail=weights.tail,
        parts=parts,
        count=basis.count,
        stride=stride,
        planes=basis.planes,
        first=weights.first,
        near=weights.near,
        length=length,
        old=new_lanes(basis.count, basis.planes, length),
        recent=floats(BLOCK * width),
        early=floats(BLOCK * width),
        far=floats(4 * width),
        known=floats(3 * width),
        results=floats(3 * len(source)),
    )


def reading(table: LagTable) -> Instructions:
    """They leave the convolution's coefficients in `target`."""
    return [_over_pieces(_read, table), Instruction(_note_ready, table)]


def updating(table: LagTable) -> Instructions:
    """They carry out the clock's `history_order`."""
    return [Instruction(_count_node, table), _over_pieces(_keep_node, table)]


def _over_pieces(routine: Routine, table: LagTable) -> Parallel:
    cuts = pieces(len(table.source), table.count)
    records = [_Piece(table=table, start=cut.start, stop=cut.stop, prepare=_prepare) for cut in cuts]
    return Parallel([Instruction(routine, record) for record in records])


@inline
def real_product(index: int) -> tuple[int, int, int, float]:
    """One real product within a complex one: the table's part, the planes read and written, and the sign."""
    return index // 2, (index + 1) // 2 % 2, index % 2, -1.0 if index == 2 else 1.0


@inline
def add_sums(
    lags: Floats,
    count: int,
    nodes: Floats,
    newest: int,
    length: int,
    upcoming: Floats,
    sign: float,
    totals: Floats,
    apart: int,
) -> None:
    """For `LANES` coefficients and each j under `SUMS`, adds to the jth of `totals`, which lie `apart`,

        sign * (the sum over a < count of lags[a + j] * nodes[(newest - a) % length]).

    Meanwhile as many rows at `upcoming` are fetched. The processor would not foresee them by itself.
    """
    s0 = s1 = s2 = s3 = splat(0.0)
    row = newest
    for age in range(count):
        prefetch(upcoming, age * LANES)
        z, w = load(nodes, row * LANES), ahead(lags, age * LANES)
        s0, s1 = multiply_add(load(w, 0), z, s0), multiply_add(load(w, LANES), z, s1)
        s2, s3 = multiply_add(load(w, 2 * LANES), z, s2), multiply_add(load(w, 3 * LANES), z, s3)
        row = row - 1 if row else length - 1
    store(totals, 0, multiply_add(splat(sign), s0, load(totals, 0)))
    store(totals, apart, multiply_add(splat(sign), s1, load(totals, apart)))
    store(totals, 2 * apart, multiply_add(splat(sign), s2, load(totals, 2 * apart)))
    store(totals, 3 * apart, multiply_add(splat(sign), s3, load(totals, 3 * apart)))


@inline
def _load(row: Floats, index: int) -> Lanes:
    """From one of many rows that are passed through side by side: more than the processor can foresee."""
    prefetch(row, index + _LOOK_AHEAD)
    return load(row, index)


@inline
def _store(row: Floats, index: int, value: Lanes) -> None:
    prefetch(row, index + _LOOK_AHEAD)
    store(row, index, value)


@expanded
def _begin_block(job: LagTable, start: int, stop: int) -> None:
    """Moves the last block's nodes to `old`, and forms `early`. After a restart they may be there already."""
    stride, planes, parts, length = job.stride, job.planes, job.parts, job.length
    width, history, table = stride * planes, length * LANES, (length + BLOCK) * LANES
    last = (job.newest + 1) // BLOCK * BLOCK - 1
    skipped = min(max(0, job.first - BLOCK), length)  # so many of the newest nodes meet no weight
    row, newest_read = (last + 1 - BLOCK) % length, (last - skipped + length) % length
    for offset in range(start, stop, LANES):
        old = ahead(job.old, offset // LANES * planes * history)
        for plane in range(planes):
            for j in range(BLOCK):
                at = j * width + plane * stride + offset
                if last == job.newest:
                    store(old, plane * history + (row + j) * LANES, _load(job.recent, at))
                _store(job.early, at, splat(0.0))
        for index in range(planes * parts):
            part, source, target, sign = real_product(index)
            lags = ahead(job.tail, (offset // LANES * parts + part) * table + (1 + skipped) * LANES)
            nodes, early = ahead(old, source * history), ahead(job.early, target * stride + offset)
            for j in range(0, BLOCK, SUMS):
                upcoming = ahead(lags, parts * table) if j else ahead(nodes, planes * history)
                add_sums(
                    ahead(lags, j * LANES),
                    length - skipped,
                    nodes,
                    newest_read,
                    length,
                    upcoming,
                    sign,
                    ahead(early, j * width),
                    width,
                )


@inline
def _plus_row(total: Lanes, job: LagTable, row: int, node: int, plane: int, offset: int) -> Lanes:
    """`total`, plus one plane of a row of the head times a row of `recent`, for `LANES` coefficients."""
    stride = job.stride
    factors = ahead(job.head, row * stride + offset)
    values = ahead(job.recent, node * job.planes * stride + offset)
    total = multiply_add(_load(factors, 0), _load(values, plane * stride), total)
    if job.parts == 2:
        imaginary = _load(factors, (FAR + BLOCK) * stride)
        crossed = multiply_add(imaginary, _load(values, (1 - plane) * stride), splat(0.0))
        total = multiply_add(splat(1.0 if plane else -1.0), crossed, total)
    return total


@inline
def _row_of(job: LagTable, phase: int) -> int:
    """In `known` and `results`. Rows 0 and 2 take turns, so that a step's end is the next one's start."""
    if phase == Phase.MIDDLE:
        return 1
    return 2 * ((job.newest + (1 if phase == Phase.END else 0)) % 2)


@Routine
def _prepare(piece: _Piece) -> None:
    """Forms all that the step needs from the known past."""
    job = piece.table
    stride, width, newest = job.stride, job.stride * job.planes, job.newest
    if job.block != (newest + 1) // BLOCK:
        _begin_block(job, piece.start, piece.stop)
    j = (newest + 1) % BLOCK
    early, remote = ahead(job.early, j * width), ahead(job.remote, (newest + 1 - job.length) * width)
    d0, d1 = ahead(job.far, (newest + 1) % 4 * width), ahead(job.far, newest % 4 * width)
    d2, d3 = ahead(job.far, (newest + 3) % 4 * width), ahead(job.far, (newest + 2) % 4 * width)
    at_middle = ahead(job.known, _row_of(job, Phase.MIDDLE) * width)
    at_end = ahead(job.known, _row_of(job, Phase.END) * width)
    for offset in range(piece.start, piece.stop, LANES):
        for plane in range(job.planes):
            i = plane * stride + offset
            end = _load(early, i)
            if job.has_remote:
                end = multiply_add(splat(1.0), _load(remote, i), end)
            for lag in range(job.first, j + 1):
                end = _plus_row(end, job, FAR + lag, j - lag, plane, offset)
            # The far sum in the middle of the step is the cubic through its last four values, d0 to d3.
            middle = multiply_add(splat(1 / 16), _load(d3, i), splat(0.0))
            middle = multiply_add(splat(-5 / 16), _load(d2, i), middle)
            middle = multiply_add(splat(15 / 16), _load(d1, i), middle)
            middle = multiply_add(splat(5 / 16), end, middle)
            _store(d0, i, end)
            if job.near:
                for age in range(3):
                    node = (newest - age) % BLOCK
                    end = _plus_row(end, job, 1 + age, node, plane, offset)
                    middle = _plus_row(middle, job, 5 + age, node, plane, offset)
            _store(at_end, i, end)
            _store(at_middle, i, middle)


@expanded
def _read_between(job: LagTable, first: int, n: int) -> None:
    """For frames and samples inside a step: a parabola through the step's three results."""
    clock, width, target = job.clock, job.count * job.planes, ahead(job.target, first)
    s = (clock.now[0] - clock.start) / clock.length
    a, b, c = (2.0 * s - 1.0) * (s - 1.0), 4.0 * s * (1.0 - s), s * (2.0 * s - 1.0)
    start = ahead(job.results, _row_of(job, Phase.START) * width + first)
    middle = ahead(job.results, _row_of(job, Phase.MIDDLE) * width + first)
    end = ahead(job.results, _row_of(job, Phase.END) * width + first) if job.ready else start
    for i in range(n):
        target[i] = a * start[i] + b * middle[i] + c * end[i]


@Routine
def _read(piece: _Piece) -> None:
    job, start, n = piece.table, piece.start, piece.stop - piece.start
    phase, count, stride, planes = job.clock.phase, job.count, job.stride, job.planes
    if phase == Phase.BETWEEN:
        for plane in range(planes):
            _read_between(job, plane * count + start, n)
        return
    if phase != Phase.START and not job.ready:
        call(piece.prepare, piece)
    row, real = _row_of(job, phase), ahead(job.head, (4 if phase == Phase.MIDDLE else 0) * stride + start)
    for plane in range(planes):
        known = ahead(job.known, (row * planes + plane) * stride + start)
        result = ahead(job.results, (row * planes + plane) * count + start)
        source, target = ahead(job.source, plane * count + start), ahead(job.target, plane * count + start)
        if job.near:
            for i in range(n):
                target[i] = result[i] = known[i] + real[i] * source[i]
        else:
            for i in range(n):
                target[i] = result[i] = known[i]
        if job.near and job.parts == 2:
            imaginary = ahead(real, (FAR + BLOCK) * stride)
            other = ahead(job.source, (1 - plane) * count + start)
            add_product(1.0 if plane else -1.0, imaginary, other, target, n)
            copy(target, result, n)


@Routine
def _note_ready(job: LagTable) -> None:
    if job.clock.phase == Phase.MIDDLE or job.clock.phase == Phase.END:
        job.ready, job.block = True, (job.newest + 1) // BLOCK


@Routine
def _count_node(job: LagTable) -> None:
    if job.clock.history_order & HistoryOrder.COMMIT:
        job.newest += 1
        job.ready = False


@Routine
def _keep_node(piece: _Piece) -> None:
    job, n = piece.table, piece.stop - piece.start
    for plane in range(job.planes):
        node = ahead(job.recent, (job.newest % BLOCK * job.planes + plane) * job.stride + piece.start)
        source = ahead(job.source, plane * job.count + piece.start)
        if job.clock.history_order & HistoryOrder.COMMIT:
            copy(source, node, n)
        elif job.clock.history_order & HistoryOrder.RESTART:
            for i in range(n):  # the mean of a jump's two sides keeps the integral over it to second order
                node[i] = 0.5 * (node[i] + source[i])
