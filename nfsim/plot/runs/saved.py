"""What a run saved, as pictures need it: fields cut down to two axes or one, tracks, and inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.options import PlotOptions, unknown
from nfsim.store import Result


@dataclass(frozen=True, eq=False)
class SavedAxis:
    name: str
    coordinates: np.ndarray
    #: The length of a periodic axis.
    period: float | None
    #: The offset of a followed window at each saved time.
    shift: np.ndarray | None
    #: Whether its points are nodes or vertices, with nothing between two of them.
    is_numbered: bool = False

    def at(self, frame: int, options: PlotOptions) -> np.ndarray:
        """The grid points in one frame. They move with a followed window, unless seen from it."""
        if self.shift is None or options.frame == "window":
            return self.coordinates
        return self.coordinates + self.shift[frame]

    def label(self, options: PlotOptions) -> str:
        inside = self.shift is not None and options.frame == "window"
        return options.name(self.name) + (" in the moving window" if inside else "")

    def set_ticks(self, drawn: Any, parts: int = 4) -> None:
        """On matplotlib's axis `drawn`: whole numbers for nodes, and so many parts of a ring of 2 pi."""
        if self.is_numbered:
            style.whole_ticks(drawn)
        style.angular_ticks(drawn, self.period, parts)


class SavedMesh(NamedTuple):
    vertices: np.ndarray
    triangles: np.ndarray


@dataclass(frozen=True, eq=False)
class SavedField:
    name: str
    times: np.ndarray
    axes: tuple[SavedAxis, ...]
    #: Over time and the axes. It may be mapped from a file far larger than memory: index it first.
    values: np.ndarray
    #: Where the axes that were cut away were held.
    held: Mapping[str, float]
    #: If the field is to be drawn on a surface, which is then its one axis.
    mesh: SavedMesh | None = None

    def caption(self, options: PlotOptions, **more: float) -> str:
        """Where the field is held, after any `more` values, such as `t = 10, y = 3`."""
        pairs = {**more, **self.held}
        return ", ".join(f"{options.name(name)} = {style.number(value)}" for name, value in pairs.items())


@dataclass(frozen=True, eq=False)
class SavedInput:
    """When and where an input acted, from the result's group `inputs`."""

    name: str
    #: `flash`, `impulse` or `steady`.
    kind: str
    #: When each pulse began and ended; for a steady input, the times at which it was sampled.
    on: np.ndarray
    off: np.ndarray
    #: On one axis, where the profile was highest and where it fell to half. NaN where it was flat.
    position: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def label(self, options: PlotOptions) -> str:
        if self.name in options.labels:
            return options.name(self.name)
        what = {"flash": "flashes", "impulse": "impulses"}.get(self.kind, "stimulus")
        return f"{what} {options.name(self.name)}"


def times_of(result: Result) -> np.ndarray:
    if "t" not in result.arrays or not result.arrays["t"].values.size:
        raise UsageError("the run saved no frames to draw")
    return np.asarray(result.arrays["t"].values)


def field_names(result: Result) -> list[str]:
    return [name for name, array in result.arrays.items() if len(array.dims) > 1 and array.dims[0] == "t"]


def track_names(result: Result) -> list[str]:
    """The tracks and scalar variables."""
    found = {name: array for name, array in result.arrays.items() if array.dims == ("t",) and name != "t"}
    return [name for name, array in found.items() if array.attrs.get("role") != "shift"]


def chosen_tracks(result: Result, options: PlotOptions) -> list[str]:
    known = track_names(result)
    for name in options.tracks or ():
        if name not in known:
            raise unknown("track", name, known)
    return known if options.tracks is None else list(options.tracks)


def axis_of(result: Result, name: str) -> SavedAxis:
    array, shift = result.arrays[name], result.arrays.get(f"{name}_shift")
    attrs = array.attrs
    period = attrs["hi"] - attrs["lo"] if attrs.get("boundary") == "periodic" else None
    offsets = None
    if shift is not None and shift.attrs.get("role") == "shift":
        offsets = np.asarray(shift.values)
    return SavedAxis(name, np.asarray(array.values), period, offsets, "space" in attrs)


def _is_surface(result: Result, axis: str) -> bool:
    return f"{axis}.vertices" in result.groups.get("surfaces", {})


def _mesh_of(result: Result, axis: str) -> SavedMesh:
    group = result.groups["surfaces"]
    return SavedMesh(*(np.array(group[f"{axis}.{part}"].values) for part in SavedMesh._fields))


def field_of(result: Result, name: str | None, options: PlotOptions, most_axes: int = 2) -> SavedField:
    """The variable `name`, or else the first, with no more than `most_axes` axes.

    It is held at the positions in `at`, and then at the middle of its nodes and of its last axes.
    """
    known = field_names(result)
    if not known:
        raise UsageError("the run saved no variable that varies in space: its view is `tracks`")
    name = name or known[0]
    if name not in known:
        raise unknown("field", name, known)
    if options.frame not in (None, "fixed", "window"):
        raise unknown("frame", str(options.frame), ["fixed", "window"])
    dims = result.arrays[name].dims[1:]
    every = {dim for other in known for dim in result.arrays[other].dims[1:]}
    for key in options.at:
        if key not in every:
            raise unknown("axis", key, sorted(every))
    lines_first = sorted(dims, key=lambda dim: "space" in result.arrays[dim].attrs)
    chosen = [dim for dim in lines_first if dim not in options.at][:most_axes]
    free = [dim for dim in dims if dim in chosen]
    mesh = None
    surfaces = [dim for dim in dims if dim not in options.at and _is_surface(result, dim)]
    if surfaces and most_axes == 2:
        free, mesh = surfaces[:1], _mesh_of(result, surfaces[0])
    if not free:
        raise UsageError(f"`at` leaves no axis of {name}: for its course in time there, use --x t --y {name}")
    index: list[slice | int] = [slice(None)]
    held = {}
    for dim in dims:
        if dim in free:
            index.append(slice(None))
            continue
        coordinates = result.arrays[dim].values
        wanted = options.at.get(dim, coordinates[len(coordinates) // 2])
        nearest = int(np.argmin(np.abs(coordinates - wanted)))
        index.append(nearest)
        held[dim] = float(coordinates[nearest])
    axes = tuple(axis_of(result, dim) for dim in free)
    return SavedField(name, times_of(result), axes, result.arrays[name].values[tuple(index)], held, mesh)


def saved_inputs(result: Result, axis: SavedAxis | None, options: PlotOptions) -> list[SavedInput]:
    """The inputs that `inputs` names, or else all but the steady ones that do not move along `axis`.

    On a periodic axis, each step of a position is taken the short way round.
    """
    by_role: dict[str, dict[str, np.ndarray]] = {}
    kinds = {}
    for array in result.groups.get("inputs", {}).values():
        attrs = array.attrs
        kinds[attrs["input"]] = attrs["kind"]
        if attrs.get("axis") is None or (axis is not None and attrs["axis"] == axis.name):
            by_role.setdefault(attrs["input"], {})[attrs["role"]] = np.array(array.values, float)
    for name in options.inputs or ():
        if name not in kinds:
            raise unknown("input", name, kinds)
    found = []
    for name, arrays in by_role.items():
        if options.inputs is not None and name not in options.inputs:
            continue
        on = arrays.get("on", arrays.get("time"))
        if on is None or not on.size:
            continue
        position = arrays.get("position", np.full(on.shape, np.nan))
        placed = np.isfinite(position)
        if kinds[name] == "steady":
            asked_for = bool(options.inputs)
            if not placed.any() or not (asked_for or np.ptp(position[placed]) > 0):
                continue
        turns = np.zeros(on.shape)
        if axis and axis.period:
            turns[placed] = np.unwrap(position[placed], period=axis.period) - position[placed]
        lower, upper = arrays.get("lower", position), arrays.get("upper", position)
        off = arrays.get("off", on)
        found.append(SavedInput(name, kinds[name], on, off, position + turns, lower + turns, upper + turns))
    return found
