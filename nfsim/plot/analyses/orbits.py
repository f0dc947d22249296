"""Orbits: one of them over its period, or their multipliers over a parameter."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, style
from nfsim.plot.maps import edges
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import source, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

VIEWS = ("period", "multipliers")
_MOST_VARIABLES = 6
#: A sheet is shown at this many times of its period.
_FRAMES = 4


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    if options.view not in (None, *VIEWS):
        raise unknown("view", str(options.view), (*VIEWS, "columns"))
    fixed = {f"params.{name.removeprefix('params.')}" for name in options.at}
    free = [key for key in varied(result) if key not in fixed]
    if options.x or options.y or options.z or options.group or (free and options.view != "period"):
        x = options.x or next(iter(free), None)
        chosen = replace(options, x=x, y=options.y or ("multiplier",), mark=options.mark or "points")
        columns.draw_on(result, style.main_axes(panel), options if options.z else chosen)
    elif options.view == "multipliers":
        draw_multipliers(result, style.main_axes(panel), options)
    else:
        _over_a_period(result, panel, options)


def draw_multipliers(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """In the complex plane, with the unit circle. Those that a symmetry forces are hollow."""
    has_forced = "translation" in result.arrays
    found = source(result, options).select(["multiplier", "angle", *(["translation"] if has_forced else [])])
    values = found["multiplier"] * np.exp(1j * np.nan_to_num(found["angle"]))
    is_forced = found["translation"].astype(bool) if has_forced else np.zeros(len(values), bool)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    axes.plot(circle.real, circle.imag, color=style.GREY, linewidth=0.8, zorder=0, gid=style.LEGEND_KEY)
    color = style.color(options) if options.color else "black"
    own = style.label(options.label) if options.label else None
    for shown, face, label in ((~is_forced, color, own), (is_forced, "white", "forced by a symmetry")):
        if shown.any():
            both = np.append(values[shown], values[shown].conj())
            look: dict[str, Any] = {
                "color": color,
                "markerfacecolor": face,
                "markersize": options.weight or 4.5,
            }
            axes.plot(both.real, both.imag, "o", label=label, **look)
    # One multiplier of a very unstable orbit would shrink the circle to a dot.
    if np.nanmax(found["multiplier"], initial=0.0) > 8:
        axes.set_xscale("symlog", linthresh=1.5, linscale=3)
    else:
        axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel=r"Re $\mu$", ylabel=r"Im $\mu$")


def _over_a_period(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    """The first row that --where and --at leave, up to t = 0, at which a run that starts from it begins."""
    found = source(result, options).select(["row", "period", "stable", "turns", "multiplier"])
    if "profiles" not in result.groups or not len(found["row"]):
        raise UsageError("there is no such orbit in this result")
    stored, row, period = result.groups["profiles"], found["row"][0], found["period"][0]
    variables = [str(name) for name in np.atleast_1d(result.attrs["variables"])]
    for name in options.variable:
        if name not in variables:
            raise unknown("variable", name, variables)
    times = np.asarray(stored["t"].values[row])
    within = times >= -period * (1 + 1e-9)  # NaN pads the shorter rows.
    fields = [name for name in options.variable or variables if len(stored[name].dims) > 2]
    if not fields:
        axes = style.main_axes(panel)
        names = options.variable or variables[:_MOST_VARIABLES]
        for index, name in enumerate(names):
            label = options.name(name) if len(names) > 1 else None
            axes.plot(
                times[within], stored[name].values[row][within], label=label, **style.stroke(options, index)
            )
        axes.set(xlim=(-period, 0), xlabel=options.name("t"), ylabel=", ".join(map(options.name, names)))
    else:
        name = fields[0]
        places = {
            dim.removesuffix("_index"): np.asarray(stored[dim.removesuffix("_index")].values[row])
            for dim in stored[name].dims[2:]
        }
        table = np.asarray(stored[name].values[row])[within]
        axes = (_on_a_line if len(places) == 1 else _on_a_sheet)(
            panel, name, times[within], places, table, options
        )
    words = [f"period {style.number(period)}"]
    if np.isfinite(turns := float(found["turns"][0])):
        words.append(f"turns {style.number(turns)}")
    verdict = {1: "stable", 0: "unstable"}.get(found["stable"].astype(float)[0], "undetermined")
    words.append(f"{verdict}, multiplier {style.number(found['multiplier'][0])}")
    if len(panel.axes) > _FRAMES:
        panel.suptitle("; ".join(words), fontsize=8)
    else:
        axes.set_title("; ".join(words), loc="right", fontsize=8)


def _on_a_line(
    panel: "SubFigure",
    name: str,
    times: np.ndarray,
    places: dict[str, np.ndarray],
    table: np.ndarray,
    options: PlotOptions,
) -> "Axes":
    axes, ((axis, x),) = style.main_axes(panel), places.items()
    times, index = np.unique(times, return_index=True)
    shading = style.shading(table, options)
    image = axes.pcolormesh(edges(times), edges(x), table[index].T, rasterized=True, **shading)
    style.colorbar(image, axes, name, options)
    axes.set(xlim=times[[0, -1]], ylim=x[[0, -1]], xlabel=options.name("t"), ylabel=options.name(axis))
    style.angular_ticks(axes.yaxis, len(x) * (x[1] - x[0]))
    return axes


def _on_a_sheet(
    panel: "SubFigure",
    name: str,
    times: np.ndarray,
    places: dict[str, np.ndarray],
    table: np.ndarray,
    options: PlotOptions,
) -> "Axes":
    """With a third axis, the middle of that."""
    (first, x), (second, y), *_ = places.items()
    table = table[..., table.shape[-1] // 2] if table.ndim > 3 else table
    shading = style.shading(table, options)
    grid = panel.subplots(2, _FRAMES // 2, sharex=True, sharey=True)
    for count, axes in enumerate(grid.flat):
        frame = np.argmin(np.abs(times - times[0] * (1 - count / _FRAMES)))
        image = axes.pcolorfast(edges(x), edges(y), table[frame].T, **shading)
        axes.set(xlabel=options.name(first), ylabel=options.name(second), aspect="equal")
        axes.set_title(f"{options.name('t')} = {style.number(times[frame])}", fontsize=8)
        axes.label_outer()
    panel.colorbar(image, ax=grid, label=options.name(name))
    return grid.flat[0]
