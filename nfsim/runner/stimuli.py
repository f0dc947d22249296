"""When and where the inputs act, in brief, so that a picture can show them without the model."""

from collections.abc import Mapping

import numpy as np

from nfsim.model import Axis, Model, Node, is_steady
from nfsim.model.language import CONSTANT
from nfsim.model.pointwise import Values
from nfsim.store import Array

_PLAIN = CONSTANT | {"axis", "time", "onset", "gate", "input"}
#: An input's place is found at no more times than keep the values computed below this.
_MOST_VALUES = 1 << 20


def input_group(
    model: Model, times: np.ndarray, shifts: Mapping[str, np.ndarray], end: float
) -> dict[str, Array]:
    """`shifts` holds each followed window's offset at `times`. An input that is switched off is left out."""
    arrays: dict[str, Array] = {}
    for name, source in model.inputs.items():
        profile, attrs = source.profile, {"input": name, "kind": source.kind}
        if profile is None or not len(times):
            continue
        most = max(_MOST_VALUES // model.grid.size(profile.axes), 32)
        if source.pulses:
            when, dims = source.pulses.onsets[source.pulses.onsets <= end], (f"{name}.pulse",)
            columns = {"on": ("on", when), "off": ("off", when + source.pulses.duration)}
        else:
            count = 2 if is_steady(profile) and not shifts else min(most, 2000)
            when, dims = np.linspace(0, end, count), (f"{name}.t",)
            columns = {"t": ("time", when)}
        if not len(when):
            continue
        chosen, values = slice(None, None, -(-len(when) // most)), None
        frames = np.maximum(np.searchsorted(times, when[chosen], "right") - 1, 0)
        offsets = {axis: np.asarray(shift)[frames] for axis, shift in shifts.items()}
        if profile.ops <= _PLAIN:
            values = _profile(model, profile, when[chosen], offsets)
            if not values.any():
                continue
        arrays |= {
            f"{name}.{key}": Array(dims, v, {**attrs, "role": role}) for key, (role, v) in columns.items()
        }
        if values is None:
            continue
        for axis in model.grid.among(profile.axes):
            others = tuple(1 + i for i, other in enumerate(model.grid) if other is not axis)
            places = np.full((3, len(when)), np.nan)
            places[:, chosen] = _extent(values.max(axis=others), axis) + offsets.get(axis.name, 0.0)
            for role, row in zip(("position", "lower", "upper"), places, strict=True):
                key = f"{name}.{axis.name}" + (f".{role}" if role != "position" else "")
                arrays[key] = Array(dims, row, {**attrs, "role": role, "axis": axis.name})
    return arrays


def _profile(model: Model, profile: Node, when: np.ndarray, offsets: Mapping[str, np.ndarray]) -> np.ndarray:
    """Over the times and all axes; turned over where it has no positive part."""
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
        levels = (top * (1 - 1e-12), (top + np.maximum(bottom, 0)) / 2)
        ends.append(
            [peak + direction * ((outward < level[:, None]).argmax(axis=1) - 0.5) for level in levels]
        )
    (left, lower), (right, upper) = ends
    places = axis.lo + axis.spacing * np.array([(left + right) / 2, lower, upper])
    return np.where(top - bottom > 1e-9 * top, places, np.nan)
