"""A spec's `sweep` section as a study, and the run at one of its points."""

import contextlib
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nfsim import runner
from nfsim.errors import NfsimError, SpecError, UsageError
from nfsim.model import Model, build
from nfsim.runner.run_result import series_arrays
from nfsim.spec import Spec, dump, override
from nfsim.spec.dotted_paths import resolve
from nfsim.spec.sections import SeriesSpec
from nfsim.spec.tree import Call, Name, Tree, branches
from nfsim.store import Array
from nfsim.sweeps import PointResult, Study, SweepPoint, series, split_grid, whole_count
from nfsim.sweeps.result_file import RESERVED_NAMES
from nfsim.sweeps.study import SettingValue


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


def make_study(spec: Spec) -> Study:
    """The points of a spec's `sweep` section, checked, and what identifies their file."""
    model = build(spec)
    _check(spec)
    axes = {name: _values(model, name) for name in spec.sweep.grid}
    repeats = None
    if spec.sweep.repeats is not None:
        repeats = whole_count(model.number(spec.sweep.repeats), "`repeats`")
    plain, identity = _identity(spec)
    study = Study(
        identity=identity,
        axes=axes,
        measures=tuple(spec.measure),
        series=tuple(model.series),
        repeats=repeats,
        constants={name: float(model.params[name]) for name in plain if name not in axes},
        spec=dump(spec),
        groups=runner.embedded(spec),
    )
    # A path that leads nowhere is the spec's fault, not a point's.
    spec_at(spec, study.point(0).settings)
    return study


def _identity(spec: Spec) -> tuple[list[str], str]:
    """The parameters that are plain numbers, and a digest of everything else that decides a point.

    Their values belong to the points. So any of them can become an axis, and the old points are still good.
    """
    plain = [name for name, expression in spec.params.items() if not _uses(expression.tree, spec)]
    parts: list[Any] = [list(spec.measure), spec.save]
    if spec.start and (
        "start.row" in spec.sweep.grid or (spec.start.row and _uses(spec.start.row.tree, spec))
    ):
        # Points may start from any row of the file, and the runner's digest covers one.
        plain = []
        with contextlib.suppress(OSError), spec.start.file.open("rb") as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
    parts += [
        runner.identity(override(spec, dict.fromkeys(plain, 0.0))),
        sorted(spec.sweep.grid.keys() - plain),
    ]
    return plain, hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _check(spec: Spec) -> None:
    if not spec.sweep.grid and spec.sweep.repeats is None:
        raise UsageError(
            f"{spec.name} has nothing to sweep: give a grid (--grid NAME=LO:HI:COUNT), --repeats, "
            "or a `sweep` section"
        )
    if not spec.measure and not spec.save:
        raise SpecError("a sweep would keep nothing: add a `measure`, or `save`", spec.place("measure"))
    for name in RESERVED_NAMES:
        if name in (*spec.sweep.grid, *spec.measure, *spec.domain, *(spec.save or ())):
            raise SpecError(
                f"a sweep's file needs the name {name!r} for itself; choose another", spec.place("")
            )
    targets: dict[tuple[str, ...], str] = {}
    for name in spec.sweep.grid:
        place = spec.place(f"sweep.grid.{name}")
        keys = tuple(resolve(name, spec.tree, place)[0])
        if keys[0] in ("sweep", "save", "analyze", "plot", "description"):
            raise SpecError(f"{name!r} cannot be swept", place)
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
    """The spec at one point. Whole numbers are set as integers, which is what `seed` takes."""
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
        numbers = dict(outcome.measures)
        numbers |= {name: len(one.values) if one.exists else math.nan for name, one in outcome.series.items()}
        measures = [float(numbers[name]) for name in self.spec.measure]
        return PointResult(measures, arrays, outcome.notes, warnings=outcome.warnings)
