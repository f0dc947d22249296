"""A run's arrays as pictures need them: fields cut down to two axes, tracks, and spans of time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.options import Options, unknown
from nfsim.store import Result


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    coordinates: np.ndarray
    #: The length of a periodic axis.
    period: float | None
    #: The offset of a followed window at each saved time.
    shift: np.ndarray | None

    def at(self, frame: int, options: Options) -> np.ndarray:
        moves = self.shift is not None and options.frame != "window"
        return self.coordinates + (self.shift[frame] if self.shift is not None and moves else 0)

    def label(self, options: Options) -> str:
        inside = self.shift is not None and options.frame == "window"
        return options.name(self.name) + (" in the moving window" if inside else "")


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    times: np.ndarray
    axes: tuple[Axis, ...]
    #: Over time and the axes. It may be mapped from a file far larger than memory: index it first.
    values: np.ndarray
    #: Where the axes that were cut away were held.
    held: Mapping[str, float]

    def caption(self, options: Options, **more: float) -> str:
        pairs = {**more, **self.held}
        return ", ".join(f"{options.name(name)} = {style.number(value)}" for name, value in pairs.items())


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


def chosen_tracks(result: Result, options: Options) -> list[str]:
    known = track_names(result)
    for name in options.tracks or ():
        if name not in known:
            raise unknown("track", name, known)
    return known if options.tracks is None else list(options.tracks)


def axis_of(result: Result, name: str) -> Axis:
    array, shift = result.arrays[name], result.arrays.get(f"{name}_shift")
    attrs = array.attrs
    period = attrs["hi"] - attrs["lo"] if attrs.get("boundary") == "periodic" else None
    followed = shift is not None and shift.attrs.get("role") == "shift"
    return Axis(
        name, np.asarray(array.values), period, np.asarray(shift.values) if shift and followed else None
    )


def field(result: Result, name: str | None, options: Options, most: int = 2) -> Field:
    """The variable held at `at`, and at the middle of its last axes until no more than `most` remain."""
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
    for key in options.at.keys() - every:
        raise unknown("axis", key, sorted(every))
    free = [dim for dim in dims if dim not in options.at][:most]
    if not free:
        raise UsageError(f"`at` leaves no axis of {name}: for its course in time there, use --x t --y {name}")
    index: list[slice | int] = [slice(None)]
    held = {}
    for dim in dims:
        coordinates = result.arrays[dim].values
        place = int(np.argmin(np.abs(coordinates - options.at.get(dim, coordinates[len(coordinates) // 2]))))
        index.append(slice(None) if dim in free else place)
        if dim not in free:
            held[dim] = float(coordinates[place])
    axes = tuple(axis_of(result, dim) for dim in free)
    return Field(name, times_of(result), axes, result.arrays[name].values[tuple(index)], held)


def span(times: np.ndarray, options: Options) -> slice:
    """The frames in `window`. A negative end counts back from the last time."""
    lo, hi = (end if end is None or end >= 0 else times[-1] + end for end in options.window or (None, None))
    slack = 1e-9 * times[-1]
    first = 0 if lo is None else int(np.searchsorted(times, lo - slack))
    last = len(times) if hi is None else int(np.searchsorted(times, hi + slack, "right"))
    if first >= last:
        raise UsageError(f"no frame lies in the window: the run was saved from {times[0]:g} to {times[-1]:g}")
    return slice(first, last)


def thinned(frames: slice, most: int) -> np.ndarray:
    """Evenly spaced indices, and always the last."""
    stride = max(1, -(-(frames.stop - frames.start - 1) // max(1, most - 1)))
    return np.unique(np.append(np.arange(frames.start, frames.stop, stride), frames.stop - 1))[-most:]


def moments(times: np.ndarray, options: Options, count: int) -> list[int]:
    """The frames nearest to `times`, or else `count` of them across the window."""
    if not options.times:
        frames = span(times, options)
        return sorted(set(np.linspace(frames.start, frames.stop - 1, count).round().astype(int).tolist()))
    if len(options.times) > 64:
        raise UsageError("more than 64 times make no picture: ask for a movie, with -o FILE.gif")
    gap = np.diff(times).max(initial=0) / 2
    for time in options.times:
        if not times[0] - gap <= time <= times[-1] + gap:
            raise UsageError(
                f"there is no frame at t = {time:g}: the run was saved from {times[0]:g} to {times[-1]:g}"
            )
    return [int(np.argmin(np.abs(times - time))) for time in options.times]
