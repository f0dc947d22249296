"""Tracks between two stops that are only a few steps apart, as in a brief flash or a spike in a table.

The measures draw no curve across a stop. So there the curve is of low degree, however exact the steps are,
and adaptive steps have this fault as fixed ones do.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model, walk
from nfsim.model.pointwise import JUMPS
from nfsim.numerics.piecewise import DEGREE
from nfsim.runner.checks.sampling import given_values, is_readable_input
from nfsim.runner.checks.sensitivity import SMALL, relative_change
from nfsim.runner.checks.step_fault import MATTERS, StepFault
from nfsim.runner.measures.series import Curve, Measurement

if TYPE_CHECKING:
    from nfsim.engine.plan.schedule import Schedule
    from nfsim.runner.integration import Outcome

#: A bend under this share of a track's size is too small for a measure to magnify to 1%.
_NEGLIGIBLE = MATTERS * SMALL
#: An input is read at these shares of a step from a stop. A jump is as large between the inner two as between
#: the outer two.
_AROUND_A_STOP = np.array([-1e-2, -1e-3, 1e-3, 1e-2])


def close_stop_faults(outcome: "Outcome", schedule: "Schedule") -> Iterator[StepFault]:
    model = outcome.model
    if len(schedule.stops) < 3 or model.is_noisy:
        return
    for taken in outcome.measurements:
        subject, t, window = taken.call.args[0], taken.curve.t, taken.reading.window
        if not window or subject.op != "track":
            continue
        # Each stretch between stops, by its first row and its number of steps.
        firsts = np.append(0, np.flatnonzero(t[1:] == t[:-1]) + 1)
        counts = np.diff(np.append(firsts, len(t))) - 1
        is_short = (
            (counts > 0) & (counts < DEGREE) & (t[firsts + counts] > window[0]) & (t[firsts] < window[1])
        )
        if not is_short.any():
            continue
        firsts, counts = firsts[is_short], counts[is_short]
        error = _overshoot(taken, firsts[counts > 1])
        if model.tracks[subject.ref].ops.isdisjoint(JUMPS | {"time", "gate"}):
            error = max(error, _lost_bend(taken, firsts[counts == 1], model, schedule))
        if error:
            text = (
                f"the track {subject.ref} varies too fast for {taken.call.op}() to follow it between two "
                "edges or corners of an input, which are only a few steps apart"
            )
            step = float((t[firsts + 1] - t[firsts]).max())
            yield StepFault("fast-track", text, error, step, 2, longest_step=step / DEGREE)


def _overshoot(taken: Measurement, firsts: np.ndarray) -> float:
    """How far the extreme of the curve lies beyond that of the steps, if it is in a stretch of a few."""
    function = "highest" if taken.call.op == "peak_time" else taken.call.op
    if function not in ("highest", "lowest") or not len(firsts):
        return 0.0
    assert taken.reading.window
    curve, (t0, t1) = taken.curve, taken.reading.window
    y = curve.y if function == "highest" else -curve.y
    top = y[curve.t.searchsorted(t0, "right") - 1 : curve.t.searchsorted(t1) + 1].max()
    rows = y[firsts[:, None] + np.arange(3)]
    # A parabola lies within an eighth of its second difference of the chords.
    bends = np.abs(np.diff(rows, 2)).ravel() / 8
    if not ((rows.max(axis=1) + bends >= top) & (bends > _NEGLIGIBLE * abs(top))).any():
        return 0.0
    return relative_change(taken, replace(curve, noisy=True), function)  # which joins it by straight lines


def _lost_bend(taken: Measurement, rows: np.ndarray, model: Model, schedule: "Schedule") -> float:
    """The error of a straight line over each stretch of one step, which begins at one of these rows.

    At a corner of an input the track's slope does not jump, so the steps on each side show the bend.
    """
    t, y = taken.curve.t, taken.curve.y
    rows = rows[(rows >= 2) & (rows + 3 < len(t))]
    if not len(rows):
        return 0.0
    lengths = t[rows + 1] - t[rows]
    before, own, after = ((y[i + 1] - y[i]) / (t[i + 1] - t[i]) for i in (rows - 2, rows, rows + 2))
    # The change of slope in half the step. A neighbour of one step has the same share in it.
    turns = np.stack([own - before, after - own])
    is_single = np.zeros(len(t), bool)
    is_single[rows] = True
    turns /= 1 + is_single[np.stack([rows - 2, rows + 2])]
    bends = -lengths / 4 * turns
    if not np.abs(bends).max() > _NEGLIGIBLE * np.abs(y[rows]).max():
        return 0.0
    bends[_input_jumps(model, schedule, np.stack([t[rows], t[rows + 1]]), lengths)] = 0.0
    bend = np.where(np.abs(bends[0]) > np.abs(bends[1]), bends[0], bends[1])
    if not bend.any():
        return 0.0
    middles = (y[rows] + y[rows + 1]) / 2 + bend
    bent = Curve(np.insert(t, rows + 1, t[rows] + lengths / 2), np.insert(y, rows + 1, middles))
    return relative_change(taken, bent)


def _input_jumps(model: Model, schedule: "Schedule", stops: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Whether an impulse fires or an input jumps at each of a table of stops, with a step for each column."""
    jumps = np.zeros(stops.shape, bool)
    for times in schedule.impulses.values():
        fires = np.zeros(len(schedule.stops), bool)
        fires[schedule.nearest(times)] = True
        nearest = schedule.nearest(stops)
        jumps |= fires[nearest] & (schedule.stops[nearest] == stops)
    around = stops[..., None] + steps[:, None] * _AROUND_A_STOP
    for term in walk(model.rates.values(), lambda node: not is_readable_input(node)):
        if is_readable_input(term) and term.ops & {"time", "gate"}:
            values = given_values(model, term, around.reshape(stops.size, -1))
            inner, outer = np.abs(values[..., 2] - values[..., 1]), np.abs(values[..., 3] - values[..., 0])
            jumps |= (inner > outer / 2).any(axis=0).reshape(stops.shape)
    return jumps
