"""The picture of an analysis that has none of its own.

A table with one row for each point of a grid is drawn as its first column of numbers against the parameter.
Any other is drawn as its second such column against its first, with a colour for each point of the grid.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import source, split, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_FEWEST_FOR_A_LINE = 12


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes = style.main_axes(panel)
    if options.z or options.group:
        columns.draw_on(result, axes, options)
    elif any(array.values.size for array in result.arrays.values()):
        columns.draw_on(result, axes, _with_defaults(result, options))
    else:
        axes.set_title("No rows", loc="right", fontsize=8)


def _with_defaults(result: Result, options: PlotOptions) -> PlotOptions:
    """Choose x, y, the lines and their marks where the user has not."""
    data = source(result, options)
    named = {data.key(name) for name in (options.x, *options.y, *options.at) if name}
    params = [name for name in varied(result) if name not in named]
    numeric = [
        name
        for name, array in result.arrays.items()
        if array.values.dtype.kind in "if" and not name.startswith("params.") and name not in named
    ]
    has_column_for_x = len(numeric) > 1 or (numeric and options.y)
    one_row_a_point = all(len(part["row"]) == 1 for _, part in split(data.select(["row", *params]), params))
    if options.x:
        x = options.x
    elif params and (one_row_a_point or not has_column_for_x):
        x = params.pop(0)
    elif has_column_for_x:
        x = numeric.pop(0)
    else:
        x = "row"
    by = options.by or tuple(params)
    # A line needs one value at each x, and enough of them to show a curve.
    is_curve = all(
        len(part[x]) >= _FEWEST_FOR_A_LINE and np.all(part[x][1:] > part[x][:-1])
        for _, part in split(data.select([x, *by]), by)
    )
    mark = "line" if is_curve else "points"
    return replace(options, x=x, y=options.y or tuple(numeric[:1]), by=by, mark=options.mark or mark)
