"""Bifurcation diagrams, stable solid and unstable dashed, and curves in two parameters."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import Options
from nfsim.plot.selection import source, split
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: Each type's letter, name, marker, and the index of its colour.
TYPES = {
    "fold": ("F", "fold", "o", 1),
    "branch": ("B", "branch point", "s", 2),
    "hopf": ("H", "Hopf", "^", 3),
}
_BOOKKEEPING = ("branch", "type", "stable", "growth", "frequency", "start_row", "kind", "offset", "edge")
MOST_LABELS = 16


def draw(result: Result, panel: "SubFigure", options: Options) -> None:
    axes = style.main_axes(panel)
    if options.group not in (None, "branches"):
        columns.draw_on(result, axes, options)
    elif "then" in result.attrs and options.group is None:
        _curves(result, axes, options)
    else:
        _diagram(result, axes, replace(options, group="branches"))


def _height(result: Result) -> str:
    """The first track that varies, or else a wave's speed or width, or the first variable."""
    arrays = result.groups["branches"]
    names = [name for name in arrays if name not in _BOOKKEEPING and not name.startswith("params.")]
    whole = [name for name in names if np.isfinite(arrays[name].values).all()] or names
    varying = [name for name in whole if np.ptp(arrays[name].values) > 1e-9] or whole
    if result.attrs["of"] == "uniform":
        return varying[0]
    return next((name for name in varying if "." not in name), varying[0])


def _grid(result: Result) -> list[str]:
    return [f"params.{name}" for name in np.ravel(result.attrs.get("grid", [])).tolist()]


def _diagram(result: Result, axes: "Axes", options: Options) -> None:
    x, y = options.x or f"params.{result.attrs['vary']}", next(iter(options.y), None) or _height(result)
    by = list(options.by or _grid(result))
    found = source(result, options).select([x, y, "branch", "stable", "type", *by, *_grid(result)])
    first, shown = style.colors_used(axes), set()
    for index, (key, part) in enumerate(split(found, by), first):
        look = style.stroke(options, index)
        words = [
            f"{options.name(name)} = {value:g}"
            for name, value in zip(by, key, strict=True)
            if not isinstance(value, str)
        ]
        axes.plot(
            [], [], **look, label=", ".join([style.label(options.label)] if options.label else words) or None
        )
        for _, branch in split(part, ["branch", *_grid(result)]):
            stable = np.nan_to_num(branch["stable"].astype(float), nan=-1)
            # A special point counts as stable if either side is, so a step is as stable as its worse end.
            steps = np.minimum(stable[:-1], stable[1:])
            for start, end in pairwise(
                [0, *np.flatnonzero(np.diff(steps)) + 1, len(steps)] if len(steps) else []
            ):
                shown.add(int(steps[start]))
                dashes: dict[str, Any] = (
                    {} if options.line else {"linestyle": style.STABILITY[int(steps[start])][1]}
                )
                axes.plot(branch[x][start : end + 1], branch[y][start : end + 1], **look | dashes)
    for state, (text, dashes_of) in style.STABILITY.items():
        if state in shown and shown != {1}:
            axes.plot([], [], color=style.GREY, linestyle=dashes_of, label=text, gid="key")
    labelled = np.count_nonzero(np.isin(found["type"], list(TYPES))) <= MOST_LABELS
    for kind, (letter, name, marker, color) in TYPES.items():
        xs, ys = (found[column][found["type"] == kind] for column in (x, y))
        if len(xs):
            look = {"color": style.COLORS[color], "markeredgecolor": "white", "markeredgewidth": 0.5}
            axes.plot(xs, ys, marker, markersize=5.5, zorder=3, label=f"{letter}: {name}", gid="key", **look)
        for place in zip(xs, ys, strict=True) if labelled else ():
            offset = (-7, 3) if kind == "fold" else (3, -9)
            axes.annotate(
                letter,
                place,
                xytext=offset,
                textcoords="offset points",
                fontsize=8,
                color=style.COLORS[color],
            )
    axes.set(xlabel=options.name(x), ylabel=_name(y, options))


def _name(column: str, options: Options) -> str:
    measure, dot, variable = column.partition(".")
    if dot and measure in ("rms", "peak") and column not in options.labels:
        return f"{measure} {options.name(variable)}"
    return options.name(column)


def _curves(result: Result, axes: "Axes", options: Options) -> None:
    x = options.x or f"params.{result.attrs['vary']}"
    y = next(iter(options.y), f"params.{result.attrs['then']}")
    axes.set(xlabel=options.name(x), ylabel=options.name(y))
    if "curve" not in result.arrays:
        return
    found = source(result, options).select([x, y, "type", "curve", *_grid(result)])
    for (kind,), part in split(found, ["type"]):
        text: str | None = style.label(options.label) if options.label else TYPES[kind][1]
        for _, curve in split(part, ["curve", *_grid(result)]):
            axes.plot(curve[x], curve[y], label=text, **style.stroke(options, TYPES[kind][3]))
            text = None
