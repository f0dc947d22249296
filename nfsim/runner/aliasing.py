"""Tells when the saved frames are too far apart for a track, whose picture would then show a false rhythm."""

import numpy as np

from nfsim.runner.measures.taking import is_noisy
from nfsim.runner.simulation import Outcome

#: Lines between the frames of a sine miss it by this share of its spread at 2.8 frames a period.
_MISFIT = 0.4
_MOST_STEPS = 100_000


def aliased_tracks(outcome: Outcome) -> list[str]:
    """The saved tracks that lines between their frames misrepresent, late in the run.

    A ripple under 1% of the track's whole range does not count, since no picture shows it; nor does noise.
    """
    if outcome.failure or len(outcome.times) < 2 or is_noisy(outcome.model):
        return []
    t = outcome.steps["t"]
    late = slice(max(int(np.searchsorted(t, t[-1] / 2)), len(t) - _MOST_STEPS), None)
    found = []
    for name in outcome.model.tracks:
        if name not in outcome.frames:
            continue
        true, saved = outcome.steps[name][late], outcome.frames[name]
        with np.errstate(all="ignore"):
            misfit = np.sqrt(np.mean((np.interp(t[late], outcome.times, saved) - true) ** 2))
            visible = np.ptp(true) > max(0.01 * np.ptp(saved), 1e-4 * np.abs(true).max(), 1e-9)
            if visible and misfit > _MISFIT * true.std():
                found.append(name)
    return found


def aliasing_note(outcome: Outcome, names: list[str]) -> str:
    return (
        f"frames {outcome.model.time.save_every:g} apart miss how {', '.join(names)} "
        f"{'varies' if len(names) == 1 else 'vary'}, so pictures mislead: lower time.save_every. "
        "The measures use every step, and are not affected"
    )
