"""A sweep's measures: histograms over repeats, curves over one name, and heat maps over two."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, series, style, trials
from nfsim.plot.decoration import small_legend
from nfsim.plot.meanings import frequencies_of, spectra_in
from nfsim.plot.options import Between, PlotOptions, unknown
from nfsim.plot.runs.spectra import reach, use_log_scale
from nfsim.plot.selection import is_text, source
from nfsim.plot.summaries import statistic_for
from nfsim.store import Result
from nfsim.store.tables import sweep_measures, trial_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: More measures than this are drawn only if `variable` names them.
MOST_MEASURES = 6
#: A second name with up to this many values gives a curve for each, and with more a heat map.
MOST_CURVES = 5
#: The ratios of a geometric series differ by rounding alone, which is far less than this.
_EQUAL_RATIOS = 1e-9
#: The `point_status` of a point that is done.
_DONE = 1


def _names_to_draw(result: Result, options: PlotOptions) -> list[str]:
    for name in options.variable:
        if name not in result.arrays:
            raise unknown("measure", name, sweep_measures(result))
    grid = result.arrays["point_status"].dims
    tracks = [name for name, array in result.arrays.items() if name != "t" and array.dims[:-1] == grid]
    names = (
        list(options.variable) or ([*sweep_measures(result), *spectra_in(result)] or tracks)[:MOST_MEASURES]
    )
    if not names:
        raise UsageError("this sweep holds no measure or track: name what to draw with --x, --y and --z")
    return names


def _rows_and_columns(count: int) -> tuple[int, int]:
    across = count if count <= 3 else (count + 1) // 2
    return math.ceil(count / across), across


def size(result: Result, options: PlotOptions) -> tuple[float, float]:
    down, across = _rows_and_columns(len(_names_to_draw(result, options)))
    return 4.6 * across, 3.4 * down


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    if not (result.arrays["point_status"].values == _DONE).any():
        raise UsageError("no point of this sweep is done, so there is nothing to draw")
    names = _names_to_draw(result, options)
    # Over another layer there is room for one.
    places = panel.axes[:1] or [
        panel.add_subplot(*_rows_and_columns(len(names)), i + 1) for i in range(len(names))
    ]
    for name, axes in zip(names, places, strict=False):
        chosen = _options_for(result, name, options)
        if _is_geometric(result, chosen.x):
            chosen = replace(chosen, xlog=True)
            axes.set_xscale("log")
        if chosen.z and _is_geometric(result, chosen.y[0]):
            chosen = replace(chosen, ylog=True)
            axes.set_yscale("log")
        columns.draw_on(result, axes, chosen)
        if name in spectra_in(result):
            use_log_scale(axes)
        held = [key for key in chosen.where if key not in options.where and key != chosen.x]
        if held:
            axes.set_title(", ".join(f"{options.name(key)} = {_first_value(result, key)}" for key in held))
        if chosen.mark == "histogram":
            _mark_mean(axes, result, name, chosen)
        elif chosen.x in result.arrays["point_status"].dims:
            _mark_failures(axes, result, chosen)
        if axes is not places[0] and not chosen.z and not axes.get_legend():
            small_legend(axes, options, fewest=1)


def _is_geometric(result: Result, name: str | None) -> bool:
    """Whether this is an axis of the grid with equal ratios, over a factor of ten or more."""
    if name not in result.arrays["point_status"].dims:
        return False
    values = result.arrays[str(name)].values
    if is_text(values) or len(values) < 3 or not 0 < 10 * values.min() <= values.max() < np.inf:
        return False
    return bool(np.ptp(np.diff(np.log(values))) < _EQUAL_RATIOS)


def _first_value(result: Result, name: str) -> str:
    value = result.arrays[name].values[0]
    return style.label(value) if isinstance(value, str) else style.number(value)


def _options_for(result: Result, name: str, options: PlotOptions) -> PlotOptions:
    """The options with which `columns` draws the measure or track `name`.

    The longest axes of the grid are drawn, and any others are held at their first value.
    """
    grid = result.arrays["point_status"].dims
    values = {dim: result.arrays[dim].values for dim in grid if dim != "repeat"}
    pinned = {*options.at, *(k for k, v in options.where.items() if isinstance(v, tuple) and len(v) == 1)}
    free = [dim for dim in values if len(values[dim]) > 1 and dim not in pinned]
    if name in spectra_in(result):
        return _options_for_spectrum(result, name, replace(options, by=options.by or tuple(free)))
    if name in series.numbered_series(result):
        return series.options_for(result, name, options)
    if result.arrays[name].dims != grid:
        return replace(options, x="t", y=(name,), by=options.by or tuple(free), mark=options.mark or "line")
    if trial_columns(result):
        return trials.options_for(result, name, options)
    if options.mark == "histogram" or (not free and "repeat" in grid):
        return replace(options, x=name, by=options.by or tuple(free), mark="histogram")
    ranked = sorted(
        free or values, key=lambda dim: (dim in options.by, is_text(values[dim]), -len(values[dim]))
    )
    x = ranked[0]
    held = {dim: (values[dim][0],) for dim in ranked[2:] if dim in free and dim not in options.by}
    options = replace(options, where={**held, **options.where})
    if len(free) > 1:
        second = ranked[1]
        too_many_curves = len(values[second]) > MOST_CURVES and not is_text(values[second])
        if options.mark in ("heatmap", "contour") or (
            too_many_curves and not options.mark and not options.by
        ):
            x, y = (dim for dim in grid if dim in (x, second))
            return replace(options, x=x, y=(y,), z=name, mark=options.mark or "heatmap")
        options = replace(options, by=options.by or (second,))
    mark = options.mark or ("points" if is_text(values[x]) else "line")
    marker = options.marker or ("circle" if len(values[x]) <= 30 else None)
    return replace(options, x=x, y=(name,), mark=mark, marker=marker)


def _options_for_spectrum(result: Result, name: str, options: PlotOptions) -> PlotOptions:
    """Lines over the frequencies that hold the power."""
    x = frequencies_of(result, name)
    f, power = (np.asarray(result.arrays[key].values) for key in (x, name))
    lo, hi = options.xlim or (None, reach(np.broadcast_to(f, power.shape), power))
    where = {x: Between(lo, hi), **options.where}
    return replace(options, x=x, y=(name,), mark=options.mark or "line", where=where)


def _mark_mean(axes: "Axes", result: Result, name: str, options: PlotOptions) -> None:
    values = source(result, options).select([name])[name]
    values = values[np.isfinite(values)]
    if values.size > 1 and not options.by:
        statistic = statistic_for(name, values.astype(float), replace(options, reduce="mean", spread="error"))
        mean, below, above = statistic(values)
        if np.isnan(mean):
            text = f"no mean direction (n = {values.size})"
        elif statistic.is_share:
            text = f"share {mean:.3g} (95%: {mean - below:.2g} to {mean + above:.2g}, n = {values.size})"
        else:
            text = f"{statistic.middle_name} {mean:.4g} ± {above:.2g} (s.e., n = {values.size})"
        axes.axvline(mean, ymax=0.72, color="black", linewidth=1, label=text)
        axes.margins(y=0.4)
        axes.legend()


def _mark_failures(axes: "Axes", result: Result, options: PlotOptions) -> None:
    """A cross where any run failed, since a gap alone could be a point that is pending."""
    plane = [str(options.x), *(options.y if options.z else ())]
    found = source(result, options).select([*plane, "point_status"])
    failed = found["point_status"] == "failed"
    if failed.any() and not is_text(found[plane[0]]):
        x = found[plane[0]][failed]
        y = found[plane[1]][failed] if options.z else np.full(len(x), 0.02)
        transform = axes.transData if options.z else axes.get_xaxis_transform()
        axes.plot(x, y, "x", color=style.GREY, markeredgewidth=0.7, transform=transform, label="failed")
