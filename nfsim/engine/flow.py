"""The engine as a `Flow`: a map from a state with its history to a later one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nfsim.engine.cost import check_grid, check_histories
from nfsim.engine.found_breaks import with_found_breaks
from nfsim.engine.integrator import Integrator
from nfsim.engine.plan.schedule import Schedule, history_length, schedule
from nfsim.engine.plan.switch_times import time_resolution
from nfsim.engine.recent_states import RecentStates
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import History, Model, Segment, initial_history
from nfsim.model.nodes import NOTHING
from nfsim.model.segment import NODES_A_STRETCH, Breaks

#: A breaking point is kept while a derivative up to this one may jump there. A jump in the next costs no
#: more than a step of order 4 does.
_SMOOTHEST_BREAK = 3
_MOST_BREAKS = 10_000
#: The least and the most nodes of an initial history, with adaptive steps.
_FEWEST_NODES, _MOST_NODES = 200, 50_000
#: In units of the times' resolution. The schedule refuses a shorter span.
_SHORTEST_LEG = 1e3
#: The turns of the loop between two returns to Python, which can then be interrupted.
_TURNS = 10_000


@dataclass(frozen=True, eq=False)
class _Leg:
    """All about one call that does not depend on the segment's values. Shooting repeats it many times."""

    key: tuple[object, ...]
    schedule: Schedule
    history_length: float
    #: Each breaking point's time, and the lowest derivative that may jump there.
    breaks: np.ndarray
    orders: np.ndarray


class CompiledFlow:
    """A `Flow` of the model's equations, by the scheme and the step that its `time` section asks for.

    Tracks and `stop_when` are left out, and a window that would follow a track stays where it is. Periodic
    pulses go on beyond the model's `end`. The model is compiled and assembled once, at the first call.
    A model with noise is refused, unless it is to be taken `without_noise`. So is a span in which a lag
    table's equal steps pass over an input's edge, at an error of first order, unless it `may_miss_edges`.
    """

    def __init__(self, model: Model, *, without_noise: bool = False, may_miss_edges: bool = False) -> None:
        self._given, self._without_noise, self._may_miss_edges = model, without_noise, may_miss_edges
        self._params: dict[str, float] = {}
        self._model = self._checked(model)
        self._pulses_until = model.time.end
        self._integrator: Integrator | None = None
        self._leg: _Leg | None = None

    def _checked(self, model: Model) -> Model:
        if model.is_noisy and not self._without_noise:
            raise SpecError(
                "a model with noise has no flow: set the noise's strength to 0", model.spec.place("inputs")
            )
        if model.packing != self._given.packing or (model.time.dt is None) != (self._given.time.dt is None):
            raise UsageError("the parameters of a flow may change neither the grid's points nor the scheme")
        check_grid(model)
        return model.dynamics_alone()

    def _model_at(self, params: Mapping[str, float], until: float = 0.0) -> Model:
        if params != self._params:
            self._model = self._checked(self._given.at(params) if params else self._given)
            self._params, self._pulses_until = dict(params), self._model.time.end
        if until > self._pulses_until:
            self._pulses_until = 2 * until
            self._model = self._model.with_pulses_until(self._pulses_until)
        return self._model

    def model_at(self, params: Mapping[str, float] = NOTHING) -> Model:
        return self._model_at(params)

    def breaks(self, t0: float, t1: float, params: Mapping[str, float] = NOTHING) -> Breaks:
        steps = schedule(self._model_at(params, t1), (), t0, t1)
        return Breaks(np.concatenate([np.empty(0), *steps.impulses.values()]), steps.switches, steps.delays)

    def history_length(self, params: Mapping[str, float] = NOTHING) -> float:
        model = self._model_at(params)
        return history_length(model, model.time.dt or 0.0)

    def initial(
        self, params: Mapping[str, float] = NOTHING, length: float = 0.0, past: History | None = None
    ) -> Segment:
        model = self._model_at(params)
        if past is None and model.spec.start:
            raise UsageError("this spec has a `start`: pass its history as `past`")
        past = past or initial_history(model)
        length = max(length, self.history_length(params))
        steps = schedule(model, past.jumps)
        if model.time.dt is None and length:
            return _sampled_to_tolerance(past, model, length, steps)
        return Segment.sampled(past, model.packing, length, model.time.dt or steps.dt, steps.earlier)

    def advance(
        self, segment: Segment, t0: float, t1: float, params: Mapping[str, float] = NOTHING
    ) -> Segment:
        if not -math.inf < t0 <= t1 < math.inf:
            raise UsageError(f"a flow goes forward between finite times, not from {t0:g} to {t1:g}")
        model = self._model_at(params, t1)
        if segment.packing != model.packing:
            raise UsageError("the segment is not of this model's variables, on its grid")
        past = segment.ending_at(t0)
        if _is_rounding(model, t0, t1, segment.length):
            return segment.ending_at(0.0)
        leg = self._leg_of(model, past, t1)
        if segment.length < leg.history_length - leg.schedule.gap:
            cause = f"the segment goes back {segment.length:.9g}"
            raise UsageError(f"{cause}, but the model reads {leg.history_length:.9g} back")
        rows = self._integrate(model, leg.schedule, past)
        joined = _joined(past, rows, leg)
        if leg.schedule.finds_breaking_points and self._integrator and self._integrator.delay_watch:
            joined = with_found_breaks(joined, self._integrator.delay_watch.points, leg.schedule)
        return joined.ending_at(0.0)

    def _leg_of(self, model: Model, past: Segment, t1: float) -> _Leg:
        key = (model, past.end, t1, past.jumps.tobytes(), past.orders.tobytes())
        if self._leg is None or self._leg.key != key:
            steps = schedule(model, past.jumps, past.end, t1, kinks=past.kinks)
            if steps.misses_edges and not self._may_miss_edges:
                raise UsageError(
                    f"the kernel '{steps.spread[0].name}' needs equal steps, and from {past.end:g} to {t1:g} "
                    "none near `dt` lands on every edge: choose times that are multiples of `dt`"
                )
            self._leg = _Leg(
                key, steps, history_length(model, model.time.dt or 0.0), *_breaking_points(past, steps)
            )
        return self._leg

    def _integrate(self, model: Model, steps: Schedule, past: Segment) -> np.ndarray:
        """Rows of a time and a state, from the last `past.length` of the schedule."""
        integrator = self._integrator
        if integrator is None or steps.spread:
            check_histories(model, steps)
        if integrator is None:
            integrator = self._integrator = Integrator(model, steps)
            # Adaptive steps are too long and uneven for a polynomial through their ends alone.
            integrator.keep_states(a_stretch=NODES_A_STRETCH - 1, a_step=2 if steps.adaptive else 1)
        else:
            integrator.reschedule(model, steps)
            integrator.reset()
        saving = integrator.loop.saving
        recent = RecentStates(model.packing.size, past.length + NODES_A_STRETCH * steps.dt)
        saving.states_from = steps.end - recent.length if past.length else steps.end
        integrator.begin(past)
        while not integrator.done:
            saving.frames.count = saving.steps.count = saving.states.count = 0
            integrator.advance(_TURNS)
            recent.gather(saving.states, integrator.loop.system.t)
        if failure := integrator.failure():
            raise ComputationError(failure)
        return recent.rows


def _is_rounding(model: Model, t0: float, t1: float, length: float) -> bool:
    """Whether t1 is t0 but for rounding, with no impulse between them."""
    fires = any(len(pulses.between(t0, t1)) for name in model.kicks if (pulses := model.inputs[name].pulses))
    return t1 - t0 <= _SHORTEST_LEG * time_resolution(max(abs(t0), abs(t1)) + length) and not fires


def _sampled_to_tolerance(past: History, model: Model, length: float, steps: Schedule) -> Segment:
    """On nodes that are doubled until they give the history between them to the model's tolerance."""
    spacing = min(steps.dt / 2, length / _FEWEST_NODES)
    coarse = Segment.sampled(past, model.packing, length, spacing, steps.earlier)
    while length / spacing <= _MOST_NODES:
        spacing /= 2
        fine = Segment.sampled(past, model.packing, length, spacing, steps.earlier)
        error = np.abs(coarse.on_nodes_of(fine).values - fine.values).max(axis=0)
        if (error <= model.time.tolerance * np.abs(fine.values).max(axis=0)).all():
            return coarse
        coarse = fine
    cause = f"the history is not resolved to the tolerance by {_MOST_NODES:,} nodes; give `dt`"
    raise SpecError(cause, model.spec.place("initial"))


def _breaking_points(past: Segment, steps: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Their times, up to the schedule's end, and their orders. Each comes back a delay later, one smoother.

    The start is one, since nothing says that the given history leads smoothly into the solution.
    """
    orders = dict(zip(past.jumps.tolist(), past.orders.tolist(), strict=True))
    for time in (steps.start, *steps.switches.tolist()):
        orders[time] = 1
    for times in steps.impulses.values():
        orders |= dict.fromkeys(times.tolist(), 0)
    # An input that is itself delayed, and switched before the start, leaves no mark on the segment.
    sources = dict.fromkeys(steps.earlier.tolist(), _SMOOTHEST_BREAK - 1) | orders
    for order in range(_SMOOTHEST_BREAK):
        earlier = [time for time, own in sources.items() if own == order]
        if len(orders) + len(earlier) * len(steps.delays) > _MOST_BREAKS:
            break
        for time in (time + delay for time in earlier for delay in steps.delays):
            if steps.start < time < steps.end:
                orders[time] = sources[time] = min(order + 1, orders.get(time, order + 1))
    return np.array(list(orders)), np.array(list(orders.values()))


def _joined(past: Segment, rows: np.ndarray, leg: _Leg) -> Segment:
    """The last `past.length` of the history and the new states, broken only where it must be.

    If the run found its own breaking points, every stop is left as a break.
    """
    steps = leg.schedule
    if not past.length:
        return Segment(rows[-1:, 0], rows[-1:, 1:].copy(), past.packing)
    kept = len(past.times) if rows[0, 0] > steps.start else 0
    times = np.concatenate([past.times[kept:], rows[:, 0]])
    first = max(0, int(np.searchsorted(times, steps.end - past.length)) - NODES_A_STRETCH // 2)

    if steps.finds_breaking_points:
        values = np.concatenate([past.values[kept:], rows[:, 1:]])
        return Segment(times[first:], values[first:], past.packing, past.length)

    # The loop gives the state on both sides of every stop, whether or not it is a breaking point.
    repeated = first + np.flatnonzero(times[first + 1 :] == times[first:-1])
    tolerance = steps.dt / 2 if steps.spread else 4 * steps.gap  # a lag table moves impulses onto its steps
    is_near = np.abs(times[repeated, None] - leg.breaks) <= tolerance
    orders = np.where(is_near, leg.orders, _SMOOTHEST_BREAK + 1).min(axis=1)
    wanted = np.ones(len(times), bool)
    wanted[:first] = wanted[repeated[orders > _SMOOTHEST_BREAK]] = False

    old, new = np.split(wanted, [len(past.times) - kept])
    values = np.concatenate([past.values[kept:][old], rows[new, 1:]])
    return Segment(times[wanted], values, past.packing, past.length, orders[orders <= _SMOOTHEST_BREAK])
