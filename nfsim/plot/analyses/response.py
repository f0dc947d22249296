"""A wave's shift over a parameter, or else its adjoint."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import Options, unknown
from nfsim.plot.selection import source, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


def draw(result: Result, panel: "SubFigure", options: Options) -> None:
    axes, free = style.main_axes(panel), varied(result)
    if options.y or options.z or options.group:
        columns.draw_on(result, axes, options)
    elif "adjoint" in result.groups and not options.x:
        curves, axis = result.groups["adjoint"], result.attrs["axis"]
        for index, name in enumerate(options.variable or [name for name in curves if name != axis]):
            if name not in curves:
                raise unknown("variable", name, curves)
            axes.plot(
                curves[axis].values,
                curves[name].values,
                label=options.name(name),
                **style.stroke(options, index),
            )
        axes.set(xlabel=f"{options.name(axis)} \N{MINUS SIGN} $ct$", ylabel="shift by a unit kick")
    else:
        x = options.x or next(iter(free), "speed")
        data = source(result, options)
        by = options.by or tuple(key for key in free if key != data.key(x))
        simulated = "simulated_shift" in result.arrays
        found = data.select([x, "shift", *by, *(["simulated_shift"] if simulated else [])])
        _, series = np.unique([found[key] for key in by] or [0 * found[x]], axis=1, return_inverse=True)
        for index in np.unique(series):
            rows = np.flatnonzero(series.ravel() == index)
            rows = rows[np.argsort(found[x][rows])]
            words = [f"{options.name(key)} = {style.number(found[key][rows[0]])}" for key in by]
            label = options.label or ", ".join(words) or ("first order" if simulated else "")
            look = style.stroke(options, style.colors_used(axes))
            axes.plot(
                found[x][rows],
                found["shift"][rows],
                marker="_" * (rows.size == 1),
                label=style.label(label),
                **look,
            )
            if simulated:
                label = "" if index else "simulated"
                axes.plot(
                    found[x][rows],
                    found["simulated_shift"][rows],
                    "o",
                    color=look["color"],
                    fillstyle="none",
                    label=label,
                )
        axes.set(xlabel=options.name(x), ylabel=options.name("shift"))
