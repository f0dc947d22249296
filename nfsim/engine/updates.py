"""The passes over the state that every fixed step makes, as instructions, so that threads can share them."""

import math

import numpy as np

from nfsim.engine.compiling import Routine, inline
from nfsim.engine.machine import Machine
from nfsim.engine.memory import Floats, Record
from nfsim.engine.program import Clock, Instruction, link, run
from nfsim.engine.threads import pieces, together
from nfsim.engine.vectors import copy

#: After the four stages of the Runge-Kutta scheme: the test for a blow-up, and the move to the next step.
CHECK, ACCEPT = 4, 5


class Update(Record):
    clock: Clock
    n: int
    y: Floats
    dy: Floats
    y0: Floats
    f0: Floats
    total: Floats


def updates(m: Machine, spans: list[slice]) -> np.ndarray:
    """Each variable is cut as its fields are, so that a thread meets the same points again."""
    vectors = {"y": m.y, "dy": m.dy, "y0": m.y0, "f0": m.f0, "total": m.work[m.size :]}
    if all(len(pieces(span.stop - span.start)) == 1 for span in spans):
        spans = [slice(0, m.size)]
    instructions = []
    for span in spans:
        records = [
            Update(
                clock=m.clock, n=cut.stop - cut.start, **{name: v[span][cut] for name, v in vectors.items()}
            )
            for cut in pieces(span.stop - span.start)
        ]
        instructions += together([Instruction(_update, record) for record in records])
    return link(instructions)


@inline
def update(m: Machine, stage: int) -> None:
    m.clock.stage = stage
    run(m.updates)


@Routine
def _update(job: Update) -> None:
    stage, h, n = job.clock.stage, job.clock.length, job.n
    y, dy, y0, f0, total = job.y, job.dy, job.y0, job.f0, job.total
    if stage == 0:
        for i in range(n):
            y[i] = y0[i] + 0.5 * h * f0[i]
    elif stage == 1:
        for i in range(n):
            slope = dy[i]
            total[i], y[i] = f0[i] + 2.0 * slope, y0[i] + 0.5 * h * slope
    elif stage == 2:
        for i in range(n):
            slope = dy[i]
            total[i], y[i] = total[i] + 2.0 * slope, y0[i] + h * slope
    elif stage == 3:
        for i in range(n):
            y[i] = y0[i] + h / 6.0 * (total[i] + dy[i])
    elif stage == CHECK:
        finite = 0
        for i in range(n):
            finite += abs(y[i]) < math.inf
        if finite < n:
            job.clock.broken = 1
    else:
        copy(y, y0, n)
        copy(dy, f0, n)
