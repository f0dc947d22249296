"""The time after which a track repeats.

A cycle may hold several peaks, as a burst or a doubled orbit does. So the candidates are the times from one
rise through a level to the next, to the second next, and so on. Each is put to the test: the whole window
is compared with its last cycle. The length has the order of the crossings, which is 6.
"""

from collections.abc import Iterator

import numpy as np

from nfsim.numerics.bisection import bisect
from nfsim.numerics.piecewise import interpolate
from nfsim.runner.measures.series import Curve, Reading, Undefined

#: A track repeats if its cycles differ by under this share of its standard deviation...
_REPEATS = 1e-3
#: ...and differences under this share may be the steps' errors, so they do not double a cycle.
_STEP_ERROR = 1e-4
#: A cycle that repeats to this share gets a mention, and no coarse steps excuse more.
_NEARLY = 0.03
#: A longer cycle is preferred only if it repeats this many times better. It hides up to half of a slow drift.
_BETTER = 3
#: A track whose range is under this share of its size is constant but for rounding.
_ROUNDING = 1e-11
#: The levels tried, as shares of the range. The second serves where a lesser peak just touches the first.
_LEVELS = (0.5, 0.7)
#: The rises that a cycle spans must keep time to this share of the mean time between rises.
_IN_TIME = 0.05
#: The most rises in one cycle, the most candidates that are compared, and at how many times.
_MOST_RISES, _MOST_CANDIDATES, _PROBES = 1000, 32, 1024
_HALVINGS = 40


def cycle_length(curve: Curve, t0: float, t1: float) -> Reading:
    # Multiples of the golden ratio fall evenly on the phases of any cycle.
    probes = t0 + (t1 - t0) * np.sort(np.arange(1, _PROBES + 1) * (np.sqrt(5) - 1) / 2 % 1)
    values = interpolate(curve.t, curve.y, probes, curve.degree)
    inside = np.append(curve.y[(curve.t > t0) & (curve.t < t1)], values)
    low, high = inside.min(), inside.max()
    size = max(-low, high)  # squares are taken in this unit, so that they neither overflow nor vanish
    if high - low <= _ROUNDING * size or not (deviation := (values / size).std()):
        raise Undefined(f"the track is constant from t = {t0:g} to {t1:g}")

    def difference(others: np.ndarray) -> float:
        return float(np.sqrt(np.mean(((others - values) / size) ** 2)) / deviation)

    # What a cruder curve changes is a bound on the error of this one.
    crude = difference(interpolate(curve.t, curve.y, probes, min(curve.degree, 3)))
    unavoidable = min(max(_STEP_ERROR, _BETTER * crude), _NEARLY)
    mismatches: dict[float, float] = {}
    for share in _LEVELS:
        for length in _candidates(_rises(curve, low + share * (high - low), t0, t1), t1 - t0):
            in_last_cycle = probes + length * np.floor((t1 - probes) / length)
            mismatches[length] = difference(interpolate(curve.t, curve.y, in_last_cycle, curve.degree))
            if mismatches[length] <= unavoidable:
                break
        if min(mismatches.values(), default=np.inf) <= max(_REPEATS, unavoidable):
            return _shortest(mismatches, unavoidable)
    note = f"the track does not repeat from t = {t0:g} to {t1:g}, which must hold two whole cycles"
    if near := [length for length, mismatch in mismatches.items() if mismatch < _NEARLY]:
        note += f"; {_nearly(min(near), mismatches)}, so it may settle in a longer run"
    raise Undefined(note)


def _shortest(mismatches: dict[float, float], unavoidable: float) -> Reading:
    good_enough = max(unavoidable, _BETTER * min(mismatches.values()))
    length = min(length for length, mismatch in mismatches.items() if mismatch <= good_enough)
    near = [other for other, mismatch in mismatches.items() if other < 0.9 * length and mismatch < _NEARLY]
    return Reading(length, _nearly(min(near), mismatches) if near else "")


def _nearly(length: float, mismatches: dict[float, float]) -> str:
    return f"it nearly repeats after {length:.4g}, to {100 * mismatches[length]:.2g}% of its deviation"


def _rises(curve: Curve, level: float, t0: float, t1: float) -> np.ndarray:
    """The times in the window at which the curve rises through the level."""
    t, above = curve.t, curve.y > level
    steps = np.flatnonzero(above[1:] & ~above[:-1] & (t[1:] >= t0) & (t[:-1] <= t1))
    times = bisect(
        lambda at: interpolate(t, curve.y, at, curve.degree) > level, t[steps], t[steps + 1], _HALVINGS
    )
    return times[1][(times[1] >= t0) & (times[1] <= t1)]


def _candidates(rises: np.ndarray, window: float) -> Iterator[float]:
    """The mean time over 1, 2, 3... rises, wherever that is steady and the window holds it twice."""
    found = 0
    for count in range(1, min(len(rises), _MOST_RISES + 1)):
        starts = rises[::count]
        length = float((starts[-1] - starts[0]) / (len(starts) - 1))
        if 2 * length > window or found == _MOST_CANDIDATES:
            return
        if np.ptp(rises[count:] - rises[:-count]) <= _IN_TIME * length / count:
            found += 1
            yield length
