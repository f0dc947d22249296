"""The tongue in which a wave locks to a stimulus."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.analyses import speeds
from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import source
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: A boundary known at fewer places than this shows them as dots.
_FEW_PLACES = 25


class _Region(NamedTuple):
    """How the region within one kind of boundary is drawn."""

    #: The column of the group `scan` that is true inside it.
    column: str
    legend: str
    color_index: int
    line: str
    opacity: float


_REGIONS = {
    "existence": _Region("exists", "a locked wave exists", 5, "--", 0.15),
    "stability": _Region("stable", "it is stable", 0, "-", 0.3),
    "simulated": _Region("stable", "runs lock", 1, "-", 0.15),
}


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    if "solve" not in result.attrs:
        speeds.draw(result, panel, options)
        return
    axes = style.main_axes(panel)
    if options.y or options.z or options.group:
        columns.draw_on(result, axes, options)
        return
    solved, grid = f"params.{result.attrs['solve']}", list(result.attrs.get("grid", ()))
    across = options.x or next((name for name in grid if name not in options.at), None)
    if "scan" in result.groups:
        kinds = ["existence", "stability"] if "exists" in result.groups["scan"] else ["simulated"]
        for kind in options.where.get("boundary", kinds):
            if kind in kinds:
                _draw_region(result, axes, kind, across, solved, options)
    across_name = options.name(across) if across else ""
    if options.transpose:
        axes.set(ylabel=across_name, xlabel=options.name(solved), xlim=tuple(result.attrs["range"]))
    else:
        axes.set(xlabel=across_name, ylabel=options.name(solved), ylim=tuple(result.attrs["range"]))
    if not across:
        unused_axis = axes.yaxis if options.transpose else axes.xaxis
        unused_axis.set_ticks([])


def _locked_ranges(
    result: Result, kind: str, across: str | None, solved: str, options: PlotOptions
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The values of `across`, and at each the rows (lo, hi) of `solved` within which locking holds.

    An end that lies beyond the scan is infinite. With no `across`, the one set of ranges stands at 0 and 1.
    """
    inside = _REGIONS[kind].column
    where = {key: value for key, value in options.where.items() if key not in ("boundary", "locked")}
    keys = [solved, across] if across else [solved]
    scan = source(result, replace(options, group="scan", where=where)).select([*keys, inside])
    boundaries = {key: np.empty(0) for key in (*keys, "boundary", "locked")}
    if result.arrays["boundary"].values.size:
        boundaries = source(result, replace(options, where=where)).select(list(boundaries))
    of_kind = boundaries["boundary"].astype(str) == kind

    def ranges(chosen: np.ndarray, scanned: np.ndarray) -> np.ndarray:
        order = np.argsort(boundaries[solved][chosen])
        ends, sides = boundaries[solved][chosen][order].tolist(), boundaries["locked"][chosen][order]
        begins_locked = sides[0] == "below" if ends else np.any(scanned == 1)
        if begins_locked:
            ends.insert(0, -np.inf)
        if len(ends) % 2:
            ends.append(np.inf)
        return np.reshape(ends, (-1, 2))

    if not across:
        return np.array([0.0, 1.0]), [ranges(of_kind, scan[inside])] * 2
    places = np.unique(scan[across])
    return places, [
        ranges(of_kind & (boundaries[across] == place), scan[inside][scan[across] == place])
        for place in places
    ]


def _draw_region(
    result: Result, axes: "Axes", kind: str, across: str | None, solved: str, options: PlotOptions
) -> None:
    """The ranges in which locking holds, joined between neighbours of the grid that have as many."""
    region = _REGIONS[kind]
    places, ranges = _locked_ranges(result, kind, across, solved, options)
    counts = np.array([len(one) for one in ranges])
    look = style.stroke(options, region.color_index)
    if not options.line:
        look["linestyle"] = region.line
    if counts.any():
        few = options.mark is None and bool(across) and places.size < _FEW_PLACES
        look |= {"marker": "o" if few or options.mark == "points" else "", "markersize": 3}
        if options.mark == "points":
            look["linestyle"] = "none"
    fill = axes.fill_betweenx if options.transpose else axes.fill_between
    for stretch in np.split(np.arange(places.size), np.flatnonzero(np.diff(counts)) + 1):
        for band in range(counts[stretch[0]]):
            limits = np.array([ranges[n][band] for n in stretch]).T
            if options.mark not in ("points", "line"):
                area = np.clip(limits, *result.attrs["range"])
                # A band at one place has no area, and shows by its outline.
                outline = 3 if stretch.size == 1 else 0
                fill(places[stretch], *area, color=look["color"], alpha=region.opacity, linewidth=outline)
            for limit in np.where(np.isfinite(limits), limits, np.nan):
                if options.transpose:
                    axes.plot(limit, places[stretch], **look)
                else:
                    axes.plot(places[stretch], limit, **look)
    axes.plot([], [], label=region.legend if options.label is None else style.label(options.label), **look)
