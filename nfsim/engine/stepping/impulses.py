"""The jumps that impulses give the state, each at a stop."""

import numpy as np

from nfsim.engine.plan.ordering import jump_of
from nfsim.engine.plan.schedule import Schedule
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import add_scaled
from nfsim.engine.runtime.compiling import expanded
from nfsim.engine.runtime.intrinsics import call
from nfsim.engine.runtime.programs import run
from nfsim.engine.runtime.records import (
    Integers,
    Pointers,
    Programs,
    Record,
    Saved,
    Subroutine,
    integers,
    pointers,
    programs,
)
from nfsim.engine.stepping.system import System, evaluate_start


class Impulses(Record):
    #: For each input: the program that computes its jumps, and the vector that this fills.
    programs: Programs
    jumps: Pointers
    #: For each firing in turn: its stop, and its input. A stop of -1 ends them.
    stops: Integers
    inputs: Integers
    next: Saved[int] = 0
    evaluate_start: Subroutine


def new_impulses(assembly: Assembly, schedule: Schedule) -> Impulses:
    stops, inputs = integers([-1]), None
    if assembly.impulses:
        onsets = [schedule.impulses[name] for name in assembly.impulses]
        nearest = schedule.nearest(np.concatenate(onsets)).clip(max=len(schedule.stops) - 2)
        order = np.argsort(nearest, kind="stable")
        stops = integers(np.append(nearest[order], -1))
        inputs = integers(np.repeat(np.arange(len(onsets)), [len(times) for times in onsets])[order])
    return Impulses(
        programs=programs(list(assembly.impulses.values())),
        jumps=pointers([assembly.vector(jump_of(name)) for name in assembly.impulses]),
        stops=stops,
        inputs=inputs,
        evaluate_start=evaluate_start,
    )


@expanded
def apply_impulses(system: System, impulses: Impulses) -> None:
    """Those of the present stop, all computed from the state before any. Then it evaluates the new state."""
    stop = system.stops.index
    if impulses.stops[impulses.next] == stop:
        system.clock.extra_delay = 2.0 * system.stops.gap
        call(impulses.evaluate_start, system)
        system.clock.extra_delay = 0.0
    while impulses.stops[impulses.next] == stop:
        which = impulses.inputs[impulses.next]
        run(impulses.programs[which])
        add_scaled(impulses.jumps[which], 1.0, system.y0, system.size)
        impulses.next += 1
    call(impulses.evaluate_start, system)
