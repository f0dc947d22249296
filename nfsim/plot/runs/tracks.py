"""Scalars over time: tracks, and the variables of a plain delay equation."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import style
from nfsim.plot.options import Options
from nfsim.plot.runs.field import axis_of, span, times_of
from nfsim.plot.runs.paths import MAX_OUTLINES, dots
from nfsim.plot.runs.spacetime import position_label
from nfsim.plot.runs.stimuli import stimuli
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def comparable(result: Result, names: list[str]) -> list[list[str]]:
    """Sets that can share a scale: the positions on one axis, the variables, and each other track alone."""
    sets: dict[tuple[str, str], list[str]] = {}
    # The derivatives that second-order equations bring come last, where they push no track out.
    for name in sorted(names, key=lambda name: name.endswith("'")):
        attrs = result.arrays[name].attrs
        plain_variable = attrs.get("role") == "variable" and not name.endswith("'")
        key = (
            ("axis", attrs["axis"]) if "axis" in attrs else ("variable", "") if plain_variable else ("", name)
        )
        sets.setdefault(key, []).append(name)
    return list(sets.values())


def draw(result: Result, axes: "Axes", names: list[str], options: Options) -> None:
    frames = span(times_of(result), options)
    t = times_of(result)[frames]
    along = {result.arrays[name].attrs.get("axis") for name in names}
    axis = axis_of(result, str(along.pop())) if len(along) == 1 and None not in along else None
    inputs = stimuli(result, axis, options)
    placed = [stimulus for stimulus in inputs if np.isfinite(stimulus.position).any()]
    first = style.colors_used(axes)
    for index, name in enumerate(names):
        words = [style.label(options.label)] if options.label else []
        if len(names) > 1 or (placed and not words):
            words.append(position_label(name, options) if axis else options.name(name))
        look = style.stroke(options, first + index)
        if placed and len(names) == 1 and not (options.color or options.label):
            look["color"] = "black"
        axes.plot(
            t,
            np.clip(result.arrays[name].values[frames], -1e300, 1e300),
            label=", ".join(words) or None,
            **look,
        )
    for index, stimulus in enumerate(inputs):
        color = style.INPUT_COLORS[index % len(style.INPUT_COLORS)]
        shown = (stimulus.off >= t[0]) & (stimulus.on <= t[-1])
        if stimulus in placed:
            look = dots(color, 5 if shown.sum() <= MAX_OUTLINES else 3, "o")
            if stimulus.kind == "steady":
                look = {"linestyle": "--", "color": color, "path_effects": style.halo(2.6, "black")}
            axes.plot(
                stimulus.on[shown],
                stimulus.position[shown],
                label=stimulus.label(options),
                gid="key",
                zorder=1.5,
                **look,
            )
        elif shown.sum() <= MAX_OUTLINES:
            for on, off in zip(stimulus.on[shown], stimulus.off[shown], strict=True):
                axes.axvspan(
                    on,
                    min(off, t[-1]),
                    color=color,
                    alpha=0.6,
                    linewidth=0.8,
                    zorder=0,
                    label=stimulus.label(options),
                )
    if axis and (placed or len(names) > 1):
        axes.set_ylabel(options.name(axis.name) + ("\n(unwrapped)" if axis.period else ""))
    else:
        axes.set_ylabel(", ".join(map(options.name, names[:4])) + (", ..." if len(names) > 4 else ""))
    if any(result.arrays[name].attrs.get("aliased") for name in names):
        style.warn(axes, "aliased: lower time.save_every")
    axes.set_xlabel(options.name("t"))
    axes.margins(x=0)
