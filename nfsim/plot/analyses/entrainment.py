"""The tongue in which a wave locks to a stimulus."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.analyses import speeds
from nfsim.plot.options import Options
from nfsim.plot.selection import source
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: By boundary: the scan's column, the legend's words, the colour, the line, and how dark the region is.
_LOOKS = {
    "existence": ("exists", "a locked wave exists", 5, "--", 0.15),
    "stability": ("stable", "it is stable", 0, "-", 0.3),
    "simulated": ("stable", "runs lock", 1, "-", 0.15),
}


def draw(result: Result, panel: "SubFigure", options: Options) -> None:
    if "solve" not in result.attrs:
        speeds.draw(result, panel, options)
        return
    axes = style.main_axes(panel)
    if options.y or options.z or options.group:
        columns.draw_on(result, axes, options)
        return
    solved, grid = f"params.{result.attrs['solve']}", list(result.attrs.get("grid", ()))
    across = options.x or next((name for name in grid if name not in options.at), None)
    lo, hi = result.attrs["range"]
    if "scan" in result.groups:
        kinds = ["existence", "stability"] if "exists" in result.groups["scan"] else ["simulated"]
        for kind in options.where.get("boundary", kinds):  # type: ignore[union-attr]
            if kind in kinds:
                _region(result, axes, kind, across, solved, options)
    names = [options.name(across) if across else "", options.name(solved)]
    axes.set(
        **dict(zip(("ylabel", "xlabel") if options.transpose else ("xlabel", "ylabel"), names, strict=True))
    )
    (axes.set_xlim if options.transpose else axes.set_ylim)(lo, hi)
    if not across:
        (axes.set_yticks if options.transpose else axes.set_xticks)([])


def _region(
    result: Result, axes: "Axes", kind: str, across: str | None, solved: str, options: Options
) -> None:
    """The ranges in which locking holds, joined between neighbours of the grid that have as many."""
    column, words, color, line, shade = _LOOKS[kind]
    where = {key: value for key, value in options.where.items() if key not in ("boundary", "locked")}
    keys = [solved, *([across] if across else [])]
    scan = source(result, replace(options, group="scan", where=where)).select([*keys, column])
    ends = {key: np.empty(0) for key in (*keys, "boundary", "locked")}
    if result.arrays["boundary"].values.size:
        ends = source(result, replace(options, where=where)).select(list(ends))
    places, ranges = np.unique(scan[across]) if across else np.array([0.0, 1.0]), []
    for place in places:
        tried = scan[across] == place if across else slice(None)
        mine = (ends["boundary"].astype(str) == kind) & (ends[across] == place if across else True)
        order = np.argsort(ends[solved][mine])
        cuts, sides = ends[solved][mine][order], ends["locked"][mine][order]
        inside = sides[0] == "below" if cuts.size else np.any(scan[column][tried] == 1)
        cuts = np.array([*[-np.inf] * int(inside), *cuts, np.inf])
        ranges.append(cuts[: cuts.size // 2 * 2].reshape(-1, 2))
    look = style.stroke(options, color)
    look["linestyle"] = look["linestyle"] if options.line else line
    fill = axes.fill_betweenx if options.transpose else axes.fill_between
    counts = np.array([len(one) for one in ranges])
    for run in np.split(np.arange(places.size), np.flatnonzero(np.diff(counts)) + 1):
        for band in range(counts[run[0]]):
            limits = np.array([ranges[n][band] for n in run]).T
            if options.mark not in ("points", "line"):
                area = np.clip(limits, *result.attrs["range"])
                fill(places[run], *area, color=look["color"], alpha=shade, linewidth=3 * (run.size == 1))
            dots = options.mark == "points" or (options.mark is None and places.size < 25 and bool(across))
            look |= {"marker": "o" if dots else "", "markersize": 3} | (
                {"linestyle": "none"} if options.mark == "points" else {}
            )
            for limit in np.where(np.isfinite(limits), limits, np.nan):
                axes.plot(*[places[run], limit][:: -1 if options.transpose else 1], **look)
    axes.plot([], [], label=words if options.label is None else style.label(options.label), **look)
