"""The weights and delays of a two-point kernel as matrices: a row for each receiving point."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import style
from nfsim.plot.maps import edges
from nfsim.plot.options import PlotOptions
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The group of a result of `check` that holds them.
GROUP = "matrices"


def kernel_names(result: Result) -> list[str]:
    return [
        name for name, array in result.groups.get(GROUP, {}).items() if array.attrs.get("role") == "weight"
    ]


def draw(result: Result, axes: "Axes", name: str, options: PlotOptions) -> None:
    """The array `name`, which is a kernel's own or ends in `.delay`. Pairs that are not joined stay blank."""
    group = result.groups[GROUP]
    array = group[name]
    values = np.where(array.values == 0, np.nan, array.values) if "." not in name else array.values
    to, of = (group[dim] for dim in array.dims)
    left, right, first, last = *edges(of.values)[[0, -1]], *edges(to.values)[[0, -1]]
    is_numbered = bool(to.attrs.get("numbered"))
    image = axes.imshow(
        values,
        origin="lower",
        extent=(left, right, first, last),
        interpolation="nearest",
        alpha=options.alpha,
        **style.shading(values, options),
    )
    if is_numbered:
        # Row 0 is on top, as a matrix is written.
        axes.invert_yaxis()
        style.whole_ticks(axes.xaxis)
        style.whole_ticks(axes.yaxis)
    space = options.name(str(to.attrs["space"]))
    kernel, _, delay = name.partition(".")
    block = int(to.attrs.get("block", 1))
    means = f", in means of {block} × {block}" if block > 1 else ""
    title = f"{delay or 'weight'} of {options.name(kernel)}{means}"
    axes.set(xlabel=f"sending {space}", ylabel=f"receiving {space}", title=title)
    axes.spines[:].set_visible(True)
    style.colorbar(image, axes, delay or "weight", options)
