"""Expressions of the tracks at any time of one run, and the timelines of those that are conditions."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nfsim.model import MEASURES, Model, Node, walk
from nfsim.model.language import OF_TIME
from nfsim.model.missing import keeping_missing
from nfsim.model.nodes import NOTHING, substitute
from nfsim.model.pointwise import Values
from nfsim.numerics.piecewise import DEGREE
from nfsim.runner.measures import crossings
from nfsim.runner.measures.bridge import Bridge, with_passages
from nfsim.runner.measures.roughness import rough_tracks
from nfsim.runner.measures.switches import Tracks, terms_of
from nfsim.runner.measures.timeline import Timeline, latch

#: The terms that are known as a timeline, and not from the tracks' values at one time.
_TIMELINES = ("latch", "passage")
#: The functions that take a condition.
_OF_CONDITIONS = ("first_time", "times", "durations", "latch")
#: The ops through which a missing value can enter a measure.
_MAY_BE_MISSING = frozenset({"track", "measure", *MEASURES, *_TIMELINES})


def rough_stop(model: Model) -> Node | None:
    """`stop_when` as a formula of the tracks, if it is one and noise may make it hold between two steps."""
    if not (model.stop_when and model.is_noisy):
        return None
    condition = substitute(model.stop_when, rough_tracks(model.structure).recorded)
    if condition.ops <= OF_TIME | {"track"} and "passage" in with_passages(condition, model.structure).ops:
        return condition
    return None


def passage_tracks(model: Model) -> set[str]:
    """The tracks in those comparisons of the measures and `stop_when` that may be passed between steps."""
    equations = model.structure
    calls = [node for node in walk(model.measures.values()) if node.op in _OF_CONDITIONS]
    conditions = [side for call in calls for side in (call.args if call.op == "latch" else call.args[:1])]
    if model.stop_when:
        conditions.append(substitute(model.stop_when, rough_tracks(equations).recorded))
    terms = [term for condition in conditions for term in terms_of(with_passages(condition, equations))]
    passed = [term.ref for term in terms if term.op == "passage"]
    return {node.ref for comparison in passed for node in terms_of(comparison) if node.op == "track"}


class ConditionReader:
    """`steps` has `t` and each track. `result` gives the value of a measure, or of a call of one."""

    def __init__(
        self, model: Model, steps: Tracks, seed: Sequence[int], result: Callable[[Node], Values] | None = None
    ) -> None:
        self.model, self.steps, self._result = model, steps, result
        self.bridge = Bridge(model, steps, seed, self.value) if model.is_noisy else None
        self._timelines: dict[Node, Timeline] = {}
        self._is_cut = False

    def value(self, root: Node, t: Values = None, tracks: Tracks = NOTHING) -> Values:
        """The expression at the times `t`, where the tracks have these values. A measure needs neither."""

        def leaf(node: Node) -> Values:
            if node.op == "track":
                return tracks[node.ref]
            if node.op in _TIMELINES:
                return self.timeline(node).at(t)
            if self._result and (node.op == "measure" or node.op in MEASURES):
                return self._result(node)
            return self.model.clock(node, t)

        return self.model.compute(keeping_missing(root, _MAY_BE_MISSING), leaf)

    def tracks_in(self, root: Node) -> dict[str, np.ndarray]:
        return {node.ref: self.steps[node.ref] for node in terms_of(root) if node.op == "track"}

    def jumps_in(self, root: Node) -> np.ndarray:
        """The times at which a latch or a passage in the expression changes."""
        times = [self.timeline(node).times[1:] for node in terms_of(root) if node.op in _TIMELINES]
        return np.unique(np.concatenate([np.empty(0), *times]))

    def timeline(self, condition: Node) -> Timeline:
        if condition not in self._timelines:
            if condition.op == "latch":
                timeline = latch(*map(self.timeline, condition.args))
            elif condition.op == "passage":
                timeline = self._passages(condition.ref)
            else:
                timeline = Timeline.joined(self._parts(condition))
            self._timelines[condition] = timeline
        return self._timelines[condition]

    def timeline_until_it_holds(self, condition: Node, since: float) -> Timeline:
        """Enough of the timeline to tell when it first holds from that time on."""
        parts = []
        for part in self._parts(condition):
            parts.append(part)
            if (part.states[part.times >= since] == 1).any():
                break
        return Timeline.joined(parts)

    def _parts(self, condition: Node) -> Iterator[Timeline]:
        t = self.steps["t"]
        if self.bridge:
            condition = with_passages(condition, self.model.structure)
        jumps = self.jumps_in(condition)
        if any(node.op in ("track", "time", "gate", "onset", "per_pulse") for node in terms_of(condition)):
            degree = 1 if self.bridge else DEGREE
            yield from crossings.timelines(condition, t, self.tracks_in(condition), degree, jumps, self.value)
        else:
            times = np.append(t[0], jumps)
            yield Timeline.of(times, np.broadcast_to(self.value(condition, times), times.shape))

    def _passages(self, comparison: Node) -> Timeline:
        assert self.bridge
        whole = self.bridge.timeline(comparison)
        if not self._is_cut:
            return whole
        # One threshold may be written in two ways, whose passages differ a little. The last row decides.
        last = {name: values[-1:] for name, values in self.steps.items()}
        kept = whole.times < last["t"]
        state = self.value(comparison, last["t"], last)
        return Timeline.of(np.append(whole.times[kept], last["t"]), np.append(whole.states[kept], state))

    def first_stop(self, since: float) -> float | None:
        """When a `rough_stop` first begins to hold after that time."""
        condition = rough_stop(self.model)
        if condition is None:
            return None
        timeline = self.timeline(condition)
        holds = timeline.times[(timeline.states == 1) & (timeline.times > since)]
        return float(holds[0]) if len(holds) else None

    def end_at(self, time: float) -> None:
        """Cuts the steps short at a time within the last one."""
        assert self.bridge
        t, last = self.steps["t"], np.array([time])
        if time in t:
            return
        count = int(np.searchsorted(t, time))
        row = {"t": last, **self.bridge.tracks_at(last)}
        self.steps = {name: np.append(values[:count], row[name]) for name, values in self.steps.items()}
        self._timelines, self._is_cut = {}, True
