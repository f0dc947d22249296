"""What is done to a panel once its layers are drawn: scales, limits, guides, legend and title."""

import math
from typing import TYPE_CHECKING, Any

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.options import PlotOptions, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_INSIDE = [f"{up} {across}" for up in ("upper", "center", "lower") for across in ("left", "center", "right")]
LEGENDS = ("best", "above", "outside", "none", "false", "true", *(p for p in _INSIDE if p != "center center"))


def decorate(panel: "SubFigure", options: PlotOptions) -> None:
    """Apply the options of a panel's look to its first plot, or to all of a set of snapshots."""
    axes = style.main_axes(panel)
    _set_axes(axes, options)
    for other in panel.axes[1:]:
        if other.get_gid() == style.SNAPSHOT:
            _set_axes(other, options)
    legend_rows = _legend(axes, options)
    if options.title is not None and axes.get_gid() == style.SNAPSHOT:
        _title_over_snapshots(panel, options.title)
    elif options.title is not None or legend_rows:
        text = axes.get_title() if options.title is None else style.label(options.title)
        axes.set_title(text, pad=6 + 14 * legend_rows)
    for text, place in options.text.items():
        if len(place) != 2:
            raise UsageError(f"plot option 'text': {text!r} needs a place, as [x, y]")
        axes.text(
            place[0],
            place[1],
            style.label(text),
            ha="center",
            va="center",
            clip_on=True,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5},
        )


def _title_over_snapshots(panel: "SubFigure", title: str) -> None:
    """Over the middle of the top row, above each snapshot's own title."""
    top = style.main_axes(panel).get_position().y1
    row = [axes for axes in panel.axes if axes.get_gid() and axes.get_position().y1 == top]
    middle = row[(len(row) - 1) // 2]
    # An even number of snapshots has its middle in the gap to the right of this one.
    x = 1.05 if len(row) % 2 == 0 else 0.5
    middle.annotate(style.label(title), (x, 1), (0, 22), "axes fraction", "offset points", ha="center")


def _set_axes(axes: "Axes", options: PlotOptions) -> None:
    """Guide lines, and each axis's scale, limits and label."""
    guide: dict[str, Any] = {"color": style.GREY, "linewidth": 0.7, "linestyle": ":"}
    for y in options.hlines:
        axes.axhline(y, **guide)
    for x in options.vlines:
        axes.axvline(x, **guide)
    for name, log, limits, text in (
        ("x", options.xlog, options.xlim, options.xlabel),
        ("y", options.ylog, options.ylim, options.ylabel),
    ):
        if log:
            largest = getattr(axes.dataLim, f"interval{name}")[1]
            if not largest > 0 or any(end is not None and end <= 0 for end in limits or ()):
                raise UsageError(f"a logarithmic {name} axis needs positive values and limits")
            axes.set(**{f"{name}scale": "log"})
        if limits:
            axes.set(**{f"{name}lim": limits})
        if log:
            _plain_log_ticks(getattr(axes, f"{name}axis"))
        if text is not None and (axes is axes.figure.axes[0] or getattr(axes, f"get_{name}label")()):
            axes.set(**{f"{name}label": style.label(text)})


def _plain_log_ticks(axis: Any) -> None:
    """Over a few decades about 1, plain numbers read better than powers of ten."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    lo, hi = sorted(axis.get_view_interval())
    if lo > 1e-4 and hi < 1e5 and 4 < hi / lo < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _legend(axes: "Axes", options: PlotOptions) -> int:
    """Add the legend, and return how many lines of it stand between the axes and their title."""
    if options.legend not in (None, *LEGENDS):
        raise unknown("place for a legend", str(options.legend), LEGENDS)
    handles, texts = axes.get_legend_handles_labels()
    # Each text once, and the keys to stability and the like after the data.
    pairs = sorted(
        zip(texts, handles, strict=True), key=lambda pair: getattr(pair[1], "_gid", None) == style.LEGEND_KEY
    )
    entries = {text: next(handle for other, handle in pairs if other == text) for text, _ in pairs}
    drawn = axes.get_legend()
    if options.legend in ("none", "false"):
        if drawn:
            drawn.remove()
        return 0
    if not entries or (drawn and options.legend is None):
        return 0
    place: Any = options.legend
    if place in (None, "true"):
        has_heat_map = axes.images or any(type(part).__name__ == "QuadMesh" for part in axes.collections)
        place = "above" if has_heat_map else "best"
    if place == "above":
        return _legend_above(axes, entries)
    items = (list(entries.values()), list(entries))
    if place == "outside":
        # A colour bar is a child of the axes, and stands where the legend would.
        left = 1.25 if axes.child_axes else 1
        axes.legend(*items, loc="center left", bbox_to_anchor=(left, 0.5), frameon=False)
    else:
        axes.legend(*items, loc=place, ncols=1 + len(entries) // 9)
    return 0


def small_legend(axes: "Axes", options: PlotOptions, fewest: int = 2) -> None:
    """For a plot after the first, which `decorate` does not reach. It needs `fewest` entries."""
    handles, texts = axes.get_legend_handles_labels()
    if len(handles) >= fewest and options.legend not in ("none", "false"):
        entries = dict(zip(texts, handles, strict=True))
        axes.legend(entries.values(), entries, loc="best", fontsize=8, labelspacing=0.2, framealpha=0.7)


def _legend_above(axes: "Axes", entries: dict[str, Any]) -> int:
    """Set the entries in as many columns as fit across the panel, and return the number of rows."""
    panel_inches = axes.figure.bbox.width / axes.figure.dpi - 1.2
    entry_inches = 0.45 + 0.052 * max(map(_text_width, entries))
    columns = max(1, min(len(entries), int(panel_inches / entry_inches)))
    axes.legend(
        list(entries.values()),
        list(entries),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=1.2,
        handletextpad=0.5,
    )
    return math.ceil(len(entries) / columns)


def _text_width(text: str) -> int:
    """Roughly, in letters. Mathematics is shorter than its source."""
    parts = text.split("$")
    words, mathematics = parts[0::2], parts[1::2]
    return sum(map(len, words)) + sum(len(part) // 2 + 1 for part in mathematics)
