"""The measure functions of a condition: `first_time`, `times` and `durations`."""

import numpy as np

from nfsim.model import Node
from nfsim.runner.measures.functions import time_in_run, window_in_run
from nfsim.runner.measures.series import SAME_TIME, Gap, Series, Undefined
from nfsim.runner.measures.timeline import Timeline


def first_time(
    condition: Node, timeline: Timeline, t: np.ndarray, t0: float = 0.0, t1: float = np.inf
) -> float:
    """`t` has the times of the steps. Raises `Undefined`, with the reason, if there is none."""
    t0, end = time_in_run(t, t0), float(t[-1])
    # What happens before a run stops does not depend on the part of the window that it never reached.
    last = end if t1 > end else time_in_run(t, t1)
    if last < t0:
        raise Undefined(f"the window from t = {t0:g} to {last:g} is empty")
    try:
        time = timeline.first_time(t0, last)
    except Gap as gap:
        raise Gap(_next_step(t, gap.time), ", before the condition has held") from None
    if not np.isnan(time):
        return time
    note = f"the condition never holds from t = {t0:g} to {last:g}"
    if last == end:
        note += ", when the run ended"
    raise Undefined(note + _hint(condition))


def spells(call: Node, timeline: Timeline, t: np.ndarray, *window: float) -> tuple[Series, str]:
    """`times` or `durations`, and a note. A window may reach beyond the run, as that of `first_time` may."""
    find = timeline.beginnings if call.op == "times" else timeline.durations
    t0, t1 = spell_window(t, *window)
    try:
        values = find(t0, t1)
    except Gap as gap:
        raise Gap(_next_step(t, gap.time)) from None
    notes = []
    if len(window) == 2 and window[1] > t1 * (1 + SAME_TIME):
        notes.append(f"the run ended at t = {t1:g}, before the window did")
    if not window and (earlier := np.count_nonzero(timeline.states[1:][timeline.times[1:] < t0] == 1)):
        notes.append(
            f"the window is the second half of the run, which leaves out {earlier} that began earlier: "
            f"for all, write {call.op}(..., 0)"
        )
    if not len(values) and (hint := _hint(call.args[0])):
        notes.append(f"there is none{hint}")
    return Series(values), "; ".join(notes)


def spell_window(t: np.ndarray, t0: float | None = None, t1: float = np.inf) -> tuple[float, float]:
    return window_in_run(t, t0, None if t1 > t[-1] else t1)


def _next_step(t: np.ndarray, time: float) -> float:
    return float(t[np.searchsorted(t, time)])


def _hint(condition: Node) -> str:
    return (
        "; a track passes a level without ever equalling it, so use >= or <=" if "==" in condition.ops else ""
    )
