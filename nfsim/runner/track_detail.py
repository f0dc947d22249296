"""The tracks at enough of their steps for a picture, where the saved frames would miss their spikes."""

import math

import numpy as np

from nfsim.runner.integration import Outcome
from nfsim.store import Array

#: A track keeps up to the first number of steps, and all tracks together about the second.
_MOST_POINTS, _MOST_IN_ALL = 20_000, 200_000
_FEWEST_POINTS = 2000
#: The frames will do if lines between them miss no step by more than this share of the track's range.
_VISIBLE = 0.01
#: Nor does what is under this share of its size count, which may be rounding.
_ROUNDING = 1e-9


def detail_group(outcome: Outcome) -> dict[str, Array]:
    """For each saved track that needs it, `NAME` over its own times `NAME.t`."""
    names = [name for name in outcome.model.tracks if name in outcome.frames]
    t, arrays = outcome.steps["t"], {}
    if not names or len(t) < 2 or not len(outcome.times):
        return {}
    most = int(np.clip(_MOST_IN_ALL // len(names), _FEWEST_POINTS, _MOST_POINTS))
    for name in names:
        kept = envelope(outcome.steps[name], most)
        times, values = t[kept], outcome.steps[name][kept]
        if _is_missed(values, np.interp(times, outcome.times, outcome.frames[name])):
            arrays[f"{name}.t"] = Array((f"{name}.t",), times)
            arrays[name] = Array((f"{name}.t",), values)
    return arrays


def ranges_about_frames(outcome: Outcome) -> dict[str, Array]:
    """`NAME.lowest` and `NAME.highest` of the steps nearest to each frame, for each track that needs them.

    This is what a sweep keeps, whose points are too many to keep their steps.
    """
    t, frames, arrays = outcome.steps["t"], outcome.times, {}
    if len(t) < 2 or len(frames) < 2:
        return {}
    starts = np.minimum(np.searchsorted(t, [t[0], *(frames[1:] + frames[:-1]) / 2]), len(t) - 1)
    has_steps = np.diff(starts, append=len(t)) > 0
    for name in outcome.model.tracks.keys() & outcome.frames.keys():
        steps, saved = outcome.steps[name], outcome.frames[name]
        if _is_missed(steps, np.interp(t, frames, saved)):
            for end, extreme in (("lowest", np.fmin), ("highest", np.fmax)):
                values = extreme(saved, np.where(has_steps, extreme.reduceat(steps, starts), saved))
                arrays[f"{name}.{end}"] = Array(("t",), values)
    return dict(sorted(arrays.items()))


def envelope(values: np.ndarray, most: int) -> np.ndarray:
    """About `most` ascending indices: the ends, and the lowest and highest of each equal group of steps."""
    if len(values) <= most:
        return np.arange(len(values))
    size = math.ceil(2 * len(values) / most)
    whole = len(values) // size * size
    kept = [np.array([0, len(values) - 1])]
    for first, groups in ((0, values[:whole].reshape(-1, size)), (whole, values[None, whole:])):
        if groups.size:
            starts = first + size * np.arange(len(groups))
            kept += [starts + groups.argmin(axis=1), starts + groups.argmax(axis=1)]
    return np.unique(np.concatenate(kept))


def _is_missed(values: np.ndarray, from_frames: np.ndarray) -> bool:
    known = np.isfinite(values) & np.isfinite(from_frames)
    if not known.any():
        return bool(np.isfinite(values).any())
    values, from_frames = values[known], from_frames[known]
    with np.errstate(over="ignore"):
        least = max(_VISIBLE * np.ptp(values), _ROUNDING * np.abs(values).max())
        return bool(np.abs(values - from_frames).max() > least)
