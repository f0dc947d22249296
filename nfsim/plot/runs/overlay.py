"""Paths and pulses laid over a picture of space and time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs.saved import SavedAxis, SavedInput

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More pulses than this are drawn as dots, with no outline of their extent.
MAX_OUTLINES = 60
MAX_ARROWS = 12


def wrapped(t: np.ndarray, x: np.ndarray, axis: SavedAxis) -> tuple[np.ndarray, np.ndarray]:
    """An unwrapped path on a periodic axis: it runs out at one edge, breaks, and runs in at the other."""
    if not axis.period:
        return t, x
    turns = np.floor((x - axis.coordinates[0]) / axis.period)
    crossings = np.flatnonzero(np.abs(np.diff(turns)) >= 1)
    # At each crossing go three more points: the next on the old turn, a gap, and the last on the new turn.
    before, after = crossings, crossings + 1
    gap = np.full(len(crossings), np.nan)
    extra_t = np.stack([t[after], gap, t[before]], axis=1)
    leaving, entering = x[after] - turns[before] * axis.period, x[before] - turns[after] * axis.period
    extra_x = np.stack([leaving, gap, entering], axis=1)
    places = np.repeat(after, 3)
    return np.insert(t, places, extra_t.ravel()), np.insert(x - turns * axis.period, places, extra_x.ravel())


class Overlay:
    """Draws in time and fixed position, whichever way the picture is turned, wrapped or moved."""

    def __init__(self, axes: "Axes", axis: SavedAxis, times: np.ndarray, options: PlotOptions) -> None:
        self.axes, self.axis, self.times, self.options = axes, axis, times, options

    def in_frame(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Fixed positions at the times t as the picture shows them, which may be from a moving window."""
        if self.axis.shift is None or self.options.frame != "window":
            return np.asarray(x)
        return np.asarray(x - np.interp(t, self.times, self.axis.shift))

    def oriented(self, t: Any, x: Any) -> tuple[Any, Any]:
        """The horizontal and the vertical coordinate."""
        return (x, t) if self.options.transpose else (t, x)

    def plot(self, t: Any, x: Any, **look: Any) -> None:
        self.axes.plot(*self.oriented(t, x), **look)

    def line(self, t: np.ndarray, x: np.ndarray, **look: Any) -> None:
        """A path, given unwrapped and in fixed positions."""
        self.plot(*wrapped(t, self.in_frame(t, x), self.axis), **look)

    def arrows(self, t: np.ndarray, x: np.ndarray, when: np.ndarray, color: str) -> None:
        """Arrowheads at the times `when` on a path that wraps, where the eye cannot follow it."""
        if not self.axis.period or not 0 < len(when) <= MAX_ARROWS:
            return
        lo, period, step = self.axis.coordinates[0], self.axis.period, np.ptp(t) * 1e-3
        for time in when:
            tail, head = np.interp([time - step, time + step], t, x)
            place = (head - lo) % period
            if 0.06 < place / period < 0.94:
                tip = self.oriented(time + step, lo + place)
                base = self.oriented(time - step, lo + place + tail - head)
                shape = {"arrowstyle": "-|>", "mutation_scale": 17, "shrinkA": 0, "shrinkB": 0}
                look = {"facecolor": color, "edgecolor": "black", "linewidth": 0.7}
                self.axes.annotate("", tip, base, arrowprops=shape | look, zorder=3)

    def stimulus(self, stimulus: SavedInput, start: float, end: float, color: str) -> None:
        """An input between two times: a dashed path if it is steady, and else a dot for each pulse."""
        label = stimulus.label(self.options)
        if stimulus.kind == "steady":
            rim = style.halo(2.6, "black")
            self.line(
                stimulus.on, stimulus.position, color=color, linestyle="--", path_effects=rim, label=label
            )
            return
        shown = np.flatnonzero((stimulus.off >= start) & (stimulus.on <= end))
        if not shown.size:
            return
        on, off = stimulus.on[shown], np.minimum(stimulus.off[shown], end)
        centre = self.in_frame(on, stimulus.position[shown])
        if not np.isfinite(centre).any():
            self.ticks_at_edge(on, color, label)
            return
        whole_turns = 0.0
        if self.axis.period:
            whole_turns = np.floor((centre - self.axis.coordinates[0]) / self.axis.period) * self.axis.period
        size = 2.5
        if shown.size <= MAX_OUTLINES:
            size = 7 if shown.size <= 20 else 4
            self.path_through(stimulus, slice(max(shown[0] - 1, 0), shown[-1] + 2), color)
            lower = self.in_frame(on, stimulus.lower[shown]) - whole_turns
            upper = self.in_frame(on, stimulus.upper[shown]) - whole_turns
            self.outlines(on, off, lower, upper, color)
        self.plot(
            np.clip((on + off) / 2, start, end),
            centre - whole_turns,
            label=label,
            zorder=4,
            clip_on=bool(self.options.xlim or self.options.ylim or not self.axis.period),
            **dot_look(color, size, "o"),
        )

    def ticks_at_edge(self, times: np.ndarray, color: str, label: str) -> None:
        """For pulses that are the same everywhere, and so have a time but no place."""
        if self.options.transpose:
            edge, marker = self.axes.get_yaxis_transform(), "<"
        else:
            edge, marker = self.axes.get_xaxis_transform(), "v"
        self.plot(
            times, np.full(times.shape, 0.97), transform=edge, label=label, **dot_look(color, 6, marker)
        )

    def path_through(self, stimulus: SavedInput, pulses: slice, color: str) -> None:
        """A dashed line from each of these pulses to the next, with arrows."""
        t, x = (stimulus.on + stimulus.off)[pulses] / 2, stimulus.position[pulses]
        self.line(
            t, x, color=color, linestyle=(0, (3, 2)), linewidth=1.2, path_effects=style.halo(2.6, "black")
        )
        self.arrows(t, x, t[:-1] + 0.58 * np.diff(t), color)

    def outlines(
        self, on: np.ndarray, off: np.ndarray, lower: np.ndarray, upper: np.ndarray, color: str
    ) -> None:
        """A rectangle round each pulse, and round its images on a periodic axis."""
        gap = np.full(on.shape, np.nan)
        t = np.stack([on, off, off, on, on, gap], axis=1).ravel()
        x = np.stack([lower, lower, upper, upper, lower, gap], axis=1).ravel()
        period = self.axis.period
        images = (-period, 0, period) if period else (0,)
        for image in images:
            self.plot(t, x + image, color=color, linewidth=0.9, path_effects=style.halo(1.7, "black"))


def dot_look(color: str, size: float, marker: str) -> dict[str, Any]:
    """Keywords for `Axes.plot`: markers with a black rim, and no line."""
    shape = {"marker": marker, "markersize": size, "linestyle": "none"}
    return {**shape, "color": color, "markeredgecolor": "black", "markeredgewidth": size / 10}
