"""What the time loop tells the routines about the step under way, and what they tell it."""

from enum import IntEnum

from nfsim.engine.runtime.records import Floats, Record, Saved


class Phase(IntEnum):
    """Where in a step the right side is being evaluated."""

    START = 0
    MIDDLE = 1
    END = 2
    #: Anywhere else, as for a frame.
    BETWEEN = 3


class HistoryOrder(IntEnum):
    """What the histories are told to do. They are bits, and several may be set: these go in this order."""

    #: The present value begins a stretch, after a stop.
    RESTART = 1
    #: Guess that the value stays as it is throughout the step.
    HOLD = 2
    #: Keep the present value as the step's sample number `Clock.sample`.
    SAMPLE = 4
    #: Fit the step's polynomial to its samples, or else to the last few steps' ends.
    FIT_SAMPLES = 8
    FIT_STEP_ENDS = 16
    #: The step is accepted.
    COMMIT = 32


class Clock(Record):
    #: One number: the time at which expressions are evaluated.
    now: Floats
    phase: int = Phase.BETWEEN
    #: Added to every delay, so that an impulse reads the past from before any jump in it.
    extra_delay: float = 0.0
    #: Whether the tracks are being computed for a frame inside a step, which positions must not remember.
    between_steps: bool = False
    #: Whether the right side is being evaluated at past states, to fill the histories.
    before_start: bool = False
    #: Whether this step may read edges through their tables, and predict itself for those shorter than it.
    tabled: bool = False
    predicts: bool = False

    #: The step under way.
    start: Saved[float] = 0.0
    length: Saved[float] = 1.0
    #: The steps since the last stop, and since the start.
    steps_since_stop: Saved[int] = 0
    steps_taken: Saved[int] = 0
    #: With adaptive steps: about the longest of the last fifty, and whether Python must look at the rounding.
    usual_step: Saved[float] = 0.0
    needs_rounding: Saved[bool] = False
    #: Whether Python must choose the scheme, which it does as soon as the loop returns.
    needs_scheme: bool = False

    history_order: int = 0
    sample: int = 0
    #: What histories report: the error of their fit, where 1 is the tolerance, and that one is out of room.
    history_error: float = 0.0
    history_full: Saved[bool] = False
