"""A run's or a sweep's numbered series, such as durations: as histograms, or against their numbers."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns
from nfsim.plot.options import PlotOptions, unknown
from nfsim.store import Result, series_names, track_names
from nfsim.store.tables import numbered_series, sweep_measures

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

#: A series with more values than this is drawn as a histogram, unless `mark` says otherwise.
MOST_POINTS = 50
#: More series than this are drawn only if `variable` names them.
MOST_SERIES = 3


def is_asked_for(result: Result, options: PlotOptions) -> bool:
    """Whether the options name this view or only such series, or the result has nothing else to draw."""
    if options.view or options.x or options.y:
        return options.view == "series"
    names = numbered_series(result)
    if options.variable:
        return set(options.variable) <= set(names)
    if not names or names != series_names(result):
        return False
    if result.kind == "sweep":
        return not (sweep_measures(result) or track_names(result))
    has_frames = any("t" in array.dims for name, array in result.arrays.items() if name != "t")
    return options.mark == "histogram" or not has_frames


def _names(result: Result, options: PlotOptions) -> list[str]:
    known = numbered_series(result)
    for name in options.variable:
        if name not in known:
            raise unknown("series", name, known)
    if not known:
        raise UsageError("the result has no series, such as durations(p > 0), among its measures")
    return list(options.variable) or known[:MOST_SERIES]


def size(result: Result, options: PlotOptions) -> tuple[float, float]:
    return 4.6 * len(_names(result, options)), 3.4


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    names = _names(result, options)
    # Over another layer there is room for one.
    places = panel.axes[:1] or [panel.add_subplot(1, len(names), i + 1) for i in range(len(names))]
    for name, axes in zip(names, places, strict=False):
        if np.isfinite(result.arrays[name].values).any():
            chosen = options_for(result, name, options)
            columns.draw_on(result, axes, chosen)
            if chosen.mark != "histogram":
                axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        else:
            axes.text(0.5, 0.5, "no values", transform=axes.transAxes, ha="center")
            axes.set(xlabel=options.name(name), xticks=[], yticks=[])


def options_for(result: Result, name: str, options: PlotOptions) -> PlotOptions:
    """Those with which `columns` draws the series. A sweep's grid goes into the legend."""
    *grid, own = result.arrays[name].dims
    varied = [
        dim
        for dim in grid
        if dim not in ("repeat", "row", *options.at) and len(result.arrays[dim].values) > 1
    ]
    is_long = result.arrays[name].values.shape[-1] > MOST_POINTS
    options = replace(
        options, by=options.by or tuple(varied), mark=options.mark or ("histogram" if is_long else "points")
    )
    if options.mark == "histogram":
        return replace(options, x=name)
    return replace(options, x=own, y=(name,), labels={own: "number", **options.labels})
