"""A field on one axis over time, with the positions that were tracked and the inputs that acted."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.maps import edges
from nfsim.plot.option_forms import ends_or
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs.frames import frames_in_window, thinned
from nfsim.plot.runs.overlay import Overlay
from nfsim.plot.runs.saved import SavedField, axis_of, chosen_tracks, saved_inputs
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most frames and points that an image is made from.
RESOLUTION = 2000


def draw(result: Result, axes: "Axes", field: SavedField, options: PlotOptions) -> None:
    """Draw a field of one axis as a heat map over time, with its inputs and position tracks over it."""
    frames = frames_in_window(field.times, options)
    axis = field.axes[0]
    rows = thinned(frames, RESOLUTION)
    x, table = _image(field, rows, options)
    times, places = edges(field.times[rows]), edges(x)
    across, up = times, places
    if options.transpose:
        across, up = up, across
    else:
        table = table.T
    image = axes.pcolorfast(across, up, table, alpha=options.alpha, **style.shading(table, options))
    style.colorbar(image, axes, field.name, options)
    if options.levels and min(table.shape) > 1:
        centres = (x, field.times[rows]) if options.transpose else (field.times[rows], x)
        axes.contour(
            *centres, table, sorted(set(options.levels)), colors="black", linewidths=0.7, linestyles="-"
        )
    overlay = Overlay(axes, axis, field.times, options)
    start, end = field.times[frames][[0, -1]]
    for index, stimulus in enumerate(saved_inputs(result, axis, options)):
        overlay.stimulus(stimulus, start, end, style.INPUT_COLORS[index % len(style.INPUT_COLORS)])
    for index, name in enumerate(position_tracks(result, axis.name, options)):
        path = result.arrays[name].values[frames]
        _draw_track(overlay, field.times[frames], path, name, index)
    time, space = ("y", "x") if options.transpose else ("x", "y")
    # One frame has no duration, so it fills its cell.
    time_limits = (start, end) if end > start else times[[0, -1]]
    axes.set(**{f"{time}lim": time_limits, f"{time}label": options.name("t")})
    ends = (places if axis.is_numbered else x)[[0, -1]]
    axes.set(**{f"{space}lim": ends, f"{space}label": axis.label(options)})
    axes.set_title(field.caption(options))
    axes.set_facecolor("#EEEEEE")
    axes.spines[:].set_visible(True)
    axis.set_ticks(getattr(axes, f"{space}axis"))


def _draw_track(overlay: Overlay, t: np.ndarray, path: np.ndarray, name: str, index: int) -> None:
    """A black line unless another look is asked for, with an arrow on each turn round a periodic axis."""
    options, axis = overlay.options, overlay.axis
    look: dict[str, Any] = {"color": "black", "linestyle": style.nth_linestyle(index)}
    asked = {"color": options.color, "linestyle": options.line, "linewidth": options.weight}
    look |= {key: style.stroke(options)[key] for key, value in asked.items() if value}
    overlay.line(t, path, label=position_label(name, options), path_effects=style.halo(2.8), **look)
    if axis.period and abs(path[-1] - path[0]) > axis.period:
        # The count of turns goes up a little short of the axis's middle, and there the arrows go.
        turns = np.floor((path - axis.coordinates[0]) / axis.period - 0.43)
        _, first_frames = np.unique(turns, return_index=True)
        overlay.arrows(t, path, t[np.sort(first_frames)[1:]], look["color"])


def position_tracks(result: Result, axis: str, options: PlotOptions) -> list[str]:
    """The tracks to lay over a field: those that are positions on its axis, or else those asked for."""
    names = chosen_tracks(result, options)
    on_axis = [name for name in names if result.arrays[name].attrs.get("axis") == axis]
    return names if options.tracks and options.view == "spacetime" else on_axis


def position_label(name: str, options: PlotOptions) -> str:
    return options.name(name) if name in options.labels else f"position {options.name(name)}"


def _image(field: SavedField, rows: np.ndarray, options: PlotOptions) -> tuple[np.ndarray, np.ndarray]:
    """Positions, and the field's values by frame and position. A periodic axis gets both its ends."""
    axis = field.axes[0]
    if axis.shift is None or options.frame == "window":
        stride = math.ceil(len(axis.coordinates) / RESOLUTION)
        x, table = axis.coordinates[::stride], field.values[:, ::stride][rows]
        if axis.period:
            return np.append(x, x[0] + axis.period), np.hstack([table, table[:, :1]])
        return x, table
    # The window's frames go to their places on the fixed axis. Outside it, nothing was computed.
    covered = (axis.coordinates[0] + axis.shift[rows].min(), axis.coordinates[-1] + axis.shift[rows].max())
    lo, hi = ends_or(options.xlim if options.transpose else options.ylim, *covered)
    x = np.linspace(lo, hi, RESOLUTION)
    return x, np.array(
        [np.interp(x, axis.at(row, options), field.values[row], np.nan, np.nan) for row in rows]
    )


def start_of_legible_window(
    result: Result, field: SavedField, options: PlotOptions, turns: float = 4, pulses: int = 24
) -> float:
    """The time after which only so many turns and pulses remain: few enough to be told apart."""
    axis, times = axis_of(result, field.axes[0].name), field.times
    paths = [(times, result.arrays[name].values) for name in position_tracks(result, axis.name, options)]
    starts = [times[0]]
    for stimulus in saved_inputs(result, axis, options):
        fired = stimulus.on <= times[-1]
        paths.append((stimulus.on[fired], stimulus.position[fired]))
        if stimulus.kind != "steady" and fired.sum() > 2 * pulses:
            starts.append(stimulus.on[fired][-pulses])
    if axis.period:
        for t, x in paths:
            turns_left = np.nancumsum(np.abs(np.diff(x))[::-1])[::-1] / axis.period
            if turns_left.size and turns_left[0] > 2 * turns:
                # The extra thousandth keeps a path of exactly so many turns whole, despite rounding.
                starts.append(t[np.argmax(turns_left <= turns * 1.001)])
    # A window of a few frames would show less than the whole run does.
    return float(min(max(starts), times[max(0, len(times) - 40)]))
