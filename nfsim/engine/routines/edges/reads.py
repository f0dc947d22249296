"""Edges with delays of their own, each read from the history buffer's polynomial for its time.

This is as accurate as a constant delay is, whatever the steps. It costs a search and a polynomial for each
edge, at every evaluation of the right side.
"""

import numpy as np

from nfsim.engine.routines.history_buffer import HistoryBuffer
from nfsim.engine.routines.vectors import Extents, add_scaled, fill
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Indices, Integers, Record, integers, shared
from nfsim.model.edges import Edges

#: The range of the delays is cut into bins, whose pieces of history are found once for all their edges.
_EDGES_A_BIN, _MOST_BINS = 16, 1024


class EdgeReads(Record):
    buffer: HistoryBuffer
    outer: int
    n: int
    inner: int
    starts: Integers
    sources: Indices
    weights: Floats
    delays: Floats
    #: A delay up to this is none: the edge reads the present.
    negligible: float
    bins: int
    bin_width: float
    #: Scratch: the piece that is read at each end of a bin.
    bin_pieces: Integers
    target: Floats
    add: bool


def new_reads(
    edges: Edges, field: Extents, buffer: HistoryBuffer, negligible: float, target: np.ndarray, add: bool
) -> EdgeReads:
    bins = min(edges.count // _EDGES_A_BIN + 1, _MOST_BINS)
    return EdgeReads(
        buffer=buffer,
        **field,
        starts=integers(edges.starts),
        sources=shared(edges.sources, np.int32),
        weights=shared(edges.weights, float),
        delays=shared(edges.delays, float),
        negligible=negligible,
        bins=bins,
        bin_width=max(edges.longest_delay, negligible) / bins,
        bin_pieces=integers([0] * (bins + 4)),
        target=target,
        add=add,
    )


@inline
def oldest_piece(buffer: HistoryBuffer) -> int:
    return max(0, buffer.count - buffer.capacity + 1)


@inline
def polynomial(coefficients: Floats, terms: int, width: int, theta: float) -> float:
    """One point's value, at the fraction `theta` of a piece. Its coefficients lie `width` apart."""
    c = coefficients
    if terms == 2:
        return c[0] + theta * c[width]
    return c[0] + theta * (c[width] + theta * (c[2 * width] + theta * (c[3 * width] + theta * c[4 * width])))


@inline
def _row(position: int, capacity: int, length: int) -> int:
    """Where a piece begins in the buffer, from its row counted on beyond the ring's end."""
    return (position - capacity if position >= capacity else position) * length


@inline
def _search(pieces: Floats, capacity: int, length: int, low: int, high: int, t: float) -> int:
    """The last piece from `low` to `high` that starts by the time t, or else `low`."""
    while low < high:
        middle = (low + high + 1) >> 1
        if pieces[_row(middle, capacity, length)] <= t:
            low = middle
        else:
            high = middle - 1
    return low


@Routine
def read_edges(job: EdgeReads) -> None:
    buffer, n, inner, bin_pieces = job.buffer, job.n, job.inner, job.bin_pieces
    if buffer.clock.before_start:  # nothing that is kept of the past depends on this
        return
    pieces, capacity, terms, width = buffer.pieces, buffer.capacity, buffer.terms, buffer.width
    length, now = 2 + terms * width, buffer.clock.now[0] - buffer.clock.extra_delay
    oldest = oldest_piece(buffer) % capacity
    newest = oldest + buffer.count - oldest_piece(buffer) - (0 if buffer.guessed else 1)
    for k in range(job.bins + 4):
        newest = _search(pieces, capacity, length, oldest, newest, now - (k - 1) * job.bin_width)
        bin_pieces[k] = newest
    if not job.add:
        fill(job.target, 0.0, width)
    starts, sources, weights, delays = job.starts, job.sources, job.weights, job.delays
    negligible, bins_a_time = job.negligible, 1.0 / job.bin_width
    for i in range(n):
        for e in range(starts[i], starts[i + 1]):
            weight, delay, t = weights[e], delays[e], now - delays[e]
            # With a bin to spare on each side, so that rounding cannot matter.
            k = int(delay * bins_a_time)
            found = _search(pieces, capacity, length, bin_pieces[k + 3], bin_pieces[k], t)
            piece = ahead(pieces, _row(found, capacity, length))
            theta = (t - piece[0]) * piece[1]
            if width == n and delay > negligible:
                job.target[i] += weight * polynomial(ahead(piece, 2 + sources[e]), terms, width, theta)
                continue
            for o in range(job.outer):
                source, target = (o * n + sources[e]) * inner, ahead(job.target, (o * n + i) * inner)
                if delay > negligible:
                    for m in range(inner):
                        target[m] += weight * polynomial(ahead(piece, 2 + source + m), terms, width, theta)
                else:
                    add_scaled(ahead(buffer.source, source), weight, target, inner)
