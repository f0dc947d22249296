"""Arrays and Datasets that Python gives as `initial` or `start`.

Either becomes a stored state, as a file's does. So a result embeds it, and a finer grid interpolates it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfsim import store
from nfsim.errors import SpecError
from nfsim.files.labels import check_numbering
from nfsim.model import Axis, Model, Space, build
from nfsim.model.indexing import check_order_as_in_data
from nfsim.runner.resampling import SAME_PLACE
from nfsim.runner.start_state import Group, StartState, axis_array, start_row, start_state_of, state_in
from nfsim.spec import Spec
from nfsim.spec.building import build_spec
from nfsim.spec.in_memory import is_array, with_entries
from nfsim.spec.sections import FROM_PYTHON
from nfsim.store import Array


@dataclass
class GivenState:
    """What `take` has found in a spec and in its settings."""

    start: Any = None
    initial: dict[str, Any] = field(default_factory=dict)

    def take(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A spec or its settings without the arrays under `initial`, and with a mark for those of `start`."""
        rest = dict(given)
        if any(given.get(key) is not None for key in ("start", "start.file")):
            # A new start keeps only the `initial` that is given with it.
            self.start, self.initial = None, {}
        for key in {"start", "start.file"} & given.keys():
            value = given[key]
            has_keys = isinstance(value, dict) and value.keys() <= {"file", "row"}
            state = value.get("file") if has_keys else value
            if is_array(state) or (isinstance(state, Mapping) and any(map(_is_values, state.values()))):
                self.start = state
                rest[key] = value | {"file": FROM_PYTHON} if has_keys else FROM_PYTHON
        if hasattr(rest.get("initial"), "data_vars"):
            rest["initial"] = dict(rest["initial"].data_vars)

        def take_initial(name: str, value: Any) -> Any:
            self.initial.pop(name, None)
            if not is_array(value) and not isinstance(value, list | tuple):
                return value
            self.initial[name] = value
            return None

        return with_entries(rest, "initial", take_initial)

    def attached_to(self, spec: Spec) -> Spec:
        """The spec, which `take` has prepared, starting from these arrays."""
        if self.start is not None and spec.start and str(spec.start.file) == FROM_PYTHON:
            spec = replace(spec, attached={**spec.attached, "start": _start(self.start, spec)})
        return _with_initial(self.initial, spec) if self.initial else spec


def _is_values(value: Any) -> bool:
    return hasattr(value, "shape") or isinstance(value, list | tuple)


def _start(given: Any, spec: Spec) -> StartState:
    if _is_whole_result(given):
        return state_in(store.from_dataset(given), spec)
    if spec.start and spec.start.row:
        cause = "only the whole, unchanged Dataset of an analysis has rows to start from"
        raise SpecError(cause, spec.place("start.row"))
    model = build(spec)
    if is_array(given):
        name = getattr(given, "name", None)
        if name not in model.variables and len(model.variables) > 1:
            cause = f"say which variable the array is for, as in {{{next(iter(model.variables))!r}: values}}"
            raise SpecError(cause, spec.place("start"))
        given = {name if name in model.variables else next(iter(model.variables)): given}
    elif hasattr(given, "data_vars"):
        given = {name: given[name] for name in model.variables if name in given.data_vars}
    return StartState(Path(FROM_PYTHON), None, _group(given, model, "start"))


def _is_whole_result(given: Any) -> bool:
    """Whether it is a Dataset as nfsim returned it. One that is cut or changed means its own values."""
    original = given.encoding.get("arrays") if hasattr(given, "data_vars") else None
    if original is None or original.keys() != given.variables.keys():
        return False
    for name, array in original.items():
        values = given.variables[name].values
        if not np.array_equal(values, array.values, equal_nan=values.dtype.kind == "f"):
            return False
    # A change in place has changed the originals too, but not the state that a run keeps for a restart.
    restart = given.encoding["groups"].get("restart", {})
    ends = [(a.values[-1], original[n].values[-1]) for n, a in restart.items() if n != "t" and n in original]
    return all(np.allclose(kept, saved, rtol=1e-9, atol=1e-12 * np.abs(kept).max()) for kept, saved in ends)


def _with_initial(arrays: Mapping[str, Any], spec: Spec) -> Spec:
    model, before = build(spec), start_state_of(spec)
    group = dict(_group(arrays, model, "initial"))
    if before:
        group = _laid_over(before.group, group, spec)
    else:
        unsaid = [name for name in model.variables if name not in group and name not in spec.initial]
        group |= {name: Array(("t",), np.zeros(len(group["t"].values))) for name in unsaid}
    places = {**spec.places, "start.file": spec.place("initial")}
    started = build_spec(spec.name, {**spec.tree, "start": {"file": FROM_PYTHON}}, places, spec.data)
    state = StartState(Path(FROM_PYTHON), start_row(started), group, before.earlier if before else {})
    return replace(started, attached={**spec.attached, "start": state})


def _laid_over(stored: Group, new: Group, spec: Spec) -> dict[str, Array]:
    """The stored state with some of its variables replaced, by values that hold at all of its times."""
    axes = [name for name, array in new.items() if array.dims == (name,) and name != "t"]
    same_points = all(np.array_equal(stored[a].values, new[a].values) for a in axes if a in stored)
    if not same_points or len(new["t"].values) > 1 or stored["t"].attrs.get("speed"):
        cause = "beside a start, an array must have the stored points and no times, and the start be at rest"
        raise SpecError(f"{cause}; set start to None to give the whole state here", spec.place("initial"))
    group = {**{name: new[name] for name in axes}, **stored}
    for name in new.keys() - {"t", *axes}:
        group[name] = Array(new[name].dims, np.repeat(new[name].values, len(stored["t"].values), axis=0))
    return group


def _group(arrays: Mapping[str, Any], model: Model, section: str) -> Group:
    """The variables' arrays as a stored state. A dimension `t` is a history, whose last time becomes 0."""
    group: dict[str, Array] = {}
    fields = {}
    for name, given in arrays.items():
        try:
            dims, fields[name] = _field(name, given, model)
            for dim, length in zip(dims, fields[name].shape, strict=True):
                axis = _times(given) if dim == "t" else _positions(given, model.grid[dim], length)
                if not np.array_equal(group.setdefault(dim, axis).values, axis.values):
                    raise SpecError(f"it has other points along {dim} than the arrays before it")
        except SpecError as error:
            raise SpecError(f"{name}: {error.cause}", model.spec.place(section)) from None
        group[name] = Array(dims, fields[name])
    times = group.setdefault("t", Array(("t",), np.zeros(1), {"role": "time"})).values
    for name, values in fields.items():
        if group[name].dims[:1] != ("t",):
            group[name] = Array(("t", *group[name].dims), np.repeat(values[None], len(times), axis=0))
    return group


def _field(name: str, given: Any, model: Model) -> tuple[tuple[str, ...], np.ndarray]:
    """A variable's dimensions, with any `t` first, and a copy of its values."""
    if name not in model.variables:
        raise SpecError(f"this is no variable; the model has {', '.join(model.variables)}")
    axes = model.variables[name]
    if hasattr(given, "dims"):
        if strangers := [str(dim) for dim in given.dims if dim not in ("t", *axes)]:
            raise SpecError(f"it varies along {strangers[0]}, but its axes are ({', '.join(axes)})")
        dims = tuple(dim for dim in ("t", *axes) if dim in given.dims)
        given = given.transpose(*dims)
    try:
        values = np.array(given)
    except ValueError:
        raise SpecError("its rows differ in length") from None
    if values.dtype.kind not in "fiub" or np.ma.is_masked(given) or not np.isfinite(values).all():
        raise SpecError("it must be a finite real number everywhere")
    if not hasattr(given, "dims"):
        dims, shape = axes if values.ndim else (), model.grid.shape(axes)
        if values.ndim and values.shape != shape:
            raise SpecError(f"the array has the shape {values.shape}, but ({', '.join(axes)}) has {shape}")
    _check_labels(given, dims, model)
    return dims, values.astype(float)


def _check_labels(given: Any, dims: tuple[str, ...], model: Model) -> None:
    """Along nodes and vertices the values count as they stand, so their labels must not say otherwise."""
    from nfsim.spec.data.from_python import labels_of

    for dim, labels in zip(dims, labels_of(given), strict=False):
        if dim != "t" and not isinstance(model.grid[dim], Axis):
            check_numbering(labels, "give its values alone")
            check_order_as_in_data(model, model.grid[dim], labels)


def _times(given: Any) -> Array:
    times = given["t"].values
    if "t" not in given.coords or times.dtype.kind not in "fiu" or not (np.diff(times) > 0).all():
        raise SpecError("a history needs a coordinate t of ascending numbers")
    return Array(("t",), times - float(times[-1]), {"role": "time", "ended": float(times[-1])})


def _positions(given: Any, space: Space, length: int) -> Array:
    """The points of `space` itself, unless it is a line and the array has others."""
    coordinate = given[space.name] if space.name in getattr(given, "coords", ()) else None
    if coordinate is None or coordinate.dtype.kind not in "fiu" or not isinstance(space, Axis):
        if length != space.points:
            raise SpecError(f"it has {length} values along {space.name}, which has {space.points} points")
        return axis_array(space)
    nodes, slack = np.array(coordinate, float), SAME_PLACE * space.length
    if length == space.points and np.allclose(nodes, space.coordinates, rtol=0, atol=slack):
        return axis_array(space)
    if {"boundary", "lo", "hi"} <= coordinate.attrs.keys() and np.isclose(nodes[0], coordinate.attrs["lo"]):
        spacing = (nodes[-1] - nodes[0]) / max(length - 1, 1)
        if coordinate.attrs["hi"] - nodes[-1] <= spacing + slack:  # the whole axis of another run
            return Array((space.name,), nodes, coordinate.attrs)
    if not nodes[0] - slack <= space.coordinates[0] < space.coordinates[-1] <= nodes[-1] + slack:
        first, last = space.coordinates[[0, -1]]
        cause = f"its {space.name} runs from {nodes[0]:g} to {nodes[-1]:g}"
        raise SpecError(f"{cause}, but must ascend and cover the grid's {first:g} to {last:g}")
    return Array((space.name,), nodes, {"role": "axis"})
