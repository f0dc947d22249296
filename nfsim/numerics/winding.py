"""How far the phase of an analytic function turns along a path: the heart of the argument principle.

The number of zeros of f inside a closed path is that turn divided by 2 pi. It is the sum of the changes of
phase between neighbouring points, provided that none of them is as large as pi. So a piece of the path is cut
until both

    |length| |f'/f| <= 1 at its two ends, and
    its change of phase is the trapezoid rule's Im ∫ f'/f ds, to within 0.2 radians.

The phase alone would miss a double zero beside the path. A feature of f that leaves no trace at the first
points can still hide between them, so those must resolve its shortest scale, such as 1 / delay.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nfsim.numerics.quadrature import ragged

#: Takes the indices of some functions, and a point s for each, to f(s) and f'(s) / f(s). Only the phase of f
#: is used, so it may be scaled by any positive number.
AnalyticStack = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_PHASE_MISMATCH = 0.2
_MOST_PARTS = 4


class PathSamples(NamedTuple):
    s: np.ndarray
    f: np.ndarray
    #: f'/f.
    log_slope: np.ndarray

    def at(self, index: np.ndarray) -> "PathSamples":
        return PathSamples(self.s[index], self.f[index], self.log_slope[index])

    @staticmethod
    def joined(parts: "list[PathSamples]") -> "PathSamples":
        return PathSamples(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class PathPieces(NamedTuple):
    """Straight pieces of the path, in no order, that together cover it once for each function."""

    #: Which function each piece is for, and which interval between the first points it lies in.
    function: np.ndarray
    interval: np.ndarray
    start: PathSamples
    end: PathSamples
    #: The change in the phase of f from start to end.
    turn: np.ndarray


def follow_phase(
    evaluate: AnalyticStack, first: PathSamples, is_shortest: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> PathPieces:
    """Cut a path into pieces over which the phase of each of several functions is resolved.

    `first.s` holds the first points along the path, and `first.f` and `first.log_slope` are shaped
    (functions, points). `is_shortest(start, length)` is asked about the pieces that are not resolved, and
    says which to leave as they are. Beside a zero on the path nothing else ends the cutting.
    """
    functions, points = first.f.shape
    samples = PathSamples(np.tile(first.s, functions), first.f.ravel(), first.log_slope.ravel())
    function, interval = np.indices((functions, points - 1)).reshape(2, -1)
    start, end = samples.at(function * points + interval), samples.at(function * points + interval + 1)
    done: list[PathPieces] = []
    while True:
        length, turn = end.s - start.s, np.angle(end.f * start.f.conj())
        with np.errstate(invalid="ignore"):
            change = np.abs(length) * np.maximum(np.abs(start.log_slope), np.abs(end.log_slope))
            mismatch = np.abs((length * (start.log_slope + end.log_slope) / 2).imag - turn)
        cut = (change > 1) | (mismatch > _PHASE_MISMATCH)
        cut[cut] = ~is_shortest(start.s[cut], length[cut])
        kept = np.flatnonzero(~cut)
        done.append(PathPieces(function[kept], interval[kept], start.at(kept), end.at(kept), turn[kept]))
        if not cut.any():
            return _joined(done)
        parts = np.fmin(np.fmax(np.ceil(change[cut]), 2), _MOST_PARTS).astype(int)
        start, end = _subdivide(evaluate, function[cut], start.at(cut), end.at(cut), parts)
        function, interval = np.repeat(function[cut], parts), np.repeat(interval[cut], parts)


def _subdivide(
    evaluate: AnalyticStack, function: np.ndarray, start: PathSamples, end: PathSamples, parts: np.ndarray
) -> tuple[PathSamples, PathSamples]:
    """The starts and ends of the equal `parts` into which each piece is cut, piece by piece."""
    piece, rank = ragged(parts - 1)
    s = start.s[piece] + (end.s - start.s)[piece] * (rank + 1) / parts[piece]
    inner = PathSamples(s, *evaluate(function[piece], s))
    each = np.arange(len(parts))
    starts = PathSamples.joined([start, inner]).at(np.argsort(np.append(each, piece), kind="stable"))
    ends = PathSamples.joined([inner, end]).at(np.argsort(np.append(piece, each), kind="stable"))
    return starts, ends


def _joined(pieces: list[PathPieces]) -> PathPieces:
    return PathPieces(
        np.concatenate([part.function for part in pieces]),
        np.concatenate([part.interval for part in pieces]),
        PathSamples.joined([part.start for part in pieces]),
        PathSamples.joined([part.end for part in pieces]),
        np.concatenate([part.turn for part in pieces]),
    )
