"""The regimes of runs: their speeds over one parameter, or a map over two."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import maps, style
from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import source
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A regime has the same colour in every picture.
REGIMES = {
    "tracking": style.PALETTE["blue"],
    "aliased": style.PALETTE["sky"],
    "faster": style.PALETTE["green"],
    "reversed": style.PALETTE["red"],
    "stationary": style.PALETTE["yellow"],
    "extinct": style.GREY,
}


def draw_regimes(result: Result, axes: "Axes", free: list[str], options: PlotOptions) -> None:
    """`free` are the columns of the parameters that vary, and that `at` has not fixed."""
    data = source(result, options)
    x = options.x or (free[0] if free else "stimulus_speed")
    others = [key for key in free if key != data.key(x)]
    if others and options.view != "speeds" and all(data.key(y) in others for y in options.y):
        if len(others) > 1:
            raise UsageError(f"a map has two parameters: fix {others[-1].removeprefix('params.')} with `at`")
        _map(axes, data.select([x, others[0], "regime"]), x, others[0], options)
        if "turns" in result.arrays:  # A file of the first release has none.
            locked = data.select([x, others[0], "turns"])
            _mark_turns(axes, locked[x], locked[others[0]], locked["turns"], size=3)
        return
    y = options.y[0] if options.y else "speed"
    found = data.select([x, y, "stimulus_speed", "intrinsic_speed", "regime"])
    order = np.argsort(found[x])
    if y == "speed" and not others:
        axes.plot(
            found[x][order], found["stimulus_speed"][order], "--", color=style.GREY, lw=0.8, label="stimulus"
        )
    if y == "speed" and np.isfinite(found["intrinsic_speed"]).any():
        axes.plot(found[x], found["intrinsic_speed"], "_", color="black", markersize=8, label="free wave")
    for name, color in REGIMES.items():
        chosen = found["regime"] == name
        if not chosen.any():
            continue
        if name == "extinct":
            # A wave that died has no speed, and is marked at 0.
            axes.plot(found[x][chosen], np.nan_to_num(found[y][chosen]), "x", color=color, label=name)
        else:
            axes.plot(found[x][chosen], found[y][chosen], "o", color=color, label=name)
    if "turns" in result.arrays:
        locked = data.select([x, y, "turns"])
        _mark_turns(axes, locked[x], locked[y], locked["turns"], size=8)
    axes.set(xlabel=options.name(x), ylabel=options.name(y))


def _mark_turns(axes: "Axes", x: np.ndarray, y: np.ndarray, turns: np.ndarray, size: float) -> None:
    """An outline on each run that is locked with turns other than 0, of one shape for each number."""
    turns = np.asarray(turns, float)
    numbers = sorted(set(turns[np.isfinite(turns)].tolist()) - {0}, key=abs)
    for number, marker in zip(numbers, style.MARKERS, strict=False):
        look: dict[str, Any] = {
            "markersize": size,
            "fillstyle": "none",
            "markeredgewidth": 0.6,
            "color": "black",
        }
        label = f"locked, turns {style.number(number)}"
        axes.plot(x[turns == number], y[turns == number], marker, label=label, gid=style.LEGEND_KEY, **look)


def _map(axes: "Axes", found: dict[str, np.ndarray], x: str, y: str, options: PlotOptions) -> None:
    """Each cell has its commonest regime over repeats."""
    from matplotlib.colors import ListedColormap

    (xs, column), (ys, row) = (np.unique(found[key], return_inverse=True) for key in (x, y))
    if not xs.size:
        return
    votes = np.zeros((len(REGIMES), ys.size, xs.size))
    for code, name in enumerate(REGIMES):
        np.add.at(votes[code], (row, column), found["regime"] == name)
    table = np.ma.masked_where(votes.sum(axis=0) == 0, votes.argmax(axis=0))
    look: dict[str, Any] = {
        "cmap": ListedColormap(list(REGIMES.values())),
        "vmin": -0.5,
        "vmax": len(REGIMES) - 0.5,
    }
    across, up = maps.edges(xs, options.xlog), maps.edges(ys, options.ylog)
    axes.pcolormesh(across, up, table, rasterized=True, alpha=options.alpha, **look)
    for code, (name, color) in enumerate(REGIMES.items()):
        if code in table.compressed():
            axes.plot([], [], "s", color=color, markersize=7, alpha=options.alpha, label=name, gid="key")
    axes.set(xlabel=options.name(x), ylabel=options.name(y), xlim=across[[0, -1]], ylim=up[[0, -1]])
