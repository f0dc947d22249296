"""A run's power spectra, over frequency."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.meanings import spectra_in
from nfsim.plot.option_forms import ends_or
from nfsim.plot.options import PlotOptions, unknown
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The axis ends at twice the last frequency with this share of the highest power, so that the peaks show.
_FAINT = 1e-3
_FEWEST_SHOWN = 24


def draw(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """Those under `variable`, or else all. Over another layer they keep to its frequencies."""
    known = spectra_in(result)
    if not known:
        raise UsageError("this run has no spectrum: add a measure such as `spectrum: power(p)`")
    for name in options.variable:
        if name not in known:
            raise unknown("spectrum", name, known)
    names, first = list(options.variable or known), style.colors_used(axes)
    below = tuple(axes.dataLim.intervalx) if axes.has_data() else None
    for index, name in enumerate(names):
        (dim,), power = result.arrays[name].dims, np.asarray(result.arrays[name].values)
        f = np.asarray(result.arrays[dim].values)
        lo, hi = ends_or(options.xlim, *(below or (0, np.inf if options.xlog else reach(f, power))))
        shown = slice(
            max(int(np.searchsorted(f, lo)) - 1, int(options.xlog)), int(np.searchsorted(f, hi)) + 1
        )
        words = [style.label(options.label)] if options.label else []
        if len(names) > 1:
            words.append(options.name(name))
        look = style.stroke(options, first + index)
        look["linewidth"] = options.weight or 0.9
        axes.plot(f[shown], power[shown], label=", ".join(words) or None, **look)
        axes.set_xlabel(options.name(dim))
    axes.set_ylabel(options.name(names[0]) if len(names) == 1 else "power")
    axes.margins(x=0)
    use_log_scale(axes)


def reach(f: np.ndarray, power: np.ndarray) -> float:
    """The highest frequency that is worth showing, of spectra that lie along the last dimension."""
    strong = power > _FAINT * np.fmax.reduce(power, axis=-1, initial=0, keepdims=True)
    if not strong.any() or (power < 0).any():  # Negative values are a function of it, such as decibels.
        return np.inf
    return max(2 * float(f[strong].max()), _FEWEST_SHOWN * float(np.nanmin(f[..., 1])))


def use_log_scale(axes: "Axes") -> None:
    """For the power, unless there is none, or it has negative values, as decibels do."""
    is_signed = any((np.asarray(line.get_ydata(), float) < 0).any() for line in axes.lines)
    if axes.dataLim.intervaly[1] > 0 and not is_signed:
        axes.set_yscale("log", nonpositive="mask")
