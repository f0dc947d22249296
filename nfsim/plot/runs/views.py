"""The views of a run, and the one that suits it when none is asked for."""

from dataclasses import replace
from typing import TYPE_CHECKING

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.options import Options, unknown
from nfsim.plot.runs import snapshots, spacetime, tracks
from nfsim.plot.runs.field import Field, chosen_tracks, field, field_names, moments, track_names
from nfsim.store import Result, measures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

VIEWS = ("overview", "spacetime", "profiles", "snapshots", "tracks", "columns")
#: How many plots of tracks an overview has room for.
MAX_TRACK_PLOTS = 4


def _plan(result: Result, options: Options) -> tuple[str, list[Field], list[list[str]]]:
    """The view of the fields, those fields, and the sets of tracks that go below them."""
    view = options.view or ("snapshots" if options.times else "overview")
    if view not in VIEWS:
        raise unknown("view", view, VIEWS)
    known = [*field_names(result), *track_names(result)]
    for name in set(options.variable) - set(known):
        raise unknown("variable", name, known)
    scalars = [name for name in options.variable if name in track_names(result)]
    if view == "tracks" or (view == "overview" and (scalars or not field_names(result))):
        names = scalars or chosen_tracks(result, options)
        if not names:
            raise UsageError("the run saved no tracks to draw")
        if scalars or options.tracks:
            return "tracks", [], [names]
        return "tracks", [], tracks.comparable(result, names)[: 2 * MAX_TRACK_PLOTS]
    most = 1 if view in ("spacetime", "profiles") else 2
    fields = [field(result, name, options, most) for name in options.variable or [None]]
    if len({tuple(axis.name for axis in one.axes) for one in fields}) > 1:
        raise UsageError(f"{', '.join(options.variable)} lie on different axes: draw them one at a time")
    below = (
        tracks.comparable(result, chosen_tracks(result, options))[:MAX_TRACK_PLOTS]
        if view == "overview"
        else []
    )
    if len(fields[0].axes) == 2:
        return "snapshots", fields, below
    return {"overview": "spacetime", "snapshots": "profiles"}.get(view, view), fields, below


def _sheet_grid(fields: list[Field], options: Options) -> tuple[list[int], int, int]:
    """The frames, and the columns and rows that one field's snapshots take."""
    frames = moments(fields[0].times, options, 4)
    rows = -(-len(frames) // 5)
    return frames, -(-len(frames) // rows), rows


def _heights(view: str, fields: list[Field], below: list[list[str]], options: Options) -> list[float]:
    if view == "snapshots":
        frames, _, rows = _sheet_grid(fields, options)
        top = [(3.3 if len(frames) == 1 else (2.4 if below else 2.1) * rows)] * len(fields)
    else:
        top = [3.2] if view == "profiles" else [3.3 if len(fields) == 1 else 2.4] * len(fields)
    return top + [1.3 if len(below) > 2 else 1.6 if top or len(below) > 1 else 3.2] * len(below)


def size(result: Result, options: Options) -> tuple[float, float]:
    view, fields, below = _plan(result, options)
    width = 6.8 if view == "spacetime" and below else 5.0
    if view == "snapshots":
        columns = _sheet_grid(fields, options)[1]
        width = 4.2 if columns == 1 else 1.2 + 1.6 * columns
    return width, sum(_heights(view, fields, below, options)) + 0.2


def draw(result: Result, panel: "SubFigure", options: Options) -> None:
    view, fields, below = _plan(result, options)
    heights = _heights(view, fields, below, options)
    single = len(heights) == 1 and (view != "snapshots" or len(_sheet_grid(fields, options)[0]) == 1)
    if panel.axes and not single:
        raise UsageError(
            "this view takes several plots, so it cannot lie over another layer: "
            "choose one `view`, and its `tracks` or one of `times`"
        )
    grid = panel.add_gridspec(len(heights), 1, height_ratios=heights)

    def axes_at(row: int) -> "Axes":
        return style.main_axes(panel) if single else panel.add_subplot(grid[row])

    start = None
    if view == "profiles":
        snapshots.profiles(axes_at(0), fields, options)
    elif view == "snapshots":
        frames, columns, rows = _sheet_grid(fields, options)
        for row, one in enumerate(fields):
            cells = grid[row].subgridspec(rows, columns)
            row_axes = [axes_at(0)] if single else [panel.add_subplot(cells[i]) for i in range(len(frames))]
            snapshots.sheets(result, row_axes, one, frames, options)
    elif view == "spacetime":
        if options.view in (None, "overview") and not options.window:
            start = spacetime.legible_start(result, fields[0], options)
        for row, one in enumerate(fields):
            spacetime.draw(
                result, axes_at(row), one, replace(options, window=(start, None)) if start else options
            )
    for row, names in enumerate(below, len(heights) - len(below)):
        axes = axes_at(row)
        tracks.draw(result, axes, names, options)
        if start:
            axes.axvspan(
                start, fields[0].times[-1], color="#DDDDDD", linewidth=0, zorder=0, label="shown above"
            )
        if row < len(heights) - 1:
            axes.set_xlabel("")
        if row and len(axes.get_legend_handles_labels()[0]) > 1 and options.legend not in ("none", "false"):
            entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
            axes.legend(entries.values(), entries, loc="best", fontsize=8, labelspacing=0.2, framealpha=0.7)
        elif not row and len(below) > 1 and len(names) > 1 and options.legend is None:
            # The first of several low plots has no empty corner.
            axes.margins(y=0.3)
            axes.legend(loc="upper right", ncols=min(len(names), 6), borderpad=0.1, borderaxespad=0.1)
    if options.view in (None, "overview") and view in ("spacetime", "tracks"):
        _headline(result, style.main_axes(panel), options)


def _headline(result: Result, axes: "Axes", options: Options) -> None:
    values = [
        f"{options.name(name)} = {style.number(value)}"
        for name, value in measures(result).items()
        if value == value
    ]
    axes.set_title(",   ".join(filter(None, [axes.get_title(), *values[:3]])))
