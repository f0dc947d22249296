"""A run as a GIF or an MP4."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.decoration import decorate
from nfsim.plot.encoders import write_gif, write_mp4
from nfsim.plot.figure import house_style, new_figure
from nfsim.plot.layout import FigureLayout
from nfsim.plot.maps import edges
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs import nodes, snapshots, surface
from nfsim.plot.runs.frames import frames_at_times, frames_in_window, thinned
from nfsim.plot.runs.saved import SavedField, field_of
from nfsim.plot.saving import is_signed
from nfsim.progress import Report
from nfsim.store import Claim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FRAMES = 200
FPS = 20
DPI = 100


class _Scene(NamedTuple):
    #: The artists that change from frame to frame.
    moving: list[Any]
    #: Sets them to a frame. Unless its second argument says that the axes are fixed, it moves those too.
    update: Callable[[int, bool], None]


def write_movie(layout: FigureLayout, claim: Claim, progress: Report | None = None) -> None:
    """Animate the one run in `layout`, as a GIF or an MP4 by the output's suffix."""
    layers = [layer for panel in layout.panels for layer in panel.layers]
    if len(layers) != 1 or layers[0].result.kind != "run":
        raise UsageError("a movie shows one run: give one run's file, or write PNG, PDF or SVG")
    result, options = layers[0].result, layers[0].options
    most_axes = 1 if options.view == "profiles" else 2
    fields = [field_of(result, name, options, most_axes) for name in options.variable or [None]]
    if len({len(one.axes) for one in fields}) > 1 or (len(fields[0].axes) == 2 and len(fields) > 1):
        raise UsageError("a movie of a sheet shows one variable")
    if len(fields) > 1 and any(one.mesh for one in fields):
        raise UsageError("a movie of a surface shows one variable")
    fields = nodes.lines_of(fields[0], nodes.FEW) or fields
    times = fields[0].times
    if options.times:
        frames = frames_at_times(times, options, 0)
    else:
        frames = thinned(frames_in_window(times, options), options.frames or FRAMES).tolist()
    encode = write_gif if claim.path.suffix.lower() == ".gif" else write_mp4
    pictures = _pictures(fields, frames, options, progress)
    with house_style():
        claim.publish_file(lambda draft: encode(pictures, draft, options.fps or FPS), is_signed)


def _pictures(
    fields: list[SavedField], frames: list[int], options: PlotOptions, progress: Report | None
) -> Iterator[np.ndarray]:
    """Each frame as RGB bytes by row and column."""
    is_sheet = len(fields[0].axes) == 2
    figure = new_figure(options.size or ((5.2, 4.4) if is_sheet else (6.4, 3.6)), options.dpi or DPI)
    panel = figure.add_subfigure(figure.add_gridspec()[0])
    axes = style.main_axes(panel)
    make_scene = _sheet_scene if is_sheet else _line_scene
    if fields[0].mesh:
        make_scene = _surface_scene
    moving, update = make_scene(axes, fields, frames, options)
    decorate(panel, options)
    heading = f"{style.label(options.title)}\n" if options.title else ""
    shared = replace(fields[0], held=_held_by_all(fields))
    # Left to find its own height, the title would leave the picture while the background is drawn without it.
    axes.set_title(heading + shared.caption(options, t=0.0), y=1.0)
    canvas: Any = figure.canvas
    canvas.draw()
    figure.set_layout_engine("none")
    if legend := axes.get_legend():
        # It stays where it is, and does not seek the best corner of each frame.
        corner = axes.transAxes.inverted().transform(legend.get_window_extent().p0)
        legend.set_bbox_to_anchor(None)
        legend.set_loc(tuple(corner))
    # Ticks and labels are drawn once, unless the window moves them.
    fixed_axes = options.frame == "window" or all(axis.shift is None for axis in fields[0].axes)
    moving = [*moving, *filter(None, [axes.get_legend()]), axes.title]
    if fixed_axes:
        for artist in moving:
            artist.set_visible(False)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
    for count, frame in enumerate(frames, 1):
        update(frame, fixed_axes)
        axes.title.set_text(heading + shared.caption(options, t=fields[0].times[frame]))
        if fixed_axes:
            canvas.restore_region(background)
            for artist in moving:
                artist.set_visible(True)
                axes.draw_artist(artist)
        else:
            canvas.draw()
        yield np.array(canvas.buffer_rgba())[..., :3]
        if progress:
            progress(count, len(frames))


def _held_by_all(fields: list[SavedField]) -> dict[str, float]:
    return {
        dim: at for dim, at in fields[0].held.items() if all(one.held.get(dim, at) == at for one in fields)
    }


def _line_scene(axes: "Axes", fields: list[SavedField], frames: list[int], options: PlotOptions) -> _Scene:
    """A curve for each variable, or for each node of one."""
    lines, shared = [], _held_by_all(fields)
    for index, one in enumerate(fields):
        own = [f"{options.name(dim)} {at:g}" for dim, at in one.held.items() if dim not in shared]
        label = (", ".join(own) or options.name(one.name)) if len(fields) > 1 else None
        x = one.axes[0].at(frames[0], options)
        look = snapshots.stroke_along(one.axes[0], options, index)
        lines += axes.plot(x, one.values[frames[0]], label=label, **look)
        extremes = np.clip(snapshots.extremes(one, frames), -style.LARGEST_VALUE, style.LARGEST_VALUE)
        axes.update_datalim([(x[0], value) for value in extremes])
    axis, names = fields[0].axes[0], dict.fromkeys(one.name for one in fields)
    axes.margins(x=0.04 if axis.is_numbered else 0)
    axes.set(xlabel=axis.label(options), ylabel=", ".join(map(options.name, names)))
    axis.set_ticks(axes.xaxis)

    def update(frame: int, fixed_axes: bool) -> None:
        for line, one in zip(lines, fields, strict=True):
            line.set_data(one.axes[0].at(frame, options), one.values[frame])
        if not fixed_axes and not options.xlim:
            axes.set_xlim(*fields[0].axes[0].at(frame, options)[[0, -1]])

    return _Scene(lines, update)


def _sheet_scene(axes: "Axes", fields: list[SavedField], frames: list[int], options: PlotOptions) -> _Scene:
    one = fields[0]
    image = snapshots.sheet(
        axes, one, frames[0], style.shading(snapshots.extremes(one, frames), options), options
    )
    style.colorbar(image, axes, one.name, options)

    def update(frame: int, fixed_axes: bool) -> None:
        x, y, table = snapshots.oriented(one, frame, options)
        image.set_data(table)
        if not fixed_axes:
            extent = (*edges(x)[[0, -1]], *edges(y)[[0, -1]])
            image.set_extent(extent)
            axes.set(xlim=options.xlim or extent[:2], ylim=options.ylim or extent[2:])

    return _Scene([image], update)


def _surface_scene(axes: "Axes", fields: list[SavedField], frames: list[int], options: PlotOptions) -> _Scene:
    one = fields[0]
    look, views = (
        style.shading(snapshots.extremes(one, frames), options),
        surface.views_of(one, options, True),
    )
    image, shadows = surface.picture(axes, views, one, frames[0], look, options)
    surface.caption_views(axes, views)
    style.colorbar(image, axes, one.name, options)

    def update(frame: int, fixed_axes: bool) -> None:
        image.set_data(views.projection.of(one.values[frame]))

    return _Scene([image, shadows], update)
