"""The measures of a densely sampled track, and the size against which the error of each is judged."""

import numpy as np
from scipy.integrate import trapezoid

#: A value that is small by cancellation is judged against this share of its track's size.
SMALL = 0.1
#: A maximum has no one time if the track comes within this share of its size of it, over this long.
FLAT_TOP, FLAT_FOR = 1e-3, 0.5


def _second_half(t, values):
    middle, later = t[-1] / 2, t > t[-1] / 2
    return np.r_[middle, t[later]], np.r_[np.interp(middle, t, values), values[later]]


def _first_time(t, values, level):
    above = np.flatnonzero(values > level)
    if not len(above):
        return np.nan
    i = above[0]
    if i == 0 or np.isnan(values[i - 1]):
        return t[i]
    return np.interp(level, values[i - 1 : i + 1], t[i - 1 : i + 1])


def measure(function, t, values, level):
    if function == "first_time":
        return _first_time(t, values, level)
    if function == "final":
        return values[-1]
    if function == "value":
        return np.interp(0.61803 * t[-1], t, values)
    t, values = _second_half(t, values)
    if np.isnan(values).any():
        return np.nan

    def average(integrand):
        return trapezoid(integrand, t) / (t[-1] - t[0])

    from_middle, deviation = t - (t[0] + t[-1]) / 2, values - average(values)
    return {
        "average": average(values),
        "variance": average(deviation**2),
        "highest": values.max(),
        "lowest": values.min(),
        "slope": average(from_middle * deviation) / average(from_middle**2),
        "peak_time": t[values.argmax()],
    }[function]


def has_flat_top(t, values):
    t, values = _second_half(t, values)
    near = t[values >= values.max() - FLAT_TOP * np.abs(values).max()]
    return len(near) > 0 and np.ptp(near) > FLAT_FOR


def least_size(function, t, values, is_position):
    """The error of a measure is relative to its value, or to this if that is larger."""
    if function in ("peak_time", "first_time"):
        return 1.0  # the membrane's time constant
    # A position has no zero of its own, so its size is the kernel's width. Any other track's is what it has
    # in the window, so that a population that has fallen far is still held to 1% of itself.
    size = 1.0 if is_position else SMALL * np.abs(_second_half(t, values)[1]).max()
    if function == "slope":
        return size / (t[-1] / 2)
    return size**2 if function == "variance" else size
