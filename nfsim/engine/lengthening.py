"""A snapshot of a run, made into one of the same run with a later end.

The longer run has a schedule of its own. Where that takes the shorter run's steps as far as they go, the
state stays as it is. What changes is its place in the schedule, and which frames and samples were due.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nfsim.engine.plan.schedule import WHOLE_STEPS, Schedule, schedule
from nfsim.engine.simulation import Simulation
from nfsim.engine.stepping.loop import LoopStatus
from nfsim.model import History

#: Two schedules find the same switch to within this many of their resolutions of time.
_SAME_STOP = 4


@dataclass(frozen=True, eq=False)
class Lengthened:
    snapshot: dict[str, np.ndarray]
    #: Which of the shorter run's frames the longer one has, and their times in it.
    frames: np.ndarray
    times: np.ndarray


def can_be_lengthened(simulation: Simulation) -> bool:
    """Whether a later run can go on from this finished one.

    At its end the loop looks neither at `stop_when` nor at a followed track, as a longer run would have.
    """
    integrator = simulation.integrator
    assembly, watch = integrator.assembly, integrator.loop.watch
    if integrator.status is not LoopStatus.FINISHED or abs(watch.stop_when[0]) > 0:
        return False
    followed = [axis.follow for axis in simulation.model.grid.lines() if axis.follow]
    for k, name in enumerate(followed):
        position = assembly.memory(assembly.plan.tracks[name])[0]
        if position < watch.bounds[2 * k] or position > watch.bounds[2 * k + 1]:
            return False
    # Where a delay varies, a stretch that a breaking point opens is divided by its distance from the end.
    return not integrator.schedule.finds_breaking_points


def _shorter_schedule(simulation: Simulation, past: History, end: float) -> Schedule:
    model = simulation.model
    return schedule(replace(model, time=replace(model.time, end=end)), past.jumps, kinks=past.kinks)


def takes_the_same_steps(simulation: Simulation, past: History, shorter_end: float) -> bool:
    """Whether the run begins with the stops, and any fixed steps, of one that ends at `shorter_end`."""
    return _begins_with(simulation.integrator.schedule, _shorter_schedule(simulation, past, shorter_end))


def _begins_with(longer: Schedule, shorter: Schedule) -> bool:
    last, slack = len(shorter.stops) - 1, _SAME_STOP * longer.gap
    if len(longer.stops) <= last or longer.stops[last] < shorter.end - slack:
        return False
    if np.abs(longer.stops[:last] - shorter.stops[:last]).max() > slack:
        return False
    if longer.counts is None or shorter.counts is None:
        return True
    step = (longer.stops[last] - longer.stops[last - 1]) / longer.counts[last - 1]
    reached = longer.stops[last - 1] + shorter.counts[-1] * step
    lands_on_the_end = abs(reached - shorter.end) <= slack
    return bool(lands_on_the_end and np.array_equal(longer.counts[: last - 1], shorter.counts[:-1]))


def lengthened(
    simulation: Simulation,
    past: History,
    shorter_end: float,
    shorter_save_every: float,
    snapshot: Mapping[str, np.ndarray],
    frame_times: np.ndarray,
) -> Lengthened:
    """For a `simulation` that has yet to step, from the `snapshot` and the frames' times of a shorter run.

    That one's `save_every` must divide this one's. Raises ValueError, with the reason, if it cannot serve.
    """
    longer, shorter = simulation.integrator.schedule, _shorter_schedule(simulation, past, shorter_end)
    if longer.finds_breaking_points or not _begins_with(longer, shorter):
        raise ValueError("the longer run takes other steps")
    if longer.edge_step != shorter.edge_step or longer.delays != shorter.delays:
        raise ValueError("the longer run keeps its delayed terms in another way")
    if max(longer.delays, default=0.0) > shorter.end:
        raise ValueError("the shorter run, which ended within a delay, kept only part of the history")
    new, was_finished = dict(snapshot), snapshot["TimeLoop0.status"] == LoopStatus.FINISHED
    if was_finished:
        new |= _place_of_the_end(longer, shorter)
    if was_finished and not new["Stops0.crossed"]:
        # At a stop, the frame is taken on the far side.
        frame_times = frame_times[:-1]

    saving, now = simulation.integrator.loop.saving, float(snapshot["System0.t"])
    slack = WHOLE_STEPS * min(longer.dt, shorter_save_every) + longer.gap
    reach = np.full(len(frame_times), slack)
    if not simulation.integrator.loop.scheme.has_dense_output and longer.counts is not None:
        stretches = np.searchsorted(longer.stops, frame_times[1:] - slack) - 1
        reach[1:] = (np.diff(longer.stops) / longer.counts)[stretches] / 2
    is_due, new["Saving0.next_frame"] = _first_to_reach(frame_times + reach, saving.save_every)
    if np.isclose(saving.save_every, shorter_save_every, rtol=WHOLE_STEPS, atol=0):
        is_due[:-1] = True
    due_times = np.round(frame_times / saving.save_every) * saving.save_every
    times = np.where(np.abs(due_times - frame_times) <= slack, due_times, frame_times)

    new["trail"] = snapshot["trail"][snapshot["trail"][:, 0] >= saving.states_from]
    if len(samples := snapshot["samples"]):
        every = saving.sample_every
        while now / every > saving.samples.capacity - 2:
            every *= 2
        is_sample, _ = _first_to_reach(samples[:, 0] + WHOLE_STEPS * every, every)
        next_sample = (int(now / every + WHOLE_STEPS) + 1 - WHOLE_STEPS) * every
        new["samples"], new["sampling"] = samples[is_sample], np.array([every, next_sample])
    return Lengthened(new, np.flatnonzero(is_due), times[is_due])


def _place_of_the_end(longer: Schedule, shorter: Schedule) -> dict[str, np.ndarray]:
    """The shorter run's end is just before a stop of the longer run, or else within one of its stretches."""
    last = len(shorter.stops) - 1
    place: dict[str, float] = {"TimeLoop0.status": LoopStatus.PAUSED, "Stops0.crossed": False}
    if longer.stops[last] <= shorter.end + _SAME_STOP * longer.gap:
        place |= {"System0.t": longer.stops[last], "Stops0.since": longer.stops[last]}
    else:
        place |= {
            "Stops0.crossed": True,
            "Stops0.index": last - 1,
            "Stops0.since": longer.stops[last - 1],
            "Clock0.steps_since_stop": 1 if shorter.counts is None else shorter.counts[-1],
        }
    return {key: np.array(value) for key, value in place.items()}


def _first_to_reach(times: np.ndarray, every: float) -> tuple[np.ndarray, np.ndarray]:
    """Which of the ascending times is the first to reach a multiple of `every`, and the next multiple."""
    multiples = np.floor(times / every)
    return np.diff(multiples, prepend=-1) > 0, np.array(int(multiples[-1]) + 1)
