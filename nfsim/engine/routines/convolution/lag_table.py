"""Delays that depend on distance or are distributed: a table of lag by mode, on a history of coefficients.

Offsets with a delay under two steps are *near*. They have rows of their own for the middle and the end of a
step, in which the current stage is the newest node. The *far* ones read only the known past, so their sum is
formed at step ends alone, `BLOCK` steps in one pass over memory, and interpolated by a cubic in between.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfsim.engine.routines.clock import Clock, HistoryOrder, Phase
from nfsim.engine.routines.convolution.basis import NEGLIGIBLE_IMAGINARY, Basis
from nfsim.engine.routines.vectors import add_product, copy
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import LANES, call, load, multiply_add, splat, store
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Record, Saved, Subroutine, floats, packed
from nfsim.model.lags import centred
from nfsim.numerics.quadrature import lagrange

#: The steps whose far sums are formed in one pass.
BLOCK = 8
#: The coefficients that fit the cache together.
_TILE = 512
#: Rows 0 to 3 are the near ones for a step's end, 4 to 7 for its middle, and `FAR + l` is the lag l.
FAR = 8


class LagTable(Record):
    clock: Clock
    source: Floats
    target: Floats
    #: These three, `first` and `near` are those of `LagWeights`.
    head: Floats
    tail: Floats
    parts: int
    #: The coefficients in a plane, and the same rounded up to whole lanes, as the planes below are.
    count: int
    stride: int
    planes: int
    first: int
    near: bool
    accumulate: Subroutine
    #: The coefficients at step ends. Node i is in row i % BLOCK of `recent`. From the next block on it is in
    #: `old`, shaped (coefficients / LANES, planes, groups * BLOCK, LANES), in row i % (groups * BLOCK).
    groups: int
    old: Saved[Floats]
    recent: Saved[Floats]
    #: For each step end of the block, the far sum over the nodes known when the block began.
    early: Saved[Floats]
    #: The far sum at the last four step ends, node i's in row i % 4.
    far: Saved[Floats]
    #: By phase: all but the current stage's part, and the last result.
    known: Saved[Floats]
    results: Saved[Floats]
    #: The number of the newest node, and whether `known` is for this step.
    newest: Saved[int] = 0
    ready: Saved[bool] = False


def table_rows(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows through which delays of so many steps are read, as `model.lags.RowWeights` gives them."""
    every, first, weights = centred(lags)
    near = np.flatnonzero(lags < 2)
    middle = lagrange(np.array([0, 0.5, 1.5, 2.5]), lags[near])
    rows = np.concatenate([np.where(lags < 2, 0, FAR + first), np.full(len(near), 4)])
    return np.concatenate([every, near]), rows, np.concatenate([weights, middle])


@dataclass(frozen=True, eq=False)
class LagWeights:
    """A kernel's multiplier at each lag, laid out for the routines."""

    basis: Basis
    #: Real parts, then any imaginary parts. `head` is shaped (parts, rows, coefficients), up to the lag
    #: `BLOCK - 1`. `tail` has all far lags, as (coefficients / LANES, parts, lags, LANES), to be read in
    #: order.
    head: np.ndarray
    tail: np.ndarray
    #: The shortest far lag that has any weight, and whether any delay is near.
    first: int
    near: bool

    def new_table(self, clock: Clock, source: np.ndarray, target: np.ndarray) -> LagTable:
        parts, _, stride = self.head.shape
        width, groups = stride * self.basis.planes, self.tail.shape[2] // BLOCK - 1
        return LagTable(
            clock=clock,
            source=source,
            target=target,
            head=self.head,
            tail=self.tail,
            parts=parts,
            count=self.basis.count,
            stride=stride,
            planes=self.basis.planes,
            first=self.first,
            near=self.near,
            accumulate=_accumulate,
            groups=groups,
            old=floats(groups * BLOCK * width),
            recent=floats(BLOCK * width),
            early=floats(BLOCK * width),
            far=floats(4 * width),
            known=floats(3 * width),
            results=floats(3 * len(source)),
        )


def lay_out(basis: Basis, rows: list[np.ndarray]) -> LagWeights:
    """From the multiplier of each row. It empties `rows`, which may be large."""
    stride = math.ceil(basis.count / LANES) * LANES
    lags = (max(1, math.ceil((len(rows) - FAR - 1) / BLOCK)) + 1) * BLOCK
    size = max(np.abs(row).max() for row in rows)
    imaginary = max(np.abs(row.imag).max() for row in rows)
    parts = 2 if basis.planes == 2 and imaginary > NEGLIGIBLE_IMAGINARY * size else 1
    table = np.zeros((parts, FAR + lags, stride))
    while rows:
        factors = basis.select(rows.pop())
        table[:, len(rows), : basis.count] = [factors.real, factors.imag][:parts]
    used = np.asarray(table.any(axis=(0, 2)))
    head = table[:, : FAR + BLOCK]
    tail = table[:, FAR:].reshape(parts, lags, -1, LANES).transpose(2, 0, 1, 3)
    first = max(1, int(np.argmax(used[FAR:])))
    return LagWeights(
        basis,
        packed(head).reshape(head.shape),
        packed(tail).reshape(tail.shape),
        first,
        bool(used[:FAR].any()),
    )


def nodes_needed(table: LagTable) -> int:
    return table.groups * BLOCK + 4


def fill_table(table: LagTable, earlier: Iterator[np.ndarray]) -> None:
    """`earlier` gives the coefficients at the last `nodes_needed` step ends, up to the start.

    The last four go through the table's own routines, which leaves it the far sums that it needs.
    """
    table.newest = table.groups * BLOCK - 1
    recent = table.recent.reshape(BLOCK, table.planes, table.stride)
    old = table.old.reshape(-1, table.planes, table.newest + 1, LANES)
    for index in range(table.newest + 1):
        recent[index % BLOCK, :, : table.count] = next(earlier).reshape(table.planes, -1)
        old[:, :, index] = recent[index % BLOCK].reshape(table.planes, -1, LANES).swapaxes(0, 1)
    for node in earlier:
        table.source[:] = node
        table.clock.phase, table.clock.history_order = Phase.END, HistoryOrder.COMMIT
        read_table(table)
        update_table(table)


@inline
def _term(index: int) -> tuple[int, int, int, float]:
    """One real product within a complex one: the table's part, the planes read and written, and the sign."""
    return index // 2, (index + 1) // 2 % 2, index % 2, -1.0 if index == 2 else 1.0


@inline
def _add_groups(job: LagTable, lags: Floats, nodes: Floats, sign: float, add: bool, early: Floats) -> None:
    """For eight coefficients, the old nodes' part in all the step ends of a block, summed in registers."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    skipped = max(0, job.first // BLOCK - 1)
    group = (job.newest // BLOCK - skipped) % job.groups
    for age in range(skipped, job.groups):
        for i in range(BLOCK):
            z = load(nodes, (group * BLOCK + BLOCK - 1 - i) * LANES)
            w = ahead(lags, (1 + age * BLOCK + i) * LANES)
            s0, s1 = multiply_add(load(w, 0), z, s0), multiply_add(load(w, LANES), z, s1)
            s2, s3 = multiply_add(load(w, 2 * LANES), z, s2), multiply_add(load(w, 3 * LANES), z, s3)
            s4, s5 = multiply_add(load(w, 4 * LANES), z, s4), multiply_add(load(w, 5 * LANES), z, s5)
            s6, s7 = multiply_add(load(w, 6 * LANES), z, s6), multiply_add(load(w, 7 * LANES), z, s7)
        group = group - 1 if group else job.groups - 1
    sums, width = (s0, s1, s2, s3, s4, s5, s6, s7), job.stride * job.planes
    for j in range(BLOCK):
        store(
            early,
            j * width,
            multiply_add(splat(sign), sums[j], load(early, j * width) if add else splat(0.0)),
        )


@inline
def _begin_block(job: LagTable) -> None:
    stride, planes, length = job.stride, job.planes, job.groups * BLOCK * LANES
    newest_group = job.newest // BLOCK % job.groups * BLOCK * LANES
    for offset in range(0, stride, LANES):
        old = ahead(job.old, offset // LANES * planes * length)
        for plane in range(planes):
            for i in range(BLOCK):
                store(
                    old,
                    plane * length + newest_group + i * LANES,
                    load(job.recent, (i * planes + plane) * stride + offset),
                )
        for index in range(planes * job.parts):
            part, source, target, sign = _term(index)
            lags = ahead(job.tail, (offset // LANES * job.parts + part) * (length + BLOCK * LANES))
            _add_groups(
                job,
                lags,
                ahead(old, source * length),
                sign,
                part > 0,
                ahead(job.early, target * stride + offset),
            )


@inline
def _add_row(job: LagTable, row: int, node: Floats, apart: int, target: Floats, offset: int, n: int) -> None:
    """Adds a row of the head times a node, for n coefficients. The planes of both lie `apart`."""
    for index in range(job.planes * job.parts):
        part, read_from, add_to, sign = _term(index)
        factors = ahead(job.head, (part * (FAR + BLOCK) + row) * job.stride + offset)
        add_product(
            sign, factors, ahead(node, read_from * apart + offset), ahead(target, add_to * apart + offset), n
        )


@Routine
def _accumulate(job: LagTable) -> None:
    """Forms all that the step needs from the known past, a cache's worth of coefficients at a time."""
    stride, width, newest = job.stride, job.stride * job.planes, job.newest
    j = (newest + 1) % BLOCK
    if j == 0:
        _begin_block(job)
    d0, d1 = ahead(job.far, (newest + 1) % 4 * width), ahead(job.far, newest % 4 * width)
    d2, d3 = ahead(job.far, (newest + 3) % 4 * width), ahead(job.far, (newest + 2) % 4 * width)
    early = ahead(job.early, j * width)
    middle = ahead(job.known, Phase.MIDDLE * width)
    end = ahead(job.known, Phase.END * width)
    for offset in range(0, stride, _TILE):
        n = min(_TILE, stride - offset)
        for lag in range(job.first, j + 1):
            _add_row(job, FAR + lag, ahead(job.recent, (j - lag) * width), stride, early, offset, n)
        # The far sum in the middle of the step is the cubic through its last four values, d0 to d3.
        for plane in range(job.planes):
            for i in range(plane * stride + offset, plane * stride + offset + n, LANES):
                latest = load(early, i)
                between = multiply_add(
                    splat(5 / 16), latest, multiply_add(splat(1 / 16), load(d3, i), splat(0.0))
                )
                between = multiply_add(
                    splat(15 / 16), load(d1, i), multiply_add(splat(-5 / 16), load(d2, i), between)
                )
                store(d0, i, latest)
                store(end, i, latest)
                store(middle, i, between)
        if job.near:
            for k in range(6):  # the last three nodes, for the end and for the middle
                age, for_middle = k // 2, k % 2
                node = ahead(job.recent, (newest - age) % BLOCK * width)
                row, total = (5 + age, middle) if for_middle else (1 + age, end)
                _add_row(job, row, node, stride, total, offset, n)
    job.ready = True


@Routine
def read_table(job: LagTable) -> None:
    clock, count, width = job.clock, job.count, job.count * job.planes
    phase, target, results = clock.phase, job.target, job.results
    if (
        phase == Phase.BETWEEN
    ):  # frames and samples inside a step: a parabola through the step's three results
        s = (clock.now[0] - clock.start) / clock.length
        a, b, c = (2.0 * s - 1.0) * (s - 1.0), 4.0 * s * (1.0 - s), s * (2.0 * s - 1.0)
        for i in range(width):
            target[i] = a * results[i] + b * results[width + i] + c * results[2 * width + i]
        return
    if phase != Phase.START and not job.ready:
        call(job.accumulate, job)
    for offset in range(0, count, _TILE):
        n = min(_TILE, count - offset)
        for plane in range(job.planes):
            copy(
                ahead(job.known, (phase * job.planes + plane) * job.stride + offset),
                ahead(target, plane * count + offset),
                n,
            )
        if job.near:
            _add_row(job, 4 if phase == Phase.MIDDLE else 0, job.source, count, target, offset, n)
        for plane in range(job.planes):
            copy(
                ahead(target, plane * count + offset),
                ahead(results, phase * width + plane * count + offset),
                n,
            )


@Routine
def update_table(job: LagTable) -> None:
    """Carries out the clock's `history_order`."""
    count, planes, order = job.count, job.planes, job.clock.history_order
    if order & HistoryOrder.COMMIT:
        job.newest += 1
        job.ready = False
        copy(ahead(job.known, Phase.END * job.stride * planes), job.known, job.stride * planes)
        copy(ahead(job.results, Phase.END * count * planes), job.results, count * planes)
    if not order & (HistoryOrder.RESTART | HistoryOrder.COMMIT):
        return
    for plane in range(planes):
        node = ahead(job.recent, (job.newest % BLOCK * planes + plane) * job.stride)
        source = ahead(job.source, plane * count)
        for i in range(count):  # the mean of both sides of a jump keeps the integral over it to second order
            node[i] = source[i] if order & HistoryOrder.COMMIT else 0.5 * (node[i] + source[i])
