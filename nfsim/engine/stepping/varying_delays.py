"""Ends a step where a delay that varies reads across a breaking point, or leaves [0, longest].

Each read has bounds on t - tau, which are its window, and bounds on tau. A step that breaks one is taken
again with other lengths, by the rule of false position and then by bisection, until it ends just beyond the
bound. That time is a new breaking point, and the read gets the next window; or else the run fails there.

A bound may also be broken and kept again within one step. Where the stages came near one, the step's dense
output is searched for that. It fails where tau has a spike that leaves no trace at the stages.

With noise or a lag table the steps must stay as they are. Then no point is listed, tau is only checked,
and `passed_jumps.py` measures the cost.
"""

import math
from enum import IntEnum

import numpy as np

from nfsim.engine.plan.rewriting import cheaper
from nfsim.engine.plan.schedule import Schedule, history_length
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.varying_read import (
    AT_START,
    BEFORE,
    BEYOND,
    DELAY,
    DIRECTION,
    HIGH,
    IN_WINDOW,
    LEAST,
    LOW,
    MOST,
    PRESENT,
    TIME_READ,
    open_window,
)
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import call
from nfsim.engine.runtime.programs import Instruction, link
from nfsim.engine.runtime.records import (
    Floats,
    Integers,
    Pointers,
    Record,
    Saved,
    Subroutine,
    floats,
    integers,
    packed,
    pointers,
)
from nfsim.engine.stepping.breaking_points import (
    SMOOTH,
    BreakingPoints,
    begin_with,
    mark_present,
    new_breaking_points,
    next_point,
    sharpest_between,
    window_around,
)
from nfsim.engine.stepping.history import Histories
from nfsim.engine.stepping.loop import DelayChecks, DelayVerdict, TimeLoop
from nfsim.engine.stepping.passed_jumps import PassedJumps, measure_passed_jumps, new_passed_jumps
from nfsim.engine.stepping.step_control import StepControl
from nfsim.engine.stepping.system import (
    System,
    evaluate_inside,
    evaluate_start,
    leave_step_end,
    return_to_step_end,
)
from nfsim.model import History, Segment, show
from nfsim.model.segment import NODES_A_STRETCH

#: In units of the resolution of time. A bound is broken by more than the first, so that rounding breaks none
#: while t - tau rests on a point. A crossing within the second of the step's start is at the start.
_MARGIN, _SHORTEST_STEP = 4.0, 1e3
#: False position takes about five trials. After this many it has met a tangent or a jump.
_TRIALS_BEFORE_BISECTION = 12
#: A step that may hide a crossing is sampled in this many parts.
_PARTS = 8
#: tau has the error of the state. So it may leave its range by this many tolerances of it, as where it
#: touches 0, and by no more than the second share.
_SLACK_IN_TOLERANCES, _MOST_SLACK = 10.0, 1e-4
#: t - tau is caught on a point once it has turned back this many times running, each within this share of
#: a step of the last.
_CAUGHT, _AT_ONCE = 100, 1e-4


class _Fault(IntEnum):
    OUT_OF_RANGE = 1
    CAUGHT = 2


class DelayWatch(Record):
    system: System
    control: StepControl
    histories: Histories
    checks: DelayChecks
    points: BreakingPoints
    passed_jumps: PassedJumps
    evaluate_start: Subroutine
    #: Each read's `status`.
    reads: Pointers
    count: int
    #: Whether a step may be taken again, which noise forbids, and whether it may be cut short.
    may_repeat: bool
    may_cut: bool = False
    shortest_constant_delay: float
    #: The order of each stop of the schedule.
    stop_orders: Integers = None
    #: The excess at the ends of the parts of a step.
    samples: Floats

    #: Whether the step has been seen to read its own history.
    overlaps: Saved[bool] = False
    #: In a search: the trials so far, the times that enclose the crossing, and the end of the next trial.
    trials: Saved[int] = 0
    before: Saved[float] = 0.0
    beyond: Saved[float] = 0.0
    cut: Saved[float] = math.inf
    #: Whether that trial is kept, whatever it shows.
    is_last_trial: Saved[bool] = False
    #: Whether the last step ended at a crossing, and the order of the point that this makes.
    landed: Saved[bool] = False
    order: Saved[int] = SMOOTH
    #: The time of the last crossing, and how many running have come at once and gone back.
    crossed_at: Saved[float] = -math.inf
    reversals: Saved[int] = 0
    #: Why the run failed, and when, with the read that is to blame and its delay.
    fault: Saved[int] = 0
    failed_at: Saved[float] = 0.0
    culprit: Saved[int] = 0
    culprit_delay: Saved[float] = 0.0


def watch_delays(loop: TimeLoop, assembly: Assembly) -> DelayWatch:
    """Gives the loop its checks of the assembly's varying delays. `begin_watch` comes before each run."""
    reads = [read.status for _, read in assembly.varying_reads()]
    watch = DelayWatch(
        system=loop.system,
        control=loop.control,
        histories=loop.histories,
        checks=loop.delay_checks,
        points=new_breaking_points(),
        passed_jumps=new_passed_jumps(loop.monitor, reads),
        evaluate_start=evaluate_start,
        reads=pointers(reads),
        count=len(reads),
        may_repeat=loop.scheme.has_dense_output,
        shortest_constant_delay=loop.histories.shortest_delay,
        samples=floats(_PARTS + 1),
    )
    loop.saving.stretches_are_open = True
    loop.delay_checks.at_stop = link([Instruction(_at_stop, watch)])
    loop.delay_checks.before_step = link([Instruction(_before_step, watch)])
    loop.delay_checks.after_step = link(
        [Instruction(measure_passed_jumps, watch.passed_jumps), Instruction(_after_step, watch)]
    )
    return watch


def begin_watch(watch: DelayWatch, assembly: Assembly, schedule: Schedule, past: History) -> None:
    share = min(_SLACK_IN_TOLERANCES * assembly.model.time.tolerance, _MOST_SLACK)
    for _, read in assembly.varying_reads():
        open_window(read, schedule.gap, share * min(read.longest, assembly.model.time.end))
    watch.may_cut = schedule.finds_breaking_points
    watch.passed_jumps.times = packed(schedule.passed_jumps)
    watch.passed_jumps.count = len(schedule.passed_jumps)
    # An impulse makes the state jump, and any other stop its rate.
    watch.stop_orders = integers(np.ones(len(schedule.stops)))
    for times in schedule.impulses.values():
        watch.stop_orders[schedule.nearest(times)] = 0

    points = watch.points
    points.smoothest, points.gap = schedule.smoothest_break, schedule.gap
    # A segment at the end of the run needs its breaks' orders too. A flow's is as long as it was given.
    length = past.length if isinstance(past, Segment) else 0.0
    points.kept_for = max(length, history_length(assembly.model, schedule.dt)) + NODES_A_STRETCH * schedule.dt
    known = dict(zip(past.jumps.tolist(), past.orders.tolist(), strict=False))
    orders = np.array([known.get(time, 1) for time in schedule.earlier.tolist()], int)
    begin_with(points, schedule.earlier, orders, schedule.delays, schedule.start)


def delay_failure(watch: DelayWatch, assembly: Assembly) -> str:
    """Why the checks ended the run."""
    model, (computed, read) = assembly.model, assembly.varying_reads()[watch.culprit]
    node = next((node for node in model.delayed_nodes if cheaper(node) is computed), computed)
    unit, delay = model.units.time, watch.culprit_delay
    subject = f"at t = {watch.failed_at * unit:.6g} the delay of {show(node, 80)}"
    if watch.fault == _Fault.CAUGHT:
        return (
            f"{subject} is caught on a jump, at the delay {delay * unit:.6g}: the rates on each side "
            "drive it back, so the equations have no solution beyond that time"
        )
    longest = read.longest * unit
    digits = next((n for n in range(6, 17) if f"{delay * unit:.{n}g}" != f"{longest:.{n}g}"), 17)
    cause = f"{subject} is {delay * unit:.{digits}g}, which is outside [0, {longest:.{digits}g}]"
    if delay > read.longest:
        return f"{cause}; raise its third argument"
    return f"{cause}; a delay cannot read the future" if delay < 0 else cause


@inline
def _keep(watch: DelayWatch, source: int, target: int) -> None:
    """Copies one pair of every read's status to another."""
    for k in range(watch.count):
        status = watch.reads[k]
        status[target], status[target + 1] = status[source], status[source + 1]


@inline
def _beyond_bounds(status: Floats, pair: int, which: int) -> float:
    """By how much the time read, or the delay, of this pair lies outside its bounds. Negative inside."""
    value = status[pair + which]
    if math.isnan(value):
        return math.inf
    return max(status[LOW + which] - value, value - status[HIGH + which])


@inline
def _excess(watch: DelayWatch) -> float:
    """The most by which the last evaluation passed any bound and its margin."""
    excess = -math.inf
    for k in range(watch.count):
        for which in range(2):
            excess = max(excess, _beyond_bounds(watch.reads[k], PRESENT, which))
    return excess - _MARGIN * watch.points.gap


@inline
def _check_ranges(watch: DelayWatch, t: float) -> None:
    """Fails the run if the last evaluation, which was at this time, had a delay outside its range."""
    for k in range(watch.count):
        if _beyond_bounds(watch.reads[k], PRESENT, DELAY) > 0.0:
            _fail(watch, _Fault.OUT_OF_RANGE.value, k, t)
            return


@inline
def _fail(watch: DelayWatch, fault: int, read: int, t: float) -> None:
    watch.checks.verdict = DelayVerdict.FAIL
    watch.fault, watch.culprit, watch.failed_at = fault, read, t
    watch.culprit_delay = watch.reads[read][PRESENT + DELAY]


@inline
def _move_window(watch: DelayWatch, read: int, time_read: float) -> None:
    """To that around this time. Any point that it passes makes the present one."""
    status = watch.reads[read]
    watch.order = min(watch.order, sharpest_between(watch.points, status[IN_WINDOW], time_read) + 1)
    status[IN_WINDOW] = time_read


@Routine
def _at_stop(watch: DelayWatch) -> None:
    """After the state on the far side of a stop has been evaluated: lists the point, and sets the windows."""
    system, stops, points = watch.system, watch.system.stops, watch.points
    watch.checks.verdict = DelayVerdict.KEEP
    if system.t == stops.times[stops.index]:
        watch.order = min(watch.order, watch.stop_orders[stops.index])
    # A delay may depend on what another reads, so that each window can move the next.
    turns = watch.count if watch.may_cut else 0
    for _ in range(turns):
        for k in range(watch.count):
            if not watch.landed:  # a read that is on a point takes the side after it
                _move_window(watch, k, watch.reads[k][PRESENT + TIME_READ] + _MARGIN / 2 * points.gap)
        mark_present(points, system.t, watch.order)
        for k in range(watch.count):
            status = watch.reads[k]
            status[LOW], status[HIGH] = window_around(points, status[IN_WINDOW])
        stops.until = next_point(points, system.t)
        if stops.until > stops.times[stops.index + 1] - 2.0 * points.gap:
            stops.until = math.inf
        call(watch.evaluate_start, system)
    watch.landed, watch.order = False, SMOOTH
    _keep(watch, PRESENT, AT_START)
    _check_ranges(watch, system.t)


@Routine
def _before_step(watch: DelayWatch) -> None:
    """Tells the loop where the step must end, and whether it may read its own history."""
    if not watch.control.accepted:
        _end_search(watch)
    watch.control.cut = watch.cut
    shortest = 0.0 if watch.overlaps else watch.shortest_constant_delay
    for k in range(watch.count):
        shortest = min(shortest, watch.reads[k][AT_START + DELAY] / 2)  # it may shrink within the step
    watch.histories.shortest_delay = shortest - 2.0 * watch.points.gap
    _keep(watch, AT_START, LEAST)
    _keep(watch, AT_START, MOST)


@inline
def _end_search(watch: DelayWatch) -> None:
    watch.trials, watch.cut, watch.is_last_trial, watch.overlaps = 0, math.inf, False, False


@Routine
def _after_step(watch: DelayWatch) -> None:
    """Gives its verdict on a step that has passed the error test."""
    end, margin = watch.checks.step_end, _MARGIN * watch.points.gap
    watch.checks.verdict = DelayVerdict.REPEAT
    if watch.may_repeat and _read_itself_unawares(watch):
        watch.overlaps = True
        return
    excess = _excess(watch)
    if not watch.may_cut or watch.is_last_trial:
        _keep_step(watch, at_crossing=watch.may_cut != 0)
        return
    if watch.trials == 0:
        watch.before, watch.beyond = watch.system.t, end
        _keep(watch, AT_START, BEFORE)
        if excess <= 0.0:
            if _is_near_a_bound(watch) and _finds_hidden_crossing(watch):
                _choose_trial(watch)
            else:
                _keep_step(watch, at_crossing=False)
            return
    if excess <= 0.0:
        watch.before = end
        _keep(watch, PRESENT, BEFORE)
        _choose_trial(watch)
        return
    watch.beyond = end
    _keep(watch, PRESENT, BEYOND)
    stops, shortest = watch.system.stops, _SHORTEST_STEP * watch.points.gap
    planned_stop = min(stops.until, stops.times[stops.index + 1])
    if end <= watch.system.t + shortest and end < planned_stop:
        _cross_at_start(watch)
    elif excess > margin and end - watch.before > margin:
        _choose_trial(watch)
    elif 0.0 < planned_stop - end < shortest:
        watch.cut, watch.is_last_trial = planned_stop, True
    else:
        _keep_step(watch, at_crossing=True)


@inline
def _read_itself_unawares(watch: DelayWatch) -> bool:
    """Whether a delay fell below the step, which was taken in one pass."""
    if watch.control.iterated:
        return False
    latest = -math.inf
    for k in range(watch.count):
        latest = max(latest, watch.reads[k][MOST + TIME_READ])
    return latest > watch.system.t and not watch.overlaps


@inline
def _is_near_a_bound(watch: DelayWatch) -> bool:
    """Whether the stages came nearer to one than they lay apart. Between them a parabola goes less far."""
    for k in range(watch.count):
        status = watch.reads[k]
        for which in range(2):
            spread = status[MOST + which] - status[LEAST + which]
            nearest = max(_beyond_bounds(status, LEAST, which), _beyond_bounds(status, MOST, which))
            if nearest + spread > _MARGIN * watch.points.gap:
                return True
    return False


@inline
def _finds_hidden_crossing(watch: DelayWatch) -> bool:
    """Whether a bound is broken inside the step. If so, that is the far side of a search."""
    system, samples = watch.system, watch.samples
    leave_step_end(system)
    found = False
    # First the ends of the parts, and then the top of the parabola through each three that bend down.
    for k in range(2 * _PARTS):
        part = k if k <= _PARTS else k - _PARTS
        offset = 0.0
        if k > _PARTS:
            bend = samples[part - 1] - 2.0 * samples[part] + samples[part + 1]
            offset = (samples[part - 1] - samples[part + 1]) / (2.0 * bend)
            if not (bend < 0.0 and abs(offset) < 1.0):
                continue
        theta = (part + offset) / _PARTS
        evaluate_inside(system, theta)
        excess = _excess(watch)
        if k <= _PARTS:
            samples[part] = excess
        elapsed = theta * system.clock.length
        if excess > 0.0 and theta < 1.0 and elapsed > _SHORTEST_STEP * watch.points.gap:
            found, watch.beyond = True, system.t + elapsed
            _keep(watch, PRESENT, BEYOND)
            break
    return_to_step_end(system)
    return found


@inline
def _choose_trial(watch: DelayWatch) -> None:
    """Where the first bound to be broken is passed by half its margin, if all goes linearly."""
    margin, share = _MARGIN * watch.points.gap, 1.0
    for k in range(watch.count):
        status = watch.reads[k]
        for which in range(2):
            if _beyond_bounds(status, BEYOND, which) > margin:
                before, beyond = status[BEFORE + which], status[BEYOND + which]
                rises = beyond > status[HIGH + which]
                aim = status[HIGH + which] + 1.5 * margin if rises else status[LOW + which] - 1.5 * margin
                own = (aim - before) / (beyond - before)
                share = min(share, own if math.isfinite(own) else 0.5)
    watch.trials += 1
    if watch.trials > _TRIALS_BEFORE_BISECTION:
        share = 0.5
    earliest = watch.system.t + _SHORTEST_STEP * watch.points.gap
    watch.cut = min(max(watch.before + share * (watch.beyond - watch.before), earliest), watch.beyond)
    if watch.beyond - watch.before <= margin:
        watch.cut, watch.is_last_trial = watch.beyond, True


@inline
def _cross(watch: DelayWatch, t: float) -> None:
    """Moves each window that the last evaluation has left, or fails the run at this time."""
    if t - watch.crossed_at > _AT_ONCE * watch.system.clock.usual_step:
        watch.reversals = 0
    watch.crossed_at, watch.landed = t, True
    for k in range(watch.count):
        status = watch.reads[k]
        if _beyond_bounds(status, PRESENT, TIME_READ) > _MARGIN * watch.points.gap:
            direction = 1.0 if status[PRESENT + TIME_READ] > status[HIGH] else -1.0
            watch.reversals += direction == -status[DIRECTION]
            status[DIRECTION] = direction
            _move_window(watch, k, status[PRESENT + TIME_READ])
            if watch.reversals > _CAUGHT:
                _fail(watch, _Fault.CAUGHT.value, k, t)


@inline
def _keep_step(watch: DelayWatch, at_crossing: bool) -> None:
    end = watch.checks.step_end
    watch.checks.verdict = DelayVerdict.KEEP
    if at_crossing:
        _cross(watch, end)
        watch.system.stops.until = end
    _check_ranges(watch, end)
    for k in range(watch.count):
        watch.points.longest_so_far = max(watch.points.longest_so_far, watch.reads[k][MOST + DELAY])
    _keep(watch, PRESENT, AT_START)
    _end_search(watch)


@inline
def _cross_at_start(watch: DelayWatch) -> None:
    """The step is dropped, and the run starts afresh from where it is, with the new windows."""
    system, stops, clock = watch.system, watch.system.stops, watch.system.clock
    _cross(watch, system.t)
    _check_ranges(watch, system.t)
    _end_search(watch)
    if watch.checks.verdict == DelayVerdict.FAIL:
        return
    watch.checks.is_saved = clock.steps_since_stop == 0
    stops.since, stops.crossed, clock.steps_since_stop = system.t, False, 0
