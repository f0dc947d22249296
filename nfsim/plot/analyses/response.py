"""A wave's shift or diffusion over a parameter, or else its path under the input, or its adjoint."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import source, split, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

VIEWS = ("path", "adjoint")


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes = style.main_axes(panel)
    if options.view not in (None, *VIEWS):
        raise unknown("view", str(options.view), (*VIEWS, "columns"))
    if options.view and options.view not in result.groups:
        needs = "--path and no --grid" if options.view == "path" else "no --grid"
        raise UsageError(f"this result has no {options.view}; `analyze response` keeps it with {needs}")
    view = options.view or next((name for name in VIEWS if name in result.groups), None)
    if options.y or options.z or options.group:
        columns.draw_on(result, axes, options)
    elif options.x or view is None:
        _over_parameter(result, axes, options, "diffusion" if "diffusion" in result.arrays else "shift")
    elif view == "path":
        _path(result, axes, options)
    else:
        _adjoint(result, axes, options)


def _path(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """How far the wave is ahead of where it would have been, by the phase equation and in a run."""
    path = result.groups["path"]
    t, look = path["t"].values, style.stroke(options, style.colors_used(axes))
    if "simulated_shift" in path:
        axes.plot(t, path["simulated_shift"].values, color=style.GREY, linewidth=3, alpha=0.6, label="run")
    axes.plot(t, path["shift"].values, label=style.label(options.label or "phase equation"), **look)
    axes.set(xlabel=options.name("t"), ylabel="shift from the free path")


def _adjoint(result: Result, axes: "Axes", options: PlotOptions) -> None:
    curves, axis = result.groups["adjoint"], result.attrs["axis"]
    for index, name in enumerate(options.variable or [name for name in curves if name != axis]):
        if name not in curves:
            raise unknown("variable", name, curves)
        look = style.stroke(options, index)
        axes.plot(curves[axis].values, curves[name].values, label=options.name(name), **look)
        if "adjoint_masses" in result.groups:
            places, masses = (result.groups["adjoint_masses"][key].values for key in (axis, name))
            places, masses = places[masses != 0], masses[masses != 0]
            label = f"{options.name(name)}: point masses" if masses.size else ""
            axes.vlines(places, 0, masses, color=look["color"])
            axes.plot(places, masses, "o", color=look["color"], label=label)
    axes.set(xlabel=f"{options.name(axis)} \N{MINUS SIGN} $ct$", ylabel="shift by a unit kick")


def _over_parameter(result: Result, axes: "Axes", options: PlotOptions, column: str) -> None:
    """The first-order column as lines, and any simulated one as circles of the same colour."""
    data, free = source(result, options), varied(result)
    x = options.x or next(iter(free), "speed")
    by = options.by or tuple(key for key in free if key != data.key(x))
    measured = f"simulated_{column}"
    simulated = measured in result.arrays
    found = data.select([x, column, *by, measured] if simulated else [x, column, *by])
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
        axes.plot(part[x][order], part[column][order], marker=marker, label=style.label(label), **look)
        if simulated:
            axes.plot(
                part[x][order],
                part[measured][order],
                "o",
                color=look["color"],
                fillstyle="none",
                label="simulated" if index == 0 else "",
            )
    axes.set(xlabel=options.name(x), ylabel=options.name(column))
