"""A field on one axis over time, with the positions that were tracked and the inputs that acted."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.maps import edges
from nfsim.plot.options import Options
from nfsim.plot.runs.field import Field, axis_of, chosen_tracks, span, thinned
from nfsim.plot.runs.paths import Canvas
from nfsim.plot.runs.stimuli import stimuli
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most frames and points that an image is made from.
RESOLUTION = 2000


def draw(result: Result, axes: "Axes", field: Field, options: Options) -> None:
    frames = span(field.times, options)
    axis = field.axes[0]
    rows = thinned(frames, RESOLUTION)
    x, table = _image(field, rows, options)
    times, places = edges(field.times[rows]), edges(x)
    across, up, table = (places, times, table) if options.transpose else (times, places, table.T)
    image = axes.pcolorfast(across, up, table, alpha=options.alpha, **style.shading(table, options))
    style.colorbar(image, axes, field.name, options)
    if options.levels and min(table.shape) > 1:
        centres = (x, field.times[rows])[:: 1 if options.transpose else -1]
        axes.contour(
            *centres, table, sorted(set(options.levels)), colors="black", linewidths=0.7, linestyles="-"
        )
    canvas = Canvas(axes, axis, field.times, options)
    start, end = field.times[frames][[0, -1]]
    for index, stimulus in enumerate(stimuli(result, axis, options)):
        canvas.stimulus(stimulus, start, end, style.INPUT_COLORS[index % len(style.INPUT_COLORS)])
    for index, name in enumerate(positions(result, axis.name, options)):
        look: dict[str, Any] = {
            "color": "black",
            "linestyle": list(style.LINES.values())[index % 4],
            "path_effects": style.halo(2.8),
        }
        asked = {"color": options.color, "linestyle": options.line, "linewidth": options.weight}
        look |= {key: style.stroke(options)[key] for key, value in asked.items() if value}
        canvas.line(
            field.times[frames],
            result.arrays[name].values[frames],
            label=position_label(name, options),
            **look,
        )
        t, path = field.times[frames], result.arrays[name].values[frames]
        if axis.period and abs(path[-1] - path[0]) > axis.period:
            laps = np.floor((path - axis.coordinates[0]) / axis.period - 0.43)
            canvas.arrows(t, path, t[np.sort(np.unique(laps, return_index=True)[1])[1:]], look["color"])
    time, space = "yx" if options.transpose else "xy"
    axes.set(
        **{f"{time}lim": (start, end) if end > start else times[[0, -1]], f"{time}label": options.name("t")}
    )
    axes.set(
        **{f"{space}lim": x[[0, -1]], f"{space}label": axis.label(options)}, title=field.caption(options)
    )
    axes.set_facecolor("#EEEEEE")
    axes.spines[:].set_visible(True)
    style.angular_ticks(getattr(axes, f"{space}axis"), axis.period)


def positions(result: Result, axis: str, options: Options) -> list[str]:
    """The tracks to lay over a field: those that are positions on its axis, or else those asked for."""
    names = chosen_tracks(result, options)
    on_axis = [name for name in names if result.arrays[name].attrs.get("axis") == axis]
    return names if options.tracks and options.view == "spacetime" else on_axis


def position_label(name: str, options: Options) -> str:
    return options.name(name) if name in options.labels else f"position {options.name(name)}"


def _image(field: Field, rows: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    axis = field.axes[0]
    if axis.shift is None or options.frame == "window":
        stride = -(-len(axis.coordinates) // RESOLUTION)
        x, table = axis.coordinates[::stride], field.values[:, ::stride][rows]
        return (
            (np.append(x, x[0] + axis.period), np.hstack([table, table[:, :1]]))
            if axis.period
            else (x, table)
        )
    # The window's frames go to their places on the fixed axis. Outside it, nothing was computed.
    reach = (axis.coordinates[0] + axis.shift[rows].min(), axis.coordinates[-1] + axis.shift[rows].max())
    asked = (options.xlim if options.transpose else options.ylim) or (None, None)
    lo, hi = (old if new is None else new for old, new in zip(reach, asked, strict=True))
    x = np.linspace(lo, hi, RESOLUTION)
    return x, np.array(
        [np.interp(x, axis.at(row, options), field.values[row], np.nan, np.nan) for row in rows]
    )


def legible_start(
    result: Result, field: Field, options: Options, turns: float = 4, pulses: int = 24
) -> float:
    """The time after which only so many turns and pulses remain: few enough to be told apart."""
    axis, times = axis_of(result, field.axes[0].name), field.times
    paths = [(times, result.arrays[name].values) for name in positions(result, axis.name, options)]
    starts = [times[0]]
    for stimulus in stimuli(result, axis, options):
        fired = stimulus.on <= times[-1]
        paths.append((stimulus.on[fired], stimulus.position[fired]))
        if stimulus.kind != "steady" and fired.sum() > 2 * pulses:
            starts.append(stimulus.on[fired][-pulses])
    for t, x in paths if axis.period else ():
        ahead = np.nancumsum(np.abs(np.diff(x))[::-1])[::-1] / axis.period
        if ahead.size and ahead[0] > 2 * turns:
            starts.append(t[np.argmax(ahead <= turns * 1.001)])
    # A window of a few frames would show less than the whole run does.
    return float(min(max(starts), times[max(0, len(times) - 40)]))
