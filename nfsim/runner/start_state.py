"""The stored state that `start` names: the end of a run, or a row of an analysis.

Either is held as a group of arrays, laid out as a run's `restart` group is: `t` (ascending to 0), a
coordinate for each axis, and each variable over `t` and its axes. The attributes of `t` give the `speed` at
which a single profile moves, and the `params` that a row was computed at.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nfsim import store
from nfsim.errors import SpecError, UsageError
from nfsim.model import Axis, Model, Segment, Space, Surface
from nfsim.model.constants import Constants
from nfsim.runner.in_flight import earlier_runs
from nfsim.spec import Spec
from nfsim.spec.sections import FROM_PYTHON
from nfsim.store import Array, Result

Group = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class StartState:
    """The state in `group`, and where it was read."""

    file: Path
    row: int | None
    group: Group
    #: The runs that led to it, whose inputs may still be on their way: see `in_flight.py`.
    earlier: Group = field(default_factory=dict)


def start_row(spec: Spec) -> int | None:
    return Constants(spec).whole(spec.start.row, 0) if spec.start and spec.start.row else None


def start_state_of(spec: Spec) -> StartState | None:
    """The state that `start` names, or None if the spec has no `start`.

    A spec that came from a result carries that state with it. The file is read only where it does not, or
    where `start` has since been set to something else.
    """
    if spec.start is None:
        return None
    file, row, known = spec.start.file, start_row(spec), spec.attached.get("start")
    if known and (known.file, known.row) == (file, row):
        return known
    if spec.attached.get("stored start") == spec.place("start.file"):
        cause = f"a stored spec opens no other file, and this start is not stored with it; to read {file}"
        raise SpecError(
            f"{cause}, name it with --set start.file=...", spec.place("start.row" if known else "start")
        )
    if str(file) == FROM_PYTHON:
        raise SpecError("this start was given in Python; give it again", spec.place("start"))
    try:
        result = store.read(file, check_groups=("restart", "profiles", "data", "earlier"))
    except UsageError as error:
        raise SpecError(str(error), spec.place("start.file")) from None
    return state_in(result, spec)


def start_table(spec: Spec) -> Group:
    """All that any row of the file under `start` is made from. Empty where no other row could be read."""
    if spec.start is None or str(spec.start.file) == FROM_PYTHON:
        return {}
    if spec.attached.get("stored start") == spec.place("start.file"):
        return {}
    try:
        result = store.read(spec.start.file)
    except UsageError:  # A run that needs the file will say so.
        return {}
    profiles = result.groups.get("profiles")
    speeds = {name: array for name, array in result.arrays.items() if name == "speed"}
    return {**speeds, **profiles} if profiles else {}


def state_in(result: Result, spec: Spec) -> StartState:
    """The end of a run, or the row of an analysis that the spec's `start` asks for."""
    assert spec.start
    file, row = spec.start.file, start_row(spec)
    if result.kind == "run":
        return StartState(file, row, _end_of_run(result, spec), earlier_runs(result))
    return StartState(file, row, _row_of_analysis(result, row, spec))


def axis_array(axis: Space, **attrs: float) -> Array:
    described: dict[str, object] = {"role": "axis"}
    if isinstance(axis, Axis):
        described |= {"boundary": axis.boundary, "lo": axis.lo, "hi": axis.hi}
    else:
        described["space"] = "surface" if axis.is_continuum else "nodes"
    if isinstance(axis, Surface):
        described["topology"] = axis.mesh.topology
    return Array((axis.name,), axis.coordinates, described | attrs)


def restart_group(
    model: Model,
    segment: Segment,
    shifts: Mapping[str, float],
    stream: str,
    error_of_past: float,
) -> Group:
    """A run's last segment, with its clock set to end at 0."""
    times, states = segment.times, segment.fields()
    attrs = {"role": "time", "ended": float(times[-1]), "stream": stream}
    if error_of_past:
        attrs["error"] = error_of_past
    if segment.orders.any():  # a digit for each break
        attrs["orders"] = "".join(map(str, np.minimum(segment.orders, 9)))
    return {
        "t": Array(("t",), times - times[-1], attrs),
        **{axis.name: axis_array(axis, shift=shifts.get(axis.name, 0.0)) for axis in model.grid},
        **{name: Array(("t", *axes), states[name]) for name, axes in model.variables.items()},
    }


def _end_of_run(result: Result, spec: Spec) -> Group:
    assert spec.start
    if spec.start.row:
        raise SpecError("a run has no rows: it is started from at its end", spec.place("start.row"))
    if "restart" not in result.groups:
        why = "that run failed" if result.status == "failed" else "it has no `restart` group"
        raise SpecError(f"{spec.start.file} has no state to start from: {why}", spec.place("start.file"))
    return result.groups["restart"]


def _row_of_analysis(result: Result, row: int | None, spec: Spec) -> Group:
    assert spec.start
    file, profiles = spec.start.file, result.groups.get("profiles")
    if not profiles:
        cause = f"{file} ({result.kind}) holds no state to start from"
        if result.kind == "sweep":
            cause += "; replay one of its points with `nfsim run`, and start from that"
        raise SpecError(cause, spec.place("start.file"))
    columns = {name: a for name, a in profiles.items() if a.dims[:1] == ("row",)}
    count = max((len(a.values) for a in columns.values()), default=0)
    if row is None and count == 1:
        row = 0
    if row is None or row >= count:
        held = f"has the rows 0 to {count - 1}: choose one of them" if count else "has no rows"
        raise SpecError(f"{file} {held}", spec.place("start.row"))
    table = {n: a for n, a in result.arrays.items() if a.dims == ("row",) and len(a.values) == count}
    table |= columns
    params = {
        name.removeprefix("params."): float(a.values[row])
        for name, a in table.items()
        if name.startswith("params.") and a.values.dtype.kind in "iuf"
    }
    speed = float(np.nan_to_num(table["speed"].values[row])) if "speed" in table else 0.0
    times = Array(("t",), np.zeros(1), {"role": "time", "speed": speed, "params": params})
    return _profile_group(times, columns, row)


def _profile_group(times: Array, columns: Group, row: int) -> Group:
    """One row's axes and fields. Each row has positions of its own, padded with NaN to the longest row."""
    group = {"t": times}
    for name, array in columns.items():
        if array.dims[1:] == (f"{name}_index",):
            positions = np.array(array.values[row], float)
            group[name] = Array((name,), positions[~np.isnan(positions)], {"role": "axis"})
    for name, array in columns.items():
        axes = tuple(dim.removesuffix("_index") for dim in array.dims[1:])
        if name not in group and array.values.dtype.kind == "f" and set(axes) <= group.keys():
            used = tuple(slice(len(group[axis].values)) for axis in axes)
            values = np.array(array.values[row][used])
            # An orbit's row has times of its own.
            if axes[:1] == ("t",):
                group[name] = Array(axes, values)
            elif len(group["t"].values) == 1:
                group[name] = Array(("t", *axes), values[None])
    if group["t"] is not times:
        group["t"] = Array(("t",), group["t"].values, {"role": "time", "params": times.attrs["params"]})
    return group
