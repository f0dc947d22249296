"""Eigenvalues in the complex plane; for a wave, over the zero contours of its Evans function."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.analyses.orbits import draw_multipliers
from nfsim.plot.analyses.spots import draw_modes
from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import source, varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes, free = style.main_axes(panel), varied(result)
    if options.x or options.y or options.z or options.group or (free and not options.at):
        x = options.x or next(iter(free), None)
        columns.draw_on(result, axes, replace(options, x=x, y=options.y or ("growth",)))
        return
    if "mode" in result.arrays:
        draw_modes(result, axes, options)
        return
    if "multiplier" in result.arrays:
        draw_multipliers(result, axes, options)
        return
    if "evans" in result.groups:
        _evans_contours(result, axes)
    found = source(result, options).select(["growth", "frequency"])
    growth, frequency = np.tile(found["growth"], 2), np.append(found["frequency"], -found["frequency"])
    axes.axvline(0, color=style.GREY, linewidth=0.6, zorder=0)
    color = style.color(options) if options.color else "black"
    label = style.label(options.label) if options.label else None
    axes.plot(growth, frequency, "o", color=color, markersize=options.weight or 4, label=label, clip_on=False)
    axes.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$ (angular frequency)")


def _evans_contours(result: Result, axes: "Axes") -> None:
    """The lines on which Re E or Im E is 0. They cross at the eigenvalues, and E(conj s) = conj E(s)."""
    samples = {name: np.asarray(array.values) for name, array in result.groups["evans"].items()}
    x, y = np.unique(samples["growth"]), np.unique(samples["frequency"])
    # Im E vanishes on the whole real axis; the rows on either side of it put the contour there.
    y = np.append(-y[:0:-1], y[1:])
    for name, sign, text, color in (("real", 1, "Re", "blue"), ("imag", -1, "Im", "red")):
        upper = samples[name].reshape(-1, x.size)[1:]
        table = np.vstack([sign * upper[::-1], upper])
        if table.min() < 0 < table.max():
            axes.contour(x, y, table, [0], colors=[style.PALETTE[color]], linewidths=0.8)
            axes.plot([], [], color=style.PALETTE[color], linewidth=0.8, label=f"{text} $E$ = 0", gid="key")
