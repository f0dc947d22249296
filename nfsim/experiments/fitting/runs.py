"""The runs at some values of the free parameters, as a prediction of every observation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from nfsim import runner
from nfsim.errors import NfsimError, SpecError
from nfsim.experiments.fitting.observations import TIME, Condition, Observable, Observations
from nfsim.experiments.fitting.parameters import FreeParameter, values_at
from nfsim.experiments.sweep_study import spec_at
from nfsim.model import build
from nfsim.numerics import piecewise
from nfsim.spec import Spec, override
from nfsim.store import Array
from nfsim.sweeps import PointResult, SweepPoint

#: A run is for the `fit` itself; or has `shorter steps`, to check it; or gives a `curve` for the picture.
Purpose = Literal["fit", "shorter steps", "curve"]
CURVE_POINTS = 500
#: Times closer than this share of the run's length differ by rounding alone.
_SAME_TIME = 1e-13


@dataclass(frozen=True, eq=False)
class RunCondition:
    """The function that workers are sent. `spec` has `common_noise`."""

    spec: Spec
    conditions: tuple[Condition, ...]

    @staticmethod
    def point(values: Mapping[str, float], condition: int, repeat: int, purpose: Purpose) -> SweepPoint:
        """What it is called with. No parameter's name has a space."""
        return SweepPoint({**values, "the condition": condition, "the purpose": purpose}, repeat)

    def __call__(self, point: SweepPoint) -> PointResult:
        values = dict(point.settings)
        condition, purpose = self.conditions[int(values.pop("the condition"))], values.pop("the purpose")
        try:
            spec = spec_at(self.spec, {**condition.settings, **values})
            outcome = runner.simulate(
                _finer(spec) if purpose == "shorter steps" else spec, repeat=point.repeat
            )
        except SpecError as error:
            return PointResult(failure=f"{error.place.key}: {error.cause}".removeprefix(": "))
        except (NfsimError, MemoryError, ArithmeticError) as error:
            return PointResult(failure=str(error) or type(error).__name__, retry=True)
        if outcome.failure:
            return PointResult(failure=outcome.failure)
        readings, reasons = [], []
        for one in condition.observables:
            places = curve_places(one) if purpose == "curve" else one.places
            readings.append(_read(outcome, one, places))
            if not (known := np.isfinite(readings[-1])).all():
                reasons.append(_why_missing(outcome, one, places[np.argmin(known)]))
        arrays = {"read": Array(("slot",), np.concatenate(readings))}
        return PointResult(arrays=arrays, notes=reasons, warnings=outcome.warnings)


def curve_places(observable: Observable) -> np.ndarray:
    """Where to read it for a smooth line through the span of the data."""
    places = observable.places
    if observable.along != TIME:
        return places
    return np.union1d(places, np.linspace(places[0], places[-1], CURVE_POINTS))


def _finer(spec: Spec) -> Spec:
    time = build(spec).time
    if time.dt is None:
        return override(spec, {"time.tolerance": max(time.tolerance / 32, 1e-14)})
    return override(spec, {"time.dt": time.dt / 2})


def _read(outcome: runner.Outcome, observable: Observable, places: np.ndarray) -> np.ndarray:
    if not observable.along:
        return np.array([outcome.measures[observable.name]], float)
    if observable.along != TIME:
        series = outcome.series[observable.name]
        if len(series.values) == 0:
            return np.full(len(places), np.nan)
        over = np.arange(len(series.values)) if series.coordinate is None else series.coordinate
        return np.interp(places, over, series.values, np.nan, np.nan)
    t, track = outcome.steps["t"], outcome.steps[observable.name]
    # An observation at 0.3 comes after an impulse at 3 * 0.1, whichever way each was rounded.
    rounding = _SAME_TIME * t[-1]
    latest = t[np.searchsorted(t, places + rounding, "right") - 1]
    places = np.where(latest >= places - rounding, latest, places)
    values = piecewise.interpolate(t, track, places, 1 if outcome.model.is_noisy else piecewise.DEGREE)
    return np.where(places <= t[-1], values, np.nan)


def _why_missing(outcome: runner.Outcome, observable: Observable, place: float) -> str:
    name = observable.name
    if observable.along != TIME:
        notes = (note for note in outcome.notes if note.startswith(f"{name} is NaN"))
        where = f" at {observable.along} = {place:g}" if observable.along else ""
        return next(notes, f"{name} has no finite value{where}")
    if place > outcome.time:
        remedy = "" if outcome.stopped else ": raise time.end"
        return f"{name} is observed at t = {place:g}, but the run ends at {outcome.time:g}{remedy}"
    return f"{name} has no value at t = {place:g}"


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the model gives for each observation, at one position of the free parameters."""

    position: np.ndarray
    #: A row for each repeat, and NaN where a run failed or has no value.
    runs: np.ndarray
    #: Why the first of those is missing.
    reason: str

    @cached_property
    def counts(self) -> np.ndarray:
        return np.isfinite(self.runs).sum(axis=0)

    @property
    def failed(self) -> bool:
        """Whether some observation has a value in no run."""
        return not self.counts.all()

    @cached_property
    def mean(self) -> np.ndarray:
        """Over the repeats that have a value."""
        known = np.where(np.isfinite(self.runs), self.runs, 0.0)
        return known.sum(axis=0) / np.where(self.counts, self.counts, np.nan)

    @property
    def deviations(self) -> np.ndarray:
        """What each repeat adds to the mean's error, times the number of repeats: run - mean, as a rule."""
        weights = len(self.runs) / np.maximum(self.counts, 1)
        return np.where(np.isfinite(self.runs), (self.runs - self.mean) * weights, 0.0)

    @property
    def sampling_error(self) -> np.ndarray:
        """A matrix E such that E'E estimates the covariance of the mean, which common noise makes dense."""
        repeats = len(self.runs)
        return self.deviations / np.sqrt(repeats * max(repeats - 1, 1))


#: From positions to the prediction at each. They are computed side by side.
Predict = Callable[[Sequence[np.ndarray]], list[Prediction]]


@dataclass(frozen=True, eq=False)
class Predictor:
    """A `Predict` that averages so many `repeats`. `compute` applies `RunCondition` to many points."""

    compute: Callable[[Sequence[SweepPoint]], list[PointResult]]
    free: tuple[FreeParameter, ...]
    observations: Observations
    repeats: int
    purpose: Purpose = "fit"

    def __call__(self, positions: Sequence[np.ndarray]) -> list[Prediction]:
        pairs = zip(positions, self.results(positions), strict=True)
        return [self._prediction(position, results) for position, results in pairs]

    def results(self, positions: Sequence[np.ndarray]) -> list[list[list[PointResult]]]:
        """By position, condition and repeat."""
        conditions, repeats = range(len(self.observations.conditions)), range(self.repeats)
        points = [
            RunCondition.point(values, condition, repeat, self.purpose)
            for values in (values_at(self.free, position) for position in positions)
            for condition in conditions
            for repeat in repeats
        ]
        results = iter(self.compute(points))
        return [[[next(results) for _ in repeats] for _ in conditions] for _ in positions]

    def _prediction(self, position: np.ndarray, results: list[list[PointResult]]) -> Prediction:
        blocks, reason = [], ""
        for condition, runs in zip(self.observations.conditions, results, strict=True):
            blocks.append(readings_of(runs, sum(len(one.places) for one in condition.observables)))
            faulty = next((run for run in runs if run.failure or run.notes), None)
            if faulty and not reason:
                where = f"with {condition.label()}, " if condition.settings else ""
                reason = where + (faulty.failure or faulty.notes[0])
        return Prediction(position, np.hstack(blocks)[:, self.observations.slots], reason)


def readings_of(runs: Sequence[PointResult], length: int) -> np.ndarray:
    """A row for each run, with NaN for one that failed."""
    return np.array([np.full(length, np.nan) if run.failure else run.arrays["read"].values for run in runs])
