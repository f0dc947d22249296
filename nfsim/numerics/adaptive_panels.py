"""Adaptive Chebyshev panels on an interval: where a function is smooth, its integral and its interpolant.

A *panel* is an interval on which one polynomial, or one Gauss rule, stands for the function.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from nfsim.errors import ComputationError

#: Takes points (panels, nodes) to values (components, panels, nodes).
VectorFunction = Callable[[np.ndarray], np.ndarray]

_DEGREE = 19
# Lobatto points see a kink beside a panel's end. Moved just inside, they miss a singularity on it.
_UNIT_NODES = np.clip((1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2, 1e-13, 1 - 1e-13)
#: Take values at the nodes to Chebyshev coefficients, and to the mean over the panel.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _UNIT_NODES - 1, _DEGREE)).T
_TO_MEAN = _TO_SERIES @ np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(_DEGREE + 1)])
#: A panel shorter than this share of its position holds too few floating-point numbers to be cut again.
_SHORTEST_PANEL = 1e-14
_MOST_PANELS = 200_000
_MOST_LEVELS = 64
_TOO_ROUGH = "a function to be integrated is too rough"


class _Estimate(NamedTuple):
    """Of each panel: the integrals of f and of |f|, and the error, from the last three coefficients."""

    integral: np.ndarray
    magnitude: np.ndarray
    error: np.ndarray


def _nodes(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    return lo[:, None] + (hi - lo)[:, None] * _UNIT_NODES


def _estimate(f: VectorFunction, lo: np.ndarray, hi: np.ndarray) -> _Estimate:
    values, length = f(_nodes(lo, hi)), hi - lo
    if not np.isfinite(values).all():
        raise ComputationError("a function to be integrated is not finite")
    tail = np.abs(values @ _TO_SERIES[:, -3:]).max(axis=-1)
    return _Estimate(values @ _TO_MEAN * length, np.abs(values) @ np.abs(_TO_MEAN) * length, tail * length)


def _quarters(lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cuts = lo[:, None] + (hi - lo)[:, None] * np.linspace(0, 1, 5)
    return cuts[:, :-1].ravel(), cuts[:, 1:].ravel()


def subdivide(bounds: np.ndarray, parts: int) -> np.ndarray:
    """The bounds, with each panel cut into this many equal parts."""
    return np.interp(np.arange(parts * (bounds.size - 1) + 1) / parts, np.arange(bounds.size), bounds)


def smooth_bounds(f: VectorFunction, first_bounds: np.ndarray, tolerance: float = 1e-13) -> np.ndarray:
    """Few bounds between which every component of f is a polynomial of degree 19.

    Panels are quartered until the error of each is below `tolerance` times the integral of |f|, and then
    joined where they can be. That leaves a cut on each kink or jump, and cuts that close in on a
    singularity. A feature that falls between the 20 samples of a first panel is missed.
    """
    with np.errstate(all="ignore"):
        bounds, integrals, allowed_error = _split_rough_panels(f, first_bounds, tolerance)
        return _join_smooth_panels(f, bounds, integrals, allowed_error)


def _split_rough_panels(
    f: VectorFunction, bounds: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Finer bounds, the integrals (components, panels) between them, and each component's allowed error."""
    lo, hi = bounds[:-1], bounds[1:]
    starts, integrals = [], []
    finished_magnitude: np.ndarray | float = 0.0
    for level in range(_MOST_LEVELS):
        integral, magnitude, error = _estimate(f, lo, hi)
        allowed_error = tolerance * (finished_magnitude + magnitude.sum(axis=1, keepdims=True))
        done = (error <= allowed_error).all(axis=0) | (hi - lo < _SHORTEST_PANEL * np.abs(hi))
        if level == _MOST_LEVELS - 1:
            done[:] = True
        finished_magnitude = finished_magnitude + magnitude[:, done].sum(axis=1, keepdims=True)
        starts.append(lo[done])
        integrals.append(integral[:, done])
        if done.all():
            break
        if lo.size > _MOST_PANELS:
            raise ComputationError(_TOO_ROUGH)
        lo, hi = _quarters(lo[~done], hi[~done])
    order = np.argsort(np.concatenate(starts))
    return np.append(np.concatenate(starts)[order], bounds[-1]), np.hstack(integrals)[:, order], allowed_error


def _join_smooth_panels(
    f: VectorFunction, bounds: np.ndarray, integrals: np.ndarray, allowed_error: np.ndarray
) -> np.ndarray:
    """Joins pairs of neighbours, the even and the odd pairs in turn, until neither can be."""
    parity = idle_passes = 0
    while idle_passes < 2 and bounds.size > 2:
        first = np.arange(parity, bounds.size - 2, 2)
        parity, idle_passes = 1 - parity, idle_passes + 1
        if not first.size:
            continue
        integral, _, error = _estimate(f, bounds[first], bounds[first + 2])
        # The longer panel's nodes may miss a narrow feature, which its integral then lacks.
        error = np.maximum(error, np.abs(integral - integrals[:, first] - integrals[:, first + 1]) / 4)
        joined = first[(error <= allowed_error).all(axis=0)]
        if joined.size:
            integrals[:, joined] += integrals[:, joined + 1]
            bounds, integrals = np.delete(bounds, joined + 1), np.delete(integrals, joined + 1, axis=1)
            idle_passes = 0
    return bounds


def integrate(
    f: Callable[[np.ndarray, np.ndarray], np.ndarray], bounds: np.ndarray, tolerance: float
) -> np.ndarray:
    """For each row of `bounds`, the adaptive integral of f(row, x), to `tolerance` of the largest row's.

    f takes each panel's row, and points (panels, nodes), to values of that shape.
    """
    count = len(bounds)
    row = np.repeat(np.arange(count), bounds.shape[1] - 1)
    lo, hi = bounds[:, :-1].ravel(), bounds[:, 1:].ravel()
    total, finished_magnitude = np.zeros(count), np.zeros(count)
    while row.size:
        if row.size > 10 * _MOST_PANELS:
            raise ComputationError(_TOO_ROUGH)
        integral, magnitude, error = _estimate(partial(f, row), lo, hi)
        done = error <= tolerance * (finished_magnitude + np.bincount(row, magnitude, count)).max()
        done |= hi - lo < _SHORTEST_PANEL * np.abs(hi) + 1e-30
        total += np.bincount(row[done], integral[done], count)
        finished_magnitude += np.bincount(row[done], magnitude[done], count)
        row, (lo, hi) = np.repeat(row[~done], 4), _quarters(lo[~done], hi[~done])
    return total


@dataclass(frozen=True, eq=False)
class ChebyshevInterpolant:
    """A vector function as one Chebyshev series on each panel."""

    bounds: np.ndarray
    series: np.ndarray  # (terms, components, panels)

    @classmethod
    def of(cls, f: VectorFunction, first_bounds: np.ndarray, tolerance: float) -> "ChebyshevInterpolant":
        bounds = smooth_bounds(f, first_bounds, tolerance)
        return cls(bounds, np.moveaxis(f(_nodes(bounds[:-1], bounds[1:])) @ _TO_SERIES, -1, 0))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Values (components, rows, nodes) at x (rows, nodes). Each row must lie within one panel."""
        panel = np.clip(self.bounds.searchsorted(x.mean(axis=1)) - 1, 0, self.bounds.size - 2)
        lo, hi = self.bounds[panel, None], self.bounds[panel + 1, None]
        unit = np.clip(2 * (x - lo) / (hi - lo) - 1, -1, 1)
        return chebyshev.chebval(unit, self.series[:, :, panel, None], tensor=False)
