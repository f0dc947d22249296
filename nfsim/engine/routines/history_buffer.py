"""The history of a delay: a ring buffer with one polynomial a step, of whatever is delayed.

Inside a run of equal steps, a quartic passes through the values at the last five step ends, which costs no
evaluation. Its error is of order 5, so how a delay falls between steps does not show beside the scheme's own.
After a stop, and with adaptive steps, the polynomial is fitted to samples of the step's dense output.
"""

from functools import cache

import numpy as np

from nfsim.engine.routines.clock import Clock, HistoryOrder
from nfsim.engine.routines.vectors import FEW, copy, fill
from nfsim.engine.runtime.compiling import Routine, expanded, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Record, Saved, floats, packed

#: Where in a step the extra sample is taken that tests an adaptive step's fit.
CHECK_AT = 0.1
#: The fit is judged as if the values were at least this share of their greatest. Below it, what is delayed
#: is as smooth as the state, whose own error is judged however small it is.
SMALLEST_SHARE = 1e-3


class HistoryBuffer(Record):
    clock: Clock
    #: The present values of what is delayed, and how many they are.
    source: Floats
    width: int
    #: Of a polynomial that is fitted to samples, and the coefficients that a piece has room for.
    degree: int
    terms: int
    #: 0 with fixed steps.
    tolerance: float
    #: From `degree + 1` even samples to the coefficients of the powers of the step's fraction.
    fitting: Floats
    #: Rows: the step's samples, the check, and the values one to three steps before its start.
    samples: Saved[Floats]
    longest_delay: float = 0.0
    #: Piece i is in row i % capacity: its start, 1 / its length, then its coefficients by rising power.
    pieces: Saved[Floats] = None
    capacity: Saved[int] = 0
    #: How many times the pieces last looked up have gone round the rows: only a hint.
    laps: int = 0
    #: The count of finished pieces, and whether the next holds a guess at the step under way.
    count: Saved[int] = 0
    guessed: Saved[bool] = False
    #: With adaptive steps: the size of the values in the last step, the greatest so far, and their rounding.
    size: Saved[float] = 0.0
    peak: Saved[float] = 0.0
    rounding: Saved[float] = 0.0


@cache
def fitting_matrix(degree: int) -> np.ndarray:
    return np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1), increasing=True))


def new_buffer(clock: Clock, source: np.ndarray, degree: int, tolerance: float) -> HistoryBuffer:
    """It has no room until it is resized."""
    return HistoryBuffer(
        clock=clock,
        source=source,
        width=len(source),
        degree=degree,
        terms=2 if degree == 1 else 5,
        tolerance=tolerance,
        fitting=packed(fitting_matrix(degree)),
        samples=floats((degree + 5) * len(source)),
    )


def resize(buffer: HistoryBuffer, capacity: int) -> None:
    """Makes room for that many pieces, and keeps those that it has."""
    pieces = np.zeros((capacity, 2 + buffer.terms * buffer.width))
    if buffer.capacity:
        kept = np.arange(max(0, buffer.count - buffer.capacity), buffer.count)
        pieces[:, :2] = -np.inf, 1.0  # a reader passes over the rows that are still empty
        pieces[kept % capacity] = buffer.pieces[kept % buffer.capacity]
    buffer.pieces, buffer.capacity = pieces, capacity


@inline
def piece_at(buffer: HistoryBuffer, index: int) -> Floats:
    """A division takes as long as the rest of a narrow read, so it is done once a lap."""
    row = index - buffer.laps * buffer.capacity
    if row < 0:
        row += buffer.capacity
    if not 0 <= row < buffer.capacity:
        buffer.laps, row = divmod(index, buffer.capacity)
    return ahead(buffer.pieces, row * (2 + buffer.terms * buffer.width))


@inline
def begin_piece(buffer: HistoryBuffer) -> Floats:
    """That of the step under way. Returns where its coefficients go."""
    piece = piece_at(buffer, buffer.count)
    piece[0], piece[1], buffer.guessed = buffer.clock.start, 1.0 / buffer.clock.length, True
    return ahead(piece, 2)


@inline
def _evaluate(c: Floats, terms: int, width: int, theta: float, target: Floats) -> None:
    """The polynomial with the coefficients `c`, at the fraction `theta` of its step."""
    if terms == 2:
        for i in range(width):
            target[i] = c[i] + theta * c[width + i]
        return
    for i in range(width):
        high = c[2 * width + i] + theta * (c[3 * width + i] + theta * c[4 * width + i])
        target[i] = c[i] + theta * (c[width + i] + theta * high)


@inline
def _fit_samples(buffer: HistoryBuffer, width: int, coefficients: Floats) -> None:
    terms, samples = buffer.degree + 1, buffer.samples
    fill(coefficients, 0.0, buffer.terms * width)
    copy(samples, coefficients, width)
    for power in range(1, terms):
        row = ahead(coefficients, power * width)
        for k in range(1, terms):
            factor = buffer.fitting[power * terms + k]
            for i in range(width):  # differences, so that a constant is fitted exactly
                row[i] += factor * (samples[k * width + i] - samples[i])


@inline
def _fit_step_ends(first: Floats, last: Floats, back: Floats, width: int, five: bool, c: Floats) -> None:
    """Through the step's ends and the two before, or the three before where there are `five` in all."""
    for i in range(width):
        here = first[i]
        p1, m1, m2, m3 = last[i] - here, back[i] - here, back[width + i] - here, back[2 * width + i] - here
        fourth = (p1 + 6.0 * m1 - 4.0 * m2 + m3) / 24.0 if five else 0.0
        c[i] = here
        c[width + i] = p1 / 3.0 - m1 + m2 / 6.0 - 2.0 * fourth
        c[2 * width + i] = 0.5 * (p1 + m1) - fourth
        c[3 * width + i] = (p1 - m2) / 6.0 + 0.5 * m1 + 2.0 * fourth
        c[4 * width + i] = fourth


@inline
def _report_error(buffer: HistoryBuffer, width: int, coefficients: Floats) -> None:
    """An error in the history enters the solution integrated over the step.

    So it counts for a tenth in a usual step, and for less in a shorter one, which lets a step pass a jump.
    """
    clock = buffer.clock
    truth = ahead(buffer.samples, (buffer.degree + 1) * width)
    fitted = ahead(buffer.samples, (buffer.degree + 2) * width)
    last = ahead(buffer.samples, buffer.degree * width)
    _evaluate(coefficients, buffer.terms, width, CHECK_AT, fitted)
    error, size = 0.0, max(SMALLEST_SHARE * buffer.peak, 1e-290)
    for i in range(width):
        error = max(error, abs(fitted[i] - truth[i]))
        size = max(size, abs(truth[i]), abs(last[i]))
    buffer.size = size
    weight = 0.1 * min(clock.length / clock.usual_step, 1.0)
    clock.history_error = max(
        clock.history_error, weight * error / (buffer.tolerance * size + buffer.rounding)
    )


def updater(buffer: HistoryBuffer) -> Routine:
    """The routine that carries out the clock's `history_order`."""
    return _update_few if buffer.width <= FEW else _update_many


@Routine
def _update_many(buffer: HistoryBuffer) -> None:
    _update(buffer, buffer.width)


@Routine
def _update_few(buffer: HistoryBuffer) -> None:
    _update(buffer, min(buffer.width, FEW))


@expanded
def _update(buffer: HistoryBuffer, width: int) -> None:
    clock, degree = buffer.clock, buffer.degree
    order, first, last = clock.history_order, buffer.samples, ahead(buffer.samples, degree * width)
    back = ahead(first, (degree + 2) * width)
    if order & HistoryOrder.RESTART:
        copy(buffer.source, first, width)
    if order & HistoryOrder.SAMPLE:
        copy(buffer.source, ahead(first, clock.sample * width), width)
    if order & (HistoryOrder.HOLD | HistoryOrder.FIT_SAMPLES | HistoryOrder.FIT_STEP_ENDS):
        coefficients = begin_piece(buffer)
        if order & HistoryOrder.HOLD:
            fill(coefficients, 0.0, buffer.terms * width)
            copy(first, coefficients, width)
        elif order & HistoryOrder.FIT_SAMPLES:
            _fit_samples(buffer, width, coefficients)
            if buffer.tolerance > 0.0:
                _report_error(buffer, width, coefficients)
        else:
            _fit_step_ends(first, last, back, width, clock.steps_since_stop >= 3, coefficients)
    if order & HistoryOrder.COMMIT:
        for i in range(width):
            back[2 * width + i] = back[width + i]
            back[width + i] = back[i]
            back[i] = first[i]
            first[i] = last[i]
        buffer.count += 1
        buffer.guessed = False
        buffer.peak = max(buffer.peak, buffer.size)
        # The next piece overwrites the oldest, so the one after that must reach back far enough.
        needed = clock.start - buffer.longest_delay
        if buffer.count >= buffer.capacity and piece_at(buffer, buffer.count + 1)[0] > needed:
            clock.history_full = True


class DelayedRead(Record):
    buffer: HistoryBuffer
    delay: float
    target: Floats
    #: The piece last read: only a hint.
    cursor: int = 0


@inline
def find_piece(buffer: HistoryBuffer, t: float, hint: int) -> tuple[int, Floats]:
    """The piece that holds this time, or else the nearest, after its index. The search begins at `hint`."""
    newest = buffer.count if buffer.guessed else buffer.count - 1
    oldest = max(0, buffer.count - buffer.capacity + 1)
    index = min(max(hint, oldest), newest)
    piece = piece_at(buffer, index)
    while index > oldest and piece[0] > t:
        index -= 1
        piece = piece_at(buffer, index)
    while index < newest and (t - piece[0]) * piece[1] > 0.999:  # near its end, the next one's start decides
        following = piece_at(buffer, index + 1)
        if following[0] > t:
            break
        index, piece = index + 1, following
    return index, piece


@inline
def evaluate_piece(buffer: HistoryBuffer, piece: Floats, theta: float, target: Floats) -> None:
    """The values at the fraction `theta` of the piece."""
    _evaluate(ahead(piece, 2), buffer.terms, buffer.width, theta, target)


def read_delayed(buffer: HistoryBuffer, delay: float, target: np.ndarray) -> Instruction:
    record = DelayedRead(buffer=buffer, delay=delay, target=target)
    return Instruction(_read_few if buffer.width <= FEW else _read_many, record)


@Routine
def _read_many(job: DelayedRead) -> None:
    _read(job, job.buffer.width)


@Routine
def _read_few(job: DelayedRead) -> None:
    _read(job, min(job.buffer.width, FEW))


@expanded
def _read(job: DelayedRead, width: int) -> None:
    buffer = job.buffer
    t = buffer.clock.now[0] - buffer.clock.extra_delay - job.delay
    if buffer.count == 0 and not buffer.guessed:  # the initial history is still being sampled
        return
    job.cursor, piece = find_piece(buffer, t, job.cursor)
    _evaluate(ahead(piece, 2), buffer.terms, width, (t - piece[0]) * piece[1], job.target)
