"""Keeps an adaptive step from passing over a switch that depends on the state.

The argument g of each switch is read from the dense output at the step's ends and at two points between.
Its *bend* is how far those two lie from the chord. The step is too long if

- the bend is over a tenth of both g's distance from the switch and its change over the step: g might then
  have crossed and come back;
- two switches are crossed at different times, since a term may be on only between them;
- it crosses a jump, or a switch in the argument of another, and is not very short. The error test does not
  see a track's jump, and underrates a rate's.

It fails where g has a spike that leaves no trace at the four points.
"""

import math

from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, link, run
from nfsim.engine.runtime.records import (
    Floats,
    Integers,
    LinkedProgram,
    Pointers,
    Program,
    Record,
    Saved,
    floats,
    integers,
    pointers,
)
from nfsim.engine.stepping.step_control import StepControl
from nfsim.engine.stepping.system import (
    System,
    dense_output,
    evaluate_inside,
    leave_step_end,
    return_to_step_end,
    set_time,
    shortest_step,
)

#: The fractions of a step at which g is read. No period fits them all.
_FRACTIONS = (0.0, 0.3090169943749474, 0.7071067811865476, 1.0)
_MOST_BEND = 0.1
#: A state is caught on a switch once it has crossed it this many times running, each within `_SOON` steps of
#: the last, and until it has not for `_RELEASED` steps. To locate each such crossing would only be slow.
_CAUGHT, _SOON, _RELEASED = 4, 5, 30
#: Even then g is followed once it is this many tolerances from the switch.
_CHATTER = 1e3
#: A saturating function turns over about this range of its argument. Nothing finer needs following.
_SMOOTH_WIDTH = 4.0
#: A crossing is located to this many tolerances of the usual step, or of the longest if that is more.
_OF_USUAL_STEP, _OF_LONGEST_STEP = 100.0, 0.1
#: Crossings within this share of a step are one, and a step that is cut ends this share short of a crossing.
_SAME_CROSSING = 1e-3
#: The result of an operator, such as the mean of a wave, may be mere rounding: this share of the state.
_ROUNDING = 1e-13


class Crossings(Record):
    system: System
    control: StepControl
    #: It computes every g, and the size of its terms. With `needs_rates` the right side must run first.
    program: Program = None
    needs_rates: bool
    count: int
    #: For each switch: g, the size of its terms, its number of points, and the fields of `StateSwitch`.
    levels: Pointers
    sizes: Pointers
    points: Integers
    at_whole_numbers: Integers
    smooth: Integers
    located: Integers
    #: A row of every g for each of `_FRACTIONS`.
    samples: Floats
    width: int
    #: For each switch: the steps since it was last crossed, and how many crossings running came soon.
    steps_since: Saved[Floats]
    repeats: Saved[Floats]


def new_crossings(system: System, control: StepControl, assembly: Assembly) -> Crossings:
    """It has no `program` yet."""
    followed = assembly.plan.switches
    levels = [assembly.memory(one.level) for one in followed]
    width = sum(map(len, levels))
    return Crossings(
        system=system,
        control=control,
        needs_rates=assembly.plan.switches_need_rates,
        count=len(followed),
        levels=pointers(levels),
        sizes=pointers([assembly.memory(one.size) for one in followed]),
        points=integers([len(level) for level in levels]),
        at_whole_numbers=integers([one.switch.at_whole_numbers for one in followed]),
        smooth=integers([one.switch.kind is None for one in followed]),
        located=integers([one.switch.located for one in followed]),
        samples=floats(len(_FRACTIONS) * width),
        width=width,
        steps_since=floats(len(followed)),
        repeats=floats(len(followed)),
    )


def after_the_error_test(assess: Program, crossings: Crossings) -> LinkedProgram:
    """The program that assesses a step."""
    return link([Instruction(_assess, _Assessment(error_test=assess, crossings=crossings))])


class _Assessment(Record):
    error_test: Program
    crossings: Crossings


@Routine
def _assess(job: _Assessment) -> None:
    crossings = job.crossings
    system, control, clock = crossings.system, crossings.control, crossings.system.clock
    run(job.error_test)
    if not control.accepted:
        return
    scale = max(_OF_USUAL_STEP * clock.usual_step, _OF_LONGEST_STEP * system.stops.longest_step)
    shortest = max(min(control.tolerance, 1e-4) * scale, 100.0 * shortest_step(system))
    _sample(crossings)
    share = _share_allowed(crossings)
    if share < 1.0 and clock.length > shortest:
        control.accepted = False
        control.wanted = max(share * (1.0 - _SAME_CROSSING) * clock.length, 0.5 * shortest)
    else:
        if share >= 1.0:
            control.wanted = min(control.wanted, 0.9 * share * clock.length)
        _count_crossings(crossings)


@inline
def _count_crossings(crossings: Crossings) -> None:
    """After a step is accepted."""
    at = 0
    for k in range(crossings.count):
        g, crossed = ahead(crossings.samples, at), False
        for row in range(1, 4):
            if crossings.at_whole_numbers[k]:
                crossed |= g[row * crossings.width] // 1.0 != g[0] // 1.0
            else:
                crossed |= (g[row * crossings.width] < 0.0) != (g[0] < 0.0)
        crossings.steps_since[k] += 1.0
        if crossings.steps_since[k] > (_RELEASED if crossings.repeats[k] >= _CAUGHT else _SOON):
            crossings.repeats[k] = 0.0
        if crossed and crossings.located[k] and crossings.points[k] == 1:
            crossings.steps_since[k] = 0.0
            crossings.repeats[k] += 1.0
        at += crossings.points[k]


@inline
def _sample(crossings: Crossings) -> None:
    """Fills `samples`, and leaves every term as the step's end left it."""
    system, clock = crossings.system, crossings.system.clock
    leave_step_end(system)
    for row in range(4):
        if crossings.needs_rates and row == 3:
            return_to_step_end(system)
        elif crossings.needs_rates:
            evaluate_inside(system, _FRACTIONS[row])
        else:
            dense_output(system, system.y1, system.f1, _FRACTIONS[row], system.y)
            set_time(system, clock.start + _FRACTIONS[row] * clock.length)
        run(crossings.program)
        at = row * crossings.width
        for k in range(crossings.count):
            copy(crossings.levels[k], ahead(crossings.samples, at), crossings.points[k])
            at += crossings.points[k]
    copy(system.y1, system.y, system.size)
    copy(system.f1, system.dy, system.size)


@inline
def _share_allowed(crossings: Crossings) -> float:
    """The longest step that would do, as a multiple of this one. A g that is NaN sets no limit."""
    width, rounding = crossings.width, 0.0
    if crossings.needs_rates:
        for i in range(crossings.system.size):
            rounding = max(rounding, _ROUNDING * abs(crossings.system.y[i]))
    # The greatest bend over what is allowed, and the fractions of the step at which switches are crossed.
    excess, first, last, first_located = 1e-6, math.inf, 0.0, math.inf
    at = 0
    for k in range(crossings.count):
        for i in range(crossings.points[k]):
            g = ahead(crossings.samples, at + i)
            start, change = g[0], g[3 * width] - g[0]
            slack = crossings.control.tolerance * crossings.sizes[k][i] + rounding
            if crossings.smooth[k]:
                slack = max(slack, _SMOOTH_WIDTH)
            if crossings.at_whole_numbers[k]:
                start -= (start // 1.0) + (1.0 if change > 0.0 else 0.0)  # from the next one that it meets
            end = start + change
            bend = max(
                abs(g[width] - g[0] - _FRACTIONS[1] * change),
                abs(g[2 * width] - g[0] - _FRACTIONS[2] * change),
            )
            distance = min(abs(start), abs(end))
            if crossings.at_whole_numbers[k]:
                distance = min(distance, 1.0 - abs(start))
            if crossings.repeats[k] >= _CAUGHT and max(abs(start), abs(end), bend) < _CHATTER * slack:
                continue
            allowed = _MOST_BEND * max(distance, abs(change)) + slack
            if bend > excess * allowed and bend < math.inf:
                excess = bend / allowed
            if crossings.points[k] == 1 and (start < 0.0) != (end < 0.0) and slack < abs(change) < math.inf:
                fraction = -start / change
                first, last = min(first, fraction), max(last, fraction)
                if crossings.located[k]:
                    first_located = min(first_located, fraction)
        at += crossings.points[k]
    share = max(excess**-0.5, 0.1) * (0.9 if excess > 1.0 else 1.0)  # a bend grows as the step squared
    if last - first > _SAME_CROSSING:
        share = min(share, (first + last) / 2)
    return min(share, first_located * (1.0 - _SAME_CROSSING))
