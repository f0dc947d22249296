"""A sampled function between its samples: piecewise polynomials on uneven, ascending nodes.

A repeated node marks a jump, with the value before it and then the value after it. No polynomial uses
samples from both sides of one, or of a NaN.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import scipy.sparse

#: In `fit`, an interval below this share of its neighbour bounds stencils as a jump does. Its divided
#: differences would be mostly rounding.
AS_A_JUMP = 1e-5
#: Shu's bias: a stencil grows off centre only where that side is smoother by this factor.
BIAS = 2.0
#: Its error, O(h^6), is below that of any of the engine's schemes.
DEGREE = 5
#: Intervals fitted at once, so that memory does not grow with the length of a run.
BLOCK = 8192
#: A node nearer its neighbour than this share of an interval would magnify rounding errors.
SLIVER = 1e-2


@dataclass(frozen=True, eq=False)
class Pieces:
    """One polynomial for each interval [lo, hi], in Newton's form. Intervals lie along the last axis."""

    lo: np.ndarray
    hi: np.ndarray
    nodes: np.ndarray
    coefficients: np.ndarray

    def __call__(self, t: np.ndarray) -> np.ndarray:
        value = self.coefficients[-1]
        for k in range(len(self.nodes) - 1, -1, -1):
            value = value * (t - self.nodes[k]) + self.coefficients[k]
        return value

    def derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and second derivatives at `t`, by Horner's rule."""
        value, first, second = self.coefficients[-1], np.zeros_like(t), np.zeros_like(t)
        for k in range(len(self.nodes) - 1, -1, -1):
            offset = t - self.nodes[k]
            second = second * offset + 2 * first
            first = first * offset + value
            value = value * offset + self.coefficients[k]
        return first, second

    def take(self, which: np.ndarray) -> "Pieces":
        return Pieces(self.lo[which], self.hi[which], self.nodes[:, which], self.coefficients[:, which])

    def at(self, fractions: np.ndarray) -> np.ndarray:
        """The times at these fractions of every interval, a row for each fraction."""
        return self.lo + fractions[:, None] * (self.hi - self.lo)


def samples_in_reach(
    t: np.ndarray, y: np.ndarray, intervals: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times and values that any stencil can use, with NaN beyond the ends, and the intervals in those."""
    first, last = int(intervals.min()) - degree, int(intervals.max()) + degree + 2
    z, values = np.full((2, last - first), np.nan)
    inside = slice(max(-first, 0), min(last, len(t)) - first)
    z[inside], values[inside] = t[max(first, 0) : last], y[max(first, 0) : last]
    return z, values, intervals - first


def fit(t: np.ndarray, y: np.ndarray, intervals: np.ndarray, degree: int = DEGREE) -> Pieces:
    """The polynomials on [t[i], t[i + 1]] for each i in `intervals`, by ENO interpolation.

    Each stencil grows to the side with the smaller divided difference (Harten, Engquist, Osher &
    Chakravarthy), with Shu's bias towards the centre. The error is O(h^(degree + 1)) where y is smooth, and
    a kink or an unmarked jump spoils only the interval that holds it. The degree falls where a smooth
    stretch has too few samples.
    """
    z, differences, left = samples_in_reach(t, y, intervals, degree)  # `left` is each stencil's first
    lo, hi = z[left], z[left + 1]
    nodes = np.empty((degree, len(left)))
    coefficients = np.empty((degree + 1, len(left)))
    nodes[0], coefficients[0] = lo, differences[left]
    with np.errstate(all="ignore"):
        widths = z[1:] - z[:-1]
        differences = (differences[1:] - differences[:-1]) / widths
        coefficients[1] = differences[left]
        differences[1:-1][widths[1:-1] <= AS_A_JUMP * np.fmax(widths[:-2], widths[2:])] = np.nan
        middle, newest, growing = (lo + hi) / 2, hi, np.ones(len(left), bool)
        # Newton's basis polynomial at the middle of each interval, where the terms' sizes are compared.
        basis = middle - lo
        term_before_last, last_term = np.inf, np.abs(coefficients[1] * basis)
        for k in range(2, degree + 1):
            differences = (differences[1:] - differences[:-1]) / (z[k:] - z[:-k])
            size = np.fmin(np.abs(differences), np.inf)
            # A centred stencil grows to the right and to the left by turns.
            bias = 1 / BIAS if k % 2 else BIAS
            leftward = size[left - 1] * bias < size[left]
            left = np.where(leftward, left - 1, left)
            basis = basis * (middle - newest)
            term = np.abs(differences[left] * basis)
            # A term that outgrows the two before it has reached across a jump.
            growing &= term < term_before_last + last_term
            term_before_last, last_term = last_term, term
            nodes[k - 1] = np.where(growing, newest, lo)
            coefficients[k] = np.where(growing, differences[left], 0.0)
            newest = z[np.where(leftward, left, left + k)]
    return Pieces(lo, hi, nodes, coefficients)


def blocks(t: np.ndarray, t0: float, t1: float) -> Iterator[np.ndarray]:
    """The indices of the intervals of positive length that overlap (t0, t1), a block at a time."""
    first = max(int(np.searchsorted(t, t0, "right")) - 1, 0)
    last = min(int(np.searchsorted(t, t1, "left")), len(t) - 1)
    for start in range(first, last, BLOCK):
        stop = min(start + BLOCK, last)
        intervals = start + np.flatnonzero(t[start + 1 : stop + 1] > t[start:stop])
        if len(intervals):
            yield intervals


def window(
    t: np.ndarray, y: np.ndarray, t0: float, t1: float, degree: int = DEGREE, fit: Callable[..., Pieces] = fit
) -> Iterator[Pieces]:
    """The polynomials that cover [t0, t1], with the outer two cut to it. `fit` may be a compiled form."""
    for intervals in blocks(t, t0, t1):
        pieces = fit(t, y, intervals, degree)
        yield Pieces(np.maximum(pieces.lo, t0), np.minimum(pieces.hi, t1), pieces.nodes, pieces.coefficients)


def interpolate(t: np.ndarray, y: np.ndarray, at: np.ndarray, degree: int = DEGREE) -> np.ndarray:
    """y at these points: the sample itself at a node, the later one at a jump, the end values outside."""
    index = np.maximum(np.searchsorted(t, at, "right") - 1, 0)
    values = np.array(y[index], float)
    between = np.flatnonzero((at > t[index]) & (index < len(t) - 1))
    block = index[between] // BLOCK
    for number in set(block.tolist()):
        some = between[block == number]
        values[some] = fit(t, y, index[some], degree)(at[some])
    return values


def stencil(t: np.ndarray, at: float, degree: int = DEGREE) -> tuple[np.ndarray, np.ndarray]:
    """Indices and Lagrange weights that give a whole field at `at`, in the manner of `interpolate`.

    The stencil is centred where jumps allow. A node very near its neighbour is passed over, since the
    pair would magnify rounding errors.
    """
    i = max(int(np.searchsorted(t, at, "right")) - 1, 0)
    if at <= t[i] or i == len(t) - 1:
        return np.array([i]), np.ones(1)
    apart = SLIVER * (t[i + 1] - t[i])
    sides = []
    for j, step in ((i, -1), (i + 1, 1)):
        side = [j]
        while len(side) < degree and 0 <= j + step < len(t) and t[j + step] != t[j]:
            j += step
            if abs(t[j] - t[side[-1]]) > apart:
                side.append(j)
        sides.append(side)
    before = min(len(sides[0]), max((degree + 1) // 2, degree + 1 - len(sides[1])))
    index = np.array(sides[0][:before] + sides[1][: degree + 1 - before])
    z = t[index]
    diagonal = np.eye(len(z), dtype=bool)
    factors = np.where(diagonal, 1.0, (at - z) / np.where(diagonal, 1.0, z[:, None] - z))
    return index, factors.prod(axis=1)


def interpolation_matrix(t: np.ndarray, at: np.ndarray, located: np.ndarray) -> "scipy.sparse.csr_array":
    """The matrix from samples at the nodes `t` to values at the points `at`: `stencil`, for many at once.

    Each point is read from the smooth stretch that holds its entry of `located`.
    """
    return _interpolation_matrix(t.tobytes(), at.tobytes(), located.tobytes())


@lru_cache(maxsize=16)
def _interpolation_matrix(*packed: bytes) -> "scipy.sparse.csr_array":
    import scipy.sparse

    t, at, located = map(np.frombuffer, packed)
    at, width = np.clip(at, t[0], t[-1]), DEGREE + 1
    below = np.maximum(np.searchsorted(t, located, "right") - 1, 0)
    bounds = np.concatenate([[0], np.flatnonzero(t[1:] == t[:-1]) + 1, [len(t)]])
    stretch = np.searchsorted(bounds, below, "right")
    first, end = bounds[stretch - 1], bounds[stretch]
    lowest = np.maximum(np.minimum(below - (width // 2 - 1), end - width), first)
    index = np.minimum(lowest[:, None] + np.arange(width), end[:, None] - 1)

    # Lagrange's weights, in the barycentric form. A stretch with too few nodes has repeats, and so 0 / 0.
    z = t[index]
    with np.errstate(all="ignore"):
        apart = z[:, :, None] - z[:, None, :] + np.eye(width)
        offsets = at[:, None] - z
        terms = 1 / (apart.prod(axis=2) * offsets)
        weights = np.where(
            (offsets == 0).any(axis=1, keepdims=True), offsets == 0, terms / terms.sum(axis=1, keepdims=True)
        )
    steps = z[:, 1:] - z[:, :-1]
    for row in np.flatnonzero(
        ~(steps.min(axis=1) > SLIVER * steps.max(axis=1)) | ~np.isfinite(weights).all(axis=1)
    ):
        nodes, shares = stencil(t[first[row] : end[row]], at[row])
        index[row, : len(nodes)], weights[row] = first[row] + nodes, 0.0
        weights[row, : len(nodes)] = shares
    starts = np.arange(len(at) + 1) * width
    return scipy.sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=(len(at), len(t)))
