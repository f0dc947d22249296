"""Scalars over time: tracks, and the variables of a plain delay equation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs.frames import frames_in_window
from nfsim.plot.runs.overlay import MAX_OUTLINES, dot_look
from nfsim.plot.runs.saved import SavedInput, axis_of, saved_inputs, times_of
from nfsim.plot.runs.spacetime import position_label
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The group of a run that holds its tracks at more times than the frames.
DETAIL = "track_detail"
#: A curve of more points than this gets a thinner line.
_CROWDED = 5000


def sets_with_one_scale(result: Result, names: list[str]) -> list[list[str]]:
    """Sets that can share a scale: the positions on one axis, the variables, and each other track alone."""
    sets: dict[tuple[str, str], list[str]] = {}
    # The derivatives that second-order equations bring come last, where they push no track out.
    for name in sorted(names, key=lambda name: name.endswith("'")):
        attrs = result.arrays[name].attrs
        if "axis" in attrs:
            key = ("axis", attrs["axis"])
        elif attrs.get("role") == "variable" and not name.endswith("'"):
            key = ("variables", "")
        else:
            key = ("alone", name)
        sets.setdefault(key, []).append(name)
    return list(sets.values())


def draw(result: Result, axes: "Axes", names: list[str], options: PlotOptions) -> None:
    """Draw the tracks `names` on one plot, with the inputs that acted meanwhile."""
    frames = frames_in_window(times_of(result), options)
    t = times_of(result)[frames]
    along = {result.arrays[name].attrs.get("axis") for name in names}
    axis = axis_of(result, str(along.pop())) if len(along) == 1 and None not in along else None
    inputs = saved_inputs(result, axis, options)
    placed = [stimulus for stimulus in inputs if np.isfinite(stimulus.position).any()]
    first = style.colors_used(axes)
    for index, name in enumerate(names):
        words = [style.label(options.label)] if options.label else []
        if len(names) > 1 or (placed and not words):
            words.append(position_label(name, options) if axis else options.name(name))
        look = style.stroke(options, first + index)
        if placed and len(names) == 1 and not (options.color or options.label):
            look["color"] = "black"
        times, values = _curve(result, name, frames)
        if len(times) > _CROWDED and not options.weight:
            look["linewidth"] /= 2
        values = np.clip(values, -style.LARGEST_VALUE, style.LARGEST_VALUE)
        axes.plot(times, values, label=", ".join(words) or None, **look)
    for index, stimulus in enumerate(inputs):
        color = style.INPUT_COLORS[index % len(style.INPUT_COLORS)]
        _draw_input(axes, stimulus, t[0], t[-1], color, options)
    if axis and (placed or len(names) > 1):
        axes.set_ylabel(options.name(axis.name) + ("\n(unwrapped)" if axis.period else ""))
    else:
        axes.set_ylabel(", ".join(map(options.name, names[:4])) + (", ..." if len(names) > 4 else ""))
    if any(result.arrays[n].attrs.get("aliased") and n not in result.groups.get(DETAIL, {}) for n in names):
        style.warn(axes, "aliased: lower time.save_every")
    axes.set_xlabel(options.name("t"))
    axes.margins(x=0)


def _curve(result: Result, name: str, frames: slice) -> tuple[np.ndarray, np.ndarray]:
    """Times and values over the span of these frames: from the steps, if the run kept those of this track."""
    t, detail = times_of(result)[frames], result.groups.get(DETAIL, {})
    if name not in detail:
        return t, result.arrays[name].values[frames]
    times = np.asarray(detail[f"{name}.t"].values)
    shown = (times >= t[0]) & (times <= t[-1])
    if np.count_nonzero(shown) < len(t) and len(t) < len(times_of(result)):  # Close up, frames may be denser.
        return t, result.arrays[name].values[frames]
    return times[shown], np.asarray(detail[name].values)[shown]


def _draw_input(
    axes: "Axes", stimulus: SavedInput, start: float, end: float, color: str, options: PlotOptions
) -> None:
    """Its position over time if it has one on the tracks' axis, and else a stripe for each pulse."""
    shown = (stimulus.off >= start) & (stimulus.on <= end)
    few = shown.sum() <= MAX_OUTLINES
    label = stimulus.label(options)
    if np.isfinite(stimulus.position).any():
        look: dict[str, Any]
        if stimulus.kind == "steady":
            look = {"linestyle": "--", "color": color, "path_effects": style.halo(2.6, "black")}
        else:
            look = dot_look(color, 5 if few else 3, "o")
        t, x = stimulus.on[shown], stimulus.position[shown]
        axes.plot(t, x, label=label, gid=style.LEGEND_KEY, zorder=1.5, **look)
    elif few:
        for on, off in zip(stimulus.on[shown], stimulus.off[shown], strict=True):
            axes.axvspan(on, min(off, end), color=color, alpha=0.6, linewidth=0.8, zorder=0, label=label)
