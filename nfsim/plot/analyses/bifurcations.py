"""Bifurcation diagrams, stable solid and unstable dashed, and curves in two parameters."""

import colorsys
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import source, split
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure


class _Symbol(NamedTuple):
    """How one type of special point is marked."""

    letter: str
    name: str
    marker: str
    #: Of its curves in two parameters.
    color_index: int


_SYMBOLS = {
    "fold": _Symbol("F", "fold", "o", 1),
    "branch": _Symbol("B", "branch point", "s", 2),
    "hopf": _Symbol("H", "Hopf", "^", 3),
    "doubling": _Symbol("D", "period doubling", "D", 4),
    "torus": _Symbol("T", "torus", "v", 5),
}
#: Columns that say nothing of a solution's size, and are never the default y.
_BOOKKEEPING = (
    "branch",
    "type",
    "stable",
    "growth",
    "frequency",
    "start_row",
    "kind",
    "mode",
    "offset",
    "edge",
    "bumps",
    "centre_min",
    "centre_max",
)
#: With more branches than this, the legend would hide the diagram, and does not name them.
_MOST_NAMED = 8
#: The palette's colours that suit a branch. Black is for special points, and yellow is too faint.
_BRANCH_COLORS = style.COLORS[:6]
#: A column that varies by less than this is constant but for rounding.
_CONSTANT = 1e-9
#: Curves whose first parameter varies by less than this share stand upright, as the onset of drift does.
_UPRIGHT = 1e-6
#: The keys of `style.STABILITY`.
_STABLE, _UNDETERMINED = 1, -1


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes = style.main_axes(panel)
    if options.group not in (None, "branches"):
        columns.draw_on(result, axes, options)
    elif "then" in result.attrs and options.group is None:
        _curves(result, axes, options)
    else:
        _diagram(result, axes, replace(options, group="branches"))


def _default_y(result: Result) -> str:
    """The first track that varies, or else a wave's speed or width, or the first variable."""
    arrays = result.groups["branches"]
    if result.attrs["of"] == "orbits":
        return next(name for name in arrays if name.startswith("highest."))
    if "edges" in arrays and np.isfinite(arrays["width"].values).any():
        return "width"  # The active length, which climbs as a snake gains bumps.
    names = [name for name in arrays if name not in _BOOKKEEPING and not name.startswith("params.")]
    names = [name for name in names if arrays[name].dims == ("row",)]
    finite = [name for name in names if np.isfinite(arrays[name].values).all()] or names
    varying = [name for name in finite if np.ptp(arrays[name].values) > _CONSTANT] or finite
    if result.attrs["of"] == "uniform":
        return varying[0]
    return next((name for name in varying if "." not in name), varying[0])


def _has_modes(result: Result) -> bool:
    """Whether the solutions are spots. Of steady states, `mode` may be the name of a track."""
    return result.attrs["of"] == "waves" and "mode" in result.groups["branches"]


def _grid_columns(result: Result) -> list[str]:
    return [f"params.{name}" for name in np.ravel(result.attrs.get("grid", [])).tolist()]


def _diagram(result: Result, axes: "Axes", options: PlotOptions) -> None:
    x = options.x or f"params.{result.attrs['vary']}"
    y = options.y[0] if options.y else _default_y(result)
    grid = _grid_columns(result)
    by = list(options.by or grid)
    if not by and "edges" in result.groups["branches"] and not (options.color or options.label):
        by = ["bumps"]
    mode = ["mode"] if _has_modes(result) else []
    # An orbit is drawn by both its extremes, unless one column is asked for.
    ys = [y, y.replace("highest", "lowest", 1)] if y.startswith("highest.") and not options.y else [y]
    found = source(result, options).select([x, *ys, "branch", "stable", "type", *mode, *by, *grid])
    # Colour tells branches apart, unless it has to tell the values of a grid, or is the layer's own.
    branches = np.unique(found["branch"]).tolist()
    by_branch = len(branches) > 1 and by in ([], ["branch"]) and not (options.color or options.label)
    if by_branch:
        by = ["branch"]
    drawn = set()
    for index, (values, part) in enumerate(split(found, by), style.colors_used(axes)):
        look = style.stroke(options, index)
        words = [
            f"{options.name(name)} = {value:g}"
            for name, value in zip(by, values, strict=True)
            if not isinstance(value, str)
        ]
        label = style.label(options.label) if options.label else ", ".join(words)
        if by_branch:
            look["color"] = _branch_color(index)
            label = f"branch {values[0]:g}" if len(branches) <= _MOST_NAMED else ""
        axes.plot([], [], **look, label=label or None)
        for _, branch in split(part, ["branch", *grid]):
            for stretch, stability in _stretches(branch["stable"]):
                drawn.add(stability)
                if not options.line:
                    _, look["linestyle"] = style.STABILITY[stability]
                # Where branches coincide, dashes on top would make a stable one look unstable.
                zorder = 2.1 if stability == _STABLE else 2
                for column in ys:
                    axes.plot(branch[x][stretch], branch[column][stretch], zorder=zorder, **look)
    if drawn != {_STABLE}:
        for stability, (text, line) in style.STABILITY.items():
            if stability in drawn:
                axes.plot([], [], color=style.GREY, linestyle=line, label=text, gid="key")
    _special_points(axes, found[x], found[y], found["type"], found["mode"] if mode else None)
    extremes = f"highest and lowest {options.name(y.partition('.')[2])}"
    axes.set(xlabel=options.name(x), ylabel=extremes if len(ys) > 1 else _axis_label(y, options))


def _branch_color(index: int) -> Any:
    """The palette's, and beyond it dark hues a golden angle apart, so that none comes twice."""
    if index < len(_BRANCH_COLORS):
        return _BRANCH_COLORS[index]
    return colorsys.hsv_to_rgb((0.38197 * index + 0.47) % 1, 0.8, 0.5 + 0.2 * (index % 2))


def _stretches(stable: np.ndarray) -> list[tuple[slice, int]]:
    """A branch's points cut where its stability changes, each stretch with its key of `style.STABILITY`."""
    if len(stable) < 2:
        return []
    at_points = np.nan_to_num(stable.astype(float), nan=_UNDETERMINED)
    # A special point counts as stable if either side is, so a step is as stable as its worse end.
    of_steps = np.minimum(at_points[:-1], at_points[1:])
    cuts = [0, *np.flatnonzero(np.diff(of_steps)) + 1, len(of_steps)]
    return [(slice(start, end + 1), int(of_steps[start])) for start, end in pairwise(cuts)]


def _special_points(
    axes: "Axes", x: np.ndarray, y: np.ndarray, types: np.ndarray, modes: np.ndarray | None
) -> None:
    """A spot's letters carry their `modes`, as in B2."""
    from nfsim.plot.analyses.point_labels import PointLabels

    for kind, symbol in _SYMBOLS.items():
        chosen = types == kind
        if not chosen.any():
            continue
        axes.plot(
            x[chosen],
            y[chosen],
            symbol.marker,
            color="black",
            markersize=5.5,
            markeredgecolor="white",
            markeredgewidth=0.5,
            zorder=3,
            label=f"{symbol.letter}: {symbol.name}",
            gid="key",
        )
        for index in np.flatnonzero(chosen):
            suffix = "" if modes is None or kind == "fold" else f"{modes[index]:g}"
            PointLabels.of(axes).points.append((symbol.letter + suffix, x[index], y[index]))


def _axis_label(column: str, options: PlotOptions) -> str:
    """`rms.u` reads "rms u"."""
    measure, dot, variable = column.partition(".")
    if dot and measure in ("rms", "peak", "highest", "lowest") and column not in options.labels:
        return f"{measure} {options.name(variable)}"
    return options.name(column)


def _curves(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """The special points in two parameters, with one entry of the legend for each type."""
    from nfsim.plot.analyses.point_labels import PointLabels

    x = options.x or f"params.{result.attrs['vary']}"
    y = options.y[0] if options.y else f"params.{result.attrs['then']}"
    axes.set(xlabel=options.name(x), ylabel=options.name(y))
    if "curve" not in result.arrays:
        return
    grid = _grid_columns(result)
    mode = ["mode"] if _has_modes(result) else []
    found = source(result, options).select([x, y, "type", "curve", *mode, *grid])
    if len(found[x]) and np.ptp(found[x]) < _UPRIGHT * abs(found[x][0]):
        axes.set_xlim(*sorted(found[x][0] * np.array([0.5, 1.5])))
    for (kind,), part in split(found, ["type"]):
        symbol = _SYMBOLS[kind]
        label: str | None = style.label(options.label) if options.label else symbol.name
        for _, curve in split(part, ["curve", *grid]):
            axes.plot(curve[x], curve[y], label=label, **style.stroke(options, symbol.color_index))
            label = None
            if mode and kind != "fold":
                # Neighbouring curves are lettered at different places along them.
                middle = int(len(curve[x]) * (0.2 + 0.6 * (0.382 * curve["curve"][0] % 1)))
                words = f"{symbol.letter}{curve['mode'][middle]:g}"
                PointLabels.of(axes).points.append((words, curve[x][middle], curve[y][middle]))
