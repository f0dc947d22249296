"""Evidence on whether a fixed step is short enough, from the stages that the scheme has computed anyway.

Both schemes evaluate the right side twice at a step's end: at a guess, and at the result. The two states
differ by some dy, and their rates by dk. Then h dk measures the step's error, and h dk / dy is the step
times the rate of whatever errs most. Each variable is judged apart, so no units are mixed.

All steps of a small, short run are examined. Of a larger one, the first after a stop are, and a sample of the
rest. `runner/checks/steps.py` draws the conclusions.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import Routine, inline, summing
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, link
from nfsim.engine.runtime.records import Floats, Integers, Program, Record, Saved, floats, integers
from nfsim.engine.stepping.system import System
from nfsim.model import Model, Node, walk
from nfsim.model.pointwise import STEPS

#: Every step is examined until about this many values have been, which takes some 0.1 ms. A step counts for
#: `_OVERHEAD` values beside its state. A switch may be crossed just once, so with one there are more.
_FREE_VALUES, _FREE_VALUES_WITH_A_SWITCH, _OVERHEAD = 60_000, 2_000_000, 20
#: After that, steps are examined from 1 to this many apart: unevenly, so as not to lock to any rhythm.
_WIDEST_GAP, _GOLDEN = 64, 0.6180339887498949
#: The step after each of the first stops is examined, and then that after one stop in so many.
_FIRST_STOPS, _STOP_STRIDE = 32, 13
#: A fast variable falls onto the slow ones within this many steps of the start.
_SETTLING_STEPS = 8
#: A smooth rate bends by less than this share of itself within a step, down to 5 steps a period.
_SHARP_BEND = 0.5


class Part(IntEnum):
    """The parts of a run, which are summed apart."""

    SETTLING = 0
    FIRST_HALF = 1
    SECOND_HALF = 2


class Evidence(NamedTuple):
    """On one variable, over one part of a run. A field's size is the Euclidean norm over its points."""

    #: The steps examined.
    steps: float
    #: The greatest |y - first|^2, and its sum.
    excursion: float
    excursion_sum: float
    #: The greatest |y|^2.
    size: float
    #: The greatest |h dk|^2, and that step's length.
    error: float
    error_step: float
    #: The sums of |dy|^2, |h dk|^2 and dy . h dk.
    dy_dy: float
    dk_dk: float
    dy_dk: float
    #: Without noise: the greatest |h J|^2, where the rate jumps by J in a step, and its sum for all steps.
    jump: float
    jump_sum: float
    #: With noise: the sums of (guess - y0) . h (f(guess) - f(y0)), of |g dW|^2, and of the
    #: square of what the step changes in g dW.
    restoring: float
    noise: float
    noise_change: float


_PARTS = len(Part)
_WIDTH = len(Evidence._fields)
(
    _STEPS,
    _EXCURSION,
    _EXCURSION_SUM,
    _SIZE,
    _ERROR,
    _ERROR_STEP,
    _DY_DY,
    _DK_DK,
    _DY_DK,
    _JUMP,
    _JUMP_SUM,
    _RESTORING,
    _NOISE,
    _NOISE_CHANGE,
) = range(_WIDTH)


class StepMonitor(Record):
    system: System
    enabled: bool
    noisy: bool
    #: Where each variable begins in the state, and the last one's end; and whether its rate has a switch.
    bounds: Integers
    switched: Integers
    variables: int
    free_steps: int
    #: The steps examined so far, the number of the latest, and that of the next.
    examined: Saved[int] = 0
    latest: Saved[int] = 0
    due: Saved[int] = 0
    #: The state at the first step examined. With noise, the sum of y - first over the second half.
    first: Saved[Floats]
    late_sum: Saved[Floats]
    #: An `Evidence` for each variable and part.
    table: Saved[Floats]


@lru_cache(maxsize=64)
def state_jumps(rate: Node) -> list[Node]:
    """The jumps that the state sets off, but for `H` of a field, which is averaged over cells."""
    jumps = [node for node in walk(rate) if node.op in STEPS and "var" in node.ops]
    return [node for node in jumps if not (node.op == "H" and node.axes)]


def new_monitor(model: Model, system: System, enabled: bool, noisy: bool) -> StepMonitor:
    spans = model.packing.spans
    switched = [enabled and bool(state_jumps(model.rates[name])) for name in spans]
    free_values = _FREE_VALUES_WITH_A_SWITCH if any(switched) else _FREE_VALUES
    size = system.size if enabled else 0
    monitor = StepMonitor(
        system=system,
        enabled=enabled,
        noisy=noisy,
        bounds=integers([*(span.start for span in spans.values()), system.size]),
        switched=integers(switched),
        variables=len(spans),
        free_steps=max(_SETTLING_STEPS, free_values // (system.size + _OVERHEAD)),
        first=floats(size),
        late_sum=floats(size if noisy else 0),
        table=floats(len(spans) * len(Part) * _WIDTH),
    )
    if enabled:
        system.stages = floats(3 * size)
    return monitor


def examination(monitor: StepMonitor) -> Program:
    """The program that examines the step just taken."""
    return link([Instruction(_examine, monitor)] if monitor.enabled else [])


def gathered(monitor: StepMonitor, model: Model) -> dict[str, list[Evidence]]:
    """For each variable, the evidence on each `Part`."""
    table = np.reshape(monitor.table, (-1, len(Part), _WIDTH)).tolist()
    return {
        name: [Evidence(*row) for row in rows] for name, rows in zip(model.packing.spans, table, strict=True)
    }


@inline
def is_due(monitor: StepMonitor) -> bool:
    """Whether the next step is to be examined."""
    if not monitor.enabled:
        return False
    clock, stop = monitor.system.clock, monitor.system.stops.index
    if clock.steps_taken >= monitor.due:
        return True
    return clock.steps_since_stop == 0 and (stop < _FIRST_STOPS or stop % _STOP_STRIDE == 0)


@Routine
def _examine(monitor: StepMonitor) -> None:
    system = monitor.system
    step, stops = system.clock.steps_taken, system.stops
    if monitor.examined == 0:
        copy(system.y0, monitor.first, system.size)
        monitor.latest = step - 1
    if 2 * system.t + system.clock.length >= stops.times[0] + stops.times[stops.last]:
        part = Part.SECOND_HALF.value
    elif step < _SETTLING_STEPS and stops.index == 0:
        part = Part.SETTLING.value
    else:
        part = Part.FIRST_HALF.value
    for variable in range(monitor.variables):
        row = ahead(monitor.table, (_PARTS * variable + part) * _WIDTH)
        lo, n = monitor.bounds[variable], monitor.bounds[variable + 1] - monitor.bounds[variable]
        _note_state(monitor, row, lo, n)
        if monitor.noisy:
            _note_heun(monitor, row, lo, n)
        else:
            _note_runge_kutta(monitor, row, lo, n, monitor.switched[variable] != 0)
    if monitor.noisy and part == Part.SECOND_HALF.value:
        total, y, first = monitor.late_sum, system.y, monitor.first
        for i in range(system.size):
            total[i] += y[i] - first[i]
    monitor.examined += 1
    monitor.latest, monitor.due = step, step + 1
    if step >= monitor.free_steps:
        turns = monitor.examined * _GOLDEN
        monitor.due += int((turns - math.floor(turns)) * _WIDEST_GAP)


@summing
def _note_state(monitor: StepMonitor, row: Floats, lo: int, n: int) -> None:
    y, first = ahead(monitor.system.y, lo), ahead(monitor.first, lo)
    excursion = size = 0.0
    for i in range(n):
        excursion += (y[i] - first[i]) ** 2
        size += y[i] ** 2
    row[_STEPS] += 1
    row[_EXCURSION_SUM] += excursion
    row[_EXCURSION], row[_SIZE] = max(row[_EXCURSION], excursion), max(row[_SIZE], size)


@inline
def _note_error(row: Floats, h: float, dy_dy: float, dk_dk: float, dy_dk: float) -> None:
    row[_DY_DY] += dy_dy
    row[_DK_DK] += dk_dk
    row[_DY_DK] += dy_dk
    if dk_dk > row[_ERROR]:
        row[_ERROR], row[_ERROR_STEP] = dk_dk, h


@summing
def _note_runge_kutta(monitor: StepMonitor, row: Floats, lo: int, n: int, switched: bool) -> None:
    """A jump J of the rate makes the bend k1 - k2 - k3 + k4, or else the split k3 - k2, as large as J.

    In a smooth rate both are far less than the rise k4 - k1 or, at its extremes, than its size.
    """
    system = monitor.system
    h, k1, k5 = system.clock.length, ahead(system.f0, lo), ahead(system.dy, lo)
    k2 = ahead(system.stages, lo)
    k3, k4 = ahead(k2, system.size), ahead(k2, 2 * system.size)
    dy_dy = dk_dk = dy_dk = bend = split = rise = rate = 0.0
    for i in range(n):
        dy, dk = h / 6 * (k1[i] + 2 * k2[i] - 4 * k3[i] + k4[i]), h * (k5[i] - k4[i])
        dy_dy += dy * dy
        dk_dk += dk * dk
        dy_dk += dy * dk
        bend += (h * (k1[i] - k2[i] - k3[i] + k4[i])) ** 2
        split += (h * (k3[i] - k2[i])) ** 2
        rise += (h * (k4[i] - k1[i])) ** 2
        rate += (h * k2[i]) ** 2
    _note_error(row, h, dy_dy, dk_dk, dy_dk)
    bend = max(bend, split)
    if 4 * bend > rise and (switched or bend > _SHARP_BEND**2 * rate):
        row[_JUMP] = max(row[_JUMP], bend)
        row[_JUMP_SUM] += bend * (system.clock.steps_taken - monitor.latest)


@summing
def _note_heun(monitor: StepMonitor, row: Floats, lo: int, n: int) -> None:
    system = monitor.system
    h, y0, k1, k3 = system.clock.length, ahead(system.y0, lo), ahead(system.f0, lo), ahead(system.dy, lo)
    guess = ahead(system.stages, lo)
    k2, change = ahead(guess, system.size), ahead(guess, 2 * system.size)
    dy_dy = dk_dk = dy_dk = restoring = noise = noise_change = 0.0
    for i in range(n):
        dy, dk = h / 2 * (k2[i] - k1[i]), h * (k3[i] - k2[i])
        dy_dy += dy * dy
        dk_dk += dk * dk
        dy_dk += dy * dk
        restoring += (guess[i] - y0[i]) * 2 * dy
        noise += (guess[i] - y0[i] - h * k1[i]) ** 2
        noise_change += (h * change[i]) ** 2
    _note_error(row, h, dy_dy, dk_dk, dy_dk)
    row[_RESTORING] += restoring
    row[_NOISE] += noise
    row[_NOISE_CHANGE] += noise_change
