"""Dispersion curves: the leading growth rate against the wavenumber, with the frequency beneath."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import Between, Options
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


def _oscillates(result: Result, options: Options) -> bool:
    return not options.y and bool(np.any(result.arrays["frequency"].values > 0))


def size(result: Result, options: Options) -> tuple[float, float]:
    return 4.6, 4.4 if _oscillates(result, options) else 3.4


def draw(result: Result, panel: "SubFigure", options: Options) -> None:
    varied = [name for name in result.arrays if name.startswith("params.")]
    wavenumbers, growth = (result.arrays[name].values for name in ("wavenumber", "growth"))
    x = options.x or (varied.pop() if varied and np.ptp(wavenumbers) == 0 else "wavenumber")
    if x == "wavenumber" and options.xlim is None and "wavenumbers" not in result.attrs.get("options", ""):
        options = replace(options, where={**_long_waves(wavenumbers, growth), **options.where})
    apart = [name for name in ("state", *varied) if np.ptp(result.arrays[name].values) and name != x]
    sparse = "wavenumbers" not in result.attrs.get("options", "") or len(np.unique(wavenumbers)) < 12
    mark = options.mark or ("points" if sparse else "line")
    options = replace(options, x=x, by=options.by or tuple(apart), mark=mark)
    if _oscillates(result, options) and not panel.axes:
        upper, lower = panel.subplots(2, sharex=True, height_ratios=(2, 1))
        columns.draw_on(result, lower, replace(options, y=("frequency",), label="", colorbar=False))
    else:
        upper = lower = style.main_axes(panel)
    columns.draw_on(result, upper, replace(options, y=options.y or ("growth",)))
    if upper is not lower:
        upper.set_xlabel("")
    upper.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)


def _long_waves(wavenumbers: np.ndarray, growth: np.ndarray) -> dict[str, Between]:
    """Leave out the grid's short waves, over which the curve is flat, so that its shape can be seen."""
    known = np.isfinite(growth)
    distinct = np.unique(wavenumbers)
    if len(distinct) < 64 or not known.any():
        return {}
    high = known & (growth >= (growth[known].max() + np.median(growth[known])) / 2)
    return {"wavenumber": Between(None, max(4 * wavenumbers[high].max(), distinct[24]))}
