"""What all analyses share: stored options, the map over --grid, and the way from rows to a result.

An analysis NAME is the module `NAME_table` of this folder, with `OPTIONS` (the names that it takes) and
`build(spec, options, progress) -> Result`, which usually is a call of `tabulate`.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.analyze.options import Options, grid_of, workers_of
from nfsim.analyze.profiles import profile_arrays
from nfsim.errors import NfsimError, Place, SpecError, UsageError
from nfsim.progress import Report
from nfsim.spec import Spec, dump, override
from nfsim.store import Result, check_output, table, write
from nfsim.store.tables import Row
from nfsim.text import suggest
from nfsim.theory.continuation import Profile

COMMON = ("grid", "workers")


@dataclass(frozen=True, eq=False)
class Findings:
    """What an analysis found for one spec."""

    rows: Sequence[Row]
    notes: Sequence[str] = ()
    #: For `start`: one state a row, or none at all.
    profiles: Sequence[Profile | None] = ()
    #: Further tables, each of which becomes a group of the file.
    tables: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    #: The states of the rows of the table `branches`. They follow those of `rows` in the group `profiles`.
    branch_profiles: Sequence[Profile | None] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: False if something that was asked for could not be finished.
    complete: bool = True


def analyse(
    analysis: str,
    source: Any,
    given: Options,
    *,
    output: str | Path | None = None,
    force: bool = False,
    progress: Report | None = None,
) -> Result:
    """Run an analysis, and write it to `output` if there is one. `given` overrides the stored options."""
    from nfsim.runner import identity, load

    module = import_module(f"nfsim.analyze.{analysis}_table")
    spec = source if isinstance(source, Spec) else load(source, {})
    options = merge_options(spec, analysis, given, (*module.OPTIONS, *COMMON))
    decisive = {key: value for key, value in options.items() if key != "workers"}
    text = json.dumps(decisive, sort_keys=True, default=lambda value: np.asarray(value).tolist())
    digest = hashlib.sha256((identity(spec) + text).encode()).hexdigest()
    if output is not None:
        check_output(output, analysis, digest, force)
    result = module.build(spec, options, progress)
    result = replace(result, attrs={**result.attrs, "identity": digest, "options": text})
    if output is not None:
        write(result, Path(output))
    return result


def merge_options(spec: Spec, analysis: str, given: Options, known: Sequence[str]) -> dict[str, Any]:
    """The options stored under `analyze:`, overridden by those given. None stands for not given."""
    stored = {key.replace("-", "_"): value for key, value in spec.analyze.get(analysis, {}).items()}
    for key in (*stored, *given):
        if key not in known:
            cause = f"{analysis} has no option {key!r}{suggest(key, known)}"
            if key in stored:
                raise SpecError(cause, spec.place(f"analyze.{analysis}.{key}"))
            raise UsageError(cause)
    merged = {**stored, **{key: value for key, value in given.items() if value is not None}}
    return {key: value for key, value in merged.items() if value is not None}


def tabulate(
    kind: str,
    spec: Spec,
    options: Options,
    compute: Callable[[Spec], Findings],
    *,
    names: Iterable[str] = (),
    progress: Report | None = None,
) -> Result:
    """Call `compute` at each point of the option `grid`, and join what it finds.

    Each row gains its point under `params`. `names` are the columns that an empty table has. A point at which
    the computation fails becomes a note and makes the result `partial`, unless it fails at all of them.
    """
    from nfsim.runner import embedded
    from nfsim.sweeps import grid_points, map_points

    grid = grid_of(spec, options.get("grid"))
    points = grid_points(grid)
    workers = workers_of(spec, options)
    work = partial(_attempt, compute, spec)
    outcomes: list[Any] = (
        map_points(work, points, workers=workers, progress=progress) if grid else [compute(spec)]
    )
    found = [(point, one) for point, one in zip(points, outcomes, strict=True) if isinstance(one, Findings)]
    if not found:
        raise outcomes[0]

    def joined(pick: Callable[[Findings], Sequence[Row]]) -> list[dict[str, Any]]:
        return [_placed(row, point) for point, one in found for row in pick(one)]

    rows = joined(lambda one: one.rows)
    tables = {
        name: joined(lambda one, name=name: one.tables.get(name, ()))  # type: ignore[misc]
        for name in dict.fromkeys(name for _, one in found for name in one.tables)
    }
    profiles = [profile for _, one in found for profile in one.profiles or [None] * len(one.rows)]
    owners = list(rows)
    if extra := [profile for _, one in found for profile in one.branch_profiles]:
        for index, row in enumerate(tables["branches"]):
            row["start_row"] = len(profiles) + index
        profiles, owners = profiles + extra, owners + tables["branches"]
    groups = {name: dict(table(kind, "", entries).arrays) for name, entries in tables.items() if entries}
    if any(profiles):
        groups["profiles"] = profile_arrays(profiles, owners)
    result = table(
        kind,
        dump(spec),
        rows,
        groups={**embedded(spec), **groups},
        attrs={**found[0][1].attrs, **({"grid": list(grid)} if grid else {})},
        notes=_notes(points, outcomes),
        names=[*(f"params.{name}" for name in grid), *names],
    )
    whole_grid = len(found) == len(points) and all(one.complete for _, one in found)
    return result if whole_grid else replace(result, status="partial")


def _attempt(compute: Callable[[Spec], Findings], spec: Spec, point: Mapping[str, float]) -> Any:
    try:
        moved = override(spec, point)
    except SpecError as error:
        raise SpecError(error.cause, Place("--grid", key=error.place.key)) from None
    try:
        return compute(moved)
    except NfsimError as error:
        return error


def _placed(row: Row, point: Mapping[str, float]) -> dict[str, Any]:
    params = {**point, **row.get("params", {})}
    return {**({"params": params} if params else {}), **{k: v for k, v in row.items() if k != "params"}}


def _notes(points: Sequence[Mapping[str, float]], outcomes: Sequence[Any]) -> list[str]:
    """Each note once. One that does not hold at every point says where it does."""
    places: dict[str, list[str]] = {}
    for point, one in zip(points, outcomes, strict=True):
        for note in dict.fromkeys(one.notes) if isinstance(one, Findings) else [f"Failed: {one}"]:
            places.setdefault(note, []).append(", ".join(f"{k} = {v:g}" for k, v in point.items()))
    notes = []
    for note, where in places.items():
        more = f" and {len(where) - 1} more" if len(where) > 1 else ""
        notes.append(note if len(where) == len(points) else f"At {where[0]}{more}: {note}")
    return notes
