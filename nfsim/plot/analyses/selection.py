"""The lasting speed against the input's strength; or over a grid, where it changes."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: The fates that have no speed: what each is called, and its colour.
_OTHER_FATES = {
    "uniform": ("no wave", style.GREY),
    "unsettled": ("unsettled", style.PALETTE["black"]),
    "failed": ("failed", style.PALETTE["black"]),
}


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes = style.main_axes(panel)
    if options.y or options.z or options.group:
        columns.draw_on(result, axes, options)
        return
    runs = {name: np.asarray(array.values) for name, array in result.groups["runs"].items()}
    solved = f"params.{result.attrs['solve']}"
    for name, value in options.at.items():
        key = f"params.{name.removeprefix('params.')}"
        if key not in runs:
            raise UsageError(f"plot option 'at': {name!r} is not a parameter of the grid")
        nearest = runs[key][np.argmin(np.abs(runs[key] - float(value)))]
        runs = {column: values[runs[key] == nearest] for column, values in runs.items()}
    free = [key for key in runs if key.startswith("params.") and key != solved and np.ptp(runs[key]) > 0]
    if len(free) > 1:
        raise UsageError(f"a map has two parameters: fix {free[-1].removeprefix('params.')} with `at`")
    if free:
        _map(axes, runs, free[0], solved, options)
    else:
        _staircase(axes, result, runs, solved, options)


def _stretches(values: np.ndarray, fates: np.ndarray, speeds: np.ndarray) -> list[tuple[float, float, int]]:
    """The ranges of ascending values that have one fate: their ends, and the index of a run in each."""
    rounded = np.nan_to_num(speeds / (np.nanmax(np.abs([*speeds, 0])) or 1)).round(5)
    changes = np.flatnonzero((fates[1:] != fates[:-1]) | (rounded[1:] != rounded[:-1]))
    ends = [values[0], *(values[changes] + values[changes + 1]) / 2, values[-1]]
    return list(zip(ends[:-1], ends[1:], [0, *(changes + 1)], strict=True))


def _staircase(
    axes: "Axes", result: Result, runs: dict[str, np.ndarray], solved: str, options: PlotOptions
) -> None:
    values, fates, speeds = runs[solved], runs["fate"], runs["speed"].astype(float)
    if "grid" not in result.attrs:  # On a grid, those of the first point are stored.
        for index, speed in enumerate(np.atleast_1d(result.attrs["stable_speeds"])):
            label = "" if index else "stable waves"
            axes.axhline(speed, color=style.GREY, lw=0.6, ls=":", label=label, gid=style.LEGEND_KEY)
    look, named = style.stroke(options), set()
    for lo, hi, index in _stretches(values, fates, speeds):
        if fates[index] == "wave":
            axes.plot([lo, hi], [speeds[index]] * 2, **look)
            continue
        name, color = _OTHER_FATES[fates[index]]
        hatch = None if fates[index] == "uniform" else "//"
        label = "" if name in named else name
        axes.axvspan(lo, hi, color=color, alpha=0.2, lw=0, hatch=hatch, label=label)
        named.add(name)
    axes.plot(values, speeds, "o", color=look["color"], markersize=3, label="runs")
    axes.set(xlabel=options.name(solved), ylabel="lasting speed")


def _map(axes: "Axes", runs: dict[str, np.ndarray], x: str, solved: str, options: PlotOptions) -> None:
    """A bar at each value of the grid, coloured by the fate."""
    xs = np.unique(runs[x])
    edges = np.concatenate([[1.5 * xs[0] - xs[1] / 2], (xs[1:] + xs[:-1]) / 2, [1.5 * xs[-1] - xs[-2] / 2]])
    speeds = runs["speed"].astype(float)
    names = [f"speed {style.number(speed)}" for speed in np.unique(speeds[np.isfinite(speeds)])]
    names = list(dict.fromkeys(names))
    # Where the grid changes the waves themselves, their speeds are too many to name.
    shading = style.shading(speeds, options) if len(names) > 6 else None
    colors = {} if shading else dict(zip(names, style.COLORS, strict=False))
    for index, at in enumerate(xs):
        here = runs[x] == at
        fates, own = runs["fate"][here], speeds[here]
        for lo, hi, run in _stretches(runs[solved][here], fates, own):
            if fates[run] != "wave":
                name, color = _OTHER_FATES[fates[run]]
                colors[name] = color
            elif shading:
                color = shading["cmap"](shading["norm"](own[run]))
            else:
                color = colors[f"speed {style.number(own[run])}"]
            axes.fill_between(edges[index : index + 2], lo, hi, color=color, lw=0)
    for name, color in colors.items():
        axes.plot([], [], "s", color=color, markersize=7, label=name, gid=style.LEGEND_KEY)
    if shading:
        from matplotlib.cm import ScalarMappable

        style.colorbar(ScalarMappable(**shading), axes, "speed", options)
    ylim = runs[solved].min(), runs[solved].max()
    axes.set(xlabel=options.name(x), ylabel=options.name(solved), xlim=edges[[0, -1]], ylim=ylim)
