"""Spots: their profiles along a radius, their radii over a parameter, and the growth of each mode."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.selection import source
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PROFILES = 6
#: A profile is drawn out to where it is within this share of its range from its value far away.
_VISIBLE = 0.01


def draw_radii(result: Result, axes: "Axes", free: list[str], options: PlotOptions) -> None:
    """Over the first of the parameters that vary, `free`; with none, each spot's peak against its radius."""
    x, y = (free[0], "radius") if free else ("radius", "peak")
    chosen = replace(options, x=options.x or x, y=options.y or (y,), by=options.by or tuple(free[1:]))
    columns.draw_on(result, axes, chosen)


def draw_profiles(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """Against the distance from the centre, stable spots first, with a dot at each edge."""
    if "profiles" not in result.groups:
        raise UsageError("this result holds no profiles: it has no spots, or was made with --no-profiles")
    stored, axis = result.groups["profiles"], result.attrs["axes"][0]
    variables = [name for name in result.attrs["variables"] if stored[name].values.ndim == 3]
    for name in options.variable:
        if name not in variables:
            raise unknown("variable", name, variables)
    found = source(result, options).select(["row", "radius", "stable"])
    # Undetermined stability ranks between stable, 1, and unstable, 0.
    stable = np.nan_to_num(found["stable"].astype(float), nan=0.5)
    shown = np.argsort(-stable, kind="stable")[:_MOST_PROFILES]
    several = len(shown) != 1
    names = options.variable or (variables[:1] if several else variables)

    farthest = 0.0
    for index, n in enumerate(shown):
        row, radius = found["row"][n], found["radius"][n]
        places = np.asarray(stored[axis].values[row])
        middle = len(places) // 2
        r = places[middle:] - places[middle]
        for order, name in enumerate(names):
            # Colours tell several spots apart, and then widths their variables.
            look = style.stroke(options, index if several else order)
            if several:
                look["linewidth"] /= 1 + order
            if not options.line:
                look["linestyle"] = {1: "-", 0: "--"}.get(stable[n], ":")
            words = f"radius {style.number(radius)}"
            label = f"{options.name(name)}, {words}" if len(names) > 1 else words
            values = np.asarray(stored[name].values[row])[middle:, middle]
            axes.plot(r, values, label=label if options.label is None else style.label(options.label), **look)
            if radius and name == variables[0]:
                axes.plot(radius, np.interp(radius, r, values), "o", color=look["color"], markersize=4)
            visible = np.abs(values - values[-1]) > _VISIBLE * np.ptp(values)
            farthest = max(farthest, 1.2 * radius, *r[visible][-1:])
    axes.set(xlabel="distance from the centre", ylabel=", ".join(map(options.name, names)))
    if farthest:
        axes.set_xlim(0, farthest)
    if len(stable) > len(shown):
        axes.set_title(f"{len(shown)} of {len(stable)} spots; unstable ones dashed", loc="right", fontsize=8)


def draw_modes(result: Result, axes: "Axes", options: PlotOptions) -> None:
    """The growth of each eigenvalue against its mode. A complex pair is an open circle."""
    from matplotlib.ticker import MaxNLocator

    found = source(result, options).select(["mode", "growth", "frequency"])
    color = style.color(options) if options.color else "black"
    oscillates = found["frequency"] != 0
    for chosen, face, words in ((~oscillates, color, "real"), (oscillates, "none", "complex pair")):
        # With real eigenvalues alone, no legend is needed.
        label = words if oscillates.any() else None
        if chosen.any():
            axes.plot(
                found["mode"][chosen],
                found["growth"][chosen],
                "o",
                color=color,
                markerfacecolor=face,
                markersize=options.weight or 5,
                label=style.label(options.label) if options.label else label,
            )
    axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="azimuthal mode", ylabel=r"Re $\lambda$")
