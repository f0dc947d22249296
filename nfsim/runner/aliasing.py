"""Tells when the saved frames are too far apart for a track, whose saved values then show a false rhythm."""

from itertools import pairwise

import numpy as np

from nfsim.model import walk
from nfsim.model.language import POSITIONS
from nfsim.runner.integration import Outcome

#: Below about three frames a period, lines between a sine's frames miss it by `_MISFIT` of its spread for
#: `_SHARE` of the time. A jump is missed only until the next frame.
_MISFIT, _SHARE = 0.4, 0.3
#: A ripple is visible if it exceeds these shares of the track's whole range and of its size.
_VISIBLE_IN_RANGE, _VISIBLE_IN_SIZE = 0.01, 1e-4
#: Below this share of what a track is computed from, it may be rounding, as the mean of a cosine is.
_ROUNDING = 1e-9
#: Only the last so many steps of a stretch are examined, which keeps the check cheap.
_MOST_STEPS = 25_000
#: A stretch of no more steps than this shows no rhythm.
_FEWEST_STEPS = 8


def aliased_tracks(outcome: Outcome) -> list[str]:
    """The saved tracks that lines between their frames misrepresent, in the run or a quarter of it.

    A ripple under 1% of the track's whole range does not count, since no picture shows it; nor does noise.
    """
    if outcome.failure or len(outcome.times) < 2 or outcome.model.is_noisy:
        return []
    t = outcome.steps["t"]
    ends = np.searchsorted(t, np.linspace(t[0], t[-1], 5)).tolist()
    spans = [(0, ends[-1]), *pairwise(ends)]
    parts = [slice(max(lo, hi - _MOST_STEPS), hi + 1) for lo, hi in spans if hi - lo > _FEWEST_STEPS]
    return [
        name
        for name in outcome.model.tracks
        if name in outcome.frames and any(_is_missed(outcome, name, part) for part in parts)
    ]


def _rounding(outcome: Outcome, name: str) -> float:
    """From the axis of a position, and else from the first and last frames of what the track reads."""
    terms = walk(outcome.model.tracks[name])
    sizes = [outcome.model.grid.line(node.ref).length for node in terms if node.op in POSITIONS]
    if not sizes:
        read = [node.ref for node in terms if node.op == "var" and node.ref in outcome.frames]
        sizes = [float(np.abs(outcome.frames[variable][[0, -1]]).max()) for variable in read]
    return _ROUNDING * max(sizes, default=0)


def _is_missed(outcome: Outcome, name: str, part: slice) -> bool:
    """Whether lines between the track's frames miss its values at the steps `part`."""
    t, true, saved = outcome.steps["t"][part], outcome.steps[name][part][1:-1], outcome.frames[name]
    with np.errstate(all="ignore"):
        spread = np.ptp(true)
        least = max(
            _VISIBLE_IN_RANGE * np.ptp(saved), _VISIBLE_IN_SIZE * np.abs(true).max(), _rounding(outcome, name)
        )
        oscillates = np.abs(np.diff(true)).sum() > 2 * spread
        if not (spread > least and oscillates):
            return False
        missed = np.abs(np.interp(t[1:-1], outcome.times, saved) - true) > _MISFIT * true.std()
    # Each step counts for the shorter of the intervals beside it, which is none at either side of a jump.
    gaps = np.diff(t)
    weights = np.minimum(gaps[1:], gaps[:-1])
    return bool(weights[missed].sum() > _SHARE * weights.sum())


def aliasing_note(outcome: Outcome, names: list[str]) -> str:
    return (
        f"frames {outcome.model.time.save_every:g} apart miss how {', '.join(names)} "
        f"{'varies' if len(names) == 1 else 'vary'}, so the saved values mislead: lower time.save_every. "
        "The measures and the pictures of tracks use the steps, not the frames"
    )
