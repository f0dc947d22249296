"""A field on separate nodes: a curve over time for each, or a field along a line for each."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import style
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs import snapshots
from nfsim.plot.runs.frames import frames_in_window, thinned
from nfsim.plot.runs.saved import SavedField

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Up to this many nodes are curves, each in a colour of the palette. More are the rows of a heat map.
FEW = 6
#: Up to this many nodes that each carry a line have a heat map each.
FEW_LINES = 4
#: The most values that curves are drawn from.
_MOST_VALUES = 2_000_000


def are_curves(field: SavedField, options: PlotOptions) -> bool:
    """Whether a field of one axis is drawn as a curve over time for each node."""
    axis = field.axes[0]
    if not axis.is_numbered or options.mark == "heatmap":
        return False
    return options.mark == "line" or (options.view != "spacetime" and len(axis.coordinates) <= FEW)


def curves(axes: "Axes", field: SavedField, options: PlotOptions) -> None:
    """A few nodes are named in the legend. More are shaded by their number, with a colour bar."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    axis = field.axes[0]
    count = len(axis.coordinates)
    frames = thinned(frames_in_window(field.times, options), max(_MOST_VALUES // count, 2))
    values = np.clip(field.values[frames], -style.LARGEST_VALUE, style.LARGEST_VALUE)
    shades = ScalarMappable(Normalize(0, count - 1), style.SEQUENTIAL)
    for node in range(count):
        look = style.stroke(options, node)
        if count <= FEW:
            look["label"] = f"{axis.label(options)} {node}"
        else:
            look |= {"linewidth": options.weight or 0.6}
            look |= {} if options.color else {"color": shades.to_rgba(np.array(node))}
        axes.plot(field.times[frames], values[:, node], **look)
    if count > FEW and not options.color and (bar := style.colorbar(shades, axes, axis.name, options)):
        axis.set_ticks(bar.ax.yaxis)
    axes.set(xlabel=options.name("t"), ylabel=options.name(field.name), title=field.caption(options))
    axes.margins(x=0)


def lines_of(field: SavedField, most: int) -> list[SavedField] | None:
    """For a field on a line and on no more than `most` nodes, the line of each node."""
    numbered = [axis.is_numbered for axis in field.axes]
    if sorted(numbered) != [False, True]:
        return None
    dimension = numbered.index(True)
    nodes, line = field.axes[dimension], field.axes[1 - dimension]
    if len(nodes.coordinates) > most:
        return None
    by_node = np.moveaxis(field.values, dimension + 1, 0)
    return [
        replace(field, axes=(line,), values=values, held={nodes.name: node, **field.held})
        for node, values in enumerate(by_node)
    ]


def on_one_scale(fields: list[SavedField], options: PlotOptions) -> PlotOptions:
    """The options with which each of these fields has the colours of all."""
    frames = thinned(frames_in_window(fields[0].times, options), 2000).tolist()
    norm = style.shading(np.concatenate([snapshots.extremes(field, frames) for field in fields]), options)[
        "norm"
    ]
    return replace(options, zlim=(norm.vmin, norm.vmax))
