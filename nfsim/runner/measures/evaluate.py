"""A model's measures, from its tracks at every step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nfsim.model import MEASURES, Model, Node, make, show, walk
from nfsim.model.language import POSITIONS, window_of
from nfsim.model.measure_kinds import Kind, Shape, kinds_in
from nfsim.model.missing import keeping_missing
from nfsim.model.pointwise import Values, switches_of
from nfsim.numerics.piecewise import DEGREE
from nfsim.runner.measures import functions, of_series, statistics
from nfsim.runner.measures.series import NO_SERIES, Curve, Gap, Measurement, Reading, Series, Undefined
from nfsim.runner.measures.switches import with_switches

#: The ops through which a missing value can enter a measure.
_MAY_BE_MISSING = frozenset({"track", "measure", *MEASURES})


@dataclass(frozen=True, eq=False)
class Measures:
    numbers: Mapping[str, float]
    series: Mapping[str, Series]
    notes: list[str] = field(default_factory=list)
    #: The calls that they are made from.
    measurements: tuple[Measurement, ...] = ()


def missing_measures(model: Model) -> Measures:
    """Those of a run that did not reach its end."""
    numbers = {name: np.nan for name in model.measures if name not in model.series}
    return Measures(numbers, dict.fromkeys(model.series, NO_SERIES))


def take_measures(model: Model, steps: Mapping[str, np.ndarray]) -> Measures:
    """`steps` has `t` and each track."""
    evaluator = _MeasureEvaluator(model, steps)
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
    return Measures(numbers, series, notes, tuple(evaluator.measurements))


def _is_missing(value: float | Series) -> bool:
    return not value.exists if isinstance(value, Series) else bool(np.isnan(value))


class _MeasureEvaluator:
    """Evaluates expressions of measure functions. Each call is computed once, and keeps its remark."""

    def __init__(self, model: Model, steps: Mapping[str, np.ndarray]) -> None:
        self.model, self.steps = model, steps
        self.clock = Curve(steps["t"], steps["t"], model.is_noisy)
        self.measures: dict[str, float | Series] = {}
        self.remarks: dict[Node, str] = {}
        self.measurements: list[Measurement] = []
        self._calls: dict[Node, float | Series] = {}
        self._kinds: dict[Node, Kind] = {}
        self._name = ""

    def take(self, name: str) -> float | Series:
        """The measure of that name. Those above it must have been taken."""
        self._name, root = name, self.model.measures[name]
        self._kinds = kinds_in(root, self.model.measure_kinds, self.model.spec.measure[name].place)
        self.measures[name] = self._series(root) if self._is_series(root) else float(self.value(root))
        return self.measures[name]

    def value(self, root: Node, t: Values = None, tracks: Mapping[str, np.ndarray] = {}) -> Values:
        """The expression at the times `t`, where the tracks have these values. A measure needs neither."""

        def leaf(node: Node) -> Values:
            if node.op == "time":
                return t
            if node.op == "track":
                return tracks[node.ref]
            found = self._result(node)
            return found.values if isinstance(found, Series) else found

        return self.model.compute(keeping_missing(root, _MAY_BE_MISSING), leaf)

    def _is_series(self, node: Node) -> bool:
        return self._kinds[node].shape is Shape.SERIES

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
            return of_series.read(call.op, self._series(subject))
        if any(map(self._is_series, times)):
            return self._on_each_trial(call)
        window = [float(self.value(time)) for time in times]
        if call.op == "onsets":
            return self._onsets(subject.ref, *window)
        if call.op == "power" or call.op in functions.OF_A_BAND:
            return self._of_spectrum(call, window)
        if call.op == "first_time":
            reading = self._first_time(subject, *window)
        else:
            curve = self._curve(subject, call.op)
            reading = functions.read(call.op, curve, *window)
            self.measurements.append(Measurement(self._name, call, curve, reading))
        return reading.value, self._note(subject, reading)

    def _of_spectrum(self, call: Node, numbers: list[float]) -> tuple[float | Series, str]:
        subject, curve = call.args[0], self._curve(call.args[0], call.op)
        value: float | Series
        if call.op == "power":
            value, reading = functions.read_spectrum(curve, self.clock.t, *numbers)
        else:
            reading = functions.read_band(call.op, curve, self.clock.t, *numbers)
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
        if call.op == "first_time":
            readings = [self._first_time(subject, *window) for window in windows.T.tolist()]
        else:
            curve = self._curve(subject, call.op)
            read: Callable[..., Reading] = partial(functions.read, call.op, curve)
            if call.op in functions.OF_A_BAND:
                read = partial(functions.read_band, call.op, curve, self.clock.t)
            readings = [read(*window) for window in windows.T.tolist()]
            if doubted := next((reading for reading in readings if reading.warning), None):
                self._measure_variance(call, curve, doubted)
        series = Series(np.array([reading.value for reading in readings], float), like.coordinate)
        noted = [reading for reading in readings if reading.note]
        if not noted:
            return series, ""
        return series, f"for {len(noted)} of {len(readings)} values, {self._note(subject, noted[0])}"

    def _onsets(self, name: str, t0: float = 0.0, t1: float = np.inf) -> tuple[Series, str]:
        """Those from t0 until before t1, as far as the run reached."""
        pulses = self.model.inputs[name].pulses
        assert pulses is not None
        if np.isnan([t0, t1]).any():
            return NO_SERIES, "a time that it needs is NaN"
        onsets = pulses.between(t0, t1)
        return Series(onsets[onsets <= self.clock.t[-1]]), ""

    def _curve(self, subject: Node, function: str) -> Curve:
        """The subject at every step and, where `function` gains by it, on each side of its switches."""
        t, noisy = self.clock.t, self.clock.noisy
        # A noisy path crosses a level without end, and the modes are fitted on the even steps.
        if noisy or not subject.args or function in ("final", "growth", "frequency"):
            y = np.broadcast_to(self.value(subject, t, self.steps), t.shape)
        else:
            t, y = with_switches(subject, t, self._tracks(subject), self.value)
        return Curve(t, y, noisy)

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
