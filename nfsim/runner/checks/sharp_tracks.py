"""Tracks that adaptive steps undersample.

The steps follow the state. A track may be far sharper, as a steep firing rate of a smooth voltage is.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import walk
from nfsim.model.language import MEASURES, POSITIONS
from nfsim.model.pointwise import JUMPS
from nfsim.runner.checks.step_fault import StepFault

if TYPE_CHECKING:
    from nfsim.runner.integration import Outcome

#: Only the last so many steps of a window are examined, which keeps the check cheap.
_MOST_STEPS = 2000
#: A step is predicted from three on each side, if their lengths differ by no more than this factor.
_SIDE, _UNEVEN = 3, 4
#: Between even steps, the curve through all of them errs by this share of such a prediction's misfit.
_ERROR_PER_MISFIT = 0.1
#: Variation under this share of a track's size may be the steps' own error, or the ripple of a grid.
_RIPPLE = 1e-3


def sharp_track_faults(outcome: "Outcome") -> Iterator[StepFault]:
    """For averages and variances. The checks see a spectrum as a variance."""
    model = outcome.model
    for taken in outcome.measurements:
        function, window = taken.call.op, taken.reading.window
        if function not in ("average", "variance") or not window:
            continue
        subject = walk(taken.call.args[0], lambda node: node.op not in MEASURES)
        terms = [*subject, *(model.tracks[node.ref] for node in subject if node.op == "track")]
        if any(term.ops & (JUMPS | POSITIONS) for term in terms):  # Jumps are located, and not interpolated.
            continue
        first, last = np.searchsorted(taken.curve.t, window)
        t, y = (values[max(first, last - _MOST_STEPS) : last] for values in (taken.curve.t, taken.curve.y))
        if len(t) <= 2 * _SIDE or not np.ptp(y) > _RIPPLE * np.abs(y).max():
            continue
        misfits, lengths = _misfits(t, y)
        gaps, shares = np.diff(t), lengths / (t[-1] - t[0])
        if function == "average":
            error = shares @ np.abs(misfits) / np.average(np.abs(y[1:]), weights=gaps)
        else:
            deviations = y[1:] - np.average(y[1:], weights=gaps)
            error = np.sqrt(shares @ misfits**2 / np.average(deviations**2, weights=gaps))
        if error > 0:
            step = float(lengths[np.argmax(np.abs(misfits))])
            text = (
                f"what {taken.name} measures is sharper than the state, and varies too fast for its adaptive "
                f"steps of {step:.3g}"
            )
            yield StepFault("fast-track", text, _ERROR_PER_MISFIT * float(error), step, 2)


def _misfits(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far steps lie from the polynomial through their neighbours, and the time that each stands for."""
    times, values = (np.lib.stride_tricks.sliding_window_view(z, 2 * _SIDE + 1) for z in (t, y))
    gaps = np.diff(times)
    is_even = gaps.max(axis=1) < _UNEVEN * gaps.min(axis=1)
    times, values, lengths = times[is_even], values[is_even], gaps[is_even, _SIDE]
    differences = (times[:, :, None] - times[:, None, :]) / lengths[:, None, None]
    products = np.prod(differences + np.eye(2 * _SIDE + 1), axis=2)
    # The divided difference of all the points, times the middle one's distances from the others.
    return np.sum(values / products, axis=1) * products[:, _SIDE], lengths
