"""All zeros of an analytic function in a rectangle, counted by the argument principle."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.numerics.tolerances import ROOT_RESOLUTION
from nfsim.numerics.winding import AnalyticStack, PathPieces, PathSamples, follow_phase

#: Takes a vector of complex points to the values of f, and of f'/f. Only the phase of f is used, so
#: it may be scaled by any positive number. f must have no pole in or on the rectangle.
Analytic = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_POINTS = 400_000
#: A rectangle with more zeros than this is halved: the moments place more of them too poorly.
_MOST_AT_ONCE = 4
#: Where to try cutting a rectangle. Not at one half: zeros like to lie on lines of symmetry.
_CUTS = (0.5137, 0.4611, 0.5719, 0.3907)
#: The margins, as shares of its shorter side, by which a rectangle grows to get a zero off its side.
_MARGINS = (0, 1.3e-4, 1.7e-3, 0.01)
#: A length below this share of |s| is rounding.
_ROUNDING = 1e-12
#: The relative step at which Newton's method has found a simple zero.
_SIMPLE_ZERO = 1e-10
#: The points at which the moments of f'/f are taken on the unit circle.
CIRCLE = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
#: In a rectangle of up to so many resolutions, rounding about a multiple zero may defeat the count.
_BLURRED = 10
#: The radii of circles to try about a cluster, in sizes of its rectangle, and how exact their count must be.
_CLUSTER_RADII, _CLUSTER_COUNT = (1e4, 1e2, 4), 1e-6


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

    @property
    def shorter_side(self) -> float:
        return min(self.right - self.left, self.top - self.bottom)

    def nearest(self, s: np.ndarray) -> np.ndarray:
        """The points of the rectangle that are nearest to s."""
        return np.clip(s.real, self.left, self.right) + 1j * np.clip(s.imag, self.bottom, self.top)

    def holds(self, s: np.ndarray) -> np.ndarray:
        return (self.left <= s.real) & (s.real <= self.right) & (self.bottom <= s.imag) & (s.imag <= self.top)

    def grown(self, share: float) -> "Rectangle":
        margin = share * self.shorter_side
        return Rectangle(self.left - margin, self.right + margin, self.bottom - margin, self.top + margin)

    def halves(self, share: float) -> tuple["Rectangle", "Rectangle"]:
        if self.right - self.left >= self.top - self.bottom:
            cut = self.left + share * (self.right - self.left)
            return replace(self, right=cut), replace(self, left=cut)
        cut = self.bottom + share * (self.top - self.bottom)
        return replace(self, top=cut), replace(self, bottom=cut)


@dataclass(frozen=True, eq=False)
class _Contour:
    """A rectangle's sides, followed anticlockwise, and the number of zeros inside."""

    box: Rectangle
    count: int
    pieces: PathPieces

    def moment(self, power: int) -> complex:
        """∮ z^power f'/f ds / 2 pi i, the sum of z^power over the zeros, where z = (s - centre) / size."""
        start, end = self.pieces.start, self.pieces.end
        heights = sum(
            ((at.s - self.box.centre) / self.box.size) ** power * at.log_slope for at in (start, end)
        )
        return complex(np.sum((end.s - start.s) * heights / 2) / (2j * np.pi))


def count_zeros(f: Analytic, box: Rectangle, spacing: float = np.inf) -> int:
    """The number of zeros inside, with multiplicity: the turns of f's phase along the sides.

    The sides are first sampled no further apart than `spacing`, which must resolve the shortest scale of f,
    such as 1 / delay.
    """
    return _trace(f, box, spacing).count


def find_zeros(f: Analytic, box: Rectangle, spacing: float = np.inf) -> list[complex]:
    """Every zero inside, repeated by multiplicity, by falling real part.

    The rectangle is halved until a part holds few zeros. The contour's moments then place them roughly
    (Delves & Lyness 1967), and Aberth's iteration polishes them together. A simple zero is exact to
    rounding; an m-fold one to its m-th root at worst. If a zero lies on a side, the rectangle grows by up
    to 1% of its shorter side.
    """
    pending = [_trace_clear_of_zeros(f, box, spacing)]
    zeros: list[complex] = []
    while pending:
        contour = pending.pop()
        if contour.count == 0:
            continue
        found = _polish(f, contour) if contour.count <= _MOST_AT_ONCE else None
        resolution = ROOT_RESOLUTION * max(abs(contour.box.centre), 1e-3 * box.size)
        if found is not None:
            zeros += found
        elif contour.box.size >= resolution and (halves := _halve(f, contour, spacing)):
            pending += halves
        elif contour.box.size < _BLURRED * resolution:
            zeros += [_mean_of_cluster(f, contour)] * contour.count
        else:
            raise ComputationError(f"the count of zeros near {contour.box.centre:.6g} does not add up")
    return sorted(zeros, key=lambda s: (-s.real, s.imag))


def upper_zeros(f: Analytic, left: float, right: float, top: float, spacing: float = np.inf) -> list[complex]:
    """The zeros of an f that is real on the real axis: the real ones, and the upper of each pair."""
    below = 0.137 * min(top, right - left, spacing)  # The rectangle dips, to have the real zeros inside.
    zeros = find_zeros(f, Rectangle(left, right, -below, top), spacing)
    snapped = [complex(s.real) if abs(s.imag) < ROOT_RESOLUTION * max(abs(s), below) else s for s in zeros]
    return [s for s in snapped if s.imag >= 0]


def further_zeros(
    f: AnalyticStack, starts: np.ndarray, known: np.ndarray, box: Rectangle, most_iterations: int = 40
) -> tuple[np.ndarray, np.ndarray]:
    """One more zero in `box` of each of several functions, and whether it was found.

    Newton's method runs from starts[i] on f_i(s) / Π (s - known[i, j]), so that it avoids the zeros that are
    known. Rows of `known` are padded with infinity. An iterate that leaves the box is put back on its side,
    and the fourth time is given up.
    """
    scale = min(box.top, 1.0)
    escapes = np.zeros(len(starts), int)

    def solve(iterate: Iterate) -> Step:
        values, log_slopes = f(iterate.rows, iterate.x[:, 0])
        others = known[iterate.rows]
        with np.errstate(all="ignore"):
            deflation = np.where(np.isfinite(others), 1 / (iterate.x - others), 0).sum(axis=1)
            change = -np.nan_to_num(1 / (log_slopes - deflation), nan=box.top)
        return Step(np.where(values == 0, 0, change)[:, None])

    def keep_inside(iterate: Iterate, step: Step) -> np.ndarray:
        return box.nearest(iterate.x + step.change)

    def test(iterate: Iterate, step: Step, moved: np.ndarray) -> Verdict:
        aim = (iterate.x + step.change)[:, 0]
        inside = box.holds(aim)
        escapes[iterate.rows[~inside]] += 1
        settled = np.abs(step.change[:, 0]) < _SIMPLE_ZERO * np.maximum(np.abs(aim), scale)
        # An iterate that lands on a known zero takes tiny steps there, and is not a new one.
        new = np.abs(aim[:, None] - known[iterate.rows]).min(axis=1) > ROOT_RESOLUTION * scale
        return Verdict(converged=settled & inside & new, failed=settled | (escapes[iterate.rows] >= 4))

    outcome = newton(starts[:, None], solve, test, damp=keep_inside, most_iterations=most_iterations)
    return outcome.x[:, 0], outcome.converged


def _evaluate(f: Analytic, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f, scaled to modulus 1, and f'/f."""
    with np.errstate(all="ignore"):
        values, log_slopes = f(points)
    if np.any(values == 0):
        raise ZeroOnContour(f"a zero lies on the contour, at {points[values == 0][0]:.6g}")
    finite = np.isfinite(values) & np.isfinite(log_slopes)
    if not finite.all():
        raise ComputationError(
            f"the function whose zeros are sought is not finite at {points[~finite][0]:.6g}"
        )
    return np.exp(1j * np.angle(values)), np.asarray(log_slopes, complex)


def _along_sides(box: Rectangle, spacing: float) -> np.ndarray:
    """Points once round the rectangle, anticlockwise, ending where they began."""
    step = min(spacing, box.size / 8)
    if 2 * box.size / step > _MOST_POINTS:
        raise ComputationError(f"the region to search for zeros is too large: {box.size:.3g} across")
    corners = [complex(box.left, box.bottom), complex(box.right, box.bottom)]
    corners += [complex(box.right, box.top), complex(box.left, box.top), corners[0]]
    sides = [
        np.linspace(a, b, max(2, int(np.ceil(abs(b - a) / step))), endpoint=False)
        for a, b in pairwise(corners)
    ]
    return np.concatenate([*sides, corners[:1]])


def follow_path(f: Analytic, points: np.ndarray, size: float) -> PathPieces:
    """The path through these points, cut until f's phase is resolved. `size` is that of the whole region."""
    evaluated = len(points)

    def evaluate(_: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal evaluated
        if evaluated > _MOST_POINTS:
            raise ComputationError("the function varies too fast along the contour to count its zeros")
        evaluated += len(s)
        return _evaluate(f, s)

    def refuse_shortest(start: np.ndarray, length: np.ndarray) -> np.ndarray:
        shortest = np.abs(length) < _ROUNDING * np.maximum(np.abs(start), 1e-2 * size)
        if shortest.any():
            raise ZeroOnContour(f"a zero lies on the contour, at {start[shortest][0]:.6g}")
        return shortest

    values, log_slopes = _evaluate(f, points)
    return follow_phase(evaluate, PathSamples(points, values[None], log_slopes[None]), refuse_shortest)


def _trace(f: Analytic, box: Rectangle, spacing: float) -> _Contour:
    pieces = follow_path(f, _along_sides(box, spacing), box.size)
    count = round(pieces.turn.sum() / (2 * np.pi))
    if count < 0:
        raise ComputationError(f"the function whose zeros are sought has a pole near {box.centre:.6g}")
    return _Contour(box, count, pieces)


def _trace_clear_of_zeros(f: Analytic, box: Rectangle, spacing: float) -> _Contour:
    for margin in _MARGINS[:-1]:
        with suppress(ZeroOnContour):
            return _trace(f, box.grown(margin), spacing)
    return _trace(f, box.grown(_MARGINS[-1]), spacing)


def _mean_of_cluster(f: Analytic, contour: _Contour) -> complex:
    """Of the zeros in a tiny rectangle, from the first moment of f'/f on a circle that holds no others."""
    centre = contour.box.centre
    for radius in _CLUSTER_RADII:
        offsets = radius * contour.box.size * CIRCLE
        with np.errstate(all="ignore"):
            terms = offsets * f(centre + offsets)[1]
        if abs(terms.mean() - contour.count) < _CLUSTER_COUNT:
            return complex(centre + np.mean(terms * offsets) / contour.count)
    return centre


def _halve(f: Analytic, contour: _Contour, spacing: float) -> list[_Contour]:
    """Its two parts, or none if their counts do not add up."""
    for share in _CUTS:
        try:
            parts = [_trace(f, half, spacing) for half in contour.box.halves(share)]
        except ZeroOnContour:
            continue
        if parts[0].count + parts[1].count == contour.count:
            return parts
    return []


def from_power_sums(sums: Sequence[complex]) -> np.ndarray:
    """The n numbers whose first n power sums are these, by Newton's identities."""
    coefficients = [1.0 + 0j]
    for k in range(1, len(sums) + 1):
        coefficients.append(-sum(coefficients[k - i] * sums[i - 1] for i in range(1, k + 1)) / k)
    return np.roots(coefficients)


def _guesses(contour: _Contour) -> np.ndarray:
    """Roughly the zeros, from the contour's moments."""
    box, n = contour.box, contour.count
    roots = from_power_sums([contour.moment(k) for k in range(1, n + 1)])
    # Aberth's iteration needs starts that differ, and that are not symmetric about the real axis.
    nudges = 1e-3 * box.shorter_side * np.exp(2.4j * np.arange(1, n + 1))
    return box.nearest(box.centre + box.size * roots) + nudges


def _polish(f: Analytic, contour: _Contour) -> list[complex] | None:
    """All the contour's zeros, or None if the iteration did not settle on that many inside it.

    Aberth's iteration is Newton's method for each zero s_i on f(s) / Π (s - s_j), over the other iterates.
    """
    box, most_iterations = contour.box, 50

    def size_of(s: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs(s), box.shorter_side)

    def solve(iterate: Iterate) -> Step:
        with np.errstate(all="ignore"):
            values, log_slopes = f(iterate.x)
            gaps = iterate.x[:, None] - iterate.x
            deflation = np.where(gaps == 0, 0, 1 / gaps).sum(axis=1)
            return Step(np.where(values == 0, 0, -1 / (log_slopes - deflation)))

    def test(iterate: Iterate, step: Step, moved: np.ndarray) -> Verdict:
        if not box.grown(0.05).holds(moved).all():
            return Verdict(converged=False, failed=True)
        # At a multiple zero the steps never fall to rounding, so in the end less is asked.
        tolerance = ROOT_RESOLUTION if iterate.number == most_iterations - 1 else _ROUNDING
        return Verdict(converged=np.all(np.abs(step.change) < tolerance * size_of(moved)))

    outcome = newton(_guesses(contour), solve, test, most_iterations=most_iterations)
    s, errors = outcome.x[0], np.abs(outcome.last_change[0])
    if not (outcome.converged[0] and box.holds(s).all()):
        return None
    together = np.abs(s[:, None] - s) < np.maximum(_SIMPLE_ZERO * size_of(s), 10 * errors)
    for point, multiplicity, radius in zip(s, together.sum(axis=1), 1e-4 * size_of(s), strict=True):
        # Two iterates on one simple zero would hide another.
        around = Rectangle(point.real - radius, point.real + radius, point.imag - radius, point.imag + radius)
        if multiplicity > 1 and count_zeros(f, around) < multiplicity:
            return None
    return [complex(s[near].mean()) for near in together]
