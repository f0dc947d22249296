"""Each point's past as one row, with a sample at every half step, copied from the history buffer.

Where the past has a *break*, a jump J or a jump K of its slope, each edge brings that to its target
inside some step. The scheme would integrate over it with an error of order h J or h^2 K. In effect it sums
the samples at the steps' ends and those at their middles, each by the trapezoidal rule, against a smooth
response. For samples at (a + n) h after the break, n = 0, 1, ..., Euler and Maclaurin's formula gives what
such a sum lacks:

    mass = B1(a) J + B2(a) h K / 2,    moment = B2(a) J / 2,    B1 = a - 1/2,    B2 = a^2 - a + 1/6.

That is added to the samples on both sides of the break, which serves every delay at once. What is left of the
error, once the break has passed, is of order 3 in a linear model.
"""

import math
from collections.abc import Mapping

import numpy as np

from nfsim.engine.plan.edge_delays import SPARE_SAMPLES, row_length
from nfsim.engine.routines.edges.reads import oldest_piece, polynomial
from nfsim.engine.routines.history_buffer import HistoryBuffer, piece_at
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import expanded, inline
from nfsim.engine.runtime.intrinsics import LANES
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Record, Saved, floats

#: A sample up to this many steps after a break counts as lying on it, and takes the value from before.
_ON_THE_BREAK = 1e-6
#: A piece of history under this many steps is passed over, since its slope is mostly rounding.
_SLIVER = 1e-6


class Rows(Record):
    buffer: HistoryBuffer
    longest_delay: float
    length: int
    samples: Saved[Floats]
    #: The column of the step's start, and how many before it are read.
    present: Saved[int] = 0
    kept: Saved[int] = 0
    #: The pieces of history that may begin with a break, and are still to be looked at.
    next_break: Saved[int] = 0
    last_break: Saved[int] = 0


def new_rows(buffer: HistoryBuffer, longest_delay: float, step: float) -> Rows:
    length = row_length(longest_delay, step)
    return Rows(
        buffer=buffer, longest_delay=longest_delay, length=length, samples=floats(buffer.width * length)
    )


def restore_rows(rows: Rows, stored: Mapping[str, np.ndarray]) -> None:
    """From a checkpoint's `Saved` fields, once the clock has been restored.

    If the past is constant, how far back the rows go depends on the run's end. The oldest stored sample then
    stands for any earlier ones.
    """
    samples, old = rows.samples.reshape(-1, rows.length), stored["samples"].reshape(rows.buffer.width, -1)
    present, kept = int(stored["present"]), int(stored["kept"])
    needed = math.ceil(2 * rows.longest_delay / rows.buffer.clock.length) + SPARE_SAMPLES
    if old.shape == samples.shape and kept == needed:
        samples[:], rows.present, rows.kept = old, present, kept
    elif needed < rows.length:  # a shorter step has not used the rows, and the next one fills them afresh
        samples[:, : needed + 1] = old[:, present - np.minimum(np.arange(needed, -1, -1), kept)]
        rows.present = rows.kept = needed
    rows.next_break, rows.last_break = int(stored["next_break"]), int(stored["last_break"])


@inline
def sample(rows: Rows, piece: Floats, theta: float, column: int) -> None:
    """Fills a column, from the fraction `theta` of a piece of history."""
    terms, width, length, samples = (
        rows.buffer.terms,
        rows.buffer.width,
        rows.length,
        ahead(rows.samples, column),
    )
    for j in range(width):
        samples[j * length] = polynomial(ahead(piece, 2 + j), terms, width, theta)


@expanded
def fill_rows(rows: Rows) -> None:
    """For the clock's length of step, up to its start."""
    buffer, step, index = rows.buffer, rows.buffer.clock.length, rows.buffer.count - 1
    rows.present = rows.kept = math.ceil(2 * rows.longest_delay / step) + SPARE_SAMPLES
    for back in range(rows.kept + 1):
        t = buffer.clock.start - 0.5 * step * back
        while index > oldest_piece(buffer) and piece_at(buffer, index)[0] >= t - _ON_THE_BREAK * step:
            index -= 1
        piece = piece_at(buffer, index)
        # A piece may be a sliver, whose polynomial must not be continued far.
        sample(rows, piece, min(max((t - piece[0]) * piece[1], 0.0), 2.0), rows.present - back)
    rows.next_break, rows.last_break = index + 1, buffer.count


@expanded
def extend_rows(rows: Rows) -> None:
    """By the step just taken. Rows that are full are first moved back to their beginning."""
    if rows.present + 4 + LANES > rows.length:
        for j in range(rows.buffer.width):
            row = ahead(rows.samples, j * rows.length)
            copy(ahead(row, rows.present - rows.kept), row, rows.kept + 1)
        rows.present = rows.kept
    rows.present += 2
    piece = piece_at(rows.buffer, rows.buffer.count - 1)
    sample(rows, piece, 0.5, rows.present - 1)
    sample(rows, piece, 1.0, rows.present)


@expanded
def correct_breaks(rows: Rows) -> bool:
    """Those that have a whole step of samples after them. It says whether there were any."""
    buffer, step, first = rows.buffer, rows.buffer.clock.length, rows.next_break
    while rows.next_break <= min(rows.last_break, buffer.count - 1):
        after, index = piece_at(buffer, rows.next_break), rows.next_break - 1
        place = rows.present - 2.0 * (buffer.clock.start - after[0]) / step
        column = math.floor(place + 2.0 * _ON_THE_BREAK)
        if column + 2 > rows.present:
            break
        while index > oldest_piece(buffer) and _is_sliver(piece_at(buffer, index), step):
            index -= 1
        if not _is_sliver(after, step):
            for left in range(max(column - 1, 0), column + 1):
                _correct(rows, piece_at(buffer, index), after, left, 1.0 - 0.5 * (place - left))
        rows.next_break += 1
    return rows.next_break > first


@inline
def _is_sliver(piece: Floats, step: float) -> bool:
    return _SLIVER * step * piece[1] > 1.0


@inline
def _correct(rows: Rows, before: Floats, after: Floats, left: int, a: float) -> None:
    """The column `left`, and that a step later, which is `a` steps after the break between two pieces."""
    terms, width, step = rows.buffer.terms, rows.buffer.width, rows.buffer.clock.length
    b1, half_b2 = a - 0.5, (a * a - a + 1 / 6) / 2
    for j in range(width):
        old, new = ahead(before, 2 + j), ahead(after, 2 + j)
        jump, bend = new[0] - polynomial(old, terms, width, 1.0), 0.0
        if terms > 2:  # a noisy path has no slope
            slope = old[width] + 2.0 * old[2 * width] + 3.0 * old[3 * width] + 4.0 * old[4 * width]
            bend = step * (new[width] * after[1] - slope * before[1])
        mass = b1 * jump + half_b2 * bend
        on_the_left = a * mass - half_b2 * jump
        rows.samples[j * rows.length + left] += on_the_left
        rows.samples[j * rows.length + left + 2] += mass - on_the_left
