"""What became of a run, or of each point of a sweep: its speed against the stimulus's and the model's own."""

import hashlib
import json
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nfsim.analyze.frame import COMMON, merge_options
from nfsim.analyze.options import Options, positive, switch, workers_of
from nfsim.analyze.speeds_table import OPTIONS, spectra_of
from nfsim.analyze.wave_options import search_of
from nfsim.errors import NfsimError, UsageError
from nfsim.model import Model, build
from nfsim.progress import Report
from nfsim.spec import Spec, override
from nfsim.store import Result, check_output, is_hdf5, measures, read, rows, table, write
from nfsim.theory.step_waves.search import find_waves
from nfsim.theory.step_waves.structure import free_system

TOLERANCE = 0.01


def holds_runs(source: Any) -> bool:
    return (
        isinstance(source, str | Path)
        and is_hdf5(Path(source))
        and read(Path(source)).kind in ("run", "sweep")
    )


def slowest_motion(model: Model) -> float:
    """The speed that covers one cell in the second half of the run."""
    return 2 * min((axis.spacing for axis in model.grid), default=0) / model.time.end


def regime(speed: float, stimulus: float, tolerance: float, still: float) -> str:
    """`still` is the least speed that counts as motion where the stimulus is at rest."""
    if math.isnan(speed):
        return "extinct"
    if abs(speed) <= (tolerance * abs(stimulus) or still):
        return "stationary"
    if abs(speed - stimulus) <= tolerance * abs(stimulus):
        return "tracking"
    if speed * stimulus < 0:
        return "reversed"
    return "aliased" if abs(speed) < abs(stimulus) else "faster"


def classify(
    source: str | Path,
    given: Options,
    *,
    output: str | Path | None = None,
    force: bool = False,
    progress: Report | None = None,
) -> Result:
    from nfsim.runner import embedded, load

    stored, spec = read(Path(source)), load(source, {})
    if given.get("grid"):
        raise UsageError(f"--grid is for a spec, and {source} holds finished runs")
    options = merge_options(spec, "speeds", given, (*OPTIONS, *COMMON))
    tolerance = positive(spec, options, "tolerance", TOLERANCE)
    if "speed" not in spec.measure:
        raise UsageError(
            f"{source} has no measure named speed; add one, as in `measure: {{speed: slope(p)}}`"
        )
    if stored.kind == "run" and stored.status != "complete":
        raise UsageError(f"the run in {source} is {stored.status}, so it has no speed")
    points: list[dict[str, Any]] = rows(stored) if stored.kind == "sweep" else [measures(stored)]
    decisive = [stored.spec, points, {key: value for key, value in options.items() if key != "workers"}]
    digest = hashlib.sha256(json.dumps(decisive, sort_keys=True, default=str).encode()).hexdigest()
    if output is not None:
        check_output(output, "speeds", digest, force)
    distinct = {tuple(point.get("params", {}).items()) for point in points}
    models = {key: build(override(spec, dict(key))) for key in sorted(distinct)}
    intrinsic, notes = _stable_speeds(models, spec, options, progress)
    table_rows = []
    for point in points:
        key = tuple(point.get("params", {}).items())
        speed, stimulus = (
            math.nan if point.get(name) is None else point[name] for name in ("speed", "stimulus_speed")
        )
        still = slowest_motion(models[key])
        known = point.get("point_status", "done") == "done" and not (
            "stimulus_speed" in spec.measure and math.isnan(stimulus) and not math.isnan(speed)
        )
        own = min(intrinsic[key], key=lambda c: abs(c - speed), default=math.nan)
        table_rows.append(
            {
                **{name: point[name] for name in ("params", "repeat") if point.get(name) not in (None, {})},
                "speed": speed,
                "stimulus_speed": stimulus,
                "intrinsic_speed": math.nan if math.isnan(speed) else own,
                "regime": regime(speed, 0 if math.isnan(stimulus) else stimulus, tolerance, still)
                if known
                else "",
            }
        )
    if "stimulus_speed" not in spec.measure:
        notes.append("There is no measure named stimulus_speed, so the stimulus is taken to be at rest.")
    if unknown := sum(not row["regime"] for row in table_rows):
        notes.append(f"{unknown} points have no regime: they failed, are pending, or have no stimulus_speed.")
    attrs = {"identity": digest, "tolerance": tolerance, "grid": list(points[0].get("params", {}))}
    result = table("speeds", stored.spec, table_rows, groups=embedded(spec), attrs=attrs, notes=notes)
    if output is not None:
        write(result, Path(output))
    return result


def _stable_speeds(
    models: dict[Any, Model], spec: Spec, options: Options, progress: Report | None
) -> tuple[dict[Any, Sequence[float]], list[str]]:
    """By point. Points that differ in their stimulus alone share one search."""
    from nfsim.sweeps import map_points

    search_of(spec, options)
    if not switch(options, "stability", True):
        return dict.fromkeys(models, ()), []
    specs: dict[Any, Spec] = {}
    systems, reasons = {}, []
    for key, model in models.items():
        try:
            systems[key] = free_system(model).key
            specs.setdefault(systems[key], model.spec)
        except UsageError as error:
            reasons.append(str(error))
    workers = workers_of(spec, options)
    found = map_points(partial(_search, options), list(specs.values()), workers=workers, progress=progress)
    speeds = {system: one for system, (one, _) in zip(specs, found, strict=True)}
    reasons += [reason for _, reason in found if reason]
    notes = (
        [f"There is no intrinsic_speed where the waves cannot be computed: {reasons[0]}."] if reasons else []
    )
    return {key: speeds.get(systems.get(key), ()) for key in models}, notes


def _search(options: Options, spec: Spec) -> tuple[list[float], str]:
    try:
        system = free_system(build(spec))
        waves = find_waves(system, search_of(spec, options))
        return [
            wave.speed + 0.0 for wave, one in zip(waves, spectra_of(system, waves), strict=True) if one.stable
        ], ""
    except NfsimError as error:
        return [], str(error)
