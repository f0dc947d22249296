"""A field at chosen times: profiles along a line, and pictures of a sheet."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.maps import edges
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs.frames import frames_at_times
from nfsim.plot.runs.overlay import wrapped
from nfsim.plot.runs.saved import SavedAxis, SavedField, SavedInput, chosen_tracks, saved_inputs
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profiles(axes: "Axes", fields: Sequence[SavedField], options: PlotOptions) -> None:
    """One field: a shade for each time. Several: a colour for each field, and a dash for each time."""
    import matplotlib

    frames = frames_at_times(fields[0].times, options, 5)
    if len(fields) > 1 and not options.times:
        frames = frames[-1:]
    first = style.colors_used(axes)
    for i, field in enumerate(fields):
        for j, frame in enumerate(frames):
            look = stroke_along(field.axes[0], options, first + i)
            words = [style.label(options.label)] if options.label else []
            if len(fields) > 1:
                words.append(options.name(field.name))
            if len(frames) > 1:
                words.append(f"{options.name('t')} = {style.number(field.times[frame])}")
                if len(fields) == 1 and not options.color:
                    look["color"] = matplotlib.colormaps[style.SEQUENTIAL](0.85 * (1 - j / (len(frames) - 1)))
                else:
                    look["linestyle"] = style.nth_linestyle(j)
            axes.plot(
                field.axes[0].at(frame, options), field.values[frame], label=", ".join(words) or None, **look
            )
    when = {"t": fields[0].times[frames[0]]} if len(frames) == 1 else {}
    axes.set(xlabel=fields[0].axes[0].label(options), title=fields[0].caption(options, **when))
    axes.set_ylabel(", ".join(options.name(field.name) for field in fields))
    axes.margins(x=0.04 if fields[0].axes[0].is_numbered else 0)
    fields[0].axes[0].set_ticks(axes.xaxis)


def stroke_along(axis: SavedAxis, options: PlotOptions, index: int) -> dict[str, Any]:
    """The look of a profile. Nodes are points, since nothing lies between them."""
    look = style.stroke(options, index)
    if axis.is_numbered:
        look |= {"marker": style.MARKERS[index % len(style.MARKERS)], "linewidth": options.weight or 0}
    return look


def sheets(
    result: Result, row: Sequence["Axes"], field: SavedField, frames: Sequence[int], options: PlotOptions
) -> None:
    """A picture of each frame on each of the axes in `row`, all on one scale of colours."""
    look = style.shading(extremes(field, frames), options)
    for axes, frame in zip(row, frames, strict=True):
        image = sheet(axes, field, frame, look, options)
        _tracks_and_inputs(result, axes, field, frame, options)
        if options.levels:
            x, y, table = oriented(field, frame, options)
            axes.contour(
                x, y, table, sorted(set(options.levels)), colors="black", linewidths=0.7, linestyles="-"
            )
        if len(row) > 1:
            axes.set_gid(style.SNAPSHOT)
            cell = axes.get_subplotspec()
            if cell and not cell.is_first_col():
                axes.set_ylabel("")
                axes.tick_params(labelleft=any(axis.shift is not None for axis in field.axes))
    style.colorbar(image, row[-1], field.name, options)


def extremes(field: SavedField, frames: Sequence[int]) -> np.ndarray:
    """Each frame's least, least positive and greatest finite value: all that a scale needs to know."""
    finite = (values[np.isfinite(values)] for values in (field.values[frame] for frame in frames))
    return np.array([(v.min(), v[v > 0].min(initial=v.max()), v.max()) for v in finite if v.size]).ravel()


def _is_transposed(field: SavedField, options: PlotOptions) -> bool:
    """The first axis runs across, unless it is one of nodes beside a line: those are rows."""
    first, second = field.axes
    return options.transpose != (first.is_numbered and not second.is_numbered)


def _across_and_up(field: SavedField, options: PlotOptions) -> tuple[SavedAxis, SavedAxis]:
    first, second = field.axes
    return (second, first) if _is_transposed(field, options) else (first, second)


def oriented(
    field: SavedField, frame: int, options: PlotOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The horizontal and vertical coordinates of one frame, and its values by row and column."""
    first, second = (axis.at(frame, options) for axis in field.axes)
    values = np.asarray(field.values[frame])
    return (second, first, values) if _is_transposed(field, options) else (first, second, values.T)


def sheet(axes: "Axes", field: SavedField, frame: int, look: dict[str, Any], options: PlotOptions) -> Any:
    """Draw one frame with the `cmap` and `norm` in `look`, and return the image."""
    x, y, table = oriented(field, frame, options)
    left, right, bottom, top = *edges(x)[[0, -1]], *edges(y)[[0, -1]]
    # Axes with unlike spacings are seldom two directions of one plane, and a long strip would be a line.
    ratio = (right - left) / (top - bottom)
    alike = 0.75 < ratio * len(y) / len(x) < 1 / 0.75 or np.isclose(ratio, 1)
    aspect: Any = "equal" if alike and 1 / 4 < ratio < 4 else "auto"
    if any(axis.is_numbered for axis in field.axes):
        aspect, look = "auto", look | {"interpolation": "nearest"}
    extent = (left, right, bottom, top)
    image = axes.imshow(table, origin="lower", extent=extent, aspect=aspect, alpha=options.alpha, **look)
    across, up = _across_and_up(field, options)
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel=across.label(options), ylabel=up.label(options))
    axes.set_title(field.caption(options, t=field.times[frame]))
    axes.spines[:].set_visible(True)
    across.set_ticks(axes.xaxis, 2)
    up.set_ticks(axes.yaxis)
    return image


def _tracks_and_inputs(
    result: Result, axes: "Axes", field: SavedField, frame: int, options: PlotOptions
) -> None:
    """Where there is a position on each axis: a track's path so far, and a stimulus's place now."""
    if options.frame == "window":
        return
    across, up = _across_and_up(field, options)
    names = chosen_tracks(result, options)

    def paths_on(axis: SavedAxis) -> list[np.ndarray]:
        arrays = [result.arrays[name] for name in names]
        return [np.asarray(a.values[: frame + 1]) for a in arrays if a.attrs.get("axis") == axis.name]

    for x, y in zip(paths_on(across), paths_on(up), strict=False):
        x, y = wrapped(x, y, up)
        y, x = wrapped(y, x, across)
        axes.plot(x, y, color="black", linewidth=1, path_effects=style.halo(2.2))
    now = field.times[frame]
    vertical = {stimulus.name: stimulus for stimulus in saved_inputs(result, up, options)}
    for horizontal in saved_inputs(result, across, options):
        if horizontal.name in vertical:
            x, y = _position_at(now, horizontal, across), _position_at(now, vertical[horizontal.name], up)
            axes.plot(x, y, "o", color=style.INPUT_COLORS[0], markeredgecolor="black", markeredgewidth=0.6)


def _position_at(time: float, stimulus: SavedInput, axis: SavedAxis) -> np.ndarray:
    """Where the input is on the axis, as an array of one number. It is NaN between pulses."""
    if stimulus.kind == "steady":
        position = np.interp(time, stimulus.on, stimulus.position)
    else:
        active = np.flatnonzero((stimulus.on <= time) & (time <= stimulus.off))
        position = stimulus.position[active[-1]] if active.size else np.nan
    _, on_axis = wrapped(np.zeros(1), np.array([position]), axis)
    return on_axis
