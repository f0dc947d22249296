"""Waves: their profiles, or their speeds over a parameter."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, style
from nfsim.plot.analyses.regimes import draw_regimes
from nfsim.plot.options import Options, unknown
from nfsim.plot.selection import source, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

VIEWS = ("profiles", "speeds")
_MOST_PROFILES = 6


def draw(result: Result, panel: "SubFigure", options: Options) -> None:
    if options.view not in (None, *VIEWS):
        raise unknown("view", str(options.view), (*VIEWS, "columns"))
    axes = style.main_axes(panel)
    fixed = {f"params.{name.removeprefix('params.')}" for name in options.at}
    free = [key for key in varied(result) if key not in fixed]
    if options.z or options.group:
        columns.draw_on(result, axes, options)
    elif "regime" in result.arrays:
        draw_regimes(result, axes, free, options)
    elif options.view == "profiles" or not (
        free or options.view or options.x or options.y or "profiles" not in result.groups
    ):
        _profiles(result, axes, options)
    else:
        x, y = (free[0], "speed") if free else ("speed", "width")
        if "centre" in result.arrays and free:  # under a stimulus, which sets the speed
            y = "centre" if np.ptp(result.arrays["centre"].values) > 1e-9 else "width"
        several = len(set(result.arrays["kind"].values)) > 1
        by = options.by or (*free[1:], *(["kind"] if several else []))
        columns.draw_on(result, axes, replace(options, x=options.x or x, y=options.y or (y,), by=by))


def _profiles(result: Result, axes: "Axes", options: Options) -> None:
    """The stable waves first, and of two mirror images the one that moves right."""
    if "profiles" not in result.groups:
        raise UsageError("this result holds no profiles: it has no waves, or was made with --no-profiles")
    stored, axis, variables = result.groups["profiles"], result.attrs["axis"], result.attrs["variables"]
    for name in options.variable:
        if name not in variables:
            raise unknown("variable", name, variables)
    found = source(result, options).select(["row", "speed", "width", "stable"])
    speeds, stable = found["speed"], np.nan_to_num(found["stable"].astype(float), nan=0.5)
    own = [n for n, speed in enumerate(speeds) if speed >= 0 or not np.isclose(speeds, -speed, 1e-9, 0).any()]
    shown = sorted(own, key=lambda n: (-stable[n], round(abs(float(speeds[n])), 9)))[:_MOST_PROFILES]
    names = options.variable or (variables if len(shown) == 1 else variables[:1])
    lo, hi = np.inf, -np.inf
    for index, n in enumerate(shown):
        x = np.asarray(stored[axis].values[found["row"][n]])
        width = f", width {style.number(found['width'][n])}" if np.isfinite(found["width"][n]) else ""
        text = f"$c$ = {style.number(speeds[n])}{width}"
        for order, name in enumerate(names):
            values = np.asarray(stored[name].values[found["row"][n]])
            look = style.stroke(options, order if len(shown) == 1 else index)
            look["linestyle"] = look["linestyle"] if options.line else {1: "-", 0: "--"}.get(stable[n], ":")
            look["linewidth"] /= 1 + order * (len(shown) > 1)
            label = f"{options.name(name)}, {text}" if len(names) > 1 else text
            axes.plot(x, values, label=label if options.label is None else style.label(options.label), **look)
            moving = [np.abs(values - end) > 0.02 * np.ptp(values) for end in values[[0, -1]]]
            lo, hi = min(lo, x[moving[0].argmax()]), max(hi, x[::-1][moving[1][::-1].argmax()])
    if result.attrs["period"]:
        axes.margins(x=0)
        style.angular_ticks(axes.xaxis, result.attrs["period"])
    elif lo < hi:
        axes.set_xlim(lo - 0.05 * (hi - lo), hi + 0.05 * (hi - lo))
    axes.set(xlabel=f"{options.name(axis)} \N{MINUS SIGN} $ct$", ylabel=", ".join(map(options.name, names)))
    if options.legend is None and (entries := len(shown) * len(names)) > 1:
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, top + 0.14 * min(entries, _MOST_PROFILES) * (top - bottom))
    if len(own) > len(shown):
        axes.set_title(f"{len(shown)} of {len(own)} waves; unstable ones dashed", loc="right", fontsize=8)
