"""A delay that varies: a read of a history buffer at t - tau, where tau is computed along with the rates.

The history is not smooth at its breaking points. So the read keeps to a *window* between two of them, and
beyond the window it continues the polynomial at the window's end. The rates are then smooth throughout a
step, and `stepping/varying_delays.py` ends the step where t - tau leaves the window.
"""

import math

import numpy as np

from nfsim.engine.routines.clock import Phase
from nfsim.engine.routines.history_buffer import HistoryBuffer, evaluate_piece, find_piece
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.records import Floats, Record, Saved, floats

#: The entries of a read's `status`. Each is a pair: the time read, t - tau, and then tau.
#: At the last evaluation; the least and the most since the step began; and the bounds that they must keep.
PRESENT, LEAST, MOST, LOW, HIGH = 0, 2, 4, 6, 8
#: At the step's start, and on the two sides of a crossing that is being located.
AT_START, BEFORE, BEYOND = 10, 12, 14
TIME_READ, DELAY = 0, 1
#: And single numbers: a time within the window, from which its ends are looked up, and 1 or -1 for whether
#: the window last moved forward or back.
IN_WINDOW, DIRECTION = 16, 17
#: A polynomial is continued by at most this many of its own steps. The step before a breaking point
#: may be very short, and further out its rounding errors would be magnified without limit.
_MOST_CONTINUED = 5.0


class VaryingRead(Record):
    buffer: HistoryBuffer
    #: One number, tau.
    delay: Floats
    longest: float
    target: Floats
    status: Saved[Floats]
    #: The resolution of time.
    gap: float = 0.0
    #: The piece last read: only a hint.
    cursor: int = 0


def new_varying_read(
    buffer: HistoryBuffer, delay: np.ndarray, longest: float, target: np.ndarray
) -> VaryingRead:
    return VaryingRead(
        buffer=buffer, delay=delay, longest=longest, target=target, status=floats(DIRECTION + 1)
    )


def open_window(read: VaryingRead, gap: float, slack: float) -> None:
    """Before a run: the read may go anywhere, and tau may leave [0, longest] by `slack`."""
    read.gap = gap
    read.status[LOW : LOW + 2] = -math.inf, -slack
    read.status[HIGH : HIGH + 2] = math.inf, read.longest + slack


@Routine
def read_varying(job: VaryingRead) -> None:
    buffer, status, delay = job.buffer, job.status, job.delay[0]
    clock = buffer.clock
    # A trial step may take tau out of its range. Only a step that is kept fails the run.
    t = clock.now[0] - min(max(delay, 0.0), job.longest)
    status[PRESENT + TIME_READ], status[PRESENT + DELAY] = t, delay
    for k in range(2):
        status[LEAST + k] = min(status[LEAST + k], status[PRESENT + k])
        status[MOST + k] = max(status[MOST + k], status[PRESENT + k])
    if buffer.count == 0:  # the initial history is still being sampled
        return
    if clock.phase == Phase.START and clock.extra_delay == 0.0 and delay <= 4.0 * job.gap:
        copy(buffer.source, job.target, buffer.width)  # the buffer ends before any jump at this stop
        return
    t -= clock.extra_delay
    inside = min(max(t, status[LOW] + job.gap / 2), status[HIGH] - job.gap / 2)
    job.cursor, piece = find_piece(buffer, inside, job.cursor)
    theta = min(max((t - piece[0]) * piece[1], -_MOST_CONTINUED), 1.0 + _MOST_CONTINUED)
    evaluate_piece(buffer, piece, theta, job.target)
