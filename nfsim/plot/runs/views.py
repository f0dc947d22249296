"""The views of a run, and the one that suits it when none is asked for."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.decoration import small_legend
from nfsim.plot.meanings import spectra_in
from nfsim.plot.options import PlotOptions, unknown
from nfsim.plot.runs import nodes, snapshots, spacetime, spectra, surface, tracks
from nfsim.plot.runs.frames import frames_at_times
from nfsim.plot.runs.saved import SavedField, chosen_tracks, field_names, field_of, track_names
from nfsim.store import Result, measures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure
    from matplotlib.gridspec import SubplotSpec

VIEWS = ("overview", "spacetime", "profiles", "snapshots", "tracks", "series", "power", "columns")
#: How many plots of tracks an overview has room for.
MAX_TRACK_PLOTS = 4


class _FieldView(Enum):
    #: Tracks alone.
    NONE = auto()
    #: For each field of one axis, a heat map over time.
    SPACETIME = auto()
    #: For each field on nodes, a curve over time for each node.
    NODES = auto()
    #: All fields of one axis as curves in one plot.
    PROFILES = auto()
    #: For each field of two axes or on a surface, a set of pictures at some times.
    SNAPSHOTS = auto()


@dataclass(frozen=True)
class _Stack:
    """The plots of a run's panel, from the top down: first the fields, and then each set of tracks."""

    view: _FieldView
    fields: list[SavedField]
    track_sets: list[list[str]]
    #: Whether a plot of the run's spectra comes last.
    has_spectra: bool = False


@dataclass(frozen=True)
class _SnapshotGrid:
    """The frames of one field's snapshots, in rows of up to five."""

    frames: list[int]
    rows: int
    columns: int


def _stack(result: Result, options: PlotOptions) -> _Stack:
    known = spectra_in(result)
    if options.view == "power" or (options.variable and set(options.variable) <= set(known)):
        return _Stack(_FieldView.NONE, [], [], has_spectra=True)
    is_plain = options.view in (None, "overview") and not (
        options.variable or options.tracks or options.times
    )
    if known and is_plain and not (field_names(result) or track_names(result)):
        return _Stack(_FieldView.NONE, [], [], has_spectra=True)
    return replace(_fields_and_tracks(result, options), has_spectra=bool(known) and is_plain)


def _fields_and_tracks(result: Result, options: PlotOptions) -> _Stack:
    view = options.view or ("snapshots" if options.times else "overview")
    if view not in VIEWS:
        raise unknown("view", view, VIEWS)
    known = [*field_names(result), *track_names(result)]
    for name in options.variable:
        if name not in known:
            raise unknown("variable", name, known)
    scalars = [name for name in options.variable if name in track_names(result)]
    if view == "tracks" or (view == "overview" and (scalars or not field_names(result))):
        return _Stack(_FieldView.NONE, [], _track_sets_alone(result, scalars, options))
    most_axes = 1 if view in ("spacetime", "profiles") else 2
    fields = [field_of(result, name, options, most_axes) for name in options.variable or [None]]
    if len({tuple(axis.name for axis in field.axes) for field in fields}) > 1:
        raise UsageError(f"{', '.join(options.variable)} lie on different axes: draw them one at a time")
    track_sets = []
    if view == "overview":
        track_sets = tracks.sets_with_one_scale(result, chosen_tracks(result, options))[:MAX_TRACK_PLOTS]
    if view == "overview" and len(fields) == 1 and (lines := nodes.lines_of(fields[0], nodes.FEW_LINES)):
        return _Stack(_FieldView.SPACETIME, lines, track_sets)
    if len(fields[0].axes) == 2 or fields[0].mesh:
        return _Stack(_FieldView.SNAPSHOTS, fields, track_sets)
    if view in ("overview", "spacetime"):
        kind = _FieldView.NODES if nodes.are_curves(fields[0], options) else _FieldView.SPACETIME
        return _Stack(kind, fields, track_sets)
    return _Stack(_FieldView.PROFILES, fields, track_sets)


def _track_sets_alone(result: Result, scalars: list[str], options: PlotOptions) -> list[list[str]]:
    """With no field above them: one plot of the tracks that were named, or else one for each scale."""
    names = scalars or chosen_tracks(result, options)
    if not names:
        raise UsageError("the run saved no tracks to draw")
    if scalars or options.tracks:
        return [names]
    return tracks.sets_with_one_scale(result, names)[: 2 * MAX_TRACK_PLOTS]


def _snapshot_grid(stack: _Stack, options: PlotOptions) -> _SnapshotGrid:
    frames = frames_at_times(stack.fields[0].times, options, 4)
    rows = math.ceil(len(frames) / 5)
    return _SnapshotGrid(frames, rows, math.ceil(len(frames) / rows))


def _heights(stack: _Stack, options: PlotOptions) -> list[float]:
    """The height of each plot in the stack, in inches."""
    if len(stack.track_sets) > 2:
        track_height = 1.3
    elif stack.fields or stack.has_spectra or len(stack.track_sets) == 2:
        track_height = 1.6
    else:
        track_height = 3.2
    heights = _field_heights(stack, options) + [track_height] * len(stack.track_sets)
    if stack.has_spectra:
        heights.append(2.2 if heights else 3.2)
    return heights


def _field_heights(stack: _Stack, options: PlotOptions) -> list[float]:
    if stack.view is _FieldView.PROFILES:
        return [3.2]
    if stack.view is _FieldView.SNAPSHOTS:
        grid = _snapshot_grid(stack, options)
        row_height = 2.4 if stack.track_sets else 2.1
        if stack.fields[0].mesh:
            row_height = surface.row_height(stack.fields[0], options)
        height = 3.3 if len(grid.frames) == 1 else row_height * grid.rows
    else:
        height = 3.3 if len(stack.fields) == 1 else 2.4
    return [height] * len(stack.fields)


def size(result: Result, options: PlotOptions) -> tuple[float, float]:
    stack = _stack(result, options)
    if stack.view is _FieldView.SNAPSHOTS:
        columns = _snapshot_grid(stack, options).columns
        width = 4.2 if columns == 1 else 1.2 + 1.6 * columns
        if stack.fields[0].mesh and columns == 1:
            width = 6.4
    elif stack.view is _FieldView.NODES or (stack.view is _FieldView.SPACETIME and stack.track_sets):
        width = 6.8
    else:
        width = 5.0
    return width, sum(_heights(stack, options)) + 0.2


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    stack = _stack(result, options)
    heights = _heights(stack, options)
    several_snapshots = stack.view is _FieldView.SNAPSHOTS and len(_snapshot_grid(stack, options).frames) > 1
    one_plot = len(heights) == 1 and not several_snapshots
    if panel.axes and not one_plot:
        raise UsageError(
            "this view takes several plots, so it cannot lie over another layer: "
            "choose one `view`, and its `tracks` or one of `times`"
        )
    rows = panel.add_gridspec(len(heights), 1, height_ratios=heights)

    def axes_in(cell: "SubplotSpec") -> "Axes":
        return style.main_axes(panel) if one_plot else panel.add_subplot(cell)

    is_overview = options.view in (None, "overview")
    # An overview shows only the end of a long run's field, from this time on.
    zoom_start = None
    if stack.view is _FieldView.PROFILES:
        snapshots.profiles(axes_in(rows[0]), stack.fields, options)
    elif stack.view is _FieldView.SNAPSHOTS:
        grid = _snapshot_grid(stack, options)
        for row, field in enumerate(stack.fields):
            cells = rows[row].subgridspec(grid.rows, grid.columns)
            plots = [axes_in(cells[i]) for i in range(len(grid.frames))]
            if field.mesh:
                surface.snapshots(plots, field, grid.frames, options)
            else:
                snapshots.sheets(result, plots, field, grid.frames, options)
    elif stack.view is _FieldView.NODES:
        for row, field in enumerate(stack.fields):
            nodes.curves(axes_in(rows[row]), field, options)
    elif stack.view is _FieldView.SPACETIME:
        if is_overview and not options.window:
            zoom_start = spacetime.start_of_legible_window(result, stack.fields[0], options)
        zoomed = replace(options, window=(zoom_start, None)) if zoom_start else options
        if len(stack.fields) > len({field.name for field in stack.fields}):
            zoomed = nodes.on_one_scale(stack.fields, zoomed)
        for row, field in enumerate(stack.fields):
            spacetime.draw(result, axes_in(rows[row]), field, zoomed)
    above_spectra = len(heights) - stack.has_spectra
    for row, names in enumerate(stack.track_sets, above_spectra - len(stack.track_sets)):
        axes = axes_in(rows[row])
        tracks.draw(result, axes, names, options)
        if zoom_start:
            end = stack.fields[0].times[-1]
            axes.axvspan(zoom_start, end, color="#DDDDDD", linewidth=0, zorder=0, label="shown above")
        if row < above_spectra - 1:
            axes.set_xlabel("")
        if row > 0:
            small_legend(axes, options)
        elif len(stack.track_sets) > 1 and len(names) > 1 and options.legend is None:
            # The first of several low plots has no empty corner.
            axes.margins(y=0.3)
            axes.legend(loc="upper right", ncols=min(len(names), 6), borderpad=0.1, borderaxespad=0.1)
    if stack.has_spectra:
        axes = axes_in(rows[above_spectra])
        # A panel's limits and scales are for its first plot.
        spectra.draw(result, axes, replace(options, xlim=None, xlog=False) if above_spectra else options)
        if above_spectra:
            small_legend(axes, options)
    if is_overview and stack.view in (_FieldView.SPACETIME, _FieldView.NODES, _FieldView.NONE):
        _measures_in_title(result, style.main_axes(panel), options)


def _measures_in_title(result: Result, axes: "Axes", options: PlotOptions) -> None:
    values = [
        f"{options.name(name)} = {style.number(value)}"
        for name, value in measures(result).items()
        if not math.isnan(value)
    ]
    axes.set_title(",   ".join(filter(None, [axes.get_title(), *values[:3]])))
