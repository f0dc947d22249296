"""A spec's `sweep` section as a study, and the run at one of its points."""

import contextlib
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from nfsim import runner
from nfsim.errors import NfsimError, SpecError, UsageError
from nfsim.experiments.table_columns import NOT_OF_A_RUN, check_formulas
from nfsim.experiments.trial_table import TrialTable
from nfsim.model import Model, build
from nfsim.runner.measures.conditions import passage_tracks
from nfsim.runner.measures.meanings import meanings, track_meanings
from nfsim.runner.run_result import series_arrays
from nfsim.runner.storage_size import check_disk_of_sweep
from nfsim.runner.track_detail import ranges_about_frames
from nfsim.spec import Spec, dump, override
from nfsim.spec.dotted_paths import resolve
from nfsim.spec.sections import SeriesSpec
from nfsim.spec.tree import Call, Name, Tree, branches
from nfsim.store import Array
from nfsim.sweeps import PointResult, Study, SweepPoint, series, split_grid, whole_count
from nfsim.sweeps.archive import journal_folder
from nfsim.sweeps.journal import journal_paths
from nfsim.sweeps.result_file import RESERVED_NAMES
from nfsim.sweeps.study import SettingValue
from nfsim.sweeps.trials import ROW
from nfsim.warning import ResultWarning

_OLD_PASSAGES = ResultWarning(
    "old-passages",
    "some points are from the first release, which missed the passages between two noisy steps. Their "
    "first_time and stop_when are late, and those of newer points are not. To compute all afresh, delete the "
    "file and its journal",
)


def with_grid(spec: Spec, grid: Mapping[str, Any], repeats: float | str | None) -> Spec:
    """Lays entries over the spec's own grid, each replacing its namesake whole. None removes one."""
    entries = {}
    for name, values in grid.items():
        if isinstance(values, str):
            values = split_grid(f"{name}={values}")[1]
        if isinstance(values, Mapping):
            # Series merge key by key, and an old `log` must not live on.
            values = {"log": None, **values}
        elif values is not None:
            values = values.tolist() if hasattr(values, "tolist") else values
            values = list(values) if hasattr(values, "__iter__") else [values]
        entries[name] = values
    if entries:
        spec = override(spec, {"sweep.grid": entries})
    return spec if repeats is None else override(spec, {"sweep.repeats": repeats})


def make_study(spec: Spec, table: TrialTable | None = None) -> Study:
    """The points of a spec's `sweep` section and a table's rows, checked, and what identifies their file."""
    model, columns = build(spec), tuple(table.trials.settings) if table else ()
    _check(spec, columns)
    if table:
        check_formulas(model, table.source, table.targets, spec.sweep.grid)
    varied = {*spec.sweep.grid, *columns}
    axes = {name: _values(model, name) for name in spec.sweep.grid}
    repeats = None
    if spec.sweep.repeats is not None:
        repeats = whole_count(model.number(spec.sweep.repeats), "`repeats`")
    plain, identity = _identity(spec, varied)
    study = Study(
        identity=identity,
        axes=axes,
        measures=tuple(spec.measure),
        series=tuple(model.series),
        repeats=repeats,
        constants={name: float(model.params[name]) for name in plain if name not in varied},
        spec=dump(spec),
        groups=runner.embedded(spec),
        trials=table.trials if table else None,
        notes=table.notes if table else (),
        about_old_points=_OLD_PASSAGES if passage_tracks(model) else None,
    )
    # A path that leads nowhere is the spec's fault, not a point's.
    spec_at(spec, study.point(0).settings)
    return replace(study, warnings=_shared_noise(model, study), attrs=_common_meanings(spec, study))


def check_disk(spec: Spec, study: Study, output: Path) -> None:
    """Refuses a sweep whose saved arrays cannot fit on the disk, to judge by its first and last points."""
    if not spec.save:
        return
    models = []
    for index in (0, study.size - 1):
        with contextlib.suppress(SpecError):  # That point will fail, with the reason.
            models.append(build(spec_at(spec, study.point(index).settings)))
    stored = 0
    for path in (output, *journal_paths(journal_folder(output), study)):
        with contextlib.suppress(OSError):
            stored += path.stat().st_size
    check_disk_of_sweep(models, study.size, output, stored)


def _common_meanings(spec: Spec, study: Study) -> dict[str, dict[str, Any]]:
    """Those that the first and the last point share. A ring whose length is swept has no one range."""

    def of(one: Spec) -> dict[str, dict[str, Any]]:
        model = build(one)
        return meanings(model) | (track_meanings(model) if spec.save else {})

    if not (own := of(spec)):
        return {}
    try:
        first, last = (of(spec_at(spec, study.point(i).settings)) for i in (0, study.size - 1))
    except SpecError:  # That point will fail, with the reason.
        return own
    return {name: meaning for name, meaning in first.items() if last.get(name) == meaning}


def _shared_noise(model: Model, study: Study) -> tuple[ResultWarning, ...]:
    """A run's random stream depends on its parameters, but not on what a dotted path sets."""
    spec = model.spec
    paths = [
        name for name, values in study.axes.items() if "." in name.removeprefix("params.") and values[1:]
    ]
    if not paths or spec.common_noise:
        return ()
    is_random = model.is_random
    if model.noise_terms and not is_random:
        # The sweep may set the noise's strength, which is 0 in the spec.
        for index in (0, study.size - 1):
            with contextlib.suppress(SpecError):
                is_random |= build(spec_at(spec, study.point(index).settings)).is_random
    if not is_random:
        return ()
    text = (
        f"points that differ only in {' or '.join(paths)} draw the same random numbers, so they are not "
        "independent samples; for that, sweep a parameter that stands there. If it is meant, set "
        "`common_noise: true`"
    )
    return (ResultWarning("shared-noise", text),)


def _identity(spec: Spec, varied: set[str]) -> tuple[list[str], str]:
    """The parameters that are plain numbers, and a digest of everything else that decides a point.

    Their values belong to the points. So any of them can become an axis, and the old points are still good.
    """
    plain = [name for name, expression in spec.params.items() if not _uses(expression.tree, spec)]
    parts: list[Any] = [list(spec.measure), spec.save]
    if spec.start and ("start.row" in varied or (spec.start.row and _uses(spec.start.row.tree, spec))):
        # Points may start from any row of the file, and the runner's digest covers one.
        plain = []
        with contextlib.suppress(OSError), spec.start.file.open("rb") as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
    parts += [
        runner.identity(override(spec, dict.fromkeys(plain, 0.0))),
        sorted(varied.difference(plain)),
    ]
    return plain, hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _check(spec: Spec, columns: tuple[str, ...]) -> None:
    """`columns` are what a trial table sets."""
    if not spec.sweep.grid and spec.sweep.repeats is None and not columns:
        raise UsageError(
            f"{spec.name} has nothing to sweep: give a grid (--grid NAME=LO:HI:COUNT), --table, --repeats, "
            "or a `sweep` section"
        )
    if not spec.measure and not spec.save:
        raise SpecError("a sweep would keep nothing: add a `measure`, or `save`", spec.place("measure"))
    reserved = (*RESERVED_NAMES, ROW) if columns else RESERVED_NAMES
    for name in reserved:
        if name in (*spec.sweep.grid, *columns, *spec.measure, *spec.domain, *(spec.save or ())):
            raise SpecError(
                f"a sweep's file needs the name {name!r} for itself; choose another", spec.place("")
            )
    in_table = {tuple(resolve(name, spec.tree, spec.place(""))[0]) for name in columns}
    targets: dict[tuple[str, ...], str] = {}
    for name in spec.sweep.grid:
        place = spec.place(f"sweep.grid.{name}")
        keys = tuple(resolve(name, spec.tree, place)[0])
        if keys[0] in NOT_OF_A_RUN:
            raise SpecError(f"{name!r} cannot be swept", place)
        if keys in in_table:
            raise UsageError(f"{name!r} is given by both the table and the grid: choose one")
        if targets.setdefault(keys, name) != name:
            raise SpecError(f"it is swept already, as {targets[keys]!r}", place)


def _uses(tree: Tree, spec: Spec) -> bool:
    """Whether an expression names anything that the spec defines."""
    defined = (*spec.params, *spec.define, *spec.data)
    return any(isinstance(part, Name | Call) and part.name in defined for part in branches(tree))


def _values(model: Model, name: str) -> tuple[SettingValue, ...]:
    entry = model.spec.sweep.grid[name]
    if isinstance(entry, SeriesSpec):
        first, last, count = map(model.number, (entry.first, entry.last, entry.count))
        try:
            return series(first, last, count, log=entry.log)
        except UsageError as error:
            raise SpecError(str(error), model.spec.place(f"sweep.grid.{name}")) from None
    try:
        return tuple(map(model.number, entry))
    except SpecError:
        if "." not in name.removeprefix("params."):
            raise
        # Boundaries, kernels and the like.
        return tuple(expression.text for expression in entry)


def spec_at(spec: Spec, settings: Mapping[str, SettingValue]) -> Spec:
    """The spec at one point. Whole numbers are set as integers, which is what `seed` takes.

    The repeats of a point get one object, by which `runner.simulate` knows that they can share their set-up.
    """
    return _spec_at(spec, tuple(settings.items()))


@lru_cache(maxsize=1)
def _spec_at(spec: Spec, pairs: tuple[tuple[str, SettingValue], ...]) -> Spec:
    settings = dict(pairs)
    whole = {
        name: int(value)
        for name, value in settings.items()
        if isinstance(value, float) and value % 1 == 0 and abs(value) < 2**53
    }
    return override(spec, {**settings, **whole})


@dataclass(frozen=True)
class RunPoint:
    """The function that workers are sent."""

    spec: Spec

    def __call__(self, point: SweepPoint) -> PointResult:
        saved = self.spec.save or ()
        try:
            outcome = runner.simulate(spec_at(self.spec, point.settings), repeat=point.repeat, saved=saved)
        except SpecError as error:
            return PointResult(failure=f"{error.place.key}: {error.cause}".removeprefix(": "), retry=True)
        except (NfsimError, MemoryError, ArithmeticError) as error:
            return PointResult(failure=str(error) or type(error).__name__, retry=True)
        if outcome.failure:
            return PointResult(failure=outcome.failure)
        arrays = series_arrays(outcome)
        if saved:
            arrays["t"] = Array(("t",), outcome.times)
            for name, frames in outcome.frames.items():
                axes = outcome.dims[name]
                arrays |= {axis: Array((axis,), outcome.coordinates[axis]) for axis in axes}
                arrays[name] = Array(("t", *axes), frames)
            arrays |= ranges_about_frames(outcome)
        numbers = dict(outcome.measures)
        numbers |= {name: len(one.values) if one.exists else math.nan for name, one in outcome.series.items()}
        measures = [float(numbers[name]) for name in self.spec.measure]
        return PointResult(measures, arrays, outcome.notes, warnings=outcome.warnings)
