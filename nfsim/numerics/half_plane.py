"""The zeros of an analytic function to the right of a line, from its values on that line alone.

That is enough where the phase is known far from the origin, as that of det(I - M) is where M is small. The
function must be real on the real axis, so that the upper half of the line tells all.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.tolerances import ROOT_RESOLUTION
from nfsim.numerics.winding import PathPieces
from nfsim.numerics.zeros import CIRCLE, Analytic, Rectangle, follow_path, from_power_sums, further_zeros

#: The phase must come to a whole number of half turns, to within this.
_WHOLE = 0.01
#: Newton's method is given up after so many rounds that found nothing.
_MOST_FAILURES = 3
#: The steps of Newton's method in one round. An iterate that is still moving may be near a multiple zero.
_MOST_STEPS = 8
#: Zeros closer than this share of the box's height may be one, and are left to be counted on a circle.
_CROWDED = 100 * ROOT_RESOLUTION
#: The most zeros that the moments on that circle place well, and how exact its count must be.
_MOST_IN_CIRCLE = 4
_EXACT_COUNT = 1e-9
#: A simple zero must be placed to this share of the resolution. If not, the circle shrinks to the second.
_EXACT_PLACE, _SMALLER_CIRCLE = 1e-3, 0.1


def zeros_beyond_line(
    f: Analytic, box: Rectangle, spacing: float, outer_phase: float, known: Sequence[complex]
) -> list[complex] | None:
    """The zeros with Re s > box.left and Im s >= 0, other than the `known` ones. They must lie in `box`.

    `outer_phase` is the phase of f at the box's upper left corner, continued from the positive real axis
    round the outside of all the zeros. The line is first sampled no further apart than `spacing`.

    The argument principle counts the zeros, and Newton's method runs until the count is met. The result is
    None if it is not, as with a zero on the line. `find_zeros` is slower, and copes with more.
    """
    points = box.left + 1j * np.linspace(0, box.top, max(8, int(np.ceil(box.top / spacing))) + 1)
    try:
        pieces = follow_path(f, points, box.size)
    except ComputationError:
        return None
    count = (outer_phase - pieces.turn.sum()) / np.pi
    if not abs(count - round(count)) < _WHOLE:
        return None
    found, failures = list(known), 0
    unfinished = np.empty(0, complex)
    while (missing := round(count) - len(_with_conjugates(found))) > 0 and failures < _MOST_FAILURES:
        others, before = _with_conjugates(found), len(found)
        starts = np.append(unfinished, _starts(pieces, others, missing, box, failures))
        deflated = np.tile(np.append(others, np.inf), (len(starts), 1))
        ends, converged = further_zeros(lambda _, s: f(s), starts, deflated, box, _MOST_STEPS)
        for s in ends[converged].tolist():
            s = complex(s.real, abs(s.imag) if abs(s.imag) > ROOT_RESOLUTION * min(box.top, 1) else 0.0)
            if all(abs(s - other) > _CROWDED * box.top for other in found):
                found.append(s)
        unfinished = ends[~converged & (ends.real > box.left) & (ends.real < box.right)]
        if len(unfinished) and len(_with_conjugates(found)) < round(count):
            found += _cluster_near(f, unfinished, _with_conjugates(found), box)
        failures += len(found) == before
    return found[len(known) :] if len(_with_conjugates(found)) == round(count) else None


def _cluster_near(f: Analytic, places: np.ndarray, known: np.ndarray, box: Rectangle) -> list[complex]:
    """The new zeros about the place that is nearest to any, from the moments of f'/f on a small circle."""

    def log_slopes(s: np.ndarray) -> np.ndarray:
        return f(s)[1] - (1 / (s[:, None] - known)).sum(axis=1)

    with np.errstate(all="ignore"):
        steps = np.nan_to_num(1 / np.abs(log_slopes(places)), nan=np.inf)
        centre, radius = places[steps.argmin()], max(10 * steps.min(), 1e-3 * min(box.top, 1))
        if not radius < box.shorter_side:
            return []
        if abs(centre.imag) < radius / 2:
            centre = complex(centre.real)
        resolution = ROOT_RESOLUTION * max(abs(centre), min(box.top, 1))
        zeros = _zeros_in_circle(log_slopes, centre, radius, resolution)
    zeros = np.where(np.abs(zeros.imag) < resolution, zeros.real, zeros)
    if centre.imag and abs(centre.imag) > radius:
        zeros = zeros.real + 1j * np.abs(zeros.imag)
    elif centre.imag:
        return []  # The circle may hold one of a conjugate pair, or both.
    return zeros[box.holds(zeros) & (zeros.imag >= 0)].tolist()


def _zeros_in_circle(
    log_slopes: Callable[[np.ndarray], np.ndarray], centre: complex, radius: float, resolution: float
) -> np.ndarray:
    """All of them, or none if the moments of f'/f do not place them exactly.

    An error e in the moments splits an m-fold zero by e^(1/m) of the radius, but leaves the mean of its parts
    where it is. So parts within the `resolution` are one zero, and others must be far apart for that error.
    A cluster that is neither is looked at again on a smaller circle.
    """
    terms = radius * CIRCLE * log_slopes(centre + radius * CIRCLE)
    count = np.round(terms.mean().real)
    if not (0 < count <= _MOST_IN_CIRCLE and abs(terms.mean() - count) < _EXACT_COUNT):
        return np.empty(0, complex)
    sums = np.array([np.mean(terms * CIRCLE**power) for power in range(int(count) + 2)])
    places = from_power_sums(sums[1:-1].tolist())
    zeros, gaps = centre + radius * places, np.abs(places[:, None] - places)
    if radius * gaps.max() < 2 * resolution:
        return np.full(len(zeros), zeros.mean())
    # The first and the last sum were not used, and so show the error of the others.
    error = max(abs(sums[0] - count), abs(sums[-1] - np.sum(places ** (count + 1))), np.finfo(float).eps)
    shifts = radius * error / (gaps + np.eye(len(gaps))).prod(axis=1)
    if shifts.max() < _EXACT_PLACE * resolution:
        return zeros
    if gaps.max() < _SMALLER_CIRCLE / 10:
        closer = _zeros_in_circle(log_slopes, zeros.mean(), _SMALLER_CIRCLE * radius, resolution)
        if len(closer) == count:
            return closer
    return np.empty(0, complex)


def _with_conjugates(zeros: Sequence[complex]) -> np.ndarray:
    return np.array([*zeros, *(s.conjugate() for s in zeros if s.imag)], complex)


def _starts(pieces: PathPieces, known: np.ndarray, missing: int, box: Rectangle, failures: int) -> np.ndarray:
    """Beside the places at which the phase turns backward fastest, once the known zeros are taken out.

    A lone zero at a distance d to the right of the line turns it at the rate -1 / d. After a failure the
    starts are spread across the box, since the rest of f may hide that.
    """
    samples = pieces.start.at(np.argsort(pieces.start.s.imag))
    rates = (samples.log_slope - (1 / (samples.s[:, None] - known)).sum(axis=1)).real
    before, after = np.append(np.inf, rates[:-1]), np.append(rates[1:], np.inf)
    dips = np.flatnonzero((rates <= before) & (rates <= after))
    dips = dips[np.argsort(rates[dips])[: (missing + 1) // 2 * (1 + failures)]]
    width = box.right - box.left
    if not failures:
        return samples.s[dips] + 1 / np.maximum(-rates[dips], 2 / width)
    offsets = width * (np.array([0.1, 0.5, 0.9]) + 0.05j * failures)
    return box.nearest(np.append(box.left, samples.s[dips])[:, None] + offsets).ravel()
