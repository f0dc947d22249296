"""A model's measures, from its tracks at every step."""

from collections.abc import Mapping

import numpy as np

from nfsim.model import MEASURES, Model, Node, show, walk
from nfsim.model.language import POSITIONS
from nfsim.model.missing import keeping_missing
from nfsim.model.pointwise import Values, switches_of
from nfsim.numerics.piecewise import DEGREE
from nfsim.runner.measures import functions, statistics
from nfsim.runner.measures.series import Gap, Measurement, Reading, Series, Undefined
from nfsim.runner.measures.switches import with_switches

#: The ops through which a missing value can enter a measure.
_MAY_BE_MISSING = frozenset({"track", "measure", *MEASURES})


def take_measures(
    model: Model, steps: Mapping[str, np.ndarray]
) -> tuple[dict[str, float], list[str], tuple[Measurement, ...]]:
    """The values, their notes, and the calls that they are made from. `steps` has `t` and each track."""
    evaluator = _MeasureEvaluator(model, steps)
    notes = []
    for name, node in model.measures.items():
        value = evaluator.take(name)
        if not evaluator.remarks and not np.isnan(value):
            continue
        below = walk(node)
        remarks = [evaluator.remarks[call] for call in below if call in evaluator.remarks]
        if np.isnan(value) and not remarks:
            lost = [n.ref for n in below if n.op == "measure" and np.isnan(evaluator.measures[n.ref])]
            remarks = [f"it uses {lost[0]}, which is NaN" if lost else f"{show(node, 60)} is not a number"]
        if remarks:
            notes.append(f"{name}{' is NaN' if np.isnan(value) else ''}: {'; '.join(remarks)}")
    return evaluator.measures, notes, tuple(evaluator.measurements)


class _MeasureEvaluator:
    """Evaluates expressions of measure functions. Each call is computed once, and keeps its remark."""

    def __init__(self, model: Model, steps: Mapping[str, np.ndarray]) -> None:
        self.model, self.steps = model, steps
        self.clock = Series(steps["t"], steps["t"], model.is_noisy)
        self.measures: dict[str, float] = {}
        self.remarks: dict[Node, str] = {}
        self.measurements: list[Measurement] = []
        self._calls: dict[Node, float] = {}
        self._name = ""

    def take(self, name: str) -> float:
        """The measure of that name. Those above it must have been taken."""
        self._name = name
        self.measures[name] = float(self.value(self.model.measures[name]))
        return self.measures[name]

    def value(self, root: Node, t: Values = None, tracks: Mapping[str, np.ndarray] = {}) -> Values:
        """The expression at the times `t`, where the tracks have these values. A measure needs neither."""

        def leaf(node: Node) -> Values:
            if node.op in MEASURES:
                return self._call(node)
            if node.op == "time":
                return t
            return (tracks if node.op == "track" else self.measures)[node.ref]

        return self.model.compute(keeping_missing(root, _MAY_BE_MISSING), leaf)

    def _call(self, call: Node) -> float:
        if call not in self._calls:
            subject = call.args[0]
            window = [float(self.value(arg)) for arg in call.args[1:]]
            if call.op == "first_time":
                reading = self._first_time(subject, *window)
            else:
                series = self._series(subject, call.op)
                reading = functions.read(call.op, series, *window)
                self.measurements.append(Measurement(self._name, call, series, reading))
            if reading.note:
                cause = self._cause_of_gap(subject) if reading.hit_gap else ""
                self.remarks[call] = f"in {show(call, 60)}, {reading.note}{cause}"
            self._calls[call] = reading.value
        return self._calls[call]

    def _series(self, subject: Node, function: str) -> Series:
        """The subject at every step and, where `function` gains by it, on each side of its switches."""
        t, noisy = self.clock.t, self.clock.noisy
        # A noisy path crosses a level without end, and the modes are fitted on the even steps.
        if noisy or not subject.args or function in ("final", "growth", "frequency"):
            y = np.broadcast_to(self.value(subject, t, self.steps), t.shape)
        else:
            t, y = with_switches(subject, t, self._tracks(subject), self.value)
        return Series(t, y, noisy)

    def _tracks(self, subject: Node) -> dict[str, np.ndarray]:
        below = walk(subject, lambda node: node.op not in MEASURES)
        return {node.ref: self.steps[node.ref] for node in below if node.op == "track"}

    def _cause_of_gap(self, subject: Node) -> str:
        for name, values in self._tracks(subject).items():
            kinds = self.model.tracks[name].ops & POSITIONS
            if kinds and np.isnan(values).any():
                cause = "its activity has died out or filled the axis"
                if "centroid" in kinds:
                    cause += ", or is balanced, as a grating is"
                return f" (the field has no {min(kinds)} then: {cause})"
        return ""

    def _first_time(self, condition: Node, t0: float = 0.0, t1: float | None = None) -> Reading:
        t, end = self.clock.t, float(self.clock.t[-1])

        def holds(times: np.ndarray, tracks: Mapping[str, np.ndarray]) -> np.ndarray:
            return np.broadcast_to(np.abs(self.value(condition, times, tracks)) > 0, times.shape)

        try:
            t0 = functions.time_in_run(t, t0)
            # What happens before a run stops does not depend on the part of the window that it never reached.
            last = end if t1 is None or t1 > end else functions.time_in_run(t, t1)
            if last < t0:
                raise Undefined(f"the window from t = {t0:g} to {last:g} is empty")
        except Undefined as reason:
            return Reading(np.nan, str(reason))
        time = statistics.first_time(holds, self.clock, self._tracks(condition), t0, last)
        if (spell := self._first_short_spell(condition, t0, last if np.isnan(time) else time)) is not None:
            sooner = statistics.first_time(holds, self.clock, self._tracks(condition), t0, spell)
            time = float(np.fmin(time, sooner))
        gap = self._first_gap(condition, t0, last if np.isnan(time) else time)
        if gap is not None:
            return Reading(np.nan, f"{Gap(gap)}, before the condition has held", hit_gap=True)
        if not np.isnan(time):
            return Reading(time)
        note = f"the condition never holds from t = {t0:g} to {last:g}"
        if last == end:
            note += ", when the run ended"
        if "==" in condition.ops:
            note += "; a track passes a level without ever equalling it, so use >= or <="
        return Reading(np.nan, note)

    def _first_short_spell(self, condition: Node, t0: float, t1: float) -> float | None:
        """A time within the first spell that lies between two switches, as that of `abs(p - 1) < 1e-6` does.

        Such a spell may be far shorter than a step. None if there is none from t0 to t1.
        """
        below = walk(condition, lambda node: node.op not in MEASURES)
        if self.clock.noisy or sum(bool(switches_of(node)) for node in below) < 2:
            return None
        # A few steps more, so that the curves up to t1 are those of the whole run.
        count = int(np.searchsorted(self.clock.t, t1)) + DEGREE + 1
        tracks = {name: values[:count] for name, values in self._tracks(condition).items()}
        t, y = with_switches(condition, self.clock.t[:count], tracks, self.value)
        holds = (np.abs(y[:-1]) > 0) & (np.abs(y[1:]) > 0) & (np.diff(t) > 0)
        at_switches = t[:-1][(np.diff(t) == 0) & (np.abs(y[:-1]) > 0)]
        times = np.concatenate([((t[:-1] + t[1:]) / 2)[holds], at_switches])
        times = times[(times > t0) & (times < t1)]
        return float(times.min()) if len(times) else None

    def _first_gap(self, condition: Node, t0: float, t1: float) -> float | None:
        """The first step from t0 to t1 at which the condition is missing, if there is one.

        The time before it first has a value does not count: a wave not yet launched has not arrived.
        """
        t = self.clock.t
        missing = np.broadcast_to(np.isnan(self.value(condition, t, self.steps)), t.shape)
        if not missing.any():
            return None
        first_value = t[missing.argmin()]
        gaps = t[missing & (t >= max(t0, first_value)) & (t < t1)]
        return float(gaps[0]) if len(gaps) else None
