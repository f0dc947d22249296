"""Panels for Gauss quadrature, many integrals at a time: finding them, and cutting them."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from nfsim.errors import ComputationError

DEGREE = 19
# Lobatto points see a kink beside a panel's end; a hair inside, they miss a singularity on it.
SAMPLES = np.clip((1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2, 1e-13, 1 - 1e-13)
#: Takes values at SAMPLES to Chebyshev coefficients.
TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * SAMPLES - 1, DEGREE)).T
_MEAN = TO_SERIES @ np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(DEGREE + 1)])
_MOST_PANELS = 200_000


def _examine(values: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each panel's integral, the integral of the magnitude, and the error of its polynomial."""
    if not np.isfinite(values).all():
        raise ComputationError("a function to be integrated is not finite")
    tail = np.abs(values @ TO_SERIES[:, -3:]).max(axis=-1)
    return values @ _MEAN * length, np.abs(values) @ np.abs(_MEAN) * length, tail * length


def resolve(
    f: Callable[[np.ndarray], np.ndarray], bounds: np.ndarray, tolerance: float = 1e-13
) -> np.ndarray:
    """Few bounds between which every component of f is a polynomial of degree 19.

    f takes x (panels, nodes) to (components, panels, nodes). Panels are quartered until the error of each
    is below `tolerance` times the integral of |f|, and then joined where they can be, which leaves a cut on
    each kink or jump, and cuts that close in on a singularity. A feature that falls between the 20 samples
    of a first panel is missed.
    """

    def examine(lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            return _examine(f(lo[:, None] + (hi - lo)[:, None] * SAMPLES), hi - lo)

    lo, hi = bounds[:-1], bounds[1:]
    starts, integrals = [], []
    settled: np.ndarray | float = 0.0
    for depth in range(64):
        integral, size, error = examine(lo, hi)
        allowed = tolerance * (settled + size.sum(axis=1, keepdims=True))
        done = (error <= allowed).all(axis=0) | (hi - lo < 1e-14 * np.abs(hi)) | (depth == 63)
        settled = settled + size[:, done].sum(axis=1, keepdims=True)
        starts.append(lo[done])
        integrals.append(integral[:, done])
        if done.all():
            break
        if lo.size > _MOST_PANELS:
            raise ComputationError("a function to be integrated is too rough")
        cuts = lo[~done, None] + (hi - lo)[~done, None] * np.linspace(0, 1, 5)
        lo, hi = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    order = np.argsort(np.concatenate(starts))
    cuts, parts = np.append(np.concatenate(starts)[order], bounds[-1]), np.hstack(integrals)[:, order]
    idle = turn = 0
    while idle < 2 and cuts.size > 2:
        first = np.arange(turn % 2, cuts.size - 2, 2)
        turn, idle = turn + 1, idle + 1
        if first.size:
            integral, _, error = examine(cuts[first], cuts[first + 2])
            error = np.maximum(error, np.abs(integral - parts[:, first] - parts[:, first + 1]) / 4)
            joined = first[(error <= allowed).all(axis=0)]
            parts[:, joined] += parts[:, joined + 1]
            cuts, parts = np.delete(cuts, joined + 1), np.delete(parts, joined + 1, axis=1)
            idle = 0 if joined.size else idle
    return cuts


def integrate(
    f: Callable[[np.ndarray, np.ndarray], np.ndarray], bounds: np.ndarray, tolerance: float
) -> np.ndarray:
    """For each row of `bounds`, the adaptive integral of f(row, x), to `tolerance` of the largest row's."""
    count = len(bounds)
    row = np.repeat(np.arange(count), bounds.shape[1] - 1)
    lo, hi = bounds[:, :-1].ravel(), bounds[:, 1:].ravel()
    total, settled = np.zeros(count), np.zeros(count)
    while row.size:
        if row.size > 10 * _MOST_PANELS:
            raise ComputationError("a function to be integrated is too rough")
        integral, size, error = _examine(f(row, lo[:, None] + (hi - lo)[:, None] * SAMPLES), hi - lo)
        done = error <= tolerance * (settled + np.bincount(row, size, count)).max()
        done |= hi - lo < 1e-14 * np.abs(hi) + 1e-30
        total += np.bincount(row[done], integral[done], count)
        settled += np.bincount(row[done], size[done], count)
        cuts = lo[~done, None] + (hi - lo)[~done, None] * np.linspace(0, 1, 5)
        row, lo, hi = np.repeat(row[~done], 4), cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    return total


def bracketed_roots(
    f: Callable[[np.ndarray], np.ndarray], a: np.ndarray, b: np.ndarray, fa: np.ndarray, fb: np.ndarray
) -> np.ndarray:
    """A root of each component of f between a and b, where its signs differ (the Illinois rule)."""
    tolerance = 1e-12 * np.abs(b - a) + 1e-15 * np.abs(b)
    for _ in range(40):
        x = b - fb * (b - a) / np.where(fb == fa, np.inf, fb - fa)
        if np.all(np.abs(x - b) <= tolerance):
            break
        fx = f(x)
        crossed = fx * fb < 0
        a, fa = np.where(crossed, b, a), np.where(crossed, fb, fa / 2)
        b, fb = x, fx
    return x
