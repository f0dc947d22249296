"""A layout as a matplotlib Figure."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import kinds, style
from nfsim.plot.decoration import decorate
from nfsim.plot.layout import FigureLayout, Layer, Panel, located
from nfsim.plot.option_forms import ends_or

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

DPI = 200
MIN_DPI = 20
MAX_PIXELS = 200e6
#: matplotlib cannot draw a side of 2^16 pixels.
MAX_SIDE_PIXELS = 60_000


class _GridArea(NamedTuple):
    """The part of the figure's grid that a panel takes."""

    rows: slice
    columns: slice


@contextmanager
def house_style() -> Iterator[None]:
    """Needed for saving too: matplotlib makes ticks, and reads the format's settings, only then."""
    import matplotlib

    with matplotlib.rc_context(style.RC), np.errstate(all="ignore"):
        yield


def new_figure(size: tuple[float, ...], dpi: int | None) -> "Figure":
    """A figure that pyplot does not know, so no window opens and nothing stays in memory."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from nfsim.plot.picture import Picture

    if len(size) != 2 or min(size) < 1:
        raise UsageError("plot option 'size': expected a width and a height of an inch or more")
    width, height = size
    dpi = dpi or DPI
    if width * height * dpi**2 > MAX_PIXELS or max(size) * dpi > MAX_SIDE_PIXELS or dpi < MIN_DPI:
        raise UsageError(f"a picture of {width:g} by {height:g} inches at {dpi} dpi is out of range")
    figure = Picture((width, height), dpi, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def compose(layout: FigureLayout) -> "Figure":
    """Draw every panel of a layout into a new figure."""
    cells = _cells(layout)
    widths, heights = _inches(layout, cells)
    with house_style():
        figure = new_figure(layout.options.size or (sum(widths), sum(heights)), layout.options.dpi)
        grid = figure.add_gridspec(len(heights), len(widths), width_ratios=widths, height_ratios=heights)
        for panel, cell in zip(layout.panels, cells, strict=True):
            _draw_panel(panel, figure.add_subfigure(grid[cell.rows, cell.columns]))
        if layout.options.title:
            figure.suptitle(style.label(layout.options.title))
        if len(cells) > 1:
            _align(figure, cells)
    return figure


def _align(figure: "Figure", cells: list[_GridArea]) -> None:
    """matplotlib lays out each panel alone: line up the single plots along rows and columns."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    plots = [(part, cell) for part, cell in zip(figure.subfigs, cells, strict=True) if len(part.axes) == 1]
    boxes = [part.axes[0].get_position(original=True).transformed(part.transSubfigure) for part, _ in plots]
    placed = [(box, cell) for box, (_, cell) in zip(boxes, plots, strict=True)]
    for box, (part, own) in zip(boxes, plots, strict=True):
        left = max(other.x0 for other, cell in placed if cell.columns.start == own.columns.start)
        bottom = max(other.y0 for other, cell in placed if cell.rows.stop == own.rows.stop)
        top = min(other.y1 for other, cell in placed if cell.rows.start == own.rows.start)
        aligned = box.from_extents(left, bottom, box.x1, top)
        part.axes[0].set_position(aligned.transformed(part.transSubfigure.inverted()))


def _cells(layout: FigureLayout) -> list[_GridArea]:
    """Each panel takes the first place, in reading order, where it fits."""
    taken: set[tuple[int, int]] = set()
    cells = []
    for panel in layout.panels:
        across, down = min(panel.span[0], layout.columns), panel.span[1]
        for row, column in ((r, c) for r in itertools.count() for c in range(layout.columns - across + 1)):
            block = set(itertools.product(range(row, row + down), range(column, column + across)))
            if not block & taken:
                break
        taken |= block
        cells.append(_GridArea(slice(row, row + down), slice(column, column + across)))
    return cells


def _inches(layout: FigureLayout, cells: list[_GridArea]) -> tuple[list[float], list[float]]:
    """Inches for each column and row: what its panels want, or else in the ratios asked for."""
    widths, heights = np.ones(layout.columns), np.ones(max(rows.stop for rows, _ in cells))
    # Type keeps its size, so in a crowd smaller panels are more legible on a page.
    if len(cells) == 1:
        scale = 1.0
    elif layout.columns < 3:
        scale = 0.85
    else:
        scale = 0.75
    for panel, (rows, columns) in zip(layout.panels, cells, strict=True):
        if not panel.layers:
            continue
        lowest = panel.layers[0]
        with located(lowest.place):
            width, height = kinds.size(lowest.result, lowest.options)
        widths[columns] = np.maximum(widths[columns], scale * width / len(widths[columns]))
        heights[rows] = np.maximum(heights[rows], max(scale, 0.9) * height / len(heights[rows]))
    for name, inches, ratios in (("widths", widths, layout.widths), ("heights", heights, layout.heights)):
        if ratios and (len(ratios) != len(inches) or min(ratios) <= 0):
            raise UsageError(f"`{name}` needs {len(inches)} positive numbers")
        if ratios:
            inches[:] = np.multiply(ratios, inches.sum() / sum(ratios))
    return widths.tolist(), heights.tolist()


def _draw_panel(panel: Panel, part: "SubFigure") -> None:
    if not panel.layers:
        return
    xlabel = ylabel = ""
    for layer in panel.layers:
        with located(layer.place):
            if layer.options.curve:
                _draw_curve(layer, part)
            else:
                kinds.draw(layer.result, part, layer.options)
        # The lowest layer names the axes.
        axes = style.main_axes(part)
        xlabel, ylabel = xlabel or axes.get_xlabel(), ylabel or axes.get_ylabel()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    with located(panel.layers[0].place):
        decorate(part, panel.layers[0].options)
    unfinished = {layer.result.status for layer in panel.layers} & {"partial", "failed"}
    if unfinished:
        part.text(
            0.995, 0.005, f"{max(unfinished)} result", ha="right", va="bottom", color=style.PALETTE["red"]
        )
    if panel.letter:
        indent = 0.04 * part.dpi / part.bbox.width
        part.suptitle(style.label(panel.letter), x=indent, ha="left", fontsize=13, fontweight="bold")


def _draw_curve(layer: Layer, part: "SubFigure") -> None:
    """A formula of `x`, across `window`, or else the panel's limits or the layers below."""
    options, axes = layer.options, style.main_axes(part)
    below = axes.dataLim.intervalx if axes.has_data() else (np.nan, np.nan)
    lo, hi = ends_or(options.window or options.xlim, *below)
    if not np.isfinite([lo, hi]).all():
        raise UsageError("a curve with no layer below it needs `xlim`")
    x = np.geomspace(lo, hi, 600) if options.xlog and lo > 0 else np.linspace(lo, hi, 600)
    y = options.calculate(str(options.curve), {options.x or "x": x, "x": x}.get)
    look = style.stroke(options, style.colors_used(axes))
    is_lowest = not axes.has_data()
    axes.plot(x, np.broadcast_to(y, x.shape), label=options.label and style.label(options.label), **look)
    if is_lowest:
        axes.set_xlabel(options.name(options.x or "x"))
