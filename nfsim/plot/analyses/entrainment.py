"""The tongue in which a wave locks to a stimulus."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.analyses import speeds
from nfsim.plot.analyses.tongues import Corner, LockedRange, boundary_lines, locked_ranges, outlines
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
    legend_with_turns: str
    color_index: int
    line: str
    opacity: float


_REGIONS = {
    "existence": _Region("exists", "a locked state exists", "exists", 5, "--", 0.15),
    "stability": _Region("stable", "it is stable", "stable", 0, "-", 0.3),
    "simulated": _Region("stable", "runs lock", "runs lock", 1, "-", 0.15),
    "weak": _Region("weak", "it locks, to first order", "first order", 2, "-", 0.15),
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
        if "weak" in result.groups["scan"]:
            kinds = ["weak"]
        for turns in _turns_to_draw(result, options):
            for kind in options.where.get("boundary", kinds):
                if kind in kinds:
                    survey = _survey(result, kind, turns, across, solved, options)
                    region = _region(result, kind, turns, options)
                    _draw_region(result, axes, region, survey, across, options)
    across_name = options.name(across) if across else ""
    if options.transpose:
        axes.set(ylabel=across_name, xlabel=options.name(solved), xlim=tuple(result.attrs["range"]))
    else:
        axes.set(xlabel=across_name, ylabel=options.name(solved), ylim=tuple(result.attrs["range"]))
    if not across:
        unused_axis = axes.yaxis if options.transpose else axes.xaxis
        unused_axis.set_ticks([])


def _turns_to_draw(result: Result, options: PlotOptions) -> list[int | None]:
    """None stands for a result that has no `turns`."""
    if "turns" not in result.groups["scan"]:
        return [None]
    where = {key: value for key, value in options.where.items() if key == "turns"}
    turns = source(result, replace(options, group="scan", where=where, at={})).select(["turns"])["turns"]
    return [int(one) for one in np.unique(turns)[::-1]]


def _region(result: Result, kind: str, turns: int | None, options: PlotOptions) -> _Region:
    """Where turns are picked, or some are not 0, each number has its colour, the same in every picture."""
    region = _REGIONS[kind]
    if turns is None or not ("turns" in options.where or result.groups["scan"]["turns"].values.any()):
        return region
    legend = f"turns {style.number(turns)}: {region.legend_with_turns}"
    return region._replace(legend=legend, color_index=-2 * turns - 1 if turns < 0 else 2 * turns)


class _Survey(NamedTuple):
    """What a result says of one kind of locking."""

    #: At each value of the grid at which anything was decided, in ascending order.
    ranges: dict[float, list[LockedRange]]
    #: The points of the scan at which nothing was.
    undecided: list[Corner]


def _survey(
    result: Result, kind: str, turns: int | None, across: str | None, solved: str, options: PlotOptions
) -> _Survey:
    """With no `across`, the one set of ranges stands at 0 and 1."""
    inside = _REGIONS[kind].column
    where = {key: value for key, value in options.where.items() if key not in ("boundary", "locked", "turns")}
    keys = [solved, *([across] if across else []), *([] if turns is None else ["turns"])]
    scan = source(result, replace(options, group="scan", where=where)).select([*keys, inside])
    boundaries = {key: np.empty(0) for key in (*keys, "boundary", "locked")}
    if "boundary" in result.arrays and result.arrays["boundary"].values.size:
        boundaries = source(result, replace(options, where=where)).select(list(boundaries))
    decided = np.isin(scan[inside], (0, 1))
    survey = _Survey({}, [])
    # Without a second parameter, the one scan is drawn as a band between two places.
    places = np.unique(scan[across]).tolist() if across else [0.0, 1.0]
    for place in places:
        scanned, chosen = np.ones(decided.shape, bool), boundaries["boundary"].astype(str) == kind
        if across:
            scanned, chosen = scan[across] == place, chosen & (boundaries[across] == place)
        if turns is not None:
            scanned, chosen = scanned & (scan["turns"] == turns), chosen & (boundaries["turns"] == turns)
        survey.undecided.extend(Corner(place, value) for value in scan[solved][scanned & ~decided])
        scanned &= decided
        locks = dict(zip(scan[solved][scanned], scan[inside][scanned] == 1, strict=True))
        above = dict(
            zip(boundaries[solved][chosen], boundaries["locked"][chosen].astype(str) == "above", strict=True)
        )
        if locks or above:
            survey.ranges[place] = locked_ranges(place, locks, above, result.attrs["range"])
    return survey


def _draw_region(
    result: Result, axes: "Axes", region: _Region, survey: _Survey, across: str | None, options: PlotOptions
) -> None:
    """The region, shaded. Its boundary is dotted where it leads to a point that was not located."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    limits, (ranges, undecided) = list(result.attrs["range"]), survey
    polygons = [
        polygon
        for a, b in pairwise(ranges)
        for polygon in outlines(ranges[a], ranges[b], (a + b) / 2, limits)
    ]
    every_range = [one for at_place in ranges.values() for one in at_place]

    def points(corners: Sequence[Corner]) -> np.ndarray:
        found = np.reshape([(corner.place, corner.value) for corner in corners], (-1, 2))
        return found[:, ::-1] if options.transpose else found

    look = style.stroke(options, region.color_index)
    if not options.line:
        look["linestyle"] = region.line
    if options.mark not in ("points", "line"):
        shade: dict[str, Any] = {"color": look["color"], "alpha": region.opacity}
        if polygons:
            # As one path, the pieces show no seams.
            pieces = [Path(points([*polygon, polygon[0]]), closed=True) for polygon in polygons]
            axes.add_patch(PathPatch(Path.make_compound_path(*pieces), linewidth=0, **shade))
        else:
            # At a single value of the grid, a range has no area.
            for one in every_range:
                axes.plot(*points(one).T, linewidth=3, **shade)
    # The whole grid is shown, also where nothing locks.
    axes.update_datalim(points([Corner(place, limits[0]) for place in ranges]))
    if options.mark == "points":
        look["linestyle"] = "none"
    else:
        located, guessed = boundary_lines(polygons, limits)
        for line in located:
            axes.plot(*points(line).T, **look)
        dotted: dict[str, Any] = look | {"linestyle": ":"}
        for line in guessed:
            axes.plot(*points(line).T, **dotted)
    if options.mark == "points" or (options.mark is None and across and len(ranges) < _FEW_PLACES):
        look |= {"marker": "o", "markersize": 3}
        ends = [end for one in every_range for end in one if end.located]
        dots: dict[str, Any] = look | {"linestyle": "none"}
        axes.plot(*points(ends).T, **dots)
    axes.plot([], [], label=region.legend if options.label is None else style.label(options.label), **look)
    if undecided:
        axes.plot(*points(undecided).T, "x", color=style.GREY, label="not determined", gid=style.LEGEND_KEY)
