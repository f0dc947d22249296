"""Any column against another. This suits every kind of result, and most drawers end by calling it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import doubtful_points, maps, marks, style
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import ColumnSource, is_text, numbers, source, split
from nfsim.plot.summaries import statistic_for
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

MARKS = ("line", "points", "band", "heatmap", "contour", "histogram")
MAX_SERIES = 2000


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    draw_on(result, style.main_axes(panel), options)


def draw_on(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """Draw the columns `x`, `y` and `z` of the options with their `mark`, choosing those not given."""
    if options.mark not in (None, *MARKS):
        raise unknown("mark", str(options.mark), MARKS)
    data = source(result, options)
    if options.mark == "histogram":
        _histograms(axes, data, options)
        if _shows_runs(result, options):
            doubtful_points.mark_histogram(result, axes, data, options.x or options.y[0])
        return
    x, options = _choose_x_and_y(data, options)
    axes.set_xlabel(options.name(x))
    if len(options.y) == 1 or options.mark == "band":
        axes.set_ylabel(options.name(options.y[0]))
    else:
        axes.set_ylabel(", ".join(map(options.name, options.y)))
    if options.mark == "band":
        _band(axes, data, x, options)
    elif options.mark in ("heatmap", "contour") or options.z:
        if not options.z or len(options.y) != 1:
            raise UsageError("a heat map, contours and coloured points need x, one y, and z")
        found = data.select([x, options.y[0], options.z])
        maps.draw(axes, found[x], found[options.y[0]], found[options.z], options)
    else:
        _series(axes, data, x, options)
    if _shows_runs(result, options):
        doubtful_points.mark(result, axes, data, x, options)


def _shows_runs(result: Result, options: PlotOptions) -> bool:
    return result.kind == "sweep" and options.group is None and "point_status" in result.arrays


def _choose_x_and_y(data: ColumnSource, options: PlotOptions) -> tuple[str, PlotOptions]:
    """Choose the x and y that were not given."""
    numeric = [name for name, a in data.arrays.items() if a.dims and a.values.dtype.kind == "f"]
    varied = [name for name in numeric if name.startswith("params.") or name in data.sizes]
    if options.z and not (options.x and options.y):
        plane = [dim for dim in data.dims(options.z) if dim not in ("row", "repeat", *options.at)] or varied
        rest = [name for name in plane if name not in (options.x, *options.y)]
        x, y = options.x, options.y
        if not x and rest:
            x = rest.pop(0)
        if not y and rest:
            y = (rest.pop(0),)
        if not (x and y):
            raise UsageError(f"name the x and y over which to draw {options.z}")
        options = replace(options, x=x, y=y)
    y = options.y or tuple(name for name in numeric if name not in (*varied, options.x, "stable"))[:1]
    if not y:
        raise UsageError("this result holds no column to draw: name one with --y")
    taken = [data.key(name) for name in (*y, *options.by, *options.at)]
    along = [dim for dim in data.dims(*y) if dim not in ("row", "repeat")]
    x = options.x or next((name for name in (*along, *varied) if name not in taken), None)
    return x or next(iter(data.sizes), y[0]), replace(options, y=y)


@dataclass(frozen=True)
class _Grouping:
    """How the rows of the chosen columns fall into lines."""

    #: Each combination of values of these is a series, with its own colour and entry in the legend.
    by: list[str]
    #: Within a series, a line breaks where one of these changes.
    breaks: list[str]
    #: Those of `stable` and `branch` that the rows have.
    extras: list[str]
    #: What becomes of the rows at one x: one of `marks.REDUCTIONS`.
    reduce: str
    #: Whether the rows follow each other along a curve, so that a line may join them.
    ordered: bool


def _grouping(data: ColumnSource, x: str, options: PlotOptions) -> _Grouping:
    dims = data.dims(x, *options.y)
    over_repeats = "repeat" in dims and "repeat" not in data.dims(x)
    reduce = options.reduce or ("mean" if over_repeats else "none")
    named = [data.key(name) for name in options.by]
    free = [dim for dim in dims if dim not in named and (dim != "repeat" or reduce == "none")]
    # A line runs along the last dimension of x. The others tell one line from the next, unless averaged.
    along = [dim for dim in data.dims(x) if dim in free][-1:] or free[-1:]
    others = [] if options.reduce in ("mean", "median") else [dim for dim in free if dim not in along]
    by = [*options.by, *(dim for dim in others if dim in data.arrays and dim != "repeat")]
    extras = [n for n in ("stable", "branch") if n in data.arrays and set(data.dims(n)) <= set(dims)]
    breaks = [dim for dim in others if dim not in by]
    if "branch" in extras:
        breaks.append("branch")
    ordered = "branch" in extras or (along != ["row"] and "point_status" not in data.arrays)
    return _Grouping(by, breaks, extras, reduce, ordered)


def _series(axes: "Axes", data: ColumnSource, x: str, options: PlotOptions) -> None:
    """Lines or points of each y against x."""
    grouping = _grouping(data, x, options)
    wanted = [x, *options.y, *grouping.by, *grouping.breaks, *grouping.extras]
    if options.error:
        wanted.append(options.error)
    if x == "t" and options.spread != "none":
        wanted += [name for y in options.y for name in marks.range_columns(y) if name in data.arrays]
    found = data.select(wanted)
    by = [key for key in grouping.by if key in options.by or len(np.unique(found[key])) > 1]
    mark = options.mark or ("line" if grouping.ordered else "points")
    breaks = grouping.breaks if mark == "line" and grouping.reduce == "none" else []
    options = replace(options, mark=mark, reduce=grouping.reduce)
    parts = list(split(found, by))
    if len(parts) > MAX_SERIES:
        raise UsageError(f"{', '.join(by)} make {len(parts)} lines: pick some with `at` or `where`")
    reduced = options.y if options.reduce != "none" else ()
    statistics = {y: statistic_for(y, numbers(found[y], y), options) for y in reduced}
    shades = _shades(axes, by, [key for key, _ in parts], options)
    first = style.colors_used(axes)
    for i, (key, part) in enumerate(parts):
        pieces = [piece for _, piece in split(part, breaks)]
        # A colour bar tells the values of shaded lines, and the legend those of others.
        in_legend = {} if shades else dict(zip(by, key, strict=True))
        for j, y in enumerate(options.y):
            index = first + (i if by else j)
            look = style.stroke(options, index)
            look["label"] = _legend_text(y, in_legend, options)
            if shades:
                look["color"] = shades[i]
            if by and len(options.y) > 1 and not options.line:
                look["linestyle"] = style.nth_linestyle(j)
            marks.series(axes, pieces, x, y, look, index, options, statistics.get(y))


def _shades(axes: "Axes", by: list[str], keys: list[tuple[Any, ...]], options: PlotOptions) -> list[Any]:
    """More lines than the palette has colours are shaded by their value, with a colour bar for a legend."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap

    many = len(keys) > len(style.COLORS) - 1 or options.cmap
    if len(by) != 1 or not keys or not many or options.color or isinstance(keys[0][0], str):
        return []
    values = np.array([key[0] for key in keys], float)
    scale = ScalarMappable(**style.shading(values, replace(options, cmap=options.cmap or style.SEQUENTIAL)))
    if not options.cmap:
        # Viridis ends in a yellow that is lost on white.
        scale.set_cmap(ListedColormap(scale.get_cmap()(np.linspace(0, 0.88, 256))))
    style.colorbar(scale, axes, by[0], options)
    return [tuple(shade) for shade in scale.to_rgba(values)]


def _legend_text(y: str, values: Mapping[str, Any], options: PlotOptions) -> str | None:
    """The layer's label, the name of y if there are several, and the series' `values` of its `by` columns."""
    if options.label == "":
        return None
    words = [style.label(options.label)] if options.label else []
    if len(options.y) > 1:
        words.append(options.name(y))
    for key, value in values.items():
        if isinstance(value, str):
            words.append(options.name(value))
        else:
            words.append(f"{options.name(key)} = {style.number(value)}")
    return ", ".join(words) or None


def _band(axes: "Axes", data: ColumnSource, x: str, options: PlotOptions) -> None:
    if len(options.y) != 2:
        raise UsageError("a band needs two columns or numbers, as in y: [lower, upper]")
    found = data.select([x, *options.y])
    order = np.argsort(found[x])
    look = style.stroke(options, style.colors_used(axes))
    across, lower, upper = (numbers(found[name], name)[order] for name in (x, *options.y))
    axes.fill_between(
        across,
        lower,
        upper,
        color=look["color"],
        alpha=options.alpha or 0.25,
        linewidth=0,
        label=options.label and style.label(options.label),
    )


def _histograms(axes: "Axes", data: ColumnSource, options: PlotOptions) -> None:
    x = options.x or next(iter(options.y), None)
    if x is None:
        raise UsageError("a histogram needs x, the column to count")
    found = data.select([x, *options.by])
    edges: Any = _bin_edges(found[x], options)
    first = len(axes.containers)
    for index, (key, part) in enumerate(split(found, options.by), first):
        values = [style.label(text) for text in part[x]] if is_text(part[x]) else _finite(part[x])
        axes.hist(
            values,
            edges,
            density=options.density,
            color=style.color(options, index),
            alpha=options.alpha or (0.55 if options.by or first else 1),
            edgecolor="white",
            linewidth=0.4,
            label=_legend_text(x, dict(zip(options.by, key, strict=True)), options),
        )
    axes.set(xlabel=options.name(x), ylabel="density" if options.density else "count")


def _bin_edges(values: np.ndarray, options: PlotOptions) -> np.ndarray:
    """A bin for each word, or about the square root of their count for numbers."""
    if is_text(values):
        return np.arange(len(set(values)) + 1) - 0.5
    values = _finite(values)
    count = options.bins or int(np.clip(np.sqrt(values.size), 5, 60))
    lo, hi = options.xlim or (None, None)
    return np.histogram_bin_edges(values, count, None if lo is None or hi is None else (lo, hi))


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)].astype(float)
