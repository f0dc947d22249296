"""A run as a GIF or an MP4."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.encoders import write_gif, write_mp4
from nfsim.plot.figure import house_style, new_figure
from nfsim.plot.finish import finish
from nfsim.plot.layout import Layout
from nfsim.plot.maps import edges
from nfsim.plot.options import Options
from nfsim.plot.runs import snapshots
from nfsim.plot.runs.field import Field, field, moments, span, thinned
from nfsim.progress import Report
from nfsim.store import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FRAMES = 200
FPS = 20
DPI = 100


def write_movie(layout: Layout, path: Path, progress: Report | None = None) -> None:
    layers = [layer for panel in layout.panels for layer in panel.layers]
    if len(layers) != 1 or layers[0].result.kind != "run":
        raise UsageError("a movie shows one run: give one run's file, or write PNG, PDF or SVG")
    result, options = layers[0].result, layers[0].options
    most = 1 if options.view == "profiles" else 2
    fields = [field(result, name, options, most) for name in options.variable or [None]]
    if len({len(one.axes) for one in fields}) > 1 or (len(fields[0].axes) == 2 and len(fields) > 1):
        raise UsageError("a movie of a sheet shows one variable")
    times = fields[0].times
    frames = (
        moments(times, options, 0)
        if options.times
        else thinned(span(times, options), options.frames or FRAMES).tolist()
    )
    encode = write_gif if path.suffix.lower() == ".gif" else write_mp4
    with house_style(), replacing(path) as draft:
        encode(_pictures(fields, frames, options, progress), draft, options.fps or FPS)


def _pictures(
    fields: list[Field], frames: list[int], options: Options, progress: Report | None
) -> Iterator[np.ndarray]:
    flat = len(fields[0].axes) == 2
    figure = new_figure(options.size or ((5.2, 4.4) if flat else (6.4, 3.6)), options.dpi or DPI)
    panel = figure.add_subfigure(figure.add_gridspec()[0])
    axes = style.main_axes(panel)
    moving, update = (_sheet if flat else _line)(axes, fields, frames, options)
    finish(panel, options)
    heading = f"{style.label(options.title)}\n" if options.title else ""
    axes.title.set_text(heading + fields[0].caption(options, t=0.0))
    canvas: Any = figure.canvas
    canvas.draw()
    figure.set_layout_engine("none")
    # Ticks and labels are drawn once, unless the window moves them.
    still = options.frame == "window" or all(axis.shift is None for axis in fields[0].axes)
    moving = [*moving, *filter(None, [axes.get_legend()]), axes.title]
    if still:
        for artist in moving:
            artist.set_visible(False)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
    for count, frame in enumerate(frames, 1):
        update(frame, still)
        axes.title.set_text(heading + fields[0].caption(options, t=fields[0].times[frame]))
        if still:
            canvas.restore_region(background)
            for artist in moving:
                artist.set_visible(True)
                axes.draw_artist(artist)
        else:
            canvas.draw()
        yield np.array(canvas.buffer_rgba())[..., :3]
        if progress:
            progress(count, len(frames))


Scene = tuple[list[Any], Callable[[int, bool], None]]


def _line(axes: "Axes", fields: list[Field], frames: list[int], options: Options) -> Scene:
    lines = []
    for index, one in enumerate(fields):
        label = options.name(one.name) if len(fields) > 1 else None
        x = one.axes[0].at(frames[0], options)
        lines += axes.plot(x, one.values[frames[0]], label=label, **style.stroke(options, index))
        axes.update_datalim(
            [(x[0], value) for value in np.clip(snapshots.extremes(one, frames), -1e300, 1e300)]
        )
    axes.margins(x=0)
    axes.set(
        xlabel=fields[0].axes[0].label(options), ylabel=", ".join(options.name(one.name) for one in fields)
    )
    style.angular_ticks(axes.xaxis, fields[0].axes[0].period)

    def update(frame: int, still: bool) -> None:
        for line, one in zip(lines, fields, strict=True):
            line.set_data(one.axes[0].at(frame, options), one.values[frame])
        if not still and not options.xlim:
            axes.set_xlim(*fields[0].axes[0].at(frame, options)[[0, -1]])

    return lines, update


def _sheet(axes: "Axes", fields: list[Field], frames: list[int], options: Options) -> Scene:
    one = fields[0]
    image = snapshots.sheet(
        axes, one, frames[0], style.shading(snapshots.extremes(one, frames), options), options
    )
    style.colorbar(image, axes, one.name, options)

    def update(frame: int, still: bool) -> None:
        x, y, table = snapshots.oriented(one, frame, options)
        image.set_data(table)
        if not still:
            extent = (*edges(x)[[0, -1]], *edges(y)[[0, -1]])
            image.set_extent(extent)
            axes.set(xlim=options.xlim or extent[:2], ylim=options.ylim or extent[2:])

    return [image], update
