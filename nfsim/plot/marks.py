"""Lines and points. Stable is solid or filled, unstable dashed or open, undetermined dotted or a cross."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import Columns, is_text, numbers, split
from nfsim.plot.summaries import Statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REDUCTIONS = ("mean", "median", "none")


def series(
    axes: "Axes",
    pieces: list[Columns],
    x: str,
    y: str,
    look: dict[str, Any],
    index: int,
    options: PlotOptions,
    statistic: Statistic | None = None,
) -> None:
    """Draw column `y` against `x` for each of the unconnected `pieces`, as one entry of the legend.

    `look` holds keywords for `Axes.plot`, and `index` picks the marker. A column `stable` shows in the marks.
    The `statistic` summarises the rows at each x.
    """
    if options.reduce not in REDUCTIONS:
        raise unknown("reduction", str(options.reduce), REDUCTIONS)
    shown = set()
    for piece in pieces:
        xs, ys = _plottable(piece[x]), _plottable(piece[y])
        stable = spread = None
        meaning = ""
        if "stable" in piece:
            stable = np.nan_to_num(piece["stable"].astype(float), nan=style.UNDETERMINED)
        if options.error:
            error = np.abs(numbers(piece[options.error], options.error))
            spread, meaning = np.array([error, error]), f"± {options.name(options.error)}"
        if range_columns(y)[0] in piece and (not statistic or len(np.unique(xs)) == len(xs)):
            lowest, highest = (piece[name] for name in range_columns(y))
            _range_between_frames(axes, xs, lowest, highest, look, options)
        if statistic:
            xs, ys, spread, counts = _summarise(xs, ys, statistic)
            meaning = statistic.description(counts) if counts.max(initial=0) > 1 else ""
            stable = None
        if spread is not None and meaning and options.spread != "none":
            _spread(axes, xs, ys, spread, look, options)
            _explain_spread(axes, meaning, options)
        if stable is None or options.line:
            _without_stability(axes, xs, ys, look, index, options)
        else:
            draw = _line_with_stability if options.mark == "line" else _points_with_stability
            draw(axes, xs, ys, stable, look, index, options)
            shown |= set(stable.tolist())
        look = look | {"label": None}
    if shown - {style.STABLE}:
        _explain_stability(axes, shown, options)


def range_columns(track: str) -> tuple[str, str]:
    """Where a sweep keeps the extremes about each frame, of a track that the frames miss."""
    return f"{track}.lowest", f"{track}.highest"


def _range_between_frames(
    axes: "Axes", t: Any, lowest: Any, highest: Any, look: dict[str, Any], options: PlotOptions
) -> None:
    if np.isfinite(lowest).any():
        axes.fill_between(t, lowest, highest, step="mid", color=look["color"], alpha=0.3, linewidth=0.5)
        _explain_spread(axes, "range between the frames", replace(options, mark="line"))


def _plottable(values: np.ndarray) -> np.ndarray:
    if is_text(values):
        return np.array([style.label(text) for text in values], object)
    return values.astype(float)


def _summarise(x: np.ndarray, y: np.ndarray, statistic: Statistic) -> tuple[np.ndarray, ...]:
    """The distinct x, the middle of the y at each, their spread below and above it, and their count."""
    places, summaries, counts = [], [], []
    for (place,), part in split({"x": x, "y": y}, ["x"]):
        places.append(place)
        summaries.append(statistic(part["y"]))
        counts.append(np.count_nonzero(np.isfinite(part["y"])))
    table = np.reshape(summaries, (-1, 3)).T
    return np.array(places, x.dtype), statistic.joined(table[0]), table[1:], np.array(counts)


def _explain_spread(axes: "Axes", text: str, options: PlotOptions) -> None:
    """One grey entry in the legend, which all the series with this kind of spread share."""
    if options.label == "":
        return
    if options.mark == "line":
        axes.fill([], [], color=style.GREY, alpha=0.3, linewidth=0, label=text, gid=style.LEGEND_KEY)
    else:
        axes.plot([], [], "|", color=style.GREY, markersize=9, label=text, gid=style.LEGEND_KEY)


def _spread(
    axes: "Axes", x: Any, y: Any, spread: np.ndarray, look: dict[str, Any], options: PlotOptions
) -> None:
    if options.mark == "line":
        axes.fill_between(x, y - spread[0], y + spread[1], color=look["color"], alpha=0.2, linewidth=0)
    else:
        axes.errorbar(x, y, spread, fmt="none", ecolor=look["color"], elinewidth=0.9, capsize=2)


def _marker(options: PlotOptions, index: int) -> str:
    if options.marker is None:
        return style.MARKERS[index % len(style.MARKERS)]
    if options.marker not in style.MARKER_NAMES:
        raise unknown("marker", options.marker, style.MARKER_NAMES)
    return style.MARKER_NAMES[options.marker]


def _point_look(look: dict[str, Any], count: int, index: int, options: PlotOptions) -> dict[str, Any]:
    size = options.weight or (4 if count < 150 else 2.5)
    shape = {"marker": _marker(options, index), "markersize": size, "markeredgewidth": 0.8}
    return look | shape | {"linestyle": "none", "rasterized": count > 20_000}


def _without_stability(
    axes: "Axes", x: Any, y: Any, look: dict[str, Any], index: int, options: PlotOptions
) -> None:
    if options.mark == "points":
        axes.plot(x, y, **_point_look(look, len(x), index, options))
    else:
        axes.plot(x, y, marker=_marker(options, index) if options.marker or len(x) == 1 else "", **look)


def _line_with_stability(
    axes: "Axes", x: Any, y: Any, stable: np.ndarray, look: dict[str, Any], index: int, options: PlotOptions
) -> None:
    """A stretch of one stability reaches halfway to the next, since the change lies between two rows."""
    axes.plot([], [], **look)
    look = {**look, "label": None}
    if not len(x):
        return
    # Row i becomes point 2i, with the midpoints between.
    rows, halves = np.arange(len(x)), np.arange(2 * len(x) - 1) / 2
    x, y = (np.interp(halves, rows, numbers(values, "a line")) for values in (x, y))
    starts = [0, *np.flatnonzero(np.diff(stable)) + 1, len(stable)]
    for first, last in pairwise(starts):
        stretch = slice(max(2 * first - 1, 0), 2 * last)
        look["linestyle"] = style.STABILITY[int(np.sign(stable[first]))].linestyle
        axes.plot(x[stretch], y[stretch], **look)


def _points_with_stability(
    axes: "Axes", x: Any, y: Any, stable: np.ndarray, look: dict[str, Any], index: int, options: PlotOptions
) -> None:
    look = _point_look(look, len(x), index, options)
    crossed: dict[str, Any] = {**look, "marker": "x", "label": None}
    hollow: dict[str, Any] = {**look, "markerfacecolor": "none", "label": None}
    axes.plot(x[stable < 0], y[stable < 0], **crossed)
    axes.plot(x[stable == 0], y[stable == 0], **hollow)
    axes.plot(x[stable > 0], y[stable > 0], **look)


def _explain_stability(axes: "Axes", shown: set[float], options: PlotOptions) -> None:
    for state, (text, dashes) in style.STABILITY.items():
        if state in shown:
            look: dict[str, Any] = {"linestyle": dashes}
            if options.mark != "line":
                marker = "x" if state == style.UNDETERMINED else "o"
                fill = "full" if state == style.STABLE else "none"
                look = {"linestyle": "none", "marker": marker, "fillstyle": fill}
            axes.plot([], [], color=style.GREY, label=text, gid=style.LEGEND_KEY, **look)
