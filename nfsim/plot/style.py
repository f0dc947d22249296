"""Colours, type and labels that all pictures share."""

import re
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nfsim.decoding import plain_spaces
from nfsim.errors import UsageError
from nfsim.plot.option_forms import ends_or
from nfsim.plot.options import PlotOptions, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: Okabe and Ito's palette, which readers with any common colour deficiency can tell apart.
PALETTE = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "black": "#000000",
    "yellow": "#F0E442",
}
COLORS = tuple(PALETTE.values())
#: With a black rim, these stand out from white and from every colour map.
INPUT_COLORS = (PALETTE["yellow"], PALETTE["sky"], PALETTE["purple"])
GREY = "#777777"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
MARKER_NAMES = {
    "circle": "o",
    "square": "s",
    "triangle": "^",
    "diamond": "D",
    "cross": "x",
    "plus": "+",
    "star": "*",
}
LINES = {"solid": "-", "dashed": "--", "dotted": ":", "dashdot": "-."}
#: The `gid` of a line that explains a convention in the legend, and uses up no colour of the palette.
LEGEND_KEY = "key"
#: The `gid` of each plot in a set of snapshots, which share their limits, names and title.
SNAPSHOT = "snapshot"
#: What is drawn is cut off here, since a field that blew up may span more than the largest float.
LARGEST_VALUE = 1e300
#: Colours diverge about zero if the values reach this fraction as far on one side of it as on the other.
_BOTH_SIGNS = 0.3


class StabilityLook(NamedTuple):
    word: str
    linestyle: str


#: The values of a column `stable`, with a missing one as UNDETERMINED.
STABLE, UNSTABLE, UNDETERMINED = 1, 0, -1
STABILITY = {
    STABLE: StabilityLook("stable", "-"),
    UNSTABLE: StabilityLook("unstable", "--"),
    UNDETERMINED: StabilityLook("undetermined", ":"),
}

RC: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.labelsize": 11,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 9,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "legend.handlelength": 1.8,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "image.cmap": SEQUENTIAL,
    "agg.path.chunksize": 10_000,
    "pdf.fonttype": 42,
    "svg.hashsalt": "nfsim",
    # Labels come from files: they never reach a TeX program, whatever the user's matplotlibrc says.
    "text.usetex": False,
}

_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|kappa|[lL]ambda|mu|nu|[xX]i|rho|[sS]igma|tau"
    "|[pP]hi|chi|[pP]si|[oO]mega"
)


@cache
def label(text: str) -> str:
    """A user's text for matplotlib: `$...$` is set as mathematics if it parses, and shown as typed if not."""
    from matplotlib.mathtext import MathTextParser

    text = "".join(char for char in plain_spaces(text[:400]) if char.isprintable() or char == "\n")
    if "$" not in text:
        return text
    try:
        for line in text.split("\n"):
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return re.sub(r"\\?\$", r"\\$", text)
    return text


def symbol(name: str) -> str:
    """A name as a paper would set it: `u1` with a subscript, `tau_q` in Greek, `stimulus_speed` as words."""
    match = re.fullmatch(r"([A-Za-z]+)(?:(\d+)|_([A-Za-z0-9]+))?('*)", name)
    if match and (len(match[1]) == 1 or _GREEK.fullmatch(match[1])):
        letter = match[1] if len(match[1]) == 1 else "\\" + match[1]
        index, primes = match[2] or match[3], match[4]
        if not index:
            return f"${letter}{primes}$"
        subscript = index if len(index) == 1 else rf"\mathrm{{{index}}}"
        return f"${letter}_{subscript}{primes}$"
    return label(name.replace("_", " ").replace("$", r"\$"))


def number(value: float) -> str:
    """Four digits, with a true minus sign, and none on zero."""
    return f"{value + 0.0:.4g}".replace("-", "\N{MINUS SIGN}")


def halo(width: float, color: str = "white") -> list[Any]:
    """An outline that sets a line or a word off from any heat map below it."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground=color)]


def warn(axes: "Axes", text: str) -> None:
    """Red words in a corner of a plot that would mislead without them."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
    axes.text(0.99, 0.04, text, transform=axes.transAxes, ha="right", color=PALETTE["red"], bbox=box)


def angular_ticks(axis: Any, period: float | None, parts: int = 4) -> None:
    """Mark an axis that is one turn long in multiples of pi."""
    from fractions import Fraction

    from matplotlib.ticker import FuncFormatter, MultipleLocator

    def text(value: float, _: Any) -> str:
        ratio = Fraction(value / np.pi).limit_denominator(8)
        if ratio == 0:
            return "0"
        factor = {1: "", -1: "-"}.get(ratio.numerator, ratio.numerator)
        divisor = f"/{ratio.denominator}" if ratio.denominator > 1 else ""
        return rf"${factor}\pi{divisor}$"

    if period and np.isclose(period, 2 * np.pi):
        axis.set_major_locator(MultipleLocator(period / parts))
        axis.set_major_formatter(FuncFormatter(text))


def whole_ticks(axis: Any) -> None:
    """Mark an axis that counts, as one of nodes does, at whole numbers alone."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def colors_used(axes: "Axes") -> int:
    """How far into the palette the layers so far have gone."""
    used = {line.get_color() for line in axes.lines if line.get_gid() != LEGEND_KEY}
    return max((index + 1 for index, known in enumerate(COLORS[:6]) if known in used), default=0)


def main_axes(panel: "SubFigure") -> "Axes":
    """The panel's first axes, made if need be. Layers lie over each other because all draw here."""
    return panel.axes[0] if panel.axes else panel.add_subplot()


def color(options: PlotOptions, index: int = 0) -> str:
    """The colour asked for, or else the palette's."""
    from matplotlib.colors import is_color_like

    if options.color is None:
        return COLORS[index % len(COLORS)]
    if not is_color_like(options.color) and options.color not in PALETTE:
        raise unknown("colour", options.color, [*PALETTE, "grey", "white", "#rrggbb"])
    return PALETTE.get(options.color, options.color)


def nth_linestyle(index: int) -> str:
    """Solid, dashed and so on, for lines that colour does not tell apart."""
    return list(LINES.values())[index % len(LINES)]


def stroke(options: PlotOptions, index: int = 0) -> dict[str, Any]:
    """Keywords for `Axes.plot`: the look asked for, or else a solid line in the colour `index`."""
    if options.line not in (None, *LINES):
        raise unknown("line style", str(options.line), LINES)
    look = {"color": color(options, index), "linestyle": LINES[options.line or "solid"]}
    return {**look, "linewidth": options.weight or RC["lines.linewidth"], "alpha": options.alpha}


def shading(values: np.ndarray, options: PlotOptions) -> dict[str, Any]:
    """`cmap` and `norm` for a heat map: diverging about zero where both signs matter, else sequential."""
    import matplotlib
    from matplotlib.colors import LogNorm, Normalize

    shown = values[np.isfinite(values)]
    if options.zlog:
        shown = shown[shown > 0]
    lo, hi = (float(shown.min()), float(shown.max())) if shown.size else (1.0, 1.0)
    lo, hi = max(lo, -LARGEST_VALUE), min(hi, LARGEST_VALUE)
    signed = min(-lo, hi) > _BOTH_SIGNS * max(-lo, hi)
    if signed:
        lo, hi = -max(-lo, hi), max(-lo, hi)
    if options.zlim:
        lo, hi = ends_or(options.zlim, lo, hi)
        signed = lo == -hi
    if lo > hi or (options.zlog and lo <= 0):
        raise UsageError(f"plot option 'zlim': the colours cannot run from {lo:g} to {hi:g}")
    name = options.cmap or (DIVERGING if signed else SEQUENTIAL)
    if name not in matplotlib.colormaps:
        raise unknown("colour map", name, matplotlib.colormaps)
    return {"cmap": matplotlib.colormaps[name], "norm": (LogNorm if options.zlog else Normalize)(lo, hi)}


def colorbar(image: Any, axes: "Axes", name: str, options: PlotOptions) -> Any:
    """A colour bar to the right of `axes` and as tall, for the quantity `name`."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    if not options.colorbar:
        return None
    frame: Any = axes.transAxes
    inches = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, frame)
    beside = blended_transform_factory(inches, axes.transAxes)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((0.1, 0, 0.12, 1), transform=beside))
    bar.set_label(options.name(name) if options.zlabel is None else label(options.zlabel))
    bar.outline.set_linewidth(0.5)
    return bar
