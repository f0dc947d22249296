"""Waves: their profiles, or their speeds over a parameter."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, style
from nfsim.plot.analyses import spots
from nfsim.plot.analyses.regimes import draw_regimes
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import source, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

VIEWS = ("profiles", "speeds")
_MOST_PROFILES = 6
#: Speeds or positions that agree to this differ by rounding alone.
_SAME = 1e-9


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    if options.view not in (None, *VIEWS):
        raise unknown("view", str(options.view), (*VIEWS, "columns"))
    axes = style.main_axes(panel)
    fixed = {f"params.{name.removeprefix('params.')}" for name in options.at}
    free = [key for key in varied(result) if key not in fixed]
    nothing_chosen = not (options.view or options.x or options.y)
    if options.z or options.group:
        columns.draw_on(result, axes, options)
    elif "regime" in result.arrays:
        draw_regimes(result, axes, free, options)
    elif options.view == "profiles" or (nothing_chosen and not free and "profiles" in result.groups):
        (spots.draw_profiles if "radius" in result.arrays else _profiles)(result, axes, options)
    elif "radius" in result.arrays:
        spots.draw_radii(result, axes, free, options)
    else:
        _speeds(result, axes, free, options)


def _speeds(result: Result, axes: "Axes", free: list[str], options: PlotOptions) -> None:
    """Over the first of the parameters that vary, `free`; with none, each wave's width against its speed."""
    if not free:
        x, y = "speed", "width"
    elif "centre" not in result.arrays:
        x, y = free[0], "speed"
    elif np.ptp(result.arrays["centre"].values) > _SAME:
        # A stimulus sets the speed, so the wave's place in it tells more.
        x, y = free[0], "centre"
    else:
        x, y = free[0], "width"
    by = free[1:]
    if len(set(result.arrays["kind"].values)) > 1:
        by.append("kind")
    chosen = replace(options, x=options.x or x, y=options.y or (y,), by=options.by or tuple(by))
    columns.draw_on(result, axes, chosen)


def _profiles(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """The stable waves first, and of two mirror images the one that moves right."""
    if "profiles" not in result.groups:
        raise UsageError("this result holds no profiles: it has no waves, or was made with --no-profiles")
    stored, axis, variables = result.groups["profiles"], result.attrs["axis"], result.attrs["variables"]
    for name in options.variable:
        if name not in variables:
            raise unknown("variable", name, variables)
    # Families that slide on plateaus may differ in nothing but their place.
    place = ["centre"] if "centre_min" in result.arrays else []
    found = source(result, options).select(["row", "speed", "width", "stable", *place])
    # Undetermined stability ranks between stable, 1, and unstable, 0.
    speeds, stable = found["speed"], np.nan_to_num(found["stable"].astype(float), nan=0.5)
    distinct = [n for n, c in enumerate(speeds) if c >= 0 or not np.isclose(speeds, -c, _SAME, 0).any()]
    shown = sorted(distinct, key=lambda n: (-stable[n], round(abs(float(speeds[n])), 9)))[:_MOST_PROFILES]
    several = len(shown) != 1
    names = options.variable or (variables[:1] if several else variables)

    lo, hi = np.inf, -np.inf
    for index, n in enumerate(shown):
        x = np.asarray(stored[axis].values[found["row"][n]])
        words = f"$c$ = {style.number(speeds[n])}"
        if np.isfinite(found["width"][n]):
            words += f", width {style.number(found['width'][n])}"
        if place:
            words += f", centre {style.number(found['centre'][n])}"
        for order, name in enumerate(names):
            # Colours tell several waves apart, and then widths their variables.
            look = style.stroke(options, index if several else order)
            if several:
                look["linewidth"] /= 1 + order
            if not options.line:
                look["linestyle"] = {1: "-", 0: "--"}.get(stable[n], ":")
            label = f"{options.name(name)}, {words}" if len(names) > 1 else words
            values = np.asarray(stored[name].values[found["row"][n]])
            axes.plot(x, values, label=label if options.label is None else style.label(options.label), **look)
            left, right = _extent(x, values)
            lo, hi = min(lo, left), max(hi, right)

    if result.attrs["period"]:
        axes.margins(x=0)
        style.angular_ticks(axes.xaxis, result.attrs["period"])
    elif lo < hi:
        axes.set_xlim(lo - 0.05 * (hi - lo), hi + 0.05 * (hi - lo))
    axes.set(xlabel=f"{options.name(axis)} \N{MINUS SIGN} $ct$", ylabel=", ".join(map(options.name, names)))
    if options.legend is None and (entries := len(shown) * len(names)) > 1:
        # Leave the legend a space above the curves.
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, top + 0.14 * min(entries, _MOST_PROFILES) * (top - bottom))
    if len(distinct) > len(shown):
        title = f"{len(shown)} of {len(distinct)} waves; unstable ones dashed"
        axes.set_title(title, loc="right", fontsize=8)


def _extent(x: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """Where a profile first leaves its left end's value, and its right end's, by 2% of its range."""
    visible = 0.02 * np.ptp(values)
    first = np.argmax(np.abs(values - values[0]) > visible)
    last = np.argmax(np.abs(values[::-1] - values[-1]) > visible)
    return x[first], x[::-1][last]
