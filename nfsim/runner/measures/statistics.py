"""Measure functions that integrate a curve, or find its extremes, between the steps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nfsim.numerics.piecewise import Pieces, interpolate, window
from nfsim.runner.measures.series import Curve, Reading, Undefined

#: Gauss's three-point rule on [0, 1], exact to degree 5.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
#: The fractions of a step at which an extreme or a crossing is first sought.
PROBES = np.array([0.0, *_NODES, 1.0])
#: From the best probe, this many steps of Newton's method reach a smooth peak to rounding.
_NEWTON_STEPS = 5
#: A peak within this share of the window from one of its ends is at that end.
_AT_THE_EDGE = 1e-12


class Line(NamedTuple):
    average: float
    slope: float


class Peak(NamedTuple):
    time: float
    height: float


def value(curve: Curve, time: float) -> Reading:
    return Reading(float(interpolate(curve.t, curve.y, np.array([time]), curve.degree)[0]))


def _pieces(curve: Curve, t0: float, t1: float) -> Iterator[Pieces]:
    from nfsim.engine.routines.piecewise_fit import fit  # which takes time to load

    return window(curve.t, curve.y, t0, t1, curve.degree, fit)


def _quadrature(curve: Curve, t0: float, t1: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Times, values and weights for the mean over the window, of order 6 in the step."""
    for pieces in _pieces(curve, t0, t1):
        times = pieces.at(_NODES)
        yield times, pieces(times), _WEIGHTS[:, None] * ((pieces.hi - pieces.lo) / (t1 - t0))


def _baseline(curve: Curve, t0: float) -> float:
    """A sample from the window. Taking it off first keeps a large offset from costing digits."""
    return float(curve.y[np.searchsorted(curve.t, t0, "right") - 1])


def average(curve: Curve, t0: float, t1: float) -> Reading:
    baseline = _baseline(curve, t0)
    return Reading(
        baseline + sum(float((w * (y - baseline)).sum()) for _, y, w in _quadrature(curve, t0, t1))
    )


def variance(curve: Curve, t0: float, t1: float) -> Reading:
    mean = average(curve, t0, t1).value
    if curve.noisy:
        # Straight lines between the samples would smooth away part of the variance.
        return average(Curve(curve.t, (curve.y - mean) ** 2, noisy=True), t0, t1)
    return Reading(sum(float((w * (y - mean) ** 2).sum()) for _, y, w in _quadrature(curve, t0, t1)))


def slope(curve: Curve, t0: float, t1: float) -> Reading:
    """The least-squares slope of the curve, 12 mean((t - middle) y) / (t1 - t0)^2, whatever the steps."""
    baseline, middle = _baseline(curve, t0), (t0 + t1) / 2
    moment = sum(float((w * (t - middle) * (y - baseline)).sum()) for t, y, w in _quadrature(curve, t0, t1))
    return Reading(12 * moment / (t1 - t0) / (t1 - t0))  # the square may underflow


def tapered_line(curve: Curve, t0: float, t1: float) -> Line:
    """The average and the slope under the weight sin^6.

    Over n periods of a ripple they reach their long-time limits as n^-7, where the plain ones do as 1/n and
    1/n^2. So the difference tells how much the plain ones owe to the window.
    """
    baseline, sums = _baseline(curve, t0), np.zeros(5)
    for t, y, w in _quadrature(curve, t0, t1):
        s = (t - t0) / (t1 - t0) - 0.5
        w = w * np.cos(np.pi * s) ** 6
        sums += [term.sum() for term in (w, w * s, w * s * s, w * (y - baseline), w * s * (y - baseline))]
    mean, rise = np.linalg.solve([sums[:2], sums[1:3]], sums[3:])
    return Line(baseline + float(mean), float(rise) / (t1 - t0))


def _peak(curve: Curve, t0: float, t1: float, sign: float) -> Peak:
    """The time and height of the highest point of sign * y; the earliest of equals."""
    best = Peak(t0, -np.inf)
    for whole in _pieces(curve, t0, t1):
        pieces = Pieces(whole.lo, whole.hi, whole.nodes, sign * whole.coefficients)
        times = pieces.at(PROBES)
        values = pieces(times)
        top = values.max(axis=0)
        # Between the probes, a piece cannot rise above them by more than they differ among themselves.
        near = np.flatnonzero(2 * top - values.min(axis=0) >= top.max())
        if not len(near):
            raise Undefined("the track overflows")
        pieces, top, when = pieces.take(near), top[near], times[values[:, near].argmax(axis=0), near]
        time = when if curve.noisy else _climb(pieces, when)
        polished = pieces(time)
        when, top = np.where(polished > top, time, when), np.maximum(polished, top)
        if top.max() > best.height:
            best = Peak(float(when[top.argmax()]), float(top.max()))
    return best


def _climb(pieces: Pieces, time: np.ndarray) -> np.ndarray:
    """Newton's method for y' = 0 in each piece, from `time`. It moves only where y'' < 0."""
    for _ in range(_NEWTON_STEPS):
        first, second = pieces.derivatives(time)
        step = np.divide(first, second, out=np.zeros_like(first), where=second < 0)
        time = np.minimum(np.maximum(time - step, pieces.lo), pieces.hi)
    return time


def highest(curve: Curve, t0: float, t1: float) -> Reading:
    return Reading(_peak(curve, t0, t1, 1.0).height)


def lowest(curve: Curve, t0: float, t1: float) -> Reading:
    return Reading(-_peak(curve, t0, t1, -1.0).height)


def peak_time(curve: Curve, t0: float, t1: float) -> Reading:
    time, height = _peak(curve, t0, t1, 1.0)
    if min(time - t0, t1 - time) > _AT_THE_EDGE * (t1 - t0):
        return Reading(time)
    if height == lowest(curve, t0, t1).value:
        raise Undefined(f"the track is constant from t = {t0:g} to {t1:g}")
    return Reading(time, f"the track is highest at the edge of the window, {t0:g} to {t1:g}, not at a peak")
