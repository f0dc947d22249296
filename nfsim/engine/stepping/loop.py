"""The time loop. Each turn either crosses a stop or takes a step, and then saves what is due."""

import math
from enum import IntEnum

from nfsim.engine.routines.clock import HistoryOrder
from nfsim.engine.runtime.compiling import Routine, expanded, inline
from nfsim.engine.runtime.programs import run
from nfsim.engine.runtime.records import Floats, Pointers, Program, Record, Saved
from nfsim.engine.stepping.history import Histories, commit_history, order_histories, take_step
from nfsim.engine.stepping.impulses import Impulses, apply_impulses
from nfsim.engine.stepping.monitor import StepMonitor, is_due
from nfsim.engine.stepping.saving import (
    Saving,
    has_room_for_a_step,
    most_frames_a_step,
    save_frame_if_due,
    save_inside_step,
    save_step,
)
from nfsim.engine.stepping.step_control import StepControl, choose_step
from nfsim.engine.stepping.system import (
    Scheme,
    System,
    accept_step,
    is_finite,
    shortest_step,
    take_fast_rates_at_end,
)


class LoopStatus(IntEnum):
    """Why the loop returned. Checkpoints hold these numbers."""

    #: It has used its turns, or needs Python to empty an output, enlarge a history or supply noise.
    PAUSED = 0
    FINISHED = 1
    #: By `stop_when`.
    STOPPED = 2
    BLEW_UP = 3
    #: Adaptive steps have shrunk to nothing.
    STALLED = 4
    #: A followed track has left the middle of its window, which Python must move.
    OFF_CENTRE = 5
    #: A delay that varies has left its range, or is caught on a jump.
    BAD_DELAY = 6


class DelayVerdict(IntEnum):
    """What is to become of a step."""

    KEEP = 0
    REPEAT = 1
    FAIL = 2


class DelayChecks(Record):
    """The programs of `varying_delays.py`. They are empty where all delays are constant."""

    at_stop: Program
    before_step: Program
    after_step: Program
    #: What the last of them is given, and what it or the first answers.
    step_end: float = 0.0
    verdict: int = DelayVerdict.KEEP
    #: Whether the stop ahead is being crossed a second time, and so has its rows in the outputs.
    is_saved: Saved[bool] = False


class Watch(Record):
    """The tracks that can end the loop."""

    #: One number, which is neither 0 nor NaN where `stop_when` holds.
    stop_when: Floats
    #: Each followed track, and the two bounds that it may not leave.
    followed: Pointers
    bounds: Floats
    count: int


class TimeLoop(Record):
    system: System
    scheme: Scheme
    control: StepControl
    histories: Histories
    impulses: Impulses
    saving: Saving
    watch: Watch
    delay_checks: DelayChecks
    monitor: StepMonitor
    #: It has the monitor examine the step just taken.
    examine: Program
    #: It returns after this many turns, and before it takes more steps than this in all.
    turns: int = 0
    step_limit: int = 0
    status: Saved[int] = LoopStatus.PAUSED


@Routine
def advance(loop: TimeLoop) -> None:
    system, saving = loop.system, loop.saving
    clock, stops = system.clock, system.stops
    loop.status = LoopStatus.PAUSED
    frames_a_step = most_frames_a_step(system, saving)
    for _ in range(loop.turns):
        needs_python = (
            clock.history_full | clock.needs_rounding | clock.needs_scheme
        ) != 0 or clock.steps_taken >= loop.step_limit
        if loop.status != LoopStatus.PAUSED or needs_python or not has_room_for_a_step(saving, frames_a_step):
            return
        moved_on = _step(loop) if stops.crossed else _cross_stop(loop)
        if not moved_on:
            continue
        save_step(system, saving)
        # On the near side of a stop, the frame waits for the state that its impulses leave.
        if stops.crossed or stops.index == stops.last:
            _look_for_the_end(loop)
            save_frame_if_due(system, loop.scheme, saving, loop.status != LoopStatus.PAUSED)
            if loop.status == LoopStatus.PAUSED and _is_off_centre(loop.watch):
                loop.status = LoopStatus.OFF_CENTRE


@expanded
def _cross_stop(loop: TimeLoop) -> bool:
    """Starts afresh on the far side of a stop, and says whether there is a new, finite state to save."""
    checks = loop.delay_checks
    apply_impulses(loop.system, loop.impulses)
    run(checks.at_stop)
    order_histories(loop.histories, HistoryOrder.RESTART, 0)
    loop.system.stops.crossed = True
    is_new, checks.is_saved = not checks.is_saved, False
    return _check_finite(loop) and _check_delays(loop) and is_new


@expanded
def _step(loop: TimeLoop) -> bool:
    """Attempts one step, and says whether it was taken."""
    system, control = loop.system, loop.control
    clock, stops = system.clock, system.stops
    run(loop.delay_checks.before_step)
    end = choose_step(system, control)
    system.keeps_stages = is_due(loop.monitor)
    sampled = take_step(system, loop.scheme, control, loop.histories)
    if control.adaptive:
        run(loop.scheme.assess)
        if control.wanted < shortest_step(system):
            loop.status = LoopStatus.STALLED
    if not (control.accepted and _check_finite(loop)):
        return False
    loop.delay_checks.step_end = end
    run(loop.delay_checks.after_step)
    if not _check_delays(loop):
        return False
    if system.keeps_stages:
        run(loop.examine)
    save_inside_step(system, loop.scheme, loop.saving, end)
    commit_history(loop.histories, sampled)
    accept_step(system)
    take_fast_rates_at_end(system)
    system.t = end
    clock.steps_taken += 1
    clock.steps_since_stop += 1
    is_scheduled = end == stops.times[stops.index + 1]
    if is_scheduled:
        stops.index += 1
    if is_scheduled or end == stops.until:
        stops.since, stops.until, stops.crossed, clock.steps_since_stop = end, math.inf, False, 0
    return True


@inline
def _check_delays(loop: TimeLoop) -> bool:
    if loop.delay_checks.verdict == DelayVerdict.FAIL:
        loop.status = LoopStatus.BAD_DELAY
    return loop.delay_checks.verdict == DelayVerdict.KEEP


@inline
def _check_finite(loop: TimeLoop) -> bool:
    if is_finite(loop.system):
        return True
    loop.status = LoopStatus.BLEW_UP
    return False


@inline
def _look_for_the_end(loop: TimeLoop) -> None:
    if loop.system.stops.index == loop.system.stops.last:
        loop.status = LoopStatus.FINISHED
    elif abs(loop.watch.stop_when[0]) > 0.0:
        loop.status = LoopStatus.STOPPED


@inline
def _is_off_centre(watch: Watch) -> bool:
    for k in range(watch.count):
        position = watch.followed[k][0]
        if position < watch.bounds[2 * k] or position > watch.bounds[2 * k + 1]:
            return True
    return False
