"""A field at chosen times: profiles along a line, and pictures of a sheet."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.maps import edges
from nfsim.plot.options import Options
from nfsim.plot.runs.field import Field, chosen_tracks, moments
from nfsim.plot.runs.paths import wrapped
from nfsim.plot.runs.stimuli import stimuli
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profiles(axes: "Axes", fields: Sequence[Field], options: Options) -> None:
    """One field: a shade for each time. Several: a colour for each field, and a dash for each time."""
    import matplotlib

    frames = moments(fields[0].times, options, 5)[-1 if len(fields) > 1 and not options.times else 0 :]
    first = style.colors_used(axes)
    for i, field in enumerate(fields):
        for j, frame in enumerate(frames):
            look = style.stroke(options, first + i)
            words = [style.label(options.label)] if options.label else []
            words += [options.name(field.name)] if len(fields) > 1 else []
            if len(frames) > 1:
                words.append(f"{options.name('t')} = {style.number(field.times[frame])}")
                if len(fields) == 1 and not options.color:
                    look["color"] = matplotlib.colormaps[style.SEQUENTIAL](0.85 * (1 - j / (len(frames) - 1)))
                else:
                    look["linestyle"] = list(style.LINES.values())[j % len(style.LINES)]
            axes.plot(
                field.axes[0].at(frame, options), field.values[frame], label=", ".join(words) or None, **look
            )
    when = {"t": fields[0].times[frames[0]]} if len(frames) == 1 else {}
    axes.set(xlabel=fields[0].axes[0].label(options), title=fields[0].caption(options, **when))
    axes.set_ylabel(", ".join(options.name(field.name) for field in fields))
    axes.margins(x=0)
    style.angular_ticks(axes.xaxis, fields[0].axes[0].period)


def sheets(
    result: Result, row: Sequence["Axes"], field: Field, frames: Sequence[int], options: Options
) -> None:
    """All on one scale of colours."""
    look = style.shading(extremes(field, frames), options)
    for axes, frame in zip(row, frames, strict=True):
        image = sheet(axes, field, frame, look, options)
        _paths(result, axes, field, frame, options)
        if options.levels:
            x, y, table = oriented(field, frame, options)
            axes.contour(
                x, y, table, sorted(set(options.levels)), colors="black", linewidths=0.7, linestyles="-"
            )
        if len(row) > 1:
            axes.set_gid("like the first")
            cell = axes.get_subplotspec()
            if cell and not cell.is_first_col():
                axes.set_ylabel("")
                axes.tick_params(labelleft=any(axis.shift is not None for axis in field.axes))
    style.colorbar(image, row[-1], field.name, options)


def extremes(field: Field, frames: Sequence[int]) -> np.ndarray:
    finite = (values[np.isfinite(values)] for values in (field.values[frame] for frame in frames))
    return np.array([(v.min(), v[v > 0].min(initial=v.max()), v.max()) for v in finite if v.size]).ravel()


def oriented(field: Field, frame: int, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first, second = (axis.at(frame, options) for axis in field.axes)
    values = np.asarray(field.values[frame])
    return (second, first, values) if options.transpose else (first, second, values.T)


def sheet(axes: "Axes", field: Field, frame: int, look: dict[str, Any], options: Options) -> Any:
    x, y, table = oriented(field, frame, options)
    left, right, bottom, top = *edges(x)[[0, -1]], *edges(y)[[0, -1]]
    # Axes with unlike spacings are seldom two directions of one plane, and a long strip would be a line.
    ratio = (right - left) / (top - bottom)
    alike = 0.75 < ratio * len(y) / len(x) < 1 / 0.75 or np.isclose(ratio, 1)
    aspect: Any = "equal" if alike and 1 / 4 < ratio < 4 else "auto"
    extent = (left, right, bottom, top)
    image = axes.imshow(table, origin="lower", extent=extent, aspect=aspect, alpha=options.alpha, **look)
    across, up = field.axes[:: -1 if options.transpose else 1]
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel=across.label(options), ylabel=up.label(options))
    axes.set_title(field.caption(options, t=field.times[frame]))
    axes.spines[:].set_visible(True)
    style.angular_ticks(axes.xaxis, across.period, 2)
    style.angular_ticks(axes.yaxis, up.period)
    return image


def _paths(result: Result, axes: "Axes", field: Field, frame: int, options: Options) -> None:
    """Where there is a position on each axis: a track's path so far, and a stimulus's place now."""
    if options.frame == "window":
        return
    both = field.axes[:: -1 if options.transpose else 1]
    names = chosen_tracks(result, options)
    tracks = [[name for name in names if result.arrays[name].attrs.get("axis") == axis.name] for axis in both]
    for pair in zip(*tracks, strict=False):
        x, y = (np.asarray(result.arrays[name].values[: frame + 1]) for name in pair)
        x, y = wrapped(x, y, both[1])
        y, x = wrapped(y, x, both[0])
        axes.plot(x, y, color="black", linewidth=1, path_effects=style.halo(2.2))
    now = field.times[frame]
    for one in stimuli(result, both[0], options):
        for other in (other for other in stimuli(result, both[1], options) if other.name == one.name):
            place = []
            for stimulus, axis in zip((one, other), both, strict=True):
                active = np.flatnonzero((stimulus.on <= now) & (now <= stimulus.off))
                value = stimulus.position[active[-1]] if active.size else np.nan
                value = np.interp(now, stimulus.on, stimulus.position) if stimulus.kind == "steady" else value
                place.append(wrapped(np.zeros(1), np.array([value]), axis)[1])
            axes.plot(*place, "o", color=style.INPUT_COLORS[0], markeredgecolor="black", markeredgewidth=0.6)
