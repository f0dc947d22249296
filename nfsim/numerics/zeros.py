"""All zeros of an analytic function in a rectangle, counted by the argument principle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.quadrature import ragged

#: Takes a vector of complex points to the values of f, and of f'/f. Only the phase of f is used, so
#: it may be scaled by any positive number. f must have no pole in or on the rectangle.
Analytic = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_POINTS = 400_000
_MOST_AT_ONCE = 4
# Not one half: zeros like to lie on lines of symmetry.
_CUTS = (0.5137, 0.4611, 0.5719, 0.3907)


class ZeroOnContour(ComputationError):
    """The count is undefined, because a zero lies on the rectangle's side to within rounding."""


@dataclass(frozen=True)
class Rectangle:
    left: float
    right: float
    bottom: float
    top: float

    @property
    def centre(self) -> complex:
        return complex(self.left + self.right, self.bottom + self.top) / 2

    @property
    def size(self) -> float:
        return max(self.right - self.left, self.top - self.bottom)

    def holds(self, s: np.ndarray) -> np.ndarray:
        return (self.left <= s.real) & (s.real <= self.right) & (self.bottom <= s.imag) & (s.imag <= self.top)

    def grown(self, share: float) -> "Rectangle":
        margin = share * min(self.right - self.left, self.top - self.bottom)
        return Rectangle(self.left - margin, self.right + margin, self.bottom - margin, self.top + margin)

    def halves(self, share: float) -> tuple["Rectangle", "Rectangle"]:
        if self.right - self.left >= self.top - self.bottom:
            cut = self.left + share * (self.right - self.left)
            return replace(self, right=cut), replace(self, left=cut)
        cut = self.bottom + share * (self.top - self.bottom)
        return replace(self, top=cut), replace(self, bottom=cut)


@dataclass(frozen=True, eq=False)
class _Contour:
    box: Rectangle
    count: int
    points: np.ndarray
    slopes: np.ndarray


def count_zeros(f: Analytic, box: Rectangle, spacing: float = np.inf) -> int:
    """The number of zeros inside, with multiplicity: the turns of f's phase along the sides.

    Steps are cut until step * |f'/f| < 1 at both ends and the change of phase agrees with the integral of
    f'/f; the phase alone would miss a double zero beside the contour. A feature of f that leaves no trace
    at the first points can still hide between them, so give as `spacing` its shortest scale (1 / delay).
    """
    return _trace(f, box, spacing).count


def find_zeros(f: Analytic, box: Rectangle, spacing: float = np.inf) -> list[complex]:
    """Every zero inside, repeated by multiplicity, by falling real part.

    The rectangle is halved until a part holds few zeros. The contour's moments then place them roughly
    (Delves & Lyness 1967), and Aberth's iteration polishes them together. A simple zero is exact to
    rounding; an m-fold one to its m-th root at worst. If a zero lies on a side, the rectangle grows by up
    to 1% of its shorter side.
    """
    for share in (0, 1.3e-4, 1.7e-3, 0.01):
        try:
            pending = [_trace(f, box.grown(share), spacing)]
            break
        except ZeroOnContour:
            if share == 0.01:
                raise
    zeros: list[complex] = []
    while pending:
        contour = pending.pop()
        if contour.count == 0:
            continue
        tiny = contour.box.size < 1e-7 * max(abs(contour.box.centre), 1e-3 * box.size)
        found = _polish(f, contour) if contour.count <= _MOST_AT_ONCE else None
        if found is not None:
            zeros += found
        elif tiny:
            zeros += [contour.box.centre] * contour.count
        else:
            pending += _halve(f, contour, spacing)
    return sorted(zeros, key=lambda s: (-s.real, s.imag))


def upper_zeros(f: Analytic, left: float, right: float, top: float, spacing: float = np.inf) -> list[complex]:
    """The zeros of an f that is real on the real axis: the real ones, and the upper of each pair."""
    below = 0.137 * min(top, right - left, spacing)
    zeros = find_zeros(f, Rectangle(left, right, -below, top), spacing)
    snapped = [complex(s.real) if abs(s.imag) < 1e-7 * max(abs(s), below) else s for s in zeros]
    return [s for s in snapped if s.imag >= 0]


def _evaluate(f: Analytic, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        values, slopes = f(points)
    if np.any(values == 0):
        raise ZeroOnContour(f"a zero lies on the contour, at {points[values == 0][0]:.6g}")
    finite = np.isfinite(values) & np.isfinite(slopes)
    if not finite.all():
        raise ComputationError(
            f"the function whose zeros are sought is not finite at {points[~finite][0]:.6g}"
        )
    return np.angle(values), np.asarray(slopes, complex)


def _trace(f: Analytic, box: Rectangle, spacing: float) -> _Contour:
    corners = [complex(box.left, box.bottom), complex(box.right, box.bottom)]
    corners += [complex(box.right, box.top), complex(box.left, box.top), corners[0]]
    step = min(spacing, box.size / 8)
    if 2 * box.size / step > _MOST_POINTS:
        raise ComputationError(f"the region to search for zeros is too large: {box.size:.3g} across")
    sides = [
        np.linspace(a, b, max(2, int(np.ceil(abs(b - a) / step))), endpoint=False)
        for a, b in pairwise(corners)
    ]
    points = np.concatenate([*sides, corners[:1]])
    phases, slopes = _evaluate(f, points)
    while True:
        steps = np.diff(points)
        turns = (np.diff(phases) + np.pi) % (2 * np.pi) - np.pi
        reach = np.abs(steps) * np.maximum(np.abs(slopes[1:]), np.abs(slopes[:-1]))
        mismatch = np.abs((steps * (slopes[1:] + slopes[:-1]) / 2).imag - turns)
        coarse = np.flatnonzero((reach > 1) | (mismatch > 0.2))
        if not coarse.size:
            break
        stuck = np.abs(steps[coarse]) < 1e-12 * np.maximum(np.abs(points[coarse]), 1e-2 * box.size)
        if stuck.any():
            raise ZeroOnContour(f"a zero lies on the contour, at {points[coarse[stuck][0]]:.6g}")
        if points.size > _MOST_POINTS:
            raise ComputationError("the function varies too fast along the contour to count its zeros")
        added = np.clip(np.ceil(reach[coarse]), 2, 4).astype(int) - 1
        cut, rank = ragged(added)
        after = coarse[cut]
        new = points[after] + steps[after] * (rank + 1) / (added + 1)[cut]
        new_phases, new_slopes = _evaluate(f, new)
        points = np.insert(points, after + 1, new)
        phases = np.insert(phases, after + 1, new_phases)
        slopes = np.insert(slopes, after + 1, new_slopes)
    count = round(turns.sum() / (2 * np.pi))
    if count < 0:
        raise ComputationError(f"the function whose zeros are sought has a pole near {box.centre:.6g}")
    return _Contour(box, count, points, slopes)


def _halve(f: Analytic, contour: _Contour, spacing: float) -> list[_Contour]:
    for share in _CUTS:
        try:
            parts = [_trace(f, half, spacing) for half in contour.box.halves(share)]
        except ZeroOnContour:
            continue
        if parts[0].count + parts[1].count == contour.count:
            return parts
    raise ComputationError(f"the count of zeros near {contour.box.centre:.6g} does not add up")


def _guesses(contour: _Contour) -> np.ndarray:
    """The roots of the polynomial whose power sums are the contour's moments (Newton's identities)."""
    box, n = contour.box, contour.count
    z = (contour.points - box.centre) / box.size
    sums = [np.trapezoid(z**k * contour.slopes, contour.points) / (2j * np.pi) for k in range(1, n + 1)]
    coefficients = [1.0 + 0j]
    for k in range(1, n + 1):
        coefficients.append(-sum(coefficients[k - i] * sums[i - 1] for i in range(1, k + 1)) / k)
    apart = 1e-3 * min(box.right - box.left, box.top - box.bottom) * np.exp(2.4j * np.arange(1, n + 1))
    s = box.centre + box.size * np.roots(coefficients)
    return np.clip(s.real, box.left, box.right) + 1j * np.clip(s.imag, box.bottom, box.top) + apart


def _polish(f: Analytic, contour: _Contour) -> list[complex] | None:
    """All the contour's zeros, or None if the iteration did not settle on that many inside it."""
    box, s = contour.box, _guesses(contour)
    scale = min(box.right - box.left, box.top - box.bottom)
    for _ in range(50):
        with np.errstate(all="ignore"):
            values, slopes = f(s)
            gaps = s[:, None] - s
            step = 1 / (slopes - np.where(gaps == 0, 0, 1 / gaps).sum(axis=1))
        step[values == 0] = 0
        s = s - step
        if not (np.isfinite(s).all() and box.grown(0.05).holds(s).all()):
            return None
        size = np.maximum(np.abs(s), scale)
        if np.all(np.abs(step) < 1e-12 * size):
            break
    if np.any(np.abs(step) > 1e-7 * size) or not box.holds(s).all():
        return None
    together = np.abs(s[:, None] - s) < np.maximum(1e-10 * size, 10 * np.abs(step))
    for point, multiplicity, radius in zip(s, together.sum(axis=1), 1e-4 * size, strict=True):
        # Two iterates on one simple zero would hide another.
        around = Rectangle(point.real - radius, point.real + radius, point.imag - radius, point.imag + radius)
        if multiplicity > 1 and count_zeros(f, around) < multiplicity:
            return None
    return [complex(s[near].mean()) for near in together]
