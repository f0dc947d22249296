"""The state of the time loop, and the pieces that every scheme uses."""

import math

from nfsim.engine.compiling import inline
from nfsim.engine.memory import Floats, Integers, Pointers, Programs, Record
from nfsim.engine.program import Clock, run

#: Why the loop returned.
PAUSED, FINISHED, STOPPED, BLEW_UP, STALLED, OFF_CENTRE = range(6)
GOING = (PAUSED, OFF_CENTRE)


class Output(Record):
    """Rows of a time and some runs of numbers, gathered until Python takes them."""

    sources: Pointers
    sizes: Integers
    parts: int
    rows: Floats
    width: int
    capacity: int
    count: int = 0


class Control(Record):
    """What an adaptive run has learnt so far."""

    #: The next step to try, and the last one's error against 1.
    wanted: float
    error: float = 0.0
    previous_error: float = 1e-4
    accepted: int = 1
    #: The fastest rate in the system, and the steps since it was estimated.
    radius: float = 0.0
    age: int = 0
    #: Whether the stabilised scheme is in use, the evidence for a change, and how much is needed.
    stiff: int = 0
    evidence: int = 0
    patience: int = 10
    stages: int = 0


class Machine(Record):
    clock: Clock
    control: Control
    size: int
    #: What the right side reads and writes.
    y: Floats
    dy: Floats
    #: The state and its rate at the start of the step; those at its end, while `y` is in other use.
    y0: Floats
    f0: Floats
    y1: Floats
    f1: Floats
    #: The schemes' scratch vectors, end to end. The first is the quartic term of the dense output.
    work: Floats

    #: Programs.
    rates: Integers
    tracking: Integers
    memories: Integers
    noise: Integers
    updates: Integers = None
    #: Routines: one attempt at a step, and (0 for fixed steps) the verdict on it.
    scheme: int
    judge: int
    #: The routine that draws the noise; 0 with none.
    prelude: int
    refresh: int
    tolerance: float
    may_stabilise: int
    #: Of the histories' polynomials, 0 if there are none, and the shortest delay.
    degree: int
    shortest: float

    stops: Floats
    counts: Integers
    last_stop: int
    longest_step: float
    gap: float
    #: For each impulse in turn: its stop, its program, and the vector of its jumps.
    kick_stops: Integers
    kick_programs: Programs
    kick_jumps: Pointers

    #: This step's noise, the part of the rates that it makes, and a block of rows for the steps to come.
    draw: Floats
    draw_size: int
    noisy_rates: Floats
    block_rows: int
    block: Floats = None

    frames: Output
    steps: Output
    trail: Output
    trail_from: float
    save_every: float
    #: The stopping condition, and each followed track with the two bounds that it may not leave.
    condition: Floats
    followed: Pointers
    bounds: Floats
    follow_count: int

    t: float = 0.0
    #: The stop last passed, and whether it has been dealt with.
    stop: int = 0
    begun: int = 0
    kick: int = 0
    frame: int = 0
    taken: int = 0
    #: The number of the block of noise in hand.
    block_index: int = -1
    budget: int = 0
    status: int = PAUSED


@inline
def evaluate(m: Machine, t: float, phase: int) -> None:
    """The right side at `y`.

    The time is kept just inside the stops, so that each edge is seen from this side.
    """
    m.clock.now[0] = min(max(t, m.stops[m.stop] + m.gap), m.stops[m.stop + 1] - m.gap)
    m.clock.phase = phase
    run(m.rates)


@inline
def extend(m: Machine, slope: Floats, length: float) -> None:
    """y = y0 + length * slope."""
    y, y0 = m.y, m.y0
    for i in range(m.size):
        y[i] = y0[i] + length * slope[i]


@inline
def error_scale(m: Machine, a: float, b: float) -> float:
    return m.tolerance * (max(abs(a), abs(b)) + m.clock.floor)


@inline
def finite_or(value: float, fallback: float) -> float:
    return value if math.isfinite(value) else fallback
