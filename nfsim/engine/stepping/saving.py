"""What the loop keeps: frames, the tracks at every step, the last states for `start`, and a few samples."""

import math
from collections.abc import Sequence

import numpy as np

from nfsim.engine.plan.schedule import WHOLE_STEPS
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import expanded, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import run
from nfsim.engine.runtime.records import (
    Floats,
    Integers,
    Pointers,
    Program,
    Record,
    Saved,
    integers,
    pointers,
)
from nfsim.engine.stepping.system import (
    Scheme,
    System,
    dense_output,
    evaluate_inside,
    leave_step_end,
    return_to_step_end,
    stretch,
    take_fast_rates_inside,
)

#: About how many numbers an output holds before Python must take them.
_OUTPUT_VALUES = 1 << 19
#: A step under this share of the usual one gets no states inside it. They would be too close to interpolate.
_SLIVER = 1e-2


class Output(Record):
    """Rows of a time and the values of some arrays, gathered until Python takes them."""

    sources: Pointers
    sizes: Integers
    parts: int
    rows: Floats
    width: int
    capacity: int
    count: int = 0


class Saving(Record):
    #: It computes the tracks, from the terms that the right side has just left.
    tracking: Program = None
    frames: Output
    save_every: float
    next_frame: Saved[int] = 0
    #: The tracks at every step.
    steps: Output
    #: The state at every step from the time `states_from` on.
    states: Output
    states_from: float = math.inf
    #: To be read again between its steps, each stretch between two stops needs this many states. Where it
    #: has fewer steps, the dense output gives the rest, and it always gives `states_a_step` - 1.
    states_a_stretch: int = 1
    states_a_step: int = 1
    #: Whether any step may turn out to be the last of its stretch, as with delays that vary.
    stretches_are_open: bool = False
    #: The state after the first step to reach each multiple of `sample_every`, for the checks of a run.
    samples: Output
    sample_every: float = math.inf
    next_sample: float = math.inf


def new_output(sources: Sequence[np.ndarray], least: int, most: float) -> Output:
    """With room for between `least` and `most` rows."""
    width = 1 + sum(map(len, sources))
    capacity = int(max(least, min(most, _OUTPUT_VALUES // width)))
    return Output(
        sources=pointers(sources),
        sizes=integers([len(source) for source in sources]),
        parts=len(sources),
        rows=np.empty((capacity, width)),
        width=width,
        capacity=capacity,
    )


def take_rows(output: Output) -> np.ndarray:
    """A copy of what it holds. It is then empty."""
    rows, output.count = output.rows[: output.count].copy(), 0
    return rows


@inline
def _new_row(output: Output, t: float) -> Floats:
    """Where its values go."""
    row = ahead(output.rows, output.count * output.width)
    row[0] = t
    output.count += 1
    return ahead(row, 1)


@inline
def add_row(output: Output, t: float) -> None:
    values, at = _new_row(output, t), 0
    for part in range(output.parts):
        copy(output.sources[part], ahead(values, at), output.sizes[part])
        at += output.sizes[part]


@inline
def most_frames_a_step(system: System, saving: Saving) -> float:
    return system.stops.longest_step * 1.001 / saving.save_every + 3.0


@inline
def has_room_for_a_step(saving: Saving, frames_to_come: float) -> bool:
    return (
        saving.steps.count < saving.steps.capacity
        and saving.states.count + saving.states_a_stretch <= saving.states.capacity
        and saving.frames.count + frames_to_come <= saving.frames.capacity
    )


@inline
def _frame_time(saving: Saving) -> float:
    return saving.next_frame * saving.save_every if saving.next_frame else 0.0  # save_every may be inf


@expanded
def save_inside_step(system: System, scheme: Scheme, saving: Saving, end: float) -> None:
    """What falls within the step just taken. With no dense output, frames move to the nearest step."""
    clock, stops = system.clock, system.stops
    if not scheme.has_dense_output:
        return
    if saving.states_a_stretch > 1 and end >= saving.states_from:
        share = clock.length / (stops.times[stops.index + 1] - stops.times[stops.index])
        least = saving.states_a_step
        if saving.stretches_are_open:
            share = clock.length / (end - stretch(stops)[0])
            if clock.length < _SLIVER * clock.usual_step:
                least = 1
        count = max(least, math.ceil(saving.states_a_stretch * share - WHOLE_STEPS))
        for k in range(1, count):
            values = _new_row(saving.states, clock.start + k / count * clock.length)
            dense_output(system, system.y, system.dy, k / count, values)
    limit = end - WHOLE_STEPS * clock.length - stops.gap
    if _frame_time(saving) >= limit:
        return
    leave_step_end(system)
    clock.between_steps = True
    while _frame_time(saving) < limit:
        theta = (_frame_time(saving) - clock.start) / clock.length
        evaluate_inside(system, theta)
        take_fast_rates_inside(system, theta)
        run(saving.tracking)
        add_row(saving.frames, _frame_time(saving))
        saving.next_frame += 1
    clock.between_steps = False
    return_to_step_end(system)


@inline
def save_step(system: System, saving: Saving) -> None:
    """The present tracks and state. At a stop this is called twice: before it, and after it."""
    run(saving.tracking)
    add_row(saving.steps, system.t)
    if system.t >= saving.states_from:
        add_row(saving.states, system.t)
    if system.t >= saving.next_sample:
        _add_sample(saving, system.t)


@inline
def _add_sample(saving: Saving, t: float) -> None:
    """Where there is no room for another, every second sample goes, and they come half as often."""
    samples = saving.samples
    add_row(samples, t)
    if samples.count == samples.capacity:
        samples.count = (samples.count + 1) // 2
        for k in range(1, samples.count):
            kept = ahead(samples.rows, 2 * k * samples.width)
            copy(kept, ahead(samples.rows, k * samples.width), samples.width)
        saving.sample_every *= 2.0
    saving.next_sample = (int(t / saving.sample_every + WHOLE_STEPS) + 1 - WHOLE_STEPS) * saving.sample_every


@inline
def save_frame_if_due(system: System, scheme: Scheme, saving: Saving, run_ends: bool) -> None:
    """A frame of the present, if one is due now or the run ends here."""
    t, clock, stops = system.t, system.clock, system.stops
    # Before the first step the clock's length is no step's, and in small units it would skip frames.
    slack = WHOLE_STEPS * min(clock.length, stops.longest_step) + stops.gap
    moves_to_nearest_step = not scheme.has_dense_output and clock.steps_taken > 0
    due_until = t + (0.5 * clock.length if moves_to_nearest_step else slack)
    if run_ends or _frame_time(saving) <= due_until:
        on_time = abs(_frame_time(saving) - t) <= slack and stops.index != stops.last
        add_row(saving.frames, _frame_time(saving) if on_time else t)
        saving.next_frame = max(saving.next_frame + 1, int(due_until / saving.save_every) + 1)
