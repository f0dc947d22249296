"""What became of a run, or of each point of a sweep: its speed against the stimulus's and the model's own."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nfsim.analyze.shared.locked_speeds import least_speed, locked_turns, speed_of_a_turn
from nfsim.analyze.shared.records import error_in, recorded_error
from nfsim.analyze.shared.smooth_waves import smooth_table, smooth_waves
from nfsim.analyze.shared.stimulus_speed import HOW_TO_STATE, MEASURE
from nfsim.analyze.shared.units import with_natural_units
from nfsim.analyze.shared.waves import spectra_of
from nfsim.analyze.shared.work import Job, PointPart, Work
from nfsim.analyze.speeds import Speeds
from nfsim.errors import NfsimError, UsageError
from nfsim.model import Model, build, motion
from nfsim.runner import embedded
from nfsim.runner.checks.positions import HOP, NO_CENTROID
from nfsim.spec import Spec, override
from nfsim.store import Result, measures, read, rows, table
from nfsim.store.tables import POINT_WARNINGS, Row
from nfsim.sweeps import PointResult, SweepPoint
from nfsim.theory.smooth_waves.system import has_smooth_rates, read_smooth_system
from nfsim.theory.step_waves.read_system import free_system
from nfsim.theory.step_waves.search import find_waves

#: A run's swept parameters, as pairs of a name and a value.
Settings = tuple[tuple[str, Any], ...]


def regime(speed: float, stimulus_speed: float, tolerance: float, least: float) -> str:
    """The name for a run's speed, where speeds within `tolerance` times the stimulus's count as equal.

    Under a stimulus at rest, `least` is the least speed that counts as motion.
    """
    margin = tolerance * abs(stimulus_speed)
    if math.isnan(speed):
        return "extinct"
    if abs(speed) <= (margin or least):
        return "stationary"
    if abs(speed - stimulus_speed) <= margin:
        return "tracking"
    if speed * stimulus_speed < 0:
        return "reversed"
    return "aliased" if abs(speed) < abs(stimulus_speed) else "faster"


def classify(options: Speeds, source: str | Path, work: Work) -> Result:
    """A row for each run in the file `source`. An output that holds something else is refused first."""
    stored, spec, tolerance = read(Path(source), check_all=True), options.spec, options.tolerance
    if "speed" not in spec.measure:
        raise UsageError(
            f"{source} has no measure named speed; add one, as in `measure: {{speed: slope(p)}}`"
        )
    if stored.kind == "run" and stored.status != "complete":
        raise UsageError(f"the run in {source} is {stored.status}, so it has no speed")
    runs: list[dict[str, Any]] = rows(stored) if stored.kind == "sweep" else [measures(stored)]
    if stored.kind == "run" and stored.warnings:
        runs[0][POINT_WARNINGS] = " ".join(warning.code for warning in stored.warnings)
    decisive = [stored.spec, runs, options.decisive_options()]
    digest = hashlib.sha256(json.dumps(decisive, sort_keys=True, default=str).encode()).hexdigest()
    work.begin(options.NAME, digest, ["intrinsic speeds", *options.decisive_for_points()])

    distinct = sorted({_settings(run) for run in runs})
    models = {settings: build(override(spec, dict(settings))) for settings in distinct}
    intrinsic, notes = _intrinsic_speeds(models, options, work)
    if MEASURE not in spec.measure:
        stimulus_speeds, stimulus_notes = _speeds_of_inputs(models)
        notes += stimulus_notes
        if stimulus_speeds:
            runs = [run | {MEASURE: stimulus_speeds[_settings(run)]} for run in runs]
    listed = [_row(run, models[_settings(run)], intrinsic[_settings(run)], tolerance) for run in runs]
    unfollowed = sum(map(_is_unfollowed, runs))
    if unknown := sum(not row["regime"] for row in listed) - unfollowed:
        notes.append(f"{unknown} points have no regime: they failed, are pending, or have no stimulus_speed.")
    if unfollowed:
        notes.append(f"{unfollowed} points have no regime: their position hops, or there is no centroid.")
    attrs = {"identity": digest, "tolerance": tolerance, "grid": list(runs[0].get("params", {}))}
    result = table(options.NAME, stored.spec, listed, groups=embedded(spec), attrs=attrs, notes=notes)
    return replace(result, warnings=stored.warnings)


def is_speed_unknown(speed: float, codes: Collection[str]) -> bool:
    """Whether a run with these warnings says nothing of how its activity moves, or whether it lives."""
    return (NO_CENTROID if math.isnan(speed) else HOP) in codes


def _is_unfollowed(run: Row) -> bool:
    speed = math.nan if run["speed"] is None else run["speed"]
    return is_speed_unknown(speed, str(run.get(POINT_WARNINGS)).split())


def _settings(run: Row) -> Settings:
    return tuple(run.get("params", {}).items())


def _row(run: Row, model: Model, intrinsic_speeds: Sequence[float], tolerance: float) -> dict[str, Any]:
    speed, stimulus_speed = (
        math.nan if run.get(name) is None else run[name] for name in ("speed", "stimulus_speed")
    )
    row = {name: run[name] for name in ("params", "repeat") if run.get(name) not in (None, {})}
    row |= {"speed": speed, "stimulus_speed": stimulus_speed, "intrinsic_speed": math.nan, "regime": ""}
    row["turns"] = None
    if intrinsic_speeds and not math.isnan(speed):
        row["intrinsic_speed"] = min(intrinsic_speeds, key=lambda c: abs(c - speed))
    if run.get("point_status", "done") != "done" or _is_unfollowed(run):
        return row
    if math.isnan(stimulus_speed):
        if (MEASURE in run or MEASURE in model.spec.measure) and not math.isnan(speed):
            # There is a wave, and the speed to compare it with could not be measured.
            return row
        stimulus_speed = 0
    row["regime"] = regime(speed, stimulus_speed, tolerance, least_speed(model))
    if not math.isnan(speed) and (stimulus_speed or _has_stimulus_at_rest(model)):
        turn = speed_of_a_turn(model, stimulus_speed)
        row["turns"] = locked_turns(model, speed, stimulus_speed, tolerance, turn)
    return row


def _has_stimulus_at_rest(model: Model) -> bool:
    """Whether there is something to lock to, though it does not move: it may still be flashed or flicker."""
    try:
        return motion.stimulus_speed(model) == 0
    except motion.UnsteadyMotion:
        return speed_of_a_turn(model, 0.0) is not None


def _speeds_of_inputs(models: Mapping[Settings, Model]) -> tuple[dict[Settings, float], list[str]]:
    """The speed that each model's stimulus shows, NaN where it has no steady one, and notes.

    There are no speeds if no model's stimulus is seen to move. It is then taken to be at rest.
    """
    speeds, refusals = {}, []
    for settings, model in models.items():
        try:
            speeds[settings] = motion.stimulus_speed(model) or 0.0
        except motion.UnsteadyMotion as refusal:
            speeds[settings] = math.nan
            refusals.append(refusal.cause)
    notes = [f"The stimulus's speed is not known where {refusals[0]}. {HOW_TO_STATE}."] if refusals else []
    if any(abs(speed) > 0 for speed in speeds.values()):
        return speeds, notes
    return {}, ["There is no measure named stimulus_speed, so the stimulus is taken to be at rest.", *notes]


def _intrinsic_speeds(
    models: Mapping[Settings, Model], options: Speeds, work: Work
) -> tuple[dict[Settings, Sequence[float]], list[str]]:
    """The speeds of each model's stable free waves, and a note if some cannot be computed.

    Models that differ in their stimulus alone share one search, which counts as one point of the work.
    """
    options.search()  # A bad option is an error, and no reason for a note.
    speeds: dict[Settings, Sequence[float]] = dict.fromkeys(models, ())
    if not options.stability:
        return speeds, []
    sharing: dict[object, list[Settings]] = {}
    errors: list[NfsimError] = []
    for settings, model in models.items():
        try:
            sharing.setdefault(_free_key(model), []).append(settings)
        except UsageError as error:
            errors.append(error)
    search = Job(partial(_search, options.at(options.spec, report=None)), _speeds_in)
    outcomes = work.parts(search, [PointPart(n, dict(group[0])) for n, group in enumerate(sharing.values())])
    work.count([outcome is None for outcome in outcomes])
    for group, outcome in zip(sharing.values(), outcomes, strict=True):
        if isinstance(outcome, NfsimError):
            errors.append(outcome)
        elif outcome is not None:
            speeds |= dict.fromkeys(group, outcome)
    if errors:
        return speeds, [f"There is no intrinsic_speed where the waves cannot be computed: {errors[0]}."]
    return speeds, []


def _free_key(model: Model) -> object:
    return (read_smooth_system(model) if has_smooth_rates(model) else free_system(model)).key


def _search(options: Speeds, point: SweepPoint) -> PointResult:
    found = _stable_speeds(options, override(options.spec, point.settings))
    return recorded_error(found) if isinstance(found, NfsimError) else PointResult(list(map(float, found)))


def _speeds_in(result: PointResult) -> list[float] | NfsimError:
    return error_in(result) if result.failure else list(map(float, result.measures))


def _stable_speeds(options: Speeds, spec: Spec) -> list[float] | NfsimError:
    try:
        spec = with_natural_units(spec)
        model = build(spec)
        if has_smooth_rates(model):
            smooth = read_smooth_system(model)
            found = smooth_waves(smooth, options.at(spec).search())
            rows = smooth_table(smooth, found.waves, options, found.mirrors).rows
            return [row["speed"] * spec.units.speed for row in rows if row["stable"]]
        system = free_system(model)
        waves = find_waves(system, options.at(spec).search())
        spectra = spectra_of(system, waves)
    except NfsimError as error:
        return error
    # Adding 0.0 turns -0.0 into 0.0.
    stable = [wave for wave, spectrum in zip(waves, spectra, strict=True) if spectrum.stable]
    return [wave.speed * spec.units.speed + 0.0 for wave in stable]
