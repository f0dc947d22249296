"""A program is a list of routines, each with its record, that compiled code runs in order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfsim.engine.compiling import Routine, inline
from nfsim.engine.memory import Floats, Integers, Record, address_of, call, pointers

#: Where in a step the right side is being evaluated.
START, MIDDLE, END, BETWEEN = range(4)

#: What a history is told to do, in this order where several are set.
RESTART, HOLD, SAMPLE, FIT_SAMPLES, FIT_NODES, COMMIT = (1 << bit for bit in range(6))

#: The error floor of a state that is not tiny.
FLOOR = 1e-3


class Clock(Record):
    #: One number: the time at which expressions are evaluated.
    now: Floats
    #: Added to every delay, so that an impulse reads the past from before any jump in it.
    behind: float = 0.0
    #: The step under way.
    start: float = 0.0
    length: float = 1.0
    #: The steps since the last stop.
    equal_steps: int = 0
    phase: int = BETWEEN
    action: int = 0
    sample: int = 0
    #: What histories report: the error of their fit, against 1, and that one has no room for another step.
    misfit: float = 0.0
    full: int = 0
    #: Which pass over the state is wanted, and whether one met a value that is not finite.
    stage: int = 0
    broken: int = 0
    #: The size below which an adaptive step judges errors absolutely.
    floor: float = FLOOR


class Instruction(NamedTuple):
    routine: Routine
    record: Record


def link(instructions: Sequence[Instruction]) -> np.ndarray:
    """The count, then the addresses of each routine and its record. This is what triggers compilation."""
    words = [word for routine, record in instructions for word in (routine.address, address_of(record))]
    return pointers(list(instructions), [len(instructions), *words])


@inline
def run(program: Integers) -> None:
    for i in range(program[0]):
        call(program[2 * i + 1], (program[2 * i + 2],))
