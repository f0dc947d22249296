"""Paths and pulses laid over a picture of space and time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.plot import style
from nfsim.plot.options import Options
from nfsim.plot.runs.field import Axis
from nfsim.plot.runs.stimuli import Stimulus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More pulses than this are drawn as dots, with no outline of their extent.
MAX_OUTLINES = 60
MAX_ARROWS = 12


def wrapped(t: np.ndarray, x: np.ndarray, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """An unwrapped path on a periodic axis: it runs out at one edge, breaks, and runs in at the other."""
    if not axis.period:
        return t, x
    turns = np.floor((x - axis.coordinates[0]) / axis.period)
    steps = np.flatnonzero(np.abs(np.diff(turns)) >= 1)
    gap = np.full(len(steps), np.nan)
    extra_t = np.stack([t[steps + 1], gap, t[steps]], axis=1)
    extra_x = np.stack(
        [x[steps + 1] - turns[steps] * axis.period, gap, x[steps] - turns[steps + 1] * axis.period], 1
    )
    places = np.repeat(steps + 1, 3)
    return np.insert(t, places, extra_t.ravel()), np.insert(x - turns * axis.period, places, extra_x.ravel())


class Canvas:
    """Draws in time and fixed position, whichever way the picture is turned, wrapped or moved."""

    def __init__(self, axes: "Axes", axis: Axis, times: np.ndarray, options: Options) -> None:
        self.axes, self.axis, self.times, self.options = axes, axis, times, options

    def moved(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        if self.axis.shift is None or self.options.frame != "window":
            return np.asarray(x)
        return np.asarray(x - np.interp(t, self.times, self.axis.shift))

    def plot(self, t: Any, x: Any, **look: Any) -> None:
        self.axes.plot(*((x, t) if self.options.transpose else (t, x)), **look)

    def line(self, t: np.ndarray, x: np.ndarray, **look: Any) -> None:
        self.plot(*wrapped(t, self.moved(t, x), self.axis), **look)

    def arrows(self, t: np.ndarray, x: np.ndarray, when: np.ndarray, color: str) -> None:
        """Heads on a path that wraps, where the eye cannot follow it from end to end."""
        if not self.axis.period or not 0 < len(when) <= MAX_ARROWS:
            return
        lo, period, step = self.axis.coordinates[0], self.axis.period, np.ptp(t) * 1e-3
        for time in when:
            tail, head = np.interp([time - step, time + step], t, x)
            place = (head - lo) % period
            if 0.06 < place / period < 0.94:
                ends = [(time + step, lo + place), (time - step, lo + place + tail - head)]
                tip, base = (end[:: -1 if self.options.transpose else 1] for end in ends)
                shape = {"arrowstyle": "-|>", "mutation_scale": 17, "shrinkA": 0, "shrinkB": 0}
                look = {"facecolor": color, "edgecolor": "black", "linewidth": 0.7}
                self.axes.annotate("", tip, base, arrowprops=shape | look, zorder=3)

    def stimulus(self, stimulus: Stimulus, start: float, end: float, color: str) -> None:
        label = stimulus.label(self.options)
        rim = style.halo(2.6, "black")
        if stimulus.kind == "steady":
            self.line(
                stimulus.on, stimulus.position, color=color, linestyle="--", path_effects=rim, label=label
            )
            return
        shown = np.flatnonzero((stimulus.off >= start) & (stimulus.on <= end))
        if not shown.size:
            return
        on, off = stimulus.on[shown], np.minimum(stimulus.off[shown], end)
        centre = self.moved(on, stimulus.position[shown])
        if not np.isfinite(centre).any():
            # A pulse that is the same everywhere has a time, and no place: mark it on the frame.
            turned = self.options.transpose
            frame = self.axes.get_yaxis_transform() if turned else self.axes.get_xaxis_transform()
            self.plot(
                on,
                np.full(on.shape, 0.97),
                transform=frame,
                label=label,
                **dots(color, 6, "<" if turned else "v"),
            )
            return
        turns = 0.0
        if self.axis.period:
            turns = np.floor((centre - self.axis.coordinates[0]) / self.axis.period) * self.axis.period
        if shown.size <= MAX_OUTLINES:
            near = slice(max(shown[0] - 1, 0), shown[-1] + 2)
            middle = (stimulus.on + stimulus.off)[near] / 2
            self.line(
                middle,
                stimulus.position[near],
                color=color,
                linestyle=(0, (3, 2)),
                linewidth=1.2,
                path_effects=rim,
            )
            self.arrows(middle, stimulus.position[near], middle[:-1] + 0.58 * np.diff(middle), color)
            lower, upper = (self.moved(on, side[shown]) - turns for side in (stimulus.lower, stimulus.upper))
            self.outlines(on, off, lower, upper, color)
        size = 7 if shown.size <= 20 else 4 if shown.size <= MAX_OUTLINES else 2.5
        self.plot(
            np.clip((on + off) / 2, start, end),
            centre - turns,
            label=label,
            zorder=4,
            clip_on=bool(self.options.xlim or self.options.ylim or not self.axis.period),
            **dots(color, size, "o"),
        )

    def outlines(
        self, on: np.ndarray, off: np.ndarray, lower: np.ndarray, upper: np.ndarray, color: str
    ) -> None:
        gap = np.full(on.shape, np.nan)
        t = np.stack([on, off, off, on, on, gap], axis=1).ravel()
        x = np.stack([lower, lower, upper, upper, lower, gap], axis=1).ravel()
        for image in (-self.axis.period, 0, self.axis.period) if self.axis.period else (0,):
            self.plot(t, x + image, color=color, linewidth=0.9, path_effects=style.halo(1.7, "black"))


def dots(color: str, size: float, marker: str) -> dict[str, Any]:
    shape = {"marker": marker, "markersize": size, "linestyle": "none"}
    return {**shape, "color": color, "markeredgecolor": "black", "markeredgewidth": size / 10}
