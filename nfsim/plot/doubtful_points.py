"""Marks on a sweep's picture, at the points that have a warning or lack a value.

A mean over repeats is that of the runs that have a value, so without a mark it would hide the others.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import ColumnSource, is_text
from nfsim.plot.style import label
from nfsim.store import Result
from nfsim.store.tables import POINT_WARNINGS, counts_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Rimmed, to show on any colour of a heat map.
_WARNED = {"marker": "^", "markerfacecolor": "#E69F00", "markeredgecolor": "black", "markersize": 5.5}
_MISSING = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 4.5}
#: Under curves, the marks stand on the axis itself, where they cannot be taken for values.
_ON_THE_AXIS = 0.0
#: With more places than this, the marks are half the size, to leave the picture in sight.
_CROWDED = 150


def mark(result: Result, axes: "Axes", data: ColumnSource, x: str, options: PlotOptions) -> None:
    """Mark the runs behind a drawing of `options.y` against `x`, or of `options.z` over both."""
    plane = [x, options.y[0]] if options.z else [x]
    values = [options.z] if options.z else list(options.y)
    grid = result.arrays["point_status"].dims
    if not set(data.dims(*plane)) <= set(grid):
        # Saved tracks and fields: a run is no one place in the picture, so only the legend can tell.
        plane = []
    if not set(data.dims(*values)) <= set(grid):
        values = []
    found, warned, missing = _runs(result, data, plane, values)
    for chosen, text, look in ((warned, _warned_text(result), _WARNED), (missing, "no value", _MISSING)):
        if chosen.any():
            places = [found[name][chosen] for name in plane]
            _draw(axes, places, {**look, "label": _counted(text, chosen)})


def mark_histogram(result: Result, axes: "Axes", data: ColumnSource, x: str) -> None:
    """Say in the legend how many of the runs counted have a warning, and how many could not be counted."""
    is_measure = set(data.dims(x)) <= set(result.arrays["point_status"].dims)
    _, warned, missing = _runs(result, data, [], [x] if is_measure else [])
    for chosen, text, look in ((warned, _warned_text(result), _WARNED), (missing, "no value", _MISSING)):
        if chosen.any():
            _draw(axes, [], {**look, "label": _counted(text, chosen)})


def _runs(
    result: Result, data: ColumnSource, plane: list[str], values: list[str]
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The columns of the runs that are drawn, which of them are warned of, and which lack a value."""
    counted = [POINT_WARNINGS] if counts_warnings(result) else []
    # A range of times or frequencies picks no runs, and would count each once for every value in it.
    grid = set(result.arrays["point_status"].dims)
    where = {name: kept for name, kept in data.options.where.items() if set(data.dims(name)) <= grid}
    data = replace(data, options=replace(data.options, where=where))
    found = data.select([*plane, *values, *counted, "point_status"])
    done = found["point_status"] == "done"
    warned = found[POINT_WARNINGS] > 0 if counted else np.zeros_like(done)
    missing = np.zeros_like(done)
    for name in (*plane, *values):
        if found[name].dtype.kind == "f":
            missing |= done & np.isnan(found[name])
    return found, warned, missing


def _warned_text(result: Result) -> str:
    codes = {warning.code for warning in result.warnings}
    return f"warning {label(min(codes))}" if len(codes) == 1 else "warning"


def _counted(text: str, chosen: np.ndarray) -> str:
    return f"{text} ({np.count_nonzero(chosen)} of {chosen.size} runs)"


def _draw(axes: "Axes", places: list[np.ndarray], look: dict[str, Any]) -> None:
    """`places` holds x and y in a map, x alone under curves, and nothing for a mere entry in the legend."""
    look = {**look, "linestyle": "none", "markeredgewidth": 0.6, "zorder": 4}
    if not places:
        axes.plot([], [], **look)
        return
    distinct = list(dict.fromkeys(zip(*(column.tolist() for column in places), strict=True)))
    if len(distinct) > _CROWDED:
        look |= {"markersize": look["markersize"] / 2, "markeredgewidth": 0.3}
    x = [label(place[0]) if is_text(places[0]) else place[0] for place in distinct]
    if len(places) == 2:
        axes.plot(x, [place[1] for place in distinct], **look)
    else:
        axes.plot(x, [_ON_THE_AXIS] * len(x), transform=axes.get_xaxis_transform(), clip_on=False, **look)
