"""What an error in a track does to a measure of it. A slope, a variance or a time may magnify it."""

from collections.abc import Mapping

import numpy as np

from nfsim.model import Model, walk
from nfsim.runner.measures.functions import read
from nfsim.runner.measures.series import Curve, Measurement

#: A measure that is small by cancellation is judged against this share of its track's size.
SMALL = 0.1
#: The measures whose change is judged here.
_JUDGED = ("final", "average", "slope", "variance", "highest", "lowest")


def relative_change(taken: Measurement, other: Curve, function: str | None = None) -> float:
    """By what share the measure, or else `function` over its window, differs for the `other` curve.

    It is 0 for a measure that cannot be judged so.
    """
    function, window = function or taken.call.op, taken.reading.window
    if function not in _JUDGED or not (window or function == "final"):
        return 0.0
    t, y, times = taken.curve.t, taken.curve.y, window or ()
    value = taken.reading.value if function == taken.call.op else read(function, taken.curve, *times).value
    t0, t1 = window or (t[-1] / 2, t[-1])
    least = SMALL * np.abs(y[t.searchsorted(t0, "right") - 1 : t.searchsorted(t1) + 1]).max()
    if function == "slope":
        least /= t1 - t0
    elif function == "variance":
        least *= least
    change = abs(read(function, other, *times).value - value) / max(abs(value), least)
    return float(change) if np.isfinite(change) else 0.0


def magnifications(
    model: Model, measures: Mapping[str, float], steps: Mapping[str, np.ndarray]
) -> dict[str, float]:
    """For each track y that a `first_time` t waits for, |y / (t y')|: a slow crossing magnifies an error."""
    t, factors = steps["t"], dict[str, float]()
    for name, call in model.measures.items():
        if call.op != "first_time" or not t[0] < measures.get(name, np.nan) <= t[-1]:
            continue
        after = int(t.searchsorted(measures[name]))
        for track in (node.ref for node in walk(call.args[0]) if node.op == "track"):
            y = steps[track]
            rate = (y[after] - y[after - 1]) / (t[after] - t[after - 1])
            factor = float(np.fmin(abs(y[after] / (measures[name] * rate)), 1 / SMALL))
            factors[track] = max(factors.get(track, 1.0), factor)
    return factors
