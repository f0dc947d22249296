"""What `nfsim check -o` stores: kernels, their transforms and delays, and the inputs' profiles."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import columns, matrices, style
from nfsim.plot.options import Between, PlotOptions, unknown
from nfsim.plot.selection import source
from nfsim.store import Array, Result

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

#: Where a kernel stays below this fraction of its peak, it is left out of the picture.
_NEGLIGIBLE = 0.01
#: Each view's group.
VIEWS = {"weight": None, "transform": "transform", "delay": "delay", "inputs": "inputs"}


def _plots(result: Result, options: PlotOptions) -> list[list[PlotOptions]]:
    """Rows of plots, as options for `columns`. Curves over one axis share a plot; a sheet has its own.

    A two-point kernel has a row of its own, with its matrices.
    """
    if options.view not in (None, *VIEWS):
        raise unknown("view", str(options.view), [*VIEWS, "columns"])
    rows: dict[tuple[str, ...], list[PlotOptions]] = {}
    views = [options.view] if options.view else ["weight", "transform"]
    for view in views:
        arrays = result.arrays if view == "weight" else result.groups.get(view, {})
        names = [
            name
            for name, array in arrays.items()
            if array.dims and name not in array.dims and "." not in name
        ]
        known = names if view == "inputs" else [*names, *matrices.kernel_names(result)]
        for name in options.variable:
            if name not in known:
                raise unknown("input" if view == "inputs" else "kernel", name, known)
        sets: dict[tuple[str, ...], list[str]] = {}
        for name in filter(names.__contains__, options.variable or names):
            free = tuple(dim for dim in arrays[name].dims if dim not in options.at)
            sets.setdefault(free if len(free) == 1 else (*free, name), []).append(name)
        for members in sets.values():
            rows.setdefault(tuple(members), []).append(_plot(result, view, members, options))
    for name in matrices.kernel_names(result):
        parts = {"weight": name, "delay": f"{name}.delay"}
        stored = [part for view, part in parts.items() if options.view in (None, view)]
        stored = [part for part in stored if part in result.groups[matrices.GROUP]]
        if stored and name in (options.variable or [name]):
            rows[(name,)] = [replace(options, group=matrices.GROUP, z=part) for part in stored]
    if not rows:
        raise UsageError(f"the model has no {options.view or 'kernel'} that varies in space")
    return list(rows.values())


def _plot(result: Result, view: str, names: list[str], options: PlotOptions) -> PlotOptions:
    """The options with which `columns` draws these arrays in one view: as curves, or as a heat map."""
    arrays = result.arrays if view == "weight" else result.groups[view]
    dims = [dim for dim in arrays[names[0]].dims if dim not in options.at]
    if not dims:
        raise UsageError(f"`at` leaves no axis of {names[0]} to draw")
    at = {dim: value for dim, value in options.at.items() if dim in arrays} | dict.fromkeys(dims[2:], 0.0)
    where = dict(options.where)
    if view in ("weight", "transform") and not options.xlim:
        where = _support(arrays, names, dims[:2]) | where
    labels = dict(options.labels)
    if view == "transform":
        # A kernel's own axis of wavenumbers, such as k_x_w, is still written k_x.
        labels = {dim: f"${dim[:3]}$" for dim in dims if dim[3:4] == "_"} | labels
    chosen = replace(options, view=None, group=VIEWS[view], x=dims[0], at=at, where=where, labels=labels)
    what = {"transform": "transform of ", "delay": "delay of "}.get(view, "")
    if len(dims) > 1:
        return replace(
            chosen, y=(dims[1],), z=names[0], zlabel=options.zlabel or what + options.name(names[0])
        )
    discrete = view == "transform" and bool(arrays[dims[0]].attrs.get("discrete"))
    discrete = discrete and len(source(result, chosen).select(dims)[dims[0]]) <= 101
    text = view if len(names) > 1 and view != "inputs" else what + ", ".join(map(options.name, names))
    return replace(
        chosen,
        y=tuple(names),
        mark="line",
        marker=options.marker or ("circle" if discrete else None),
        ylabel=text,
    )


def _support(arrays: Mapping[str, Array], names: list[str], dims: list[str]) -> dict[str, Between]:
    """The part of each axis, with a margin, outside which all these arrays are negligible."""
    found = {}
    for dim in dims:
        coordinates = np.abs(arrays[dim].values)
        extent = 0.0
        for name in names:
            size = np.nan_to_num(np.abs(arrays[name].values), posinf=0)
            along = (
                np.moveaxis(size, arrays[name].dims.index(dim), 0).reshape(len(coordinates), -1).max(axis=1)
            )
            extent = max(extent, coordinates[along >= _NEGLIGIBLE * along.max()].max())
        # Never fewer than the 11 points nearest to 0.
        extent = max(1.3 * extent, np.sort(coordinates)[:11][-1])
        found[dim] = Between(-extent, extent)
    return found


def size(result: Result, options: PlotOptions) -> tuple[float, float]:
    rows = _plots(result, options)
    return 4.2 * max(map(len, rows)), 3.2 * len(rows)


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    rows = _plots(result, options)
    single = len(rows) == len(rows[0]) == 1
    grid = panel.add_gridspec(len(rows), max(map(len, rows)))
    for row, plots in enumerate(rows):
        for column, plot in enumerate(plots):
            axes = style.main_axes(panel) if single else panel.add_subplot(grid[row, column])
            if plot.group == matrices.GROUP:
                matrices.draw(result, axes, str(plot.z), plot)
                continue
            columns.draw_on(result, axes, plot)
            if not plot.z:
                axes.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
                axes.set_ylabel(str(plot.ylabel))
            is_first = row == 0 and column == 0
            if not is_first and len(plot.y) > 1:
                axes.legend()
