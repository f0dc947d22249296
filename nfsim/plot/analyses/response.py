"""A wave's shift over a parameter, or else its adjoint."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import source, split, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes = style.main_axes(panel)
    if options.y or options.z or options.group:
        columns.draw_on(result, axes, options)
    elif "adjoint" in result.groups and not options.x:
        _adjoint(result, axes, options)
    else:
        _shifts(result, axes, options)


def _adjoint(result: Result, axes: "Axes", options: PlotOptions) -> None:
    curves, axis = result.groups["adjoint"], result.attrs["axis"]
    for index, name in enumerate(options.variable or [name for name in curves if name != axis]):
        if name not in curves:
            raise unknown("variable", name, curves)
        look = style.stroke(options, index)
        axes.plot(curves[axis].values, curves[name].values, label=options.name(name), **look)
    axes.set(xlabel=f"{options.name(axis)} \N{MINUS SIGN} $ct$", ylabel="shift by a unit kick")


def _shifts(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """The first-order shift as lines, and any simulated one as circles of the same colour."""
    data, free = source(result, options), varied(result)
    x = options.x or next(iter(free), "speed")
    by = options.by or tuple(key for key in free if key != data.key(x))
    simulated = "simulated_shift" in result.arrays
    found = data.select([x, "shift", *by, "simulated_shift"] if simulated else [x, "shift", *by])
    for index, (values, part) in enumerate(split(found, by)):
        order = np.argsort(part[x])
        words = [
            f"{options.name(key)} = {style.number(value)}" for key, value in zip(by, values, strict=True)
        ]
        label = options.label or ", ".join(words)
        if simulated and not label:
            label = "first order"
        look = style.stroke(options, style.colors_used(axes))
        marker = "_" if order.size == 1 else ""
        axes.plot(part[x][order], part["shift"][order], marker=marker, label=style.label(label), **look)
        if simulated:
            axes.plot(
                part[x][order],
                part["simulated_shift"][order],
                "o",
                color=look["color"],
                fillstyle="none",
                label="simulated" if index == 0 else "",
            )
    axes.set(xlabel=options.name(x), ylabel=options.name("shift"))
