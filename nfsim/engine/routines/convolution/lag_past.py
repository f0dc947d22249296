"""Gives a lag table its history: from the past before the start, or from a checkpoint."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from nfsim.engine.routines.clock import HistoryOrder, Phase
from nfsim.engine.routines.convolution.lag_table import (
    SUMS,
    LagTable,
    add_sums,
    reading,
    real_product,
    updating,
)
from nfsim.engine.routines.convolution.lag_weights import (
    BLOCK,
    FAR,
    RemoteLags,
    count_parts,
    in_lanes,
    new_lanes,
    put_in_lanes,
)
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.intrinsics import LANES
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import run_in_turn
from nfsim.engine.runtime.records import Floats, Record, floats

#: The coefficients at the step ends from so many steps before the start to so many, both included.
PastNodes = Callable[[int, int], Iterator[np.ndarray]]

#: The last nodes of the past go through the table's own routines, which leaves it the far sums that it needs.
_STEPPED = 4
#: Remote lags are summed in batches as long as the run, or this long if that is more.
_LEAST_BATCH = 64


def fill_table(table: LagTable, remote: RemoteLags | None, past: PastNodes) -> None:
    if remote:
        table.remote, table.has_remote = _remote_sums(table, remote, past), True
    earlier = past(table.length + _STEPPED - 1, 0)
    recent = table.recent.reshape(BLOCK, table.planes, table.stride)[:, :, : table.count]
    as_in_old = table.recent.reshape(BLOCK, table.planes, -1, LANES).transpose(2, 1, 0, 3)[: len(table.old)]
    for first in range(0, table.length, BLOCK):
        for row in recent:
            row[:] = next(earlier).reshape(table.planes, -1)
        table.old[:, :, first : first + BLOCK] = as_in_old
    table.newest, table.block = table.length - 1, -1
    one_step = reading(table) + updating(table)
    for node in earlier:
        table.source[:] = node
        table.clock.phase, table.clock.history_order = Phase.END, HistoryOrder.COMMIT
        run_in_turn(one_step)


class _RemoteBatch(Record):
    """Adds some remote lags' part to the sum at each step end."""

    #: As `new_lanes` shapes them: `batch` lags between `SUMS - 1` zeros on each side, and all that they read.
    lags: Floats
    nodes: Floats
    batch: int
    groups: int
    parts: int
    planes: int
    #: Shaped (ends, planes, stride).
    sums: Floats
    ends: int
    stride: int


def _remote_sums(table: LagTable, remote: RemoteLags, past: PastNodes) -> np.ndarray:
    """The sum over the remote lags l of M_l z_(n - l), for each node n from 1 - `_STEPPED` to the last."""
    basis, masses = remote.basis, remote.masses
    ends = math.ceil((remote.steps + _STEPPED) / SUMS) * SUMS
    sums = floats(ends * table.planes * table.stride)
    # The oldest nodes of the batch before, which are the newest of this one if it follows without a gap.
    shared: np.ndarray | None = None
    first = masses.next_row(FAR + remote.first)
    while first < masses.count:
        batch = min(max(ends, _LEAST_BATCH), masses.count - first)
        nodes, missing = new_lanes(table.count, table.planes, batch + ends - 1), batch + ends - 1
        if shared is not None:
            nodes[:, :, batch:], missing = shared, batch
        oldest = (first - FAR + batch - 1) + (_STEPPED - 1)
        for index, node in enumerate(past(oldest, oldest + 1 - missing)):
            put_in_lanes(nodes, index, node.reshape(table.planes, -1))
        rows = [masses.multiplier(row, half=True) for row in range(first, first + batch)]
        parts, rows = count_parts(basis, rows), [np.zeros_like(rows[0])] * (SUMS - 1) + rows
        _add_batch(
            _RemoteBatch(
                lags=in_lanes(basis, rows, parts, batch + 2 * (SUMS - 1)),
                nodes=nodes,
                batch=batch,
                groups=len(nodes),
                parts=parts,
                planes=table.planes,
                sums=sums,
                ends=ends,
                stride=table.stride,
            )
        )
        following = masses.next_row(first + batch)
        shared = nodes[:, :, : ends - 1] if following == first + batch else None
        first = following
    return sums


@Routine
def _add_batch(job: _RemoteBatch) -> None:
    count, length, width = job.batch + SUMS - 1, job.batch + job.ends - 1, job.planes * job.stride
    for group in range(job.groups):
        for index in range(job.planes * job.parts):
            part, source, target, sign = real_product(index)
            lags = ahead(job.lags, (group * job.parts + part) * (count + SUMS - 1) * LANES)
            nodes = ahead(job.nodes, (group * job.planes + source) * length * LANES)
            sums = ahead(job.sums, target * job.stride + group * LANES)
            for end in range(0, job.ends, SUMS):
                add_sums(
                    lags, count, nodes, end + count - 1, length, lags, sign, ahead(sums, end * width), width
                )


def restore_table(table: LagTable, stored: Mapping[str, np.ndarray]) -> None:
    """Puts a checkpoint's `Saved` fields into a table that has just been filled from the same past.

    The stored table may be of another length, since that depends on the run's end, and its rows may be padded
    otherwise. What it lacks is then the initial past. Raises ValueError if it does not fit.
    """
    planes, count, length = table.planes, table.count, table.length
    if stored["results"].size != table.results.size:
        raise ValueError("its lag table keeps other Fourier modes")
    table.results[:] = stored["results"]
    for name, rows in (("recent", BLOCK), ("far", 4), ("known", 3)):
        own = getattr(table, name).reshape(rows, planes, -1)
        own[:, :, :count] = stored[name].reshape(rows, planes, -1)[:, :, :count]

    old = stored["old"].reshape(len(table.old), planes, -1, LANES)
    newest, stored_length = int(stored["newest"]), old.shape[2]
    moved = newest // BLOCK * BLOCK  # the nodes before this one have been moved to `old`
    if length > stored_length and moved > 2 * stored_length:
        raise ValueError("its lag table goes less far back")
    # Each table gives the same node a number that is its own length ahead.
    for node in range(moved - min(length, stored_length), moved):
        table.old[:, :, (node - stored_length) % length] = old[:, :, node % stored_length]
    table.newest, table.ready, table.block = newest - stored_length + length, bool(stored["ready"]), -1
