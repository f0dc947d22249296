"""The time loop: steps, edges, impulses, histories and output. It is compiled once for all models."""

import math

from nfsim.engine.compiling import Routine, inline
from nfsim.engine.history import CHECK_AT
from nfsim.engine.machine import (
    BLEW_UP,
    FINISHED,
    OFF_CENTRE,
    PAUSED,
    STALLED,
    STOPPED,
    Machine,
    Output,
    error_scale,
    evaluate,
)
from nfsim.engine.memory import ahead, call
from nfsim.engine.program import (
    BETWEEN,
    COMMIT,
    END,
    FIT_NODES,
    FIT_SAMPLES,
    HOLD,
    RESTART,
    SAMPLE,
    START,
    run,
)
from nfsim.engine.updates import ACCEPT, CHECK, update
from nfsim.engine.vectors import add_scaled, copy


@inline
def _emit(output: Output, t: float) -> None:
    row = ahead(output.rows, output.count * output.width)
    row[0], at = t, 1
    for part in range(output.parts):
        copy(output.sources[part], ahead(row, at), output.sizes[part])
        at += output.sizes[part]
    output.count += 1


@inline
def _tell(m: Machine, action: int, sample: int) -> None:
    m.clock.action, m.clock.sample = action, sample
    run(m.memories)


@inline
def _is_finite(m: Machine) -> bool:
    update(m, CHECK)
    return not m.clock.broken


@inline
def _look_inside(m: Machine, theta: float) -> None:
    """Evaluates the right side on the dense output: Hermite's cubic, plus the scheme's quartic term."""
    h, y, y0, y1, f0, f1, quartic = m.clock.length, m.y, m.y0, m.y1, m.f0, m.f1, m.work
    rise, bump = theta * theta * (3.0 - 2.0 * theta), (theta * (1.0 - theta)) ** 2
    early, late = h * theta * (1.0 - theta) ** 2, h * theta * theta * (theta - 1.0)
    for i in range(m.size):
        y[i] = y0[i] + rise * (y1[i] - y0[i]) + early * f0[i] + late * f1[i] + bump * quartic[i]
    evaluate(m, m.clock.start + theta * h, BETWEEN)


@inline
def _leave_end(m: Machine) -> None:
    copy(m.y, m.y1, m.size)
    copy(m.dy, m.f1, m.size)


@inline
def _return_to_end(m: Machine) -> None:
    copy(m.y1, m.y, m.size)
    evaluate(m, m.clock.start + m.clock.length, END)


@inline
def _fit_history(m: Machine) -> None:
    _tell(m, SAMPLE, m.degree)
    if m.degree > 1:
        _leave_end(m)
        for k in range(1, m.degree + (1 if m.judge else 0)):
            _look_inside(m, k / m.degree if k < m.degree else CHECK_AT)
            _tell(m, SAMPLE, k if k < m.degree else k + 1)
    m.clock.misfit = 0.0
    _tell(m, FIT_SAMPLES, 0)
    if m.degree > 1:
        _return_to_end(m)


@inline
def _step(m: Machine) -> bool:
    """Takes a step, and says whether its history is fitted.

    A delay shorter than the step makes it implicit.
    """
    short = m.clock.length > m.shortest + m.gap
    sampled = m.degree > 0 and (short or m.degree != 3 or m.clock.equal_steps < 2)
    if m.prelude:
        call(m.prelude, (m,))
    fresh = short and (m.clock.equal_steps == 0 or m.degree == 1 or not m.control.accepted)
    if fresh:
        _tell(m, HOLD, 0)
    passes = (2 if m.degree == 1 else 4 if fresh else 3) if short else 1
    before = ahead(m.work, 10 * m.size)
    for turn in range(passes):
        if m.judge and turn:
            copy(m.y, before, m.size)
        call(m.scheme, (m,))
        if sampled:
            _fit_history(m)
    if m.judge and short:
        for i in range(m.size):
            m.clock.misfit = max(m.clock.misfit, abs(m.y[i] - before[i]) / error_scale(m, m.y0[i], m.y[i]))
    return sampled


@inline
def _frame_time(m: Machine) -> float:
    return m.frame * m.save_every if m.frame else 0.0


@inline
def _frames_inside(m: Machine, end: float) -> None:
    """A noisy path has no dense output, so its frames move to the nearest step instead."""
    limit = end - 1e-7 * m.clock.length - m.gap
    if m.prelude or _frame_time(m) >= limit:
        return
    _leave_end(m)
    while _frame_time(m) < limit:
        _look_inside(m, (_frame_time(m) - m.clock.start) / m.clock.length)
        run(m.tracking)
        _emit(m.frames, _frame_time(m))
        m.frame += 1
    _return_to_end(m)


@inline
def _observe(m: Machine, settled: bool) -> None:
    """Records the present. It is not `settled` on the left side of a stop."""
    t, last = m.t, m.stop == m.last_stop
    run(m.tracking)
    _emit(m.steps, t)
    if t >= m.trail_from:
        _emit(m.trail, t)
    if not settled:
        return
    if last or m.condition[0] > 0.0 or m.condition[0] < 0.0:
        m.status = FINISHED if last else STOPPED
    slack = 1e-7 * m.clock.length + m.gap
    reach = t + (0.5 * m.clock.length if m.prelude and m.taken else slack)
    if m.status != PAUSED or _frame_time(m) <= reach:
        _emit(m.frames, _frame_time(m) if abs(_frame_time(m) - t) <= slack and not last else t)
        m.frame = max(m.frame + 1, int(reach / m.save_every) + 1)
    for k in range(m.follow_count if m.status == PAUSED else 0):
        if m.followed[k][0] < m.bounds[2 * k] or m.followed[k][0] > m.bounds[2 * k + 1]:
            m.status = OFF_CENTRE


@Routine
def refresh(m: Machine) -> None:
    """Evaluates the right side at the present state, as the end of a step leaves it."""
    copy(m.y0, m.y, m.size)
    evaluate(m, m.t, START)
    copy(m.dy, m.f0, m.size)


@inline
def _cross_stop(m: Machine) -> None:
    """Applies the impulses, all from the state before any of them, and starts afresh on the right side."""
    if m.kick_stops[m.kick] == m.stop:
        m.clock.behind = 2.0 * m.gap
        call(m.refresh, (m,))
        m.clock.behind = 0.0
    while m.kick_stops[m.kick] == m.stop:
        run(m.kick_programs[m.kick])
        add_scaled(m.kick_jumps[m.kick], 1.0, m.y0, m.size)
        m.kick += 1
    call(m.refresh, (m,))
    _tell(m, RESTART, 0)
    m.begun = 1


@inline
def _choose_step(m: Machine) -> float:
    """Sets the clock, and returns the step's end."""
    a, b = m.stops[m.stop], m.stops[m.stop + 1]
    m.clock.start = m.t
    if m.judge:
        left = max(1.0, math.ceil((b - m.t) / m.control.wanted - 1e-7))
        m.clock.length = (b - m.t) / left
        return b if left == 1.0 else m.t + m.clock.length
    count = m.counts[m.stop]
    m.clock.length = (b - a) / count
    return b if m.clock.equal_steps + 1 == count else a + (b - a) * (m.clock.equal_steps + 1) / count


@inline
def _must_pause(m: Machine) -> bool:
    frames_to_come = m.longest_step * 1.001 / m.save_every + 3.0
    return (
        m.steps.count >= m.steps.capacity
        or m.trail.count >= m.trail.capacity
        or m.frames.count + frames_to_come > m.frames.capacity
        or m.clock.full != 0
        or (m.prelude != 0 and m.taken // m.block_rows != m.block_index)
    )


@Routine
def advance(m: Machine) -> None:
    m.status = PAUSED
    for _ in range(m.budget):
        if m.status != PAUSED or _must_pause(m):
            return
        settled = True
        if not m.begun:
            _cross_stop(m)
            if not _is_finite(m):
                m.status = BLEW_UP
                return
        else:
            end = _choose_step(m)
            fitted = _step(m)
            if m.judge:
                call(m.judge, (m,))
                if m.control.wanted < m.gap:
                    m.status = STALLED
                if not m.control.accepted:
                    continue
            if not _is_finite(m):
                m.status = BLEW_UP
                return
            _frames_inside(m, end)
            _tell(m, COMMIT if fitted else SAMPLE | FIT_NODES | COMMIT, m.degree)
            update(m, ACCEPT)
            m.t, m.clock.equal_steps, m.taken = end, m.clock.equal_steps + 1, m.taken + 1
            if end == m.stops[m.stop + 1]:
                m.stop, m.clock.equal_steps, m.begun = m.stop + 1, 0, 0
                settled = m.stop == m.last_stop
        _observe(m, settled)
