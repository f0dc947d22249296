"""Constant delays: a ring buffer with one polynomial a step, of whatever is delayed.

Inside a run of equal steps, a quartic passes through the values at the last five step ends, which costs no
evaluation. Its error is of order 5, so how a delay falls between steps does not show beside the scheme's own.
After an edge, and with adaptive steps, the polynomial is fitted to samples of the step's dense output.
"""

from functools import cache

import numpy as np

from nfsim.engine.compiling import Routine, inline
from nfsim.engine.memory import Floats, Record, ahead, floats, packed
from nfsim.engine.program import COMMIT, FIT_NODES, FIT_SAMPLES, HOLD, RESTART, SAMPLE, Clock
from nfsim.engine.vectors import copy, fill

#: Where in a step the extra sample is taken that tests an adaptive step's fit.
CHECK_AT = 0.1


class History(Record):
    clock: Clock
    source: Floats
    width: int
    #: Of a polynomial that is fitted to samples, and the coefficients that a piece has room for.
    degree: int
    terms: int
    longest: float
    #: 0 with fixed steps.
    tolerance: float
    #: From `degree + 1` even samples to the coefficients of the powers of the step's fraction.
    fitting: Floats
    #: Rows: the step's samples, the check, and the values one to three steps before its start.
    samples: Floats
    #: Piece i is in row i % capacity: its start, 1 / its length, then its coefficients by rising power.
    pieces: Floats
    capacity: int
    #: The count of finished pieces, and whether the next holds a guess at the step under way.
    count: int = 0
    guessed: int = 0


@cache
def fitting_matrix(degree: int) -> np.ndarray:
    return np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1), increasing=True))


def new_history(clock: Clock, source: np.ndarray, degree: int, tolerance: float) -> History:
    return History(
        clock=clock,
        source=source,
        width=len(source),
        degree=degree,
        terms=2 if degree == 1 else 5,
        longest=0.0,
        tolerance=tolerance,
        fitting=packed(fitting_matrix(degree)),
        samples=floats((degree + 5) * len(source)),
        pieces=None,
        capacity=0,
    )


def resize(history: History, capacity: int) -> None:
    pieces = np.zeros((capacity, 2 + history.terms * history.width))
    if history.capacity:
        kept = np.arange(max(0, history.count - history.capacity), history.count)
        pieces[:, :2] = -np.inf, 1.0  # a reader passes over the rows that are still empty
        pieces[kept % capacity] = history.pieces[kept % history.capacity]
    history.pieces, history.capacity = pieces, capacity


@inline
def _piece(history: History, index: int) -> Floats:
    return ahead(history.pieces, index % history.capacity * (2 + history.terms * history.width))


@inline
def _evaluate(c: Floats, terms: int, width: int, theta: float, target: Floats) -> None:
    if terms == 2:
        for i in range(width):
            target[i] = c[i] + theta * c[width + i]
        return
    for i in range(width):
        high = c[2 * width + i] + theta * (c[3 * width + i] + theta * c[4 * width + i])
        target[i] = c[i] + theta * (c[width + i] + theta * high)


@inline
def _fit_samples(job: History, coefficients: Floats) -> None:
    width, terms, samples = job.width, job.degree + 1, job.samples
    fill(coefficients, 0.0, job.terms * width)
    copy(samples, coefficients, width)
    for power in range(1, terms):
        row = ahead(coefficients, power * width)
        for k in range(1, terms):
            factor = job.fitting[power * terms + k]
            for i in range(width):  # differences, so that a constant is fitted exactly
                row[i] += factor * (samples[k * width + i] - samples[i])


@inline
def _fit_nodes(first: Floats, last: Floats, back: Floats, width: int, five: bool, c: Floats) -> None:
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
def _check(job: History, coefficients: Floats) -> None:
    """An error in the history enters the solution integrated over the step."""
    width = job.width
    truth, fitted = ahead(job.samples, (job.degree + 1) * width), ahead(job.samples, (job.degree + 2) * width)
    _evaluate(coefficients, job.terms, width, CHECK_AT, fitted)
    error, size = 0.0, job.clock.floor
    for i in range(width):
        error, size = max(error, abs(fitted[i] - truth[i])), max(size, abs(truth[i]))
    job.clock.misfit = max(job.clock.misfit, error * min(job.clock.length, 1.0) / (job.tolerance * size))


@Routine
def remember(job: History) -> None:
    clock, width, degree = job.clock, job.width, job.degree
    action, first, last = clock.action, job.samples, ahead(job.samples, degree * width)
    back = ahead(first, (degree + 2) * width)
    if action & RESTART:
        copy(job.source, first, width)
    if action & SAMPLE:
        copy(job.source, ahead(first, clock.sample * width), width)
    if action & (HOLD | FIT_SAMPLES | FIT_NODES):
        piece = _piece(job, job.count)
        piece[0], piece[1], coefficients = clock.start, 1.0 / clock.length, ahead(piece, 2)
        job.guessed = 1
        if action & HOLD:
            fill(coefficients, 0.0, job.terms * width)
            copy(first, coefficients, width)
        elif action & FIT_SAMPLES:
            _fit_samples(job, coefficients)
            if job.tolerance > 0.0:
                _check(job, coefficients)
        else:
            _fit_nodes(first, last, back, width, clock.equal_steps >= 3, coefficients)
    if action & COMMIT:
        for i in range(width):
            back[2 * width + i], back[width + i], back[i], first[i] = (
                back[width + i],
                back[i],
                first[i],
                last[i],
            )
        job.count += 1
        job.guessed = 0
        # The next piece overwrites the oldest, so the one after that must reach back far enough.
        needed = clock.start - job.longest
        if job.count >= job.capacity and _piece(job, job.count + 1)[0] > needed:
            clock.full = 1


class Recall(Record):
    history: History
    delay: float
    target: Floats
    #: The piece last read: only a hint.
    cursor: int = 0


@Routine
def recall(job: Recall) -> None:
    history = job.history
    t = history.clock.now[0] - history.clock.behind - job.delay
    newest = history.count - 1 + history.guessed
    oldest = max(0, history.count - history.capacity + 1)
    if newest < 0:  # the initial history is still being sampled
        return
    index = min(max(job.cursor, oldest), newest)
    piece = _piece(history, index)
    while index > oldest and piece[0] > t:
        index -= 1
        piece = _piece(history, index)
    while index < newest and (t - piece[0]) * piece[1] > 0.999:
        following = _piece(history, index + 1)
        if following[0] > t:
            break
        index, piece = index + 1, following
    job.cursor = index
    _evaluate(ahead(piece, 2), history.terms, history.width, (t - piece[0]) * piece[1], job.target)
