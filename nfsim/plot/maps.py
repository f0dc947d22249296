"""One quantity over two others: heat maps, maps of categories, contours and coloured points."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import MAX_VALUES, is_text, numbers, split
from nfsim.plot.summaries import Statistic, statistic_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(axes: "Axes", x: np.ndarray, y: np.ndarray, z: np.ndarray, options: PlotOptions) -> None:
    """Draw z over x and y, which are columns of equal length. Text and booleans in z are categories."""
    x, y = numbers(x, "x"), numbers(y, "y")
    placed = np.isfinite(x) & np.isfinite(y)
    x, y, z = x[placed], y[placed], z[placed]
    if not z.size:
        return
    categorical = is_text(z) or z.dtype == bool
    if categorical:
        z, category_colors = _categories(axes, z, options)
    else:
        z, category_colors = z.astype(float), {}
    image: Any
    if options.mark in ("points", "line"):
        colors = category_colors or style.shading(z, options)
        image = axes.scatter(x, y, (options.weight or 4) ** 2, z, linewidths=0, **colors)
    else:
        xs, ys, table = _tabulate(x, y, z, None if categorical else statistic_for(str(options.z), z, options))
        if options.mark == "contour":
            contours(axes, xs, ys, table, options)
            return
        across, up = edges(xs, options.xlog), edges(ys, options.ylog)
        colors = category_colors or style.shading(table, options)
        image = axes.pcolormesh(across, up, table, rasterized=True, alpha=options.alpha, **colors)
        axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
        if options.levels:
            contours(axes, xs, ys, table, options)
    if not categorical:
        style.colorbar(image, axes, str(options.z), options)


def _categories(axes: "Axes", z: np.ndarray, options: PlotOptions) -> tuple[np.ndarray, dict[str, Any]]:
    """Each value's number, and the `cmap` and `norm` that colour those. Each gets an entry in the legend."""
    from matplotlib.colors import ListedColormap, Normalize

    names, codes = np.unique(z, return_inverse=True)
    colors = [style.COLORS[index % len(style.COLORS)] for index in range(len(names))]
    for name, color in zip(names.tolist(), colors, strict=True):
        if name == "":
            continue
        if isinstance(name, str):
            text = options.name(name)
        elif name:
            text = options.name(str(options.z))
        else:
            text = f"not {options.name(str(options.z))}"
        axes.plot(
            [], [], "s", color=color, markersize=7, alpha=options.alpha, label=text, gid=style.LEGEND_KEY
        )
    look = {"cmap": ListedColormap(colors), "norm": Normalize(-0.5, len(names) - 0.5)}
    return np.where(z.astype(object) == "", np.nan, codes), look


def _tabulate(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, statistic: Statistic | None
) -> tuple[np.ndarray, ...]:
    """z on the grid of the distinct x and y. Rows that share a cell, such as repeats, are reduced to one.

    With no `statistic` the last counts.
    """
    (xs, column), (ys, row) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    if xs.size * ys.size > min(MAX_VALUES, 100 * z.size):
        raise UsageError("x and y do not lie on a grid, as a heat map needs: use the mark `points`")
    known = np.isfinite(z)
    cell, z = (row * xs.size + column)[known], z[known]
    table = np.full(xs.size * ys.size, np.nan)
    table[cell] = z
    if statistic is None or len(np.unique(cell)) == len(cell):
        return xs, ys, table.reshape(ys.size, xs.size)
    if statistic.ring or statistic.reduce == "median":
        for (index,), part in split({"cell": cell, "z": z}, ["cell"]):
            table[index] = statistic(part["z"]).middle
    else:
        counts = np.bincount(cell, minlength=table.size)
        np.divide(np.bincount(cell, z, table.size), counts, out=table, where=counts > 0)
    return xs, ys, table.reshape(ys.size, xs.size)


def edges(centres: np.ndarray, log: bool = False) -> np.ndarray:
    """The borders of the cells about ascending centres."""
    if log and centres[0] > 0:
        return np.exp(edges(np.log(centres)))
    if centres.size == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def contours(axes: "Axes", x: np.ndarray, y: np.ndarray, table: np.ndarray, options: PlotOptions) -> None:
    """Lines of equal value in `table[y, x]`: in colour if they stand alone, and black over a heat map."""
    if min(table.shape) < 2 or not np.isfinite(table).any():
        return
    look = style.stroke(options, style.colors_used(axes))
    if options.color is None and options.mark != "contour":
        look["color"] = "black"
    lines = axes.contour(
        x,
        y,
        np.ma.masked_invalid(table),
        levels=sorted(set(options.levels)) or 7,
        colors=[look["color"]],
        linestyles=look["linestyle"],
        linewidths=options.weight or 1.1,
    )
    rim = style.halo(2.2) if options.mark != "contour" else []
    lines.set_path_effects(rim)
    if len(options.levels) != 1:
        for text in axes.clabel(lines, fontsize=8, fmt=style.number):
            text.set_path_effects(rim)
    # Contours have no entry of their own in a legend.
    axes.plot([], [], label=options.label and style.label(options.label), **look)
