"""Lyapunov exponents: how their means settle in time, or over a grid, each against the parameter."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import source, split, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: No more exponents than there are colours are named in the legend.
_MOST_NAMED = 6


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes = style.main_axes(panel)
    if options.y or options.z or options.group:
        columns.draw_on(result, axes, options)
        return
    axes.axhline(0, color=style.GREY, lw=0.6, gid=style.LEGEND_KEY)
    if varied(result):
        _over_parameter(result, axes, options)
    else:
        _over_time(result, axes, options)
    axes.set(ylabel="Lyapunov exponent")


def _label(index: int) -> str:
    return rf"$\lambda_{index + 1}$" if index < _MOST_NAMED else ""


def _over_time(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """The plain mean up to each time, and at the end the exponent with its error."""
    running = {name: np.asarray(array.values) for name, array in result.groups["running"].items()}
    exponents, errors = (result.arrays[name].values for name in ("exponent", "error"))
    later = running["t"] >= np.quantile(running["t"], 0.05)  # The first means swing too far to be shown.
    for index in np.unique(running["index"]).tolist():
        own, look = later & (running["index"] == index), style.stroke(options, index)
        axes.plot(running["t"][own], running["exponent"][own], label=_label(index), **look)
        axes.errorbar(running["t"].max(), exponents[index], errors[index], fmt="o", color=look["color"])
    axes.set(xlabel=options.name("t"))


def _over_parameter(result: Result, axes: "Axes", options: PlotOptions) -> None:
    data = source(result, options)
    free = [key for key in varied(result) if key not in map(data.key, options.at)]
    x = options.x or (free or varied(result))[0]
    if others := [key for key in free if key != data.key(x)]:
        raise UsageError(f"the picture has one parameter: fix {others[0].removeprefix('params.')} with `at`")
    points = [part for _, part in split(data.select([x, "exponent", "error"]), [x])]
    points.sort(key=lambda part: part[x][0])
    for index in range(max((len(part[x]) for part in points), default=0)):
        rows = [
            [part[key][index] for key in (x, "exponent", "error")] for part in points if index < len(part[x])
        ]
        axes.errorbar(*np.transpose(rows), marker="o", label=_label(index), **style.stroke(options, index))
    axes.set(xlabel=options.name(x))
