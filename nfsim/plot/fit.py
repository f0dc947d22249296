"""A fit: for each observed column, the data with their errors against the model, and the residuals below."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import Columns, is_text, split
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: More observed columns than this are drawn only if `variable` names them.
_MOST_PANELS = 6
#: With more conditions than this, the legend does not name them.
_MOST_NAMED = 8
#: More observations than this in a panel are drawn small and without their bars, which would hide the model.
_CROWDED = 150
#: The pixels that are kept free round the legend, since the layout may yet change the panel's size.
_LEGEND_MARGIN = 4


def _group(result: Result, name: str, observable: str) -> Columns:
    columns = {key: np.asarray(array.values) for key, array in result.groups.get(name, {}).items()}
    return {key: values[columns["observable"] == observable] for key, values in columns.items()}


def _observables(result: Result, options: PlotOptions) -> list[str]:
    names = list(dict.fromkeys(np.asarray(result.groups["observations"]["observable"].values).tolist()))
    for name in options.variable:
        if name not in names:
            raise unknown("observed column", name, names)
    return list(options.variable) or names[:_MOST_PANELS]


def _rows_and_columns(count: int) -> tuple[int, int]:
    across = count if count <= 3 else (count + 1) // 2
    return math.ceil(count / across), across


def size(result: Result, options: PlotOptions) -> tuple[float, float]:
    down, across = _rows_and_columns(len(_observables(result, options)))
    return 4.6 * across, 4.0 * down


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    names = _observables(result, options)
    if panel.axes:
        # Over another layer there is room for one, without its residuals.
        _draw_one(result, names[0], panel.axes[0], None, options)
        return
    down, across = _rows_and_columns(len(names))
    grid = panel.add_gridspec(2 * down, across, height_ratios=[3.5, 1] * down)
    for i, name in enumerate(names):
        row, column = divmod(i, across)
        axes = panel.add_subplot(grid[2 * row, column])
        _draw_one(result, name, axes, panel.add_subplot(grid[2 * row + 1, column], sharex=axes), options)
        axes.tick_params(labelbottom=False)


def _across_and_by(result: Result, data: Columns, options: PlotOptions) -> tuple[str, list[str]]:
    """The time, the frequency or else the condition with most values; and the other conditions that vary."""
    varied = [key for key in data if key.startswith("params.") and len(np.unique(data[key])) > 1]
    places = [
        key for key, array in result.groups["observations"].items() if array.attrs.get("role") == "place"
    ]
    along = [key for key in places if not np.isnan(data[key]).any()]
    if options.x:
        x = options.x if options.x in data else f"params.{options.x}"
        if x not in data:
            raise unknown("column", options.x, data)
    else:
        x = next(iter(along + sorted(varied, key=lambda key: -len(np.unique(data[key])))), "row")
    return x, [key for key in varied if key != x]


def _draw_one(result: Result, name: str, axes: "Axes", below: "Axes | None", options: PlotOptions) -> None:
    data, curves = _group(result, "observations", name), _group(result, "curves", name)
    data["row"] = np.arange(len(data["observed"]))
    x, by = _across_and_by(result, data, options)
    parts = list(split(data, by))
    is_crowded = len(data[x]) > _CROWDED
    lines = dict(split(curves, by)) if x == "t" and curves else {}
    for index, (key, part) in enumerate(parts):
        color = style.color(options, index)
        words = [f"{options.name(k)} = {_text(value)}" for k, value in zip(by, key, strict=True)]
        label = ", ".join(words) if len(parts) <= _MOST_NAMED else None
        dots: dict[str, Any] = {
            "marker": "o",
            "linestyle": "none",
            "color": color,
            "markersize": 1.5 if is_crowded else 3.5,
        }
        bars = None if is_crowded else np.nan_to_num(part["error"])
        axes.errorbar(_places(part[x]), part["observed"], bars, elinewidth=0.7, label=label or None, **dots)
        _draw_model(axes, lines.get(key, part), x, color if by else "black")
        if below is not None:
            below.plot(_places(part[x]), part["residual"], **dots)
    key_color = "black" if by else style.color(options, 0)
    axes.plot([], [], "o", color=key_color, markersize=3.5, label="data" if is_crowded else "data ± error")
    axes.plot(
        [],
        [],
        color="black",
        label="model ± s.e. of its runs" if "model_error" in data and not lines else "model",
    )
    axes.set_ylabel(options.name(name))
    (axes if below is None else below).set_xlabel(options.name(x))
    if x == "f" and (data["observed"] > 0).all():
        axes.set_yscale("log")
    _legend_clear_of_the_data(axes)
    if below is not None:
        below.axhline(0, color=style.GREY, linewidth=0.6)
        below.set_ylabel("misfit / error")


def _legend_clear_of_the_data(axes: "Axes") -> None:
    """Where even the best place covers a point or the model, the legend gets a strip at the top."""
    axes.autoscale_view()
    legend = axes.legend()
    box = legend.get_window_extent().padded(_LEGEND_MARGIN)
    if not any(box.count_contains(axes.transData.transform(line.get_xydata())) for line in axes.lines):
        return
    legend = axes.legend(loc="upper center", ncols=2, columnspacing=1)
    share = min((legend.get_window_extent().height + 2 * _LEGEND_MARGIN) / axes.bbox.height, 0.5)
    _, top = axes.transData.inverted().transform(axes.transAxes.transform((0, 1 / (1 - share))))
    axes.set_ylim(top=top)


def _draw_model(axes: "Axes", part: Columns, x: str, color: str) -> None:
    order = np.argsort(part[x], kind="stable")
    places, model = _places(part[x][order]), part["model"][order]
    is_line = not is_text(part[x]) and len(np.unique(part[x])) > 1
    look: dict[str, Any] = {} if is_line else {"linestyle": "none", "marker": "_", "markersize": 14}
    axes.plot(places, model, color=color, zorder=3, **look)
    if "model_error" in part:
        error = part["model_error"][order]
        axes.fill_between(places, model - error, model + error, color=color, alpha=0.18, linewidth=0)


def _places(values: np.ndarray) -> np.ndarray:
    return np.array([style.label(text) for text in values]) if is_text(values) else values


def _text(value: float | str) -> str:
    return style.label(value) if isinstance(value, str) else style.number(value)
