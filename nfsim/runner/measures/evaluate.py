"""A model's measures, from its tracks at every step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from nfsim.errors import Place
from nfsim.model import MEASURES, Model, Node, make, show, walk
from nfsim.model.equations import Equations
from nfsim.model.language import CONDITIONS, POSITIONS, window_of
from nfsim.model.measure_kinds import Kind, MeasureShape, kinds_in
from nfsim.model.pointwise import Values
from nfsim.numerics.piecewise import interpolate
from nfsim.runner.measures import events, functions, of_series
from nfsim.runner.measures.chatter import chatter_warning, undersampling_warning
from nfsim.runner.measures.conditions import ConditionReader
from nfsim.runner.measures.series import NO_SERIES, Curve, Gap, Measurement, Reading, Series, Undefined
from nfsim.runner.measures.switches import with_switches
from nfsim.runner.measures.timeline import Timeline
from nfsim.warning import ResultWarning


@dataclass(frozen=True, eq=False)
class Measures:
    numbers: Mapping[str, float]
    series: Mapping[str, Series]
    notes: list[str] = field(default_factory=list)
    #: The calls that they are made from.
    measurements: tuple[Measurement, ...] = ()
    warnings: tuple[ResultWarning, ...] = ()
    #: The time at which `stop_when` came to hold, where that was sought within the last step.
    stop: float | None = None


def missing_measures(model: Model) -> Measures:
    """Those of a run that did not reach its end."""
    numbers = {name: np.nan for name in model.measures if name not in model.series}
    return Measures(numbers, dict.fromkeys(model.series, NO_SERIES))


def take_measures(model: Model, steps: Mapping[str, np.ndarray], seed: Sequence[int]) -> Measures:
    """`steps` has `t` and each track. `seed` is that of the run's noise."""
    evaluator = _MeasureEvaluator(model, steps, seed)
    numbers, series, notes = {}, {}, []
    for name, node in model.measures.items():
        value = evaluator.take(name)
        if isinstance(value, Series):
            series[name] = value
        else:
            numbers[name] = value
        if not evaluator.remarks and not _is_missing(value):
            continue
        below = walk(node)
        remarks = [evaluator.remarks[call] for call in below if call in evaluator.remarks]
        if _is_missing(value) and not remarks:
            lost = [n.ref for n in below if n.op == "measure" and _is_missing(evaluator.measures[n.ref])]
            remarks = [f"it uses {lost[0]}, which is NaN" if lost else f"{show(node, 60)} is not a number"]
        if remarks:
            notes.append(f"{name}{' is NaN' if _is_missing(value) else ''}: {'; '.join(remarks)}")
    measurements, warnings = tuple(evaluator.measurements), tuple(evaluator.warnings)
    return Measures(numbers, series, notes, measurements, warnings, evaluator.stop)


@lru_cache(maxsize=256)
def _kinds(equations: Equations, name: str) -> dict[Node, Kind]:
    """Of the terms of a measure. Any fault in them was told when the equations were read."""
    return kinds_in(equations.measures[name], equations.measure_kinds, Place())


def _is_missing(value: float | Series) -> bool:
    return not value.exists if isinstance(value, Series) else bool(np.isnan(value))


class _MeasureEvaluator:
    """Evaluates expressions of measure functions. Each call is computed once, and keeps its remark."""

    def __init__(self, model: Model, steps: Mapping[str, np.ndarray], seed: Sequence[int]) -> None:
        self.model = model
        self.conditions = ConditionReader(model, steps, seed, self._values)
        self.value = self.conditions.value
        self.stop = self.conditions.first_stop(since=0.0)
        if self.stop is not None:
            self.conditions.end_at(self.stop)
        self.t = self.conditions.steps["t"]
        self.warnings: list[ResultWarning] = []
        self.measures: dict[str, float | Series] = {}
        self.remarks: dict[Node, str] = {}
        self.measurements: list[Measurement] = []
        self._calls: dict[Node, float | Series] = {}
        self._kinds: dict[Node, Kind] = {}
        self._name = ""

    def take(self, name: str) -> float | Series:
        """The measure of that name. Those above it must have been taken."""
        self._name, root = name, self.model.measures[name]
        self._kinds = _kinds(self.model.structure, name)
        self.measures[name] = self._series(root) if self._is_series(root) else float(self.value(root))
        return self.measures[name]

    def _values(self, node: Node) -> Values:
        found = self._result(node)
        return found.values if isinstance(found, Series) else found

    def _is_series(self, node: Node) -> bool:
        return self._kinds[node].shape is MeasureShape.SERIES

    def _result(self, node: Node) -> float | Series:
        """That of an earlier measure, or of a call."""
        if node.op == "measure":
            return self.measures[node.ref]
        if node not in self._calls:
            self._calls[node], note = self._call(node)
            if note:
                self.remarks[node] = f"in {show(node, 60)}, {note}"
        return self._calls[node]

    def _series(self, root: Node) -> Series:
        """An expression of series, computed value by value."""
        try:
            like = self._common_series(root)
        except Undefined as reason:
            self.remarks[root] = f"in {show(root, 60)}, {reason}"
            return NO_SERIES
        if not like.exists:
            return NO_SERIES
        values = np.broadcast_to(self.value(root), like.values.shape)
        return Series(values.astype(float), like.coordinate)

    def _common_series(self, *roots: Node) -> Series:
        """One of the series in these expressions, which must all be as long. NO_SERIES if one is that."""
        terms = walk(roots, lambda node: node.op not in MEASURES)
        results = {node: self._result(node) for node in terms if node.op in ("measure", *MEASURES)}
        series = {node: found for node, found in results.items() if isinstance(found, Series)}
        if not all(found.exists for found in series.values()):
            return NO_SERIES
        lengths = {len(found.values): node for node, found in series.items()}
        if len(lengths) > 1:
            counts = " and ".join(f"{show(node, 60)} has {length}" for length, node in lengths.items())
            raise Undefined(f"the values cannot be paired: {counts}")
        return next(iter(series.values()))

    def _call(self, call: Node) -> tuple[float | Series, str]:
        """The value of a measure function, and a note."""
        subject, times = call.args[0], call.args[1:]
        if self._is_series(subject):
            result, note = of_series.read(call.op, self._series(subject))
            if call.op == "count" and subject.op in CONDITIONS:
                note = f"every value counts; for those that hold, write total({show(subject, 60)})"
            return result, note
        if any(map(self._is_series, times)):
            return self._on_each_trial(call)
        window = [float(self.value(time)) for time in times]
        if call.op == "onsets":
            return self._onsets(subject.ref, *window)
        if call.op in ("times", "durations"):
            return self._spells(call, window)
        if call.op == "power" or call.op in functions.OF_A_BAND:
            return self._of_spectrum(call, window)
        if call.op == "first_time":
            timeline = self.conditions.timeline_until_it_holds(subject, since=window[0] if window else 0.0)
            reading = self._first_time(subject, timeline, *window)
        else:
            curve = self._curve(subject, call.op)
            reading = functions.read(call.op, curve, *window)
            if call.op == "value" and curve.noisy and not np.isnan(reading.value):
                reading = Reading(float(self._values_at(subject, curve, np.array(window))[0]))
            self.measurements.append(Measurement(self._name, call, curve, reading))
        return reading.value, self._note(subject, reading)

    def _of_spectrum(self, call: Node, numbers: list[float]) -> tuple[float | Series, str]:
        subject, curve = call.args[0], self._curve(call.args[0], call.op)
        value: float | Series
        if call.op == "power":
            value, reading = functions.read_spectrum(curve, self.t, *numbers)
        else:
            reading = functions.read_band(call.op, curve, self.t, *numbers)
            value = reading.value
        self._measure_variance(call, curve, reading)
        return value, self._note(subject, reading)

    def _measure_variance(self, call: Node, curve: Curve, reading: Reading) -> None:
        """The checks of a run see a spectrum as the variance, which it shares out among the frequencies."""
        if reading.window:
            reading = replace(functions.read("variance", curve, *reading.window), warning=reading.warning)
        variance = make("variance", call.args[0], *window_of(call)[:2])
        self.measurements.append(Measurement(self._name, variance, curve, reading))

    def _note(self, subject: Node, reading: Reading) -> str:
        return reading.note + (self._cause_of_gap(subject) if reading.hit_gap else "")

    def _on_each_trial(self, call: Node) -> tuple[Series, str]:
        """A function of a track whose times are series: one reading for each of their values."""
        subject, times = call.args[0], call.args[1:]
        try:
            like = self._common_series(*times)
        except Undefined as reason:
            return NO_SERIES, str(reason)
        if not like.exists:
            return NO_SERIES, ""
        windows = np.array([np.broadcast_to(self.value(time), like.values.shape) for time in times], float)
        values = np.full(len(like.values), np.nan)
        read: Callable[..., Reading]
        if call.op == "first_time":
            read = partial(self._first_time, subject, self.conditions.timeline(subject))
        else:
            curve = self._curve(subject, call.op)
            read = partial(functions.read, call.op, curve)
            if call.op in functions.OF_A_BAND:
                read = partial(functions.read_band, call.op, curve, self.t)
            if call.op == "value":
                values = self._values_at(subject, curve, windows[0])
        # What is still missing is read one by one, which also tells why it is.
        unread = np.flatnonzero(~np.isfinite(values))
        readings = [read(*window) for window in windows[:, unread].T.tolist()]
        values[unread] = [reading.value for reading in readings]
        if doubted := next((reading for reading in readings if reading.warning), None):
            self._measure_variance(call, curve, doubted)
        noted = [reading for reading in readings if reading.note]
        note = f"for {len(noted)} of {len(values)} values, {self._note(subject, noted[0])}" if noted else ""
        return Series(values, like.coordinate), note

    def _values_at(self, subject: Node, curve: Curve, times: np.ndarray) -> np.ndarray:
        """NaN outside the run. Under noise a condition stays 0 or 1, and a track meets its threshold."""
        times = functions.times_in_run(self.t, times)
        values, reached = np.full(len(times), np.nan), ~np.isnan(times)
        if bridge := self.conditions.bridge:
            values[reached] = self.value(subject, times[reached], bridge.tracks_at(times[reached]))
        else:
            values[reached] = interpolate(curve.t, curve.y, times[reached], curve.degree)
        return values

    def _spells(self, call: Node, window: list[float]) -> tuple[Series, str]:
        timeline = self.conditions.timeline(call.args[0])
        try:
            series, note = events.spells(call, timeline, self.t, *window)
        except Undefined as reason:
            return NO_SERIES, self._note(call.args[0], _failure(reason))
        changes, _ = timeline.changes(*events.spell_window(self.t, *window))
        chatter = list(chatter_warning(self.model, self._name, call, changes))
        self.warnings += chatter or undersampling_warning(self._name, call, changes, self.t)
        return series, note

    def _onsets(self, name: str, t0: float = 0.0, t1: float = np.inf) -> tuple[Series, str]:
        """Those from t0 until before t1, as far as the run reached."""
        pulses = self.model.inputs[name].pulses
        assert pulses is not None
        if np.isnan([t0, t1]).any():
            return NO_SERIES, "a time that it needs is NaN"
        onsets = pulses.between(t0, t1)
        return Series(onsets[onsets <= self.t[-1]]), ""

    def _curve(self, subject: Node, function: str) -> Curve:
        """The subject at every step and, where `function` gains by it, on each side of its switches."""
        t, noisy, tracks = self.t, self.model.is_noisy, self.conditions.tracks_in(subject)
        # The modes are fitted on the even steps.
        if not subject.args or function in ("final", "growth", "frequency"):
            y = np.broadcast_to(self.value(subject, t, tracks), t.shape)
        else:
            t, y = with_switches(subject, t, tracks, self.value, self.conditions.jumps_in(subject), noisy)
        return Curve(t, y, noisy)

    def _cause_of_gap(self, subject: Node) -> str:
        terms = walk(subject, lambda node: node.op not in MEASURES)
        for name in (node.ref for node in terms if node.op == "track"):
            kinds = self.model.tracks[name].ops & POSITIONS
            if kinds and np.isnan(self.conditions.steps[name]).any():
                cause = "its activity has died out or filled the axis"
                if "centroid" in kinds:
                    cause += ", or is balanced, as a grating is"
                return f" (the field has no {min(kinds)} then: {cause})"
        return ""

    def _first_time(self, condition: Node, timeline: Timeline, *window: float) -> Reading:
        try:
            return Reading(events.first_time(condition, timeline, self.t, *window))
        except Undefined as reason:
            return _failure(reason)


def _failure(reason: Undefined) -> Reading:
    return Reading(np.nan, str(reason), hit_gap=isinstance(reason, Gap))
