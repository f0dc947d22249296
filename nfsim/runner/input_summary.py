"""When and where the inputs act, in brief, so that a picture can show them without the model."""

import math
from collections.abc import Mapping

import numpy as np

from nfsim.model import Axis, Model, Node, is_steady
from nfsim.model.inputs import Input
from nfsim.model.language import OF_TIME_AND_PLACE
from nfsim.model.pointwise import Values
from nfsim.store import Array

#: An input's place is found at no more times than keep the values computed below this.
_MOST_VALUES = 1 << 20
#: Bounds on the number of those times: enough to draw a path on any grid, and no more than a picture shows.
_FEWEST_TIMES, _MOST_TIMES = 32, 2000
#: Values within this share of the highest differ by rounding, and are all part of a flat summit.
_SUMMIT_ROUNDING = 1e-12
#: A profile that varies by less than this share of its height is uniform, and has no place.
_UNIFORM = 1e-9


def input_group(
    model: Model, times: np.ndarray, shifts: Mapping[str, np.ndarray], end: float
) -> dict[str, Array]:
    """The `inputs` group of a run that reached the time `end`. An input that is switched off is left out.

    `times` are those of the frames, and `shifts` holds the offset at each of them of every moving window.
    """
    arrays: dict[str, Array] = {}
    if len(times):
        for source in model.inputs.values():
            arrays |= _input_arrays(model, source, times, shifts, end)
    return arrays


def _input_arrays(
    model: Model, source: Input, times: np.ndarray, shifts: Mapping[str, np.ndarray], end: float
) -> dict[str, Array]:
    """When one input acts and, if that is known without the fields, where along each of its axes."""
    name, profile = source.name, source.profile
    if profile is None:
        return {}
    most = max(_MOST_VALUES // model.grid.size(profile.axes), _FEWEST_TIMES)
    dims = (f"{name}.pulse" if source.pulses else f"{name}.t",)

    def column(values: np.ndarray, role: str, **attrs: str) -> Array:
        return Array(dims, values, {"input": name, "kind": source.kind, "role": role, **attrs})

    if source.pulses:
        when = source.pulses.onsets[source.pulses.onsets <= end]
        if not len(when):
            return {}
        arrays = {
            f"{name}.on": column(when, "on"),
            f"{name}.off": column(when + source.pulses.duration, "off"),
        }
    else:
        count = 2 if is_steady(profile) and not shifts else min(most, _MOST_TIMES)
        when = np.linspace(0, end, count)
        arrays = {f"{name}.t": column(when, "time")}
    if not profile.ops <= OF_TIME_AND_PLACE:
        return arrays

    chosen = slice(None, None, math.ceil(len(when) / most))
    frames = np.maximum(np.searchsorted(times, when[chosen], "right") - 1, 0)
    offsets = {axis: np.asarray(shift)[frames] for axis, shift in shifts.items()}
    values = _profile(model, profile, when[chosen], offsets)
    if not values.any():
        return {}
    for axis in model.grid.lines(profile.axes):
        others = tuple(1 + i for i, other in enumerate(model.grid) if other is not axis)
        places = np.full((3, len(when)), np.nan)
        places[:, chosen] = _extent(values.max(axis=others), axis) + offsets.get(axis.name, 0.0)
        position, lower, upper = places
        arrays[f"{name}.{axis.name}"] = column(position, "position", axis=axis.name)
        arrays[f"{name}.{axis.name}.lower"] = column(lower, "lower", axis=axis.name)
        arrays[f"{name}.{axis.name}.upper"] = column(upper, "upper", axis=axis.name)
    return arrays


def _profile(model: Model, profile: Node, when: np.ndarray, offsets: Mapping[str, np.ndarray]) -> np.ndarray:
    """The profile at the times `when`, shaped (times, *all axes); negated where it has no positive part."""
    column = (-1, *[1] * len(model.grid))
    t = when.reshape(column)

    def leaf(node: Node) -> Values:
        if node.op == "axis":
            coordinates = model.grid[node.ref].coordinates.reshape(model.grid.broadcast_shape(node.axes))
            return coordinates + np.reshape(offsets.get(node.ref, 0.0), column)
        return model.clock(node, t)

    values = np.broadcast_to(
        model.compute(profile, leaf), (len(when), *model.grid.broadcast_shape(profile.axes))
    )
    positive = (values > 0).any(axis=tuple(range(1, values.ndim)), keepdims=True)
    return np.where(positive, values, -values)


def _extent(rows: np.ndarray, axis: Axis) -> np.ndarray:
    """For each row: the middle of its summit, and the ends of the stretch above half its height."""
    peak, top, bottom = rows.argmax(axis=1), rows.max(axis=1), rows.min(axis=1)
    ends = []
    for direction in (-1, 1):
        index = peak[:, None] + direction * np.arange(axis.points + 1)
        outward = np.take_along_axis(rows, index % axis.points, axis=1)
        if not axis.periodic:
            outward[(index < 0) | (index >= axis.points)] = -np.inf
        levels = (top * (1 - _SUMMIT_ROUNDING), (top + np.maximum(bottom, 0)) / 2)
        ends.append(
            [peak + direction * ((outward < level[:, None]).argmax(axis=1) - 0.5) for level in levels]
        )
    (left, lower), (right, upper) = ends
    places = axis.lo + axis.spacing * np.array([(left + right) / 2, lower, upper])
    return np.where(top - bottom > _UNIFORM * top, places, np.nan)
