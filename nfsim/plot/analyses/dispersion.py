"""Dispersion curves: the leading growth rate against the wavenumber, with the frequency beneath."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import Between, PlotOptions
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_FEWEST_FOR_A_LINE = 12


def _oscillates(result: Result, options: PlotOptions) -> bool:
    return not options.y and bool(np.any(result.arrays["frequency"].values > 0))


def size(result: Result, options: PlotOptions) -> tuple[float, float]:
    return (4.6, 4.4) if _oscillates(result, options) else (4.6, 3.4)


def _with_defaults(result: Result, options: PlotOptions) -> PlotOptions:
    """Choose x, the lines and their marks where the user has not."""
    varied = [name for name in result.arrays if name.startswith("params.")]
    wavenumbers, growth = result.arrays["wavenumber"].values, result.arrays["growth"].values
    domains_own = "wavenumbers" not in result.attrs.get("options", "")
    if options.x:
        x = options.x
    elif varied and np.ptp(wavenumbers) == 0:
        x = varied[-1]
    else:
        x = "wavenumber"
    if x == "wavenumber" and options.xlim is None and domains_own:
        options = replace(options, where={**_long_waves(wavenumbers, growth), **options.where})
    states = ["state"] if "state" in result.arrays else []
    by = tuple(name for name in (*states, *varied) if np.ptp(result.arrays[name].values) and name != x)
    mark = "points" if domains_own or len(np.unique(wavenumbers)) < _FEWEST_FOR_A_LINE else "line"
    return replace(options, x=x, by=options.by or by, mark=options.mark or mark)


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    options = _with_defaults(result, options)
    # An oscillation's waves have multipliers, and are stable below 1.
    size, pace, neutral = (
        ("multiplier", "angle", 1) if "multiplier" in result.arrays else ("growth", "frequency", 0)
    )
    if _oscillates(result, options) and not panel.axes:
        upper, lower = panel.subplots(2, sharex=True, height_ratios=(2, 1))
        columns.draw_on(result, lower, replace(options, y=(pace,), label="", colorbar=False))
    else:
        upper = lower = style.main_axes(panel)
    columns.draw_on(result, upper, replace(options, y=options.y or (size,)))
    if upper is not lower:
        upper.set_xlabel("")
    upper.axhline(
        0 if options.y and size not in options.y else neutral, color=style.GREY, linewidth=0.6, zorder=0
    )


def _long_waves(wavenumbers: np.ndarray, growth: np.ndarray) -> dict[str, Between]:
    """Leave out the grid's short waves, over which the curve is flat, so that its shape can be seen."""
    known = np.isfinite(growth)
    distinct = np.unique(wavenumbers)
    if len(distinct) < 64 or not known.any():
        return {}
    high = known & (growth >= (growth[known].max() + np.median(growth[known])) / 2)
    return {"wavenumber": Between(None, max(4 * wavenumbers[high].max(), distinct[24]))}
