"""Which of a run's saved frames a picture shows."""

import math

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot.options import PlotOptions

MAX_TIMES = 64
#: A frame within this fraction of the run's length outside a window's end is on it, but for rounding.
_TIME_ROUNDING = 1e-9


def frames_in_window(times: np.ndarray, options: PlotOptions) -> slice:
    """The frames in `window`. A negative end counts back from the last time."""
    lo, hi = options.window or (None, None)
    if lo is not None and lo < 0:
        lo += times[-1]
    if hi is not None and hi < 0:
        hi += times[-1]
    slack = _TIME_ROUNDING * times[-1]
    first = 0 if lo is None else int(np.searchsorted(times, lo - slack))
    last = len(times) if hi is None else int(np.searchsorted(times, hi + slack, "right"))
    if first >= last:
        raise UsageError(f"no frame lies in the window: the run was saved from {times[0]:g} to {times[-1]:g}")
    return slice(first, last)


def thinned(frames: slice, most: int) -> np.ndarray:
    """At most `most` evenly spaced indices of these frames, and always the last."""
    stride = max(1, math.ceil((frames.stop - frames.start - 1) / max(1, most - 1)))
    return np.unique(np.append(np.arange(frames.start, frames.stop, stride), frames.stop - 1))[-most:]


def frames_at_times(times: np.ndarray, options: PlotOptions, count: int) -> list[int]:
    """The frames nearest to the option `times`, or else `count` of them across the window."""
    if not options.times:
        frames = frames_in_window(times, options)
        return sorted(set(np.linspace(frames.start, frames.stop - 1, count).round().astype(int).tolist()))
    if len(options.times) > MAX_TIMES:
        raise UsageError(f"more than {MAX_TIMES} times make no picture: ask for a movie, with -o FILE.gif")
    gap = np.diff(times).max(initial=0) / 2
    for time in options.times:
        if not times[0] - gap <= time <= times[-1] + gap:
            raise UsageError(
                f"there is no frame at t = {time:g}: the run was saved from {times[0]:g} to {times[-1]:g}"
            )
    return [int(np.argmin(np.abs(times - time))) for time in options.times]
